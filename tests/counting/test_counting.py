import numpy as np
import pymc as pm
import pytest

import pppz_bayes as pz
from pppz_bayes._compat import interpreted
from pppz_bayes._counting import kac

from reference.counted import FAMILIES
from reference.zeros import LINE, PAPER, PLANE, SPACE, SQUARE, assert_matches
from tests.doubting import doubted


def counts(result, name="n_zeros"):
    return pz.count_posterior(result, random_seed=0).posterior[name].values.ravel()


def test_finished_searches_are_sure():
    assert (
        np.mean(counts(pz.find_zeros(np.cos, (-15, 15), prove=False, random_seed=0)) == 10) > 0.97
    )
    assert np.mean(counts(pz.find_zeros(np.exp, (-1, 1), prove=False, random_seed=0)) == 0) > 0.97
    assert (
        np.mean(
            counts(pz.find_extrema(np.cos, (-1, 8), prove=False, random_seed=0), "n_extrema") == 5
        )
        > 0.97
    )


@pytest.mark.parametrize(
    "name", ["trigonometric, level 1", "complex polynomials", "2-D systems", "clusters on a line"]
)
def test_short_searches_are_calibrated(name):
    family, budgets = FAMILIES[name]
    rows = []
    for seed in range(40):
        f, window, true = family(np.random.default_rng(seed))
        with doubted(maybe=["cut_short"]):
            zeros = pz.find_zeros(
                f, window, max_evals=budgets[seed % 2] * true, prove=False, random_seed=seed
            )
        assert len(zeros) == true or zeros.prob_complete < 0.95
        rows.append([true, len(zeros), *np.quantile(counts(zeros), [0.05, 0.5, 0.95])])
    true, found, low, median, high = np.transpose(rows)
    assert np.mean((low <= true) & (true <= high)) >= 0.8
    assert np.median(abs(median / true - 1)) < 0.7 * np.median(1 - found / true)


def test_when_every_zero_was_hit_once_there_are_many_more():
    with doubted("cut_short"):
        zeros = pz.find_zeros(np.sin, [(1, 3000)] * 2, max_evals=1500, prove=False, random_seed=0)
    assert len(zeros) > 20 and zeros.hits.max() == 1
    assert np.quantile(counts(zeros), 0.05) > 3 * len(zeros)


def test_prob_complete_is_the_posteriors_mass_on_the_number_found():
    f, window, _ = FAMILIES["2-D systems"][0](np.random.default_rng(1))
    with doubted("cut_short"):
        zeros = pz.find_zeros(f, window, max_evals=15_000, prove=False, random_seed=0)
    assert 0.05 < zeros.prob_complete < 0.98
    assert np.mean(counts(zeros) == len(zeros)) == pytest.approx(zeros.prob_complete, abs=0.03)


@pytest.mark.long
def test_the_pymc_model_agrees_with_the_grid():
    f, window, true = FAMILIES["complex polynomials"][0](np.random.default_rng(0))
    with doubted(maybe=["cut_short"]):
        zeros = pz.find_zeros(f, window, max_evals=150 * true, prove=False, random_seed=0)
    with pz.count_model(zeros):
        idata = pm.sample(
            1500, chains=2, cores=1, target_accept=0.95, random_seed=0, progressbar=False
        )
    levels = [0.1, 0.5, 0.9]
    assert np.quantile(idata.posterior["n_zeros"], levels) == pytest.approx(
        np.quantile(counts(zeros), levels), rel=0.06
    )


def test_a_curve_of_zeros_cannot_be_counted():
    with doubted("not_isolated"):
        zeros = pz.find_zeros(lambda v: v[0] - v[1], SQUARE, prove=False, random_seed=0)
    with pytest.raises(ValueError, match="not isolated"):
        pz.count_posterior(zeros)


KAC = {
    name: (PAPER | LINE | SPACE)[name]
    for name in (
        "cos",
        "wave",
        "ten roots",
        "tiny f",
        "poles",
        "damped",
        "partly undefined",
        "mixed units",
        "disc",
        "not analytic",
    )
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", KAC)
def test_kacs_formula(name):
    estimate = pz.expected_count(KAC[name].f, KAC[name].window, random_seed=0)
    assert estimate.value == pytest.approx(len(KAC[name].zeros), abs=0.02 + 4 * estimate.error)
    assert estimate.error < 0.2


def test_kacs_formula_counts_multiplicity_and_three_variables():
    assert pz.expected_count(PAPER["multiple"].f, PLANE, random_seed=0).value == pytest.approx(
        5, abs=0.3
    )
    estimate = pz.expected_count(np.sin, [(1, 7)] * 3, random_seed=0)
    assert abs(estimate.value - 8) < 3 * estimate.error < 1


def test_kacs_formula_says_when_it_cannot_be_trusted():
    with doubted("count_unsettled", match="not settled"):
        pz.expected_count(lambda x: x**2 + 1e-11, (-1, 1), random_seed=0)
    with pytest.raises(ValueError, match="square"):
        pz.expected_count(lambda v: v[0], SQUARE)


@pytest.mark.parametrize(("name", "scale"), [("cos", 1e-6), ("ten roots", 1e6)])
@pytest.mark.long
def test_tuned_settings_follow_the_scale_of_f(name, scale):
    case = PAPER[name]

    def f(x):
        return scale * case.f(x)

    tuning = pz.tune(f, case.window, random_seed=0, progressbar=False)
    assert all(tuning.idata.posterior[name].std() > 0 for name in "KQN")
    zeros = pz.find_zeros(
        f,
        case.window,
        method="adaptive",
        tol=1e-10 * scale,
        prove=False,
        random_seed=0,
        **tuning.settings,
    )
    assert_matches(zeros.points, case.zeros, 1e-5)


def test_the_count_model_takes_fixed_parameters_and_respects_a_proof():
    def unseen(zeros):
        model = pz.count_model(zeros, basin_shape=2.0, mean_hits=0.5)
        assert {v.name for v in model.free_RVs} == {"discrepancy", "levels"}
        return pm.draw(model["n_unseen"], 20, random_seed=0, mode=interpreted())

    assert not unseen(pz.find_zeros(np.cos, (0, 30), prove=True, random_seed=0)).any()
    assert unseen(pz.find_zeros(np.cos, (0, 30), prove=False, random_seed=0)).mean() > 2


def test_the_count_model_has_a_prior_on_hits_only_if_something_was_found():
    some, none = (
        pz.count_model(pz.find_zeros(f, (0, 9), prove=False, random_seed=0))
        for f in (np.cos, np.exp)
    )
    assert {v.name for v in some.potentials} == {"flat_below_one_hit", "hits"}
    assert not none.potentials


def test_what_cannot_be_counted_or_tuned_is_refused_with_its_cause():
    with pytest.raises(TypeError, match="Expected what pz.find_zeros"):
        pz.count_posterior([1.0, 2.0])
    with pytest.raises(ValueError, match="needs more than max_evals=500"):
        pz.expected_count(np.sin, (0, 900), max_evals=500, random_seed=0)
    with pytest.raises(ValueError, match="found no zero"):
        pz.tune(np.exp, (0, 1), random_seed=0)


def test_kacs_formula_refuses_more_cells_than_it_may_hold(monkeypatch):
    monkeypatch.setattr(kac, "_MOST_CELLS", 10)
    with pytest.raises(ValueError, match="or 10 cells"):
        pz.expected_count(np.sin, (0, 90), random_seed=0)
