"""Maps of the unit square onto polygons that keep area, so that any rule carries over.

The first coordinate runs along a polygon's longer side, and picks the line that has that share of
the area before it. The second runs across the polygon's section on that line. A rule on the square
therefore has nodes across the whole width of a strip, however thin, oblique or curved it is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..limits import refuse_past

# Past these, polygons would take over 4 GB, or over a minute each time that they are cut up.
MAX_VERTICES = 5_000_000
MAX_CROSSINGS = 1_000_000_000
# Crossings take some 130 bytes each. This many are held at once, or else this many for each edge.
_CROSSINGS_AT_ONCE = 2**18
_CROSSINGS_AN_EDGE = 3


class Stacks(NamedTuple):
    """The trapezoids of some slabs. Those of the i-th are `first[i]` up to `first[i + 1]`."""

    bottom: Array  # (2, trapezoids): on the left and the right
    height: Array
    first: Array


class Sections:
    """One such map for each of some polygons, which may have holes and several parts.

    Lines through its vertices cut a polygon into *slabs*, and its part of a slab is a stack of
    trapezoids. A ragged coast has far more of those than vertices, so they are not all kept.
    """

    def __init__(self, polygons: Array) -> None:
        import shapely

        cure = "Simplify the polygons, as with shapely.simplify."
        refuse_past(MAX_VERTICES, shapely.get_num_coordinates(polygons).sum(), "vertices", cure)
        bounds = shapely.bounds(polygons).reshape(-1, 2, 2)
        sides = bounds[:, 1] - bounds[:, 0]
        self._origin = bounds[:, 0]  # Working from here keeps the digits of map coordinates.
        self._upright = sides[:, 1] > sides[:, 0]
        start, end, polygon, side = self._edges(polygons)
        self._start = start
        self._step = end - start

        # Each vertex opens a slab. A polygon's last one is empty.
        vertices = np.concatenate([polygon + 1j * start[:, 0], polygon + 1j * end[:, 0]])
        cuts, slab_at = np.unique(vertices, return_inverse=True)
        self._first_slab, self._last_slab = slab_at.reshape(2, -1)
        slab_polygon, self._left = cuts.real.astype(int), cuts.imag
        is_last = np.append(np.diff(slab_polygon) > 0, True)
        self._width = np.where(is_last, 0, np.diff(self._left, append=0))

        # Each edge crosses a run of slabs. A section is the levels of its tops less its bottoms.
        opened, closed = (np.bincount(slab, minlength=len(cuts)) for slab in slab_at.reshape(2, -1))
        self._n_crossings = (opened - closed).cumsum()
        things = "crossings of the polygons' edges with the lines through their vertices"
        refuse_past(MAX_CROSSINGS, float(self._n_crossings.sum()), things, cure)
        self._section = np.zeros((2, len(cuts)))
        blocks = self._blocks(np.arange(len(cuts)))
        for slabs in blocks:
            edge, row, levels = self._crossings(slabs)
            sums = [np.bincount(row, side[edge] * level, len(slabs)) for level in levels]
            self._section[:, slabs] = np.abs(sums)
        self._stacks = self._stacked(blocks[0]) if len(blocks) == 1 else None

        slab_area = self._width * self._section.mean(axis=0)
        self.area = np.bincount(slab_polygon, slab_area, len(polygons))
        self._slabs = np.flatnonzero(slab_area > 0)
        owner = slab_polygon[self._slabs]
        self._shares = slab_area[self._slabs] / self.area[owner]
        self._before = self._shares.cumsum() - self._shares  # Polygon i takes i to i + 1.
        self._first = owner.searchsorted(np.arange(len(polygons) + 1))

    def _edges(self, polygons: Array) -> tuple[Array, Array, Array, Array]:
        """Each edge's ends `(n, 2)` as (along, across), the lesser first; its polygon; and a sign
        that is the same for all of that polygon's edges that have it on one side."""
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
        is_shell = np.diff(ring_part, prepend=-1) > 0
        on_its_left = (shapely.is_ccw(rings) == is_shell)[ring[1:][joined]]
        side = np.where(on_its_left == backwards[:, 0], 1.0, -1.0)
        start, end = np.where(backwards, end, start), np.where(backwards, start, end)
        return start, end, polygon[1:][joined], side

    def _blocks(self, slabs: Array) -> list[Array]:
        """Runs of these slabs whose crossings can be held at once."""
        at_once = max(_CROSSINGS_AT_ONCE, _CROSSINGS_AN_EDGE * len(self._start))
        block = self._n_crossings[slabs].cumsum() // at_once
        return np.split(slabs, np.flatnonzero(np.diff(block)) + 1)

    def _crossings(self, slabs: Array) -> tuple[Array, Array, Array]:
        """Where edges cross some slabs, which are in order: each crossing's edge, its row of
        `slabs`, and its levels `(2, crossings)` on the left and the right."""
        before = np.bincount(slabs + 1, minlength=len(self._left) + 1).cumsum()
        edge, row = runs(before[self._first_slab], before[self._last_slab])
        along = self._left[slabs[row] + [[0], [1]]] - self._start[edge, 0]
        return edge, row, self._start[edge, 1] + self._step[edge, 1] * along / self._step[edge, 0]

    def _stacked(self, slabs: Array) -> Stacks:
        """In order of height, the crossings pair up."""
        _, row, levels = self._crossings(slabs)
        order = np.lexsort([levels.sum(axis=0), row])
        bottom = levels[:, order[::2]]
        height = np.maximum(levels[:, order[1::2]] - bottom, 0)
        return Stacks(bottom, height, row[order[::2]].searchsorted(np.arange(len(slabs) + 1)))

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

        height = u[1] * section
        if self._stacks is not None:
            across = _climbed(self._stacks, slab, t, height)
        else:
            across = np.empty(len(slab))
            for slabs in self._blocks(np.unique(slab)):
                rows = np.isin(slab, slabs)
                stack = slabs.searchsorted(slab[rows])
                across[rows] = _climbed(self._stacked(slabs), stack, t[rows], height[rows])

        along = self._left[slab] + t * self._width[slab]
        points = np.where(self._upright[polygon], [across, along], [along, across])
        return points + self._origin[polygon].T


def _climbed(stacks: Stacks, stack: Array, t: Array, height: Array) -> Array:
    """The level that has this `height` of a stack below it, at the share `t` of the slab."""
    trapezoid = stacks.first[stack]
    last = stacks.first[stack + 1] - 1
    left_over = height.copy()
    climbing = np.flatnonzero(trapezoid < last)
    while len(climbing):
        passed = _between(stacks.height[:, trapezoid[climbing]], t[climbing])
        above = left_over[climbing] > passed
        climbing = climbing[above]
        left_over[climbing] -= passed[above]
        trapezoid[climbing] += 1
        climbing = climbing[trapezoid[climbing] < last[climbing]]
    return _between(stacks.bottom[:, trapezoid], t) + left_over


def _between(ends: Array, t: Array) -> Array:
    return ends[0] + t * (ends[1] - ends[0])


def runs(start: Array, stop: Array) -> tuple[Array, Array]:
    """Every integer in each `range(start, stop)`: which range it is from, and the integer."""
    lengths = np.maximum(stop - start, 0)
    which = np.arange(len(lengths)).repeat(lengths)
    return which, start[which] + np.arange(len(which)) - (lengths.cumsum() - lengths)[which]
