"""Maps of the unit square onto polygons that keep area, so that any rule carries over.

The first coordinate runs along a polygon's longer side, and picks the line that has that share of
the area before it. The second runs across the polygon's section on that line. A rule on the square
therefore has nodes across the whole width of a strip, however thin, oblique or curved it is.
"""

from __future__ import annotations

import numpy as np

from ..checks import Array


class Sections:
    """One such map for each of some polygons, which may have holes and several parts.

    Lines through its vertices cut a polygon into *slabs*, and its part of a slab is a stack of
    trapezoids.
    """

    def __init__(self, polygons: Array) -> None:
        import shapely

        bounds = shapely.bounds(polygons).reshape(-1, 2, 2)
        sides = bounds[:, 1] - bounds[:, 0]
        self._origin = bounds[:, 0]  # Working from here keeps the digits of map coordinates.
        self._upright = sides[:, 1] > sides[:, 0]
        start, end, polygon = self._edges(polygons)

        # Each vertex opens a slab. A polygon's last one is empty.
        vertices = np.concatenate([polygon + 1j * start[:, 0], polygon + 1j * end[:, 0]])
        cuts, slab_at = np.unique(vertices, return_inverse=True)
        first_slab, last_slab = slab_at.reshape(2, -1)
        slab_polygon, self._left = cuts.real.astype(int), cuts.imag
        is_last = np.append(np.diff(slab_polygon) > 0, True)
        self._width = np.where(is_last, 0, np.diff(self._left, append=0))

        # Each edge crosses a run of slabs. In order of height, the crossings pair up.
        edge, slab = runs(first_slab, last_slab)
        rise, run = (end - start)[edge, 1], (end - start)[edge, 0]
        along = self._left[np.array([slab, slab + 1])] - start[edge, 0]
        levels = start[edge, 1] + rise * along / run  # (2, crossings): on the left and the right
        order = np.lexsort([levels.sum(axis=0), slab])
        levels, trapezoid_slab = levels[:, order], slab[order][::2]
        self._bottom = levels[:, ::2]
        self._height = np.maximum(levels[:, 1::2] - self._bottom, 0)
        self._stack = trapezoid_slab.searchsorted(np.arange(len(cuts) + 1))
        self._section = np.array([np.bincount(trapezoid_slab, h, len(cuts)) for h in self._height])

        slab_area = self._width * self._section.mean(axis=0)
        self.area = np.bincount(slab_polygon, slab_area, len(polygons))
        self._slabs = np.flatnonzero(slab_area > 0)
        owner = slab_polygon[self._slabs]
        self._shares = slab_area[self._slabs] / self.area[owner]
        self._before = self._shares.cumsum() - self._shares  # Polygon i takes i to i + 1.
        self._first = owner.searchsorted(np.arange(len(polygons) + 1))

    def _edges(self, polygons: Array) -> tuple[Array, Array, Array]:
        """Each edge's ends `(n, 2)` as (along, across), the lesser first; and its polygon."""
        import shapely

        parts, part_polygon = shapely.get_parts(polygons, return_index=True)
        rings, ring_part = shapely.get_rings(parts, return_index=True)
        points, ring = shapely.get_coordinates(rings, return_index=True)
        polygon = part_polygon[ring_part[ring]]
        points = points - self._origin[polygon]
        points = np.where(self._upright[polygon, None], points[:, ::-1], points)
        joined = ring[1:] == ring[:-1]
        start, end = points[:-1][joined], points[1:][joined]
        backwards = (start[:, 0] > end[:, 0])[:, None]
        return np.where(backwards, end, start), np.where(backwards, start, end), polygon[1:][joined]

    def __call__(self, polygon: Array, u: Array) -> Array:
        """Where points `(2, n)` of the unit square go, each in the polygon that it names."""
        first, last = self._first[polygon], self._first[polygon + 1] - 1
        target = self._before[first] + u[0]
        index = np.clip(self._before.searchsorted(target, "right") - 1, first, last)
        share = np.clip((target - self._before[index]) / self._shares[index], 0, 1)
        slab = self._slabs[index]

        # The section is linear over a slab, so the area up to a line is quadratic.
        left, right = self._section[:, slab]
        section = np.sqrt(left**2 * (1 - share) + right**2 * share)
        t = np.clip(share * (left + right) / np.maximum(left + section, 1e-300), 0, 1)

        trapezoid, height_left_over = self._stack[slab], u[1] * section
        climbing = np.flatnonzero(trapezoid + 1 < self._stack[slab + 1])
        while len(climbing):
            height = _between(self._height[:, trapezoid[climbing]], t[climbing])
            above = height_left_over[climbing] > height
            climbing = climbing[above]
            height_left_over[climbing] -= height[above]
            trapezoid[climbing] += 1
            climbing = climbing[trapezoid[climbing] + 1 < self._stack[slab[climbing] + 1]]

        along = self._left[slab] + t * self._width[slab]
        across = _between(self._bottom[:, trapezoid], t) + height_left_over
        points = np.where(self._upright[polygon], [across, along], [along, across])
        return points + self._origin[polygon].T


def _between(ends: Array, t: Array) -> Array:
    return ends[0] + t * (ends[1] - ends[0])


def runs(start: Array, stop: Array) -> tuple[Array, Array]:
    """Every integer in each `range(start, stop)`: which range it is from, and the integer."""
    lengths = np.maximum(stop - start, 0)
    which = np.arange(len(lengths)).repeat(lengths)
    return which, start[which] + np.arange(len(which)) - (lengths.cumsum() - lengths)[which]
