"""A log density as an objective to climb, in coordinates that bring all of space into a box."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.budget import Budget
from .._core.checks import Array
from .._core.window import Region
from .._model.flat import Layout
from .._search.records import Starts
from .._search.solvers.bfgs import Minima, State, minimize
from .polish import LogDensity

# The search runs in u = asinh((z - centre) / scale), where a box reaches 1e12 scales from the
# prior.
EDGE = 28.0


class SearchSpace:
    """Minus the log density, as an objective in u."""

    def __init__(self, density: LogDensity, pool: Array, budget: Budget, layout: Layout) -> None:
        self.layout = layout
        low, self.centre, high = np.quantile(pool, [0.16, 0.5, 0.84], axis=1)
        self.scale = np.where(high > low, (high - low) / 2, 1)
        self.region = Region(np.tile([-EDGE, EDGE], (len(pool), 1)))
        self._density, self._budget = density, budget

    def density(self, z: Array) -> tuple[Array, Array]:
        self._budget.charge(np.zeros(z.shape[1], int))
        return self._density(z)

    def to_z(self, u: Array) -> Array:
        return self.centre[:, None] + self.scale[:, None] * np.sinh(u)

    def to_u(self, z: Array) -> Array:
        return self.region.clip(np.arcsinh((z - self.centre[:, None]) / self.scale[:, None]))

    def evaluate(self, x: Array, problem: Array) -> tuple[Array, Array]:
        value, slope = self.density(self.to_z(x))
        return -value, -slope * self.scale[:, None] * np.cosh(x) * self.region.width

    def slope_in_z(self, u: Array, slope: Array) -> Array:
        """The log density's gradient, from what `evaluate` gave."""
        return -slope / (self.scale[:, None] * np.cosh(u) * self.region.width)

    def slope(self, x: Array, problem: Array, value: Array, step: Array) -> Array:
        return self.evaluate(x, problem)[1]

    def affordable(self) -> float:
        return self._budget.cap - self._budget.total

    def ascend(self, u: Array, known: Callable[[State], Array] | None = None) -> Minima:
        """Climb until next to nothing is left to gain, or until `known` says so."""

        def arrived(s: State) -> Array:
            done = ~s.fresh & ~s.shrunk & (np.abs((s.step * s.slope).sum(axis=0)) < 1e-8)
            return done if known is None else done | known(s)

        n = u.shape[1]
        start = Starts(u, np.zeros(n, int), np.full(n, 0.02 / EDGE / 2))
        return minimize(self, start, 1e-16, arrived=arrived, longest=0.5 / EDGE)
