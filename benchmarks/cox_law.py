"""`CoxZeroProcess` beside the same model with an explicit Gamma K for each pattern."""

import logging
import time

import arviz as az
import numpy as np
import pymc as pm

import pppz_bayes as pz

from benchmarks.harness import gradient_seconds, table

WINDOW = (-15, 15)


def build(patterns, explicit, free_Q):
    with pm.Model() as model:
        alpha, beta = pm.LogNormal("alpha", 1.5, 0.5), pm.LogNormal("beta", 0.5, 0.5)
        N = pm.LogNormal("N", 2, 1)
        Q = pm.LogNormal("Q", 0, 0.3) if free_Q else 1
        if explicit:
            K = pm.Gamma("K", alpha, beta, shape=len(patterns))
            pz.ZeroProcess("p", np.cos, WINDOW, K=K, Q=Q, N=N, observed=patterns)
        else:
            pz.CoxZeroProcess(
                "p", np.cos, WINDOW, alpha=alpha, beta=beta, Q=Q, N=N, observed=patterns
            )
    return model


def measure(model):
    compiling, gradient = gradient_seconds(model)
    with model:
        step = pm.NUTS()
        start = time.process_time()
        options = {"chains": 2, "cores": 1, "compute_convergence_checks": False}
        idata = pm.sample(300, tune=300, step=step, random_seed=0, progressbar=False, **options)
    seconds = time.process_time() - start
    effective = min(float(az.ess(idata.posterior[name].values)) for name in ("alpha", "beta"))
    return np.array([compiling, gradient, effective / seconds])


def row(n, free_Q):
    Ks = np.random.default_rng(0).gamma(5, 1 / 2, n)
    patterns = [pz.thin(np.cos, WINDOW, K=K, Q=1, N=10, random_seed=i) for i, K in enumerate(Ks)]
    explicit = measure(build(patterns, True, free_Q))
    ours = measure(build(patterns, False, free_Q))
    ratios = zip(("Compile", "Gradient", "Effective draws a second"), ours / explicit)
    return {"Patterns": n, "Q": "fitted" if free_Q else "known"} | {
        f"{name}, ours / explicit": float(ratio) for name, ratio in ratios
    }


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    for explicit in (True, False):  # What is compiled once for each install is not timed.
        gradient_seconds(build([np.ones(2)] * 2, explicit, False))
    table(row(*case) for case in [(12, False), (12, True), (120, False)])
