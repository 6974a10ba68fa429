"""Do the checks of the integral speak when they should? Usage: integral_checks [cases [first]]

Each random window and intensity is fitted at default settings, and again with far too few nodes.
A fit's error is the most that any combination of its coefficients moves, in standard deviations.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import pppz_bayes as pz

from benchmarks.harness import table
from reference.draws import as_posterior
from reference.patterns import exact_posterior, mode_of, model_of
from reference.windows import random_fit

BANDS = [0, 0.125, 0.25, 0.5, np.inf]


def warns(run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = run()
    return result, any("too coarse" in str(w.message) for w in caught)


def trial(fit, b, root, rng, nodes):
    model, when_built = warns(lambda: model_of(fit, nodes=nodes))
    z = mode_of(model, b, root)
    draws = as_posterior(b=b + (z + rng.normal(size=(40, len(b)))) @ root.T)
    _, after = warns(lambda: pz.check_integral(draws, model=model))
    return {"error": np.linalg.norm(z), "when built": when_built, "check_integral": after}


def trials(seeds):
    for seed in seeds:
        name, fit = random_fit(seed)
        b, root = exact_posterior(fit)
        rng = np.random.default_rng(seed)
        for nodes in (None, int(10 ** rng.uniform(1, 3))):
            row = {"rule": "few nodes" if nodes else "default", **trial(fit, b, root, rng, nodes)}
            print(seed, name, len(fit.observed), nodes, row, file=sys.stderr, flush=True)
            yield row


if __name__ == "__main__":
    cases, first = (int(v) for v in [*sys.argv[1:], *["100", "0"][len(sys.argv) - 1 :]])
    results = pd.DataFrame(trials(range(first, first + cases)))
    bands = pd.cut(results["error"], BANDS, include_lowest=True)
    table(
        {
            "Rule": rule,
            "Error in sds": band,
            "Fits": len(rows),
            "Worst": rows["error"].max(),
            "Warned when built": rows["when built"].sum(),
            "Warned by check_integral": rows["check_integral"].sum(),
        }
        for (rule, band), rows in results.groupby(["rule", bands], observed=True)
    )
