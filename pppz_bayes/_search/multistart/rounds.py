"""The default search in several variables: starts, thinning, descent, merge, offspring, stop.

What is sought (zeros, extrema, modes) is left to subclasses.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._core import trace
from ..._core.budget import Budget, OutOfBudget
from ..._core.checks import Array
from ..._core.limits import blocks
from ..._core.records import Found, Offspring, Starts
from ..._results.completeness import CONFIDENCE, PLENTY, chance_complete, doubt_of_nothing
from ..field import Findings, StartCounts
from .found_points import CONTINUUM, DEAD_END, ISOLATED, FoundPoints

# Numbers held for the points that move together; it bounds the memory of a round.
_WAVE = 2**20
# Thinning keeps at least this many starts on a zero in each round.
_KEPT_PER_ZERO = 18.0
# A zero is crowded when the next one could be nearer than this share of the starts' spacing.
_CROWDED = 0.3
# The chance of an unseen neighbour: of a crowded zero, of one that only offspring found, and of
# a simple one whose curvature promises a partner that is not there. A brood leaves _MISSED of it.
_RISK, _RISK_OF_A_CHILD, _RISK_OF_A_PARTNER, _MISSED = 0.05, 0.2, 0.4, 0.025
_MOST_ON_A_CONTINUUM = 400
# With this many points known, where they crowd says where unseen ones would have small basins.
_MANY = 50
# While the usual zero has few hits, one more round removes most of the doubt, so we ask for more.
_SURER, _FEW_HITS = 0.999, 15
# The most new starts in a round, for each one so far.
_MOST_GROWTH = 7
# How many of the nearest known zeros are divided out for offspring.
_KIN = 8
# A search that finds nothing takes up to this many times the least number of starts.
_WHILE_NOTHING = 16
# Once the starts have grown this many times over with nothing new, a costly search settles for
# this probability. Each further hundredth would take several times all that it has spent.
_FRUITLESS, _SURE_ENOUGH = 2.5, 0.95
# Below this many evaluations no search is costly.
_COSTLY = 1_000_000
_ROUND = "round: %d starts so far, %d points known, %d evaluations"


class Rounds:
    """Rounds of starts at a growing rate, until the model of unseen points is satisfied."""

    least_kept = 0.05  # the share of starts that escapes thinning, for what it would misjudge
    brood_worth = 1  # how many ordinary broods one brood is as good as
    dead_ends_count = False  # whether an unseen dead end could as well have been a find
    costly = False  # whether it settles for less when rounds bring nothing new

    def __init__(
        self,
        known: FoundPoints,
        budget: Budget,
        effort: StartCounts,
        rng: np.random.Generator,
        cost: float,
    ) -> None:
        self.region, self.budget, self.effort, self.rng = known.region, budget, effort, rng
        self.known = known
        self.n_starts = np.zeros(budget.problems)
        self.failed = np.zeros(budget.problems)  # starts from which no step could be taken
        self.cost = cost  # evaluations for one start: a guess, then as measured
        self._last_find = 0, 0.0  # how many points were known then, and the starts so far

    def explore(self, start: Starts, keep: Callable[[Array], Array] | None) -> None:
        """Descend from `start` and enter what is found. `keep` is None for offspring."""
        raise NotImplementedError

    def review(self) -> None:
        """Look again at the entries, after a round."""

    def propose(self, n: int) -> Array:
        """Uniform at first. Once many points are known, half follow their crowding on each axis."""
        region, e = self.region, self.known.entries
        u = self.rng.random((region.d, n))
        known = (e.x[:, e.status == ISOLATED] - region.low) / region.width
        if self.budget.problems == 1 and known.shape[1] >= _MANY:
            for axis, places in zip(u, known):
                # Each stretch holds two places or more, so that none is favoured over a neighbour.
                places = np.unique(places.round(3))
                cuts = np.convolve(places, [0.5, 0.5], "valid")[1 :: max(len(places) // 10, 2)]
                knots = np.concatenate([[0], cuts, [1]])
                axis[::2] = np.interp(axis[::2], np.linspace(0, 1, len(knots)), knots)
        return region.from_unit(u)

    def run(self) -> Findings[Found]:
        problems, interrupted = self.budget.problems, False
        unsure, rate = np.ones(problems, bool), float(self.effort.first)
        spent, kept = -1, _KEPT_PER_ZERO
        try:
            while True:
                # While the cost of a start is only a guess, most of the budget is held back.
                share = 0.85 if self.n_starts.any() else 0.3
                rates = np.minimum(rate, share * self.budget.left / self.cost) * unsure
                rates[(rates < 2) & (self.n_starts > 0)] = 0
                if not rates.any() or self.budget.total == spent:
                    break
                spent = self.budget.total
                self._start_round(np.maximum(rates, rates > 0), rate, kept)
                self.review()
                unsure = self._unsure()
                trace.log.debug(
                    _ROUND, self.n_starts.sum(), len(self.known.entries), self.budget.total
                )
                while self._offspring(unsure):
                    unsure = self._unsure()
                growth, kept = self._plan(unsure)
                rate = self.n_starts.max() * growth
        except (OutOfBudget, KeyboardInterrupt) as stop:
            interrupted = isinstance(stop, KeyboardInterrupt)
        return self._findings(unsure, interrupted)

    def _plan(self, unsure: Array) -> tuple[float, float]:
        """For the next round to be the last: new starts per old one, and those kept on a zero."""
        hits = self._fair_hits[self._fair_hits > 0]
        if not unsure.any() or not len(hits) or self.budget.problems > 1:
            return 1, _KEPT_PER_ZERO
        most = _MOST_GROWTH if self.n_starts[0] < 2 * self.effort.least else 2
        growths = np.arange(1, most)
        hoped = hits + growths[:, None] * hits * 2 // 3  # Thinning takes about a third.
        enough = growths[np.median(hoped, axis=1) > _FEW_HITS]
        growth = next((g for g in enough if chance_complete(hoped[g - 1], 0) > CONFIDENCE), most)
        return growth, 1.25 * PLENTY

    def _waves(self, n: int) -> list[Array]:
        size = max(_WAVE // (self.region.d + 2) ** 2, 64)
        return [np.arange(wave.start, wave.stop) for wave in blocks(n, at_once=size)] if n else []

    def _thinning(self, rate: float, planned: float, kept: float) -> Callable[[Array], Array]:
        """Which starts go on, given their distances to a zero. The first round is not thinned."""
        # The radius of the cube that holds `kept` starts sets K; Q is 2.
        radius = 0.6 * (kept / rate) ** (1 / self.region.d)
        floor = max(self.least_kept, self.effort.first / planned / 4) if self.n_starts.any() else 1

        def keep(distance: Array) -> Array:
            chance = np.fmax(np.exp(-((distance / radius) ** 2)), floor)
            return self.rng.random(len(distance)) < chance

        return keep

    def _start_round(self, rates: Array, planned: float, kept: float) -> None:
        spent, keep = self.budget.total, self._thinning(rates.max(), planned, kept)
        problem = np.arange(len(rates)).repeat(self.rng.poisson(rates))
        for rows in self._waves(len(problem)):
            start = Starts(self.propose(len(rows)), problem[rows], np.full(len(rows), 0.25))
            self.explore(start, partial(self._noting_failures, keep, start.problem))
            self.n_starts += self.budget.per_problem(problem[rows])
        self.n_starts += 1e-9 * (rates > 0)  # a round can be empty by chance
        self.cost = max((self.budget.total - spent) / max(len(problem), 1), 1)

    def _noting_failures(
        self, keep: Callable[[Array], Array], problem: Array, distance: Array
    ) -> Array:
        if len(distance) == len(problem) and (failed := ~np.isfinite(distance)).any():
            self.failed += self.budget.per_problem(problem[failed])
        return keep(distance)

    def _spacing(self, problem: Array) -> Array:
        return np.minimum(np.maximum(self.n_starts[problem], 1) ** (-1 / self.region.d), 0.1)

    def _assess(self) -> tuple[Array, Array]:
        """For each entry: the hits that count, and the chance of an unseen neighbour."""
        e = self.known.entries
        near = _CROWDED * self._spacing(e.problem)
        isolated = e.status == ISOLATED
        fair_hits = np.where(isolated & ~e.by_offspring, e.hits, 0)
        risk = np.zeros(len(e))
        rows = np.flatnonzero(isolated & ((e.clearance < near) | e.by_offspring | (e.covered > 0)))
        if len(rows):
            distance, _ = self.known.nearest(e[rows], 1.0, k=2)
            alone = e.simple[rows] & (distance > 4 * e.clearance[rows])
            risk[rows] = np.where(
                alone, _RISK_OF_A_PARTNER, np.where(e.by_offspring[rows], _RISK_OF_A_CHILD, _RISK)
            )
            # Offspring cover a cluster once any member is known, so its hits count as one.
            member = distance < e.covered[rows]
            if member.any():
                rows = rows[member]
                cluster = rows[self.known.leaders(e[rows], -fair_hits[rows], e.covered[rows].max())]
                pooled = np.bincount(cluster, fair_hits[rows], len(e)).astype(int)
                fair_hits[rows] = pooled[rows]
        return fair_hits, risk * _MISSED**e.broods

    def _overlooked(self, risk: Array) -> Array:
        e = self.known.entries
        rate = self.budget.per_problem(e.problem, risk)
        if self.dead_ends_count:
            dead = self.budget.per_problem(e.problem[e.status == DEAD_END])
            wanted = self.budget.per_problem(e.problem[e.status == ISOLATED])
            once = self.budget.per_problem(e.problem[(e.status == DEAD_END) & (e.hits == 1)])
            rate += once * (wanted + 0.5) / (dead + wanted + 1)
        return rate

    def _doubt(self) -> Array:
        """The rate of misses in the problems where nothing has been found."""
        e = self.known.entries
        nothing = self.budget.per_problem(e.problem, e.status != DEAD_END) == 0
        return (
            nothing * doubt_of_nothing(np.maximum(self.n_starts - self.failed, 0), self.region.d)
            if nothing.any()
            else 0.0 * nothing
        )

    def _unsure(self) -> Array:
        e, problems = self.known.entries, self.budget.problems
        fair_hits, self._risk = self._assess()
        self._fair_hits = fair_hits
        self._sure = chance_complete(fair_hits, self.n_starts.sum(), problems)
        if not fair_hits.any() and (e.status == CONTINUUM).any():
            self._sure = 1.0  # The starts were not idle: they found a continuum.
        fruitless = self._is_fruitless()
        wanted = _SURE_ENOUGH if fruitless else CONFIDENCE
        unsure = self._sure * np.exp(-self._overlooked(self._risk)) < wanted
        # Finding nothing in many dimensions never becomes certain, so it buys only so many starts.
        unsure |= (self._doubt() > 1 - CONFIDENCE) & (
            self.n_starts < _WHILE_NOTHING * self.effort.least
        )
        unsure |= self.n_starts < 0.9 * self.effort.least
        hits = fair_hits[fair_hits > 0]
        few = len(hits) > 0 and np.median(hits) < _FEW_HITS
        self._thinly_hit = bool(problems == 1 and self._sure < _SURER and few and not fruitless)
        unsure |= self._thinly_hit
        if problems > 1:  # Pooled hits speak for the typical problem, not for one with a rare zero.
            unsure |= self.budget.per_problem(e.problem[(fair_hits > 0) & (fair_hits < 3)]) > 0
        return unsure

    def _is_fruitless(self) -> bool:
        if not self.costly or self.budget.problems > 1:
            return False
        known = int(np.sum(self.known.entries.status == ISOLATED))
        if known != self._last_find[0]:
            self._last_find = known, self.n_starts[0]
        long_ago = self.n_starts[0] >= _FRUITLESS * self._last_find[1]
        return bool(known and long_ago and self.budget.total > _COSTLY)

    def _offspring(self, unsure: Array) -> bool:
        """Scatter children about crowded entries, at radii that double. Returns whether it did."""
        e, rows = self.known.entries, self._crowded(unsure)
        widest = self._spacing(e.problem[rows])
        least = np.minimum(e.clearance[rows] / 2, widest / 4)
        # A simple zero's neighbours lie within a few clearances. Beyond that they crowd others.
        widest = np.where(e.simple[rows], np.minimum(widest, 64 * least), widest)
        octaves = np.ceil(np.log2(widest / least)).astype(int)
        sizes = octaves * 2 * min(self.region.d, 4)
        price = self.budget.per_problem(e.problem[rows], sizes) * self.cost
        paid = (price < self.budget.left)[e.problem[rows]]
        if not paid.any():
            return False
        rows, least, octaves, sizes = rows[paid], least[paid], octaves[paid], sizes[paid]
        mother = np.arange(len(rows)).repeat(sizes)
        rank = np.arange(len(mother)) - (sizes.cumsum() - sizes)[mother]
        place = (rank + self.rng.random(len(mother))) / sizes[mother]
        self._scatter(rows, mother, least[mother] * 2 ** (place * octaves[mother]))
        e = self.known.entries
        e.broods[rows] += self.brood_worth
        e.covered[rows] = np.maximum(e.covered[rows], _CROWDED * self._spacing(e.problem[rows]))
        return True

    def _crowded(self, unsure: Array) -> Array:
        """The entries about which offspring would remove more doubt than starts would."""
        e, per_problem = self.known.entries, self.budget.per_problem
        # More starts must come in any case, and at their closer spacing fewer zeros are crowded.
        ample = self.budget.left[0] > 4 * _MOST_GROWTH * self.n_starts[0] * self.cost
        if self._thinly_hit and ample and np.count_nonzero(self._fair_hits) >= _MANY:
            return np.empty(0, int)
        risk = per_problem(e.problem, self._risk)
        many_hit_once = per_problem(e.problem, ((e.hits == 1) - 0.2) * (e.status == ISOLATED)) > 1
        ready = unsure & (risk > (1 - CONFIDENCE) / 3) & ~many_hit_once
        ready &= self.n_starts >= 0.9 * self.effort.least
        slight = 0.1 * risk / np.maximum(per_problem(e.problem), 1)
        return np.flatnonzero(ready[e.problem] & (self._risk > slight[e.problem]))

    def _scatter(self, rows: Array, mother: Array, radius: Array) -> None:
        """Explore from one child at each `radius` about entry `rows[mother]`."""
        e, region = self.known.entries, self.region
        ranks = range(1, min(len(e), _KIN) + 1)
        kin = np.array([self.known.nearest(e[rows], 1.0, k)[1] for k in ranks])
        anchors, orders = e.x[:, kin], e.order[kin] * ((kin >= 0) & (e.status[kin] == ISOLATED))
        for wave in self._waves(len(mother)):
            own, direction = mother[wave], self.rng.standard_normal((region.d, len(wave)))
            direction *= radius[wave] / np.linalg.norm(direction, axis=0)
            x = region.clip(e.x[:, rows[own]] + direction * region.width)
            problem = e.problem[rows[own]]
            self.explore(
                Offspring(x, problem, radius[wave], anchors[..., own], orders[:, own]), None
            )
            self.known.entries.by_offspring[len(e) :] = True

    def _findings(self, unsure: Array, interrupted: bool) -> Findings[Found]:
        fair_hits, risk = self._assess()
        e = self.known.entries
        listed = e.status == ISOLATED
        spread = np.flatnonzero(e.status == CONTINUUM)
        listed[spread[: _MOST_ON_A_CONTINUUM * self.budget.problems]] = True
        listed[spread[np.unique(e.problem[spread], return_index=True)[1]]] = True
        found = Found(e.x, e.problem, e.y, e.status == ISOLATED, e.hits, fair_hits)
        # The risks are rough, and err together: close neighbours are a trait of the function.
        rate = self._overlooked(risk) + self.known.waiting + self._doubt()
        return Findings(
            found[listed], self.n_starts, unsure, np.array([rate, rate + rate**2]), interrupted
        )
