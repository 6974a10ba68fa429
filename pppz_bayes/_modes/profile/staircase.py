"""The steps of a likelihood that jumps, as with a hard change point, for its profiles.

On each step the other parameters have a smooth maximum. A profile is the highest of those of all
the steps, so the steps that are high enough to matter are listed first.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._core.checks import Array
from ..._core.doubts import IncompleteWarning, warn
from ..._numerics.polish import Optimum, polish_with
from ..peaks.steps import line
from ..target.space import SearchSpace
from .path import Node
from .quantity import Quantity

# The points of a line's first grid, across the prior.
_GRID = 512
# An interval that holds a jump is quartered this many times, to 1e-8 of the prior's range.
_NARROWINGS = 9
# A change of this many nats that the gradients do not explain is a jump.
_JUMP = 1e-6
# A step's maximum is first guessed by one Newton step, which may be this many nats short.
_MARGIN = 3.0
# A step that slopes is cut into pieces of at most this many nats.
_PIECE = 0.05
# The most steps that are listed.
_MOST_STEPS = 3000
# The most steps through which lines are drawn to find more.
_MOST_LINES = 60
# A step is followed if its parabola comes within this many nats of the highest anywhere.
_CONTENDING = 0.1
# The most steps that are followed, each at the cost of a whole profile.
_MOST_FOLLOWED = 24


@dataclass
class Tread:
    """A stretch of one step on which the likelihood is level."""

    best: Optimum  # over the smooth entries, in the middle of the step
    ends: Array  # (d, 2): along the line on which it was found


def list_steps(space: SearchSpace, starts: Array, stepped: Array, depth: float) -> list[Tread]:
    """The steps within `depth` nats of the highest, that can be reached from starts `(d, n)`."""
    todo = [polish_with(space.density, z, space.scale, stepped) for z in starts.T]
    top = max(best.logp for best in todo)
    steps: list[Tread] = []
    # Along one axis, the steps that a line crosses are told apart by their `logp`.
    seen: set[tuple[int, float]] = set()
    for _ in range(_MOST_LINES):
        todo.sort(key=lambda best: best.logp)
        while todo and not _unseen_axes(todo[-1], stepped, seen):
            todo.pop()
        if not todo or todo[-1].logp < top - depth or len(steps) > _MOST_STEPS:
            break
        through = todo.pop()
        for axis in _unseen_axes(through, stepped, seen):
            seen.add((axis, round(through.logp, 7)))
            for step in _steps_along(space, through, axis, stepped, top - depth):
                top = max(top, step.best.logp)
                seen.add((axis, round(step.best.logp, 7)))
                steps.append(step)
                todo.append(step.best)
    if any(best.logp > top - depth / 2 and _unseen_axes(best, stepped, seen) for best in todo):
        warn(
            "too_many_steps",
            IncompleteWarning,
            "The likelihood has too many steps to follow them all, so the set may be wider.",
        )
    return [step for step in steps if step.best.logp > top - depth - _MARGIN]


def _unseen_axes(best: Optimum, stepped: Array, seen: set[tuple[int, float]]) -> list[int]:
    return [i for i in np.flatnonzero(stepped).tolist() if (i, round(best.logp, 7)) not in seen]


def _steps_along(
    space: SearchSpace, through: Optimum, axis: int, stepped: Array, floor: float
) -> list[Tread]:
    steps = []
    for low, high in _pieces(space, through, axis, floor - _MARGIN):
        points = line(through.z, axis, np.array([low, (low + high) / 2, high]))
        best = polish_with(space.density, points[:, 1], space.scale, stepped, through.cov_factor)
        if np.isfinite(best.logp):
            steps.append(Tread(best, line(best.z, axis, np.array([low, high]))))
    return steps


def _pieces(space: SearchSpace, through: Optimum, axis: int, floor: float) -> list[Array]:
    """The ends of each stretch of a line that is level, and may be above `floor`."""

    def measure(grid: Array) -> Array:
        """Rows: the grid, the density, its derivative, and a guess at its maximum over the rest."""
        value, gradient = space.density(line(through.z, axis, grid))
        gain = ((through.cov_factor.T @ gradient) ** 2).sum(axis=0) / 2
        return np.array([grid, value, gradient[axis], value + gain])

    centre = space.centre[axis]
    scale = space.scale[axis]
    usual = np.linspace(space.pool[axis].min(), space.pool[axis].max(), _GRID)
    # Out to the variable's limits, in case the last steps are high too.
    beyond = centre + scale * np.outer([-1, 1], np.geomspace(2, 12, 12)).ravel()
    table = measure(np.unique([*usual, *beyond, through.z[axis]]))
    for narrowing in range(_NARROWINGS + 1):
        grid, value, gradient, guess = table
        explained = np.diff(grid) * (gradient[1:] + gradient[:-1]) / 2
        jumps = ~(np.abs(np.diff(value) - explained) < _JUMP + 0.1 * np.abs(explained))
        rough = jumps | (np.abs(explained) > _PIECE)
        cut = np.flatnonzero(rough & (np.fmax(guess[1:], guess[:-1]) > floor))
        if narrowing == _NARROWINGS or not 0 < len(cut) <= 3 * _MOST_STEPS:
            break
        inner = grid[cut, None] + np.diff(grid)[cut, None] * np.array([0.25, 0.5, 0.75])
        table = np.hstack([table, measure(inner.ravel())])
        table = table[:, np.argsort(table[0])]
    level = np.floor(np.append(0, np.cumsum(np.nan_to_num(np.abs(explained)))) / _PIECE)
    pieces = []
    for run in np.split(np.arange(len(grid)), np.flatnonzero(jumps) + 1):
        cuts = np.unique([run[0], *run[1:][np.diff(level[run]) > 0], run[-1]])
        for first, last in pairwise(cuts):
            if (guess[first : last + 1] > floor).any():
                pieces.append(grid[[first, last]])
    return pieces


def staircase(steps: list[Tread], quantity: Quantity) -> tuple[Array, Array]:
    """The profile of a quantity that only the stepped entries move: values `(2 n,)` and `logp`.

    Each tread gives its two ends in turn. Where treads do not meet, the likelihood is low.
    """
    spans = np.sort([[quantity(z)[0] for z in step.ends.T] for step in steps])
    logps = np.array([step.best.logp for step in steps])
    edges = np.unique(spans)
    # Lines through different steps place one jump alike, but for rounding.
    edges = edges[np.diff(edges, prepend=-np.inf) > 1e-6 * np.ptp(edges)]
    middles = (edges[1:] + edges[:-1]) / 2
    top = np.full(len(middles), -np.inf)
    for (low, high), logp in zip(spans, logps):
        covered = slice(middles.searchsorted(low), middles.searchsorted(high))
        top[covered] = np.maximum(top[covered], logp)
    treads = np.flatnonzero(np.isfinite(top))
    return np.column_stack([edges[treads], edges[treads + 1]]).ravel(), np.repeat(top[treads], 2)


def contenders(steps: list[Tread], quantity: Quantity, depth: float) -> list[Node]:
    """The steps whose own profile of a smooth quantity may be the highest somewhere."""
    nodes = []
    spreads = []
    for step in steps:
        value, gradient = quantity(step.best.z)
        nodes.append(Node(value, step.best.logp, step.best.z))
        spreads.append(np.linalg.norm(gradient @ step.best.cov_factor) + 1e-300)
    values, logps = np.array([[node.value, node.logp] for node in nodes]).T
    reach = np.sqrt(2 * depth) * np.array(spreads)
    grid = np.linspace((values - reach).min(), (values + reach).max(), 400)
    parabolas = logps - ((grid[:, None] - values) / spreads) ** 2 / 2
    envelope = parabolas.max(axis=1, keepdims=True)
    shortfall = (envelope - parabolas)[envelope[:, 0] > logps.max() - depth].min(axis=0)
    shortfall[logps.argmax()] = -1
    # One step may have been found on several lines.
    distinct = np.unique(logps.round(7), return_index=True)[1]
    ranked = distinct[np.argsort(shortfall[distinct])][:_MOST_FOLLOWED]
    return [nodes[i] for i in ranked if shortfall[i] < _CONTENDING]
