"""The engine on a log density: parents from a prior, climbs, and a name for every kind of end."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.budget import Budget, OutOfBudget
from .._core.checks import EPS, Array
from .._core.window import Region
from .ascent import climb
from .catalogue import DEAD_END, ISOLATED, SPREAD
from .cloud import contract
from .field import Effort
from .rounds import Rounds
from .summit import LogDensity, Summit, examine, wide_root
from .table import Table

# The search runs in u = asinh((z - centre) / scale), where a box reaches 1e12 scales from the prior.
_EDGE = 28.0
# A transformed variable this far from its prior, on the log or logit scale, is at its limit.
_AT_THE_LIMIT = 7.0
# The modes whose surroundings get offspring, highest first, and the children of each.
_MOTHERS, _CHILDREN = 24, 24
# Clouds are dear, so this many are spent on kinks in a wave, on the highest.
_CLOUDS = 6
MOST_MAXIMA = 2000
PROPER = ("mode", "kink")


@dataclass
class Peak:
    kind: str  # one of PROPER, or "boundary", "ridge" or "unbounded"
    summit: Summit
    axes: Array  # which entries of z are at fault


class Terrain:
    """Minus the log density, as a landscape in u."""

    def __init__(self, density: LogDensity, pool: Array, budget: Budget) -> None:
        low, self.centre, high = np.quantile(pool, [0.16, 0.5, 0.84], axis=1)
        self.scale = np.where(high > low, (high - low) / 2, 1)
        self.region = Region(np.tile([-_EDGE, _EDGE], (len(pool), 1)))
        self._density, self._budget = density, budget

    def density(self, z: Array) -> tuple[Array, Array]:
        self._budget.charge(np.zeros(z.shape[1], int))
        return self._density(z)

    def to_z(self, u: Array) -> Array:
        return self.centre[:, None] + self.scale[:, None] * np.sinh(u)

    def to_u(self, z: Array) -> Array:
        return self.region.clip(np.arcsinh((z - self.centre[:, None]) / self.scale[:, None]))

    def look(self, x: Array, problem: Array) -> tuple[Array, Array]:
        value, slope = self.density(self.to_z(x))
        return -value, -slope * self.scale[:, None] * np.cosh(x) * self.region.width

    def slope(self, x: Array, problem: Array, value: Array, step: Array) -> Array:
        return self.look(x, problem)[1]

    def room(self) -> float:
        return self._budget.cap - self._budget.total

    def ascend(self, u: Array, known: Callable[[Table], Array] | None = None) -> Table:
        """Climb until next to nothing is left to gain, or until `known` says so."""

        def arrived(s: Table) -> Array:
            done = ~s.fresh & ~s.shrunk & (np.abs((s.step * s.slope).sum(axis=0)) < 1e-8)
            return done if known is None else done | known(s)

        n = u.shape[1]
        start = Table(x=u, problem=np.zeros(n, int), trust=np.full(n, 0.02 / _EDGE / 2))
        return climb(self, start, 1e-16, arrived=arrived, longest=0.5 / _EDGE)


class ModeSearch(Rounds):
    """`peaks` runs parallel to the catalogue's entries; improper ones are SPREAD, unwanted ones DEAD_END."""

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
            self.terrain.region, 1, budget, Effort(150, 150 * min(max(d, 2), 20)), rng, 40.0 + 8 * d
        )

    def propose(self, n: int) -> Array:
        """The blurred prior; some inflated, some opposite known modes, some out to modes beyond it."""
        t, rng = self.terrain, self.rng
        centre, scale, share = t.centre[:, None], t.scale[:, None], rng.random(n)
        z = self.pool[
            :, rng.integers(self.pool.shape[1], size=n)
        ] + 0.25 * scale * rng.standard_normal((len(scale), n))
        z = np.where(share < 0.2, centre + 3 * (z - centre), z)
        e = self.catalogue.entries
        if (e.status == ISOLATED).any():
            # In many dimensions a wide basin takes nearly every start; the far side of it is the best hope.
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

    def explore(self, start: Table, keep: Callable[[Array], Array] | None) -> None:
        u = start.x
        if keep is not None:
            value = self.terrain.look(u, start.problem)[0]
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

        def known(s: Table) -> Array:
            home[s.row] = self._basin(s.x, -s.value)
            return home[s.row] >= 0

        ends = self.terrain.ascend(u, known)
        ends, again = ends[home[ends.row] < 0], [u[:, :0]]
        ends = ends[np.argsort(ends.value)]
        try:
            while len(ends):
                index = self._settle(ends.x[:, :1], -ends.value[0], again)
                home[ends.row[0]], ends = index, ends[np.arange(1, len(ends))]
                if index >= 0 and self.peaks[index].kind == "mode":
                    home[ends.row] = self._basin(ends.x, -ends.value)
                    ends = ends[home[ends.row] < 0]
        finally:
            if counted:
                self.catalogue.credit(home[home >= 0])
                self.catalogue.entries.by_offspring &= self.catalogue.entries.hits == 0
        return np.hstack(again)

    def _basin(self, u: Array, logp: Array) -> Array:
        """The known mode on whose parabola each point lies, within half a standard deviation; or -1."""
        e, home = self.catalogue.entries, np.full(len(logp), -1)
        for k in range(1, min(len(e), 2) + 1):
            index = self.catalogue.nearest(Table(x=u, problem=0 * home), 1.0, k)[1]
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
        """The entry that an end belongs to, new if need be. Or -1, perhaps with a new start in `again`."""
        t = self.terrain
        if (index := self._below_a_kink(t.to_z(u)[:, 0], logp)) >= 0:
            return index
        summit = examine(t.density, t.to_z(u)[:, 0], t.scale)
        none = np.zeros(len(u), bool)
        # A spike ends in a round top too, once it is as narrow as the rounding of z.
        if (
            summit.shape == "round"
            and (np.abs(summit.root).max(axis=1) > 1e3 * EPS * np.abs(summit.z)).all()
        ):
            return self._enter(Peak("mode", summit, none))
        if (index := int(self._basin(t.to_u(summit.z[:, None]), np.array([summit.logp]))[0])) >= 0:
            return index
        offset = summit.z - t.centre
        limit = self.transformed & (np.abs(offset) > _AT_THE_LIMIT + np.minimum(t.scale, 3))
        rising = summit.slope * np.sign(offset)
        spike = (limit & (rising > 0.02)) | (
            (np.abs(u[:, 0]) >= _EDGE) & (rising * np.abs(offset) > 0.02)
        )
        if spike.any():
            return self._enter(Peak("unbounded", summit, spike))
        if limit.any():
            # Towards a boundary the density levels off. On a spike it falls as soon as we step back.
            if t.density((summit.z - 0.04 * offset * limit)[:, None])[0][0] < summit.logp - 0.2:
                return self._enter(Peak("unbounded", summit, limit))
            if (higher := self._leapt_over(summit, limit)) is not None:
                again.append(t.to_u(higher))
                return -1
            if summit.shape != "sloping" or (np.abs(summit.slope * t.scale) < 1e-3).all():
                return self._enter(Peak("boundary", summit, limit))
        elif summit.shape == "flat":
            length = np.abs(summit.root / t.scale[:, None])
            flattest = length[:, length.max(axis=0).argmax()]
            return self._enter(Peak("ridge", summit, flattest > 0.05 * flattest.max()))
        elif summit.shape != "sloping" and self._clouds:
            return self._finish_by_cloud(summit, again)
        again.append(t.to_u(summit.z[:, None]))
        return -1

    def _leapt_over(self, summit: Summit, limit: Array) -> Array | None:
        """A long step can land on level ground beyond a mode. If so, a point on the way back up."""
        t, offset = self.terrain, summit.z - self.terrain.centre
        way = t.centre[:, None] + (offset / max(np.abs(offset[limit]).max() / 36, 1))[
            :, None
        ] * np.linspace(0.96, 0, 25)
        for axes in [
            limit,
            *np.eye(len(limit), dtype=bool)[limit][: limit.sum() * (limit.sum() > 1)],
        ]:
            if axes.sum() == 1:
                way[axes] = t.centre[axes] + np.clip(offset[axes], -36, 36) * np.linspace(
                    0.96, 0, 25
                )
            back = np.where(axes[:, None], way, summit.z[:, None])
            change = t.density(back)[0] - summit.logp
            first = int((np.abs(change) > 1e-6).argmax())
            if change[first] > 1e-6:
                falls = np.flatnonzero(~(np.diff(change[first:], append=-np.inf) > 0))
                return back[:, [first + falls[0]]]
        return None

    def _finish_by_cloud(self, summit: Summit, again: list[Array]) -> int:
        t, self._clouds = self.terrain, self._clouds - 1
        u, radius = t.to_u(summit.z[:, None]), np.array([1e-5])
        u = contract(
            lambda x, rows: t.look(x, rows)[0],
            t.region,
            u,
            radius,
            np.full(u.shape, 1e-11),
            self.rng,
        )[0]
        summit = examine(t.density, t.to_z(u)[:, 0], t.scale)
        nudges = 1e-7 * np.diag(t.scale + np.abs(summit.z))
        walled = (
            np.isnan(t.density(summit.z[:, None] + np.hstack([nudges, -nudges]))[0])
            .reshape(2, -1)
            .any(axis=0)
        )
        if walled.any():
            return self._enter(Peak("boundary", summit, walled))
        if summit.shape == "round":
            return self._enter(Peak("mode", summit, walled))
        if (index := self._below_a_kink(summit.z, summit.logp)) >= 0:
            return index
        root = wide_root(t.density, summit.z, t.scale)
        if root is None:
            return self._enter(Peak("ridge", summit, ~walled))
        about = summit.z[:, None] + root @ self.rng.standard_normal((len(u), 40)) * np.logspace(
            -5, -2, 40
        )
        heights = t.density(about)[0]
        if np.nanmax(heights) > summit.logp + 1e-5:
            again.append(t.to_u(about[:, [np.nanargmax(heights)]]))
            return -1
        summit.root = root
        return self._enter(Peak("kink", summit, walled))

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
        new = Table(
            x=u, y=np.array([[summit.logp]]), problem=np.zeros(1, int), simple=np.array([peak.kind == "mode"]),
            status=np.array([DEAD_END if not self.wanted(summit.z) else ISOLATED if peak.kind in PROPER else SPREAD]),
        )  # fmt: skip
        return int(self.catalogue.add(new)[0])

    def review(self) -> None:
        """Offspring about the highest modes, out to where a vague prior's parents are too sparse."""
        rng, d = self.rng, self.region.d
        while self.terrain.room() > 4 * _CHILDREN * self.cost:
            e = self.catalogue.entries
            rows = np.flatnonzero(e.status == ISOLATED)
            rows = rows[np.argsort(-e.y[0, rows], kind="stable")][:_MOTHERS]
            rows = rows[e.broods[rows] == 0][
                : int(self.terrain.room() / (4 * _CHILDREN * self.cost))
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
            self.explore(Table(x=self.terrain.to_u(np.hstack(children))), None)
            self.catalogue.entries.by_offspring[before:] = True

    def _assess(self) -> tuple[Array, Array]:
        evidence, risk = super()._assess()
        mass = np.array(
            [
                p.summit.logp + np.linalg.slogdet(p.summit.root)[1] if p.kind in PROPER else -np.inf
                for p in self.peaks
            ]
        )
        mass[self.catalogue.entries.status == DEAD_END] = -np.inf
        return evidence * (mass >= mass.max(initial=-np.inf) - self.depth), risk

    def _offspring(self, unsure: Array) -> bool:
        return False  # `review` has done it, along each mode's own axes.

    def _overlooked(self, risk: Array) -> Array:
        return np.zeros(1)
