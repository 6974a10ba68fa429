import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import signal, stats

import pppz_bayes as pz

from reference.models import WEIGHTS, island_centres, islands, lynx
from tests.doubting import doubted

Y = np.random.default_rng(0).normal(3, 2, 30)
QUIET = {"progressbar": False, "random_seed": 0}


def values(modes, name):
    return np.array([point[name] for point in modes.points])


@pytest.mark.parametrize(
    ("d", "spreads"),
    [(6, [0.3, 0.45, 0.6]), pytest.param(20, [0.4, 0.45, 0.5], marks=pytest.mark.long)],
)
def test_islands_with_their_weights_and_covariances(d, spreads):
    centres, spreads = island_centres(d), np.array(spreads)
    modes = pz.find_modes(islands(centres, spreads=spreads), **QUIET)
    assert values(modes, "x") == pytest.approx(centres, abs=1e-6)
    assert modes.weights == pytest.approx(WEIGHTS, abs=1e-4)
    assert modes.covariances == pytest.approx(spreads[:, None, None] ** 2 * np.eye(d), abs=1e-5)
    # In twenty dimensions a narrower island could hide, and the result must say so.
    assert (modes.prob_complete > 0.95) == (d == 6) and not modes.improper


@pytest.mark.long
def test_the_lynx_cycle():
    modes = pz.find_modes(lynx(), **QUIET)
    assert 1 / modes.points[0]["frequency"] == pytest.approx(9.62, abs=0.005)
    assert len(modes) > 25 and modes.weights[0] > 0.999


def test_every_local_mle_far_from_a_flat_prior():
    y, x = np.array([-80, 0, 50, 50.5]), np.linspace(-100, 100, 400_001)
    logp = -np.log1p((y - x[:, None]) ** 2).sum(axis=1)
    with pm.Model():
        pm.Cauchy("y", pm.Flat("centre"), 1, observed=y + 1e4)
        modes = pz.find_modes(objective="likelihood", **QUIET)
    assert np.sort(values(modes, "centre")) - 1e4 == pytest.approx(
        x[signal.find_peaks(logp)[0]], abs=1e-3
    )


def test_mle_and_standard_errors_of_a_badly_scaled_regression():
    X = np.vander(np.arange(1990, 2020.0), 3)
    with pm.Model(coords={"power": [2, 1, 0]}):
        pm.Normal("y", X @ pm.Normal("b", dims="power"), pm.HalfNormal("s"), observed=Y)
        modes = pz.find_modes(objective="likelihood", **QUIET)
    b, unscaled = np.polyfit(X[:, 1], Y, 2, cov="unscaled")
    s = np.std(Y - X @ b)
    assert len(modes) == 1 and modes.labels == ("b[2]", "b[1]", "b[0]", "s")
    assert modes.points[0]["b"] == pytest.approx(b, rel=1e-4)
    assert modes.standard_errors[0]["b"] == pytest.approx(s * np.sqrt(np.diag(unscaled)), rel=1e-2)
    assert modes.standard_errors[0]["s"] == pytest.approx(s / np.sqrt(60), rel=1e-3)


@pytest.mark.long
def test_simplex_ordered_and_dependent_bounds():
    with pm.Model() as model:
        pm.Dirichlet("w", [2, 3, 5])
        pm.Normal("o", [-1, 2], transform=pm.distributions.transforms.ordered, initval=[0, 1])
        top = pm.Gamma("top", 9, 1)
        pm.TruncatedNormal("under", 1, 0.1, lower=0, upper=top + 5)
        pm.Deterministic("double", 2 * top)
    (point,) = pz.find_modes(model, **QUIET).points
    expected = {"w": np.array([1, 2, 4]) / 7, "o": [-1, 2], "top": 8, "under": 1, "double": 16}
    assert list(point) == list(expected)
    for name, value in expected.items():
        assert point[name] == pytest.approx(value, abs=1e-6)


def test_a_window_confines_the_search():
    with pm.Model():
        pm.Potential("wave", pt.cos(pm.Flat("x")))
        modes = pz.find_modes(window={"x": (1, 20)}, **QUIET)
        with pytest.raises(ValueError, match="free variables are: x"):
            pz.find_modes(window={"y": (0, 1)})
        with pytest.raises(ValueError, match="low < high"):
            pz.find_modes(window={"x": (1, 0)})
    assert np.sort(values(modes, "x")) == pytest.approx(2 * np.pi * np.arange(1, 4))


def funnel():
    theta = pm.Normal("theta", pm.Normal("mu"), pm.HalfCauchy("tau", 5), shape=5)
    pm.Normal("y", theta, 10, observed=Y[:5])


IMPROPER = {
    "straight": (
        lambda: pm.Normal("y", pm.Flat("a") + pm.Flat("b"), observed=Y),
        "ridge",
        ("a", "b"),
    ),
    "curved": (
        lambda: pm.Normal("y", pm.Flat("a") * pm.Flat("b"), pm.HalfFlat("s"), observed=Y),
        "ridge",
        ("a", "b"),
    ),
    "no successes": (lambda: pm.Binomial("y", 10, pm.Uniform("p"), observed=0), "boundary", ("p",)),
    "level at the boundary": (lambda: (pm.HalfNormal("s"), pm.Normal("m")), "boundary", ("s",)),
    "edge of the support": (
        lambda: pm.Uniform("y", 0, pm.HalfNormal("top", 10), observed=[1, 3.5]),
        "boundary",
        ("top",),
    ),
    "funnel": (funnel, "unbounded", ("tau",)),
}


@pytest.mark.parametrize("name", IMPROPER)
def test_what_is_no_proper_mode_is_named(name):
    build, kind, variables = IMPROPER[name]
    with pm.Model(), doubted(kind):
        build()
        modes = pz.find_modes(**QUIET)
    assert modes.kinds.tolist() == (["boundary"] if kind == "boundary" else [])
    assert not modes.cut_short
    assert kind in repr(modes).splitlines()[-1]
    assert {(peak.kind, peak.variables) for peak in modes.improper} == {(kind, variables)}


@pytest.mark.long
def test_a_collapsing_component_does_not_displace_the_mle():
    low, high = Y[:12], Y[12:20] + 30
    with pm.Model(), doubted("unbounded", match="unbounded in s", maybe=["cut_short", "boundary"]):
        w, mu = pm.Dirichlet("w", np.ones(2)), pm.Normal("mu", 15, 15, shape=2)
        pm.NormalMixture("y", w, mu, pm.HalfNormal("s", 2, shape=2), observed=np.r_[low, high])
        modes = pz.find_modes(objective="likelihood", max_evals=60_000, **QUIET)
    assert np.sort(modes.points[0]["s"]) == pytest.approx(np.sort([low.std(), high.std()]))
    assert modes.weights[:2] == pytest.approx([0.5, 0.5], abs=0.01)


def test_a_mode_on_a_kink():
    with pm.Model(), doubted("kink"):
        pm.Normal("y", pm.Laplace("b", 0, 0.05, shape=3), 0.5, observed=[0.1, 8, -0.3])
        modes = pz.find_modes(**QUIET)
    assert values(modes, "b") == pytest.approx(np.array([[0, 3, 0]]), abs=1e-5)


def test_models_that_cannot_be_searched():
    with pm.Model(), pytest.raises(ValueError, match="(?i)'k'.*marginali"):
        pm.Normal("x", pm.Bernoulli("k", 0.5))
        pz.find_modes()
    with pm.Model(), pytest.raises(ValueError, match="limit of 2,000"):
        pm.Normal("x", shape=10**10)
        pz.find_modes()
    with pytest.raises(TypeError, match="No model"):
        pz.find_modes()


@pytest.mark.long
@pytest.mark.compat
def test_every_chain_visits_the_islands_in_proportion():
    centres = island_centres(6)
    with islands(centres):
        idata = pz.sample_multimodal(draws=1500, tune=500, chains=2, cores=2, **QUIET)
    island = ((idata.posterior["x"].values[:, :, None] - centres) ** 2).sum(axis=-1).argmin(axis=-1)
    assert np.array_equal(idata.sample_stats["mode"], island) and not np.array_equal(*island)
    for chain in island:
        assert np.bincount(chain) / len(chain) == pytest.approx(WEIGHTS, abs=0.05)


@pytest.mark.parametrize("with_nuts", [True, False])
@pytest.mark.long
def test_jumps_leave_skewed_modes_invariant_whatever_the_weights(with_nuts):
    x = np.linspace(-15, 25, 40_001)
    cdf = np.cumsum(0.7 * stats.skewnorm.pdf(x, 12, -8, 1.5) + 0.3 * stats.gumbel_r.pdf(x, 6, 0.4))
    with pm.Model():
        pm.Mixture(
            "x",
            [0.7, 0.3],
            [pm.SkewNormal.dist(mu=-8, sigma=1.5, alpha=12.0), pm.Gumbel.dist(6, 0.4)],
        )
        modes = pz.find_modes(**QUIET)
        modes._components.log_mass[:] = [2, 0] if with_nuts else [0, 2]
        steps = [pm.NUTS()] * with_nuts + [pz.ModeJump(modes)]
        first, second = (
            pm.sample(n, tune=300, chains=1, step=steps, **QUIET) for n in (10_000, 20)
        )
    draws = first.posterior["x"].values.ravel()
    assert stats.kstest(draws, lambda v: np.interp(v, x, cdf / cdf[-1])).statistic < 0.03
    assert 0 < first.sample_stats["jump_accept"].mean() < 1 and first.sample_stats["jumped"].any()
    assert with_nuts or np.array_equal(second.posterior["x"].values.ravel(), draws[:20])


def test_with_one_mode_it_is_plain_sampling():
    options = {"draws": 50, "tune": 50, "chains": 1, **QUIET}
    other = pz.find_modes(islands(island_centres(2)), **QUIET)
    with pm.Model():
        pm.Normal("x")
        with doubted("no_jumps"):
            ours, plain = pz.sample_multimodal(**options), pm.sample(**options)
        with pytest.raises(ValueError, match="another model"):
            pz.ModeJump(other)
    assert (
        np.array_equal(ours.posterior["x"], plain.posterior["x"])
        and not ours.sample_stats["mode"].any()
    )


def test_a_model_that_lists_its_data_twice_is_searched_but_not_sampled():
    with pm.Model() as model:
        y = pm.Normal("y", pm.Normal("mu"), observed=Y)
        model.observed_RVs.append(y)  # as posterior prediction does under PyMC 5.28
        with pytest.raises(ValueError, match="Build the model again"):
            pz.sample_multimodal(**QUIET)
        modes = pz.find_modes(**QUIET)
    assert values(modes, "mu") == pytest.approx([Y.sum() / (len(Y) + 1)])
