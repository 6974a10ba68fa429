"""How a model's log density changes when a few points of one latent pattern do.

Densities are those of sets: of a list of n points, times n!.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import lgamma

import numpy as np

from ..._core.checks import Array
from ..distributions.cluster import ClusterHeight, log_kernel


@dataclass
class Brood:
    """A cluster process whose parents are the pattern, at the model's present values."""

    height: ClusterHeight
    x: Array  # (n, d): the children of all of its patterns, in the parents' coordinates
    mean: float  # children of one parent, in all of its patterns together
    scale: Array

    def kernel(self, parents: Array) -> Array:
        """The sum over `parents` `(k, d)` of their densities at each child."""
        return np.exp(log_kernel(self.x, parents, self.scale)).sum(axis=1)

    def expected(self, parents: Array) -> float:
        return self.mean * self.height.shape.masses(parents + self.height.shift, self.scale).sum()


class Change:
    """`propose` gives the log ratio of a new pattern to the present one, and `accept` adopts it."""

    def propose(self, x: Array, removed: Array, added: Array) -> float:
        """The new pattern `(n, d)`, and the points in which it differs."""
        raise NotImplementedError

    def accept(self) -> None:
        raise NotImplementedError


class ByModel(Change):
    """By a compiled density, which reads the `padded` array. `own` if it includes the pattern's."""

    def __init__(self, padded: Array, logp: Callable[[], float], own: bool) -> None:
        self.own = own
        self.padded, self.logp, self.mark = padded, logp, padded[-1].copy()
        self.written = int(np.isfinite(padded[:, 0]).sum())
        self.now = self.next = logp() + own * lgamma(self.written + 1)

    def propose(self, x: Array, removed: Array, added: Array) -> float:
        # One point over the capacity can still be judged, in the row of the mark.
        self.padded[len(x) : self.written], self.padded[-1] = np.nan, self.mark
        self.padded[: len(x)], self.written = x, len(x)
        self.next = self.logp() + self.own * lgamma(len(x) + 1)
        return self.next - self.now

    def accept(self) -> None:
        self.now = self.next


class ByChildren(Change):
    """The likelihood of a brood, at a cost that does not grow with the number of parents."""

    def __init__(self, brood: Brood, parents: Array) -> None:
        self.brood, self.sums = brood, np.maximum(brood.kernel(parents), 1e-300)
        self.now = np.log(self.sums).sum()

    def propose(self, x: Array, removed: Array, added: Array) -> float:
        brood, sums, change = self.brood, self.sums, 0.0
        if len(removed):
            sums, change = sums - brood.kernel(removed), brood.expected(removed)
            # Where a removed parent was nearly all of the sum, the difference is only rounding.
            if (lost := sums < 1e-9 * self.sums).any():
                sums[lost] = np.exp(log_kernel(brood.x[lost], x, brood.scale)).sum(axis=1)
        else:
            lost = np.zeros(len(sums), bool)
        if len(added):
            sums, change = sums + brood.kernel(added) * ~lost, change - brood.expected(added)
        self.next_sums = np.maximum(sums, 1e-300)
        self.next = np.log(self.next_sums).sum()
        return float(self.next - self.now + change)

    def accept(self) -> None:
        self.sums, self.now = self.next_sums, self.next
