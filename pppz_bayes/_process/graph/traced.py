"""A predictor's graph in two stages: fixed *features* of place, and the model's use of them.

Features, such as covariates, are evaluated once at the data and at a rule's nodes. The model's own
graph then holds only constants.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor import TensorVariable
from pytensor.tensor.subtensor import Subtensor

from ..._core.calls.symbolic import Compiled
from ..._core.checks import Array
from ..._core.limits import AT_ONCE, blocks
from ..._model.graphs import substitute
from ..terms.covariates.covariate import Covariate, CovariateOp
from ..terms.fields.basis import Basis, Design, mean_functions
from . import structure

# From this many points, a graph's operations cost more than the calls to them.
_MANY = 2000
# The step in a field's value by which a predictor's derivative is measured.
_STEP = 1e-5
# Stands for an infinite feature. It outweighs any ordinary number, and its tenth power is finite.
_HUGE = 1e30
# Two values of a predictor that differ by less than this share differ by rounding.
_SAME = 1e-9


class FieldUse(NamedTuple):
    """One call of a Gaussian field in a predictor."""

    basis: Basis
    coefficients: int  # which of the predictor's inputs they are
    place: list[int]  # which features are the coordinates at which it is called


class Traced:
    """`out` is one number, or one for each pattern, for a `point` `(d,)`; or for rows `(n, d)`.

    The `placeholders` stand for the parts of the model that `out` uses.
    """

    def __init__(
        self, point: TensorVariable, out: TensorVariable, placeholders: list[TensorVariable]
    ) -> None:
        self.point = point
        self.out = out
        self.placeholders = placeholders
        self.pointwise = point.ndim == 1
        self.covariates = covariates_in(out)
        self.axes = list(range(point.type.shape[-1]))
        parts = [point]
        if self.pointwise:
            self.axes = structure.axes_used(out, point)
            parts = structure.fixed_parts(out, point, placeholders)
        if any(part.dtype.startswith("complex") for part in parts):
            parts = [point]
        self.parts = parts  # the graph of each feature
        nodes = structure.field_nodes(out)
        self.fields = []
        for node in nodes:
            coefficients, *place = node.inputs
            use = node.op.basis, placeholders.index(coefficients), [parts.index(v) for v in place]
            self.fields.append(FieldUse(*use))
        cut = [*(node.outputs[0] for node in nodes), *parts]
        slots = [v.type() for v in cut]
        rest = substitute(out, cut, slots)
        # Beside a field, a factor such as b[code] must not take the nodes off their grid.
        real = [slot for slot in slots if not (nodes and slot.dtype.startswith(("int", "uint")))]
        self.affine = self.pointwise and structure.is_affine(rest, real)
        self.moving_jump = structure.has_moving_jump(rest, slots, placeholders)
        self._x = point
        self._slots = slots
        self._rest = rest
        self._parts = parts
        if self.pointwise:
            self._x, *self._slots = (_batched(v) for v in [point, *slots])
            batched = vectorize_graph(parts, {point: self._x}) if parts else []
            self._parts = [_gathered(part) for part in batched]
            self._rest = _gathered(vectorize_graph(rest, dict(zip(slots, self._slots))))
        self._features = Compiled([self._x], self._parts, interpret=True)
        self._combine = Compiled([*self._slots, *placeholders], [self._rest], interpret=True)

    def term(self, out: TensorVariable) -> Traced:
        """A part of this graph. It may call whichever covariates are not seen in the graph."""
        term = Traced(self.point, out, self.placeholders)
        term.covariates |= self.covariates - covariates_in(self.out)
        return term

    def counts_days(self, axis: int) -> bool:
        """Whether this coordinate is read as a number, and not only as the date of a covariate."""
        if not self.pointwise:
            return True
        dated = [
            v
            for v in ancestors([self.out])
            if v.owner and isinstance(v.owner.op, CovariateOp) and v.owner.op.is_dated
        ]
        rest = substitute(self.out, dated, [v.type() for v in dated])
        return axis in structure.axes_used(rest, self.point)

    @cached_property
    def width(self) -> int:
        """About how many numbers the widest step of the graph holds for one point."""
        widths = [
            np.prod([n or 64 for n in v.type.shape[1:]])
            for v in ancestors([self._rest])
            if hasattr(v, "ndim")
        ]
        return int(max(widths))

    def _blocks(self, n: int) -> list[slice]:
        """However wide the graph, a block has enough points to repay the call."""
        return blocks(n, np.clip(self.width, 16, AT_ONCE // 64))

    def features(self, x: Array) -> list[Array]:
        """Each feature at points `(d, n)`, with the points on the first axis."""
        if not self._parts:
            return []
        with np.errstate(all="ignore"):
            parts = [self._features(x[:, rows].T) for rows in self._blocks(x.shape[1])]
        return [np.concatenate(column) for column in zip(*parts)]

    def sites(self, x: Array) -> Sites:
        return Sites(self, self.features(x), x.shape[1])

    def symbolic(self, x: TensorVariable, inputs: Sequence[TensorVariable]) -> TensorVariable:
        """The predictor at symbolic rows `(n, d)`."""
        parts = [substitute(part, [self._x], [x]) for part in self._parts]
        fields = [
            use.basis.at(inputs[use.coefficients], [parts[i] for i in use.place])
            for use in self.fields
        ]
        return self.graph([*fields, *parts], inputs, x.shape[0])

    def graph(
        self,
        slots: Sequence[Array | TensorVariable],
        inputs: Sequence[TensorVariable],
        n: int | TensorVariable,
    ) -> TensorVariable:
        given = [*map(pt.as_tensor_variable, slots), *inputs]
        out = substitute(self._rest, [*self._slots, *self.placeholders], given)
        if self.pointwise and not self._slots:  # The same at every point.
            return pt.broadcast_to(out, (n, *out.shape))
        return out

    def numbers(self, slots: Sequence[Array], values: Sequence[Array], n: int) -> Array:
        with np.errstate(all="ignore"):
            if not self._slots:
                (everywhere,) = self._combine(*values)
                return np.broadcast_to(everywhere, (n, *everywhere.shape))
            parts = [self._combine(*(s[rows] for s in slots), *values) for rows in self._blocks(n)]
        return np.concatenate([eta for (eta,) in parts])

    def at_means(
        self, patterns: Sequence[Array], inputs: Sequence[TensorVariable]
    ) -> TensorVariable:
        """The mean of an affine predictor over each pattern, which costs one point for each."""
        each = [self.features(x) for x in patterns]
        fields = [
            pt.dot(
                np.array([mean_functions(use.basis, [f[i] for i in use.place]) for f in each]),
                inputs[use.coefficients].reshape((-1, *use.basis.layers)),
            )
            for use in self.fields
        ]
        means = [np.array([v.mean(axis=0) for v in column]) for column in zip(*each)]
        return self.graph([*fields, *means], inputs, len(patterns))

    @property
    def has_means(self) -> bool:
        return self.affine and all(slot.dtype == "float64" for slot in self._slots)


def covariates_in(*outs: TensorVariable) -> set[Covariate]:
    ops = [v.owner.op for v in ancestors(outs) if v.owner]
    return {op.covariate for op in ops if isinstance(op, CovariateOp)}


def _batched(v: TensorVariable) -> TensorVariable:
    return pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape))


def _gathered(out: TensorVariable) -> TensorVariable:
    """PyTensor vectorises level[i] as a loop over the points. Index by them all at once."""
    for node in toposort([out]):
        op = getattr(node.op, "core_op", None)
        if isinstance(op, Subtensor) and not any(isinstance(i, slice) for i in op.idx_list):
            table, *indices = node.inputs
            if table.type.shape[0] == 1 and indices and indices[0].ndim == 1:
                return _gathered(substitute(out, node.outputs, [table[0][tuple(indices)]]))
    return out


def _held(v: TensorVariable) -> TensorVariable:
    """The same value, through which no gradient passes. PyTensor 2 drops `disconnected_grad`."""
    v = pt.as_tensor_variable(v)
    return pt.floor(v * 2.0**200) / 2.0**200 if v.dtype == "float64" else v


class Sites:
    """`n` fixed points, at which a predictor is wanted for many values of the model's variables."""

    def __init__(self, traced: Traced, features: list[Array], n: int) -> None:
        self.traced = traced
        self.features = features
        self.n = n
        self._last: tuple[list[Array], Array] | None = None
        self._designs = [
            Design(use.basis, [features[i] for i in use.place]) for use in traced.fields
        ]

    def slots(self, values: Sequence[Any]) -> list[Any]:
        uses = zip(self._designs, self.traced.fields)
        return [*(design(values[use.coefficients]) for design, use in uses), *self.features]

    def symbolic(self, inputs: Sequence[TensorVariable]) -> TensorVariable:
        slots = self.slots(inputs)
        if all(np.isfinite(feature).all() for feature in self.features):
            return self.traced.graph(slots, inputs, self.n)
        # In b * log(0) the gradient in b is infinite, and spoils a sum though its weight is 0. So
        # finite features give the gradient, wherever they give the same value.
        finite = [np.nan_to_num(f, nan=1, posinf=_HUGE, neginf=-_HUGE) for f in self.features]
        fields = slots[: len(self._designs)]
        safe = self.traced.graph([*fields, *finite], inputs, self.n)
        held = [*map(_held, fields), *self.features]
        eta = self.traced.graph(held, [_held(v) for v in inputs], self.n)
        return pt.switch(abs(eta - safe) < _SAME * (1 + abs(eta)), safe, eta)

    def symbolic_with_gaps(self, inputs: Sequence[TensorVariable]) -> TensorVariable:
        """The same, but the gradient never sees a site where it is undefined, and so is not NaN."""
        defined = abs(self.symbolic(inputs)) < np.inf
        usable = defined if defined.ndim == 1 else defined.any(axis=1)
        rows = pt.switch(usable, pt.arange(self.n), pt.argmax(usable))
        slots = [pt.as_tensor_variable(slot)[rows] for slot in self.slots(inputs)]
        return pt.switch(defined, self.traced.graph(slots, inputs, self.n), np.nan)

    def numeric(self, values: Sequence[Array]) -> Array:
        """The last result is kept, since each pattern of a batch asks for the same."""
        last = self._last
        if last is None or not all(map(np.array_equal, last[0], values)):
            if self._is_linear:
                eta = self._linear(values)
            else:
                eta = self.traced.numbers(self.slots(values), values, self.n)
            last = self._last = [np.array(v) for v in values], eta
        return last[1]

    @cached_property
    def _is_linear(self) -> bool:
        """Whether one product of the features with their coefficients is the quicker way."""
        scalars = all(slot.ndim == 1 for slot in self.traced._slots)
        return self.traced.has_means and scalars and self.n >= _MANY and bool(self.features)

    @cached_property
    def _matrix(self) -> Array:
        return np.array(self.features)

    def _linear(self, values: Sequence[Array]) -> Array:
        n_fields = len(self._designs)
        k = n_fields + len(self.features)
        at_units = self.traced.numbers(list(np.eye(k + 1)[1:]), values, k + 1)
        with np.errstate(all="ignore"):
            level = at_units[0]
            coefficients = at_units[1:] - at_units[0]
            eta = self._matrix.T @ coefficients[n_fields:]
            eta += level
            for field, coefficient in zip(self.slots(values)[:n_fields], coefficients):
                eta += np.multiply.outer(field, coefficient)
        return eta

    def gradient(self, field: int, values: Sequence[Array]) -> Array:
        """The predictor's derivative in the value of one of its fields."""
        slots = self.slots(values)
        before = self.traced.numbers(slots, values, self.n)
        slots[field] = slots[field] + _STEP
        with np.errstate(invalid="ignore"):
            return (self.traced.numbers(slots, values, self.n) - before) / _STEP
