"""The distinct maxima that a search of a model has found, and which of them a point belongs to."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from .._core.budget import OutOfBudget
from .._core.checks import EPS, Array
from .._model.flat import Layout
from .classify import ESTIMATES, Peak

MOST_MAXIMA = 2000
# Each maximum keeps a few dense matrices, and this bounds the numbers in each kind: 400 MB.
_MOST_NUMBERS = 50_000_000
# A start is explained by a mode if its gradient points at it, within this cosine once whitened.
_ALIGNED = 0.97


class Maxima:
    """`peaks`, with the hits on each. Those with a parabola about them have a row of `whiten`."""

    def __init__(self, layout: Layout) -> None:
        self.layout, d = layout, layout.d
        self.limit = min(MOST_MAXIMA, _MOST_NUMBERS // d**2)
        self.peaks: list[Peak] = []
        self.hits = np.zeros(0, int)
        self._round = np.zeros(0, int)  # the index of each of those in `peaks`
        self._centre, self._precision, self._logp = np.empty((0, d)), np.empty((0, d)), np.empty(0)
        self._whiten: list[Array] = []

    def add(self, peak: Peak) -> int:
        if len(self.peaks) >= self.limit:
            raise OutOfBudget
        best = peak.optimum
        if peak.kind in ESTIMATES and best.shape == "round" and best.root[peak.axes].sum() == 0:
            free, whiten = np.ix_(~peak.axes, ~peak.axes), np.zeros(best.root.shape)
            whiten[free] = np.linalg.inv(best.root[free])
            variance = np.where(peak.axes, np.inf, (best.root**2).sum(axis=1))
            self._whiten.append(whiten)
            self._round, self._logp = (
                np.append(self._round, len(self.peaks)),
                np.append(self._logp, best.logp),
            )
            self._centre, self._precision = (
                np.vstack([self._centre, best.z]),
                np.vstack([self._precision, 1 / variance]),
            )
        self.peaks.append(peak)
        self.hits = np.append(self.hits, 0)
        return len(self.peaks) - 1

    def credit(self, index: Array) -> None:
        self.hits += np.bincount(index[index >= 0], minlength=len(self.hits))

    def _nearest(self, z: Array, rows: Array) -> Array:
        """For each point, which of `rows` is the fewest of its own standard errors away."""
        c, p = self._centre[rows], self._precision[rows]
        if self.layout.periodic.any() or len(c) < 8:
            squares = [q @ self.layout.wrap(z - at[:, None]) ** 2 for at, q in zip(c, p)]
            return np.argmin(np.nan_to_num(squares, nan=np.inf), axis=0)
        # The expanded square is fast, but cancels for narrow maxima. So it only makes a short list.
        z, c = z - c[0, :, None], c - c[0]
        size = p @ z**2 + (p * c * c).sum(axis=1, keepdims=True)
        squares, error = size - 2 * (p * c) @ z, 8 * len(z) * EPS * size
        row, at = np.nonzero(squares - error <= (squares + error).min(axis=0))
        exact = np.full(squares.shape, np.inf)
        exact[row, at] = (p[row] * (z.T[at] - c[row]) ** 2).sum(axis=1)
        return exact.argmin(axis=0)

    def _candidates(self, z: Array) -> Iterator[tuple[int, Array]]:
        """Rows, each with the points nearest to it.

        A maximum on a boundary is near every point along its pinned axes, and would hide the rest.
        So those compete among themselves, and come first to be overruled.
        """
        inside = self._precision.all(axis=1)
        for rows in filter(len, map(np.flatnonzero, (~inside, inside))):
            nearest = rows[self._nearest(z, rows)]
            yield from ((row, np.flatnonzero(nearest == row)) for row in np.unique(nearest))

    def holding(self, z: Array, logp: Array, slope: Array | None = None) -> Array:
        """The maximum on whose parabola each point lies, or -1.

        By its value alone a point must be within half a standard error. If its slope is that of
        the parabola too, it may be as far out as a typical draw.
        """
        home = np.full(len(logp), -1)
        for row, at in self._candidates(z):
            offset = self._whiten[row] @ self.layout.wrap(z[:, at] - self._centre[row, :, None])
            fall, peak = (offset**2).sum(axis=0) / 2, self.peaks[self._round[row]]
            near = fall < 0.125
            if slope is not None:
                misfit = ((peak.optimum.root.T @ slope[:, at] + offset) ** 2).sum(axis=0)
                near |= (fall < len(z) / 2 + 1) & (misfit < 0.04 * fall)
            slack = 0.1 * fall + (1e-3 if peak.axes.any() else 1e-7)
            home[at[near & (np.abs(self._logp[row] - logp[at] - fall) < slack)]] = self._round[row]
        return home

    def explaining(self, z: Array, slope: Array, most: int) -> Array:
        """For each start, a mode whose Gaussian accounts for its gradient, or -1.

        On an interval, the Gaussian is one of the variable itself and not of its logit.
        """
        bounded, home = self.layout.interval[:, None], np.full(z.shape[1], -1)
        x, slope = (
            np.where(bounded, expit(z), z),
            slope / np.where(bounded, expit(z) * expit(-z), 1),
        )
        for row in np.argsort(-self.hits[self._round], kind="stable")[:most]:
            c, at = self._centre[row, :, None], np.flatnonzero(home < 0)
            stretch = np.where(bounded, expit(c) * expit(-c), 1)
            towards = self._whiten[row] @ (
                self.layout.wrap(np.where(bounded, expit(c), c) - x[:, at]) / stretch
            )
            pull = self.peaks[self._round[row]].optimum.root.T @ (slope[:, at] * stretch)
            sizes = np.linalg.norm([towards, pull], axis=1)
            aligned = (towards * pull).sum(axis=0) > _ALIGNED * sizes.prod(axis=0)
            home[at[aligned & (np.abs(np.log(sizes[1] / sizes[0])) < 0.2)]] = self._round[row]
        return home
