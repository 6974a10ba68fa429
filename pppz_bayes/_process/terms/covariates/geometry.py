"""Covariates from geometry: the distance to it, and an attribute of polygons."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from ...._core.axes.crs import crs_name, is_geographic
from ...._core.axes.frame import Frame
from ...._core.checks import Array, InputError
from ...._core.doubts import InputWarning, warn
from ...._core.limits import blocks
from ...._core.windows.region import kronecker
from .sources import Source
from .values import read_column, valid_cells

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries
    from shapely import Geometry

# Places are taken this many at a time, to bound the memory.
_AT_ONCE = 2**15
# Marks along the segments: this many for each on average, and more in all. There are most where
# segments are many, since lines that lie closer than their marks take long to tell apart.
_MARKS_EACH = 2
_MORE_FOR_EACH = 256
_FEWEST_MORE = 4096
_MOST_MORE = 65_536
# How many of the nearest marks are tried, in turn, before a tree of the segments is asked.
_NEIGHBOURS = (3, 12)
# Places that could be degrees, and lie this many metres from projected geometry, probably are.
_FAR = 1e5
# Rounding leaves slivers between polygons. A place may lie this share of the map's size from one.
_SLIVER = 1e-6
# Polygons that were simplified one by one overlap by up to about this share of the smaller.
_SLIGHT_OVERLAP = 0.01
# An overlap of that share gets about this many test points, and one with under a third is slight.
_HITS = 9
# Polygons whose overlaps are looked for together. The first that is found ends the search.
_POLYGONS_AT_ONCE = 64


class Distance(Source):
    """The distance to points, lines and polygons."""

    axes = ("x", "y")

    def __init__(self, geometry: Geometry | GeoSeries | GeoDataFrame) -> None:
        import shapely

        self.crs = getattr(geometry, "crs", None)
        parts = np.atleast_1d(np.asarray(getattr(geometry, "geometry", geometry), object))
        if not shapely.is_valid_input(parts).all():
            raise TypeError(f"Expected shapely or GeoPandas geometry, got {geometry!r}.")
        parts = shapely.get_parts(shapely.get_parts(parts))
        self.parts = parts = parts[~shapely.is_empty(parts)]
        if not len(parts):
            raise ValueError("The geometry is empty, so no place has a distance to it.")
        if is_geographic(self.crs):
            warn(
                "degrees",
                InputWarning,
                "The geometry is in degrees, so distances to it are too, and are distorted. "
                "Project everything first, as with to_crs(geometry.estimate_utm_crs()).",
            )
        dimension = shapely.get_dimensions(parts)
        polygons = parts[dimension == 2]
        self.area = shapely.union_all(shapely.make_valid(polygons))
        lines = np.concatenate([parts[dimension == 1], shapely.get_rings(polygons)])
        xy, line = shapely.get_coordinates(lines, return_index=True)
        within_a_line = np.diff(line) == 0
        points = shapely.get_coordinates(parts[dimension == 0])
        self.segments = Segments(
            np.vstack([points, xy[:-1][within_a_line]]), np.vstack([points, xy[1:][within_a_line]])
        )

    def values(self, x: Array, frame: Frame) -> Array:
        import shapely

        distances = np.zeros(x.shape[1])
        shapely.prepare(self.area)
        outside = np.flatnonzero(~shapely.intersects_xy(self.area, *x))
        for block in blocks(len(outside), at_once=_AT_ONCE):
            rows = outside[block]
            distances[rows] = self.segments.distance(x[:, rows].T)
        self._check_units(x, distances)
        return distances

    def _check_units(self, x: Array, distances: Array) -> None:
        """Bare numbers have no CRS, but their size can show that they are not in this one."""
        geographic = is_geographic(self.crs)
        if self.crs is None or geographic is None:
            return
        could_be_degrees = np.abs(x[0]).max() <= 360 and np.abs(x[1]).max() <= 90
        if geographic and np.abs(x).max() > 360:
            raise InputError(
                f"The covariate's CRS is {crs_name(self.crs)}, in degrees, but the places are not "
                "longitudes and latitudes. Convert its geometry with to_crs."
            )
        if not geographic and could_be_degrees and distances.min() > _FAR:
            warn(
                "degrees",
                InputWarning,
                f"The places look like longitudes and latitudes, but the covariate's CRS is "
                f"{crs_name(self.crs)}. Give the window and the points in that CRS.",
            )


class Segments:
    """Exact distances to many segments, found through a k-d tree of marks along them.

    Each segment has marks at its ends, and at most `gap` apart between them. If it is at distance
    r from a place, one of its marks is within sqrt(r**2 + (gap / 2)**2). So once the marks out to
    that radius have been tried, no other segment is nearer.
    """

    def __init__(self, starts: Array, ends: Array) -> None:
        import shapely

        self.starts = starts  # each (segments, 2)
        self.steps = ends - starts
        lengths = np.hypot(*self.steps.T)
        self.squares = np.where(lengths > 0, lengths**2, 1)
        more = np.clip(_MORE_FOR_EACH * len(lengths), _FEWEST_MORE, _MOST_MORE)
        self.gap = lengths.sum() / (_MARKS_EACH * len(lengths) + more)
        pieces = np.ceil(lengths / (self.gap or 1)).astype(int)
        self.segment_of = np.repeat(np.arange(len(lengths)), pieces + 1)
        first_mark = np.cumsum(pieces + 1) - (pieces + 1)
        number = np.arange(len(self.segment_of)) - first_mark[self.segment_of]
        share = number / np.maximum(pieces, 1)[self.segment_of]
        marks = starts[self.segment_of] + share[:, None] * self.steps[self.segment_of]
        self.marks = KDTree(marks, balanced_tree=False)
        lines = shapely.linestrings(np.stack([starts, ends], axis=1))
        self.tree = shapely.STRtree(np.where(lengths > 0, lines, shapely.points(starts)))

    def distance(self, places: Array) -> Array:
        """For places `(n, 2)`."""
        import shapely

        if self.gap == 0:  # There are only points.
            return self.marks.query(places)[0]
        distances = np.empty(len(places))
        unsettled = np.arange(len(places))
        for k in _NEIGHBOURS:
            away, marks = self.marks.query(places[unsettled], k)
            nearest = self._to_each(places[unsettled], self.segment_of[marks]).min(axis=1)
            distances[unsettled] = nearest
            unsettled = unsettled[away[:, -1] <= np.hypot(nearest, self.gap / 2)]
        distances[unsettled] = self.tree.query_nearest(
            shapely.points(places[unsettled]), return_distance=True, all_matches=False
        )[1]
        return distances

    def _to_each(self, places: Array, segments: Array) -> Array:
        """From each place to each of its segments `(n, k)`."""
        x = places[:, :1] - self.starts[:, 0][segments]
        y = places[:, 1:] - self.starts[:, 1][segments]
        step_x = self.steps[:, 0][segments]
        step_y = self.steps[:, 1][segments]
        share = np.clip((x * step_x + y * step_y) / self.squares[segments], 0, 1)
        return np.sqrt((x - share * step_x) ** 2 + (y - share * step_y) ** 2)


class Attribute(Source):
    """A column's value for the polygon that a place lies in. Of several, the smallest counts."""

    axes = ("x", "y")

    def __init__(self, table: GeoDataFrame, column: Hashable) -> None:
        import shapely

        self.crs = table.crs
        self.column = column
        others = [name for name in table.columns if name != table.geometry.name]
        if others.count(column) != 1:
            raise ValueError(
                f"column= must name one of the polygons' columns, {others}; got {column!r}. For "
                "the distance to them, use Covariate.distance_to."
            )
        numbers, self.categories = read_column(table[column], f"The column {column!r}")
        self.was_float32 = table[column].dtype == "float32"
        polygons = np.asarray(table.geometry, object)
        present = ~(shapely.is_missing(polygons) | shapely.is_empty(polygons))
        if len(wrong := np.flatnonzero(present & (shapely.get_dimensions(polygons) < 2))):
            raise ValueError(
                f"column= needs polygons, but row {wrong[0]} is a {polygons[wrong[0]].geom_type}. "
                "Drop such rows, buffer them, or use Covariate.distance_to."
            )
        rows = np.flatnonzero(present & valid_cells(numbers, {}))
        if not len(rows):
            raise ValueError(f"No polygon has a value of {column!r}. Check the table.")
        polygons = shapely.make_valid(polygons[rows])
        # This order decides borders and overlaps, so that the order of the rows does not.
        order = np.lexsort([numbers[rows], shapely.area(polygons)])
        self.polygons = polygons[order]
        self.numbers = numbers[rows[order]]
        self.tree = shapely.STRtree(self.polygons)
        west, south, east, north = shapely.total_bounds(self.polygons)
        self.sliver = _SLIVER * max(east - west, north - south)
        if pair := self._first_overlap():
            first, second = sorted(rows[order[pair]])
            warn(
                "overlapping_polygons",
                InputWarning,
                f"Polygons with different values of {self.column!r} overlap (first: rows {first} "
                f"and {second}). The smaller one's value is taken there. Cut one out of the other, "
                "or keep one row for each place.",
            )

    def _first_overlap(self) -> list[int]:
        """Two polygons with different values that overlap by more than a sliver, if any do."""
        import shapely

        bounds = shapely.bounds(self.polygons)
        slight = _SLIGHT_OVERLAP * shapely.area(self.polygons)
        shapely.prepare(self.polygons)
        for block in blocks(len(bounds), at_once=_POLYGONS_AT_ONCE):
            pairs = self.tree.query(self.polygons[block], "intersects").T + [block.start, 0]
            smaller, larger = pairs.T
            low = bounds[pairs, :2].max(axis=1)
            sides = bounds[pairs, 2:].min(axis=1) - low
            possible = (smaller < larger) & (self.numbers[smaller] != self.numbers[larger])
            for i in np.flatnonzero(possible & (sides.prod(axis=1) > slight[smaller])):
                first, second = self.polygons[pairs[i]]
                if _overlap(first, second, low[i], sides[i], slight[smaller[i]]):
                    return list(pairs[i])
        return []

    def values(self, x: Array, frame: Frame) -> Array:
        import shapely

        shapely.prepare(self.polygons)  # Pickling undoes this.
        none = len(self.polygons)
        found = np.full(x.shape[1], none)
        for rows in blocks(x.shape[1], at_once=_AT_ONCE):
            block = x[:, rows]
            place, polygon = self.tree.query(shapely.points(*block))
            inside = shapely.intersects_xy(self.polygons[polygon], *block[:, place])
            np.minimum.at(found, rows.start + place[inside], polygon[inside])
        between = np.flatnonzero(found == none)
        place, polygon = self.tree.query_nearest(shapely.points(*x[:, between]), self.sliver)
        np.minimum.at(found, between[place], polygon)
        if (found == none).any():
            east, north = x[:, np.argmax(found)]
            raise InputError(
                f"The covariate has no value at x={east:.10g}, y={north:.10g}: no polygon with a "
                f"value of {self.column!r} lies there. Fill the gap, or use the polygons that have "
                "a value as the window."
            )
        return self.numbers[found]


def _overlap(first: Geometry, second: Geometry, low: Array, sides: Array, area: float) -> bool:
    """Whether two polygons share more than this area, which can only lie in the given box.

    Points clear most neighbours, at far less cost than intersecting their long borders.
    """
    import shapely

    if _HITS * sides.prod() < _AT_ONCE * area:
        x = low[:, None] + sides[:, None] * kronecker(2, round(_HITS * sides.prod() / area))
        if shapely.contains_xy(second, *x[:, shapely.contains_xy(first, *x)]).sum() < _HITS / 3:
            return False
    return bool(shapely.intersection(first, second).area > area)
