"""Closing many brackets at once: secant steps, with bisection when they stray or are slow.

SciPy's `elementwise.find_root` does the same job, but its overhead alone outlasts a small search.
"""

from __future__ import annotations

import numpy as np

from ..._core import trace
from ..._core.checks import EPS, Array
from ..._core.trace import Status
from ..field import VectorField
from .samples import Samples, crosses

# What a bracket usually costs, for planning a budget.
EVALUATIONS = 7
_SECANT_STEPS = 8
# The widths tried for a NaN about a zero, as shares of `near`. At the last, |f| is still `small`.
_HOLES = np.array([1e-13, 1e-10, 1e-7])


class Closed(Samples):
    row: Array  # the index of the sample after which the sign changed
    clean: Array  # whether f went to 0 as it does at a simple zero


class _Open(Samples):
    """`x` is the newest point, and the zero lies between it and `other`."""

    row: Array
    other: Array
    last_x: Array
    last_y: Array
    tolerance: Array
    small: Array  # a value of |f| that counts as clean
    near: Array  # a secant through points further apart than this proves no convergence


def close(field: VectorField, samples: Samples, at: Array, limit: int) -> Closed:
    """Solve the sign changes after these samples. Those not done in `limit` steps are left out."""
    a, b = samples[at], samples[at + 1]
    span, rise = np.abs(b.x - a.x), np.abs(b.y - a.y)
    tolerance = field.resolution(np.minimum(np.abs(a.x), np.abs(b.x))[None])[0] + EPS * 1e-3 * span
    small = rise * np.minimum(1e-9 + 4 * tolerance / span, 1e-4)
    s = _Open(b.x, b.problem, b.y, at, a.x, a.x, a.y, tolerance, small, 1e-3 * span)
    done = [Closed(a.x[:0], at[:0], a.y[:0], at[:0], at[:0] > 0)]
    for step in range(limit):
        move, gap = (s.last_x - s.x) * (s.y / (s.y - s.last_y)), s.other - s.x
        if step:
            ended = (np.abs(move) <= s.tolerance) & (np.abs(s.x - s.last_x) <= s.near)
            ended |= np.abs(gap) <= s.tolerance + np.maximum(s.tolerance, EPS * np.abs(s.x))
            if (ended := ended | ~(np.abs(s.y) > 0)).any():
                done.append(Closed(s.x, s.problem, s.y, s.row, np.abs(s.y) <= s.small)[ended])
                s, move, gap = s[~ended], move[~ended], gap[~ended]
        if len(s) > field.affordable():
            paid = np.arange(int(field.affordable()) // 2)
            trace.report(Status.OUT_OF_BUDGET, "bracket left open", s.x, slice(len(paid), None))
            s, move, gap = s[paid], move[paid], gap[paid]
        if not len(s):
            break
        share = move / gap
        trusted = (share > 0) & (share < 1) & (step < _SECANT_STEPS or step % 2 == 0)
        least = np.copysign(s.tolerance, gap)
        x = s.x + np.where(trusted, np.where(np.abs(move) < s.tolerance, least, move), gap / 2)
        x = np.clip(x, np.minimum(s.x, s.other), np.maximum(s.x, s.other))
        y = field(x[None], s.problem)[0]
        s.other = np.where((y > 0) != (s.y > 0), s.x, s.other)
        s.last_x, s.last_y, s.x, s.y = s.x, s.y, x, y
        if len(holes := np.flatnonzero(np.isnan(y))):
            _end_beside_holes(field, s, holes)
    return done[0].join(*done[1:])


def _end_beside_holes(field: VectorField, s: _Open, rows: Array) -> None:
    """Where f passes through 0 and is NaN only within rounding of it, a point beside stands in."""
    reach = np.spacing(np.abs(s.x[rows, None])) + s.near[rows, None] * _HOLES
    y = field.around(s.x[None, rows], s.problem[rows], reach[None, ..., None] * [-1, 1])[0]
    passes = crosses(y.T)[0].T & (np.abs(y).max(axis=-1) <= s.small[rows, None])
    at = passes.any(axis=1), passes.argmax(axis=1)[passes.any(axis=1)]
    rows = rows[at[0]]
    s.x[rows] = s.other[rows] = s.x[rows] + reach[at]
    s.y[rows] = y[at][:, 1]
