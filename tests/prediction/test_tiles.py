"""The likelihood of each tile, against closed forms."""

import tracemalloc

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import integrate, special, stats

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.process.cases import QUIET


def exact_leave_one_tile_out(f, points):
    """For the model below on 40 tiles, by sums over a grid in K and N."""
    K, N = np.linspace(0.02, 12, 300)[:, None, None], np.linspace(2, 120, 240)[:, None]
    edges = np.linspace(-9, 9, 41)
    counts = np.histogram(points, edges)[0]
    heights = np.histogram(points, edges, weights=abs(f(points)))[0]
    fine = abs(f(-9 + 18 * (np.arange(8000) + 0.5) / 8000)).reshape(40, -1)
    kept = 18 / 40 * np.exp(-K * fine).mean(axis=-1)[:, None]
    tiles = counts * np.log(N) - K * heights - N * kept - special.gammaln(counts + 1)
    prior = stats.gamma.logpdf(K, 5, scale=1 / 2) + stats.lognorm.logpdf(N, 1, scale=np.exp(3))
    joint = prior + tiles.sum(axis=-1, keepdims=True)
    return (special.logsumexp(joint) - special.logsumexp(joint - tiles, axis=(0, 1))).sum()


@pytest.mark.long
@pytest.mark.compat
def test_tiles_let_loo_prefer_the_true_function():
    points, fits = pz.thin(np.cos, (-9, 9), K=3, Q=1, N=40, random_seed=0), {}
    for name, f in {"true": np.cos, "shifted": lambda x: np.cos(x - 0.5)}.items():
        with pm.Model():
            pz.CoxZeroProcess(
                "x", f, (-9, 9), alpha=5, beta=2, Q=1, N=pm.LogNormal("N", 3, 1), observed=points
            )
            fits[name] = pz.tile_log_likelihood(
                pm.sample(150, tune=150, chains=2, cores=1, **QUIET), progressbar=False
            )
        loo = az.loo(fits[name])
        elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
        assert elpd == pytest.approx(exact_leave_one_tile_out(f, points), abs=0.75)
    assert az.compare(fits).index[0] == "true"


@pytest.mark.parametrize("random", [False, True])
def test_a_cox_tile_is_conditional_on_the_others(random):
    """With f = x, a tile's likelihood given K has a closed form."""
    observed, edges = [np.array([0.1, 0.2, 0.7, 1.9]), np.array([0.3, 1.2])], np.arange(5) / 2

    def log_marginal(points, tiles):
        counts = np.histogram(points, edges)[0][tiles]
        total = np.histogram(points, edges, weights=points)[0][tiles].sum()

        def joint(K):
            volume = -np.diff(np.exp(-K * edges))[tiles].sum() / K
            return stats.gamma.pdf(K, 5, scale=0.5) * np.exp(-K * total - 9 * volume)

        constant = counts.sum() * np.log(9) - special.gammaln(counts + 1).sum()
        return constant + np.log(integrate.quad(joint, 0, np.inf)[0])

    with pm.Model(), pytensor.config.change_flags(mode="FAST_COMPILE"):
        slope = pm.Normal("slope", 1, 1e-9)
        f = (lambda x: slope * x) if random else (lambda x: x)
        pz.CoxZeroProcess("x", f, (0, 2), alpha=5, beta=2, Q=1, N=9, observed=observed)
        prior = pm.sample_prior_predictive(1, var_names=["slope"], random_seed=0).prior
        tiles = pz.tile_log_likelihood(prior, tiles=4, progressbar=False).log_likelihood["x"]
    expected = [
        log_marginal(points, np.arange(4)) - log_marginal(points, np.arange(4) != tile)
        for points in observed
        for tile in range(4)
    ]
    assert tiles.values.ravel() == pytest.approx(expected, abs=1e-4)


def test_poisson_tiles_sum_to_the_likelihood():
    with pm.Model():
        slope = pm.Normal("b")
        pz.PoissonProcess("x", lambda x: slope * x, (0, 2), observed=[0.4, 1.3])
        prior = pm.sample_prior_predictive(20, var_names=["b"], random_seed=0).prior
        tiles = pz.tile_log_likelihood(prior, tiles=8).log_likelihood["x"]
    b = prior["b"].values
    assert tiles.sum("tile").values == pytest.approx(1.7 * b - np.expm1(2 * b) / b)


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


def test_a_result_that_would_not_fit_in_memory_is_refused():
    with pm.Model(), pytest.raises(ValueError, match="limit of 250,000,000"):
        a = pm.Flat("a")
        pz.PoissonProcess("p", lambda t: a, (0, 1), observed=[0.1, 0.5])
        pz.tile_log_likelihood(as_posterior(a=np.zeros(62_000)), tiles=4096)


def test_the_tiles_of_a_clump_take_memory_in_proportion_to_its_points():
    x = np.random.default_rng(0).normal(0.3, 1e-6, 20_000)
    with pm.Model():
        a = pm.Flat("a")
        pz.PoissonProcess("p", lambda t: a, (0, 1), observed=x)
        tracemalloc.start()
        tiled = pz.tile_log_likelihood(as_posterior(a=np.full(2, 9.0)), tiles=4096)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    exact = 9.0 * len(x) - np.exp(9.0) - special.gammaln(len(x) + 1)
    assert float(tiled.log_likelihood["p"][0, 0].sum()) == pytest.approx(exact)
    assert peak < 4096 * x.nbytes / 4
