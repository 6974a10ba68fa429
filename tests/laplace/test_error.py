"""The error of Laplace's integral, beside quadrature."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

from pppz_bayes._laplace.error import laplace_error
from pppz_bayes._laplace.joint import Joint
from pppz_bayes._laplace.marginal import Laplace, Marginal
from pppz_bayes._modes.target.density import Density, flat_view


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def binary_pairs(groups):
    successes = np.arange(groups) % 3
    with pm.Model() as model:
        effects = pm.HalfNormal("tau", 10) * pm.Normal("effects", shape=groups)
        pm.Binomial("y", 2, logit_p=effects, observed=successes)
    return model, successes


def exact_log_likelihood(successes, tau):
    x = np.linspace(-8, 8, 4001)
    chances = stats.binom.pmf(np.arange(3)[:, None], 2, special.expit(tau * x))
    return np.log(np.average(chances, axis=1, weights=stats.norm.pdf(x)))[successes].sum()


@pytest.mark.parametrize("groups, tau", [(30, 3.0), (300, 2.0), (3000, 2.0)])
def test_the_error_is_measured_with_either_kind_of_factor(groups, tau):
    model, successes = binary_pairs(groups)
    marginal = Marginal(model, "effects", "likelihood")
    z = np.log([tau])
    exact = exact_log_likelihood(successes, tau) - marginal(z[:, None])[0][0]
    assert exact > 1
    assert laplace_error(marginal, z, np.random.default_rng(0)) == pytest.approx(exact, rel=0.15)
    if groups < 1000:
        marginal.laplace = Laplace(marginal.laplace.joint, for_draws=True)
        found = laplace_error(marginal, z, np.random.default_rng(0))
        assert found == pytest.approx(exact, rel=0.15)


def test_a_normal_density_has_no_error_and_nor_has_an_undefined_one():
    with pm.Model() as model:
        means = pm.Normal("means", 1500, pm.HalfNormal("tau"), shape=3)
        pm.Normal("y", means, observed=[1501.0, 1502, 1504])
    marginal = Marginal(model, "means", "likelihood")
    rng = np.random.default_rng(0)
    for log_tau in (0.0, -30.0, -36.0, np.nan):
        assert laplace_error(marginal, np.array([log_tau]), rng) == 0


@pytest.mark.parametrize("jacobian", [False, True])
def test_both_compiled_densities_are_pymcs(jacobian):
    """One is compiled for many points, and the other staged for Laplace's method."""
    with pm.Model() as model:
        top = pm.Gamma("top", 3, 1)
        effects = pm.Normal("effects", 0, pm.Uniform("tau", 0, top), shape=2)
        shares = pm.Dirichlet("shares", np.ones(3))
        pm.Potential("penalty", -((effects * top) ** 2))
        pm.Normal("y", effects.sum() + shares, observed=[0.3, 1, 2])
    layout = flat_view(model)
    z = np.random.default_rng(0).normal(size=layout.d)
    exact = model.compile_logp(jacobian=jacobian, mode="FAST_COMPILE")(layout.unflatten(z))
    assert Density(layout, "posterior")(z[:, None], jacobian)[0][0] == pytest.approx(exact)
    latent = layout.owner == "effects"
    staged = Joint(model, [effects]).value(z[latent], z[~latent], np.array(float(jacobian)))
    assert staged[0] == pytest.approx(exact)
