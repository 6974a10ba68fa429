"""Curves at all draws as piecewise polynomials, for a source that is slow to call but wide."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ..._core.checks import Array
from ..._core.limits import blocks, refuse_past

_DEGREE = 8
_NODES = chebyshev.chebpts2(_DEGREE + 1)  # with both ends, so that the pieces meet
_TAIL = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))[-2:]
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, _DEGREE))
_TOLERANCE = 1e-9
# A piece is cut in four until it fits. One that never does holds a jump or a pole: it is undefined.
_FIRST, _CUTS, _DEPTH = 8, 4, 16
_MOST_VALUES = 100_000_000
# The source is asked for this many values at a time, since it makes several copies of them.
_AT_ONCE = 10_000_000


class Table:
    """`values(x)` gives `(points, draws)`. Calling the table takes the draw of each point."""

    def __init__(
        self, values: Callable[[Array], Array], low: float, high: float, draws: int, derivative: int
    ) -> None:
        width, total = (high - low) / _FIRST, 0
        starts = low + width * np.arange(_FIRST)
        pieces: list[tuple[float, Array]] = []  # each one's start, and its powers (draws, degree)
        for depth in range(_DEPTH + 1):
            total += len(starts) * len(_NODES) * draws
            refuse_past(
                _MOST_VALUES,
                total,
                "values in the table of the curve",
                "Narrow the window, or select some draws with isel(draw=...).",
            )
            x = np.minimum(starts[:, None] + width * (_NODES + 1) / 2, high)
            parts = [values(x.ravel()[block]) for block in blocks(x.size, draws, _AT_ONCE)]
            y = np.concatenate(parts).reshape(*x.shape, draws)
            del parts  # It is as large as y.
            size = np.maximum(y.max(axis=1), -y.min(axis=1))
            if depth == 0:
                scale = np.nan_to_num(np.fmin.reduce(size), posinf=0)
            fits = np.abs(_TAIL @ y).max(axis=1) <= _TOLERANCE * (size + scale) + 1e-300
            fits |= ~np.isfinite(y).any(axis=1)
            done = fits.all(axis=1) | (depth == _DEPTH)
            for i in np.flatnonzero(done):
                powers = np.where(fits[i], _TO_POWERS @ y[i], np.nan)
                pieces.append((starts[i], polynomial.polyder(powers, derivative, 2 / width).T))
            width /= _CUTS
            if not len(starts := (starts[~done, None] + width * np.arange(_CUTS)).ravel()):
                break
        pieces.sort(key=lambda piece: piece[0])
        self._starts = np.array([start for start, _ in pieces])
        self._widths = np.diff(self._starts, append=high)
        table = np.empty((draws, len(pieces), pieces[0][1].shape[1]))
        np.stack([powers for _, powers in pieces], axis=1, out=table)
        self._powers = table.reshape(-1, table.shape[2])

    def __call__(self, x: Array, row: Array) -> Array:
        piece = np.maximum(self._starts.searchsorted(x, "right") - 1, 0)
        t = 2 * (x - self._starts[piece]) / self._widths[piece] - 1
        *powers, y = self._powers.take(row * len(self._starts) + piece, axis=0).T
        for power in powers[::-1]:
            y = y * t + power
        return y
