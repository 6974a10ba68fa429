"""Windows: where to look, or where a pattern was observed."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from .calling import Call, Style, agree
from .checks import EPS, Array
from .frame import Frame, is_date
from .polygons import is_geometry, read_polygon
from .stretch import Stretch
from .tables import read_points

_FORMS = (
    "A window is (low, high), two dates or complex corners, a list or dict of such pairs, "
    "a pz.Window, a shapely or GeoPandas polygon, or [polygon, (start, end)]."
)
# A side must span this many floating-point numbers for slopes on it to mean anything.
_FEWEST_FLOATS = 1000
# A constraint that none of this many points satisfies is taken to be empty.
_CONSTRAINT_TRIES = 2**18


class Window:
    """A closed set of real or complex points, with an optional constraint.

    Wherever a window is asked for, plain `bounds` will do. This class adds the constraint.

    Parameters
    ----------
    bounds
        ``(low, high)`` or two dates for an interval; two complex corners for a rectangle; a list
        of such pairs for a box; a dict of pairs for a box with named coordinates; a shapely or
        GeoPandas polygon; or ``[polygon, (start, end)]`` for space by time.
    where : callable, optional
        ``where(x)`` is true inside the window. It is written for one point, like `f`.

    Examples
    --------
    >>> disc = pz.Window({"x": (-1, 1), "y": (-1, 1)}, where=lambda v: v[0]**2 + v[1]**2 <= 1)
    >>> disc.contains([[0, 0], [0.9, 0.9]]).tolist()
    [True, False]
    """

    _region: Region

    def __init__(self, bounds: Any, *, where: Callable[[Any], Any] | None = None) -> None:
        if where is not None and not callable(where):
            raise TypeError(f"The window's `where` must be a function of a point, got {where!r}.")
        self._region = as_region(bounds, where, infinite=True)

    def contains(self, points: Any) -> Array:
        """Which of `points`, shaped ``(n,)`` or ``(n, p)`` as in results, lie in the window."""
        return self._region.contains(self._region.coordinates(points))

    def __repr__(self) -> str:
        region = self._region
        pairs = [tuple(pair) for pair in region.bounds.reshape(-1, 2).tolist()]
        bounds: Any = dict(zip(region.names, pairs)) if region.names else pairs
        return (
            f"Window({pairs[0] if region.scalar else bounds}{', where=...' * region.constrained})"
        )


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
    polygon: Any

    def __call__(self, x: Array) -> Array:
        import shapely

        return shapely.intersects_xy(self.polygon, x[0], x[1])


@dataclass(eq=False)
class Region:
    """A window in real coordinates `(d, n)`; a complex axis is two, real part first."""

    bounds: Array  # (2,) on an interval or rectangle, (p, 2) in a box
    names: tuple[str, ...] | None = None
    constraints: list[_Constraint] = field(default_factory=list)
    polygon: Any = None  # on the first two axes; it is the first of the constraints too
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
        return np.asarray(self.frame.dates(self.points(x)).values)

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
        return Region(self.bounds, self.names, frame=replace(self.frame, crs=None))

    def coordinates(self, points: Any, what: str = "points") -> Array:
        """The reverse of `points`, and of `shown` and `columns`."""
        array = read_points(points, self, what)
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
    window: Any, where: Callable[[Any], Any] | None = None, infinite: bool = False
) -> Region:
    """Read any of the forms of a window. A search allows `infinite` ends on a real axis."""
    if isinstance(window, Window):
        window = window._region
    region = window if isinstance(window, Region) else _read_window(window)
    _check_sides(region, infinite and not region.complex)
    extra = [] if where is None else [_Constraint(where, region.frame)]
    return replace(region, constraints=region.constraints + extra)


def _read_window(window: Any) -> Region:
    names, polygon, crs, constraints = None, None, None, []
    several = isinstance(window, (list, tuple)) and len(window) == 2
    space, time = window if several else (window, None)
    if is_geometry(space):
        polygon, crs = read_polygon(space)
        space = dict(zip("xy", np.reshape(polygon.bounds, (2, 2)).T))
        constraints.append(_Constraint(_InPolygon(polygon)))
    if isinstance(space, Mapping):
        sides = dict(space) | (
            {} if time is None else dict(time) if isinstance(time, Mapping) else {"t": time}
        )
        names, window = tuple(map(str, sides)), list(sides.values())
    window, frame = _read_dates(window)
    bounds = _read_bounds(window, names is not None)
    return Region(bounds, names, constraints, polygon, replace(frame, crs=crs))


def _read_dates(window: Any) -> tuple[Any, Frame]:
    """The window with its pair of dates, if it has one, as days from the first."""

    def dated(pair: Any) -> bool:
        return np.iterable(pair) and len(list(pair)) == 2 and all(map(is_date, pair))

    sides = [window] if dated(window) else list(window) if isinstance(window, (list, tuple)) else []
    axes = [i for i, side in enumerate(sides) if dated(side)]
    if not axes:
        return window, Frame()
    if len(axes) > 1:
        raise ValueError("Only one axis of a window can be dates. Give the others as numbers.")
    import pandas as pd

    start, end = map(pd.Timestamp, sides[axes[0]])
    frame = Frame(origin=start, date_axis=axes[0])
    if not (days := frame.days([end])[0]) > 0:
        raise ValueError(f"The window runs from {start} to {end}. Put the earlier date first.")
    sides[axes[0]] = (0.0, days)
    return sides[0] if dated(window) else sides, frame


def _read_bounds(window: Any, named: bool) -> Array:
    try:
        bounds = np.array(window)
        if bounds.dtype.kind not in "iufcO":
            raise TypeError
        bounds = bounds.astype(complex if bounds.dtype.kind == "c" else float)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    if not bounds.size or bounds.shape[-1:] != (2,) or not 1 + named <= bounds.ndim <= 2:
        raise ValueError(f"Cannot read the window {reprlib.repr(window)}. {_FORMS}")
    return bounds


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
