"""Repairs of values that floating point has spoilt. `_search/faults.py` finds where they apply.

Points `(d, n)` are in the user's coordinates, and values are `(m, n)`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..checks import Array

# The function without the repair, at points and their problems.
Unrepaired: TypeAlias = Callable[[Array, Array], Array]

# Relative steps from a NaN. If four calls in five fail, they leave one point in 20,000 undefined.
NUDGES = 1e-15 * 1.5 ** np.arange(45)
# Rounding explains a NaN where its error is this share of the variation of f nearby.
_SWAMPED = 1e-3


@dataclass(frozen=True, eq=False)
class Retry:
    """Where NaNs are scattered among good values, a point right beside one stands in for it."""

    inside: Array  # (d, 1): a point of the window, towards which it is moved

    def moved(self, x: Array, nudge: float) -> Array:
        way = self.inside - x
        step = nudge * (np.abs(x) + np.minimum(1e-3 * np.abs(way), 1))
        return x + np.clip(1e-6 * way, -step, step)

    def mend(self, f: Unrepaired, x: Array, problem: Array, values: Array) -> None:
        rows = np.arange(len(problem))
        for nudge in NUDGES:
            rows = rows[np.isnan(values[0, rows])]
            if not len(rows):
                break
            values[:, rows] = f(self.moved(x[:, rows], nudge), problem[rows])


@dataclass(frozen=True, eq=False)
class Bridge:
    """Beside 0/0, a polynomial through values further out stands in for f.

    It does so only where the two agree within rounding, so it hides nothing that f shows. The
    error of rounding is at most `level / offset**power`, for each output `(m, 1)`.
    """

    axis: int
    place: float  # if it is infinite, offsets are 1 / x
    radius: float
    nodes: Array  # their offsets, in radii
    level: Array
    power: Array

    def offset(self, x: Array) -> Array:
        return 1 / x[self.axis] if np.isinf(self.place) else x[self.axis] - self.place

    def covers(self, x: Array) -> Array:
        t = self.offset(x) / self.radius
        return (np.abs(t) < 1) & (t * self.nodes[:, None] >= 0).any(axis=0)

    def error(self, offset: Array | float) -> Array:
        return np.where(self.level > 0, self.level / np.abs(offset) ** self.power, 0)

    def polynomial(self, at_nodes: Array, offset: Array) -> Array:
        """Its values at `offset` `(..., n)`, from those at the nodes `(m, ..., n or 1, nodes)`."""
        inverse = np.linalg.inv(np.vander(self.nodes, increasing=True))
        terms = np.einsum("...k,jk->...j", at_nodes, inverse)
        # Leading terms that cannot be told from 0 are 0, or they would make zeros of their own.
        doubt = np.multiply.outer(self.error(self.radius), np.abs(inverse).sum(axis=1))
        doubt = doubt.reshape(len(doubt), *[1] * (terms.ndim - 2), -1)
        terms[np.logical_and.accumulate(np.abs(terms) <= doubt, axis=-1)] = 0
        return np.polynomial.polynomial.polyval(
            offset / self.radius, np.moveaxis(terms, -1, 0), tensor=False
        )

    def mend(self, f: Unrepaired, x: Array, problem: Array, values: Array) -> None:
        rows = np.flatnonzero(self.covers(x))
        if not len(rows):
            return
        offset, own = self.offset(x[:, rows]), values[:, rows]
        lines = np.vstack([np.delete(x[:, rows], self.axis, axis=0), problem[rows]])
        _, first, line = np.unique(lines, axis=1, return_index=True, return_inverse=True)
        each = rows[first].repeat(len(self.nodes))
        nodes = x[:, each]
        nodes[self.axis] = np.tile(position(self.place, self.radius * self.nodes), len(first))
        at_nodes = f(nodes, problem[each]).reshape(len(own), len(first), -1)[:, line.ravel()]
        smooth, error = self.polynomial(at_nodes, offset), self.error(offset)
        # A gradient may follow the outputs, and is replaced with them.
        agrees = np.abs(smooth - own)[: len(error)] <= error
        swamped = (error > _SWAMPED * np.ptp(at_nodes[: len(error)], axis=-1)).any(axis=0)
        # At an end, a function that only tends to 0 has no zero.
        vanishes = (offset == 0) & ~smooth.any(axis=0) & (self.nodes.min() * self.nodes.max() > 0)
        agrees |= np.isnan(own[0]) & swamped & ~vanishes
        values[:, rows] = np.where(agrees, smooth, own)


def position(place: float, offset: Array) -> Array:
    """The coordinate that lies at this offset from a bridge's place."""
    return 1 / offset if np.isinf(place) else place + offset
