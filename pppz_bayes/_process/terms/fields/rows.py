"""Whether an array of places has a row for each, or is one array for each axis."""

from __future__ import annotations

from typing import Any

import numpy as np
from pytensor.graph.utils import MissingInputError

from ...._compat import interpreted
from ...._core.axes.frame import Frame
from ...._core.calls.symbolic import is_symbolic
from ...._core.checks import Array
from ...._core.doubts import InputWarning, warn
from ...._core.windows.window import Region


def has_rows(s: Any, region: Region, frame: Frame) -> bool:
    """Whether the coordinates of `region` lie along the last axis. `frame` is the active one."""
    p = region.p
    if p == 1 or frame.is_point(s):
        return False
    if isinstance(s, (list, tuple)):
        is_nested = all(isinstance(entry, (list, tuple)) for entry in s)
        if any(map(is_symbolic, s)) or (len(s) <= max(p, frame.p) and not is_nested):
            return False
        s = np.array(s, object)
    shape = _shape(s)
    if len(shape) < 2 or shape[-1] != p:
        return False
    if shape[0] is None or not p <= shape[0] <= max(p, frame.p):
        return True
    # Either would do. A function's argument, and a grid, have their coordinates first.
    if frame.p or len(shape) > 2:
        return False
    return _square_has_rows(s, region)


def _shape(s: Any) -> tuple[int | None, ...]:
    """A `pm.Data` has the shape of its present value."""
    if not is_symbolic(s):
        return np.shape(s)
    if s.ndim < 2 or None not in s.type.shape:
        return tuple(s.type.shape)
    try:
        return tuple(s.shape.eval(mode=interpreted()))
    except MissingInputError:
        return tuple(s.type.shape)


def _square_has_rows(s: Any, region: Region) -> bool:
    """Yes, unless only its columns are in the window. Earlier releases asked for a transpose."""
    values = s.get_value(borrow=True) if hasattr(s, "get_value") else s
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiu":

        def fits(x: Array) -> bool:
            return bool(((x >= region.low) & (x <= region.high)).all())

        if not (fits(values) and fits(values.T)):
            return not fits(values)
        is_transpose = np.isfortran(values) and not np.array_equal(values, values.T)
    else:
        is_transpose = is_symbolic(s) and getattr(s.owner and s.owner.op, "is_transpose", False)
    if is_transpose:
        warn(
            "square_places",
            InputWarning,
            "A square array of places is read with a row for each place, but this one is the "
            "transpose of another. Pass a table, or a list with an array for each axis.",
        )
    return True
