"""The distinct points that a search in several variables has found so far."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.checks import Array
from ..._core.records import Evaluated, Points
from ..._core.windows.window import Region

# An entry is wanted and isolated, wanted but one of a continuum, or a dead end worth remembering.
ISOLATED, CONTINUUM, DEAD_END = 0, 1, 2
# Multiplying by this, the golden ratio's share of 2^64, scatters neighbouring integers.
_MIX = np.uint64(0x9E3779B97F4A7C15).astype(np.int64)


class Entries(Evaluated):
    status: Array
    simple: Array  # certified to have no close neighbour
    clearance: Array  # about how far the next point must be, as a share of the window
    noise: Array  # (m, n)
    order: Array  # of the zero
    hits: Array  # the starts that reached it
    by_offspring: Array  # whether offspring found it, so that its hits are no fair sample
    broods: Array  # how often offspring were scattered about it
    covered: Array  # the radius that they covered

    @staticmethod
    def new(points: Evaluated, status: int, simple: bool = False) -> Entries:
        n = len(points)
        return Entries(
            points.x.copy(), points.problem, points.y.copy(), np.full(n, status),
            np.full(n, simple), clearance=np.ones(n), noise=np.zeros(points.y.shape),
            order=np.ones(n), hits=np.zeros(n, int), by_offspring=np.zeros(n, bool),
            broods=np.zeros(n, int), covered=np.zeros(n),
        )  # fmt: skip


class FoundPoints:
    """`entries`, with ways to find those near a point. Distances are in the maximum norm."""

    def __init__(self, region: Region, m: int, problems: int = 1) -> None:
        self.region = region
        self.waiting = np.zeros(problems)  # ends that a stop would leave unexamined
        none = Evaluated(np.empty((region.d, 0)), np.empty(0, int), np.empty((m, 0)))
        self.entries = Entries.new(none, ISOLATED)
        self._tree: Any = None
        self._slots: Any = None

    def add(self, new: Entries) -> Array:
        """Append entries, and return their indices."""
        before = len(self.entries)
        self.entries = self.entries.join(new)
        self._tree = self._slots = None
        return np.arange(before, len(self.entries))

    def places(self, points: Points) -> Array:
        """Rows for a tree: the unit box, with the problems far apart along one more axis."""
        return np.vstack([(points.x - self.region.low) / self.region.width, 4.0 * points.problem]).T

    def tree(self, points: Points) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(self.places(points), balanced_tree=False, compact_nodes=False)

    def nearest(self, points: Points, within: float, k: int = 1) -> tuple[Array, Array]:
        """The distance to the k-th nearest entry and its index; -1 if none is `within` reach."""
        if not len(self.entries) or not len(points):
            return np.full(len(points), np.inf), np.full(len(points), -1)
        if self._tree is None:
            self._tree = self.tree(self.entries)
        distance, index = self._tree.query(
            self.places(points), [k], p=np.inf, distance_upper_bound=within
        )
        return distance[:, 0], np.where(distance < np.inf, index, -1)[:, 0]

    def guess(self, x: Array, problem: Array) -> tuple[Array, Array]:
        """A quick `nearest`, by hashing cells. It may give a further entry, and its distance."""
        e = self.entries
        if self._slots is None:
            self._slots = np.zeros(16 << len(e).bit_length(), int)
            self._slots[self._slot(e.x, e.problem)] = np.arange(len(e))
        index = self._slots.take(self._slot(x, problem))
        distance = np.abs((x - e.x.take(index, axis=1)) / self.region.width).max(axis=0)
        return np.where(e.problem.take(index) == problem, distance, np.inf), index

    def beside(self, points: Points, within: float) -> Array:
        """The index of an entry `within` a tiny distance of each point, or -1."""
        if not len(self.entries):
            return np.full(len(points), -1)
        distance, index = self.guess(points.x, points.problem)
        rest = np.flatnonzero(~(distance < within) | ~self.entries.simple[index])
        index[rest] = self.nearest(points[rest], within)[1]
        return index

    def _slot(self, x: Array, problem: Array) -> Array:
        each = max(len(self.entries) / (self.entries.problem.max() + 1), 1)
        cells = (x - self.region.low) * (2.3 * each ** (1 / len(x)) / self.region.width) + 0.37
        key = problem * _MIX
        for axis in cells.astype(np.int64):
            key = (key + axis) * _MIX
        return (key >> 32) & (len(self._slots) - 1)

    def leaders(self, points: Points, badness: Array, radius: float) -> Array:
        """For each point, the index of a good one near it. No two leaders are within `radius`."""
        order = np.argsort(badness, kind="stable")
        cell = np.floor(self.places(points)[order] / radius + 0.37).astype(np.int64)
        key = cell @ _MIX ** np.arange(1, cell.shape[1] + 1)
        _, first, group = np.unique(key, return_index=True, return_inverse=True)
        pairs = self.tree(points[order[first]]).query_pairs(radius, p=np.inf, output_type="ndarray")
        better = np.arange(len(first))
        pairs = np.where(first[pairs[:, :1]] < first[pairs[:, 1:]], pairs, pairs[:, ::-1])
        for a, b in pairs[np.argsort(first[pairs[:, 0]], kind="stable")].tolist():
            if better[a] == a and better[b] == b:
                better[b] = a
        leader = np.empty(len(points), int)
        leader[order] = order[first[better[group]]]
        return leader

    def credit(self, index: Array) -> None:
        """Count one start's hit for each entry of `index`."""
        self.entries.hits += np.bincount(index, minlength=len(self.entries))
