"""Rounding beside 0/0, underflow, overflow and scattered NaNs: alone, for extrema, across draws."""

import math

import numpy as np
import pytest
from numpy import cos, exp, expm1, inf, log, log1p, pi, sin
from scipy import optimize, special, stats

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.doubting import doubted

QUIET = {"random_seed": 0, "progressbar": False}
SCALES = as_posterior(chains=1, a=np.array([0.9, 1.0, 1.1]))


def root(f, low, high):
    return [optimize.brentq(f, low, high, xtol=1e-15)]


def bell(x, mean=0.0, sd=1.0):
    return exp(-(((x - mean) / sd) ** 2) / 2) / sd


def with_holes(f, share):
    """NaN at this share of the floats, by a hash of their bits."""

    def holed(x):
        bits = np.array(x, float, ndmin=1).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
        return np.where((bits < share * 2.0**64).reshape(np.shape(x)), np.nan, f(x))

    return holed


LOAN = root(lambda r: 1000 * r / -expm1(-12 * log1p(r)) - 90, 1e-3, 1)
TRUNCATED = root(lambda x: x / -expm1(-x) - 1.2, 0.1, 1)
# name: (f, window, zeros). The true zeros come from forms that do not cancel.
ZEROS = {
    "a loan": (lambda r: 1000 * r / (1 - (1 + r) ** -12) - 90, (0, 1), LOAN),
    "0/0 inside": (lambda r: 1000 * r / (1 - (1 + r) ** -12) - 90, (-0.5, 1), LOAN),
    "a guard": (lambda x: np.where(x == 0, 1, x / (1 - exp(-x))) - 1.2, (0, 1e6), TRUNCATED),
    "an end that keeps off": (
        lambda x: (exp(x) - 1 - x) / x**2 - 0.7, (1e-12, 3),
        root(lambda x: (expm1(x) - x) / x**2 - 0.7, 0.1, 3),
    ),
    "under the bridge": (
        lambda x: x / (1 - exp(-x)) - 1.0001, (0, 50),
        root(lambda x: x / -expm1(-x) - 1.0001, 1e-5, 1),
    ),
    "a limit of 0 at an end": (lambda x: x / (1 - exp(-x)) - 1, (0, 50), []),
    "a limit of 0 inside": (lambda x: 1 / np.tanh(x - 1) - 1 / (x - 1), (-5, 5), [1]),
    "a faint pole there too": (
        lambda x: x / (1 - exp(-x)) - 1.2 + 1e-10 / x, (0, 50), [5e-10, *TRUNCATED],
    ),
    "away from 0": (
        lambda v: (v + 40) / (1 - exp(-(v + 40) / 10)) - 12, (-100, 50), [10 * TRUNCATED[0] - 40],
    ),
    "towards infinity": (
        lambda n: (1 + 1 / n) ** n - 2.5, (1, inf),
        root(lambda n: n * log1p(1 / n) - log(2.5), 1, 9),
    ),
    "two normal densities": (
        lambda x: bell(x) - bell(x, 2, 0.5), (-100, 100), np.sort(np.roots([1.5, -8, 8 - log(2)])),
    ),
    "a binomial score": (
        lambda p: p**700 * (1 - p) ** 130 * (700 - 830 * p), (0, 1), [0, 70 / 83, 1],
    ),
    "two gamma densities": (
        lambda x: stats.gamma.pdf(x, 50) - stats.gamma.pdf(x, 51), (1e-9, 2000), [50],
    ),
    "scattered NaNs": (with_holes(cos, 0.5), (0, 10), pi * np.arange(0.5, 3)),
}  # fmt: skip


@pytest.mark.parametrize("name", ZEROS)
def test_only_true_zeros_are_listed(name):
    f, window, truth = ZEROS[name]
    for prove in (None, False):
        zeros = pz.find_zeros(f, window, prove=prove, **QUIET)
        assert zeros.points == pytest.approx(truth, rel=1e-6)
        assert zeros.prob_complete > 0.9 and zeros.n_evals < 30_000
    draws = pz.sample_zeros(lambda x, a: a * f(x), window, SCALES, **QUIET)
    assert (draws.posterior["n_zeros"] == len(truth)).all()


EXTREMA = {
    "0/0 at an end": (lambda x: x / (1 - exp(-x)), (0, 50), [0, 50], "minimum"),
    "0/0 at the peak": (lambda x: (1 - cos(x - 1)) / (x - 1) ** 2, (-4, 5), [-4, 1, 5], "minimum"),
    "a binomial likelihood": (lambda p: p**70 * (1 - p) ** 130, (0, 1), [0, 0.35, 1], "minimum"),
    "a Poisson likelihood": (lambda x: x**40 * exp(-10 * x), (0, 200), [0, 4, 200], "minimum"),
    "a well": (lambda x: -bell(x, 3), (-100, 100), [-100, 3, 100], "maximum"),
    "scattered NaNs": (with_holes(cos, 0.3), (1, 8), [1, pi, 2 * pi, 8], "maximum"),
}


@pytest.mark.parametrize("name", EXTREMA)
def test_only_true_extrema_are_listed(name):
    g, window, truth, first = EXTREMA[name]
    found = pz.find_extrema(g, window, **QUIET)
    assert found.points == pytest.approx(truth, abs=1e-6)
    assert found.kinds[0] == first and (found.kinds[1:] != found.kinds[:-1]).all()
    draws = pz.sample_extrema(lambda x, a: a * g(x), window, SCALES, **QUIET)
    assert (draws.posterior["n_extrema"] == len(truth) - 2).all()


@pytest.mark.parametrize("seed", range(12))
def test_the_rate_of_a_random_loan(seed):
    rng = np.random.default_rng(seed)
    n, rate = rng.integers(2, 400), 10 ** rng.uniform(-4, -0.5)
    payment = rate / -expm1(-n * log1p(rate))
    zeros = pz.find_zeros(lambda r: r / (1 - (1 + r) ** -n) - payment, (0, 1), prove=False, **QUIET)
    assert zeros.points == pytest.approx([rate], rel=1e-6)


def test_zero_over_zero_on_a_face_of_a_box():
    zeros = pz.find_zeros(
        lambda v: [v[0] / (1 - exp(-v[0])) - v[1], v[1] - 1.2], [(0, 50), (0, 3)], **QUIET
    )
    assert zeros.points == pytest.approx(np.array([[*TRUNCATED, 1.2]]))


def test_an_endless_oscillation_is_not_taken_for_rounding():
    with doubted("cut_short", maybe=["not_isolated"]):
        zeros = pz.find_zeros(
            lambda x: sin(1 / x), (0, 1000), prove=False, max_evals=50_000, **QUIET
        )
    assert len(zeros) > 100


@pytest.mark.parametrize(
    "f, window, zero",
    [
        (lambda x: 1 / (1 - math.exp(-x)) - 2, (0, 50), log(2)),
        (lambda x: math.log(1 - math.exp(-x)) + 1, (0, 50), -log1p(-1 / np.e)),
        (lambda x: float(x) / (1 - math.exp(-x)) - 1.2, (-5, 5), TRUNCATED[0]),
        (lambda x: 1 / (1 - math.exp(-1 / x)) - 2, (0.1, inf), 1 / log(2)),
    ],
)
def test_an_error_from_rounding_on_to_the_edge_means_undefined(f, window, zero):
    assert pz.find_zeros(f, window, **QUIET).points == pytest.approx([zero])


@pytest.mark.parametrize(
    "f, window",
    [
        (lambda x: bell(x, -50) - bell(x, 50), (-100, 100)),
        (lambda x: exp(-x) * (x - 2000), (0, 3000)),
        (lambda x: exp(-x) * sin(x / 20) ** 2, (1, 1000)),
    ],
)
def test_signs_of_zeros_that_underflow_hides_give_a_doubt(f, window):
    with doubted("lost_in_rounding", match="underflows"):
        assert pz.find_zeros(f, window, prove=False, **QUIET).prob_complete < 0.5
    with doubted("lost_in_rounding"):
        draws = pz.sample_zeros(lambda x, a: a * f(x), window, SCALES, **QUIET)
    assert draws.sample_stats["lost_in_rounding"].all()


def test_a_true_patch_with_a_flat_rim_is_not_taken_for_underflow():
    with doubted("not_isolated"):
        pz.find_zeros(lambda x: np.maximum(x, 0) ** 8, (-1, 1), prove=False, **QUIET)


def test_in_a_box_the_least_point_of_a_tail_is_lost():
    with doubted("lost_in_rounding"):
        found = pz.find_extrema(
            lambda v: bell(v[0]) * bell(v[1]), [(-50, 50)] * 2, prove=False, **QUIET
        )
    assert found.kinds.tolist() == ["maximum"]


@pytest.mark.parametrize(
    "f", [lambda x: sin(x) * np.sinh(2 * x) - 1, lambda x: cos(x) * special.iv(0, 2 * x) + 1]
)
def test_zeros_beyond_an_overflow_are_doubted(f):
    with doubted("overflow"):
        assert pz.find_zeros(f, (1, 500), **QUIET).prob_complete < 0.1
    with doubted("overflow"):
        draws = pz.sample_zeros(lambda x, a: a * f(x), (1, 500), SCALES, **QUIET)
    assert draws.sample_stats["overflow"].all()


def test_across_draws_plain_growth_is_no_cause_for_doubt():
    draws = pz.sample_zeros(lambda x, a: exp(a * x) - 2, (0, 1000), SCALES, **QUIET)
    assert draws.posterior["zeros"].values.ravel() == pytest.approx(
        log(2) / np.array([0.9, 1, 1.1])
    )


def test_zeros_beside_faint_poles_are_listed_once():
    poles = np.array([0.7, 2.2, 3.1, 4.9])
    zeros = pz.find_zeros(lambda z: 1 + sum(3e-6 / (p - z) for p in poles), (-2j, 6 + 1j), **QUIET)
    assert zeros.points == pytest.approx(poles + 3e-6, abs=1e-10)


OUT_OF_RANGE = {
    "log of gamma": (lambda x: log(special.gamma(x)) - 1000, (2, 400)),
    "a ratio of gammas": (lambda x: special.gamma(x + 0.5) / special.gamma(x) - 15, (1, 400)),
    "log of a factorial": (lambda x: log(special.factorial(x)) - 1000, (2, 400)),
    "log of I0": (lambda x: log(special.i0(x)) - 800, (1, 1000)),
    "gammas of data": (lambda x: log(special.gamma(x + np.arange(2.0))).sum() - 2000, (2, 400)),
    "a hazard": (lambda x: stats.norm.pdf(x) / stats.norm.sf(x) - 45, (0, 60)),
    "log of a density": (lambda x: log(stats.norm.pdf(x)) + 1000, (0, 60)),
    "log of a tail": (lambda x: log(special.erfc(x)) + 1000, (0, 60)),
}


@pytest.mark.parametrize("name", OUT_OF_RANGE)
def test_a_zero_beyond_the_range_of_floats_is_doubted(name):
    f, window = OUT_OF_RANGE[name]
    with doubted("overflow", match="logarithms"):
        assert pz.find_zeros(f, window, **QUIET).prob_complete < 0.95
    with doubted("overflow"):
        draws = pz.sample_zeros(lambda x, a: a * f(x), window, SCALES, **QUIET)
    assert draws.sample_stats["overflow"].all()


@pytest.mark.parametrize(
    "f",
    [
        lambda x: log(x) + bell(x, 50),
        lambda x: (np.sqrt(x) - 1) * special.gamma(170 - x),
        lambda x: np.where(x > 0, 1e50 * (x - 1), inf),
        lambda x: np.where(x > 0, x - 1 + bell(x, 50), np.nan),
        lambda x: log(stats.expon.pdf(x) * bell(x, 1)) + 1 + (x - 1) ** 2 / 2,
        lambda x: stats.expon.logpdf(x) + 1,
    ],
)
def test_a_plain_undefined_region_is_no_cause_for_doubt(f):
    assert pz.find_zeros(f, (-60, 20), prove=False, **QUIET).points == pytest.approx([1])


@pytest.mark.parametrize(
    "g", [lambda p: p**700 * (1 - p) ** 900, lambda p: bell(np.linspace(-3, 4, 600), p).prod()]
)
def test_a_likelihood_that_underflows_everywhere_is_doubted(g):
    with doubted("lost_in_rounding", match="logarithm"):
        assert pz.find_extrema(g, (0, 1), kind="maximum", **QUIET).prob_complete < 0.5
    with doubted("lost_in_rounding"):
        draws = pz.sample_extrema(lambda p, a: a * g(p), (0, 1), SCALES, **QUIET)
    assert draws.sample_stats["lost_in_rounding"].all()


@pytest.mark.parametrize(
    "f, window, truth",
    [
        (lambda x: (x - 1) ** 2 / (x - 1), (0, 2.3), [1]),
        (lambda x: (x - 1) ** 4 / (x - 1), (0, 2.3), [1]),
        (lambda x: 1 / special.gamma(x), (-2.5, 1), [-2, -1, 0]),
        (lambda x: special.gamma(x + 1) / special.gamma(x - 2), (-0.5, 3.3), [0, 1, 2]),
        (lambda x: abs(x - 1) / (x - 1), (0, 2.3), []),
        (lambda x: (x - 1) / (x - 1) ** 2, (0, 2.3), []),
    ],
)
def test_a_crossing_counts_though_f_is_nan_at_the_zero(f, window, truth):
    for prove in (None, False):
        assert pz.find_zeros(f, window, prove=prove, **QUIET).points == pytest.approx(truth)
