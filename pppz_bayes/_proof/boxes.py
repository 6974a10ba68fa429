"""Cutting and joining closed boxes, which are arrays `(2, d, n)` of lower and upper bounds."""

from __future__ import annotations

import numpy as np

from .._core.checks import EPS, Array
from .intervals.arithmetic import LARGEST, OUTWARDS, between, magnitude

# Beside 0, where floats crowd, a side is cut no finer than this share of the window's, or of 1.
_FINEST = 1e-20
# An axis that is longer than this, or infinite, is cut in steps that grow away from 0.
_LONG = 1e9
# No cut lies beyond this, so that sums and products of the cuts' bounds can still be finite.
_FURTHEST = 1e300
# Centres and cuts are a little off, so that they seldom meet a zero at a round number.
_OFF_CENTRE = 0.0137
# Undecided boxes that fill a curve or more are joined within about this many cells of the window.
_CELLS = 1024
# While there are this many, boxes are also joined across these gaps, as shares of the window.
_MANY = 100
_GAPS = (1e-12, 1e-8)


def centres(boxes: Array) -> Array:
    """A point `(d, n)` in each box. It is NaN on an infinite side."""
    low, high = boxes
    point = low + (0.5 + _OFF_CENTRE) * (high - low)
    return np.where(np.isfinite(point), np.minimum(point, high), np.nan)


def _warped(x: Array) -> Array:
    return np.arcsinh(np.arcsinh(np.clip(x, -_FURTHEST, _FURTHEST)))


class Cutter:
    """Cuts the boxes of one window `(2, d, 1)`."""

    def __init__(self, window: Array) -> None:
        self.window = window
        self.width = window[1] - window[0]
        self.long = ~(self.width <= _LONG)
        self._finest = _FINEST * np.minimum(self.width, 1)

    def shares(self, boxes: Array) -> Array:
        """Each side `(d, n)` as a share of the window's."""
        shares = (boxes[1] - boxes[0]) / self.width
        if not self.long.any():
            return shares
        whole = np.diff(_warped(self.window), axis=0)[0]
        return np.where(self.long & (whole > 0), np.diff(_warped(boxes), axis=0)[0] / whole, shares)

    def can_cut(self, boxes: Array) -> Array:
        """Which sides `(d, n)` span more than a few floats."""
        low, high = np.clip(boxes, -_FURTHEST, _FURTHEST)
        return high - low > 8 * EPS * np.maximum(-low, high) + self._finest

    def cut(self, boxes: Array, urgency: Array, pieces: int) -> Array:
        """Each box in about so many pieces, across the sides with the most `urgency` `(d, n)`."""
        rounds = int(np.clip(np.log2(pieces), 1, len(urgency)))
        each = max(round(pieces ** (1 / rounds)), 2)
        fractions = np.linspace(0, 1, each + 1) + _OFF_CENTRE / each
        for _ in range(rounds):
            axis = urgency.argmax(axis=0)
            n = boxes.shape[-1]
            cuts = self._cuts(boxes[:, axis, np.arange(n)], self.long[axis, 0], fractions)
            boxes = boxes.repeat(each, axis=-1)
            urgency = urgency.repeat(each, axis=-1)
            side = axis.repeat(each), np.arange(n * each)
            boxes[0][side] = cuts[:, :-1].ravel()
            boxes[1][side] = cuts[:, 1:].ravel()
            urgency[side] /= each
        return boxes

    @staticmethod
    def _cuts(sides: Array, long: Array, fractions: Array) -> Array:
        """Rising places `(n, pieces + 1)` from the start of each side `(2, n)` to its end."""
        low, high = sides[..., None]
        cuts = low + fractions * (high - low)
        if long.any():
            nearest = np.maximum(np.maximum(low, -high), 1)
            many_scales = long[:, None] & (magnitude(sides)[:, None] > 100 * nearest)
            start = _warped(low)
            end = _warped(high)
            cuts = np.where(many_scales, np.sinh(np.sinh(start + fractions * (end - start))), cuts)
        cuts = np.fmin(np.fmax(cuts, np.maximum(low, -LARGEST)), np.minimum(high, LARGEST))
        cuts[:, :1] = low
        cuts[:, -1:] = high
        return np.maximum.accumulate(cuts, axis=1)

    def joined(self, boxes: Array) -> Array:
        """A few boxes, in order, that cover these and little else."""
        _, d, n = boxes.shape
        if n < 2:
            return boxes
        label = clusters(boxes)
        for gap in _GAPS:
            if label.max() >= _MANY:
                label = clusters(boxes + OUTWARDS * gap * np.where(self.long, 1, self.width))
        if d > 1:
            cells = max(int(_CELLS ** (1 / d)), 2)
            large = (self.shares(hulls(boxes, label)) > 1 / cells).any(axis=0)[label]
            before = self.shares(between(self.window[0].repeat(n, axis=1), boxes[0]))
            cell = np.floor(before * cells)[: int(np.log2(_CELLS))] * large
            label = np.unique(np.vstack([label, cell]), axis=1, return_inverse=True)[1].ravel()
        joined = hulls(boxes, label)
        return joined[..., np.lexsort(joined[0, ::-1])]


def clusters(boxes: Array) -> Array:
    """Labels from 0 up, such that the hulls of the boxes with each label do not touch."""
    _, d, n = boxes.shape
    ranks = [np.unique(boxes[:, axis], return_inverse=True)[1].reshape(2, n) for axis in range(d)]
    label = np.zeros(n, int)
    count = min(n, 1)
    before = 0
    while before < count < n:
        for rank in ranks:
            low, high = rank + 2 * n * label
            order = np.argsort(low)
            gap = low[order[1:]] > np.maximum.accumulate(high[order])[:-1]
            label[order] = np.r_[0, gap.cumsum()]
        before = count
        count = label.max() + 1
    return label


def hulls(boxes: Array, label: Array) -> Array:
    """The least box about those with each label."""
    order = np.argsort(label, kind="stable")
    starts = np.flatnonzero(np.diff(label[order], prepend=-1))
    low, high = boxes[..., order]
    return between(np.minimum.reduceat(low, starts, 1), np.maximum.reduceat(high, starts, 1))


def first_holding(boxes: Array, x: Array) -> Array:
    """For each point `(d, n)`, the index of a box that holds it, or -1."""
    index = np.full(x.shape[1], -1)
    if x.shape[1] < boxes.shape[-1]:
        for i, point in enumerate(x.T[..., None]):
            inside = ((boxes[0] <= point) & (point <= boxes[1])).all(axis=0)
            index[i] = inside.argmax() if inside.any() else -1
    else:
        for k, (low, high) in enumerate(boxes.transpose(2, 0, 1)[..., None]):
            index[((low <= x) & (x <= high)).all(axis=0) & (index < 0)] = k
    return index
