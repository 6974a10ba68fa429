"""Surveyed *spans*: intervals of one axis, which is usually time."""

from __future__ import annotations

import reprlib
from typing import Any

import numpy as np
import pandas as pd

from ..._core.axes.dates import holds_dates
from ..._core.checks import Array
from ..._core.windows.window import Region
from .messages import FORMS, outside_the_window, warn_of_repeats


def with_spans(window: Region, pairs: Any, axis: int, what: str) -> Region:
    if window.polygon is not None and axis in window.plane:
        raise ValueError(f"On a polygon's own axes the {what} must be a polygon too.")
    return window.within(window.polygon, window.plane, read_spans(pairs, window, axis, what), axis)


def starts_and_ends(pairs: Any, what: str) -> tuple[pd.Index, pd.Index]:
    if isinstance(pairs, pd.DataFrame):
        if pairs.shape[1] != 2:
            raise ValueError(
                f"A table for the {what} has two columns, for start and end, besides any that by= "
                f"names. This one has {list(pairs.columns)}."
            )
        return pd.Index(pairs.iloc[:, 0]), pd.Index(pairs.iloc[:, 1])
    if isinstance(pairs, (pd.IntervalIndex, pd.arrays.IntervalArray)):
        return pd.Index(pairs.left), pd.Index(pairs.right)
    try:
        items = [pairs] if isinstance(pairs, pd.Interval) else list(pairs)
        items = [(v.left, v.right) if isinstance(v, pd.Interval) else v for v in items]
        if isinstance(pairs, str):
            raise TypeError
        starts, ends = zip(*([items] if np.ndim(items[0]) == 0 else items), strict=True)
    except (TypeError, ValueError, IndexError):
        raise ValueError(f"Cannot read the {what}, {reprlib.repr(pairs)}. {FORMS}") from None
    return pd.Index(starts), pd.Index(ends)


def read_spans(pairs: Any, window: Region, axis: int, what: str) -> Array:
    """Sorted, disjoint intervals `(k, 2)` within the window."""
    frame = window.frame
    on_dates = frame.origin is not None and axis == frame.date_axis
    columns = []
    for ends in starts_and_ends(pairs, what):
        if holds_dates(ends) != on_dates or ends.dtype.kind == "m":
            kind = "dates" if on_dates else "numbers"
            raise ValueError(
                f"The window's {window.labels[axis]} is in {kind}. Give the {what} so."
            )
        columns.append(frame.days(ends) if on_dates else ends.to_numpy(float))
    spans = np.column_stack(columns)
    if len(bad := np.flatnonzero(~(spans[:, 0] <= spans[:, 1]))):
        raise ValueError(
            f"Pair {bad[0]} of the {what} is reversed or has a missing end. Give (start, end)."
        )
    warn_of_repeats(len(spans) - len(np.unique(spans, axis=0)), what)
    spans = spans.clip(window.low[axis, 0], window.high[axis, 0])
    spans = spans[spans[:, 0] < spans[:, 1]]
    if not len(spans):
        raise outside_the_window(what)
    return merged(spans)


def merged(spans: Array) -> Array:
    """The same set, as sorted intervals that neither overlap nor touch."""
    starts, ends = spans[np.argsort(spans[:, 0])].T
    ends = np.maximum.accumulate(ends)
    gap = starts[1:] > ends[:-1]
    return np.column_stack([starts[np.append(True, gap)], ends[np.append(gap, True)]])
