"""What `find_branches` takes, refuses and warns of, and what its result does."""

import math
import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import pppz_bayes as pz
from pppz_bayes._branches import survey

from reference.branches import TIP, cubic
from tests.doubting import doubted

OVER = {"c": (-1, 1)}


def find(f, window=(-2, 2), over=OVER, **options):
    return pz.find_branches(f, window, over=over, random_seed=0, progressbar=False, **options)


@pytest.fixture(scope="module")
def s_curve():
    return find(lambda v, c: [cubic(v["u"], c), v["u"] - v["w"]], {"u": (-2, 2), "w": (-3, 3)})


@pytest.mark.parametrize(
    "f, options",
    [
        (lambda x, other_name: cubic(x, other_name), {}),
        (lambda x, c, b: c + b * x - x**3, {"args": (1,)}),
        (lambda x, b, c: c + b * x - x**3, {"args": (1,)}),
        (lambda x, b=1, *, c: c + b * x - x**3, {}),
        (lambda x, **named: cubic(x, named["c"]), {}),
        (lambda x, c: c + x - math.pow(x, 3), {}),
        (lambda x, c: c + x - pm.math.sqr(x) * x, {}),
        (lambda x, c: np.array([cubic(a, b) for a, b in zip(x, c)]), {"vectorized": True}),
    ],
)
def test_the_ways_to_write_a_function_agree(f, options):
    assert find(f, **options).bifurcations["c"].tolist() == pytest.approx([-TIP, TIP], abs=1e-9)


def test_a_formula_that_differs_from_the_function_is_not_used():
    def two_faced(x, c):
        return cubic(x, c) if isinstance(x, float | np.ndarray) else x - c

    assert find(two_faced).bifurcations["c"].tolist() == pytest.approx([-TIP, TIP])


def test_a_state_may_be_a_date():
    window = pd.Timestamp("2020-01-01"), pd.Timestamp("2020-02-01")
    table = find(lambda t, c: (t - 10) ** 2 - c, window).bifurcations
    assert table["t"].dt.round("s").tolist() == [pd.Timestamp("2020-01-11")]


def test_points_are_in_order_and_include_the_bifurcations(s_curve):
    points = s_curve.to_dataframe()
    assert list(points) == ["branch", "c", "u", "w", "stability"]
    assert points["u"].is_monotonic_increasing
    assert points["c"].iloc[[0, -1]].tolist() == pytest.approx([-1, 1])
    marginal = points.query("stability == 'marginal'")
    assert marginal["c"].tolist() == pytest.approx([TIP, -TIP])


def test_the_check_follows_a_branch_that_no_start_was_on(monkeypatch):
    search = survey.Survey.start_search

    def blind(*args):
        sliced = search(*args)
        sliced.zeros = sliced.zeros[sliced.zeros.x[0] < 0]
        return sliced

    monkeypatch.setattr(survey.Survey, "start_search", blind)
    monkeypatch.setattr(
        survey.Survey, "_further_starts", lambda self, *_: self._first.zeros[np.empty(0, int)]
    )
    assert len(find(lambda x, c: x**2 - 2 - c)) == 2


def test_a_branch_that_cannot_be_followed_is_reported():
    with doubted("branch_lost", match="A branch was lost near c="):
        branches = find(lambda x, c: (x - c) ** 2)
    assert "incomplete" in repr(branches)


def test_a_conserved_total_is_reported():
    with doubted("not_isolated", match="conserves a total"):
        find(lambda v, c: [v[1] - c * v[0], c * v[0] - v[1]], [(0, 1)] * 2, {"c": (1, 2)})


def test_a_spent_budget_is_reported():
    with doubted("cut_short", match="max_evals=200"):
        find(lambda x, c: np.sin(300 * x) - c / 2, max_evals=200)


@pytest.mark.parametrize(
    "f, window, over, message",
    [
        (cubic, (-2, 2), {"c": (1, 0)}, "lower end first"),
        (cubic, (-2, 2), {"c": (0, np.inf)}, "finite range"),
        (cubic, (-2, 2), {"c": np.linspace(0, 1, 5)}, "No grid is needed"),
        (cubic, (-2, 2), {"c": (0, 1), "b": (0, 1)}, "one parameter"),
        (cubic, (-2, 2), {"kind": (0, 1)}, "two things"),
        (cubic, (-1 - 1j, 1 + 1j), OVER, "real window"),
        (cubic, [(0, 1)] * 31, OVER, "limit of 30"),
        (lambda x, a, b: x, (-2, 2), OVER, "takes no argument 'c'"),
        (lambda c, x: x, (-2, 2), OVER, "state comes first"),
        (lambda v, c: v[0] - c, [(0, 1)] * 2, OVER, "as many real equations"),
        (lambda x, c: np.nan * x, (-2, 2), OVER, "undefined"),
        (lambda x, c: np.sin(2000 * x) - c / 2, (0, 2), OVER, "limit of 500"),
    ],
)
def test_bad_input_is_refused_with_its_cause(f, window, over, message):
    with pytest.raises(ValueError, match=message):
        find(f, window, over)


def test_a_seed_repeats_the_result_and_the_global_state_is_untouched():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert find(cubic).to_dataframe().equals(find(cubic).to_dataframe())
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


def test_it_prints_as_a_table(s_curve):
    assert repr(s_curve).startswith("1 branch with 2 bifurcations, for c from -1 to 1\n")
    assert "0.3849001795" in repr(s_curve) and "<table" in s_curve._repr_html_()
    assert "stable" in repr(find(lambda x, c: c - x))


def test_it_survives_netcdf_and_pickle(s_curve, tmp_path):
    for i, branches in enumerate([s_curve, find(lambda x, c: c - x), find(lambda x, c: 9 + x)]):
        branches.to_xarray().to_netcdf(tmp_path / f"{i}.nc")
        stored = pz.Branches.from_xarray(xr.load_dataset(tmp_path / f"{i}.nc"))
        for restored in (stored, pickle.loads(pickle.dumps(branches))):
            assert restored.to_dataframe().equals(branches.to_dataframe())
            assert repr(restored) == repr(branches)
