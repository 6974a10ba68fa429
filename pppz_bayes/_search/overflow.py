"""Where f overflows, the search is blind. It must say so, since zeros may lie there."""

from __future__ import annotations

from copy import copy

import numpy as np
from scipy.spatial import cKDTree

from .._core.budget import OutOfBudget
from .._core.calls.symbolic import SymbolicFunction
from .._core.checks import EPS, Array
from .._core.doubts import IncompleteWarning, warn
from .._core.function import Function
from .._core.windows.region import Region
from .._proof.boxes import first_holding
from .field import F, Findings

# The points that measure the part in which f overflows. A much smaller part than one of them
# stands for is taken for the surroundings of a pole.
_PROBES = 200
# Beyond this, towards an infinite end, most formulas overflow, and no user means to look.
_ORDINARY = 1e15
# The expected number of zeros in that part, beyond what their density beside it suggests.
_RISK = 0.1
# That density is not carried further than this many times the size of the part it is from.
_FURTHEST = 10


def note_overflow(
    function: Function, searched: Region, findings: Findings[F], undecided: Array | None
) -> None:
    """Warn, and add to the doubt, if f overflows in a part that no proof has cleared."""
    if findings.interrupted or not (function.undefined_somewhere and function.defined_somewhere):
        return
    x = searched.unstretched(searched.spread(_PROBES))
    lost = ((np.abs(x) < _ORDINARY) | np.isfinite(function.window.width)).all(axis=0)
    if undecided is not None:
        lost &= first_holding(undecided, x) >= 0
    plain = copy(function)
    plain.region = function.window
    try:
        lost[lost] = np.isnan(plain(x[:, lost])[0])
        lost[lost] = [_overflows(function, point) for point in plain.region.argument(x[:, lost]).T]
    except OutOfBudget:
        return
    if np.count_nonzero(lost) < 2:
        return
    spans = zip(function.window.axis_labels, x[:, lost].min(axis=1), x[:, lost].max(axis=1))
    where = " and ".join(f"{a:.4g} <= {name} <= {b:.4g}" for name, a, b in spans)
    warn(
        "overflow",
        IncompleteWarning,
        f"The function overflows in part of the window (about {where}), so that part was not "
        "searched. Rescale the function, as by taking its logarithm, or leave that part out.",
    )
    rate = _RISK + _like_its_neighbourhood(function.region.unstretched(findings.found.x), x, lost)
    findings.overlooked = findings.overlooked + [[rate], [rate + rate**2 / 4]]


def _overflows(function: Function, point: Array) -> bool:
    """At a point where f is undefined. To return infinity on purpose is not to overflow."""
    problem = np.zeros(1, int)
    function.budget.charge(problem)
    try:
        with np.errstate(all="ignore", over="raise"):
            if function.style == "singly":
                values = function.call.raw(point, 0)
            else:
                values = function.call.raw(point[..., None], problem)
    except (FloatingPointError, OverflowError):
        return True
    except (ArithmeticError, ValueError):  # as on the window's edge
        return False
    # Compiled code raises nothing.
    return isinstance(function.call.f, SymbolicFunction) and bool(np.isinf(values).any())


def _like_its_neighbourhood(found: Array, x: Array, lost: Array) -> float:
    """The number of points in the lost part, at their density in the nearer half of the rest."""
    if lost.all() or not found.size:
        return 0.0
    scale = np.ptp(x[:, lost], axis=1) + np.ptp(x[:, ~lost], axis=1) + EPS
    tree = cKDTree(x[:, lost].T / scale)
    half = np.median(tree.query(x[:, ~lost].T / scale)[0])
    nearby = np.count_nonzero(tree.query(found.T / scale)[0] < half)
    return float(nearby * min(2 * lost.sum() / np.sum(~lost), _FURTHEST))
