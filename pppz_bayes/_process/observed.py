"""Reading and checking observed patterns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._core.checks import Array
from .._core.padding import is_padded, patterns
from .._core.symbolic import is_symbolic
from .._core.window import Region


@dataclass
class Observed:
    patterns: list[Array] = field(default_factory=list)  # the coordinates `(d, n)` of each
    shape: tuple[int, ...] = ()  # of the batch that they form
    labels: Any = None  # the values of the column that `by` names
    rows: list[Array] | None = None  # with `by`, each point's row in the table

    def name(self, pattern: int, point: int) -> str:
        """A point's place in what the user gave."""
        if self.rows is not None:
            return f"row {self.rows[pattern][point]}"
        return f"row {point}" + f" of pattern {pattern}" * bool(self.shape)


def read_observed(observed: Any, region: Region, by: str | None = None) -> Observed:
    if by is not None:
        return _split(observed, region, by)
    if observed is None:
        return Observed()
    if is_symbolic(observed):
        raise TypeError(
            "observed must be the points themselves, not pm.Data or a tensor: the pattern's "
            "storage is sized when the model is built. Build a new model for new points."
        )
    shape: tuple[int, ...] = ()
    if is_padded(observed):
        parts, shape = patterns(np.asarray(observed)), observed.shape[:-2]
    elif _is_several(observed, region):
        parts, shape = list(observed), (len(observed),)
    else:
        parts = [observed]
    found = []
    for i, part in enumerate(parts):
        what = f"observed points of pattern {i}" if shape else "observed points"
        found.append(region.coordinates(part, what))
        _check(found[-1], region, what)
    return Observed(found, shape)


def _split(table: Any, region: Region, by: str) -> Observed:
    """One pattern for each value of a column. A category with no rows is an empty pattern."""
    if by not in getattr(table, "columns", ()):
        have = (
            f"its columns are {list(table.columns)}"
            if hasattr(table, "columns")
            else f"got {type(table).__name__}"
        )
        raise ValueError(f"by={by!r} must name a column of the observed table; {have}.")
    groups = pd.Categorical(table[by])
    if (groups.codes < 0).any() or not len(groups.categories):
        first = f"first in row {np.argmin(groups.codes)}" if len(table) else "the table is empty"
        raise ValueError(f"The column {by!r} has missing values ({first}). Fill or drop them.")
    x = region.coordinates(table.drop(columns=by), "observed points")
    _check(x, region, "observed points")
    labels = groups.categories.sort_values()
    rows = [np.flatnonzero(groups == label) for label in labels]
    return Observed([x[:, own] for own in rows], (len(labels),), labels, rows)


def _is_several(observed: Any, region: Region) -> bool:
    if not isinstance(observed, (list, tuple)) or not observed:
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
        row, point = outside[0], x[:, outside[0]]
        beyond = np.flatnonzero((point < region.low[:, 0]) | (point > region.high[:, 0]))
        detail = f"{region.describe(point)} is within the bounds but fails the constraint"
        if len(beyond):
            axis, label = beyond[0], region.axis_labels[beyond[0]]
            low, high = region.low[axis, 0], region.high[axis, 0]
            shown = region.frame.shown(axis, np.array([point[axis], low, high]))
            value, start, end = (f"{v:.10g}" if isinstance(v, float) else v for v in shown)
            detail = f"{label}={value}; {label} spans {start} to {end}"
        raise ValueError(
            f"{len(outside)} of {n} {what} lie outside the window (first: row {row}, {detail}). "
            "Widen the window or drop them."
        )
