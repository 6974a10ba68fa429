"""At default settings a fit is the exact one, and the check says so when it is not."""

import re
import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
from scipy import integrate, special, stats

import pppz_bayes as pz

from reference.draws import as_posterior
from reference.patterns import FITS, error_in_sds, exact_posterior, model_of


def logp(model, **point):
    return float(model.compile_fn(model.logp(), mode="FAST_COMPILE")(point))


def posterior_of(fit):
    b, root = exact_posterior(fit)
    return as_posterior(b=b + np.random.default_rng(0).normal(size=(100, len(b))) @ root.T)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name == "land_cover")) for name in FITS]
)
def test_the_posterior_is_within_a_quarter_of_a_standard_deviation(name):
    fit = FITS[name](np.random.default_rng(7))
    assert error_in_sds(fit) < 0.25
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        pz.check_integral(posterior_of(fit), model=model_of(fit))


@pytest.mark.parametrize("name", ["tides", "outbreak", "failures"])
def test_the_check_advises_nodes_that_are_enough(name):
    fit = FITS[name](np.random.default_rng(1))
    with pytest.warns(UserWarning, match="standard deviations") as caught:
        pz.check_integral(posterior_of(fit), model=model_of(fit, nodes=24))
    nodes = int(re.search(r"nodes=(\d+)", str(caught[0].message))[1])
    assert error_in_sds(fit, nodes=nodes) < 0.25


def test_reports_on_a_fit_run_the_check():
    fit = FITS["tides"](np.random.default_rng(1))
    idata, model = posterior_of(fit), model_of(fit, nodes=24)
    for report in (pz.intensity_envelope, pz.tile_log_likelihood, pz.plot_intensity):
        with pytest.warns(UserWarning, match="too coarse"):
            report(idata, model=model)


def test_every_process_of_a_model_is_checked():
    fit = FITS["tides"](np.random.default_rng(1))
    with model_of(fit) as model:
        pz.PoissonProcess(
            "q",
            lambda t: fit.log_intensity(model["b"], t),
            fit.window,
            observed=fit.observed,
            nodes=24,
        )
        with pytest.warns(UserWarning, match="'q' is too coarse"):
            pz.check_integral(posterior_of(fit))


@pytest.mark.parametrize("factor", [1, 2])
def test_an_integral_in_closed_form_is_used_and_checked(factor):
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
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pz.check_integral(as_posterior(b=np.linspace(0.3, 0.5, 20)), model=model)
    assert any("integral=" in str(w.message) for w in caught) == (factor != 1)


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


def cox_marginal(points, low, high, alpha, beta, N):
    """For f(x) = x and Q = 1 on (low, high), with 0 <= low."""

    def log_joint(t):
        K = np.exp(t)
        kept = (high - low) * np.exp(-K * low) * special.exprel(-K * (high - low))
        return alpha * t - K * (beta + np.sum(points)) - N * kept

    top = log_joint(np.linspace(-40, 20, 6001)).max()
    total = integrate.quad(
        lambda t: np.exp(log_joint(t) - top), -40, 20, points=range(-20, 20), limit=500
    )[0]
    total += np.exp(log_joint(-40.0) - top) / alpha
    return (
        len(points) * np.log(N)
        + alpha * np.log(beta)
        - special.gammaln(alpha)
        + top
        + np.log(total)
    )


@pytest.mark.parametrize("alpha, beta", [(0.001, 0.001), (0.01, 10), (0.3, 1e-4), (50, 2)])
@pytest.mark.parametrize("points, N", [([], 0.2), ([], 30), ([0.1, 0.5], 3)])
def test_the_cox_density_under_vague_priors(alpha, beta, points, N):
    with pm.Model() as model:
        pz.CoxZeroProcess(
            "x", lambda x: x, (0, 1), alpha=alpha, beta=beta, Q=1, N=N, observed=points
        )
    exact = cox_marginal(points, 0, 1, alpha, beta, N) - special.gammaln(len(points) + 1)
    assert logp(model) == pytest.approx(exact, abs=3e-3)


def test_a_cox_tile_that_holds_every_point():
    points = stats.expon.rvs(scale=0.02, size=60, random_state=0)
    with pm.Model():
        N = pm.HalfFlat("N")
        pz.CoxZeroProcess("x", lambda x: x, (0, 1), alpha=2, beta=0.2, Q=1, N=N, observed=points)
        tiled = pz.tile_log_likelihood(as_posterior(N=np.full(2, 3000.0)), tiles=2)
    exact = cox_marginal(points, 0, 1, 2, 0.2, 3000) - cox_marginal([], 0.5, 1, 2, 0.2, 3000)
    first = tiled.log_likelihood["x"].isel(chain=0, draw=0, tile=0)
    assert float(first) == pytest.approx(exact - special.gammaln(61), abs=5e-3)
    assert float(first["x_centre"]) == 0.25
