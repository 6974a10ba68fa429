"""Getting a formula that can be trusted to be the user's function."""

from __future__ import annotations

import numpy as np

from .._core.checks import Array
from .._core.function import Function
from .formula import Formula
from .intervals import arithmetic as ia
from .intervals.enclosure import enclose
from .intervals.regularity import PARTIAL
from .recording.record import USUAL_LIMIT, record
from .tape import CannotFollow

# The most operations of a function whose proof was demanded. They take about 100 MB.
_DEMANDED_LIMIT = 200_000
# The function and its formula are compared at this many points, or fewer if it is called in a loop.
_COMPARED = 1000
_COMPARED_SINGLY = 200
# The terms that such a comparison may evaluate, which is a few hundredths of a second.
_COMPARED_TERMS = 2_000_000
# They may order a sum differently, so they agree within this many times the width of the bounds,
# or within this relative error.
_WIDTHS = 64
_SAME = 1e-12


def follow(function: Function, vectorized: bool, demanded: bool) -> Formula:
    """The function's formula, checked throughout the window. Raises `CannotFollow`."""
    formula = record(
        function, vectorized=vectorized, limit=_DEMANDED_LIMIT if demanded else USUAL_LIMIT
    )
    n = _COMPARED_SINGLY if function.style == "singly" else _COMPARED
    n = min(n, _COMPARED_TERMS // formula.program().size, function.budget.left[0] // 20)
    region = function.region
    u = region.spread(max(int(n), 8))
    values = function(u)
    if np.isnan(values).all():
        raise CannotFollow("operations that are undefined at every point tried")
    require_agreement(formula, region.unstretched(u), values)
    return formula


def require_agreement(formula: Formula, x: Array, values: Array) -> None:
    """Refuse a formula that does not give the function's `values` `(m, n)` at `x` `(d, n)`."""
    own = formula(x)
    undefined = np.isnan(values).any(axis=0)
    same = (np.abs(own - values) <= _SAME * np.abs(values)).all(axis=0)
    same |= undefined & ~np.isfinite(own).all(axis=0)
    if same.all():
        return
    x = x[:, ~same]
    values = values[:, ~same]
    undefined = undefined[~same]
    # A compiler may also rearrange the code, which acts like an error of a few units in x.
    bounds, grade = enclose(formula.program(), ia.outward(ia.exactly(x)))
    slack = _WIDTHS * (bounds[1] - bounds[0]) + _SAME * np.abs(values)
    if formula.is_complex:  # The two parts of one number share its rounding.
        slack = np.maximum(slack[0::2], slack[1::2]).repeat(2, axis=0)
    within = ((bounds[0] - slack <= values) & (values <= bounds[1] + slack)).all(axis=0)
    doubtful = (grade >= PARTIAL) | np.isinf(bounds).any(axis=0)
    if not (within | (undefined & doubtful.any(axis=0))).all():
        raise CannotFollow(
            "code whose values differ from those of its own operations, as with single precision, "
            "random numbers or a test of the argument's type"
        )
