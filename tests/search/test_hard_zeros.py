"""Poles, jumps, wide windows, boundaries and overflow, on problems from many fields."""

import math

import numpy as np
import pytest
from numpy import cos, exp, inf, log, pi, sin, sqrt, tan
from scipy import optimize, special

import pppz_bayes as pz

from reference import counted
from tests.doubting import doubted


def well(z):
    return tan(z) - sqrt((60 / z) ** 2 - 1)


def acid(h):
    return h - 1e-14 / h - 0.1 * 1.8e-5 / (1.8e-5 + h)


def binding(v):
    drug, target, bound = v
    return [drug + bound - 1e-6, target + bound - 1e-9, drug * target - 1e-11 * bound]


def replicator(v):
    return [v[0] * (1 - v[0]) * (3 * v[1] - 1), v[1] * (1 - v[1]) * (4 * v[0] - 3)]


def katsura(v):
    u = [*v[:0:-1], *v, 0, 0, 0, 0]
    sums = [sum(u[k] * u[k - m] for k in range(9)) - v[m] for m in range(4)]
    return [*sums, sum(u) - 1]


# name: (f, window, number of zeros). The counts follow from the formulas.
PROBLEMS = {
    "square well": (well, (0, 60), 20),
    "fano resonance": (lambda e: 1 + 3e-5 / (e - 4.2), (0, 20), 1),
    "notch filter": (lambda s: (s * s + 1.0002) / (s * s + 1), (-2 - 2j, 2 + 2j), 2),
    "level but for a pole": (lambda z: (z - 1 - 1e-6) / (z - 1), (-1j, 10 + 1j), 1),
    "weak acid": (acid, (0, 1), 1),
    "wien": (lambda x: 5 * (1 - exp(-x)) - x, (1e-9, inf), 1),
    "lennard-jones": (lambda r: 4 * (r**-12 - r**-6) + 0.5, (0, 1e6), 2),
    "rate of return": (lambda r: -100 + 230 / (1 + r) - 132 / (1 + r) ** 2, (-1, 1e6), 2),
    "clock hands": (lambda t: (t * 11 / 12) % 1 - 0.5, (0, 240), 220),
    "tight binding": (binding, [(0, 1e-3)] * 3, 1),
    "replicator": (replicator, [(0, 1)] * 2, 5),
    "arrhenius": (lambda t: 1e13 * exp(-12000 / t) - 1, (-500, 3000), 1),
    "entropy": (lambda p: -p * math.log(p) - (1 - p) * math.log(1 - p) - 0.5, (0, 1), 2),
    "gamma": (lambda x: special.gamma(x) - 1e10, (0, 1e4), 2),
    "whole line": (lambda x: x * x - x, (-inf, inf), 2),
    "decades in a box": (lambda v: [cos(log(v[0])), v[1] - 1], [(1e-10, 1e4), (0, 3)], 10),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_zero_is_found_without_a_warning(name):
    f, window, count = PROBLEMS[name]
    for seed in range(3):
        zeros = pz.find_zeros(f, window, prove=False, random_seed=seed)
        assert len(zeros) == count and zeros.prob_complete > 0.95


@pytest.mark.parametrize(
    "family", ["secular", "cancelled", "teeth", "decades", "on_faces", "robin", "switches"]
)
def test_random_problems_of_each_kind(family):
    for seed in range(25):
        f, window, count = getattr(counted, family)(np.random.default_rng(1000 + seed))
        zeros = pz.find_zeros(f, window, prove=False, random_seed=seed)
        assert len(zeros) == count and zeros.prob_complete > 0.95


def test_a_search_that_has_found_everything_stops():
    zeros = pz.find_zeros(katsura, [(-1, 1)] * 5, prove=False, random_seed=0)
    assert len(zeros) == 12 and zeros.n_evals < 2_000_000


@pytest.mark.parametrize("find", [pz.find_zeros, pz.find_extrema])
def test_endless_oscillation_is_refused(find):
    with pytest.raises(ValueError, match="finite end"):
        find(lambda x: sin(x) / x, (1, inf))


def test_multiplicities():
    line = pz.find_zeros(
        lambda x: (x + 1) * x**2 * (x - 1) ** 3 * np.cbrt(x - 2), (-2, 3), random_seed=0
    )
    assert line.multiplicities.tolist() == [1, 2, 3, 0]
    plane = pz.find_zeros(lambda z: (z + 1j) ** 2 * (z - 1), (-2 - 2j, 2 + 2j), random_seed=0)
    assert plane.multiplicities.tolist() == [2, 1]
    assert pz.Zeros.from_xarray(line.to_xarray()).multiplicities.tolist() == [1, 2, 3, 0]


def test_finding_nothing_is_less_sure_in_more_dimensions():
    low, high = (
        pz.find_zeros(lambda v: v * v + 1, [(-1, 1)] * d, prove=False, random_seed=0)
        for d in (2, 10)
    )
    assert low.prob_complete > 0.98 and high.prob_complete < 0.95
    assert "missing" in repr(high) and "missing" not in repr(low)


@pytest.mark.parametrize("noisy", [np.float32, lambda y: y + 1e-6 * sin(1e9 * y)])
def test_noise_makes_no_extrema(noisy):
    found = pz.find_extrema(lambda x: noisy(sin(x) + 2), (0, 10), prove=False, random_seed=0)
    assert found.points[~found.on_boundary] == pytest.approx(pi * np.r_[0.5, 1.5, 2.5], abs=0.01)


def test_a_peak_on_a_half_line():
    found = pz.find_extrema(
        lambda x: x**3 / np.expm1(x), (0, inf), kind="maximum", prove=False, random_seed=0
    )
    truth = optimize.brentq(lambda x: 3 * (1 - exp(-x)) - x, 1, 5)
    assert found.points == pytest.approx([truth], rel=1e-6)


def test_thirty_axes():
    centre = np.linspace(-0.5, 0.5, 30)
    found = pz.find_extrema(
        lambda v: ((v.T - centre) ** 2).sum(axis=-1),
        [(-1, 1)] * 30,
        kind="minimum",
        prove=False,
        random_seed=0,
    )
    assert found.points == pytest.approx(centre[None], abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_not_taken_for_poles_and_hides_none(seed):
    def rough(x):
        return 1e-10 * sin(1e11 * x)

    plain = pz.find_zeros(
        lambda x: x - 3 + rough(x), (0, 10), prove=False, random_seed=seed, progressbar=False
    )
    assert len(plain) == 1 and plain.n_evals < 12_000
    pair = pz.find_zeros(
        lambda x: 1 + 1e-5 / (x - 4) + rough(x),
        (0, 10),
        prove=False,
        random_seed=seed,
        progressbar=False,
    )
    assert pair.points == pytest.approx([4 - 1e-5], abs=1e-9)


@pytest.mark.parametrize("seed", [4, 6, 21, 37])
def test_a_window_of_whole_periods_makes_no_zero_of_a_pole(seed):
    f, window, count = counted.robin(np.random.default_rng(seed))
    zeros = pz.find_zeros(f, window, prove=False, random_seed=seed, progressbar=False)
    assert len(zeros) == count and zeros.isolated.all()


@pytest.mark.parametrize("seed", range(3))
def test_poles_that_rounding_blurs_are_neither_zeros_nor_noise(seed):
    """Near the window's upper end, one float of x is thousands of floats of the tangent's angle."""

    def f(x):
        angle = 900 * sqrt(4.02 - x * x)
        return tan(angle) - 3

    orders = np.arange(int((900 * sqrt(0.02) - np.arctan(3)) / pi) + 1)
    truth = np.sort(sqrt(4.02 - ((np.arctan(3) + pi * orders) / 900) ** 2))
    zeros = pz.find_zeros(f, (2, sqrt(4.02)), prove=False, random_seed=seed)
    assert zeros.points == pytest.approx(truth, abs=1e-12)


@pytest.mark.parametrize(
    "f, window",
    [
        (lambda x: math.cosh(x) * math.cos(x), (690, 730)),
        (lambda x: exp(x) / exp(x - 1) * cos(x), (690, 730)),
        (lambda v: [exp(v[0]) * cos(v[0]), v[1]], [(690, 730), (-1, 1)]),
    ],
)
def test_a_part_that_overflows_is_said_not_to_have_been_searched(f, window):
    with doubted("overflow", match="overflows.*7[01][0-9].*not searched"):
        zeros = pz.find_zeros(f, window, prove=False, random_seed=0)
    assert len(zeros) and zeros.prob_complete < 0.5


@pytest.mark.filterwarnings("error")
def test_infinity_on_purpose_is_no_overflow():
    zeros = pz.find_zeros(lambda x: math.log(x) if x > 0 else -inf, (-5, 5), random_seed=0)
    assert len(zeros) == 1 and zeros.prob_complete > 0.95
