"""What the proofs for zeros and for extrema share: the formula, and merging with a search."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import product
from typing import Generic

import numpy as np
from scipy.spatial import cKDTree

from ..._core import trace
from ..._core.budget import OutOfBudget, Progress
from ..._core.checks import Array
from ..._core.function import Function
from ..._proof.allowance import USUAL_SECONDS, Allowance
from ..._proof.boxes import first_holding
from ..._proof.follow import follow, require_agreement, values_at
from ..._proof.formula import Formula
from ..._proof.intervals.arithmetic import OUTWARDS, hull
from ..._proof.prover import Proof, Prover
from ..._proof.tape import CannotFollow
from ..._results.completeness import PLENTY
from ..field import F, Findings
from ..float_range import note_overflow

# Draws of the number that the search missed, and the fewest that must be as large as the number
# that the proof then found for the search's own estimate to be believed.
_DRAWS, _FEWEST_DRAWS = 4000, 40
# The most undecided boxes that are examined one by one.
MOST_EXAMINED = 500
# A constraint is tried at the corners of an enclosure along this many axes.
_MOST_AXES = 6


class Attempt(Generic[F]):
    """One try for a proof about `function`. Its points are in the user's coordinates."""

    def __init__(
        self, function: Function, prove: bool | None, vectorized: bool, progressbar: bool
    ) -> None:
        self.function, self.window = function, function.window
        self.bounds = np.array([self.window.low, self.window.high])
        self.undecided: Array | None = None  # boxes `(2, d, k)`, once there is a proof of the rest
        self._prove, self._vectorized, self._progressbar = prove, vectorized, progressbar
        self._prover: Prover | None = None

    @property
    def recorded(self) -> bool:
        """Whether the function has turned out to be a formula."""
        return hasattr(self, "formula")

    def run(self, search: Callable[[], Findings[F]]) -> Findings[F]:
        """What the proof shows, together with what `search` finds if anything is left open."""
        try:
            if (findings := self._alone()) is not None:
                return findings
        except KeyboardInterrupt:
            findings = self._nothing()
            findings.interrupted = True
        else:
            findings = search()
        searched = self.function.region
        if self._prover is not None and (self._prove or self._prover.is_worth_merging):
            with self._giving_up():
                findings = self._merge(self._prover, findings)
        note_overflow(self.function, searched, findings, self.undecided)
        return findings

    def _alone(self) -> Findings[F] | None:
        if self._prove is False:
            return None
        cap = self.function.budget.cap
        with self._giving_up(), Progress("Boxes", cap, self._progressbar) as bar:
            self.formula = follow(self.function, self._vectorized, demanded=bool(self._prove))
            return self._decide(Allowance(cap, np.inf if self._prove else USUAL_SECONDS, bar))
        return None

    def _decide(self, allowance: Allowance) -> Findings[F] | None:
        """Run the prover. Returns the findings if no search is needed."""
        raise NotImplementedError

    def _start(
        self,
        formula: Formula,
        allowance: Allowance,
        unwanted: Callable[[Array], Array] | None = None,
    ) -> Prover:
        """A prover that can afford a round. One that cannot would only add to the cost."""
        allowance.require_a_round(formula.program())
        self._prover = Prover(formula, self.bounds, allowance, unwanted)
        if not self._prover.can_go_on:
            raise CannotFollow("too many operations in a row")
        return self._prover

    def _merge(self, prover: Prover, findings: Findings[F]) -> Findings[F]:
        """The search's findings, corrected by whatever was proved."""
        raise NotImplementedError

    def _nothing(self) -> Findings[F]:
        raise NotImplementedError

    @contextmanager
    def _giving_up(self) -> Iterator[None]:
        try:
            yield
        except CannotFollow as error:
            if self._prove:
                raise ValueError(
                    f"There can be no proof for this function, since it uses {error}. Write it in "
                    "NumPy's or PyTensor's elementwise functions, or leave out prove=True."
                ) from None
            trace.log.debug("no proof: the function uses %s", error)
            self._prover = self.undecided = None
        except OutOfBudget:
            self._prover = self.undecided = None

    def values_at(self, x: Array) -> Array:
        """The function's own values, which the formula must agree with."""
        values = values_at(self.function, x)
        require_agreement(self.formula, x, values)
        return values

    def within_constraints(self, proof: Proof) -> Proof:
        """Without the zeros that the window's constraints rule out. Close calls are undecided."""
        window, (points, enclosures, undecided) = self.window, proof
        if not window.constrained or not points.size:
            return proof
        allowed, close = window.allows(points), np.zeros(points.shape[1], bool)
        for ends in product((0, 1), repeat=min(window.d, _MOST_AXES)):
            corner = enclosures[np.resize(ends, window.d), np.arange(window.d)]
            close |= window.allows(window.clip(corner))
        undecided = np.concatenate([undecided, enclosures[..., close & ~allowed]], axis=-1)
        return Proof(points[:, allowed], enclosures[..., allowed], undecided)

    def allows(self, x: Array) -> Array:
        """Which points, as the proof would list them, satisfy the constraints. NaN does not."""
        allowed = ~np.isnan(x[0])
        allowed[allowed] = self.window.allows(self.window.clip(x[:, allowed]))
        return allowed

    def side(self, x: Array) -> Array:
        """The scale of each axis at points `(..., d, n)`: the window's side, if that is finite."""
        size = 1 + np.nan_to_num(np.abs(x), posinf=0)
        return np.where(np.isfinite(self.window.width), self.window.width, size)

    def widened(self, boxes: Array, share: float) -> Array:
        """By their own width, and by a share of the window."""
        width = np.nan_to_num(boxes[1] - boxes[0], posinf=0)
        return boxes + OUTWARDS * (width + share * self.side(boxes))

    def near(self, boxes: Array, x: Array, share: float) -> Array:
        """For each point, a box that holds it, or else does once it is widened; or -1."""
        index = first_holding(boxes, x)
        index[index < 0] = first_holding(self.widened(boxes, share), x[:, index < 0])
        return index

    def listing(self, findings: Findings[F], found: F, added: int, certain: bool) -> Findings[F]:
        """The findings with this list, of which the proof alone found `added`."""
        assert self.undecided is not None
        merged = findings.listing(found)
        if certain:
            merged.certain, merged.interrupted, merged.cut_short = True, False, np.zeros(1, bool)
        elif added:
            # Points that the search missed, and that are now listed, are no longer unseen.
            rng = np.random.default_rng(0)
            unseen = findings.hit_counts().draw_unseen(rng, (_DRAWS,)) - added
            unseen = unseen[unseen >= 0]
            if len(unseen) >= _FEWEST_DRAWS:
                mean, variance = unseen.mean(), max(unseen.var() - unseen.mean(), 0)
            else:  # The search was too sure. It misses as much in what is undecided, perhaps.
                mean = added * min(2 * self._undecided_share(self.undecided), 1)
                variance = mean + mean**2
            merged.overlooked = np.array([[mean], [variance]])
            found.fair_hits = np.full(len(found), PLENTY)
        if certain or (self._prover is not None and self._prover.finished):
            merged.unexplained = 0
        self.function.region = self.window
        return merged

    def _undecided_share(self, undecided: Array) -> float:
        assert self._prover is not None
        return float(self._prover.cutter.shares(undecided).prod(axis=0).sum())


def hits_on(points: Array, twins: Array, hits: Array) -> tuple[Array, Array]:
    """Hand the `hits` `(k, n)` of the search's points to the verified `points` that they stand for.

    `twins` is NaN for one that stands for none. Also returns which `points` the search had found.
    """
    total, matched = np.zeros((len(hits), points.shape[1]), int), ~np.isnan(twins[0])
    seen = np.zeros(points.shape[1], bool)
    if points.size and matched.any():
        index = cKDTree(points.T).query(twins[:, matched].T, p=np.inf)[1]
        np.add.at(total.T, index, hits[:, matched].T)
        seen[index] = True
    return total, seen


def covering(boxes: Array, index: Array, x: Array) -> Array:
    """The boxes, each grown to hold the points `x` that have its `index`."""
    boxes = boxes.copy()
    for k, point in zip(index, x.T):
        boxes[..., k] = hull(boxes[..., k], np.array([point, point]))
    return boxes
