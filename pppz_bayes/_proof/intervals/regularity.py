"""How well each operation behaves on a box. Bounds alone cannot show a jump, a pole or a gap."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._core.checks import Array
from .arithmetic import apart, holds_whole_number, holds_zero
from .elementary import MONOTONE, Monotone, may_hold_pole_of_tan, meets_cut
from .special import CUMULATIVE, may_hold_pole_of_gamma

# From best to worst. A result is no better than its operands.
SMOOTH = np.uint8(0)
CONTINUOUS = np.uint8(1)
FINITE = np.uint8(2)  # defined throughout, but it may jump
PARTIAL = np.uint8(3)  # it may be infinite or undefined somewhere; the bounds hold for the rest
UNDEFINED = np.uint8(4)  # everywhere in the box, so that the bounds mean nothing


def grade_where(condition: Array, grade: Array | np.uint8) -> Array:
    """`grade` where the condition holds, and SMOOTH elsewhere."""
    return np.where(condition, grade, SMOOTH)


def _on_domain(a: Array, low: float, high: float, at_an_end: np.uint8) -> Array:
    grade = grade_where(a[0] == low, at_an_end)
    grade[a[0] < low] = PARTIAL
    if high < np.inf:
        grade = np.maximum(grade, grade_where(a[1] == high, at_an_end))
        grade[a[1] > high] = PARTIAL
    grade[(a[1] < low) | (a[0] > high)] = UNDEFINED
    return grade


def _of_monotone(function: Monotone, a: Array) -> Array:
    return _on_domain(a, *function.domain, PARTIAL if function.infinite_at_ends else CONTINUOUS)


def _of_cumulative(name: str, x: Array, *shapes: Array) -> Array:
    return _on_domain(x, *CUMULATIVE[name], CONTINUOUS)


def _of_power(a: Array, b: Array) -> Array:
    grade = _on_domain(a, 0.0, np.inf, CONTINUOUS)
    grade[(a[0] == 0) & (b[0] <= 0)] = PARTIAL
    grade[(a[0] < 0) & holds_whole_number(b)] = PARTIAL
    return grade


def _of_step(function: Callable[[Array], Array], a: Array) -> Array:
    return grade_where(function(a[0]) != function(a[1]), FINITE)


def _of_first_kind(order: float, a: Array) -> Array:
    if order % 1:
        return _on_domain(a, 0.0, np.inf, CONTINUOUS)
    return np.zeros(a.shape[1:], np.uint8)


# An operation that is not listed is smooth everywhere.
REGULARITY: dict[str, Callable[..., Array]] = {
    **{
        name: partial(_of_monotone, function)
        for name, function in MONOTONE.items()
        if function.domain[0] > -np.inf
    },
    **{name: partial(_of_step, getattr(np, name)) for name in ("sign", "floor", "rint")},
    **dict.fromkeys(["absolute", "cbrt"], lambda a: grade_where(holds_zero(a), CONTINUOUS)),
    **dict.fromkeys(["maximum", "minimum"], lambda a, b: grade_where(~apart(a, b), CONTINUOUS)),
    **dict.fromkeys(
        ["gamma", "gammaln"], lambda a: grade_where(may_hold_pole_of_gamma(a), PARTIAL)
    ),
    **{name: partial(_of_cumulative, name) for name in ("gammainc", "gammaincc", "betainc")},
    "divide": lambda a, b: grade_where(holds_zero(b), PARTIAL),
    "power": _of_power,
    "hypot": lambda a, b: grade_where(holds_zero(a) & holds_zero(b), CONTINUOUS),
    "tan": lambda a: grade_where(may_hold_pole_of_tan(a), PARTIAL),
    "arctan2": lambda y, x: grade_where(meets_cut(y, x), FINITE),
}
REGULARITY_WITH_ORDER: dict[str, Callable[[float, Array], Array]] = {
    "polygamma": lambda n, a: grade_where(may_hold_pole_of_gamma(a), PARTIAL),
    **dict.fromkeys(["jv", "iv"], _of_first_kind),
    **dict.fromkeys(["yv", "kv"], lambda order, a: _on_domain(a, 0.0, np.inf, PARTIAL)),
}
