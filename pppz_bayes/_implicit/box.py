"""A deterministic search for a square system, by Newton's method from a fixed set of starts."""

from __future__ import annotations

import math

import numpy as np
from numba import njit

from .._core.checks import EPS, Array

_MOST_STEPS = 60
# As shares of the window: the longest step, one that ends a descent, and the least gap of zeros.
_LONGEST, _CONVERGED, _APART = 0.3, 1e-11, 1e-7
# f is often undefined on the window's edge. So a step that would cross it stops this share of the
# way short of it, unless the step is as small as `_ONTO_EDGE`.
_SHORT_OF_EDGE, _ONTO_EDGE = 0.02, 1e-6
# A descent ends when the edge lets it take only this share of its step.
_STUCK = 1e-3
# The counters: the number of the start, and the steps taken from it.
_START, _STEPS = range(2)
# Multiples of these, less their whole parts, spread evenly over a box.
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
    """As in `line`. The state is the counters, the last step's length, and room for a system."""
    p, x = len(low), np.empty(len(low))
    _start(x, low, high, 0)
    state = np.zeros(2, np.int64), np.full(1, np.inf), np.empty((p, p + 1))
    return state, x, np.full((p, n), np.nan), x.copy()


@njit(cache=True, error_model="numpy")
def advance(
    state: State, x: Array, y: Array, jacobian: Array, low: Array, high: Array, grid: int,
    zeros: Array, anchor: Array,
) -> bool:  # fmt: skip
    """Take in the values at `x`, and move `x` on. Returns whether any start is left."""
    counters, last_length, system = state
    p, exact = len(x), True
    for i in range(p):
        system[i, p] = y[i]
        exact = exact and y[i] == 0
        for k in range(p):
            system[i, k] = jacobian[i * p + k]
    _solve(system)

    # The length of Newton's step beyond rounding, as a share of the window.
    length = 0.0
    for k in range(p):
        step = 0.0 if exact else abs(system[k, p]) - 4 * EPS * abs(x[k])
        length = max(length, step / (high[k] - low[k])) if math.isfinite(step) else np.inf

    moved = False
    if math.isfinite(length) and not exact:
        for k in range(p):
            if counters[_STEPS] == 0:
                anchor[k] = x[k]
            wanted = x[k] - system[k, p] * min(1.0, _LONGEST / length)
            new = min(max(wanted, low[k]), high[k])
            if new != wanted and length >= _ONTO_EDGE:
                new += _SHORT_OF_EDGE * (x[k] - new)
            moved = moved or abs(new - x[k]) > _STUCK * length * (high[k] - low[k])
            x[k] = new

    # Beside a pole the step is short too, but it grows.
    converged = length < _CONVERGED and length <= last_length[0]
    if converged:
        _enter(x, zeros, low, high)
    counters[_STEPS] += 1
    last_length[0] = length
    if converged or not moved or counters[_STEPS] == _MOST_STEPS:
        counters[_START] += 1
        counters[_STEPS] = 0
        last_length[0] = np.inf
        _start(x, low, high, counters[_START])
    return bool(counters[_START] < grid)
