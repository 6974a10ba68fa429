"""The check of the integral speaks when the rule is wrong, and only then."""

import re

import numpy as np
import pymc as pm
import pytest

import pppz_bayes as pz

from reference.draws import as_posterior
from reference.patterns import FITS, error_in_sds, model_of
from tests.doubting import doubted
from tests.process.cases import posterior_of


def test_a_coarse_rule_is_reported():
    with pm.Model():
        centre = pm.Normal("centre", 0, 0.2)
        pz.ZeroProcess("x", lambda x: x - centre, (-50, 50), K=200, Q=1, N=2000, observed=[0.0])
        prior = pm.sample_prior_predictive(10, var_names=["centre"], random_seed=0)
        with doubted("coarse_rule", match="too coarse"):
            pz.check_integral(prior, group="prior")


@pytest.mark.parametrize("name", ["tides", "outbreak", "failures"])
def test_the_check_advises_nodes_that_are_enough(name):
    fit = FITS[name](np.random.default_rng(1))
    with doubted("coarse_rule", match="too coarse.*Leave out nodes="):
        model = model_of(fit, nodes=24)
    with doubted("coarse_rule", match="standard deviations") as caught:
        pz.check_integral(posterior_of(fit), model=model)
    nodes = int(re.search(r"nodes=(\d+)", caught[0].message)[1])
    assert error_in_sds(fit, nodes=nodes) < 0.25


def test_reports_on_a_fit_run_the_check():
    fit = FITS["tides"](np.random.default_rng(1))
    idata = posterior_of(fit)
    with doubted("coarse_rule"):
        model = model_of(fit, nodes=24)
    for report in (pz.intensity_envelope, pz.tile_log_likelihood, pz.plot_intensity):
        with doubted("coarse_rule", match="too coarse"):
            report(idata, model=model)


def test_every_process_of_a_model_is_checked():
    fit = FITS["tides"](np.random.default_rng(1))
    with model_of(fit) as model, doubted("coarse_rule"):
        pz.PoissonProcess(
            "q",
            lambda t: fit.log_intensity(model["b"], t),
            fit.window,
            observed=fit.observed,
            nodes=24,
        )
    with doubted("coarse_rule", match="'q' is too coarse"):
        pz.check_integral(posterior_of(fit), model=model)


def test_a_fit_that_has_run_off_between_the_nodes_is_reported():
    with pm.Model():
        top = pm.Flat("top")

        def log_intensity(t):
            return top * pm.math.exp(-(((t - 0.3 - top / 1e9) / 1e-3) ** 2))

        pz.PoissonProcess("p", log_intensity, (0, 1), observed=[0.9], nodes=8)
        with doubted("coarse_rule", match="too coarse"):
            pz.check_integral(as_posterior(top=np.linspace(900, 1000, 8)))
