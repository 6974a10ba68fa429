"""Shrinking boxes to the part where every output can be 0, by working back from the outputs.

This is HC4 (Benhamou, Goualard, Granvilliers and Puget, 1999). It also clears most poles and jumps,
whose bounds span 0 although their values do not.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.checks import EPS, Array
from ..program import Program
from . import arithmetic as ia
from .arithmetic import EVERYTHING, OUTWARDS, between, holds_zero
from .elementary import ABOVE_PI, MONOTONE, arctan2, tan_at_ends
from .enclosure import LENIENT, every_term
from .regularity import PARTIAL, UNDEFINED

_NOTHING = -EVERYTHING


class Known(NamedTuple):
    """What is known of y = operation(a, b, ...) at any zero in each box."""

    y: Array
    operands: list[Array]
    parameter: float
    finite: Array  # whether y and all that leads to it are finite throughout the box

    @property
    def a(self) -> Array:
        return self.operands[0]

    @property
    def b(self) -> Array:
        return self.operands[1]


def _unless(impossible: Array) -> Array:
    return np.where(impossible, _NOTHING, EVERYTHING)


def _factor(product: Array, other: Array) -> Array:
    return np.where(holds_zero(product) & holds_zero(other), EVERYTHING, ia.divide(product, other))


def _numerator(k: Known) -> Array:
    """Any number over infinity is 0, and over 0 is infinite."""
    free = holds_zero(k.y) & np.isinf(k.b).any(axis=0)
    free |= holds_zero(k.b) & np.isinf(k.y).any(axis=0)
    return np.where(free & ~k.finite, EVERYTHING, ia.multiply(k.y, k.b))


def _of_either_sign(size: Array, a: Array) -> Array:
    """The hull of the parts of `a` whose absolute value lies within `size`."""
    low = np.where(a[0] > -size[0], size[0], -size[1])
    return between(low, np.where(a[1] < size[0], -size[0], size[1]))


def _root(size: Array, exponent: Array) -> Array:
    return ia.power(np.maximum(size, 0.0), ia.reciprocal(exponent))


def _base_of_whole_power(k: Known) -> Array:
    if k.parameter == 2:
        return _of_either_sign(MONOTONE["sqrt"](k.y), k.a)
    n = np.full((2, 1, 1), k.parameter)
    if k.parameter % 2 == 0:
        return _of_either_sign(_root(k.y, n), k.a)
    return np.where(k.y > 0, _root(k.y, n), ia.negative(_root(ia.negative(k.y), n)))


def _base_of_power(k: Known) -> Array:
    free = holds_zero(k.b) | ((k.a[0] < 0) & ia.holds_whole_number(k.b))
    return np.where(free, EVERYTHING, _root(k.y, k.b))


def _exponent(k: Known) -> Array:
    return np.where((k.y[1] <= 0) & k.finite, _NOTHING, MONOTONE["log"](k.y))


def _first_angle(start: Array, least: Array, most: Array) -> Array:
    """A lower bound on the first angle from `start` whose distance from a whole turn lies between
    `least` and `most`."""
    slack = 16 * EPS * (np.abs(start) + 8)
    turn = 2 * np.pi * np.floor(start / (2 * np.pi))
    first = turn + 2 * np.pi + least
    first = np.where(start - slack <= turn + 2 * np.pi - least, turn + 2 * np.pi - most, first)
    return np.where(start - slack <= turn + most, turn + least, first) - np.where(
        start - turn <= slack, np.inf, slack
    )


def _angle(peak: float, k: Known) -> Array:
    """The argument of a cosine that has its peak at `peak`."""
    least, most = MONOTONE["arccos"](k.y)
    low = _first_angle(k.a[0] - peak, least, most)
    return between(low, -_first_angle(peak - k.a[1], least, most)) + peak


def _beside_pole_of_tan(k: Known) -> Array:
    """Within one period, tan takes no value between that at the upper end and that at the lower."""
    from_low, up_to_high = tan_at_ends(k.a)
    return _unless((k.a[1] - k.a[0] < 3) & (k.y[1] < from_low) & (k.y[0] > up_to_high))


def _beside_cut(k: Known) -> Array:
    """Left of the origin, an angle keeps away from 0 on both sides of the cut."""
    ordinate = np.maximum(ia.exactly(ia.magnitude(k.a)), ia.TINY)
    least = np.minimum(arctan2(ordinate, k.b)[0], ABOVE_PI)
    return _unless((k.b[1] < 0) & (ia.magnitude(k.y) < least))


def _extreme(side: int, own: int, k: Known) -> Array:
    """An operand of a maximum (`side` 1) or minimum (0). It is the result if the other is not."""
    limit = np.where(np.arange(2)[:, None, None] == side, k.y, EVERYTHING)
    return np.where(ia.apart(k.y, k.operands[1 - own]), k.y, limit)


def _whole_result(k: Known) -> Array:
    return _unless(~ia.holds_whole_number(k.y))


def _condition(k: Known) -> Array:
    not_first, not_second = (ia.apart(k.y, branch) for branch in k.operands[1:])
    return between(not_second, ~not_first).astype(float)


def _inverse(name: str, k: Known) -> Array:
    return MONOTONE[name](k.y)


_INVERSES = {"log": "exp", "log1p": "expm1", "expm1": "log1p", "sinh": "arcsinh"}
_INVERSES |= {"arcsinh": "sinh", "tanh": "arctanh", "arctanh": "tanh"}
# For each operation, bounds on its first operands. A NaN among them says nothing.
_RULES: dict[str, list[Callable[[Known], Array]]] = {
    **{name: [partial(_inverse, inverse)] for name, inverse in _INVERSES.items()},
    **{name: [_whole_result] for name in ("floor", "rint", "sign", "less", "less_equal", "equal")},
    "add": [lambda k: ia.subtract(k.y, k.b), lambda k: ia.subtract(k.y, k.a)],
    "subtract": [lambda k: ia.add(k.y, k.b), lambda k: ia.subtract(k.a, k.y)],
    "multiply": [lambda k: _factor(k.y, k.b), lambda k: _factor(k.y, k.a)],
    "divide": [_numerator, lambda k: _factor(k.a, k.y)],
    "negative": [lambda k: ia.negative(k.y)],
    "absolute": [lambda k: _of_either_sign(k.y, k.a)],
    "whole_power": [_base_of_whole_power],
    "power": [_base_of_power],
    "sqrt": [lambda k: ia.whole_power(2, k.y)],
    "cbrt": [lambda k: ia.whole_power(3, k.y)],
    "hypot": [lambda k: OUTWARDS * k.y[1]] * 2,
    "exp": [_exponent],
    "cos": [partial(_angle, 0.0)],
    "sin": [partial(_angle, np.pi / 2)],
    "tan": [_beside_pole_of_tan],
    "arctan2": [_beside_cut],
    "maximum": [partial(_extreme, 1, 0), partial(_extreme, 1, 1)],
    "minimum": [partial(_extreme, 0, 0), partial(_extreme, 0, 1)],
    "where": [_condition],
}


class _Target(NamedTuple):
    """The rows of the table that one rule narrows. Several operations may share an operand."""

    rule: Callable[[Known], Array]
    rows: Array
    order: Array | None  # if they do: sorts the operations by that operand
    starts: Array  # of each operand's run, in that order


class _BackStep(NamedTuple):
    parameter: float
    rows: Array
    operands: Array
    targets: list[_Target]


class Narrowing:
    """The steps of a program in reverse.

    They reach only the terms that must have a value at a zero, so not the branches of a `where`.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self.steps: list[_BackStep] = []
        needed = np.zeros(program.size, bool)
        needed[program.outputs] = True
        constant = np.arange(program.size) < program.constant_rows.stop
        for name, parameter, rows, operands in reversed(program.steps):
            own = needed[rows].copy()
            if name == "power":  # With a fixed exponent, which is not 0, it needs its base.
                own &= constant[operands[1]]
            operands = operands[:, own]
            needed[operands if name not in LENIENT else operands[: name in ("power", "where")]] = 1
            targets = [
                _target(rule, operand)
                for rule, operand in zip(_RULES.get(name, []), operands)
                if not constant[operand].all() or name in LENIENT
            ]
            if targets and own.any():
                own_rows = np.arange(rows.start, rows.stop)[own]
                self.steps.append(_BackStep(parameter, own_rows, operands, targets))

    def __call__(self, boxes: Array) -> Array:
        """Boxes `(2, d, n)` that hold every zero of these. Those that hold none are left out."""
        blocks = self.program.blocks(boxes.shape[-1])
        return np.concatenate([self._narrowed(boxes[..., block]) for block in blocks], axis=-1)

    def _narrowed(self, boxes: Array) -> Array:
        program = self.program
        table, grade = every_term(program, boxes)
        possible = holds_zero(table[:, program.outputs]) & (grade[program.outputs] != UNDEFINED)
        kept = np.flatnonzero(possible.all(axis=0))
        boxes, table, grade = (array.take(kept, axis=-1) for array in (boxes, table, grade))
        if not len(kept):
            return boxes
        table[:, program.outputs] = 0.0
        for parameter, rows, operands, targets in self.steps:
            given = [table.take(row, axis=1) for row in operands]
            known = Known(table.take(rows, axis=1), given, parameter, grade[rows] < PARTIAL)
            for rule, target, order, starts in targets:
                bounds = rule(known)
                if order is not None:
                    low = np.fmax.reduceat(bounds[0, order], starts)
                    bounds = between(low, np.fmin.reduceat(bounds[1, order], starts))
                table[:, target] = ia.intersection(table.take(target, axis=1), bounds)
        boxes[:, program.inputs] = table[:, program.input_rows]
        return boxes[..., ~(table[0] > table[1]).any(axis=0)]


def _target(rule: Callable[[Known], Array], operand: Array) -> _Target:
    if len(set(operand.tolist())) == len(operand):
        return _Target(rule, operand, None, operand)
    order = np.argsort(operand, kind="stable")
    rows, starts = np.unique(operand[order], return_index=True)
    return _Target(rule, rows, order, starts)
