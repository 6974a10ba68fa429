"""Random formulas of every operation that a proof follows, each with one zero planted in it.

The formula is `h(x) - h(root)`. Its second term is computed from `root + 0 * x`, so that it is
exact for a proof, which then has a zero at exactly `root`, whatever others there are.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

UNARY = [
    *(np.sin, np.cos, np.tan, np.exp, np.log, np.sqrt, np.cbrt, np.tanh, np.arctan, np.arcsin),
    *(np.sinh, np.cosh, np.log1p, np.expm1, np.abs, np.square, np.floor, np.sign, np.arccosh),
    *(special.erf, special.expit, special.ndtr, special.gamma, special.gammaln, special.j0),
    *(special.y1, lambda a: a**3, lambda a: a**-2, lambda a: a**1.5, lambda a: 2**a),
    lambda a: np.sqrt(a + 0.3j).imag,
    lambda a: a % 0.7,
]
BINARY = [
    *[np.add, np.subtract, np.multiply] * 4,
    *(np.divide, np.divide, np.maximum, np.minimum, np.hypot, np.arctan2, np.logaddexp),
    lambda a, b: np.where(a > b, a, -b),
    lambda a, b: np.where(np.log(a) < 0, b, 1 - b),
    lambda a, b: np.log(a + 1j * b).imag,
    lambda a, b: abs(a) ** b,
]


class Planted(NamedTuple):
    f: Any
    window: Any
    root: Any  # (d,)


def expression(rng, d, depth):
    """A random function of a point with d coordinates."""
    if depth == 0:
        axis, slope, shift = rng.integers(d), rng.normal(0, 2), rng.choice([0, 1, rng.normal()])
        return (lambda v: v[axis]) if rng.random() < 0.4 else lambda v: slope * v[axis] + shift
    if rng.random() < 0.45:
        outer, inner = rng.choice(UNARY), expression(rng, d, depth - 1)
        return lambda v: outer(inner(v))
    outer, left = rng.choice(BINARY), expression(rng, d, depth - 1)
    right = expression(rng, d, rng.integers(depth))
    return lambda v: outer(left(v), right(v))


def planted(seed, d, far=False):
    """The window is ordinary, or ends at the zero, or is infinite. It is so for a `far` zero."""
    rng = np.random.default_rng([seed, d])
    while True:
        parts = [expression(rng, d, rng.integers(1, 5 - (d > 1))) for _ in range(d)]
        tilts = rng.normal(size=(d, d)) * (rng.random() < 0.8)
        root = rng.normal(0, 1.5, d).round(rng.choice([0, 1, 17]))
        if far:
            root *= 10 ** rng.uniform(1, 6)

        def h(v, parts=parts, tilts=tilts):
            return [part(v) + sum(t * u for t, u in zip(row, v)) for part, row in zip(parts, tilts)]

        with np.errstate(all="ignore"):
            # Beside a pole or the edge of the domain, floats cannot say that there is a value.
            about = np.array([h(root + step) for step in (0, -1e-9, 1e-9)])
        if (np.abs(about) < (1e100 if far else 1e6)).all():
            break

    def f(v):
        return [a - b for a, b in zip(h(v), h([r + 0 * v[0] for r in root]))]

    reach = rng.choice([0, 1, 3, 10, np.inf], (2, d), p=[0.05, 0.3, 0.4, 0.2, 0.05])
    reach[1, (reach == 0).all(axis=0)] = 1
    reach = reach + np.inf if far else reach
    return Planted(f, list(zip(root - reach[0], root + reach[1])), root)
