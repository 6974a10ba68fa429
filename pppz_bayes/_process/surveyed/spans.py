"""Surveyed *spans*: intervals of one axis, which is usually time."""

from __future__ import annotations

import re
import reprlib
from typing import Any

import numpy as np
import pandas as pd

from ..._core.axes.dates import holds_dates, read_dates
from ..._core.axes.names import unit_of_duration, words_of
from ..._core.checks import Array
from ..._core.doubts import InputWarning, warn
from ..._core.windows.foreign import as_pandas
from ..._core.windows.tables import empty_rows
from ..._core.windows.window import Region
from .messages import FORMS, outside_the_window, warn_of_last_days, warn_of_repeats

# What a word in the name of a table's column says that it holds. The first that fits counts.
_WORDS = {
    "duration": "duration dur length len elapsed span effort exposure",
    "end": "end ends ended stop stopped finish to until till off out exit last right max high "
    "upper close retrieved retrieval",
    "start": "start starts started begin from on entry first left min low lower open onset "
    "deployed deployment",
}
_FIXED_UNITS = ("weeks", "days", "hours", "minutes", "seconds")


def with_spans(window: Region, pairs: Any, axis: int, what: str) -> Region:
    if window.polygon is not None and axis in window.plane:
        raise ValueError(f"On a polygon's own axes the {what} must be a polygon too.")
    return window.within(window.polygon, window.plane, read_spans(pairs, window, axis, what), axis)


def _meaning(name: object, column: pd.Series) -> str | None:
    words = words_of(re.sub(r"(?i)^(start|begin|end|stop)(?=time|date)", r"\1 ", str(name)))
    said = [meaning for meaning, known in _WORDS.items() if set(words) & set(known.split())]
    if holds_dates(column):
        return next((meaning for meaning in said if meaning != "duration"), None)
    if column.dtype.kind == "m" or (not said and words[-1:] and words[-1] in _FIXED_UNITS):
        return "duration"
    return said[0] if said else None


def _read_table(table: pd.DataFrame, unit: str | None, what: str) -> tuple[pd.Index, pd.Index]:
    """Starts and ends, from a start and an end or a duration. `unit` is the axis's, if known."""
    if table.shape[1] != 2:
        raise ValueError(
            f"A table for the {what} has two columns, for the start and the end or duration, "
            f"besides any that by= names. This one has {list(table.columns)}."
        )
    table = table.iloc[np.setdiff1d(np.arange(len(table)), empty_rows(table))]
    meanings = [_meaning(name, column) for name, column in table.items()]
    dated_second = meanings[0] == "duration" and holds_dates(table.iloc[:, 1])
    if dated_second or (meanings[0] in ("end", "duration") and meanings[1] == "start"):
        table = table.iloc[:, ::-1]
        meanings.reverse()
    first, second = table.columns
    starts = pd.Index(table.iloc[:, 0])
    others = pd.Index(table.iloc[:, 1])
    if meanings[1] == "duration" and meanings[0] != "duration":
        return _from_durations(starts, others, unit, what)
    is_numbered = re.sub(r"\d", "", str(first)) == re.sub(r"\d", "", str(second))  # t0 and t1
    if meanings[1] != "end" and not is_numbered and not holds_dates(others):
        warn(
            "columns_by_position",
            InputWarning,
            f"The columns {first!r} and {second!r} of the {what} are taken as its starts and its "
            "ends. To be sure of that, name them 'start', and 'end' or 'duration'.",
        )
    return starts, others


def _from_durations(
    starts: pd.Index, durations: pd.Index, axis_unit: str | None, what: str
) -> tuple[pd.Index, pd.Index]:
    unit = unit_of_duration(durations.name)
    is_number = durations.dtype.kind in "iuf"
    if holds_dates(starts):
        starts = read_dates(starts).rename(starts.name)
        if durations.dtype.kind == "m":
            return starts, starts + durations
        if is_number and unit in _FIXED_UNITS:
            return starts, starts + durations * pd.Timedelta(**{unit: 1})
    elif is_number and unit in (None, unit_of_duration(starts.name) or axis_unit):
        return starts, starts + durations
    raise ValueError(
        f"The durations {durations.name!r} of the {what} may be in another unit than its starts "
        f"{starts.name!r}. Give a column 'end' in their place. For dates, durations may also be "
        "numbers named for their unit, as in 'duration_minutes', or from pd.to_timedelta, which "
        "text such as '01:30:00' needs."
    )


def starts_and_ends(pairs: Any, what: str, unit: str | None = None) -> tuple[pd.Index, pd.Index]:
    pairs = as_pandas(pairs)
    if isinstance(pairs, pd.DataFrame):
        return _read_table(pairs, unit, what)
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
    for ends in starts_and_ends(pairs, what, unit_of_duration(window.labels[axis])):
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
    if on_dates:
        warn_of_last_days([frame.dates(spans)], pairs, what)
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
