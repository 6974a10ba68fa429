"""The proof for `find_zeros`: it adds the zeros that the search missed, and removes false ones."""

from __future__ import annotations

from contextlib import suppress
from copy import copy

import numpy as np

from ..._core import trace
from ..._core.budget import OutOfBudget
from ..._core.checks import Array
from ..._core.doubts import IncompleteWarning, warn
from ..._core.records import Evaluated, Found, FoundZeros
from ..._core.trace import Status
from ..._proof.allowance import Allowance
from ..._proof.follow import require_agreement
from ..._proof.intervals.arithmetic import OUTWARDS, exactly, holds_zero, outward
from ..._proof.intervals.enclosure import enclose
from ..._proof.intervals.regularity import CONTINUOUS
from ..._proof.prover import Proof, Prover, in_rounding
from ..faults import bridged, repair_near
from ..field import Findings, VectorField
from ..multiplicity import multiplicities
from ..multistart.deduplicate import CHORD
from ..rounding_noise import WITHIN_NOISE
from ..verify import verify_zeros
from .attempt import MOST_EXAMINED, Attempt, covering, hits_on

# Unless the system is square, no zero can be verified. A proof can only show that there is none.
_SHARE_IF_NOT_SQUARE = 0.1
# The search places a multiple zero within this share of the window.
_PRECISION = 1e-6
# It places a simple one within this share.
_ROUNDING = 1e-15
# In a box, f can be lost in rounding along a valley that is this long.
_CURVED_VALLEY = 1e-3
# An undecided box below this share of the window is taken to be about one point.
_SMALL = 1e-3
# The grids that close in on the least |f| in such a box.
_ZOOMS = 12
# The chance of a zero at a point where rounding or underflow hides f.
_RISK_IF_LOST = 0.7


class ZerosAttempt(Attempt[FoundZeros]):
    def _nothing(self) -> Findings[FoundZeros]:
        nothing = Findings.empty(self.window.d, max(self.function.m, 1), 1)
        return nothing.listing(FoundZeros.unverified(nothing.found))

    def _decide(self, allowance: Allowance) -> Findings[FoundZeros] | None:
        if self.formula.m != self.formula.d:
            allowance.seconds *= _SHARE_IF_NOT_SQUARE
        proof = self.within_constraints(self._start(self.formula, allowance).run())
        if not proof.complete:
            return None
        if proof.points.shape[1] > self.function.budget.left[0]:
            raise OutOfBudget  # No proof is claimed before f has been called at its zeros.
        self.undecided = proof.undecided
        return self.listing(self._nothing(), self._verified(proof), 0, certain=True)

    def _verified(self, proof: Proof) -> FoundZeros:
        x, n = proof.points, proof.points.shape[1]
        zeros = FoundZeros.unverified(Found.without_hits(x, np.zeros(n, int), self.formula(x)))
        zeros.enclosure = proof.enclosures
        zeros.order[:] = self.window.d == 1 or (self.window.complex and self.window.d == 2)
        if n <= self.function.budget.left[0]:  # Otherwise the formula's own values must do.
            zeros.y = self.values_at(x)
        return zeros

    def _merge(self, prover: Prover, findings: Findings[FoundZeros]) -> Findings[FoundZeros]:
        found = findings.found if len(findings.found) else self._nothing().found
        found = found[np.arange(len(found))]
        found.x = self.function.region.unstretched(found.x)
        own = ~bridged(self.function, found.x)
        require_agreement(self.formula, found.x[:, own], found.y[:, own])
        twins = prover.adopt(np.where(found.isolated, found.x, np.nan))
        proof = self.within_constraints(prover.proof())
        verified = self._verified(proof)
        # Beside a pole, no box about the search's point may verify, though the proof has its zero.
        same = self.near(proof.enclosures, found.x, _ROUNDING)
        twins[:, same >= 0] = proof.points[:, same[same >= 0]]
        twins[:, ~self.allows(twins)] = np.nan
        hits = np.array([found.hits, found.fair_hits])
        (verified.hits, verified.fair_hits), seen = hits_on(verified.x, twins, hits)

        found = found[np.isnan(twins[0])]
        box = self.near(proof.undecided, found.x, _PRECISION)
        trace.report(Status.STALLED, "the proof shows that there is no zero", found.x, box < 0)
        found, box = found[box >= 0], box[box >= 0]
        self.undecided = covering(proof.undecided, box, found.x)
        hidden, doubtful = self._nothing().found, found.x[:, :0]
        if not findings.interrupted and found.isolated.all():
            without_zero = np.delete(proof.undecided, box, axis=-1)
            with suppress(OutOfBudget):
                hidden, doubtful = self._hidden_in(prover, without_zero, verified.join(found).x)
        added = int(np.sum(~seen)) + len(hidden)
        merged = self.listing(findings, verified.join(found, hidden), added, proof.complete)
        if n := doubtful.shape[1]:
            warn(
                "lost_in_rounding",
                IncompleteWarning,
                f"At {n:,} place(s), the first near {self.window.describe(doubtful[:, 0])}, the "
                "function is too small for floating point to tell whether it has a zero. None is "
                "listed there; see result.undecided. Rescale the function, or simplify its "
                "formula.",
            )
            merged.overlooked = merged.overlooked + [[_RISK_IF_LOST * n], [0]]
        return merged

    def _hidden_in(self, prover: Prover, boxes: Array, known: Array) -> tuple[FoundZeros, Array]:
        """The zeros that the search missed in small undecided boxes, such as double ones; and the
        other points `(d, n)` of those boxes at which f cannot be told from 0."""
        small = (prover.cutter.shares(boxes) < _SMALL).all(axis=0)
        small &= np.isfinite(boxes).all(axis=(0, 1)) & prover.finished
        x = self._least_in(boxes[..., small][..., :MOST_EXAMINED])
        bounds, grade = enclose(self.formula.program(), outward(exactly(x)))
        x = x[:, in_rounding(bounds) & (grade <= CONTINUOUS).all(axis=0) & self.allows(x)]
        x = x[:, ~self._beside_zero_over_zero(x)]
        listed = known
        for point in x.T[..., None]:
            if not listed.size or self._is_apart(point, listed):
                listed = np.hstack([listed, point])
        if not (x := listed[:, known.shape[1] :]).size:
            return self._nothing().found, x
        function = copy(self.function)
        function.region = self.window.finite_about(x)
        field, problem = VectorField(function), np.zeros(x.shape[1], int)
        points = Evaluated(x, problem, field(x, problem))
        verdict = verify_zeros(field, points, np.random.default_rng(0))
        # Where f is 0.0 all about a point, it has underflowed.
        beside = [self.formula(x + sign * _SMALL * self.side(x)) for sign in (-1, 1)]
        is_zero = verdict.is_zero & np.any(beside, axis=1).all(axis=0)
        zeros = FoundZeros.unverified(Found.without_hits(x, problem, points.y))[is_zero]
        if len(zeros):
            zeros.order = multiplicities(field, zeros.x, zeros.isolated)
        # A tail that underflows just before an end is the search's to judge.
        at_an_end = (np.abs(x - self.bounds) < _SMALL * self.side(x)).any(axis=(0, 1))
        tail = at_an_end & ~points.y.any(axis=0)
        return zeros, x[:, ~is_zero & ~verdict.is_pole & ~verdict.is_jump & ~tail]

    def _beside_zero_over_zero(self, x: Array) -> Array:
        """There the bounds on f hold 0 because rounding swamps it, though it is not small."""
        reach = _PRECISION * self.side(x) + 0 * x
        marks = (enclose(self.formula.program(), x + OUTWARDS * reach).grade > CONTINUOUS).any(
            axis=0
        )
        for i in np.flatnonzero(marks):
            marks[i] = repair_near(self.function, x[:, [i]], reach[:, [i]])
        return marks | bridged(self.function, x)

    def _is_apart(self, point: Array, listed: Array) -> bool:
        """Whether f clearly leaves 0 on the way to the nearest zero. One zero whose surroundings
        are lost in rounding can leave several boxes."""
        distance = np.abs((listed - point) / self.side(point)).max(axis=0)
        way = point + (listed[:, [distance.argmin()]] - point) * CHORD
        values = enclose(self.formula.program(), exactly(way)).bounds
        # In a box the straight way can leave a curved valley, so that only distance can tell.
        least = _PRECISION if len(point) == 1 else _CURVED_VALLEY
        return bool(distance.min() > least and not in_rounding(values, WITHIN_NOISE).all())

    def _least_in(self, boxes: Array) -> Array:
        """A point `(d, n)` on the diagonal of each box at which |f| is least."""
        if not boxes.size:
            return boxes[0]
        low, high = boxes
        rows, places = np.arange(boxes.shape[-1]), np.linspace(0, 1, 17)
        for _ in range(_ZOOMS):
            x = low[..., None] + (high - low)[..., None] * places
            size = np.abs(self.formula(x.reshape(len(x), -1))).sum(axis=0)
            best = np.nan_to_num(size, nan=np.inf).reshape(-1, len(places)).argmin(axis=1)
            low, high = (x[:, rows, np.clip(best + step, 0, len(places) - 1)] for step in (-1, 1))
        return np.where(holds_zero(boxes), 0.0, x[:, rows, best])
