"""Tipping points across draws, against closed forms."""

import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pppz_bayes as pz
from pppz_bayes._branches import across_draws
from pppz_bayes._branches.starting import grid

from reference.branches import budworm, budworm_folds
from reference.draws import as_posterior
from tests.doubting import doubted


def sample(f, window, ends, **draws):
    idata = as_posterior(**draws)
    return pz.sample_bifurcations(
        f, window, idata, over={"c": ends}, random_seed=0, progressbar=False
    )


def flat(result, name):
    values = result.posterior[name].values
    return values.reshape(-1, *values.shape[2:])


def normal(mean, sd, n=400):
    return np.random.default_rng(0).normal(mean, sd, n)


def assert_values(result, expected):
    np.testing.assert_allclose(flat(result, "c"), expected, rtol=0, atol=1e-8)


@pytest.fixture(scope="module")
def cusp():
    b = normal(0.5, 0.4, 1000)
    return b, sample(lambda x, c, b: c + b * x - x**3, (-3, 3), (-2, 2), b=b)


def test_folds_exist_on_one_side_of_a_cusp(cusp):
    b, result = cusp
    state = np.sqrt(np.where(b > 0, b, np.nan) / 3)
    assert (flat(result, "n_bifurcations") == 2 * (b > 0)).all()
    assert_values(result, np.outer(2 * state**3, [-1, 1]))
    np.testing.assert_allclose(flat(result, "state"), np.outer(state, [1, -1]), atol=1e-8)
    assert (flat(result, "kind") == np.where(b > 0, "fold", "")[:, None]).all()


def test_the_summary_gives_each_probability_and_interval(cusp):
    b, result = cusp
    table, upper = pz.summarize_zeros(result, prob=0.9), 2 * (b[b > 0] / 3) ** 1.5
    assert table["kind"].tolist() == ["fold", "fold"]
    assert table["probability"].tolist() == pytest.approx([np.mean(b > 0)] * 2)
    assert table["c_mean"].tolist() == pytest.approx([-upper.mean(), upper.mean()])
    interval = table.loc[1, ["c_lower", "c_upper"]].tolist()
    assert interval == pytest.approx(np.quantile(upper, [0.05, 0.95]), rel=0.02)


def test_the_result_survives_netcdf(cusp, tmp_path):
    cusp[1].to_netcdf(tmp_path / "result.nc")
    stored = az.from_netcdf(tmp_path / "result.nc")
    assert pz.summarize_zeros(stored).equals(pz.summarize_zeros(cusp[1]))
    assert len(pz.plot_branches(stored).lines) == len(pz.plot_branches(cusp[1]).lines)


def test_the_budworm_folds():
    capacity = normal(10, 1)
    result = sample(budworm, (0, 15), (0.1, 0.8), capacity=capacity)
    assert_values(result, [budworm_folds(k) for k in capacity])


def test_a_fold_counts_only_within_the_range():
    k = normal(4, 0.2)
    result = sample(lambda x, k, c: x * (1 - x / k) - c, (0, np.inf), (0, 1), k=k)
    assert_values(result, np.where(k < 4, k / 4, np.nan)[:, None])


def test_a_fold_is_told_from_one_a_hair_beyond_the_range():
    tips = np.r_[-1, 1][:, None] * np.geomspace(1e-6, 1e-2, 100)
    tips, places = tips.ravel(), np.random.default_rng(0).uniform(-0.9, 0.9, 200)
    for side in (1, -1):  # The curve is mostly outside the range, and then mostly inside.
        result = sample(
            lambda x, c, tip, at, s=side: c - 1 - tip - s * (x - at) ** 2,
            (-1, 1),
            (-1, 1),
            tip=tips,
            at=places,
        )
        assert_values(result, np.where(tips < 0, 1 + tips, np.nan)[:, None])


def test_an_epidemic_threshold_on_the_edge():
    recovery = normal(0.5, 0.1)
    result = sample(lambda x, c, g: c * x * (1 - x) - g * x, (0, 1), (0.05, 2), g=recovery)
    assert_values(result, recovery[:, None])
    assert (flat(result, "kind") == "branch point").all()


def test_a_small_loop_that_few_draws_have():
    size = normal(-1.5, 1)
    result = sample(
        lambda x, c, s: (x - 2) * ((x - 0.3) ** 2 + (c - 0.7) ** 2 - 1e-4 * s),
        (-1, 3),
        (0, 5),
        s=size,
    )
    assert_values(result, 0.7 + np.outer(np.sqrt(np.where(size > 0, size, np.nan)), [-0.01, 0.01]))


def test_hopf_points_in_a_box_with_a_vector_of_parameters():
    def brusselator(v, c, p):
        return [p[0] - (c + 1) * v[0] + v[0] ** 2 * v[1], p[1] * (c * v[0] - v[0] ** 2 * v[1])]

    p = np.column_stack([normal(1.5, 0.1, 120), np.linspace(0.9, 1.1, 120)])
    result = sample(brusselator, {"u": (0.1, 5), "v": (0.1, 5)}, (1, 5), p=p)
    assert_values(result, 1 + p[:, 1:] * p[:, :1] ** 2)
    assert result.posterior["state"].sel(coord="u").values.ravel() == pytest.approx(p[:, 0])
    assert {"c_mean", "u_mean", "v_upper"} < set(pz.summarize_zeros(result))


def test_the_range_overrides_a_variable_of_the_same_name():
    result = sample(lambda x, c, a: c - a - x**2, (-2, 2), (0, 3), a=np.r_[1.0, 2], c=np.zeros(2))
    assert_values(result, [[1], [2]])


def test_the_full_survey_takes_over_from_a_quick_one_that_errs(monkeypatch):
    starts, surveyed = grid.ValueGrid.starts, []
    run_fully = across_draws.AcrossDraws._run_fully

    def blind(self):
        found = starts(self)
        return found[found.x[0] > 0.5]

    def spy(self, rows, progress):
        surveyed.append(len(rows))
        run_fully(self, rows, progress)

    monkeypatch.setattr(grid.ValueGrid, "starts", blind)
    monkeypatch.setattr(across_draws.AcrossDraws, "_run_fully", spy)
    a = normal(0.9, 0.01, 120)
    result = sample(lambda x, c, a: (x - 1) * (c - a - (x + 1) ** 2), (-2, 2), (0, 1), a=a)
    assert_values(result, a[:, None])
    assert surveyed[-1] == len(a)


def test_troubled_draws_are_kept_flagged_and_counted():
    a = np.r_[1, np.nan, -1, 4]
    with doubted("undefined", match="2 of 4 draws are NaN"):
        result = sample(lambda x, c, a: c - np.sqrt(a) - x**2, (-2, 2), (0, 3), a=a)
    np.testing.assert_array_equal(flat(result, "n_bifurcations"), [1, np.nan, np.nan, 1])
    assert result.sample_stats["undefined"].values.ravel().tolist() == [False, True, True, False]
    with doubted("branch_lost", match="1 of 2 draws lost a branch"):
        sample(lambda x, c, a: (x - c) * (x - c - a), (-2, 2), (0, 1), a=np.r_[0, 0.5])


@pytest.mark.parametrize(
    "f, message",
    [
        (lambda x, c: x - c, "use pz.find_branches"),
        (lambda x, a: x - a, "takes no argument 'c'"),
        (lambda x, c, a: np.nan * x, "undefined"),
    ],
)
def test_a_wrong_function_is_refused_with_its_cause(f, message):
    with pytest.raises(ValueError, match=message):
        sample(f, (0, 1), (0, 1), a=np.ones(2))


@pytest.fixture(scope="module")
def fishery():
    with pm.Model(coords={"lake": ["Erie", "Huron"]}) as model:
        stock = pm.Data("stock", [1.0, 2, 3])
        catch = pm.Data("catch", [0, 1, 0])
        lake = pm.Data("which", [0, 1, 1])
        rate = pm.LogNormal("rate")
        k = pm.LogNormal("k", dims="lake")
        pm.Normal("noise")
        change = pm.Deterministic("change", rate * stock * (1 - stock / k[lake]) - catch)
        pm.Deterministic("centred", rate * (stock - stock.mean()) - catch)
        pm.Normal("seen", change, observed=np.zeros(3))
    k = np.column_stack([normal(4, 0.2, 12), normal(6, 0.2, 12)])
    idata = as_posterior(rate=np.linspace(0.5, 1, 12), k=k)
    return model, idata, np.linspace(0.5, 1, 12), k


def test_a_named_variable_along_its_data(fishery):
    model, idata, rate, k = fishery
    options = {"over": {"catch": (0, 2)}, "wrt": "stock", "fixed": {"which": 1}, "random_seed": 0}
    result = pz.sample_bifurcations("change", (0, np.inf), idata, model=model, **options)
    assert flat(result, "catch")[:, 0] == pytest.approx(rate * k[:, 1] / 4, abs=1e-8)
    assert flat(result, "state")[:, 0] == pytest.approx(k[:, 1] / 2, abs=1e-8)
    assert model["catch"].get_value().tolist() == [0, 1, 0]


def test_an_observed_variable_along_a_random_one_in_the_model_in_context(fishery):
    model, idata, _, k = fishery
    fixed = {"which": 0, "catch": 0.5}
    with model, Pickling() as pool:
        result = pz.sample_bifurcations(
            "seen", (0, 9), idata, over={"rate": (0.1, 2)}, wrt="stock", fixed=fixed,
            executor=pool, random_seed=0,
        )  # fmt: skip
    assert flat(result, "rate")[:, 0] == pytest.approx(2 / k[:, 0], abs=1e-8)


def test_a_named_system_with_a_scalar_parameter():
    with pm.Model() as model:
        state = pm.Data("state", np.ones((3, 2)))
        u = state[:, 0]
        v = state[:, 1]
        c = pm.Data("c", 1.0)
        a = pm.LogNormal("a")
        rates = [a - (c + 1) * u + u**2 * v, c * u - u**2 * v]
        change = pm.Deterministic("change", pm.math.stack(rates, axis=1))
    a = np.r_[1.2, 1.5]
    result = pz.sample_bifurcations(
        change, [(0.1, 5)] * 2, as_posterior(a=a), over={"c": (1, 5)}, wrt="state", model=model,
        random_seed=0,
    )  # fmt: skip
    assert_values(result, 1 + a[:, None] ** 2)


@pytest.mark.parametrize(
    "f, parameter, options, message",
    [
        ("change", "stock", {}, "both over and wrt"),
        ("change", "which", {}, "both over and fixed"),
        ("change", "k", {}, "is an array"),
        ("change", "noise", {}, "does not depend on 'noise'"),
        ("change", "effort", {}, "'effort' is not among them"),
        ("change", "catch", {"wrt": None}, "Name its input with wrt="),
        ("change", "catch", {"model": None}, "No model"),
        ("change", "catch", {"executor": 4}, "executor must be"),
        ("centred", "catch", {"fixed": None}, "depends on other rows"),
        (lambda x, catch, rate: x, "catch", {}, "wrt goes with the name"),
    ],
)
def test_a_wrong_question_to_a_model_is_refused(fishery, f, parameter, options, message):
    options = {"wrt": "stock", "fixed": {"which": 0}, "model": fishery[0]} | options
    with pytest.raises((TypeError, ValueError), match=message):
        pz.sample_bifurcations(f, (0, 9), fishery[1], over={parameter: (0, 2)}, **options)


def test_a_function_takes_fixed_arguments():
    a = np.r_[1.0, 2]
    result = pz.sample_bifurcations(
        lambda x, c, a, b: c - a * b - x**2, (-2, 2), as_posterior(a=a), over={"c": (0, 3)},
        fixed={"b": 0.5}, random_seed=0,
    )  # fmt: skip
    assert_values(result, a[:, None] / 2)


class Pickling(ThreadPoolExecutor):
    """Threads that get their jobs as processes would."""

    jobs = 0

    def submit(self, *job):
        self.jobs += 1
        return super().submit(*pickle.loads(pickle.dumps(job)))


def assert_unchanged_by(pools, f, window, n):
    idata = as_posterior(b=normal(0.5, 0.1, n))
    alone, *others = (
        pz.sample_bifurcations(f, window, idata, over={"c": (-1, 1)}, executor=pool, random_seed=0)
        for pool in (None, *pools)
    )
    assert flat(alone, "n_bifurcations").min() > 0
    for other in others:
        for group in ("posterior", "sample_stats", "constant_data"):
            xr.testing.assert_identical(other[group], alone[group])


def test_an_executor_changes_nothing(monkeypatch):
    monkeypatch.setattr(across_draws, "_QUICK_AT_ONCE", 50)
    window = pz.Window((-3, 3), where=lambda x: x > -2)
    with Pickling(2) as pickling, ThreadPoolExecutor(3) as threads:
        assert_unchanged_by([pickling, threads], lambda x, c, b: c + b * x - x**3, window, 150)
    assert pickling.jobs >= 3


@pytest.mark.long
def test_processes_change_nothing_for_a_function_of_one_point():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_unchanged_by([pool], lambda x, c, b: c - b * math.cosh(x), (-1, 1), 4)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_the_folds_of_random_curves_are_their_turning_points(seed):
    rng = np.random.default_rng(seed)
    degree = 4 + 2 * seed
    p = rng.normal(size=(2000, degree + 1)) / np.arange(1, degree + 2)

    def f(x, c, p):
        return c - np.polynomial.chebyshev.chebval(x, p, tensor=False)

    found = flat(sample(f, (-1, 1), (-1, 1), p=p), "c")
    for values, curve in zip(found, map(np.polynomial.Chebyshev, p)):
        x = curve.deriv().roots()
        heights = np.sort(curve(x[(x.imag == 0) & (np.abs(x) < 1)].real))
        assert values[~np.isnan(values)] == pytest.approx(heights[np.abs(heights) < 1], abs=1e-8)


def test_a_continuum_and_a_spent_budget_are_flagged():
    def f(x, c, a):
        return np.maximum(x - a, 0) * (1 + c)

    with doubted("not_isolated", match="1 of 2 draws", maybe=["branch_lost"]):
        result = sample(f, (0, 1), (0, 1), a=np.r_[-1, 0.5])
    np.testing.assert_array_equal(flat(result, "n_bifurcations"), [0, np.nan])
    with doubted("cut_short", match="2 of 2 draws", maybe=["branch_lost"]):
        result = pz.sample_bifurcations(
            lambda x, c, a: np.sin(a * x) - c, (0, 1), as_posterior(a=np.r_[20.0, 30]),
            over={"c": (0, 0.5)}, max_evals=50, random_seed=0,
        )  # fmt: skip
    assert result.sample_stats["cut_short"].all()
