"""Unobserved patterns, against exact posteriors."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
from scipy import special, stats

import pppz_bayes as pz

from reference.clusters import KERNELS, joint_test
from tests.process.cases import QUIET

CORNERS = [[0.2, 0.2], [0.2, 0.8], [0.8, 0.2], [0.8, 0.8]]


@pytest.mark.parametrize(
    "kind", ["even", "sloping", pytest.param("cox", marks=pytest.mark.long), "detected"]
)
def test_the_number_of_parents_has_its_exact_posterior(kind):
    """With two children, the posterior is a sum over whether they are siblings."""
    x, c, seen = (
        np.array([0.3, 0.45]),
        (np.arange(3000) + 0.5) / 1000 - 1,
        0.5 if kind == "detected" else 1,
    )
    with pm.Model():
        if kind == "cox":  # K is all but fixed at 1.
            parents = pz.CoxZeroProcess(
                "c", lambda t: t + 1, (-1, 2), alpha=1e5, beta=1e5, Q=1, N=np.exp(1.5)
            )
        else:
            level = pm.Data("level", 0.5)
            parents = pz.PoissonProcess(
                "c", (lambda t: level - t) if kind == "sloping" else (lambda t: level), (-1, 2)
            )
        pz.ClusterProcess("p", parents, (0, 1), children=1.5, scale=0.1, observed=x)
        if kind == "detected":
            pm.Potential("none_detected", pz.count(parents) * np.log(seen))
        draws = 1500 if kind == "even" else 600
        idata = pm.sample(draws, tune=20, chains=1, compute_convergence_checks=False, **QUIET)
    prior = seen * np.exp(0.5 - c * (kind in ("sloping", "cox"))) / 1000
    barren = prior * np.exp(-1.5 * np.diff(stats.norm.cdf([[0], [1]], c, 0.1), axis=0)[0])
    a, b = 1.5 * stats.norm.pdf(x[:, None], c, 0.1)
    apart = (barren @ a) * (barren @ b)
    exact = barren.sum() + 1 + apart / (apart + barren @ (a * b))
    assert float(pz.count(idata.posterior["c"]).mean()) == pytest.approx(
        exact, abs=4.5 * (barren.sum() / draws) ** 0.5
    )


@pytest.mark.long
@pytest.mark.compat
def test_births_and_deaths_mix_with_nuts():
    """Half are seen, so the rate is Gamma(4 + 12, 0.5 + 1), and the unseen have its mean."""
    with pm.Model():
        rate = pm.Gamma("rate", 4, 0.5)
        x = pz.PoissonProcess("x", lambda x: pm.math.log(rate) + 0 * x, (0, 2))
        pm.Binomial("seen", n=pz.count(x), p=0.5, observed=12)
        idata = pm.sample(1500, tune=300, chains=2, cores=2, **QUIET)
    assert idata.posterior["rate"].mean() == pytest.approx(16 / 1.5, rel=0.05)
    assert pz.count(idata.posterior["x"]).mean() == pytest.approx(12 + 16 / 1.5, rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize("name", KERNELS)
def test_steps_on_fresh_children_leave_the_prior_of_a_cluster_process_as_it_is(name):
    assert abs(joint_test(name, 1000, seed=0, trend=name == "cauchy")).max() < 3.7


def matern_clusters(capacity=60):
    """Four tight families on an island, which the parents' window surrounds."""
    x = np.random.default_rng(0).uniform(-0.02, 0.02, (60, 2)) + np.repeat(CORNERS, 15, axis=0)
    with pm.Model() as model:
        around = shapely.box(0, 0, 1, 1).buffer(0.2, 2)
        scale = pm.LogNormal("scale", -2, 1)
        parents = pz.PoissonProcess("parents", lambda s: 2.5, around, capacity=capacity)
        window = shapely.box(0, 0, 1, 1)
        pz.ClusterProcess(
            "p", parents, window, children=15, scale=scale, kernel="matern", observed=x
        )
        return model, pz.BirthDeath(rng=0, compile_kwargs={"mode": "FAST_COMPILE"})


def test_the_scale_of_matern_clusters_falls_to_the_data_and_tuning_can_be_resumed():
    model, step = matern_clusters()
    point = model.initial_point()
    for _ in range(5):
        point, (statistics,) = step.step(point)
    assert 0.02 < np.exp(point["scale_log__"]) < 0.035
    assert statistics["accept"] > 0.05
    state = step.sampling_state
    first = step.step(point)[0]
    step.reset_tuning()
    step.stop_tuning()
    step.sampling_state = state
    np.testing.assert_equal(step.step(point)[0], first)


def test_parents_that_outgrow_their_capacity_are_an_error():
    model, step = matern_clusters(capacity=5)
    point = model.initial_point()
    with pytest.raises(ValueError, match="capacity="):
        for _ in range(5):
            point, _ = step.step(point)


def test_parents_without_children_are_thinned_by_the_chance_of_having_none():
    with pm.Model() as model:
        parents = pz.PoissonProcess("parents", lambda t: np.log(8), (0, 1))
        pz.ClusterProcess("p", parents, (-9, 9), children=1, scale=0.1, observed=[])
        step = pz.BirthDeath(rng=0, compile_kwargs={"mode": "FAST_COMPILE"})
    point = model.initial_point()
    counts = []
    for _ in range(120):
        point, (statistics,) = step.step(point)
        counts.append(statistics["n_points"])
    assert np.mean(counts) == pytest.approx(8 / np.e, abs=0.6)


def test_a_proposal_over_the_capacity_may_be_rejected():
    with pm.Model():
        x = pz.PoissonProcess("x", lambda t: 3.0, (0, 1), capacity=4)
        pm.Potential("few", pt.switch(pz.count(x) > 4, -np.inf, 0))
        step = pz.BirthDeath()
        idata = pm.sample(
            400, tune=20, step=step, chains=1, compute_convergence_checks=False, **QUIET
        )
    odds = np.exp(3 * np.arange(5) - special.gammaln(np.arange(1, 6)))
    assert float((pz.count(idata.posterior["x"]) == 4).mean()) == pytest.approx(
        odds[4] / odds.sum(), abs=0.06
    )


def test_a_step_resumes_from_its_sampling_state():
    with pm.Model() as model:
        pz.PoissonProcess("x", lambda t: 2.0, (0, 1))
        step = pz.BirthDeath(rng=1)
    state, point = step.sampling_state, model.initial_point()
    first = step.step(point)[0]["x"]
    step.sampling_state = state
    np.testing.assert_array_equal(step.step(point)[0]["x"], first)
