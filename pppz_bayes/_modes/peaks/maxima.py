"""The distinct maxima that a search of a model has found, and which of them a point belongs to."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from ..._core.budget import OutOfBudget
from ..._core.checks import EPS, Array
from ..._model.flat import Layout
from .classify import ESTIMATES, Peak

# The search stops at this many maxima, and says so.
MAX_MAXIMA = 2000
# Each maximum keeps a few dense matrices, and this bounds the numbers in each kind: 400 MB.
_MOST_NUMBERS = 50_000_000
# A start is explained by a mode if its gradient points at it, within this cosine once whitened.
_ALIGNED = 0.97
# Up to this many parameters, it is quicker to give each point a copy of its maximum's matrix than
# to loop over the maxima.
_FEW_PARAMETERS = 24


class Maxima:
    """`peaks`, with the `hits` on each and its `family`: the first of its symmetric copies.

    The peaks with a parabola about them also have a row in some private tables.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        d = layout.d
        self.limit = min(MAX_MAXIMA, _MOST_NUMBERS // d**2)
        self.peaks: list[Peak] = []
        self.hits = np.zeros(0, int)
        self.family = np.zeros(0, int)
        self._index = np.zeros(0, int)  # of each row's peak
        self._logp = np.zeros(0)
        self._pinned = np.zeros(0, bool)
        self._centre = np.zeros((0, d))
        self._precision = np.zeros((0, d))
        self._whiten: list[Array] = []  # takes an offset to standard deviations
        self._stacks: tuple[Array, Array] | None = None

    def add(self, peak: Peak) -> int:
        if len(self.peaks) >= self.limit:
            raise OutOfBudget
        index = len(self.peaks)
        best = peak.optimum
        if (
            peak.kind in ESTIMATES
            and best.shape == "round"
            and not best.cov_factor[:, peak.axes].any()
        ):
            self._add_parabola(peak, index)
        self.peaks.append(peak)
        self.hits = np.append(self.hits, 0)
        self.family = np.append(self.family, index)
        return index

    def _add_parabola(self, peak: Peak, index: int) -> None:
        best = peak.optimum
        pinned = peak.axes
        whiten = np.zeros(best.cov_factor.shape)
        whiten[np.ix_(~pinned, ~pinned)] = np.linalg.inv(peak.free_cov_factor())
        if peak.chart is not None:
            whiten = whiten @ peak.chart
            pinned = peak.chart[pinned].any(axis=0)
        variance = np.where(pinned, np.inf, best.spread**2)
        self._whiten.append(whiten)
        self._index = np.append(self._index, index)
        self._logp = np.append(self._logp, best.logp)
        self._pinned = np.append(self._pinned, pinned.any())
        self._centre = np.vstack([self._centre, best.z])
        self._precision = np.vstack([self._precision, 1 / variance])
        self._stacks = None

    def credit(self, index: Array) -> None:
        self.hits += np.bincount(index[index >= 0], minlength=len(self.hits))

    def join(self, first: int, second: int) -> None:
        """Make one family of those of two peaks."""
        low, high = sorted(self.family[[first, second]])
        self.family[self.family == high] = low

    def family_hits(self, index: Array) -> Array:
        """The hits on each family to which these peaks belong."""
        totals = np.bincount(self.family, self.hits, len(self.hits)).astype(int)
        return totals[np.unique(self.family[index])]

    def _nearest(self, z: Array, rows: Array) -> Array:
        """For each point, which of `rows` is the fewest of its own standard errors away."""
        centre = self._centre[rows]
        precision = self._precision[rows]
        if self.layout.periodic.any() or len(rows) < 8:
            squares = [p @ self.layout.wrap(z - c[:, None]) ** 2 for c, p in zip(centre, precision)]
            return rows[np.argmin(np.nan_to_num(squares, nan=np.inf), axis=0)]
        # The expanded square is fast, but cancels for narrow maxima. So it only makes a short list.
        z = z - centre[0, :, None]
        centre = centre - centre[0]
        size = precision @ z**2 + (precision * centre**2).sum(axis=1, keepdims=True)
        rough = size - 2 * (precision * centre) @ z
        error = 8 * len(z) * EPS * size
        row, point = np.nonzero(rough - error <= (rough + error).min(axis=0))
        exact = np.full(rough.shape, np.inf)
        exact[row, point] = (precision[row] * (z.T[point] - centre[row]) ** 2).sum(axis=1)
        return rows[exact.argmin(axis=0)]

    def _candidates(self, z: Array) -> Iterator[Array]:
        """The row nearest to each point: among the maxima on a boundary, then among the rest.

        The former are near every point along their pinned axes, and would hide the latter.
        """
        for group in (self._pinned, ~self._pinned):
            if group.any():
                yield self._nearest(z, np.flatnonzero(group))

    def _standardised(self, rows: Array, offset: Array, gradient: Array) -> tuple[Array, Array]:
        """Offsets and gradients `(d, n)`, each in the standard deviations of its row's maximum."""
        if len(offset) <= _FEW_PARAMETERS:
            if self._stacks is None:
                factors = [self.peaks[index].optimum.cov_factor for index in self._index]
                self._stacks = np.array(self._whiten), np.array(factors)
            whitens, cov_factors = self._stacks
            offset = np.einsum("nij,jn->in", whitens[rows], offset)
            return offset, np.einsum("nji,jn->in", cov_factors[rows], gradient)
        offset = offset.copy()
        gradient = gradient.copy()
        for row in np.unique(rows):
            at = rows == row
            offset[:, at] = self._whiten[row] @ offset[:, at]
            gradient[:, at] = self.peaks[self._index[row]].optimum.cov_factor.T @ gradient[:, at]
        return offset, gradient

    def holding(self, z: Array, logp: Array, gradient: Array | None = None) -> Array:
        """The maximum on whose parabola each point lies, or -1.

        By its value alone a point must be within half a standard error. If its gradient is that
        of the parabola too, it may be as far out as a typical draw.
        """
        holder = np.full(len(logp), -1)
        if gradient is None:
            gradient = np.full(z.shape, np.nan)
        for rows in self._candidates(z):
            offset = self.layout.wrap(z - self._centre[rows].T)
            offset, score = self._standardised(rows, offset, gradient)
            fall = (offset**2).sum(axis=0) / 2
            misfit = ((score + offset) ** 2).sum(axis=0)
            near = (fall < 0.125) | ((fall < len(z) / 2 + 1) & (misfit < 0.04 * fall))
            slack = 0.1 * fall + np.where(self._pinned[rows], 1e-3, 1e-7)
            held = near & (np.abs(self._logp[rows] - logp - fall) < slack)
            holder[held] = self._index[rows[held]]
        return holder

    def holder(self, z: Array, logp: float) -> int:
        """The same for one point."""
        return int(self.holding(z[:, None], np.array([logp]))[0])

    def explaining(self, z: Array, gradient: Array, most: int) -> Array:
        """For each start, a mode whose Gaussian accounts for its gradient, or -1.

        On an interval, the Gaussian is one of the variable itself and not of its logit.
        """
        bounded = self.layout.interval[:, None]

        def natural(z: Array) -> tuple[Array, Array]:
            """The variables, and their derivatives in `z`."""
            return np.where(bounded, expit(z), z), np.where(bounded, expit(z) * expit(-z), 1)

        holder = np.full(z.shape[1], -1)
        x, stretch = natural(z)
        gradient = gradient / stretch
        for row in np.argsort(-self.hits[self._index], kind="stable")[:most]:
            todo = np.flatnonzero(holder < 0)
            centre, stretch = natural(self._centre[row, :, None])
            towards = self._whiten[row] @ (self.layout.wrap(centre - x[:, todo]) / stretch)
            score = self.peaks[self._index[row]].optimum.cov_factor.T @ (
                gradient[:, todo] * stretch
            )
            distance, score_norm = np.linalg.norm([towards, score], axis=1)
            aligned = (towards * score).sum(axis=0) > _ALIGNED * distance * score_norm
            holder[todo[aligned & (np.abs(np.log(score_norm / distance)) < 0.2)]] = self._index[row]
        return holder
