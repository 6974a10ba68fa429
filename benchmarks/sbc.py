"""Simulation-based calibration of the hierarchical model. Usage: sbc.py [runs]"""

import logging
import sys

import numpy as np
from scipy import stats

from benchmarks.harness import table
from reference.ranks import simulate_cluster_ranks, simulate_ranks

if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    ranks, divergences, sizes = simulate_ranks(runs, seed=2)
    ranks |= simulate_cluster_ranks(runs // 2, seed=2)
    table(
        {
            "Parameter": name,
            "Uniform ranks, KS p": stats.kstest(r, "uniform").pvalue,
            "90% interval covers": f"{np.mean(abs(np.array(r) - 0.5) < 0.45):.0%}",
        }
        for name, r in ranks.items()
    )
    print(
        f"\n{divergences.sum()} divergences in {runs} fits of 1,000 draws; patterns affected had",
        sorted(sizes[divergences > 0].tolist()),
        "points",
    )
