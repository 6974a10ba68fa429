"""How far is a fit at default settings from the exact one? Usage: integrals [seeds [name ...]]"""

import sys
import time

import numpy as np

from benchmarks.harness import table
from reference.patterns import FITS, error_in_sds, model_of


def row(name, seeds):
    fits = [FITS[name](np.random.default_rng(seed)) for seed in range(seeds)]
    start = time.perf_counter()
    rules = model_of(fits[0])["p"].owner.op.law.predictor.factors()
    seconds = time.perf_counter() - start
    return {
        "Problem": name,
        "Points": len(fits[0].observed),
        "Nodes": sum(rule.weights.size for rule in rules),
        "Seconds to build": seconds,
        "Worst error in sds": max(map(error_in_sds, fits)),
    }


if __name__ == "__main__":
    table(row(name, int(sys.argv[1]) if sys.argv[1:] else 5) for name in sys.argv[2:] or FITS)
