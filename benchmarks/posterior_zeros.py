"""Zeros across draws, beside the loop that users write: a 1,001-point grid, then brentq."""

import numpy as np
from scipy.optimize import brentq

import pppz_bayes as pz

from benchmarks.harness import peak_megabytes, table, timed
from reference.draws import as_posterior, trigonometric_counts, trigonometric_sum


def loop(a, b):
    x, counts = np.linspace(0, 2 * np.pi, 1001), []
    for draw in zip(a, b):
        y = trigonometric_sum(x, *draw)
        cells = np.flatnonzero(y[1:] * y[:-1] < 0)
        counts.append(len([brentq(trigonometric_sum, x[i], x[i + 1], args=draw) for i in cells]))
    return np.array(counts)


def ours(a, b, seed):
    result = pz.sample_zeros(
        trigonometric_sum,
        (0, 2 * np.pi),
        as_posterior(a=a, b=b),
        random_seed=seed,
        progressbar=False,
    )
    return result.posterior["n_zeros"].values.ravel()


def row(n, with_peer):
    a, b = np.random.default_rng(0).normal(size=(2, n, 10))
    true = trigonometric_counts(a, b)
    seconds, counts = timed(lambda seed: ours(a, b, seed), 3 if with_peer else 1)
    peak = peak_megabytes(lambda seed: ours(a, b, seed))
    peer_seconds, peer = timed(lambda seed: loop(a, b)) if with_peer else (None, None)
    return {
        "Draws": n,
        "Zeros": true.sum(),
        "Seconds": seconds,
        "Peak MB": peak,
        "Missed": (true - counts).clip(0).sum(),
        "False": (counts - true).clip(0).sum(),
        "Loop's time / ours": peer_seconds / seconds if with_peer else "",
        "Loop missed": (true - peer).sum() if with_peer else "",
    }


if __name__ == "__main__":
    table(row(n, n == 4000) for n in (4000, 40_000))
