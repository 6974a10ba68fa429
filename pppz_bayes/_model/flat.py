"""A flat view of a model: its free variables as one unconstrained vector `z`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace

from .._core.checks import Array
from .._core.symbolic import Compiled
from .graphs import like, lowered, plain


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
        kinds = np.repeat(
            [getattr(model.rvs_to_transforms[rv], "name", "") for rv in self.rvs], sizes
        )
        self.periodic = kinds == "circular"
        # Which entries reach a limit of their variable as they go to infinity.
        self.transformed = ~np.isin(kinds, ["", "circular", "zerosum", "scaled"])
        self.interval = np.isin(kinds, ["interval", "logodds"])

    def wrap(self, offset: Array) -> Array:
        """Offsets `(d, ...)`, with those of angles between -pi and pi."""
        if self.periodic.any():
            offset = offset.copy()
            offset[self.periodic] = (offset[self.periodic] + np.pi) % (2 * np.pi) - np.pi
        return offset

    @cached_property
    def free(self) -> Compiled:
        """A function from `z` to the free variables."""
        return self.natural(self.rvs)

    def unconstrain(self, points: list[dict[str, Array]]) -> Array:
        """The reverse of `free`, `(d, n)`."""
        holes = [rv.type() for rv in self.rvs]
        z = clone_replace([self.forward(rv) for rv in self.rvs], dict(zip(self.rvs, holes)))
        function = Compiled(holes, z, interpret=True)
        with np.errstate(all="ignore"):
            found = [np.concatenate(function(*(p[rv.name] for rv in self.rvs))) for p in points]
        return np.nan_to_num(np.array(found).T, posinf=36, neginf=-36)

    def forward(self, rv: Any, value: Any = None) -> Any:
        """The graph of a variable's part of `z`, from the variable or from a `value` for it."""
        transform, value = self.model.rvs_to_transforms[rv], rv if value is None else value
        return plain(
            value if transform is None else transform.forward(value, *rv.owner.inputs)
        ).ravel()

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
            swaps[v] = v.type.filter_variable(like(piece.astype(v.dtype), v), allow_convert=True)
        return z, lowered(clone_replace(outputs, swaps))

    def natural(self, variables: list[Any]) -> Compiled:
        """A function from `z` to these variables' values."""
        z, outputs = self.of_vector(self.model.replace_rvs_by_values(variables))
        return Compiled([z], outputs, interpret=True)
