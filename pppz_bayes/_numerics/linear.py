"""Many small linear systems at once, with the system on the last axis."""

from __future__ import annotations

import numpy as np

from .._core.checks import Array

# Keeps a singular system solvable; far below what finite differences can resolve.
_RIDGE = 1e-15


def solve(J: Array, y: Array) -> Array:
    """The least-squares, least-norm `u` `(d, n)` with `J u = y`, every row scaled to one size."""
    m, d, _ = J.shape
    if m == d == 2:  # Cramer's rule needs no scaling, unless it is singular or near to overflow.
        product = J[0, 0] * J[1, 1]
        det = product - J[0, 1] * J[1, 0]
        size = np.abs(det)
        margin = size - 1e-12 * np.abs(product)
        if margin.min(initial=1) > 1e-150 and size.max(initial=1) < 1e150:
            return (
                np.array([J[1, 1] * y[0] - J[0, 1] * y[1], J[0, 0] * y[1] - J[1, 0] * y[0]]) / det
            )
    size = np.abs(J).max(axis=1)
    size = np.where(size == 0, np.abs(y) * 1e-30 + 1e-300, size)
    J = J / size[:, None]
    y = y / size
    if m < d:
        return np.einsum("mdn,mn->dn", J, _solve_square(np.einsum("adn,bdn->abn", J, J), y))
    if m > d:
        return _solve_square(np.einsum("man,mbn->abn", J, J), np.einsum("mdn,mn->dn", J, y))
    return _solve_square(J, y)


def _solve_square(A: Array, y: Array) -> Array:
    if len(A) == 1:
        return y / (A[0] + _RIDGE)
    if len(A) == 2:
        a = A[0, 0] + _RIDGE
        b = A[0, 1]
        c = A[1, 0]
        d = A[1, 1] + 3 * _RIDGE
        return np.array([d * y[0] - b * y[1], a * y[1] - c * y[0]]) / (a * d - b * c)
    usable = np.isfinite(A).all(axis=(0, 1))
    A = np.where(usable, A, np.eye(len(A))[..., None]).transpose(2, 0, 1)
    y = np.where(usable, y, np.nan).T[..., None]
    try:
        return np.linalg.solve(A + _RIDGE * np.diag(1 + np.arange(A.shape[1]) / 3), y)[..., 0].T
    except np.linalg.LinAlgError:
        return (np.linalg.pinv(A) @ y)[..., 0].T


def least_singular_value(J: Array) -> Array:
    if J.shape[:2] == (2, 2):
        (a, b), (c, d) = J
        return np.abs(np.hypot(a + d, b - c) - np.hypot(a - d, b + c)) / 2
    return np.linalg.svd(np.nan_to_num(J).transpose(2, 0, 1), compute_uv=False)[:, -1]


def dot(a: Array, b: Array) -> Array:
    """The inner products of vectors `(k, n)`."""
    return np.asarray(np.einsum("in,in->n", a, b))


def length(a: Array) -> Array:
    return np.sqrt(dot(a, a))


def times(A: Array, v: Array) -> Array:
    """Matrices `(m, k, n)` times vectors `(k, n)`."""
    return np.asarray(np.einsum("ijn,jn->in", A, v))


def invert(A: Array) -> Array:
    """The inverses of matrices `(k, k, n)`; not finite for one that has none."""
    if len(A) == 1:
        return 1 / A
    if len(A) == 2:
        (a, b), (c, d) = A
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    stack = A.transpose(2, 0, 1)
    try:
        return np.linalg.inv(stack).transpose(1, 2, 0)
    except np.linalg.LinAlgError:
        usable = np.isfinite(np.linalg.slogdet(stack)[1])
        inverses = np.full(stack.shape, np.nan)
        inverses[usable] = np.linalg.inv(stack[usable])
        return inverses.transpose(1, 2, 0)


def determinant(A: Array) -> Array:
    return A[0, 0] if len(A) == 1 else np.linalg.det(A.transpose(2, 0, 1))
