"""Zeros of systems, of complex functions, and of functions of several variables."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core.checks import Array
from ..field import Effort, Field
from ..multistart.deduplicate import CHORD, Merging
from ..multistart.found_points import DEAD_END, ISOLATED, SPREAD
from ..rounding_noise import FINE, WITHIN_NOISE, judge, roughness
from ..solvers import newton
from ..solvers.bfgs import climb
from ..solvers.evolution_strategy import contract
from ..solvers.plain_newton import sprint
from ..table import Table
from ..unseen import PLENTY
from .residual import Residual

# A descent that stalls with a longer step than this share of the window was not near a zero.
_PROMISING = 1e-4
# A cloud polishes a point; it may not wander further than this share of the window.
_LEASH = 0.03


class RootSearch(Merging):
    def __init__(self, field: Field, effort: Effort, rng: np.random.Generator) -> None:
        d = field.region.d
        self.field, self.wide = field, field.m < d
        self.dead_ends_count = self.wide
        cost = field.cost * (d + 1) * (40 if self.wide else 9)
        super().__init__(field.region, field.m, field.budget, effort, rng, cost)
        self._residual: Residual | None = None

    @property
    def residual(self) -> Residual:
        if self._residual is None:
            x = self.region.spread(16)
            size = np.abs(self.field(x, np.zeros(x.shape[1], int)))
            scale = np.exp(
                np.nan_to_num(np.nanmedian(np.log(size + 1e-300), axis=1, keepdims=True))
            )
            self._residual = Residual(self.field, scale)
        return self._residual

    def explore(self, start: Table, keep: Callable[[Array], Array] | None) -> None:
        counted = keep is not None
        arrived = Table(x=start.x[:, :0], problem=start.problem[:0])
        if (
            keep is not None
            and self.field.m == self.region.d
            and self.field.room() > len(start) * self.cost * 2
        ):
            (arrived, start), keep = sprint(self.field, start, keep, self.catalogue), None
            # An analytic function's known zeros divide out exactly.
            self.brood_worth = 2 if self.field.analytic else 1
        # With fewer equations than unknowns Newton's step only finds zeros that f crosses.
        ends = newton.descend(
            self.field, start, early=True, keep=keep, limit=25 if self.wide else 120
        )
        left = self._enter_simple(arrived.join(ends[ends.quick]), counted)
        if not len(left) and ends.quick.all():
            return
        left.trust = np.full(len(left), _PROMISING)
        awkward = ends[~ends.quick].join(newton.descend(self.field, left))
        if self.wide:
            awkward = self._climb(awkward, counted)
        else:
            awkward = awkward[awkward.length < _PROMISING]
            # A descent that stalled inside a cluster does better with a fresh start and short
            # steps.
            stalled = np.flatnonzero(awkward.length > 1e-13)
            a = awkward[stalled]
            again = newton.descend(
                self.field, Table(x=a.x, problem=a.problem, trust=a.length), limit=30
            )
            again = again[again.length < a.length[again.row]]
            awkward[stalled[again.row]] = again
        awkward.badness = awkward.length
        if len(awkward):
            self.merge(awkward, counted)

    def _on_a_continuum(self, points: Table) -> Array:
        if self.field.analytic and (points.y.any(axis=0) | (points.room < FINE)).all():
            return np.zeros(len(points), bool)  # Its zeros are isolated, underflow aside.
        return super()._on_a_continuum(points)

    def _assess(self) -> tuple[Array, Array]:
        evidence, risk = super()._assess()
        if (
            self.field.jumps_count
        ):  # Newton's method meets a kink only by luck. Climbs are for those.
            evidence = np.where((evidence > 0) & ~self.catalogue.entries.simple, PLENTY, evidence)
        return evidence, risk

    def _enter_simple(self, ends: Table, counted: bool) -> Table:
        """Credit or certify ends that converged fast. Returns those that were not simple."""
        catalogue, ends = self.catalogue, Table(x=ends.x, problem=ends.problem)
        for certified in (False, True):
            index = catalogue.beside(ends, newton.ALONE)
            known = index >= 0
            known[known] = catalogue.entries.simple[index[known]]
            if counted:
                catalogue.credit(index[known])
            ends = ends[~known]
            if certified or not len(ends):
                break
            leader = catalogue.leaders(ends, np.arange(len(ends)), 2 * newton.ALONE)
            new = ends[
                np.unique(leader)[: int(min(self.field.room(), 1e9) / (2 * self.region.d + 4))]
            ]
            new = newton.certify(self.field, new.x, new.problem, self.rng)
            new = new[new.simple]
            new = new[catalogue.beside(new, newton.ALONE) < 0]
            if self.wide:  # A simple zero inside the window lies on a curve or surface of them.
                new = new[((new.x > self.region.low) & (new.x < self.region.high)).all(axis=0)]
                new.status = np.full(len(new), SPREAD)
            catalogue.add(new)
        return ends

    def _climb(self, ends: Table, counted: bool = True) -> Table:
        """Take ends that Newton's step left short on to a minimum of |f|."""
        short = np.flatnonzero(ends.length > 1e-13)
        if len(short):
            trust = np.minimum(ends.length[short], 0.05)
            low = climb(
                self.residual,
                Table(x=ends.x[:, short], problem=ends.problem[short], trust=trust),
                1e-9,
            )
            length = np.nan_to_num(low.value / np.abs(low.slope).max(axis=0), posinf=1e9)
            ends[short[low.row]] = Table(x=low.x, y=self.field(low.x, low.problem), length=length)
            ends = ends[~np.isin(np.arange(len(ends)), np.delete(short, low.row))]
        return ends

    def approach(self, start: Table) -> Table:
        ends = newton.descend(self.field, start, limit=40)
        return self._climb(ends) if self.wide else ends[ends.length < _PROMISING]

    def confirm(self, points: Table) -> Table:
        field, n = self.field, len(points)
        new = Table(
            x=points.x.copy(), y=points.y.copy(), problem=points.problem, room=np.ones(n),
            status=np.full(n, DEAD_END), noise=np.zeros(points.y.shape), order=np.ones(n),
            simple=np.zeros(n, bool),
        )  # fmt: skip
        # At a smooth minimum of |f| above 0 the slope vanishes, and Newton's step is without end.
        patch = self._in_a_patch(points)
        new.status[patch] = SPREAD
        rows = np.flatnonzero((points.length < 10) & ~patch)
        for polish in (None, self._deepen, self._contract, self._contract):
            if not len(rows) or (polish == self._deepen and not self.wide):
                continue
            if polish is not None:
                before = new.y[:, rows]
                new.x[:, rows] = polish(
                    new[rows],
                    np.minimum(np.maximum(10 * points.length[rows], new.room[rows]), 1e-2),
                )
                new.y[:, rows] = field(new.x[:, rows], new.problem[rows])
            verdict = judge(field, new.x[:, rows], new.y[:, rows], new.problem[rows], self.rng)
            status = np.where(verdict.is_zero, ISOLATED, DEAD_END)
            new[rows] = Table(
                status=status,
                noise=verdict.noise,
                room=np.maximum(4 * verdict.reach, 1e-12),
                order=verdict.order,
            )
            again = ~verdict.is_zero & ~verdict.remote
            if polish == self._contract:  # A second cloud only where the first made real progress.
                again &= (np.abs(new.y[:, rows]) < 1e-3 * np.abs(before)).any(axis=0)
            rows = rows[again]
        return new

    def _in_a_patch(self, points: Table) -> Array:
        """Whether f is exactly 0 at each point and widely about it, which is cheap to see."""
        patch = ~points.y.any(axis=0)
        offsets = (
            self.rng.normal(0, 0.02, (self.region.d, patch.sum(), 6)) * self.region.width[..., None]
        )
        patch[patch] = (
            self.field.around(points.x[:, patch], points.problem[patch], offsets) == 0
        ).all(axis=0).sum(axis=1) >= 3
        return patch

    def _deepen(self, points: Table, radius: Array) -> Array:
        low = climb(self.residual, Table(x=points.x, problem=points.problem, trust=radius), 1e-17)
        points.x[:, low.row] = low.x
        return points.x

    def _contract(self, points: Table, radius: Array) -> Array:
        offsets = (
            self.rng.standard_normal((*points.x.shape, 8)) * (radius * self.region.width)[..., None]
        )
        scale = np.fmax.reduce(
            np.abs(self.field.around(points.x, points.problem, offsets)), axis=-1
        )
        scale = np.fmax(scale, np.abs(points.y)) + 1e-300
        if self.field.complex:
            scale = np.maximum(scale[0::2], scale[1::2]).repeat(2, axis=0)

        def objective(x: Array, rows: Array) -> Array:
            near = (np.abs(x - points.x[:, rows]) < _LEASH * self.region.width).all(axis=0)
            return np.abs(
                self.field(np.where(near, x, np.nan), points.problem[rows]) / scale[:, rows]
            ).sum(axis=0)

        finest = np.maximum(self.field.resolution(points.x) / 2, self.field.floor)
        return contract(objective, self.region, points.x, radius, finest, self.rng)[0]

    def joins(self, points: Table, entries: Table) -> Array:
        field, width = self.field, self.region.width
        chord = entries.x - points.x
        gap = np.abs(chord / width).max(axis=0)
        joined = (np.abs(chord) <= 64 * field.resolution(points.x).max(axis=0, initial=0)).all(
            axis=0
        ) & (gap < FINE)
        joined |= entries.simple & (gap < newton.ALONE)
        joined |= (
            (entries.status == ISOLATED)
            & ~entries.simple
            & (gap <= np.minimum(entries.room, 10 * FINE))
        )
        # A point far below a dead end may get further than that one did.
        below = (entries.status == DEAD_END) & (2 * np.abs(points.y) < np.abs(entries.y)).all(
            axis=0
        )
        rows = np.flatnonzero(~joined & ~below)
        if not len(rows):
            return joined
        points, entries, chord, gap = points[rows], entries[rows], chord[:, rows], gap[rows]
        barrier = np.abs(field.around(points.x, points.problem, chord[..., None] * CHORD)).max(
            axis=-1
        )
        noise = np.maximum(entries.noise, getattr(points, "noise", 0))
        ends = np.maximum(np.abs(points.y), np.abs(entries.y))
        level = (barrier <= 2 * ends + WITHIN_NOISE * noise).all(axis=0)
        if hasattr(points, "status"):
            # Both are confirmed, so it pays to measure the noise between them, and to follow a
            # bend.
            asked = np.flatnonzero(~level & (points.status != DEAD_END) & ~entries.simple)
            span = chord[:, asked] * np.minimum(0.25, FINE / gap[asked])
            for place in (0.3, 0.7):
                between = roughness(
                    field, points.x[:, asked] + place * chord[:, asked], points.problem[asked], span
                )
                noise[:, asked] = np.maximum(noise[:, asked], between)
            level = (barrier <= 2 * ends + WITHIN_NOISE * noise).all(axis=0)
            asked = asked[~level[asked]]
            level[asked] = self._valley_between(
                points[asked], chord[:, asked], (2 * ends + 4 * WITHIN_NOISE * noise)[:, asked]
            )
        joined[rows] = level
        return joined

    def _valley_between(self, points: Table, chord: Array, allowed: Array) -> Array:
        """Whether f stays in its noise along a curved valley that the chord cuts across."""
        n, gap = len(points), np.abs(chord / self.region.width).max(axis=0, initial=0)
        x = np.hstack([points.x + 0.38 * chord, points.x + 0.66 * chord])
        ends = newton.descend(
            self.field,
            Table(x=x, problem=np.tile(points.problem, 2), trust=np.tile(gap, 2) / 16),
            limit=4,
        )
        stayed = (
            np.abs((ends.x - x[:, ends.row]) / self.region.width).max(axis=0)
            < 0.2 * gap[ends.row % max(n, 1)]
        )
        quiet = stayed & (np.abs(ends.y) <= allowed[:, ends.row % max(n, 1)]).all(axis=0)
        return np.bincount(ends.row[quiet] % max(n, 1), minlength=n) == 2
