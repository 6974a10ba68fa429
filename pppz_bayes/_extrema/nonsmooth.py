"""Minima at kinks, and on the edge of a constraint or of an undefined region, by values alone.

An evolution strategy that only discards its points beyond an edge collapses against it before it
reaches the best point. So those points are drawn back onto the edge, towards an anchor inside.
"""

from __future__ import annotations

import numpy as np

from .._core.checks import EPS, Array
from .._core.records import Starts
from .._numerics.evolution_strategy import evolve
from .._search.field import VectorField
from .classify import least_change
from .gradient import Gradient

# Anchors lie this deep, as a share of the window: the first depth at which there is room.
_DEPTHS = (0.05, 5e-3, 1e-4)


class _Edges:
    """For points `x`, an anchor near each from which its edge, if any, can be seen."""

    def __init__(
        self, field: VectorField, x: Array, problem: Array, rng: np.random.Generator
    ) -> None:
        self.field, self.region, self.problem = field, field.region, problem
        self.anchor, rows = x.copy(), np.arange(x.shape[1])
        for depth in _DEPTHS:
            offsets = (
                rng.uniform(-depth, depth, (len(x), len(rows), 8 * len(x)))
                * self.region.width[..., None]
            )
            defined = ~np.isnan(field.around(x[:, rows], problem[rows], offsets)[0])
            mean = (offsets * defined).sum(axis=-1) / defined.sum(axis=-1)
            # The way from the point to its anchor must be clear too.
            way = mean[..., None] * np.array([1, 0.5, 0.1])
            clear = ~np.isnan(field.around(x[:, rows], problem[rows], way)[0]).any(axis=-1)
            self.anchor[:, rows[clear]] += mean[:, clear]
            rows = rows[~clear]

    def repaired(
        self, x: Array, rows: Array, precision: Array | float = EPS
    ) -> tuple[Array, Array]:
        """Points and their values, with undefined ones moved to within `precision` of the edge."""
        field, region, problem = self.field, self.region, self.problem[rows]
        x, values = x.copy(), field(x, problem)[0]
        lost = np.flatnonzero(np.isnan(values) & ~np.isnan(x[0]))
        inner, outer = self.anchor[:, rows[lost]], x[:, lost]
        ratio = (
            np.abs((outer - inner) / region.width).max(axis=0)
            / np.broadcast_to(precision, len(rows))[lost]
        )
        # A constraint can be asked without paying for the function.
        by_rule = ~region.allows(outer)
        steps = np.log2(np.maximum(ratio, 1))
        for step in range(int(steps.max(initial=0))):
            middle = (inner + outer) / 2
            good, asked = region.allows(middle), ~by_rule & (step < steps)
            good[asked] = ~np.isnan(field(middle[:, asked], problem[lost[asked]])[0])
            good &= by_rule | asked
            inner, outer = np.where(good, middle, inner), np.where(good, outer, middle)
        x[:, lost], values[lost] = inner, field(inner, problem[lost])[0]
        return x, values


def locate(
    gradient: Gradient, sign: int, start: Starts, leash: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Minimise `sign` times g within `leash` of each start. Returns points, and which moved."""
    x, problem, radius = start.x, start.problem, start.trust
    region, function = gradient.region, gradient.function

    edges = _Edges(gradient.values, x, problem, rng) if region.d > 1 and leash >= 1 else None

    def objective(points: Array, rows: Array) -> Array:
        if edges is None:
            near = (np.abs(points - x[:, rows]) <= leash * region.width).all(axis=0)
            return sign * function(np.where(near, points, np.nan), problem[rows])[0]
        # Along an edge g changes as the square of the cloud's size, so the edge is found that well.
        size = np.abs((points - np.roll(points, 1, axis=1)) / region.width).max(axis=0)
        size = np.minimum(size, np.roll(size, -1))
        return sign * edges.repaired(points, rows, np.maximum(1e-3 * size**2, EPS))[1]

    before = function(x, problem)[0]
    finest = gradient.values.resolution(x) + EPS * 1e-3 * region.width
    best, value = evolve(objective, region, x, radius, finest, rng)
    if edges is not None:
        best = edges.repaired(best, np.arange(len(problem)))[0]
    for bound in (region.low, region.high):  # A cloud comes close to a bound, but never onto it.
        snapped = np.where(np.abs(best - bound) < 1e-12 * region.width, bound, best)
        best = np.where(np.isnan(function(snapped, problem)[0]), best, snapped)
    moved = value < sign * before - least_change(gradient, start, before)
    moved &= np.isfinite(function(best, problem)[0])
    return np.where(moved, best, x), moved
