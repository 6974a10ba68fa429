"""The paper's adaptive algorithm: small windows about kept points, under a falling tolerance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .._core.budget import OutOfBudget
from .._core.checks import Array, positive, whole
from .._core.function import Function
from .._core.records import Evaluated, Found
from .._core.thinning import keep_chance, proposals
from .field import Findings
from .multistart.found_points import FoundPoints

# A window dies after this many generations in which its least |f| has not halved.
_PATIENCE = 6
_GROWTH = 2.0
# When nothing is kept at the start, N and the tolerance grow tenfold, at most this often.
_RESTARTS = 3


@dataclass
class Settings:
    K: float
    Q: float
    N: float
    tol: float
    start_tol: float
    radius: float
    max_iter: int | None

    @classmethod
    def read(cls, function: Function, given: dict[str, float | None]) -> Settings:
        """The user's settings, with the paper's recommendations for the rest."""
        region = function.region
        advised = {
            "K": 15 if region.complex else 10,
            "Q": 2 if region.complex else 0.5 if region.d == 1 else 1,
            "N": float(np.clip(1000 * region.p * region.volume, 1e4, 1e6)) / region.volume,
            "tol": 1e-10,
            "start_tol": 0.1,
            "radius": 0.01,
        }
        values = {k: positive(k, v if given[k] is None else given[k]) for k, v in advised.items()}
        if values["radius"] > 0.5:
            raise ValueError(
                f"radius is a share of the window, at most 0.5; got {values['radius']:g}."
            )
        return cls(
            **values,
            max_iter=None if given["max_iter"] is None else whole("max_iter", given["max_iter"]),
        )


class _Kept(Evaluated):
    size: Array  # |f|
    hits: Array


class _Windows(_Kept):
    """Small windows, each about its best point."""

    tolerance: Array
    radius: Array
    shape: Array  # (d, d, n): maps a square onto the window
    level: Array  # how often the tolerance has been met
    mark: Array  # |f| when it last halved
    idle: Array  # generations since then


T = TypeVar("T", bound=_Kept)


def _follow_valleys(offsets: Array, size: Array) -> tuple[Array, Array]:
    """Maps `(windows, d, d)` that narrow each window across its best children, and their roundness.

    A square window in a long, thin valley of |f| would shrink before it had reached the zero.
    """
    best = np.argsort(size, axis=1)[:, : size.shape[1] // 3]
    elite = np.take_along_axis(offsets, best[None], axis=2)
    elite = elite - elite.mean(axis=2, keepdims=True)
    values, vectors = np.linalg.eigh(np.einsum("awc,bwc->wab", elite, elite))
    sides = np.clip(2 * values / values[:, -1:], 0.2, 1) ** 0.5
    return np.einsum("wab,wb,wcb->wac", vectors, sides, vectors), sides[:, 0] ** 2


class AdaptiveSearch:
    def __init__(self, function: Function, settings: Settings, rng: np.random.Generator) -> None:
        self.function, self.settings, self.rng = function, settings, rng
        self.region, self.budget = function.region, function.budget
        self.near = FoundPoints(self.region, function.m)
        self.result = Findings.empty(self.region.d, function.m, 1)
        self.ended: list[_Kept] = []
        self.short = False
        self.open = 0

    def run(self) -> Findings[Found]:
        result = self.result
        try:
            with np.errstate(all="ignore"):
                self._shrink(self._first_windows())
            result.cut_short[:] = self.short
        except (OutOfBudget, KeyboardInterrupt) as stop:
            result.interrupted = isinstance(stop, KeyboardInterrupt)
        if self.ended and len(ended := self.ended[0].join(*self.ended[1:])):
            best = self._best_of_each_window(ended)
            result.found = Found(best.x, best.problem, best.y, best.hits >= 0, best.hits, best.hits)
        # Keeping nothing may only mean that the settings do not suit f.
        missed = self.open + 2 * (not len(result.found))
        result.overlooked[:, 0] = missed, missed**2 / 2
        return result

    def _kept(self, size: Array, tolerance: Array | float) -> Array:
        chance = keep_chance(size, self.settings.K, self.settings.Q)
        return (self.rng.random(size.shape) < chance) & (size < tolerance)

    def _best_of_each_window(self, points: T) -> T:
        leader = self.near.leaders(points, points.size, self.settings.radius)
        points.hits = np.bincount(leader, points.hits, len(points)).astype(int)
        return points[np.unique(leader)]

    def _first_windows(self) -> _Windows:
        N, tolerance, parts = self.settings.N, self.settings.start_tol, []
        for attempt in range(_RESTARTS + 1):
            # Half of the budget is held back, so that what is kept can be refined.
            afforded = self.budget.left[0] / 2 / self.region.volume
            self.short |= attempt == 0 and afforded < N
            for x in proposals(self.region, min(N, afforded), self.rng):
                y = self.function(x)
                size = self.function.size(y)
                one = np.ones(len(size), int)
                parts.append(_Kept(x, 0 * one, y, size, one)[self._kept(size, tolerance)])
                self.result.n_starts += x.shape[1]
            if sum(map(len, parts)) or afforded < N:
                break
            N, tolerance = 10 * N, 10 * tolerance
        none = self.result.found
        w = _Kept(none.x, none.problem, none.y, np.empty(0), none.hits).join(*parts)
        w = self._best_of_each_window(w) if len(w) else w
        one, shape = np.ones(len(w), int), np.tile(np.eye(self.region.d)[..., None], len(w))
        return _Windows(
            w.x, w.problem, w.y, w.size, w.hits, tolerance * one, self.settings.radius * one, shape,
            level=one, mark=w.size, idle=0 * one,
        )  # fmt: skip

    def _shrink(self, w: _Windows) -> None:
        settings, region, d = self.settings, self.region, self.region.d
        children = 10 + 14 * d
        # The box that one child has to itself, doubled: it should still hold the zero.
        shrink = min(2.5 * children ** (-1 / d), 1 - 0.8 / (d + 1))
        while len(w):
            ended = (w.size < settings.tol) | (w.level >= (settings.max_iter or np.inf))
            self.ended.append(w[ended])
            w = w[~ended & (w.idle < _PATIENCE + 2 * d)]
            afforded = int(self.budget.left[0] / children / 8) + 1
            dropped = (
                max(len(w) - afforded, 0) if self.budget.left[0] < 8 * children * len(w) else 0
            )
            if dropped:
                self.short, w = True, w[np.argsort(w.size, kind="stable")[:afforded]]
            self.open += dropped
            if not len(w):
                return
            self.open += len(w)  # They count as overlooked if the search stops here.
            offsets = self.rng.uniform(-1, 1, (d, len(w), children))
            moves = np.einsum("abw,bwc->awc", w.shape, offsets)
            moves *= (w.radius * region.width)[..., None]
            x = region.clip((w.x[..., None] + moves).reshape(d, -1))
            y = self.function(x)
            self.open -= len(w)
            size = np.nan_to_num(self.function.size(y), nan=np.inf).reshape(-1, children)
            passed = self._kept(size, w.tolerance[:, None] / 10).any(axis=1)
            best = size.argmin(axis=1)
            rows = np.flatnonzero(size.min(axis=1) < w.size)
            pick = rows * children + best[rows]
            w.x[:, rows], w.y[:, rows], w.size[rows] = x[:, pick], y[:, pick], size.ravel()[pick]
            # A window whose best point is on its rim has lost the zero, and grows; others shrink.
            on_rim = np.zeros(len(w), bool)
            on_rim[rows] = np.abs(offsets[:, rows, best[rows]]).max(axis=0) > 0.75 ** (1 / d)
            turn, roundness = _follow_valleys(offsets, size)
            w.shape = np.einsum("abw,wbc->acw", w.shape, turn)
            w.radius = np.minimum(w.radius * np.where(on_rim, _GROWTH, shrink**roundness), 0.5)
            w.tolerance, w.level = np.where(passed, w.tolerance / 10, w.tolerance), w.level + passed
            halved = w.size < w.mark / 2
            w.mark, w.idle = np.where(halved, w.size, w.mark), np.where(halved, 0, w.idle + 1)
