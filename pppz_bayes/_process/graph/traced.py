"""A height as a graph, in two stages: fixed *features* of place, and what the model does with them.

Features, such as covariates, are evaluated once at the data and at a rule's nodes. The model's own
graph then holds only constants.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

from ..._core.checks import Array
from ..._core.symbolic import Compiled
from ..._model.graphs import substitute
from ..terms.basis import Design, mean_functions
from ..terms.covariate import CovariateOp
from . import structure

# Numbers that one call computes at once.
_AT_ONCE = 2**20
_STEP = 1e-5


class Traced:
    """`out` is one number, or one for each pattern, for a `point` `(d,)`; or for rows `(n, d)`."""

    def __init__(self, point: Any, out: Any, holes: list[Any]) -> None:
        self.point, self.out, self.holes = point, out, holes
        self.pointwise = point.ndim == 1
        d, ops = point.type.shape[-1], [v.owner.op for v in ancestors([out]) if v.owner]
        self.covariates = {op.covariate for op in ops if isinstance(op, CovariateOp)}
        self.axes = structure.axes_used(out, point) if self.pointwise else list(range(d))
        parts = structure.fixed_parts(out, point, holes) if self.pointwise else [point]
        if any(part.dtype.startswith("complex") for part in parts):
            parts = [point]
        nodes = structure.field_nodes(out)
        # Each field: its basis, which hole has its coefficients, and which features are its place.
        self.fields = [
            (node.op.basis, holes.index(node.inputs[0]), [parts.index(v) for v in node.inputs[1:]])
            for node in nodes
        ]
        cut = [*(node.outputs[0] for node in nodes), *parts]
        slots = [v.type() for v in cut]
        rest = substitute(out, cut, slots)
        self.affine = self.pointwise and structure.is_affine(rest, slots)
        self.moving_jump = structure.has_moving_jump(rest, slots, holes)
        self._x, self._slots, self._rest, self._parts = point, slots, rest, parts
        if self.pointwise:
            self._x, *self._slots = (_batched(v) for v in [point, *slots])
            self._parts = vectorize_graph(parts, {point: self._x}) if parts else []
            self._rest = vectorize_graph(rest, dict(zip(slots, self._slots)))
        self._features = Compiled([self._x], self._parts, interpret=True)
        self._combine = Compiled([*self._slots, *holes], [self._rest], interpret=True)

    @cached_property
    def _step(self) -> int:
        widths = [
            np.prod([n or 64 for n in v.type.shape[1:]])
            for v in ancestors([self._rest])
            if hasattr(v, "ndim")
        ]
        return max(_AT_ONCE // int(max([16, *widths])), 64)

    def features(self, x: Array) -> list[Array]:
        """Each feature at points `(d, n)`, with the points on the first axis."""
        if not self._parts:
            return []
        with np.errstate(all="ignore"):
            starts = range(0, max(x.shape[1], 1), self._step)
            blocks = [self._features(x[:, i : i + self._step].T) for i in starts]
        return [np.concatenate(column) for column in zip(*blocks)]

    def sites(self, x: Array) -> Sites:
        return Sites(self, self.features(x), x.shape[1])

    def symbolic(self, x: Any, inputs: Sequence[Any]) -> Any:
        """The height at symbolic rows `(n, d)`."""
        parts = [substitute(part, [self._x], [x]) for part in self._parts]
        fields = [basis.at(inputs[hole], [parts[i] for i in at]) for basis, hole, at in self.fields]
        return self.graph([*fields, *parts], inputs, x.shape[0])

    def graph(self, slots: Sequence[Any], inputs: Sequence[Any], n: Any) -> Any:
        given = [*map(pt.as_tensor_variable, slots), *inputs]
        out = substitute(self._rest, [*self._slots, *self.holes], given)
        if self.pointwise and not self._slots:  # The same at every point.
            return pt.broadcast_to(out, (n, *out.shape))
        return out

    def numbers(self, slots: Sequence[Array], values: Sequence[Array], n: int) -> Array:
        step = self._step if self._slots else max(n, 1)
        with np.errstate(all="ignore"):
            starts = range(0, max(n, 1), step)
            blocks = [self._combine(*(s[i : i + step] for s in slots), *values)[0] for i in starts]
        return (
            np.concatenate(blocks)
            if self._slots
            else np.broadcast_to(blocks[0], (n, *blocks[0].shape))
        )

    def at_means(self, patterns: Sequence[Array], inputs: Sequence[Any]) -> Any:
        """The mean of an affine height over each pattern, which costs one point for each."""
        each = [self.features(x) for x in patterns]
        fields = [
            pt.dot(
                np.array([mean_functions(basis, [f[i] for i in at]) for f in each]),
                inputs[hole].ravel(),
            )
            for basis, hole, at in self.fields
        ]
        means = [np.array([v.mean(axis=0) for v in column]) for column in zip(*each)]
        return self.graph([*fields, *means], inputs, len(patterns))

    @property
    def has_means(self) -> bool:
        return self.affine and all(slot.dtype == "float64" for slot in self._slots)


def _batched(v: Any) -> Any:
    return pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape))


class Sites:
    """`n` fixed points, at which a height is wanted for many values of the model's variables."""

    def __init__(self, traced: Traced, features: list[Array], n: int) -> None:
        self.traced, self.features, self.n = traced, features, n
        self._fields = [
            (Design(b, [features[i] for i in at]), hole) for b, hole, at in traced.fields
        ]

    def _slots(self, values: Sequence[Any]) -> list[Any]:
        return [*(design(values[hole]) for design, hole in self._fields), *self.features]

    def symbolic(self, inputs: Sequence[Any]) -> Any:
        return self.traced.graph(self._slots(inputs), inputs, self.n)

    def numeric(self, values: Sequence[Array]) -> Array:
        return self.traced.numbers(self._slots(values), values, self.n)

    def slope(self, field: int, values: Sequence[Array]) -> Array:
        """The height's derivative in the value of one of its fields."""
        slots = self._slots(values)
        before = self.traced.numbers(slots, values, self.n)
        slots[field] = slots[field] + _STEP
        with np.errstate(invalid="ignore"):
            return (self.traced.numbers(slots, values, self.n) - before) / _STEP
