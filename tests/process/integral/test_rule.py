"""At default settings a fit is the exact one."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
from scipy import integrate, special

import pppz_bayes as pz

from reference.draws import as_posterior
from reference.patterns import FITS, error_in_sds, exact_posterior, model_of
from reference.zeros import SQUARE as PLANE
from tests.doubting import doubted
from tests.process.cases import logp, logp_of, posterior_of


@pytest.mark.parametrize(("K", "Q"), [(10, 0.5), (100, 0.5), (15, 2), (1e4, 1)])
def test_the_integral_over_needle_thin_peaks(K, Q):
    """Each of the four zeros of sin has two like sides; t = |sin x|^Q smooths the peak."""
    side = integrate.quad(
        lambda t: np.exp(-K * t) * t ** (1 / Q - 1) / Q / np.sqrt(1 - t ** (2 / Q)),
        0,
        1,
        points=[1 / K, min(30 / K, 0.9)],
    )[0]
    window = (np.pi / 2, 9 * np.pi / 2)
    assert -logp_of(pz.ZeroProcess, np.sin, window, K=K, Q=Q, N=1, observed=[]) == pytest.approx(
        8 * side, rel=1e-3
    )


@pytest.mark.parametrize(
    ("f", "window", "share"),
    [
        (lambda s: s - 0.3j, (-2 - 2j, 2 + 2j), 1),
        (lambda v: np.hypot(*v), PLANE, 1),
        (lambda v: np.hypot(*v), shapely.Polygon([(0, 0), (2, 0), (2, 2)]), 1 / 8),
    ],
)
def test_the_integral_in_the_plane(f, window, share):
    assert -logp_of(pz.ZeroProcess, f, window, K=200, Q=1, N=1, observed=[]) == pytest.approx(
        share * 2 * np.pi / 200**2, rel=1e-3
    )


CUBE = [(-1, 1)] * 3


@pytest.mark.parametrize(
    ("f", "window", "K", "Q", "volume", "power"),
    [
        (lambda v: np.hypot(*v) - 0.6, PLANE, 100, 0.5, 2.4 * np.pi, 1),
        (lambda v: np.sin(10 * np.pi * v + 1), [(-1, 1)] * 2, 100, 1, 8 / np.pi**2, 2),
        (lambda v: np.hypot(np.hypot(*v[:2]), v[2]) - 0.6, CUBE, 100, 1, 2.88 * np.pi, 1),
        (lambda v: [v[0] - 0.3 * v[2], v[1] + 0.2 * v[2]], CUBE, 1e4, 1, 4, 2),
    ],
    ids=["circle", "400 points", "sphere", "line in space"],
)
@pytest.mark.long
def test_the_integral_along_sets_of_zeros(f, window, K, Q, volume, power):
    """Near the zeros, abs(f) < t on a set of measure volume * t**power."""
    exact = volume * special.gamma(1 + power / Q) * K ** (-power / Q)
    found = -logp_of(pz.ZeroProcess, f, window, K=K, Q=Q, N=1, observed=[])
    assert found == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("process", ["Zero", "CoxZero", "Poisson"])
def test_an_integral_that_cannot_be_trusted_warns(process):
    def f(v):
        return abs(v - 0.1).sum(axis=0)

    arguments = {
        "Zero": (f, {"K": 50, "Q": 1, "N": 1}),
        "CoxZero": (f, {"alpha": 50, "beta": 1, "Q": 1, "N": 1}),
        "Poisson": (lambda v: -50 * f(v), {}),
    }[process]
    with doubted("thin_peaks", match="thinner than the quadrature"):
        getattr(pz, f"{process}Process").dist(arguments[0], [(-1, 1)] * 4, **arguments[1])


SLOW = ("land_cover", "retweets", "road_kill")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.long) if name in SLOW else name for name in FITS]
)
def test_the_posterior_is_within_a_quarter_of_a_standard_deviation(name):
    fit = FITS[name](np.random.default_rng(7))
    assert error_in_sds(fit) < 0.25
    pz.check_integral(posterior_of(fit), model=model_of(fit))


@pytest.mark.parametrize("factor, codes", [(1, []), (2, ["wrong_integral"])])
def test_an_integral_in_closed_form_is_used_and_checked(factor, codes):
    t = np.linspace(0.01, 1.99, 60)
    with pm.Model() as model:
        b = pm.Flat("b")
        pz.PoissonProcess(
            "p",
            lambda t: 3 + b * t,
            (0, 2),
            observed=t,
            integral=factor * np.exp(3) * pt.expm1(2 * b) / b,
        )
    exact = (3 + t / 2).sum() - factor * np.exp(3) * 2 * np.expm1(1) - special.gammaln(61)
    assert logp(model, b=0.5) == pytest.approx(exact)
    with doubted(*codes):
        pz.check_integral(as_posterior(b=np.linspace(0.3, 0.5, 20)), model=model)


@pytest.mark.parametrize("seed", range(4))
def test_the_area_of_any_polygon_is_exact(seed):
    rng = np.random.default_rng(seed)
    paths = shapely.buffer(
        shapely.linestrings(rng.uniform(0, 1000, (3, 6, 2))), 10 ** rng.uniform(-1, 1.5)
    )
    window = shapely.union_all(paths)
    moment = window.area * (1 + window.centroid.x)
    with pm.Model() as random:
        level = pm.Flat("level")
        pz.PoissonProcess("flat", lambda s: level, window, observed=[])
    with pm.Model() as fixed:
        pz.PoissonProcess("sloping", lambda s: np.log1p(s["x"]), window, observed=[])
    assert logp(random, level=0.0) == pytest.approx(-window.area, rel=1e-9)
    assert logp(fixed) == pytest.approx(-moment, rel=1e-4)


def test_a_step_at_an_unknown_time_has_the_exact_likelihood_to_a_fraction_of_an_event():
    rng = np.random.default_rng(0)
    t = np.r_[rng.uniform(0, 40, 120), rng.uniform(40, 112, 70)]
    with pm.Model() as model:
        change = pm.Flat("change")
        pz.PoissonProcess(
            "p", lambda t: pt.switch(t < change, np.log(3), 0.0), (0, 112), observed=t
        )
    density = model.compile_fn(model.logp(), mode="FAST_COMPILE")
    errors = [
        density({"change": c}) - ((t < c).sum() * np.log(3) - 112 - 2 * c - special.gammaln(191))
        for c in np.linspace(37, 43, 60)
    ]
    assert np.std(errors) < 0.2


def test_a_flat_prior_may_start_where_the_function_is_undefined():
    t = np.random.default_rng(0).normal(30, 0.4, 80)
    with pm.Model() as model:
        centre, width = pm.Flat("centre"), pm.Flat("width")
        pz.PoissonProcess("p", lambda t: 4 - ((t - centre) / width) ** 2, (0, 100), observed=t)
    exact = (4 - ((t - 30) / 0.5) ** 2).sum() - np.exp(4) * np.pi**0.5 / 2 - special.gammaln(81)
    assert logp(model, centre=30.0, width=0.5) == pytest.approx(exact, abs=0.01)


def test_data_given_by_observe_get_a_rule_of_their_own():
    fit = FITS["spectral_line"](np.random.default_rng(0))
    blank, b = model_of(fit, observed=None, capacity=3000), exact_posterior(fit)[0]
    later = pm.observe(blank, {"p": pz.as_pattern(fit.observed, blank["p"])})
    assert logp(later, b=b) == pytest.approx(logp(model_of(fit), b=b), abs=0.01)
