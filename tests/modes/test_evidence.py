"""The log evidence against closed forms and quadrature, and the cases that have none."""

import pickle
import re
from functools import partial
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats

import pppz_bayes as pz
from pppz_bayes._modes.mass.evidence import log_evidence
from pppz_bayes._numerics.bridge import CHAINS, Bridge

from tests.doubting import doubted

pytestmark = pytest.mark.filterwarnings("ignore:The posterior (has|is unbounded)")
QUIET = {"progressbar": False, "random_seed": 0}
ORDERED = pm.distributions.transforms.ordered

MISSES_THE_TAILS = pytest.mark.xfail(reason="On a thin ridge the evidence is 0.1 to 0.3 too low.")


def test_ordering_exchangeable_means_far_from_zero():
    """The data all but settle the order, so the evidence gains 3!."""
    y = np.array([900.0, 1000, 1150])
    with pm.Model():
        means = pm.Normal("m", 1000, 100, shape=3, transform=ORDERED, initval=y)
        pm.Normal("y", means, 10, observed=y)
        modes = pz.find_modes(**QUIET)
    exact = stats.norm.logpdf(y, 1000, np.hypot(100, 10)).sum() + np.log(6)
    assert modes.log_evidence == pytest.approx(exact, abs=0.05)


@pytest.mark.long
@pytest.mark.parametrize(
    "prior",
    [
        lambda: pm.Normal("m", [1, 0, -1], [1, 2, 1], transform=ORDERED, initval=[-1, 0, 1]),
        lambda: pm.Normal(
            "s", pm.Normal("m", -1), transform=pm.distributions.transforms.log, initval=1
        ),
    ],
    ids=["unlike entries in order", "a normal held positive"],
)
def test_with_no_data_a_truncated_prior_has_evidence_one(prior):
    with pm.Model():
        prior()
        assert pz.find_modes(**QUIET).log_evidence == pytest.approx(0, abs=0.1)


RING = np.roll(np.eye(4, dtype=int), 1, 0) + np.roll(np.eye(4, dtype=int), -1, 0)
Y = np.array([-3.0, -1, 1, 3])


def car():
    pm.Normal("y", pm.CAR("u", np.zeros(4), RING, 0.8, 2.0), 1, observed=Y)
    covariance = np.linalg.inv(2 * (2 * np.eye(4) - 0.8 * RING)) + np.eye(4)
    return stats.multivariate_normal(cov=covariance).logpdf(Y)


def ordered():
    pm.Normal("y", pm.Normal("u", 0, 3, shape=4, transform=ORDERED, initval=Y), 0.2, observed=Y)
    return stats.norm(0, np.hypot(3, 0.2)).logpdf(Y).sum() + np.log(24)


def narrowed():
    interval = pm.distributions.transforms.Interval(0, 4)
    pm.Normal("y", pm.Uniform("u", -6, 10, default_transform=interval), 0.3, observed=2.0)
    return -np.log(4)


def unused_lkj():
    pm.LKJCholeskyCov("c", n=2, eta=8, sd_dist=pm.LogNormal.dist(0, 0.3), compute_corr=False)
    pm.Normal("y", pm.Normal("a"), 1, observed=0.5)
    return stats.norm(0, 2**0.5).logpdf(0.5)


@pytest.mark.long
@pytest.mark.compat
@pytest.mark.parametrize("build", [car, ordered, narrowed, unused_lkj])
def test_both_routes_give_the_closed_form(build):
    with pm.Model():
        exact = build()
        modes = pz.find_modes(**QUIET)
        attrs = pz.sample_laplace(200, **QUIET).posterior.attrs
    assert modes.log_evidence == pytest.approx(exact, abs=0.05)
    assert attrs["log_evidence"] == pytest.approx(exact, abs=0.1)
    assert "log_evidence_caveat" not in attrs


def test_both_routes_withhold_the_evidence_for_one_reason_and_fit_without_a_warning():
    with pm.Model():
        walk = pm.GaussianRandomWalk("walk", init_dist=pm.Flat.dist(), steps=3)
        pm.Normal("y", walk, 1, observed=Y)
        modes = pz.find_modes(**QUIET)
        attrs = pz.sample_laplace(200, **QUIET).posterior.attrs
    with doubted("rough_evidence", match="prior of walk is improper") as found:
        assert np.isnan(modes.log_evidence)
    assert np.isnan(attrs["log_evidence"])
    assert attrs["log_evidence_caveat"] == found[0].message


def test_an_improper_prior_gives_nan_and_its_reason_survives_storage():
    with pm.Model():
        pm.Normal("y", pm.Normal("mean"), pm.HalfFlat("scale"), observed=[0.3, -1.2, 0.8, 2.0])
        modes = pz.find_modes(window={"scale": (0.1, 10)}, **QUIET)
    for result in (modes, pickle.loads(pickle.dumps(modes))):
        with doubted("rough_evidence", match="prior of scale is improper"):
            assert np.isnan(result.log_evidence)


@pytest.mark.long
def test_a_sparse_dirichlet_with_empty_cells():
    counts, alpha = np.array([0, 9, 0, 0, 4]), np.full(5, 0.3)
    with pm.Model():
        pm.Multinomial("y", counts.sum(), pm.Dirichlet("p", alpha), observed=counts)
        modes = pz.find_modes(**QUIET)
    exact = stats.dirichlet_multinomial.logpmf(counts, alpha, counts.sum())
    assert modes.log_evidence == pytest.approx(exact, abs=0.1)


@pytest.mark.long
@pytest.mark.parametrize("seed", [pytest.param(0, marks=MISSES_THE_TAILS), 4])
def test_a_thin_curved_ridge(seed):
    def given(a):
        return stats.norm.pdf(a, 0, 3) * stats.norm.pdf(2, 0, np.hypot(3 * a, 0.1))

    with pm.Model():
        pm.Normal("y", pm.Normal("a", 0, 3) * pm.Normal("b", 0, 3), 0.1, observed=2.0)
        modes = pz.find_modes(random_seed=seed, progressbar=False)
    exact = np.log(2 * integrate.quad(given, 0, 30, points=[0.3, 1, 3])[0])
    assert modes.log_evidence == pytest.approx(exact, abs=0.15)
    assert modes.weights == pytest.approx([0.5, 0.5])


def banana(z, bend):
    """Standard normal but for a shear, which keeps its mass."""
    x = z.copy()
    x[1] += bend * (z[0] ** 2 - 1)
    slope = -x.copy()
    slope[0] -= 2 * bend * z[0] * x[1]
    return -(x**2).sum(axis=0) / 2, slope


@pytest.mark.parametrize("d, bend", [(2, 3.0), (6, 1.5), (60, 1.0)])
def test_a_bridge_measures_half_of_a_banana_within_its_stated_error(d, bend):
    rng = np.random.default_rng(d)
    bridge = Bridge(partial(banana, bend=bend), lambda z: z[0] > 0, np.zeros(d), np.eye(d), rng)
    with np.errstate(all="ignore"):
        log_mass, error = bridge.log_mass(np.abs(rng.normal(0, 0.3, (d, CHAINS))), effort=1)
    assert error < 0.1
    assert log_mass == pytest.approx(d / 2 * np.log(2 * np.pi) - np.log(2), abs=4 * error)


@pytest.mark.long
def test_all_copies_of_a_mixtures_mode_are_counted():
    y = np.repeat([-20.0, -10, 0, 10, 20], 3) + np.tile([-0.5, 0, 0.5], 5)
    with pm.Model():
        pm.NormalMixture("y", np.full(5, 0.2), pm.Normal("mu", 0, 15, shape=5), 1, observed=y)
        modes = pz.find_modes(max_evals=100_000, **QUIET)
    assert np.isclose(modes.logp, modes.logp[0]).sum() == 120
    assert modes.weights[:120] == pytest.approx(1 / 120, rel=1e-3)
    cluster = stats.multivariate_normal(np.zeros(3), np.eye(3) + 15**2)
    exact = cluster.logpdf(y.reshape(5, 3)).sum() + 15 * np.log(0.2) + special.gammaln(6)
    assert modes._log_evidence == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize(
    "given, is_withheld, caveat",
    [
        ({}, False, "^$"),
        ({"unlisted": 3.0}, True, "symmetric copies"),
        ({"log_total": np.nan}, True, "no maximum"),
        ({"error": 0.4}, True, "far from normal"),
        ({"error": 0.2}, False, "at least 0.20"),
        ({"bias": 0.5}, False, "too low by roughly 0.5"),
        ({"bias": -0.5}, False, "too high by roughly 0.5"),
        ({"cut_short": True}, False, "missed some modes"),
    ],
)
def test_each_flaw_of_a_search_reaches_the_caveat(given, is_withheld, caveat):
    with pm.Model() as model:
        pm.Normal("x", shape=2, transform=ORDERED)
    sound = {"unlisted": -np.inf, "log_total": 1.0, "error": 0.01, "bias": 0.0, "cut_short": False}
    search = SimpleNamespace(**sound | given, model=model, rng=np.random.default_rng(0))
    search.unvisited = False
    search.components = SimpleNamespace(centre=np.zeros((1, 2)), log_mass=np.zeros(1))
    search.laplace_error = lambda z, rng: search.bias
    evidence = log_evidence(search, search, search)  # It stands for the problem and masses too.
    assert re.search(caveat, evidence.caveat)
    assert evidence.value == pytest.approx(np.nan if is_withheld else 1 + np.log(2), nan_ok=True)
