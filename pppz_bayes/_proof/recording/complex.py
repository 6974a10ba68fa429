"""Functions of complex numbers, by name, in real operations on their two parts.

Every branch cut comes from `arctan2`, whose bounds know of its jump.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..tape import Term


class Parts(NamedTuple):
    real: Term
    imag: Term


def _number(z: Parts, real: float, imag: float = 0.0) -> Parts:
    return Parts(z.real.tape.term(real), z.real.tape.term(imag))


def _add(a: Parts, b: Parts) -> Parts:
    return Parts(a.real + b.real, a.imag + b.imag)


def _subtract(a: Parts, b: Parts) -> Parts:
    return Parts(a.real - b.real, a.imag - b.imag)


def _multiply(a: Parts, b: Parts) -> Parts:
    if a == b:
        return Parts(a.real**2 - a.imag**2, 2 * (a.real * a.imag))
    for z, factor in ((a, b), (b, a)):
        if factor.imag.equals(0):
            return Parts(z.real * factor.real, z.imag * factor.real)
        if factor.real.equals(0):
            return Parts(-z.imag * factor.imag, z.real * factor.imag)
    return Parts(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def _divide(a: Parts, b: Parts) -> Parts:
    if b.imag.equals(0):
        return Parts(a.real / b.real, a.imag / b.real)
    size = b.real**2 + b.imag**2
    return _multiply(a, Parts(b.real / size, -b.imag / size))


def _absolute(z: Parts) -> Term:
    return z.real.apply("hypot", z.imag)


def _angle(z: Parts) -> Term:
    if z.real.name == "constant" and z.real.parameter > 0 and z.imag.equals(0):
        return z.imag
    return z.imag.apply("arctan2", z.real)


def _polar(size: Term, angle: Term) -> Parts:
    return Parts(size * angle.apply("cos"), size * angle.apply("sin"))


def _exp(z: Parts) -> Parts:
    return _polar(z.real.apply("exp"), z.imag)


def _log(z: Parts) -> Parts:
    return Parts(_absolute(z).apply("log"), _angle(z))


def _real_power(z: Parts, exponent: Term | float) -> Parts:
    return _polar(_absolute(z) ** exponent, _angle(z) * exponent)


def _whole_power(z: Parts, n: int) -> Parts:
    if n < 0:
        return _whole_power(_divide(_number(z, 1), z), -n)
    if n < 2:
        return z if n else _number(z, 1)
    half = _whole_power(z, n // 2)
    square = _multiply(half, half)
    return _multiply(square, z) if n % 2 else square


def _power(z: Parts, exponent: Parts) -> Parts:
    if exponent.imag.equals(0) and exponent.real.name == "constant":
        n = exponent.real.parameter
        return _whole_power(z, int(n)) if n.is_integer() else _real_power(z, n)
    # NumPy gives 0 ** w as 0 where the real part of w is positive.
    value = _exp(_multiply(exponent, _log(z)))
    if z.real.name == z.imag.name == "constant" and not (z.real.equals(0) and z.imag.equals(0)):
        return value
    at_origin = _absolute(z).apply("equal", 0.0)
    return Parts(*(at_origin.apply("where", 0.0, part) for part in value))


def _times_i(z: Parts) -> Parts:
    return Parts(-z.imag, z.real)


def _over_i(z: Parts) -> Parts:
    return Parts(z.imag, -z.real)


def _sin(z: Parts) -> Parts:
    x, y = z
    return Parts(x.apply("sin") * y.apply("cosh"), x.apply("cos") * y.apply("sinh"))


def _cos(z: Parts) -> Parts:
    x, y = z
    return Parts(x.apply("cos") * y.apply("cosh"), -x.apply("sin") * y.apply("sinh"))


def _tan(z: Parts) -> Parts:
    x, y = z
    size = x.apply("cos") ** 2 + y.apply("sinh") ** 2
    return Parts(0.5 * (2 * x).apply("sin") / size, 0.5 * (2 * y).apply("sinh") / size)


def _arctanh(z: Parts) -> Parts:
    one = _number(z, 1)
    return _multiply(_subtract(_log(_add(one, z)), _log(_subtract(one, z))), _number(z, 0.5))


def _arcsinh(z: Parts) -> Parts:
    return _log(_add(z, _real_power(_add(_multiply(z, z), _number(z, 1)), 0.5)))


def _arccos(z: Parts) -> Parts:
    right_angle = 2 * z.real.tape.apply("arctan", 1.0)
    real, imag = _over_i(_arcsinh(_times_i(z)))
    return Parts(right_angle - real, -imag)


def _arccosh(z: Parts) -> Parts:
    above, below = (_real_power(_add(z, _number(z, shift)), 0.5) for shift in (1, -1))
    return _log(_add(z, _multiply(above, below)))


COMPLEX: dict[str, Callable[..., Parts | Term]] = {
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "float_power": _power,
    "positive": lambda z: z,
    "negative": lambda z: Parts(-z.real, -z.imag),
    "conjugate": lambda z: Parts(z.real, -z.imag),
    "real": lambda z: z.real,
    "imag": lambda z: z.imag,
    "absolute": _absolute,
    "angle": _angle,
    "square": lambda z: _multiply(z, z),
    "reciprocal": lambda z: _divide(_number(z, 1), z),
    "sqrt": lambda z: _real_power(z, 0.5),
    "exp": _exp,
    "exp2": lambda z: _power(_number(z, 2), z),
    "expm1": lambda z: _subtract(_exp(z), _number(z, 1)),
    "log": _log,
    "log1p": lambda z: _log(_add(z, _number(z, 1))),
    "log2": lambda z: _divide(_log(z), _log(_number(z, 2))),
    "log10": lambda z: _divide(_log(z), _log(_number(z, 10))),
    "sin": _sin,
    "cos": _cos,
    "tan": _tan,
    "sinh": lambda z: _over_i(_sin(_times_i(z))),
    "cosh": lambda z: _cos(_times_i(z)),
    "tanh": lambda z: _over_i(_tan(_times_i(z))),
    "arcsin": lambda z: _over_i(_arcsinh(_times_i(z))),
    "arccos": _arccos,
    "arctan": lambda z: _over_i(_arctanh(_times_i(z))),
    "arcsinh": _arcsinh,
    "arccosh": _arccosh,
    "arctanh": _arctanh,
}
