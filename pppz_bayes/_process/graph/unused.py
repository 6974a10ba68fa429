"""Noticing a variable or a covariate that a function uses, but that cannot change its value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Dot

from ..._core.calls.symbolic import random_ancestors
from ..._core.checks import Array
from ..._core.doubts import InputWarning, warn
from ..._core.windows.window import Region
from ..._model.graphs import substitute
from .traced import Traced, covariates_in

# A feature is taken to be 0 throughout if it is at the data and at each number of spread places.
_PLACES = (256, 2**16)
_CURE = (
    "A comparison may never hold: check its code or label. After a function of pm.math, or between "
    "two tensors, == is always False: write pm.math.eq."
)


def warn_of_dropped_covariates(computed: Sequence[TensorVariable], out: TensorVariable) -> None:
    """`computed` are tensors that the function made on its way to `out`."""
    if covariates_in(*computed) - covariates_in(out):
        warn(
            "unused_term",
            InputWarning,
            f"The function calls a covariate, but its result does not depend on it. {_CURE}",
        )


def warn_of_idle_variables(
    traced: Traced, inputs: Sequence[TensorVariable], region: Region, data: Array
) -> None:
    """Warn of model variables that only ever meet a factor of 0, or a branch that is not taken."""
    out = substitute(traced.out, traced.placeholders, inputs)
    variables = {v for v in random_ancestors(inputs) if v.name}
    zeros = set(traced.parts)
    for n in _PLACES:
        idle = variables - _live(out, zeros)
        if not idle:
            return
        x = np.hstack([data[:, :: data.shape[1] // n + 1], region.spread(n)])
        zeros -= {part for part, values in zip(traced.parts, traced.features(x)) if values.any()}
    if idle := variables - _live(out, zeros):
        warn(
            "unused_term",
            InputWarning,
            f"The function uses {', '.join(sorted(v.name for v in idle))}, but only in a term that "
            f"is 0 throughout the window, so these points say nothing about it. {_CURE}",
        )


def _live(out: TensorVariable, zeros: set[TensorVariable]) -> set[TensorVariable]:
    """The variables that can change `out`, given some that are always 0."""
    constants = [v for v in ancestors([out]) if isinstance(v, Constant) and hasattr(v, "dtype")]
    zeros = zeros | {v for v in constants if not np.any(v.data)}
    nodes = list(toposort([out]))
    for node in nodes:
        op = getattr(node.op, "scalar_op", getattr(node.op, "core_op", node.op))
        if isinstance(op, (ps.Mul, ps.Cast, DimShuffle, Dot)) and not zeros.isdisjoint(node.inputs):
            zeros.update(node.outputs)
    live = {out}
    for node in reversed(nodes):
        if live.isdisjoint(node.outputs) or node.outputs[0] in zeros:
            continue
        inputs = list(node.inputs)
        if node.op == pt.switch and inputs[0] in zeros:
            del inputs[1]
        elif node.op == pt.switch and isinstance(inputs[0], Constant) and inputs[0].data.all():
            del inputs[2]
        live.update(inputs)
    return live
