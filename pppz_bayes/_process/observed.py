"""Reading and checking observed patterns."""

from __future__ import annotations

import reprlib
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._core.axes.crs import is_geographic
from .._core.axes.labels import warn_of_similar_labels
from .._core.axes.names import in_degrees, role_of
from .._core.calls.symbolic import is_symbolic
from .._core.checks import Array
from .._core.doubts import InputWarning, warn
from .._core.padding import is_padded, patterns
from .._core.windows.foreign import as_pandas
from .._core.windows.polygons import is_geometry
from .._core.windows.tables import empty_rows
from .._core.windows.window import PointsLike, Region

# More days than this, about 1,000 years, were not meant as days, and may be past any calendar.
_DAYS_SHOWN_AS_DATES = 365_000
# Up to this latitude a degree of longitude is within 1% of one of latitude, so the map is flat.
_NEAR_THE_EQUATOR = 8.1


@dataclass
class Observed:
    """The observed patterns of one process."""

    patterns: list[Array] = field(default_factory=list)  # the coordinates `(d, n)` of each
    shape: tuple[int, ...] = ()  # of the batch that they form
    labels: pd.Index | None = None  # the values of the column that `by` names
    rows: list[Array] | None = None  # each point's row in what the user gave
    by: str | None = None

    def in_order(self, value: Any) -> Any:
        """A parameter whose axes are labelled by the groups, in their order. Others as they are."""
        if self.labels is None or not isinstance(value, (pd.Series, pd.DataFrame, xr.DataArray)):
            return value
        array = xr.DataArray(value)
        for dim, index in array.indexes.items():
            rows = index.get_indexer(self.labels) if index.is_unique else np.array([-1])
            if len(index) == len(self.labels) and (rows >= 0).all():
                array = array.isel({dim: rows})
            elif (rows >= 0).any() and not index.equals(pd.RangeIndex(len(index))):
                raise ValueError(
                    f"A parameter is labelled {reprlib.repr(list(index))}, but the groups are "
                    f"{reprlib.repr(list(self.labels))}. Give it one value for each."
                )
        return array.values

    def name(self, pattern: int, point: int) -> str:
        """A point's place in what the user gave."""
        row = point if self.rows is None else self.rows[pattern][point]
        in_a_list = self.shape and self.labels is None
        return f"row {row} of pattern {pattern}" if in_a_list else f"row {row}"


def read_observed(
    observed: PointsLike | None,
    region: Region,
    by: str | None = None,
    *,
    coords: Sequence[Hashable] | None = None,
    more_labels: Sequence[Hashable] = (),
) -> Observed:
    """One pattern, a list of patterns, stored draws, or a table that the column `by` splits.

    With `by`, the groups are the model's `coords` for that dim, in their order, if it has them.
    `more_labels` are groups that exist whether or not they have points.
    """
    if by is not None:
        return _split(as_pandas(observed, region.names), region, by, coords, more_labels)
    if observed is None:
        return Observed()
    if is_symbolic(observed):
        raise TypeError(
            "observed must be the points themselves, not pm.Data or a tensor: the pattern's "
            "storage is sized when the model is built. Build a new model for new points."
        )
    shape: tuple[int, ...] = ()
    parts: Sequence[PointsLike]
    if is_padded(observed):
        stored = np.asarray(observed)
        parts = patterns(stored)
        shape = stored.shape[:-2]
    elif isinstance(observed, (list, tuple)) and _is_several(observed, region):
        parts = list(observed)
        shape = (len(observed),)
    else:
        parts = [observed]
    data = Observed(shape=shape)
    data.rows = []
    for i, part in enumerate(parts):
        what = f"observed points of pattern {i}" if shape else "observed points"
        points = as_pandas(part, region.names)
        x, rows = _read_pattern(points, empty_rows(points), region, what)
        data.patterns.append(x)
        data.rows.append(rows)
    return data


def _read_pattern(points: Any, empty: Array, region: Region, what: str) -> tuple[Array, Array]:
    """The coordinates `(d, n)` of points, all of which must lie in the window, and their rows."""
    if is_geometry(points):
        region.frame.adopt_crs(getattr(points, "crs", None), what)
    x = region.coordinates(points, what)
    rows = np.delete(np.arange(x.shape[1]), empty)
    x = x[:, rows]
    if (axes := region.frame.map_axes) and hasattr(points, "columns"):
        taken = (k for k, v in points.items() if in_degrees(k) and np.isin(x[axes[1]], v).all())
        warn_of_degrees(region, taken)
    _check(x, rows, region, what)
    return x, rows


def warn_of_degrees(region: Region, matched: Iterable[Hashable] = ()) -> None:
    """`matched` are the names of columns or dims that stand for the window's axes."""
    frame = region.frame
    if frame.map_axes is None or region.complex:
        return
    geographic = is_geographic(frame.crs)
    if geographic and frame.known_crs.source == "window":
        return  # That was said when it was read.
    if geographic is None:
        geographic = any(in_degrees(k) and role_of(k) == "y" for k in [*region.labels, *matched])
    if geographic and _NEAR_THE_EQUATOR < np.abs(region.bounds[frame.map_axes[1]]).max() <= 90:
        warn(
            "degrees",
            InputWarning,
            "The window is in degrees, but is taken as a flat map, on which areas and distances "
            "are distorted: the intensity is per square degree, and those shrink towards the "
            "poles. Project the window, the points and the covariates, as with to_crs.",
        )


def _split(
    table: pd.DataFrame,
    region: Region,
    by: str,
    coords: Sequence[Hashable] | None,
    more_labels: Sequence[Hashable],
) -> Observed:
    """One pattern for each group. A group with no rows is an empty pattern."""
    if not hasattr(table, "columns"):
        raise ValueError(
            f"by={by!r} must name a column of the observed table; got {type(table).__name__}."
        )
    if by not in table.columns and by in table.index.names:
        table = table.reset_index(by)
    if by not in table.columns:
        raise ValueError(
            f"by={by!r} must name a column of the observed table; its columns are "
            f"{list(table.columns)}."
        )
    empty = empty_rows(table)
    if len(missing := np.setdiff1d(np.flatnonzero(table[by].isna()), empty)):
        raise ValueError(
            f"The column {by!r} has missing values (first in row {missing[0]}). Fill or drop them."
        )
    column = table[by].take(np.delete(np.arange(len(table)), empty))
    if coords is None:
        labels = _labels_of(column, more_labels)
        _warn_of_another_order(labels, by)
        warn_of_similar_labels(labels, repr(by))
    else:
        labels = _model_labels(coords, [*column.drop_duplicates(), *more_labels], by)
    if not len(labels):
        raise ValueError(
            f"The table is empty, so {by!r} has no groups. List them in the model's coords."
        )
    x, rows = _read_pattern(table.drop(columns=by), empty, region, "observed points")
    group = labels.get_indexer(column)
    members = [np.flatnonzero(group == i) for i in range(len(labels))]
    by_group = [x[:, i] for i in members]
    return Observed(by_group, (len(labels),), labels, [rows[i] for i in members], by)


def _labels_of(column: pd.Series, more_labels: Sequence[Hashable]) -> pd.Index:
    """The groups in pandas's order: that of a Categorical's categories, or else sorted."""
    labels = pd.Categorical(column).categories
    more = [label for label in more_labels if label not in labels]
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return pd.Categorical([*labels, *more]).categories if more else labels
    if not labels.is_monotonic_increasing:
        warn(
            "group_order",
            InputWarning,
            f"The groups of {column.name!r} are in the order of its categories, {list(labels)}, "
            "and not in sorted order. Values for each group must follow it. To state the order, "
            f"pass pm.Model(coords={{{column.name!r}: [...]}}).",
        )
    return pd.Index([*labels, *more]) if more else labels


def _warn_of_another_order(labels: pd.Index, by: str) -> None:
    """The model may list these very groups under another name, as "sites" for the column "site"."""
    model = pm.Model.get_context(error_if_none=False)
    for dim, coords in (model.coords if model is not None else {}).items():
        if coords is None or len(coords) != len(labels):
            continue
        places = labels.get_indexer(pd.Index(list(coords), tupleize_cols=False))
        if (places >= 0).all() and (np.diff(places) < 0).any() and len(set(places)) == len(places):
            warn(
                "group_order",
                InputWarning,
                f"The groups of {by!r} are in the order {reprlib.repr(list(labels))}, but the "
                f"model's coordinates {dim!r} list them in another. To follow those, pass "
                f"dims={dim!r} to the process.",
            )


def _model_labels(coords: Sequence[Hashable], needed: list[Hashable], by: str) -> pd.Index:
    """The model's coordinates, which must hold each of the groups once."""
    labels = pd.Index(list(coords), tupleize_cols=False)
    if not labels.is_unique:
        raise ValueError(
            f"The model's coordinates for {by!r} repeat {labels[labels.duplicated()][0]!r}. List "
            "each group once."
        )
    if absent := [label for label in needed if label not in labels]:
        raise ValueError(
            f"The group {absent[0]!r} of {by!r} is not among the model's coordinates, "
            f"{reprlib.repr(list(labels))}. Add it to them, or drop its rows."
        )
    return labels


def _is_several(observed: Sequence[Any], region: Region) -> bool:
    """Whether the items of a list are patterns, and not the points of one."""
    if not observed:
        return False
    tables = (as_pandas(part, region.names) for part in observed)
    if all(hasattr(part, "columns") or hasattr(part, "crs") for part in tables):
        return True
    try:
        shapes = [np.shape(part) for part in observed]
    except ValueError:
        return False
    if region.p == 1:
        rows_of_a_box = not region.scalar and all(shape == (1,) for shape in shapes)
        return all(shapes) and not rows_of_a_box
    return all(len(shape) == 2 or shape == (0,) for shape in shapes)


def _check(x: Array, rows: Array, region: Region, what: str) -> None:
    n = x.shape[1]
    missing = np.flatnonzero(np.isnan(x).any(axis=0))
    if len(missing):
        raise ValueError(
            f"{len(missing)} of {n} {what} are NaN (first: row {rows[missing[0]]}). A point of "
            "a pattern cannot be imputed; drop those rows."
        )
    outside = np.flatnonzero(~region.contains(x))
    if len(outside):
        raise ValueError(
            f"{len(outside)} of {n} {what} lie outside the window (first: row {rows[outside[0]]}, "
            f"{_why_outside(x[:, outside[0]], region)}). Widen the window or drop them."
        )


def _why_outside(point: Array, region: Region) -> str:
    beyond = np.flatnonzero((point < region.low[:, 0]) | (point > region.high[:, 0]))
    if not len(beyond):
        return f"{region.describe(point)} is within the bounds but fails the constraint"
    axis = beyond[0]
    frame = region.frame
    label = region.axis_labels[axis]
    value = point[axis]
    low = region.low[axis, 0]
    high = region.high[axis, 0]
    if frame.origin is None or axis != frame.date_axis:
        return f"{label}={value:.10g}; {label} spans {low:.10g} to {high:.10g}"
    start, end = frame.dates([low, high])
    when = f"{value:.10g} days from the start"
    if abs(value) < _DAYS_SHOWN_AS_DATES:
        when = f"{frame.dates(value)[0]}, which is {when}"
    return f"{label}={when}; {label} spans {start} to {end}"
