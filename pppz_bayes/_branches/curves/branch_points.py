"""Locating a simple branch point, where two smooth curves of zeros cross.

There the Jacobian has a left null vector w. Newton's method solves f + gap * w = 0, w'J = 0 and
w'w = 1, which is regular although f is not (Moore's system). If the curves truly cross, gap is 0.
"""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..._core.records import Rows
from ..._numerics.linear import dot, invert, length, times
from ..system.equations import Equations

_MOST_CORRECTIONS = 8
_HESSIAN_STEP = 1e-6
# The tangents come from that Hessian, and a slope below this many of its steps is its error.
_LEVEL = 100
# A gap within this many times the rounding error of f is no gap.
_ROUNDING = 30


class Crossings(Rows):
    x: Array
    tangent: Array  # of the curve that leads there
    across: Array  # the tangent of the other curve
    jacobian: Array
    found: Array


def locate_crossings(
    equations: Equations, guess: Array, heading: Array, problem: Array, distance: Array
) -> Crossings:
    """The branch point near each guess, for a curve that comes from `distance` away."""
    d, n = equations.d, len(problem)
    x, step = guess.clip(0, 1), max(_HESSIAN_STEP, np.sqrt(equations.noise))
    values, J = equations.linearise(x, problem)
    w = _singular_vectors(J)[0][:, -1] if d > 1 else np.ones((1, n))
    gap, hessian, found = np.zeros(n), np.zeros((d + 1, d + 1, n)), np.zeros(n, bool)
    rows, before = np.arange(n), distance
    for _ in range(_MOST_CORRECTIONS):
        hessian[..., rows] = _hessian(
            equations, x[:, rows], problem[rows], w[:, rows], J[..., rows], step
        )
        correction = _correction(values, J[..., rows], hessian[..., rows], w[:, rows], gap[rows])
        size = length(correction[: d + 1])
        x[:, rows] -= correction[: d + 1]
        w[:, rows] -= correction[d + 1 : -1]
        gap[rows] -= correction[-1]
        found[rows] = (size <= equations.tolerance) & (length(correction) < step)
        x[:, rows] = x[:, rows].clip(0, 1)
        going = ~found[rows] & (size < before)
        rows, before = rows[going], np.maximum(size[going] / 2, equations.same)
        if not len(rows):
            break
        values, J[..., rows] = equations.linearise(x[:, rows], problem[rows])
    one, other = _tangents(J, hessian)
    swap = np.abs(dot(one, heading)) < np.abs(dot(other, heading))
    tangent, across = np.where(swap, other, one), np.where(swap, one, other)
    tangent[-1, np.abs(tangent[-1]) < _LEVEL * step] = 0
    found &= (np.abs(gap) <= _ROUNDING * equations.noise) & np.isfinite(tangent).all(axis=0)
    return Crossings(x, tangent * np.sign(dot(tangent, heading)), across, J, found)


def _singular_vectors(J: Array) -> tuple[Array, Array]:
    """The left and the right ones as columns, `(rows, vectors, n)`, the least last."""
    left, _, right = np.linalg.svd(np.nan_to_num(J, posinf=0, neginf=0).transpose(2, 0, 1))
    return left.transpose(1, 2, 0), right.transpose(2, 1, 0)


def _hessian(
    equations: Equations, x: Array, problem: Array, w: Array, J: Array, step: float
) -> Array:
    """Of w'f, by differences of the Jacobian towards the centre of the box."""
    axes, signed = len(x), np.where(x < 0.5, step, -step)
    moved = x[:, None] + np.eye(axes)[..., None] * signed
    there = equations.linearise(moved.reshape(axes, -1), np.tile(problem, axes))[1]
    rise = there.reshape(axes - 1, axes, axes, -1) - J[:, :, None]
    hessian = np.einsum("kn,kijn->ijn", w, rise) / signed
    return np.asarray(hessian + hessian.transpose(1, 0, 2)) / 2


def _correction(values: Array, J: Array, hessian: Array, w: Array, gap: Array) -> Array:
    """Newton's correction of the point, then of w, then of the gap."""
    d, n = values.shape
    A = np.zeros((2 * d + 2, 2 * d + 2, n))
    A[:d, : d + 1], A[:d, d + 1 : -1], A[:d, -1] = J, np.eye(d)[..., None] * gap, w
    A[d:-1, : d + 1], A[d:-1, d + 1 : -1] = hessian, J.transpose(1, 0, 2)
    A[-1, d + 1 : -1] = w
    residual = [values + gap * w, np.einsum("kn,kin->in", w, J), (dot(w, w) - 1) / 2]
    return np.nan_to_num(times(invert(A), np.vstack(residual)), nan=1.0, posinf=1.0, neginf=1.0)


def _tangents(J: Array, hessian: Array) -> tuple[Array, Array]:
    """The two directions in J's null plane along which the Hessian is 0; NaN if there are none."""
    plane = _singular_vectors(J)[1][:, -2:] if len(J) > 1 else np.eye(2)[..., None] + 0 * J
    (a, b), (_, c) = np.einsum("ian,ijn,jbn->abn", plane, hessian, plane)
    # At the angle t the form is (a + c) / 2 + r cos(2 t - phase).
    phase = np.arctan2(b, (a - c) / 2)
    opening = np.arccos(-(a + c) / np.hypot(a - c, 2 * b))
    one, other = (
        plane[:, 0] * np.cos(angle) + plane[:, 1] * np.sin(angle)
        for angle in ((phase + opening) / 2, (phase - opening) / 2)
    )
    return one, other
