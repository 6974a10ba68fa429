"""The step sees every term that a pattern can change, against exact posteriors."""

import numpy as np
import pymc as pm
import pytest
from pymc.distributions.transforms import Interval
from scipy import special, stats

import pppz_bayes as pz
from pppz_bayes._process.step.dependence import dependants

N = np.arange(60)
INTERPRETED = {"mode": "FAST_COMPILE"}


def bounded(top):
    return pm.Uniform("u", 0, top)


def through_a_deterministic(top):
    return pm.Deterministic("twice", 2 * bounded(pm.Deterministic("top", top))) / 2


def through_two_bounds(top):
    return pm.Uniform("v", 0, 2 * bounded(top))


def through_a_given_transform(top):
    return pm.Uniform("u", 0, top, default_transform=Interval(bounds_fn=lambda *a: (0, a[-1])))


def as_data(u):
    pm.Normal("y", u, 0.5, observed=3.0)


def as_potential(u):
    pm.Potential("y", -2 * (u - 3.0) ** 2)


@pytest.mark.parametrize(
    ("variable", "term"),
    [
        (bounded, as_data),
        (through_a_deterministic, as_potential),
        pytest.param(through_two_bounds, as_potential, marks=pytest.mark.long),
        pytest.param(through_a_given_transform, as_data, marks=pytest.mark.long),
    ],
)
def test_a_term_behind_a_bound_that_the_count_sets(variable, term):
    """With the unbounded values held at 0, the variable is half of its bound."""
    with pm.Model() as model:
        x = pz.PoissonProcess("x", lambda t: np.log(3.0), (0, 1))
        term(variable(pz.count(x) + 1))
        step = pz.BirthDeath(rng=0, compile_kwargs=INTERPRETED)
    point, counts = model.initial_point(), []
    for _ in range(150):
        point, (statistics,) = step.step(point)
        counts.append(statistics["n_points"])
    weights = stats.poisson.pmf(N, 3) * stats.norm.pdf(3, (N + 1) / 2, 0.5)
    assert np.mean(counts) == pytest.approx(weights @ N / weights.sum(), abs=0.35)


@pytest.mark.long
@pytest.mark.compat
def test_the_joint_posterior_of_a_count_and_a_variable_that_it_bounds():
    with pm.Model():
        x = pz.PoissonProcess("x", lambda t: np.log(3.0), (0, 1))
        pm.Normal("y", bounded(pz.count(x) + 1), 1.0, observed=6.0)
        idata = pm.sample(
            2500, tune=200, chains=1, compute_convergence_checks=False, progressbar=False,
            random_seed=0,
        )  # fmt: skip
    weights = stats.poisson.pmf(N, 3) / (N + 1) * stats.norm.cdf(N + 1, 6, 1)
    mean = float(pz.count(idata.posterior["x"]).mean())
    assert mean == pytest.approx(weights @ N / weights.sum(), abs=0.25)


@pytest.mark.long
def test_a_cluster_whose_mean_is_bounded_by_the_number_of_parents():
    """Each parent has half as many children as there are parents, and one child is seen."""
    with pm.Model() as model:
        parents = pz.PoissonProcess("parents", lambda t: np.log(3.0), (0, 1))
        mean = bounded(pz.count(parents))
        pz.ClusterProcess("p", parents, (-1e3, 1e3), children=mean, scale=50, observed=[0.5])
        step = pz.BirthDeath([parents], rng=0, compile_kwargs=INTERPRETED)
    point, counts = model.initial_point(), []
    for _ in range(150):
        point, (statistics,) = step.step(point)
        counts.append(statistics["n_points"])
    weights = special.softmax(stats.poisson.logpmf(N, 3) + special.xlogy(2, N) - N**2 / 2)
    assert np.mean(counts) == pytest.approx(weights @ N, abs=0.2)


def test_terms_that_the_pattern_cannot_change_are_left_out():
    with pm.Model() as model:
        parents = pz.PoissonProcess("parents", lambda t: pm.math.log(3.0), (0, 1))
        mean = pm.Uniform("mean", 0, 5)
        cluster = pz.ClusterProcess("p", parents, (0, 1), children=mean, scale=0.1, observed=[0.5])
        level = pm.Normal("level", pz.count(parents))
        pm.Normal("y", level, observed=1.0)
    assert dependants(model, parents) == ([cluster], [level])
