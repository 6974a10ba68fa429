"""Minima alone, by a multistart of BFGS. It reaches those on a boundary or at a kink too."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np

from .._core import trace
from .._core.checks import EPS, Array
from .._core.records import Evaluated, Found, Starts
from .._core.trace import Status
from .._numerics.bfgs import BfgsState, Minima, minimize
from .._results.completeness import PLENTY
from .._search.field import Findings, StartCounts
from .._search.multistart.deduplicate import CHORD, Deduplicator, LocalMethod
from .._search.multistart.found_points import CONTINUUM, DEAD_END, ISOLATED, Entries, FoundPoints
from .._search.multistart.rounds import Rounds
from .._search.rounding_noise import WITHIN_NOISE, noise_along
from . import classify, nonsmooth
from .gradient import Gradient, SignedObjective

# A descent ends with steps this short, as a share of the window; `confirm` does the rest.
_TOLERANCE = 1e-7
# Spots close to a point too, where the rim of a shallow basin on a steep slope would be.
_CHORD = np.r_[1e-3, 6e-3, CHORD]
# Minima without a Hessian are one within the first share of the window, which is far less than
# differences can tell apart. Within the second, rounding may be all that parts them.
_ONE_TIP, _BLURRED_TIP = 1e-7, 1e-3
# A difference of this share of the range of g is more than one of polish.
_CLEARLY_LOWER = 1e-6
# Ends at an edge or kink are costly to finish. A wave finishes its best and a sample of the others.
_BEST_NONSMOOTH, _OTHER_NONSMOOTH = 16, 64
# This many ends go first, so that the others need not each discover a ridge.
_SCOUTS = 24
_COST_ON_AN_EDGE = 60_000  # evaluations, for each axis
# An end this close to a known point on a curved edge joins it, though their chord lies outside.
_ALONG_AN_EDGE = 0.011
# The share of a short budget that goes on scanning, and the most coordinates in a scan.
_FOR_SCANNING, _MOST_SCANNED = 0.6, 20_000_000


class MinimaSearch(Rounds, LocalMethod[Minima]):
    """The minima of `sign` times g. Two ends are one when no ridge lies between them."""

    costly = True

    def __init__(
        self, gradient: Gradient, sign: int, effort: StartCounts, rng: np.random.Generator
    ) -> None:
        budget, known = gradient.budget, FoundPoints(gradient.region, 1, gradient.budget.problems)
        self.gradient, self.sign, self.surface = gradient, sign, SignedObjective(gradient, sign)
        self.range = np.tile([[np.inf], [-np.inf]], budget.problems)  # of the heights seen
        self.poles = np.zeros(budget.problems, bool)
        self._tried_corners = False
        self.deduplicator = Deduplicator(self, known, budget, rng)
        super().__init__(known, budget, effort, rng, 25.0 * self.surface.step_cost)

    def explore(self, start: Starts, keep: Callable[[Array], Array] | None) -> None:
        counted, start = keep is not None, Starts(start.x, start.problem, start.trust / 4)
        if keep is not None:
            value, distance = self.surface.distance(start.x, start.problem)
            np.fmin.at(self.range[0], start.problem, value)
            np.fmax.at(self.range[1], start.problem, value)
            best, worst = self.range[:, start.problem]
            # A level floor, as where a peak's tail underflows, leads nowhere.
            floor = (distance == 0) & (value >= worst) & (best < worst)
            start.trust = np.clip(distance / 2, 1e-3, 0.05)
            start = start[keep(distance) & ~floor & np.isfinite(value)]
        ends = self._descend(start, counted)
        ends = self._within_budget(ends[self.deduplicator.absorb(ends, counted) < 0])
        first = np.arange(len(ends)) < _SCOUTS * self.budget.problems
        for part in (ends[first], ends[~first]):
            self.deduplicator.merge(part, part.y[0], counted)

    def _try_corners(self) -> None:
        """A minimum in a corner can have a tiny basin. Once every corner has been tried, its few
        hits need not be taken for a sign of other tiny basins."""
        region, corners = self.region, 2**self.region.d
        if corners < min(self.effort.first, self.surface.affordable() / self.cost) / 4:
            high = np.array(list(product([False, True], repeat=region.d))).T
            x = np.where(high, region.high, region.low)
            x = x[:, np.isfinite(self.surface.height(x, np.zeros(corners, int)))]
            self.explore(Starts(x, np.zeros(x.shape[1], int), np.full(x.shape[1], 1e-3)), None)
            self._tried_corners = True

    def _scarce(self) -> Array:
        fair_hits = self._assess()[0]
        return (fair_hits > 0) & (fair_hits < PLENTY)

    def _at_bounds(self) -> Array:
        x = self.known.entries.x
        return (x <= self.region.low) | (x >= self.region.high)

    def _assess(self) -> tuple[Array, Array]:
        fair_hits, risk = super()._assess()
        sure = self._at_bounds().all(axis=0) & (self.known.entries.status == ISOLATED)
        return np.where(sure & self._tried_corners, np.maximum(fair_hits, PLENTY), fair_hits), risk

    def review(self) -> None:
        self.deduplicator.retest_isolated()
        if self.budget.problems == 1 and self._at_bounds().any():
            if not self._tried_corners and (self._scarce() & self._at_bounds().all(axis=0)).any():
                self._try_corners()
            # Thinning favours starts near a stationary point, and one on the boundary is none.
            starved = (self._scarce() & self._at_bounds().any(axis=0)).any()
            self.least_kept = 1.0 if starved else Rounds.least_kept
        e, left = self.known.entries, self.gradient.values.affordable()
        once, twice = (np.sum((e.hits == n) & (e.status == ISOLATED)) for n in (1, 2))
        # Chao's estimate of the minima not yet seen. Each needs a few starts, to be likely hit.
        if (
            self.budget.problems == 1
            and 3 * once**2 / (2 * twice + 2) * self.cost > left > 100 * self.cost
        ):
            self._lowest_first(left)

    def _findings(self, unsure: Array, interrupted: bool) -> Findings[Found]:
        """The lowest end of all is a minimum, even in a valley too flat for that to be shown."""
        e, closed = self.known.entries, np.isfinite(self.gradient.function.window.width).all()
        if closed and self.budget.problems == 1 and not self.poles[0] and (e.y[0] < np.inf).any():
            best = np.nanargmin(e.y[0])
            listed = e.y[0, e.status != DEAD_END].min(initial=np.inf)
            if listed - e.y[0, best] > _CLEARLY_LOWER * np.ptp(self.range):
                e.status[best] = ISOLATED
        return super()._findings(unsure, interrupted)

    def _lowest_first(self, evaluations: float) -> None:
        """When most minima must go unfound, scan g, and descend from its lowest dips."""
        from scipy.stats import qmc

        n, d = min(int(_FOR_SCANNING * evaluations), _MOST_SCANNED // self.region.d), self.region.d
        x = self.region.from_unit(qmc.Halton(d, rng=self.rng).random(n).T)
        value = self.surface.height(x, np.zeros(n, int))
        rows = np.argsort(value)[: min(np.isfinite(value).sum(), int(evaluations / 15))]
        spacing = min(n ** (-1 / d), 0.05)
        start = Starts(x[:, rows], 0 * rows, np.full(len(rows), 2 * spacing))
        if len(start):
            start = start[np.unique(self.known.leaders(start, value[rows], 1.5 * spacing))]
        while len(start) and (size := int(self.gradient.values.affordable() / self.cost / 3)) > 3:
            before, first = len(self.known.entries), np.arange(len(start)) < size
            self.explore(start[first], None)
            self.known.entries.by_offspring[before:], start = True, start[~first]

    def _descend(self, start: Starts, counted: bool) -> Minima:
        """Minimise, crediting known minima on arrival. Returns the ends of the other descents."""
        home = np.full(len(start), -1)

        def arrived(s: BfgsState) -> Array:
            _, index = self.known.nearest(s, 0.05)
            rows = np.flatnonzero((index >= 0) & ~s.fresh & ~s.shrunk)
            e, s = self.known.entries[index[rows]], s[rows]
            offset, rise = (s.x - e.x) / self.region.width, s.y[0] - e.y[0]
            # In a quadratic bowl the rise is half of slope times offset, and the step leads home.
            there = e.simple & (
                np.abs(rise - (s.projected_gradient * offset).sum(axis=0) / 2) < 0.1 * rise
            )
            there &= np.abs(offset + s.step).max(axis=0) < 0.5 * np.abs(offset).max(axis=0)
            home[s.row[there]] = index[rows[there]]
            trace.report(Status.DUPLICATE, "in the bowl of a known minimum", s.x, there)
            return np.isin(np.arange(len(index)), rows[there])

        ends = minimize(self.surface, start, _TOLERANCE, arrived=arrived)
        if counted:
            self.known.credit(home[home >= 0])
        return ends[home[ends.row] < 0]

    def _within_budget(self, ends: Minima) -> Minima:
        """All the smooth ends, and as many of those at a kink or an edge as can be paid for."""
        relief = np.abs(self.range[1] - self.range[0])[ends.problem]
        left = ends.blocked | ~(np.abs(ends.projected_gradient).max(axis=0) < 1e-2 * relief)
        order = np.flatnonzero(left)[np.lexsort((ends.y[0, left], ends.problem[left]))]
        problem = ends.problem[order]
        rank = np.arange(len(order)) - np.searchsorted(problem, problem)
        # Where only the function can say where the edge is, finishing an end costs far more.
        unknown_edge = ends.blocked.any() and not self.region.constrained
        price = 3 * (_COST_ON_AN_EDGE * self.region.d if unknown_edge else 1)
        wanted = _BEST_NONSMOOTH + _OTHER_NONSMOOTH
        share = min(self.gradient.values.affordable() / price / wanted, 1)
        chance = share * _OTHER_NONSMOOTH / self.budget.per_problem(problem)[problem]
        left[order] = rank >= max(share * _BEST_NONSMOOTH, 1)
        left[order] &= self.rng.random(len(order)) > chance
        trace.report(Status.OUT_OF_BUDGET, "one of many at a kink or an edge", ends.x, left)
        return ends[~left]

    def approach(self, start: Starts) -> tuple[Minima, Array]:
        ends = minimize(self.surface, start, min(_TOLERANCE, start.trust.min(initial=1) / 100))
        return ends, ends.row

    def connected(self, points: Evaluated, entries: Entries) -> Array:
        chord = entries.x - points.x
        gap = np.abs(chord / self.region.width).max(axis=0)
        one = np.where(entries.simple, np.minimum(1e-3 * entries.clearance, 1e-4), _ONE_TIP)
        joined = gap < one
        simple, along = (
            (points.simple, 1e-4) if isinstance(points, Entries) else (False, _ALONG_AN_EDGE)
        )
        rows = np.flatnonzero(~joined & ~(entries.simple & simple))
        spots = points.x[:, rows, None] + chord[:, rows, None] * _CHORD
        spots = self.region.clip(spots.reshape(self.region.d, -1))
        ridge = self.surface.height(spots, points.problem[rows].repeat(len(_CHORD)))
        ridge, here, there = ridge.reshape(-1, len(_CHORD)), points.y[0, rows], entries.y[0, rows]
        noise = entries.noise[0, rows] + 64 * EPS * np.abs(there) + 2 * self.gradient.noise
        # On a curved edge, the chord between two copies of one point can lie just outside.
        ridge = np.where(np.isnan(ridge) & (gap[rows, None] < along), -np.inf, ridge).max(axis=1)
        close = np.flatnonzero(
            (gap[rows] < _BLURRED_TIP) & (ridge > np.maximum(here, there) + noise)
        )
        noise[close] += self._noise_on_chord(points[rows[close]], chord[:, rows[close]])
        no_lower = (here >= there - noise) | (gap[rows] < 1e-4)
        joined[rows] = (ridge <= np.maximum(here, there) + noise) & no_lower
        return joined

    def _noise_on_chord(self, points: Evaluated, chord: Array) -> Array:
        """The height of a barrier that rounding can raise there.

        A root magnifies rounding near 0, so the tip of a cone is far noisier than its sides.
        """
        if not len(points):
            return np.empty(0)
        values = self.gradient.values
        levels = noise_along(values, points.x, points.problem, chord, (0.2, 0.5, 0.8), chord / 8)
        return WITHIN_NOISE * np.median(levels[:, 0], axis=0)

    def confirm(self, ends: Minima) -> Entries:
        """Accept ends by their Hessian, moving those that fail it; then the rest by values."""
        gradient, region, wanted = self.gradient, self.region, classify.kind_of(self.sign)
        new, rows = Entries.new(ends, DEAD_END), np.arange(len(ends))
        axes = np.zeros((region.d, region.d, len(ends)))
        for radius in (0, 1e-4, 1e-3, 1e-5, 1e-2, 1e-3, 1e-5):
            moved = np.ones(len(rows), bool)
            if radius:
                start = Starts(new.x[:, rows], new.problem[rows], np.full(len(rows), radius))
                new.x[:, rows], moved = nonsmooth.locate(gradient, self.sign, start, 1, self.rng)
            x, local = new.x[:, rows], classify.by_hessian(gradient, new[rows])
            inward = self.sign * local.slope * np.where(x <= region.low, 1, -1)
            at_bound = (x <= region.low) | (x >= region.high)
            corner = at_bound.all(axis=0) & (local.kind != classify.NOTHING)
            plain = ((local.kind == wanted) | corner) & ((inward > 0) | ~at_bound).all(axis=0)
            done, axes[..., rows] = rows[plain], local.axes
            new.x[:, done], new.clearance[done] = local.x[:, plain], local.clearance[plain]
            new.status[done], new.simple[done] = ISOLATED, True
            ridge = ~plain & self._on_a_known_ridge(ends[rows])
            new.status[rows[ridge]] = CONTINUUM
            if not len(rows := rows[~plain & moved & ~ridge]):
                break
        if len(rows := np.flatnonzero(new.status == DEAD_END)):
            seen = classify.by_values(gradient, new[rows], axes[..., rows], self.rng)
            classify.report_rejected(new.x[:, rows], seen.kind)
            self.poles[new.problem[rows[seen.kind == classify.POLE]]] = True
            best, worst = self.range[:, new.problem[rows]]
            low = (self.sign * seen.value < worst - seen.noise) | (best == worst)
            cases = [seen.kind == wanted, (seen.kind == classify.DEGENERATE) & low]
            new.status[rows] = np.select(cases, [ISOLATED, CONTINUUM], DEAD_END)
            new.clearance[rows], new.noise[0, rows] = seen.clearance, seen.noise
        new.y = self.surface.height(new.x, new.problem)[None]
        return new

    def _on_a_known_ridge(self, points: Evaluated) -> Array:
        """Whether each point is as high as a continuum that has been found again and again."""
        e = self.known.entries
        e = e[e.status == CONTINUUM]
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
