"""Narrow, curved valleys, as in a regression whose parameters are nearly redundant.

Newton's straight steps leave such a valley's floor at once. So they crawl along it, and at its
end the density looks nothing like a parabola, though its profile along the floor is one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.checks import Array
from ..._numerics.climb import maximise
from ..._numerics.curvature import LogDensity
from ..._numerics.polish import Optimum, polish

# BFGS learns a valley's bend as it goes, and gets this many iterations.
_ITERATIONS = 700
# It starts afresh from Newton's axes this many times.
_RESTARTS = 3
# The step of the differences, in standard deviations.
_FINE_STEP = 1e-5
# The parabola is put to the test this many standard deviations from its top.
_TEST = 1e-2
# Newton's steps that bring the shorter axes back to the floor.
_CORRECTIONS = 5


def follow_valley(density: LogDensity, start: Optimum, scale: Array) -> Optimum:
    """Where a valley ends, if `start` is in one; and otherwise `start`."""
    best = start
    for _ in range(_RESTARTS):
        z = maximise(density, best.z, best.cov_factor, _ITERATIONS) if best.gaining else best.z
        cov_factor = best.cov_factor if np.array_equal(z, best.z) else None
        best = polish(density, z, scale, cov_factor, difference=_FINE_STEP)
        if best.shape == "round" or _has_a_round_profile(density, best):
            return replace(best, shape="round", gaining=False)
        if not best.gaining:
            break
    return best if start.gaining and best.logp >= start.logp else start


def _has_a_round_profile(density: LogDensity, best: Optimum) -> bool:
    """Whether the parabola holds along each axis, once the shorter axes follow to the floor."""
    scaled = best.cov_factor / best.spread[:, None]
    if not (((best.cov_factor.T @ best.gradient) ** 2).sum() < 1e-6 and np.isfinite(scaled).all()):
        return False
    cov_factor = best.cov_factor @ np.linalg.svd(scaled)[2].T  # the longest axis first
    d = len(best.z)
    offsets = _TEST * np.hstack([np.eye(d), -np.eye(d)])
    shorter = np.tile(np.tri(d, k=-1), 2)
    falls = []
    for _ in range(_CORRECTIONS):
        logps, gradients = density(best.z[:, None] + cov_factor @ offsets)
        falls.append((best.logp - logps).reshape(2, d).mean(axis=0) / (_TEST**2 / 2))
        offsets = offsets + shorter * (cov_factor.T @ gradients)
    return bool((np.abs(np.array(falls[-2:]) - 1) < 0.3).all())
