"""Exact derivatives of recorded operations, as further terms on the same tape."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from . import densities
from .tape import Term, ancestors, total


def _root_pi(x: Term) -> Term:
    return densities.pi(x).apply("sqrt")


def _bessel(x: Term, y: Term) -> Term:
    """By the recurrences in the order (DLMF 10.6.1-2 and 10.29.1-2), which stays at 0 or above."""
    order = y.parameter
    above = x.apply(y.name, parameter=order + 1)
    if y.name != "iv":
        above = -above
    if order == 0:
        return above
    if order < 1:
        return order * y / x + above
    below = x.apply(y.name, parameter=order - 1)
    return 0.5 * (above - below if y.name == "kv" else above + below)


# The derivative of y = operation(x).
_SLOPES: dict[str, Callable[[Term, Term], Term]] = {
    "whole_power": lambda x, y: y.parameter * x ** (y.parameter - 1),
    "sqrt": lambda x, y: 0.5 / y,
    "cbrt": lambda x, y: 1 / (3 * y**2),
    "exp": lambda x, y: y,
    "expm1": lambda x, y: x.apply("exp"),
    "log": lambda x, y: 1 / x,
    "log1p": lambda x, y: 1 / (1 + x),
    "sin": lambda x, y: x.apply("cos"),
    "cos": lambda x, y: -x.apply("sin"),
    "tan": lambda x, y: 1 + y**2,
    "arcsin": lambda x, y: 1 / (1 - x**2) ** 0.5,
    "arccos": lambda x, y: -1 / (1 - x**2) ** 0.5,
    "arctan": lambda x, y: 1 / (1 + x**2),
    "sinh": lambda x, y: x.apply("cosh"),
    "cosh": lambda x, y: x.apply("sinh"),
    "tanh": lambda x, y: x.apply("cosh") ** -2,
    "arcsinh": lambda x, y: 1 / x.apply("hypot", 1.0),
    "arccosh": lambda x, y: 1 / (x**2 - 1) ** 0.5,
    "arctanh": lambda x, y: 1 / (1 - x**2),
    "absolute": lambda x, y: x.apply("by_sign", 1.0, -1.0),
    "softplus": lambda x, y: x.apply("expit"),
    "expit": lambda x, y: y * (-x).apply("expit"),
    "erf": lambda x, y: 2 / _root_pi(x) * (-(x**2)).apply("exp"),
    "erfc": lambda x, y: -2 / _root_pi(x) * (-(x**2)).apply("exp"),
    "erfinv": lambda x, y: 0.5 * _root_pi(x) * (y**2).apply("exp"),
    "ndtr": lambda x, y: densities.normal(x).value(),
    "log_ndtr": lambda x, y: (densities.normal(x).log() - y).apply("exp"),
    "ndtri": lambda x, y: (-densities.normal(y).log()).apply("exp"),
    "gamma": lambda x, y: y * x.apply("polygamma"),
    "gammaln": lambda x, y: x.apply("polygamma"),
    "polygamma": lambda x, y: x.apply("polygamma", parameter=y.parameter + 1),
    **dict.fromkeys(["jv", "yv", "iv", "kv"], _bessel),
    # The further operands of these are constants.
    "gammainc": lambda x, y: densities.gamma(*y.operands).value(),
    "gammaincc": lambda x, y: -densities.gamma(*y.operands).value(),
    "betainc": lambda x, y: densities.beta(*y.operands).value(),
    "stdtr": lambda x, y: densities.student(*y.operands).value(),
}
# The derivatives of y = operation(a, b) in a and in b.
_PARTIALS: dict[str, Sequence[Callable[[Term, Term, Term], Term]]] = {
    "multiply": (lambda a, b, y: b, lambda a, b, y: a),
    "power": (lambda a, b, y: b * a ** (b - 1), lambda a, b, y: y * a.apply("log")),
    "hypot": (lambda a, b, y: a / y, lambda a, b, y: b / y),
    "arctan2": (lambda a, b, y: b / (a**2 + b**2), lambda a, b, y: -a / (a**2 + b**2)),
}
# These are constant between their jumps.
_STEPS = {"sign", "floor", "rint", "less", "less_equal", "equal", "isnan"}


def jacobian(outputs: Sequence[Term], inputs: Sequence[Term]) -> list[Term]:
    """The derivative of the first output in each input, then those of the second, and so on."""
    terms = ancestors(outputs)
    zero = outputs[0].tape.term(0.0)
    one = outputs[0].tape.term(1.0)
    table = np.empty((len(outputs), len(inputs)), object)
    for column, variable in enumerate(inputs):
        derivatives = {variable: one}
        for term in terms:
            inner = [derivatives.get(operand, zero) for operand in term.operands]
            if term.name not in _STEPS and any(derivative is not zero for derivative in inner):
                derivatives[term] = _chain_rule(term, inner)
        table[:, column] = [derivatives.get(output, zero) for output in outputs]
    return list(table.flat)


def _chain_rule(y: Term, inner: list[Term]) -> Term:
    """The derivative of `y`, given those of its operands."""
    name = y.name
    operands = y.operands
    if name in _SLOPES:
        return _SLOPES[name](operands[0], y) * inner[0]
    if name in ("add", "subtract", "negative"):
        return y.tape.apply(name, *inner)
    if name in ("where", "by_sign"):
        return inner[1] if inner[1] is inner[2] else operands[0].apply(name, *inner[1:])
    a, b = operands
    if name == "divide":
        if inner[1].equals(0):
            return inner[0] / b
        if inner[0].equals(0):  # The square has one sign even where b passes through 0.
            return -a * inner[1] / b**2
        return (inner[0] - y * inner[1]) / b
    if name in ("maximum", "minimum"):
        return (a - b if name == "maximum" else b - a).apply("by_sign", *inner)
    pairs = zip(_PARTIALS[name], inner)
    return total(
        [partial(a, b, y) * derivative for partial, derivative in pairs if not derivative.equals(0)]
    )
