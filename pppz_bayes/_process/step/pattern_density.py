"""How a model's log density changes when a few points of one latent pattern do.

Densities are those of sets: the density of a list of n points, times n!.
"""

from __future__ import annotations

from collections.abc import Callable
from math import lgamma

import numpy as np

from ..._core.checks import Array

# Stands in for a density of 0, so that its log is finite.
TINY = 1e-300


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

    def propose(self, x: Array) -> float:
        """The change at the new pattern `x` `(n, d)`."""
        self.padded[len(x) : self.rows_written] = np.nan
        self.padded[-1] = self.end_mark
        # One point over the capacity can still be judged, in the row of the mark.
        self.padded[: len(x)] = x
        self.rows_written = len(x)
        self.proposed = self._evaluate()
        return self.proposed - self.present

    def accept(self) -> None:
        """Make the pattern that was last proposed the present one."""
        self.present = self.proposed
