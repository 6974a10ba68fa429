"""Each guard of the search, the weights and the profiles fires on a model that deserves it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.gradient import disconnected_grad
from scipy import optimize, special, stats

import pppz_bayes as pz
from pppz_bayes._modes.peaks import maxima
from pppz_bayes._modes.search.search import ModeSearch

from tests.doubting import doubted

QUIET = {"progressbar": False, "random_seed": 0}
MLE = {"objective": "likelihood", **QUIET}
FEW_DRAWS = {"draws": 20, "tune": 20, "chains": 1, "compute_convergence_checks": False, **QUIET}


def column(modes, name):
    return np.array([point[name] for point in modes])


def two_roots():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("a", 0, 3) ** 2, 0.5, observed=pm.Data("data", [3.9, 4.1]))
    return model


def test_an_interrupted_search_returns_what_it_has(monkeypatch):
    def press_control_c(search):
        raise KeyboardInterrupt

    monkeypatch.setattr(ModeSearch, "_search_locally", press_control_c)  # after the first round
    with doubted("interrupted"):
        modes = pz.find_modes(two_roots(), **MLE)
    assert modes.cut_short
    assert np.sort(column(modes, "a")) == pytest.approx([-2, 2])


@pytest.mark.parametrize("centre", [0, 0.1], ids=["symmetric", "unequal"])
def test_more_maxima_than_the_list_may_hold(monkeypatch, centre):
    monkeypatch.setattr(maxima, "MAX_MAXIMA", 10)
    with pm.Model(), doubted("too_many_maxima"):
        pm.Normal("y", pm.Normal("a", centre, 2, shape=4) ** 2, 0.2, observed=[4, 5, 6, 7])
        modes = pz.find_modes(**QUIET)
    assert len(modes) in (9, 10)
    with doubted("rough_evidence"):
        assert np.isnan(modes.log_evidence) == (centre == 0)


def test_a_window_that_leaves_out_the_best_maximum_leaves_its_doubt_on_the_profile():
    with pm.Model():
        pm.Cauchy("y", pm.Normal("a", 0, 3), 1, observed=[-2.9, -2, 2, 2.2])
        with doubted("best_outside_window"):
            modes = pz.find_modes(window={"a": (-4, -1)}, **MLE)
        with doubted("best_outside_window", "profile_above_best"):
            profile = pz.profile_likelihood("a", modes=modes, **QUIET)
    assert profile.estimate < 0 < profile.values[profile.logp.argmax()]
    assert "best_outside_window" in repr(profile)
    assert profile.to_dataframe()["logp"].max() > modes.logp[0]


@pytest.mark.long
def test_a_gradient_that_misses_a_term_stalls_the_climbs_above_every_maximum():
    with pm.Model(), doubted("best_missing"):
        x = pm.Normal("x", 0, 3)
        pm.Potential("black_box", disconnected_grad(-4 * (x - 2) ** 2))
        modes = pz.find_modes(**QUIET)
    assert not len(modes)
    with pytest.raises(ValueError, match="no proper mode"):
        modes.initvals(2)


def test_climbs_stall_where_the_density_is_rounding_error():
    with pm.Model(), doubted("climbs_stalled", "cut_short", maybe=["ridge", "kink"]):
        x = pm.Normal("x", 0, 3)
        pm.Normal("y", pt.sin(1e16 * x) + pt.sin(1.3e16 * x), 1, observed=[0.0])
        modes = pz.find_modes(max_evals=100_000, **MLE)
    assert modes.prob_complete < 0.1


def test_a_plateau_just_below_the_best_maximum():
    with pm.Model(), doubted("ridge", match="only 3 below its best maximum"):
        pm.Normal("y", 2 * pt.exp(-(pm.Normal("x", 0, 3) ** 2)), 1, observed=[2.5])
        modes = pz.find_modes(**MLE)
    assert column(modes, "x") == pytest.approx([0], abs=1e-5)


def test_a_plateau_far_below_the_best_maximum_is_not_listed():
    with pm.Model():
        pm.Normal("y", 8 * pt.exp(-(pm.Normal("x", 0, 3) ** 2)), 1, observed=[8.5])
        modes = pz.find_modes(**MLE)
    assert column(modes, "x") == pytest.approx([0], abs=1e-5) and not modes.improper


def test_a_plateau_above_the_best_maximum():
    with pm.Model(), doubted("ridge", match="higher than every listed maximum"):
        x = pm.Normal("x", 0, 3)
        pm.Normal("y", pt.tanh(x) + pt.exp(-4 * (x + 1) ** 2), 1, observed=[1.5])
        modes = pz.find_modes(**MLE)
    assert modes.improper[0].logp == pytest.approx(stats.norm.logpdf(0.5), abs=1e-4)


def test_the_mass_about_a_spike_is_in_no_weight():
    with pm.Model(), doubted("unbounded", "mass_unlisted", match="About (39|40|41)%"):
        pm.Mixture("x", [0.4, 0.6], [pm.Gamma.dist(0.5, 1), pm.Gamma.dist(100, 10)])
        modes = pz.find_modes(**QUIET)
    assert column(modes, "x") == pytest.approx([9.9], abs=1e-3)


def test_a_posterior_that_rises_for_ever_has_no_mode():
    with pm.Model(), doubted("unbounded"):
        pm.Potential("slope", 2 * pm.Flat("x"))
        modes = pz.find_modes(**QUIET)
    assert not len(modes)
    assert [(peak.kind, peak.variables) for peak in modes.improper] == [("unbounded", ("x",))]


@pytest.mark.long
def test_the_tip_of_a_spike_is_no_estimate_where_its_scale_underflows():
    y = np.random.default_rng(0).normal(size=12)

    def logp(s):
        return np.log((stats.norm.pdf(y, y[0], s) + stats.norm.pdf(y)) / 2).sum()

    best = optimize.minimize_scalar(lambda s: -logp(s), bounds=(0.3, 2)).x
    with pm.Model():
        scales = pt.stack([pm.HalfNormal("s"), 1])
        pm.NormalMixture("y", [0.5, 0.5], [y[0], 0], scales, observed=y)
        with doubted("unbounded"):
            modes = pz.find_modes(**MLE)
        with doubted("unbounded", maybe=["profile_lost", "profile_above_best"]):
            profile = pz.profile_likelihood("s", modes=modes, **QUIET)
    assert set(modes.kinds) == {"mode"}
    assert [modes[0]["s"], profile.estimate] == pytest.approx([best, best], rel=1e-3)


@pytest.mark.long
def test_every_edge_is_listed_but_not_all_are_weighed():
    """The support ends wherever |sin x| is a half."""
    with pm.Model(), doubted("boundary", "mass_unvisited", maybe=["rough_weights"]):
        pm.Uniform("y", 0, 2 * abs(pt.sin(pm.Uniform("x", 0, 10 * np.pi))), observed=[1.0])
        modes = pz.find_modes(**QUIET)
    edges = np.pi * (np.arange(10)[:, None] + [1 / 6, 5 / 6]).ravel()
    assert np.sort(column(modes, "x")) == pytest.approx(edges, abs=1e-4)


@pytest.mark.long
def test_weights_that_cannot_be_measured_are_called_rough():
    """The heavy tails are the same at both modes, whose true weights follow from the prior of a."""
    with pm.Model(), doubted("rough_weights"):
        pm.Normal("y", pm.Normal("a", 0.5, 2) ** 2, 0.2, observed=4.0)
        pm.StudentT("u", nu=0.03, shape=10)
        modes = pz.find_modes(**QUIET)
    assert modes.logp[0] - modes.logp[1] == pytest.approx(special.logit(0.622), abs=0.01)


def test_a_profile_that_neither_falls_nor_levels_off_is_lost():
    with pm.Model():
        pm.Normal("y", pt.sin(pm.Flat("a")), 0.4, observed=[0.0])
        modes = pz.find_modes(window={"a": (-1, 1)}, **MLE)
        with doubted("profile_lost"):
            profile = pz.profile_likelihood("a", modes=modes, **QUIET)
    end = np.arcsin(0.4 * stats.norm.ppf(0.975))
    assert profile.intervals.ravel() == pytest.approx([-end, end], abs=1e-4)


@pytest.mark.long
def test_an_oblique_edge_among_many_parameters_is_not_followed():
    with pm.Model(), doubted("boundary", "cut_short", "support_edge", maybe=["profile_lost"]):
        centre = pm.Normal("centre", 5, 2)
        half = pm.HalfNormal("half", 5)
        pm.Uniform("y", centre - half, centre + half, observed=[3.2, 3.9, 4.4, 5.1, 7.3])
        pm.Normal("others", pm.Normal("b", shape=7), observed=np.zeros(7))
        modes = pz.find_modes(max_evals=300_000, **MLE)
        profile = pz.profile_likelihood("centre", modes=modes, **QUIET)
    assert profile.estimate == pytest.approx(5.25, abs=0.01)


@pytest.mark.long
def test_three_weak_change_points_have_too_many_steps():
    y = np.random.default_rng(0).normal(size=(3, 40))
    with pm.Model(), doubted("nominal_level", "too_many_steps", maybe=["prior_bound"]):
        change = pm.Uniform("change", 0, 39, shape=3)
        mean = pm.Normal("level") + 0.3 * (np.arange(40) > change[:, None])
        pm.Normal("y", mean, 1, observed=y)
        profile = pz.profile_likelihood("level", **QUIET)
    assert y.mean() - 0.3 < profile.estimate < y.mean()


def test_a_profile_says_that_its_modes_were_cut_short_even_if_they_kept_no_doubts():
    with two_roots():
        with doubted("cut_short"):
            modes = pz.find_modes(max_evals=600, **MLE)
        dataset = modes.to_xarray()
        del dataset.attrs["doubts"]
        for given in (modes, pz.Modes.from_xarray(dataset)):
            with doubted("cut_short") as found:
                pz.profile_likelihood("a", modes=given, **QUIET)
            assert len(found) == 1


@pytest.mark.long
def test_draws_keep_the_doubts_of_their_modes_unless_those_are_stale():
    with two_roots():
        with doubted("cut_short"):
            modes = pz.find_modes(max_evals=600, **QUIET)
        with doubted("cut_short", maybe=["no_jumps"]):
            idata = pz.sample_multimodal(modes, **FEW_DRAWS)
        assert "cut_short" in [doubt.code for doubt in pz.doubts(idata)]
        pm.set_data({"data": [8.9, 9.1]})
        with doubted("stale_modes"):
            idata = pz.sample_multimodal(modes, initvals={"a": 3.0}, **FEW_DRAWS)
    assert np.abs(idata.posterior["a"].values) == pytest.approx(3, abs=0.3)


def test_an_evidence_that_was_stored_unjudged_is_judged_when_read():
    dataset = pz.find_modes(two_roots(), **QUIET).to_xarray()
    about = dataset.attrs["description"].replace('"evidence_caveat": ""', '"evidence_caveat": null')
    dataset = dataset.assign(pareto_k=1.5, log_evidence_error=0.2).assign_attrs(description=about)
    with doubted("rough_evidence", match="stored"):
        assert np.isfinite(pz.Modes.from_xarray(dataset).log_evidence)


def test_requests_that_cannot_be_met_name_their_cause():
    with two_roots():
        modes = pz.find_modes(**QUIET)
        with pytest.raises(TypeError, match="result of pz.find_modes, got int"):
            pz.sample_multimodal(500)
        with pytest.raises(ValueError, match="modes of the posterior"):
            pz.profile_likelihood("a", modes=modes)
        with pytest.raises(ValueError, match="no variable 'b'"):
            pz.profile_likelihood("b")
        with pytest.raises(ValueError, match="chooses the steps"):
            pz.sample_multimodal(step=[])
        with pytest.raises(ValueError, match="Leave out nuts_sampler"):
            pz.sample_multimodal(modes, nuts_sampler="nutpie")
        with pytest.raises(TypeError, match="must map names"):
            pz.find_modes(window=(0, 1))
        with pytest.raises(ValueError, match="must be finite"):
            pz.find_modes(window={"a": 1})
    with pm.Model():
        x = pm.Flat("x")
        with pytest.raises(ValueError, match="no likelihood"):
            pz.find_modes(**MLE)
        pm.Potential("undefined", pt.log(-1 - x**2))
        with pytest.raises(ValueError, match="not finite at any starting point"):
            pz.find_modes(**QUIET)


def test_a_spike_alone_has_no_profile():
    with pm.Model(), pytest.raises(ValueError, match="no finite maximum"):
        pm.Normal("y", pm.Normal("mean"), pm.HalfNormal("sd"), observed=[1.0])
        pz.profile_likelihood("mean", **QUIET)
