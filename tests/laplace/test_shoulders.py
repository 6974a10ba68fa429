"""Mass far from the one peak is drawn or doubted, and a hard start or evidence is dealt with."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pppz_bayes as pz
from pppz_bayes._laplace.nested import nested
from pppz_bayes._laplace.nested.shoulders import has_shoulder
from pppz_bayes._numerics.bridge import LogIntegral

from tests.doubting import doubted

QUIET = {"random_seed": 1, "progressbar": False}


def spike_and_slab(share, width):
    def density(x):
        return (1 - share) * stats.norm.pdf(x) + share * stats.norm.pdf(x, 0, width)

    return lambda x: np.log(density(x) / density(0) + 1e-300)


@pytest.mark.parametrize("width", [10, 1e3, 1e5])
def test_a_slab_is_a_shoulder_unless_it_is_drawn_or_all_but_empty(width):
    slab = spike_and_slab(0.3, width)
    assert has_shoulder(slab)
    assert not has_shoulder(slab, lambda x: 0.3 * stats.norm.sf(abs(x) / width))
    assert not has_shoulder(spike_and_slab(1e-3, width))


def test_a_light_slab_counts_if_it_holds_the_variance():
    assert has_shoulder(spike_and_slab(0.015, 100))
    assert not has_shoulder(spike_and_slab(0.015, 4))


def test_a_needle_is_found_from_the_width_of_its_shoulder():
    assert has_shoulder(spike_and_slab(0.5, 1e-4), lambda x: stats.norm.sf(abs(x)))


def test_no_log_concave_density_has_a_shoulder():
    rng = np.random.default_rng(0)
    for shape, power, wall in rng.uniform([0.01, 1, 0.1], [5, 4, 9], (50, 3)):
        assert not has_shoulder(lambda x, k=shape: k * (x - np.expm1(min(x, 99))))
        assert not has_shoulder(lambda x, p=power, w=wall: -(abs(x) ** p) if x < w else np.nan)


def cauchy_prior():
    pm.Normal("y", pm.Cauchy("b", 0, 0.1), 1, observed=[2.6])


def slab_prior():
    pm.Normal("y", pm.NormalMixture("b", [0.5, 0.5], [0, 0], [0.02, 1]), 1, observed=[0.0])


def slab_of_a_hyperparameter():
    mean = pm.Normal("a") + pm.NormalMixture("b", [0.5, 0.5], [0, 0], [0.005, 1])
    pm.Normal("y", mean, 1, observed=[0.0])


def cauchy_trend():
    a = pm.Normal("a", 1.5, 1)
    b = pm.Cauchy("b", 0, 0.1)
    events = [-0.6, -0.2, 0, 0.1, 0.3, 0.4, 0.55, 0.7, 0.8, 0.85, 0.9, 0.95]
    pz.PoissonProcess("events", lambda t: a + b * t, (-1, 1), observed=events)


@pytest.mark.parametrize(
    "build",
    [
        cauchy_prior,
        slab_of_a_hyperparameter,
        pytest.param(slab_prior, marks=pytest.mark.long),
        pytest.param(cauchy_trend, marks=pytest.mark.long),
    ],
)
def test_a_shoulder_is_reported_with_its_variable(build):
    with pm.Model(), doubted("poor_laplace", match="posterior of b has a heavy shoulder"):
        build()
        pz.sample_laplace(300, **QUIET)


@pytest.mark.long
def test_the_usual_cauchy_priors_of_a_logistic_regression_are_not_doubted():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 10))
    with pm.Model():
        logit = pm.Cauchy("a", 0, 10) + x @ pm.Cauchy("b", 0, 2.5, shape=10)
        pm.Binomial("y", 3, logit_p=logit, observed=rng.binomial(3, stats.logistic.cdf(x[:, 0])))
        assert pz.doubts(pz.sample_laplace(300, **QUIET)) == ()


def test_a_start_that_a_potential_forbids_is_left():
    with pm.Model():
        x = pm.Normal("x", 0, 10)
        pm.Potential("above", pt.switch(x > 5, 0, -np.inf))
        pm.Normal("y", x, 1, observed=12.0)
        posterior = pz.sample_laplace(**QUIET).posterior
    assert float(posterior["x"].mean()) == pytest.approx(12 / 1.01, abs=0.1)
    evidence = stats.norm.logpdf(12, 0, 101**0.5)
    assert posterior.attrs["log_evidence"] == pytest.approx(evidence, abs=0.02)


def test_a_model_with_no_possible_point_is_refused():
    with pm.Model(), pytest.raises(ValueError, match="not finite at the initial point"):
        pm.Potential("never", pt.switch(pm.Normal("x") > 1e9, 0, -np.inf))
        pz.sample_laplace(**QUIET)


def test_an_evidence_that_the_bridge_cannot_measure_is_nan_with_the_reason(monkeypatch):
    monkeypatch.setattr(nested, "integral_error", lambda *_: LogIntegral(-np.inf, np.inf))
    with pm.Model():
        pm.Normal("x")
        attrs = pz.sample_laplace(10, **QUIET).posterior.attrs
    assert np.isnan(attrs["log_evidence"])
    assert "too far from Laplace's normal" in attrs["log_evidence_caveat"]
