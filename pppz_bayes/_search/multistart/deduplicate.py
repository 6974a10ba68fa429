"""Entering awkward points in the catalogue, each once: multiple, kinked, noisy or on a curve."""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..table import Table
from .found_points import DEAD_END, ISOLATED, SPREAD
from .rounds import Rounds

# Ends within this share of the window wait for the best of them to be examined.
_NEIGHBOURHOOD = 0.01
# Points further apart than this are never one.
_FURTHEST = 0.06
# Where on the chord between two points a barrier is looked for.
CHORD = np.array([0.03, 0.13, 0.29, 0.47, 0.62, 0.81, 0.94])


class Merging(Rounds):
    """Confirming a point is dear, so ends first try to join an entry; only leaders are examined."""

    def confirm(self, points: Table) -> Table:
        """Polish ends. Returns catalogue columns; `status` is DEAD_END for a false one."""
        raise NotImplementedError

    def approach(self, start: Table) -> Table:
        """A plain descent, with the `row` of each end in `start`."""
        raise NotImplementedError

    def joins(self, points: Table, entries: Table) -> Array:
        """Whether each point belongs to its entry, with no barrier between them."""
        raise NotImplementedError

    def merge(self, ends: Table, counted: bool) -> None:
        """Enter `ends` (`x`, `y`, `problem`, `badness`), counting hits if they are parents."""
        catalogue, passes = self.catalogue, 0
        while len(ends := ends[self._absorb(ends, counted) < 0]):
            # Ends that keep failing to join are in a cluster, and are then taken more at a time.
            radius, passes = max(_NEIGHBOURHOOD / 4 ** max(passes - 1, 0), 1e-9), passes + 1
            leader = catalogue.leaders(ends, ends.badness, radius)
            leads = leader == np.arange(len(ends))
            self.waiting = self.budget.per_problem(ends.problem[leads])
            new = self.confirm(ends[leads])
            index = self._enter(new, counted)
            # Ends beside a leader that had far to go would only follow it there.
            far = (
                np.abs((new.x - ends.x[:, leads]) / self.region.width).max(axis=0) > _NEIGHBOURHOOD
            )
            far |= new.status == DEAD_END
            place = (np.cumsum(leads) - 1)[leader]
            follows = ~leads & far[place]
            if counted:
                catalogue.credit(index[place[follows]])
            ends = ends[~leads & ~follows]
        self.waiting = np.zeros(self.budget.problems)

    def review(self) -> None:
        """The test for a continuum can fail by chance, so it is repeated where one is known."""
        e = self.catalogue.entries
        has_one = self.budget.per_problem(e.problem, e.status == SPREAD) > 0
        rows = np.flatnonzero((e.status == ISOLATED) & ~e.simple & has_one[e.problem])
        for _ in range(3 if len(rows) else 0):
            spread = self._on_a_continuum(e[rows])
            e.status[rows[spread]], rows = SPREAD, rows[~spread]

    def _absorb(self, points: Table, counted: bool) -> Array:
        """The entry that each point joins, or -1."""
        home = np.full(len(points), -1)
        wanted = getattr(points, "status", np.full(len(points), DEAD_END)) != DEAD_END
        for k in (1, 2):
            rows = np.flatnonzero(home < 0)
            distance, index = self.catalogue.nearest(points[rows], _FURTHEST, k)
            rows, distance, index = rows[index >= 0], distance[index >= 0], index[index >= 0]
            if not len(rows):
                break
            entries = self.catalogue.entries[index]
            spread = entries.status == SPREAD
            joined = spread & (distance < _NEIGHBOURHOOD)
            asked = ~spread & ~(wanted[rows] & (entries.status == DEAD_END))
            joined[asked] = self.joins(points[rows[asked]], entries[asked])
            home[rows[joined]] = index[joined]
        if counted:
            self.catalogue.credit(home[home >= 0])
        return home

    def _enter(self, new: Table, counted: bool) -> Array:
        """Add confirmed points that are not there yet. Returns the entry of each."""
        index, tested = np.full(len(new), -1), np.zeros(len(new), bool)
        while len(rows := np.flatnonzero(index < 0)):
            index[rows] = self._absorb(new[rows], counted)
            if not len(rows := np.flatnonzero(index < 0)):
                break
            asked = rows[~tested[rows] & (new.status[rows] == ISOLATED) & ~new.simple[rows]]
            new.status[asked[self._on_a_continuum(new[asked])]], tested[asked] = SPREAD, True
            # Those that might be one point enter one at a time, so that the later can join the
            # first.
            waiting = rows[new.status[rows] != SPREAD]
            if len(waiting):
                leader = self.catalogue.leaders(new[waiting], new.status[waiting], _FURTHEST)
                rows = np.setdiff1d(rows, waiting[leader != np.arange(len(waiting))])
            index[rows] = self.catalogue.add(new[rows])
            if counted:
                self.catalogue.credit(index[rows])
        return index

    def _on_a_continuum(self, points: Table) -> Array:
        """Children of an isolated point come back to it. On a continuum they settle beside it."""
        d, width = self.region.d, self.region.width
        rows = np.arange(len(points))
        # Three scales, because the neighbours in a cluster can pass for a curve at one or two.
        for least, rooms in ((5e-4, 3.0), (2e-8, 0.75), (4e-6, 1.5)):
            if not len(rows):
                break
            mother = rows.repeat(4)
            radius = np.clip(rooms * points.room[mother], least, rooms / 30)
            direction = self.rng.standard_normal((d, len(mother)))
            direction[:, 1::2] = -direction[:, ::2]
            x = points.x[:, mother] + direction / np.abs(direction).max(axis=0) * radius * width
            ends = self.approach(
                Table(x=self.region.clip(x), problem=points.problem[mother], trust=radius)
            )
            mother, radius = mother[ends.row], radius[ends.row]
            away = np.abs((ends.x - points.x[:, mother]) / width).max(axis=0) / radius
            order = np.argsort(np.abs(np.log(away + 1e-300)), kind="stable")
            chosen = order[np.unique(mother[order], return_index=True)[1]]
            chosen = chosen[(away[chosen] > 0.15) & (away[chosen] < 3)]
            if not len(chosen):
                return np.zeros(len(points), bool)
            settled, mother = self.confirm(ends[chosen]), mother[chosen]
            away = np.abs((settled.x - points.x[:, mother]) / width).max(axis=0) / radius[chosen]
            rows = mother[(settled.status != DEAD_END) & (away > 0.03) & (away < 8)]
        return np.isin(np.arange(len(points)), rows)
