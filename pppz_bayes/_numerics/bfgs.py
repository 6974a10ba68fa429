"""Many local minimisations at once: BFGS in a box, with a backtracking step."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._core import trace
from .._core.checks import Array
from .._core.records import Evaluated, Starts
from .._core.trace import Status
from .._core.windows.window import Region

# Beyond this many variables the inverse Hessian is held as its last few updates (L-BFGS).
_DENSE = 24
_MEMORY = 10


class Objective(Protocol):
    """A function to minimise. Gradients `(d, n)` and steps are per side of the window."""

    region: Region

    def evaluate(self, x: Array, problem: Array) -> tuple[Array, Array | None]:
        """Values, NaN where undefined; and gradients, if they come at no cost."""

    def gradient_at(self, x: Array, problem: Array, value: Array, step: Array) -> Array:
        """Gradients at points that have just moved by `step`."""

    def affordable(self) -> float:
        """How many more steps can be paid for."""


class Minima(Evaluated):
    """Where minimisations stopped. `y` is `(1, n)`."""

    projected_gradient: Array  # the gradient, less what presses on a bound
    row: Array  # of the start
    blocked: Array  # whether it met a point where the objective is undefined


class BfgsState(Minima):
    trust: Array
    gradient: Array
    # Of the Hessian, in units of `unit`: (d, d, n), or its updates (2 * memory, d, n).
    inverse: Array
    unit: Array  # the size of the gradient at the last restart
    fresh: Array  # whether `inverse` has learnt nothing since then
    step: Array  # the next one
    shrunk: Array  # whether the last one was refused


def minimize(
    objective: Objective,
    start: Starts,
    tolerance: float,
    *,
    arrived: Callable[[BfgsState], Array] | None = None,
    longest: float = 0.5,
) -> Minima:
    """Take points down to local minima. Those that the budget cuts off are left out.

    A point stops when its step falls below `tolerance`, or when `arrived` says so. The first step
    is `start.trust`, and none is more than `longest`.
    """
    region = objective.region
    d, n = start.x.shape
    reserve = min(objective.affordable() / 8, 1e4)
    value, gradient = objective.evaluate(start.x, start.problem)
    if gradient is None:
        gradient = objective.gradient_at(start.x, start.problem, value, start.trust)
    s = BfgsState(
        x=start.x,
        problem=start.problem,
        y=value[None],
        projected_gradient=gradient,
        row=np.arange(n),
        blocked=np.zeros(n, bool),
        trust=start.trust,
        gradient=gradient,
        inverse=np.zeros((d if d <= _DENSE else 2 * _MEMORY, d, n)),
        unit=np.ones(n),
        fresh=np.ones(n, bool),
        step=np.zeros((d, n)),
        shrunk=np.zeros(n, bool),
    )[np.isfinite(value)]
    _aim(s, np.arange(len(s)), region)
    ends = []
    for steps_left in range(min(100 + 25 * d, 3000), -1, -1):
        going = (np.abs(s.step).max(axis=0) > tolerance) & (steps_left > 0)
        if arrived is not None:
            going &= ~arrived(s)
        blocked = s.blocked | np.isnan(s.projected_gradient).any(axis=0)
        ends.append(Minima(s.x, s.problem, s.y, s.projected_gradient, s.row, blocked)[~going])
        rows = np.flatnonzero(going)
        paid = max(int(min(objective.affordable() - reserve, n)), 0)
        trace.report(Status.OUT_OF_BUDGET, "BFGS was cut off", s.x, rows[paid:])
        if min(len(rows), paid) < len(s):
            s = s[rows[:paid]]
        if not len(s):
            break
        _try_step(objective, s, longest)
    return ends[0].join(*ends[1:])


def _try_step(objective: Objective, s: BfgsState, longest: float) -> None:
    """Take each point's step if it passes Armijo's test, and otherwise shorten it."""
    region = objective.region
    trial = region.clip(s.x + s.step * region.width)
    moved = (trial - s.x) / region.width
    value, gradient = objective.evaluate(trial, s.problem)
    expected = (s.projected_gradient * moved).sum(axis=0)
    change = value - s.y[0]
    good = (change <= 1e-4 * expected) & (change < 0)
    s.blocked |= np.isnan(value)
    # The minimum of the parabola through what was seen, kept within a safe range.
    shrink = np.clip(np.nan_to_num(-expected / (2 * (change - expected)), nan=0.3), 0.1, 0.5)
    s.step *= np.where(good, 1, shrink)
    rows = np.flatnonzero(good)
    x = trial[:, rows]
    value = value[rows]
    length = np.abs(moved[:, rows]).max(axis=0)
    if gradient is None:
        gradient = objective.gradient_at(x, s.problem[rows], value, length)
    else:
        gradient = gradient[:, rows]
    _learn(s, rows, moved[:, rows], gradient)
    trust = np.where(s.shrunk[rows], 4 * length, np.maximum(s.trust[rows], 2 * length))
    s.x[:, rows] = x
    s.y[0, rows] = value
    s.gradient[:, rows] = gradient
    s.trust[rows] = np.minimum(trust, longest)
    s.shrunk = ~good
    _aim(s, rows, region)


def _learn(s: BfgsState, rows: Array, moved: Array, gradient: Array) -> None:
    """The BFGS update of the inverse Hessian, which is kept in units of an earlier gradient."""
    turn = np.where(moved == 0, 0, gradient - s.gradient[:, rows]) / s.unit[rows]
    curvature = (moved * turn).sum(axis=0)
    inverse = s.inverse[..., rows]
    convex = curvature > 1e-12 * np.abs(moved).max(axis=0) * np.abs(turn).max(axis=0)
    if len(moved) > _DENSE:
        inverse = np.where(s.fresh[rows], 0, inverse)
        updated = np.concatenate([[moved, turn], inverse[:-2]])
        inverse[::2] *= 3
        s.inverse[..., rows] = np.where(convex, updated, inverse)
        s.fresh[rows] &= ~convex
        return
    first = np.eye(len(moved))[..., None] * (curvature / (turn * turn).sum(axis=0))
    inverse = np.where(s.fresh[rows] & convex, first, inverse)
    image = np.einsum("abn,bn->an", inverse, turn)
    pull = (0.5 + 0.5 * (turn * image).sum(axis=0) / curvature) * moved - image
    change = pull[:, None] * moved / curvature
    # Where the gradient is not easing off, the steps are simply too short.
    s.inverse[..., rows] = np.where(
        convex, inverse + change + change.transpose(1, 0, 2), 3 * inverse
    )
    s.fresh[rows] &= ~convex


def _times(inverse: Array, v: Array) -> Array:
    """The inverse Hessian times `v` `(d, n)`; with limited memory, by the two-loop recursion."""
    if len(v) <= _DENSE:
        return np.einsum("abn,bn->an", inverse, v)
    moves = inverse[0::2]
    turns = inverse[1::2]
    shares = []
    curvature = np.einsum("kdn,kdn->kn", moves, turns)
    rho = np.where(curvature > 0, 1 / curvature, 0)
    for move, turn, r in zip(moves, turns, rho):
        shares.append(r * np.einsum("dn,dn->n", move, v))
        v = v - shares[-1] * turn
    v = v * curvature[0] / np.einsum("dn,dn->n", turns[0], turns[0])
    for move, turn, r, share in zip(moves[::-1], turns[::-1], rho[::-1], shares[::-1]):
        v = v + (share - r * np.einsum("dn,dn->n", turn, v)) * move
    return v


def _aim(s: BfgsState, rows: Array, region: Region) -> None:
    """Set the next step of `rows`."""
    x = s.x[:, rows]
    gradient = s.gradient[:, rows]
    pressed = ((x <= region.low) & (gradient > 0)) | ((x >= region.high) & (gradient < 0))
    projected = np.where(pressed, 0, gradient)
    size = np.abs(projected).max(axis=0)
    step = np.where(pressed, 0, -_times(s.inverse[..., rows], projected / s.unit[rows]))
    step[((x <= region.low) & (step < 0)) | ((x >= region.high) & (step > 0))] = 0
    restart = (
        s.fresh[rows] | ~((step * (projected / size)).sum(axis=0) < 0) | (size > 1e8 * s.unit[rows])
    )
    step = np.where(restart, -projected / size * s.trust[rows], step)
    s.unit[rows[restart]] = size[restart]
    s.fresh[rows[restart]] = True
    s.step[:, rows] = np.nan_to_num(step * np.minimum(1, s.trust[rows] / np.abs(step).max(axis=0)))
    s.projected_gradient[:, rows] = projected
