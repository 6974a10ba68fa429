"""The size of f as an objective, for when there are fewer equations than unknowns."""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..field import VectorField
from ..solvers.differences import along_axes, safe_step


class Residual:
    """|f|, with each output divided by its typical size."""

    def __init__(self, field: VectorField) -> None:
        self.field, self.region, x = field, field.region, field.region.spread(16)
        size = np.log(np.abs(field(x, np.zeros(x.shape[1], int))) + 1e-300)
        self.scale = np.exp(np.nan_to_num(np.nanmedian(size, axis=1, keepdims=True)))

    def size(self, y: Array) -> Array:
        return np.abs(y[0]) if len(y) == 1 else np.hypot.reduce((y.T / self.scale.T).T, axis=0)

    def evaluate(self, x: Array, problem: Array) -> tuple[Array, None]:
        return self.size(self.field(x, problem)), None

    def gradient_at(self, x: Array, problem: Array, value: Array, step: Array) -> Array:
        region, h = self.region, safe_step(self.field, x, np.minimum(1e-3 * step, 1e-6))
        steps = np.minimum(h, region.high - x), np.maximum(-h, region.low - x)
        ahead, behind = (self.size(along_axes(self.field, x, problem, s, [1])[0]) for s in steps)
        return (ahead - behind) / (steps[0] - steps[1]) * region.width

    def affordable(self) -> float:
        return self.field.affordable() / (2 * self.region.d + 1)
