"""Which cells between neighbouring samples could hide zeros that their signs do not show?"""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..._core.records import Rows
from .samples import Samples, crosses

# Safety factors on a cell's estimated bend: f must clear 0 by this many, or rise by this many.
_CLEAR, _MONOTONE = 2.0, 3.0
# With a neighbour on one side only, the bend is a poor guess and is raised by this factor.
_ONE_SIDED = 40.0
# A dip of |f| is followed until it is shallower than this share of |f|: a cusp never is.
_SHALLOW = 0.04
# A bend this many times those on both sides of it may be the rim of a narrow dip.
_OUTLIER = 30.0
_OUTER = (slice(None, -2), slice(2, None))


class SampleCells(Rows):
    """Cells with their neighbours: the point before, the two ends, and the point after."""

    x: Array  # (4, n)
    y: Array
    problem: Array


def _without_overflow(y: Array) -> Array:
    """Values whose differences, divided by short lengths, stay finite: each column in its unit."""
    top = np.fmax.reduce(np.abs(y), axis=0)
    return y if not (top > 1e150).any() else y * np.where(top > 1e150, 2.0**-500, 1)


def is_open(x: Array, y: Array) -> Array:
    """Which cells could hide zeros. The first and last point along axis 0 only lend their slope."""
    y = _without_overflow(y)
    h, rise = np.diff(x, axis=0), np.diff(y, axis=0)
    own, up = h[1:-1], rise[1:-1]
    slope = rise / h
    turn = np.abs(np.diff(slope, axis=0)) / (h[1:] + h[:-1])
    bend = np.maximum(turn[1:], turn[:-1])
    lone = np.isnan(bend)
    bend[lone] = _ONE_SIDED * np.fmax(turn[1:][lone], turn[:-1][lone])
    bend *= own * own
    left, right = y[1:-2], y[2:-1]
    margin = np.maximum(np.minimum(left, right), -np.maximum(left, right))  # < 0 across a zero
    still = ~((margin > _CLEAR * bend) | (np.abs(up) > _MONOTONE * bend))

    size = np.abs(y)
    side = np.sign(left)  # f comes towards 0 before a dip, and goes back after it.
    dip = np.nonzero((side * rise[:-2] <= 0) & (side * rise[2:] >= 0) & (margin > 0))
    depth = np.minimum(*(np.abs(slope[i][dip]) * np.maximum(h[i][dip], own[dip]) for i in _OUTER))
    still[dip] |= depth > _SHALLOW * margin[dip]
    if not (size > 0).all():
        rim = ((left == 0) & (y[:-3] == 0)) | ((right == 0) & (y[3:] == 0))
        still |= rim
        still &= (np.fmax(size[1:-2], size[2:-1]) > 0) | (np.isnan(left) != np.isnan(right))
    return still & (own > 0)


def _beside_an_outlier(x: Array, y: Array) -> Array:
    """Cells beside a point out of line with a smooth stretch: the rim of a narrow dip, perhaps."""
    h = np.diff(x)
    turn = np.abs(np.diff(np.diff(y) / h)) / (h[1:] + h[:-1])
    odd = np.zeros(len(turn), bool)
    odd[3:-3] = turn[3:-3] > _OUTLIER * np.maximum(turn[:-6], turn[6:])
    odd &= turn * h[1:] * h[:-1] > 1e-12 * np.abs(y[1:-1])
    return (odd[1:] | odd[:-1]) & np.isfinite(y[1:-2] + y[2:-1])


def open_cells(samples: Samples) -> tuple[SampleCells, Array]:
    """The open cells, and the index of each one's left end."""
    # A row of NaN between problems keeps each from lending its slope to the next.
    at = np.arange(len(samples)) + np.r_[0, np.cumsum(np.diff(samples.problem) != 0)] + 1
    x, y = np.full((2, at[-1] + 3), np.nan)
    x[at], y[at] = samples.x, samples.y
    row = np.flatnonzero((is_open(x, y) | _beside_an_outlier(x, y))[at - 1])
    stencil = at[row] + np.arange(-1, 3)[:, None]
    return SampleCells(x[stencil], y[stencil], samples.problem[row]), row


def hidden_zeros(cells: SampleCells) -> Array:
    """A guess at the zeros in each cell beyond what its signs show: more, the harder it bends."""
    h = np.diff(cells.x, axis=0)
    turn = np.abs(np.diff(np.diff(cells.y, axis=0) / h, axis=0)) / (h[1:] + h[:-1])
    bend, size = np.fmax(*turn) * h[1] ** 2, np.abs(cells.y[1:3])
    # A parabola through both ends dips to 0 if its bend is the square of the sum of their roots.
    clearance = np.nan_to_num(np.sqrt(size).sum(axis=0) ** 2 / bend, nan=2, posinf=1e9)
    return np.where(crosses(cells.y[1:3])[0], 0.6, 1.6) / (1 + clearance**2)
