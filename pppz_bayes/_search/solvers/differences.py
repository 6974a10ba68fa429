"""Finite differences: their stencils, and Jacobians `(m, d, n)` per side of the window."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._core.checks import Array
from ..field import VectorField

FIVE_NODES = np.arange(-2.0, 3.0)


def stencil(x: Array, *places: Array, centre: bool = False) -> Array:
    """Copies `(d, copies, n)` of the points `x` `(d, n)`, each with one coordinate replaced.

    For each of `places` `(d, n)` there are d copies, axis by axis. `centre` puts `x` before them.
    """
    d, n = x.shape
    first = 1 if centre else 0
    points = np.empty((d, first + len(places) * d, n))
    points[:] = x[:, None]
    for i, place in enumerate(places):
        for axis in range(d):
            points[axis, first + i * d + axis] = place[axis]
    return points


def one_sided(near: Array, far: Array, ratio: float) -> Array:
    """A second-order slope from two first-order ones, whose steps are in this ratio."""
    return ratio / (ratio - 1) * near - far / (ratio - 1)


def five_points(x: Array, step: Array, low: Array, high: Array) -> Array:
    """Five places a `step` apart, on a new first axis: about `x`, or as near as the ends allow."""
    centre = np.clip(x, low + 2 * step, high - 2 * step)
    return np.clip(centre + np.multiply.outer(FIVE_NODES, step), low, high)


def along_axes(
    field: VectorField, x: Array, problem: Array, step: Array, multiples: Sequence[float]
) -> Array:
    """Values `(multiples, m, d, n)` at `x` plus multiples of `step` `(d, n)`, axis by axis."""
    offsets = (np.eye(len(x))[:, None] * step[..., None])[..., None] * np.array(multiples)
    return field.around(x, problem, offsets).transpose(3, 0, 2, 1)


def safe_step(field: VectorField, x: Array, h: Array | float) -> Array:
    """The share `h` of the window, or more where rounding at `x` would swallow that."""
    return np.maximum(h * field.region.width, 4 * field.resolution(x))


def forward(field: VectorField, x: Array, problem: Array, step: Array) -> tuple[Array, Array]:
    """Values and first-order Jacobians in one call, stepping towards the window's centre."""
    (d, n), region = x.shape, field.region
    moved = x + np.copysign(step, region.centre - x)
    if field.analytic:  # The Cauchy-Riemann equations give the second column.
        values = field(np.hstack([x, np.array([moved[0], x[1]])]), np.concatenate([problem] * 2))
        real, imaginary = (values[:, n:] - values[:, :n]) / (moved[0] - x[0])
        return values[:, :n], np.array([[real, -imaginary], [imaginary, real]]) * region.width
    points = stencil(x, moved, centre=True)
    values = field(points.reshape(d, -1), np.concatenate([problem] * (d + 1)))
    values = values.reshape(field.m, d + 1, n)
    return values[:, 0], (values[:, 1:] - values[:, :1]) * (region.width / (moved - x))


def extrapolated(
    field: VectorField, x: Array, problem: Array, step: Array
) -> tuple[Array, Array, Array]:
    """Values, second-order one-sided Jacobians, and the first-order error that they remove."""
    region, y = field.region, field(x, problem)
    step = np.copysign(step, region.centre - x)
    rises = along_axes(field, x, problem, step, (1, 3)) - y[:, None]
    near, far = rises[0] / (step / region.width), rises[1] / (3 * (step / region.width))
    return y, one_sided(near, far, 3), far - near
