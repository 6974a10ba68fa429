"""The speed of `sample_laplace` on everyday fields, in processor seconds, beside mgcv's `bam`.

Arguments name some of the models. `bam` runs if Rscript is on the path, or in the variable RSCRIPT.
"""

import os
import shutil
import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import shapely
import xarray as xr

import pppz_bayes as pz

from benchmarks.harness import table
from reference.fields import SQUARE, coal_mines, plain, scatter, wavy

# Counts in 50 by 50 cells, under a thin-plate spline with 200 basis functions.
BAM = """
suppressMessages(library(mgcv))
cells <- read.csv(file("stdin"))
time <- system.time(bam(n ~ s(x, y, k = 200), poisson, cells, discrete = TRUE))
cat(time[[1]] + time[[2]])
"""


def pattern(n, d=2, length=0.06):
    rng = np.random.default_rng(0)
    return scatter(rng, n, wavy(rng, d, length), [1] * d)


def trees():
    plain(SQUARE, pattern(584), pz.GaussianField("f", SQUARE), 6)


def soil(has_factor):
    rng, centres = np.random.default_rng(0), (np.arange(10) + 0.5) / 10
    raster = xr.DataArray(rng.integers(4, size=(10, 10)), {"y": centres, "x": centres})
    code = pz.Covariate(raster, method="nearest")
    b, f = pm.Normal("b", 6, 2, shape=4), pz.GaussianField("f", SQUARE, m=15)

    def log_intensity(s):
        return b[code(s).astype(int) if has_factor else 0] + f(s)

    pz.PoissonProcess("p", log_intensity, SQUARE, observed=pattern(669, length=0.2))


def space_and_time():
    window = SQUARE | {"t": (0, 1)}
    plain(window, pattern(600, 3, 0.2), pz.GaussianField("f", window), 6)


def plane_of_4096():
    plain(SQUARE, pattern(600), pz.GaussianField("f", SQUARE, m=64), 6)


def years(n):
    rng = np.random.default_rng(0)
    waves = [wavy(rng, 2, 0.15) for _ in range(n)]
    rows = []
    for year in range(n):
        shares = 0.8 ** (year - np.arange(year + 1.0)) * np.r_[1, np.full(year, 0.6)]
        x = scatter(rng, 200, lambda x, k=shares: k @ [w(x) for w in waves[: len(k)]], [1, 1])
        rows.append(pd.DataFrame(x, columns=["x", "y"]).assign(year=year))
    pm.modelcontext(None).add_coord("year", range(n))
    rho = pm.Uniform.dist(-1, 1) if n > 1 else None
    a, f = pm.Normal("a", 5, 2), pz.GaussianField("f", SQUARE, dims="year", rho=rho)
    pz.PoissonProcess("p", lambda s: a + f(s), SQUARE, observed=pd.concat(rows), by="year")


def points():
    plain(SQUARE, pattern(2000, length=0.12), pz.GaussianField("f", SQUARE), 7)


def districts():
    seats = shapely.multipoints(np.random.default_rng(1).random((200, 2)))
    cells = shapely.clip_by_rect(shapely.get_parts(shapely.voronoi_polygons(seats)), 0, 0, 1, 1)
    x = pattern(2000, length=0.12)
    counts = [shapely.contains_xy(cell, *x.T).sum() for cell in cells]
    a, f = pm.Normal("a", 7, 2), pz.GaussianField("f", SQUARE)
    pm.Poisson("counts", pz.integrate_intensity(lambda s: a + f(s), cells), observed=counts)


MODELS = {
    "trees": trees,
    "no_factor": partial(soil, False),
    "factor": partial(soil, True),
    "plane_of_4096": plane_of_4096,
    "space_and_time": space_and_time,
    "one_year": partial(years, 1),
    "ten_years": partial(years, 10),
    "points": points,
    "districts": districts,
}


def fit(name, build):
    with pm.Model() as model, warnings.catch_warnings(action="ignore"):
        build()
        start = time.process_time()
        idata = pz.sample_laplace(random_seed=0, progressbar=False)
    seconds = time.process_time() - start
    size = sum(idata.posterior[rv.name][0, 0].size for rv in model.free_RVs)
    codes = ", ".join(doubt.code for doubt in pz.doubts(idata))
    return {"Model": name, "Variables": size, "Seconds": seconds, "Doubts": codes}


def bam(rscript):
    counts = np.histogram2d(*pattern(584).T, 50, [(0, 1)] * 2)[0]
    x, y = np.indices(counts.shape).reshape(2, -1)
    cells = pd.DataFrame({"x": x, "y": y, "n": counts.ravel()}).to_csv()
    return float(subprocess.check_output([rscript, "-e", BAM.strip()], input=cells, text=True))


if __name__ == "__main__":
    names = sys.argv[1:] or list(MODELS)
    fit("a first fit, which loads ArviZ", coal_mines)
    table(fit(name, MODELS[name]) for name in names)
    if "trees" in names and (rscript := os.environ.get("RSCRIPT") or shutil.which("Rscript")):
        print(f"\nmgcv's bam on the trees: {bam(rscript):.1f} seconds")
