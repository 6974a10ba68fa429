"""Reading and checking observed patterns."""

from __future__ import annotations

import reprlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from .._core.calls.symbolic import is_symbolic
from .._core.checks import Array
from .._core.doubts import InputWarning, warn
from .._core.padding import is_padded, patterns
from .._core.windows.polygons import is_geometry
from .._core.windows.window import PointsLike, Region

# More days than this, about 1,000 years, were not meant as days, and may be past any calendar.
_DAYS_SHOWN_AS_DATES = 365_000


@dataclass
class Observed:
    """The observed patterns of one process."""

    patterns: list[Array] = field(default_factory=list)  # the coordinates `(d, n)` of each
    shape: tuple[int, ...] = ()  # of the batch that they form
    labels: pd.Index | None = None  # the values of the column that `by` names
    rows: list[Array] | None = None  # with `by`, each point's row in the table

    def name(self, pattern: int, point: int) -> str:
        """A point's place in what the user gave."""
        if self.rows is not None:
            return f"row {self.rows[pattern][point]}"
        return f"row {point} of pattern {pattern}" if self.shape else f"row {point}"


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
        return _split(observed, region, by, coords, more_labels)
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
    found = []
    for i, part in enumerate(parts):
        what = f"observed points of pattern {i}" if shape else "observed points"
        found.append(_read_pattern(part, region, what))
    return Observed(found, shape)


def _read_pattern(points: PointsLike, region: Region, what: str) -> Array:
    """The coordinates `(d, n)` of points, all of which must lie in the window."""
    if is_geometry(points):
        region.frame.adopt_crs(getattr(points, "crs", None), what)
    x = region.coordinates(points, what)
    _check(x, region, what)
    return x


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
    if len(missing := np.flatnonzero(table[by].isna())):
        raise ValueError(
            f"The column {by!r} has missing values (first in row {missing[0]}). Fill or drop them."
        )
    if coords is None:
        labels = _labels_of(table[by], more_labels)
        _warn_of_another_order(labels, by)
    else:
        labels = _model_labels(coords, [*table[by].drop_duplicates(), *more_labels], by)
    if not len(labels):
        raise ValueError(
            f"The table is empty, so {by!r} has no groups. List them in the model's coords."
        )
    x = _read_pattern(table.drop(columns=by), region, "observed points")
    group = labels.get_indexer(table[by])
    rows = [np.flatnonzero(group == i) for i in range(len(labels))]
    return Observed([x[:, members] for members in rows], (len(labels),), labels, rows)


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
    if all(hasattr(part, "columns") or hasattr(part, "crs") for part in observed):
        return True
    try:
        shapes = [np.shape(part) for part in observed]
    except ValueError:
        return False
    if region.p == 1:
        rows_of_a_box = not region.scalar and all(shape == (1,) for shape in shapes)
        return all(shapes) and not rows_of_a_box
    return all(len(shape) == 2 or shape == (0,) for shape in shapes)


def _check(x: Array, region: Region, what: str) -> None:
    n = x.shape[1]
    missing = np.flatnonzero(np.isnan(x).any(axis=0))
    if len(missing):
        raise ValueError(
            f"{len(missing)} of {n} {what} are NaN (first: row {missing[0]}). A point of a "
            "pattern cannot be imputed; drop those rows."
        )
    outside = np.flatnonzero(~region.contains(x))
    if len(outside):
        row = outside[0]
        raise ValueError(
            f"{len(outside)} of {n} {what} lie outside the window (first: row {row}, "
            f"{_why_outside(x[:, row], region)}). Widen the window or drop them."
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
