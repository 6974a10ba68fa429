"""Estimating integrals from random points, with the estimate's own error.

The window is cut into *strata*, and each gets two pairs of random points. The points of a pair
mirror each other about the stratum's centre. Whatever the integrand, the estimate has no bias, and
the difference between the two pairs measures its error. So it shares no blind spot with a rule.

A jump may cut off a sliver that all four points miss. Two opposite corners are therefore looked at
too. They add to the error, and so draw further points there, but never enter the estimate.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from ..._core.checks import Array
from .cells import Cells
from .domain import Domain
from .refinement import Crowding, fill, follow_data, uneven_edges

# From points `(d, n)` to each draw's intensities there, `(patterns, n)`.
Integrands: TypeAlias = Callable[[Array], Iterable[Array]]

_POINTS_A_STRATUM = 6
# The corners are looked at from this far inside. Their departure from the other points counts as
# an error by this share, which is about how much of a stratum four points can all miss.
_INSET = 0.005
_CORNER_SHARE = 0.25
_STARTING_STRATA = 64
# New strata go where the error is, but this share is spread evenly, for what no point has hit yet.
_EVEN_SHARE = 0.4
# A stratum with this share of all the variation is cut into this many, up to this many times.
_PEAK_SHARE = 0.05
_PEAK_PIECES = 8
_PEAK_PASSES = 10


class RandomEstimate:
    """The integral of each pattern's intensity at each of some draws.

    `totals` and their standard `errors` are `(draws, patterns)`. Of the sum over patterns,
    `level_error` is the standard error of the mean over draws, and `spread_error` the typical
    error of a draw's difference from that mean.
    """

    def __init__(
        self,
        domain: Domain,
        axes: Array,
        data: Array,
        integrands: Integrands,
        points: int,
        at_once: int,
    ) -> None:
        self._integrands = integrands
        self._at_once = at_once
        self._rng = np.random.default_rng(1)
        self.improved = False  # Until then, the errors may be too small beside a singularity.
        region = domain.region
        count = max(round(_STARTING_STRATA ** (1 / max(len(axes), 1))), 1)
        edges = [
            uneven_edges(region.low[i, 0], region.high[i, 0], count if i in axes else 1, self._rng)
            for i in range(region.d)
        ]
        boxes = Cells.between(domain, edges, axes, 1).touching()
        strata = points / _POINTS_A_STRATUM
        if len(axes):  # A narrow peak of the intensity shows itself by the points on it.
            crowding = Crowding(data, axes, region.width, 4)
            boxes = follow_data(boxes, crowding, strata / 3, self._rng)
        self._strata, box = boxes.clipped(strata / 2)
        priority = np.zeros(len(self._strata))
        if len(axes):
            priority = crowding.events(boxes, self._strata, box, 1e-9)
        self._ranges: Array
        self._stratum_errors: Array
        self._estimate(priority, points)

    @property
    def points(self) -> int:
        return _POINTS_A_STRATUM * len(self._strata)

    @property
    def can_improve(self) -> bool:
        """If the integrand varies along no axis, the estimate is exact."""
        return len(self._strata.axes) > 0

    def improve(self, points: int) -> None:
        """Estimate again, from about this many new points."""
        self._follow_peaks()
        self._estimate(self._stratum_errors, points)
        self.improved = True

    def _follow_peaks(self) -> None:
        """Cut the strata that hold much of the variation, until none does.

        Beside a singularity one stratum holds nearly all of the error, and its two pairs are too
        few to measure that.
        """
        for _ in range(_PEAK_PASSES):
            squares = np.nan_to_num(self._ranges, posinf=0) ** 2
            is_peak = squares > _PEAK_SHARE * squares.sum()
            if not is_peak.any():
                return
            size = len(self._strata) + (_PEAK_PIECES - 1) * is_peak.sum()
            self._strata, cut = fill(self._strata, is_peak.astype(float), size, self._rng)
            rows = np.flatnonzero(cut)
            added = (0, len(cut) - len(squares))
            _, _, difference, ranges = self._in_block(self._strata[rows])
            self._ranges = np.pad(self._ranges, added)
            self._stratum_errors = np.pad(self._stratum_errors, added)
            self._ranges[rows] = ranges
            self._stratum_errors[rows] = np.linalg.norm(difference, axis=(0, 1))

    def _estimate(self, priority: Array, points: int) -> None:
        if self.can_improve:
            volume = self._strata.volume
            priority = np.nan_to_num(priority, posinf=0)
            priority = (1 - _EVEN_SHARE) * priority / max(priority.sum(), 1e-300)
            priority += _EVEN_SHARE * volume / volume.sum()
            self._strata = fill(self._strata, priority, points / _POINTS_A_STRATUM, self._rng)[0]

        n_blocks = self.points // self._at_once + 1
        blocks = np.array_split(np.arange(len(self._strata)), min(n_blocks, len(self._strata)))
        totals, variances, differences, ranges = zip(
            *(self._in_block(self._strata[rows]) for rows in blocks)
        )
        difference = np.concatenate(differences, axis=2)
        self._ranges = np.concatenate(ranges)
        with np.errstate(all="ignore"):
            self.totals = np.sum(totals, axis=0)
            self.errors = np.sqrt(np.sum(variances, axis=0))
            common = difference.mean(axis=0)
            self.level_error = float(np.linalg.norm(common))
            self.spread_error = float(np.linalg.norm(difference - common) / len(difference) ** 0.5)
            self._stratum_errors = np.linalg.norm(difference, axis=(0, 1))

    def _in_block(self, strata: Cells) -> tuple[Array, Array, Array, Array]:
        """Totals and their variances; two signs of error `(draws, 2, strata)`, whose squares add
        up to the variance; and the largest range of the estimates from each stratum's points."""
        d = strata.region.d
        n = len(strata)
        corner = self._rng.choice([_INSET, 1 - _INSET], (d, n, 1))
        u = np.concatenate([self._rng.random((d, n, 2)), corner], axis=2)
        x = strata.place(np.concatenate([u, 1 - u], axis=2))
        x = x.transpose(0, 2, 1).reshape(d, -1)
        volume = strata.volume
        ranges = np.zeros(n)
        totals = []
        variances = []
        differences = []
        with np.errstate(all="ignore"):
            for intensity in self._integrands(x):
                values = volume * intensity.reshape(len(intensity), 2, 3, n)
                first, second, corners = values.mean(axis=1).transpose(1, 0, 2)
                mean = (first + second) / 2
                signs = np.array([(first - second) / 2, _CORNER_SHARE * (corners - mean)])
                totals.append(mean.sum(axis=1))
                variances.append((signs**2).sum(axis=(0, 2)))
                differences.append(signs.sum(axis=1))
                ranges = np.fmax(ranges, np.ptp(values.sum(axis=0), axis=(0, 1)))
        return np.array(totals), np.array(variances), np.array(differences), ranges
