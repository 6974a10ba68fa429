"""Families of equations whose branches and bifurcations are known in closed form."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

import pppz_bayes as pz

FOLD, CROSSING, HOPF = "fold", "branch point", "hopf"


@dataclass
class Known:
    f: object
    window: object
    range: tuple
    branches: int | None
    bifurcations: list  # (kind, value of the parameter), in order


def without_formula(f):
    """The same function as code that cannot be recorded, so that it needs finite differences."""
    return lambda x, c: f(np.asarray(x, float), c)


def cubic(x, c):
    return c + x - x**3


def budworm(x, c, capacity=10.0):
    """Ludwig, Jones and Holling (1978)."""
    return c * x * (1 - x / capacity) - x**2 / (1 + x**2)


def budworm_folds(capacity=10.0):
    """They lie on the curve capacity = 2 x^3 / (x^2 - 1), r = 2 x^3 / (1 + x^2)^2."""
    states = [x.real for x in np.roots([2, -capacity, 0, capacity]) if x.real > 1 and not x.imag]
    return sorted(2 * x**3 / (1 + x**2) ** 2 for x in states)


def tank(x, c, decay=0.05):
    """Gray and Scott's stirred tank, A + 2B -> 3B and B -> C, fed with A alone at the rate c."""
    a, b = x
    return [c * (1 - a) - a * b**2, a * b**2 - (c + decay) * b]


def tank_bifurcations(decay=0.05):
    """The isola spans c >= 4 (c + decay)^2. Its trace is 0 where b^2 = decay."""
    folds = [(FOLD, c) for c in np.roots([4, 8 * decay - 1, 4 * decay**2])]
    hopf = [(HOPF, c) for c in np.roots([1, 2 * decay - decay**0.5, decay**2]) if c < decay]
    return sorted(folds + hopf, key=lambda pair: pair[1])


def lorenz(v, c):
    x, y, z = v
    return [10 * (y - x), x * (c - z) - y, x * y - 8 / 3 * z]


def bratu(u, c):
    """u'' + c exp(u) = 0 on (0, 1), with u = 0 at both ends, by central differences."""
    n = len(u)
    padded = [0, *(u[i] for i in range(n)), 0]
    return [
        (n + 1) ** 2 * (padded[i] - 2 * padded[i + 1] + padded[i + 2]) + c * np.exp(u[i])
        for i in range(n)
    ]


def bratu_fold(n):
    """For odd n: shoot outwards from the middle, and take the greatest c over its heights."""
    from scipy.optimize import minimize_scalar

    def at_the_end(c, height):
        before, u = height, height - c * math.exp(height) / (n + 1) ** 2 / 2
        for _ in range(n // 2):
            before, u = u, 2 * u - before - c * math.exp(u) / (n + 1) ** 2
        return u

    def minus_c(height):
        return -brentq(at_the_end, 0, 5, args=(height,), xtol=1e-15)

    return -minimize_scalar(minus_c, bounds=(0.8, 1.6), options={"xatol": 1e-10}).fun


def brusselator(v, c):
    return [1.5 - (c + 1) * v[0] + v[0] ** 2 * v[1], c * v[0] - v[0] ** 2 * v[1]]


def predator_and_prey(v, c):
    """Rosenzweig and MacArthur's model, along the prey's capacity."""
    eaten = v[0] * v[1] / (1 + v[0])
    return [v[0] * (1 - v[0] / c) - eaten, eaten - 0.4 * v[1]]


def ratio_dependent(v, c):
    """Arditi and Ginzburg's predation, which is 0 / 0 at the origin, along the death rate."""
    eaten = 1.3 * v[0] * v[1] / (v[0] + v[1])
    return [v[0] * (1 - v[0]) - eaten, 0.8 * eaten - c * v[1]]


def ratio_dependent_hopf():
    """With s = c / 1.04, the prey's share of the whole, the trace is quadratic in s."""
    return 1.04 * np.roots([-1.3 + 1.04, -1.04, 0.3]).max()


def rotation(growth):
    return lambda v, c: [growth(c) * v[0] - v[1], v[0] + growth(c) * v[1]]


TIP = 2 / 27**0.5
S_CURVE = [(FOLD, -TIP), (FOLD, TIP)]
BUDWORM = [(FOLD, r) for r in budworm_folds()]
SQUARE = [(-2, 2)] * 2

KNOWN = {
    "S-curve": Known(cubic, (-2, 2), (-1, 1), 1, S_CURVE),
    "S-curve, wide window": Known(cubic, (-1e4, 1e4), (-1, 1), 1, S_CURVE),
    "S-curve, wide range": Known(cubic, (-20, 20), (-1e3, 1e3), 1, S_CURVE),
    "S-curve, whole line": Known(cubic, (-np.inf, np.inf), (-1, 1), 1, S_CURVE),
    "S-curve, far from 0": Known(
        lambda x, c: cubic(x - 1e4, c), (9998, 10002), (-1, 1), 1, S_CURVE
    ),
    "S-curve, in pieces": Known(cubic, (-2, 2), (-0.3, 0.3), 3, []),
    "near a cusp": Known(
        lambda x, c: c + 1e-4 * x - x**3, (-2, 2), (-1, 1), 1,
        [(FOLD, -TIP * 1e-6), (FOLD, TIP * 1e-6)],
    ),
    "at a cusp": Known(lambda x, c: c - x**3, (-2, 2), (-1, 1), 1, []),
    "flat fold": Known(lambda x, c: c - x**4, (-2, 2), (-1, 1), 1, [(FOLD, 0)]),
    "no zeros": Known(lambda x, c: x**2 + c**2 + 1, (-2, 2), (-1, 1), 0, []),
    "steep": Known(lambda x, c: x - 1e4 * (c - 0.3), (-1, 1), (0, 1), 1, []),
    "small loop": Known(
        lambda x, c: (x - 2) * ((x - 0.3) ** 2 + (c - 0.7137) ** 2 - 1e-8), (-1, 3), (0, 5), 2,
        [(FOLD, 0.7136), (FOLD, 0.7138)],
    ),
    "loop in a plain": Known(
        lambda x, c: 2 * np.exp(-((x - 0.3) ** 2 + (c - 0.7) ** 2) / 1e-4) - 1, (-1, 3), (0, 5), 1,
        [(FOLD, 0.7 - 0.01 * np.log(2) ** 0.5), (FOLD, 0.7 + 0.01 * np.log(2) ** 0.5)],
    ),
    "narrow jog": Known(
        lambda x, c: c - x + 2e-3 * np.tanh((x - 0.3) / 1e-3), (-2, 2), (-1, 1), 1,
        [(FOLD, 0.3 + side * 1e-3 * (2**0.5 - np.arcsinh(1))) for side in (-1, 1)],
    ),
    "close branches": Known(
        lambda x, c: (x - np.sin(3 * c)) * (x - np.sin(3 * c) - 1e-5), (-2, 2), (0, 3), 2, []
    ),
    "many parallel": Known(
        lambda x, c: np.sin(40 * (x - 0.05 * c**2)), (0.06, 2.03), (0, 1), 25, []
    ),
    "near miss": Known(lambda x, c: x**2 - c**2 - 1e-10, (-2, 2), (-1, 1), 2, []),
    "near miss with folds": Known(
        lambda x, c: x**2 - c**2 + 1e-10, (-2, 2), (-1, 1), 2, [(FOLD, -1e-5), (FOLD, 1e-5)]
    ),
    "transcritical": Known(lambda x, c: c * x - x**2, (-2, 2), (-1, 1), 2, [(CROSSING, 0)]),
    "pitchfork": Known(lambda x, c: c * x - x**3, (-2, 2), (-1, 1), 2, [(CROSSING, 0)]),
    "pitchfork on the edge": Known(lambda x, c: c * x - x**3, (0, 2), (-1, 1), 2, [(CROSSING, 0)]),
    "subcritical pitchfork": Known(
        lambda x, c: c * x + x**3 - x**5, (-2, 2), (-1, 1), 2,
        [(FOLD, -0.25), (FOLD, -0.25), (CROSSING, 0)],
    ),
    "bubble": Known(
        lambda x, c: x * (1e-6 - (c - 0.4) ** 2 - x**2), (-1, 1), (0, 1), 2,
        [(CROSSING, 0.399), (CROSSING, 0.401)],
    ),
    "three cross": Known(lambda x, c: x**3 - c**2 * x, (-2, 2), (-1, 1), 3, [(CROSSING, 0)]),
    "figure of eight": Known(
        lambda x, c: x**2 - c**2 * (1 - c**2), (-1, 1), (-2, 2), 1,
        [(FOLD, -1), (CROSSING, 0), (FOLD, 1)],
    ),
    "vertical": Known(lambda x, c: (c - 0.3) * x, (-1, 1), (0, 1), 2, [(CROSSING, 0.3)]),
    "epidemic": Known(
        lambda x, c: c * x * (1 - x) - 0.25 * x, (0, 1), (0.05, 1), 2, [(CROSSING, 0.25)]
    ),
    "backward epidemic": Known(
        lambda x, c: x * (c - 1 + 0.01 * x - x**2), (0, 1), (0, 1.5), 2,
        [(FOLD, 1 - 2.5e-5), (CROSSING, 1)],
    ),
    "harvest": Known(lambda x, c: x * (1 - x / 800) - c, (0, np.inf), (0, 300), 1, [(FOLD, 200)]),
    "decades": Known(
        lambda x, c: cubic(np.log(x), np.log(100 * c)), (1e-6, 1e6), (1e-6, 1e3), 1,
        [(FOLD, np.exp(-TIP) / 100), (FOLD, np.exp(TIP) / 100)],
    ),
    "between poles": Known(lambda x, c: np.tan(x) - c, (-4.5, 4.5), (-3, 3), 3, []),
    "through a pole": Known(lambda x, c: c / (x - 0.2) - 1, (-2, 2), (-1, 1), None, []),
    "ending at a pole": Known(lambda x, c: c / np.sqrt(x) - 1, (-1, 2), (-1, 1), 1, []),
    "to infinity": Known(lambda x, c: c * x - 1, (-np.inf, np.inf), (-1, 1), 2, []),
    "end of the domain": Known(lambda x, c: np.sqrt(x) - c, (-1, 2), (-1, 1), 1, []),
    "jump": Known(lambda x, c: c - x + (x > 0), (-3, 3), (-2, 1), 2, []),
    "corner": Known(
        lambda x, c: c - x * abs(1 - x), (0, 2), (-0.1, 1), 1, [(FOLD, 0), (FOLD, 0.25)]
    ),
    "disc": Known(
        lambda v, c: [cubic(v[0], c), v[0] - v[1]],
        pz.Window(SQUARE, where=lambda v: v[0] ** 2 + v[1] ** 2 <= 2), (-1, 1), 1, S_CURVE,
    ),
    "budworm": Known(budworm, (0, 12), (0.1, 0.8), 2, BUDWORM),
    "stirred tank": Known(tank, [(0, 1)] * 2, (0.001, 0.3), 2, tank_bifurcations()),
    "Lorenz": Known(
        lorenz, [(-20, 20), (-20, 20), (-5, 50)], (0.1, 30), 2,
        [(CROSSING, 1), (HOPF, 470 / 19), (HOPF, 470 / 19)],
    ),
    "Bratu": Known(bratu, [(0, 4)] * 5, (0.1, 4), 1, [(FOLD, bratu_fold(5))]),
    "Brusselator": Known(brusselator, [(0.1, 5)] * 2, (1, 5), 1, [(HOPF, 3.25)]),
    "predator and prey": Known(
        predator_and_prey, [(0, 5)] * 2, (0.2, 4), 3, [(CROSSING, 2 / 3), (HOPF, 7 / 3)]
    ),
    "undefined at a corner": Known(
        ratio_dependent, [(0, 1.5)] * 2, (0.05, 1.5), 2,
        [(HOPF, ratio_dependent_hopf()), (CROSSING, 1.04)],
    ),
    "degenerate at an end": Known(lambda x, c: c * x * (1 - x), (0, 2), (0, 1), 2, []),
    "pitchfork at an end": Known(lambda x, c: c * x - x**3, (-2, 2), (0, 1), 2, [(CROSSING, 0)]),
    "close Hopf points": Known(
        rotation(lambda c: 1e-8 - (c - 0.37) ** 2), SQUARE, (0, 1), 1,
        [(HOPF, 0.3699), (HOPF, 0.3701)],
    ),
    "centres": Known(
        lambda v, c: [v[0] * (c - v[1]), v[1] * (v[0] - 1)], [(0.1, 3)] * 2, (0.5, 2), 1, []
    ),
    "neutral saddle": Known(lambda v, c: [c * v[0] + v[1], v[0]], SQUARE, (-1, 1), 1, []),
    "double pitchfork": Known(
        lambda v, c: [c * v[0] - v[0] ** 3, c * v[1] - v[1] ** 3], SQUARE, (-1, 1), 5,
        [(CROSSING, 0)],
    ),
    "unlike units": Known(
        lambda v, c: [1e-9 * cubic(1e5 * v[0], c), 1e7 * (1e8 * v[0] - v[1])],
        [(-1, 1), (-3000, 3000)], (-1, 1), 1, S_CURVE,
    ),
}  # fmt: skip
