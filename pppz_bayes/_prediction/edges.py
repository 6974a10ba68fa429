"""Edge corrections: what share of the pairs at a given shift a window lets us see.

A pair of points is seen only if both lie in the window. For each shift between the two, the share
that is kept is the overlap of the window with its shifted copy, over the window's volume. On an
ordinary window each pair is weighed by the inverse of that share: the translation correction.

On a thin or scattered window most directions keep nothing, so no weight can make up for them. There
the share is averaged over directions, which is Ohser's correction for an isotropic process.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import gamma

import numpy as np

from .._core.checks import Array
from .._core.windows.quadrature import grid
from .._core.windows.window import Region
from .._process.integral.cells import tile_volumes

# Distances reach a quarter of the shortest side, or less if a uniform pattern has more pairs.
_USUAL_PAIRS = 150_000
# By dimension, the pixels along each axis on which an irregular window meets its own shift.
_PIXELS = {1: 4096, 2: 256, 3: 48}
# Pixels resolve a window if the typical point of it lies in a pixel that is this full.
_RESOLVED = 0.95
# The translation correction is used if every shift within reach keeps this share.
_KEPT_IN_EVERY_DIRECTION = 0.05
# Otherwise distances stop where the average direction keeps this share, and weights grow noisy.
_KEPT_ON_AVERAGE = 0.01
# That distance is looked for among this many, each shorter than the last by a factor of root 2.
_LADDER = 60
# A mean share is measured by shifting enough points for this many to stay in the window, which
# gives a relative error of 4% at one distance and under 1% in K. These are the fewest and most.
_HITS = 600
_FEWEST_POINTS = 4000
_MOST_POINTS = 64_000
# Random points that measure a `where=` constraint: to 1% if it keeps a fiftieth of the bounds.
_VOLUME_POINTS = 500_000


def ball_volume(d: int) -> float:
    """The volume of the ball of radius 1."""
    return float(np.pi ** (d / 2) / gamma(d / 2 + 1))


class EdgeCorrection:
    """For distances over some `axes` of a window that holds about `n` points.

    `reach` is the longest distance worth using. `volume` is the window's along those axes.
    """

    def __init__(self, region: Region, axes: Sequence[int], n: int) -> None:
        self.region = region
        self.axes = list(axes)
        self.width = region.width[self.axes, 0]
        self.volume = float(self.width.prod())
        self._overlap: Array | None = None  # by shift in whole pixels
        self._by_distance: tuple[Array, Array] | None = None  # distances, and the mean shares
        shares = self._pixel_shares() if region.constrained else np.ones(1)
        self.volume *= shares.mean()
        d = len(self.axes)
        crowded = (2 * _USUAL_PAIRS * self.volume / max(n, 1) ** 2 / ball_volume(d)) ** (1 / d)
        self.reach = float(min(self.width.min() / 4, crowded))
        if region.constrained:
            self._overlap = self._overlap_if_ample(shares)
            if self._overlap is None:
                self._average_over_directions()

    def weights(self, shifts: Array, distances: Array) -> Array:
        """The volume over the share kept, for shifts `(pairs, d)` of these lengths."""
        from scipy.ndimage import map_coordinates

        if self._by_distance is not None:
            kept = np.interp(distances, *self._by_distance)
        elif self._overlap is not None:
            pixels = _PIXELS[len(self.axes)]
            at = shifts / self.width * pixels + pixels - 1
            kept = map_coordinates(self._overlap, at.T, order=1)
        else:
            kept = (1 - np.abs(shifts) / self.width).prod(axis=1)
        return self.volume / kept

    def _pixel_shares(self) -> Array:
        """The share of each pixel that the window fills."""
        tiles = np.ones(self.region.d, int)
        tiles[self.axes] = _PIXELS.get(len(self.axes), 1)
        shares = tile_volumes(self.region, tiles) * tiles.prod() / self.region.volume
        return shares.reshape(tiles[self.axes])

    def _overlap_if_ample(self, shares: Array) -> Array | None:
        """The share kept at each shift by whole pixels, unless the window is thin or scattered."""
        from scipy.signal import fftconvolve

        if len(self.axes) not in _PIXELS or (shares**2).sum() < _RESOLVED * shares.sum():
            return None
        pixels = len(shares)
        overlap = fftconvolve(shares, np.flip(shares)) / shares.sum()
        overlap[(pixels - 1,) * shares.ndim] = 1
        shifts = grid([np.arange(1 - pixels, pixels) * side / pixels for side in self.width])
        in_reach = np.linalg.norm(shifts, axis=0) <= self.reach
        return overlap if overlap.ravel()[in_reach].min() >= _KEPT_IN_EVERY_DIRECTION else None

    def _average_over_directions(self) -> None:
        rng = np.random.default_rng(0)  # This measures the window, and is the same in every call.
        points = self.region.spread(_MOST_POINTS)
        at_zero = self._share_kept(points, 0.0, _MOST_POINTS, rng)
        if self.region.has_predicate:
            # A regular rule can fall in step with a periodic constraint. Random points cannot.
            inside = self.region.contains(self.region.uniform(rng, _VOLUME_POINTS))
            if inside.sum() >= _HITS:
                self.volume = float(self.width.prod() * inside.mean())

        ladder = self.reach * 2 ** (-np.arange(_LADDER)[::-1] / 2)
        self.reach = ladder[0]
        for distance in ladder[1:]:
            tries = int(min(_FEWEST_POINTS / at_zero, _MOST_POINTS))
            if self._share_kept(points, distance, tries, rng) < _KEPT_ON_AVERAGE * at_zero:
                break
            self.reach = distance

        # The share falls fastest near 0, on the scale of the window's thinnest parts.
        distances = self.reach * np.r_[0, np.geomspace(1 / 512, 1 / 8, 20), np.arange(9, 65) / 64]
        shares = [at_zero]
        for distance in distances[1:]:
            tries = int(np.clip(_HITS / shares[-1], _FEWEST_POINTS, _MOST_POINTS))
            shares.append(self._share_kept(points, distance, tries, rng))
        self._by_distance = distances, np.array(shares)

    def _share_kept(
        self, points: Array, distance: float, tries: int, rng: np.random.Generator
    ) -> float:
        """The share of the window's `points` that stay in it when moved in a random direction.

        The two points of a pair need not share their time, so the other axes are drawn afresh.
        """
        directions = rng.standard_normal((len(self.axes), tries))
        directions /= np.linalg.norm(directions, axis=0)
        starts = points[self.axes].take(np.arange(tries), axis=1, mode="wrap")
        moved = self.region.uniform(rng, tries)
        moved[self.axes] = starts + distance * directions
        return max(self.region.contains(moved).sum(), 1) / tries
