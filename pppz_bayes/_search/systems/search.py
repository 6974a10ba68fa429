"""Zeros of systems, of complex functions, and of functions of several variables."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core import trace
from ..._core.checks import Array
from ..._core.records import Points, Starts
from ..._core.trace import Status
from ..._results.completeness import PLENTY
from ..field import StartCounts, VectorField
from ..multistart.deduplicate import Deduplicator
from ..multistart.found_points import CONTINUUM, ISOLATED, Entries, FoundPoints
from ..multistart.rounds import Rounds
from ..solvers import newton, plain_newton
from .singular_zeros import PROMISING, SingularZeros

_TO_EACH_ON_A_FACE = 8


class SystemSearch(Rounds):
    """Simple zeros are certified as they come. The rest go to `SingularZeros`."""

    def __init__(self, field: VectorField, effort: StartCounts, rng: np.random.Generator) -> None:
        d, known = field.region.d, FoundPoints(field.region, field.m, field.budget.problems)
        self.field, self.singular = field, SingularZeros(field, rng)
        self.underdetermined = self.dead_ends_count = field.m < d
        self.costly = field.jumps_count  # as a gradient is
        self.deduplicator = Deduplicator(self.singular, known, field.budget, rng)
        cost = field.cost * (d + 1) * (40 if self.underdetermined else 9)
        super().__init__(known, field.budget, effort, rng, cost)

    def propose(self, n: int) -> Array:
        """From three variables, some starts lie on faces of every dimension, down to corners.

        A zero there has most of its basin cut off by the window.
        """
        x, region = super().propose(n), self.region
        if region.d > 2 and not region.complex:
            rows = np.arange(0, n, _TO_EACH_ON_A_FACE)
            u, high = self.rng.random((2, region.d, len(rows)))
            share, side = self.rng.random((2, len(rows)))
            # Starts differ in how many axes they pin, and in the end that those favour.
            pinned = u <= np.maximum(share, u.min(axis=0))
            x[:, rows] = np.where(
                pinned, np.where(high < side, region.high, region.low), x[:, rows]
            )
        return x

    def explore(self, start: Starts, keep: Callable[[Array], Array] | None) -> None:
        field, counted = self.field, keep is not None
        arrived = Points(start.x[:, :0], start.problem[:0])
        if keep and field.m == self.region.d and field.affordable() > len(start) * self.cost * 2:
            (arrived, start), keep = plain_newton.descend(field, start, keep, self.known), None
            # An analytic function's known zeros divide out exactly.
            self.brood_worth = 2 if field.analytic else 1
        # With fewer equations than unknowns Newton's step only finds zeros that f crosses.
        limit = 25 if self.underdetermined else 120
        ends = newton.descend(field, start, early=True, keep=keep, limit=limit)
        left = self._enter_simple(arrived.join(ends[ends.quick]), counted)
        if len(left) or not ends.quick.all():
            again = Starts(left.x, left.problem, np.full(len(left), PROMISING))
            ends = self.singular.finish(ends[~ends.quick].join(newton.descend(field, again)))
            self.deduplicator.merge(ends, ends.length, counted)

    def review(self) -> None:
        self.deduplicator.retest_isolated()

    def _assess(self) -> tuple[Array, Array]:
        fair_hits, risk = super()._assess()
        # Newton's method meets a gradient's kink only by luck, so those hits are not counted.
        if self.field.jumps_count:
            fair_hits = np.where((fair_hits > 0) & ~self.known.entries.simple, PLENTY, fair_hits)
        return fair_hits, risk

    def _enter_simple(self, ends: Points, counted: bool) -> Points:
        """Credit or certify ends that converged fast. Returns those that were not simple."""
        known, region = self.known, self.region
        if not len(ends := self._not_yet_known(ends, counted)):
            return ends
        leaders = np.unique(known.leaders(ends, np.arange(len(ends)), 2 * newton.ALONE))
        paid = int(min(self.field.affordable(), 1e9) / (2 * region.d + 4))
        zeros, clearance = newton.certify(self.field, ends[leaders[:paid]], self.rng)
        new = Entries.new(zeros, CONTINUUM if self.underdetermined else ISOLATED, simple=True)
        new.clearance = clearance
        new = new[known.beside(new, newton.ALONE) < 0]
        if self.underdetermined:  # A simple zero inside the window lies on a curve of them.
            new = new[((new.x > region.low) & (new.x < region.high)).all(axis=0)]
        known.add(new)
        return self._not_yet_known(ends, counted)

    def _not_yet_known(self, ends: Points, counted: bool) -> Points:
        """Credit the ends that lie on a simple zero, and return the others."""
        index = self.known.beside(ends, newton.ALONE)
        there = index >= 0
        there[there] = self.known.entries.simple[index[there]]
        if counted:
            self.known.credit(index[there])
        trace.report(Status.DUPLICATE, "reached a known simple zero", ends.x, there)
        return ends[~there]
