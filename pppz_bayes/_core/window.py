"""Windows: where to look, or where a pattern was observed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .bounds import read_bounds
from .calling import Call, Style, agree
from .checks import EPS, Array
from .crs import KnownCrs
from .dates import as_numpy, is_date
from .frame import Frame
from .stretch import Stretch
from .tables import read_points

if TYPE_CHECKING:
    import pandas as pd
    from geopandas import GeoDataFrame, GeoSeries
    from numpy.typing import ArrayLike
    from shapely import Geometry

# Any of the forms that `Window` describes.
WindowLike: TypeAlias = (
    "Window | Region | Sequence[Any] | Mapping[str, Any] | Array | Geometry | GeoSeries"
    " | GeoDataFrame"
)
# Points: an array `(n,)` or `(n, p)`, dates, a table with a row for each, or geometry.
PointsLike: TypeAlias = "ArrayLike | Sequence[Any] | pd.Index | pd.Series | pd.DataFrame | Geometry"

# A side must span this many floating-point numbers for slopes on it to mean anything.
_FEWEST_FLOATS = 1000
# A constraint that none of this many points satisfies is taken to be empty.
_CONSTRAINT_TRIES = 2**18


class Window:
    """A closed set of real or complex points, with an optional constraint.

    Wherever a window is asked for, plain `bounds` will do. This class adds the constraint.

    Parameters
    ----------
    bounds : tuple, list, dict or polygon
        ``(low, high)`` or two dates for an interval; two complex corners for a rectangle; a list
        of such pairs for a box; a dict of pairs for a box with named coordinates; a shapely or
        GeoPandas polygon; or ``[polygon, (start, end)]`` for space by time.
    where : callable, optional
        ``where(x)`` is true inside the window. It is written for one point, like `f`.

    See Also
    --------
    find_zeros : Search a window.
    PoissonProcess : Model the points that were observed in a window.

    Examples
    --------
    >>> disc = pz.Window({"x": (-1, 1), "y": (-1, 1)}, where=lambda v: v[0]**2 + v[1]**2 <= 1)
    >>> disc.contains([[0, 0], [0.9, 0.9]]).tolist()
    [True, False]
    """

    _region: Region

    def __init__(self, bounds: WindowLike, *, where: Callable[[Any], Any] | None = None) -> None:
        if where is not None and not callable(where):
            raise TypeError(f"The window's `where` must be a function of a point, got {where!r}.")
        self._region = as_region(bounds, where, infinite=True)

    def contains(self, points: PointsLike) -> Array:
        """Tell which points lie in the window.

        Parameters
        ----------
        points : array_like, DataFrame or GeoDataFrame
            One row for each point, as for `observed`: shape ``(n,)`` or ``(n, p)``.

        Returns
        -------
        numpy.ndarray
            One boolean for each point. The window's edge is inside it.

        See Also
        --------
        Window.coordinates : The numbers that these points are read as.

        Examples
        --------
        >>> pz.Window(("2024-01-01", "2024-02-01")).contains(["2024-02-01", "2024-02-02"]).tolist()
        [True, False]
        """
        return self._region.contains(self._region.coordinates(points))

    def coordinates(self, points: PointsLike) -> Array:
        """Give the very numbers that a function on this window gets for these points.

        Use it when the function compares its argument with the data, as a self-exciting intensity
        does. Days that you compute yourself may differ from these in the last digit.

        Parameters
        ----------
        points : array_like, DataFrame or GeoDataFrame
            One row for each point, as for `observed`. They need not lie in the window.

        Returns
        -------
        numpy.ndarray
            Shape ``(n,)`` on an interval or rectangle, and ``(n, p)`` in a box, with the columns
            in the window's order. Dates become days since the window's start.

        See Also
        --------
        Window.contains : Tell which points lie in the window.

        Examples
        --------
        >>> pz.Window(("2024-01-01", "2024-02-01")).coordinates(["2024-01-03 12:00"]).tolist()
        [2.5]
        """
        return self._region.points(self._region.coordinates(points))

    def __repr__(self) -> str:
        region = self._region
        pairs = [tuple(pair) for pair in region.bounds.reshape(-1, 2).tolist()]
        if region.frame.origin is not None:
            axis = region.frame.date_axis
            pairs[axis] = tuple(map(str, region.frame.dates(pairs[axis])))
        bounds = dict(zip(region.names, pairs)) if region.names else pairs
        constraint = ", where=..." if region.constrained else ""
        return f"Window({pairs[0] if region.scalar else bounds}{constraint})"


class _Constraint:
    """A predicate, called on many points at once if that gives the same answers."""

    def __init__(self, predicate: Callable[[Any], Any], frame: Frame | None = None) -> None:
        self.call = Call(predicate, frame=frame or Frame())
        self.style: Style = "together"
        self.trusted = False

    def __call__(self, points: Array) -> Array:
        problem = np.zeros(points.shape[-1], int)
        if self.style == "together":
            try:
                answers = self.call("together", points, problem)
                if self.trusted or self._confirm(points, answers):
                    return answers.all(axis=0)
            except Exception:
                pass  # A fault of the predicate itself is raised again by the single calls.
            self.style = "singly"
        return self.call("singly", points, problem).all(axis=0)

    def _confirm(self, points: Array, answers: Array) -> bool:
        inside = answers.all(axis=0)
        some = np.r_[np.flatnonzero(inside)[:8], np.flatnonzero(~inside)[:8]]
        self.trusted = bool(0 < inside.sum() < len(inside) and len(some) > 8)
        return agree(answers[:, some], self.call("singly", points[..., some], 0 * some))


@dataclass(frozen=True)
class _InPolygon:
    polygon: Geometry

    def __call__(self, x: Array) -> Array:
        import shapely

        return shapely.intersects_xy(self.polygon, x[0], x[1])


@dataclass(eq=False)
class Region:
    """A window in real coordinates `(d, n)`; a complex axis is two, real part first."""

    bounds: Array  # (2,) on an interval or rectangle, (p, 2) in a box
    names: tuple[str, ...] | None = None
    constraints: list[_Constraint] = field(default_factory=list)
    polygon: Geometry | None = None  # on the first two axes; also the first of the constraints
    frame: Frame = field(default_factory=Frame)
    # Along these axes the coordinates are those of a search, and not the user's own.
    stretches: tuple[Stretch, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 1 has no frame.
        vars(self).update({"frame": Frame(state["names"])} | state)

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
    def has_predicate(self) -> bool:
        """Whether there is a constraint of the user's, whose shape can only be sampled."""
        return len(self.constraints) > (self.polygon is not None)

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

    def stretched(self, stretches: Sequence[Stretch]) -> Region:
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
        low, high = (np.nan_to_num(f.reduce(ends, axis=1)) for f in (np.fmin, np.fmax))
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
        inside = ((x >= self.low) & (x <= self.high)).all(axis=0)
        inside[inside] = self.allows(x[:, inside])
        return inside

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.low), self.high)

    def from_unit(self, u: Array) -> Array:
        return np.minimum(self.low + self.width * u, self.high)

    def uniform(self, rng: np.random.Generator, n: int) -> Array:
        """Uniform points within the bounds."""
        return self.from_unit(rng.random((self.d, n)))

    def spread(self, n: int) -> Array:
        """Up to `n` fixed, well-spread points that satisfy the constraints."""
        tries = n
        while True:
            x = self.from_unit(kronecker(self.d, tries))
            x = x[:, self.allows(x)]
            if x.shape[1] >= n or (tries >= _CONSTRAINT_TRIES and x.size):
                return x[:, :n]
            if tries >= _CONSTRAINT_TRIES:
                raise ValueError(
                    f"The window is empty: none of {tries:,} points within its bounds satisfies "
                    "`where`. Check the constraint, or draw the bounds tighter around it."
                )
            tries = min(16 * tries, _CONSTRAINT_TRIES)


def kronecker(d: int, n: int) -> Array:
    """A low-discrepancy sequence in the unit box, `(d, n)`."""
    return (0.3 + _increments(d) * np.arange(1, n + 1)) % 1


@cache
def _increments(d: int) -> Array:
    root = 2.0  # of x^(d+1) = x + 1, the golden ratio's analogue in d dimensions
    for _ in range(40):
        root = (1 + root) ** (1 / (d + 1))
    return root ** -np.arange(1.0, d + 1)[:, None]


def as_region(
    window: WindowLike, where: Callable[[Any], Any] | None = None, infinite: bool = False
) -> Region:
    """Read any of the forms of a window. A search allows `infinite` ends on a real axis."""
    if isinstance(window, Window):
        window = window._region
    region = window if isinstance(window, Region) else _read_window(window)
    _check_sides(region, infinite and not region.complex)
    frame = region.frame.copy()  # One window may serve several models, each in its own CRS.
    extra = [] if where is None else [_Constraint(where, frame.copy())]
    return replace(region, constraints=region.constraints + extra, frame=frame)


def _read_window(window: object) -> Region:
    bounds, polygon, frame = read_bounds(window)
    constraints = [] if polygon is None else [_Constraint(_InPolygon(polygon))]
    return Region(bounds, frame.names, constraints, polygon, frame)


def _check_sides(region: Region, infinite: bool) -> None:
    low, high, width = region.low[:, 0], region.high[:, 0], region.width[:, 0]
    if (width > _FEWEST_FLOATS * EPS * np.maximum(-low, high)).all() and width.max() < np.inf:
        return
    for label, a, b, span in zip(region.axis_labels, low, high, width):
        side = f"{label} runs from {a} to {b}"
        if infinite and a < b and np.isinf([a, b]).any():
            continue
        if not np.isfinite(span) and not a > b:
            raise ValueError(f"The window must be finite here, but {side}. Choose finite bounds.")
        if a > b:
            raise ValueError(f"The window is reversed: {side}. Put the lower bound first.")
        if a == b:
            raise ValueError(
                f"The window is empty: {side}. Give each axis its own (low, high), with low < high."
            )
        if span <= _FEWEST_FLOATS * EPS * max(-a, b):
            raise ValueError(
                f"The window is too narrow for floating point: {side}. Widen it, or shift x "
                "so that the window lies near the origin."
            )
