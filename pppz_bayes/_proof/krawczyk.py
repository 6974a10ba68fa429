"""What a function's derivatives on a box prove about its zeros there.

For a point c of a box X, every x in X has f(x) = f(c) + J (x - c) for some matrix J within the
bounds on the Jacobian. With Y near the inverse of J, and M a bound on |I - Y J|:

- if M's spectral radius is below 1, X holds at most one zero;
- if |Y f(c)| + M r < r, the box c +- r holds a zero (Krawczyk, 1969; Moore, 1977).

Matrices are `(n, d, d)`, and vectors `(d, n)`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._core.checks import EPS, Array
from .formula import Formula
from .intervals import arithmetic as ia
from .intervals.arithmetic import OUTWARDS, TINY
from .intervals.enclosure import enclose
from .intervals.regularity import CONTINUOUS, PARTIAL

# Ample for a simple zero, where each step doubles the digits. No other zero can be verified.
_NEWTON_STEPS = 16
# How often a box about a zero is widened before the attempt is given up.
_WIDENINGS = 3
# Newton's method has settled if its next step is within this many times the rounding error.
_SETTLED = 4


def _rounding(terms: int) -> float:
    """Bounds the relative error of a sum of so many products, and of a few more operations."""
    return (terms + 6) * EPS


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("nij,jn->in", matrices, vectors)


def _bound_on_product(matrices: Array, vectors: Array) -> Array:
    """For entries that are not negative."""
    return _times(matrices, vectors) * (1 + _rounding(len(vectors))) + TINY


def _middle_and_radius(bounds: Array) -> tuple[Array, Array]:
    middle = bounds[0] / 2 + bounds[1] / 2
    return middle, np.maximum(bounds[1] - middle, middle - bounds[0]) * (1 + 2 * EPS)


def _inverse(matrices: Array) -> Array:
    """NaN where there is none. The rows are scaled first, since their units may differ."""
    if matrices.shape[-1] == 1:
        return 1 / matrices
    size = np.abs(matrices).max(axis=2, keepdims=True)
    scaled = np.nan_to_num(matrices / size, posinf=0, neginf=0)
    singular = np.linalg.slogdet(scaled)[0] == 0
    scaled[singular] = np.eye(matrices.shape[-1])
    inverse = np.linalg.inv(scaled) / size.transpose(0, 2, 1)
    inverse[singular] = np.nan
    return inverse


class FirstOrderBounds(NamedTuple):
    """Bounds on f and on its Jacobian, on boxes."""

    values: Array  # (2, m, n)
    jacobian: Array  # (2, m, d, n); infinite where f may jump or be undefined

    @staticmethod
    def on(formula: Formula, boxes: Array) -> FirstOrderBounds:
        _, d, n = boxes.shape
        m = formula.m
        bounds, grade = enclose(formula.program(1), boxes)
        usable = (grade[:m, None] <= CONTINUOUS) & (grade[m:].reshape(m, d, n) < PARTIAL)
        jacobian = np.where(usable, bounds[:, m:].reshape(2, m, d, n), ia.EVERYTHING[..., None])
        return FirstOrderBounds(bounds[:, :m], jacobian)

    def columns(self, columns: Array | slice) -> FirstOrderBounds:
        return FirstOrderBounds(self.values[..., columns], self.jacobian[..., columns])

    def reach(self, radius: Array) -> Array:
        """How far each output `(m, n)` can move from its value at the centre."""
        return _bound_on_product(ia.magnitude(self.jacobian).transpose(2, 0, 1), radius)


class Preconditioned:
    """The square system Y f on boxes. Whatever cannot be bounded is NaN, which passes no test."""

    def __init__(self, first_order: FirstOrderBounds) -> None:
        middle, radius = _middle_and_radius(first_order.jacobian.transpose(0, 3, 1, 2))
        d = middle.shape[-1]
        self.Y = _inverse(middle)
        self._rounding = _rounding(d)
        spread = np.abs(self.Y) @ (radius + self._rounding * np.abs(middle))
        self.M = (np.abs(np.eye(d) - self.Y @ middle) + spread) * (1 + self._rounding) + TINY

    def step(self, values: Array) -> tuple[Array, Array]:
        """The middle and the radius of -Y f, for f within these bounds."""
        middle, radius = _middle_and_radius(values)
        error = _bound_on_product(np.abs(self.Y), radius + self._rounding * np.abs(middle))
        return -_times(self.Y, middle), error

    def contraction(self, radius: Array) -> Array:
        """A bound `(n,)` on M's spectral radius. Any positive weights give one (Collatz)."""
        weights = radius + TINY**0.5
        if len(radius) > 1:  # A few steps of the power method bring the bound near the truth.
            for _ in range(3):
                weights = weights + 8 * _times(self.M, weights)
        return (_bound_on_product(self.M, weights) / weights).max(axis=0)

    def narrowed(self, boxes: Array, centre: Array, radius: Array, values: Array) -> Array:
        """The part of each box in which zeros can lie, solving each row for its own variable."""
        step, error = self.step(values)
        own = np.diagonal(self.M, axis1=1, axis2=2).T
        others = _bound_on_product(self.M * (1 - np.eye(len(centre))), radius)
        right = ia.outward(step + OUTWARDS * (error + others) * (1 + 2 * EPS))
        offset = ia.divide(right, ia.outward(1 + OUTWARDS * own))
        return np.where(own < 1, ia.intersection(boxes, ia.outward(centre + offset)), boxes)


def radius_about(centre: Array, boxes: Array) -> Array:
    return np.maximum(boxes[1] - centre, centre - boxes[0]) * (1 + 2 * EPS)


def at_most_one_zero(first_order: FirstOrderBounds, boxes: Array) -> Array:
    return Preconditioned(first_order).contraction(boxes[1] - boxes[0]) < 1


def newton(formula: Formula, x: Array) -> Array:
    """Newton's method in floats, for as long as its steps shrink."""
    last = np.full(x.shape, np.inf)
    rows = np.arange(x.shape[1])
    x = x.copy()
    for _ in range(_NEWTON_STEPS):
        values, jacobian = formula.derivatives(x[:, rows])
        step = _times(_inverse(jacobian.transpose(2, 0, 1)), values)
        x[:, rows] -= step
        size = np.abs(step)
        moving = ((size > EPS * np.abs(x[:, rows])) & (size < 0.7 * last)).any(axis=0)
        rows = rows[moving]
        last = size[:, moving]
        if not len(rows):
            break
    return x


def verify(formula: Formula, x: Array, boxes: Array) -> tuple[Array, Array]:
    """Enclosures `(2, d, n)` of zeros very near the points `x`, and which of them are proved.

    Such an enclosure holds exactly one zero, and the matching one of `boxes` holds no other.
    """
    enclosures = ia.exactly(x)
    proved = np.zeros(x.shape[1], bool)
    rows = np.flatnonzero(np.isfinite(x).all(axis=0))
    if not len(rows):
        return enclosures, proved
    at_point = FirstOrderBounds.on(formula, enclosures[..., rows])
    values = at_point.values
    system = Preconditioned(at_point)
    step, error = system.step(values)
    # No coordinate is known far better than rounding in the others allows.
    error += 1e3 * _times(system.M, error + np.abs(step) + EPS * np.abs(x[:, rows]))
    # A point that is not yet as near as rounding allows would get a needlessly wide enclosure.
    rounding = error + EPS * np.abs(x[:, rows]) + EPS**2 * (boxes[1] - boxes[0])[:, rows]
    needed = np.where(np.abs(step) <= _SETTLED * rounding, np.abs(step) + error, np.nan)
    for _ in range(_WIDENINGS):
        finite = np.isfinite(needed).all(axis=0)
        rows = rows[finite]
        values = values[..., finite]
        needed = needed[:, finite]
        n = len(rows)
        if not n:
            break
        radius = 1.25 * needed
        around = ia.outward(x[:, rows] + OUTWARDS * radius)
        both = ia.hull(around, boxes[..., rows])
        first_order = FirstOrderBounds.on(formula, np.concatenate([around, both], axis=-1))
        system = Preconditioned(first_order.columns(slice(n)))
        step, error = system.step(values)
        needed = (np.abs(step) + error + _bound_on_product(system.M, radius)) * (1 + 4 * EPS)
        exists = (needed < radius).all(axis=0)
        alone = at_most_one_zero(first_order.columns(slice(n, None)), both)
        enclosures[..., rows] = around
        proved[rows] = exists & alone
        again = alone & ~exists
        rows = rows[again]
        values = values[..., again]
        needed = 2 * needed[:, again]
    return enclosures, proved
