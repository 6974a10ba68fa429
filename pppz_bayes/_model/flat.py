"""A flat view of a model: its free variables as one unconstrained vector `z`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace

from .._core.checks import Array
from .._core.symbolic import Compiled


class Layout:
    """Where each free variable of a model lies in `z`."""

    def __init__(self, model: Any) -> None:
        self.model, self.rvs = model, list(model.free_RVs)
        self.values = [model.rvs_to_values[rv] for rv in self.rvs]
        self.initial = model.initial_point(random_seed=0)
        self.shapes = {v.name: self.initial[v.name].shape for v in self.values}
        sizes = [int(np.prod(shape)) for shape in self.shapes.values()]
        self.d = sum(sizes)
        self.slices = [slice(end - n, end) for n, end in zip(sizes, np.cumsum(sizes))]
        self.owner = np.repeat([rv.name for rv in self.rvs], sizes)
        self.transformed = np.repeat(
            [model.rvs_to_transforms[rv] is not None for rv in self.rvs], sizes
        )

    def flatten(self, point: Mapping[str, Array]) -> Array:
        return np.concatenate([np.ravel(point[name]) for name in self.shapes]).astype(float)

    def unflatten(self, z: Array) -> dict[str, Array]:
        return {
            v.name: z[part].reshape(self.shapes[v.name]).astype(v.dtype)
            for v, part in zip(self.values, self.slices)
        }

    def of_vector(self, outputs: list[Any]) -> tuple[Any, list[Any]]:
        """A symbolic `z`, and graphs of the value variables as graphs of it."""
        z, swaps = pt.tensor("z", dtype="float64", shape=(self.d,)), {}
        for v, part in zip(self.values, self.slices):
            piece = (
                z[int(part.start) : int(part.stop)].reshape(self.shapes[v.name])
                if v.ndim
                else z[int(part.start)]
            )
            swaps[v] = v.type.filter_variable(piece.astype(v.dtype), allow_convert=True)
        return z, clone_replace(outputs, swaps)

    def natural(self, variables: list[Any]) -> Compiled:
        """A function from `z` to these variables' values."""
        z, outputs = self.of_vector(self.model.replace_rvs_by_values(variables))
        return Compiled([z], outputs, interpret=True)
