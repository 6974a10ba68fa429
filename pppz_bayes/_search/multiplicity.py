"""The order of each zero: the power of the distance with which |f| grows from it."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.spatial import cKDTree

from .._core.budget import OutOfBudget
from .._core.checks import Array
from .field import VectorField

# Radii, as shares of the distance to the next zero.
_RADII = 0.3 * 0.5 ** np.arange(26)
# An order is believed if this many successive estimates, on both sides, are this near to it.
_AGREEING, _NEAR = 3, 0.04


def multiplicities(field: VectorField, x: Array, isolated: Array) -> Array:
    """On a line or in the complex plane; 0 if it is no whole number, or cannot be measured."""
    orders, region = np.zeros(x.shape[1], int), field.region
    if not (region.d == 1 or field.planar) or not isolated.any():
        return orders
    if region.d == 1:  # They are in order.
        gaps = np.diff(x[0], prepend=-np.inf, append=np.inf)
        gap = np.minimum(gaps[1:], gaps[:-1])
    else:
        gap = cKDTree(x.T).query(x.T, [2])[0][:, 0]
    gap = np.minimum(gap, region.width.min() / 4)
    inward = np.where(x < region.centre, 1.0, -1.0) * gap
    with suppress(OutOfBudget), np.errstate(all="ignore"):
        # Nearly every zero is simple, which two points can show.
        rows = np.flatnonzero(isolated)
        size = _size(field, x[:, rows], inward[:, rows, None] * np.array([1e-4, 2e-4]))
        orders[rows] = np.abs(np.log2(size[:, 1] / size[:, 0]) - 1) < 1e-3
        if len(rows := rows[orders[rows] == 0]):
            size = _size(field, x[:, rows], inward[:, rows, None, None] * np.outer([1, -1], _RADII))
            growth = np.log2(size[..., :-1] / size[..., 1:])
            # The two sides cancel each other's error from a zero that is not quite centred.
            both = np.where(np.isnan(growth[:, 1]), growth[:, 0], growth.mean(axis=1))
            whole, apart = np.round(both), np.nan_to_num(np.abs(growth[:, 0] - growth[:, 1]))
            whole = np.where((np.abs(both - whole) < _NEAR) & (apart < 0.5) & (whole > 0), whole, 0)
            runs = np.lib.stride_tricks.sliding_window_view(
                np.nan_to_num(whole, posinf=0), _AGREEING, axis=1
            )
            steady = runs[..., 0] * (runs == runs[..., :1]).all(axis=-1)
            # The order is that of the longest stretch of radii.
            votes = (steady[:, :, None] == steady[:, None]).sum(axis=-1) * (steady > 0)
            fractional = (np.abs(np.diff(both)) < 0.01) & (whole[:, 1:] == 0) & (both[:, 1:] > 0.1)
            best = steady[np.arange(len(rows)), votes.argmax(axis=1)]
            orders[rows] = best * (votes.max(axis=1) + _AGREEING > fractional.sum(axis=1))
    return orders


def _size(field: VectorField, x: Array, offsets: Array) -> Array:
    return np.hypot.reduce(np.abs(field.around(x, np.zeros(x.shape[1], int), offsets)), axis=0)
