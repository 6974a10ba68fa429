"""Coordinates in which each face of a simplex lies along one axis.

PyMC measures the logarithms of proportions from their mean, so every entry of `z` moves as one
proportion goes to 0. Measured from the largest proportion, only its own entry does.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.checks import Array
from ..target.space import SearchSpace
from .classify import Peak, Restart

# A simplex is near a face if a proportion is under a hundredth of the largest.
_NEAR = np.log(100)


class SimplexChart:
    """The coordinates about `z`. `space` is in them; away from any face they are `z` itself."""

    def __init__(self, space: SearchSpace, z: Array) -> None:
        self.space = space
        self._matrix: Array | None = None
        for entries in space.layout.simplices:
            logs = np.append(z[entries], -z[entries].sum())
            if np.ptp(logs) < _NEAR:
                continue
            if self._matrix is None:
                self._matrix = np.eye(len(z))
                self._inverse = np.eye(len(z))
            block = _from_reference(len(logs), int(logs.argmax()))
            self._matrix[np.ix_(entries, entries)] = block
            self._inverse[np.ix_(entries, entries)] = np.linalg.inv(block)
        if self._matrix is not None:
            self.space = space.in_coordinates(self._matrix, self._inverse)

    def enter(self, z: Array) -> Array:
        return z if self._matrix is None else self._matrix @ z

    def leave_restart(self, restart: Restart) -> Restart:
        """The same point in the coordinates of `z`."""
        if self._matrix is None:
            return restart
        return Restart(self._inverse @ restart.at)

    def leave_peak(self, peak: Peak) -> Peak:
        """The same peak in the coordinates of `z`."""
        if self._matrix is None:
            return peak
        best = peak.optimum
        best = replace(
            best,
            z=self._inverse @ best.z,
            gradient=self._matrix.T @ best.gradient,
            cov_factor=self._inverse @ best.cov_factor,
        )
        return Peak(peak.kind, best, peak.axes, self._matrix if peak.axes.any() else None)


def _from_reference(size: int, reference: int) -> Array:
    """The matrix from a simplex's entries of `z` to the log ratios of the others to one of them."""
    logs = np.vstack([np.eye(size - 1), -np.ones(size - 1)])
    return np.delete(logs - logs[reference], reference, axis=0)
