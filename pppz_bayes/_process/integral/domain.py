"""The set that is integrated over, in the form in which cells can be cut to it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.checks import Array
from ..._core.windows.window import Region, kronecker

# Points at which a `where=` constraint is tested. One that takes a point a call gets fewer.
_TESTS = 2**21
_SLOW_TESTS = 2**18
# Halvings that take the gap between two such points down to rounding.
_HALVINGS = 32
# The squared perimeter over the area of a strip that is 250 times as long as it is wide.
_THIN = 1000


@dataclass(eq=False)
class Domain:
    """A window's bounds, limited in up to three ways.

    `faces` are polygons that tile its part of the plane, and `spans` `(k, 2)` are intervals of one
    axis. No cell of a rule reaches over two faces, or over two spans if `spans_differ`. If it is
    `sampled`, a `where=` constraint limits it further, and can only be asked point by point.
    """

    region: Region
    faces: Array | None = None
    plane: tuple[int, ...] = ()
    spans: Array | None = None
    span_axis: int = 0
    spans_differ: bool = False
    sampled: bool = False

    @staticmethod
    def of(region: Region, parts: Sequence[Region] = (), districts: Sequence[Array] = ()) -> Domain:
        """A domain whose faces and spans end wherever those of `parts` do.

        Its faces also end at the borders of `districts`, each of which is an array of polygons.
        """
        domain = Domain(region, None, (), region.spans, region.span_axis)
        domain.sampled = region.has_predicate
        borders = [polygon for polygons in districts for polygon in polygons]
        borders += [part.polygon for part in parts if part.polygon is not None]
        if region.polygon is not None or borders:
            planes = [r.plane for r in (region, *parts) if r.polygon is not None]
            domain.plane = planes[0] if planes else tuple(region.frame.locate("xy", "polygons"))
            domain.faces = _faces(region, domain.plane, borders)
        timed = [part for part in parts if part.spans is not None]
        if timed:
            domain.span_axis = timed[0].span_axis
            domain.spans_differ = True
            domain.spans = _spans_between(region, timed)
        return domain

    def with_spans_found(self, data: Array) -> Domain:
        """On a line, the same with its `where=` constraint turned into spans."""
        if not self.sampled or self.region.d > 1:
            return self
        region = self.region
        # Unevenly spaced, so that they cannot fall in step with a duty cycle.
        n = constraint_tests(region)
        x = region.from_unit((np.arange(n) + kronecker(1, n)) / n)[0]
        known = np.empty(0) if self.spans is None else self.spans.ravel()
        x = np.unique(np.concatenate([x, data[0], known, region.low[0], region.high[0]]))
        inside = region.allows(x[None])
        changes = np.flatnonzero(inside[1:] != inside[:-1])
        enters = inside[changes + 1]
        within = x[changes + enters]
        without = x[changes + ~enters]
        for _ in range(_HALVINGS if len(changes) else 0):
            middle = (within + without) / 2
            allowed = region.allows(middle[None])
            within = np.where(allowed, middle, within)
            without = np.where(allowed, without, middle)
        starts = np.concatenate([x[:1][inside[:1]], within[enters]])
        ends = np.concatenate([within[~enters], x[-1:][inside[-1:]]])
        spans = np.column_stack([starts, ends])
        if self.spans_differ:
            spans = _cut_at(spans, known)
        return Domain(region, spans=spans, spans_differ=self.spans_differ)

    def largest_share(self) -> float:
        """The share of the faces' area that their largest connected piece has."""
        if self.faces is None:
            return 1.0
        import shapely

        areas = shapely.area(shapely.get_parts(self.faces))
        return float(areas.max() / areas.sum())

    def is_thin(self) -> bool:
        """Whether its polygon is far narrower than it is long, as strips and corridors are."""
        polygon = self.region.polygon
        return polygon is not None and bool(polygon.length**2 > _THIN * polygon.area)

    def time_before(self, t: Array) -> Array:
        """The length of the spans up to each place on their axis."""
        assert self.spans is not None
        return np.interp(t, self.spans.ravel(), self._lengths_at_ends().ravel())

    def time_at(self, length: Array) -> Array:
        """The reverse of `time_before`."""
        assert self.spans is not None
        before = self._lengths_at_ends()[:, 0]
        span = np.maximum(before.searchsorted(length, "right") - 1, 0)
        return np.minimum(self.spans[span, 0] + (length - before[span]), self.spans[span, 1])

    def _lengths_at_ends(self) -> Array:
        assert self.spans is not None
        after = np.diff(self.spans)[:, 0].cumsum()
        return np.column_stack([np.append(0, after[:-1]), after])


def constraint_tests(region: Region) -> int:
    slow = any(predicate.style == "singly" for predicate in region.predicates)
    return _SLOW_TESTS if slow else _TESTS


def _faces(region: Region, plane: tuple[int, ...], borders: Sequence[Any]) -> Array:
    import shapely

    whole = region.polygon
    if whole is None:
        whole = shapely.box(*region.low[plane, 0], *region.high[plane, 0])
    faces = np.array([whole], object)
    if borders:
        shapely.prepare(whole)
        near = np.array(borders, object)
        near = near[shapely.intersects(whole, near)]
        lines = shapely.union_all(shapely.boundary(np.append(near, faces)))
        faces = shapely.get_parts(shapely.polygonize([lines]))
        faces = faces[shapely.intersects(whole, shapely.point_on_surface(faces))]
    return faces


def _spans_between(region: Region, parts: Sequence[Region]) -> Array:
    axis = parts[0].span_axis
    whole = region.bounds.reshape(-1, 2)[[axis]] if region.spans is None else region.spans
    return _cut_at(
        whole, np.vstack([part.spans for part in parts if part.spans is not None]).ravel()
    )


def _cut_at(spans: Array, places: Array) -> Array:
    """The same spans, in pieces that end at these places."""
    ends = np.union1d(spans, places)
    middles = (ends[1:] + ends[:-1]) / 2
    inside = spans.ravel().searchsorted(middles) % 2 == 1
    return np.column_stack([ends[:-1], ends[1:]])[inside]
