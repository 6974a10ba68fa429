"""Dropping factors that are always positive. They move no zero, but they overflow and underflow."""

from __future__ import annotations

import math
from operator import attrgetter

from .formula import Formula
from .tape import Term, ancestors

# Of finite operands, these are finite and smooth; and these are finite wherever they are defined.
_SMOOTH = {"input", "add", "subtract", "multiply", "negative", "whole_power", "sin", "cos", "exp"}
_FINITE = {"sqrt", "cbrt", "absolute", "hypot", "maximum", "minimum", "tanh", "arctan", "cosh"}
# Factors are looked for this far below an output, and this far again among the terms of a sum.
_DEPTH = 6
_DEPTH_IN_A_SUM = 10


def without_positive_factors(formula: Formula) -> Formula:
    """A formula whose outputs have the same signs everywhere, and so the same zeros."""
    outputs = [_stripped(output, _DEPTH) for output in formula.outputs]
    return formula if outputs == formula.outputs else Formula(formula.inputs, outputs, formula.d)


def _stripped(term: Term, depth: int) -> Term:
    one = _as_one(term)
    if one is not None:
        return one
    if not depth:
        return term
    if term.name in ("multiply", "divide", "negative") and not _is_zero(term):
        return term.tape.apply(term.name, *[_stripped(part, depth - 1) for part in term.operands])
    if term.name == "whole_power":
        return _stripped(term.operands[0], depth - 1) ** term.parameter
    if term.name == "add" and any(map(_is_zero, term.operands)):
        first, second = (_stripped(part, depth - 1) for part in term.operands)
        return first + second
    if term.name in ("add", "subtract"):
        for factor in sorted(_positive_factors(term, _DEPTH_IN_A_SUM), key=attrgetter("index")):
            one = _as_one(factor)
            if one is not None:
                return _stripped(_divided(term, factor, _DEPTH_IN_A_SUM), depth - 1) * one
    return term


def _as_one(term: Term) -> Term | None:
    """For a positive term, a 1 that is defined where the term is."""
    if not _is_positive(term):
        return None
    argument = term.operands[-1]
    others = {part.name for part in ancestors([argument]) if not _is_smooth(part)}
    if not others <= _FINITE:
        return None
    return 1 + 0 * argument if others else term.tape.term(1.0)


def _positive_factors(term: Term, depth: int) -> set[Term]:
    """Those of a product, or those that all the terms of a sum have in common."""
    if _is_positive(term):
        return {term}
    if not depth or term.name not in ("add", "subtract", "multiply", "divide", "negative"):
        return set()
    factors = _positive_factors(term.operands[0], depth - 1)
    if term.name == "multiply":
        return factors | _positive_factors(term.operands[1], depth - 1)
    if term.name in ("add", "subtract") and factors:
        return factors & _positive_factors(term.operands[1], depth - 1)
    return factors


def _divided(term: Term, factor: Term, depth: int) -> Term:
    """The term over one of its `_positive_factors`."""
    if term is factor:
        return term.tape.term(1.0)
    operands = list(term.operands)
    if term.name in ("add", "subtract"):
        holders = [0, 1]
    else:
        holders = [0 if factor in _positive_factors(operands[0], depth - 1) else 1]
    for i in holders:
        operands[i] = _divided(operands[i], factor, depth - 1)
    return term.tape.apply(term.name, *operands)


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
