"""A kernel's mass in a window, as a sum of integrals along its edges.

In a plane, the triangle from the parent to an edge holds, in each direction, all of the mass but
what lies beyond the edge. On three axes the same is done for the pyramid on each face.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ...._core.checks import Array
from ...._core.windows.polygons import clipped, rings
from ...._core.windows.window import Region
from .kernel import inner, look_up

# A panel of five Gauss nodes errs by 1e-9 if its length is this share of its distance.
_PANEL = 0.6
_NODES, _WEIGHTS = (tuple(part) for part in np.polynomial.legendre.leggauss(5))
# A parent is moved by this much of the scale, so that it never lies on an edge or a face.
_NUDGE = (5.77e-8, 9.17e-8, 3.14e-8)


class Shapes(NamedTuple):
    """Each is a polygon in the plane of two axes, if any, times intervals along the other axes."""

    boxes: Array  # (shapes, 2, d): low and high corners
    edges: Array  # (edges, 4): start and end, with the polygon on their left
    intervals: Array  # (intervals, 3): axis, low and high, in the order of the axes
    rows: Array  # (shapes, 6): its rows of edges, its rows of intervals, and the plane or -1

    def shifted(self, by: Array) -> Shapes:
        edges = self.edges + by[self.rows[0, [4, 5, 4, 5]]]
        intervals = self.intervals + by[self.intervals[:, :1].astype(int)] * [0, 1, 1]
        return Shapes(self.boxes + by, edges, intervals, self.rows)


def shapes_of(regions: Sequence[Region], low: Array, high: Array, separable: bool) -> Shapes:
    """Each region's part of each box with the corners `(d, boxes)`, any `where=` aside."""
    edges = []
    intervals = []
    index = []
    counts = np.zeros(2, int)
    for region in regions:
        plane = _plane(region, separable)
        others = [axis for axis in range(region.d) if axis not in plane]
        sides = [_sides(region, *corners) for corners in zip(low.T, high.T)]
        for box, outline in zip(sides, _outlines(region, plane, sides)):
            edges.append(outline)
            intervals.append(np.reshape([(a, *pair) for a in others for pair in box[a]], (-1, 3)))
            ends = counts + [len(outline), len(intervals[-1])]
            index.append([counts[0], ends[0], counts[1], ends[1], *(plane or (-1, -1))])
            counts = ends
    boxes = np.tile(np.stack([low.T, high.T], axis=1), (len(regions), 1, 1))
    arrays = boxes, np.vstack(edges), np.vstack(intervals), np.array(index, np.int64)
    return Shapes(*map(np.ascontiguousarray, arrays))


def _plane(region: Region, separable: bool) -> tuple[int, ...]:
    if region.polygon is not None:
        return region.plane
    if separable or region.d == 1:
        return ()
    return tuple(axis for axis in range(region.d) if region.d == 2 or axis != region.span_axis)


def _sides(region: Region, low: Array, high: Array) -> list[Array]:
    """For each axis, at least one interval `(k, 2)` of the region within a box."""
    sides = list(np.column_stack([low, high])[:, None])
    if region.spans is not None:
        spans = region.spans.clip(*sides[region.span_axis][0])
        is_real = spans[:, 1] > spans[:, 0]
        sides[region.span_axis] = spans[is_real] if is_real.any() else spans[:1]
    return sides


def _outlines(region: Region, plane: Sequence[int], boxes: list[list[Array]]) -> Iterator[Array]:
    """The edges `(k, 4)` of the region's part of each box."""
    by_box = [list(product(*(box[axis] for axis in plane))) if plane else [] for box in boxes]
    rectangles = np.array([sides for box in by_box for sides in box])
    if region.polygon is None:
        found = ([np.column_stack([x[[0, 1, 1, 0, 0]], y[[0, 0, 1, 1, 0]]])] for x, y in rectangles)
    else:
        found = map(rings, clipped(region.polygon, *rectangles.T))  # type: ignore[assignment]
    for box in by_box:
        pairs = [np.hstack([ring[:-1], ring[1:]]) for _ in box for ring in next(found)]
        edges = np.vstack([np.empty((0, 4)), *pairs])
        yield edges[(edges[:, :2] != edges[:, 2:]).any(axis=1)]


@inner
def _edge(shapes: Shapes, t: int, e: int, parent: Array, inverse: Array) -> tuple[float, ...]:
    """The ends of an edge, as seen from the parent."""
    u = shapes.rows[t, 4]
    v = shapes.rows[t, 5]
    return (
        (shapes.edges[e, 0] - parent[u]) * inverse[u] + _NUDGE[0],
        (shapes.edges[e, 1] - parent[v]) * inverse[v] + _NUDGE[1],
        (shapes.edges[e, 2] - parent[u]) * inverse[u] + _NUDGE[0],
        (shapes.edges[e, 3] - parent[v]) * inverse[v] + _NUDGE[1],
    )


@inner
def _winding(edge: tuple[float, ...]) -> float:
    """Over a polygon's edges, these add up to 1 if it holds the origin and otherwise to 0."""
    ax, ay, bx, by = edge
    if ay <= 0 < by and ax * by > ay * bx:
        return 1.0
    return -1.0 if by <= 0 < ay and ax * by < ay * bx else 0.0


@inner
def _on_its_line(edge: tuple[float, ...]) -> tuple[float, float, float]:
    """The signed distance of an edge's line from the origin, and where its ends lie along it."""
    ax, ay, bx, by = edge
    length = math.sqrt((bx - ax) * (bx - ax) + (by - ay) * (by - ay))
    start = (ax * (bx - ax) + ay * (by - ay)) / length
    return (ax * by - ay * bx) / length, start, start + length


@inner
def _triangle(edge: tuple[float, ...], z: float, tails: Array, reach: float, whole: bool) -> float:
    """Over the turn that an edge spans, the fall of `tails` from the origin to the edge.

    The plane lies at the distance z. Unless the `whole` polygon is within reach, only the parts
    that are get integrated, and the result is right only in the sum over its edges.
    """
    if z * z >= reach:
        return 0.0
    at_origin = look_up(tails, z * z) if z else 1.0
    h, start, end = _on_its_line(edge)
    longest = math.sqrt(max(reach - z * z - h * h, 0.0))
    level = at_origin if whole else 0.0
    total = 0.0
    for _ in range(2):  # outwards from the foot of the perpendicular, on each side
        t = max(start, 0.0)
        stop = min(end, longest)
        while t < stop and h * h > 0:
            half = min(_PANEL * math.sqrt(h * h + t * t), stop - t) / 2
            for k in range(len(_NODES)):
                along = t + half * (1 + _NODES[k])
                s = h * h + along * along
                total += _WEIGHTS[k] * half * (level - look_up(tails, z * z + s)) / s
            t += 2 * half
        start, end = -end, -start
    return h * total / (2 * np.pi) + (at_origin - level) * _winding(edge)


@inner
def _prism(edge: tuple[float, ...], low: float, high: float, tails: Array, reach: float) -> float:
    """An edge's part of the mass in a prism: 1 if that holds the origin, less what leaves it."""
    h, start, end = _on_its_line(edge)
    total = _winding(edge) if low < 0 <= high else 0.0
    for z in (high, -low):
        total -= z / 2 * _triangle(edge, z, tails, reach, np.bool_(False))
    for side in (
        (start, low, end, low),
        (end, low, end, high),
        (end, high, start, high),
        (start, high, start, low),
    ):
        total -= h / 2 * _triangle(side, h, tails, reach, np.bool_(False))
    return total


@inner
def _below(z: float, tails: Array, separable: bool) -> float:
    beyond = math.erfc(abs(z) / math.sqrt(2.0)) if separable else look_up(tails, z * z)
    return 1 - beyond / 2 if z > 0 else beyond / 2


@inner
def mass(
    shapes: Shapes,
    t: int,
    parent: Array,
    inverse: Array,
    tails: Array,
    reach: float,
    separable: bool,
) -> float:
    """In shape t. Beyond the squared distance `reach` there is none."""
    nearest = 0.0
    farthest = 0.0
    for axis in range(len(parent)):
        low = (shapes.boxes[t, 0, axis] - parent[axis]) * inverse[axis]
        high = (shapes.boxes[t, 1, axis] - parent[axis]) * inverse[axis]
        nearest += max(low, max(-high, 0.0)) ** 2
        farthest += max(-low, high) ** 2
    if not nearest < reach:
        return 0.0
    edges = range(shapes.rows[t, 0], shapes.rows[t, 1])
    is_prism = len(parent) == 3 and not separable
    total = 1.0
    if shapes.rows[t, 4] >= 0 and not is_prism:
        total = 0.0
        for e in edges:
            edge = _edge(shapes, t, e, parent, inverse)
            total += _triangle(edge, 0.0, tails, reach, farthest < reach)
    along = 0.0
    for i in range(shapes.rows[t, 2], shapes.rows[t, 3]):
        axis = int(shapes.intervals[i, 0])
        low = (shapes.intervals[i, 1] - parent[axis]) * inverse[axis]
        high = (shapes.intervals[i, 2] - parent[axis]) * inverse[axis]
        if not is_prism:
            along += _below(high, tails, separable) - _below(low, tails, separable)
        elif max(low, -high) < math.sqrt(reach):
            for e in edges:
                edge = _edge(shapes, t, e, parent, inverse)
                along += _prism(edge, low + _NUDGE[2], high + _NUDGE[2], tails, reach)
        if i + 1 == shapes.rows[t, 3] or shapes.intervals[i + 1, 0] != axis:
            total *= along
            along = 0.0
    return max(total, 0.0)


@inner
def holds(shapes: Shapes, point: Array, inverse: Array) -> bool:
    """Whether the first shape does."""
    needed = len(point)
    if shapes.rows[0, 4] >= 0:
        for e in range(shapes.rows[0, 1]):
            needed -= 2 * int(_winding(_edge(shapes, np.int64(0), e, point, inverse)))
    for i in range(shapes.rows[0, 3]):
        if shapes.intervals[i, 1] <= point[int(shapes.intervals[i, 0])] < shapes.intervals[i, 2]:
            needed -= 1
    return needed == 0
