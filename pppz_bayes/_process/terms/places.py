"""Taking the coordinates that a covariate or a field needs from whatever it was called with."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.axes.dates import holds_dates
from ..._core.axes.frame import Frame, active_frame
from ..._core.axes.names import role_of
from ..._core.calls.symbolic import is_symbolic
from ..._core.checks import Array, InputError
from ..._core.doubts import InputWarning, warn
from ..._core.windows.foreign import as_pandas
from ..._core.windows.tables import has_dates, is_table, read_points
from ..._core.windows.window import Region
from .fields.rows import has_rows


def coordinates_of(s: Any, wanted: Sequence[str] | None, frame: Frame) -> list[Any]:
    """The `wanted` coordinates of a point, or of points on a trailing axis; None wants them all.

    The window's own point is read by the meaning of its axes. Anything else is read in order.
    """
    if wanted is None:
        n = _length(s)
        is_point = frame.is_point(s) or isinstance(s, (list, tuple)) or n == frame.p > 1
        return [s[i] for i in range(n or 1)] if is_point else [s]
    if frame.is_point(s):
        return [s[axis] for axis in frame.locate(as_axes(wanted, frame), "covariate")]
    if len(wanted) == 1 and frame.is_time_itself(s):
        frame.locate(wanted, "covariate")  # for its warning of another unit of time
    return _in_order(s, wanted, frame)


def as_axes(wanted: Sequence[str], frame: Frame) -> Sequence[str]:
    """A Series runs along time, unless its index is named for another of the window's axes."""
    if len(wanted) == 1 and role_of(wanted[0]) is None and frame.find(wanted[0]) is None:
        return ["t"]
    return wanted


def _length(s: Any) -> int | None:
    """Of the first axis. None for a tensor that does not know it."""
    if isinstance(s, (list, tuple)):
        return len(s)
    shape = s.type.shape if is_symbolic(s) else np.shape(s)
    return shape[0] if shape else 1


def _in_order(s: Any, wanted: Sequence[str], frame: Frame) -> list[Any]:
    if len(wanted) == 1:
        return [s]
    n = _length(s)
    first_axes = list(range(len(wanted)))
    if n is not None and not len(wanted) <= n <= max(frame.p, len(wanted)):
        raise InputError(
            f"Expected a point with the coordinates {', '.join(wanted)}, got {n} number(s) on the "
            "first axis. Pass the whole point s; for an (n, p) array of points, pass its transpose."
        )
    # An array such as s + 1 has lost its names, but probably not its order.
    from_the_point = n == frame.p and not isinstance(s, (list, tuple))
    if from_the_point and frame.likeliest(wanted)[0] != first_axes:
        warn(
            "axes_by_position",
            InputWarning,
            f"An array that is not the point s itself is read in the order {', '.join(wanted)}, "
            "which is not that of the window's axes. Pass s, or a list in that order.",
        )
    return [s[i] for i in first_axes]


def rows_of(table: Any, frame: Frame) -> list[Array]:
    """Each of a frame's coordinates, for the rows of a table or for geometry."""
    if not has_dates(table):
        frame = replace(frame, origin=None)
    x = read_points(table, frame, "places").reshape(-1, frame.p).T
    return list(x[:, 0] if np.ndim(table) == 0 else x)


def is_dated(value: Any) -> bool:
    """Whether one coordinate is given as dates."""
    return not is_symbolic(value) and holds_dates(np.ravel(value))


def days_of(dates: Any, frame: Frame) -> Array:
    """Days since the frame's origin, for one date or an array of any shape."""
    if np.ndim(dates) == 1:
        return frame.days(pd.Index(dates))
    return frame.days(pd.Index(np.ravel(dates))).reshape(np.shape(dates))


def place_in(s: Any, region: Region, what: str) -> list[Any]:
    """A point, points or a table as coordinates of `region`, which is the window of a field."""
    target = region.frame
    frame = active_frame()
    s = as_pandas(s, target.names)
    if is_table(s) or (target.origin is not None and region.p == 1 and is_dated(s)):
        x = region.coordinates(s)
        return list(x[:, 0] if is_table(s) and np.ndim(s) == 0 else x)
    frame.adopt_crs(target.crs, what)
    if has_rows(s, region, frame):
        if not is_symbolic(s) and np.ndim(s) == 2:
            return list(region.coordinates(s, "places"))
        s = s if is_symbolic(s) else np.asarray(s)
        s = [s[..., axis] for axis in range(region.p)]
    if not frame.is_point(s):
        place = _in_order(s, region.labels, frame)
    elif target.names is None and target.origin is None and _has_letters(frame, region.p):
        place = [s[axis] for axis in frame.locate("xyz"[: region.p], what)]
    else:
        place = [s[axis] for axis in frame.axes_of(target, what)]
    if target.origin is not None:
        axis = target.date_axis
        if is_dated(place[axis]):
            place[axis] = days_of(place[axis], target)
        elif frame.origin is not None and frame.origin is not target.origin:
            days = target.days([frame.origin])[0]
            place[axis] = place[axis] + days if days else place[axis]
    return [value if is_symbolic(value) else np.asarray(value, float) for value in place]


def _has_letters(frame: Frame, p: int) -> bool:
    """Whether a window has axes named x, y and z, as which a field's unnamed axes are stored."""
    return set("xyz"[:p]) <= {name.lower() for name in frame.names or ()}
