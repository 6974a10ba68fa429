"""NumPy's and SciPy's functions of real numbers, by name, in the operations that a tape holds."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..densities import log_beta
from ..tape import Term

# SciPy's Bessel functions are tested against exact values up to this order.
HIGHEST_BESSEL_ORDER = 100
# Its distribution functions are tested for shapes in this range.
SHAPES = (0.01, 100_000)

_PRIMITIVE = """
    add subtract multiply divide negative absolute sign floor rint maximum minimum less less_equal
    equal isnan sqrt cbrt hypot exp expm1 log log1p sin cos tan arcsin arccos arctan arctan2 sinh
    cosh tanh arcsinh arccosh arctanh softplus expit erf erfc erfinv ndtr log_ndtr ndtri gamma
    gammaln
"""
# The results of these are true or false, which a tape holds as 1 or 0.
TRUTH_VALUED = frozenset(
    """less less_equal greater greater_equal equal not_equal isnan isinf isfinite
    logical_and logical_or logical_xor logical_not""".split()  # noqa: SIM905
)


def _primitive(name: str, x: Term, *others: Term) -> Term:
    return x.apply(name, *others)


def truth(x: Term) -> Term:
    """1 where NumPy takes `x` for true, and 0 elsewhere."""
    return x if x.name in TRUTH_VALUED else _not(x.apply("equal", 0.0))


def _not(condition: Term) -> Term:
    return condition.apply("equal", 0.0)


def _log(base: float, x: Term) -> Term:
    return x.apply("log") / x.tape.apply("log", base)


def _remainder(a: Term, b: Term) -> Term:
    return a - b * (a / b).apply("floor")


def _trunc(x: Term) -> Term:
    return x.apply("less", 0.0).apply("where", -(-x).apply("floor"), x.apply("floor"))


def _sinc(x: Term) -> Term:
    """The quotient has no bounds near 0, so it is clipped to limits that always hold."""
    angle = np.pi * x
    quotient = x.apply("equal", 0.0).apply("where", 1.0, angle.apply("sin") / angle)
    return quotient.apply("maximum", 1 - angle**2 / 6).apply("minimum", 1.0)


def _times_log(log: str, x: Term, y: Term) -> Term:
    product = x * y.apply(log)
    if x.name == "constant" and not x.equals(0):
        return product
    return x.apply("equal", 0.0).apply("where", 0 * y, product)


def _ignoring_nan(name: str, a: Term, b: Term) -> Term:
    unless_b = b.apply("isnan").apply("where", a, a.apply(name, b))
    return a.apply("isnan").apply("where", b, unless_b)


def _logaddexp(a: Term, b: Term) -> Term:
    """`a` stands twice, which widens the bounds unless it is a finite constant."""
    if b.name == "constant":
        a, b = b, a
    return b if a.equals(-np.inf) else a + (b - a).apply("softplus")


def _is_infinite(x: Term) -> Term:
    return x.apply("absolute").apply("equal", np.inf)


def _cumulative(name: str, *operands: Term) -> Term:
    *shapes, x = operands
    if not all(a.name == "constant" and SHAPES[0] <= a.parameter <= SHAPES[1] for a in shapes):
        x.tape.refuse(f"{name} with a shape that is not a number from {SHAPES[0]} to {SHAPES[1]:,}")
    return x.apply(name, *shapes)


def _bessel(name: str, order: Term | float, x: Term) -> Term:
    order = x.tape.term(order)
    v = order.parameter
    whole = v.is_integer()
    if order.name != "constant" or not abs(v) <= HIGHEST_BESSEL_ORDER or (v < 0 and not whole):
        x.tape.refuse(f"{name} with an order that is not a number from 0 to {HIGHEST_BESSEL_ORDER}")
    value = x.apply(name, parameter=abs(v))
    return -value if v < 0 and v % 2 and name in ("jv", "yv") else value


def _whole_order(name: str, order: Term, x: Term) -> Term:
    if not order.parameter.is_integer():
        x.tape.refuse("a Bessel function for whole orders with a fractional one")
    return _bessel(name, order, x)


REAL: dict[str, Callable[..., Term]] = {
    **{name: partial(_primitive, name) for name in _PRIMITIVE.split()},
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "real": lambda x: x,
    "imag": lambda x: x.tape.term(0.0),
    "angle": lambda x: x.tape.apply("arctan2", 0.0, x),
    "fabs": lambda x: x.apply("absolute"),
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "power": lambda a, b: a if a.equals(1) else a**b,
    "float_power": lambda a, b: a if a.equals(1) else a**b,
    "exp2": lambda x: x.tape.apply("power", 2.0, x),
    "exp10": lambda x: x.tape.apply("power", 10.0, x),
    "log2": partial(_log, 2.0),
    "log10": partial(_log, 10.0),
    "logaddexp": _logaddexp,
    "deg2rad": lambda x: x * (np.pi / 180),
    "radians": lambda x: x * (np.pi / 180),
    "rad2deg": lambda x: x * (180 / np.pi),
    "degrees": lambda x: x * (180 / np.pi),
    "sinc": _sinc,
    "ceil": lambda x: -(-x).apply("floor"),
    "trunc": _trunc,
    "floor_divide": lambda a, b: (a / b).apply("floor"),
    "remainder": _remainder,
    "fmod": lambda a, b: a - b * _trunc(a / b),
    "heaviside": lambda x, at_0: x.apply("equal", 0.0).apply(
        "where", at_0, (x.apply("sign") + 1) * 0.5
    ),
    "fmax": partial(_ignoring_nan, "maximum"),
    "fmin": partial(_ignoring_nan, "minimum"),
    "clip": lambda x, low, high: x.apply("maximum", low).apply("minimum", high),
    "where": lambda condition, a, b: truth(condition).apply("where", a, b),
    "greater": lambda a, b: b.apply("less", a),
    "greater_equal": lambda a, b: b.apply("less_equal", a),
    "not_equal": lambda a, b: _not(a.apply("equal", b)),
    "isinf": _is_infinite,
    "isfinite": lambda x: x.apply("isnan").apply("where", 0.0, _not(_is_infinite(x))),
    "logical_not": _not,
    "logical_and": lambda a, b: truth(a).apply("where", truth(b), 0.0),
    "logical_or": lambda a, b: truth(a).apply("where", 1.0, truth(b)),
    "logical_xor": lambda a, b: _not(truth(a).apply("equal", truth(b))),
    "logit": lambda p: p.apply("log") - (-p).apply("log1p"),
    "log_expit": lambda x: -(-x).apply("softplus"),
    "log1mexp": lambda x: (-x.apply("expm1")).apply("log"),
    "xlogy": partial(_times_log, "log"),
    "xlog1py": partial(_times_log, "log1p"),
    "psi": lambda x: x.apply("polygamma"),
    "trigamma": lambda x: x.apply("polygamma", parameter=1.0),
    "betaln": log_beta,
    "beta": lambda a, b: a.apply("gamma") * b.apply("gamma") / (a + b).apply("gamma"),
    **{name: partial(_cumulative, name) for name in ("gammainc", "gammaincc", "betainc", "stdtr")},
    "chdtr": lambda df, x: _cumulative("gammainc", df / 2, x / 2),
    "chdtrc": lambda df, x: _cumulative("gammaincc", df / 2, x / 2),
    "ive": lambda order, x: _bessel("iv", order, x) / x.apply("absolute").apply("exp"),
    "kve": lambda order, x: _bessel("kv", order, x) / (-x).apply("exp"),
    **{f"{kind}v": partial(_bessel, f"{kind}v") for kind in "jyik"},
    **{f"{kind}n": partial(_whole_order, f"{kind}v") for kind in "yk"},
    **{f"{kind}{v}": partial(_bessel, f"{kind}v", v) for kind in "jyik" for v in (0, 1)},
}
