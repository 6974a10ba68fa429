"""A log density's curvature from differences of its gradient, and axes in which it is round.

A `cov_factor` is a matrix whose product with its transpose is a covariance. Its columns are the
axes, each one standard deviation long, so the curvature along them is the identity if it is right.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.checks import Array

# Values `(n,)` and gradients `(d, n)` at points `(d, n)`; NaN where undefined.
LogDensity = Callable[[Array], tuple[Array, Array]]


def curvature_along(
    density: LogDensity,
    z: Array,
    cov_factor: Array,
    step: float | Array,
    gradient: Array | None = None,
) -> Array | None:
    """Minus the Hessian along the axes; None if the density is undefined `step` axes away.

    The differences are central. Given the `gradient` at `z` they are one-sided, at half the cost.
    """
    moves = step * cov_factor
    if gradient is None:
        gradients = cov_factor.T @ density(z[:, None] + np.hstack([moves, -moves]))[1]
        change = (gradients[:, len(z) :] - gradients[:, : len(z)]) / (2 * step)
    else:
        change = cov_factor.T @ (gradient[:, None] - density(z[:, None] + moves)[1]) / step
    return (change + change.T) / 2 if (np.abs(change) < 1e150).all() else None


def whitened(
    cov_factor: Array, curvature: Array, floor: float, power: float = 0.5
) -> tuple[Array, Array]:
    """Axes along which this curvature is the identity, and its eigenvalues in rising order.

    An eigenvalue counts by its size, and as at least `floor`. A `power` below a half goes only
    part of the way.
    """
    values, vectors = np.linalg.eigh(curvature)
    return cov_factor @ vectors / np.maximum(np.abs(values), floor) ** power, values
