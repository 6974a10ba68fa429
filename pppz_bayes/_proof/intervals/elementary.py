"""Bounds on functions that are monotone, or are so between known turning points."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._core.checks import EPS, Array
from .arithmetic import (
    EVERYTHING,
    LIBRARY_ERROR,
    OUTWARDS,
    TINY,
    absolute,
    between,
    holds_whole_number,
    holds_zero,
    keeping_sign,
    magnitude,
    outward,
)

ABOVE_PI = float(np.nextafter(np.pi, 4))
# The relative errors allowed to SciPy, over ten times the worst that the tests can find. In a tail
# of the normal law, exp(-x**2) magnifies the rounding of x**2.
SCIPY_ERROR = 2e-14
_TAIL_ERROR = 4e-12

_LINE = (-np.inf, np.inf)
_POSITIVE = (0.0, np.inf)
_UNIT = (0.0, 1.0)
_SIGNED_UNIT = (-1.0, 1.0)


class Monotone(NamedTuple):
    """A function that rises, or else falls, throughout its domain."""

    function: Callable[[Array], Array]
    domain: tuple[float, float] = _LINE
    image: tuple[float, float] = _LINE
    error: float = LIBRARY_ERROR
    falls: bool = False
    has_sign_of_argument: bool = False
    infinite_at_ends: bool = False  # at the finite ends of its domain

    def __call__(self, a: Array) -> Array:
        if self.domain != _LINE:
            a = np.minimum(np.maximum(a, self.domain[0]), self.domain[1])
        bounds = outward(self.function(a[::-1] if self.falls else a), self.error, TINY)
        if self.image != _LINE:
            bounds = np.minimum(np.maximum(bounds, self.image[0]), self.image[1])
        return keeping_sign(bounds, a) if self.has_sign_of_argument else bounds


MONOTONE = {
    "sqrt": Monotone(np.sqrt, _POSITIVE, _POSITIVE, EPS, has_sign_of_argument=True),
    "cbrt": Monotone(np.cbrt, has_sign_of_argument=True),
    "exp": Monotone(np.exp, image=_POSITIVE),
    "expm1": Monotone(np.expm1, image=(-1.0, np.inf), has_sign_of_argument=True),
    "log": Monotone(np.log, _POSITIVE, infinite_at_ends=True),
    "log1p": Monotone(np.log1p, (-1.0, np.inf), has_sign_of_argument=True, infinite_at_ends=True),
    "arcsin": Monotone(np.arcsin, _SIGNED_UNIT, has_sign_of_argument=True),
    "arccos": Monotone(np.arccos, _SIGNED_UNIT, _POSITIVE, falls=True),
    "arctan": Monotone(np.arctan, has_sign_of_argument=True),
    "sinh": Monotone(np.sinh, has_sign_of_argument=True),
    "tanh": Monotone(np.tanh, image=_SIGNED_UNIT, has_sign_of_argument=True),
    "arcsinh": Monotone(np.arcsinh, has_sign_of_argument=True),
    "arccosh": Monotone(np.arccosh, (1.0, np.inf), _POSITIVE),
    "arctanh": Monotone(np.arctanh, _SIGNED_UNIT, has_sign_of_argument=True, infinite_at_ends=True),
    "softplus": Monotone(lambda x: np.logaddexp(0, x), image=_POSITIVE, error=2 * LIBRARY_ERROR),
    "expit": Monotone(special.expit, image=_UNIT, error=2 * LIBRARY_ERROR),
    "erf": Monotone(special.erf, _LINE, _SIGNED_UNIT, SCIPY_ERROR, has_sign_of_argument=True),
    "erfc": Monotone(special.erfc, _LINE, (0.0, 2.0), _TAIL_ERROR, falls=True),
    "ndtr": Monotone(special.ndtr, _LINE, _UNIT, _TAIL_ERROR),
    "log_ndtr": Monotone(special.log_ndtr, _LINE, (-np.inf, 0.0), _TAIL_ERROR),
    "erfinv": Monotone(special.erfinv, _SIGNED_UNIT, error=SCIPY_ERROR, infinite_at_ends=True),
    "ndtri": Monotone(special.ndtri, _UNIT, error=SCIPY_ERROR, infinite_at_ends=True),
}


def cosh(a: Array) -> Array:
    return np.maximum(outward(np.cosh(absolute(a)), LIBRARY_ERROR), 1.0)


def hypot(a: Array, b: Array) -> Array:
    return np.maximum(outward(np.hypot(absolute(a), absolute(b)), LIBRARY_ERROR, TINY), 0.0)


def _may_hold(a: Array, phase: float, period: float) -> Array:
    """Whether `a` may hold a number (phase + k * period) * pi, for a whole k."""
    turns = (a / np.pi - phase) / period
    return holds_whole_number(turns + OUTWARDS * (4 * EPS * (np.abs(turns) + 1))) | ~(
        a[1] - a[0] < 7
    )


def _wave(function: Callable[[Array], Array], peak: float, a: Array) -> Array:
    ends = function(a)
    ends = between(np.minimum(ends[0], ends[1]), np.maximum(ends[0], ends[1]))
    # Beside a zero other than 0, the error of reducing the argument need not be relative.
    bounds = outward(ends, LIBRARY_ERROR, EPS * np.minimum(magnitude(a), 1))
    bounds[0][_may_hold(a, peak + 1, 2)] = -1
    bounds[1][_may_hold(a, peak, 2)] = 1
    return np.minimum(np.maximum(bounds, -1.0), 1.0)


def sin(a: Array) -> Array:
    return _wave(np.sin, 0.5, a)


def cos(a: Array) -> Array:
    return _wave(np.cos, 0.0, a)


def may_hold_pole_of_tan(a: Array) -> Array:
    return _may_hold(a, 0.5, 1)


def tan_at_ends(a: Array) -> Array:
    """A lower bound at the lower end, and an upper bound at the upper end."""
    ends = np.tan(a)
    return outward(ends, LIBRARY_ERROR, EPS * np.minimum(np.abs(a), 1))


def tan(a: Array) -> Array:
    return np.where(may_hold_pole_of_tan(a), EVERYTHING, tan_at_ends(a))


def meets_cut(y: Array, x: Array) -> Array:
    """Whether a rectangle touches the negative real axis, where the angle jumps, or the origin."""
    return holds_zero(y) & (x[0] <= 0)


def arctan2(y: Array, x: Array) -> Array:
    corners = np.concatenate([np.arctan2(y, x), np.arctan2(y, x[::-1])])
    bounds = outward(between(corners.min(axis=0), corners.max(axis=0)), LIBRARY_ERROR, TINY)
    return np.where(meets_cut(y, x), ABOVE_PI * OUTWARDS, bounds)
