"""Does f have structure at scales far below the window's, about an end or about 0?

Users write (0, 1e6) for "positive". Even sampling would then put no point among the zeros. So f is
probed at geometric distances from those places, and an axis that shows turns or sign changes there
is searched in stretched coordinates.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.checks import EPS, Array
from .._core.function import Function
from .._core.windows.stretch import Stretch, origin_of, stretch_for
from .faults import Lines, repair, unusual_points
from .field import StartCounts, VectorField
from .rounding_noise import noise_at

# Distances as shares of the window: four to a decade, then fewer where only 0 has floats left.
_SHARES = 10.0 ** -np.r_[np.arange(1.5, 12, 0.25), np.arange(12, 40, 0.5), np.arange(40, 200, 2.0)]
# An infinite end is searched out to here. The squares and cubes of such numbers are still finite.
FURTHEST = 1e100
# Structure matters below this share of the window, if it is this much finer than at a plain place.
_FINE_ENOUGH, _CONTRAST, _BY_CHANCE = 5e-3, 10, 2e-4
# Down to this share of that, the usual search finds whatever a plain polynomial does.
_IN_REACH = 2e-3
_PLAIN_PLACE = 0.6180339887
# Starts for each unit of a stretched line, which is a factor of e in x.
_STARTS_A_UNIT = 25


def look_at_every_scale(function: Function, extrema: bool = False) -> None:
    """Stretch the axes of `function.region` that need it."""
    function.probe()
    window, budget = function.window, function.budget
    lines = budget.problems * (1 if window.d == 1 else 3)
    infinite = np.isinf(window.bounds).any()
    if window.complex or not (
        infinite or 2000 * lines * window.d < (budget.cap - budget.total) / 4
    ):
        return
    ordinary = function.region.unstretched(function.region.spread(lines // budget.problems))
    repair(function, np.tile(ordinary, budget.problems))
    window = function.unstretched().region
    if infinite and window.d == 1:
        _refuse_endless(function, extrema)
    stretches: dict[int, Stretch] = {s.axis: s for s in function.region.stretches}
    # One tiny coordinate can bring out structure in another, so a box is probed again.
    for _ in range(1 if window.d == 1 else 2):
        base = np.tile(
            function.region.unstretched(function.region.spread(lines // budget.problems)),
            budget.problems,
        )
        for axis in range(window.d):
            found = _Probe(function, base, axis).stretch(system=window.d > 1 and not extrema)
            if found and (
                axis not in stretches
                or found.near <= stretches[axis].near
                or np.isinf(window.width[axis, 0])
            ):
                stretches[axis] = found
        if not stretches:
            return
        function.region = window.stretched(list(stretches.values()))


def _refuse_endless(function: Function, extrema: bool) -> None:
    """A function that still swings where floats are far apart has no list of zeros."""
    probe = _Probe(function, np.zeros((1, 1)), 0)
    for end in (probe.low, probe.high):
        if np.isinf(end):
            x = np.sign(end) * np.linspace(1e30, 2e30, 64)
            y = np.zeros(2)
            with unusual_points():
                y = probe.field(x[None], np.zeros(len(x), int))[0]
            if extrema:
                y = np.diff(y) * (np.abs(np.diff(y)) > 1e-7 * np.abs(y[1:]))
            if np.count_nonzero(np.sign(y[1:]) * np.sign(y[:-1]) < 0) > 8:
                raise ValueError(
                    f"The function oscillates without end towards {end}, or is lost in rounding "
                    "there. Give the window a finite end."
                )


def widened(effort: StartCounts, function: Function) -> StartCounts:
    """More starts for a window that spans many scales."""
    region = function.region
    if not region.stretches:
        return effort
    least = int(_STARTS_A_UNIT * region.width[0, 0]) if region.d == 1 else 2 * effort.least
    return StartCounts(max(2 * effort.first, least * (region.d == 1)), max(2 * effort.least, least))


def _polynomial_misfit(t: Array, y: Array) -> Array:
    """How far values, along their last axis, lie from a polynomial of low degree in `t`."""
    basis = np.linalg.qr(np.vander(t, 7))[0]
    return np.abs(y - y @ basis @ basis.T).max(axis=-1) if len(t) > 14 else y[..., 0] * np.nan


class _Probe(Lines):
    def __init__(self, function: Function, base: Array, axis: int) -> None:
        super().__init__(function, base, axis)
        window = self.function.region
        self.function.region = replace(
            window, bounds=window.bounds.clip(-2 * FURTHEST, 2 * FURTHEST)
        )
        self.field = VectorField(self.function)

    def stretch(self, system: bool) -> Stretch | None:
        low, high, d = self.low, self.high, len(self.base)
        # A turn at one scale has neighbours a little below it; in a system, far below it.
        below = 300 if system else 10
        if np.isinf(width := high - low):
            anchor = origin_of(low, high)
            decades = np.r_[
                np.arange(100, 20, -1.0), np.arange(20, -20, -0.25), np.arange(-20, -100, -1.0)
            ]
            seen = np.concatenate(
                [[max(abs(anchor), 1)], *self._structure([anchor], 10.0**decades)]
            )
            reach = FURTHEST if d == 1 else min(1e4 * max(seen.max(), 1e2), FURTHEST)
            return stretch_for(self.axis, low, high, anchor, seen.min() / below, reach)
        anchors = [low, high, *[0.0] * (low < 0 < high), low + _PLAIN_PLACE * width]
        *about, ordinary = self._structure(anchors, width * _SHARES, _FINE_ENOUGH * width)
        finest = [own.min(initial=np.inf) for own in about]
        limit = min(_FINE_ENOUGH * width, ordinary.min(initial=np.inf) / _CONTRAST)
        fine = np.concatenate([own[own < limit] for own in about])
        # A box is costly to stretch, and any function may turn once near an anchor by chance.
        if not len(fine) or (d > 1 and max(fine.max() / 4, _BY_CHANCE * width) < fine.min()):
            return None
        best = int(np.argmin(finest))
        return stretch_for(self.axis, low, high, anchors[best], finest[best] / below, 0)

    def _structure(
        self, anchors: list[float], distances: Array, below: float = np.inf
    ) -> list[Array]:
        """For each anchor, the distances at which f turns or changes sign, if any is `below`."""
        sides = [
            (i, anchor + sign * distances[distances > 1e4 * EPS * abs(anchor)])
            for i, anchor in enumerate(anchors)
            for sign in (1, -1)
            if anchor != (self.high if sign > 0 else self.low)
        ]
        at = np.concatenate([np.append(x, np.nan) for _, x in sides])
        owner = np.concatenate([np.full(len(x) + 1, i) for i, x in sides])
        centre = np.take(anchors, owner)
        offset = np.where((at < self.low) | (at > self.high), np.nan, at - centre)
        distance = np.abs(offset)
        with unusual_points():
            y = self(at)
            rise, size = np.diff(y), np.abs(y[..., 1:-1])
            turn = np.minimum(np.abs(rise[..., 1:]), np.abs(rise[..., :-1]))
            turn *= (np.sign(rise[..., 1:]) == -np.sign(rise[..., :-1])) & (turn > 1e-7 * size)
            crossing = np.abs(rise[..., :-1]) * (np.sign(y[..., :-2]) * np.sign(y[..., 1:-1]) < 0)
            output, line, i = np.nonzero((height := np.fmax(turn, crossing)) > 1e-290)
            for k in np.unique(owner[i + 1][distance[i + 1] < below]) if below < np.inf else ():
                near = (owner == k) & (distance < below)
                misfit = _polynomial_misfit(offset[near] / below, y[..., near])[output, line]
                plain = near[i + 1] & (distance[i + 1] > _IN_REACH * below)
                kept = ~(plain & (misfit < height[output, line, i] / 10))
                output, line, i = output[kept], line[kept], i[kept]
            if not (distance[i + 1] < below).any():
                return [np.empty(0)] * len(anchors)
            real = ~self._is_rounding(
                height[output, line, i], output, line, centre[i + 1], offset[i + 1]
            )
            return [distance[i + 1][real & (owner[i + 1] == k)] for k in range(len(anchors))]
        return [np.empty(0)] * len(anchors)

    def _is_rounding(
        self, height: Array, output: Array, line: Array, anchor: Array, offset: Array
    ) -> Array:
        """Rounding error is smooth at its own scale, but shows further out."""

        def noise(times: float, share: float) -> Array:
            x = self._points(line, anchor + times * offset)
            span = (np.arange(len(x))[:, None] == self.axis) * share * np.abs(offset)
            return noise_at(self.field, x, self.problem[line], span)[output, np.arange(len(line))]

        clear = (height > 30 * noise(10, 0.2)) & (height > 1e3 * noise(1, 2e-5))
        # An offset that is lost when added to 1 leaves f smooth for much further.
        lost = (np.abs(offset) < 1e-9) & (height < 1e4 * np.abs(offset))
        return ~clear | (lost & (height < 30 * noise(1e3, 100)) if lost.any() else False)

    def _points(self, lines: Array, at: Array) -> Array:
        x = self.base[:, lines]
        x[self.axis] = at
        return x
