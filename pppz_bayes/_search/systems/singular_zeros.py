"""Zeros at which Newton's method is slow: multiple, kinked or noisy, or of too few equations."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._core import trace
from ..._core.checks import Array
from ..._core.records import Evaluated, Starts
from ..._core.trace import Status
from ..._numerics.bfgs import minimize
from ..._numerics.evolution_strategy import evolve
from ..field import VectorField
from ..multistart.deduplicate import CHORD
from ..multistart.found_points import CONTINUUM, DEAD_END, ISOLATED, Entries
from ..rounding_noise import FINE, WITHIN_NOISE, noise_along
from ..solvers import newton
from ..solvers.newton import DescentEnds
from ..verify import verify_zeros
from .residual import Residual

# A descent that stalls with a longer step than this share of the window was not near a zero.
PROMISING = 1e-4
# One with a shorter step than this has converged.
_CONVERGED = 1e-13
# Polishing may not move a point further than this share of the window.
_LEASH = 0.03


class SingularZeros:
    """The local method with which a `Deduplicator` lists them."""

    def __init__(self, field: VectorField, rng: np.random.Generator) -> None:
        self.field, self.region, self.rng = field, field.region, rng
        self.underdetermined = field.m < field.region.d

    @cached_property
    def residual(self) -> Residual:
        return Residual(self.field)

    def finish(self, ends: DescentEnds) -> DescentEnds:
        """Take on descents that stopped short, and drop those that lead nowhere."""
        if self.underdetermined:
            return self._minimize_residual(ends)
        trace.report(Status.STALLED, "no zero is near", ends.x, ends.length >= PROMISING)
        ends = ends[ends.length < PROMISING]
        # A descent that stalled inside a cluster does better with a fresh start and short steps.
        rows = np.flatnonzero(ends.length > _CONVERGED)
        start = Starts(ends.x, ends.problem, ends.length)[rows]
        again = newton.descend(self.field, start, limit=30)
        again = again[again.length < start.trust[again.row]]
        ends[rows[again.row]] = again
        return ends

    def _minimize_residual(self, ends: DescentEnds) -> DescentEnds:
        rows = np.flatnonzero(ends.length > _CONVERGED)
        if not len(rows):
            return ends
        start = Starts(ends.x, ends.problem, np.minimum(ends.length, 0.05))[rows]
        low = minimize(self.residual, start, 1e-9)
        at = rows[low.row]
        ends.x[:, at], ends.y[:, at] = low.x, self.field(low.x, low.problem)
        ends.length[at] = np.nan_to_num(
            low.y[0] / np.abs(low.projected_gradient).max(axis=0), posinf=1e9
        )
        return ends[~np.isin(np.arange(len(ends)), np.delete(rows, low.row))]

    def approach(self, start: Starts) -> tuple[DescentEnds, Array]:
        ends = newton.descend(self.field, start, limit=40)
        wide = self.underdetermined
        ends = self._minimize_residual(ends) if wide else ends[ends.length < PROMISING]
        return ends, ends.row

    def must_be_isolated(self, points: Entries) -> bool:
        """An analytic function's zeros are, unless it underflows."""
        underflow = ~points.y.any(axis=0) & (points.clearance >= FINE)
        return bool(self.field.analytic and not underflow.any())

    def confirm(self, ends: DescentEnds) -> Entries:
        """Verify each end. One that fails is polished, by ever costlier means, and tried again."""
        new, patch = Entries.new(ends, DEAD_END), self._in_a_patch(ends)
        new.status[patch] = CONTINUUM
        # At a smooth minimum of |f| above 0 the slope vanishes, and Newton's step is very long.
        trace.report(Status.STALLED, "|f| has a minimum above 0", ends.x, ends.length >= 10)
        rows = np.flatnonzero((ends.length < 10) & ~patch)
        for polish in [None, *[self._by_bfgs] * self.underdetermined, *[self._by_evolution] * 2]:
            if not len(rows):
                break
            before = new.y[:, rows]
            if polish is not None:
                radius = np.minimum(np.maximum(10 * ends.length[rows], new.clearance[rows]), 1e-2)
                new.x[:, rows] = polish(new[rows], radius)
                new.y[:, rows] = self.field(new.x[:, rows], new.problem[rows])
            verdict = verify_zeros(self.field, new[rows], self.rng)
            new.status[rows] = np.where(verdict.is_zero, ISOLATED, DEAD_END)
            new.noise[:, rows], new.order[rows] = verdict.noise, verdict.order
            new.clearance[rows] = np.maximum(4 * verdict.reach, 1e-12)
            verdict.report_rejected(new.x[:, rows])
            again = ~verdict.is_zero & ~verdict.remote
            if polish == self._by_evolution:  # It is repeated only after real progress.
                again &= (np.abs(new.y[:, rows]) < 1e-3 * np.abs(before)).any(axis=0)
            rows = rows[again]
        return new

    def _in_a_patch(self, points: Evaluated) -> Array:
        """Whether f is exactly 0 at each point and widely about it, which is cheap to see."""
        patch, width = ~points.y.any(axis=0), self.region.width[..., None]
        offsets = self.rng.normal(0, 0.02, (self.region.d, patch.sum(), 6)) * width
        about = self.field.around(points.x[:, patch], points.problem[patch], offsets)
        patch[patch] = (about == 0).all(axis=0).sum(axis=1) >= 3
        return patch

    def _by_bfgs(self, points: Evaluated, radius: Array) -> Array:
        low = minimize(self.residual, Starts(points.x, points.problem, radius), 1e-17)
        points.x[:, low.row] = low.x
        return points.x

    def _by_evolution(self, points: Evaluated, radius: Array) -> Array:
        field, width = self.field, self.region.width
        offsets = self.rng.standard_normal((*points.x.shape, 8)) * (radius * width)[..., None]
        scale = np.fmax.reduce(np.abs(field.around(points.x, points.problem, offsets)), axis=-1)
        scale = np.fmax(scale, np.abs(points.y)) + 1e-300
        if field.complex:
            scale = np.maximum(scale[0::2], scale[1::2]).repeat(2, axis=0)

        def objective(x: Array, rows: Array) -> Array:
            near = (np.abs(x - points.x[:, rows]) < _LEASH * width).all(axis=0)
            y = field(np.where(near, x, np.nan), points.problem[rows])
            return np.abs(y / scale[:, rows]).sum(axis=0)

        finest = np.maximum(field.resolution(points.x) / 2, field.floor)
        return evolve(objective, self.region, points.x, radius, finest, self.rng)[0]

    def connected(self, points: Evaluated, entries: Entries) -> Array:
        chord = np.abs(entries.x - points.x)
        gap = (chord / self.region.width).max(axis=0)
        rounding = 64 * self.field.resolution(points.x).max(axis=0, initial=0)
        joined = (chord <= rounding).all(axis=0) & (gap < FINE)
        blurred = (entries.status == ISOLATED) & (gap <= np.minimum(entries.clearance, 10 * FINE))
        joined |= np.where(entries.simple, gap < newton.ALONE, blurred)
        # A point far below a dead end may get further than that one did.
        below = (2 * np.abs(points.y) < np.abs(entries.y)).all(axis=0)
        if len(rows := np.flatnonzero(~joined & ~(below & (entries.status == DEAD_END)))):
            joined[rows] = self._no_barrier(points[rows], entries[rows], gap[rows])
        return joined

    def _no_barrier(self, points: Evaluated, entries: Entries, gap: Array) -> Array:
        """Whether |f| between each pair stays within its noise of what it is at the two."""
        field, chord = self.field, entries.x - points.x
        barrier = np.abs(field.around(points.x, points.problem, chord[..., None] * CHORD)).max(-1)
        base = 2 * np.maximum(np.abs(points.y), np.abs(entries.y))
        if not isinstance(points, Entries):
            return (barrier <= base + WITHIN_NOISE * entries.noise).all(axis=0)
        # Both are confirmed, so it pays to measure the noise between them, and to follow a bend.
        noise = np.maximum(entries.noise, points.noise)
        level = (barrier <= base + WITHIN_NOISE * noise).all(axis=0)
        at = np.flatnonzero(~level & (points.status != DEAD_END) & ~entries.simple)
        way = chord[:, at]
        span = way * np.minimum(0.25, FINE / gap[at])
        between = noise_along(field, points.x[:, at], points.problem[at], way, (0.3, 0.7), span)
        noise[:, at] = np.maximum(noise[:, at], between.max(axis=0))
        level = (barrier <= base + WITHIN_NOISE * noise).all(axis=0)
        if len(at := at[~level[at]]):
            allowed = (base + 4 * WITHIN_NOISE * noise)[:, at]
            level[at] = self._valley_between(points[at], chord[:, at], gap[at], allowed)
        return level

    def _valley_between(self, points: Evaluated, chord: Array, gap: Array, allowed: Array) -> Array:
        """Whether |f| stays below `allowed` along a curved valley that the chord cuts across."""
        x = np.hstack([points.x + 0.38 * chord, points.x + 0.66 * chord])
        start = Starts(x, np.tile(points.problem, 2), np.tile(gap, 2) / 16)
        ends = newton.descend(self.field, start, limit=4)
        pair = ends.row % len(points)
        moved = np.abs((ends.x - x[:, ends.row]) / self.region.width).max(axis=0)
        quiet = (moved < 0.2 * gap[pair]) & (np.abs(ends.y) <= allowed[:, pair]).all(axis=0)
        return np.bincount(pair[quiet], minlength=len(points)) == 2
