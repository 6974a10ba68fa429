"""Listing each point once where that is hard: multiple, kinked, noisy, or on a curve of them."""

from __future__ import annotations

from typing import Generic, Protocol, TypeVar

import numpy as np

from ..._core import trace
from ..._core.budget import Budget
from ..._core.checks import Array
from ..._core.records import Evaluated, Starts
from ..._core.trace import Status
from .found_points import CONTINUUM, DEAD_END, ISOLATED, Entries, FoundPoints

# Ends within this share of the window wait for the best of them to be examined.
_NEIGHBOURHOOD = 0.01
# Points further apart than this are never one.
_FURTHEST = 0.06
# Where on the chord between two points a barrier is looked for.
CHORD = np.array([0.03, 0.13, 0.29, 0.47, 0.62, 0.81, 0.94])


E = TypeVar("E", bound=Evaluated)


class LocalMethod(Protocol[E]):
    """What deduplication needs from a search, whose descents end in records of type `E`."""

    def approach(self, start: Starts) -> tuple[E, Array]:
        """The ends of plain descents, and the row of each in `start`."""

    def confirm(self, ends: E) -> Entries:
        """Polish ends. One that is not what is sought becomes a DEAD_END."""

    def connected(self, points: Evaluated, entries: Entries) -> Array:
        """Whether each point belongs to its entry, with no barrier between them."""

    def must_be_isolated(self, points: Entries) -> bool:
        """Whether theory rules out a continuum through these points."""
        return False


class Deduplicator(Generic[E]):
    """Confirming a point is costly, so ends first try to join an entry, then their neighbours."""

    def __init__(
        self, method: LocalMethod[E], known: FoundPoints, budget: Budget, rng: np.random.Generator
    ) -> None:
        self.method, self.known, self.budget, self.rng = method, known, budget, rng
        self.region = known.region

    def merge(self, ends: E, badness: Array, counted: bool) -> None:
        """Enter `ends`, the least bad of a neighbourhood first, counting hits if `counted`."""
        known, passes = self.known, 0
        while (new_ones := self.absorb(ends, counted) < 0).any():
            ends, badness = ends[new_ones], badness[new_ones]
            # Ends that keep failing to join are in a cluster, and are then taken more at a time.
            radius, passes = max(_NEIGHBOURHOOD / 4 ** max(passes - 1, 0), 1e-9), passes + 1
            leader = known.leaders(ends, badness, radius)
            leads = leader == np.arange(len(ends))
            known.waiting = self.budget.per_problem(ends.problem[leads])
            new = self.method.confirm(ends[leads])
            index = self._enter(new, counted)
            # Ends beside a leader that had far to go would only follow it there.
            moved = np.abs((new.x - ends.x[:, leads]) / self.region.width).max(axis=0)
            far = moved > _NEIGHBOURHOOD
            far |= new.status == DEAD_END
            place = (np.cumsum(leads) - 1)[leader]
            follows = ~leads & far[place]
            if counted:
                known.credit(index[place[follows]])
            trace.report(Status.DUPLICATE, "beside a better end", ends.x, follows)
            ends, badness = ends[~leads & ~follows], badness[~leads & ~follows]
        known.waiting = np.zeros(self.budget.problems)

    def retest_isolated(self) -> None:
        """The test for a continuum can fail by chance, so it is repeated where one is known."""
        e = self.known.entries
        has_one = self.budget.per_problem(e.problem, e.status == CONTINUUM) > 0
        rows = np.flatnonzero((e.status == ISOLATED) & ~e.simple & has_one[e.problem])
        for _ in range(3 if len(rows) else 0):
            spread = self._on_a_continuum(e[rows])
            e.status[rows[spread]], rows = CONTINUUM, rows[~spread]

    def absorb(self, points: Evaluated, counted: bool) -> Array:
        """The entry that each point joins, or -1."""
        home = np.full(len(points), -1)
        wanted = points.status != DEAD_END if isinstance(points, Entries) else home >= 0
        for k in (1, 2):
            rows = np.flatnonzero(home < 0)
            distance, index = self.known.nearest(points[rows], _FURTHEST, k)
            rows, distance, index = rows[index >= 0], distance[index >= 0], index[index >= 0]
            if not len(rows):
                break
            entries = self.known.entries[index]
            spread = entries.status == CONTINUUM
            joined = spread & (distance < _NEIGHBOURHOOD)
            asked = ~spread & ~(wanted[rows] & (entries.status == DEAD_END))
            joined[asked] = self.method.connected(points[rows[asked]], entries[asked])
            home[rows[joined]] = index[joined]
        if counted:
            self.known.credit(home[home >= 0])
        trace.report(
            Status.DUPLICATE, "no barrier parts it from a known point", points.x, home >= 0
        )
        return home

    def _enter(self, new: Entries, counted: bool) -> Array:
        """Add confirmed points that are not there yet. Returns the entry of each."""
        index, tested = np.full(len(new), -1), np.zeros(len(new), bool)
        while len(rows := np.flatnonzero(index < 0)):
            index[rows] = self.absorb(new[rows], counted)
            if not len(rows := np.flatnonzero(index < 0)):
                break
            asked = rows[~tested[rows] & (new.status[rows] == ISOLATED) & ~new.simple[rows]]
            new.status[asked[self._on_a_continuum(new[asked])]], tested[asked] = CONTINUUM, True
            # Those that might be one point enter in turn, so that the later can join the first.
            waiting = rows[new.status[rows] != CONTINUUM]
            if len(waiting):
                leader = self.known.leaders(new[waiting], new.status[waiting], _FURTHEST)
                rows = np.setdiff1d(rows, waiting[leader != np.arange(len(waiting))])
            index[rows] = self.known.add(new[rows])
            if counted:
                self.known.credit(index[rows])
        return index

    def _on_a_continuum(self, points: Entries) -> Array:
        """Children of an isolated point come back to it. On a continuum they settle beside it."""
        d, width = self.region.d, self.region.width
        rows = np.arange(0 if self.method.must_be_isolated(points) else len(points))
        # Three scales, because the neighbours in a cluster can pass for a curve at one or two.
        for least, times in ((5e-4, 3.0), (2e-8, 0.75), (4e-6, 1.5)):
            if not len(rows):
                break
            mother = rows.repeat(4)
            radius = np.clip(times * points.clearance[mother], least, times / 30)
            direction = self.rng.standard_normal((d, len(mother)))
            direction[:, 1::2] = -direction[:, ::2]
            x = points.x[:, mother] + direction / np.abs(direction).max(axis=0) * radius * width
            start = Starts(self.region.clip(x), points.problem[mother], radius)
            ends, row = self.method.approach(start)
            mother, radius = mother[row], radius[row]
            away = np.abs((ends.x - points.x[:, mother]) / width).max(axis=0) / radius
            order = np.argsort(np.abs(np.log(away + 1e-300)), kind="stable")
            chosen = order[np.unique(mother[order], return_index=True)[1]]
            chosen = chosen[(away[chosen] > 0.15) & (away[chosen] < 3)]
            if not len(chosen):
                return np.zeros(len(points), bool)
            settled, mother = self.method.confirm(ends[chosen]), mother[chosen]
            away = np.abs((settled.x - points.x[:, mother]) / width).max(axis=0) / radius[chosen]
            rows = mother[(settled.status != DEAD_END) & (away > 0.03) & (away < 8)]
        return np.isin(np.arange(len(points)), rows)
