"""Modes beside find_MAP, NUTS and SMC. Usage: modes.py [islands lynx galaxies]"""

import logging
import sys
import time
import warnings

import numpy as np
import pymc as pm

import pppz_bayes as pz

from benchmarks.harness import table, timed
from reference.models import WEIGHTS, galaxies, island_centres, islands, lynx

CENTRES, MOST_STARTS = island_centres(6), 150


def island_of(point):
    return ((point["x"][..., None, :] - CENTRES) ** 2).sum(axis=-1).argmin(axis=-1)


def off_the_cycle(point):
    return (abs(point["frequency"] - 1 / 9.621) > 0.003).astype(int)


def labelling(point):
    order = np.argsort(point["mu"])
    return 2 * order[..., 0] + (order[..., 1] > order[..., 2])


# A model, which of its main modes a point is in, and their true weights.
MODELS = {
    "islands": (lambda: islands(CENTRES), island_of, WEIGHTS),
    "lynx": (lynx, off_the_cycle, np.array([1.0, 0])),
    "galaxies": (galaxies, labelling, np.full(6, 1 / 6)),
}


def repeated_find_map(model, modes):
    """The seconds and finds of starts from the prior, until it has the same modes or gives up."""
    names, found = [rv.name for rv in model.free_RVs], set()
    table = modes.to_dataframe()
    centres = table[list(modes.labels)].to_numpy()
    errors = table[[f"se({k})" for k in modes.labels]].to_numpy()
    starts, begun = pm.draw(model.free_RVs, MOST_STARTS, random_seed=0), time.perf_counter()
    for i, start in enumerate(zip(*starts), 1):
        fit = pm.find_MAP(start=dict(zip(names, start)), model=model, progressbar=False)
        end = np.concatenate([np.ravel(getattr(fit, "posterior", fit)[name]) for name in names])
        found |= set(np.flatnonzero((abs(end - centres) < 0.1 * errors).all(axis=1)))
        if len(found) == len(modes) or i == MOST_STARTS:
            return time.perf_counter() - begun, f"{len(found)} in {i} starts"


def rows(name):
    build, which, truth = MODELS[name]
    model, quiet = build(), {"progressbar": False}

    def row(method, seconds, found, weights=None):
        error = "" if weights is None else f"{abs(weights - truth).max():.3f}"
        return {
            "Model": name,
            "Method": method,
            "Modes": found,
            "Error in weights": error,
            "Seconds": seconds,
        }

    seconds, modes = timed(lambda seed: pz.find_modes(model, random_seed=seed, **quiet), 1)
    yield row(
        "find_modes",
        seconds,
        len(modes),
        np.bincount([which(p) for p in modes.points], modes.weights, len(truth)),
    )
    pm.find_MAP(model=model, **quiet)
    yield row("find_MAP", *repeated_find_map(model, modes))
    quiet |= {"model": model, "chains": 4, "cores": 2, "compute_convergence_checks": False}
    samplers = {
        "sample_multimodal": lambda seed: pz.sample_multimodal(random_seed=seed, **quiet),
        "sample": lambda seed: pm.sample(nuts_sampler="pymc", random_seed=seed, **quiet),
        "sample_smc": lambda seed: pm.sample_smc(random_seed=seed, **quiet),
    }
    for method, run in samplers.items():
        seconds, idata = timed(run, 1)
        shares = np.bincount(
            which({k: v.values for k, v in idata.posterior.data_vars.items()}).ravel(),
            minlength=len(truth),
        )
        yield row(
            method,
            seconds,
            f"{np.sum((shares > 0) & (truth > 0))} of the main {np.sum(truth > 0)}",
            shares / shares.sum(),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    chosen = sys.argv[1:] or MODELS
    table(row for name in MODELS if name in chosen for row in rows(name))
