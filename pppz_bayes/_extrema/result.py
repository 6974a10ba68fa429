"""What `find_extrema` returns: plain, frozen data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.checks import Array
from .._search.results import SearchResult, Zeros


class Extremum(NamedTuple):
    """A point, and the function's value there."""

    point: Any
    value: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Extrema(SearchResult):
    """The extrema that `find_extrema` found. It has all that `Zeros` has, and:

    Attributes
    ----------
    values : numpy.ndarray
        The function at each point.
    kinds : numpy.ndarray
        "minimum", "maximum", "saddle" or "degenerate" (stationary, and none of the others).
    on_boundary : numpy.ndarray
        Whether each lies on the edge of the window, of a constraint or of an undefined region.
    residuals : numpy.ndarray
        The summed absolute gradient, which need not be small at a kink or on the boundary.
    global_min, global_max
        The lowest minimum and the highest maximum, each with `point` and `value`.
    """

    values: Array
    kinds: Array
    on_boundary: Array

    _noun = ("extremum", "extrema")
    _columns = {"values": "value", "kinds": "kind", "on_boundary": "on_boundary"} | Zeros._columns

    @property
    def global_min(self) -> Extremum:
        return self._global("minimum", 1)

    @property
    def global_max(self) -> Extremum:
        return self._global("maximum", -1)

    def _global(self, kind: str, sign: int) -> Extremum:
        rows = np.flatnonzero(
            (self.kinds == kind) | (~self.isolated & (self.kinds == "degenerate"))
        )
        if not len(rows):
            raise ValueError(
                f"This result holds no {kind}. Search with kind={kind!r} or kind=None, and "
                "enough max_evals."
            )
        best = rows[np.argmin(sign * self.values[rows])]
        return Extremum(self.points[best], float(self.values[best]))


# The names that pickles hold.
Extrema.__module__, Extremum.__module__ = "pppz_bayes", "pppz_bayes._pickles"
