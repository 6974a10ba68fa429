"""Points on a line, for a batch of problems: ordered by problem, then by x. Arrays are `(n,)`."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from ..._core.checks import Array
from ..._core.records import Rows


class Places(Rows):
    x: Array
    problem: Array

    @property
    def keys(self) -> Array:
        return key(self.problem, self.x)


class Samples(Places):
    y: Array

    @staticmethod
    def empty() -> Samples:
        return Samples(np.empty(0), np.empty(0, int), np.empty(0))

    @property
    def size(self) -> Array:
        """|f|, and infinity where f is undefined."""
        return np.where(np.isnan(self.y), np.inf, np.abs(self.y))

    def sign_changes(self) -> Array:
        """The indices of the points after which f changes sign."""
        return np.flatnonzero(crosses(self.y) & (np.diff(self.problem) == 0))

    def ends(self) -> tuple[Array, Array]:
        """The indices of each problem's first and last point."""
        last = np.flatnonzero(np.append(np.diff(self.problem) != 0, True))
        return np.append(0, last[:-1] + 1), last


class RoughCells(Places):
    """Cells, by their left end, that no splitting made smooth."""

    noise: Array  # the level of f's rounding noise there, or 0 if that is not the cause
    reach: Array  # how far that level is taken to hold

    @staticmethod
    def at(x: Array, problem: Array) -> RoughCells:
        return RoughCells(x, problem, np.zeros(len(x)), np.zeros(len(x)))


P = TypeVar("P", bound=Places)


def key(problem: Array, x: Array) -> Array:
    """Numbers that sort by problem and then by x."""
    out = np.empty(len(x), complex)
    out.real, out.imag = problem, x
    return out


def merged(first: P, *others: P) -> P:
    """The records together, in order."""
    both = first.join(*others)
    return both[np.argsort(both.keys, kind="stable")]


def crosses(y: Array) -> Array:
    """Which neighbours along axis 0 have opposite signs."""
    above, below = y > 0, y < 0
    return (above[:-1] & below[1:]) | (below[:-1] & above[1:])


def among(points: Places, others: Places) -> Array:
    """Which of `points` are also in `others`."""
    return np.isin(points.keys, others.keys) if len(others) else np.zeros(len(points), bool)
