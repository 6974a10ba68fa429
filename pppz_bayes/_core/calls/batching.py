"""Finding out whether a function that was written for one point can take many at once.

A batched call is believed only once single calls have confirmed it. If it fails or disagrees, the
next slower way of calling is tried, and at last a loop over the points.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..budget import OutOfBudget
from ..checks import Array
from .calling import Style, agree

# Values `(q, n)` from a style of calling, points `(..., n)`, and each point's draw `(n,)`.
Caller: TypeAlias = Callable[[Style, Array, Array], Array]

# A batch that is no larger than this may agree with single calls by luck, so the next is checked.
_SMALL_BATCH = 16


@dataclass
class Batching:
    """How one function is called, and how far that way has been confirmed."""

    style: Style = "together"
    declared: bool = False  # by the user, so it is neither checked nor changed
    has_draws: bool = False  # whether "by_draw" is worth trying before the loop
    checks: int = 1  # single calls at each extreme of a batch's values
    trusted: bool = False

    def __call__(self, call: Caller, points: Array, problem: Array) -> Array:
        """The function's values `(q, n)`, by the fastest style that gives the right ones."""
        while not self.declared and self.style != "singly":
            values = self._attempt(call, points, problem)
            if values is not None and self._confirm(call, points, problem, values):
                return values
            self._step_down()
        return call(self.style, points, problem)

    def match(self, call: Caller, points: Array, problem: Array, single: Array) -> None:
        """Take the fastest style that gives these values of single calls."""
        while not self.declared and self.style != "singly":
            values = self._attempt(call, points, problem)
            if values is not None and agree(values, single):
                return
            self._step_down()

    def _step_down(self) -> None:
        self.style = "by_draw" if self.style == "together" and self.has_draws else "singly"

    def _attempt(self, call: Caller, points: Array, problem: Array) -> Array | None:
        try:
            return call(self.style, points, problem)
        except OutOfBudget:
            raise
        except Exception:
            return None  # A fault of the function itself is raised again by a single call.

    def _confirm(self, call: Caller, points: Array, problem: Array, values: Array) -> bool:
        """Compare single calls at the largest values, and at the least or undefined ones.

        Values that are all alike or all NaN prove little, so they earn no lasting trust.
        """
        if self.trusted or not len(problem):
            return True
        size = np.abs(values * 1.0).sum(axis=0)
        largest_first = np.argsort(-size, kind="stable")  # NaN sorts last.
        rows = np.concatenate([largest_first[: self.checks], largest_first[-self.checks :]])
        single = call("singly", points[..., rows], problem[rows])
        both_undefined = np.isnan(single).all() and np.isnan(values[:, rows]).all()
        if not (both_undefined or agree(values[:, rows], single)):
            return False
        varied = np.fmin.reduce(size) < np.fmax.reduce(size)
        self.trusted = bool(varied and len(size) > _SMALL_BATCH)
        return True
