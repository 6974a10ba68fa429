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
from scipy import linalg, stats
from scipy.cluster.vq import vq
from scipy.integrate import trapezoid
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import binary_dilation
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from ..._core.checks import Array

# A profile starts with this step, and ends where the log density has fallen this far. A step that
# falls by more than the third number is taken again, shorter.
_FIRST_STEP = 1.8
_DEPTH = 6.0
_CLIFF = 20.0
# The most steps to each side, and the most points in all.
_MOST_STEPS = 12
_MOST_POINTS = 40
# The slope that a climb leaves only at a corner; and the relative change of sd that needs a test.
_CORNER = 0.5
_UNLIKE_NORMAL = 0.25
# Test points come from the density to the power 1 / the first number, so that they find ridges
# between the axes. Errors are weighed by the power 1 / the second, since tails count in a variance.
_EXPLORING = 3.0
_WEIGHING = 1.5
# The share of the probability that may be misplaced.
_ACCURACY = 0.08
# A point that lies further than this below the profiles is simply improbable.
_LOWEST_RESIDUAL = -5.0
# Draws that adapt a proposal, points interpolated at once, and rounds of k-means.
_POOL = 4000
_AT_ONCE = 5000
_ROUNDS = 10


class Point(NamedTuple):
    """The log density less that at the mode, and what the exact density adds to it."""

    value: float
    correction: float


class Profile:
    """Along one axis. The signed root of the fall is interpolated, which is nearly a line."""

    def __init__(self, evaluate: Callable[[float], Point], slope: float) -> None:
        """`slope` is that at 0. A steep one belongs to a corner, and says nothing of its sides."""
        found = {0.0: Point(0.0, 0.0)}
        self.closed = all([self._walk(evaluate, sign, found) for sign in (-1, 1)])
        self._slope = slope if abs(slope) < _CORNER else 0.0
        self._fit(found)
        self._bisect(evaluate, found)

    def _fit(self, found: dict[float, Point]) -> None:
        self.x = np.array(sorted(found))
        self.values, corrections = np.array([found[x] for x in self.x]).T
        self._corrections = np.maximum(corrections, -_CLIFF)
        fall = self._slope * self.x - self.values
        self._peak = -fall.min()  # It is above 0 if the climb stopped short.
        side = np.sign(self.x - self.x[fall.argmin()])
        self._root = PchipInterpolator(self.x, side * np.sqrt(2 * (fall + self._peak)))

    def _bisect(self, evaluate: Callable[[float], Point], found: dict[float, Point]) -> None:
        """Test each step in or beside a part unlike a normal, and halve it while that fails."""
        unlike = np.abs(np.diff(self._root(self.x)) / np.diff(self.x) - 1) > _UNLIKE_NORMAL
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
    def _walk(evaluate: Callable[[float], Point], sign: int, found: dict[float, Point]) -> bool:
        """Step outwards, and say whether the density fell away."""
        x = 0.0
        step = sign * _FIRST_STEP
        for _ in range(_MOST_STEPS):
            point = evaluate(x + step)
            if not point.value > -_CLIFF:
                wall = x + step
                step = step / 2
                if abs(step) < 0.1:
                    found[wall] = Point(-_CLIFF, found[x].correction)
                    return True
                continue
            gentle = point.value > found[x].value - 1
            x += step
            found[x] = point
            if point.value + max(point.correction, 0) < -_DEPTH:
                return True
            step *= 1.5 if gentle else 1
        found[x + step] = Point(-_CLIFF, 0.0)
        return False

    def __call__(self, x: Array) -> Array:
        """Beyond its ends it falls in a straight line."""
        inside = np.clip(x, self.x[0], self.x[-1])
        root = self._root(inside)
        rate = np.abs(root) * np.maximum(self._root(inside, 1), np.abs(root) / np.ptp(self.x))
        return self._peak + self._slope * inside - root**2 / 2 - rate * np.abs(x - inside)

    def correction(self, x: Array) -> Array:
        return np.interp(x, self.x, self._corrections)


class Surface:
    """The log density less that at the mode. `x` and `values` are what has been evaluated."""

    def __init__(self, profiles: list[Profile]) -> None:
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
        blocks = np.split(x, range(_AT_ONCE, len(x), _AT_ONCE))
        rest = np.concatenate([self._kernel(b, self._length) @ self._coefficients for b in blocks])
        return np.minimum(self._profiles(x) + rest, self.values.max() + 1)

    def refine(
        self, evaluate: Callable[[Array], float], least: int, most: int, rng: np.random.Generator
    ) -> None:
        """Add between `least` and `most` points, until the surface predicts new ones well."""
        added = 0
        while self.p > 1 and added < most and (added < least or self.error > _ACCURACY):
            pool, log_weights = weighted_draws(lambda x: self(x) / _EXPLORING, self.p, _POOL, rng)
            x = pool[resample(log_weights, max(2 * self.p + 2, added // 3), rng)]
            predicted = self(x)
            values = np.maximum([evaluate(point) for point in x], predicted - _CLIFF)
            weights = softmax(np.maximum(values, predicted) / _WEIGHING - predicted / _EXPLORING)
            self.error = float(weights @ -np.expm1(-np.abs(values - predicted)))
            self.x = np.vstack([self.x, x])
            self.values = np.r_[self.values, values]
            added += len(x)
            self._fit()


def weighted_draws(
    density: Callable[[Array], Array], p: int, n: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Importance sampling from an adapted t. The weights sum to the density's integral."""
    mean = np.zeros(p)
    covariance = 2 * np.eye(p)
    for size in (_POOL, _POOL, n):
        proposal = stats.multivariate_t(mean, covariance, df=5)
        x = proposal.rvs(size, random_state=rng).reshape(size, p)
        log_weights = density(x) - proposal.logpdf(x) - np.log(size)
        weights = np.exp(log_weights - logsumexp(log_weights))
        mean = weights @ x
        covariance = (x - mean).T * weights @ (x - mean) + 0.01 * np.eye(p)
    return x, log_weights


def resample(log_weights: Array, n: int, rng: np.random.Generator) -> Array:
    """`n` rows by systematic resampling, which repeats as few as it can."""
    ladder = np.cumsum(softmax(log_weights))
    return ladder.searchsorted((np.arange(n) + rng.random()) / n * ladder[-1])


def clusters(x: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """The rows in each of at most `count` compact clusters, by k-means."""
    if not x.shape[1]:
        return [np.arange(len(x))]
    centres = x[rng.choice(len(x), min(count, len(x)), replace=False)]
    for _ in range(_ROUNDS):
        nearest = vq(x, centres)[0]
        members = [np.flatnonzero(nearest == label) for label in np.unique(nearest)]
        centres = np.array([x[rows].mean(axis=0) for rows in members])
    return members
