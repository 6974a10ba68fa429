"""The sum of the parents' kernels at each child, at a cost that follows the pairs that are near.

`inverse` is one over the kernel's unit of distance along each axis.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ...._core.checks import Array
from .kernel import BOTTOMLESS, height, inner, look_up, reach_of

# A parent whose kernel is this far below a child's sum, in logs, adds 2e-9 of it.
_NEGLIGIBLE = 20.0
# A child whose sum is this far below the usual height is compared with every parent.
_LONELY = 10.0
_POINTS_A_BIN = 2


class Bins(NamedTuple):
    """Points in the order of a grid on their first two axes, of which the first runs fastest."""

    x: Array  # (n, d)
    order: Array  # (n,): the row that each had before
    starts: Array  # (bins + 1,)
    frame: Array  # (2, 3): for each of those axes, its start, the bins in a unit, and their number


@inner
def _bin_of(frame: Array, axis: int, value: float) -> int:
    place = (value - frame[axis, 0]) * frame[axis, 1]
    return int(min(place, frame[axis, 2] - 1)) if place > 0 else 0


@inner
def _bins_near(
    frame: Array, axis: int, centres: Array, inverse: Array, r: float
) -> tuple[int, int]:
    along = min(axis, len(inverse) - 1)
    low = np.inf
    high = -np.inf
    for j in range(len(centres)):
        low = min(low, centres[j, along])
        high = max(high, centres[j, along])
    margin = r / inverse[along]
    return _bin_of(frame, axis, low - margin), _bin_of(frame, axis, high + margin) + 1


@inner
def near(bins: Bins, centres: Array, inverse: Array, r: float) -> tuple[range, int]:
    """The bins within r of some centres `(k, d)`: the first of each row, and how many a row has."""
    left, right = _bins_near(bins.frame, 0, centres, inverse, r)
    bottom, top = _bins_near(bins.frame, 1, centres, inverse, r)
    columns = int(bins.frame[0, 2])
    return range(bottom * columns + left, top * columns, columns), right - left


@inner
def square(x: Array, i: int, y: Array, j: int, inverse: Array) -> float:
    """The squared distance between two rows."""
    total = 0.0
    for axis in range(len(inverse)):
        gap = (x[i, axis] - y[j, axis]) * inverse[axis]
        total += gap * gap
    return total


@njit(cache=True, error_model="numpy", no_cfunc_wrapper=True)
def binned(x: Array) -> Bins:
    n, d = x.shape
    frame = np.zeros((2, 3))
    frame[1, 2] = 1
    for axis in range(min(d, 2)):
        low = np.inf
        high = -np.inf
        for i in range(n):
            low = min(low, x[i, axis])
            high = max(high, x[i, axis])
        frame[axis, 0] = low
        frame[axis, 2] = 1 + int(math.sqrt(n / _POINTS_A_BIN) if d > 1 else n / _POINTS_A_BIN)
        frame[axis, 1] = frame[axis, 2] / (high - low)
    columns = int(frame[0, 2])
    starts = np.zeros(columns * int(frame[1, 2]) + 1, np.int64)
    bin_of = np.zeros(n, np.int64)
    for i in range(n):
        bin_of[i] = _bin_of(frame, 1, x[i, min(1, d - 1)]) * columns + _bin_of(frame, 0, x[i, 0])
        starts[bin_of[i]] += 1
    for b in range(1, len(starts)):
        starts[b] += starts[b - 1]
    order = np.zeros(n, np.int64)
    in_order = np.zeros((n, d))
    for i in range(n):
        starts[bin_of[i]] -= 1
        order[starts[bin_of[i]]] = i
        for axis in range(d):
            in_order[starts[bin_of[i]], axis] = x[i, axis]
    return Bins(in_order, order, starts, frame)


@njit(cache=True, error_model="numpy", no_cfunc_wrapper=True)
def log_sums(bins: Bins, parents: Array, inverse: Array, depths: Array, usual: float) -> Array:
    """The log of the sum of the kernel's heights at each point, in the points' first order."""
    x = bins.x
    sums = np.zeros(len(x))
    reach = reach_of(depths, usual + _LONELY + _NEGLIGIBLE)
    for j in range(len(parents)):
        rows, width = near(bins, parents[j : j + 1], inverse, math.sqrt(reach))
        for first in rows:
            for i in range(bins.starts[first], bins.starts[first + width]):
                s = square(x, i, parents, j, inverse)
                if s < reach:
                    sums[i] += height(depths, s)
    logs = np.zeros(len(x))
    for i in range(len(x)):
        log = math.log(sums[i])
        if log < -usual - _LONELY:
            log = -BOTTOMLESS
            for j in range(len(parents)):
                term = -look_up(depths, square(x, i, parents, j, inverse))
                gap = abs(term - log)
                log = max(term, log)
                if gap < _NEGLIGIBLE:
                    log += math.log(1 + math.exp(-gap))
        logs[bins.order[i]] = log
    return logs
