"""Integrals by region, inside a model and after it, and maps on a raster: against closed forms."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
import xarray as xr

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.doubting import doubted
from tests.process.cases import UNIT, slope_model

FAST = {"mode": "FAST_COMPILE"}
# They overlap, and leave part of the square out.
BOXES = np.array([[0, 0, 0.5, 1], [0.3, 0.2, 0.9, 0.6], [0.95, 0.95, 0.951, 0.951]])
DISTRICTS = gpd.GeoDataFrame(geometry=shapely.box(*BOXES.T), index=["west", "middle", "tiny"])
DISTRICTS = DISTRICTS.set_crs(32633)
DRAWS = as_posterior(b=np.array([1.0, 3.0]))


def in_boxes(b):
    """The integrals of exp(b x)."""
    return (np.exp(b * BOXES[:, 2]) - np.exp(b * BOXES[:, 0])) / b * (BOXES[:, 3] - BOXES[:, 1])


def test_expected_counts_and_their_gradient():
    with pm.Model():
        b = pm.Normal("b")
        both = pz.integrate_intensity(lambda s: b * s["x"] * np.array([1, -1]), DISTRICTS)
        level = pz.integrate_intensity(lambda s: b, list(DISTRICTS.geometry))
    values = both.eval({b: 2.0}, **FAST)
    assert values == pytest.approx(np.c_[in_boxes(2), in_boxes(-2)], rel=1e-4)
    slope = (in_boxes(2.001) - in_boxes(1.999))[1] / 0.002
    assert pt.grad(both[1, 0], b).eval({b: 2.0}, **FAST) == pytest.approx(slope, rel=1e-4)
    assert level.eval({b: 0.0}, **FAST) == pytest.approx(DISTRICTS.area.values)
    fixed = pz.integrate_intensity(lambda s: 2 * s[0], DISTRICTS)
    assert fixed.data == pytest.approx(in_boxes(2), rel=1e-4)


def test_counts_by_week_and_by_district_and_week():
    weeks = pd.interval_range(pd.Timestamp("2024-01-01"), periods=3, freq="7D")[::-1]
    exact = np.diff(10 * np.exp(np.arange(0, 28, 7) / 10))[::-1]
    cells = [[box, (week.left, week.right)] for box, week in zip(DISTRICTS.geometry, weeks)]
    with pm.Model():
        b = pm.Normal("b")
        by_week = pz.integrate_intensity(lambda t: b * t / 10, weeks)
        by_both = pz.integrate_intensity(lambda s: b * (s["x"] + s["t"] / 10), cells)
    assert by_week.eval({b: 1.0}, **FAST) == pytest.approx(exact, rel=1e-4)
    assert by_both.eval({b: 1.0}, **FAST) == pytest.approx(exact * in_boxes(1), rel=1e-3)


@pytest.mark.parametrize(
    "regions, message",
    [
        (UNIT, "a window for each row"),
        (shapely.box(0, 0, 1, 1), "a window for each row"),
        ([], "empty"),
        ({"pond": shapely.Point(0, 0)}, "'pond'"),
        ([(0, 1), UNIT], "same real axes"),
        ([pz.Window((0, 1), where=lambda t: t < 0.5)], "where="),
        ([(0, 1)] * 10_001, "limit"),
    ],
)
def test_bad_regions(regions, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pz.integrate_intensity(lambda s: 0.0, regions)


def test_a_model_of_counts_alone_is_checked_and_mapped():
    def build(nodes):
        with pm.Model() as model:
            b = pm.Normal("b")
            wavy = pz.integrate_intensity(lambda t: 9 + b * pt.sin(90 * t), [(0, 1)], nodes=nodes)
            pm.Poisson("counts", wavy, observed=[9000])
        return model

    with doubted("coarse_rule", match="integrate_intensity"):
        pz.check_integral(DRAWS, model=build(8))
    rates = pz.sample_intensity(DRAWS, at=[0.5], model=build(1000)).values.ravel()
    assert np.log(rates) == pytest.approx(9 + np.array([1, 3]) * np.sin(45))


def test_an_abundance_for_each_region():
    with slope_model(lambda s: s[0], UNIT, None):
        counts = pz.sample_abundance(DRAWS, regions=DISTRICTS)
        west = {"west": pz.Window(UNIT, where=lambda s: s[0] < 0.5), "all": UNIT}
        in_turn = pz.sample_abundance(DRAWS, regions=west)
        with pytest.raises(ValueError, match="region 'west' reaches outside"):
            pz.sample_abundance(DRAWS, regions=DISTRICTS.translate(-1))
        with pytest.raises(ValueError, match="not both"):
            pz.sample_abundance(DRAWS, region=UNIT, regions=DISTRICTS)
    assert counts.region.values.tolist() == list(DISTRICTS.index)
    assert counts.values[:, 0] == pytest.approx(np.array([in_boxes(1), in_boxes(3)]), rel=1e-4)
    assert in_turn.sel(region="west").values == pytest.approx(counts[..., 0].values, rel=5e-3)


def test_a_map_keeps_the_form_of_its_raster():
    crs = gpd.GeoSeries([], crs=32633).crs
    triangle = gpd.GeoSeries([shapely.Polygon([(0, 0), (1, 0), (1, 1)])], crs=crs)
    coords = {"band": [1], "y": [0.75, 0.25], "x": [0.3, 0.5, 0.8]}
    grid = xr.DataArray(np.zeros((1, 2, 3)), coords, attrs={"scale_factor": 2})
    grid.coords["spatial_ref"] = (), 0, {"crs_wkt": crs.to_wkt()}
    grid.encoding["grid_mapping"] = "spatial_ref"
    with slope_model(lambda s: s[0], triangle, None):
        rates = pz.sample_intensity(DRAWS, at=grid)
        band = pz.intensity_envelope(DRAWS, at=grid.T.to_dataset(name="cover"))
        with pytest.raises(ValueError, match="CRS"):
            pz.sample_intensity(DRAWS, at=grid.drop_vars("spatial_ref").assign_attrs(crs=4326))
    exact = np.where([[0, 0, 1], [1, 1, 1]], np.exp(coords["x"]), np.nan)
    assert rates.dims == ("chain", "draw", "y", "x") and band["mean"].dims == ("x", "y")
    assert rates.values[0, 0] == pytest.approx(exact, nan_ok=True)
    assert pytest.approx((exact + exact**3) / 2, nan_ok=True) == band["mean"].values.T
    assert rates.spatial_ref.attrs == grid.spatial_ref.attrs and "scale_factor" not in rates.attrs
    assert rates.encoding["grid_mapping"] == "spatial_ref"


def test_a_map_in_space_and_time_needs_its_date():
    grid = xr.DataArray(np.zeros((2, 2)), {"y": [0.2, 0.7], "x": [0.2, 0.7]})
    with slope_model(lambda s: s["t"], UNIT | {"t": ("2024-01-01", "2024-01-03")}, None):
        rates = pz.sample_intensity(DRAWS, at=grid.assign_coords(time=pd.Timestamp("2024-01-02")))
        with pytest.raises(ValueError, match="none for the window's t"):
            pz.sample_intensity(DRAWS, at=grid)
    assert rates.values[0, 0] == pytest.approx(np.full((2, 2), np.e))
