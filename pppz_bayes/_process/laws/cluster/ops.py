"""The compiled sums and masses in a graph. Of their inputs only the first, the scale, can vary
smoothly, so central differences in its log give derivatives of any order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import njit
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply
from pytensor.tensor import TensorVariable

from ...._core.checks import Array
from ..compiled import KernelOp
from .kernel import Kernel
from .masses import Shapes
from .sums import binned, log_sums
from .view import Lattice, View, masses


@njit(cache=True, error_model="numpy", no_cfunc_wrapper=True)
def _inverse(scale: Array, d: int) -> Array:
    inverse = np.zeros(d)
    for axis in range(d):
        inverse[axis] = 1 / abs(scale[axis % len(scale)])
    return inverse


# Copies have one memory layout, so that the loops compile once.
@njit(cache=True, no_cfunc_wrapper=True)
def _sums(scale: Array, parents: Array, x: Array, depths: Array, usual: Array) -> Array:
    inverse = _inverse(scale, x.shape[1])
    return log_sums(binned(x.copy()), parents.copy(), inverse, depths.copy(), usual[0])


@njit(cache=True, no_cfunc_wrapper=True)
def _masses(
    scale: Array,
    parents: Array,
    boxes: Array,
    edges: Array,
    intervals: Array,
    index: Array,
    counts: Array,
    cover: Array,
    nearest: Array,
    points: Array,
    tails: Array,
    options: Array,
) -> Array:
    shapes = Shapes(boxes.copy(), edges.copy(), intervals.copy(), index.copy())
    lattice = Lattice(counts.copy(), cover.copy(), nearest.copy(), points.copy(), options[0])
    inverse = _inverse(scale, len(counts))
    return masses(shapes, lattice, parents.copy(), inverse, tails.copy(), options[1] > 0)


class _OfScale(KernelOp):
    """Its inputs are the scale, the parents and more. The one at `like` has the output's length."""

    __props__ = ("has_edge",)
    step: float
    like: int
    ndim: int

    def __init__(self, has_edge: bool) -> None:
        self.has_edge = has_edge

    def make_node(self, *inputs: Any) -> Apply:
        output = pt.tensor(dtype="float64", shape=(None,) * self.ndim)
        return Apply(self, [pt.as_tensor_variable(v) for v in inputs], [output])

    def infer_shape(self, *given: Any) -> list[tuple[Any, ...]]:
        return [tuple(given[-1][self.like][: self.ndim])]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i < 3] for i in range(len(node.inputs))]

    def pullback(
        self, inputs: Sequence[TensorVariable], outputs: Sequence[TensorVariable], cotangents: Any
    ) -> list[Any]:
        scale, *others = inputs
        gradients = [grad_not_implemented(self, i, inputs[i]) for i in range(3)]
        # The density jumps as an edge passes a child, so its slope would mislead a sampler.
        if not self.has_edge:
            slopes = []
            for factor in np.exp(self.step * np.eye(scale.type.shape[0])):
                change = self(scale * factor, *others) - self(scale / factor, *others)
                slopes.append((cotangents[0] * change).sum())
            gradients[0] = pt.stack(slopes) / (2 * self.step * scale)
        return gradients + [DisconnectedType()() for _ in inputs[3:]]


class _LogSums(_OfScale):
    kernel = staticmethod(_sums)
    step = 2e-4  # It balances the errors of the second derivative: truncation, and the table's.
    like = 2
    ndim = 1


class _Masses(_OfScale):
    kernel = staticmethod(_masses)
    step = 2e-3  # Longer, to span the slight kinks where points pass from cell to cell.
    like = 7
    ndim = 2


def symbolic_log_sums(
    kernel: Kernel, scale: TensorVariable, parents: TensorVariable, x: Array | TensorVariable
) -> TensorVariable:
    """As `log_sums`, at rows `(n, d)`. `scale` has a known length of 1 or d."""
    usual = np.array([kernel.usual_depth])
    return _LogSums(kernel.has_edge)(scale * kernel.unit, parents, x, kernel.depths, usual)


def symbolic_masses(
    kernel: Kernel, scale: TensorVariable, parents: TensorVariable, view: View
) -> TensorVariable:
    """As `masses`: `(parts, cells)`."""
    *lattice, ramp = view.lattice
    options = np.array([ramp, kernel.is_separable])
    arrays = [*view.shapes, *lattice, kernel.tails, options]
    return _Masses(kernel.has_edge)(scale * kernel.unit, parents, *arrays)
