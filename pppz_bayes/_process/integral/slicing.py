"""Which way to slice cells that a curve or surface of zeros runs through.

Slices of one direction join up from cell to cell, so what they integrate varies smoothly. A sudden
change of direction would leave a jump, and so directions are blended by a partition of unity.
"""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..._core.windows.quadrature import grid


def steepness(y: Array, d: int) -> Array:
    """The largest step `(d, n)` along each axis of each cell. An edge of the domain beats all."""
    cube = y.reshape(-1, *[4] * d)
    out = np.empty((d, len(y)))
    for axis in range(d):
        step = np.abs(np.diff(cube, axis=axis + 1)).reshape(len(y), -1)
        jumps = np.diff(np.isnan(cube), axis=axis + 1).reshape(len(y), -1).sum(axis=1)
        out[axis] = np.where(jumps > 0, jumps * 1e300, np.fmax.reduce(step, axis=1, initial=0))
    return out


class Directions:
    """Pairs of a `cell` and an `axis`: the steepest for lines, the flattest for planes to face."""

    def __init__(self, corner: Array, size: Array, y: Array, steepest: bool) -> None:
        # A plane's direction shows only in the cells on the curve itself, so more cells vote.
        d = len(corner)
        self._side = size if steepest else 2 * size
        block = ((corner + size / 2) // self._side).astype(np.int64)
        vertices = block[:, :, None] + grid([np.arange(2)] * d)[:, None]
        key = np.ravel_multi_index(tuple(vertices), tuple(vertices.max(axis=(1, 2)) + 1))
        index = np.unique(key, return_inverse=True)[1].reshape(key.shape)
        score = np.zeros((index.max() + 1, d))
        # The factor breaks ties one way, so that few cells need two directions.
        np.maximum.at(score, index, (steepness(y, d).T * 0.85 ** np.arange(d))[:, None])
        chosen = (score.argmax(axis=1) if steepest else score.argmin(axis=1))[index]
        votes = chosen == np.arange(d)[:, None, None]
        self.axis, self.cell = np.nonzero(votes.any(axis=2))
        self._votes = votes[self.axis, self.cell]
        self._origin = (block * self._side)[:, self.cell]

    def share(self, pair: Array, u: Array) -> Array:
        """The weight `(n, nodes)` of each pair's direction at its points `(d, n, nodes)`."""
        share = np.ones(u.shape[1:])
        mixed = np.flatnonzero(~self._votes.all(axis=1)[pair])
        place = (u[:, mixed] - self._origin[:, pair[mixed], None]) / self._side[..., None]
        blend = self._votes[pair[mixed]].T[..., None].astype(float)
        for t in place:
            low, high = np.split(blend, 2)
            blend = low + t * (high - low)
        share[mixed] = blend[0].clip(0, 1)
        return share
