"""Modes, masses and profiles of models from several fields, against grids and closed forms."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import optimize, special, stats

import pppz_bayes as pz

from reference.models import eight_schools, eight_schools_evidence, random_intercepts
from tests.doubting import doubted

QUIET = {"progressbar": False, "random_seed": 0}
CUT = stats.chi2.ppf(0.95, 1) / 2


def column(modes, name):
    return np.array([point[name] for point in modes.points])


def test_a_wind_direction_on_the_seam():
    y = np.array([3.0, -3.05, 3.1, -2.95, 3.12])
    with pm.Model():
        pm.VonMises("y", pm.VonMises("direction", 0, 1e-6), 8, observed=y)
        modes = pz.find_modes(**QUIET)
    mean = np.exp(1j * y).sum()
    assert np.exp(1j * column(modes, "direction")) == pytest.approx([mean / abs(mean)], abs=1e-5)
    assert modes.standard_errors[0]["direction"] == pytest.approx((8 * abs(mean)) ** -0.5, rel=0.01)
    exact = np.log(special.i0(8 * abs(mean))) - 5 * np.log(2 * np.pi * special.i0(8))
    assert modes.log_evidence == pytest.approx(exact, abs=0.05)


def test_a_bearing_and_its_reverse_are_sampled_in_proportion():
    with pm.Model():
        bearing = pm.VonMises("bearing", np.pi, np.log(3) / 2)
        pm.Potential("axis", 40 * pt.cos(2 * bearing))
        idata = pz.sample_multimodal(draws=1500, tune=200, chains=1, **QUIET)
    assert float((np.cos(idata.posterior["bearing"]) < 0).mean()) == pytest.approx(0.75, abs=0.04)


def test_eight_schools_has_an_estimate_and_its_evidence():
    with doubted("boundary"):
        modes = pz.find_modes(eight_schools(), **QUIET)
    assert modes.kinds.tolist() == ["boundary"] and [p.kind for p in modes.improper] == ["boundary"]
    assert column(modes, "mu") == pytest.approx([4.62], abs=0.01) and column(modes, "tau") < 1e-6
    assert np.isnan(modes.standard_errors[0]["tau"]) and "boundary" in repr(modes)
    assert modes.log_evidence == pytest.approx(eight_schools_evidence(), abs=0.1)
    (point,) = pz.find_modes(eight_schools(), jacobian=True, **QUIET)
    assert point["tau"] > 1


def test_a_tunnelling_rate_with_unequal_skewed_modes():
    x = np.linspace(-30, 60, 200_001)
    density = 0.35 * stats.gumbel_r.pdf(x, -9, 0.2) + 0.65 * stats.moyal.pdf(x, 8, 1.5)
    with pm.Model():
        pm.Mixture("x", [0.35, 0.65], [pm.Gumbel.dist(-9, 0.2), pm.Moyal.dist(8, 1.5)])
        pm.Potential("constant", pt.constant(3.0))
        modes = pz.find_modes(**QUIET)
    assert modes.weights[0] == pytest.approx(density[x < 0].sum() / density.sum(), abs=0.02)
    assert modes.log_evidence == pytest.approx(3, abs=0.05)


def test_flip_flop_kinetics():
    """Absorption and elimination can swap roles, and only the prior tells them apart."""
    t, rng = np.array([0.5, 1, 2, 4, 6, 9, 12, 18]), np.random.default_rng(0)

    def curve(a, e, m):
        return (m.exp(-e * t) - m.exp(-a * t)) / (a - e)

    y = curve(1.2, 0.15, np) + rng.normal(0, 0.02, 8)
    with pm.Model():
        a, e = pm.LogNormal("a", -0.5, 1), pm.LogNormal("e", -1, 1)
        pm.Normal("y", curve(a, e, pt), 0.02, observed=y)
        modes = pz.find_modes(**QUIET)
    u, v = np.meshgrid(np.linspace(-3, 1.5, 900), np.linspace(-3, 1.5, 901)[:-1] + 1e-3)
    log = stats.norm.logpdf(y, curve(np.exp(u)[..., None], np.exp(v)[..., None], np), 0.02).sum(-1)
    mass = np.exp(log + stats.norm.logpdf(u, -0.5) + stats.norm.logpdf(v, -1)) * 4.5**2 / 899 / 900
    assert modes.weights[0] == pytest.approx(mass[u > v].sum() / mass.sum(), abs=0.02)
    assert modes.log_evidence == pytest.approx(np.log(mass.sum()), abs=0.1)


def test_a_hard_change_point_is_reported_as_a_step():
    years, rng = np.arange(60), np.random.default_rng(0)
    y = rng.poisson(np.where(years < 22, 5, 1))
    with pm.Model(), doubted("step", match="step in change"):
        change, rate = pm.Uniform("change", 0, 59), pm.Exponential("rate", 0.1, shape=2)
        pm.Poisson("y", pt.switch(years < change, rate[0], rate[1]), observed=y)
        modes = pz.find_modes(objective="likelihood", **QUIET)
    best = max(
        range(1, 59),
        key=lambda k: sum(stats.poisson.logpmf(p, p.mean()).sum() for p in np.split(y, [k])),
    )
    assert modes.kinds[0] == "step" and best - 1 < modes[0]["change"] <= best
    assert modes[0]["rate"] == pytest.approx([y[:best].mean(), y[best:].mean()], rel=1e-4)


def test_three_hundred_regression_coefficients():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(400, 300)), rng.normal(size=400)
    with pm.Model():
        pm.Normal("y", X @ pm.Normal("b", shape=300), observed=y)
        modes = pz.find_modes(**QUIET)
    covariance = np.linalg.inv(X.T @ X + np.eye(300))
    assert column(modes, "b") == pytest.approx((covariance @ X.T @ y)[None], abs=1e-6)
    assert modes.covariances[0] == pytest.approx(covariance, abs=1e-6)
    exact = stats.multivariate_normal.logpdf(y, cov=X @ X.T + np.eye(400))
    assert modes.log_evidence == pytest.approx(exact, abs=0.1)


@pytest.mark.long
@pytest.mark.parametrize("groups, centred", [(8, True), (100, False)])
def test_a_hierarchy_with_an_ambiguous_sign(groups, centred):
    with random_intercepts(groups, centred, squared=True):
        draws = 6000 if centred else 1500  # The funnel of the centred form mixes slowly.
        idata = pz.sample_multimodal(draws=draws, tune=400, chains=1, **QUIET)
    assert float((idata.posterior["a"] > 0).mean()) == pytest.approx(special.expit(0.5), abs=0.06)


@pytest.mark.long
def test_hundreds_of_modes_all_get_their_mass():
    with pm.Model(), doubted(maybe=["cut_short"]):
        pm.Normal("y", pm.Normal("a", 0.5, 2, shape=8) ** 2, 0.2, observed=np.full(8, 4.0))
        modes = pz.find_modes(**QUIET)
    positive = (column(modes, "a") > 0).sum(axis=1)
    assert len(modes) == len(modes._components.mode) == 256
    assert modes.weights[positive <= 4].sum() == pytest.approx(
        stats.binom.cdf(4, 8, special.expit(0.5)), abs=0.02
    )


def test_modes_of_very_different_scales_need_no_tuning():
    with pm.Model():
        x = pm.Normal("x", 0, 30, shape=2)
        parts = [
            pm.logp(pm.Normal.dist(c, s), x).sum()
            for c, s in [([-5, 0], [0.01, 2]), ([5, 0], [2, 0.01])]
        ]
        pm.Potential("two", pt.logaddexp(*parts))
        idata = pz.sample_multimodal(draws=1000, tune=300, chains=1, **QUIET)
    assert not idata.sample_stats["diverging"].any() and idata.sample_stats["n_steps"].mean() < 8
    assert float((abs(idata.posterior["x"][..., 1]) < 0.04).mean()) == pytest.approx(0.51, abs=0.06)


def test_a_model_with_named_dims():
    import pymc.dims as pmd

    y = np.array([1.0, 3.0])
    with pm.Model(coords={"site": ["a", "b"]}):
        mean, sd = pmd.Normal("mean", 0, 1, dims="site"), pmd.HalfNormal("sd", 1)
        pmd.Normal("y", mean, 1, observed=pmd.as_xtensor(y, dims=("site",)))
        pmd.Normal("w", 0, sd, observed=pmd.as_xtensor(y, dims=("site",)), dims="site")
        modes = pz.find_modes(**QUIET)
    assert modes.labels == ("mean[a]", "mean[b]", "sd") and modes[0]["mean"] == pytest.approx(y / 2)
    assert modes[0]["sd"] == pytest.approx((11**0.5 - 1) ** 0.5)


def test_a_bambi_model():
    import bambi

    table = pd.DataFrame({"x": np.arange(8.0), "y": [0.1, 1.2, 1.8, 3.3, 3.9, 5.2, 5.8, 7.4]})
    model = bambi.Model("y ~ x", table)
    modes = pz.find_modes(model, objective="likelihood", **QUIET)
    assert (
        modes[0]["x"] == pytest.approx(np.polyfit(table.x, table.y, 1)[0]) and model.backend is None
    )


def test_a_minibatch_is_refused():
    with pm.Model(), pytest.raises(ValueError, match="Minibatch"):
        pm.Normal(
            "y", pm.Normal("mu"), observed=pm.Minibatch(np.ones(50), batch_size=5), total_size=50
        )
        pz.find_modes()


def test_a_jump_resumes_from_its_sampling_state():
    with pm.Model() as model:
        pm.NormalMixture("x", [0.3, 0.7], [-20, 20], 1)
        step = pz.ModeJump(pz.find_modes(**QUIET), rng=0)
    state, first = step.sampling_state, step.step(model.initial_point())[0]
    step.sampling_state = state
    assert step.step(model.initial_point())[0] == first


def ends(profile, brackets):
    top = -optimize.minimize_scalar(
        lambda v: -profile(v), bounds=(brackets[0][0], brackets[-1][1])
    ).fun
    return [optimize.brentq(lambda v: profile(v) - top + CUT, *pair) for pair in brackets]


def test_the_profile_of_a_proportion_reaches_its_bound():
    with pm.Model():
        pm.Binomial("y", 20, pm.Uniform("p"), observed=0)
        profile = pz.profile_likelihood("p", **QUIET)
    assert profile.intervals == pytest.approx(np.array([[0, -np.expm1(-CUT / 20)]]), abs=1e-6)


def test_the_profile_of_a_ratio_is_fiellers_two_rays():
    with pm.Model():
        top, bottom = pm.Normal("top", 0, 10), pm.Normal("bottom", 0, 10)
        pm.Deterministic("ratio", top / bottom)
        pm.Normal("y", pt.stack([top, bottom]), 1, observed=[5, 1])
        profile = pz.profile_likelihood("ratio", **QUIET)
    low, high = np.sort(np.roots([1 - 2 * CUT, -10, 25 - 2 * CUT]))
    assert profile.intervals == pytest.approx(np.array([[-np.inf, low], [high, np.inf]]), rel=1e-4)


def test_the_profile_of_a_variance_between_laboratories():
    y, se = np.array([28, 8, -3, 7, -1, 1, 18, 12.0]), np.array([15, 10, 16, 11, 9, 11, 10, 18.0])

    def exact(tau):
        w = 1 / (se**2 + tau**2)
        return stats.norm.logpdf(y, w @ y / w.sum(), w**-0.5).sum()

    with pm.Model():
        mu, tau = pm.Normal("mu", 0, 10), pm.HalfNormal("tau", 10)
        pm.Normal("y", mu, pt.sqrt(se**2 + tau**2), observed=y)
        with doubted("boundary"):
            modes = pz.find_modes(objective="likelihood", **QUIET)
        profile = pz.profile_likelihood("tau", modes=modes, **QUIET)
    assert profile.intervals == pytest.approx(np.array([[0, *ends(exact, [(1e-9, 50)])]]), abs=1e-3)
    assert profile.logp == pytest.approx([exact(tau) for tau in profile.values], abs=1e-4)


def test_the_profile_of_a_lethal_dose_and_of_one_entry():
    dose, dead = np.array([-0.86, -0.3, -0.05, 0.73]), np.array([0, 1, 3, 5])

    def best(linear):
        def cost(v):
            return -stats.binom.logpmf(dead, 5, special.expit(linear(v))).sum()

        return -optimize.minimize_scalar(cost, bounds=(-5, 30), options={"xatol": 1e-9}).fun

    with pm.Model():
        b = pm.Normal("b", 0, 10, shape=2)
        pm.Deterministic("ld50", -b[0] / b[1])
        pm.Binomial("y", 5, logit_p=b[0] + b[1] * dose, observed=dead)
        ld50, slope = (pz.profile_likelihood(name, **QUIET) for name in ("ld50", "b[1]"))
        with pytest.raises(ValueError, match=r"Name one, such as 'b\[0\]'"):
            pz.profile_likelihood("b")
    assert ld50.intervals.ravel() == pytest.approx(
        ends(lambda v: best(lambda s: s * (dose - v)), [(-0.6, -0.1), (-0.1, 0.6)]), abs=1e-4
    )
    assert slope.intervals.ravel() == pytest.approx(
        ends(lambda v: best(lambda a: a + v * dose), [(0.1, 7), (7, 25)]), rel=1e-4
    )


@pytest.mark.parametrize("counts", [[16, 18, 22, 25, 27], [20, 25, 14, 30, 18, 22]])
def test_the_size_of_a_herd_from_repeated_counts_has_no_upper_end(counts):
    """The second set varies more than any binomial, so its best size is infinite too."""
    y = np.array(counts)

    def logp(n, p, xp, gammaln):
        return (gammaln(n + 1) - gammaln(n - y + 1) + y * xp.log(p) + (n - y) * xp.log1p(-p)).sum()

    def exact(unseen):
        return logp(n := unseen + y.max(), y.mean() / n, np, special.gammaln)

    with pm.Model(), doubted(maybe=["unbounded"]):  # in gammaln's rounding
        n = pm.LogNormal("unseen", 5, 1) + y.max()
        pm.Potential("y", logp(n, pm.Beta("p", 1, 1), pt, pt.gammaln))
        profile = pz.profile_likelihood("unseen", **QUIET)
    top = max(map(exact, np.geomspace(1, 1e7, 2000)))
    low = optimize.brentq(lambda v: exact(v) - top + CUT, 0, 70)
    assert profile.intervals == pytest.approx(np.array([[low, np.inf]]), rel=1e-4)


def test_counts_with_no_extra_dispersion_give_a_bound_on_one_side():
    y = np.array([3, 4, 5, 4, 3, 6, 4, 5, 2, 4])
    with pm.Model():
        pm.NegativeBinomial("y", mu=pm.LogNormal("m"), alpha=pm.Exponential("a", 0.1), observed=y)
        profile = pz.profile_likelihood("a", **QUIET)
    cutoff = stats.poisson.logpmf(y, 4).sum() - CUT
    low = optimize.brentq(lambda a: stats.nbinom.logpmf(y, a, a / (a + 4)).sum() - cutoff, 1, 99)
    assert profile.intervals == pytest.approx(np.array([[low, np.inf]]), rel=1e-4)
    assert profile.estimate == np.inf


def test_aliases_beside_a_maximum_on_the_boundary_are_each_listed_once():
    t = np.arange(12.0)
    y = np.cos(1.1 * t) + 0.3 * np.random.default_rng(0).standard_normal(12)
    with pm.Model(), doubted("cut_short"):
        pm.Normal("y", pt.cos(pm.Exponential("w", 0.2) * t), 0.3, observed=y)
        modes = pz.find_modes(max_evals=12_000, **QUIET)
    w, grid = np.array([point["w"] for point in modes.points]), np.linspace(0, 100, 200_001)
    mass = special.softmax(-0.2 * grid - ((np.cos(np.outer(grid, t)) - y) ** 2).sum(axis=1) / 0.18)
    assert np.diff(np.sort(w)).min() > 1e-3
    assert modes.weights[w < 3].sum() == pytest.approx(mass[grid < 3].sum(), abs=0.02)


def test_separation_gives_a_set_with_no_upper_end():
    x = np.array([-2.0, -1, 1, 2])
    with pm.Model():
        pm.Bernoulli("y", logit_p=pm.Normal("b", 0, 3) * x, observed=x > 0)
        profile = pz.profile_likelihood("b", **QUIET)
    low = optimize.brentq(lambda b: special.log_expit(b * abs(x)).sum() + CUT, 0, 9)
    assert profile.intervals == pytest.approx(np.array([[low, np.inf]]), rel=1e-4)
