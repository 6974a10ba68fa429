"""The gradient of the user's function as a field, and the function as an objective to minimise."""

from __future__ import annotations

import numpy as np

from .._core.calls.calling import Call, Smooth
from .._core.calls.symbolic import SymbolicFunction
from .._core.checks import EPS, Array
from .._core.function import Function
from .._core.limits import blocks
from .._search.field import VectorField
from .._search.rounding_noise import noise_throughout
from .._search.solvers.differences import along_axes, five_points, stencil

# The step of a finite difference, as a share of the window, when g varies as much as it is large.
_STEP = 1e-6
# The points of a central difference of fourth order, along each axis.
_STENCIL_POINTS = 4


class Gradient(VectorField):
    """Exact if g can give it. Otherwise by differences, and 0 where their error is larger."""

    jumps_count = True

    def __init__(self, function: Function) -> None:
        super().__init__(function)
        if function.m != 1:
            raise ValueError(
                "Extrema need a function that returns one real number, but this one returns "
                f"{'complex' if function.complex else function.m} values. Reduce them, with abs() "
                "say."
            )
        self.values, self.exact, region = VectorField(function), _exact(function), self.region
        self.m, self.complex = region.d, False
        x = region.spread(24)
        pilot = function(x, np.zeros(x.shape[1], int))[0]
        offset = np.nan_to_num(
            np.nanmin(np.r_[np.abs(pilot), np.inf])
            / np.ptp(np.nan_to_num(pilot, nan=np.fmax.reduce(pilot))),
            posinf=1,
        )
        # A large constant in g costs digits, which a longer step wins back.
        self.h = np.maximum(
            region.width * min(_STEP * max(offset, 1) ** 0.5, 2e-4),
            16 * self.values.resolution(np.maximum(-region.low, region.high)),
        )
        ample = self.exact is None and self.values.affordable() > 5000
        self.noise, curvature = noise_throughout(self.values) if ample else (0.0, 0.0)
        if self.noise:  # Over a step, g must bend by far more than its noise.
            self.h = np.maximum(
                self.h, region.width * min(15 * (self.noise / curvature) ** 0.5, 0.01)
            )
        self.fine = float(10 * (self.h / region.width).max())
        if self.exact is None:
            self.cost = _STENCIL_POINTS * region.d

    def step(self, x: Array) -> Array:
        """The step `(d, n)`. It shrinks near the low end of an axis that spans many decades."""
        return np.where(
            (self.region.low > 0) & (not self.noise), np.minimum(self.h, 1e-3 * x), self.h + 0 * x
        )

    def resolution(self, x: Array) -> Array:
        least = self.values.resolution(x)
        return least if self.exact is not None else np.maximum(least, 1e-3 * self.step(x))

    def __call__(self, x: Array, problem: Array) -> Array:
        if self.exact is not None:
            self.exact.region = self.function.region  # A search may have added a repair.
            # g comes along, for its gradient's formula can hold where it is undefined (log x).
            return self.exact(x, problem)[1:] * self.region.slopes(x)
        parts = blocks(len(problem), len(x) ** 2)
        return np.hstack([self._by_differences(x[:, rows], problem[rows]) for rows in parts])

    def _by_differences(self, x: Array, problem: Array) -> Array:
        d, n = x.shape
        h = self.step(x)
        places = five_points(x, h, self.region.low, self.region.high)
        points = self.region.clip(stencil(x, *places[:2], *places[3:]).reshape(d, -1))
        g = self.function(points, np.tile(problem, _STENCIL_POINTS * d))
        g = g.reshape(_STENCIL_POINTS, d, n)
        near = g[2] - g[1]
        far = (g[3] - g[0]) / 2
        correction = (near - far) / 3
        error = np.abs(correction) + 2 * EPS * np.abs(g[1]) + 2 * self.noise
        slope = np.where(np.abs(near + correction) <= error, 0, (near + correction) / (2 * h))
        return slope + 0 * slope.sum(axis=0)  # undefined on one axis is undefined on all


def _exact(function: Function) -> Function | None:
    """g and its gradient as one function, on the same budget."""
    f = function.call.f
    known = isinstance(f, SymbolicFunction | Smooth) and not function.region.complex
    both = f.with_gradient if known else None  # type: ignore[attr-defined]
    return None if both is None else function.sibling(Call(both, (), function.call.draws))


class SignedObjective:
    """`sign` times g, to be minimised. Slopes are per side of the window."""

    def __init__(self, gradient: Gradient, sign: int) -> None:
        self.gradient, self.sign, self.region = gradient, sign, gradient.region
        self.step_cost = 1 if gradient.exact is not None else self.region.d + 1

    def height(self, x: Array, problem: Array) -> Array:
        return self.sign * self.gradient.function(x, problem)[0]

    def evaluate(self, x: Array, problem: Array) -> tuple[Array, Array | None]:
        if self.gradient.exact is None:
            return self.height(x, problem), None
        both = self.sign * self.gradient.exact(x, problem)
        return both[0], both[1:] * self.region.width * self.region.slopes(x)

    def gradient_at(self, x: Array, problem: Array, value: Array, step: Array) -> Array:
        region, h = self.region, self.gradient.step(x) / (1 if self.gradient.noise else 30)
        h = np.where(x + h <= region.high, h, -h)
        ahead = along_axes(self.gradient.values, x, problem, h, [1])[0, 0]
        return (self.sign * ahead - value) / h * region.width

    def distance(self, x: Array, problem: Array) -> tuple[Array, Array]:
        """The values, and about how far the nearest stationary point is, axis by axis."""
        h, y = (3 if self.gradient.noise else 100) * self.gradient.step(x), self.height(x, problem)
        sides = along_axes(self.gradient.values, x, problem, h, (1, -1))[:, 0]
        ahead, behind = self.sign * sides - y
        steps = (ahead - behind) / (ahead + behind) / 2 * h / self.region.width
        return y, np.linalg.norm(np.nan_to_num(steps, posinf=9, neginf=9), axis=0)

    def affordable(self) -> float:
        return self.gradient.values.affordable() / self.step_cost
