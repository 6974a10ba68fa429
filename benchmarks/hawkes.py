"""`HawkesProcess`: its speed, its MLE beside tick's, and calibration. Usage: hawkes.py [runs]"""

import multiprocessing
import resource
import sys
import time

import numpy as np
import pymc as pm
from scipy import optimize, stats

import pppz_bayes as pz

from benchmarks.harness import gradient_seconds, table
from reference import hawkes


def events(n):
    end = n / 2
    return np.sort(hawkes.simulate(np.random.default_rng(0), 1, 0.5, hawkes.delay(0.3), end)), end


def model_of(times, end, kernel):
    with pm.Model() as model:
        level, children = pm.Normal("level"), pm.Beta("children", 2, 2)
        delay = {"scale": pm.LogNormal("scale", -1, 1), "kernel": kernel}
        if kernel == "power":
            delay["exponent"] = 1 + pm.LogNormal("excess", -1, 1)
        pz.HawkesProcess("p", lambda t: level, (0, end), children=children, observed=times, **delay)
    return model


def growth(kernel):
    """In a process of its own, for the peak of memory."""
    with pm.Model() as peer:
        gaps = np.diff(events(10**5)[0])
        pm.Gamma("gaps", pm.LogNormal("shape"), pm.LogNormal("rate"), observed=gaps)
    small = model_of(*events(10**5), kernel)
    seconds = [gradient_seconds(model)[1] for model in (small, model_of(*events(10**6), kernel))]
    alone = [gradient_seconds(model, with_value=False)[1] for model in (small, peer)]
    return {
        "Kernel": kernel,
        "Gradient at 100,000 events, ms": 1e3 * alone[0],
        "Ratio to a Gamma likelihood": alone[0] / alone[1],
        "The same, with the density": seconds[0] / gradient_seconds(peer)[1],
        "Time at a million / at 100,000": seconds[1] / seconds[0],
        "Peak of the process, MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
    }


def beside_tick(n=20_000):
    """tick fits with a given decay, so that is profiled by Brent's method."""
    from tick.hawkes import ModelHawkesExpKernLogLik

    times, end = events(n)
    start = time.process_time()

    def fit(log_scale):
        loss = ModelHawkesExpKernLogLik(float(np.exp(-log_scale))).fit([times], end)
        bounds = [(1e-6, None)] * 2
        return optimize.minimize(loss.loss, [1.0, 0.3], jac=loss.grad, bounds=bounds, tol=1e-13)

    log_scale = optimize.minimize_scalar(lambda v: fit(v).fun, bounds=(-5, 3)).x
    theirs = [*fit(log_scale).x, np.exp(log_scale)]
    middle = time.process_time()
    model = model_of(times, end, "exponential")
    best = pz.find_modes(model, objective="likelihood", random_seed=0, progressbar=False).points[0]
    ours = [np.exp(best["level"]), best["children"], best["scale"]]
    return {
        "Events": len(times),
        "Largest relative difference": float(np.abs(np.divide(ours, theirs) - 1).max()),
        "tick, s": middle - start,
        "find_modes with compiling, s": time.process_time() - middle,
    }


def calibration(runs):
    for kernel, exponent in {"exponential": None, "power": 1.6}.items():
        for name, ranks in hawkes.calibration(runs, 0, exponent).items():
            yield {
                "Kernel": kernel,
                "Quantity": name,
                "Uniform ranks, KS p": float(stats.kstest(ranks, "uniform").pvalue),
                "90% interval covers": f"{np.mean(abs(ranks - 0.5) < 0.45):.0%}",
            }


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        table(pool.imap(growth, ["exponential", "power"]))
    table([beside_tick()])
    table(calibration(int(sys.argv[1]) if len(sys.argv) > 1 else 200))
