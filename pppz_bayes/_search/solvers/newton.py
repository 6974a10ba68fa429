"""Descent in several variables: Newton's method on all points at once, one call of f a step.

Steps and Jacobians are in units of the window's sides, and progress is judged by the length of
Newton's step alone, so no scale of f or x matters.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core.checks import Array
from ..field import Field
from ..table import Table

# A simple zero is certified to be alone within this share of the window.
ALONE = 1e-6
_LARGEST_DIFFERENCE = 1e-5
# Steps without progress before a descent is given up.
PATIENCE = 4
_MOST_STEPS = 120
# Keeps a singular system solvable; far below what finite differences can resolve.
_RIDGE = 1e-15


def linearise(field: Field, x: Array, problem: Array, h: Array) -> tuple[Array, Array]:
    """Values `(m, n)` and Jacobians `(m, d, n)`, by differences over `h` of the window."""
    return differences(field, x, problem, difference_step(field, x, h))


def difference_step(field: Field, x: Array, h: Array | float) -> Array:
    """The share `h` of the window, or more where rounding at `x` would swallow that."""
    return np.maximum(h * field.region.width, 4 * field.resolution(x))


def differences(field: Field, x: Array, problem: Array, step: Array) -> tuple[Array, Array]:
    """Values and forward-difference Jacobians, stepping towards the centre."""
    (d, n), region = x.shape, field.region
    moved = x + np.copysign(step, region.centre - x)
    if field.analytic:
        values = field(
            np.hstack([x, np.array([moved[0], x[1]])]), np.concatenate([problem, problem])
        )
        real, imaginary = (values[:, n:] - values[:, :n]) / (moved[0] - x[0])
        return values[:, :n], np.array([[real, -imaginary], [imaginary, real]]) * region.width
    points = np.empty((d, d + 1, n))
    points[:] = x[:, None]
    for axis in range(d):
        points[axis, axis + 1] = moved[axis]
    values = field(points.reshape(d, -1), np.concatenate([problem] * (d + 1))).reshape(
        field.m, d + 1, n
    )
    return values[:, 0], (values[:, 1:] - values[:, :1]) * (region.width / (moved - x))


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
    J, y = J / size[:, None], y / size
    if m < d:
        return np.einsum("mdn,mn->dn", J, _solve_square(np.einsum("adn,bdn->abn", J, J), y))
    if m > d:
        return _solve_square(np.einsum("man,mbn->abn", J, J), np.einsum("mdn,mn->dn", J, y))
    return _solve_square(J, y)


def _solve_square(A: Array, y: Array) -> Array:
    if len(A) == 1:
        return y / (A[0] + _RIDGE)
    if len(A) == 2:
        a, b, c, d = A[0, 0] + _RIDGE, A[0, 1], A[1, 0], A[1, 1] + 3 * _RIDGE
        return np.array([d * y[0] - b * y[1], a * y[1] - c * y[0]]) / (a * d - b * c)
    usable = np.isfinite(A).all(axis=(0, 1))
    A = np.where(usable, A, np.eye(len(A))[..., None]).transpose(2, 0, 1)
    y = np.where(usable, y, np.nan).T[..., None]
    try:
        return np.linalg.solve(A + _RIDGE * np.diag(1 + np.arange(A.shape[1]) / 3), y)[..., 0].T
    except np.linalg.LinAlgError:
        return (np.linalg.pinv(A) @ y)[..., 0].T


def descend(
    field: Field,
    start: Table,
    *,
    early: bool = False,
    keep: Callable[[Array], Array] | None = None,
    limit: int = _MOST_STEPS,
) -> Table:
    """Move points (`x`, `problem`, `trust`) towards zeros, by steps no longer than `trust`.

    Offspring also have `anchor` `(d, k, n)` and `order` `(k, n)`: known zeros, their mother
    first, which are divided out. `keep` thins the
    points by their first step's length. With `early`, a point that converges fast stops before
    the last digits, and is marked `quick`.

    Returns the best `x` and its `y` and step `length`, with `problem` and the `row` in `start`.
    """
    region, (d, n) = field.region, start.x.shape
    reserve = min(field.room() / 8, 1e5)  # for confirming what is found
    best = Table(
        x=start.x.copy(),
        y=np.full((field.m, n), np.nan),
        length=np.full(n, np.inf),
        quick=np.zeros(n, bool),
        problem=start.problem,
        row=np.arange(n),
    )
    if not n:
        return best
    s = Table(
        **vars(start),
        row=best.row,
        h=np.minimum(1e-2 * start.trust, _LARGEST_DIFFERENCE),
        record=best.length.copy(),
        strikes=np.zeros(n, int),
        last_x=start.x,
        last_u=np.full((d, n), np.nan),
        last_length=np.full(n, np.nan),
        order_seen=np.zeros(n),
        boosted=np.zeros(n, bool),
        rest=np.zeros(n, int),
    )
    for step in range(limit):
        afforded = (field.room() - reserve) / (d + 1)
        if len(s) > afforded:
            s = s[np.argsort(s.record, kind="stable")[: max(int(afforded / 3), 0)]]
        if not len(s):
            break
        y, J = linearise(field, s.x, s.problem, s.h)
        u = solve(J, y)
        u[:, ~y.any(axis=0)] = 0
        if hasattr(s, "anchor"):
            u = _deflate(u, s, field)
        length = np.sqrt(np.einsum("dn,dn->n", u, u))
        ratio = length / np.minimum(s.last_length, s.trust)
        better = length < s.record
        quick = early & (ratio < 0.1) & (length * ratio < ALONE / 10) & ~s.boosted & better
        s.strikes = np.where(length < 0.92 * s.record, 0, s.strikes + 1)
        s.record = np.fmin(length, s.record)
        # Only the last stretch of a descent is worth remembering, unless it is to go on by
        # climbing.
        noted = np.flatnonzero(better & ((length < 1e-3) | quick | (field.m < d)))
        best[s.row[noted]] = Table(
            x=s.x[:, noted], y=y[:, noted], length=length[noted], quick=quick[noted]
        )
        if quick.any():
            best.x[:, s.row[quick]] = region.clip(s.x[:, quick] - u[:, quick] * region.width)
        going = ~quick & (s.strikes < PATIENCE)
        if len(noted):
            going[noted] &= (
                np.abs(u[:, noted]) * region.width > field.resolution(s.x[:, noted])
            ).any(axis=0)
        if step == 0:
            going &= np.isfinite(length) if keep is None else np.isfinite(length) & keep(length)
            best.length[s.row[~going & (length > 0)]] = np.inf
        s.u, s.length, s.better = u, length, better
        s = s if going.all() else s[going]
        _advance(s, field, step)
    return best[best.length < np.inf]


def _deflate(u: Array, s: Table, field: Field) -> Array:
    """Newton's step for f / prod |x - anchor|^order. A child that strays or falls back is ended."""
    width = field.region.width
    offset = (s.x[:, None] - s.anchor) / width[..., None]
    distance = np.sqrt((offset * offset).sum(axis=0))
    if field.planar:
        # Here the division can be complex, which removes the known zeros' pull as well.
        step, apart = (np.tensordot([1, 1j] * width[:, 0], v, 1) for v in (u, offset))
        step = step / (1 - step * (s.order.round() / apart).sum(axis=0))
        u = np.array([step.real, step.imag]) / width
    else:
        u = u / (1 - (s.order * (offset * u[:, None]).sum(axis=0) / distance**2).sum(axis=0))
    return np.where((distance[0] > s.trust / 20) & (distance[0] < 8 * s.trust), u, np.nan)


def _advance(s: Table, field: Field, step: int) -> None:
    """Take the next step, stretched or shrunk by the zero's multiplicity when that is plain."""
    width = field.region.width
    u, length = s.u, s.length
    stretch: Array | float = 1.0
    boosted = s.boosted
    if step:
        # Near a zero of multiplicity k the step is (x - zero) / k, so its slope reveals k.
        turn = u - s.last_u
        order = np.einsum("dn,dn->n", (s.x - s.last_x) / width, turn) / np.einsum(
            "dn,dn->n", turn, turn
        )
        aligned = np.abs(np.einsum("dn,dn->n", u, s.last_u)) > 0.9 * length * s.last_length
        steady = (order > 1.4) & (np.abs(order - s.order_seen) < 0.2 * order) & (length < 0.05)
        boosted = aligned & (s.rest <= step) & (steady | ((order > 0) & (order < 0.7)))
        # Stopping a tenth short leaves room to notice that the zero is really a cluster.
        stretch = np.where(boosted, np.where(order > 1, 0.9 * order + 0.1, order), 1.0)
        s.order_seen = order
    x = s.x - u * (np.minimum(stretch, s.trust / length) * width)
    h = length * np.where(boosted, np.where(stretch > 1, 1e-3, 1e-4), 1e-2)

    overshot = s.boosted & ~s.better & (s.last_length < 0.05)
    back = overshot | ~np.isfinite(length)
    if back.any():
        plain = s.last_x - s.last_u * (np.minimum(1, s.trust / s.last_length) * width)
        x = np.where(back, np.where(overshot, plain, s.last_x + 0.3 * (s.x - s.last_x)), x)
        s.x, u = np.where(back, s.last_x, s.x), np.where(back, s.last_u, u)
        length, h = np.where(back, s.last_length, length), np.where(back, s.h, h)
        s.rest, boosted = np.where(overshot, step + 4, s.rest), boosted & ~back
    s.last_x, s.last_u, s.last_length, s.boosted = s.x, u, length, boosted
    s.x, s.h = field.region.clip(x), np.minimum(h, _LARGEST_DIFFERENCE)


def _least_singular_value(J: Array) -> Array:
    if J.shape[:2] == (2, 2):
        (a, b), (c, d) = J
        return np.abs(np.hypot(a + d, b - c) - np.hypot(a - d, b + c)) / 2
    return np.linalg.svd(np.nan_to_num(J).transpose(2, 0, 1), compute_uv=False)[:, -1]


def certify(field: Field, x: Array, problem: Array, rng: np.random.Generator) -> Table:
    """Polish points close to simple zeros, and check that f is linear about each.

    Returns `x`, `y`, `problem`, `simple`, and `room`: about how far the next zero must be.
    """
    (d, n), region = x.shape, field.region
    delta = np.maximum(2 * ALONE * region.width, 2e3 * field.resolution(x))
    inward = np.copysign(delta, region.centre - x)
    axes = np.eye(d)[:, None] * inward[:, :, None]
    skew = inward * rng.uniform(0.1, 0.4, (d, n))
    values = field.around(x, problem, np.dstack([0 * skew, skew, axes / 2, axes]))
    y, rise = values[..., 0], (values[..., 1:] - values[..., :1]).transpose(0, 2, 1)
    half, full, unit = rise[:, 1 : d + 1], rise[:, d + 1 :], inward / region.width
    J = (4 * half - full) / unit
    misfits = [2 * (full[:, j] - 2 * half[:, j]) for j in range(d)]
    misfits.append(10 * (rise[:, 0] - np.einsum("mdn,dn->mn", J, skew / region.width)))
    size = np.abs(unit).max(axis=0)
    bend = np.max([np.abs(solve(J, misfit)).max(axis=0) for misfit in misfits], axis=0) / size

    start = x
    for _ in range(2):
        x = region.clip(x - solve(J, y) * region.width)
        y = field(x, problem)
    explained = np.einsum("mdn,dn->mn", np.abs(J), 8 * field.resolution(x) / region.width + 1e-13)
    simple = (
        (np.abs(y) <= explained).all(axis=0)
        & (bend < 0.05)
        & (np.abs(x - start) < delta).all(axis=0)
    )
    simple &= _least_singular_value(J / np.abs(J).max(axis=1, keepdims=True)) > 1e-5
    return Table(x=x, y=y, problem=problem, simple=simple, room=size / (bend + 1e-30))
