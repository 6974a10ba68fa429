"""Functions whose zeros are known in closed form or from mpmath."""

import itertools
import math
from typing import Any, NamedTuple

import mpmath
import numpy as np
from scipy import special
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import pppz_bayes as pz

pi = np.pi


class Case(NamedTuple):
    f: Any
    window: Any
    zeros: Any
    error: float = 1e-11


def assert_matches(found, truth, error):
    """Each true point has a found point of its own within `error`, and none is left over."""
    assert len(found) == len(truth), f"found {len(found)} points, not {len(truth)}"
    if len(truth):
        a, b = (np.array(v, complex).reshape(len(v), -1).view(float) for v in (found, truth))
        distance = cdist(a, b, "chebyshev")
        worst = distance[linear_sum_assignment(distance)].max()
        assert worst <= error, f"a point is off by {worst:.1e}"


def polynomial(roots, orders=None):
    """The product of (x - root)^order, factor by factor, so that it has no cancellation."""
    factors = list(zip(roots, np.ones(len(roots), int) if orders is None else orders))
    return lambda x: math.prod((x - root) ** int(order) for root, order in factors)


def grid(*axes):
    return list(itertools.product(*axes))


def wave(x):
    return np.sin(x / 20) + np.cos(x) ** 2


def _by_mpmath(f, low, high):
    x = np.linspace(low, high, 1500)
    y = np.array([float(f(v)) for v in x])
    cells = np.flatnonzero(y[1:] * y[:-1] < 0)
    return np.array([float(mpmath.findroot(f, x[i : i + 2].tolist(), "anderson")) for i in cells])


WAVE_ZEROS = _by_mpmath(lambda x: mpmath.sin(x / 20) + mpmath.cos(x) ** 2, -15, 15)
WAVE_TURNS = _by_mpmath(lambda x: mpmath.cos(x / 20) / 20 - mpmath.sin(2 * x), -15, 15)
COS_ZEROS = np.arange(-4.5, 5) * pi
ETA_ZEROS = [complex(mpmath.zetazero(k)) for k in range(1, 8)]
ETA_ZEROS += [1 + 2j * pi * k / np.log(2) for k in (2, 3, 4)]
TEN = np.random.default_rng(42).uniform(-1, 1, 20).view(complex)
SQUARE, PLANE = [(-2, 2)] * 2, (-2 - 2j, 2 + 2j)

PAPER = {
    "cos": Case(np.cos, (-15, 15), COS_ZEROS, 1e-13),
    "wave": Case(wave, (-15, 15), WAVE_ZEROS, 1e-13),
    "flat": Case(lambda x: 35 * (x - 3) ** 5 * (x - 2) ** 10, (0, 5), [2, 3], 1e-9),
    "multiple": Case(polynomial([0.5 - 1j, 1 + 0.5j], [2, 3]), PLANE, [0.5 - 1j, 1 + 0.5j], 1e-9),
    "ten roots": Case(polynomial(TEN), (-1 - 1j, 1 + 1j), TEN),
    "eta": Case(lambda s: (1 - 2 ** (1 - s)) * special.zeta(s), (13j, 1.3 + 43j), ETA_ZEROS, 1e-9),
} | {
    f"sphere {p}": Case(lambda v: sum((u - 0.1) ** 2 for u in v), [(-1, 1)] * p, [[0.1] * p], 1e-8)
    for p in (2, 3, 4, 5, 10)
}


def _planted(roots, window, orders=None, error=1e-10):
    return Case(polynomial(roots, orders), window, roots, error)


def _expanded(roots, window, error):
    coefficients = np.poly(roots)
    return Case(lambda x: np.polyval(coefficients, x), window, np.unique(roots), error)


LINE = {
    "close pair": _planted([1.7, 1.7001, 4], (0, 9)),
    "closer pair": _planted([-3, 5, 5 + 3e-9], (-6, 6), error=1e-12),
    "cluster": _planted([1, 1 + 1e-6, 1 + 3e-6, 1 + 4e-6, 1.001], (0, 3)),
    "cluster of multiple zeros": _planted([1, 1.0001, 1.0003], (0, 3), [2, 3, 4]),
    "touching": Case(lambda x: (x**2 - 2) ** 2, (-5, 6), [-(2**0.5), 2**0.5], 1e-8),
    "touching often": Case(lambda x: np.sin(x) ** 2, (1, 300), pi * np.arange(1, 96), 1e-7),
    "touching in noise": Case(lambda x: 1 - np.cos(x), (-7, 20), 2 * pi * np.arange(-1, 4), 1e-7),
    "expanded square": _expanded([1.1, 1.1], (-4, 7), 1e-7),
    "expanded fifth power": _expanded([1] * 5, (-1, 4), 2e-3),
    "expanded, two zones": _expanded([1, 1, 1, 2, 2, 2, 2], (0, 3), 2e-3),
    "expanded Wilkinson": _expanded(np.arange(1.0, 16), (0, 16), 1e-4),
    "x - sin x": Case(lambda x: x - np.sin(x), (-3, 4), [0], 1e-6),
    "series remainder": Case(lambda x: np.exp(x) - 1 - x - x**2 / 2, (-2, 3), [0], 1e-4),
    "fourth-order noise": Case(lambda x: np.cos(x) - 1 + x**2 / 2, (-2, 3), [0], 1e-3),
    "single precision": Case(lambda x: np.cos(np.float32(x)), (-15, 15), COS_ZEROS, 2e-6),
    "very flat": _planted([0.3], (-1, 1), [20], 1e-8),
    "near miss": Case(lambda x: (x - 2) ** 2 + 1e-12, (-5, 5), []),
    "nearer miss": Case(lambda x: (x - 2) ** 2 + 1e-24, (-5, 5), []),
    "near miss in noise": Case(lambda x: 1 + 1e-12 - np.cos(x), (-7, 7), []),
    "near miss at a kink": Case(lambda x: abs(x - 2) + 1e-10, (-5, 5), []),
    "tiny tails": Case(lambda x: 1 / np.cosh(x), (-500, 500), []),
    "underflow": Case(lambda x: (x - 1) * np.exp(-(x**2)), (-5, 40), [1]),
    "poles": Case(np.tan, (1, 11), pi * np.arange(1, 4)),
    "pole beside a zero": Case(lambda x: (x - 1) / (x - 1.001), (0, 3), [1]),
    "double pole": Case(lambda x: 1 / (x - 1) ** 2 - 4, (-3, 3), [0.5, 1.5]),
    "gamma": Case(special.gamma, (-6.5, 4), []),
    "jump": Case(lambda x: np.where(x < 0.3, x + 1, x - 2), (-4, 4), [-1, 2]),
    "small jump": Case(lambda x: x - 1 + 1e-6 * np.where(x < 1, -1, 1), (-4, 4), []),
    "sawtooth": Case(lambda x: x % 1 - 0.4, (0, 20), np.arange(20) + 0.4),
    "staircase": Case(lambda x: np.floor(x) - 2.5, (0, 6), []),
    "kink": Case(lambda x: abs(x + 1.2), (-4, 2), [-1.2]),
    "many kinks": Case(lambda x: abs(np.sin(x)), (1, 100), pi * np.arange(1, 32)),
    "cusp": Case(lambda x: abs(x - 0.4) ** 0.5, (-3, 3), [0.4]),
    "irrational cusp": Case(lambda x: abs(x**2 - 2) ** 0.25, (0, 3), [2**0.5]),
    "vertical tangent": Case(lambda x: np.cbrt(x**2 - 2), (0, 3), [2**0.5]),
    "both ends": Case(np.sin, (-pi, 4 * pi), pi * np.arange(-1, 5)),
    "touching an end": Case(lambda x: x**2, (0, 1), [0]),
    "just outside": Case(lambda x: x - 1 - 1e-9, (0, 1), []),
    "edge of the domain": Case(lambda x: np.sqrt(2 - x**2), (-3, 3), [-(2**0.5), 2**0.5]),
    "partly undefined": Case(lambda x: np.log(x) - 1, (-9, 9), [np.e]),
    "tiny f": Case(lambda x: 1e-200 * np.cos(x), (-15, 15), COS_ZEROS),
    "huge f": Case(lambda x: 1e200 * np.cos(x), (-15, 15), COS_ZEROS),
    "tiny x": Case(lambda x: np.cos(x * 1e40), (-15e-40, 15e-40), COS_ZEROS / 1e40, 1e-52),
    "far away": Case(lambda x: np.cos(x - 1e9), (1e9 - 15, 1e9 + 15), 1e9 + COS_ZEROS, 1e-6),
    "many decades": Case(
        lambda x: np.sin(np.log(x)), (1e-6, 1e6), np.exp(pi * np.arange(-4, 5)), 1e-9
    ),
    "damped": Case(lambda x: np.exp(-2 * x) * np.cos(x), (0, 200), pi * np.arange(0.5, 64)),
    "math module": Case(lambda x: math.sin(x) if x > 0 else 1.0, (-3, 10), pi * np.arange(1, 4)),
    "constant": Case(lambda x: -1.0, (0, 1), []),
    "Bessel": Case(special.j1, (1, 9000), special.jn_zeros(1, 2864), 1e-9),
    "crowding": Case(lambda x: np.sin(1 / x), (1e-4, 1), 1 / pi / np.arange(1, 3184), 1e-14),
    "chirp": Case(lambda x: np.sin(x**2), (1, 60), np.sqrt(pi * np.arange(1, 1146))),
    "narrow dip": Case(
        lambda x: 1 - 2 * np.exp(-(((x - 3) / 0.003) ** 2)),
        (0, 10),
        3 + 0.003 * np.log(2) ** 0.5 * np.array([-1, 1]),
    ),
    "two outputs": Case(lambda x: [np.sin(x), np.sin(2 * x / 3)], (1, 20), [3 * pi, 6 * pi]),
    "complex output": Case(lambda x: np.exp(1j * x) - 1, (1, 20), 2 * pi * np.arange(1, 4)),
    "constraint": Case(
        np.cos, pz.Window((-15, 15), where=lambda x: abs(x) > 5), COS_ZEROS[abs(COS_ZEROS) > 5]
    ),
}


def _unity(n):
    return np.exp(2j * pi * np.arange(n) / n)


def _powell(v):
    a, b, c, d = v
    return [a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2]


SPACE = {
    "poles in the plane": Case(lambda s: 1 / np.tan(s), (-1 - 1j, 8 + 1j), pi * np.arange(0.5, 3)),
    "not analytic": Case(lambda s: s**3 - np.conj(s), PLANE, [0, *_unity(4)]),
    "roots of unity": Case(lambda s: s**120 - 1, (-1.2 - 1.2j, 1.2 + 1.2j), _unity(120)),
    "complex pair": _planted([0.3j, 0.3j + 1e-7, 1], PLANE),
    "complex cluster": _planted([-1, *(0.5 + 1e-4 * _unity(5))], PLANE),
    "complex multiple cluster": _planted([0.5, 0.501, 0.5 + 0.002j], PLANE, [2, 3, 2], 1e-8),
    "complex expanded": _expanded([1j, 1j, 1j, -1, -1], PLANE, 1e-4),
    "complex noise": Case(lambda s: np.cos(s) - 1, (-1 - 1j, 7 + 1j), [0, 2 * pi], 1e-7),
    "complex high order": _planted([0.3 + 0.1j], PLANE, [12], 1e-8),
    "zero beside a pole": Case(lambda s: (s - 1j) / (s - 1j - 0.02), PLANE, [1j]),
    "branch cut": Case(lambda s: np.sqrt(s) - 1 - 0.2j, PLANE, [(1 + 0.2j) ** 2]),
    "branch point": Case(lambda s: np.sqrt(s - 0.3), PLANE, [0.3]),
    "exponential": Case(np.exp, (-30 - 30j, 30 + 30j), []),
    "on the complex edge": Case(np.sin, (0j, 7 + 1j), [0, pi, 2 * pi]),
    "complex system": Case(
        lambda s: [s[0] ** 2 + 1, s[1] - 1 / s[0]], [PLANE] * 2, [[1j, -1j], [-1j, 1j]]
    ),
    "lattice": Case(lambda v: np.sin(v), [(1, 45)] * 2, grid(*[pi * np.arange(1, 15)] * 2)),
    "corners": Case(lambda v: np.sin(v), [(0, pi)] * 2, grid([0, pi], [0, pi])),
    "mixed units": Case(
        lambda v: [1e-9 * np.sin(v[0] * 1e4), 1e12 * (v[1] / 1e7 - v[0] * 1e4)],
        [(1e-4, 1e-3), (0, 1e8)],
        [[k * pi / 1e4, k * pi * 1e7] for k in (1, 2, 3)],
        1e-7,
    ),
    "far box": Case(
        lambda v: [np.sin(v[0] - 1e7), v[1] - 1],
        [(1e7 - 1, 1e7 + 4), (0, 2)],
        [[1e7, 1], [1e7 + pi, 1]],
        1e-8,
    ),
    "overdetermined": Case(
        lambda v: [v[0] ** 2 - 2, v[1] ** 2 - 2, v[0] + v[1]],
        SQUARE,
        2**0.5 * np.array([[1, -1], [-1, 1]]),
    ),
    "inconsistent": Case(lambda v: [v[0] - 1, v[1] - 1, v[0] - v[1] - 1e-8], SQUARE, []),
    "five variables": Case(lambda v: v * (v**2 - 1), [(-1.4, 1.6)] * 5, grid(*[[-1, 0, 1]] * 5)),
    "tangent curves": Case(lambda v: [v[1] - v[0] ** 2, v[1]], SQUARE, [[0, 0]], 1e-7),
    "tangent circles": Case(
        lambda v: [v[0] ** 2 + v[1] ** 2 - 1, (v[0] - 1.2) ** 2 + (v[1] - 1.6) ** 2 - 1],
        SQUARE,
        [[0.6, 0.8]],
        1e-6,
    ),
    "curves that just cross": Case(
        lambda v: [v[1] - (v[0] - 1) ** 2, v[1] - 1e-10],
        SQUARE,
        [[1 - 1e-5, 1e-10], [1 + 1e-5, 1e-10]],
        1e-10,
    ),
    "curves that just miss": Case(lambda v: [v[1] - (v[0] - 1) ** 2, v[1] + 1e-10], SQUARE, []),
    "unequal orders": Case(
        lambda v: [(v[0] - 0.3) ** 2, (v[1] + 1) ** 5], SQUARE, [[0.3, -1]], 1e-7
    ),
    "Powell singular": Case(_powell, [(-1, 2)] * 4, [[0] * 4], 1e-7),
    "kinked system": Case(
        lambda v: [abs(v[0]) + v[1] - 1, abs(v[1] - 0.5)], SQUARE, [[-0.5, 0.5], [0.5, 0.5]], 1e-9
    ),
    "vertical system": Case(
        lambda v: [np.cbrt(v[0] - 0.3), v[1] - v[0]], SQUARE, [[0.3, 0.3]], 1e-9
    ),
    "jumping system": Case(lambda v: [v[0] + np.where(v[0] > 0, 0.01, -0.01), v[1]], SQUARE, []),
    "undefined half": Case(lambda v: [np.log(v[0]), np.sqrt(v[1]) - 0.5], SQUARE, [[1, 0.25]]),
    "damped system": Case(
        lambda v: np.exp(-(v[0] ** 2) - v[1] ** 2) * np.sin(v),
        [(-4, 4)] * 2,
        grid(*[[-pi, 0, pi]] * 2),
    ),
    "underflow in a box": Case(
        lambda v: np.exp(-(v[0] ** 2) - v[1] ** 2) * (v - 1), [(-2, 30), (-2, 3)], [[1, 1]]
    ),
    "disc": Case(
        lambda v: np.sin(pi * v),
        pz.Window(SQUARE, where=lambda v: v[0] ** 2 + v[1] ** 2 < 1.5),
        [[0, 0], [0, 1], [0, -1], [1, 0], [-1, 0]],
    ),
    "sum over every axis": Case(
        lambda v: np.sum((v + 0.3) ** 2), [(-1, 1)] * 3, [[-0.3] * 3], 1e-8
    ),
    "Rosenbrock": Case(
        lambda v: (1 - v[0]) ** 2 + 100 * (v[1] - v[0] ** 2) ** 2, SQUARE, [[1, 1]], 1e-7
    ),
    "sum of squares": Case(
        lambda v: np.sin(v[0]) ** 2 + np.sin(v[1]) ** 2,
        [(-1, 7)] * 2,
        grid(*[[0, pi, 2 * pi]] * 2),
        1e-7,
    ),
    "noisy bowl": Case(lambda v: 2 - np.cos(v[0] - 1) - np.cos(v[1]), SQUARE, [[1, 0]], 1e-7),
    "cone": Case(lambda v: np.hypot(v[0] - 0.3, v[1] + 1), SQUARE, [[0.3, -1]], 1e-9),
    "pyramid": Case(
        lambda v: abs(v[0] - 0.3) + abs(v[1] + 1) + abs(v[2]), [(-2, 2)] * 3, [[0.3, -1, 0]], 1e-9
    ),
    "modulus": Case(lambda s: abs(s**3 - 1), PLANE, _unity(3), 1e-9),
    "bowl that misses": Case(lambda v: v[0] ** 2 + v[1] ** 2 + 1e-12, SQUARE, []),
    "bell": Case(lambda v: np.exp(-(v[0] ** 2) - v[1] ** 2), [(-9, 9)] * 2, []),
    "constant system": Case(lambda v: [1.0, 2.0], SQUARE, []),
}

# Here `zeros` lists the isolated ones alone.
NOT_ISOLATED = {
    "interval": Case(lambda x: np.maximum(x, 0) * (x - 2), (-1, 3), [2]),
    "short interval": Case(lambda x: np.maximum(abs(x) - 0.01, 0) * (x - 2), (-1, 3), [2]),
    "zero everywhere": Case(lambda x: 0 * x, (0, 1), []),
    "noise everywhere": Case(lambda x: np.sin(x) ** 2 + np.cos(x) ** 2 - 1, (0, 9), []),
    "ellipse": Case(lambda v: v[0] ** 2 + 2 * v[1] ** 2 - 1, SQUARE, []),
    "touching circle": Case(lambda v: (v[0] ** 2 + v[1] ** 2 - 1) ** 2, SQUARE, []),
    "circle and point": Case(
        lambda v: (v[0] ** 2 + v[1] ** 2 - 1) * ((v[0] - 1.5) ** 2 + (v[1] - 1.5) ** 2),
        SQUARE,
        [[1.5, 1.5]],
        1e-7,
    ),
    "line and point": Case(
        lambda v: [(v[0] - v[1]) * (v[0] - 1), (v[0] - v[1]) * (v[1] + 1)], SQUARE, [[1, -1]]
    ),
    "small circle": Case(lambda v: v[0] ** 2 + v[1] ** 2 - 1e-6, SQUARE, []),
    "patch": Case(lambda v: np.maximum(np.hypot(*v) - 0.5, 0), SQUARE, []),
    "curve in space": Case(lambda v: [v[0] ** 2 + v[1] ** 2 - 1, v[2]], [(-2, 2)] * 3, []),
    "surface in six variables": Case(lambda v: sum(u**2 for u in v) - 1, [(-1, 1)] * 6, []),
    "unit circle": Case(lambda s: abs(s) - 1, PLANE, []),
}
