"""How many starts does a draw need? A close look at some draws answers for all of them."""

from __future__ import annotations

import numpy as np

from .._core.checks import Array
from .._core.function import Function
from .._search.field import StartCounts
from .batch import Task

PILOT_DRAWS = 48
_GRID = 2048
_STRIDES = (64, 48, 32, 24, 16, 12, 8, 6, 4)
# A grid resolves a curve if cubics through it err by less than this share of the curve's local
# range.
_RESOLVED = 0.01
# Random points leave gaps, so there are this many for each point of such a grid.
_STARTS_PER_NODE = 2.25
# In a box, the smallest basin that the pilot saw should get this many starts.
_IN_THE_SMALLEST_BASIN = 25
_FEWEST = 96


def pilot_draws(draws: dict[str, Array], usable: Array) -> Array:
    """Evenly spaced draws, and those where a parameter is at its least or greatest."""
    chosen = list(np.linspace(0, len(usable) - 1, PILOT_DRAWS // 2).astype(int))
    for values in sorted(draws.values(), key=np.size):
        values = values.reshape(-1, values.shape[-1])[: PILOT_DRAWS // 4, usable].real
        chosen += list(np.column_stack([values.argmin(axis=1), values.argmax(axis=1)]).ravel())
    return usable[np.unique(chosen[:PILOT_DRAWS])]


def least_effort(pilot: Function, task: Task, rng: np.random.Generator) -> StartCounts:
    """A lower rate than the default, if the pilot's draws show that it is safe."""
    default = StartCounts.default(pilot.region.d)
    if pilot.region.d == pilot.m == 1:
        needed = _STARTS_PER_NODE * _nodes_needed(pilot, task.extrema)
    else:
        findings = task.search(
            pilot.at_draws(np.arange(pilot.budget.problems), task.max_evals), default, rng
        )
        found = findings.found
        if findings.cut_short.any() or not len(found):
            return default
        share = np.quantile(found.hits / findings.n_starts[found.problem], 0.05)
        needed = _IN_THE_SMALLEST_BASIN / max(share, 1e-9)
    n = int(np.clip(needed, _FEWEST, default.least))
    return default if n == default.least else StartCounts(n, n)


def _nodes_needed(pilot: Function, slopes: bool) -> float:
    """It is the shape that is judged, so a narrow bump counts even where it makes no zero."""
    n = pilot.budget.problems
    x = pilot.region.from_unit(np.linspace(0, 1, _GRID + 1)[None])
    y = pilot(np.tile(x, n), np.arange(n).repeat(_GRID + 1)).reshape(n, -1)
    y = np.diff(y) if slopes else y
    for stride in _STRIDES:
        error = np.abs(_cubic_errors(y, stride))
        # Each stretch is held to its own scale, which a damped curve needs.
        parts = zip(np.array_split(error, 4, axis=1), np.array_split(y, 4, axis=1))
        if all((e.max(axis=1) <= _RESOLVED * np.abs(v).max(axis=1)).all() for e, v in parts):
            return _GRID / stride
    return np.inf


def _cubic_errors(y: Array, stride: int) -> Array:
    """How far the values lie from a cubic spline through every `stride`-th of them."""
    from scipy.interpolate import CubicSpline

    if not np.isfinite(y).all():
        return y + np.inf
    at = np.arange(y.shape[1])
    nodes = np.linspace(0, at[-1], _GRID // stride + 1).round().astype(int)
    return CubicSpline(nodes, y[:, nodes], axis=1)(at) - y
