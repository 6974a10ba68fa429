"""Bounds on sums, products, quotients and powers, rounded outwards."""

from __future__ import annotations

import numpy as np

from ..._core.checks import EPS, Array

LARGEST = float(np.finfo(float).max)
# The allowance for underflow. It stays clear of subnormal numbers, which are slow.
TINY = 1e-290
# The relative error allowed to NumPy's elementary functions: 8 to 16 units in the last place,
# where its vectorised ones are held to 4.
LIBRARY_ERROR = 8 * EPS

OUTWARDS = np.array([-1.0, 1.0])[:, None, None]
EVERYTHING = np.inf * OUTWARDS


def outward(bounds: Array, relative: float = EPS, absolute: Array | float | None = None) -> Array:
    """Widen computed bounds by their error. One that is NaN becomes infinite."""
    upper = bounds * OUTWARDS
    np.maximum(upper, -LARGEST, out=upper)
    upper += relative * np.abs(upper)
    if absolute is not None:
        upper += absolute
    np.fmin(upper, np.inf, out=upper)
    upper *= OUTWARDS
    return upper


def between(low: Array, high: Array) -> Array:
    return np.array([low, high])


def exactly(x: Array) -> Array:
    return np.array([x, x])


def hull(a: Array, b: Array) -> Array:
    return between(np.minimum(a[0], b[0]), np.maximum(a[1], b[1]))


def intersection(a: Array, b: Array) -> Array:
    """Where there is none, the lower bound is above the upper."""
    return between(np.fmax(a[0], b[0]), np.fmin(a[1], b[1]))


def holds_zero(a: Array) -> Array:
    return ~((a[0] > 0) | (a[1] < 0))


def apart(a: Array, b: Array) -> Array:
    return (a[0] > b[1]) | (a[1] < b[0])


def magnitude(a: Array) -> Array:
    return np.maximum(-a[0], a[1])


def negative(a: Array) -> Array:
    return -a[::-1]


def absolute(a: Array) -> Array:
    return between(np.maximum(np.maximum(a[0], -a[1]), 0.0), magnitude(a)) + 0.0


def add(a: Array, b: Array) -> Array:
    return outward(a + b)


def subtract(a: Array, b: Array) -> Array:
    return outward(a - b[::-1])


def multiply(a: Array, b: Array) -> Array:
    """0 times an infinite bound is passed over, since the other corners cover its neighbourhood."""
    straight = a * b
    crossed = a * b[::-1]
    least = np.fmin(straight, crossed)
    most = np.fmax(straight, crossed)
    bounds = between(np.fmin(least[0], least[1]), np.fmax(most[0], most[1]))
    if np.abs(bounds).min(initial=np.inf) > TINY:
        return outward(bounds)
    # A product may have underflowed, but its sign is still known.
    bounds = outward(bounds, absolute=TINY)
    a_up = a[0] >= 0
    a_down = a[1] <= 0
    b_up = b[0] >= 0
    b_down = b[1] <= 0
    zero = (a_up & a_down) | (b_up & b_down)
    np.maximum(bounds[0], 0.0, out=bounds[0], where=zero | (a_up & b_up) | (a_down & b_down))
    np.minimum(bounds[1], 0.0, out=bounds[1], where=zero | (a_up & b_down) | (a_down & b_up))
    return bounds


def reciprocal(a: Array) -> Array:
    """At an end that is 0, it is the limit from within."""
    bounds = 1 / np.abs(a[::-1]) * np.where(a[0] < 0, -1.0, 1.0)
    bounds = outward(bounds, 4 * EPS)  # That of the largest float is subnormal, and lacks two bits.
    return np.where((a[0] < 0) == (a[1] > 0), EVERYTHING, bounds)


def divide(a: Array, b: Array) -> Array:
    return multiply(a, reciprocal(b))


def whole_power(n: float, a: Array) -> Array:
    """For n of 2 or more."""
    if n % 2:
        return keeping_sign(outward(a**n, LIBRARY_ERROR, TINY), a)
    error = EPS if n == 2 else LIBRARY_ERROR
    return np.maximum(outward(absolute(a) ** n, error, TINY), 0.0)


def keeping_sign(bounds: Array, a: Array) -> Array:
    """The bounds of a function that has the sign of its argument `a`."""
    return np.where((a * OUTWARDS <= 0) & (bounds * OUTWARDS > 0), 0.0, bounds)


def power(a: Array, b: Array) -> Array:
    """A negative base has a power only where the exponent is whole, and then of either sign."""
    base = np.abs(np.maximum(a, 0.0))
    corners = np.concatenate([base**b, base ** b[::-1]])
    bounds = outward(between(corners.min(axis=0), corners.max(axis=0)), LIBRARY_ERROR, TINY)
    return np.where((a[0] < 0) & holds_whole_number(b), EVERYTHING, np.maximum(bounds, 0.0))


def holds_whole_number(a: Array) -> Array:
    return np.ceil(a[0]) <= a[1]
