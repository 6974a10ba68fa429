"""The size of f as a landscape, for when there are fewer equations than unknowns."""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..field import Field


class Residual:
    """|f|, with each output divided by its `scale`."""

    def __init__(self, field: Field, scale: Array) -> None:
        self.field, self.region, self.scale = field, field.region, scale

    def size(self, y: Array) -> Array:
        return np.abs(y[0]) if len(y) == 1 else np.hypot.reduce(y / self.scale, axis=0)

    def look(self, x: Array, problem: Array) -> tuple[Array, None]:
        return self.size(self.field(x, problem)), None

    def slope(self, x: Array, problem: Array, value: Array, step: Array) -> Array:
        h = np.maximum(
            np.minimum(1e-3 * step, 1e-6) * self.region.width, 4 * self.field.resolution(x)
        )
        ahead, behind = np.minimum(h, self.region.high - x), np.minimum(h, x - self.region.low)
        axes = np.eye(len(x))[:, None]
        offsets = np.stack([axes * ahead[..., None], -axes * behind[..., None]], axis=-1)
        sides = self.size(self.field.around(x, problem, offsets).reshape(self.field.m, -1)).reshape(
            -1, len(x), 2
        )
        return (sides[..., 0] - sides[..., 1]).T / (ahead + behind) * self.region.width

    def room(self) -> float:
        return self.field.room() / (2 * self.region.d + 1)
