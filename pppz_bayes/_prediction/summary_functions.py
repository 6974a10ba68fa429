"""Curves that summarise a pattern: Ripley's K and its kin, and rescaled gaps on a line."""

from __future__ import annotations

from math import gamma
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .._core.checks import Array
from .._core.quadrature import cell_nodes, gauss, tile_boxes
from .._core.window import Region

_DISTANCES = 64
# Distances reach a quarter of the shortest side, or less if a uniform pattern has more pairs.
_MOST_PAIRS = 150_000
# By dimension, the pixels along each axis on which an irregular window meets its own shift.
_PIXELS = {1: 4096, 2: 256, 3: 48}


class PairCounts:
    """K, L or the pair correlation at distances `r`, with the translation correction for edges.

    Time is left out of a window in space and time, since a distance cannot mix the two.
    """

    def __init__(self, region: Region, statistic: str, n: int) -> None:
        timed = [
            label.lower() in ("t", "time")
            or (region.frame.origin is not None and i == region.frame.date_axis)
            for i, label in enumerate(region.axis_labels)
        ]
        self.axes = np.arange(region.d) if all(timed) else np.flatnonzero(np.logical_not(timed))
        self.statistic, self.width, self.d = statistic, region.width[self.axes, 0], len(self.axes)
        self.ball = np.pi ** (self.d / 2) / gamma(self.d / 2 + 1)
        self.volume = self.width.prod()
        self.overlap: Any = None
        if region.constrained:
            self._measure(region)
        crowded = (2 * _MOST_PAIRS * self.volume / max(n, 1) ** 2 / self.ball) ** (1 / self.d)
        self.edges = np.linspace(0, min(self.width.min() / 4, crowded), _DISTANCES + 1)
        self.r = self.edges[1:]

    def _measure(self, region: Region) -> None:
        """The window's volume, and the share of it that each shift by whole pixels keeps."""
        from scipy.signal import fftconvolve

        if self.d not in _PIXELS:
            raise ValueError("An edge correction under a constraint needs three axes or fewer.")
        tiles = np.where(np.isin(np.arange(region.d), self.axes), _PIXELS[self.d], 1)
        low, size = tile_boxes(region, tiles)
        share = cell_nodes(region, low, size, *gauss([1] * region.d))[1] / size[:, 0].prod()
        share = share.reshape(tiles[self.axes])
        self.volume *= share.mean()
        self.overlap = fftconvolve(share, np.flip(share)) / share.sum()
        self.overlap[tuple(np.array(share.shape) - 1)] = 1

    def _kept(self, shift: Array) -> Array:
        """The share of the window that stays in it under each shift `(pairs, d)`."""
        from scipy.ndimage import map_coordinates

        if self.overlap is None:
            return (1 - np.abs(shift) / self.width).prod(axis=1)
        at = (shift / self.width * _PIXELS[self.d] + _PIXELS[self.d] - 1).T
        return np.maximum(map_coordinates(self.overlap, at, order=1), 1e-3)

    def __call__(self, patterns: list[Array]) -> Array:
        """The curve of some patterns `(d, n)`, pooled."""
        counts, pairs = np.zeros(_DISTANCES), 0
        for x in (x[self.axes].T for x in patterns):
            i, j = cKDTree(x).query_pairs(self.r[-1], output_type="ndarray").T
            shift = x[i] - x[j]
            ring = (np.sqrt(np.einsum("nd,nd->n", shift, shift)) / self.r[0]).astype(int)
            counts += np.bincount(ring.clip(max=_DISTANCES - 1), 2 / self._kept(shift), _DISTANCES)
            pairs += len(x) * (len(x) - 1)
        rings = counts * self.volume / max(pairs, 1)
        if self.statistic == "pcf":  # Smoothed over neighbouring rings.
            kernel, shells = [3, 7, 9, 10, 9, 7, 3], self.ball * np.diff(self.edges**self.d)
            return np.convolve(rings, kernel, "same") / np.convolve(shells, kernel, "same")
        K = rings.cumsum()
        return K if self.statistic == "K" else (K / self.ball) ** (1 / self.d)


class RescaledGaps:
    """The share of gaps at or below each quantile `r` of the unit exponential law, less `r`.

    Time is rescaled by each pattern's cumulative intensity, given at `times`. Under the right one
    the gaps are unit exponential, and the curve is 0.
    """

    def __init__(self, times: Array, cumulative: Array) -> None:
        self.times, self.cumulative = times, cumulative
        self.r = np.arange(1, _DISTANCES) / _DISTANCES

    def __call__(self, patterns: list[Array]) -> Array:
        rescaled = [
            np.interp(np.sort(x[0]), self.times, own) for x, own in zip(patterns, self.cumulative)
        ]
        levels = np.sort(-np.expm1(-np.concatenate([np.diff(t, prepend=0) for t in rescaled])))
        return levels.searchsorted(self.r, "right") / max(len(levels), 1) - self.r
