"""Moving the parents along with the scale, for a kernel with an edge.

Alone, the scale cannot pass the child that is farthest from a parent. So each child is given to one
parent, which can then lie wherever it reaches all of its own. That patch grows or shrinks with the
scale, and the parent keeps its relative place along the ray from the patch's centre.
"""

from __future__ import annotations

import math

import numpy as np

from ..._core.checks import Array
from ..laws.cluster.kernel import height, inner, look_up, loop
from ..laws.cluster.sums import Bins, near, square

# Steps towards the centre of the smallest ball about a family. Any fixed rule would be valid.
_CENTRING_STEPS = 24


@inner
def _find_centre(x: Array, first: int, sibling: Array, inverse: Array, centres: Array) -> None:
    """Write it in the first row of `centres`, by the steps of Badoiu and Clarkson."""
    best = np.inf
    farthest = first
    for step in range(_CENTRING_STEPS):
        for axis in range(len(inverse)):
            before = centres[1, axis] if step else 0.0
            centres[1, axis] = before + (x[farthest, axis] - before) / (step + 1)
        longest = -1.0
        i = first
        while i >= 0:
            s = square(x, i, centres, np.int64(1), inverse)
            if s > longest:
                longest = s
                farthest = i
            i = sibling[i]
        if longest < best:
            best = longest
            for axis in range(len(inverse)):
                centres[0, axis] = centres[1, axis]


@inner
def _room(x: Array, i: int, sibling: Array, centre: Array, parent: Array, inverse: Array) -> float:
    """How many times as far from the centre the parent could lie. 0 if the centre is no place."""
    room = np.inf
    while i >= 0:
        a = b = 0.0
        c = -1.0
        for axis in range(len(inverse)):
            ray = (parent[axis] - centre[axis]) * inverse[axis]
            gap = (centre[axis] - x[i, axis]) * inverse[axis]
            a += ray * ray
            b += ray * gap
            c += gap * gap
        if c >= 0 or a == 0:
            return 0.0
        room = min(room, (math.sqrt(b * b - a * c) - b) / a)
        i = sibling[i]
    return room


@loop(cache=True)
def _rescale(
    bins: Bins,
    parents: Array,
    depths: Array,
    inverses: Array,
    levels: Array,
    sibling: Array,
    centres: Array,
) -> float:
    """In place. A child goes to the parent at which the sum of its heights passes its level."""
    x = bins.x
    before = inverses[0]
    after = inverses[1]
    log_ratio = 0.0
    for j in range(len(parents)):
        first = -1
        rows, width = near(bins, parents[j : j + 1], before, 1.0)
        for row in rows:
            for i in range(bins.starts[row], bins.starts[row + width]):
                if levels[i] > 0:
                    s = square(x, i, parents, j, before)
                    levels[i] -= height(depths, s)
                    if levels[i] <= 0:
                        log_ratio += look_up(depths, s)
                        sibling[i] = first
                        first = i
        if first < 0:
            continue
        _find_centre(x, first, sibling, inverses[2], centres)
        centre = centres[0]
        stretch = _room(x, first, sibling, centre, parents[j], after)
        stretch /= _room(x, first, sibling, centre, parents[j], before)
        if 0 < stretch < np.inf:
            log_ratio += len(centre) * math.log(stretch)
            for axis in range(len(centre)):
                parents[j, axis] = centre[axis] + stretch * (parents[j, axis] - centre[axis])
        while first >= 0:
            log_ratio -= look_up(depths, square(x, first, parents, j, after))
            first = sibling[first]
    return log_ratio


def rescaled(
    bins: Bins,
    parents: Array,
    log_heights: Array,
    depths: Array,
    before: Array,
    after: Array,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """The parents `(n, d)` when one over the scale goes from `before` to `after`.

    Also the log Jacobian, plus the change in the log height of each child's own parent.
    """
    levels = np.exp(log_heights[bins.order]) * (1 - rng.random(len(bins.x)))
    inverses = np.array([before, after, np.sqrt(before * after)])
    parents = parents.copy()
    sibling = np.empty(len(levels), np.int64)
    log_ratio = _rescale(
        bins, parents, depths, inverses, levels, sibling, np.empty((2, len(after)))
    )
    return parents, log_ratio
