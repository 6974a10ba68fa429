"""Covariates from rasters, series, geometry and functions."""

import pickle
from pathlib import Path

import cloudpickle
import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
import xarray as xr

import pppz_bayes as pz
from pppz_bayes._core.windows.window import as_region
from pppz_bayes._process.terms.covariates.covariate import edges_of, geometries_of

from reference.draws import as_posterior
from tests.doubting import doubted
from tests.process.cases import BOX, JANUARY, POINTS, SQUARE, logp, ramp, slope_model

ALONG_X = 0.3 * 7.5 - 2 * np.expm1(1.2) / 0.3 - np.log(6)


@pytest.mark.parametrize(
    "source",
    [
        ramp(),
        ramp(("x", "y")),
        ramp(step=-1),
        lambda s: s[0],
        lambda s: max(float(s["x"]), 0),
        None,
    ],
)
def test_every_source_of_a_covariate(source):
    left = shapely.LineString([(0, -1), (0, 3)])
    covariate = pz.Covariate.distance_to(left) if source is None else pz.Covariate(source)
    assert logp(slope_model(covariate, BOX, POINTS), b=0.3) == pytest.approx(ALONG_X, abs=1e-3)


@pytest.mark.parametrize("build", [pz.ZeroProcess, pz.CoxZeroProcess, pz.PoissonProcess])
@pytest.mark.parametrize("random", [False, True])
def test_a_covariate_acts_as_the_function_that_it_holds(build, random):
    options = {
        pz.ZeroProcess: dict(K=2, Q=1, N=5),
        pz.CoxZeroProcess: dict(alpha=3, beta=1, Q=1, N=5),
    }

    def density(term):
        with pm.Model() as model:
            c = pm.Flat("c") if random else 1.25
            build("p", lambda s: term(s) - c, BOX, observed=POINTS, **options.get(build, {}))
        return logp(model, **{"c": 1.25} if random else {})

    assert density(pz.Covariate(ramp())) == pytest.approx(density(lambda s: s[0]), abs=0.03)


def test_missing_cells_are_filled_within_two_cells_and_named_beyond():
    holed = ramp().where(ramp().x != 2)
    assert abs(pz.Covariate(holed, method="nearest")([2, 1]) - 2) == 0.5
    with pytest.raises(ValueError, match=r"no value at x=[34]"):
        slope_model(pz.Covariate(ramp().where(ramp().x < 2)), BOX, POINTS[1:2])
    left = shapely.Polygon([(0, 0), (2, 0), (0, 2)])
    assert np.isfinite(logp(slope_model(pz.Covariate(ramp().where(ramp().x < 2)), left, []), b=1.0))


TICKS = np.arange(5.0)
DAYS = pd.date_range("2020-01-01", periods=5)
HOURLY = pd.Series(TICKS).rename_axis("hour")
IN_METRES = ramp().rename(x="x_m", y="y_m")
MONTH_ENDS = pd.date_range("2020-01-31", periods=5, freq="ME")


def seen_on(window, covariate, point):
    """The value that an intensity on this window gets at one of its points."""
    frame = as_region(window).frame
    with frame.active():
        return covariate(frame.named(np.array(point, float)))


def with_cf_attributes(raster):
    raster.x.attrs["axis"], raster.y.attrs["standard_name"] = "X", "grid_latitude"
    return raster.rename(x="i", y="j")


def box(*names):
    return dict.fromkeys(names, (0, 4))


@pytest.mark.parametrize(
    "source, window",
    [
        (ramp(), box("east", "north")),
        (ramp().rename(x="LONGITUDE", y="LATITUDE"), box("x", "year", "y")),
        (pd.Series(TICKS, TICKS), box("Year", "lat", "lon")),
        (pd.Series(TICKS, TICKS), box("season", "x", "y")),
        (pd.Series(TICKS, pd.Index(TICKS, name="depth")), box("depth", "t")),
        (pd.Series(TICKS, pd.Index(TICKS, name="step")), box("t", "x")),
        (xr.DataArray(TICKS, {"x": TICKS}), box("x", "y")),
        (pd.Series(TICKS, DAYS), [JANUARY, (0, 4), (0, 4)]),
        (with_cf_attributes(ramp()), box("x", "y")),
    ],
)
def test_a_covariate_finds_its_axis(source, window):
    assert seen_on(window, pz.Covariate(source), [3, 1, 2][: len(window)]) == pytest.approx(3)


@pytest.mark.parametrize(
    "use, code, message",
    [
        (
            lambda: seen_on(box("u", "v"), pz.Covariate(ramp()), [1, 1]),
            "axes_by_position",
            "which is x and y",
        ),
        (
            lambda: seen_on(BOX, pz.Covariate(pd.Series(TICKS)), [1, 1]),
            "axes_by_position",
            "which is t",
        ),
        (
            lambda: seen_on(box("y", "x"), lambda s: pz.Covariate(ramp())(s + 0), [1, 1]),
            "axes_by_position",
            "order",
        ),
        (
            lambda: pz.Covariate(pd.Series(TICKS, DAYS), method="nearest"),
            "period_alignment",
            "previous",
        ),
        (
            lambda: pz.Covariate(pd.Series(TICKS, DAYS), method="previous")("2020-01-09"),
            "covariate_ends_early",
            "held",
        ),
        (
            lambda: seen_on({"t": JANUARY}, pz.Covariate(HOURLY), [1]),
            "time_units",
            "over hours.*at days",
        ),
        (
            lambda: seen_on(box("year"), pz.Covariate(HOURLY), [1]),
            "units_differ",
            "in hours and 'year' in years",
        ),
        (
            lambda: seen_on(box("x_km", "y_km"), pz.Covariate(IN_METRES), [1, 1]),
            "units_differ",
            "in m and.*km",
        ),
        (
            lambda: pz.Covariate(pd.Series(TICKS, MONTH_ENDS), method="previous"),
            "period_alignment",
            "to_period",
        ),
        (
            lambda: pz.Covariate((2 * ramp()).assign_attrs(scale_factor=0.5)),
            "packed_values",
            "mask_and_scale",
        ),
        (lambda: pz.Covariate(ramp().where(ramp().x > 0, -9999)), "missing_marker", "-9999"),
        (lambda: pz.Covariate.distance_to(gpd.GeoSeries([SQUARE], crs=4326)), "degrees", "degrees"),
    ],
)
def test_a_doubtful_covariate_gets_a_warning(use, code, message):
    with doubted(code, match=message):
        use()


@pytest.mark.parametrize("attribute", ["nodata", "_FillValue", "missing_value", "nodatavals"])
@pytest.mark.parametrize(
    "marker, types", [(-3.4e38, ["float32"]), (-3.4e38, ["float32", float]), (255, ["uint8"])]
)
def test_a_marked_cell_is_missing(attribute, marker, types):
    raster = xr.ones_like(ramp())
    raster[2, 4] = marker
    for dtype in types:
        raster = raster.astype(dtype)
    assert pz.Covariate(raster.assign_attrs({attribute: marker}))([2, 1]) == 1


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_durations_are_days(unit):
    with doubted("time_units", match="durations"):
        covariate = pz.Covariate(pd.Series(TICKS, (DAYS - DAYS[0]).as_unit(unit)))
    assert covariate(2.5) == covariate(pd.Timedelta(hours=60)) == 2.5


def test_a_value_holds_until_the_next():
    held = pz.Covariate(pd.Series([1, 2, np.nan, 4, 5], DAYS), method="previous")
    when = ["2020-01-01 23:59", "2020-01-02", "2020-01-03 23:00", "2020-01-06"]
    assert held(when).tolist() == [1, 2, 2, 5]
    with pytest.raises(ValueError, match="no value at 2019-12-31"):
        held("2019-12-31 23:00")
    months = pd.Series([1, 2, 3], pd.period_range("2021-01", periods=3, freq="M"))
    for method in ("nearest", "previous"):
        monthly = pz.Covariate(months, method=method)
        assert monthly(["2021-01-31 23:00", "2021-02-01", "2021-03-31"]).tolist() == [1, 2, 3]


def test_longitudes_may_run_from_0_or_from_minus_180():
    lon, lat = np.arange(0.0, 360, 10), [40, 50]
    climate = pz.Covariate(xr.DataArray([lon, lon], {"lat": lat, "lon": lon}))
    assert climate([[-15, 15, 345], 45]) == pytest.approx([345, 15, 345])
    pacific = pz.Covariate(xr.DataArray([[1, 2], [1, 2]], {"lat": lat, "lon": [-170, -160]}))
    assert pacific([195, 45]) == pytest.approx(1.5)
    edges = edges_of([climate], as_region({"lon": (-15, 15), "lat": (41, 49)}))
    assert edges[0].tolist() == [-10, 0, 10]
    with pytest.raises(ValueError, match="no value"):
        climate([500_000, 45])


def test_covariates_and_windows_that_format_2_pickled_still_work():
    stored = pickle.loads((Path(__file__).parent / "covariates_v2.pickle").read_bytes())
    assert stored["raster"]([1.2, 1]) == pytest.approx(1.2)  # ramp(), missing from x = 2
    with pytest.raises(ValueError, match="no value"):
        stored["raster"]([4, 1])
    assert stored["dated"]("2020-01-02 12:00") == stored["numbered"](1.5) == 1.5
    assert stored["distance"]([[1, 7], 1]).tolist() == [0, 3]  # to SQUARE
    assert stored["function"](4.0) == 2
    assert len({stored["raster"], stored["dated"]}) == 2
    places = POINTS.assign(x=[1, 3.9, 1], date=["2020-01-02", "2020-01-02", "2020-02-01"])
    assert stored["window"].contains(places).tolist() == [True, False, False]  # a triangle


def test_covariates_and_windows_that_format_3_pickled_still_work():
    stored = pickle.loads((Path(__file__).parent / "covariates_v3.pickle").read_bytes())
    assert stored["raster"]([1.2, 1]) == pytest.approx(1.2)
    assert stored["dated"]("2020-01-02 12:00") == 1.5
    assert stored["distance"]([[1, 7], 1]).tolist() == [0, 3]
    assert stored["districts"]([[1, 3], 1]).tolist() == [1, 3]
    assert stored["function"](4.0) == 2
    assert stored["constrained"].contains([-0.5, 0.5]).tolist() == [True, False]
    places = POINTS.assign(x=[1, 3.9, 1], date=["2020-01-02", "2020-01-02", "2020-02-01"])
    assert stored["window"].contains(places).tolist() == [True, False, False]


def test_a_climatology_is_not_read_at_days_since_the_start_in_silence():
    cycle, may = (
        xr.DataArray(np.arange(12.0), {"month": range(1, 13)}),
        ("2020-05-01", "2020-05-09"),
    )
    monthly = pz.Covariate(cycle)
    with doubted("time_units", match="over months"):
        slope_model(monthly, may, ["2020-05-03"], integral=1.0)
    dates = xr.DataArray(pd.date_range(*may), dims="time")
    repeated = pz.Covariate(cycle.sel(month=dates.dt.month), method="previous")
    for term in (repeated, lambda t: monthly(5 + 0 * t)):
        assert logp(slope_model(term, may, ["2020-05-03"], integral=1.0), b=1.0) == 4 - 1


def test_a_raster_that_changes():
    maps = ramp() + xr.DataArray(10 * TICKS, {"time": DAYS})
    assert pz.Covariate(maps)([1.2, 1, "2020-01-02 12:00"]) == pytest.approx(16.2)
    maps[2, 2, 1], maps[:, :, 3] = np.nan, np.nan
    held = pz.Covariate(maps, method="previous")
    assert held([1.9, 1, "2020-01-02 23:00"]) == 12
    assert abs(held([1, 1, "2020-01-02"]) - 11) <= 0.5  # from a neighbour on the same day
    assert held([2, 1, "2020-01-04"]) == 22  # from the day before
    edges = edges_of([held], as_region({"t": JANUARY, "y": (0, 2), "x": (0, 1)}))
    assert edges[0].tolist() == [1, 2, 3, 4] and edges[2].tolist() == [0.25, 0.75]
    with pytest.raises(ValueError, match="only 2"):
        seen_on(BOX, held, [1, 1])


@pytest.mark.parametrize("seed", range(4))
def test_distances_are_those_of_shapely(seed):
    rng = np.random.default_rng(seed)
    steps = rng.normal(size=(30, 12, 2)) * 10 ** rng.uniform(-3, 1, (30, 12, 1))
    lines = shapely.linestrings(5e6 + rng.uniform(0, 100, (30, 1, 2)) + steps.cumsum(axis=1))
    points = shapely.points(5e6 + rng.uniform(0, 100, (20, 2)))
    parts = [lines, points, [*lines, *points, points[0].buffer(9)], [points[0].buffer(30).exterior]]
    places = 5e6 + np.vstack([rng.uniform(-50, 150, (2000, 2)), rng.normal(0, 1e4, (50, 2))])
    places[0] = shapely.get_coordinates(points[0])
    exact = shapely.distance(shapely.GeometryCollection(list(parts[seed])), shapely.points(places))
    assert pz.Covariate.distance_to(parts[seed])(places.T) == pytest.approx(exact, abs=1e-8)


def districts(**columns):
    return gpd.GeoDataFrame(columns, geometry=[shapely.box(0, 0, 2, 2), shapely.box(2, 0, 4, 2)])


def test_an_attribute_of_polygons():
    table = districts(income=[7, 3], rent=[1, None])
    for rows in (table, table[::-1]):
        income = pz.Covariate(rows, column="income")
        assert income([[1, 2, 3, 4 + 1e-9], [1, 1, 1, 1]]).tolist() == [7, 3, 3, 3]
    assert len(geometries_of([income])[0][0]) == 2
    for column, message in [(None, "distance_to"), ("rent", "x=3, y=1")]:
        with pytest.raises(ValueError, match=message):
            pz.Covariate(table, column=column)([3, 1])
    table.loc[1, "geometry"] = shapely.box(0.5, 0.5, 1, 1)
    with doubted("overlapping_polygons", match="overlap"):
        assert pz.Covariate(table, column="income")([0.7, 0.7]) == 3


@pytest.mark.parametrize("fixed", [False, True])
def test_a_scenario_applies_to_a_copy_of_the_model(fixed):
    income = pz.Covariate(districts(income=[7, 3]), column="income")
    with pm.Model() as model:
        K = pm.Gamma("K", 5, 5)
        shift = 0 if fixed else K - 1
        pz.ZeroProcess("p", lambda s: income(s) + shift, {"y": (0, 2), "x": (0, 4)}, K=K, Q=1, N=1)
    copy, idata = cloudpickle.loads(cloudpickle.dumps(model)), as_posterior(K=np.ones(2))
    for new in (districts(income=[0, 3.5]), ramp(), lambda s: s["x"]):
        rate = pz.sample_intensity(idata, at=POINTS[2:], covariates={income: new}, model=copy)
        assert rate.values == pytest.approx(np.exp(-3.5))


def weather(rough):
    days = pd.date_range("2020-01-01", periods=200)
    noise = np.random.default_rng(0).normal(size=200)
    return pd.Series(noise if rough else np.sin(np.arange(200) / 58), days)


def test_rounded_points_and_an_interpolated_covariate_get_a_warning():
    days = weather(True).index
    window, dates = (days[0], days[-1]), days[:-1:4]
    with doubted("rounded_points", match="look rounded"):
        slope_model(pz.Covariate(weather(True)), window, dates)
    slope_model(pz.Covariate(weather(True), method="previous"), window, dates)
    slope_model(pz.Covariate(weather(True)), window, dates + pd.Timedelta(hours=7))
    slope_model(pz.Covariate(weather(False)), window, dates)

    centres = np.arange(0.25, 4, 0.5)
    raster = xr.DataArray(
        np.random.default_rng(0).normal(size=(8, 8)), {"y": centres, "x": centres}
    )
    atlas = np.random.default_rng(1).choice(centres, (30, 2))
    with doubted("rounded_points", match="centres of cells"):
        slope_model(pz.Covariate(raster), [(0, 4), (0, 4)], atlas)
    slope_model(pz.Covariate(raster, method="nearest"), [(0, 4), (0, 4)], atlas)


@pytest.mark.parametrize(
    "use",
    [
        lambda code: code.astype("int64"),
        lambda code: (code - 1).round().astype("int32"),
        lambda code: pm.math.eq(code, 2),
    ],
)
def test_interpolated_categories_get_a_warning(use):
    cover = xr.DataArray([[1, 3], [3, 2]], {"y": [0.5, 1.5], "x": [1, 3]})
    linear, nearest = pz.Covariate(cover), pz.Covariate(cover, method="nearest")
    with doubted("interpolated_categories", match="used as a category"):
        slope_model(lambda s: use(linear(s)), SQUARE, POINTS)
    slope_model(lambda s: use(nearest(s)), SQUARE, POINTS)
    slope_model(lambda s: (linear(s) / 2).astype("int64"), SQUARE, POINTS)


def test_new_values_may_be_written_in_terms_of_the_old():
    x = pz.Covariate(ramp())
    doubled = pz.sample_intensity(
        as_posterior(b=np.full(2, 0.3)),
        at=[[1.5, 1]],
        covariates={x: lambda s: 2 * x(s)},
        model=slope_model(x, SQUARE, POINTS),
    )
    assert doubled.values == pytest.approx(np.exp(0.9))
