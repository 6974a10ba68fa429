"""A flat view of a model: its free variables as one unconstrained vector `z`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.replace import clone_replace
from pytensor.tensor import TensorVariable

from .._core.calls.symbolic import Compiled
from .._core.checks import Array
from .graphs import like, lowered, plain

# Beyond this, a logit or a logarithm leaves its variable no digits to change.
SATURATED = 36.0


def _has_limits(transform: Transform | None, shape: tuple[int, ...]) -> Array:
    """Which transformed entries take their variable to a bound as they go to infinity.

    A transform may say so by an attribute `has_limits`. Most of PyMC's have limits throughout.
    """
    if transform is None:
        return np.zeros(shape, bool)
    name = getattr(transform, "name", "")
    limited = np.full(shape, getattr(transform, "has_limits", name not in ("circular", "zerosum")))
    if name == "ordered" and shape and not getattr(transform, "positive", False):
        limited[..., 0] = False  # The first value is as it is, and the rest are logs of gaps.
    elif name == "cholesky-cov-packed":
        row, column = np.tril_indices(int(np.sqrt(2 * shape[-1])))
        limited[..., row != column] = False
    return limited


class Layout:
    """Where each free variable of a model, or each of `rvs`, lies in `z`.

    `owner`, `periodic`, `transformed` and `interval` have one element for each entry of `z`: the
    name of its variable, and whether that is an angle, has limits, and has two of them.
    """

    def __init__(
        self,
        model: pm.Model,
        rvs: Sequence[TensorVariable] | None = None,
        initial: Mapping[str, Array] | None = None,
    ) -> None:
        """`initial` is the model's initial point, if that is already at hand."""
        self.model = model
        self.rvs = list(model.free_RVs if rvs is None else rvs)
        self.names = [rv.name for rv in self.rvs]
        self.values = [model.rvs_to_values[rv] for rv in self.rvs]
        self.transforms = [model.rvs_to_transforms[rv] for rv in self.rvs]
        self.initial = model.initial_point(random_seed=0) if initial is None else dict(initial)
        self.shapes = {value.name: self.initial[value.name].shape for value in self.values}
        sizes = [int(np.prod(shape)) for shape in self.shapes.values()]
        self.d = sum(sizes)
        self.slices = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes))]
        self.owner = np.repeat(self.names, sizes)
        kinds = np.repeat([getattr(each, "name", "") for each in self.transforms], sizes)
        self.periodic = kinds == "circular"
        self.interval = np.isin(kinds, ["interval", "logodds"])
        limited = map(_has_limits, self.transforms, self.shapes.values())
        self.transformed = np.concatenate([np.empty(0, bool), *limited], axis=None)

    @cached_property
    def simplices(self) -> list[Array]:
        """For each vector of proportions, the indices in `z` of its entries: all but the last."""
        found: list[Array] = []
        for value, transform, part in zip(self.values, self.transforms, self.slices):
            if getattr(transform, "name", "") != "simplex" or part.start == part.stop:
                continue
            index = np.arange(part.start, part.stop).reshape(self.shapes[value.name])
            if hasattr(transform, "core_dim"):  # of `pymc.dims`
                index = np.moveaxis(index, value.type.dims.index(transform.core_dim), -1)
            found.extend(index.reshape(-1, index.shape[-1]))
        return found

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

    def unconstrain(self, points: Sequence[Mapping[str, Array]]) -> Array:
        """The reverse of `free`, `(d, n)`."""
        inputs = [rv.type() for rv in self.rvs]
        parts = clone_replace([self.forward(rv) for rv in self.rvs], dict(zip(self.rvs, inputs)))
        function = Compiled(inputs, parts, interpret=True)
        rows = []
        with np.errstate(all="ignore"):
            for point in points:
                rows.append(np.concatenate(function(*(point[name] for name in self.names))))
        return np.nan_to_num(np.array(rows).T, posinf=SATURATED, neginf=-SATURATED)

    def forward(self, rv: TensorVariable, value: TensorVariable | None = None) -> TensorVariable:
        """The graph of a variable's part of `z`, from the variable or from a `value` for it."""
        transform = self.model.rvs_to_transforms[rv]
        value = rv if value is None else value
        if transform is not None:
            value = transform.forward(value, *rv.owner.inputs)
        return plain(value).ravel()

    def flatten(self, point: Mapping[str, Array]) -> Array:
        return np.concatenate([np.empty(0), *(np.ravel(point[name]) for name in self.shapes)])

    def unflatten(self, z: Array) -> dict[str, Array]:
        return {
            value.name: z[part].reshape(self.shapes[value.name]).astype(value.dtype)
            for value, part in zip(self.values, self.slices)
        }

    def of_vector(
        self, outputs: list[TensorVariable]
    ) -> tuple[TensorVariable, list[TensorVariable]]:
        """A symbolic `z`, and graphs of the value variables as graphs of it."""
        z, swaps = self.symbolic("z")
        return z, lowered(clone_replace(outputs, swaps))

    def symbolic(self, name: str) -> tuple[TensorVariable, dict[TensorVariable, TensorVariable]]:
        """A symbolic `z`, and the piece of it that stands for each value variable."""
        z = pt.tensor(name, dtype="float64", shape=(self.d,))
        swaps = {}
        for value, part in zip(self.values, self.slices):
            start = int(part.start)
            stop = int(part.stop)
            piece = z[start:stop].reshape(self.shapes[value.name]) if value.ndim else z[start]
            piece = like(piece.astype(value.dtype), value)
            swaps[value] = value.type.filter_variable(piece, allow_convert=True)
        return z, swaps

    def natural(self, variables: list[TensorVariable]) -> Compiled:
        """A function from `z` to these variables' values."""
        z, outputs = self.of_vector(self.model.replace_rvs_by_values(variables))
        return Compiled([z], outputs, interpret=True)
