"""Climbing a log density by BFGS, from one start.

`maximise` runs until the gradient vanishes. `climb` and `refine` are for a density that may take
seconds to evaluate and whose gradient is rough: they stop a fraction of a standard deviation from
the mode.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from .._core.checks import Array
from .curvature import LogDensity, curvature_along, whitened

# With more parameters, a dense inverse Hessian costs more than it saves.
_MOST_FOR_BFGS = 60
# A climb ends when its next step would gain fewer nats than this: a seventh of an sd from the mode.
_GAIN = 0.01
_MOST_STEPS = 100
_MOST_SHORTENINGS = 12
_MOST_ROUNDS = 5
# The step over which the curvature is measured, in standard deviations.
_STEP = 0.5
# A curvature this many times more or less than expected was measured over the wrong step.
_SURPRISE = 10


class RoughMode(NamedTuple):
    """A point, the log density and its gradient there, and the spread about it."""

    z: Array
    logp: float
    gradient: Array
    cov_factor: Array


def evaluate(density: LogDensity, z: Array) -> tuple[float, Array]:
    """The log density and its gradient at one point `(d,)`."""
    (logp,), gradients = density(z[:, None])
    return logp, gradients[:, 0]


def pointwise(density: Callable[[Array], tuple[float, Array]]) -> LogDensity:
    """The reverse of `evaluate`, for a density that takes one point at a time."""

    def of_points(z: Array) -> tuple[Array, Array]:
        logps, gradients = zip(*map(density, z.T))
        return np.array(logps), np.transpose(gradients)

    return of_points


def maximise(
    density: LogDensity, z: Array, cov_factor: Array, iterations: int | None = None
) -> Array:
    """Maximise a density along the columns of `cov_factor`, from `z`."""

    def cost(x: Array) -> tuple[float, Array]:
        logp, gradient = evaluate(density, z + cov_factor @ x)
        return (-logp, -cov_factor.T @ gradient) if np.isfinite(logp) else (1e300, 0 * x)

    options: dict[str, float] = {"gtol": 1e-6} | ({"maxiter": iterations} if iterations else {})
    if len(z) <= _MOST_FOR_BFGS:
        found = minimize(cost, 0 * z, jac=True, method="BFGS", options=options)
    else:
        options["ftol"] = 1e-14
        found = minimize(cost, 0 * z, jac=True, method="L-BFGS-B", options=options)
    return z + cov_factor @ found.x


def climb(density: LogDensity, start: RoughMode, scale: Array) -> RoughMode:
    """BFGS from `start` in few evaluations, with no step longer than one `scale`."""
    z, logp, gradient, cov_factor = start
    covariance = cov_factor @ cov_factor.T
    first = np.array_equal(cov_factor, np.diag(scale))
    for _ in range(_MOST_STEPS):
        step = covariance @ gradient
        if step @ gradient / 2 < _GAIN:
            break
        step /= max(np.abs(step / scale).max(), 1)
        for _ in range(_MOST_SHORTENINGS):
            new_logp, new_gradient = evaluate(density, z + step)
            if new_logp > logp:
                break
            step /= 3
        else:
            break
        change = gradient - new_gradient
        if (curvature := step @ change) > 0:
            if first:
                covariance = covariance * min(curvature / (change @ covariance @ change) * 2, 1)
            keep = np.eye(len(z)) - np.outer(step, change) / curvature
            covariance = keep @ covariance @ keep.T + np.outer(step, step) / curvature
            first = False
        else:
            covariance = 4 * covariance
            scale = 2 * scale
        z = z + step
        logp = new_logp
        gradient = new_gradient
    return RoughMode(z, logp, gradient, _aligned_factor(covariance))


def _aligned_factor(covariance: Array) -> Array:
    """A factor whose axes stay near the variables' own, which tails and walls tend to follow."""
    sd = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return sd[:, None] * (vectors * np.sqrt(np.abs(values))) @ vectors.T


def refine(density: LogDensity, mode: RoughMode, scale: Array) -> RoughMode:
    """From the end of a climb, measure the curvature and climb again, until the two agree."""
    for _ in range(_MOST_ROUNDS if len(mode.z) else 0):
        curvature = _curvature_within_walls(density, mode)
        cov_factor, values = whitened(mode.cov_factor, curvature, floor=1 / _SURPRISE / 2)
        mode = mode._replace(cov_factor=_aligned_factor(cov_factor @ cov_factor.T))
        settled = values.min() > 1 / _SURPRISE and values.max() < _SURPRISE
        if settled and np.linalg.norm(mode.cov_factor.T @ mode.gradient) < _STEP:
            break
        mode = climb(density, mode, scale)
    return mode


def _curvature_within_walls(density: LogDensity, mode: RoughMode) -> Array:
    """A step that meets an undefined point is taken again, shorter and to the other side."""
    steps = np.full(len(mode.z), _STEP)

    def shortening(z: Array) -> tuple[Array, Array]:
        logp, gradients = density(z)
        steps[~np.isfinite(logp)] *= -0.3
        return logp, gradients

    for _ in range(_MOST_SHORTENINGS):
        found = curvature_along(shortening, mode.z, mode.cov_factor, steps.copy(), mode.gradient)
        if found is not None:
            return found
    return np.zeros_like(mode.cov_factor)
