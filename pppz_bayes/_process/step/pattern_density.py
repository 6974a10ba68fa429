"""How a model's log density changes when a few points of one latent pattern do.

Densities are those of sets: the density of a list of n points, times n!.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import lgamma
from typing import Protocol

import numpy as np

from ..._core.checks import Array
from ..._core.limits import blocks
from ..laws.cluster import ClusterLaw, log_kernel

# Stands in for a density of 0, so that its log is finite.
TINY = 1e-300
# A sum that a subtraction has cut to this share of itself is mostly rounding error.
_CANCELLED = 1e-9


@dataclass
class Children:
    """A cluster process whose parents are the pattern, at the model's present values."""

    law: ClusterLaw
    x: Array  # (n, d): the children of all of its patterns, in the parents' coordinates
    mean: float  # children of one parent, in all of its patterns together
    scale: Array  # (d,)

    def kernel_sums(self, parents: Array, rows: Array | slice = slice(None)) -> Array:
        """The sum over `parents` `(k, d)` of their densities at each child, or at `rows`."""
        x = self.x[rows]
        sums = [
            np.exp(log_kernel(x[block], parents, self.scale)).sum(axis=1)
            for block in blocks(len(x), len(parents))
        ]
        return np.concatenate(sums)

    def expected(self, parents: Array) -> float:
        """The mean number of children that `parents` `(k, d)` have within the window."""
        masses = self.law.shape().masses(parents + self.law.shift, self.scale)
        return self.mean * masses.sum()


class DensityTerm(Protocol):
    """A part of the log density, which remembers its value at the present pattern."""

    def propose(self, x: Array, removed: Array, added: Array) -> float:
        """Its change at the new pattern `x` `(n, d)`, which differs by `removed` and `added`."""

    def accept(self) -> None:
        """Make the pattern that was last proposed the present one."""


class CompiledTerms:
    """Any terms, by a compiled `logp` that reads the pattern from the array `padded`."""

    def __init__(self, padded: Array, logp: Callable[[], float], includes_pattern: bool) -> None:
        self.padded = padded
        self.logp = logp
        self.includes_pattern = includes_pattern  # whether the pattern's own density is a term
        self.end_mark = padded[-1].copy()
        self.rows_written = int(np.isfinite(padded[:, 0]).sum())
        self.present = self.proposed = self._evaluate()

    def _evaluate(self) -> float:
        if self.includes_pattern:
            return self.logp() + lgamma(self.rows_written + 1)
        return self.logp()

    def propose(self, x: Array, removed: Array, added: Array) -> float:
        self.padded[len(x) : self.rows_written] = np.nan
        self.padded[-1] = self.end_mark
        # One point over the capacity can still be judged, in the row of the mark.
        self.padded[: len(x)] = x
        self.rows_written = len(x)
        self.proposed = self._evaluate()
        return self.proposed - self.present

    def accept(self) -> None:
        self.present = self.proposed


class ChildrenLikelihood:
    """The children's likelihood, updated at a cost that does not grow with the parents' number."""

    def __init__(self, children: Children, parents: Array) -> None:
        self.children = children
        self.sums = self.proposed_sums = np.maximum(children.kernel_sums(parents), TINY)
        self.present = self.proposed = np.log(self.sums).sum()

    def propose(self, x: Array, removed: Array, added: Array) -> float:
        children = self.children
        sums = self.sums
        fall_in_expected = 0.0
        cancelled = np.zeros(len(sums), bool)
        if len(removed):
            sums = sums - children.kernel_sums(removed)
            fall_in_expected += children.expected(removed)
            cancelled = sums < _CANCELLED * self.sums
        if len(added):
            sums = sums + children.kernel_sums(added)
            fall_in_expected -= children.expected(added)
        if cancelled.any():
            sums[cancelled] = children.kernel_sums(x, cancelled)
        self.proposed_sums = np.maximum(sums, TINY)
        self.proposed = np.log(self.proposed_sums).sum()
        return float(self.proposed - self.present + fall_in_expected)

    def accept(self) -> None:
        self.sums = self.proposed_sums
        self.present = self.proposed
