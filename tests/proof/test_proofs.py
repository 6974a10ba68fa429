"""Proofs through `find_zeros` and `find_extrema`: true, given for ordinary formulas, and shown."""

import math
import pickle

import mpmath
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from numpy import cos, exp, inf, log, pi, sin, sqrt, tan
from scipy import optimize, special

import pppz_bayes as pz
from pppz_bayes._core.windows.window import as_region

from reference import counted, extrema, formulas
from reference.planted import FAMILIES
from reference.proofs import agrees_with_all_zeros, agrees_with_planted, holding, prove
from reference.zeros import LINE, NOT_ISOLATED, PAPER, SPACE, SQUARE, assert_matches
from tests.doubting import doubted

QUIET = {"random_seed": 0, "progressbar": False}


def dip(x, width=1e-10):
    return 1 - 3 * exp(-(((x - 0.62) / width) ** 2))


def guarded(x):
    with np.errstate(invalid="raise"):
        try:
            return 1 + sqrt((x - 0.3) ** 2 - 1e-12)
        except FloatingPointError:
            return x - 0.3


def aliased(x):
    first = second = np.where(x > 0, x, 0.0)
    second += 0.62 - 2
    return dip(first + 1.6)


def changed_in_place(x):
    y = np.where(x > 0, x, 0.0)
    y -= 0.25
    return y


# name: (f, window, number of zeros)
PROVED = {
    "a narrow dip": (dip, (0, 1), 2),
    "a dip in a box": (lambda v: [dip(v[0] * v[1]), v[0] - v[1]], [(0, 1)] * 2, 2),
    "equilibria on the edge": (lambda v: v * (1 - v - 0.4 * v[::-1]), [(0, 1)] * 2, 4),
    "sine at both ends": (sin, (0, 11 * pi), 12),
    "a zero at 0 in noise": (lambda x: exp(x) - 1 + 1e-16, (0, 1), 1),
    "a quartic on the line": (lambda x: x**4 - x**3 - 5, (-inf, inf), 2),
    "a ratio that fades": (lambda x: (x - 3) / (1 + x * x), (-inf, inf), 1),
    "a gamma density": (lambda x: x**2.5 * exp(-x) - 0.1, (0, inf), 2),
    "beyond the search": (lambda x: log(x) - 500, (0, inf), 1),
    "a whole plane": (lambda v: [v[0] ** 2 + v[1] ** 2 - 1, v[0] - v[1]], [(-inf, inf)] * 2, 2),
    "underflow": (lambda x: exp(-sqrt(x)) * (x - 2e6), (0, inf), 1),
    "underflow in each term": (lambda x: exp(-x) * x - 2000 * exp(-x), (0, inf), 1),
    "overflow in each term": (lambda x: exp(x) * x**2 / 4 - 300 * x * exp(x), (1, 2000), 1),
    "a shared factor with a gap": (lambda x: exp(-sqrt(x)) * x**2 - exp(-sqrt(x)), (-2, 2), 1),
    "a fading power": (lambda x: 2**-x * (x - 2000) / np.cosh(x) ** 2, (0, inf), 1),
    "overflow": (lambda x: exp(x) * cos(x), (700, 720), 6),
    "among poles": (lambda x: tan(x) - x, (1, 100), 31),
    "among jumps": (lambda x: x % 1 - 0.5, (0, 9), 9),
    "across a cut": (lambda z: log(z) - 3j, (-2 - 1j, -0.5 + 1j), 1),
    "on the other sheet": (lambda z: sqrt(z) + 0.1 - 1j, (-2 - 1j, -0.5 + 1j), 0),
    "gamma": (lambda x: special.gamma(x) - 3, (0.01, 50), 2),
    "gammaln left of 0": (special.gammaln, (-2.99, -2.01), 2),
    "a normal quantile": (lambda x: special.ndtr(x) - 1e-30, (-30, 30), 1),
    "Bessel's Y": (special.y0, (0.01, 50), 16),
    "a Bessel function of high order": (lambda x: special.jv(20, x), (1, 50), 7),
    "in place": (changed_in_place, (0.1, 1), 1),
    "a constraint": (cos, pz.Window((-9, 9), where=lambda x: x > 0), 3),
    "dates": (lambda days: cos(days), ("2020-01-01", "2020-01-11"), 3),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PROVED)
def test_a_formula_is_proved(name):
    f, window, count = PROVED[name]
    zeros = pz.find_zeros(f, window, **QUIET)
    assert (len(zeros), zeros.proved, zeros.prob_complete) == (count, True, 1)
    assert not len(zeros.undecided) and "proved" in repr(zeros)
    assert zeros.enclosures.shape == (*zeros.points.shape, 2)


def test_enclosures_hold_the_exact_zeros():
    with mpmath.workdps(40):
        for f, window, exact in [
            (special.j0, (0, 60), lambda k: mpmath.besseljzero(0, k + 1)),
            (lambda x: special.erf(x) - 0.25, (-3, 3), lambda k: mpmath.erfinv(0.25)),
            (lambda x: x * exp(x) - 7, (-inf, inf), lambda k: mpmath.lambertw(7)),
            (lambda x: sin(1 / x), (0.01, 1), lambda k: 1 / ((31 - k) * mpmath.pi)),
        ]:
            zeros = pz.find_zeros(f, window, **QUIET)
            assert zeros.proved and np.diff(zeros.enclosures).max() < 1e-11
            for k, (low, high) in enumerate(zeros.enclosures):
                assert mpmath.mpf(low) < exact(k) < mpmath.mpf(high)


CASES = PAPER | LINE | SPACE
SLOW = {*SPACE, "multiple", "ten roots", "complex output", "Bessel"} | {
    name for name in CASES if name.startswith(("expanded", "sphere"))
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name in SLOW)) for name in CASES]
)
def test_a_proof_agrees_with_the_known_zeros(name):
    case = CASES[name]
    zeros = pz.find_zeros(case.f, case.window, **QUIET)
    assert_matches(zeros.points, case.zeros, case.error)
    assert zeros.prob_complete > 0.9
    assert zeros.proved or name not in ("cos", "wave", "ten roots")


@pytest.mark.long
@pytest.mark.parametrize("name", NOT_ISOLATED)
def test_a_curve_of_zeros_is_never_proved_away(name):
    case = NOT_ISOLATED[name]
    with doubted("not_isolated"):
        zeros = pz.find_zeros(case.f, case.window, **QUIET)
    assert not zeros.proved
    assert_matches(zeros.points[zeros.isolated], case.zeros, case.error)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("seeds", [range(25), pytest.param(range(25, 300), marks=pytest.mark.long)])
def test_no_proof_loses_a_zero_planted_in_a_random_formula(d, seeds):
    for seed in seeds:
        case = formulas.planted(seed, d)
        assert agrees_with_planted(prove(case.f, case.window, 0.03), case), seed


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 400), marks=pytest.mark.long)])
def test_no_proof_loses_a_zero_far_out_towards_an_infinite_end(d, seeds):
    for seed in seeds:
        case = formulas.planted(seed, d, far=True)
        proof = prove(case.f, case.window, 0.02)
        boxes = np.concatenate([proof.enclosures, proof.undecided], axis=-1)
        assert holding(boxes, case.root[:, None]).any(), seed


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seeds", [range(15), pytest.param(range(15, 150), marks=pytest.mark.long)])
def test_no_proof_disagrees_with_planted_clusters(family, seeds):
    for seed in seeds:
        case = FAMILIES[family](seed)
        region = as_region(case.window)
        truth, error = region.coordinates(case.zeros), 1e-13 * np.abs(region.bounds).max()
        assert agrees_with_all_zeros(prove(case.f, case.window, 0.03), truth, error), seed


@pytest.mark.parametrize("family", ["secular", "teeth", "decades", "on_faces", "robin", "switches"])
def test_counts_among_poles_jumps_and_faces(family):
    for seed in range(4):
        f, window, count = getattr(counted, family)(np.random.default_rng(seed))
        assert len(pz.find_zeros(f, window, **QUIET)) == count


@pytest.mark.parametrize(
    "f, window",
    [
        (lambda x: special.erfc(x) - 0.5, (0.47693627620546986, 2)),
        (lambda x: cos(x) - cos(1e-4), (1.00000001e-4, 1)),
        (lambda v: [v[0] + v[1] - 1, v[0] + (1 + 1e-12) * v[1] - 1 + 1e-16], [(0, 2)] * 2),
    ],
)
def test_a_zero_that_may_be_outside_the_window_is_not_proved_to_be_in_it(f, window):
    with doubted(maybe=["lost_in_rounding"]):
        zeros = pz.find_zeros(f, window, **QUIET)
    assert not (zeros.proved and len(zeros)) and (zeros.residuals < 1e-14).all()


@pytest.mark.parametrize(
    "f, cause",
    [
        (guarded, "errstate"),
        (aliased, "in place"),
        (lambda x: x - 0.3 if type(x) in (np.float64, np.ndarray) else x + 1, "differ"),
        (lambda x: x - 0.3 + 1e-6 * np.random.default_rng().random(), "differ"),
        (lambda x: math.cos(x), "math"),
    ],
)
def test_code_that_treats_numbers_otherwise_gets_no_proof(f, cause):
    with doubted(maybe=["cut_short"]):
        zeros = pz.find_zeros(f, (0, 1), max_evals=20_000, **QUIET)
    assert not zeros.proved and np.isnan(zeros.enclosures).all()
    assert zeros.undecided.tolist() == [[0, 1]]
    with pytest.raises(ValueError, match=f"no proof.*{cause}"):
        pz.find_zeros(f, (0, 1), prove=True, **QUIET)


def test_a_partial_proof_adds_what_the_search_missed():
    def f(x):
        return dip(x) * (1 - exp(-(((x - 0.2) / 1e-9) ** 2))) * (x - 0.9) ** 2

    assert len(pz.find_zeros(f, (0, 1), prove=False, **QUIET)) == 1
    zeros = pz.find_zeros(f, (0, 1), **QUIET)
    assert zeros.points == pytest.approx([0.2, 0.62, 0.62, 0.9], abs=1e-9)
    assert np.isnan(zeros.enclosures[:, 0]).tolist() == [True, False, False, True]
    assert zeros.undecided == pytest.approx(np.array([[0.2, 0.2], [0.9, 0.9]]))
    assert not zeros.proved and 0.9 < zeros.prob_complete < 1
    assert "2 undecided boxes" in repr(zeros) and "proved" not in repr(zeros)
    assert [patch.get_label() for patch in pz.plot_zeros(zeros).patches] == ["undecided"]


def test_what_a_starved_proof_adds_is_no_longer_counted_as_unseen():
    covered = []
    for seed, budget in enumerate(range(600, 3000, 200)):
        with doubted(maybe=["cut_short"]):
            zeros = pz.find_zeros(sin, [(1, 64)] * 2, max_evals=budget, random_seed=seed)
        counts = pz.count_posterior(zeros, random_seed=0).posterior["n_zeros"]
        covered.append(counts.quantile(0.025) <= 400 <= counts.quantile(0.975))
        assert len(zeros) <= 400 and zeros.n_evals <= budget
    assert np.mean(covered) > 0.8


def test_a_zero_that_underflow_hides_is_warned_of():
    with doubted("lost_in_rounding", match="too small for floating point"):
        zeros = pz.find_zeros(lambda x: (x - 2000) * exp(-x - log(1 + x)), (0, inf), **QUIET)
    assert zeros.prob_complete < 0.9


def test_extrema_that_underflow_hides_are_warned_of():
    with doubted("lost_in_rounding", match="level at 2 place.*2000"):
        found = pz.find_extrema(lambda x: exp(-x) * (x - 2000) ** 2, (0, inf), **QUIET)
    assert found.prob_complete < 0.5


@pytest.mark.parametrize("seed", range(20))
def test_a_factor_shared_by_the_terms_of_a_sum_moves_no_zero(seed):
    rng = np.random.default_rng(seed)
    a, b = np.sort(rng.uniform(-3000, 3000, 2))
    rate, divisor = rng.normal(size=2)

    def f(x):
        shared = exp(rate * x)
        return shared * x**2 / divisor - (a + b) / divisor * (x * shared) + a * b / divisor * shared

    zeros = pz.find_zeros(f, (-4000, 4000), **QUIET)
    assert zeros.proved and zeros.points == pytest.approx([a, b], rel=1e-9)


def test_demanding_a_proof_spends_more():
    def f(x):
        return np.polyval(np.poly(np.arange(1.0, 12)), x)

    assert pz.find_zeros(f, (0, 12), prove=True, **QUIET).proved
    with pytest.raises(ValueError, match="adaptive"):
        pz.find_zeros(f, (0, 12), prove=True, method="adaptive")
    with pytest.raises(ValueError, match="prove must be"):
        pz.find_extrema(f, (0, 12), prove="yes")


@pytest.mark.parametrize(
    "search, f, window",
    [
        (pz.find_zeros, lambda z: z**3 - 1, (-2 - 2j, 2 + 2j)),
        (pz.find_zeros, exp, (0, 1)),
        (pz.find_zeros, lambda v: [v[0] ** 2 * (v[0] - 1), v[1]], SQUARE),
        (pz.find_zeros, special.gamma, (-1.5, 1)),
        (pz.find_extrema, cos, (1, 9)),
    ],
)
def test_a_proof_is_stored(search, f, window, tmp_path):
    result = search(f, window, **QUIET)
    result.to_xarray().to_netcdf(tmp_path / "result.nc")
    opened = type(result).from_xarray(xr.load_dataset(tmp_path / "result.nc"))
    for again in opened, pickle.loads(pickle.dumps(result)):
        assert repr(again) == repr(result) and again.proved == result.proved
        assert again.to_xarray().identical(result.to_xarray())


def test_a_proved_count_is_certain():
    zeros = pz.find_zeros(cos, (0, 10), **QUIET)
    assert (pz.count_posterior(zeros, random_seed=0).posterior["n_zeros"] == 3).all()
    assert (pm.draw(pz.count_model(zeros)["n_zeros"], 50, mode="FAST_COMPILE") == 3).all()


EXTREMA = extrema.LINE | {
    name: extrema.SPACE[name]
    for name in ("bowl", "saddle", "plane", "double well", "mixed units", "bell", "three variables")
}


@pytest.mark.parametrize("name", [name for name in EXTREMA if name != "edge of the domain"])
def test_a_proof_agrees_with_the_known_extrema(name):
    case = EXTREMA[name]
    found = pz.find_extrema(case.g, case.window, **QUIET)
    extrema.assert_extrema(found, case)
    assert found.prob_complete == 1 or name in extrema.LINE


@pytest.mark.parametrize("seed", range(6))
def test_proved_extrema_are_where_descents_end(seed):
    """On the faces, edges and corners too."""
    rng = np.random.default_rng(seed)
    d, sign = 2 + seed % 2, (-1) ** (seed // 2)
    waves, phases = rng.normal(0, 1.5, (4, d)), rng.uniform(0, 6, 4)

    def g(v):
        return cos(waves @ v + phases).sum()

    found = pz.find_extrema(g, [(-1, 1)] * d, kind="minimum" if sign > 0 else "maximum", **QUIET)
    assert found.proved and found.prob_complete == 1

    def descend(start):
        options = {"bounds": [(-1, 1)] * d, "tol": 1e-14}
        return optimize.minimize(lambda v: sign * g(v), start, **options).x

    for start in rng.uniform(-1, 1, (15, d)):
        assert np.abs(found.points - descend(start)).max(axis=1).min() < 1e-4
    for point in found.points:
        nearby = np.clip(point + rng.normal(0, 1e-4, (50, d)), -1, 1)
        assert min(sign * g(v) for v in nearby) >= sign * g(point) - 1e-15


@pytest.mark.parametrize("window", [[(0, 1), (0, 2)], [(0, 2), (1, 2)]])
def test_a_stationary_point_on_a_face_stays_listed(window):
    def g(v):
        return 100 * (v[1] - v[0] ** 2) ** 2 + (1 - v[0]) ** 2

    found = pz.find_extrema(g, window, **QUIET)
    assert_matches(found.points[found.values < 1e-9], [[1, 1]], 1e-6)


def test_the_papers_205_stationary_points_are_proved():
    found = pz.find_extrema(*extrema.WAVE_PRODUCT[:2], **QUIET)
    assert found.proved and np.count_nonzero(~found.on_boundary) == 205


def test_a_jump_or_a_cusp_keeps_the_list_of_extrema_from_being_certain():
    step = pz.find_extrema(lambda x: x - (abs(x - 0.3) < 1e-9), (0, 1), **QUIET)
    assert step.prob_complete < 1 and "proved complete" not in repr(step)
    cusp = pz.find_extrema(lambda x: x + 1e-3 * sqrt(abs(x - 0.3)), (0, 1), **QUIET)
    assert not cusp.proved and cusp.kinds.tolist() == ["minimum", "maximum"] * 2
