"""Branches beside PyCont-Lite, and tipping points across draws beside `sample_zeros`.

PyCont-Lite is given a point on the branch, and follows only what is connected to it. Times are
CPU seconds.
"""

import io
import time
import warnings
from contextlib import redirect_stdout

import numpy as np
from pycont import arclengthContinuation
from scipy.optimize import NoConvergence

import pppz_bayes as pz

from benchmarks.harness import table
from reference.branches import HOPF, KNOWN, budworm, without_formula
from reference.draws import as_posterior

QUIET = {"progressbar": False}
# For the peer: a state and a value of the parameter on a branch, and its longest step.
STARTS = {
    "S-curve": ([-1.0], 0.0, 0.05),
    "pitchfork": ([0.0], -0.5, 0.1),
    "budworm": ([2.0], 0.5, 0.1),
    "Brusselator": ([1.5, 2 / 1.5], 2.0, 0.1),
    "stirred tank": ([0.341886116991581, 0.438742588672279], 0.1, 0.02),
    "Lorenz": ([0.0, 0.0, 0.0], 0.5, 0.1),
    "Bratu": ([0.0] * 5, 0.0, 0.05),
}


def cpu_seconds(run, repeats=3):
    """The median time of `run(seed)`, and its last result."""
    seconds = []
    for seed in range(repeats):
        start = time.process_time()
        result = run(seed)
        seconds.append(time.process_time() - start)
    return float(np.median(seconds)), result


def ours(known, seed, f=None):
    over = {"c": known.range}
    branches = pz.find_branches(f or known.f, known.window, over=over, random_seed=seed, **QUIET)
    return branches.bifurcations["c"].to_numpy()


def peer(known, start):
    state, value, step = start

    def equations(u, c):
        return np.atleast_1d(known.f(u if len(u) > 1 else u[0], c))

    settings = {
        "param_min": min(known.range[0], value - 1e-3),
        "param_max": known.range[1],
        "hopf_detection": any(kind == HOPF for kind, _ in known.bifurcations),
        "analyze_stability": len(state) > 1,  # In one variable that fails on a recent NumPy.
        "limit_cycle_continuation": False,
    }
    steps = 1e-6, step, step / 10, 150  # the shortest, the longest, the first, and how many
    with warnings.catch_warnings(), redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        try:
            result = arclengthContinuation(
                equations, np.array(state), value, *steps, settings, verbosity="off"
            )
        except (NoConvergence, IndexError):
            return None
    return np.array([event.p for event in result.events if event.kind in ("LP", "BP", "HB")])


def errors(known, values):
    """For each true bifurcation, the distance to the nearest of these values."""
    truth = np.array([value for _, value in known.bifurcations])
    return np.abs(truth[:, None] - values).min(axis=1, initial=np.inf)


def beside_the_peer(name):
    known = KNOWN[name]
    seconds, found = cpu_seconds(lambda seed: ours(known, seed))
    by_differences = ours(known, 0, without_formula(known.f))
    peer_seconds, peer_found = cpu_seconds(lambda seed: peer(known, STARTS[name]), 1)
    failed = peer_found is None
    return {
        "Problem": name,
        "Seconds": seconds,
        "Peer's time / ours": "it fails" if failed else peer_seconds / seconds,
        "Bifurcations": len(known.bifurcations),
        "Largest error": float(errors(known, found).max()),
        "By differences": float(errors(known, by_differences).max()),
        "Peer found, to 1e-3": 0 if failed else int((errors(known, peer_found) < 1e-3).sum()),
    }


def across_draws():
    rng, n = np.random.default_rng(0), 4000
    b, rate, capacity = rng.normal(0.5, 0.4, n), rng.normal(0.5, 0.03, n), rng.normal(10, 1, n)
    idata = as_posterior(b=b, rate=rate, capacity=capacity)

    def harvest(x, c, rate, capacity):
        return rate * x * (1 - x / capacity) - c

    models = {
        "S-curve": (lambda x, c, b: c + b * x - x**3, (-3, 3), (-2, 2)),
        "budworm": (budworm, (0, 15), (0.1, 0.8)),
        "harvest": (harvest, (0, 15), (0, 2)),
        "epidemic": (lambda x, c, rate: c * x * (1 - x) - rate * x, (0, 1), (0.1, 2)),
    }
    for name, model in models.items():
        yield {"Model": name, **beside_sample_zeros(idata, *model)}


def beside_sample_zeros(idata, f, window, ends):
    middle, over = {"c": np.mean(ends)}, {"c": ends}
    zeros, _ = cpu_seconds(
        lambda seed: pz.sample_zeros(f, window, idata, fixed=middle, random_seed=seed, **QUIET)
    )
    tipping, _ = cpu_seconds(
        lambda seed: pz.sample_bifurcations(f, window, idata, over=over, random_seed=seed, **QUIET)
    )
    return {"Seconds for 4,000 draws": tipping, "Time / sample_zeros": tipping / zeros}


if __name__ == "__main__":
    table(beside_the_peer(name) for name in STARTS)
    table(across_draws())
