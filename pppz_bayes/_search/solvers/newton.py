"""Newton's method with safeguards for multiple zeros, and deflation of known ones.

Steps and Jacobians are in units of the window's sides, and progress is judged by the length of
Newton's step alone, so no scale of f or x matters.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core import trace
from ..._core.checks import Array
from ..._core.records import Evaluated, Offspring, Points, Starts
from ..._core.trace import Status
from ..._numerics.linear import least_singular_value, solve
from ..field import VectorField
from .differences import forward, safe_step

# A simple zero is certified to be alone within this share of the window.
ALONE = 1e-6
_LARGEST_DIFFERENCE = 1e-5
# Steps without progress before a descent is given up.
PATIENCE = 4
_MOST_STEPS = 120


class DescentEnds(Evaluated):
    """Where descents stopped."""

    length: Array  # of Newton's step there: about the distance to a zero
    row: Array  # of the start
    quick: Array  # whether it converged quadratically, as at a simple zero


class _State(Starts):
    row: Array
    h: Array  # the step of the differences
    shortest: Array  # Newton's shortest step so far
    strikes: Array  # steps since the last progress
    last_x: Array
    last_u: Array  # Newton's step from `last_x`, before any scaling
    last_length: Array
    order: Array  # the multiplicity that the last two steps suggest
    scaled: Array  # whether the last step was multiplied by it
    plain_until: Array  # after an overshoot, the step before which none is scaled


def converges(length: Array, ratio: Array) -> Array:
    """Whether a step that is `ratio` times the last one leaves far less than ALONE to go."""
    return (ratio < 0.1) & (length * ratio < ALONE / 10)


def count_strikes(strikes: Array, length: Array, shortest: Array) -> Array:
    """The steps since one was clearly shorter than all before it."""
    return (strikes + 1) * ~(length < 0.92 * shortest)


def descend(
    field: VectorField,
    start: Starts,
    *,
    early: bool = False,
    keep: Callable[[Array], Array] | None = None,
    limit: int = _MOST_STEPS,
) -> DescentEnds:
    """Move points towards zeros, and return the best point of each descent that came near one.

    `keep` thins the points by their first step's length. With `early`, a point that converges
    quadratically stops before the last digits.
    """
    region, (d, n) = field.region, start.x.shape
    reserve = min(field.affordable() / 8, 1e5)  # for verifying what is found
    row, never, count, unknown = (
        np.arange(n),
        np.zeros(n, bool),
        np.zeros(n, int),
        np.full(n, np.nan),
    )
    y = np.full((field.m, n), np.nan)
    best = DescentEnds(start.x.copy(), start.problem, y, np.full(n, np.inf), row, never.copy())
    h = np.minimum(1e-2 * start.trust, _LARGEST_DIFFERENCE)
    s = _State(
        start.x, start.problem, start.trust, row, h,
        shortest=np.full(n, np.inf), strikes=count, last_x=start.x, last_u=start.x * np.nan,
        last_length=unknown, order=np.zeros(n), scaled=never, plain_until=count,
    )  # fmt: skip
    for step in range(limit):
        if len(s) > (afforded := (field.affordable() - reserve) / (d + 1)):
            ranked, paid = np.argsort(s.shortest, kind="stable"), max(int(afforded / 3), 0)
            trace.report(Status.OUT_OF_BUDGET, "Newton's method was cut off", s.x, ranked[paid:])
            s = s[ranked[:paid]]
        if not len(s):
            break
        y, J = forward(field, s.x, s.problem, safe_step(field, s.x, s.h))
        u = solve(J, y)
        u[:, ~y.any(axis=0)] = 0
        if isinstance(start, Offspring):
            u = _deflate(u, s.x, start[s.row], field)
        length = np.sqrt(np.einsum("dn,dn->n", u, u))
        better = length < s.shortest
        quick = converges(length, length / np.minimum(s.last_length, s.trust))
        quick &= early & ~s.scaled & better
        s.strikes = count_strikes(s.strikes, length, s.shortest)
        s.shortest = np.fmin(length, s.shortest)
        going = ~quick & (s.strikes < PATIENCE)
        trace.report(Status.STALLED, "Newton's step stopped shrinking", s.x, ~going & ~quick)
        # Points far from a zero are recorded only if a minimiser is to take over from them.
        if len(at := np.flatnonzero(better & ((length < 1e-3) | quick | (field.m < d)))):
            x, move = s.x[:, at], u[:, at] * region.width
            going[at] &= (np.abs(move) > field.resolution(x)).any(axis=0)
            x = np.where(quick[at], region.clip(x - move), x)
            best[s.row[at]] = DescentEnds(
                x, s.problem[at], y[:, at], length[at], s.row[at], quick[at]
            )
        if step == 0:
            going &= np.isfinite(length) if keep is None else np.isfinite(length) & keep(length)
            best.length[s.row[~going & (length > 0)]] = np.inf
        if not going.all():
            s, u, length, better = s[going], u[:, going], length[going], better[going]
        _advance(s, u, length, better, field, step)
    return best[best.length < np.inf]


def _deflate(u: Array, x: Array, s: Offspring, field: VectorField) -> Array:
    """Newton's step for f / prod |x - anchor|^order. A child that strays or falls back is ended."""
    width = field.region.width
    offset = (x[:, None] - s.anchor) / width[..., None]
    distance = np.sqrt((offset * offset).sum(axis=0))
    if field.planar:
        # Here the division can be complex, which removes the known zeros' pull as well.
        step, apart = (np.tensordot([1, 1j] * width[:, 0], v, 1) for v in (u, offset))
        step = step / (1 - step * (s.order.round() / apart).sum(axis=0))
        u = np.array([step.real, step.imag]) / width
    else:
        u = u / (1 - (s.order * (offset * u[:, None]).sum(axis=0) / distance**2).sum(axis=0))
    return np.where((distance[0] > s.trust / 20) & (distance[0] < 8 * s.trust), u, np.nan)


def _advance(
    s: _State, u: Array, length: Array, better: Array, field: VectorField, step: int
) -> None:
    """Take the next step, stretched or shrunk by the zero's multiplicity when that is plain."""
    width = field.region.width
    stretch: Array | float = 1.0
    scaled = s.scaled
    if step:
        # Near a zero of multiplicity k the step is (x - zero) / k, so its slope reveals k.
        turn = u - s.last_u
        order = np.einsum("dn,dn->n", (s.x - s.last_x) / width, turn)
        order /= np.einsum("dn,dn->n", turn, turn)
        aligned = np.abs(np.einsum("dn,dn->n", u, s.last_u)) > 0.9 * length * s.last_length
        steady = (order > 1.4) & (np.abs(order - s.order) < 0.2 * order) & (length < 0.05)
        scaled = aligned & (s.plain_until <= step) & (steady | ((order > 0) & (order < 0.7)))
        # Stopping a tenth short leaves room to notice that the zero is really a cluster.
        stretch = np.where(scaled, np.where(order > 1, 0.9 * order + 0.1, order), 1.0)
        s.order = order
    x = s.x - u * (np.minimum(stretch, s.trust / length) * width)
    h = length * np.where(scaled, np.where(stretch > 1, 1e-3, 1e-4), 1e-2)

    overshot = s.scaled & ~better & (s.last_length < 0.05)
    back = overshot | ~np.isfinite(length)
    if back.any():
        plain = s.last_x - s.last_u * (np.minimum(1, s.trust / s.last_length) * width)
        x = np.where(back, np.where(overshot, plain, s.last_x + 0.3 * (s.x - s.last_x)), x)
        s.x, u = np.where(back, s.last_x, s.x), np.where(back, s.last_u, u)
        length, h = np.where(back, s.last_length, length), np.where(back, s.h, h)
        s.plain_until, scaled = np.where(overshot, step + 4, s.plain_until), scaled & ~back
    s.last_x, s.last_u, s.last_length, s.scaled = s.x, u, length, scaled
    s.x, s.h = field.region.clip(x), np.minimum(h, _LARGEST_DIFFERENCE)


def certify(
    field: VectorField, points: Points, rng: np.random.Generator
) -> tuple[Evaluated, Array]:
    """Polish points close to zeros, and keep the simple ones: those about which f is linear.

    Returns them, and about how far from each the next zero must be, as a share of the window.
    """
    x, problem = points.x, points.problem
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
    simple = (np.abs(y) <= explained).all(axis=0) & (np.abs(x - start) < delta).all(axis=0)
    simple &= bend < 0.05
    simple &= least_singular_value(J / np.abs(J).max(axis=1, keepdims=True)) > 1e-5
    return Evaluated(x, problem, y)[simple], (size / (bend + 1e-30))[simple]
