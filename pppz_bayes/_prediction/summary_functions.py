"""Curves that summarise patterns: Ripley's K and its kin, and rescaled gaps on a line.

A summary takes several patterns, each `(d, n)`, and gives curves `(1 + groups, r)`. The first is
of all the patterns pooled. The others are of each pattern, or of each pair of patterns.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.spatial import cKDTree

from .._core.checks import Array
from .._core.limits import blocks, refuse_past
from .._core.windows.window import Region
from .edges import EdgeCorrection, ball_volume

_DISTANCES = 64
# Pairs that are held at once: about 200 MB with their shifts and weights.
_PAIRS_AT_ONCE = 2_000_000
# Distances are shortened until the data have no more pairs than this, a second's work. Points that
# coincide stay pairs at any distance, so this is tried only so many times.
_AMPLE_PAIRS = 10_000_000
_MOST_HALVINGS = 20
# A pattern with more close pairs than this would take minutes, and is refused.
MAX_PAIRS = 1_000_000_000
# The pair correlation is smoothed over neighbouring rings, with these weights.
_SMOOTHING = [3, 7, 9, 10, 9, 7, 3]


class PairCounts:
    """K, L or the pair correlation (the `form`), within each pattern or `across` them.

    `regions` are the parts of the window in which each of the `observed` patterns was seen.
    """

    def __init__(
        self, regions: Sequence[Region], observed: Sequence[Array], form: str, across: bool
    ) -> None:
        self.form = form
        self.across = across
        window = regions[0]
        self.axes = list(range(window.d)) if window.complex else window.frame.distance_axes()
        n = max(x.shape[1] for x in observed)
        distinct = {region: EdgeCorrection(region, self.axes, n) for region in set(regions)}
        self.corrections = [distinct[region] for region in regions]
        reach = min(correction.reach for correction in self.corrections)
        for x in [np.hstack(observed)] if across else observed:
            reach = _shortened(reach, x[self.axes].T)
        self.edges = np.linspace(0, reach, _DISTANCES + 1)
        self.r = self.edges[1:]

    def __call__(self, patterns: Sequence[Array], weights: Sequence[Array] | None = None) -> Array:
        """The curves. The inhomogeneous ones weigh each point by its inverse intensity."""
        if self.across:
            rings, totals = self._across(patterns)
        else:
            rings, totals = self._within(patterns, weights)
        rings = np.vstack([rings.sum(axis=0), rings])
        totals = np.append(totals.sum(), totals)
        rings /= np.where(totals > 0, totals, 1)[:, None]
        return self._in_form(rings)

    def _within(
        self, patterns: Sequence[Array], weights: Sequence[Array] | None
    ) -> tuple[Array, Array]:
        """For each pattern, the corrected weight of its pairs in each ring, and of all pairs."""
        rings = np.zeros((len(patterns), _DISTANCES))
        totals = np.zeros(len(patterns))
        for k, (x, correction) in enumerate(zip(patterns, self.corrections)):
            weight = np.ones(x.shape[1]) if weights is None else weights[k]
            for i, j, ring, pair_weight in self._close_pairs(x, correction):
                if weights is not None:
                    pair_weight *= weight[i] * weight[j]
                rings[k] += np.bincount(ring, pair_weight, _DISTANCES)
            totals[k] = weight[1:] @ weight[:-1].cumsum()
        return rings, totals

    def _across(self, patterns: Sequence[Array]) -> tuple[Array, Array]:
        """The same for each two patterns, in the order of `itertools.combinations`."""
        k = len(patterns)
        sizes = np.array([x.shape[1] for x in patterns])
        types = np.arange(k).repeat(sizes)
        rings = np.zeros((k, k, _DISTANCES))
        for i, j, ring, weight in self._close_pairs(np.hstack(patterns), self.corrections[0]):
            cell = np.ravel_multi_index((types[i], types[j], ring), rings.shape)
            rings += np.bincount(cell, weight, rings.size).reshape(rings.shape)
        first, second = np.triu_indices(k, 1)
        return rings[first, second], (sizes[first] * sizes[second]).astype(float)

    def _close_pairs(
        self, x: Array, correction: EdgeCorrection
    ) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Blocks of the pairs i < j within reach, with the ring and the weight of each."""
        points = x[self.axes].T
        for i, j in _pairs_within(self.r[-1], points):
            shifts = points[i] - points[j]
            distances = np.sqrt(np.einsum("nd,nd->n", shifts, shifts))
            ring = np.minimum((distances / self.r[0]).astype(int), _DISTANCES - 1)
            yield i, j, ring, correction.weights(shifts, distances)

    def _in_form(self, rings: Array) -> Array:
        """From the increments of K over each ring."""
        from scipy.ndimage import convolve1d

        d = len(self.axes)
        if self.form == "pcf":
            shells = ball_volume(d) * np.diff(self.edges**d)
            smoothed = convolve1d(rings, _SMOOTHING, mode="constant")
            return smoothed / convolve1d(shells, _SMOOTHING, mode="constant")
        K = rings.cumsum(axis=1)
        return K if self.form == "K" else (K / ball_volume(d)) ** (1 / d)


def _count_pairs(reach: float, tree: cKDTree, enough: int) -> int:
    """The number of pairs within reach; or of all pairs, if that is no more than `enough`."""
    every = tree.n * (tree.n - 1) // 2
    if every <= enough:
        return int(every)
    return int(tree.count_neighbors(tree, reach) - tree.n) // 2


def _shortened(reach: float, points: Array) -> float:
    """A reach within which these points `(n, d)` have ample pairs and no more, if there is one."""
    tree = cKDTree(points)
    for halvings in range(_MOST_HALVINGS + 1):
        if _count_pairs(reach / 2**halvings, tree, _AMPLE_PAIRS) <= _AMPLE_PAIRS:
            return reach / 2**halvings
    return reach


def _pairs_within(reach: float, points: Array) -> Iterator[tuple[Array, Array]]:
    """The rows i < j of each close pair of `points` `(n, d)`, in blocks of bounded size."""
    tree = cKDTree(points)
    pairs = _count_pairs(reach, tree, _PAIRS_AT_ONCE)
    refuse_past(
        MAX_PAIRS,
        pairs,
        f"pairs within {reach:.3g} of each other, in a pattern of {tree.n:,} points,",
        "Drop repeated points from the data; or, if the model draws far more points than the data "
        "have, use draws that fit them.",
    )
    if pairs <= _PAIRS_AT_ONCE:
        yield tuple(tree.query_pairs(reach, output_type="ndarray").T)
        return
    # Here each pair is met twice. Random blocks share the crowded points evenly.
    shuffled = np.random.default_rng(0).permutation(tree.n)
    for block in blocks(tree.n, 2 * pairs / tree.n, _PAIRS_AT_ONCE):
        rows = shuffled[block]
        found = cKDTree(points[rows]).sparse_distance_matrix(tree, reach, output_type="ndarray")
        i = rows[found["i"]]
        j = found["j"]
        yield i[i < j], j[i < j]


class RescaledGaps:
    """The share of gaps at or below each quantile `r` of the unit exponential law, less `r`.

    `rescale(patterns, k)` is the cumulative intensity at each event of pattern k. Under the right
    one the gaps are unit exponential, and the curve is 0.
    """

    def __init__(self, rescale: Callable[[Sequence[Array], int], Array]) -> None:
        self.rescale = rescale
        self.r = np.arange(1, _DISTANCES) / _DISTANCES

    def __call__(self, patterns: Sequence[Array]) -> Array:
        counts = []
        for k in range(len(patterns)):
            quantiles = -np.expm1(-np.diff(self.rescale(patterns, k), prepend=0))
            counts.append(np.sort(quantiles).searchsorted(self.r, "right"))
        sizes = [x.shape[1] for x in patterns]
        below = np.vstack([np.sum(counts, axis=0), counts])
        return below / np.maximum([sum(sizes), *sizes], 1)[:, None] - self.r
