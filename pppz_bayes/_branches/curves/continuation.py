"""Pseudo-arclength continuation from many starts at once.

Each start is followed forwards until it meets the next one, so the curves are traced once, in short
arcs and side by side. Starts that nothing has reached are then followed backwards.

A step is taken only if the Jacobian changes by less than its own size. That holds in any units, and
rules out a jump to a neighbouring curve. It also means that no step passes a singular point: the
steps shrink, and the arc ends there. `junctions` takes over from those ends.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from ..._core.checks import Array
from ..._core.records import Points
from ..._numerics.linear import dot, length, times
from ..system.equations import Equations
from .branch_points import locate_crossings
from .corrector import Landing, forward_tangent, land, relative_change
from .segments import ArcSegments, Lookup, distinct

# The steps of one arc, and the numbers in the segments of all arcs, after which we give up.
_MOST_STEPS, _MOST_NUMBERS = 20_000, 20_000_000
_MOST_CHANGE = 0.8  # of the Jacobian, relative to itself
_MOST_CONTRACTION = 0.25
_MOST_MISS = 0.2  # of the predictor, as a share of the step
# The next step aims at this share of the tightest of those bounds.
_AIM = 0.75
# A start lies ahead if its angle to the tangent is within this many times a step's greatest turn.
_CONE = 1.5
# Where the parameter's share of the tangent is below this, a slight ripple makes two folds. There
# the longest step falls, down to this share of itself.
_SHALLOW, _SHALLOW_STEP = 0.2, 0.3
# A branch point is sought once one seems to be this near.
_SIGHT = 0.1
# A curve leaves the box if its tangent points outwards by more than this.
_OUTWARDS = 1e-6
# A tangent keeps the parameter constant if its share of it is below this.
_LEVEL = 1e-4
# A curve hugs a face within this many times `same` of it, if it comes at less than this angle.
_HUGGING, _GRAZING = 2.0, 1e-3


@dataclass(frozen=True)
class Pace:
    """The first and the longest step, and the greatest angle between a step's two tangents."""

    first: float
    longest: float
    turn: float


class Fate(IntEnum):
    EDGE = 0  # of the box
    CROSSING = 1  # a simple branch point
    STALL = 2  # a corner, a pole, the end of f's domain, or a degenerate point
    ABANDONED = 3  # it took too many steps, or ran into another arc


class ArcEnds(Points):
    """Where arcs stop, other than at a start."""

    tangent: Array  # pointing out of the arc
    across: Array  # at a crossing, the tangent of the other curve
    vertex: Array
    fate: Array

    @classmethod
    def none(cls, d: int) -> Self:
        points, numbers = np.empty((d + 1, 0)), np.empty(0, int)
        return cls(points, numbers, points, points, numbers, numbers)


class Fronts(Points):
    """The tips of arcs."""

    tangent: Array
    jacobian: Array
    inverse: Array
    curvature: Array
    step: Array
    vertex: Array
    ahead: Array  # the distance at which the Jacobian seems to become singular
    sight: Array  # a branch point is sought only nearer than this


def within_an_end_of_the_range(equations: Equations, x: Array, tangent: Array) -> Array:
    """Marks the curves that keep to the first or the last value of the parameter.

    They are not branches. They only show that the model is degenerate there, as r x (1 - x) is at
    r = 0.
    """
    at_an_end = np.minimum(x[-1], 1 - x[-1]) <= equations.same
    return np.asarray(at_an_end & (np.abs(tangent[-1]) < _LEVEL))


def hugs_a_face(equations: Equations, x: Array, problem: Array) -> Array:
    """Marks the states `(d + 1, n)` that cannot be told from a face on which an equation is 0.

    A curve can run that near for long, as x = (1 - c)**5 does beside x = 0. It is taken to have
    joined the curve on the face, from which their branch point is located.
    """
    marks = np.minimum(x, 1 - x) <= _HUGGING * equations.same
    marks[-1] = False
    rows = np.flatnonzero(marks.any(axis=0))
    if len(rows):
        elsewhere = np.where(marks, x.round(), 0.99 * x + 0.00371)[:, rows]
        marks[:, rows] &= (equations.values(elsewhere, problem[rows]) == 0).any(axis=0)
    return marks


def regular_starts(equations: Equations, zeros: Points) -> Fronts:
    """A forward front for each zero that lies on just one smooth curve."""
    n, nudge = len(zeros), 30 * equations.same
    detail = np.full(n, 30 * nudge)
    tangent = forward_tangent(equations.linearise(zeros.x, zeros.problem, detail)[1])
    at = land(equations, zeros.x, tangent, zeros.problem, detail)
    beside = (at.x + nudge * at.tangent).clip(0, 1)
    change = relative_change(equations.linearise(beside, zeros.problem, detail)[1], at.inverse)[0]
    regular = at.converged & (change < _MOST_CHANGE / 4)
    regular &= ~within_an_end_of_the_range(equations, at.x, at.tangent)
    fronts = Fronts(
        at.x, zeros.problem, at.tangent, at.jacobian, at.inverse, curvature=0 * at.x,
        step=np.zeros(n), vertex=np.zeros(n, int), ahead=np.full(n, np.inf),
        sight=np.full(n, _SIGHT),
    )  # fmt: skip
    return fronts[regular]


class Continuation:
    """Follows the curves through some starts. Vertices are numbered on from `vertices`."""

    def __init__(self, equations: Equations, starts: Fronts, pace: Pace, vertices: int) -> None:
        self._equations, self._pace = equations, pace
        self._starts = starts = starts[distinct(starts, 3 * equations.same)]
        self._lookup = Lookup(starts)
        self.vertices = vertices
        starts.vertex = self._new_vertices(len(starts))
        starts.step = pace.first * _haste(starts.tangent)
        self._reached = np.zeros(len(starts), bool)
        self._segments: list[ArcSegments] = []
        self._ends: list[ArcEnds] = []
        self._room = _MOST_NUMBERS // (4 * equations.d + 7)

    def run(self) -> tuple[ArcSegments, ArcEnds]:
        """The segments, all directed forwards, and the ends."""
        d = self._equations.d
        self._follow(self._starts[np.arange(len(self._starts))])
        forwards, self._segments = self._segments, []
        backwards = self._starts[~self._reached]
        backwards.tangent = -backwards.tangent
        self._reached[:] = True  # Going backwards, any start met has been left the other way.
        self._follow(backwards)
        segments = ArcSegments.none(d).join(*forwards, *(s.reversed() for s in self._segments))
        return segments, ArcEnds.none(d).join(*self._ends)

    def _follow(self, fronts: Fronts) -> None:
        for _ in range(_MOST_STEPS):
            outwards = np.where(fronts.x < 0.5, -fronts.tangent, fronts.tangent) > _OUTWARDS
            # The gap is measured along the curve, which may graze the face.
            reached = self._equations.tolerance * np.abs(fronts.tangent) + self._equations.noise
            on_a_face = np.minimum(fronts.x, 1 - fronts.x) <= reached
            fronts = self._stop(fronts, (outwards & on_a_face).any(axis=0), Fate.EDGE)
            fronts = self._stop(fronts, fronts.step < self._equations.tolerance, Fate.STALL)
            if not len(fronts) or self._room < 0:
                break
            fronts = self._advance(fronts)
        self._stop(fronts, np.ones(len(fronts), bool), Fate.ABANDONED)

    def _advance(self, fronts: Fronts) -> Fronts:
        """Try one step from each front. Returns those that go on."""
        front, start, along = self._starts_ahead(fronts, fronts.step)
        taken = fronts.step.copy()
        np.minimum.at(taken, front, along)
        guess, normal = self._predict(fronts, taken, front)
        new = land(self._equations, guess, normal, fronts.problem, fronts.step)
        change, trace = relative_change(new.jacobian, fronts.inverse)
        strain = self._strain(fronts, new, guess, change)
        joins, leaps = self._joins_a_face(fronts, new)
        strain[leaps] = np.maximum(strain[leaps], 1.5)
        accepted = strain <= 1
        joins &= accepted
        taken = np.where(accepted, length(new.x - fronts.x), length(guess - fronts.x))

        met = (accepted & ~joins)[front] & (
            length(new.x[:, front] - self._starts.x[:, start]) <= self._equations.same
        )
        front, start = front[met], start[met]
        vertex = fronts.vertex.copy()
        vertex[accepted] = self._new_vertices(int(accepted.sum()))
        vertex[front] = self._starts.vertex[start]
        new.x[:, front] = self._starts.x[:, start]
        self._keep(fronts, new.x, new.tangent, vertex, accepted)

        step = taken * np.clip(_AIM / strain, 0.25, 2)
        cut_short = accepted & (taken < fronts.step / 2) & (strain < _AIM)
        step = np.where(cut_short, np.maximum(step, fronts.step / 2), step)
        # Where the Jacobian's determinant would reach 0, if it kept falling as it did in this step.
        ahead = np.where(trace < 0, -taken * (1 + trace) / trace, np.inf)
        steady = np.abs(fronts.ahead - taken - ahead) < 0.15 * ahead
        step = np.where(accepted, step, np.fmin(step, 0.9 * fronts.step))
        moved = Fronts(
            new.x, fronts.problem, new.tangent, new.jacobian, new.inverse,
            (new.tangent - fronts.tangent) / (taken + self._equations.same), fronts.step.copy(),
            vertex, ahead, np.where(trace < 0, fronts.sight, _SIGHT),
        )  # fmt: skip
        moved[~accepted] = fronts[~accepted]
        moved.step = np.minimum(step, self._pace.longest * _haste(moved.tangent))

        done = joins
        self._end(moved[joins], Fate.EDGE)
        done[front] = True
        twice = self._reached[start] | (np.bincount(start)[start] > 1)
        self._reached[start] = True
        self._end(moved[front[twice]], Fate.ABANDONED)
        sighted = np.flatnonzero(accepted & ~done & steady & (ahead < moved.sight))
        if len(sighted):
            moved.sight[sighted] = ahead[sighted] / 3
            done[sighted] = self._run_to_crossings(moved[sighted])
        return moved[~done] if done.any() else moved

    def _joins_a_face(self, fronts: Fronts, new: Landing) -> tuple[Array, Array]:
        """The steps that come to hug a face, and those that leap on to the curve within it."""
        before, after = (np.minimum(x, 1 - x) for x in (fronts.x, new.x))
        limit = _HUGGING * self._equations.same
        nearing = (before > limit) & (after <= limit) & (np.abs(new.tangent) < _GRAZING)
        if nearing.any():
            nearing &= hugs_a_face(self._equations, new.x, fronts.problem)
        return nearing.any(axis=0), (nearing & (after < limit / 10)).any(axis=0)

    def _starts_ahead(self, fronts: Fronts, within: Array) -> tuple[Array, Array, Array]:
        """Pairs of a front and a start that it may soon meet, with the distance to its plane."""
        same = self._equations.same
        front, start = self._lookup.near(fronts.x, fronts.problem, 1.1 * within + same)
        offset = self._starts.x[:, start] - fronts.x[:, front]
        along = dot(offset, fronts.tangent[:, front])
        aside = length(offset - along * fronts.tangent[:, front])
        ahead = (along > 0) & (aside < _CONE * self._pace.turn * along + same)
        return front[ahead], start[ahead], along[ahead]

    def _predict(
        self, fronts: Fronts, step: Array, bound_for_a_start: Array
    ) -> tuple[Array, Array]:
        """A guess on the curve's parabola, and the normal of the plane in which to correct it."""
        bend = fronts.curvature - fronts.tangent * dot(fronts.curvature, fronts.tangent)
        move, normal = step * fronts.tangent + step**2 / 2 * bend, fronts.tangent.copy()
        beyond = np.maximum(fronts.x + move - 1, -(fronts.x + move))
        leaving = (beyond > 0) & (np.sign(move) * fronts.tangent > _OUTWARDS)
        leaving[:, bound_for_a_start] = False
        rows = np.flatnonzero(leaving.any(axis=0))
        if len(rows):  # These land on the first face that they would pass.
            shares = np.where(leaving, 1 - beyond / np.abs(move), np.inf)[:, rows]
            axis, short = shares.argmin(axis=0), shares.min(axis=0) * step[rows]
            side = np.sign(move[axis, rows])
            move[:, rows] = short * fronts.tangent[:, rows] + short**2 / 2 * bend[:, rows]
            move[axis, rows] = (side + 1) / 2 - fronts.x[axis, rows]
            normal[:, rows] = 0
            normal[axis, rows] = side
        return fronts.x + move, normal

    def _strain(self, fronts: Fronts, new: Landing, guess: Array, change: Array) -> Array:
        """How near each step came to the tightest of its bounds. Above 1 it is rejected."""
        same, chord = self._equations.same, new.x - fronts.x
        size = length(chord)
        change_back = relative_change(fronts.jacobian, new.inverse)[0]
        strain = np.maximum.reduce(
            [
                np.maximum(change, change_back) / _MOST_CHANGE,
                length(new.tangent - fronts.tangent) / self._pace.turn,
                np.cbrt(new.contraction / _MOST_CONTRACTION),
                np.sqrt(length(new.x - guess) / (_MOST_MISS * size + same)),
            ]
        )
        hidden = _may_hide_folds(fronts.tangent[-1], new.tangent[-1], chord[-1] / size, same)
        strain = np.where(hidden & (size > 300 * same), np.maximum(strain, 1.5), strain)
        return np.where(new.converged & np.isfinite(strain), strain, 2.5)

    def _run_to_crossings(self, fronts: Fronts) -> Array:
        """End the arcs that lead straight to a simple branch point, and say which those are."""
        equations, reach = self._equations, fronts.ahead
        guess = fronts.x + reach * fronts.tangent + reach**2 / 2 * fronts.curvature
        at = locate_crossings(equations, guess, fronts.tangent, fronts.problem, reach)
        vertex = self._new_vertices(len(fronts))
        last = ArcSegments(
            fronts.x, at.x, fronts.tangent, at.tangent, fronts.problem, fronts.vertex, vertex
        )
        size = last.lengths
        # Halfway there, the cubic must lie on the curve and the Jacobian be halfway too.
        values, J = equations.linearise(last.cubic(0.5).clip(0, 1), fronts.problem, size)
        excess = J - (at.jacobian - fronts.jacobian) / 2
        found = (
            at.found
            & (dot(at.x - fronts.x, fronts.tangent) > 0.9 * size)
            & (length(at.tangent - fronts.tangent) < self._pace.turn)
            & (length(times(fronts.inverse, values)) < 1e-3 * size + equations.tolerance)
            & (relative_change(excess, fronts.inverse)[0] < 0.05)
        )
        found[self._starts_ahead(fronts, size / 1.1)[0]] = False
        self._keep(fronts, at.x, at.tangent, vertex, found)
        fate = np.full(len(fronts), Fate.CROSSING)
        self._ends.append(ArcEnds(at.x, fronts.problem, at.tangent, at.across, vertex, fate)[found])
        return np.asarray(found)

    def _keep(self, fronts: Fronts, x: Array, tangent: Array, vertex: Array, which: Array) -> None:
        steps = ArcSegments(
            fronts.x, x, fronts.tangent, tangent, fronts.problem, fronts.vertex, vertex
        )
        self._segments.append(steps[which])
        self._room -= int(which.sum())

    def _stop(self, fronts: Fronts, which: Array, fate: Fate) -> Fronts:
        if not which.any():
            return fronts
        self._end(fronts[which], fate)
        return fronts[~which]

    def _end(self, fronts: Fronts, fate: Fate) -> None:
        if len(fronts):
            unknown, fates = np.nan * fronts.x, np.full(len(fronts), fate)
            self._ends.append(
                ArcEnds(fronts.x, fronts.problem, fronts.tangent, unknown, fronts.vertex, fates)
            )

    def _new_vertices(self, n: int) -> Array:
        self.vertices += n
        return np.arange(self.vertices - n, self.vertices)


def _haste(tangent: Array) -> Array:
    """The share of a full step that is safe in each direction."""
    return np.asarray(np.clip(np.abs(tangent[-1]) / _SHALLOW, _SHALLOW_STEP, 1))


def _may_hide_folds(first: Array, last: Array, mean: Array, noise: float) -> Array:
    """Whether the parameter's slope, given at a step's ends and on average, dips towards 0."""
    bulge = 6 * (mean - (first + last) / 2)
    share = np.nan_to_num(0.5 + (last - first) / (2 * bulge)).clip(0, 1)
    extreme = first + share * (last - first) + bulge * share * (1 - share)
    least = np.minimum(np.abs(first), np.abs(last))
    dips = (first * last > 0) & (np.sign(first) * extreme < least / 2 - noise)
    # From a lone fold the slope grows evenly, so its mean is half of its greatest. If there is a
    # second fold in the step, the mean is a third or less.
    greatest = first + last
    from_a_fold = least < np.abs(greatest) / 8
    lags = np.sign(greatest) * mean < 0.45 * np.abs(greatest) - noise
    # Where the slope changes sign, it does so just once if it keeps rising or falling.
    wavers = (first * last < 0) & (np.abs(bulge) > 0.7 * np.abs(last - first) + noise)
    return np.asarray(dips | (from_a_fold & lags) | wavers)
