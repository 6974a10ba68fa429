"""Narrow, curved valleys, as in a regression whose parameters are nearly redundant.

Newton's straight steps leave such a valley's floor at once. So they crawl along it, and at its
end the density looks nothing like a parabola, though its profile along the floor is one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from ..._core.checks import Array
from ..._numerics.polish import LogDensity, Optimum, polish

# BFGS learns a valley's bend as it goes. It gets this many iterations, with a fresh start from
# Newton's axes this many times.
_ITERATIONS = 700
_RESTARTS = 3
# With more parameters, a dense inverse Hessian costs more than it saves.
_MOST_FOR_BFGS = 60
# In standard deviations: the step of the differences, and where the parabola is put to the test.
_FINE_STEP = 1e-5
_TEST = 1e-2
_CORRECTIONS = 5


def maximise(density: LogDensity, z: Array, root: Array, iterations: int | None = None) -> Array:
    """Maximise a density by BFGS, along the columns of `root` from `z`."""

    def cost(x: Array) -> tuple[float, Array]:
        (logp,), slope = density((z + root @ x)[:, None])
        return (-logp, -root.T @ slope[:, 0]) if np.isfinite(logp) else (1e300, 0 * x)

    options: dict[str, float] = {"gtol": 1e-6} | ({"maxiter": iterations} if iterations else {})
    if len(z) <= _MOST_FOR_BFGS:
        found = minimize(cost, 0 * z, jac=True, method="BFGS", options=options)
    else:
        found = minimize(
            cost, 0 * z, jac=True, method="L-BFGS-B", options=options | {"ftol": 1e-14}
        )
    return z + root @ found.x


def follow_valley(density: LogDensity, start: Optimum, scale: Array) -> Optimum:
    """Where a valley ends, if `start` is in one; and otherwise `start`."""
    best = start
    for _ in range(_RESTARTS):
        z = maximise(density, best.z, best.root, _ITERATIONS) if best.gaining else best.z
        root = best.root if np.array_equal(z, best.z) else None
        best = polish(density, z, scale, root, difference=_FINE_STEP)
        if best.shape == "round" or _has_a_round_profile(density, best):
            return replace(best, shape="round", gaining=False)
        if not best.gaining:
            break
    return best if start.gaining and best.logp >= start.logp else start


def _has_a_round_profile(density: LogDensity, best: Optimum) -> bool:
    """Whether the parabola holds along each axis, once the shorter axes follow to the floor."""
    scaled = best.root / best.spread[:, None]
    if not (((best.root.T @ best.slope) ** 2).sum() < 1e-6 and np.isfinite(scaled).all()):
        return False
    root = best.root @ np.linalg.svd(scaled)[2].T  # the longest axis first
    d = len(best.z)
    offsets = _TEST * np.hstack([np.eye(d), -np.eye(d)])
    shorter = np.tile(np.tri(d, k=-1), 2)
    falls = []
    for _ in range(_CORRECTIONS):
        heights, slopes = density(best.z[:, None] + root @ offsets)
        falls.append((best.logp - heights).reshape(2, d).mean(axis=0) / (_TEST**2 / 2))
        offsets = offsets + shorter * (root.T @ slopes)
    return bool((np.abs(np.array(falls[-2:]) - 1) < 0.3).all())
