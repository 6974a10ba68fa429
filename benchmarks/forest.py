"""3,600 simulated trees on two rasters: beside a potential on the pixels, and a binned HSGP.

Times are processor seconds. For NUTS, "for 400" scales its time to 400 effective draws of every
scalar. Each model's builder returns a function from draws to the mean log-intensity on the pixels.
"""

import logging
import resource
import sys
import time

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.ndimage import gaussian_filter

import pppz_bayes as pz

from benchmarks.harness import table

rng = np.random.default_rng(0)
WINDOW, SIDE, BIN = {"x": (0, 1000), "y": (0, 500)}, 5, 5
COORDS = {"y": SIDE * (np.arange(100) + 0.5), "x": SIDE * (np.arange(200) + 0.5)}
MAPS = np.array([gaussian_filter(rng.normal(size=(100, 200)), width) for width in (12, 4, 12)])
MAPS = MAPS / MAPS.std(axis=(1, 2), keepdims=True)
RATE = np.exp(np.tensordot([0.3, 0.4, 0.8], MAPS, 1))
RATE *= 3600 / RATE.sum() / SIDE**2
COUNTS = rng.poisson(RATE * SIDE**2)
PIXELS = np.argwhere(COUNTS).repeat(COUNTS[COUNTS > 0], axis=0)
TREES = SIDE * (PIXELS[:, ::-1] + rng.random(PIXELS.shape))


def coefficients():
    return pm.Normal("a", -5, 2), pm.Normal("b", 0, 1, shape=2)


def ours(with_field):
    a, b = coefficients()
    u, v = (pz.Covariate(xr.DataArray(values, COORDS)) for values in MAPS[:2])
    field = pz.GaussianField("f", WINDOW) if with_field else lambda s: 0
    pz.PoissonProcess(
        "p", lambda s: a + b[0] * u(s) + b[1] * v(s) + field(s), WINDOW, observed=TREES
    )
    centres = np.reshape(np.meshgrid(COORDS["x"], COORDS["y"]), (2, -1)).T
    return lambda idata: (
        np.log(pz.sample_intensity(idata, at=centres).values).mean(axis=(0, 1)).reshape(RATE.shape)
    )


def on_the_pixels():
    a, b = coefficients()
    at_trees = a + b @ MAPS[:2, PIXELS[:, 0], PIXELS[:, 1]]
    pm.Potential("p", at_trees.sum() - SIDE**2 * pt.exp(a + b @ MAPS[:2].reshape(2, -1)).sum())
    return lambda idata: mean(idata, "a") + np.tensordot(mean(idata, "b"), MAPS[:2], 1)


def binned():
    """Counts in 25 m cells, as in PyMC's example gallery, with an HSGP for its dense process."""
    a, b = coefficients()
    cells = np.array([*MAPS[:2], COUNTS, *np.meshgrid(COORDS["x"], COORDS["y"])])
    cells = cells.reshape(5, 20, BIN, 40, BIN).mean(axis=(2, 4)).reshape(5, -1)
    length = pm.LogNormal("f_lengthscale", np.log(90), 0.5)
    kernel = pm.HalfNormal("f_sigma") ** 2 * pm.gp.cov.Matern52(2, length)
    f = pm.gp.HSGP([30, 15], c=1.4, cov_func=kernel).prior("f", cells[3:].T)
    log_rate = pm.Deterministic("log_rate", a + b @ cells[:2] + f)
    pm.Poisson("p", (SIDE * BIN) ** 2 * pt.exp(log_rate), observed=(cells[2] * BIN**2).round())
    return lambda idata: np.kron(mean(idata, "log_rate").reshape(20, 40), np.ones((BIN, BIN)))


def fit(build, draws, tune):
    """By NUTS; or by `sample_laplace`, if there is no tuning."""
    quiet = {"progressbar": False, "random_seed": 0}
    start = time.process_time()
    with pm.Model() as model:
        rates = build()
        if tune is None:
            idata = pz.sample_laplace(draws, **quiet)
        else:
            quiet["compute_convergence_checks"] = False
            idata = pm.sample(draws, tune=tune, chains=2, cores=1, **quiet)
    return time.process_time() - start, model, idata, rates


def measure(name, build, draws, tune):
    """The error is the root mean square, over the pixels, of the posterior mean log-intensity's."""
    if tune is not None:
        fit(build, 5, 5)  # Fill the compilers' caches.
    seconds, model, idata, log_rates = fit(build, draws, tune)
    names = [v.name for v in model.free_RVs if "coef" not in v.name]
    ess = {v: float(az.ess(idata, var_names=[v])[v].min()) for v in names}
    with model:
        error = log_rates(idata.sel(draw=slice(0, None, 10))) - np.log(RATE)
    return {
        "Model": name,
        "Seconds": seconds,
        "Least ESS": min(ess.values()),
        "Seconds for 400": seconds if tune is None else seconds * 400 / min(ess.values()),
        "Error": float(np.sqrt(np.mean(error**2))),
        "Peak MB so far": peak_resident_megabytes(),
    }


def peak_resident_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def mean(idata, name):
    return idata.posterior[name].mean(["chain", "draw"]).values


ROWS = {
    "laplace": (lambda: ours(True), 1000, None),
    "rasters": (lambda: ours(False), 1000, 1000),
    "potential": (on_the_pixels, 1000, 1000),
    "field": (lambda: ours(True), 1000, 400),
    "binned": (binned, 1000, 400),
}

if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    table(measure(name, *ROWS[name]) for name in sys.argv[1:] or ROWS)
