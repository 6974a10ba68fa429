"""Dropping factors that are always positive. They move no zero, but they overflow and underflow."""

from __future__ import annotations

import math

from .formula import Formula
from .tape import Term, ancestors

# Of finite operands, these are finite and smooth; and these are finite wherever they are defined.
_SMOOTH = {"input", "add", "subtract", "multiply", "negative", "whole_power", "sin", "cos", "exp"}
_FINITE = {"sqrt", "cbrt", "absolute", "hypot", "maximum", "minimum", "tanh", "arctan", "cosh"}
# Factors are looked for this far below an output.
_DEPTH = 6


def without_positive_factors(formula: Formula) -> Formula:
    """A formula whose outputs have the same signs everywhere, and so the same zeros."""
    outputs = [_stripped(output, _DEPTH) for output in formula.outputs]
    return formula if outputs == formula.outputs else Formula(formula.inputs, outputs, formula.d)


def _stripped(term: Term, depth: int) -> Term:
    if _is_positive(term):
        argument = term.operands[-1]
        others = {part.name for part in ancestors([argument]) if not _is_smooth(part)}
        if others <= _FINITE:
            return 1 + 0 * argument if others else term.tape.term(1.0)
    if not depth:
        return term
    if term.name in ("multiply", "divide", "negative") and not _is_zero(term):
        return term.tape.apply(term.name, *[_stripped(part, depth - 1) for part in term.operands])
    if term.name == "whole_power":
        return _stripped(term.operands[0], depth - 1) ** term.parameter
    if term.name == "add" and any(map(_is_zero, term.operands)):
        first, second = (_stripped(part, depth - 1) for part in term.operands)
        return first + second
    return term


def _is_positive(term: Term) -> bool:
    """At every finite argument."""
    if term.name == "power":
        base = term.operands[0]
        return base.name == "constant" and 0 < base.parameter < math.inf
    return term.name in ("exp", "cosh", "expit", "softplus", "erfc", "ndtr")


def _is_zero(term: Term) -> bool:
    """0 * a, which stands in a formula to say where it is defined."""
    return term.name == "multiply" and any(part.equals(0) for part in term.operands)


def _is_smooth(term: Term) -> bool:
    if term.name == "divide":
        return term.operands[1].name == "constant" and not term.operands[1].equals(0)
    return term.name in _SMOOTH or (term.name == "constant" and math.isfinite(term.parameter))
