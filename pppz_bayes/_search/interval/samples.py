"""Points on a line, for a batch of problems: ordered by problem, then by x."""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..table import Table


def key(problem: Array, x: Array) -> Array:
    """Numbers that sort by problem and then by x."""
    out = np.empty(len(x), complex)
    out.real, out.imag = problem, x
    return out


def merged(*patterns: Table) -> Table:
    """Points (`x`, `y`, `problem`) together, in order."""
    both = patterns[0].join(*patterns[1:])
    return both[np.argsort(key(both.problem, both.x), kind="stable")]


def crosses(y: Array) -> Array:
    """Which neighbours along axis 0 have opposite signs."""
    above, below = y > 0, y < 0
    return (above[:-1] & below[1:]) | (below[:-1] & above[1:])


def among(points: Table, others: Table) -> Array:
    """Which of `points` are also in `others`."""
    if not len(others):
        return np.zeros(len(points), bool)
    return np.isin(key(points.problem, points.x), key(others.problem, others.x))
