"""Bounds far out along an axis, where x**3 - x would be infinity less infinity.

Each term is rewritten, exactly, as |x| to some power times a factor that stays moderate. An output
has no zero where its factor has none.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._core.checks import Array
from .formula import Formula
from .intervals.arithmetic import holds_zero
from .intervals.enclosure import enclose
from .intervals.regularity import PARTIAL
from .program import Program
from .tape import Term, ancestors

# A tail starts this far from 0.
_START = 16.0
# The power of |x| that is taken out of an exponential, which outruns it, and out of a logarithm.
_OF_EXP = 32.0
_OF_LOG = 1 / 16
# Powers are multiples of this, so that their sums are exact.
_UNIT = 2.0**-10


def _is_exact(power: float) -> bool:
    return abs(power) < 1e4 and power % _UNIT == 0


class _Scaled(NamedTuple):
    factor: Term
    power: float


class Tail:
    """The part of the window in which one coordinate is large, and has this `sign`."""

    def __init__(self, formula: Formula, axis: int, sign: int) -> None:
        x = formula.inputs[axis]
        self.axis = axis
        self.sign = sign
        self._size = sign * x
        self._far = np.ones((len(formula.inputs), 1))
        self._far[axis] = sign * 1e50
        scaled = {x: _Scaled(x.tape.term(sign), 1.0)}
        for term in ancestors(formula.outputs):
            if term.operands:
                scaled[term] = self._rewritten(term, [scaled[operand] for operand in term.operands])
            scaled.setdefault(term, _Scaled(term, 0.0))
        self.program = Program([scaled[output].factor for output in formula.outputs])

    def clears(self, boxes: Array) -> Array:
        """Which boxes `(2, d, n)` lie in the tail and hold no zero."""
        cleared = (self.sign * boxes[:, self.axis] >= _START).all(axis=0)
        if cleared.any():
            bounds, grade = enclose(self.program, boxes[..., cleared])
            cleared[cleared] = (~holds_zero(bounds) & (grade < PARTIAL)).any(axis=0)
        return cleared

    def _over(self, term: _Scaled, power: float) -> Term:
        """The term's value over |x| to this power."""
        shift = term.power - power
        return term.factor * self._size**shift if shift else term.factor

    def _log_over(self, power: float) -> Term:
        """log|x| / |x|^p for p > 0. Since log(t) < t, it is below 4 / p / |x|^(p/2)."""
        quotient = self._size.apply("log") * self._size**-power
        return quotient.apply("minimum", 4 / power * self._size ** (-power / 2))

    def _rewritten(self, term: Term, operands: list[_Scaled]) -> _Scaled:
        name = term.name
        a = operands[0]
        b = operands[-1]
        if name in ("add", "subtract"):
            power = max(a.power, b.power)
            return _Scaled(self._over(a, power).apply(name, self._over(b, power)), power)
        if name in ("multiply", "divide"):
            power = a.power + b.power if name == "multiply" else a.power - b.power
            return _Scaled(a.factor.apply(name, b.factor), power)
        if name in ("negative", "absolute"):
            return _Scaled(a.factor.apply(name), a.power)
        exponent = {"whole_power": term.parameter, "sqrt": 0.5}.get(name)
        if name == "power" and term.operands[1].name == "constant":
            exponent = term.operands[1].parameter
        if exponent is not None and _is_exact(exponent) and _is_exact(a.power * exponent):
            return _Scaled(a.factor**exponent, a.power * exponent)
        if name == "exp" and a.power > 0:
            power = _OF_EXP if Program([a.factor])(self._far)[0, 0] > 0 else -_OF_EXP
            rest = _Scaled(a.factor - power * self._log_over(a.power), a.power)
            return _Scaled(self._over(rest, 0).apply("exp"), power)
        if name == "log" and a.power:
            rest = _Scaled(a.factor.apply("log"), 0)
            return _Scaled(self._over(rest, _OF_LOG) + a.power * self._log_over(_OF_LOG), _OF_LOG)
        values = [self._over(operand, 0) for operand in operands]
        return _Scaled(term.tape.apply(name, *values, parameter=term.parameter), 0.0)
