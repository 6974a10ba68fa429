"""The exact mass that normal laws put on boxes, or on a polygon's part of each box."""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from ..._core.checks import Array
from ..._core.windows.polygons import clipped, rings
from ..._core.windows.window import Region


class Shape:
    """The window's part of some boxes, given by their low corners and sides `(d, boxes)`."""

    def __init__(self, region: Region, low: Array, size: Array) -> None:
        self.low = low
        self.high = low + size
        self.plane = [] if region.polygon is None else list(region.plane)
        if self.plane:
            pieces = clipped(region.polygon, self.low[self.plane], self.high[self.plane])
            found = [(i, ring) for i, piece in enumerate(pieces) for ring in rings(piece)]
            start = np.vstack([r[:-1] for _, r in found])
            end = np.vstack([r[1:] for _, r in found])
            box = np.concatenate([np.full(len(ring) - 1, i) for i, ring in found])
            real = (start != end).any(axis=1)
            self.start = start[real]
            self.end = end[real]
            self.box = (box[real, None] == np.arange(low.shape[1])).astype(float)  # (edges, boxes)

    def masses(self, centres: Any, scale: Any, xp: ModuleType = np) -> Any:
        """`(k, boxes)` for centres `(k, d)` and standard deviations `(d,)`."""
        erf = special.erf if xp is np else xp.erf
        mass = self._in_polygon(centres, scale, xp) if self.plane else 1.0
        for i in np.setdiff1d(np.arange(len(self.low)), self.plane).tolist():
            unit = scale[i] * 2**0.5
            ends = [erf((end[i] - centres[:, i, None]) / unit) for end in (self.low, self.high)]
            mass = mass * (ends[1] - ends[0]) / 2
        return mass

    def _in_polygon(self, centres: Any, scale: Any, xp: ModuleType) -> Any:
        """A sum over signed triangles from the centre to each edge, by Owen's T function."""
        owens_t = special.owens_t if xp is np else xp.owens_t
        ax, ay, bx, by = (
            (v[:, i] - centres[:, axis, None]) / scale[axis]
            for v in (self.start, self.end)
            for i, axis in enumerate(self.plane)
        )
        length = xp.sqrt((bx - ax) ** 2 + (by - ay) ** 2)
        distance = (ax * by - ay * bx) / length  # from the edge's line, with a sign
        h = xp.maximum(abs(distance), 1e-12)
        slopes = [(x * (bx - ax) + y * (by - ay)) / length / h for x, y in ((ax, ay), (bx, by))]
        first, last = (xp.arctan(a) / (2 * np.pi) - owens_t(h, a) for a in slopes)
        return xp.maximum(xp.dot(xp.sign(distance) * (last - first), self.box), 0)
