"""Cluster processes beside a plain sampler in numba. Usage: clusters.py [seconds for each sampler]

Each sampler gets the same CPU time after its start. The time for 400 effective draws, of the worst
of the rate, children and scale, is extrapolated from the effective draws that it reached.
"""

# ruff: noqa: NPY002
import logging
import math
import sys
import time

import arviz as az
import numpy as np
import pymc as pm
from numba import njit

import pppz_bayes as pz

from benchmarks.harness import table

LOW, HIGH = -0.2, 1.2
AREA = (HIGH - LOW) ** 2
# Of the logs of the rate, children and scale.
MEANS, SDS = (3.0, 1.0, -3.0), (1.0, 1.0, 0.7)
TUNE = 50


def simulate(rate, children, scale):
    rng = np.random.default_rng(0)
    parents = rng.uniform(LOW, HIGH, (rng.poisson(rate * AREA), 2))
    x = parents.repeat(rng.poisson(children, len(parents)), axis=0)
    x += scale * rng.normal(size=x.shape)
    return x[((x > 0) & (x < 1)).all(axis=1)]


@njit(cache=True)
def add(sums, x, parent, scale, sign):
    """Add a parent's kernel to the children's sums, and return its mass in the window."""
    for i in range(len(x)):
        square = (x[i, 0] - parent[0]) ** 2 + (x[i, 1] - parent[1]) ** 2
        sums[i] += sign * math.exp(-square / (2 * scale**2))
    mass = sign
    for centre in parent:
        mass *= (math.erf((1 - centre) / scale / 2**0.5) + math.erf(centre / scale / 2**0.5)) / 2
    return mass


@njit(cache=True)
def log_sum(sums):
    total = 0.0
    for value in sums:
        total += math.log(max(value, 1e-300))
    return total


@njit(cache=True)
def plain_sweep(x, parents, n, logs):
    """300 births, deaths and moves, then random walks on the three logs. Returns the new n."""
    rate, children, scale = math.exp(logs[0]), math.exp(logs[1]), math.exp(logs[2])
    sums = np.zeros(len(x))
    mass = 0.0
    for j in range(n):
        mass += add(sums, x, parents[j], scale, 1.0)
    present = log_sum(sums)
    for _ in range(300):
        kind = np.random.randint(3)
        j = np.random.randint(n)
        new = np.empty(2)
        for axis in range(2):
            moved = parents[j, axis] + scale * np.random.randn() / 2
            new[axis] = moved if kind == 2 else np.random.uniform(LOW, HIGH)
        if min(new[0], new[1]) < LOW or max(new[0], new[1]) > HIGH:
            continue
        other = sums.copy()
        more = add(other, x, parents[j], scale, -1.0) if kind != 0 else 0.0
        more += add(other, x, new, scale, 1.0) if kind != 1 else 0.0
        proposed = log_sum(other)
        odds = (rate * AREA / (n + 1), n / (rate * AREA), 1.0)[kind]
        if math.log(np.random.rand() / odds) < proposed - present - children * more:
            sums, present, mass = other, proposed, mass + more
            for axis in range(2):
                parents[n if kind == 0 else j, axis] = (parents[n - 1] if kind == 1 else new)[axis]
            n += (1, -1, 0)[kind]
    for k in (0, 0, 0, 1, 1, 1, 2):
        step = np.random.randn() * (2.4, 2.4, 1.2)[k] / math.sqrt(len(x) if k else n)
        change = ((logs[k] - MEANS[k]) ** 2 - (logs[k] + step - MEANS[k]) ** 2) / (2 * SDS[k] ** 2)
        if k < 2:
            count, exposure = (len(x), mass) if k else (n, AREA)
            change += count * step - exposure * math.exp(logs[k]) * math.expm1(step)
        else:
            other = np.zeros(len(x))
            for j in range(n):
                mass -= add(other, x, parents[j], scale * math.exp(step), 1.0)
            change += log_sum(other) - present - 2 * len(x) * step + math.exp(logs[1]) * mass
        if math.log(np.random.rand()) < change:
            logs[k] += step
    return n


@njit(cache=True)
def seed_numba(seed):
    np.random.seed(seed)


def plain(x, first, logs, seconds):
    """It starts from our last draw, and so needs no tuning."""
    parents = np.zeros((5000, 2))
    parents[: len(first)] = first
    seed_numba(0)
    n = plain_sweep(x, parents, len(first), logs)
    draws = []
    start = time.process_time()
    while time.process_time() - start < seconds:
        n = plain_sweep(x, parents, n, logs)
        draws.append(logs.copy())
    return np.array(draws)


def ours(x, seconds):
    """The logs at each draw, and the last parents."""
    with pm.Model():
        rate, size, scale = map(pm.LogNormal, ["rate", "size", "scale"], MEANS, SDS)
        parents = pz.PoissonProcess(
            "parents", lambda s: pm.math.log(rate), [(LOW, HIGH)] * 2, capacity=1000
        )
        pz.ClusterProcess("p", parents, [(0, 1)] * 2, children=size, scale=scale, observed=x)
        times = []

        def stop(trace, draw):
            times.append(time.process_time())
            if len(times) > TUNE and times[-1] - times[TUNE - 1] > seconds:
                raise KeyboardInterrupt

        options = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 0}
        posterior = pm.sample(20_000, tune=TUNE, chains=1, callback=stop, **options).posterior
    logs = np.log([posterior[name].values[0] for name in ("rate", "size", "scale")]).T
    return logs, pz.patterns(posterior["parents"][:, -1:])[0]


def row(case, seconds):
    x = simulate(*case)
    mine, last = ours(x, seconds)
    theirs = plain(x, last, mine[-1].copy(), seconds)
    reached = [min(float(az.ess(column[None])) for column in draws.T) for draws in (mine, theirs)]
    return {
        "Points": len(x),
        "Effective draws, ours": reached[0],
        "plain": reached[1],
        "Seconds for 400, ours": 400 * seconds / reached[0],
        "plain ": 400 * seconds / reached[1],
        "Times as fast": reached[0] / reached[1],
        "Means differ by, in sds": float(abs((mine.mean(0) - theirs.mean(0)) / mine.std(0)).max()),
    }


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    budget = float(sys.argv[1]) if len(sys.argv) > 1 else 120
    table(row(case, budget) for case in [(70, 2.8, 0.025), (100, 20, 0.015)])
