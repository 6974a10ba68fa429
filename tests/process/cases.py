"""Small windows, data and models that the tests of point processes share."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import shapely
import xarray as xr

import pppz_bayes as pz

from reference.draws import as_posterior
from reference.patterns import exact_posterior

UNIT = {"x": (0, 1), "y": (0, 1)}
HOLED = shapely.box(0, 0, 1, 1).difference(shapely.Point(0.6, 0.5).buffer(0.25, 4))
KERNELS = {
    "expquad": lambda r: np.exp(-r * r / 2),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r * r / 3) * np.exp(-(5**0.5) * r),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
}
QUIET = {"progressbar": False, "random_seed": 0}
SQUARE, BOX = shapely.box(0, 0, 4, 2), {"x": (0, 4), "y": (0, 2)}
POINTS = pd.DataFrame({"y": [0.5, 1.5, 1.0], "x": [3.0, 1.0, 3.5]})
JANUARY = (pd.Timestamp("2020-01-01"), pd.Timestamp("2020-01-11"))
DATES = pd.to_datetime(["2020-01-03 00:00", "2020-01-05 12:00", "2020-01-10 00:00"])


def logp_of(process, *args, **options):
    with pm.Model() as model:
        process("x", *args, **options)
    return float(model.compile_logp(mode="FAST_COMPILE")({}))


def ramp(dims=("y", "x"), step=1):
    """A raster whose value is x."""
    x, y = np.linspace(0, 4, 9), np.linspace(0, 2, 5)
    return xr.DataArray(x + 0 * y[:, None], {"y": y, "x": x})[::step, ::step].transpose(*dims)


def slope_model(term, window, observed, **options):
    with pm.Model() as model:
        b = pm.Flat("b")
        pz.PoissonProcess("p", lambda s: b * term(s), window, observed=observed, **options)
    return model


def in_space(table, crs=3857):
    return gpd.GeoDataFrame(
        table.drop(columns=["x", "y"]), geometry=gpd.points_from_xy(table.x, table.y), crs=crs
    )


def logp(model, **point):
    return float(model.compile_fn(model.logp(), mode="FAST_COMPILE")(point))


def posterior_of(fit):
    b, root = exact_posterior(fit)
    return as_posterior(b=b + np.random.default_rng(0).normal(size=(100, len(b))) @ root.T)
