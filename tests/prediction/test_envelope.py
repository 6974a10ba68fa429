"""Envelopes, against closed forms and by simulation."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.doubting import doubted
from tests.process.cases import HOLED, QUIET, UNIT


@pytest.mark.parametrize("window", [UNIT, HOLED])
def test_the_mean_k_of_poisson_and_thomas_processes(window):
    with pm.Model():
        pz.PoissonProcess("poisson", lambda s: 5.0, window, observed=[[0.1, 0.1], [0.2, 0.2]])
        parents = pz.PoissonProcess("parents", lambda s: np.log(100), [(-0.1, 1.1)] * 2)
        pz.ClusterProcess(
            "thomas", parents, window, children=3, scale=0.02, observed=[[0.1, 0.1], [0.2, 0.2]]
        )
        prior = pm.sample_prior_predictive(300, var_names=["parents"], random_seed=0)
        poisson, thomas = (
            pz.pattern_envelope(prior, name, statistic="K", group="prior", **QUIET)
            for name in ("poisson", "thomas")
        )
        pcf = pz.pattern_envelope(prior, "poisson", statistic="pcf", group="prior", **QUIET)
    r = poisson["r"].values[8:]
    assert poisson["mean"].values[8:] == pytest.approx(np.pi * r**2, rel=0.03)
    assert thomas["mean"].values[8:] == pytest.approx(
        np.pi * r**2 - np.expm1(-(r**2) / 0.0016) / 100, rel=0.05
    )
    assert pcf["mean"].values[4:] == pytest.approx(1, abs=0.05)


def p_value(points, statistic, seed):
    level = np.log(np.random.default_rng(seed).gamma(len(points), size=100))
    with pm.Model():
        b = pm.Flat("b")
        pz.PoissonProcess("p", lambda s: b, UNIT if points.ndim > 1 else (0, 1), observed=points)
        return float(
            pz.pattern_envelope(as_posterior(b=level), statistic=statistic, random_seed=seed)[
                "p_value"
            ]
        )


@pytest.mark.parametrize("statistic", ["L", "pcf", "rescaled"])
def test_the_envelope_rejects_clustered_points(statistic):
    rng = np.random.default_rng(0)
    points = rng.uniform(0.1, 0.9, (12, 2)).repeat(6, axis=0) + rng.normal(0, 0.005, (72, 2))
    assert p_value(points[:, 0] if statistic == "rescaled" else points, statistic, 0) < 0.03


@pytest.mark.long
@pytest.mark.parametrize("statistic", ["L", "rescaled"])
def test_the_envelope_rejects_a_true_model_at_no_more_than_its_rate(statistic):
    rng, shape = np.random.default_rng(0), () if statistic == "rescaled" else (2,)
    p = np.array([p_value(rng.random((rng.poisson(60), *shape)), statistic, i) for i in range(120)])
    assert stats.binomtest(int((p <= 0.1).sum()), len(p), 0.1, "greater").pvalue > 0.05


def test_a_rejection_that_ties_may_explain_says_so():
    times = np.random.default_rng(0).uniform(0, 50, 150)
    draws = as_posterior(rate=np.full(100, np.log(3)))

    def p_value(observed):
        with pm.Model():
            rate = pm.Flat("rate")
            pz.PoissonProcess("t", lambda t: rate, (0, 50), observed=observed)
            return pz.pattern_envelope(draws, statistic="rescaled", **QUIET)["p_value"]

    with doubted("tied_points", match="repeat another exactly"):
        assert p_value(np.floor(times)) < 0.05
    assert p_value(times) > 0.05
