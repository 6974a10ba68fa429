"""Code is recorded as what it means, dtype and NaN included, or it gets no proof."""

from collections import Counter

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import special

import pppz_bayes as pz
from pppz_bayes._core.function import Function
from pppz_bayes._core.windows.window import as_region
from pppz_bayes._proof.follow import follow
from pppz_bayes._proof.tape import CannotFollow

from reference import programs
from tests.doubting import doubted

QUIET = {"random_seed": 0, "progressbar": False}
DATA = pd.Series([1.0, 2.0, 6.0, 0.5], [4, 7, 8, 1])
GAP = pd.Series([1.0, 2.0, np.nan, 6.0])
GRID = xr.DataArray([[1.0, 2], [3, 4]], dims=["i", "j"])
CLOSE = np.array([0.3, 0.3 + 1e-9])


def followed(f, window=(0, 1)):
    if "pt" in f.__code__.co_names:
        f = programs.interpreted(f)
    function = Function(f, as_region(window), vectorized=False)
    with np.errstate(all="ignore"):
        return follow(function, vectorized=False, demanded=False)


def sliver(x):
    """Negative on two billionths of the window."""
    return abs(x - 0.3) - 1e-9


@pytest.mark.parametrize(
    "seeds", [range(1500), pytest.param(range(1500, 6000), marks=pytest.mark.long)]
)
def test_random_programs_lie_within_their_bounds(seeds):
    results = [programs.outcome(seed) for seed in seeds]
    assert [text for _, text, outcome in results if outcome == "outside"] == []
    counts = Counter((kind, outcome) for kind, _, outcome in results)
    for kind, share in programs.SHARES.items():
        assert counts[kind, "inside"] > 0.25 * share * len(seeds)
    # The recorder should fail safe by itself, and seldom need the comparison.
    assert sum(outcome == "caught" for *_, outcome in results) < len(seeds) / 500


@pytest.mark.parametrize(
    "f, cause",
    [
        (lambda x: np.sum(x - GAP), "skip"),
        (lambda x: (GAP - x).mean(), "skip"),
        (lambda x: np.sum(x - xr.DataArray(GAP.values)), "skip"),
        (lambda x: np.sum(x > GAP.astype("Float64")), "skip"),
        (lambda x: np.sum(np.sqrt(sliver(x) * DATA)), "skip"),
        (lambda x: np.sum(special.betainc(2, 3, x * DATA)), "skip"),
        (lambda x: np.mean(np.fmod(x, x - DATA)), "skip"),
        (lambda x: np.sum(np.sin(x - DATA) / (x - DATA)), "skip"),
        (lambda x: np.sum(special.gamma(x - DATA)), "skip"),
        (lambda x: pd.Series([x, np.sqrt(sliver(x))]).sum(), "skip"),
        (lambda x: DATA.apply(lambda a: np.log(a * sliver(x))).sum(), "skip"),
        (lambda x: np.sum((x - DATA) * DATA.sort_index()), "labels differ"),
        (lambda x: np.sum(DATA.sort_index() * (x - DATA)), "labels differ"),
        (lambda x: np.sum((x * DATA)[1:] - (x * DATA)[:-1]), "labels differ"),
        (lambda x: (x - DATA)[1], "by its label"),
        (lambda x: np.clip(x - DATA, 1, 0).sum(), "clip"),
        (lambda x: programs.add_to(x * GAP.values, x * DATA).sum(), "skip"),
        (lambda x: pt.inc_subtensor((x > CLOSE)[0], -1)[0], "truth values"),
        (lambda x: np.flip(x - DATA).sum(), "flip"),
        (lambda x: np.subtract(x, GRID).sum(), "several axes"),
        (lambda x: np.sum(x - np.ma.masked_invalid(GAP.values)), "MaskedArray"),
        (lambda x: np.interp(x, [0, 1, 2], [0, 1, np.nan]), "gap"),
        (lambda x: np.array([abs(x - c) < 1e-8 for c in CLOSE]).sum(), "truth values"),
        (lambda x: np.diff(x > CLOSE)[0], "subtract"),
        (lambda x: np.where(sliver(x) < 0, 2**40, 1) ** 2, "overflow"),
        (lambda x: 7 // np.where(sliver(x) < 0, 0, 1), "divided by 0"),
        (lambda x: np.reciprocal(np.where(x > 0.5, 2, 1)), "of integers"),
        (lambda x: programs.put(np.where(x > CLOSE, 1, 0), x)[1], "conversion to int"),
        (lambda x: np.exp(x > 0.5), "precision"),
        (lambda x: np.subtract.reduce(x * DATA.values), "reduction by subtract"),
        (lambda x: (x * complex(1, np.inf)).real, "not finite"),
        (lambda x: x * np.longdouble(2), "longdouble"),
        (lambda x: np.frompyfunc(abs, 1, 1)(x), "the function abs"),
        (lambda x: (sliver(x) < 0) * np.int8(100) * pt.constant(2, dtype="int8"), "overflow"),
        (lambda x: pt.clip(x, 0, sliver(x)), "clip"),
        # Only the comparison can see these, and only at a point that was sought out.
        (lambda x: np.where(sliver(x) < 0, type(x) is np.float64, x), "differ"),
        (
            lambda x: np.nan_to_num(y) if type(y := np.sqrt(sliver(x))) is np.float64 else y,
            "differ",
        ),
    ],
)
def test_code_that_is_not_its_formula_is_declined(f, cause):
    with pytest.raises(CannotFollow, match=cause):
        followed(f)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.cumsum(abs(x - CLOSE) < 1e-8)[-1],
        lambda x: np.trace(np.diag(abs(x - CLOSE) < 1e-8)),
        lambda x: 2 * np.dot(abs(x - CLOSE) < 1e-8, [True, True]),
        lambda x: 2 * programs.put(x > CLOSE + 1, 7.5 * (sliver(x) < 0))[1],
        lambda x: (np.stack([sliver(x) < 0, x]) + np.stack([sliver(x) < 0, x]))[0],
        lambda x: np.add(sliver(x) < 0, sliver(x) < 0, dtype=float),
        lambda x: (sliver(x) < 0) * pt.set_subtensor((x * pt.ones(3))[0], 2)[0],
        lambda x: (sliver(x) < 0) * pt.concatenate([x[None], np.array([5, 2])])[2],
    ],
)
def test_truth_values_and_integers_keep_their_meaning(f):
    assert followed(f)(np.array([[0.1, 0.3]])).tolist() == [[0, 2]]


@pytest.mark.parametrize(
    "f, window",
    [
        (lambda x: np.mean(x - DATA), (0, 9)),
        (lambda x: np.sum((x * DATA) ** 1.5 / 2) - 9, (0, 9)),
        (lambda x: (DATA - x).sum() + (x - GAP.dropna()).sum() / 2, (0, 9)),
        (lambda x: np.sum(DATA / x) - 3, (0, 9)),
        (lambda x: np.sum(np.log(x * DATA)), (0, 9)),
        (lambda x: np.sum(DATA * special.expit(x - DATA)) - 3, (0, 9)),
        (lambda x: (x * DATA).std() - 1, (0, 9)),
        (lambda x: np.sum((x - DATA)[DATA > 1]) + sum(x - DATA), (0, 9)),
        (lambda x: np.where(GAP.isna(), 0, x - GAP).sum(), (0, 9)),
        (lambda x: np.sum(np.where(x > 5, x, 1) * DATA) - 60, (0, 9)),
        (lambda x: DATA.apply(lambda a: np.tanh(a - x)).sum(), (0, 9)),
        (lambda x: (x - DATA.to_frame()).sum().sum(), (0, 9)),
        (lambda x: np.sum(x - GRID[0]), (0, 9)),
        (lambda x: (x - GRID).values.sum(), (0, 9)),
        (lambda x: x - 3 + ((x < 1) + (x > 5)), (0, 9)),
        (lambda x: x - np.where(x > 1, 7, 5) // 2, (0, 9)),
        (lambda x: x**0.5 - 1, (-4, 4)),
        (lambda x: np.where(x**0.5 > 3, 1, x**2.5 - 0.5), (-1, 4)),
        (lambda x: 1 + x**0.5 * np.exp(-x) / (1 + x) - 1.2 + x, (-100, 100)),
    ],
)
def test_such_code_is_proved_where_it_is_its_formula(f, window):
    zeros = pz.find_zeros(f, window, **QUIET)
    assert zeros.proved and len(zeros) == 1 and abs(f(zeros.points[0])) < 1e-12


@pytest.mark.parametrize(
    "f",
    [
        lambda b: abs((0.5 + (0.25 + 4 * b) ** 0.5) / 2) - 1,
        lambda x: (sliver(x) ** 0.5).real - 1,
        lambda x: (1 + x**0.5) ** 3 + (1 - x**0.5) ** 3 + 1,
    ],
)
def test_a_power_that_python_makes_complex_is_warned_of(f):
    with doubted("complex_power", match="0j"):
        assert not pz.find_zeros(f, (-2, 2), **QUIET).proved


@pytest.mark.parametrize("search", [pz.find_zeros, pz.find_extrema])
def test_f_is_called_at_each_point_of_a_proof(search):
    def f(x):  # It differs from its record only about the zero, and about the minimum.
        plain = (x - 0.25) * (x - 1.25)
        if type(x) not in (np.float64, np.ndarray):
            return plain
        return plain + (abs(abs(x - 0.5) - 0.25) < 1e-12)

    with pytest.raises(ValueError, match="no proof.*differ"):
        search(f, (0, 1), prove=True, **QUIET)


def test_no_proof_is_claimed_if_the_budget_cannot_pay_for_those_calls():
    with doubted("cut_short"):
        assert not pz.find_zeros(np.sin, (1, 20), max_evals=25, **QUIET).proved


def test_a_result_that_doubts_its_list_is_not_proved():
    with doubted("pole"):
        assert not pz.find_extrema(lambda x: x + 1 / x, (-3, 3), **QUIET).proved
    with doubted("cut_short"):
        window = pz.Window([(-1, 1)] * 2, where=lambda v: v[0] < 0.5)
        assert not pz.find_extrema(lambda v: v @ v, window, max_evals=1000, **QUIET).proved


def test_a_pole_that_points_the_other_way_is_no_doubt():
    found = pz.find_extrema(
        lambda p: 7 * np.log(p) + 3 * np.log(1 - p), (0, 1), kind="maximum", **QUIET
    )
    assert found.proved and found.points == pytest.approx([0.7])


def test_a_costly_proof_that_got_nowhere_is_dropped():
    def f(x):
        for _ in range(2100):
            x = 0.9999 * x + 1e-4
        return x * x - 2.4 * x + 1.44 + 1e-9

    zeros = pz.find_zeros(f, (0, 3), **QUIET)
    assert not len(zeros) and zeros.undecided.tolist() == [[0, 3]]


@pytest.mark.parametrize("steps", [2600, 9500])
def test_a_long_loop_is_given_up_before_any_round(steps, monkeypatch):
    def f(x):
        for _ in range(steps):
            x = 0.9999 * x + 1e-4
        return x - 1.1

    monkeypatch.delattr("pppz_bayes._proof.prover.Prover.run")
    zeros = pz.find_zeros(f, (0, 3), **QUIET)
    assert zeros.points == pytest.approx([1 + 0.1 / 0.9999**steps])


def test_a_pole_is_not_taken_for_a_missing_value():
    assert followed(lambda x: np.sum(2 / (x - DATA)) + np.sum(np.log(abs(x - DATA))), (0, 9)).m == 1
