"""Finding where floating point spoils a function: rounding beside 0/0, and scattered NaNs.

Towards 0/0 the noise of f grows as a power of the distance, while f keeps within that noise of a
polynomial. At a pole or in a fast oscillation it does not. The cures are in `_core/calls/repairs`.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from .._core.budget import OutOfBudget
from .._core.calls.repairs import NUDGES, Bridge, Retry, position
from .._core.checks import Array
from .._core.function import Function
from .rounding_noise import LARGEST_QUANTUM, SPOTS, misfit_of_a_cubic

# The ordinary points that are tried for NaN, and the most of those that are nudged.
_TRIED, _NUDGED = 512, 24
# Noise is measured over this share of the distance from a place, where a cubic leaves nothing else.
_SPAN = 1e-3
# Its law must hold within this factor over this many decades. Constant noise passes for fewer.
_FIT, _DECADES, _POWERS = 5.0, 4, np.arange(1, 5)
# The worst error, in levels of that noise.
_WORST = 30.0
# A bridge is needed if the error grows this many times over.
_GROWTH = 1e4
_ONE_SIDE, _BOTH_SIDES = np.arange(1.0, 7), np.array([-3.0, -2, -1, 1, 2, 3])
_ZOOM = np.linspace(-1, 1, 49)
_NOT_QUINTIC = np.eye(len(_ZOOM)) - np.vander(_ZOOM, 6) @ np.linalg.pinv(np.vander(_ZOOM, 6))


@contextmanager
def unusual_points() -> Iterator[None]:
    """For points that are far from ordinary, which f need not take."""
    try:
        yield
    except OutOfBudget:
        raise
    except Exception:
        return


def repair(function: Function, base: Array) -> None:
    """Give the function the repairs that it needs at the ends of its axes, at 0, or throughout.

    `base` holds the same number of ordinary points for each problem.
    """
    _add(function, _retries(function))
    for axis, (low, high) in enumerate(function.window.bounds.reshape(-1, 2)):
        places = {low, high, float(np.clip(0, low, high))}
        if np.isfinite(width := high - low):  # Users write (1e-9, 1) to keep off 0/0.
            ends = np.array([low, high])
            rounded = ends.round(3 - int(np.log10(width)))
            places |= set(rounded[np.abs(rounded - ends) < 1e-6 * width])
        for place in sorted(places):
            with unusual_points():
                _add(function, Lines(function, base, axis).bridges(place))


def repair_near(function: Function, point: Array, reach: Array) -> bool:
    """Whether `point` `(d, 1)` is beside 0/0. If that is new, it lies within `reach` `(d, 1)`."""
    if bridged(function, point)[0]:
        return True
    for axis in range(len(point)):
        with unusual_points():
            lines = Lines(function, point, axis)
            if bridges := lines.bridges(lines.roughest(point[axis, 0], reach[axis, 0])):
                _add(function, bridges)
                return True
    return False


def bridged(function: Function, x: Array) -> Array:
    """Which points, in the user's coordinates, lie under a bridge."""
    bridges = [known for known in function.region.repairs if isinstance(known, Bridge)]
    return np.any([np.zeros(x.shape[1], bool), *(bridge.covers(x) for bridge in bridges)], axis=0)


def _add(function: Function, repairs: list[Bridge] | list[Retry]) -> None:
    if repairs:
        function.region = replace(function.region, repairs=(*function.region.repairs, *repairs))


def _retries(function: Function) -> list[Retry]:
    """One, if an ordinary point that is undefined has a defined one right beside it."""
    x = function.region.unstretched(function.region.spread(_TRIED))
    plain, problem = function.unstretched(), np.arange(x.shape[1]) % function.budget.problems
    rows = np.flatnonzero(np.isnan(plain(x, problem)[0]))
    rows, retry = rows[:: len(rows) // _NUDGED + 1], Retry(x[:, :1])
    beside = (plain(retry.moved(x[:, rows], nudge), problem[rows]) for nudge in NUDGES[::8])
    return [retry] if len(rows) and any(np.isfinite(y).any() for y in beside) else []


class Lines:
    """Lines along one axis, through the points `base`: the same number for each problem."""

    def __init__(self, function: Function, base: Array, axis: int) -> None:
        self.function, self.base, self.axis = function.unstretched(), base, axis
        self.low, self.high = (
            float(end[axis, 0]) for end in (function.window.low, function.window.high)
        )
        self.problem = np.arange(base.shape[1]) * function.budget.problems // base.shape[1]

    def __call__(self, at: Array) -> Array:
        """The values `(m, lines, ...)` at these places on each line; NaN beyond the window."""
        x = self.base.repeat(at.size, axis=1)
        inside = np.where((at >= self.low) & (at <= self.high), at, np.nan)
        x[self.axis] = np.tile(inside.ravel(), len(self.problem))
        return self.function(x, self.problem.repeat(at.size)).reshape(
            -1, len(self.problem), *at.shape
        )

    def roughest(self, centre: float, reach: float) -> float:
        """Where within `reach` f departs most from a polynomial, by ever finer grids."""
        for _ in range(16):
            at = np.clip(centre, self.low + reach, self.high - reach) + reach * _ZOOM
            y = self(at)[:, 0]
            if np.isnan(y).any():
                return float(np.median(at[np.isnan(y[0])]))
            centre, reach = at[np.abs(y @ _NOT_QUINTIC).max(axis=0).argmax()], reach / 8
        return float(centre)

    def bridges(self, place: float) -> list[Bridge]:
        """One across the place, or else one on each side that needs it."""
        width = self.high - self.low
        # Beside a place other than 0, the shortest span must hold many floats.
        nearest = max(1e-18 * min(width, 1), 1e-11 * np.nan_to_num(abs(place), posinf=0))
        distance = 10.0 ** np.arange(np.log10(min(0.03 * width, 1e9)), np.log10(nearest), -0.25)
        sides = [np.sign(place)] if np.isinf(place) else [1.0, -1.0]
        decades = distance[::4]
        y = self(position(place, np.multiply.outer(np.outer(sides, decades), 1 + _SPAN * SPOTS)))
        level, power = _law(misfit_of_a_cubic(y).max(axis=(1, 2)), decades)
        if not level.any():
            return []
        law = Bridge(self.axis, place, 1.0, _BOTH_SIDES, level, power)
        if self.low < place < self.high and (across := self._widest(law, distance)):
            return across
        one_sided = [replace(law, nodes=side * _ONE_SIDE) for side in sides]
        return [bridge for law in one_sided for bridge in self._widest(law, distance)]

    def _widest(self, law: Bridge, distance: Array) -> list[Bridge]:
        """The widest bridge with these nodes from which f never strays by more than its error."""
        offset = np.outer(np.unique(np.sign(law.nodes)), distance).ravel()
        y, noisy = self(position(law.place, offset)), law.level[:, 0] > 0
        every = self(position(law.place, np.outer(distance[::2], law.nodes)))
        for radius, at_nodes in zip(distance[::2], np.moveaxis(every, 2, 0)):
            bridge, inner = replace(law, radius=radius), np.abs(offset) < radius
            smooth = bridge.polynomial(at_nodes[:, :, None], offset[inner])
            stray = np.fmax.reduce(np.abs(smooth - y[..., inner]), axis=1)[noisy]
            error, size = bridge.error(radius)[noisy], np.abs(at_nodes[noisy]).max(axis=(1, 2))
            if (
                (error[:, 0] < LARGEST_QUANTUM * size).all()
                and not (stray > bridge.error(offset[inner])[noisy]).any()
                and (stray > _GROWTH / _WORST * error).any()
            ):
                return [bridge]
        return []


def _law(noise: Array, distance: Array) -> tuple[Array, Array]:
    """The level and the power `(m, 1)` of noise `(m, n)` that grows so. Else the level is 0."""
    level, power = np.zeros((len(noise), 1)), np.ones((len(noise), 1))
    for output, own in enumerate(noise):
        scaled = own * distance ** _POWERS[:, None]
        alike = np.abs(np.log(scaled[:, :, None] / scaled[:, None])) < np.log(_FIT)
        count = alike.sum(axis=-1)
        if count.max(initial=0) >= _DECADES:
            row, centre = np.unravel_index(count.argmax(), count.shape)
            level[output] = _WORST * scaled[row, alike[row, centre]].max()
            power[output] = _POWERS[row]
    return level, power
