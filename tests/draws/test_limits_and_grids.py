"""The limits on size across draws, and `by=` with values of an argument or an input."""

import tracemalloc

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pppz_bayes as pz
from pppz_bayes._draws import layout

from reference.draws import as_posterior

QUIET = {"random_seed": 0, "progressbar": False}


def cubic(x, h, b):
    return h + b * x - x**3


def zeros_by(draws, *sides):
    variables = {
        name: (("chain", "draw", name + "_"), np.broadcast_to(0.0, (1, draws, side)))
        for name, side in zip("abc", sides)
    }
    return xr.Dataset(variables), {"by": ["a_", "b_", "c_"]}


@pytest.mark.parametrize(
    "draws, options",
    [
        zeros_by(100, 100, 100, 100),
        zeros_by(1, 1000, 1000, 1000),
        zeros_by(10_000, 20, 20, 20),
        zeros_by(1_000_001, 1, 1, 1),
        (zeros_by(2, 1, 1, 1)[0], {"by": {"a": range(10**10)}}),
        (zeros_by(2, 1, 1, 1)[0], {"by": {"a": range(1000), "b": range(1000)}}),
        (zeros_by(2, 1, 1, 1)[0], {"level": np.arange(200_000)}),
    ],
)
def test_too_many_searches_are_refused_before_memory_is_taken(draws, options):
    sample_zeros = pz.sample_zeros
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit"):
            sample_zeros(lambda x, a, b, c: x - a - b - c, (-1, 1), draws, **options)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_result_that_would_not_fit_is_refused_at_the_first_draws():
    draws = as_posterior(a=np.linspace(0.1, 0.2, 1_000_000))
    with pytest.raises(ValueError, match="limit.*A draw has 100 zeros"):
        pz.sample_zeros(lambda x, a: np.sin(x - a), (0, 100 * np.pi), draws, **QUIET)


def test_a_large_result_holds_the_same_words(monkeypatch, tmp_path):
    monkeypatch.setattr(layout, "_MOST_WORDS", 0)
    draws = as_posterior(a=np.array([1.0, -1.0]))
    result = pz.sample_zeros(lambda x, a: x**2 - a, (-3, 3), draws, **QUIET)
    result.to_netcdf(tmp_path / "large.nc")
    stored = xr.load_dataset(tmp_path / "large.nc", group="posterior")
    assert stored["stability"].values.ravel().tolist() == ["stable", "unstable", "", ""]
    assert pz.summarize_zeros(result)["direction"].tolist() == ["falling", "rising"]


def test_values_of_an_argument_become_a_dim():
    b, grid = np.array([0.5, 1.0]), np.array([0.3, -1.0, 0.0])
    # The values replace a variable of the same name.
    result = pz.sample_zeros(cubic, (-3, 3), as_posterior(b=b, h=b), by={"h": grid}, **QUIET)
    counts = result.posterior["n_zeros"]
    assert counts.dims == ("chain", "draw", "h") and (counts["h"] == grid).all()
    assert (counts.values[:, 0] == np.where(abs(grid) < 2 * (b[:, None] / 3) ** 1.5, 3, 1)).all()
    assert pz.summarize_zeros(result)["h"].unique().tolist() == grid.tolist()


def test_values_of_an_argument_go_with_labels_of_a_dim_and_with_fixed():
    a = np.array([[1.0, 2, 3], [4, 5, 6]])
    result = pz.sample_extrema(
        lambda x, c, a, shift: (x - a * c - shift) ** 2,
        (0, 20),
        as_posterior(a=a),
        by={"a_0": [2, 0], "c": [1, 2]},
        fixed={"shift": 0.5},
        **QUIET,
    )
    expected = a[:, [2, 0], None] * [1, 2] + 0.5
    assert result.posterior["extrema"].values[:, 0, ..., 0] == pytest.approx(expected)


def test_values_of_a_models_input_are_not_rounded_to_its_type():
    with pm.Model():
        dose, age = pm.Data("dose", np.arange(3.0)), pm.Data("age", np.arange(3))
        pm.Deterministic("mu", dose - pm.Normal("b") * age)
        draws = as_posterior(b=np.array([1.0, 2.0]))
        result = pz.sample_zeros("mu", (0, 9), draws, wrt="dose", by={"age": [1, 2.5]}, **QUIET)
    assert result.posterior["zeros"].values.ravel() == pytest.approx([1, 2.5, 2, 5])


@pytest.mark.parametrize(
    "by, message",
    [
        ({"h": 0.5}, "list of values"),
        ({"h": []}, "list of values"),
        ({"h": [1, 1]}, "repeat"),
        ({"h": [np.nan]}, "NaN"),
        ({"k": [1, 2]}, "'k' is not among them"),
        ("h", "write by={'h': values}"),
    ],
)
def test_bad_values_are_refused(by, message):
    with pytest.raises(ValueError, match=message):
        pz.sample_zeros(cubic, (-3, 3), as_posterior(b=np.ones(2)), by=by)
