"""Bounds on special functions, from SciPy's values at the ends and their known shapes.

The facts used are in the NIST Digital Library of Mathematical Functions, chapters 5 and 10.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from ..._core.checks import EPS, Array
from ..program import in_floats
from . import arithmetic as ia
from .arithmetic import EVERYTHING, OUTWARDS, between, outward
from .elementary import MONOTONE, SCIPY_ERROR, sin

_PI = outward(np.full((2, 1, 1), np.pi))
_BELOW_LEAST_GAMMALN = -0.1215
# The error allowed to SciPy's Bessel functions, as a share of their size or amplitude. It grows
# with the order and the argument. They overflow and underflow well before floats do.
_BESSEL_ERROR = 2e-13
_BESSEL_RANGE = 1e250
# Beyond this argument, only the amplitude of J and Y is used.
_FAR = 1e7
# Below this argument SciPy's I can underflow although its value is large, so none is asked for.
_NEAR_ZERO = 1e-30
# Distribution functions, and their domains.
CUMULATIVE = {
    **dict.fromkeys(["gammainc", "gammaincc"], (0.0, np.inf)),
    "betainc": (0.0, 1.0),
    "stdtr": (-np.inf, np.inf),
}
# The error allowed to them, for each unit of the root of their largest shape. A tail below the
# least value may have underflowed on the way. SciPy squares the argument of the t distribution.
_CUMULATIVE_ERROR = 4e-12
_LEAST_TAIL = 1e-200
_FAR_TAIL = 1e100


def cumulative(name: str, x: Array, *shapes: Array) -> Array:
    """Each is monotone. The shapes are constants, so both of their bounds are the same."""
    x = np.clip(x, *CUMULATIVE[name])
    far = OUTWARDS * np.where(OUTWARDS * x > 0, np.inf, -_FAR_TAIL)
    x = np.where(np.abs(x) > _FAR_TAIL, far, x)
    values = in_floats(name)(x[::-1] if name == "gammaincc" else x, *shapes)
    error = _CUMULATIVE_ERROR * np.sqrt(1 + np.max(shapes, axis=0))
    return np.clip(outward(values, absolute=error * values + _LEAST_TAIL), 0.0, 1.0)


def may_hold_pole_of_gamma(a: Array) -> Array:
    return np.ceil(a[0]) <= np.minimum(a[1], 0)


def _across_a_pole(a: Array) -> Array:
    """A lower end at 0 is left out, since the function's limit from above bounds it there."""
    return may_hold_pole_of_gamma(a) & ((a[0] < 0) | (a[1] == 0))


def _digamma_at(x: Array) -> tuple[Array, Array]:
    """Its values and their error, which at negative x is that of two terms that may cancel."""
    values = np.where(x == 0, -np.inf, special.digamma(x))
    size = np.minimum(np.abs(values), ia.LARGEST) + 1
    reflected = np.log1p(np.abs(x)) + np.minimum(size * size, 1e300)
    return values, SCIPY_ERROR * (size + np.where(x < 0, reflected, 0))


def gammaln(a: Array) -> Array:
    """It is convex between poles, so it lies below its chords and above its tangents."""
    values = np.clip(special.gammaln(a), -1e300, np.inf)
    size = np.minimum(np.abs(values), 1e300) + 1 + np.where(a < 0, np.log1p(np.abs(a)) - a, 0)
    below = np.minimum(values, 1e300) - SCIPY_ERROR * size
    above = values + SCIPY_ERROR * size
    below[np.isinf(values) & (np.abs(a) < 1)] = 700  # It is infinite too soon beside 0.
    derivatives, error = _digamma_at(a)
    descent = np.maximum(
        error + OUTWARDS * derivatives, 0
    )  # the steepest, on moving in from each end
    drop = np.where(descent == 0, 0, descent * (a[1] - a[0]) * (1 + 4 * EPS))
    low = np.fmax.reduce(below - drop, axis=0)
    low = np.where(a[0] >= 0, np.fmax(low, _BELOW_LEAST_GAMMALN), low)
    return np.where(_across_a_pole(a), EVERYTHING, outward(between(low, above.max(axis=0))))


def gamma(a: Array) -> Array:
    size = MONOTONE["exp"](gammaln(a))
    bounds = np.where((a[0] < 0) & (np.floor(a[0]) % 2 == 1), ia.negative(size), size)
    return np.where(_across_a_pole(a), EVERYTHING, bounds)


def polygamma(n: float, a: Array) -> Array:
    if n == 0:  # It rises between poles.
        values, error = _digamma_at(a)
        return np.where(_across_a_pole(a), EVERYTHING, outward(values, absolute=error))
    bounds = _polygamma_of_positive(n, a)
    if not (a[0] < 0).any():
        return bounds
    reflected = EVERYTHING
    if n == 1:
        wave = ia.whole_power(2, ia.divide(_PI, sin(ia.multiply(_PI, a))))
        reflected = ia.subtract(wave, _polygamma_of_positive(1, outward(1 - a[::-1])))
    return np.where(a[0] < 0, np.where(a[1] < 0, reflected, EVERYTHING), bounds)


def _polygamma_of_positive(n: float, a: Array) -> Array:
    """Its size falls, and its sign alternates with the order."""
    size = special.factorial(n) * special.zeta(n + 1, np.abs(a[::-1]))
    size[0] = np.minimum(size[0], 1e300)
    size = np.maximum(outward(size, SCIPY_ERROR, ia.TINY), 0.0)
    return size if n % 2 else ia.negative(size)


def _bessel_error(order: float, x: Array) -> Array:
    return _BESSEL_ERROR * (1 + order / 4) + 8 * EPS * np.minimum(x, _FAR)


def _monotone_bessel(function: Callable[..., Array], order: float, x: Array) -> Array:
    """Bounds where the function is monotone and keeps clear of any zero but the origin."""
    values = function(order, x)
    at_zero = function(order, 0.0)
    near_zero = x < _NEAR_ZERO
    values[0][near_zero[0]] = at_zero
    values[1][near_zero[1]] = function(order, _NEAR_ZERO)
    ends = between(values.min(axis=0), values.max(axis=0))
    ends = OUTWARDS * np.maximum(OUTWARDS * ends, -_BESSEL_RANGE)
    size = np.minimum(np.abs(ends), ia.LARGEST)
    return outward(ends, absolute=size * 10 * _bessel_error(order, x[1]) + 1 / _BESSEL_RANGE)


def _amplitude(order: float, x: Array) -> Array:
    """A bound on |J| and |Y| from x on, since J**2 + Y**2 falls (Nicholson's formula)."""
    x = np.minimum(x, _FAR)
    return 1.001 * np.hypot(special.jv(order, x), special.yv(order, x))


def _oscillating_bessel(function: Callable[..., Array], order: float, x: Array) -> Array:
    """The chord between the ends, and the curvature that Bessel's equation allows."""
    start = x[0]
    values = function(order, np.minimum(x, _FAR))
    amplitude = _amplitude(order, start)
    derivative = order / start * amplitude + _amplitude(order + 1, start)
    curvature = derivative / start + np.maximum(1, (order / start) ** 2) * amplitude
    slack = curvature * (x[1] - start) ** 2 / 8 + amplitude * _bessel_error(order, x[1])
    slack[x[1] > _FAR] = np.inf
    bounds = outward(between(values.min(axis=0), values.max(axis=0)), absolute=slack)
    return ia.intersection(bounds, OUTWARDS * amplitude)


def _cylinder(function: Callable[..., Array], order: float, turn: float, x: Array) -> Array:
    """J or Y at x >= 0, which is monotone up to `turn`."""
    bounds = np.broadcast_to(-EVERYTHING, x.shape)
    beyond = x[1] > turn
    before = x[0] <= turn
    if before.any():
        bounds = np.where(before, _monotone_bessel(function, order, np.minimum(x, turn)), bounds)
    if beyond.any():
        waves = _oscillating_bessel(function, order, np.maximum(x, turn))
        bounds = np.where(beyond, ia.hull(bounds, waves), bounds)
    return bounds


def _on_both_sides(positive: Callable[[Array], Array], order: float, a: Array) -> Array:
    """J and I of a whole order are even or odd with it. Other orders need x >= 0."""
    right = positive(np.abs(np.maximum(a, 0.0)))
    if order % 1 or not (a[0] < 0).any():
        return right
    left = positive(np.abs(np.maximum(ia.negative(a), 0.0)))
    left = ia.negative(left) if order % 2 else left
    return np.where(a[0] >= 0, right, np.where(a[1] <= 0, left, ia.hull(left, right)))


def jv(order: float, a: Array) -> Array:
    """Its first peak lies beyond sqrt(order * (order + 2)). J0 falls until past its zero at 2.4."""
    turn = 0.999 * np.sqrt(order * (order + 2)) if order else 2.0
    return _on_both_sides(lambda x: _cylinder(special.jv, order, turn, x), order, a)


def yv(order: float, a: Array) -> Array:
    """It rises until past its first zero, which lies beyond order + 0.89."""
    return _cylinder(special.yv, order, order + 0.5, np.abs(np.maximum(a, 0.0)))


def iv(order: float, a: Array) -> Array:
    def positive(x: Array) -> Array:
        bounds = _monotone_bessel(special.iv, order, np.minimum(x, 1e3))  # It overflows by then.
        return np.maximum(bounds, 0.0)

    return _on_both_sides(positive, order, a)


def kv(order: float, a: Array) -> Array:
    x = np.abs(np.clip(a, 0.0, 1e3))  # It underflows by then.
    return np.maximum(_monotone_bessel(special.kv, order, x), 0.0)
