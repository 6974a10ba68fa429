"""The MLE of a model with 1,000 random intercepts, by integrate=, beside pm.sample."""

import logging
import time
import warnings

import numpy as np
import pymc as pm

import pppz_bayes as pz

from benchmarks.harness import table

QUIET = {"progressbar": False, "random_seed": 0}


def counts_by_group(groups=1000, rows=5):
    rng = np.random.default_rng(0)
    group, x = np.repeat(np.arange(groups), rows), rng.normal(size=groups * rows)
    y = rng.poisson(np.exp(1 + 0.5 * x + rng.normal(0, 0.6, groups)[group]))
    with pm.Model() as model:
        b, tau = pm.Normal("b", 0, 2, shape=2), pm.HalfNormal("tau", 1)
        z = pm.Normal("z", shape=groups)
        pm.Poisson("y", pm.math.exp(b[0] + b[1] * x + tau * z[group]), observed=y)
    return model


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    model, start = counts_by_group(), time.process_time()
    mles = pz.find_modes(model, objective="likelihood", integrate=["z"], **QUIET)
    ours, start = time.process_time() - start, time.process_time()
    options = {"chains": 4, "cores": 1, "compute_convergence_checks": False}
    idata = pm.sample(model=model, **options, **QUIET)
    theirs = time.process_time() - start
    row = {
        "find_modes, CPU seconds": ours,
        "pm.sample": theirs,
        "Ratio": ours / theirs,
        "MLE of tau": float(mles[0]["tau"]),
        "Posterior mean": float(idata.posterior["tau"].mean()),
    }
    table([row])
