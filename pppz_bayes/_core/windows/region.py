"""`Region`: a window in the form that the package computes with."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..axes.crs import KnownCrs
from ..axes.dates import as_numpy, is_date
from ..axes.frame import Frame
from ..calls.repairs import Bridge, Retry
from ..checks import Array, InputError
from .constraints import Constraint, InPolygon, InSpans, OnOtherAxes, Predicate
from .polygons import points_in
from .stretch import Stretch
from .tables import PointsLike, read_points

if TYPE_CHECKING:
    from shapely import Geometry

# A constraint that none of this many points satisfies is taken to be empty.
_CONSTRAINT_TRIES = 2**18


@dataclass(eq=False)
class Region:
    """A window in real coordinates `(d, n)`; a complex axis is two, real part first."""

    bounds: Array  # (2,) on an interval or rectangle, (p, 2) in a box
    names: tuple[str, ...] | None = None
    constraints: list[Constraint] = field(default_factory=list)  # polygon, spans, then predicates
    polygon: Geometry | None = None
    frame: Frame = field(default_factory=Frame)
    # Along these axes the coordinates are those of a search, and not the user's own.
    stretches: tuple[Stretch, ...] = ()
    plane: tuple[int, int] = (0, 1)  # the axes of the polygon's x and y
    spans: Array | None = None  # (k, 2): sorted, disjoint intervals to which `span_axis` is limited
    span_axis: int = 0
    repairs: tuple[Bridge | Retry, ...] = ()  # of the function's values, for a search

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 1 has no frame. Formats 1 and 2 hold a polygon's test as a predicate.
        vars(self).update({"frame": Frame(state["names"], p=state["p"])} | state)
        if self.polygon is not None and "plane" not in state:
            self.constraints = [InPolygon(self.polygon), *self.constraints[1:]]

    def __post_init__(self) -> None:
        self.frame = replace(self.frame, names=self.names, p=self.bounds.size // 2)
        self.scalar = self.bounds.ndim == 1
        self.complex = self.bounds.dtype.kind == "c"
        self.constrained = bool(self.constraints)
        corners = np.ascontiguousarray(self.bounds.reshape(-1, 2).T)
        self.p = corners.shape[1]
        self.low, self.high = corners.view(float)[:, :, None]  # each (d, 1)
        with np.errstate(all="ignore"):
            self.width = self.high - self.low
            self.centre = self.low + self.width / 2
            self.volume = float(self.width.prod())  # of the bounds, constraints aside
        self.d = len(self.low)

    @property
    def predicates(self) -> list[Predicate | OnOtherAxes]:
        """The user's own constraints, whose shape can only be sampled."""
        return [c for c in self.constraints if isinstance(c, (Predicate, OnOtherAxes))]

    @property
    def has_predicate(self) -> bool:
        return bool(self.predicates)

    @property
    def labels(self) -> list[str]:
        """A name for each of the p coordinates."""
        if self.names:
            return list(self.names)
        if self.scalar:
            return ["x" if self.frame.origin is None else "t"]
        return [f"x{i}" for i in range(self.p)]

    @property
    def axis_labels(self) -> list[str]:
        """A name for each of the d real coordinates."""
        if self.complex:
            return [f"{part} {label}" for label in self.labels for part in ("Re", "Im")]
        return self.labels

    def within(
        self,
        polygon: Geometry | None = None,
        plane: tuple[int, int] = (0, 1),
        spans: Array | None = None,
        span_axis: int = 0,
    ) -> Region:
        """The same bounds and predicates, with this polygon and these spans in place of its own."""
        constraints: list[Constraint] = []
        if polygon is not None:
            constraints.append(InPolygon(polygon, plane))
        if spans is not None:
            constraints.append(InSpans(spans, span_axis))
        return replace(
            self,
            constraints=[*constraints, *self.predicates],
            polygon=polygon,
            plane=plane,
            spans=spans,
            span_axis=span_axis,
        )

    def part(self, other: Region, what: str = "region") -> Region:
        """Another window on this one's axes, under the constraints of both.

        Axes that it leaves out are taken whole. Its bounds may reach beyond these.
        """
        self.frame.require_same_crs(other.frame.crs, what)
        axes = self.frame.axes_of(other.frame, what)
        shift = self.frame.shift_from(other.frame, what)
        bounds = self.bounds.reshape(-1, 2).copy()
        bounds[axes] = other.bounds.reshape(-1, 2) + shift[:, None]
        polygon, plane = self.polygon, self.plane
        if other.polygon is not None:
            plane = axes[other.plane[0]], axes[other.plane[1]]
            if polygon is not None and plane != self.plane:
                raise InputError(f"The polygons of the window and the {what} are on other axes.")
            polygon = other.polygon if polygon is None else _common_area(polygon, other.polygon)
        moved = [OnOtherAxes(p, axes, shift, other.scalar) for p in other.predicates]
        part = replace(
            self, bounds=bounds.reshape(self.bounds.shape), constraints=[*self.predicates, *moved]
        )
        return part.within(polygon, plane, self.spans, self.span_axis)

    def stretched(self, stretches: Sequence[Stretch]) -> Region:
        """The same window in the coordinates of a search."""
        bounds = self.bounds.reshape(-1, 2).copy()
        for stretch in stretches:
            bounds[stretch.axis] = stretch.bounds
        return replace(self, bounds=bounds.reshape(self.bounds.shape), stretches=tuple(stretches))

    def unstretched(self, u: Array) -> Array:
        """The user's coordinates `(d, n)`."""
        x = u.copy() if self.stretches else u
        for stretch in self.stretches:
            x[stretch.axis] = stretch(u[stretch.axis])
        return x

    def slopes(self, u: Array) -> Array:
        """How fast the user's coordinates change with these."""
        slopes = np.ones(u.shape)
        for stretch in self.stretches:
            slopes[stretch.axis] = stretch.slope(u[stretch.axis])
        return slopes

    def finite_about(self, x: Array) -> Region:
        """The window with each infinite end drawn in to a little beyond these points."""
        if np.isfinite(self.bounds).all():
            return self
        ends = np.hstack([x, self.low, self.high])
        ends = np.where(np.isfinite(ends), ends, np.nan)
        low = np.nan_to_num(np.fmin.reduce(ends, axis=1))  # 0 on an axis with nothing finite
        high = np.nan_to_num(np.fmax.reduce(ends, axis=1))
        margin = np.where(high > low, (high - low) / 4, np.maximum(np.abs(high), 1))
        about = np.column_stack([low - margin, high + margin]).reshape(self.bounds.shape)
        return replace(self, bounds=np.where(np.isfinite(self.bounds), self.bounds, about))

    def argument(self, x: Array) -> Array:
        """Coordinates as the user's function takes them: `(n,)` or `(p, n)`."""
        x = self.unstretched(x)
        if self.complex:
            x = x[0::2] + 1j * x[1::2]
        return x[0] if self.scalar else x

    def points(self, x: Array) -> Array:
        """Coordinates as results hold them: `(n,)` or `(n, p)`."""
        return np.ascontiguousarray(self.argument(x).T)

    def shown(self, x: Array) -> Array:
        """The same for the user: an interval of dates gives dates, in UTC if it has a time zone."""
        if self.frame.origin is None or not self.scalar:
            return self.points(x)
        return as_numpy(self.frame.dates(self.points(x)))

    def columns(self, x: Array) -> dict[str, Any]:
        """Coordinates as the columns of a table, with dates as dates."""
        values = self.points(x).reshape(-1, self.p).T
        return {name: self.frame.shown(i, values[i]) for i, name in enumerate(self.labels)}

    def describe(self, x: Array) -> str:
        """One point `(d,)`, for a message."""
        pairs = [(name, column[0]) for name, column in self.columns(x[:, None]).items()]
        return ", ".join(f"{k}={v}" if is_date(v) else f"{k}={v:.10g}" for k, v in pairs)

    def outline(self) -> Region:
        """The bounds with their names and dates: what a result keeps."""
        return Region(self.bounds, self.names, frame=replace(self.frame, known_crs=KnownCrs()))

    def coordinates(self, points: PointsLike, what: str = "points") -> Array:
        """The reverse of `points`, and of `shown` and `columns`."""
        array = read_points(
            points, self.frame, what, is_complex=self.complex, by_position=self.polygon is not None
        )
        if array.size == 0 or (self.p == 1 and array.ndim < 2):
            array = array.reshape(-1, self.p)
        if array.ndim != 2 or array.shape[1] != self.p:
            expected = "(n,)" if self.scalar else f"(n, {self.p})"
            raise ValueError(
                f"The {what} have shape {array.shape}, but the window has {self.p} coordinate(s). "
                f"Give one row per point: shape {expected}."
            )
        return np.ascontiguousarray(array).view(float).T

    def allows(self, x: Array) -> Array:
        """Which points, all within the bounds, satisfy the constraints."""
        allowed = np.ones(x.shape[1], bool)
        for constraint in self.constraints:
            if allowed.any():
                allowed[allowed] = constraint(self.argument(x[:, allowed]))
        return allowed

    def contains(self, x: Array) -> Array:
        """Which points lie within the bounds and satisfy the constraints."""
        inside = ((x >= self.low) & (x <= self.high)).all(axis=0)
        inside[inside] = self.allows(x[:, inside])
        return inside

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.low), self.high)

    def from_unit(self, u: Array) -> Array:
        """Points of the unit box, scaled to the bounds."""
        return np.minimum(self.low + self.width * u, self.high)

    def uniform(self, rng: np.random.Generator, n: int) -> Array:
        """Uniform points within the bounds."""
        return self.from_unit(rng.random((self.d, n)))

    def spread(self, n: int) -> Array:
        """Up to `n` fixed, well-spread points that satisfy the constraints."""
        tries = n
        while True:
            x = self._in_polygon_and_spans(kronecker(self.d, tries))
            x = x[:, self.contains(x)] if self.constrained else x
            if x.shape[1] >= n or (tries >= _CONSTRAINT_TRIES and x.size):
                return x[:, :n]
            if tries >= _CONSTRAINT_TRIES:
                raise ValueError(
                    f"The window is empty: none of {tries:,} points within its bounds satisfies "
                    "`where`. Check the constraint, or draw the bounds tighter around it."
                )
            tries = min(16 * tries, _CONSTRAINT_TRIES)

    def _in_polygon_and_spans(self, u: Array) -> Array:
        """Points `(d, n)` of the unit box, moved to where these are, however little they fill."""
        x = self.from_unit(u)
        if self.polygon is not None and not self.stretches:
            plane = list(self.plane)
            polygon = _cut_to_box(self.polygon, self.low[plane, 0], self.high[plane, 0])
            if polygon.area > 0:
                x[plane] = points_in(polygon, u[plane])
        if self.spans is not None:
            axis = self.span_axis
            starts, ends = self.spans.clip(self.low[axis], self.high[axis]).T
            reached = np.cumsum(ends - starts)
            along = u[axis] * reached[-1]
            span = np.searchsorted(reached, along)
            x[axis] = ends[span] - (reached[span] - along)
        return x


def _cut_to_box(polygon: Geometry, low: Array, high: Array) -> Geometry:
    import shapely

    corners = np.reshape(polygon.bounds, (2, 2))
    if (corners >= low).all() and (corners <= high).all():
        return polygon
    return _common_area(polygon, shapely.box(*low, *high))


def _common_area(first: Geometry, second: Geometry) -> Geometry:
    """The intersection of two polygons, without the lines and points where they only touch."""
    import shapely

    parts = shapely.get_parts(shapely.intersection(first, second))
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))


def kronecker(d: int, n: int) -> Array:
    """A low-discrepancy sequence in the unit box, `(d, n)`."""
    return (0.3 + _increments(d) * np.arange(1, n + 1)) % 1


@cache
def _increments(d: int) -> Array:
    root = 2.0  # of x^(d+1) = x + 1, the golden ratio's analogue in d dimensions
    for _ in range(40):
        root = (1 + root) ** (1 / (d + 1))
    return root ** -np.arange(1.0, d + 1)[:, None]
