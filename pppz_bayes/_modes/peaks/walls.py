"""Maxima against a wall, beyond which the density is undefined: a threshold at the least datum.

Methods that trust the gradient stop at the wall, and leave the other entries where they were.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from ..._core.checks import Array
from ..._core.windows.window import kronecker
from ..._numerics.climb import maximise
from ..._numerics.curvature import LogDensity
from ..._numerics.polish import Optimum, polish_with, widths

# A wall that moves with several entries is followed by Nelder and Mead's simplex, which is
# unreliable in more dimensions than this.
MOST_FOR_A_SIMPLEX = 8
# A simplex can collapse against a wall, so it starts afresh up to this many times.
_RESTARTS = 8
# A restart that gains fewer nats than this is the last.
_NO_GAIN = 1e-7
# A gradient or a distance below this, in standard deviations, counts as none.
_SLIGHT = 1e-3
# The side of the first simplex, in standard deviations.
_FIRST_SIMPLEX = 1.0
# A maximum touches a wall within this share of its size and the prior's scale.
_TOUCHING = 1e-7
# An entry that is walled on both sides has no scale of its own, and gets this share of the prior's.
_IN_A_CORNER = 0.1
# These place a wall within 1e-12 of a standard deviation.
_BISECTIONS = 40
# The oblique directions that are tried, beside the axes, for a way out of a corner.
_DIRECTIONS = 64


def touching_distance(z: Array, scale: Array) -> Array:
    """How near to a wall each entry must be to touch it."""
    return _TOUCHING * (scale + np.abs(z))


def walled_axes(density: LogDensity, z: Array, nudge: Array) -> Array:
    """Which entries cannot move by their `nudge`, one way or the other."""
    moves = np.diag(nudge)
    beside = density(z[:, None] + np.hstack([moves, -moves]))[0]
    return np.isnan(beside).reshape(2, len(z)).any(axis=0)


def against_a_wall(density: LogDensity, start: Optimum, scale: Array, walled: Array) -> Optimum:
    """The maximum over the entries that are free, with their own curvature.

    A walled entry has none, and gets the distance in which the density falls away from the wall.
    """
    best = polish_with(density, start.z, scale, walled)
    away = np.maximum(*(widths(density, best.z, best.logp, scale, sign) for sign in (1, -1)))
    in_a_corner = away < touching_distance(best.z, scale)
    away[in_a_corner] = _IN_A_CORNER * np.minimum(scale, 1)[in_a_corner]
    shape = "walled" if best.shape == "round" else "flat"
    return replace(
        best, cov_factor=best.cov_factor + np.diag(np.where(walled, away, 0)), shape=shape
    )


def maximise_within_walls(density: LogDensity, z: Array, cov_factor: Array) -> Array:
    """Maximise along the columns of `cov_factor` from `z`, and slide along any wall that is met."""
    met_a_wall = False

    def watched(points: Array) -> tuple[Array, Array]:
        nonlocal met_a_wall
        logp, gradient = density(points)
        if not np.isfinite(logp).all():
            met_a_wall = True
        return logp, gradient

    found = maximise(watched, z, cov_factor)
    if not met_a_wall:
        return found
    if np.isfinite(density(found[:, None])[0][0]):
        z = found
    (logp,), gradient = density(z[:, None])
    if not np.isfinite(logp) or np.abs(cov_factor.T @ gradient).max() < _SLIGHT:
        return z
    z = _up_to_the_wall(density, z, cov_factor)
    walled = walled_axes(density, z, _SLIGHT * np.linalg.norm(cov_factor, axis=1))
    z = maximise(density, z, np.where(walled[:, None], 0, cov_factor))
    return _by_simplex(density, z, cov_factor) if len(z) <= MOST_FOR_A_SIMPLEX else z


def _up_to_the_wall(density: LogDensity, z: Array, cov_factor: Array) -> Array:
    """The highest point on the way uphill, if a wall ends that way within one sd; or else `z`."""
    score = cov_factor.T @ density(z[:, None])[1][:, 0]
    direction = cov_factor @ score / np.linalg.norm(score)
    if np.isfinite(density((z + direction)[:, None])[0][0]):
        return z
    shares = [0.0]
    inside = 0.0
    outside = 1.0
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        if np.isfinite(density((z + middle * direction)[:, None])[0][0]):
            inside = middle
            shares.append(inside)
        else:
            outside = middle
    points = z[:, None] + np.outer(direction, shares)
    return points[:, density(points)[0].argmax()]


def _by_simplex(density: LogDensity, z: Array, cov_factor: Array) -> Array:
    def cost(x: Array) -> float:
        (logp,), _ = density((z + cov_factor @ x)[:, None])
        return -logp if np.isfinite(logp) else np.inf

    d = len(z)
    x = np.zeros(d)
    least = cost(np.zeros(d))
    for restart in range(_RESTARTS):
        # In a corner a simplex only shrinks, so each starts a little way inside.
        size = _FIRST_SIMPLEX / 2**restart
        start = x + size * _inwards(density, z + cov_factor @ x, size * cov_factor)
        simplex = start + size * (-1) ** restart * np.eye(d + 1, d, k=-1)
        options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": _NO_GAIN, "adaptive": d > 2}
        found = minimize(cost, start, method="Nelder-Mead", options=options)
        gain = least - found.fun
        if gain > 0:
            x = found.x
            least = found.fun
        if restart > 0 and gain < _NO_GAIN:
            break
    return z + cov_factor @ x


def _inwards(density: LogDensity, z: Array, cov_factor: Array) -> Array:
    """The mean of those of some whitened moves that meet no wall; 0 if there is none."""
    d = len(z)
    moves = np.hstack([np.eye(d), -np.eye(d), 2 * kronecker(d, _DIRECTIONS) - 1])
    is_open = np.isfinite(density(z[:, None] + cov_factor @ moves)[0])
    return moves[:, is_open].mean(axis=1) if is_open.any() else np.zeros(d)
