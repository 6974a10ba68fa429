"""The mode of the hyperparameters' marginal posterior, and axes in which it is round."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.checks import Array

# From a point to the log density and its gradient; -inf where it is undefined.
LogDensity = Callable[[Array], tuple[float, Array]]

# A climb ends when its next step would gain fewer nats than this: a seventh of an sd from the top.
_GAIN = 0.01
_MOST_STEPS = 100
_MOST_HALVINGS = 12
_MOST_ROUNDS = 5
# In standard deviations: the step over which the curvature is measured.
_STEP = 0.5
# A curvature this many times more or less than expected was measured over the wrong step.
_SURPRISE = 10


class Summit(NamedTuple):
    """A point, the log density and its gradient there, and the spread about it."""

    z: Array
    value: float
    slope: Array
    root: Array  # times its transpose, it is the covariance


def climb(density: LogDensity, top: Summit, scale: Array) -> Summit:
    """BFGS from `top`, with no step longer than one `scale`. Every evaluation is dear."""
    z, value, slope, root = top
    covariance = root @ root.T
    first = np.array_equal(root, np.diag(scale))
    for _ in range(_MOST_STEPS):
        step = covariance @ slope
        if step @ slope / 2 < _GAIN:
            break
        step /= max(np.abs(step / scale).max(), 1)
        for _ in range(_MOST_HALVINGS):
            new_value, new_slope = density(z + step)
            if new_value > value:
                break
            step /= 3
        else:
            break
        change = slope - new_slope
        if (bend := step @ change) > 0:
            if first:
                covariance = covariance * min(bend / (change @ covariance @ change) * 2, 1)
            keep = np.eye(len(z)) - np.outer(step, change) / bend
            covariance = keep @ covariance @ keep.T + np.outer(step, step) / bend
            first = False
        else:
            covariance = 4 * covariance
            scale = 2 * scale
        z = z + step
        value = new_value
        slope = new_slope
    return Summit(z, value, slope, _root(covariance))


def _root(covariance: Array) -> Array:
    """A root whose axes stay near the variables' own, which tails and walls tend to follow."""
    sd = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return sd[:, None] * (vectors * np.sqrt(np.abs(values))) @ vectors.T


def find_summit(density: LogDensity, top: Summit, scale: Array) -> Summit:
    """From the end of a climb, measure the curvature and climb again, until the two agree."""
    for _ in range(_MOST_ROUNDS if len(top.z) else 0):
        changes = [_bend(density, top, axis) for axis in top.root.T]
        curvature = top.root.T @ np.transpose(changes)
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        root = top.root @ vectors / np.sqrt(np.maximum(np.abs(values), 1 / _SURPRISE / 2))
        top = top._replace(root=_root(root @ root.T))
        settled = values.min() > 1 / _SURPRISE and values.max() < _SURPRISE
        if settled and np.linalg.norm(top.root.T @ top.slope) < _STEP:
            break
        top = climb(density, top, scale)
    return top


def _bend(density: LogDensity, top: Summit, axis: Array) -> Array:
    """Minus the gradient's rate of change along `axis`."""
    for step in _STEP * (-0.3) ** np.arange(_MOST_HALVINGS):
        value, slope = density(top.z + step * axis)
        if np.isfinite(value):
            return (top.slope - slope) / step
    return np.zeros_like(axis)
