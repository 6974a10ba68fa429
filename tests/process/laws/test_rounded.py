"""Points that are known only to a cell have the likelihood of their counts."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
from scipy import integrate, special

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.doubting import doubted
from tests.process.cases import QUIET, UNIT, logp, slope_model

COUNTS = np.array([3, 0, 5, 9])


def of_counts(counts, masses):
    """The chance of the cells, as an ordered list."""
    return special.xlogy(counts, masses).sum() - masses.sum() - special.gammaln(counts.sum() + 1)


@pytest.mark.parametrize(
    "resolution, frequency, zone",
    [("1D", "D", "Europe/Paris"), ("1M", "MS", None), ("1Y", "YS", None), ("6h", "6h", None)],
)
def test_steps_of_the_calendar(resolution, frequency, zone):
    edges = pd.date_range("2021-03-27", periods=5, freq=frequency, tz=zone)
    days = ((edges - edges[0]) / pd.Timedelta(days=1)).values
    window = (edges[0], edges[-1])
    model = slope_model(
        lambda t: t / days[-1], window, edges[:-1].repeat(COUNTS), resolution=resolution
    )
    masses = np.diff(np.exp(0.7 * days / days[-1])) * days[-1] / 0.7
    assert logp(model, b=0.7) == pytest.approx(of_counts(COUNTS, masses), abs=1e-3)


def test_a_cycle_within_each_step_and_a_last_step_that_is_cut():
    model = slope_model(
        lambda t: pt.sin(20 * t), (0, 3.5), np.arange(4).repeat(COUNTS), resolution=1
    )
    edges = [0, 1, 2, 3, 3.5]
    masses = [integrate.quad(lambda t: np.exp(np.sin(20 * t)), *e)[0] for e in pairwise(edges)]
    assert logp(model, b=1.0) == pytest.approx(of_counts(COUNTS, np.array(masses)), abs=0.02)


def test_groups_with_one_rounded_axis_of_two():
    table = pd.DataFrame({"x": [0.0, 0.5, 0.5], "y": [0.1, 0.2, 0.7], "kind": ["a", "b", "b"]})
    model = slope_model(
        lambda s: pt.stack([s["x"], s["y"]]), UNIT, table, by="kind", resolution={"x": 0.5}
    )
    exact = np.log(np.expm1(0.5)) + 0.9 + 2 * np.log(0.5) - 2 * np.expm1(1) - np.log(2)
    assert logp(model, b=1.0) == pytest.approx(exact, abs=1e-4)


def test_a_cell_counts_only_within_the_polygon():
    window = shapely.Polygon([(0, 0), (2, 0), (2, 0.5), (0, 0.5)]).union(shapely.box(0, 0, 1, 1))
    model = slope_model(lambda s: 1.0, window, [[1.0, 0.0]], resolution={"x": 1, "y": 1})
    assert logp(model, b=0.0) == pytest.approx(np.log(0.5) - 1.5, abs=5e-3)


def test_draws_are_rounded_and_residuals_spread_the_points_again():
    years = np.arange(2001, 2005).repeat(100)
    model = slope_model(lambda t: 1.0, (2001, 2005), years, resolution=1)
    draws = as_posterior(b=np.full(2, np.log(100)))
    with model:
        replicas = pm.sample_posterior_predictive(
            draws, compile_kwargs={"mode": "FAST_COMPILE"}, **QUIET
        )
        residuals = pz.plot_residuals(draws, tiles=12).patches[0].get_data().values
    assert set(pz.patterns(replicas.posterior_predictive["p"])[0]) == set(years)
    assert np.abs(residuals).max() < 3


@pytest.mark.parametrize(
    "window, observed, resolution, message",
    [
        ((0, 3), [0, 1, 3], 1, "one step later"),
        ((0, 3), [0, 1, 2, 2.5], 1, "not whole steps"),
        ((0, 3), [0, 1], "1D", "must be a number"),
        (UNIT, [[0, 0]], 1, "maps the name"),
        (UNIT, [[0, 0]], {"depth": 1}, "the axes are"),
    ],
)
def test_bad_input_names_its_cause(window, observed, resolution, message):
    with pytest.raises(ValueError, match=message):
        slope_model(lambda s: 1.0, window, observed, resolution=resolution)


def test_a_step_must_meet_a_surveyed_span():
    options = {"resolution": 1, "surveyed": [(0, 2), (3, 4)]}
    for last in (2, 4):
        with pytest.raises(ValueError, match="span ends at one .row 1"):
            slope_model(lambda s: 1.0, (0, 9), [1, last], **options)
    model = slope_model(lambda s: 1.0, (0, 9), [1, 3], **options)
    assert logp(model, b=0.0) == pytest.approx(-3 - np.log(2))


def test_an_unobserved_pattern_cannot_be_rounded():
    with pytest.raises(ValueError, match="for observed points"):
        slope_model(lambda s: 1.0, (0, 3), None, resolution=1).logp()


def trend(observed, window):
    with pm.Model():
        a, b = pm.Normal("a", 0, 5), pm.Normal("b")
        pz.PoissonProcess("p", lambda t: a + b * t / 10, window, observed=observed)


def test_rounding_is_doubted_only_where_it_moves_the_posterior():
    times = np.random.default_rng(0).uniform(0, 10, 300)
    with doubted("rounded_points", match="steps of 1 along x"):
        trend(np.floor(times), (0, 10))
    with doubted("rounded_points", match="steps of 2 along t"):
        days = pd.to_timedelta(times // 2 * 2, "D")
        trend(pd.Timestamp("2020-01-01") + days, ("2020-01-01", "2020-01-11"))
    trend(np.floor(times) + 0.5, (0, 10))
    trend(times.round(2), (0, 10))
    trend(times, (0, 10))
