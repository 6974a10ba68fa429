"""The hyperparameters' log density, interpolated between the few points that can be afforded.

Points `x` are `(n, p)`, in standard deviations from the mode. The surface is a sum of one profile
along each axis, which has the right skewness and tails, and a Gaussian-process interpolant of what
that leaves. Each round of new points tests it before they are added to it.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.integrate import trapezoid
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import binary_dilation
from scipy.spatial.distance import cdist
from scipy.special import softmax

from ..._core.checks import Array
from ..._core.limits import blocks
from ..._numerics.importance import adapted_sample, resample

# A profile's first step, in standard deviations.
_FIRST_STEP = 1.8
# It ends where the log density has fallen this far.
_DEPTH = 6.0
# A step that falls further than this is taken again, shorter.
_CLIFF = 20.0
_MOST_STEPS_A_SIDE = 12
_MOST_POINTS = 40
# A climb leaves a gradient as steep as this only at a corner.
_CORNER = 0.5
# A step over which the standard deviation seems to change by this share is tested.
_UNLIKE_NORMAL = 0.25
# Test points come from the density at this temperature, so that they find ridges between the axes.
_EXPLORING = 3.0
# Errors are weighed by the density at this temperature, since tails count in a variance.
_WEIGHING = 1.5
# The share of the probability that may be misplaced.
_ACCURACY = 0.08
# A point that lies further than this below the profiles is simply improbable.
_LOWEST_RESIDUAL = -5.0
# The weighted draws from which test points are picked.
_POOL = 4000


class AxisValue(NamedTuple):
    """The log density less that at the mode, and what the exact density adds to it."""

    value: float
    correction: float


class AxisProfile:
    """Along one axis. The signed root of the fall is interpolated, which is nearly a line."""

    def __init__(self, evaluate: Callable[[float], AxisValue], gradient: float) -> None:
        """`gradient` is that at 0. A steep one is a corner's, and says nothing of its sides."""
        found = {0.0: AxisValue(0.0, 0.0)}
        self.closed = all([self._walk(evaluate, sign, found) for sign in (-1, 1)])
        self._gradient = gradient if abs(gradient) < _CORNER else 0.0
        self._fit(found)
        self._bisect(evaluate, found)

    def _fit(self, found: dict[float, AxisValue]) -> None:
        self.x = np.array(sorted(found))
        self.values, corrections = np.array([found[x] for x in self.x]).T
        self._corrections = np.maximum(corrections, -_CLIFF)
        fall = self._gradient * self.x - self.values
        self._highest = -fall.min()  # It is above 0 if the climb stopped short.
        side = np.sign(self.x - self.x[fall.argmin()])
        self._signed_root = PchipInterpolator(self.x, side * np.sqrt(2 * (fall + self._highest)))

    def _bisect(
        self, evaluate: Callable[[float], AxisValue], found: dict[float, AxisValue]
    ) -> None:
        """Test each step in or beside a part unlike a normal, and halve it while that fails."""
        unlike = np.abs(np.diff(self._signed_root(self.x)) / np.diff(self.x) - 1) > _UNLIKE_NORMAL
        unlike = binary_dilation(unlike)
        pending = deque(np.column_stack([self.x[:-1], self.x[1:]])[unlike])
        while pending and len(found) < _MOST_POINTS:
            low, high = pending.popleft()
            width = (high - low) / trapezoid(np.exp(self.values), self.x)
            if width * np.exp(max(found[low].value, found[high].value)) < _ACCURACY / 2:
                continue
            middle = (low + high) / 2
            predicted = self(np.array(middle))
            point = evaluate(middle)
            found[middle] = point._replace(value=max(point.value, -_CLIFF))
            self._fit(found)
            if width * abs(np.exp(point.value) - np.exp(predicted)) > _ACCURACY / 8:
                pending += [(low, middle), (middle, high)]

    @staticmethod
    def _walk(
        evaluate: Callable[[float], AxisValue], sign: int, found: dict[float, AxisValue]
    ) -> bool:
        """Step outwards, and say whether the density fell away."""
        x = 0.0
        step = sign * _FIRST_STEP
        for _ in range(_MOST_STEPS_A_SIDE):
            point = evaluate(x + step)
            if not point.value > -_CLIFF:
                wall = x + step
                step = step / 2
                if abs(step) < 0.1:
                    found[wall] = AxisValue(-_CLIFF, found[x].correction)
                    return True
                continue
            gentle = point.value > found[x].value - 1
            x += step
            found[x] = point
            if point.value + max(point.correction, 0) < -_DEPTH:
                return True
            step *= 1.5 if gentle else 1
        found[x + step] = AxisValue(-_CLIFF, 0.0)
        return False

    def __call__(self, x: Array) -> Array:
        """Beyond its ends it falls in a straight line."""
        inside = np.clip(x, self.x[0], self.x[-1])
        root = self._signed_root(inside)
        rate = np.abs(root) * np.maximum(
            self._signed_root(inside, 1), np.abs(root) / np.ptp(self.x)
        )
        return self._highest + self._gradient * inside - root**2 / 2 - rate * np.abs(x - inside)

    def correction(self, x: Array) -> Array:
        return np.interp(x, self.x, self._corrections)


class DensitySurface:
    """The log density less that at the mode. `x` and `values` are what has been evaluated."""

    def __init__(self, profiles: list[AxisProfile]) -> None:
        self.profiles = profiles
        self.p = len(profiles)
        on_axes = [np.outer(f.x[f.x != 0], axis) for f, axis in zip(profiles, np.eye(self.p))]
        self.x = np.vstack([np.zeros(self.p), *on_axes])
        self.values = np.concatenate([[0], *(f.values[f.x != 0] for f in profiles)])
        # The share of the probability that the last test found misplaced.
        self.error = 0.0
        self._fit()

    def _profiles(self, x: Array) -> Array:
        return np.sum([f(column) for f, column in zip(self.profiles, x.T)], axis=0)

    def correction(self, x: Array) -> Array:
        return np.sum([f.correction(column) for f, column in zip(self.profiles, x.T)], axis=0)

    def _kernel(self, x: Array, length: float) -> Array:
        r = cdist(x, self.x) * 5**0.5 / length
        return (1 + r + r**2 / 3) * np.exp(-r)

    def _fit(self) -> None:
        """Take the length scale that best predicts each point from the others."""
        residuals = np.maximum(self.values - self._profiles(self.x), _LOWEST_RESIDUAL)
        # Improbable points need not be matched closely.
        depth = np.minimum(self.values.max() - self.values, _CLIFF)
        noise = 1e-6 * np.exp(depth / 2)
        weights = np.exp(-depth / 2)
        best = np.inf
        for length in np.sqrt(self.p) * np.array([1.5, 3, 6]):
            inverse = linalg.inv(self._kernel(self.x, length) + np.diag(noise))
            coefficients = inverse @ residuals
            if (error := weights @ np.abs(coefficients / np.diag(inverse))) < best:
                best = error
                self._length = length
                self._coefficients = coefficients

    def __call__(self, x: Array) -> Array:
        rest = np.empty(len(x))
        for block in blocks(len(x), len(self.x)):
            rest[block] = self._kernel(x[block], self._length) @ self._coefficients
        return np.minimum(self._profiles(x) + rest, self.values.max() + 1)

    def refine(
        self, evaluate: Callable[[Array], float], least: int, most: int, rng: np.random.Generator
    ) -> None:
        """Add between `least` and `most` points, until the surface predicts new ones well."""
        added = 0
        while self.p > 1 and added < most and (added < least or self.error > _ACCURACY):
            pool = adapted_sample(lambda x: self(x.T) / _EXPLORING, self.p, _POOL, rng)
            x = pool.z.T[resample(pool.weights, max(2 * self.p + 2, added // 3), rng)]
            predicted = self(x)
            values = np.maximum([evaluate(point) for point in x], predicted - _CLIFF)
            weights = softmax(np.maximum(values, predicted) / _WEIGHING - predicted / _EXPLORING)
            self.error = float(weights @ -np.expm1(-np.abs(values - predicted)))
            self.x = np.vstack([self.x, x])
            self.values = np.r_[self.values, values]
            added += len(x)
            self._fit()
