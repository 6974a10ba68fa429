"""Reading and checking observed patterns."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.checks import Array
from .._core.padding import is_padded, patterns
from .._core.symbolic import is_symbolic
from .._core.window import Region


def read_observed(observed: Any, region: Region) -> tuple[list[Array], tuple[int, ...]]:
    """The coordinates `(d, n)` of each pattern, and the shape of the batch that they form."""
    if is_symbolic(observed):
        raise TypeError(
            "observed must be the points themselves, not pm.Data or a tensor: the pattern's "
            "storage is sized when the model is built. Build a new model for new points."
        )
    shape: tuple[int, ...] = ()
    if is_padded(observed):
        parts, shape = patterns(observed), observed.shape[:-2]
    elif _is_several(observed, region):
        parts, shape = list(observed), (len(observed),)
    else:
        parts = [observed]
    found = []
    for i, part in enumerate(parts):
        what = f"observed points of pattern {i}" if shape else "observed points"
        found.append(region.coordinates(part, what))
        _check(found[-1], region, what)
    return found, shape


def _is_several(observed: Any, region: Region) -> bool:
    if not isinstance(observed, (list, tuple)) or not observed:
        return False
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
        detail = f"{region.points(x)[row]} is within the bounds but fails the constraint"
        if len(beyond):
            axis, label = beyond[0], region.axis_labels[beyond[0]]
            low, high = region.low[axis, 0], region.high[axis, 0]
            detail = f"{label}={point[axis]:.10g}; {label} spans {low:.10g} to {high:.10g}"
        raise ValueError(
            f"{len(outside)} of {n} {what} lie outside the window (first: row {row}, {detail}). "
            "Widen the window or drop them."
        )
