"""The distance to the nearest point: from a place (F), from another point (G), and their ratio (J).

Near the window's edge the nearest point may lie unseen beyond it. So the distance to the edge
censors the distance to a point, and the laws are Kaplan-Meier estimates (Baddeley and Gill, 1997).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from .._core.checks import Array
from .._core.windows.polygons import rings
from .._core.windows.quadrature import grid
from .._core.windows.window import Region
from .edges import EdgeCorrection, ball_volume

_DISTANCES = 64
# Distances reach to where this share of places has no point so near, if the points are uniform.
# J divides by that share, so it stops sooner.
_LEFT_AT_THE_END = {"F": 0.01, "G": 0.01, "J": 0.1}
# F is measured from this many places for each point, within these limits.
_PLACES_A_POINT = 8
_PLACES = (2000, 50_000)
# The edge of a `where=` constraint is found on a grid of about this many places.
_GRID = 250_000


class _Edge:
    """The distance to the edge of a window, along some of its axes."""

    def __init__(self, region: Region, axes: list[int]) -> None:
        self.region = region
        self.axes = axes
        self.segments = None
        self.outside = None
        if region.polygon is not None:
            import shapely

            pairs = [np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings(region.polygon)]
            self.segments = shapely.STRtree(shapely.linestrings(np.concatenate(pairs)))
        if region.has_predicate:
            sides = np.linspace(region.low[:, 0], region.high[:, 0], int(_GRID ** (1 / region.d)))
            x = grid(list(sides.T))
            self.outside = cKDTree(x[axes][:, ~region.allows(x)].T)

    def __call__(self, x: Array) -> Array:
        region = self.region
        distance = np.minimum(x - region.low, region.high - x)[self.axes].min(axis=0)
        if self.segments is not None:
            import shapely

            points = shapely.points(x[list(region.plane)].T)
            found = self.segments.query_nearest(points, return_distance=True, all_matches=False)
            distance = np.minimum(distance, found[1])
        if region.spans is not None and region.span_axis in self.axes:
            along = x[region.span_axis]
            starts, ends = region.spans[region.spans[:, 0].searchsorted(along, "right") - 1].T
            distance = np.minimum(distance, np.minimum(along - starts, ends - along))
        if self.outside is not None:
            distance = np.minimum(distance, self.outside.query(x[self.axes].T)[0])
        return distance


class NearestDistances:
    """F, G or J (the `form`) of patterns that were seen in these `regions`, as `PairCounts` is."""

    def __init__(self, regions: Sequence[Region], observed: Sequence[Array], form: str) -> None:
        window = regions[0]
        self.form = form
        self.regions = regions
        self.axes = list(range(window.d)) if window.complex else window.frame.distance_axes()
        self.edges = {region: _Edge(region, self.axes) for region in set(regions)}
        sizes = [x.shape[1] for x in observed]
        n_places = int(np.clip(_PLACES_A_POINT * max(sizes), *_PLACES))
        self.places = {region: region.spread(n_places) for region in self.edges}
        self.to_edge = {region: self.edges[region](x) for region, x in self.places.items()}
        volumes = {region: EdgeCorrection(region, self.axes, 1).volume for region in self.edges}
        density = sum(sizes) / sum(volumes[region] for region in regions)
        d = len(self.axes)
        reach = (-np.log(_LEFT_AT_THE_END[form]) / density / ball_volume(d)) ** (1 / d)
        # Beyond this, few places are far enough from the edge to tell.
        inland = np.quantile(np.concatenate(list(self.to_edge.values())), 0.75)
        self.r = np.linspace(0, min(reach, inland), _DISTANCES + 1)[1:]

    def __call__(self, patterns: Sequence[Array]) -> Array:
        from_places = []
        from_points = []
        for x, region in zip(patterns, self.regions):
            points = x[self.axes].T
            tree = cKDTree(points)
            if self.form != "G":
                nearest = tree.query(self.places[region][self.axes].T)[0]
                from_places.append((nearest, self.to_edge[region]))
            if self.form != "F":
                from_points.append((tree.query(points, [2])[0][:, 0], self.edges[region](x)))
        if self.form != "J":
            return 1 - self._survivals(from_places or from_points)
        least = 1 / len(from_places[0][0])
        return self._survivals(from_points) / np.maximum(self._survivals(from_places), least)

    def _survivals(self, samples: list[tuple[Array, Array]]) -> Array:
        """The chance of a distance beyond each r: pooled, and then for each pattern."""
        curves = []
        for nearest, to_edge in [tuple(np.hstack(samples)), *samples]:
            seen = np.minimum(nearest, to_edge)
            order = np.argsort(seen)
            hazard = (nearest <= to_edge)[order] / np.arange(len(seen), 0, -1)
            survival = np.append(1, np.cumprod(1 - hazard))
            curves.append(survival[seen[order].searchsorted(self.r, "right")])
        return np.array(curves)
