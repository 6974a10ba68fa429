"""Minima alone, by climbing: the engine's route to boundaries, kinks and a model's modes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.budget import Budget
from .._core.checks import EPS, Array
from .._search.field import Effort
from .._search.multistart.deduplicate import CHORD, Merging
from .._search.multistart.found_points import DEAD_END, ISOLATED, SPREAD
from .._search.solvers.bfgs import Landscape, climb
from .._search.table import Table
from . import classify
from .gradient import Gradient, Surface

# A climb ends with steps this short, as a share of the window; `confirm` does the rest.
_TOLERANCE = 1e-7
# Spots close to a point too, where the rim of a shallow basin on a steep slope would be.
_CHORD = np.r_[1e-3, 6e-3, CHORD]
# Ends at a wall or kink are dear to finish. A wave finishes its best and a sample of the others.
_BEST_AWKWARD, _OTHER_AWKWARD = 16, 64
# This many ends go first, so that the others need not each discover a ridge.
_SCOUTS = 24
_CLOUD_ON_A_WALL = 60_000  # evaluations, for each axis
# An end this close to a known point on a curved wall joins it, though their chord lies outside.
_ALONG_A_WALL = 0.011


class Climbing(Merging):
    """Parents descend a landscape; two ends are one when no ridge lies between them."""

    landscape: Landscape
    tolerance = _TOLERANCE

    def descend(self, start: Table, counted: bool) -> Table:
        """Climb, crediting known minima on arrival. Returns the ends of the other climbs."""
        home = np.full(len(start), -1)

        def arrived(s: Table) -> Array:
            _, index = self.catalogue.nearest(s, 0.05)
            rows = np.flatnonzero((index >= 0) & ~s.fresh & ~s.shrunk)
            e, s = self.catalogue.entries[index[rows]], s[rows]
            offset, rise = (s.x - e.x) / self.region.width, s.value - e.y[0]
            # In a quadratic bowl the rise is half of slope times offset, and the step leads home.
            bowl = np.abs(rise - (s.slope * offset).sum(axis=0) / 2) < 0.1 * rise
            there = (
                e.simple
                & bowl
                & (np.abs(offset + s.step).max(axis=0) < 0.5 * np.abs(offset).max(axis=0))
            )
            home[s.row[there]] = index[rows[there]]
            return np.isin(np.arange(len(index)), rows[there])

        ends = climb(self.landscape, start, self.tolerance, arrived=arrived)
        if counted:
            self.catalogue.credit(home[home >= 0])
        ends.y, ends.badness = ends.value[None], ends.value
        return ends[home[ends.row] < 0]

    def approach(self, start: Table) -> Table:
        ends = climb(self.landscape, start, min(self.tolerance, start.trust.min(initial=1) / 100))
        ends.y = ends.value[None]
        return ends

    def joins(self, points: Table, entries: Table) -> Array:
        chord, d = entries.x - points.x, self.region.d
        gap = np.abs(chord / self.region.width).max(axis=0)
        joined = gap < np.where(entries.simple, np.minimum(1e-3 * entries.room, 1e-4), 1e-9)
        both_simple = entries.simple & getattr(points, "simple", False)
        rows = np.flatnonzero(~joined & ~both_simple)
        spots = self.region.clip(
            (points.x[:, rows, None] + chord[:, rows, None] * _CHORD).reshape(d, -1)
        )
        ridge = self.height(spots, points.problem[rows].repeat(len(_CHORD))).reshape(
            -1, len(_CHORD)
        )
        here, there = points.y[0, rows], entries.y[0, rows]
        noise = entries.noise[0, rows] + 64 * EPS * np.abs(there)
        # On a curved wall, the chord between two copies of one point can lie just outside.
        close = gap[rows, None] < (1e-4 if hasattr(points, "status") else _ALONG_A_WALL)
        ridge = np.where(np.isnan(ridge) & close, -np.inf, ridge).max(axis=1)
        joined[rows] = (ridge <= np.maximum(here, there) + noise) & (
            (here >= there - noise) | (gap[rows] < 1e-4)
        )
        return joined

    def height(self, x: Array, problem: Array) -> Array:
        return self.landscape.look(x, problem)[0]


class Peaks(Climbing):
    """The minima of `sign` times the user's function, on the boundary too."""

    def __init__(
        self,
        gradient: Gradient,
        sign: int,
        budget: Budget,
        effort: Effort,
        rng: np.random.Generator,
    ) -> None:
        self.landscape = self.surface = Surface(gradient, sign)
        self.gradient, self.sign = gradient, sign
        self.range = np.tile([[np.inf], [-np.inf]], budget.problems)  # of the heights seen
        self.poles = np.zeros(budget.problems, bool)
        super().__init__(gradient.region, 1, budget, effort, rng, 25.0 * self.surface.step_cost)

    def height(self, x: Array, problem: Array) -> Array:
        return self.surface.height(x, problem)

    def explore(self, start: Table, keep: Callable[[Array], Array] | None) -> None:
        start = Table(x=start.x, problem=start.problem, trust=start.trust)
        if keep is not None:
            value, distance = self.surface.distance(start.x, start.problem)
            np.fmin.at(self.range[0], start.problem, value)
            np.fmax.at(self.range[1], start.problem, value)
            best, worst = self.range[:, start.problem]
            # A level floor, as where a peak's tail underflows, leads nowhere.
            floor = (distance == 0) & (value >= worst) & (best < worst)
            start.trust = np.clip(distance / 2, 1e-3, 0.05)
            start = start[keep(distance) & ~floor & np.isfinite(value)]
        else:
            start.trust = start.trust / 4
        ends = self.descend(start, keep is not None)
        ends = ends[self._absorb(ends, keep is not None) < 0]
        relief = np.abs(self.range[1] - self.range[0])[ends.problem]
        awkward = ends.walled | ~(np.abs(ends.slope).max(axis=0) < 1e-2 * relief)
        order = np.flatnonzero(awkward)[np.lexsort((ends.value[awkward], ends.problem[awkward]))]
        rank = np.arange(len(order)) - np.searchsorted(ends.problem[order], ends.problem[order])
        # Where only the function can say where the wall is, finishing an end costs far more.
        dear = (
            _CLOUD_ON_A_WALL * self.region.d
            if ends.walled.any() and not self.region.constrained
            else 1
        )
        share = min(self.gradient.values.room() / dear / 3 / (_BEST_AWKWARD + _OTHER_AWKWARD), 1)
        problem = ends.problem[order]
        chance = share * _OTHER_AWKWARD / self.budget.per_problem(problem)[problem]
        awkward[order] = (rank >= max(share * _BEST_AWKWARD, 1)) & (
            self.rng.random(len(order)) > chance
        )
        ends = ends[~awkward]
        first = np.arange(len(ends)) < _SCOUTS * self.budget.problems
        for part in (first, ~first):
            self.merge(ends[part], keep is not None)

    def _on_a_known_ridge(self, points: Table) -> Array:
        """Whether each point is as high as a continuum that has been found again and again."""
        e = self.catalogue.entries
        e = e[e.status == SPREAD]
        if len(e) < _SCOUTS // 4:
            return np.zeros(len(points), bool)
        low, high = np.tile([[np.inf], [-np.inf]], self.budget.problems)
        np.minimum.at(low, e.problem, e.y[0])
        np.maximum.at(high, e.problem, e.y[0])
        slack = 1e-11 * np.abs(self.range[1] - self.range[0])[points.problem]
        return (
            np.minimum(*(np.abs(points.y[0] - level[points.problem]) for level in (low, high)))
            < slack
        )

    def confirm(self, points: Table) -> Table:
        gradient, region, n = self.gradient, self.region, len(points)
        new = Table(
            x=points.x.copy(), problem=points.problem, status=np.full(n, DEAD_END), room=np.ones(n),
            simple=np.zeros(n, bool), noise=np.zeros((1, n)),
        )  # fmt: skip
        rows, axes = np.arange(n), np.zeros((region.d, region.d, n))
        for radius in (0, 1e-4, 1e-3, 1e-5, 1e-2, 1e-3, 1e-5):
            moved = np.ones(len(rows), bool)
            if radius:
                new.x[:, rows], moved = classify.sharpen(
                    gradient,
                    self.sign,
                    new.x[:, rows],
                    new.problem[rows],
                    np.full(len(rows), radius),
                    1,
                    self.rng,
                )
            x = new.x[:, rows]
            local = classify.curvature(gradient, x, new.problem[rows])
            inward = self.sign * local.slope * np.where(x <= region.low, 1, -1)
            at_bound = (x <= region.low) | (x >= region.high)
            plain = (local.kind == classify.kind_of(self.sign)) | (
                at_bound.all(axis=0) & (local.kind != classify.NOTHING)
            )
            plain &= ((inward > 0) | ~at_bound).all(axis=0)
            local.status, local.simple, axes[..., rows] = (
                np.full(len(rows), ISOLATED),
                plain,
                local.axes,
            )
            new[rows[plain]] = Table(x=local.x, status=local.status, simple=plain, room=local.room)[
                plain
            ]
            ridge = ~plain & self._on_a_known_ridge(points[rows])
            new.status[rows[ridge]] = SPREAD
            if not len(rows := rows[~plain & moved & ~ridge]):
                break
        rows = np.flatnonzero(new.status == DEAD_END)
        if len(rows):
            felt = classify.feel(
                gradient, new.x[:, rows], new.problem[rows], axes[..., rows], self.rng
            )
            self.poles[new.problem[rows[felt.kind == classify.POLE]]] = True
            best, worst = self.range[:, new.problem[rows]]
            level = (felt.kind == classify.DEGENERATE) & (
                (self.sign * felt.value < worst - felt.noise) | (best == worst)
            )
            status = np.select(
                [felt.kind == classify.kind_of(self.sign), level], [ISOLATED, SPREAD], DEAD_END
            )
            new[rows] = Table(status=status, room=felt.room, noise=felt.noise[None])
        new.y = self.height(new.x, new.problem)[None]
        return new
