"""The default search against known zeros, and its promises on budget, calls and seeds."""

import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings, strategies

import pppz_bayes as pz

from reference.planted import FAMILIES
from reference.zeros import COS_ZEROS, LINE, NOT_ISOLATED, PAPER, SPACE, SQUARE, assert_matches, pi
from tests.doubting import doubted

CASES = PAPER | LINE | SPACE


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CASES)
def test_every_zero_and_no_other(name):
    case = CASES[name]
    for seed in range(2):
        zeros = pz.find_zeros(case.f, case.window, prove=False, random_seed=seed)
        assert_matches(zeros.points, case.zeros, case.error)
        assert zeros.prob_complete > 0.9


@pytest.mark.parametrize("gap", [1e-1, 1e-3, 1e-4])
def test_one_close_partner_among_many_zeros_in_a_plane(gap):
    partner = 2 * pi + 3j * pi + gap * np.exp(1j)

    def f(v):
        z = v[0] + 1j * v[1] - partner
        w = (np.sin(v[0]) + 1j * np.sin(v[1])) * z / np.sqrt(1 + abs(z) ** 2)
        return [w.real, w.imag]

    truth = [(pi * i, pi * j) for i in range(1, 12) for j in range(1, 12)]
    for seed in range(3):
        zeros = pz.find_zeros(f, [(1, 36)] * 2, prove=False, random_seed=seed)
        assert_matches(zeros.points, [*truth, (partner.real, partner.imag)], 1e-8)


@pytest.mark.parametrize("name", NOT_ISOLATED)
def test_curves_and_patches_are_named_and_isolated_zeros_still_listed(name):
    case = NOT_ISOLATED[name]
    with doubted("not_isolated"):
        zeros = pz.find_zeros(case.f, case.window, prove=False, random_seed=0)
    assert_matches(zeros.points[zeros.isolated], case.zeros, case.error)
    assert not zeros.cut_short and zeros.residuals.max() < 1e-9


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(seed=strategies.integers(0, 10**6))
def test_planted_zeros_are_recovered(family, seed):
    case = FAMILIES[family](seed)
    assert_matches(
        pz.find_zeros(case.f, case.window, prove=False, random_seed=seed).points,
        case.zeros,
        case.error,
    )


@pytest.mark.parametrize(("family", "seed"), [("line", 1926), ("system", 811)])
def test_double_zeros_between_floats_and_close_to_an_axis(family, seed):
    case = FAMILIES[family](seed)
    for run in range(6):
        zeros = pz.find_zeros(case.f, case.window, prove=False, random_seed=run)
        assert_matches(zeros.points, case.zeros, case.error)


@pytest.mark.parametrize("window", [(0, 3 * pi), [(0, pi), (0, 7)], (0j, 7 + 1j)])
@pytest.mark.parametrize("search", [pz.find_zeros, pz.find_extrema])
def test_calls_stay_inside_the_window_and_are_counted(search, window):
    seen = []

    def f(x):
        seen.append(np.reshape(x, (np.ndim(window), -1)).T.copy())
        return (
            np.sin(x)
            if search is pz.find_zeros
            else np.cos(x).real.reshape(seen[-1].T.shape).sum(axis=0)
        )

    result = search(f, window, random_seed=0)
    points = np.vstack(seen)
    assert result.n_evals == len(points)
    assert pz.Window(window).contains(points).all()


@pytest.mark.parametrize("max_evals", [1, 9, 60, 500, 5000])
@pytest.mark.parametrize("window", [(1, 1e5), [(1, 300)] * 2])
@pytest.mark.parametrize("options", [{}, {"method": "adaptive"}])
def test_the_budget_is_a_hard_cap(max_evals, window, options):
    with doubted("cut_short", match="max_evals"):
        zeros = pz.find_zeros(np.sin, window, max_evals=max_evals, random_seed=0, **options)
    assert zeros.n_evals <= max_evals and zeros.cut_short and (zeros.residuals < 1e-9).all()
    assert zeros.prob_complete < 0.9


@pytest.mark.parametrize("window", [(1, 1e5), [(1, 300)] * 2])
def test_ctrl_c_returns_what_was_found(window):
    calls = []

    def f(x):
        calls.append(np.size(x))
        if sum(calls) > 60_000:
            raise KeyboardInterrupt
        return np.sin(x)

    with doubted("interrupted"):
        zeros = pz.find_zeros(f, window, prove=False, random_seed=0)
    assert len(zeros) > 100 and zeros.cut_short and zeros.residuals.max() < 1e-9


def test_a_seed_repeats_and_the_global_state_is_untouched():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (
        pz.find_zeros(np.sin, [(1, 9)] * 2, prove=False, random_seed=3) for _ in range(2)
    )
    assert first.to_dataframe().equals(second.to_dataframe()) and first.n_evals == second.n_evals
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_a_bar_appears_only_for_long_work(capsys, monkeypatch):
    pz.find_zeros(np.cos, (0, 9), prove=False, random_seed=0)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr("pppz_bayes._core.budget.QUIET_SECONDS", 0)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    pz.find_zeros(np.cos, (0, 9), prove=False, random_seed=0, progressbar=False)
    assert capsys.readouterr() == ("", "")
    pz.find_zeros(np.cos, (0, 9), prove=False, random_seed=0)
    assert "Evaluations" in capsys.readouterr().err


def test_pytensor_code_and_extra_arguments():
    import pymc as pm

    zeros = pz.find_zeros(lambda x, k: pm.math.cos(k * x), (-7.5, 7.5), args=(2,), random_seed=0)
    assert_matches(zeros.points, COS_ZEROS / 2, 1e-12)


def test_names_reach_the_table():
    zeros = pz.find_zeros(
        lambda v: [v[0] - 1, v[1] + 1], {"prey": (-2, 2), "hits": (-2, 2)}, random_seed=0
    )
    assert zeros.to_dataframe()[["prey", "hits"]].to_numpy() == pytest.approx(np.array([[1, -1]]))
    assert repr(zeros).startswith("1 zero in") and "prey" in zeros._repr_html_()


@pytest.mark.parametrize(
    ("window", "message"),
    [
        ((1, 1), "empty"),
        ((2, 1), "reversed"),
        ((0, np.inf), "finite"),
        ((0, np.nan), "finite"),
        ([], "Cannot read"),
        ((1, 2, 3), "Cannot read"),
        ((0, 1j), "empty"),
        ([(0, 1)] * 101, "limit"),
        (pz.Window(SQUARE, where=lambda v: v[0] > 5), "empty"),
    ],
)
def test_bad_window(window, message):
    with pytest.raises(ValueError, match=message):
        pz.find_zeros(np.cos, window)


@pytest.mark.parametrize(
    ("f", "options", "error", "message"),
    [
        (lambda x: np.nan * x, {}, ValueError, "undefined"),
        (lambda x: None, {}, TypeError, "must return"),
        (lambda x: math.log(x - 5), {}, ValueError, "domain|positive"),
        (np.cos, {"K": 3}, ValueError, "adaptive"),
        (np.cos, {"max_evals": 1e12}, ValueError, "limit"),
        (np.cos, {"method": "newton"}, ValueError, "one of"),
        (np.cos, {"method": "adaptive", "Q": 0}, ValueError, "positive"),
        (3, {}, TypeError, "function"),
    ],
)
def test_bad_function_or_option(f, options, error, message):
    with pytest.raises(error, match=message):
        pz.find_zeros(f, (0, 1), random_seed=0, **options)


def test_the_search_loads_neither_pymc_nor_matplotlib():
    code = (
        "import sys, numpy, pppz_bayes as pz; pz.find_zeros(numpy.cos, (0, 9)); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "pppz_bayes" in loaded and not {"pymc", "pytensor", "matplotlib"} & set(loaded)


def test_a_search_that_is_cut_short_says_where_f_overflowed():
    def f(v):
        return np.sin(v) * np.exp(v[0])

    with doubted("cut_short", match="f overflowed within 7[0-9.]+ <= ", maybe=["overflow"]):
        pz.find_zeros(f, [(1, 900), (1, 90)], max_evals=5000, prove=False, random_seed=0)


def test_an_interrupt_before_anything_is_found_gives_an_empty_list():
    calls = []

    def f(v):
        calls.append(v)
        if len(calls) > 10:
            raise KeyboardInterrupt
        return np.sin(v)

    with doubted("interrupted", match="the 0 zeros"):
        zeros = pz.find_zeros(f, [(1, 9)] * 2, vectorized=False, prove=False, random_seed=0)
    assert zeros.cut_short and not len(zeros)
