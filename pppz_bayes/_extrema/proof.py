"""The proof for `find_extrema`.

The stationary points are the zeros of the gradient's formula, and the Hessian gives their kinds.
An extremum on the boundary is a stationary point within one face of the window. If g has no jump,
pole or cusp, there is no other extremum, and no search is needed.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from .._core import trace
from .._core.checks import EPS, Array
from .._core.doubts import IncompleteWarning, gathered, warn
from .._core.function import Function
from .._core.records import Found
from .._core.trace import Status
from .._proof.allowance import USUAL_SECONDS, Allowance, price
from .._proof.derivatives import jacobian
from .._proof.formula import Formula
from .._proof.intervals.arithmetic import OUTWARDS, exactly
from .._proof.intervals.enclosure import enclose
from .._proof.intervals.regularity import CONTINUOUS, PARTIAL, SMOOTH
from .._proof.krawczyk import FirstOrderBounds
from .._proof.prover import Proof, Prover
from .._results.completeness import NO_DOUBT
from .._search.proof.attempt import MOST_EXAMINED, Attempt, hits_on
from .classify import MAXIMUM, MINIMUM, NOTHING, SADDLE, kind_of
from .search import SIGNS, FoundExtrema, Result, no_extrema
from .tips import kinds_of_tips

# The faces of a box are examined in 2**d groups, which is too many beyond this.
_MOST_AXES = 6
# The boxes that may go on showing that g has bounded slopes.
_FOR_SLOPES = 2000
# The search places a flat extremum within this share of the window, and a kink within this.
_FLAT, _KINK = 0.02, 1e-4
# This close to a verified point, it has found that one, even if no box about its own verifies.
_SAME = 1e-9
# An undecided box below this share of the window is about one point.
_TIP = 1e-12
# An eigenvalue of a matrix whose entries are at most 1 has a known sign beyond this, per row.
_EIGENVALUE_ERROR = 1e-13
# The chance that a stationary point of unknown kind is one of those that were asked for.
_RISK_IF_UNCLEAR = 0.7


class ExtremaAttempt(Attempt[FoundExtrema]):
    def __init__(
        self,
        function: Function,
        kind: str | None,
        prove: bool | None,
        vectorized: bool,
        progressbar: bool,
    ) -> None:
        super().__init__(function, prove, vectorized, progressbar)
        self._kind = kind
        self._signs = list(SIGNS.values()) if kind is None else [SIGNS[kind]]
        self._lipschitz = False

    @property
    def knows_the_interior(self) -> bool:
        """Whether the interior stationary points are all known."""
        return self.undecided is not None and not self.undecided.size

    def is_proved(self, prob_complete: float) -> bool:
        """A result that doubts its own list, as for the boundary, claims no proof."""
        warned = any(doubt.category is IncompleteWarning for doubt in gathered())
        return self.knows_the_interior and prob_complete >= NO_DOUBT and not warned

    def rules_out_poles(self) -> bool:
        """Whether g is proved to be bounded in the directions of the extrema that are sought."""
        if self._prover is None:
            return False
        boxes = self._prover.cutter.cut(self.bounds, np.ones((self.window.d, 1)), 64)
        low, high = enclose(self.formula.program(), boxes).bounds
        return all(np.isfinite(low if sign > 0 else high).all() for sign in self._signs)

    def _nothing(self) -> Result:
        return no_extrema(self.window.d, 1)

    def _decide(self, allowance: Allowance) -> Result | None:
        g = self.formula
        if g.m != 1:
            return None  # The search says what is wrong.
        # The gradient's formula can hold where g is undefined, as for log x.
        slopes = [slope + 0 * g.outputs[0] for slope in jacobian(g.outputs, g.inputs)]
        self._gradient = Formula(g.inputs, slopes, g.d)
        prover = self._start(self._gradient, allowance, self._of_another_kind)
        proof = self.within_constraints(prover.run())
        found, unclear = self._interior(proof)
        undecided = np.concatenate([proof.undecided, unclear], axis=-1)
        if not undecided.size:  # No proof is claimed before g has been called at these points.
            found.y = self.values_at(found.x)
        self._lipschitz = not undecided.size and self._has_bounded_slopes(prover)
        if not self._lipschitz or self.window.constrained or g.d > _MOST_AXES:
            return None
        for pinned in list(product([False, True], repeat=g.d))[1:]:
            if (on_faces := self._on_faces(np.array(pinned), allowance)) is None:
                return None
            on_faces.y = self.values_at(on_faces.x)
            found = found.join(on_faces)
        found.slope = np.abs(self._gradient(found.x)).sum(axis=0)
        self.undecided = undecided
        return self.listing(self._nothing(), found, 0, certain=True)

    def _of_another_kind(self, hessian: Array) -> Array:
        """Boxes on which g bends the wrong way along some axis, given bounds `(2, d, d, n)`."""
        if self._kind is None:
            return np.zeros(hessian.shape[-1], bool)
        bends = self._signs[0] * np.diagonal(hessian, axis1=1, axis2=2)
        return (bends < 0).all(axis=0).any(axis=-1)

    def _has_bounded_slopes(self, prover: Prover) -> bool:
        """Whether g is proved to have no jump, pole, cusp or gap in the window."""
        boxes, spent = self.bounds, 0
        fixed = price(self.formula.program(1))[0]
        seconds = max(prover.allowance.seconds, USUAL_SECONDS / 4, fixed)
        while (spent := spent + boxes.shape[-1]) < _FOR_SLOPES and seconds >= fixed:
            seconds -= fixed
            grade = enclose(self.formula.program(1), boxes).grade
            boxes = boxes[..., (grade[0] > CONTINUOUS) | (grade[1:] >= PARTIAL).any(axis=0)]
            if not boxes.size:
                return True
            boxes = prover.cutter.cut(boxes, prover.cutter.shares(boxes), 64)
        return False

    def _interior(self, proof: Proof) -> tuple[FoundExtrema, Array]:
        """The stationary points of the wanted kinds, and enclosures of those of unknown kind."""
        points, enclosures, _ = proof
        inside = ~self._touches_edge(enclosures).any(axis=0)
        points, enclosures = points[:, inside], enclosures[..., inside]
        rising, falling = self._curvatures(enclosures, np.ones(self.window.d, bool))
        kind = np.select(
            [rising == len(points), falling == len(points)], [MINIMUM, MAXIMUM], SADDLE
        )
        unclear = rising + falling < len(points)
        wanted = ~unclear & (self._kind is None or kind == kind_of(self._signs[0]))
        return _listed(points, kind, on_boundary=False)[wanted], enclosures[..., unclear]

    def _touches_edge(self, boxes: Array) -> Array:
        slack = 4 * np.nan_to_num(np.spacing(np.abs(self.bounds)))
        return (OUTWARDS * boxes >= OUTWARDS * self.bounds - slack).any(axis=0)

    def _curvatures(self, boxes: Array, free: Array) -> tuple[Array, Array]:
        """In how many directions along the `free` axes g surely bends up, and surely bends down."""
        if not free.any() or not boxes.size:
            return np.zeros(boxes.shape[-1], int), np.zeros(boxes.shape[-1], int)
        hessian = FirstOrderBounds.on(self._gradient, boxes).jacobian[:, free][:, :, free]
        low, high = np.nan_to_num(hessian.transpose(0, 3, 1, 2), posinf=1e300, neginf=-1e300)
        for _ in range(3):  # Scaling rows and columns alike changes no sign, and evens out units.
            scale = np.maximum(-low, high).max(axis=2) ** -0.5
            scale = np.nan_to_num(scale, posinf=1)
            low, high = (M * scale[:, None] * scale[..., None] for M in (low, high))
        middle = (low + high + (low + high).transpose(0, 2, 1)) / 4
        error = np.linalg.norm(high - low, axis=(1, 2)) + _EIGENVALUE_ERROR * free.sum()
        values = np.linalg.eigvalsh(middle)
        return (values > error[:, None]).sum(axis=1), (values < -error[:, None]).sum(axis=1)

    def _on_faces(self, pinned: Array, allowance: Allowance) -> FoundExtrema | None:
        """The extrema on the faces with these axes at an end, or None if some are in doubt."""
        if (stationary := self._stationary_on_faces(pinned, allowance)) is None:
            return None
        points, enclosures = stationary
        bounds, grade = enclose(self._gradient.program(), enclosures)
        inward = (bounds * np.where(points == self.window.low, 1, -1))[:, pinned]
        inward[:, grade[pinned] >= PARTIAL] = np.nan
        curvatures = dict(zip((1, -1), self._curvatures(enclosures, ~pinned)))
        clear = ~self._touches_edge(enclosures)[~pinned].any(axis=0)
        kind = np.full(points.shape[1], NOTHING)
        for sign in self._signs:
            least = clear & (sign * inward > 0).all(axis=(0, 1))
            least &= curvatures[sign] == np.count_nonzero(~pinned)
            not_least = (sign * inward < 0).all(axis=0).any(axis=0) | (curvatures[-sign] > 0)
            if not (least | not_least).all():
                return None
            kind[least] = kind_of(sign)
        return _listed(points, kind, on_boundary=True)[kind != NOTHING]

    def _stationary_on_faces(
        self, pinned: Array, allowance: Allowance
    ) -> tuple[Array, Array] | None:
        """The points at which g is level along those faces, and their enclosures."""
        gradient, ends = self._gradient, self.bounds[..., 0].T.tolist()
        finite = [[end for end in pair if np.isfinite(end)] for pair in ends]
        sides = [
            [(end, end) for end in finite[axis]] if pinned[axis] else [ends[axis]]
            for axis in range(len(ends))
        ]
        faces = np.array(list(product(*sides))).reshape(-1, len(ends), 2).T
        if pinned.all() or not faces.size:
            return faces[0], faces
        equations = list(gradient.outputs)
        for axis in np.flatnonzero(pinned):
            first, *second = (gradient.inputs[axis] - end for end in finite[axis])
            equations[axis] = first * second[0] if second else first
        formula = Formula(gradient.inputs, equations, gradient.d)
        proof = Prover(formula, self.bounds, allowance).run(faces)
        if not proof.complete:
            return None
        low, high = self.bounds
        on_face = np.where(np.abs(proof.points - low) < np.abs(proof.points - high), low, high)
        points = np.where(pinned[:, None], on_face, proof.points)
        return points, np.where(pinned[:, None], on_face, proof.enclosures)

    def _evaluated(self, found: FoundExtrema) -> FoundExtrema:
        affordable = len(found) <= self.function.budget.left[0]
        found.y = self.values_at(found.x) if affordable else self.formula(found.x)
        found.slope = np.abs(self._gradient(found.x)).sum(axis=0)
        return found

    def _merge(self, prover: Prover, findings: Result) -> Result:
        found = findings.found[np.arange(len(findings.found))]
        found.x = self.function.region.unstretched(found.x)
        twins = prover.adopt(np.where(found.isolated & ~found.on_boundary, found.x, np.nan))
        proof = prover.proof()
        allowed = self.within_constraints(proof)
        verified, unclear = self._interior(allowed)
        undecided = np.concatenate([allowed.undecided, unclear], axis=-1)
        # A stationary point on the window's edge is the search's to list, and may seem just inside.
        at_edge = proof.enclosures[..., self._touches_edge(proof.enclosures).any(axis=0)]
        is_at_edge = self.near(at_edge, twins, EPS) >= 0
        found.on_boundary |= is_at_edge
        found.x[:, is_at_edge] = self.window.clip(twins[:, is_at_edge])
        twins[:, is_at_edge | ~self.allows(twins)] = np.nan
        same = self.near(exactly(verified.x), np.where(found.on_boundary, np.nan, found.x), _SAME)
        twins[:, same >= 0] = verified.x[:, same[same >= 0]]
        hits = np.array([found.hits, found.fair_hits])
        (verified.hits, verified.fair_hits), seen = hits_on(verified.x, twins, hits)
        # A stationary point on the edge of a constraint is the search's to list.
        edge = found.x[:, found.on_boundary]
        if self.window.constrained:
            on_edge = ~seen & (self.near(exactly(edge), verified.x, 1e-7) >= 0)
            verified, seen = verified[~on_edge], seen[~on_edge]

        found = found[np.isnan(twins[0])]
        around = np.clip(self.widened(exactly(found.x), _KINK), *self.bounds)
        left_open = np.concatenate([undecided, at_edge], axis=-1)
        kept = found.on_boundary | (self.near(left_open, found.x, _FLAT) >= 0)
        kept |= enclose(self.formula.program(), around).grade[0] != SMOOTH
        trace.report(Status.STALLED, "the proof shows that g is not level", found.x, ~kept)
        self._evaluated(found[~kept])  # It may be the formula that is wrong.
        tips = self._missed_tips(prover, undecided, found[kept])
        listed = self._evaluated(verified.join(tips)).join(found[kept])
        self.undecided = undecided
        # On a line, the boundary is only the two ends, which the search has examined.
        certain = self.knows_the_interior and self._lipschitz and self.window.d == 1
        certain = certain and not self.window.constrained
        certain = certain and bool(listed.isolated.all()) and not findings.cut_short[0]
        merged = self.listing(findings, listed, int(np.sum(~seen)) + len(tips), certain)
        self._note_unlisted(unclear, merged)
        return merged

    def _note_unlisted(self, unclear: Array, findings: Result) -> None:
        """Warn of stationary points that were proved to exist, but that nothing could classify."""
        places = unclear.mean(axis=0)
        unlisted = places[:, self.near(exactly(findings.found.x), places, _FLAT) < 0]
        if n := unlisted.shape[1]:
            warn(
                "lost_in_rounding",
                IncompleteWarning,
                f"The function is level at {n:,} place(s), the first near "
                f"{self.window.describe(unlisted[:, 0])}, where it is too small or too large for "
                "floating point to tell a minimum from a maximum. None is listed there. Rescale "
                "the function, as by taking its logarithm.",
            )
            findings.overlooked = findings.overlooked + [[_RISK_IF_UNCLEAR * n], [0]]

    def _missed_tips(self, prover: Prover, undecided: Array, known: FoundExtrema) -> FoundExtrema:
        """The extrema in tiny undecided boxes for which the search has no point of that kind."""
        tiny = (prover.cutter.shares(undecided) < _TIP).all(axis=0)
        tiny &= ~self._touches_edge(undecided).any(axis=0)
        boxes = undecided[..., tiny][..., :MOST_EXAMINED]
        x, kind = kinds_of_tips(self.formula, boxes, self.side(boxes[0]))
        new = np.isin(kind, [kind_of(sign) for sign in self._signs]) & self.allows(x)
        for point, its_kind in zip(known.x.T[..., None], known.kind):
            distance = (np.abs(x - point) / self.side(point)).max(axis=0, initial=0)
            distance[kind != its_kind] = np.inf
            if distance.min(initial=np.inf) < _FLAT:
                new[distance.argmin()] = False
        return _listed(x, kind, on_boundary=False)[new & known.isolated.all()]


def _listed(points: Array, kind: Array, on_boundary: bool) -> FoundExtrema:
    n = points.shape[1]
    found = Found.without_hits(points, np.zeros(n, int), points)
    extrema = FoundExtrema.unclassified(found, np.full(n, on_boundary))
    extrema.kind = kind
    return extrema
