"""Observed points as tables, maps, dates and groups."""

import pickle

import arviz as az
import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
import xarray as xr
from scipy import special

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.doubting import doubted
from tests.process.cases import (
    BOX,
    DATES,
    JANUARY,
    POINTS,
    QUIET,
    SQUARE,
    in_space,
    logp,
    logp_of,
    slope_model,
)


@pytest.mark.parametrize(
    ("observed", "patterns"),
    [
        ([0.5, 1], [[0.5, 1]]),
        (pd.Series([0.5, 1]), [[0.5, 1]]),
        (pd.DataFrame({"t": [0.5, 1]}), [[0.5, 1]]),
        ([], [[]]),
        ([[0.5], [], np.array([1, 1.5, 2])], [[0.5], [], [1, 1.5, 2]]),
    ],
)
def test_every_form_of_observed(observed, patterns):
    expected = sum(sum(p) - np.expm1(2) - special.gammaln(len(p) + 1) for p in patterns)
    assert logp_of(pz.PoissonProcess, lambda x: x, (0, 2), observed=observed) == pytest.approx(
        expected, abs=1e-4
    )


def test_columns_are_matched_by_name():
    table = pd.DataFrame({"id": [7], "north": [1.5], "east": [0.25]})
    found = logp_of(
        pz.PoissonProcess, lambda v: v[0], {"east": (0, 1), "north": (0, 2)}, observed=table
    )
    assert found == pytest.approx(0.25 - 2 * np.expm1(1), abs=1e-3)


ALONG_X = 0.3 * 7.5 - 2 * np.expm1(1.2) / 0.3 - np.log(6)


@pytest.mark.parametrize(
    "window, points",
    [
        (SQUARE, POINTS),
        (SQUARE, POINTS.rename(columns=str.upper).assign(other=1)),
        (SQUARE, POINTS.rename(columns={"y": "lat", "x": "lon"})),
        (SQUARE, POINTS[["x", "y"]].set_axis([0, 1], axis=1)),
        (
            gpd.GeoSeries([shapely.box(0, 0, 3, 2), shapely.box(2, 0, 4, 2)], crs=3857),
            in_space(POINTS),
        ),
        (BOX, in_space(POINTS).geometry),
        (pz.Window(BOX, where=lambda s: s["x"] > -1), POINTS),
    ],
)
def test_every_form_of_a_map(window, points):
    model = slope_model(lambda s: s["x"], window, points)
    assert logp(model, b=0.3) == pytest.approx(ALONG_X, abs=1e-6)


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize("form", [pd.Series, list, lambda d: pd.DataFrame({"n": 1, "when": d})])
def test_dates_are_days_from_the_start(zone, form):
    window, exact = [end.tz_localize(zone) for end in JANUARY], 1.55 - np.expm1(1) / 0.1 - np.log(6)
    series = pd.Series(np.arange(-2.0, 14), pd.date_range("2019-12-30", periods=16, tz=zone))
    for term in (lambda t: t, pz.Covariate(series)):
        model = slope_model(term, window, form(DATES.tz_localize(zone)))
        assert logp(model, b=0.1) == pytest.approx(exact)


def test_space_by_dates_goes_in_and_comes_out(tmp_path):
    window, table = [gpd.GeoSeries([SQUARE], crs=3857), JANUARY], in_space(POINTS.assign(day=DATES))
    model = slope_model(lambda s: s["x"] + s["t"] / 10, window, table)
    mass = 2 * np.expm1(1.2) / 0.3 * np.expm1(0.3) / 0.03
    assert logp(model, b=0.3) == pytest.approx(0.3 * (7.5 + 1.55) - mass - np.log(6))
    idata = as_posterior(b=np.full(4, 0.3))
    pm.sample_posterior_predictive(idata, model, **QUIET).to_netcdf(tmp_path / "draws.nc")
    replica = pz.patterns(az.from_netcdf(tmp_path / "draws.nc").posterior_predictive["p"])[0]
    assert list(replica) == ["x", "y", "t"] and replica["t"].between(*JANUARY).all()
    assert (pz.sample_intensity(idata, at=table, model=model)["t"].values == DATES).all()


def test_a_search_gives_dates_and_takes_names(tmp_path):
    zeros = pz.find_zeros(lambda days: days - 4.5, JANUARY, random_seed=0)
    zeros.to_xarray().to_netcdf(tmp_path / "zeros.nc")
    stored = pz.Zeros.from_xarray(xr.load_dataset(tmp_path / "zeros.nc"))
    for result in (zeros, stored, pickle.loads(pickle.dumps(zeros))):
        assert result.points[0] == result.to_dataframe()["t"][0] == DATES[1]
    for xp in (np, pt):
        found = pz.find_zeros(
            lambda s, xp=xp: [xp.sin(s["x"] - 1), s["y"] - 1], SQUARE, random_seed=0
        )
        assert found.points == pytest.approx(np.ones((1, 2)))


@pytest.mark.parametrize("fixed", [False, True])
def test_each_group_has_its_own_function(fixed):
    table = pd.DataFrame({"t": [0.1, 0.9, 1.1, 1.9], "kind": ["b", "a", "a", "b"]})
    table["kind"] = pd.Categorical(table["kind"], ["a", "b", "c"])
    centres = np.array([1.0, 0.0, 2.0])
    with pm.Model() as model:
        c = centres if fixed else pm.Flat("c", shape=3)
        pz.ZeroProcess("p", lambda t: t - c, (0, 2), K=1, Q=1, N=2, observed=table, by="kind")
    mass = 2 * (2 * -np.expm1(-1) + 2 * -np.expm1(-2))
    exact = 4 * np.log(2) - 2.2 - mass - 2 * np.log(2)
    assert logp(model, **{} if fixed else {"c": centres}) == pytest.approx(exact, abs=5e-3)
    idata = as_posterior(c=np.tile(centres, (4, 1)))
    assert pz.sample_intensity(idata, at=[0.0], model=model).sel(kind="b").values == pytest.approx(
        2
    )
    assert pz.tile_log_likelihood(idata, tiles=2, model=model).log_likelihood["kind"].size == 6


def test_a_list_of_patterns_has_an_intensity_for_each():
    with pm.Model() as model:
        b = pm.Normal("b", np.log([5, 50]), 1e-6)
        p = pz.PoissonProcess("p", lambda t: b + 0 * t, (0, 1), observed=[[0.5], [0.1, 0.2]])
    assert pz.count(pm.draw(p, 200, random_seed=0)).mean(axis=0) == pytest.approx([5, 50], rel=0.1)
    density = model.compile_fn(model.logp([p]), mode="FAST_COMPILE")({"b": np.array([1.0, 2])})
    assert density == pytest.approx(5 - np.e - np.e**2 - np.log(2))


def test_degrees_get_a_warning():
    with doubted("degrees", match="degrees"):
        pz.Window(gpd.GeoSeries([SQUARE], crs=4326))
