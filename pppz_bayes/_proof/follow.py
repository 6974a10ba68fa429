"""Getting a formula that can be trusted to be the user's function."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .._core.calls.calling import as_numbers
from .._core.checks import Array
from .._core.doubts import InputWarning, warn
from .._core.function import Function
from .allowance import USUAL_DEPTH, price
from .formula import Formula
from .intervals import arithmetic as ia
from .intervals.enclosure import enclose
from .intervals.regularity import PARTIAL, UNDEFINED
from .program import Program
from .recording.record import record
from .tape import CannotFollow
from .witnesses import require_assumptions, witnesses

# The most operations of a function whose proof was demanded. They take about 100 MB.
_DEMANDED_LIMIT = 200_000
# The function and its formula are compared at this many points, or fewer if it is called in a loop.
_COMPARED = 1000
_COMPARED_SINGLY = 200
# The nominal seconds that the bounds at those points may take.
_COMPARED_SECONDS = 0.03
# They may order a sum differently, so they agree within this many times the width of the bounds,
# or within this relative error.
_WIDTHS = 64
_SAME = 1e-12


def follow(function: Function, vectorized: bool, demanded: bool) -> Formula:
    """The function's formula, checked throughout the window. Raises `CannotFollow`."""
    if demanded:
        formula = record(function, vectorized=vectorized, limit=_DEMANDED_LIMIT)
    else:
        formula = record(function, vectorized=vectorized, depth=USUAL_DEPTH)
    tape = formula.inputs[0].tape
    window = function.window
    bounds = np.array([window.low, window.high])
    require_assumptions(tape.assumptions, bounds)

    most = _COMPARED_SINGLY if function.style == "singly" else _COMPARED
    afforded = min(_COMPARED_SECONDS / price(formula.program())[1], function.budget.left[0] / 20)
    n = int(np.clip(afforded, 8, most))
    telling = witnesses(Program(tape.terms), bounds)
    telling = telling[:, :: telling.shape[1] // n + 1]
    x = np.hstack([function.region.unstretched(function.region.spread(n)), telling])
    x = x[:, window.allows(x)]
    values = values_at(function, x)
    if np.isnan(values).all():
        raise CannotFollow("operations that are undefined at every point tried")
    require_agreement(formula, x, values)
    if tape.has_python_root and not window.complex:
        undefined = x[:, np.isnan(values[0])][:, ::-1]  # The witnesses come first.
        _require_no_value_for_python(function, undefined[:, : min(n, _COMPARED_SINGLY // 4)])
    return formula


def values_at(function: Function, x: Array) -> Array:
    """The function's values at points `(d, n)` in the user's own coordinates."""
    searched = function.region
    function.region = function.window
    try:
        return function(x) if x.size else np.empty((function.m, 0))
    finally:
        function.region = searched


def require_agreement(formula: Formula, x: Array, values: Array) -> None:
    """Refuse a formula unless its bounds hold the function's `values` `(m, n)` at `x` `(d, n)`."""
    if not agrees(formula, x, values).all():
        raise CannotFollow(
            "code whose values differ from those of its own operations, as with single precision, "
            "random numbers or a test of the argument's type"
        )


def agrees(formula: Formula, x: Array, values: Array) -> Array:
    """At which points the values are within the bounds, and are undefined only if those allow."""
    # A compiler may also rearrange the code, which acts like an error of a few units in x.
    bounds, grade = enclose(formula.program(), ia.outward(ia.exactly(x)))
    slack = _WIDTHS * np.nan_to_num(bounds[1] - bounds[0], posinf=0) + _SAME * np.abs(values)
    if formula.is_complex:  # The two parts of one number share its rounding.
        slack = np.maximum(slack[0::2], slack[1::2]).repeat(2, axis=0)
    within = (bounds[0] - slack <= values) & (values <= bounds[1] + slack) & (grade != UNDEFINED)
    undefined = np.isnan(values).any(axis=0)
    excused = ((grade >= PARTIAL) | np.isinf(bounds)).any(axis=(0, 1))
    # Floats can also overflow on the way to a moderate value.
    asked = undefined & ~excused
    excused[asked] = ~np.isfinite(formula(x[:, asked])).all(axis=0)
    return np.where(undefined, excused, within.all(axis=0))


def _require_no_value_for_python(function: Function, x: Array) -> None:
    """At points where f is undefined for NumPy's floats. For Python's, `(-1.0) ** 0.5` is complex
    and not NaN, and the code may turn that into a real value."""
    finite = {}
    for column, point in enumerate(x.T[..., None]):
        function.budget.charge(np.zeros(1, int))
        argument = function.window.argument(point).astype(object)[..., 0][()]
        with suppress(Exception):  # as when a complex number is compared
            values = as_numbers(function.call.apply(argument, {}))
            if np.isfinite(values).all():
                finite[column] = values
    real = [column for column in finite if np.isrealobj(finite[column])]
    if finite and not real:  # Imaginary parts may also cancel, as those of conjugate roots do.
        table = np.array(list(finite.values()))
        change = np.ptp(table.real, axis=0)
        varies = (change > _SAME**0.5 * np.abs(table)).any()
        if varies and (np.abs(table.imag) <= _SAME * change).all():
            real = list(finite)
    if real:
        warn(
            "complex_power",
            InputWarning,
            f"At {function.window.describe(x[:, real[0]])} the function takes a fractional power "
            "of a negative number. That is NaN in NumPy, so such points were left out; but for "
            "Python's floats it is complex, and the function has a real value. To search there "
            "too, write (a + 0j) ** b and return a real number. Otherwise write np.power(a, b).",
        )
        raise CannotFollow("a fractional power of a negative number, which Python makes complex")
