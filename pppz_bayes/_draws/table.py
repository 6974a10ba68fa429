"""Curves at all draws as piecewise polynomials, for a source that is slow to call but wide."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from .._core.checks import Array

_DEGREE = 8
_NODES = chebyshev.chebpts2(_DEGREE + 1)  # with both ends, so that the pieces meet
_TAIL = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))[-2:]
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, _DEGREE))
_TOLERANCE = 1e-9
# A piece is cut in four until it fits. One that never does holds a jump or a pole: it is undefined.
_FIRST, _CUTS, _DEPTH = 8, 4, 16
_MOST_VALUES = 100_000_000


class Table:
    """`values(x)` gives `(points, draws)`. Calling the table takes the draw of each point."""

    def __init__(
        self, values: Callable[[Array], Array], low: float, high: float, draws: int, derivative: int
    ) -> None:
        width, scale = (high - low) / _FIRST, None
        starts, pieces, total = low + width * np.arange(_FIRST), [], 0
        for depth in range(_DEPTH + 1):
            if (total := total + len(starts) * len(_NODES) * draws) > _MOST_VALUES:
                raise ValueError(
                    f"The curve needs a table of over {_MOST_VALUES:,} values. Narrow the window, "
                    "or select some draws with isel(draw=...)."
                )
            x = np.minimum(starts[:, None] + width * (_NODES + 1) / 2, high)
            y = values(x.ravel()).reshape(*x.shape, draws)
            size = np.abs(y).max(axis=1)
            if scale is None:
                scale = np.nan_to_num(np.fmin.reduce(size), posinf=0)
            fits = np.abs(_TAIL @ y).max(axis=1) <= _TOLERANCE * (size + scale) + 1e-300
            fits |= ~np.isfinite(y).any(axis=1)
            done = fits.all(axis=1) | (depth == _DEPTH)
            powers = np.where(fits[done, None], _TO_POWERS @ y[done], np.nan)
            powers = polynomial.polyder(powers, derivative, 2 / width, axis=1)
            pieces.append((starts[done], powers))
            width /= _CUTS
            if not len(starts := (starts[~done, None] + width * np.arange(_CUTS)).ravel()):
                break
        starts, powers = map(np.concatenate, zip(*pieces))
        order = np.argsort(starts)
        self._starts, self._widths = starts[order], np.diff(starts[order], append=high)
        self._powers = powers[order].transpose(2, 0, 1).reshape(-1, powers.shape[1])

    def __call__(self, x: Array, row: Array) -> Array:
        piece = np.maximum(self._starts.searchsorted(x, "right") - 1, 0)
        t = 2 * (x - self._starts[piece]) / self._widths[piece] - 1
        *powers, y = self._powers.take(row * len(self._starts) + piece, axis=0).T
        for power in powers[::-1]:
            y = y * t + power
        return y
