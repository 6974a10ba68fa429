"""Newton's method for bringing points on to a curve of zeros."""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..._core.records import Points, Rows
from ..._numerics.linear import invert, length, times
from ..system.equations import Equations

_MOST_CORRECTIONS = 6
# From afar, Newton's method only halves its distance to a small loop.
_MOST_PROJECTIONS = 40
_LONGEST_PROJECTION = 0.25


class Landing(Rows):
    """Points on a curve, each with the equations' linear part there."""

    x: Array  # (d + 1, n), in the unit box
    tangent: Array
    jacobian: Array  # (d, d + 1, n)
    inverse: Array  # (d + 1, d, n): the Jacobian's pseudo-inverse
    converged: Array
    contraction: Array  # the second correction as a share of the first


def land(
    equations: Equations, guess: Array, normal: Array, problem: Array, detail: Array
) -> Landing:
    """Correct each guess within the plane through it that is square to `normal`.

    The tangent points to the normal's side of that plane.
    """
    n, d = len(problem), equations.d
    x, J = guess.clip(0, 1), np.empty((d, d + 1, n))
    converged, contraction = np.zeros(n, bool), np.zeros(n)
    rows, here, before = np.arange(n), x, np.full(n, np.inf)
    across = normal
    for iteration in range(_MOST_CORRECTIONS):
        values, jacobian = equations.linearise(here, problem[rows], detail[rows])
        correction = times(invert(np.concatenate([jacobian, across[None]]))[:, :-1], values)
        size = length(correction)
        here = np.where(np.isfinite(size), here - correction, here).clip(0, 1)
        x[:, rows], J[..., rows], converged[rows] = here, jacobian, size <= equations.tolerance
        if iteration == 1:
            contraction[rows] = size / before
        going = np.flatnonzero((size > equations.tolerance) & (size < before / 2))
        if not len(going):
            break
        rows, before = rows[going], size[going]
        here, across = here.take(going, axis=1), across.take(going, axis=1)
    inverse = invert(np.concatenate([J, normal[None]]))
    tangent = inverse[:, -1] / length(inverse[:, -1])
    inverse = inverse[:, :-1] - tangent[:, None] * np.einsum("in,ijn->jn", tangent, inverse[:, :-1])
    return Landing(x, tangent, J, inverse, converged, contraction)


def project(equations: Equations, guesses: Points) -> Points:
    """Bring each guess to a curve nearby by the shortest corrections. A failure is NaN."""
    x, rows = guesses.x.clip(0, 1), np.arange(len(guesses))
    arrived = np.full(x.shape, np.nan)
    size = np.ones(len(guesses))
    for _ in range(_MOST_PROJECTIONS):
        if not len(rows):
            break
        values, J = equations.linearise(x, guesses.problem[rows], 1e3 * size)
        correction = _shortest_correction(J, values)
        # A point on a face that would be pushed out of the box is corrected within that face.
        blocked = ((x == 0) & (correction > 0)) | ((x == 1) & (correction < 0))
        held = blocked.any(axis=0) & (length(correction) > equations.rounding)
        if held.any():
            within = J[..., held] * ~blocked[:, held]
            correction[:, held] = _shortest_correction(within, values[:, held])
        size = length(correction)
        moved = (x - correction * np.minimum(1, _LONGEST_PROJECTION / size)).clip(0, 1)
        # Where a curve grazes a face, a point that is clipped by a hair is far along from its end.
        small, clipped = size <= equations.tolerance, length(x - correction - moved)
        done = small & ~held & (clipped <= equations.rounding)
        arrived[:, rows[done]] = moved[:, done]
        # A point that the box holds back has its nearest curve outside.
        going = ~done & (small | (length(moved - x) > 0.1 * np.minimum(size, _LONGEST_PROJECTION)))
        x, rows, size = moved[:, going], rows[going], size[going]
    return Points(arrived, guesses.problem)


def _shortest_correction(J: Array, values: Array) -> Array:
    weights = times(invert(np.einsum("ikn,jkn->ijn", J, J)), values)
    return np.asarray(np.einsum("ijn,in->jn", J, weights))


def forward_tangent(J: Array) -> Array:
    """The unit tangent that makes det [J; tangent] positive, which gives each curve a direction."""
    if len(J) == 1:
        tangent = np.array([-J[0, 1], J[0, 0]])
        return tangent / length(tangent)
    tangent = np.linalg.svd(np.nan_to_num(J).transpose(2, 0, 1))[2][:, -1].T
    return tangent * np.linalg.slogdet(np.concatenate([J, tangent[None]]).transpose(2, 0, 1))[0]


def relative_change(jacobian: Array, inverse: Array) -> tuple[Array, Array]:
    """How much a Jacobian differs from another, whose `inverse` is given: a size, and the trace.

    Neither depends on the units of the equations. The size is 1 or more if the first is singular.
    """
    change = np.einsum("ikn,kjn->ijn", jacobian, inverse) - np.eye(len(jacobian))[..., None]
    size = np.sqrt(np.abs(change * change.transpose(1, 0, 2)).sum(axis=(0, 1)))
    return size, np.einsum("iin->n", change)
