"""Many local optimisations at once: BFGS in a box, with a backtracking step. All minimise."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..._core.checks import Array
from ..._core.window import Region
from ..table import Table


class Landscape(Protocol):
    """A function to minimise. Slopes `(d, n)` and steps are per side of the window."""

    region: Region

    def look(self, x: Array, problem: Array) -> tuple[Array, Array | None]:
        """Values, NaN where undefined; and slopes, if they come at no cost."""

    def slope(self, x: Array, problem: Array, value: Array, step: Array) -> Array:
        """Slopes at points that have just moved by `step`."""

    def room(self) -> float:
        """How many more steps can be paid for."""


def climb(
    landscape: Landscape,
    start: Table,
    tolerance: float,
    *,
    limit: int | None = None,
    arrived: Callable[[Table], Array] | None = None,
    longest: float = 0.5,
) -> Table:
    """Take points (`x`, `problem`, `trust`: the first step) down to local minima.

    A point stops when its step falls below `tolerance`, or when `arrived` says so. No step is
    more than `longest`. Returns `x`,
    `problem`, `value`, `slope` (less what presses on a bound), `walled` (it ran into undefined
    ground) and the `row` in `start`. Points that the budget cut off are left out.
    """
    region, (d, n) = landscape.region, start.x.shape
    reserve = min(landscape.room() / 8, 1e4)
    s = Table(
        x=start.x.copy(),
        problem=start.problem,
        trust=start.trust.copy(),
        row=np.arange(n),
        walled=np.zeros(n, bool),
    )
    s.value, slope = landscape.look(s.x, s.problem)
    s.gradient = landscape.slope(s.x, s.problem, s.value, s.trust) if slope is None else slope
    s.inverse, s.unit, s.fresh = np.zeros((d, d, n)), np.ones(n), np.ones(n, bool)
    s.step, s.slope, s.shrunk = np.zeros((d, n)), s.gradient.copy(), np.zeros(n, bool)
    s = s[np.isfinite(s.value)]
    _aim(s, np.arange(len(s)), region)

    ends = []
    for steps_left in range(limit or 100 + 25 * d, -1, -1):
        going = (np.abs(s.step).max(axis=0) > tolerance) & (steps_left > 0)
        if arrived is not None:
            going &= ~arrived(s)
        e = s[~going]
        ends.append(
            Table(
                x=e.x,
                problem=e.problem,
                value=e.value,
                slope=e.slope,
                row=e.row,
                walled=e.walled | np.isnan(e.slope).any(axis=0),
            )
        )
        s = s[np.flatnonzero(going)[: max(int(min(landscape.room() - reserve, n)), 0)]]
        if not len(s):
            break
        trial = region.clip(s.x + s.step * region.width)
        moved = (trial - s.x) / region.width
        value, slope = landscape.look(trial, s.problem)
        expected, change = (s.slope * moved).sum(axis=0), value - s.value
        good = (change <= 1e-4 * expected) & (change < 0)
        s.walled |= np.isnan(value)

        # The minimum of the parabola through what was seen, kept within a safe range.
        shrink = np.clip(np.nan_to_num(-expected / (2 * (change - expected)), nan=0.3), 0.1, 0.5)
        s.step *= np.where(good, 1, shrink)
        rows = np.flatnonzero(good)
        moved, length = moved[:, rows], np.abs(moved[:, rows]).max(axis=0)
        slope = (
            landscape.slope(trial[:, rows], s.problem[rows], value[rows], length)
            if slope is None
            else slope[:, rows]
        )
        _learn(s, rows, moved, slope)
        trust = np.where(s.shrunk[rows], 4 * length, np.maximum(s.trust[rows], 2 * length))
        s[rows] = Table(
            x=trial[:, rows], value=value[rows], gradient=slope, trust=np.minimum(trust, longest)
        )
        s.shrunk = ~good
        _aim(s, rows, region)
    return ends[0].join(*ends[1:])


def _learn(s: Table, rows: Array, moved: Array, gradient: Array) -> None:
    """The BFGS update of the inverse Hessian, which is kept in units of an earlier slope."""
    turn = np.where(moved == 0, 0, gradient - s.gradient[:, rows]) / s.unit[rows]
    curvature, inverse = (moved * turn).sum(axis=0), s.inverse[..., rows]
    convex = curvature > 1e-12 * np.abs(moved).max(axis=0) * np.abs(turn).max(axis=0)
    first = np.eye(len(moved))[..., None] * (curvature / (turn * turn).sum(axis=0))
    inverse = np.where(s.fresh[rows] & convex, first, inverse)
    image = np.einsum("abn,bn->an", inverse, turn)
    pull = (0.5 + 0.5 * (turn * image).sum(axis=0) / curvature) * moved - image
    change = pull[:, None] * moved / curvature
    # Where the slope is not easing off, the steps are simply too short.
    s.inverse[..., rows] = np.where(
        convex, inverse + change + change.transpose(1, 0, 2), 3 * inverse
    )
    s.fresh[rows] &= ~convex


def _aim(s: Table, rows: Array, region: Region) -> None:
    """Set the next step of `rows`."""
    x, gradient = s.x[:, rows], s.gradient[:, rows]
    pressed = ((x <= region.low) & (gradient > 0)) | ((x >= region.high) & (gradient < 0))
    slope = np.where(pressed, 0, gradient)
    size = np.abs(slope).max(axis=0)
    step = np.where(
        pressed, 0, -np.einsum("abn,bn->an", s.inverse[..., rows], slope / s.unit[rows])
    )
    step[((x <= region.low) & (step < 0)) | ((x >= region.high) & (step > 0))] = 0
    restart = (
        s.fresh[rows] | ~((step * (slope / size)).sum(axis=0) < 0) | (size > 1e8 * s.unit[rows])
    )
    step = np.where(restart, -slope / size * s.trust[rows], step)
    s.unit[rows[restart]], s.fresh[rows[restart]] = size[restart], True
    s.step[:, rows] = np.nan_to_num(step * np.minimum(1, s.trust[rows] / np.abs(step).max(axis=0)))
    s.slope[:, rows] = slope
