"""The dtypes of recorded values. A tape holds real numbers, which narrower types need not equal.

A dtype is given by its scalar type, and Python's `int`, `float` and `complex` yield to any other,
as in NumPy. The dtype of a result is never worked out here: NumPy or PyTensor is asked for it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import special

from ..tape import Term
from .real import TRUTH_VALUED

# What arithmetic means when its result is true or false.
ON_TRUTH_VALUES = {
    **dict.fromkeys(["add", "maximum", "bitwise_or"], "logical_or"),
    **dict.fromkeys(["multiply", "minimum", "bitwise_and"], "logical_and"),
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
# On whole numbers these are exact until they overflow.
_EXACT = frozenset(
    """add subtract multiply negative positive absolute sign square maximum minimum fmax fmin clip
    where floor ceil trunc real imag conjugate""".split()  # noqa: SIM905
)
_DIVISIONS = ("floor_divide", "remainder", "fmod")
# Floats hold every whole number up to this.
_WHOLE = 2.0**53
# PyTensor makes single precision of `0.5 * (x > 0)`. Its 24 bits hold a product of up to three
# multiples of this step, within this size.
_STEP = 2.0**-4
_SIZE = 2.0**12


@cache
def result_type(name: str, *types: type) -> type:
    """Of NumPy's or SciPy's function of this name. It raises whatever that function would."""
    function = special.i0 if name == "i0" else vars(np).get(name) or getattr(special, name)
    return np.asarray(function(*[scalar(1) for scalar in types])).dtype.type


def require_exact(name: str, dtype: type, result: Term, operands: Sequence[Term]) -> None:
    """See to it that an operation which ends in this dtype gives what it would in real numbers."""
    if dtype in (np.float64, np.complex128):
        return
    if dtype is np.bool_ and (name in TRUTH_VALUED or name == "where"):
        return
    tape = result.tape
    if issubclass(dtype, np.inexact):
        what = f"single precision, or another than double ({name} in {dtype.__name__})"
        is_fine = any(term.parameter % _STEP > 0 for term in operands if term.name == "constant")
        if name not in _EXACT or dtype is not np.float32 or is_fine:
            tape.refuse(what)
        if name in ("add", "subtract", "multiply", "square"):
            tape.assume(result, -_SIZE, _SIZE, what)
        return
    # Each limit lies halfway between whole numbers, clear of the rounding of the bounds.
    if name in _DIVISIONS:
        tape.assume(operands[1].apply("absolute"), 0.5, np.inf, "integers that are divided by 0")
    elif name == "power":
        tape.assume(operands[1], -0.5, np.inf, "integers to a negative power")
    elif name not in _EXACT:
        tape.refuse(f"the function {name} of integers")
    low, high = _limits(np.dtype(dtype))
    tape.assume(result, low - 0.5, high + 0.5, f"values of type {dtype.__name__} that may overflow")


@cache
def _limits(dtype: np.dtype) -> tuple[float, float]:
    if dtype.kind == "b":
        return 0, 1
    limits = np.iinfo(dtype)
    return max(limits.min, -_WHOLE), min(limits.max, _WHOLE)
