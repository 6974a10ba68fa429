"""A log density as an objective to climb, in coordinates that bring all of space into a box."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy

import numpy as np

from ..._core.budget import Budget
from ..._core.checks import Array
from ..._core.records import Starts
from ..._core.windows.window import Region
from ..._model.flat import Layout
from ..._numerics.bfgs import BfgsState, Minima, minimize
from ..._numerics.curvature import LogDensity

# The box reaches this far in u, which is 1e12 of the prior's scales from its centre.
EDGE = 28.0
# A climb's first step, in u: short, so that it stays in the basin of its start.
_FIRST_STEP = 0.02
# Its longest step, in u: one of the prior's scales, or a factor of e far out.
_LONGEST_STEP = 1.0
# A climb has arrived once its next step promises fewer nats than this.
_NO_GAIN = 1e-8


class SearchSpace:
    """Minus the log density, as an objective in u = asinh((z - centre) / scale).

    `pool` holds draws `(d, n)` of the prior, which set the centre and the scale.
    """

    def __init__(self, density: LogDensity, pool: Array, budget: Budget, layout: Layout) -> None:
        self.layout = layout
        self.pool = pool
        low, self.centre, high = np.quantile(pool, [0.16, 0.5, 0.84], axis=1)
        self.scale = np.where(high > low, (high - low) / 2, 1)
        self.region = Region(np.tile([-EDGE, EDGE], (len(pool), 1)))
        self._density = density
        self.budget = budget

    def density(self, z: Array) -> tuple[Array, Array]:
        self.budget.charge(np.zeros(z.shape[1], int))
        return self._density(z)

    def logp(self, z: Array) -> float:
        """The log density at one point; minus infinity where it is undefined."""
        return float(np.nan_to_num(self.density(z[:, None])[0][0], nan=-np.inf))

    def in_coordinates(self, matrix: Array, inverse: Array) -> SearchSpace:
        """The same space, with `matrix @ z` in the place of `z`."""

        def density(v: Array) -> tuple[Array, Array]:
            value, gradient = self._density(inverse @ v)
            return value, inverse.T @ gradient

        other = copy(self)
        other._density = density
        other.centre = matrix @ self.centre
        return other

    def to_z(self, u: Array) -> Array:
        return self.centre[:, None] + self.scale[:, None] * np.sinh(u)

    def to_u(self, z: Array) -> Array:
        return self.region.clip(np.arcsinh((z - self.centre[:, None]) / self.scale[:, None]))

    def evaluate(self, x: Array, problem: Array) -> tuple[Array, Array]:
        value, gradient = self.density(self.to_z(x))
        return -value, -gradient * self.scale[:, None] * np.cosh(x) * self.region.width

    def gradient_in_z(self, u: Array, gradient: Array) -> Array:
        """The log density's gradient, from what `evaluate` gave."""
        return -gradient / (self.scale[:, None] * np.cosh(u) * self.region.width)

    def gradient_at(self, x: Array, problem: Array, value: Array, step: Array) -> Array:
        return self.evaluate(x, problem)[1]

    def affordable(self) -> float:
        return self.budget.cap - self.budget.total

    def ascend(self, u: Array, known: Callable[[BfgsState], Array] | None = None) -> Minima:
        """Climb until next to nothing is left to gain, or until `known` says so."""

        def arrived(state: BfgsState) -> Array:
            promised = np.abs((state.step * state.projected_gradient).sum(axis=0))
            done = ~state.fresh & ~state.shrunk & (promised < _NO_GAIN)
            return done if known is None else done | known(state)

        n = u.shape[1]
        side = 2 * EDGE
        start = Starts(u, np.zeros(n, int), np.full(n, _FIRST_STEP / side))
        return minimize(self, start, 1e-16, arrived=arrived, longest=_LONGEST_STEP / side)
