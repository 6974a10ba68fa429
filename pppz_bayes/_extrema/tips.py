"""Extrema at kinks and cusps too narrow for the search, in boxes that a proof left open."""

from __future__ import annotations

import numpy as np

from .._core.checks import EPS, Array
from .._core.windows.window import kronecker
from .._proof.formula import Formula
from .._proof.intervals import arithmetic as ia
from .._proof.intervals.enclosure import enclose
from .._proof.intervals.regularity import CONTINUOUS
from .classify import MAXIMUM, MINIMUM, NOTHING

# Spheres about a box, as multiples of its size. The first on which g clearly changes is used.
_RADII = 8.0 ** np.arange(1, 7)
# A change is clear beyond this many times the width of the bounds on g at a point.
_CLEAR = 8
# In a box, the least change must be this share of the most, or a crease might lead downhill unseen.
_ROUND_ENOUGH = 0.05
_DIRECTIONS_AN_AXIS = 24


def kinds_of_tips(g: Formula, boxes: Array, side: Array) -> tuple[Array, Array]:
    """The middles `(d, n)` of tiny boxes, and the kind of extremum in each, or NOTHING.

    `side` `(d, n)` is the scale of each axis.
    """
    _, d, n = boxes.shape
    x = np.where(ia.holds_zero(boxes), 0.0, boxes.mean(axis=0))
    size = ((boxes[1] - boxes[0] + EPS * np.abs(x)) / side).max(axis=0) + EPS**2
    ways = np.array([[-1.0, 1.0]]) if d == 1 else kronecker(d, _DIRECTIONS_AN_AXIS * d) - 0.5
    ways /= np.abs(ways).max(axis=0)
    here = enclose(g.program(), ia.exactly(x)).bounds[:, 0, :, None]
    kind, rows = np.full(n, NOTHING), np.arange(n)
    for times in _RADII:
        radius = times * size[rows] * side[:, rows]
        sphere = x[:, rows, None] + radius[..., None] * ways[:, None]
        there = enclose(g.program(), ia.exactly(sphere.reshape(d, -1))).bounds
        low, high = ia.subtract(there.reshape(2, len(rows), ways.shape[1]), here[:, rows])
        change = np.abs(low + high) / 2
        clear = (change > _CLEAR * (high - low)).all(axis=1)
        plain = enclose(g.program(), x[:, rows] + ia.OUTWARDS * radius).grade[0] <= CONTINUOUS
        plain &= clear & ((d == 1) | (change.min(axis=1) > _ROUND_ENOUGH * change.max(axis=1)))
        kind[rows[plain & (low > 0).all(axis=1)]] = MINIMUM
        kind[rows[plain & (high < 0).all(axis=1)]] = MAXIMUM
        rows = rows[~clear]
    return x, kind
