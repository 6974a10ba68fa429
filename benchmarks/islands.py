"""Is P(complete) right on random islands with widths up to 1 : 4? Usage: islands [runs]"""

import sys
import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pppz_bayes as pz

from benchmarks.harness import table


def trial(d, seed):
    rng = np.random.default_rng([d, seed])
    k = rng.integers(2, 6)
    spreads = 0.8 * rng.uniform(1, 4) ** -np.r_[0, 1, rng.random(k - 2)]
    centres = rng.uniform(-6, 6, (k, d))
    # Islands that touch would be one mode.
    while (np.linalg.norm(centres[:, None] - centres, axis=-1) + 9 * np.eye(k)).min() < 4:
        centres = rng.uniform(-6, 6, (k, d))
    with pm.Model():
        centre, spread = pm.Data("centres", centres), pm.Data("spreads", spreads)
        squares = ((pm.Uniform("x", -10, 10, shape=d) - centre) ** 2).sum(axis=1) / spread**2
        pm.Potential("islands", pt.logsumexp(-d * pt.log(spread) - squares / 2))
        modes = pz.find_modes(random_seed=seed, progressbar=False)
    return len(modes) == k, modes.prob_complete


def row(d, runs):
    complete, claim = np.array([trial(d, seed) for seed in range(runs)]).T
    return {
        "Parameters": d,
        "Complete": f"{complete.sum():.0f} of {runs}",
        "Mean P(complete)": claim.mean(),
        "Complete when P > 0.95": f"{complete[claim > 0.95].sum():.0f} of {np.sum(claim > 0.95)}",
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table(row(d, int(sys.argv[1]) if sys.argv[1:] else 30) for d in (2, 5, 8, 12, 20))
