"""Rasters as files hold them: their markers, their CRS, and their size."""

import pickle
import tracemalloc

import dask.array as da
import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

import pppz_bayes as pz
from pppz_bayes._core.axes import crs
from pppz_bayes._core.axes.frame import Frame
from pppz_bayes._process.terms.covariates import cells, rasters

from tests.doubting import doubted
from tests.process.cases import BOX, DATES, POINTS, SQUARE, in_space, logp, ramp, slope_model


@pytest.mark.parametrize("seed", range(12))
def test_tiles_give_the_values_of_the_whole(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    sizes = {"y": 37, "x": 29} | ({"t": 11} if seed % 2 else {})
    orders = [rng.permutation, lambda n: np.arange(n)[::-1], np.arange]
    coords = {dim: orders[rng.integers(3)](n) for dim, n in sizes.items()}
    values = rng.integers(0, 200, list(sizes.values())).astype(["uint8", "float16"][seed % 4 // 2])
    values[rng.random(values.shape) < 0.3] = 255
    raster = xr.DataArray(values, coords, attrs={"nodata": 255})
    raster.loc[{"x": range(20), "y": range(20)}] = 255
    method = ["linear", "nearest", "previous"][seed % 3]
    whole = pz.Covariate(raster, method=method)._original.cells
    monkeypatch.setattr(rasters, "AT_ONCE", 0)
    monkeypatch.setattr(cells, "_TILE", 64)
    monkeypatch.setattr(cells, "MAX_BYTES_IN_WINDOW", 500)
    tiles = pz.Covariate(raster.chunk(20) if seed > 8 else raster, method=method)._original.cells
    for n in (3, 2000, 50):
        index = rng.random((len(sizes), n)) * (np.array(whole.filled.shape)[:, None] - 1)
        linear = method == "linear"
        np.testing.assert_allclose(tiles.at(index, linear), whole.at(index, linear))
        tiles = pickle.loads(pickle.dumps(tiles)) if n == 3 else tiles


def test_a_lazy_raster_is_read_only_where_it_is_needed():
    read = []

    def chunk(block_id):
        read.append(block_id)
        return np.full((1000, 1000), -9999 if block_id == (9, 9) else block_id[1], "int16")

    lazy = da.map_blocks(chunk, chunks=((1000,) * 50,) * 2, meta=np.empty((0, 0), "int16"))
    ticks = np.arange(50_000) + 0.5
    zone = pz.Covariate(xr.DataArray(lazy, {"y": ticks, "x": ticks}), method="nearest")
    model = slope_model(zone, {"x": (2990, 3010), "y": (100, 110)}, [[3001, 105]])
    assert logp(model, b=1.0) == pytest.approx(3 - 100 * (np.exp(2) + np.exp(3)))
    assert len(set(read)) < 5 and len(read) < 10
    with pytest.raises(ValueError, match="bytes of a raster.*limit.*coarsen"):
        slope_model(zone, {"x": (0, 50_000), "y": (0, 50_000)}, [[3001, 105]])
    for _ in range(2):
        with pytest.warns(pz.InputWarning, match="-9999"):
            zone([9500, 9500])


def test_a_large_raster_keeps_its_dtype_and_its_values():
    ticks = np.arange(2000.0)
    cover = xr.DataArray(np.ones((2000, 2000), bool), {"y": ticks[::-1], "x": ticks})
    tracemalloc.start()
    covariate = pz.Covariate(cover)
    cover[:] = False
    assert (covariate([ticks, ticks]) == 1).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * cover.size


def test_small_patches_of_a_large_raster_keep_their_share():
    classes = np.random.default_rng(0).integers(5, size=(150, 150), dtype="uint8")
    ticks = (np.arange(1500) + 0.5) / 1500
    raster = xr.DataArray(classes.repeat(10, 0).repeat(10, 1), {"y": ticks, "x": ticks})
    cover = pz.Covariate(raster, method="nearest")
    model = slope_model(lambda s: cover(s) == 2, [(0, 1), (0, 1)], np.empty((0, 2)))
    assert -logp(model, b=np.log(2)) - 1 == pytest.approx(np.mean(classes == 2), abs=0.003)


def strips(values):
    boxes = [shapely.box(i, 0, i + 1, 1) for i in range(len(values))]
    return pz.Covariate(gpd.GeoDataFrame({"v": values}, geometry=boxes), column="v")


@pytest.mark.parametrize(
    "make",
    [
        lambda: strips([30, 42, -9999]),
        lambda: strips([20_000, 150_000, -999]),
        lambda: strips(np.float32([-3, 4, -999.9])),
        lambda: pz.Covariate(pd.Series([3, 8, 9999])),
        lambda: pz.Covariate(pd.Series([3, 8, 999.9])),
        lambda: pz.Covariate(xr.DataArray(np.uint8([1, 44, 255]), dims="t")),
        lambda: pz.Covariate(ramp().assign_attrs(valid_range=[0, 3])),
        lambda: pz.Covariate(ramp().assign_attrs(valid_range="{0, 3}")),
        lambda: pz.Covariate(ramp().assign_attrs(valid_min=1)),
    ],
)
def test_a_value_that_may_be_no_datum_gets_a_warning(make):
    with doubted("missing_marker"):
        make()


def test_values_that_are_data_get_none(tmp_path):
    assert strips([-999, -500, 30])([0.5, 0.5]) == -999
    for values in (np.uint8([0, 0, 255]), np.uint8([0, 100, 255]), [1, 2, 255], [990, 991, 999]):
        assert pz.Covariate(xr.DataArray(values, dims="t"))(2) == values[2]
    assert pz.Covariate(ramp().assign_attrs(valid_range=[0, 3.5], nodata=4))([4, 1]) == 3.5
    packed = (ramp() + 300).assign_attrs(valid_range=np.int16([0, 400]))
    packed.encoding = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 300, "_FillValue": -1}
    packed.to_netcdf(tmp_path / "packed.nc", engine="h5netcdf")
    assert pz.Covariate(xr.load_dataarray(tmp_path / "packed.nc"))([4, 1]) == pytest.approx(304)


@pytest.mark.parametrize("week", ["W-SAT", "W-MON", "2W-WED"])
def test_weekly_totals_get_a_warning_whatever_their_last_day(week):
    totals = pd.Series(1.0, pd.date_range("2020-01-01", "2020-03-31")).resample(week).sum()
    from_a_file = totals.set_axis(totals.index.strftime("%Y-%m-%d"))
    for series in (totals, from_a_file.rename_axis(None if week == "W-SAT" else "week_ending")):
        with doubted("period_alignment", match="to_period"):
            pz.Covariate(series, method="previous")
    for series in (totals.rename_axis("start"), totals.asfreq("14D")):
        assert pz.Covariate(series, method="previous")(series.index[1]) == series.iloc[1]


@pytest.mark.parametrize(
    "first, second, same",
    [
        *[(pyproj.CRS(k).to_wkt("WKT1_ESRI"), k, True) for k in (3035, 2193, 31467, 2180, 4326)],
        ("+init=epsg:32618 +type=crs", 32618, True),
        ({"init": "epsg:32618", "no_defs": True}, 32618, True),
        ("+proj=utm +zone=18 +ellps=WGS84", 32618, True),
        ("+proj=utm +zone=17 +ellps=WGS84", 32618, False),
        (pyproj.CRS(3035).to_wkt("WKT1_ESRI"), 3034, False),
        (2065, 5514, False),  # south and west, against east and north
        (4267, 4269, False),  # two datums
        ('LOCAL_CS["site",UNIT["metre",1]]', 32618, False),
        ("no CRS", 32618, False),
    ],
)
def test_which_texts_are_one_crs(first, second, same):
    assert crs._same(crs._text(first), crs._text(second)) == same


@pytest.mark.parametrize("keep", [None, "crs_wkt"])
def test_the_crs_of_a_cf_file(keep, tmp_path):
    mapping = pyproj.CRS(32617).to_cf()
    mapping = {k: v for k, v in mapping.items() if k == keep or not k.endswith(("wkt", "_name"))}
    mapping["grid_mapping_name"] = "transverse_mercator"
    height = ramp().assign_attrs(grid_mapping="utm")
    xr.Dataset({"height": height, "utm": ((), 0, mapping)}).to_netcdf(tmp_path / "height.nc")
    file = xr.load_dataset(tmp_path / "height.nc")
    for source in (file, file["height"]):
        covariate = pz.Covariate(source)
        assert covariate(in_space(POINTS, 32617)) == pytest.approx(POINTS["x"])
        with pytest.raises(ValueError, match="CRS"):
            covariate(in_space(POINTS, 32618))


def test_a_crs_that_was_left_behind_gets_a_warning_when_it_meets_another():
    mapping = ((), 0, {"grid_mapping_name": "unheard_of"})
    height = pz.Covariate(ramp().assign_attrs(grid_mapping="utm").assign_coords(utm=mapping))
    slope_model(height, BOX, POINTS)
    with doubted("crs_not_compared", match="grid_mapping 'utm'"):
        slope_model(height, BOX, in_space(POINTS))


def test_a_variable_of_a_dataset():
    both = xr.Dataset({"x2": 2 * ramp(), "x3": 3 * ramp()})
    assert pz.Covariate(both, column="x3")([1, 1]) == 3
    with pytest.raises(ValueError, match="one of the Dataset's variables"):
        pz.Covariate(both)


@pytest.mark.parametrize("seed", range(4))
def test_overlaps_of_ragged_polygons(seed):
    rng = np.random.default_rng(seed)
    y = np.linspace(0, 1, 200)
    borders = np.arange(101)[:, None] + y + rng.uniform(-0.2, 0.2, (101, 200))

    def covariate(shift):
        right = borders[1:] + shift * (np.arange(100) == 70 + seed)[:, None]
        rings = [np.c_[np.r_[a, b[::-1]], np.r_[y, y[::-1]]] for a, b in zip(borders, right)]
        table = gpd.GeoDataFrame({"v": np.arange(100)}, geometry=shapely.polygons(rings))
        return pz.Covariate(table, column="v")

    assert covariate(0.008)([3, 0.5]) == 2
    with doubted("overlapping_polygons", match=f"rows {70 + seed} and {71 + seed}"):
        covariate(0.03)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: pz.Covariate.distance_to("road"), "Expected shapely"),
        (lambda: pz.Covariate.distance_to(shapely.Polygon()), "empty"),
        (lambda: pz.Covariate(in_space(POINTS.assign(v=1)), column="v"), "needs polygons"),
        (lambda: strips([np.nan]), "No polygon has a value"),
        (lambda: pz.Covariate(ramp().drop_vars("x")), "each with coordinates"),
        (lambda: pz.Covariate(lambda s: [1, 2])(0.5), "one number"),
        (lambda: pz.Covariate(pd.Series([1, 2, 3], DATES))(0.5), "outside a window of dates"),
        (lambda: pz.Covariate(ramp())(np.ones((3, 2))), "first axis|rows"),
    ],
)
def test_a_covariate_that_cannot_be_read(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_metres_are_not_taken_for_degrees():
    with doubted("degrees"):
        away = pz.Covariate.distance_to(gpd.GeoSeries([SQUARE], crs=4326))
    with pytest.raises(ValueError, match="not longitudes"):
        away._original.values(np.array([[5e5], [5e6]]), Frame())
