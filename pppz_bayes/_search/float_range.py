"""Where f overflows or underflows, the search is blind. It must say so if zeros may lie there."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from io import StringIO

import numpy as np
from scipy import special
from scipy.spatial import cKDTree

from .._core.budget import OutOfBudget
from .._core.calls.calling import Call, as_numbers
from .._core.calls.symbolic import SymbolicFunction
from .._core.checks import EPS, Array
from .._core.doubts import IncompleteWarning, warn
from .._core.function import Function
from .._core.records import Found
from .._core.windows.region import Region
from .._proof.boxes import first_holding
from .faults import unusual_points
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
# So near the largest float, an infinite value is no choice of the user's.
_HUGE = 1e200
# Bisections towards the rim of a patch in a box. No power below the 16th is faint so far from it.
_BISECTIONS = 20
# NumPy's reports of an argument outside a domain, as opposed to 0/0, 0 * inf or inf - inf.
_DOMAIN_ERROR = re.compile("invalid value encountered in (?!(scalar )?(divide|multiply|subtract))")


def note_overflow(
    function: Function, searched: Region, findings: Findings[F], undecided: Array | None
) -> None:
    """Warn, and add to the doubt, if f overflows in a part that no proof has cleared."""
    if findings.interrupted or not (function.undefined_somewhere and function.defined_somewhere):
        return
    x = searched.unstretched(searched.spread(_PROBES))
    found = function.region.unstretched(findings.found.x)
    problem = np.zeros(x.shape[1], int)
    try:
        y = function.unstretched()(x, problem)[0]
        lost = np.isnan(y) & _ordinary(function, x)
        reported = [leaves_the_range(function, x[:, i], 0, "over") for i in np.flatnonzero(lost)]
        if sum(reported) > 1:
            lost[lost] = reported
        elif not _may_hide_points(function, x, y, 0, found, extrema=False):
            return
        if undecided is not None and not (first_holding(undecided, x[:, lost]) >= 0).any():
            # A proof leaves a small box about each zero that it cannot verify, and about a pole.
            centres = undecided.mean(axis=0)[:, :: undecided.shape[-1] // _PROBES + 1]
            centres = centres[:, np.isfinite(centres).all(axis=0)]
            if not any(_overflows(function, centre, 0, y) for centre in centres.T):
                return
    except OutOfBudget:
        return
    spans = zip(function.window.axis_labels, x[:, lost].min(axis=1), x[:, lost].max(axis=1))
    where = " and ".join(f"{a:.4g} <= {name} <= {b:.4g}" for name, a, b in spans)
    warn(
        "overflow",
        IncompleteWarning,
        "The function overflows, or underflows to log(0) or 0/0, in part of the window (about "
        f"{where}), so that part was not searched. Rescale the function, as by working in "
        "logarithms throughout (gammaln, logpdf), or leave that part out.",
    )
    rate = _RISK + _like_its_neighbourhood(found, x, lost)
    findings.overlooked = findings.overlooked + [[rate], [rate + rate**2 / 4]]


def overflowing_problems(function: Function, found: Found, extrema: bool) -> Array:
    """Those of a batch that may have further points where they overflow."""
    region, every = function.region, np.arange(function.budget.problems)
    u = region.spread(_PROBES)
    x, points = region.unstretched(u), region.unstretched(found.x)
    y = function(np.tile(u, len(every)), every.repeat(u.shape[1]))[0].reshape(len(every), -1)
    marks = [
        _may_hide_points(function, x, y[i], i, points[:, found.problem == i], extrema)
        for i in every.tolist()
    ]
    return np.flatnonzero(marks)


def _may_hide_points(
    function: Function, x: Array, y: Array, problem: int, found: Array, extrema: bool
) -> bool:
    """Whether f, which is `y` at `x`, overflows; but not if it only grows, and its zeros stop."""
    lost = np.isnan(y) & _ordinary(function, x)
    some = x[:, lost][:, :: lost.sum() // 4 + 1]
    if not 1 < lost.sum() < len(y):
        return False
    nearest = cKDTree(x[:, ~lost].T).query(x[:, lost].T)[1]
    if not any(_overflows(function, at, problem, y) for at in some.T):
        inner = x[:, ~lost][:, np.unique(nearest[:: lost.sum() // 4 + 1])]
        rim = zip(inner.T, x[:, lost].T[cKDTree(x[:, lost].T).query(inner.T)[1]])
        if not any(_range_ends_between(function, *pair, problem) for pair in rim):
            return False
    # A derivative by differences is also NaN where f itself is finite, but flat.
    function.budget.charge(each := np.full(some.shape[1], problem))
    own = Call.__call__(function.call, function.style, function.window.argument(some), each)
    if np.isfinite(own).all():
        return False
    recurring = found.shape[1] > 2 and _like_its_neighbourhood(found, x, lost)
    if extrema or function.m > 1 or recurring:
        return True
    function.budget.charge(each := np.full(lost.sum(), problem))
    infinities = function.call(function.style, function.window.argument(x[:, lost]), each)[0]
    return bool((infinities != y[~lost][nearest] * np.inf).any())


class _Watched(np.ndarray):
    """Raises if a ufunc, such as one of SciPy's, makes a value that nears the largest float."""

    def __array_wrap__(self, values: Array, *_: object) -> Array:  # type: ignore[override]
        if (np.isfinite(plain := np.asarray(values)) & (np.abs(plain) > _HUGE)).any():
            raise OverflowError
        return plain.view(_Watched)


def _range_ends_between(function: Function, inner: Array, outer: Array, problem: int) -> bool:
    """Whether f is lost at `outer`, beside `inner`, by underflow or by an unreported overflow."""
    inside, outside = (function.window.argument(x[:, None]) for x in (inner, outer))
    with unusual_points():
        values, errors = _with_errors(function, outside, problem)
        deliberate_nan = "invalid" not in errors and not np.isinf(values).any()
        if deliberate_nan or _DOMAIN_ERROR.search(errors):
            return False
        with special.errstate(underflow="raise"):
            if "divide" in errors and leaves_the_range(function, outer, problem, "under"):
                return True
        try:
            _with_errors(function, inside.view(_Watched), problem)
        except OverflowError:
            return True
        # That watch ends at np.asarray. But overflow comes sooner in single precision, while the
        # edge of a domain stays where it is.
        single = inside.astype(np.complex64 if function.window.complex else np.float32)
        values, errors = _with_errors(function, single, problem)
        moved = not (np.isfinite(values).all() or "overflow" in errors)
        return moved and bool(_ordinary(function, inner[:, None])[0])
    return False


def _with_errors(function: Function, point: Array, problem: int) -> tuple[Array, str]:
    """The values at one point, and NumPy's reports of floating-point errors on the way."""
    with np.errstate(all="log", call=(errors := StringIO())):
        return _values_at(function, point, problem), errors.getvalue()


def _values_at(function: Function, point: Array, problem: int) -> Array:
    function.budget.charge(which := np.array([problem]))
    if function.style == "singly":
        point = point[..., 0] if isinstance(point, _Watched) else point.T[0]
    return as_numbers(function.call.raw(point, which if function.style == "together" else problem))


def _ordinary(function: Function, x: Array) -> Array:
    return ((np.abs(x) < _ORDINARY) | np.isfinite(function.window.width)).all(axis=0)


def _overflows(function: Function, x: Array, problem: int, elsewhere: Array) -> bool:
    """The same as `leaves_the_range`, for code that does not report it as NumPy does."""
    huge = bool((np.abs(elsewhere) > _HUGE).any())
    with special.errstate(overflow="raise"):
        return leaves_the_range(function, x, problem, "over", huge)


def leaves_the_range(
    function: Function, x: Array, problem: int, way: str, if_infinite: bool = False
) -> bool:
    """Whether f overflows ("over") or underflows ("under") at a point `(d,)` of the user's.

    To return infinity on purpose is not to overflow.
    """
    try:
        with np.errstate(all="ignore"), np.errstate(**{way: "raise"}):  # type: ignore[arg-type]
            values = _values_at(function, function.window.argument(x[:, None]), problem)
    except (FloatingPointError, special.SpecialFunctionError):
        return True
    except (ArithmeticError, ValueError) as error:  # as on the window's edge
        return isinstance(error, OverflowError) and way == "over"
    # Compiled code raises nothing.
    if_infinite |= isinstance(function.call.f, SymbolicFunction)
    return if_infinite and bool(np.isinf(values).any())


def _like_its_neighbourhood(found: Array, x: Array, lost: Array) -> float:
    """The number of points in the lost part, at their density in the nearer half of the rest."""
    if lost.all() or not found.size:
        return 0.0
    scale = np.ptp(x[:, lost], axis=1) + np.ptp(x[:, ~lost], axis=1) + EPS
    tree = cKDTree(x[:, lost].T / scale)
    half = np.median(tree.query(x[:, ~lost].T / scale)[0])
    nearby = np.count_nonzero(tree.query(found.T / scale)[0] < half)
    return float(nearby * min(2 * lost.sum() / np.sum(~lost), _FURTHEST))


def faint_below(scale: Array) -> Array:
    """The values that may be about to underflow, in a function that is as large as `scale`.

    One factor can underflow while another, as x**100 in a gamma density, keeps the product far
    above the least float.
    """
    return np.clip(1e-100 * scale, 1e-290, 1e-30)


def without_underflow_in_a_box(
    f: Callable[[Array, Array], Array], region: Region, findings: Findings[F]
) -> Array:
    """Drop the points at which an output of `f` has underflowed. Returns their problems.

    There is a doubt if f has an isolated point where it is already faint.
    """
    found, dropped = findings.found, np.zeros(len(findings.found), bool)
    if found.isolated.all():
        return found.problem[dropped]
    with suppress(OutOfBudget):
        beside = region.clip(found.x + np.copysign(1e-3 * region.width, region.centre - found.x))
        size, nearby = np.abs(f(found.x, found.problem)), np.abs(f(beside, found.problem))
        spread = region.spread(_PROBES)
        for i in np.unique(found.problem[~found.isolated]):
            own = found.problem == i
            places = np.hstack([spread, beside[:, own]])
            sizes = np.hstack([np.abs(f(spread, np.full(spread.shape[1], i))), nearby[:, own]])
            for output, best in enumerate(np.nan_to_num(sizes).argmax(axis=1)):
                faint = faint_below(sizes[output, best])
                rows = np.flatnonzero(own & (size[output] < faint) & (nearby[output] < faint))
                inner, outer = found.x[:, rows], places[:, [best]]
                rim = np.full(len(rows), sizes[output, best])
                for _ in range(_BISECTIONS):
                    middle = (inner + outer) / 2
                    y = np.abs(f(middle, found.problem[rows])[output])
                    inner, outer = np.where(y == 0, middle, inner), np.where(y == 0, outer, middle)
                    rim = np.where(y == 0, rim, y)
                plain = found.isolated[rows] & (nearby[output, rows] > 1e3 * rim)
                dropped[rows[(rim > 0) & (rim < faint) & ~plain]] = True
                if plain.any():
                    findings.doubt_underflow(np.array([i]))
    findings.found = found[~dropped]
    return np.unique(found.problem[dropped])
