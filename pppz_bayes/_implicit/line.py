"""A deterministic search on an interval, for many equations that are evaluated together.

Each equation walks a grid from left to right. A cell is cut until its ends, with their slopes, show
it to be monotone or far from zero. The right ends that wait are kept on a stack.
"""

from __future__ import annotations

import math

import numpy as np
from numba import njit

from .._core.checks import EPS, Array

# The most right ends that can wait: enough to halve a cell down to rounding, near 0 too.
_DEPTH = 96
# Rounding noise can make a cell look rough at every scale, so each has only so many cuts.
_MOST_CUTS = 2000
# Each equation's counters: the ends on its stack, its node of the grid, its zeros, and the cuts
# that its cell has had.
_TOP, _NODE, _FOUND, _CUTS = range(4)
# f counts as monotone in a cell if its slope at both ends is within this factor of the secant's.
_MONOTONE = 2.5
# The slopes fit a parabola if they miss it by less than this share of their own size.
_PARABOLA = 0.05
# Two zeros are reported as one if their relative difference is below this.
_APART = 1e-7
# An anchor has values and slopes no larger than this, and slopes no smaller than its inverse.
_MODERATE = 1e100
# Nodes of the grid are moved by up to half this share of a cell, in the golden ratio's sequence.
_JITTER, _GOLDEN = 0.3, 0.6180339887
# For k equations: (x, f, slope) at the left end `(k, 3)` and on the stack `(depth, k, 3)`, and the
# counters `(k, 4)`. With depth first, the unused part of the stack takes no real memory.
State = tuple[Array, Array, Array]


@njit(cache=True, inline="always", error_model="numpy")
def _judge(
    a: float, fa: float, da: float, b: float, fb: float, db: float, width: float, may_cut: bool
) -> tuple[float, float]:
    """Where to cut the cell from `a` to `b`, and its zero: NaN for none of either.

    `fa` and `fb` are f at the ends, `da` and `db` its slopes, and `width` is the window's.
    """
    w, size = b - a, max(abs(a), abs(b))
    scale = min(size + 1e-9 * width, width)
    near = max(1e-9 * scale, 16 * EPS * size)
    may_cut = may_cut and w > max(1e-13 * scale, 4 * EPS * size)
    middle = a + w / 2
    at_end = b if fb == 0 and fa != 0 else np.nan
    if fa == 0 and fb == 0 and (da * db >= 0 or not may_cut):  # a plateau, or two zeros
        if da * db > 0 and may_cut:
            return middle, np.nan
        return np.nan, b if db != 0 else np.nan
    if not (math.isfinite(fa) and math.isfinite(fb)):
        edge = math.isfinite(fa) or math.isfinite(fb) or fa * fb < 0
        return (middle, np.nan) if edge and may_cut else (np.nan, at_end)
    secant = (fb - fa) / w
    monotone = 1 / _MONOTONE < da / secant < _MONOTONE and 1 / _MONOTONE < db / secant < _MONOTONE
    if (fa < 0 < fb) or (fb < 0 < fa):
        # Newton's step, from the end that is nearer to 0.
        x, step = (a, -fa / da) if abs(fa) < abs(fb) else (b, -fb / db)
        if monotone and abs(step) <= max(1e-8 * w, EPS * size):
            return np.nan, x + step
        if may_cut:
            return x + step if monotone and a < x + step < b else middle, np.nan
        # Across a pole f runs against its slope, and across a jump it outruns it.
        along = da * secant >= 0 or db * secant >= 0
        small = min(abs(fa), abs(fb)) <= near * max(abs(da), abs(db))
        return np.nan, middle if along and small else np.nan
    least = min(abs(fa), abs(fb))
    # Slopes that no parabola fits are the sign of a pole, and a zero may lie beside it.
    misfit = abs(da + db - 2 * secant)
    rough = misfit > _PARABOLA * (abs(da) + abs(db)) and w * misfit > 1e-6 * least
    if not rough and (monotone or not least < w * max(abs(da - secant), abs(db - secant))):
        return np.nan, at_end
    if may_cut and w > near:
        return middle, np.nan
    touches = fa * da < 0 < fb * db and least <= w * max(abs(da), abs(db))
    return np.nan, middle if touches else at_end


@njit(cache=True)
def begin(low: Array, high: Array, n: int) -> tuple[State, Array, Array, Array]:
    """The state; the first points; room for the zeros; and for places where f is well behaved."""
    k = len(low)
    state = np.empty((k, 3)), np.empty((_DEPTH, k, 3)), np.zeros((k, 4), np.int64)
    return state, low.copy(), np.full((k, n), np.nan), (low + high) / 2


@njit(cache=True, error_model="numpy")
def advance(
    state: State, x: Array, y: Array, slope: Array, low: Array, high: Array, grid: int,
    zeros: Array, anchor: Array,
) -> bool:  # fmt: skip
    """Take in the values at `x`, and move `x` on. Returns whether any equation wants more."""
    left, stack, counters = state
    going, n = False, zeros.shape[1]
    for i in range(len(x)):
        top, node, found = counters[i, _TOP], counters[i, _NODE], counters[i, _FOUND]
        if node > grid or found == n:
            continue
        width, cut = high[i] - low[i], np.nan
        moderate = abs(y[i]) < _MODERATE and 1 / _MODERATE < abs(slope[i]) < _MODERATE
        if 0 < node < grid and top == 0 and moderate:
            anchor[i] = x[i]
        stack[top, i, 0], stack[top, i, 1], stack[top, i, 2] = x[i], y[i], slope[i]
        top += 1
        while top and found < n:
            b, fb, db = stack[top - 1, i, 0], stack[top - 1, i, 1], stack[top - 1, i, 2]
            zero = b if fb == 0 else np.nan
            if node:
                may_cut = top < _DEPTH and counters[i, _CUTS] < _MOST_CUTS
                cut, zero = _judge(left[i, 0], left[i, 1], left[i, 2], b, fb, db, width, may_cut)
            if not math.isnan(cut):
                break
            if not math.isnan(zero):
                apart = max(_APART * min(abs(zero), width), 16 * EPS * abs(zero), 1e-17 * width)
                if not found or zero - zeros[i, found - 1] > apart:
                    zeros[i, found] = zero
                    found += 1
            left[i, 0], left[i, 1], left[i, 2] = b, fb, db
            top -= 1
        counters[i, _CUTS] += 1
        if math.isnan(cut):
            node, counters[i, _CUTS] = node + 1, 0
            # Uneven cells cannot keep in step with a periodic function.
            share = (node + _JITTER * (node * _GOLDEN % 1 - 0.5)) / grid
            cut = low[i] + width * share if node < grid else high[i]
        x[i] = cut
        counters[i, _TOP], counters[i, _NODE], counters[i, _FOUND] = top, node, found
        going = going or (node <= grid and found < n)
    return going
