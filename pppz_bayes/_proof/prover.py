"""Branch and prune: each box is cleared, or shown to hold one zero at most, or cut in pieces.

Every test is written so that NaN leaves a box undecided.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.checks import EPS, Array
from . import krawczyk
from .allowance import USUAL_SECONDS, Allowance, price
from .boxes import Cutter, centres, clusters, hulls
from .factors import without_positive_factors
from .formula import Formula
from .intervals import arithmetic as ia
from .intervals.enclosure import enclose
from .intervals.narrowing import Narrowing
from .intervals.regularity import PARTIAL
from .krawczyk import FirstOrderBounds, Preconditioned
from .tails import Tail
from .tape import CannotFollow

# With this contraction on a box, Newton's method from its centre can be relied on.
_CONTRACTING = 0.6
# The boxes of one round, and the coordinates of all that wait: these bound the memory.
_ROUND = 4096
_MOST_WAITING = 4_000_000
# With few boxes a round costs no less, so each is cut in more pieces, up to this many in all.
_FULL_ROUND = 400
# Nominal seconds for the prover's own work in a round, and on one coordinate of a box.
_FOR_A_ROUND = 6e-4
_FOR_A_COORDINATE = 2e-6
# A value within this many widths of its own bounds from 0 is too costly to tell from a zero.
_BLURS = 2
# A box whose centre cannot be told from a zero is given up at this share of the window.
_LOST_IN_ROUNDING = 1e-3
# So is a box within this share, if rounding alone could move a zero out of it.
_BLURRED = 1e-8
# A zero this many rounding units outside the window is on its edge, as pi is on that of (0, np.pi).
_ON_THE_EDGE = 2
# An enclosure may reach this many rounding units past the edge: those of the edge's place, or of
# 1 or the window's side. Any further, and it is not known on which side the zero lies.
_OVERHANG = 64


class Proof(NamedTuple):
    """The window holds no zero outside the enclosures and the undecided boxes."""

    points: Array  # (d, n): a float in or beside each enclosure, inside the window
    enclosures: Array  # (2, d, n): apart from each other, with exactly one zero in each
    undecided: Array  # (2, d, k)

    @property
    def complete(self) -> bool:
        return not self.undecided.shape[-1]


class Prover:
    """Decides the zeros of a formula in a window `(2, d, 1)`.

    `unwanted` may name boxes whose zeros are of no interest, from the bounds on the Jacobian there.
    """

    def __init__(
        self,
        formula: Formula,
        window: Array,
        allowance: Allowance,
        unwanted: Callable[[Array], Array] | None = None,
    ) -> None:
        formula = without_positive_factors(formula)
        self.formula = formula
        self.window = window
        self.allowance = allowance
        self.cutter = Cutter(window)
        self._unwanted = unwanted
        self._square = formula.m == formula.d
        values_fixed, values_each = price(formula.program())
        jacobian_fixed, jacobian_each = price(formula.program(1))
        self._tails: list[Tail] = []
        for axis in np.flatnonzero(self.cutter.long).tolist():
            allowance.charge_for(formula.inputs[0].tape)
            if allowance.seconds > USUAL_SECONDS / 2:
                with suppress(CannotFollow):  # The tape may be full.
                    self._tails += [Tail(formula, axis, sign) for sign in (-1, 1)]
        allowance.charge_for(formula.inputs[0].tape)
        # A round narrows, which is worth three runs, and then takes values and derivatives.
        self._fixed = (4 + len(self._tails)) * values_fixed + jacobian_fixed + _FOR_A_ROUND
        own_work = _FOR_A_COORDINATE * formula.d * (1 + formula.d / 8)
        self._each = 3 * values_each + jacobian_each + own_work
        self._full_round = int(np.clip(self._fixed / self._each, 8, _FULL_ROUND))
        none = window[..., :0]
        self._waiting = none
        self._verified = [(none[0], none)]  # points with their enclosures
        self._stuck = [none]
        self._with_edge = ia.outward(window, _ON_THE_EDGE * EPS)

    @cached_property
    def _narrowing(self) -> Narrowing:
        return Narrowing(self.formula.program())

    @property
    def can_go_on(self) -> bool:
        return self.allowance.affords(self._fixed, self._each) > 0

    @property
    def is_worth_merging(self) -> bool:
        """To verify a search's points costs a round, which may be too much for what it can show."""
        has_zeros = any(points.size for points, _ in self._verified)
        return self.finished or has_zeros or self._fixed < USUAL_SECONDS / 2

    def run(self, boxes: Array | None = None) -> Proof:
        """Work on these boxes, or on the whole window, until done or out of allowance."""
        if boxes is None:
            pieces = int(min(self._full_round, self.allowance.boxes / 4))
            boxes = self.cutter.cut(self._with_edge, np.ones(self.window.shape[1:]), max(pieces, 2))
        self._waiting = boxes
        while 0 < self._waiting[0].size < _MOST_WAITING:
            afforded = self.allowance.affords(self._fixed, self._each)
            n = min(afforded, self._waiting.shape[-1], _ROUND)
            if not n:
                break
            self.allowance.charge(n, self._fixed, self._each)
            rest = self._waiting[..., n:]
            left = self._round(self._waiting[..., :n], self._full_round - rest.shape[-1])
            self._waiting = np.concatenate([rest, left], axis=-1)
        return self.proof()

    @property
    def finished(self) -> bool:
        """Whether more work would decide nothing more."""
        return not self._waiting.size

    def adopt(self, x: Array) -> Array:
        """Enclose the zeros at points `(d, n)` that were found by other means.

        Returns the zero that each point stands for, or NaN if none could be verified in the window.
        """
        if not self._square or not x.size:
            return np.full(x.shape, np.nan)
        zeros = krawczyk.newton(self.formula, x)
        entered = self._verify(zeros, ia.exactly(x), self._with_edge)[1]
        entered[entered] = ~self._astride(self._verified[-1][1])
        return np.where(entered, zeros, np.nan)

    def _astride(self, enclosures: Array) -> Array:
        unit = EPS * np.maximum(np.abs(self.window), np.minimum(self.cutter.width, 1))
        return (ia.OUTWARDS * (enclosures - self.window) > _OVERHANG * unit).any(axis=(0, 1))

    def proof(self) -> Proof:
        """What has been proved so far, with each zero listed once."""
        points, enclosures = (np.concatenate(parts, axis=-1) for parts in zip(*self._verified))
        undecided = [*self._stuck, self._waiting]
        label = clusters(enclosures)
        first, copies = np.unique(label, return_index=True, return_counts=True)[1:]
        if len(first) < len(label):
            # Enclosures that touch hold the same zero, unless their hull has room for two.
            about = hulls(enclosures, label)
            same = copies == 1
            shared = about[..., copies > 1]
            same[copies > 1] = krawczyk.at_most_one_zero(
                FirstOrderBounds.on(self.formula, shared), shared
            )
            undecided.append(about[..., ~same])
            points = points[:, first[same]]
            enclosures = enclosures[..., first[same]]
        astride = self._astride(enclosures)
        undecided.append(enclosures[..., astride])
        points = points[:, ~astride]
        enclosures = enclosures[..., ~astride]
        points = np.clip(np.where(ia.holds_zero(enclosures), 0.0, points), *self.window)
        order = np.lexsort(points[::-1])
        joined = self.cutter.joined(np.clip(np.concatenate(undecided, axis=-1), *self.window))
        return Proof(points[:, order], enclosures[..., order], joined)

    def _round(self, boxes: Array, room: int) -> Array:
        """Decide what can be decided. Returns the rest, cut to fill about `room` boxes."""
        for tail in self._tails:
            boxes = boxes[..., ~tail.clears(boxes)]
        if boxes.size:
            boxes = self._narrowing(boxes)
        if not boxes.size:
            return boxes
        centre = centres(boxes)
        radius = krawczyk.radius_about(centre, boxes)
        first_order = FirstOrderBounds.on(self.formula, boxes)
        at_centre = self._at(centre)
        is_open = ~(ia.absolute(at_centre)[0] > first_order.reach(radius)).any(axis=0)
        if self._unwanted is not None:
            is_open &= ~self._unwanted(first_order.jacobian)
        blurred = np.zeros(len(is_open), bool)
        if self._square:
            system = Preconditioned(first_order)
            boxes = system.narrowed(boxes, centre, radius, at_centre)
            is_open &= ~(boxes[0] > boxes[1]).any(axis=0)
            # About a singular zero, f is lost in rounding on a sliver that the centre misses.
            blurred = (system.step(at_centre)[1] > radius).any(axis=0) & (len(radius) > 1)
            rows = np.flatnonzero(is_open & (system.contraction(radius) < _CONTRACTING))
            if len(rows):
                zeros = krawczyk.newton(self.formula, centres(boxes[..., rows]))
                is_open[rows] = ~self._verify(zeros, boxes[..., rows], boxes[..., rows])[0]
                self.allowance.seconds -= self._fixed + self._each * len(rows)
        if not is_open.any():
            return boxes[..., :0]
        blurred &= (self.cutter.shares(boxes) < _BLURRED).all(axis=0)
        boxes = boxes[..., is_open]
        first_order = first_order.columns(is_open)
        urgency = self._urgency(boxes, first_order)
        stuck = ~urgency.any(axis=0) | self._lost(boxes, first_order, at_centre[..., is_open])
        stuck |= blurred[is_open]
        self._stuck.append(boxes[..., stuck])
        if stuck.all():
            return boxes[..., :0]
        pieces = max(room // int(np.sum(~stuck)), 2)
        return self.cutter.cut(boxes[..., ~stuck], urgency[:, ~stuck], pieces)

    def _at(self, x: Array) -> Array:
        """Bounds on f at points. They are infinite where the point or f is not finite."""
        bounds, grade = enclose(self.formula.program(), ia.exactly(np.nan_to_num(x)))
        return np.where((grade < PARTIAL) & ~np.isnan(x).any(axis=0), bounds, ia.EVERYTHING)

    def _verify(self, zeros: Array, boxes: Array, within: Array) -> tuple[Array, Array]:
        """Which boxes hold no zero but the one given, and which of those zeros were entered."""
        enclosures, proved = krawczyk.verify(self.formula, zeros, boxes)
        entered = proved & ~ia.apart(enclosures, within).any(axis=0)
        self._verified.append((zeros[:, entered], enclosures[..., entered]))
        return proved, entered

    def _urgency(self, boxes: Array, first_order: FirstOrderBounds) -> Array:
        """How much each side `(d, n)` needs a cut: by its length, and by what it does to f."""
        can_cut = self.cutter.can_cut(boxes)
        if len(can_cut) == 1:
            return can_cut.astype(float)
        shares = np.where(can_cut, self.cutter.shares(boxes), 0)
        effect = ia.magnitude(first_order.jacobian) * (boxes[1] - boxes[0])
        effect = np.nan_to_num(effect / effect.sum(axis=1, keepdims=True)).mean(axis=0)
        length = np.nan_to_num(shares / shares.sum(axis=0))
        return np.where(can_cut, effect + 0.5 * length + EPS, 0)

    def _lost(self, boxes: Array, first_order: FirstOrderBounds, at_centre: Array) -> Array:
        """Small boxes in which rounding hides whether f is 0, so that cutting would not help."""
        hidden = in_rounding(at_centre)
        if not hidden.any():
            return hidden
        width = boxes[1] - boxes[0]
        blur = at_centre[1] - at_centre[0]
        change = np.fmin(first_order.values[1] - first_order.values[0], first_order.reach(width))
        level = (change <= 4 * _BLURS * blur).all(axis=0)
        # A box about 0 holds many scales, and f may be clear of rounding at the finer ones.
        side = np.where(self.cutter.long, 1, self.cutter.width)
        one_scale = (width / side).max(axis=0) <= (ia.absolute(boxes)[0] / side).max(axis=0)
        small = (self.cutter.shares(boxes) < _LOST_IN_ROUNDING).all(axis=0)
        flat = hidden & small & one_scale & ~level
        if flat.any():
            # The centre may have met a simple zero by chance.
            steepness = np.abs(self.formula.derivatives(centres(boxes[..., flat]))[1])
            rise = (steepness * width[:, flat]).sum(axis=1)
            flat[flat] = (rise <= 16 * _BLURS * blur[:, flat]).all(axis=0)
        return (hidden & level) | flat


def in_rounding(values: Array, blurs: float = _BLURS) -> Array:
    """Whether bounds `(2, m, n)` on f at points are all within a few of their own widths of 0."""
    blur = values[1] - values[0]
    return ((ia.absolute(values)[0] <= blurs * blur) & (blur < np.inf)).all(axis=0)
