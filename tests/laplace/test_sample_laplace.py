"""`sample_laplace`, beside closed forms and importance sampling from the prior."""

from copy import copy

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
from scipy import special, stats

import pppz_bayes as pz
from pppz_bayes._laplace.hessian.dense import DenseStructure
from pppz_bayes._laplace.joint import Joint
from pppz_bayes._laplace.marginal import Laplace
from pppz_bayes._laplace.nested.roles import choose_latent

from reference.fields import counts_by_district
from tests.doubting import doubted

QUIET = {"random_seed": 1, "progressbar": False}
LINE = (0, 10)
EVENTS = [0.5, 1.1, 1.3, 1.8, 2.0, 2.2, 2.6, 3.1, 3.3, 4.4, 6.0, 8.7]

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def assert_alike(draws, mean, sd):
    draws = np.asarray(draws)[0]
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 0.15
    assert np.abs(draws.std(axis=0) / sd - 1).max() < 0.1


@pytest.fixture(scope="module")
def cox():
    with pm.Model(coords={"site": ["west", "east"]}) as model:
        lengthscale = pm.LogNormal.dist(1, 0.3)
        a, f = pm.Normal("a"), pz.GaussianField("f", LINE, lengthscale=lengthscale, m=12)
        pm.Deterministic("at_sites", a + f(pm.Data("sites", [2.0, 8.0], dims="site")), dims="site")
        pz.PoissonProcess("p", lambda t: a + f(t), LINE, observed=EVENTS)
        return model, f, pz.sample_laplace(2000, **QUIET)


def test_a_cox_process_beside_weighted_draws_of_its_prior(cox):
    _, f, idata = cox
    rng, n, side = np.random.default_rng(0), 200_000, f._basis.sides[0]
    a, sigma, length = rng.normal(size=n), abs(rng.normal(size=n)), rng.lognormal(1, 0.3, n)
    omega = np.pi * np.arange(1, 13)[:, None] / side
    spectrum = 16 / 3 * 5**2.5 * length / (5 + (length * omega) ** 2) ** 3
    coefficients = sigma * np.sqrt(2 / side * spectrum) * rng.normal(size=(12, n))

    def log_rate(t):
        return a + np.sin(omega * (np.array(t) + side / 2 - 5)).T @ coefficients

    nodes, weights = special.roots_legendre(20)
    abundance = 5 * weights @ np.exp(log_rate(5 + 5 * nodes))
    log_likelihood = log_rate(EVENTS).sum(axis=0) - abundance - special.gammaln(13)
    share = special.softmax(log_likelihood)
    exact = {"a": a, "f_sigma": sigma, "f_lengthscale": length, "at_sites": log_rate([2, 8])}
    for name, values in exact.items():
        mean = values @ share
        assert_alike(idata.posterior[name], mean, np.sqrt(values**2 @ share - mean**2))
    evidence = special.logsumexp(log_likelihood) - np.log(n)
    assert idata.posterior.attrs["log_evidence"] == pytest.approx(evidence, abs=0.1)


def test_the_draws_are_laid_out_as_those_of_pm_sample(cox):
    model, _, idata = cox
    assert set(idata.posterior.data_vars) == {
        "a", "f_sigma", "f_lengthscale", "f_coefficients", "at_sites"
    }  # fmt: skip
    assert idata.posterior["at_sites"].dims == ("chain", "draw", "site")
    assert list(idata.posterior["site"].values) == ["west", "east"]
    assert "p" in idata.observed_data and "sites" in idata.constant_data
    assert float(az.ess(idata, var_names=["f_sigma"])["f_sigma"]) > 1500
    few = idata.sel(draw=slice(0, 199))
    replicas = pm.sample_posterior_predictive(few, model=model.copy(), **QUIET)
    sizes = pz.count(replicas.posterior_predictive["p"])
    assert float(sizes.mean()) == pytest.approx(12, abs=1.5)


@pytest.mark.parametrize("n", [1, 400])
def test_a_poisson_rate_has_its_gamma_posterior_and_evidence(n):
    with pm.Model():
        rate = pm.Gamma("rate", 2, 0.5)
        pz.PoissonProcess("p", lambda t: pt.log(rate), LINE, observed=np.linspace(1, 9, n))
        idata = pz.sample_laplace(2000, **QUIET)
    assert_alike(idata.posterior["rate"], (2 + n) / 10.5, np.sqrt(2 + n) / 10.5)
    evidence = stats.nbinom(2, 0.5 / 10.5).logpmf(n) - n * np.log(10)
    assert idata.posterior.attrs["log_evidence"] == pytest.approx(evidence, abs=0.05)


def test_each_group_has_the_gamma_posterior_of_its_own_rate():
    with pm.Model():
        rate = pm.Gamma("rate", 2, 1, shape=2)
        patterns = [np.array(EVENTS), np.array([4.0, 5.0, 6.0])]
        pz.PoissonProcess("p", lambda t: pt.log(rate), LINE, observed=patterns)
        idata = pz.sample_laplace(2000, **QUIET)
    assert_alike(idata.posterior["rate"], np.array([14, 5]) / 11, np.sqrt([14, 5]) / 11)


@pytest.mark.parametrize("pull", [0.0, 3.0, 12.0])
def test_a_prior_with_a_corner_keeps_its_tails(pull):
    with pm.Model():
        b = pm.Laplace("b", 0, 0.1)
        pm.Normal("y", pm.Normal("a", 0, 0.1) + b, 0.24**0.5, observed=pull / 4)
        idata = pz.sample_laplace(4000, **QUIET)
    x = np.linspace(-3, 5, 8001)
    density = stats.laplace(0, 0.1).pdf(x) * stats.norm(x, 0.5).pdf(pull / 4)
    mean, square = np.average([x, x**2], axis=1, weights=density)
    assert float(idata.posterior["b"].mean()) == pytest.approx(mean, abs=0.01)
    assert float(idata.posterior["b"].std()) == pytest.approx((square - mean**2) ** 0.5, rel=0.04)
    evidence = np.log(density.sum() / 1000)
    assert idata.posterior.attrs["log_evidence"] == pytest.approx(evidence, abs=0.03)


@pytest.mark.parametrize(
    "effects",
    [
        lambda s: pm.Normal("u", 0, s, shape=4),
        lambda s: pm.ZeroSumNormal("u", s, shape=4),
        lambda s: s * pm.ZeroSumNormal("u", 1, shape=4),
        lambda s: pm.MvNormal("u", cov=np.eye(4) + s * np.ones((4, 4))),
        lambda s: pm.GaussianRandomWalk("u", 0, s, init_dist=pm.Normal.dist(), shape=4),
    ],
)
def test_group_effects_are_latent_and_their_scale_is_not(effects):
    with pm.Model() as model:
        rate = np.array([1, 3, 5, 2.0]) * pt.exp(pm.Normal("a") + effects(pm.HalfNormal("s")))
        pm.Poisson("y", rate, observed=[0, 9, 4, 1])
    assert [rv.name for rv in choose_latent(model)] == ["a", "u"]


def test_a_seed_repeats_and_an_improper_prior_has_no_evidence():
    with pm.Model():
        a = pm.Flat("a")
        pz.PoissonProcess("p", lambda t: a, LINE, observed=EVENTS)
        first, second = (pz.sample_laplace(1, **QUIET).posterior for _ in range(2))
    assert first["a"].shape == (1, 1) and first["a"].equals(second["a"])
    assert np.isnan(first.attrs["log_evidence"])


def test_a_sign_that_the_data_do_not_settle_is_reported():
    with pm.Model():
        a, b = pm.Normal("a"), pm.Normal("b", 0.1, 1)
        events = 10 * np.linspace(0.01, 0.99, 100) ** 0.2
        pz.PoissonProcess("p", lambda t: a + b**2 * (t - 8), LINE, observed=events)
        with doubted("second_mode", match="sample_multimodal", maybe=["poor_laplace"]):
            pz.sample_laplace(100, **QUIET)


def binary_pairs(counts):
    """A model of pairs with 0, 1 and 2 successes; the exact mean and sd of its scale."""
    with pm.Model() as model:
        effects = pm.HalfNormal("tau", 10) * pm.Normal("effects", shape=sum(counts))
        pm.Binomial("y", 2, logit_p=effects, observed=np.repeat([0, 1, 2], counts))
    tau, x = np.linspace(0.01, 40, 2000), np.linspace(-6, 6, 2001)
    chance = special.expit(np.outer(tau, x))
    split = np.average(2 * chance * (1 - chance), axis=1, weights=stats.norm.pdf(x))
    log_density = counts[1] * np.log(split) + (counts[0] + counts[2]) * np.log1p(-split)
    weights = special.softmax(log_density - tau**2 / 200)
    mean = weights @ tau
    return model, mean, np.sqrt(weights @ (tau - mean) ** 2)


@pytest.mark.long
def test_the_exact_density_corrects_a_scale_that_laplace_underrates():
    model, mean, sd = binary_pairs([22, 16, 22])
    draws = pz.sample_laplace(2000, model=model, **QUIET).posterior["tau"]
    assert float(draws.mean()) == pytest.approx(mean, abs=0.3 * sd)
    assert float(draws.std()) == pytest.approx(sd, rel=0.15)


@pytest.mark.long
def test_a_correction_too_large_to_trust_is_reported():
    with doubted("poor_laplace", match="exact density moves tau.*pm.sample"):
        pz.sample_laplace(100, model=binary_pairs([45, 12, 45])[0], **QUIET)


def test_the_basis_is_checked():
    with pm.Model():
        with doubted("coarse_basis"):
            f = pz.GaussianField("f", LINE, sigma=1, lengthscale=0.2, m=5)
        pz.PoissonProcess("p", f, LINE, observed=EVENTS)
        with pytest.warns(pz.AccuracyWarning, match="cannot resolve") as caught:
            pz.sample_laplace(100, **QUIET)
    assert len(caught) == 1


def scales():
    pm.Normal(
        "z", pm.HalfNormal("s", shape=30) * pm.Normal("u", shape=(2, 30)), observed=np.ones((2, 30))
    )


@pytest.mark.parametrize(
    "build, draws, message",
    [
        (lambda: None, 10, "no free variables"),
        (lambda: pm.Poisson("k", 3), 10, "'k' is discrete.*pm.sample"),
        (lambda: pz.PoissonProcess("p", lambda t: 0.0, LINE), 10, "unobserved pattern.*pm.sample"),
        (lambda: pz.GaussianField("f", [LINE, LINE], m=110), 10, "12,100 entries.*smaller m="),
        (scales, 10, "30 entries.*pm.sample"),
        (lambda: pm.Normal("a"), 1e9, "at most 250,000,000 draws"),
        (lambda: pm.Normal("a"), 0, "draws must be positive"),
        (lambda: pm.Flat("a"), 10, "no smooth peak"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(build, draws, message):
    with pm.Model():
        build()
        with pytest.raises(ValueError, match=message):
            pz.sample_laplace(draws, **QUIET)


def districts_by_year():
    """Two tables of counts, of a field that follows an AR(1)."""
    pm.modelcontext(None).add_coord("year", range(3))
    options = {"m": (4, 3), "dims": "year", "rho": pm.Uniform.dist(-1, 1)}
    a, f = pm.Normal("a", 3), pz.GaussianField("f", [(0, 1), (0, 1)], **options)
    for name, height in {"low": 0.5, "all": 1}.items():
        strips = [shapely.box(left, 0, left + 0.25, height) for left in np.arange(4) / 4]
        expected = pz.integrate_intensity(lambda s: a + f(s), strips)
        pm.Poisson(name, expected, observed=np.arange(12).reshape(4, 3))


@pytest.mark.parametrize("build, probes", [(counts_by_district, 3), (districts_by_year, 6)])
def test_sums_over_districts_need_few_probes_and_give_the_exact_determinant(build, probes):
    with pm.Model() as model:
        build()
    joint = Joint(model, choose_latent(model))
    quick = Laplace(joint)
    assert len(quick.structure.probes) == probes
    by_columns = copy(quick)
    by_columns.structure = DenseStructure(len(joint.u_start), [])
    at, exact = quick.at(joint.z_start + 0.5), by_columns.at(joint.z_start + 0.5)
    assert at.log_marginal == pytest.approx(exact.log_marginal)
    for found, due in zip(quick.gradient(at), by_columns.gradient(exact)):
        assert found == pytest.approx(due, abs=1e-6)
