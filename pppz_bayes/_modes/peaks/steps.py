"""Maxima along variables in which the density jumps, as it does with a hard change point."""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..._numerics.polish import Optimum, polish_with
from ..target.space import SearchSpace
from .classify import Kind, Outcome, Peak, Restart

# Entries are examined if their variable has no more than this many: change points are few.
_MAX_VARIABLE_SIZE = 8
# At most this many entries are examined in all.
_MAX_EXAMINED = 40
# The points on a line that is searched for a jump.
_COARSE = 33
# The points on a line that is searched for the best step.
_FINE = 1024
# The times that the grid is narrowed eightfold on a jump.
_NARROWINGS = 8
# The least jump that counts, in nats.
_LEAST_JUMP = 1e-3
# The most rounds of coordinate ascent over the stepped entries.
_SWEEPS = 8
# A point is beside a jump within this share of the prior's scale.
_BESIDE = 0.02


def line(z: Array, axis: int, values: Array) -> Array:
    """Points `(d, n)` that differ from `z` in one entry."""
    points = np.repeat(z[:, None], len(values), axis=1)
    points[axis] = values
    return points


def stepped_axes(space: SearchSpace, z: Array) -> Array:
    """Which entries make the density jump, between finite values, somewhere in their prior."""
    stepped = np.zeros(len(z), bool)
    _, variable, sizes = np.unique(space.layout.owner, return_inverse=True, return_counts=True)
    small = sizes[variable] <= _MAX_VARIABLE_SIZE
    for entries in space.layout.simplices:
        small[entries] = False
    for axis in np.flatnonzero(small)[:_MAX_EXAMINED].tolist():
        grid = np.quantile(space.pool[axis], np.linspace(0.02, 0.98, _COARSE))
        stepped[axis] = _jumps(space, z, axis, grid)
    return stepped


def is_on_a_step(space: SearchSpace, z: Array, stepped: Array) -> bool:
    """Whether `z` is on a level tread or beside a jump. Elsewhere on its axes it may be smooth."""
    if not stepped.any():
        return False
    if (space.density(z[:, None])[1][stepped] == 0).any():
        return True
    beside = np.linspace(-_BESIDE, _BESIDE, 8)
    axes = np.flatnonzero(stepped).tolist()
    return any(_jumps(space, z, axis, z[axis] + space.scale[axis] * beside) for axis in axes)


def _jumps(space: SearchSpace, z: Array, axis: int, grid: Array) -> bool:
    """Narrow a grid on the change that the gradients explain least.

    A jump then keeps its size, with smooth ground on both sides. A steep slope shrinks, a pole
    grows, and rounding error shows in every interval.
    """
    sizes = []
    for _ in range(_NARROWINGS):
        value, gradient = space.density(line(z, axis, grid))
        explained = np.diff(grid) * (gradient[axis, 1:] + gradient[axis, :-1]) / 2
        unexplained = np.abs(np.diff(value) - explained)
        i = np.nan_to_num(unexplained).argmax()
        if not unexplained[i] > _LEAST_JUMP + 1e-9 * abs(value[i]):
            return False
        sizes.append(unexplained[i])
        grid = np.linspace(grid[i], grid[i + 1], 9)
    alone = np.delete(unexplained, i).max() < 1e-3 * sizes[-1]
    return bool(alone and np.ptp(sizes[-3:]) < 0.01 * sizes[-1])


def best_step(space: SearchSpace, z: Array, stepped: Array) -> Optimum:
    """Take the `stepped` entries to their best place, and the smooth ones by Newton, in turn."""
    best = polish_with(space.density, z, space.scale, stepped)
    for _ in range(_SWEEPS):
        z = best.z.copy()
        logp = best.logp
        for axis in np.flatnonzero(stepped).tolist():
            grid = np.linspace(space.pool[axis].min(), space.pool[axis].max(), _FINE)
            for _ in range(3):
                value = np.nan_to_num(space.density(line(z, axis, grid))[0], nan=-np.inf)
                if value.max() > logp + 1e-7:
                    top = np.flatnonzero(value == value.max())
                    z[axis] = grid[top[len(top) // 2]]
                    logp = value.max()
                grid = z[axis] + (grid[1] - grid[0]) * np.linspace(-4, 4, 65)
        if logp < best.logp + 1e-6:
            break
        best = polish_with(space.density, z, space.scale, stepped)
    return best


def on_a_step(space: SearchSpace, z: Array, stepped: Array) -> Outcome:
    """The best step that `z` leads to, if the smooth entries have a peak there."""
    best = best_step(space, z, stepped)
    if not is_on_a_step(space, best.z, stepped):
        return Restart(best.z)
    if best.shape != "round":
        return Restart(z)
    return Peak(Kind.STEP, best, stepped)
