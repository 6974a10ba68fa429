"""The fields of a model as blocks of its Hessian, where the data see them through sums.

Counts by district depend on a field through K sums of its exponential. The Hessian is then one that
is seen place by place, plus a part of rank K. That part is computed here from the rule's own nodes.
"""

from __future__ import annotations

import math
from functools import reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from .._core.checks import Array
from .._model.draws import by_name
from .._process.regions.integrate import integrals_in
from .hessian.waves import FieldBlock, Pooled
from .joint import Joint

# Sums times coefficients: 400 MB.
_MOST_VALUES = 50_000_000


class _Sums:
    """The derivatives of some `expected` counts in the coefficients of one of their fields."""

    def __init__(self, joint: Joint, expected: TensorVariable, field: int) -> None:
        predictor = expected.owner.op.predictor
        (rule,) = predictor.factors()
        use = predictor.traced.fields[field]
        self.basis = use.basis
        zone, self._nodes = rule.membership()
        ends = zone.searchsorted(np.arange(len(predictor.zones) + 1))
        self._rows = list(map(slice, ends[:-1], ends[1:]))
        self._shape = (predictor.outputs, rule.sites.n)
        self._first, *self._others = (
            use.basis.sines(axis, rule.sites.features[i][self._nodes])
            for axis, i in enumerate(use.place)
        )
        inputs = [by_name(joint.model, graph) for graph in predictor.inputs]
        slots = rule.sites.slots(inputs)
        eta = predictor.traced.graph(slots, inputs, rule.sites.n).T.reshape(self._shape)
        masses = rule.weights * pt.exp(eta)
        # Each output is that of its own layer, or they are all of the only one.
        if use.basis.layers:
            slopes = pt.grad(masses.sum(), slots[field]).T
        else:
            slopes = pt.stack(
                [pt.grad(masses[i].sum(), slots[field]) for i in range(self._shape[0])]
            )
        self._values, self._adjoint = joint.curvature_in(expected, slopes)

    def _factors(self, rows: slice) -> tuple[Array, Array]:
        """At a zone's nodes: the first axis's functions, and the products of the others'."""
        first = self._first[rows]
        return first, reduce(_by_rows, [s[rows] for s in self._others], np.ones((len(first), 1)))

    def __call__(self, *point: Array) -> Pooled:
        curvature, slopes = self._values(*point)
        slopes = slopes[:, self._nodes]
        jacobian = np.empty((len(slopes), len(self._rows), math.prod(self.basis.m)))
        for zone, rows in enumerate(self._rows):
            first, last = self._factors(rows)
            jacobian[:, zone] = ((slopes[:, None, rows] * first.T) @ last).reshape(len(slopes), -1)

        def gradient(image: Array) -> list[Array]:
            image = image.reshape(jacobian.shape)
            of_curvature = np.vecdot(image, jacobian).T.reshape(curvature.shape)
            image = 2 * image * curvature.T.reshape(len(image), -1, 1)
            of_slopes = np.zeros(self._shape)
            for zone, rows in enumerate(self._rows):
                first, last = self._factors(rows)
                partial = first @ image[:, zone].reshape(len(image), first.shape[1], -1)
                of_slopes[:, self._nodes[rows]] += np.vecdot(partial, last)
            return self._adjoint(*point, of_curvature, of_slopes)

        layers = math.prod(self.basis.layers)
        by_layer = jacobian.reshape(layers, -1, jacobian.shape[-1])
        return Pooled(by_layer, curvature.T.reshape(layers, -1), gradient)


def _joined(a: Pooled, b: Pooled) -> Pooled:
    def gradient(image: Array) -> list[Array]:
        of_a, of_b = np.split(image, [a.curvature.shape[1]], axis=1)
        return list(map(np.add, a.gradient(of_a), b.gradient(of_b)))

    jacobian = np.hstack([a.jacobian, b.jacobian])
    return Pooled(jacobian, np.hstack([a.curvature, b.curvature]), gradient)


def _by_rows(a: Array, b: Array) -> Array:
    return (a[:, :, None] * b[:, None]).reshape(len(a), a.shape[1] * b.shape[1])


class FieldBlocks:
    """Call it with `(u, z, jacobian)`."""

    def __init__(self, joint: Joint) -> None:
        bases = {rv: joint.model.rvs_to_transforms[rv].basis for rv in joint.fields}
        self._blocks = {b: FieldBlock(joint.slices[rv], b.m, *b.layers) for rv, b in bases.items()}
        self._sums: list[_Sums] = []
        for expected in integrals_in([joint.rest]):
            predictor = expected.owner.op.predictor
            size = len(predictor.zones) * predictor.outputs
            self._sums += [
                _Sums(joint, expected, i)
                for i, use in enumerate(predictor.traced.fields)
                if use.basis in self._blocks
                and use.basis.layers in [(), (predictor.outputs,)]
                and size * math.prod(use.basis.m) <= _MOST_VALUES
            ]

    @property
    def are_pooled(self) -> bool:
        return bool(self._sums)

    def __call__(self, *point: Array) -> list[FieldBlock]:
        blocks = dict(self._blocks)
        for sums in self._sums:
            block = blocks[sums.basis]
            pooled = sums(*point) if block.pooled is None else _joined(block.pooled, sums(*point))
            blocks[sums.basis] = block._replace(pooled=pooled)
        return list(blocks.values())
