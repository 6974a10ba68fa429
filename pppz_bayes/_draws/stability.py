"""The stability of zeros as equilibria of dx/dt = f."""

from __future__ import annotations

import numpy as np

from .._core.checks import Array
from .._core.function import Function
from .._core.records import Points
from .._search.field import VectorField
from .._search.solvers.differences import extrapolated

STABILITIES = np.array(["stable", "unstable", "saddle", "marginal"])
# The same on a line, for a curve that is not a rate of change.
DIRECTIONS = np.array(["falling", "rising", "", "touching"])
STABLE, UNSTABLE, SADDLE, MARGINAL = range(4)
# Steps, as a share of the window. On a line only signs are needed, so it can be longer.
_STEP, _STEP_ON_A_LINE = 1e-6, 1e-4


def stability(function: Function, zeros: Points) -> Array:
    """An index into STABILITIES for each zero."""
    with np.errstate(all="ignore"):
        return (_by_signs if function.region.d == 1 else _by_eigenvalues)(
            VectorField(function), zeros
        )


def _by_signs(field: VectorField, zeros: Points) -> Array:
    """Exact for multiple zeros too. One that f only touches is marginal."""
    order = np.lexsort((zeros.x[0], zeros.problem))
    gap = np.where(np.diff(zeros.problem[order]) == 0, np.diff(zeros.x[0, order]), np.inf)
    h = np.empty(len(zeros))
    h[order] = np.minimum(
        np.minimum(np.r_[gap, np.inf], np.r_[np.inf, gap]) / 3,
        _STEP_ON_A_LINE * field.region.width[0],
    )
    before, after = np.sign(field.around(zeros.x, zeros.problem, h[None, :, None] * [-1, 1])[0]).T
    inward = np.where(np.isnan(before), -after, before) - np.where(np.isnan(after), -before, after)
    return np.select([inward == 2, inward == -2], [STABLE, UNSTABLE], MARGINAL)


def _by_eigenvalues(field: VectorField, zeros: Points) -> Array:
    width = field.region.width
    step = np.maximum(_STEP * width, 1e3 * field.resolution(zeros.x))
    # The estimate from a longer step gives the first one its error.
    J = np.array([extrapolated(field, zeros.x, zeros.problem, k * step)[1] / width for k in (1, 2)])
    J = J / field.region.slopes(zeros.x)
    values = np.linalg.eigvals(np.nan_to_num(J).transpose(0, 3, 1, 2))
    growth = np.sort(values.real, axis=-1)
    error = 10 * np.abs(growth[0] - growth[1]) + 1e-8 * np.abs(values[1]).max(axis=1, keepdims=True)
    grows, decays = growth[0] > error, growth[0] < -error
    cases = [
        np.isnan(J).any(axis=(0, 1, 2)),
        decays.all(axis=1),
        grows.any(axis=1) & decays.any(axis=1),
        grows.any(axis=1),
    ]
    return np.select(cases, [MARGINAL, STABLE, SADDLE, UNSTABLE], MARGINAL)
