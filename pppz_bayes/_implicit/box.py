"""A deterministic search for a square system: Newton's method from each of a fixed set of
starts."""

from __future__ import annotations

import math

import numpy as np
from numba import njit

from .._core.checks import EPS, Array

_MOST_STEPS = 60
# As shares of the window: the longest step, one that ends a descent, and the least gap of zeros.
_LONGEST, _CONVERGED, _APART = 0.3, 1e-11, 1e-7
_ROOTS = np.sqrt(np.array([2.0, 3.0, 5.0, 7.0, 11.0]))
State = tuple[Array, Array, Array]


@njit(cache=True)
def _start(x: Array, low: Array, high: Array, index: int) -> None:
    """Evenly spread points. Every fourth leans to the low ends, where rates and amounts crowd."""
    for k in range(len(x)):
        share = (0.5 + (index + 1) * _ROOTS[k]) % 1
        x[k] = low[k] + (high[k] - low[k]) * (share**4 if index % 4 == 3 else share)


@njit(cache=True, error_model="numpy")
def _solve(system: Array) -> None:
    """Gauss-Jordan elimination, which leaves the solution in the last column and never raises."""
    p = len(system)
    for k in range(p):
        pivot = k
        for i in range(k + 1, p):
            pivot = i if abs(system[i, k]) > abs(system[pivot, k]) else pivot
        lead = system[pivot, k]
        for j in range(p + 1):
            system[pivot, j], system[k, j] = system[k, j], system[pivot, j] / lead
        for i in range(p):
            factor = system[i, k] if i != k else 0.0
            for j in range(p + 1):
                system[i, j] -= factor * system[k, j]


@njit(cache=True)
def _enter(x: Array, zeros: Array, low: Array, high: Array) -> None:
    """Put a zero in its place in the sorted list `(p, n)`, unless it is there or beyond its end."""
    p, n = zeros.shape
    for place in range(n):
        order = -1.0 if math.isnan(zeros[0, place]) else 0.0
        for k in range(p):
            if not order and abs(x[k] - zeros[k, place]) > _APART * (high[k] - low[k]):
                order = x[k] - zeros[k, place]
        if order < 0:
            for k in range(p):
                for j in range(n - 1, place, -1):
                    zeros[k, j] = zeros[k, j - 1]
                zeros[k, place] = x[k]
        if order <= 0:
            return


@njit(cache=True)
def begin(low: Array, high: Array, n: int) -> tuple[State, Array, Array, Array]:
    """As in `line`. The state is the start's number and steps, their last length, and a matrix."""
    p, x = len(low), np.empty(len(low))
    _start(x, low, high, 0)
    state = np.zeros(2, np.int64), np.full(1, np.inf), np.empty((p, p + 1))
    return state, x, np.full((p, n), np.nan), x.copy()


@njit(cache=True, error_model="numpy")
def advance(
    state: State, x: Array, y: Array, jacobian: Array, low: Array, high: Array, grid: int,
    zeros: Array, anchor: Array,
) -> bool:  # fmt: skip
    tally, last, system = state
    p, length, moved, exact = len(x), 0.0, False, True
    for i in range(p):
        system[i, p], exact = y[i], exact and y[i] == 0
        for k in range(p):
            system[i, k] = jacobian[i * p + k]
    _solve(system)
    for k in range(p):
        step = 0.0 if exact else abs(system[k, p]) - 4 * EPS * abs(x[k])
        length = max(length, step / (high[k] - low[k])) if math.isfinite(step) else np.inf
    for k in range(p if math.isfinite(length) and not exact else 0):
        anchor[k] = anchor[k] if tally[1] else x[k]
        new = x[k] - system[k, p] * min(1.0, _LONGEST / length)
        # Short of an edge, for f is often undefined on it.
        edge = min(max(new, low[k]), high[k])
        new = edge if edge == new or length < 1e-6 else edge + 0.02 * (x[k] - edge)
        moved, x[k] = moved or abs(new - x[k]) > 1e-3 * length * (high[k] - low[k]), new
    # Beside a pole the step is short too, but it grows.
    converged = length < _CONVERGED and length <= last[0]
    if converged:
        _enter(x, zeros, low, high)
    tally[1], last[0] = tally[1] + 1, length
    if converged or not moved or tally[1] == _MOST_STEPS:
        tally[0], tally[1], last[0] = tally[0] + 1, 0, np.inf
        _start(x, low, high, tally[0])
    return bool(tally[0] < grid)
