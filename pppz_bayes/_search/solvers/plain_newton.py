"""Newton's method without safeguards. Most starts need no more, and a step costs half as much."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core import trace
from ..._core.checks import Array
from ..._core.records import Points, Starts
from ..._core.trace import Status
from ..._numerics.linear import solve
from ..field import VectorField
from ..multistart.found_points import FoundPoints
from .differences import forward, safe_step
from .newton import PATIENCE, converges, count_strikes

_DIFFERENCE = 1e-7
_MOST_STEPS = 16
# A step this many times the trusted length means that the Jacobian is nearly singular.
_FOLD = 4
_ON_A_FACE = 4
# Hundreds on their way to one multiple zero tell no more than a sample of this size.
_CROWD = 150
# Slow progress this close to a zero means that it is multiple, or one of a cluster.
_CLOSE, _SLOW = 2e-3, 0.35


def descend(
    field: VectorField, start: Starts, keep: Callable[[Array], Array], known: FoundPoints
) -> tuple[Points, Starts]:
    """Thin starts and move them. Returns those at a simple zero, and those that need care.

    A start whose step leads straight to a `known` zero is credited to it at once.
    """
    region, trust = field.region, start.trust
    x, problem = start.x, start.problem
    last, shortest = np.full((2, len(problem)), [[np.nan], [np.inf]])
    strikes, before = np.zeros(len(problem), int), x
    arrived, unfinished = [(x[:, :0], problem[:0])], [(x[:, :0], problem[:0])]
    reach = known.entries.simple * known.entries.clearance / 3
    nudge = safe_step(field, np.maximum(-region.low, region.high), _DIFFERENCE)
    for step in range(_MOST_STEPS):
        if not len(problem) or 4 * len(problem) * (region.d + 1) > field.affordable():
            break
        y, J = forward(field, x, problem, nudge)
        if step == 0 and field.analytic is None:
            field.analytic = _is_analytic(field, J)
        u = solve(J, y)
        length = np.sqrt(np.add.reduce(u * u))
        ratio = length / last
        done = converges(length, ratio)
        hard = length == 0
        if step:
            hard |= ~((length > _CLOSE) | (ratio < _SLOW))
        strikes = count_strikes(strikes, length, shortest)
        going = ~(done | hard) & (strikes < PATIENCE)
        if trace.enabled():
            trace.report(Status.STALLED, "Newton's step stopped shrinking", x, strikes >= PATIENCE)
        if step == 0:
            going &= np.isfinite(length) & keep(length)
        else:
            # Shorter steps break a cycle, such as the one about a vertical tangent. Where the step
            # is far too long they would only lead into a fold of the Jacobian, and stay there.
            trust = np.where((strikes > 1) & (length < _FOLD * trust), trust / 3, trust)
        if np.count_nonzero(hard):  # One that stepped onto undefined ground goes back.
            hard &= ~done
            unfinished.append((np.where(np.isnan(length), before, x)[:, hard], problem[hard]))
        move = u * np.minimum(1, trust / length)
        if region.d > 2:
            # Those that start on a face are held to it for a while, to look for zeros there.
            outward = ((x <= region.low) & (move > 0)) | ((x >= region.high) & (move < 0))
            held = ((x <= region.low) | (x >= region.high)) & (x == before) & (step < _ON_A_FACE)
            _slide_along_faces(move, outward | held, y, J, trust)
        before, x = x, region.clip(x - move * region.width)
        if step < 5 and len(known.entries):
            rows = going.nonzero()[0]
            miss, index = known.guess(x.take(rows, 1), problem.take(rows))
            there = (4 * miss < length[rows]) & (miss < 0.05) & (length[rows] < reach[index])
            known.credit(index[there])
            trace.report(Status.DUPLICATE, "heads for a known zero", x, rows[there])
            going[rows[there]] = False
        if len(rows := done.nonzero()[0]):
            arrived.append((x.take(rows, 1), problem.take(rows)))
        last, shortest = np.minimum(length, trust), np.fmin(length, shortest)
        if len(rows := going.nonzero()[0]) < len(going):
            x, before, problem, last, shortest, strikes, trust = (
                v.take(rows, -1) for v in (x, before, problem, last, shortest, strikes, trust)
            )
    unfinished.append((x, problem))
    ends, rest = (
        Points(np.hstack([x for x, _ in part]), np.hstack([p for _, p in part]))
        for part in (arrived, unfinished)
    )
    if len(rest) > _CROWD:
        crowd = known.leaders(rest, np.arange(len(rest)), 4 * _CLOSE)
        rest = rest[(np.arange(len(rest)) % (np.bincount(crowd)[crowd] // _CROWD + 1) == 0)]
    return ends, Starts(rest.x, rest.problem, np.full(len(rest), start.trust.max(initial=0)))


def _slide_along_faces(move: Array, blocked: Array, y: Array, J: Array, trust: Array) -> None:
    """Where a face blocks a step, take the least-squares step within that face instead.

    The basin of a zero on the boundary lies mostly outside the window, and this stands in for it.
    """
    if len(rows := np.flatnonzero(blocked.any(axis=0))):
        J, free = J[..., rows], ~blocked[:, rows]
        size = np.sqrt((J * J).sum(axis=1))
        J = J / size[:, None] * free
        normal = np.einsum("min,mjn->ijn", J, J) + np.eye(len(free))[..., None] * ~free
        u = solve(normal, np.einsum("min,mn->in", J, y[:, rows] / size))
        u *= np.minimum(1, trust[rows] / np.sqrt((u * u).sum(axis=0)))
        move[:, rows] = np.where(np.isfinite(u), u, move[:, rows])


def _is_analytic(field: VectorField, J: Array) -> bool:
    """Whether the Cauchy-Riemann equations hold at all of these many points."""
    if not field.planar:
        return False
    (a, b), (c, d) = J / field.region.width
    misfit = np.hypot(a - d, b + c) / np.hypot(a, c)
    return bool(np.isfinite(misfit).sum() > 100 and not (misfit > 0.01).any())
