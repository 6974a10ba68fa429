"""Checks that a proof agrees with the truth."""

import numpy as np

from pppz_bayes._core.function import Function
from pppz_bayes._core.windows.window import as_region
from pppz_bayes._proof.allowance import Allowance
from pppz_bayes._proof.prover import Prover
from pppz_bayes._proof.recording.record import record


def prove(f, window, seconds=0.1):
    """The prover's own result, with no search and no comparison with `f`."""
    region = as_region(window, infinite=True)
    with np.errstate(all="ignore"):
        formula = record(Function(f, region, vectorized=False))
        bounds = np.array([region.low, region.high])
        return Prover(formula, bounds, Allowance(np.inf, seconds)).run()


def holding(boxes, x, error=0.0):
    """For each box `(2, d, k)` and point `(d, n)`, whether the box holds the point."""
    low, high = boxes[..., None]
    return ((low - error <= x[:, None]) & (x[:, None] <= high + error)).all(axis=0)


def agrees_with_all_zeros(proof, zeros, error):
    """Each true zero `(d, n)` is enclosed or undecided, and each enclosure holds one."""
    enclosed = holding(proof.enclosures, zeros, error)
    covered = enclosed.any(axis=0) | holding(proof.undecided, zeros, error).any(axis=0)
    return bool(covered.all() and (enclosed.sum(axis=1) == 1).all())


def agrees_with_planted(proof, case):
    """The planted zero is accounted for, and f is about 0 at each verified one. On a line, so is
    every change of sign at which f becomes small."""
    boxes = np.concatenate([proof.enclosures, proof.undecided], axis=-1)
    if not holding(boxes, case.root[:, None]).any():
        return False
    with np.errstate(all="ignore"):
        x = proof.points
        step = 1e-9 * (1 + np.abs(x))
        here, beside = (np.abs(case.f(v)).sum(axis=0) for v in (x, x + step))
        if (here > np.fmax(1e-7, beside)).any():
            return False
        return len(x) > 1 or holding(boxes, _crossings(case), 1e-7).any(axis=0).all()


def _crossings(case):
    def f(x):
        return case.f(x[None])[0]

    grid = np.linspace(*np.clip(case.window[0], -30, 30), 2001)
    cell = np.flatnonzero(f(grid[1:]) * f(grid[:-1]) < -1e-12)
    low, high = grid[cell], grid[cell + 1]
    for _ in range(50):
        middle = (low + high) / 2
        left = np.sign(f(middle)) == np.sign(f(low))
        low, high = np.where(left, middle, low), np.where(left, high, middle)
    return low[None, np.abs(f(low)) + np.abs(f(high)) < 1e-12]
