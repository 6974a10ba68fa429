"""Which models have one maximum by their structure, and what the search makes of that."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import pppz_bayes as pz
from pppz_bayes._modes.target.concavity import has_one_maximum

from reference.textbook import birthwt, housing
from tests.doubting import doubted

QUIET = {"progressbar": False, "random_seed": 0}
MLE = {"objective": "likelihood", **QUIET}
X = np.linspace(-1, 1, 6)
Y = np.array([0, 1, 0, 1, 1, 1])


def normal(mean, scale):
    return pm.Normal("y", mean, scale, observed=X**2)


def two_responses(eta, s):
    normal(eta, s)
    pm.Normal("other", eta, 1, observed=X)


# A likelihood from a linear predictor and a scale. Is it concave, and is the posterior?
CASES = {
    "logit": (lambda eta, s: pm.Binomial("y", 3, logit_p=eta, observed=Y), True, True),
    "exposure": (lambda eta, s: pm.Poisson("y", (2 + X) * pt.exp(eta), observed=Y), True, True),
    "rate": (lambda eta, s: pm.Poisson("y", s, observed=Y), True, True),
    "chance": (lambda eta, s: pm.Bernoulli("y", pm.Uniform("p"), observed=Y), True, True),
    "softmax": (lambda eta, s: pm.Categorical("y", logit_p=eta, observed=Y), True, True),
    "known scale": (lambda eta, s: normal(pm.Deterministic("mu", eta[Y]), 2), True, True),
    "free scale": (lambda eta, s: normal(eta, s), True, False),
    "log scale": (lambda eta, s: normal(eta, pt.exp(pm.Normal("c"))), True, False),
    "heavy prior": (lambda eta, s: normal(eta + pm.Cauchy("c", 0, 1), 1), True, False),
    "two scales": (two_responses, False, False),
    "scale in the mean": (lambda eta, s: normal(eta + s, s), False, False),
    "varying scale": (lambda eta, s: normal(0, pt.exp(eta)), False, False),
    "product": (lambda eta, s: normal(s * eta, 1), False, False),
    "square": (lambda eta, s: pm.Bernoulli("y", logit_p=eta**2, observed=Y), False, False),
    "sum of rates": (lambda eta, s: pm.Poisson("y", s + pt.exp(eta), observed=Y), False, False),
    "lapse": (lambda eta, s: pm.Bernoulli("y", 1 - pt.sigmoid(eta) / 2, observed=Y), False, False),
    "heavy tails": (lambda eta, s: pm.Cauchy("y", eta, 1, observed=X), False, False),
    "angle": (lambda eta, s: normal(pm.VonMises("c", 0, 1), 1), False, False),
    "moving bound": (lambda eta, s: normal(pm.Uniform("c", 0, s**2), 1), False, False),
    "potential": (lambda eta, s: pm.Potential("p", pt.sin(normal(eta, 1) * s)), False, False),
}


@pytest.mark.parametrize("name", CASES)
def test_only_what_is_surely_concave_is_taken_to_be(name):
    build, *expected = CASES[name]
    with pm.Model() as model:
        b = pm.Normal("b", shape=2)
        build(b[0] + b[1] * X, pm.HalfNormal("s"))
    assert [has_one_maximum(model, each) for each in ("likelihood", "posterior")] == expected


@pytest.mark.parametrize("build, logp", [(birthwt, -105.8889), (housing, -1739.5746)])
def test_one_climb_gives_the_likelihood_of_glm_and_polr_beyond_doubt(build, logp):
    modes = pz.find_modes(build()[0], **MLE)
    assert modes.logp == pytest.approx([logp], abs=1e-4)
    assert modes.n_evals < 300 and not modes.cut_short
    assert pz.Modes.from_xarray(modes.to_xarray()).prob_complete == 1


def test_a_separated_coefficient_is_infinite_and_the_others_are_not():
    group = np.repeat([0, 1], [10, 6])
    with pm.Model():
        logit = pm.Normal("level", 0, 5) + pm.Normal("effect", 0, 5) * group
        pm.Bernoulli("y", logit_p=logit, observed=np.repeat([1, 0], [3, 13]))
        with doubted("ridge"):
            modes = pz.find_modes(**MLE)
        profile = pz.profile_likelihood("effect", modes=modes, **QUIET)
    (ridge,) = modes.improper
    assert ridge.point["effect"] == profile.estimate == -np.inf and modes.prob_complete < 1
    assert ridge.point["level"] == pytest.approx(np.log(3 / 7), abs=1e-4)


def test_coefficients_on_a_raw_scale_are_not_called_latent():
    year = np.arange(1800, 2000.0, 10)
    y = np.exp(year / 400) + np.random.default_rng(0).normal(size=20)
    with pm.Model(), doubted(maybe=["cut_short"]):
        mean = pm.Normal("a") + np.c_[year, year**2, year**3] @ pm.Normal("b", 0, 10, shape=3)
        pm.Normal("y", mean, pm.HalfNormal("s", 10), observed=y)
        pz.find_modes(max_evals=1, **MLE)
