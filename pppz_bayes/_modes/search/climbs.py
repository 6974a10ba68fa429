"""Climbing from a batch of starts, and entering each end in the list of maxima."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from itertools import product

import numpy as np

from ..._core import trace
from ..._core.checks import Array
from ..._core.trace import Status
from ..._numerics.bfgs import BfgsState
from ..._numerics.polish import polish
from ..._results.completeness import PLENTY
from ..peaks.classify import (
    ESTIMATES,
    Kind,
    Outcome,
    Peak,
    Restart,
    diagnose,
    diagnose_kink,
    is_noisy,
    on_a_boundary,
)
from ..peaks.confirm import confirm
from ..peaks.faces import SimplexChart
from ..peaks.maxima import Maxima
from ..peaks.steps import is_on_a_step, on_a_step, stepped_axes
from ..peaks.symmetry import Symmetry, find_symmetry
from ..peaks.valleys import follow_valley
from ..target.space import SearchSpace

# An end that proves to be on a slope climbs again, up to this many times in all.
_ATTEMPTS = 3
# Closing in on a kink, scanning steps and following a long valley are expensive. So each is done
# for this many ends of a batch, the highest first.
_MAX_EXPENSIVE_ENDS = 6
# Round maxima are equally high if their log densities differ by less than this.
_EQUAL = 1e-6
# The same for other maxima, which are located less precisely.
_ALIKE = 1e-3
# A new maximum is compared with this many equally high families, for a symmetry.
_MOST_COMPARED = 8
# This many ends on spikes are kept, as places about which to look for mass.
_MOST_SPIKE_ENDS = 200
# Equally high modes are one if each entry agrees within this many standard deviations.
_TWINS = 0.02
# After this many evaluations on low ends that showed only ridges, those get no expensive steps.
_MOST_WASTED = 25_000
# Nor do they on an expensive density, if one maximum takes this share of the climbs.
_DOMINANT = 0.75
# Such an end gets this many of Newton's steps. A round peak needs two or three.
_FEW_STEPS = 5
# An end this many nats below the best estimate is low.
_LOW = 8.0
# A log density that is an exact multiple of this has lost its digits, as huge terms cancelled.
_COARSE = 2.0**-10
# So has one with a parameter above exp(this), as for Student's nu: lgamma then errs by 1e-4.
_HUGE = 24.0
# An end within this many nats of a plateau is on it.
_ON_A_PLATEAU = 1e-4
# Two exact maxima that agree to this many nats are on one level.
_LEVEL = 1e-9
# The relative precision of an entry at a maximum that is not round.
_SAME_NUMBER = 1e-4
# A scale that is exp(-3) of the best mode's has a twentieth of its size, and a gradient again.
_OFF_THE_LIMIT = 3.0


class Climbs:
    """`known` holds the maxima so far, and `log_masses` a rough mass for each that is `wanted`.

    Unless the density is `cheap`, every end below the best is low, and little is wasted on those.
    """

    def __init__(
        self,
        space: SearchSpace,
        rng: np.random.Generator,
        wanted: Callable[[Array], bool],
        cheap: bool,
    ) -> None:
        self.space = space
        self.rng = rng
        self.wanted = wanted
        self.known = Maxima(space.layout)
        self.log_masses: list[float] = []
        self.stalled = 0  # climbs from the prior that ended at no maximum
        self.highest_stalled = -np.inf
        self.spike_ends: list[tuple[Array, Array]] = []  # each `z`, with its axes at fault
        self.stepped: Array | None = None  # the axes along which the density jumps, once examined
        self.symmetries: list[Symmetry] = []
        self._applied: dict[int, int] = {}  # for each peak, how many symmetries it has been through
        self._kinks_left = _MAX_EXPENSIVE_ENDS
        self._valleys_left = _MAX_EXPENSIVE_ENDS
        self._wasted = 0  # evaluations on low ends that showed nothing new but a ridge
        self._detours: deque[tuple[Array, float, Array]] = deque(maxlen=_MOST_COMPARED)
        self._cheap = cheap
        self._most_wasted: float = _MOST_WASTED + 200 * space.layout.d
        if not cheap:
            self._most_wasted /= 100
        self._dominated = False  # whether one maximum took most of the last large batch
        self._frugal = False  # whether the end in hand is spared the expensive steps

    def explore(self, z: Array, counted: bool) -> None:
        """Climb from starts `(d, n)`. Only independent starts are `counted` as hits."""
        self._kinks_left = _MAX_EXPENSIVE_ENDS
        self._valleys_left = _MAX_EXPENSIVE_ENDS
        for attempt in range(_ATTEMPTS):
            if z.size:
                z = self._climb(z, counted, is_first=not attempt)
        if z.size:
            if counted:
                self.stalled += z.shape[1]
            is_huge = (z[self.space.layout.transformed] > _HUGE).any(axis=0)
            logps = self.space.density(z[:, ~(is_noisy(self.space, z) | is_huge)])[0]
            logps = logps[logps % _COARSE != 0]
            self.highest_stalled = np.fmax.reduce(logps, initial=self.highest_stalled)
            trace.report(Status.STALLED, "the climb reached no maximum", z)

    def _climb(self, starts: Array, counted: bool, is_first: bool) -> Array:
        """Returns the points from which to climb on."""
        space = self.space
        holder = np.full(starts.shape[1], -1)

        def arrived(state: BfgsState) -> Array:
            gradient = space.gradient_in_z(state.x, state.gradient)
            holder[state.row] = self.known.holding(space.to_z(state.x), -state.y[0], gradient)
            return holder[state.row] >= 0

        ends = space.ascend(space.to_u(starts), arrived)
        if counted and not self._cheap and len(holder) >= PLENTY:
            arrivals = np.bincount(holder[holder >= 0], minlength=1)
            self._dominated = bool(arrivals.max() > _DOMINANT * len(holder))
        ends = ends[holder[ends.row] < 0]
        ends = ends[np.argsort(ends.y[0])]
        z = space.to_z(ends.x)
        logp = -ends.y[0]
        again = []
        try:
            for i, row in enumerate(ends.row):
                if holder[row] >= 0:
                    continue
                if is_first and (inner := self._off_the_limit(z[:, i], logp[i])) is not None:
                    again.append(inner)
                    continue
                outcome = self._settle(z[:, i], logp[i])
                if isinstance(outcome, Restart):
                    abandoned = self._frugal and self._is_low(self.space.logp(outcome.at))
                    if not abandoned:
                        again.append(outcome.at)
                    elif counted:
                        self.stalled += 1
                    continue
                holder[row] = outcome
                # The ends of one maximum are about equally high, and so come next.
                alike = i + 1 + np.flatnonzero(logp[i + 1 :] > logp[i] - 0.2)
                alike = alike[holder[ends.row[alike]] < 0]
                holder[ends.row[alike]] = self.known.holding(z[:, alike], logp[alike])
        finally:
            if counted:
                self.known.credit(holder)
        return np.reshape(again, (-1, len(starts))).T

    def _off_the_limit(self, z: Array, logp: float) -> Array | None:
        """Where a low end at a limit should climb on from, if the density is expensive.

        Most such ends only lost their gradient there, and a second climb costs less than naming
        them. A true maximum on the boundary draws that climb back.
        """
        modes = [peak.optimum for peak in self.known.peaks if peak.kind is Kind.MODE]
        if self._cheap or not modes or not self._is_low(logp):
            return None
        best = max(modes, key=lambda mode: mode.logp).z
        reach = np.where(self.space.layout.transformed, _OFF_THE_LIMIT, np.inf)
        inner = np.clip(z, best - reach, best + reach)
        return inner if (inner != z).any() else None

    def _settle(self, z: Array, logp: float) -> int | Restart:
        """The index of the maximum that an end belongs to, new if need be; or where to go on."""
        if (index := self._holder(z, logp)) >= 0:
            return index
        if (index := self._low_plateau(logp)) >= 0:
            return index
        low = self._is_low(logp)
        found = len(self.known.peaks)
        spent = self.space.budget.total
        self._frugal = low and (self._dominated or self._wasted >= self._most_wasted)
        outcome = self._examine(z, logp)
        if low and all(peak.kind is Kind.RIDGE for peak in self.known.peaks[found:]):
            self._wasted += self.space.budget.total - spent
        return outcome

    def _examine(self, z: Array, logp: float) -> int | Restart:
        chart = SimplexChart(self.space, z)
        if self._frugal and not self._cheap and not _may_be_a_peak(self.space, z):
            return Restart(z)
        if (higher := self._known_detour(z, logp)) is not None:
            return Restart(higher)
        suspected = on_a_boundary(chart.space, chart.enter(z), logp)
        if isinstance(suspected, Restart) and chart.space is self.space:
            self._detours.append((z, logp, suspected.at))
        if suspected is None:
            suspected = self._inside(chart.space, chart.enter(z))
        if isinstance(suspected, Restart):
            return chart.leave_restart(suspected)
        peak = chart.leave_peak(suspected)
        index = self._same_as(peak)
        if index < 0 and peak.kind is Kind.RIDGE:
            index = self._mode_just_above(peak)
        if index < 0:
            confirmed = confirm(chart.space, suspected)
            if isinstance(confirmed, Restart):
                return chart.leave_restart(confirmed)
            index = self._add(peak)
            self._look_for_symmetry(index)
            if _is_at_one_wall(peak):  # No cheap step finds these, so a new one is not rationed.
                self._kinks_left += 1
        if peak.kind is Kind.UNBOUNDED and len(self.spike_ends) < _MOST_SPIKE_ENDS:
            self.spike_ends.append((peak.optimum.z, peak.axes))
        return index

    def _mode_just_above(self, ridge: Peak) -> int:
        """A known mode in whose valley this end stopped short, where it only looked level."""
        end = ridge.optimum
        for index, peak in enumerate(self.known.peaks):
            best = peak.optimum
            is_beside = (np.abs(end.z - best.z) < _TWINS * best.spread).all()
            if peak.kind is Kind.MODE and is_beside and best.logp > end.logp + _LEVEL:
                return index
        return -1

    def _known_detour(self, z: Array, logp: float) -> Array | None:
        """Where an earlier end led, if it lay at the same false boundary as this one."""
        space = self.space
        for earlier, earlier_logp, higher in self._detours:
            if abs(earlier_logp - logp) < _ON_A_PLATEAU:
                remote = np.minimum(np.abs(z - space.centre), np.abs(earlier - space.centre)) > 3
                same_side = (z - space.centre) * (earlier - space.centre) > 0
                close = np.abs(z - earlier) < 0.01 * np.minimum(space.scale, 1)
                if (close | (space.layout.transformed & remote & same_side)).all():
                    return higher
        return None

    def _is_low(self, logp: float) -> bool:
        logps = (peak.optimum.logp for peak in self.known.peaks if peak.kind in ESTIMATES)
        return logp < max(logps, default=-np.inf) - (_LOW if self._cheap else _ALIKE)

    def _low_plateau(self, logp: float) -> int:
        """A known extended maximum with just this `logp`, if it is too low for more work."""
        for index, peak in enumerate(self.known.peaks):
            if abs(peak.optimum.logp - logp) < _ON_A_PLATEAU and peak.extended:
                return index if self._is_low(logp) else -1
        return -1

    def _inside(self, space: SearchSpace, z: Array) -> Outcome:
        """What an end is, if it is not a round maximum on a boundary."""
        if self.stepped is not None and is_on_a_step(space, z, self.stepped):
            return self._on_a_step(space, z, self.stepped)
        if self._frugal and self._dominated and self.stepped is None:
            optimum = polish(space.density, z, space.scale, steps=_FEW_STEPS)
            return diagnose(space, optimum) if optimum.shape == "round" else Restart(optimum.z)
        optimum = polish(space.density, z, space.scale)
        outcome = diagnose(space, optimum)
        if isinstance(outcome, Peak) and outcome.kind in (Kind.MODE, Kind.UNBOUNDED):
            return outcome
        if self.stepped is None:
            self.stepped = stepped_axes(space, optimum.z)
        if is_on_a_step(space, optimum.z, self.stepped):
            return self._on_a_step(space, optimum.z, self.stepped)
        if self._frugal and not any(peak.kind is Kind.KINK for peak in self.known.peaks):
            return Restart(optimum.z)
        affordable = self._cheap or not self._is_low(optimum.logp)
        if optimum.shape != "walled" and self._valleys_left > 0 and affordable:
            self._valleys_left -= 1
            followed = follow_valley(space.density, optimum, space.scale)
            if followed is not optimum:
                optimum = followed
                outcome = diagnose(space, followed)
        if isinstance(outcome, Peak) and outcome.kind is Kind.KINK:
            self._kinks_left -= 1
            if self._kinks_left < 0 or not affordable:
                return Restart(optimum.z)
            return diagnose_kink(space, optimum, self.rng)
        return outcome

    def _on_a_step(self, space: SearchSpace, z: Array, stepped: Array) -> Outcome:
        """After a few scans, the ends are taken to lead to the best step known."""
        steps = [peak for peak in self.known.peaks if peak.kind is Kind.STEP]
        self._kinks_left -= 1
        if steps and self._kinks_left < 0 and space is self.space:
            return max(steps, key=lambda peak: peak.optimum.logp)
        return on_a_step(space, z, stepped)

    def _holder(self, z: Array, logp: float) -> int:
        """A known maximum that holds `z`, or a kink or edge that it reaches without going down."""
        if (index := self.known.holder(z, logp)) >= 0:
            return index
        for index, peak in enumerate(self.known.peaks):
            best = peak.optimum
            if (peak.kind is Kind.KINK or best.shape == "walled") and best.logp > logp - 1e-5:
                segment = z[:, None] + (best.z - z)[:, None] * np.array(
                    [0.01, 0.1, 0.3, 0.5, 0.7, 0.9]
                )
                if (np.diff(np.r_[logp, self.space.density(segment)[0], best.logp]) > -1e-5).all():
                    return index
        return -1

    def _same_as(self, peak: Peak) -> int:
        """The known maximum that a peak repeats, or -1."""
        best = peak.optimum
        if peak.kind in ESTIMATES and (index := self._holder(best.z, best.logp)) >= 0:
            trace.report(Status.DUPLICATE, "a known maximum", best.z[:, None])
            return index
        if not peak.extended:
            return self._twin(peak)
        for index, other in enumerate(self.known.peaks):
            if _on_the_same_ground(peak, other):
                if peak.kind is Kind.RIDGE and other.kind is Kind.RIDGE:
                    other.axes = other.axes | peak.axes
                return index
        return -1

    def _twin(self, peak: Peak) -> int:
        """A known mode in nearly this place, or -1. In a curved valley no parabola holds it."""
        best = peak.optimum
        for index, other in enumerate(self.known.peaks):
            both_modes = peak.kind is Kind.MODE and other.kind is Kind.MODE
            if both_modes and abs(other.optimum.logp - best.logp) < _ALIKE:
                spread = np.minimum(best.spread, other.optimum.spread)
                if (np.abs(other.optimum.z - best.z) < _TWINS * spread).all():
                    return index
        return -1

    def _add(self, peak: Peak) -> int:
        best = peak.optimum
        index = self.known.add(peak)
        if not peak.extended and self.wanted(best.z):
            self.log_masses.append(best.logp + np.linalg.slogdet(peak.free_cov_factor())[1])
        else:
            self.log_masses.append(-np.inf)
        trace.report(Status.ACCEPTED, peak.kind.value, best.z[:, None])
        return index

    def _look_for_symmetry(self, index: int) -> None:
        peaks = self.known.peaks
        best = self.known.peaks[index].optimum
        if peaks[index].kind is not Kind.MODE:
            return
        equals = [
            i
            for i in np.unique(self.known.family[:index])
            if peaks[i].kind is Kind.MODE and abs(peaks[i].optimum.logp - best.logp) < _EQUAL
        ]
        for other in equals[:_MOST_COMPARED]:
            symmetry = find_symmetry(self.space, peaks[other].optimum, best, self.rng)
            if symmetry is not None:
                self.known.join(other, index)
                self.symmetries.append(symmetry)
                self.add_copies(other)
                return

    def demote_ends_of_ridges(self) -> None:
        """Differences that reach over the end of a level stretch make a point of it look round."""
        ridges = [peak for peak in self.known.peaks if peak.kind is Kind.RIDGE]
        for peak, ridge in product(self.known.peaks, ridges):
            if peak.kind is Kind.MODE and abs(peak.optimum.logp - ridge.optimum.logp) < _LEVEL:
                peak.kind = Kind.RIDGE
                peak.axes = ridge.axes

    def demote_low_plateaus(self) -> None:
        """A plateau that reaches a boundary is an estimate only if it is among the highest."""
        for peak in self.known.peaks:
            flat = peak.kind is Kind.BOUNDARY and peak.optimum.shape not in ("round", "walled")
            if flat and self._is_low(peak.optimum.logp):
                peak.kind = Kind.RIDGE

    def add_copies(self, index: int, room: float = 0.5) -> bool:
        """List every copy of a mode. False if that would fill over this share of the list."""
        known = self.known
        todo = np.flatnonzero(known.family == known.family[index]).tolist()
        for i in todo:  # It grows as copies are added.
            if known.peaks[i].kind is not Kind.MODE:
                continue
            for symmetry in self.symmetries[self._applied.get(i, 0) :]:
                copy = symmetry.copy_of(known.peaks[i])
                other = known.holder(copy.optimum.z, copy.optimum.logp)
                if other < 0:
                    if len(known.peaks) + 1 >= room * known.limit:
                        return False
                    other = self._add(copy)
                    todo.append(other)
                known.join(i, other)
                self._applied[i] = self._applied.get(i, 0) + 1
        return True


def _may_be_a_peak(space: SearchSpace, z: Array) -> bool:
    """A test in a few evaluations: the climb has come to rest, on ground that is not noise."""
    gradient = space.density(z[:, None])[1][:, 0]
    at_rest = (np.abs(gradient) * np.minimum(space.scale, 1) < 0.01).all()
    return bool(at_rest and not is_noisy(space, z[:, None])[0])


def _on_the_same_ground(peak: Peak, other: Peak) -> bool:
    """Whether an extended maximum is another part of a known one.

    Spikes are known by their axes. Other maxima that are equally high differ only along a ridge,
    or in entries that have no effect there, unless one is a symmetric copy of the other.
    """
    if Kind.UNBOUNDED in (peak.kind, other.kind):
        return peak.kind == other.kind and bool((peak.axes == other.axes).all())
    if other.kind not in (Kind.BOUNDARY, Kind.RIDGE):
        return False
    if _is_at_one_wall(peak) and _is_at_one_wall(other):
        return False
    if abs(peak.optimum.logp - other.optimum.logp) > _ALIKE:
        return False
    return Kind.RIDGE in (peak.kind, other.kind) or not _is_rearranged(peak, other)


def _is_at_one_wall(peak: Peak) -> bool:
    """A wall holds one entry and the rest have a round peak, so the maximum is a single point."""
    return peak.optimum.shape == "walled" and np.count_nonzero(peak.axes) == 1


def _is_rearranged(peak: Peak, other: Peak) -> bool:
    """Whether some number of one maximum is found in the other at a new place, or negated."""
    z = peak.optimum.z
    other_z = other.optimum.z
    moved = ~np.isclose(z, other_z, rtol=_SAME_NUMBER, atol=_SAME_NUMBER)
    numbers = np.abs(z[moved & ~peak.axes])
    others = np.abs(other_z[moved & ~other.axes])
    return bool(np.isclose(numbers[:, None], others, rtol=_SAME_NUMBER, atol=0).any())
