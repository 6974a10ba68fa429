"""What `find_extrema` returns: plain, frozen data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._core.checks import Array
from .._search.results import SearchResult, Zeros

if TYPE_CHECKING:
    import xarray as xr


class Extremum(NamedTuple):
    """A point, and the function's value there."""

    point: Any
    value: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Extrema(SearchResult):
    """The extrema that `find_extrema` found. Its length, items and array are those of `points`.

    Attributes
    ----------
    points : numpy.ndarray
        Sorted; ``(n,)`` on an interval or rectangle, ``(n, p)`` in a box.
    values : numpy.ndarray
        The function at each point.
    kinds : numpy.ndarray
        "minimum", "maximum", "saddle" or "degenerate" (stationary, and none of the others).
    on_boundary : numpy.ndarray
        Whether each lies on the edge of the window, of a constraint or of an undefined region.
    residuals : numpy.ndarray
        The summed absolute gradient, which need not be small at a kink or on the boundary.
    global_min, global_max : tuple
        The lowest minimum and the highest maximum, each with `point` and `value`.
    proved : bool
        Whether the interior stationary points of the kind asked for were proved to be exactly
        those listed. It is false whenever the result warns or says that some may be missing.
    prob_complete : float
        The posterior probability that no extremum was missed. It is 1 if the proof also covers
        the boundary, and shows that there is no jump, pole or cusp.
    hits, isolated : numpy.ndarray
        As in `Zeros`.
    n_evals : int
        Every point that was passed to `g`.
    cut_short : bool
        Whether `max_evals` or Ctrl-C ended the search.

    See Also
    --------
    find_extrema : Make this result.
    plot_extrema : Draw it.

    Examples
    --------
    >>> extrema = pz.find_extrema(np.cos, (1, 4), random_seed=0)
    >>> extrema.proved, round(float(extrema.global_min.point), 6)
    (True, 3.141593)
    """

    values: Array
    kinds: Array
    on_boundary: Array
    proved: bool = False

    _noun = ("extremum", "extrema")
    _columns = {"values": "value", "kinds": "kind", "on_boundary": "on_boundary"} | Zeros._columns

    @property
    def global_min(self) -> Extremum:
        """The lowest minimum, with its `point` and `value`."""
        return self._global("minimum", 1)

    @property
    def global_max(self) -> Extremum:
        """The highest maximum, with its `point` and `value`."""
        return self._global("maximum", -1)

    def _stored(self) -> dict[str, Any]:
        return {"proved": self.proved}

    @classmethod
    def _read(cls, dataset: xr.Dataset) -> dict[str, Any]:
        return {"proved": bool(dataset.get("proved", False))}

    def _headline(self) -> str:
        in_part = self.proved and not self._evidence.certain
        return super()._headline() + "; the interior stationary points are proved" * in_part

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
