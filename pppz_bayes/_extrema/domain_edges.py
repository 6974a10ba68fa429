"""Sliding along the edge of a constraint or of an undefined region.

A cloud that only discards its points beyond a wall collapses against it before it reaches the
best point. So those points are drawn back onto the wall, towards an anchor on the inside.
"""

from __future__ import annotations

import numpy as np

from .._core.checks import EPS, Array
from .._search.field import Field

# Anchors lie this deep, as a share of the window: the first depth at which there is room.
_DEPTHS = (0.05, 5e-3, 1e-4)


class Walls:
    """For points `x`, an anchor near each from which its wall, if any, can be seen."""

    def __init__(self, field: Field, x: Array, problem: Array, rng: np.random.Generator) -> None:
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
        """Points and their values, with undefined ones moved to within `precision` of the wall."""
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
