"""The integral over K, and what `sample_latent` gives back."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import shapely
from scipy import special, stats

import pppz_bayes as pz
from pppz_bayes._process.laws.cox_integral import log_integral

from reference.draws import as_posterior
from tests.process.cases import QUIET, UNIT

SLOW = {"mode": "FAST_COMPILE"}
T = np.arange(-60, 25, 0.002)


def log_terms(alpha, rate, N, powers, weights):
    return alpha * T - rate * np.exp(T) - N * np.exp(-np.outer(np.exp(T), powers)) @ weights


def by_brute_force(alpha, rate, N, powers, weights):
    terms = log_terms(alpha, rate, N, powers, weights)
    terms[0] -= np.log(-np.expm1(-0.002 * alpha))  # All that lies further left.
    return special.logsumexp(terms) + np.log(0.002)


def test_the_integral_at_random_parameters():
    rng = np.random.default_rng(0)
    inputs = [*pt.dscalars(3), *pt.dvectors(2)]
    ours = pytensor.function(inputs, log_integral(*inputs), **SLOW)
    for _ in range(60):
        given = *10 ** rng.uniform([-3, -3, -1], [3, 3, 4]), rng.lognormal(0, 3, 9), rng.random(9)
        assert ours(*given) == pytest.approx(by_brute_force(*given), abs=1e-6)
    assert np.isnan(ours(1, np.inf, 1, [1], [1]))


@pytest.mark.parametrize("shared", [True, False])
def test_its_first_and_second_derivatives(shared):
    rng = np.random.default_rng(0)
    sizes, weights = rng.random(6 if shared else (2, 6)), rng.random(6)
    rates = np.array([0.5, 3])

    def exact(v):
        powers = np.broadcast_to(sizes ** v[3], (2, 6))
        return sum(by_brute_force(v[0], v[1] * r, v[2], p, weights) for r, p in zip(rates, powers))

    def slopes(v):
        return np.array([exact(v + h) - exact(v - h) for h in 1e-4 * np.eye(4)]) / 2e-4

    v = pt.dvector()
    gradient = pt.grad(log_integral(v[0], v[1] * rates, v[2], sizes ** v[3], weights).sum(), v)
    at = np.array([0.7, 1.2, 4.0, 1.5])
    got = pytensor.function([v], [gradient, pt.grad(gradient.sum(), v)], **SLOW)(at)
    assert got[0] == pytest.approx(slopes(at), abs=1e-5)
    assert got[1] == pytest.approx((slopes(at + 1e-3) - slopes(at - 1e-3)) / 2e-3, abs=2e-3)


@pytest.mark.long
@pytest.mark.compat
def test_every_backend_has_the_same_gradient():
    with pm.Model() as model:
        alpha, Q = pm.LogNormal("alpha"), pm.LogNormal("Q")
        observed = [np.array([0.1, 0.3]), np.array([0.7])]
        pz.CoxZeroProcess("x", np.sin, (0, 1), alpha=alpha, beta=1, Q=Q, N=5, observed=observed)
    point = model.initial_point()
    plain, *others = (model.compile_dlogp(mode=m)(point) for m in ("FAST_COMPILE", "NUMBA", "JAX"))
    assert np.array(others) == pytest.approx(np.array([plain, plain]), abs=1e-4)


@pytest.mark.parametrize("alpha", [0.05, 2])
def test_each_k_has_its_exact_posterior_and_is_independent_of_the_others(alpha):
    seen = [np.array([0.02, 0.1]), np.linspace(0, 0.9, 20)]
    with pm.Model():
        N = pm.HalfFlat("N")
        pz.CoxZeroProcess("p", lambda x: x, (0, 1), alpha=alpha, beta=0.2, Q=1, N=N, observed=seen)
        K = pz.sample_latent(as_posterior(1, N=np.full(300, 20.0)), **QUIET)["K"].values[0]
    for drawn, x in zip(K.T, seen):
        logs = alpha * T - (0.2 + x.sum()) * np.exp(T) - 20 * special.exprel(-np.exp(T))
        mass = np.exp(logs - logs.max())
        mass[0] /= -np.expm1(-0.002 * alpha)
        levels = np.interp(np.log(np.sort(drawn)), T, mass.cumsum() / mass.sum())
        assert levels[30:] == pytest.approx(np.arange(30.5, 300) / 300, abs=0.01)
    assert abs(stats.spearmanr(*K.T).statistic) < 0.15


def test_the_points_that_a_survey_missed():
    with pm.Model():
        a = pm.Normal("a")
        options = {"surveyed": shapely.box(0, 0, 0.5, 1), "detection": lambda s: s["y"]}
        stated = {"integral": pt.exp(a) / 4, "max_intensity": pt.exp(a)}
        pz.PoissonProcess("p", lambda s: a, UNIT, observed=[[0.1, 0.5]], **options, **stated)
        unseen = pz.sample_latent(as_posterior(a=np.full(20, np.log(1000))), **QUIET)["unseen"]
    x, y = np.concatenate(pz.patterns(unseen)).T
    counts = np.histogram2d(x, y, 2, [(0, 1), (0, 1)])[0] / 20
    assert counts == pytest.approx(np.array([[187.5, 62.5], [250, 250]]), rel=0.07)


def test_a_plain_poisson_process_has_nothing_latent():
    with pm.Model(), pytest.raises(ValueError, match="sums over nothing"):
        a = pm.Normal("a")
        pz.PoissonProcess("p", lambda t: a, (0, 1), observed=[0.5])
        pz.sample_latent(as_posterior(a=np.zeros(2)))


def test_replicas_of_one_pattern_are_compact_unless_the_draws_are_no_posterior():
    with pm.Model() as model:
        a = pm.Normal("a", 0, 5)
        pz.PoissonProcess("p", lambda t: a, (0, 1), observed=np.linspace(0, 1, 169))
        near, far = (
            pm.sample_posterior_predictive(
                as_posterior(a=np.log(rates)), compile_kwargs=dict(SLOW), **QUIET
            ).posterior_predictive["p"]
            for rates in ([160, 200], [5, 5000])
        )
    assert near.shape[-2] < 3.5 * 169 and pz.count(far).max() > 4500
    picture = pm.model_to_graphviz(model).source
    assert "PoissonProcess" in picture and "subgraph" not in picture
