"""One surveyed part, in any of its forms, as a polygon and spans within the window's bounds."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.axes.dates import holds_dates
from ..._core.windows.foreign import as_pandas
from ..._core.windows.polygons import is_geometry
from ..._core.windows.window import Region, Window, as_region
from .messages import outside_the_window
from .polygons import common_area, is_geometries, with_polygon
from .spans import read_spans, starts_and_ends, with_spans


def read_part(part: Any, window: Region, what: str) -> Region:
    if window.complex:
        raise ValueError("surveyed= needs real axes. Give the window as a box of x and y.")
    part = as_pandas(part)
    if isinstance(part, Window):
        return _as_constraints(window.part(as_region(part), what), window, what)
    if isinstance(part, Mapping):
        return _read_named(part, window, what)
    if isinstance(part, pd.Series) and not is_geometry(part):
        part = list(part)
    if isinstance(part, (list, tuple)) and len(part) == 1 and not np.isscalar(part[0]):
        return read_part(part[0], window, what)
    if is_geometries(part):
        return with_polygon(window, part, what)
    if isinstance(part, (list, tuple)) and len(part) == 2 and is_geometries(part[0]):
        in_space = with_polygon(window, part[0], what)
        return with_spans(in_space, part[1], window.frame.locate("t", what)[0], what)

    if window.p == 1:
        return with_spans(window, part, 0, what)
    time = window.frame.time_axis
    if time is not None and isinstance(part, pd.DataFrame):  # Its rows are no axes of a box.
        return with_spans(window, part, time, what)
    starts, _ = starts_and_ends(part, what)
    if time is not None and (len(starts) != window.p or holds_dates(starts)):
        return with_spans(window, part, time, what)
    if time is None and len(starts) == window.p:
        return _as_constraints(window.part(as_region(part), what), window, what)
    raise ValueError(
        f"The {what} has {len(starts)} pair(s), and the window the axes {window.labels}, so it is "
        "not clear which they limit. Name the axis, as in "
        f"surveyed={{{window.labels[-1]!r}: pairs}}."
    )


def _read_named(part: Mapping[str, Any], window: Region, what: str) -> Region:
    """One pair for each of some axes, or several pairs for one."""
    labels = window.labels
    axes = [labels.index(k) if k in labels else window.frame.find(str(k)) for k in part]
    if None in axes or not axes:
        raise ValueError(
            f"The keys of the {what}, {reprlib.repr(list(part))}, are not among the window's axes "
            f"{labels}. If they are groups, pass by= with their column."
        )
    bounds = window.bounds.reshape(-1, 2).copy()
    several = []
    for axis, pairs in zip(axes, part.values()):
        assert axis is not None
        spans = read_spans(pairs, window, axis, what)
        bounds[axis] = spans[0, 0], spans[-1, 1]
        if len(spans) > 1:
            several.append((axis, spans))
    if len(several) > 1:
        raise ValueError(f"Only one axis of the {what} can have several pairs. Give polygons.")
    box = replace(window, bounds=bounds.reshape(window.bounds.shape))
    for axis, spans in several:
        box = box.within(box.polygon, box.plane, spans, axis)
    return _as_constraints(box, window, what)


def _as_constraints(part: Region, window: Region, what: str) -> Region:
    """The same set within the window's own bounds: narrower ones become a polygon and spans."""
    low = np.maximum(part.low, window.low)[:, 0]
    high = np.minimum(part.high, window.high)[:, 0]
    if (low >= high).any():
        raise outside_the_window(what)
    axes = set(np.flatnonzero((low > window.low[:, 0]) | (high < window.high[:, 0])).tolist())
    polygon = part.polygon
    plane = part.plane
    spans = part.spans
    axis = part.span_axis
    if spans is not None:
        axes.discard(axis)
    if polygon is None and len(axes) > (spans is None):
        plane = window.frame.map_axes or (0, 1)
    if polygon is not None or len(axes) > (spans is None):
        import shapely

        box = shapely.box(*low[list(plane)], *high[list(plane)])
        polygon = common_area(box if polygon is None else polygon, box, what)
        axes -= set(plane)
    if axes and spans is None:
        axis = axes.pop()
        spans = np.array([[low[axis], high[axis]]])
    if axes or (polygon is not None and spans is not None and axis in plane):
        raise ValueError(f"The {what} may limit x, y and one more axis. Leave the others whole.")
    return replace(part, bounds=window.bounds).within(polygon, plane, spans, axis)
