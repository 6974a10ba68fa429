"""Probing a function outwards from points, by geometric steps along both sides of some lines."""

from __future__ import annotations

import numpy as np

from .._core.checks import Array
from .field import VectorField

# Rays end at this share of the window. A round one would carry a periodic f from pole to pole.
_LONGEST = 0.06**0.5


class Rays:
    """`radii` are `(d, n, rung)`; `offsets` and `values` are `(d or m, n, line, side, rung)`."""

    def __init__(
        self, field: VectorField, x: Array, problem: Array, lines: Array, first: Array, rungs: int
    ) -> None:
        """`lines` `(d, n, line)` are directions, and `first` `(d, n)` is the shortest radius."""
        region = field.region
        ratio = _LONGEST * region.width / first
        self.radii = first[..., None] * ratio[..., None] ** np.linspace(0, 1, rungs)
        offsets = np.stack([lines, -lines], axis=-1)[..., None] * self.radii[:, :, None, None]
        if len(x) > 1:  # In a corner no ray would stay inside, so they are mirrored.
            low, high, centre = (v[..., None, None, None] for v in (region.low, region.high, x))
            outside = (centre + offsets < low) | (centre + offsets > high)
            offsets = np.where(outside, -offsets, offsets)
        self.offsets, self.values = offsets, field.around(x, problem, offsets)
        self.shares = (self.radii / region.width[..., None]).max(axis=0)  # (n, rung)
