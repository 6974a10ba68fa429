"""Curves as short segments between numbered vertices, and the lookup of points near them."""

from __future__ import annotations

from typing import Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..._core.checks import Array
from ..._core.records import Points, Rows
from ..._numerics.linear import dot, length
from ..system.equations import Equations
from .corrector import Landing, land

# A curve strays from its segment's cubic by far less than this share of the segment's length.
_STRAY = 0.02


class ArcSegments(Rows):
    """Each is close to the cubic that has these ends and unit tangents, all `(d + 1, n)`."""

    start: Array
    end: Array
    start_tangent: Array
    end_tangent: Array
    problem: Array
    first: Array  # the numbers of the two vertices
    last: Array

    @classmethod
    def none(cls, d: int) -> Self:
        points, numbers = np.empty((d + 1, 0)), np.empty(0, int)
        return cls(points, points, points, points, numbers, numbers, numbers)

    @property
    def lengths(self) -> Array:
        return length(self.end - self.start)

    def reversed(self) -> ArcSegments:
        tangents = -self.end_tangent, -self.start_tangent
        return ArcSegments(self.end, self.start, *tangents, self.problem, self.last, self.first)

    def cubic(self, share: Array | float) -> Array:
        """The point at this share of the way along each."""
        chord, size, rest = self.end - self.start, self.lengths, 1 - share
        bend = rest * (size * self.start_tangent - chord) + share * (
            chord - size * self.end_tangent
        )
        return np.asarray(self.start + share * chord + share * rest * bend)

    def land(self, equations: Equations, share: Array | float, detail: Array) -> Landing:
        """The same on the curve itself."""
        normal = (1 - share) * self.start_tangent + share * self.end_tangent
        return land(equations, self.cubic(share), normal, self.problem, detail)

    def split(self, x: Array, tangent: Array, vertex: Array) -> tuple[ArcSegments, ArcSegments]:
        """The parts before and after a point on each."""
        return (
            ArcSegments(
                self.start, x, self.start_tangent, tangent, self.problem, self.first, vertex
            ),
            ArcSegments(x, self.end, tangent, self.end_tangent, self.problem, vertex, self.last),
        )


class Lookup:
    """Points sorted by problem, and then along an oblique direction."""

    def __init__(self, points: Points) -> None:
        self._x = points.x
        direction = np.sqrt(np.arange(2.0, len(points.x) + 2))
        self._direction = direction / np.linalg.norm(direction)
        keys = self._key(points.x, points.problem)
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def _key(self, x: Array, problem: Array) -> Array:
        return np.asarray(problem * (len(x) + 4.0) + self._direction @ x)

    def near(self, x: Array, problem: Array, radius: Array | float) -> tuple[Array, Array]:
        """Every pair of a column of `x` and a point of its problem within `radius`, as indices."""
        keys, radius = self._key(x, problem), np.broadcast_to(radius, len(problem))
        first = self._keys.searchsorted(keys - radius, "left")
        count = self._keys.searchsorted(keys + radius, "right") - first
        asked = np.repeat(np.arange(len(keys)), count)
        found = self._order[
            np.arange(len(asked)) + np.repeat(first + count - count.cumsum(), count)
        ]
        close = length(self._x.take(found, axis=1) - x.take(asked, axis=1)) <= radius[asked]
        return asked[close], found[close]


def components(a: Array, b: Array, size: int) -> Array:
    """A label for each of `size` vertices, shared by those that the edges from a to b connect."""
    graph = coo_array((np.ones(len(a), bool), (a, b)), (size, size))
    return np.asarray(connected_components(graph, directed=False)[1])


def distinct(points: Points, radius: float) -> Array:
    """Which points have no earlier one within `radius`."""
    later, earlier = Lookup(points).near(points.x, points.problem, radius)
    return np.bincount(later[later > earlier], minlength=len(points)) == 0


def segment_through(equations: Equations, segments: ArcSegments, zeros: Points) -> Array:
    """For each zero, the index of a segment whose curve passes through it, or else -1."""
    through, same = np.full(len(zeros), -1), equations.same
    if not len(zeros):
        return through
    middle = (segments.start + segments.end) / 2
    index, point = Lookup(zeros).near(middle, segments.problem, 0.51 * segments.lengths + same)
    near, x = segments[index], zeros.x[:, point]
    chord, size = near.end - near.start, near.lengths
    share = np.zeros(len(index))
    for _ in range(3):
        share = np.nan_to_num(share + dot(x - near.cubic(share), chord) / size**2).clip(0, 1)
    offset = near.cubic(share) - x
    distance = length(offset)
    through[point[distance <= same]] = index[distance <= same]
    # A branch may run closer to the zero than the cubic can tell, so land beside it and compare.
    unsure = (through[point] < 0) & (distance <= _STRAY * size)
    if unsure.any():
        normal, offset, x = (chord / size)[:, unsure], offset[:, unsure], x[:, unsure]
        guess = x + offset - normal * dot(offset, normal)
        landing = land(equations, guess, normal, near.problem[unsure], size[unsure])
        within = np.abs(dot(offset, normal)) <= 1e-3 * size[unsure] + same
        hit = landing.converged & within & (length(landing.x - x) <= same)
        through[point[unsure][hit]] = index[unsure][hit]
    return through
