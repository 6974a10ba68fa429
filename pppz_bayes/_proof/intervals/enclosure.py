"""Running a program on boxes: bounds on every term, and how regular it is."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from ..program import Program
from . import arithmetic as ia
from . import elementary, special
from .regularity import (
    FINITE,
    PARTIAL,
    REGULARITY,
    REGULARITY_WITH_ORDER,
    SMOOTH,
    UNDEFINED,
    grade_where,
)


class Enclosure(NamedTuple):
    bounds: Array  # (2, k, n)
    grade: Array  # (k, n): see `regularity`

    def rows(self, rows: Array | slice) -> Enclosure:
        return Enclosure(self.bounds[:, rows], self.grade[rows])


_BOUNDS: dict[str, Callable[..., Array]] = {
    **{name: function.__call__ for name, function in elementary.MONOTONE.items()},
    "add": ia.add,
    "subtract": ia.subtract,
    "multiply": ia.multiply,
    "divide": ia.divide,
    "negative": ia.negative,
    "absolute": ia.absolute,
    "power": ia.power,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "sign": np.sign,
    "floor": np.floor,
    "rint": np.rint,
    "sin": elementary.sin,
    "cos": elementary.cos,
    "tan": elementary.tan,
    "cosh": elementary.cosh,
    "hypot": elementary.hypot,
    "arctan2": elementary.arctan2,
    "gamma": special.gamma,
    "gammaln": special.gammaln,
    **{name: partial(special.cumulative, name) for name in special.CUMULATIVE},
}
_BOUNDS_WITH_ORDER: dict[str, Callable[[float, Array], Array]] = {
    "whole_power": ia.whole_power,
    "polygamma": special.polygamma,
    "jv": special.jv,
    "yv": special.yv,
    "iv": special.iv,
    "kv": special.kv,
}


def _strict(name: str, parameter: float, *operands: Enclosure) -> Enclosure:
    """An operation that is undefined wherever an operand is."""
    arguments = [operand.bounds for operand in operands]
    grade = operands[0].grade
    if len(operands) > 1:
        grade = np.maximum(grade, operands[1].grade)
    if name in REGULARITY:
        grade = np.maximum(grade, REGULARITY[name](*arguments))
    elif name in REGULARITY_WITH_ORDER:
        grade = np.maximum(grade, REGULARITY_WITH_ORDER[name](parameter, *arguments))
    if name in _BOUNDS_WITH_ORDER:
        return Enclosure(_BOUNDS_WITH_ORDER[name](parameter, *arguments), grade)
    return Enclosure(_BOUNDS[name](*arguments), grade)


def _power(a: Enclosure, b: Enclosure) -> Enclosure:
    """NumPy gives 1 for 1 ** NaN and for NaN ** 0, and a value for any power of -inf."""
    bounds, grade = _strict("power", 0.0, a, b)
    if (of_infinity := (a.bounds[1] < -ia.LARGEST / 2) & (a.grade == PARTIAL)).any():
        bounds = np.where(of_infinity, ia.EVERYTHING, bounds)
        grade = np.where(of_infinity, PARTIAL, grade)
    one = (b.grade >= PARTIAL) & ia.holds_zero(a.bounds - 1)
    one |= (a.grade >= PARTIAL) & ia.holds_zero(b.bounds)
    if not one.any():
        return Enclosure(bounds, grade)
    with_one = ia.hull(bounds, np.ones_like(bounds))
    return Enclosure(np.where(one, with_one, bounds), np.where(one, PARTIAL, grade))


def _truth(surely: Array, surely_not: Array) -> Enclosure:
    bounds = ia.between(surely, ~surely_not).astype(float)
    return Enclosure(bounds, grade_where(~(surely | surely_not), FINITE))


def _comparison(name: str, a: Enclosure, b: Enclosure) -> Enclosure:
    """Any comparison with NaN is false."""
    a_low, a_high = a.bounds
    b_low, b_high = b.bounds
    if name == "less":
        true = a_high < b_low
        false = a_low >= b_high
    elif name == "less_equal":
        true = a_high <= b_low
        false = a_low > b_high
    else:
        true = (a_low == b_high) & (a_high == b_low)
        false = ia.apart(a.bounds, b.bounds)
    grade = np.maximum(a.grade, b.grade)
    return _truth(true & (grade < PARTIAL), false | (grade == UNDEFINED))


def _choice(first: Array, second: Array, a: Enclosure, b: Enclosure) -> Enclosure:
    """`a` on the boxes marked `first`, `b` on those marked `second`, and either on the rest."""
    only_a = first | (~second & (b.grade == UNDEFINED))
    only_b = second | (a.grade == UNDEFINED)
    either = ia.hull(a.bounds, b.bounds)
    bounds = np.where(only_a, a.bounds, np.where(only_b, b.bounds, either))
    mixed = np.minimum(np.maximum(np.maximum(a.grade, b.grade), FINITE), PARTIAL)
    mixed = np.maximum(mixed, np.minimum(a.grade, b.grade))
    return Enclosure(bounds, np.where(first, a.grade, np.where(second, b.grade, mixed)))


def _where(condition: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
    return _choice(condition.bounds[0] > 0, condition.bounds[1] < 1, a, b)


def _by_sign(x: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
    """The derivative at a kink. Where x is 0, it stands for every number between `a` and `b`."""
    bounds, grade = _choice(x.bounds[0] > 0, x.bounds[1] < 0, a, b)
    return Enclosure(bounds, np.maximum(grade, grade_where(x.grade >= FINITE, x.grade)))


# These can have a value where an operand has none.
LENIENT: dict[str, Callable[..., Enclosure]] = {
    **{name: partial(_comparison, name) for name in ("less", "less_equal", "equal")},
    "isnan": lambda a: _truth(a.grade == UNDEFINED, a.grade < PARTIAL),
    "where": _where,
    "by_sign": _by_sign,
    "power": _power,
}


def every_term(program: Program, boxes: Array) -> Enclosure:
    """The program's whole table, on boxes `(2, inputs, n)`."""
    bounds = np.empty((2, program.size, boxes.shape[-1]))
    grade = np.full(bounds.shape[1:], SMOOTH)
    constants = program.constants
    bounds[:, program.constant_rows] = constants
    if not np.isfinite(constants).all():
        bounds[:, program.constant_rows] = np.where(
            np.isfinite(constants), constants, ia.outward(ia.exactly(constants))
        )
        grade[program.constant_rows] = np.where(
            np.isnan(constants), UNDEFINED, grade_where(np.isinf(constants), PARTIAL)
        )
    bounds[:, program.input_rows] = boxes[:, program.inputs]
    for name, parameter, rows, operands in program.steps:
        given = [Enclosure(bounds.take(row, axis=1), grade.take(row, axis=0)) for row in operands]
        result = LENIENT[name](*given) if name in LENIENT else _strict(name, parameter, *given)
        bounds[:, rows], grade[rows] = result
    return Enclosure(bounds, grade)


def enclose(program: Program, boxes: Array) -> Enclosure:
    """The program's outputs on boxes `(2, inputs, n)`."""
    shape = len(program.outputs), boxes.shape[-1]
    bounds = np.empty((2, *shape))
    grade = np.empty(shape, np.uint8)
    for block in program.blocks(boxes.shape[-1]):
        table = every_term(program, boxes[..., block])
        bounds[..., block], grade[:, block] = table.rows(program.outputs)
    return Enclosure(bounds, grade)
