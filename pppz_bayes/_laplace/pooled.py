"""The fields of a model as blocks of its Hessian, where the data see them through sums.

Counts by district depend on a field through K sums of its exponential. The Hessian is then one that
is seen place by place, plus a part of rank K. That part is computed here from the rule's own nodes.
"""

from __future__ import annotations

import math
from functools import reduce

import numpy as np

from .._core.checks import Array
from .._process.predictor.random import RandomPredictor
from .._process.regions.integrate import integrals_in
from .hessian.waves import FieldBlock, Pooled
from .joint import Joint

# Sums times coefficients: 400 MB.
_MOST_VALUES = 50_000_000


class _Sums:
    """The derivatives of one predictor's integrals in the coefficients of one of its fields."""

    def __init__(self, predictor: RandomPredictor, field: int) -> None:
        (self._rule,) = predictor.factors()
        self._field = field
        use = predictor.traced.fields[field]
        self.basis = use.basis
        zone, self._nodes = self._rule.membership()
        self._ends = zone.searchsorted(np.arange(len(predictor.zones) + 1))
        self._sines = [
            use.basis.sines(axis, self._rule.sites.features[i][self._nodes])
            for axis, i in enumerate(use.place)
        ]

    def __call__(self, curvature: Array, inputs: list[Array]) -> Pooled:
        sites = self._rule.sites
        slopes = np.exp(sites.numeric(inputs)) * sites.gradient(self._field, inputs)
        slopes = np.nan_to_num(slopes.T * self._rule.weights)[:, self._nodes]
        first, *others = self._sines
        jacobian = np.empty((len(slopes), len(self._ends) - 1, math.prod(self.basis.m)))
        for zone, rows in enumerate(map(slice, self._ends[:-1], self._ends[1:])):
            last = reduce(_by_rows, [s[rows] for s in others], np.ones((len(first[rows]), 1)))
            weighted = slopes[:, None, rows] * first[rows].T
            jacobian[:, zone] = (weighted @ last).reshape(len(slopes), -1)
        # Each output is that of its own layer, or they are all of the only one.
        layers = math.prod(self.basis.layers)
        return Pooled(
            jacobian.reshape(layers, -1, jacobian.shape[-1]), curvature.T.reshape(layers, -1)
        )


def _by_rows(a: Array, b: Array) -> Array:
    return (a[:, :, None] * b[:, None]).reshape(len(a), a.shape[1] * b.shape[1])


class FieldBlocks:
    """Call it with `(u, z, jacobian)`. Unless `pools`, no field is taken to be pooled."""

    def __init__(self, joint: Joint, pools: bool) -> None:
        bases = {rv: joint.model.rvs_to_transforms[rv].basis for rv in joint.fields}
        self._blocks = {b: FieldBlock(joint.slices[rv], b.m, *b.layers) for rv, b in bases.items()}
        self._integrals = []
        for expected in integrals_in([joint.rest]) if pools else ():
            predictor = expected.owner.op.predictor
            size = len(predictor.zones) * predictor.outputs
            sums = [
                _Sums(predictor, i)
                for i, use in enumerate(predictor.traced.fields)
                if use.basis in self._blocks
                and use.basis.layers in [(), (predictor.outputs,)]
                and size * math.prod(use.basis.m) <= _MOST_VALUES
            ]
            if sums:
                self._integrals.append((joint.curvature_in(expected, predictor.inputs), sums))

    @property
    def are_pooled(self) -> bool:
        return bool(self._integrals)

    def __call__(self, *point: Array) -> list[FieldBlock]:
        blocks = dict(self._blocks)
        for function, sums in self._integrals:
            curvature, *inputs = function(*point)
            for of_field in sums:
                block = blocks[of_field.basis]
                pooled = of_field(curvature, inputs)
                if block.pooled is not None:
                    pooled = Pooled(*map(np.hstack, zip(block.pooled, pooled)))
                blocks[of_field.basis] = block._replace(pooled=pooled)
        return list(blocks.values())
