"""CPU time and peak memory of building a model on large maps, with the address space capped.

Each case runs in a process of its own. Name some on the command line to run only those.
"""

import multiprocessing
import resource
import sys
import time
from itertools import pairwise

import dask.array as da
import geopandas as gpd
import numpy as np
import pymc as pm
import shapely
import xarray as xr

import pppz_bayes as pz

from benchmarks.harness import table

CAP = 6 * 10**9


def build(term, window, points):
    with pm.Model():
        level = pm.Normal("level", 0, 10)
        slope = pm.Normal("slope")
        pz.PoissonProcess("p", lambda s: level + slope * term(s), window, observed=points)


def coastline(vertices=1_000_000):
    angle = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    radius = 8 + 0.3 * np.sin(37 * angle) + 0.05 * np.sin(4000 * angle)
    coast = shapely.Polygon(np.c_[radius * np.cos(angle), radius * np.sin(angle)])
    build(lambda s: s[0] / 10, coast, np.random.default_rng(0).uniform(-5, 5, (200, 2)))


def on_a_raster(cells, side, method):
    ticks = np.arange(len(cells)) + 0.5
    raster = xr.DataArray(cells, {"y": ticks[::-1], "x": ticks}, attrs={"nodata": 255})
    covariate = pz.Covariate(raster, method=method)
    term = covariate if method == "linear" else lambda s: covariate(s) == 2
    points = np.random.default_rng(0).uniform(0, side, (200, 2))
    build(term, {"x": (0, side), "y": (0, side)}, points)


def land_cover():
    """15,000 squared bytes, in patches, with a missing cell in every tile."""
    cells = np.random.default_rng(0).integers(1, 6, (150, 150), "uint8")
    cells = cells.repeat(100, axis=0).repeat(100, axis=1)
    cells[::300, ::300] = 255
    on_a_raster(cells, 15_000, "nearest")


def lazy_raster(side=3000):
    """50,000 squared floats, of which the window covers a corner."""
    ticks = da.arange(50_000, chunks=2000, dtype="float32")
    on_a_raster(da.sin(ticks / 300) * da.cos(ticks[:, None] / 500), side, "linear")


def whole_lazy_raster():
    lazy_raster(50_000)


def districts():
    """1,000 neighbours, of 4,000 vertices each."""
    y = np.linspace(0, 1, 2000)
    borders = np.arange(1001)[:, None] + y + np.random.default_rng(0).uniform(0, 0.1, (1001, 2000))
    rings = [np.c_[np.r_[a, b[::-1]], np.r_[y, y[::-1]]] for a, b in pairwise(borders)]
    pz.Covariate(gpd.GeoDataFrame({"v": range(1000)}, geometry=shapely.polygons(rings)), column="v")


def nested_discs():
    """1,000 polygons that all overlap."""
    discs = shapely.buffer(shapely.Point(0, 0), np.arange(1.0, 1001))
    pz.Covariate(gpd.GeoDataFrame({"v": range(1000)}, geometry=discs), column="v")


def measure(case):
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    start = time.process_time()
    try:
        case()
        outcome = "built"
    except ValueError as error:
        outcome = f"refused: {error}"
    return {
        "Case": case.__name__,
        "CPU seconds": time.process_time() - start,
        "Peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000,
        "Outcome": outcome,
    }


if __name__ == "__main__":
    cases = [coastline, land_cover, lazy_raster, whole_lazy_raster, districts, nested_discs]
    chosen = [case for case in cases if case.__name__ in sys.argv[1:]] or cases
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        table(pool.imap(measure, chosen))
