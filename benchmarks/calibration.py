"""Is the posterior of the count calibrated? Usage: calibration.py [runs [family ...]]"""

import sys
import warnings

import numpy as np

import pppz_bayes as pz

from benchmarks.harness import table
from reference.counted import FAMILIES

# A budget is short if a search typically finds less than this share of the zeros.
SHORT = 0.9


def trial(family, each, seed):
    f, window, true = family(np.random.default_rng(seed))
    zeros = pz.find_zeros(
        f, window, max_evals=each * max(true, 8), prove=False, random_seed=seed, progressbar=False
    )
    counts = pz.count_posterior(zeros, random_seed=seed).posterior["n_zeros"]
    return true, len(zeros), zeros.prob_complete, *np.quantile(counts, [0.05, 0.5, 0.95])


def row(name, runs):
    family, budgets = FAMILIES[name]
    trials = np.array([[trial(family, each, seed) for seed in range(runs)] for each in budgets])
    true, found, complete, low, median, high = np.moveaxis(trials, -1, 0)
    covered, sure, scale = (low <= true) & (true <= high), complete > 0.95, np.maximum(true, 1)
    recall = np.median(found / scale, axis=1)
    errors = [np.median((abs(guess - true) / scale)[recall < SHORT]) for guess in (found, median)]
    return {
        "Family": name,
        "Recall at each budget": ", ".join(f"{r:.0%}" for r in recall),
        "90% interval covers": ", ".join(f"{c:.0%}" for c in covered.mean(axis=1)),
        "Complete when P > 0.95": f"{np.sum(sure & (found == true))} of {sure.sum()}",
        "Error on a short budget: found": f"{errors[0]:.0%}",
        "median": f"{errors[1]:.0%}",
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    table(
        row(name, runs) for name in FAMILIES if any(word in name for word in sys.argv[2:] or [""])
    )
