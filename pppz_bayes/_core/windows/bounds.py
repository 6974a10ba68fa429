"""Reading the bounds, names, dates and polygon of a window from any of its forms."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..axes.crs import KnownCrs
from ..axes.dates import as_iso, is_date
from ..axes.frame import Frame
from ..checks import Array
from .polygons import is_geometry, read_polygon

if TYPE_CHECKING:
    from shapely import Geometry

_FORMS = (
    "A window is (low, high), two dates or complex corners, a list or dict of such pairs, "
    "a pz.Window, a shapely or GeoPandas polygon, or [polygon, (start, end)]."
)


def read_bounds(window: Any) -> tuple[Array, Geometry | None, Frame]:
    """The bounds `(2,)` or `(p, 2)`, the polygon if there is one, and what the axes mean."""
    names, polygon, crs = None, None, None
    in_two_parts = isinstance(window, (list, tuple)) and len(window) == 2
    space, time = window if in_two_parts else (window, None)
    if is_geometry(space):
        polygon, crs = read_polygon(space)
        west, south, east, north = polygon.bounds
        space = {"x": (west, east), "y": (south, north)}
    if isinstance(space, Mapping):
        sides = _joined(space, time)
        names, window = tuple(map(str, sides)), list(sides.values())
    window, frame = _dates_as_days(window)
    bounds = _as_array(window, named=names is not None)
    return bounds, polygon, replace(frame, names=names, known_crs=KnownCrs(crs))


def _joined(space: Mapping[str, Any], time: Any) -> dict[str, Any]:
    """The sides of `[space, time]` by name. Time is called "t" unless it comes in a dict."""
    if time is None:
        return dict(space)
    more = time if isinstance(time, Mapping) else {"t": time}
    if repeated := [name for name in more if name in space]:
        raise ValueError(f"The window has two axes named {repeated[0]!r}. Rename one.")
    return {**space, **more}


def _is_pair_of_dates(pair: Any) -> bool:
    return np.iterable(pair) and len(list(pair)) == 2 and all(map(is_date, pair))


def _dates_as_days(window: Any) -> tuple[Any, Frame]:
    """The window with its pair of dates, if it has one, as days from the first."""
    if _is_pair_of_dates(window):
        sides, frame = _dates_as_days([window])
        return sides[0], frame
    sides = list(window) if isinstance(window, (list, tuple)) else []
    axes = [i for i, side in enumerate(sides) if _is_pair_of_dates(side)]
    if not axes:
        return window, Frame()
    if len(axes) > 1:
        raise ValueError("Only one axis of a window can be dates. Give the others as numbers.")
    import pandas as pd

    start, end = (pd.Timestamp(as_iso(v) if isinstance(v, str) else v) for v in sides[axes[0]])
    frame = Frame(origin=start, date_axis=axes[0], years=(start.year, end.year))
    days = frame.days([end])[0]
    if not days > 0:
        raise ValueError(f"The window runs from {start} to {end}. Put the earlier date first.")
    sides[axes[0]] = (0.0, days)
    return sides, frame


def _as_array(window: Any, named: bool) -> Array:
    try:
        bounds = np.array(window)
        if bounds.dtype.kind not in "iufcO":
            raise TypeError
        bounds = bounds.astype(complex if bounds.dtype.kind == "c" else float)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    allowed_ndim = (2,) if named else (1, 2)
    if not bounds.size or bounds.ndim not in allowed_ndim or bounds.shape[-1] != 2:
        raise ValueError(f"Cannot read the window {reprlib.repr(window)}. {_FORMS}")
    return bounds
