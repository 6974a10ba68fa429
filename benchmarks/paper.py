"""The time of every example in the paper, with default settings."""

import numpy as np

import pppz_bayes as pz

from benchmarks.harness import table, timed
from reference.extrema import WAVE_PRODUCT
from reference.zeros import PAPER, wave


def likelihood(x):
    return np.exp(-((x - 1) ** 2).sum(axis=0) / 2)


def row(name, search, f, window, **options):
    seconds, result = timed(
        lambda seed: search(f, window, random_seed=seed, progressbar=False, **options)
    )
    return {
        "Example": name,
        "Found": len(result),
        "Proved": result.proved,
        "Evaluations": result.n_evals,
        "Seconds": seconds,
    }


if __name__ == "__main__":
    rows = [row(name, pz.find_zeros, case.f, case.window) for name, case in PAPER.items()]
    rows += [
        row("wave's extrema", pz.find_extrema, wave, (-15, 15)),
        row("product's extrema", pz.find_extrema, *WAVE_PRODUCT[:2]),
    ]
    rows += [
        row(f"likelihood {p}", pz.find_extrema, likelihood, [(0, 2)] * p, kind="maximum")
        for p in (2, 3, 4, 5, 10)
    ]
    table(rows)
    print(f"\n{sum(r['Seconds'] for r in rows):.2f} seconds in all")
