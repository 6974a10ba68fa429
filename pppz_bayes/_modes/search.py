"""The engine on a log density: parents from a prior, climbs, and a name for every kind of end."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.budget import Budget, OutOfBudget
from .._core.checks import Array
from .._search.field import Effort
from .._search.multistart.found_points import CONTINUUM, DEAD_END, ISOLATED, Entries, FoundPoints
from .._search.multistart.rounds import Rounds
from .._search.records import Evaluated, Points, Starts
from .._search.solvers.bfgs import State
from .classify import PROPER, Peak, diagnose, diagnose_kink
from .objective import Terrain
from .polish import LogDensity, examine

# The modes whose surroundings get offspring, highest first, and the children of each.
_MOTHERS, _CHILDREN = 24, 24
# Clouds are dear, so this many are spent on kinks in a wave, on the highest.
_CLOUDS = 6
MOST_MAXIMA = 2000


class ModeSearch(Rounds):
    """`peaks` runs parallel to the known: CONTINUUM if improper, DEAD_END if not `wanted`."""

    def __init__(
        self,
        density: LogDensity,
        pool: Array,
        transformed: Array,
        budget: Budget,
        rng: np.random.Generator,
        depth: float,
        wanted: Callable[[Array], bool],
    ) -> None:
        self.wanted = wanted
        self.depth = depth  # modes this many nats lighter than the heaviest need not all be found
        self.terrain, self.pool, self.transformed = (
            Terrain(density, pool, budget),
            pool,
            transformed,
        )
        self.peaks: list[Peak] = []
        self.lost = 0  # parents whose climb ended nowhere
        self.defined = False
        d = len(pool)
        self._whiten = np.empty((0, d, d))
        super().__init__(
            FoundPoints(self.terrain.region, 1),
            budget,
            Effort(150, 150 * min(max(d, 2), 20)),
            rng,
            40.0 + 8 * d,
        )

    def propose(self, n: int) -> Array:
        """The blurred prior; some inflated, some opposite known modes, some out to far ones."""
        t, rng = self.terrain, self.rng
        centre, scale, share = t.centre[:, None], t.scale[:, None], rng.random(n)
        z = self.pool[
            :, rng.integers(self.pool.shape[1], size=n)
        ] + 0.25 * scale * rng.standard_normal((len(scale), n))
        z = np.where(share < 0.2, centre + 3 * (z - centre), z)
        e = self.known.entries
        if (e.status == ISOLATED).any():
            # In many dimensions a wide basin takes nearly every start; the far side of it is the
            # best hope.
            mirrored = 2 * centre - t.to_z(
                e.x[:, rng.choice(np.flatnonzero(e.status == ISOLATED), n)]
            )
            z = np.where((share > 0.2) & (share < 0.3), mirrored + rng.random(n) * (z - centre), z)
            span = np.abs(t.to_z(e.x[:, e.status == ISOLATED]) - centre).max(axis=1, keepdims=True)
            z = np.where(
                (share > 0.7) & (span > 2.5 * scale),
                centre + 2 * span * rng.uniform(-1, 1, z.shape),
                z,
            )
        return t.to_u(z)

    def explore(self, start: Starts, keep: Callable[[Array], Array] | None) -> None:
        u = start.x
        if keep is not None:
            value = self.terrain.evaluate(u, start.problem)[0]
            # The rank of the density stands in for a distance: the lower half is thinned.
            rank = np.argsort(np.argsort(value)) / len(value)
            self.defined |= bool(np.isfinite(value).any())
            u = u[
                :,
                np.isfinite(value) & (self.rng.random(len(rank)) < np.maximum(1.5 - 2 * rank, 0.3)),
            ]
        self._clouds = _CLOUDS
        for _ in range(3):  # An end that proves to be on a slope climbs again.
            if u.size:
                u = self._climb(u, keep is not None)
        self.lost += u.shape[1]

    def _climb(self, u: Array, counted: bool) -> Array:
        home = np.full(u.shape[1], -1)

        def known(s: State) -> Array:
            home[s.row] = self._basin(s.x, -s.y[0])
            return home[s.row] >= 0

        ends = self.terrain.ascend(u, known)
        ends, again = ends[home[ends.row] < 0], [u[:, :0]]
        ends = ends[np.argsort(ends.y[0])]
        try:
            while len(ends):
                index = self._settle(ends.x[:, :1], -ends.y[0][0], again)
                home[ends.row[0]], ends = index, ends[np.arange(1, len(ends))]
                if index >= 0 and self.peaks[index].kind == "mode":
                    home[ends.row] = self._basin(ends.x, -ends.y[0])
                    ends = ends[home[ends.row] < 0]
        finally:
            if counted:
                self.known.credit(home[home >= 0])
                self.known.entries.by_offspring &= self.known.entries.hits == 0
        return np.hstack(again)

    def _basin(self, u: Array, logp: Array) -> Array:
        """The known mode on whose parabola each point lies, within half an sd; or -1."""
        e, home = self.known.entries, np.full(len(logp), -1)
        for k in range(1, min(len(e), 2) + 1):
            index = self.known.nearest(Points(u, 0 * home), 1.0, k)[1]
            offset = self.terrain.to_z(u) - self.terrain.to_z(e.x[:, index])
            fall = (np.einsum("nab,bn->an", self._whiten[index], offset) ** 2).sum(axis=0) / 2
            there = (
                e.simple[index]
                & (fall < 0.125)
                & (np.abs(e.y[0, index] - logp - fall) < 0.1 * fall + 1e-7)
            )
            home = np.where(there, index, home)
        return home

    def _settle(self, u: Array, logp: float, again: list[Array]) -> int:
        """The entry that an end belongs to, new if need be. Or -1, with a new start in `again`."""
        t = self.terrain
        if (index := self._below_a_kink(t.to_z(u)[:, 0], logp)) >= 0:
            return index
        summit = examine(t.density, t.to_z(u)[:, 0], t.scale)
        if (index := int(self._basin(t.to_u(summit.z[:, None]), np.array([summit.logp]))[0])) >= 0:
            return index
        verdict = diagnose(t, summit, self.transformed)
        if isinstance(verdict, Peak) and verdict.kind == "kink":
            self._clouds -= 1
            verdict = diagnose_kink(t, summit, self.rng) if self._clouds >= 0 else summit.z
        if isinstance(verdict, Peak):
            return self._enter(verdict)
        again.append(t.to_u(verdict[:, None]))
        return -1

    def _below_a_kink(self, z: Array, logp: float) -> int:
        """A known kink or wall that can be reached from `z` without going down."""
        for index, peak in enumerate(self.peaks):
            if (
                peak.kind == "kink" or peak.summit.shape == "walled"
            ) and peak.summit.logp > logp - 1e-5:
                way = z[:, None] + (peak.summit.z - z)[:, None] * np.array(
                    [0.01, 0.1, 0.3, 0.5, 0.7, 0.9]
                )
                if (
                    np.diff(np.r_[logp, self.terrain.density(way)[0], peak.summit.logp]) > -1e-5
                ).all():
                    return index
        return -1

    def _enter(self, peak: Peak) -> int:
        summit, u = peak.summit, self.terrain.to_u(peak.summit.z[:, None])
        if peak.kind == "mode" and (index := self._basin(u, np.array([summit.logp]))[0]) >= 0:
            return int(index)
        if peak.kind == "kink" and (index := self._below_a_kink(summit.z, summit.logp)) >= 0:
            return int(index)
        # The points of one ridge or spike differ, so those are known by their kind and height.
        for index, other in enumerate(self.peaks if peak.kind not in PROPER else ()):
            alike = other.kind == peak.kind and (
                peak.kind == "ridge" or (other.axes == peak.axes).all()
            )
            if alike and (peak.kind == "unbounded" or abs(other.summit.logp - summit.logp) < 1e-3):
                other.axes = other.axes | peak.axes
                return index
        if len(self.peaks) >= MOST_MAXIMA:
            raise OutOfBudget
        self.peaks.append(peak)
        whiten = np.linalg.inv(summit.root) if peak.kind == "mode" else 0 * summit.root
        self._whiten = np.concatenate([self._whiten, whiten[None]])
        status = ISOLATED if peak.kind in PROPER else CONTINUUM
        point = Evaluated(u, np.zeros(1, int), np.array([[summit.logp]]))
        new = Entries.new(point, status if self.wanted(summit.z) else DEAD_END, peak.kind == "mode")
        return int(self.known.add(new)[0])

    def review(self) -> None:
        """Offspring about the highest modes, for where a vague prior's parents are too sparse."""
        rng, d = self.rng, self.region.d
        while self.terrain.affordable() > 4 * _CHILDREN * self.cost:
            e = self.known.entries
            rows = np.flatnonzero(e.status == ISOLATED)
            rows = rows[np.argsort(-e.y[0, rows], kind="stable")][:_MOTHERS]
            rows = rows[e.broods[rows] == 0][
                : int(self.terrain.affordable() / (4 * _CHILDREN * self.cost))
            ]
            if not len(rows):
                return
            e.broods[rows], before, children = 1, len(e), []
            for summit in (self.peaks[i].summit for i in rows):
                move = (
                    summit.root
                    @ rng.standard_normal((d, _CHILDREN))
                    * np.geomspace(1.5, 300, _CHILDREN)
                )
                # Every other child moves one entry alone, as when a mixture's component shifts.
                move[:, ::2] *= np.arange(d)[:, None] == rng.integers(d, size=_CHILDREN // 2)
                reach = (
                    3
                    * np.where(self.transformed, np.minimum(self.terrain.scale, 1), np.inf)[:, None]
                )
                children.append(summit.z[:, None] + np.clip(move, -reach, reach))
            u = self.terrain.to_u(np.hstack(children))
            self.explore(Starts(u, np.zeros(u.shape[1], int), np.ones(u.shape[1])), None)
            self.known.entries.by_offspring[before:] = True

    def _assess(self) -> tuple[Array, Array]:
        evidence, risk = super()._assess()
        mass = np.array(
            [
                p.summit.logp + np.linalg.slogdet(p.summit.root)[1] if p.kind in PROPER else -np.inf
                for p in self.peaks
            ]
        )
        mass[self.known.entries.status == DEAD_END] = -np.inf
        return evidence * (mass >= mass.max(initial=-np.inf) - self.depth), risk

    def _offspring(self, unsure: Array) -> bool:
        return False  # `review` has done it, along each mode's own axes.

    def _overlooked(self, risk: Array) -> Array:
        return np.zeros(1)
