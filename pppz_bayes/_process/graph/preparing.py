"""Rewriting the graph of a user's function, so that it can be analysed and differentiated."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle

from ..._model.graphs import substitute
from ..terms.covariates.checks import warn_of_interpolated_codes, warn_of_labels_as_numbers
from ..terms.covariates.covariate import CovariateOp
from . import structure

# Added under roots and powers, whose derivative at 0 is infinite. It changes no ordinary number.
TINY = 1e-200
# Added to a distance that a chance is divided by. Its ninth power is still a number.
_SMALL_DISTANCE = 1e-30
# The log of a number well below the largest, so that its derivative is a number too.
_LARGE_LOG = 600.0


def prepared(
    x: TensorVariable, out: TensorVariable, placeholders: list[TensorVariable]
) -> TensorVariable:
    warn_of_interpolated_codes(out)
    warn_of_labels_as_numbers(out)
    out = _with_fixed_places(structure.tidied(out, [x, *placeholders]), placeholders)
    return _soften_roots(out.astype("float64"), placeholders)


def _with_fixed_places(out: TensorVariable, placeholders: list[TensorVariable]) -> TensorVariable:
    """Write out each field whose place is no fixed feature. A covariate's place must be one."""
    moving = structure.downstream(out, placeholders)
    if any(v.owner and isinstance(v.owner.op, CovariateOp) for v in moving):
        raise ValueError(
            "A Covariate was called at a place that depends on the model's variables, but it is "
            "evaluated only once. Fix that place, or interpolate with pytensor.tensor.interp."
        )
    for node in structure.field_nodes(out):
        coefficients, *place = node.inputs
        if any(v in moving or isinstance(v, Constant) for v in place):
            written = substitute(out, node.outputs, [node.op.basis.at(coefficients, place)])
            return _with_fixed_places(written, placeholders)
    return out


def _soften_roots(out: TensorVariable, placeholders: list[TensorVariable]) -> TensorVariable:
    """Keep gradients finite where a distance such as sqrt(sum of squares) is exactly 0."""
    new: dict[TensorVariable, TensorVariable] = {}
    moving = structure.downstream(out, placeholders)
    for node in (node for node in toposort([out]) if node.outputs[0] in moving):
        inputs = [new.get(v, v) for v in node.inputs]
        if node.op == pt.sqrt or (node.op == pt.pow and not _is_whole(inputs[1])):
            inputs[0] = inputs[0] + np.float64(TINY)
        new.update(zip(node.outputs, node.op.make_node(*inputs).outputs))
    return new.get(out, out)


def soften_poles(out: TensorVariable, placeholders: Sequence[TensorVariable]) -> TensorVariable:
    """Keep gradients finite where a chance such as 1 - exp(-(r / scale)**-b) has r exactly 0."""
    new: dict[TensorVariable, TensorVariable] = {}
    moving = structure.downstream(out, placeholders)
    for node in (node for node in toposort([out]) if node.outputs[0] in moving):
        inputs = [new.get(v, v) for v in node.inputs]
        if node.op == pt.pow and not _is_whole(inputs[1]):
            log = inputs[1] * pt.log(inputs[0] + np.float64(_SMALL_DISTANCE))
            new[node.outputs[0]] = pt.exp(pt.minimum(log, _LARGE_LOG))
            continue
        if node.op == pt.pow:
            inputs[0] = inputs[0] + np.float64(_SMALL_DISTANCE)
        elif node.op == pt.true_div:
            inputs[1] = inputs[1] + np.float64(_SMALL_DISTANCE)
        new.update(zip(node.outputs, node.op.make_node(*inputs).outputs))
    return new.get(out, out)


def _is_whole(exponent: TensorVariable) -> bool:
    while exponent.owner and isinstance(exponent.owner.op, DimShuffle):
        exponent = exponent.owner.inputs[0]
    constant = isinstance(exponent, Constant) and (exponent.data % 1 == 0).all()
    return bool(constant or exponent.dtype.startswith("int"))


def split_exponentials(
    chance: TensorVariable,
) -> tuple[list[TensorVariable], TensorVariable | None]:
    """The logs of factors such as exp(-r**2), which may underflow; and the others' product."""
    logs = []
    others = []
    factors = [chance]
    while factors:
        factor = factors.pop()
        op = factor.owner.op if factor.owner else None
        if op == pt.mul:
            factors.extend(factor.owner.inputs)
        elif op == pt.exp:
            logs.append(factor.owner.inputs[0])
        elif op == pt.sigmoid:
            logs.append(-pt.logaddexp(0, -factor.owner.inputs[0]))
        else:
            others.append(factor.astype("float64"))
    return logs, reduce(pt.mul, others) if others else None
