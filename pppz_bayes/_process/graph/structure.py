"""What the graph of a function of one point shows: its axes, terms, fixed parts and jumps."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import Apply, Constant, FunctionGraph
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.shape import Shape
from pytensor.tensor.subtensor import Subtensor

from ..._model.graphs import substitute
from ..._model.linear import Linearity
from ..terms.fields.basis import FieldOp

_STEPS = (ps.LT, ps.GT, ps.LE, ps.GE, ps.Sign, ps.Floor, ps.Ceil, ps.Mod, ps.IntDiv)


def _scalar_op(node: Apply) -> Any:
    return getattr(node.op, "scalar_op", None)


def downstream(out: TensorVariable, sources: Collection[TensorVariable]) -> set[TensorVariable]:
    """The variables of a graph that depend on any of `sources`, and those themselves."""
    found = set(sources)
    for node in toposort([out]):
        if not found.isdisjoint(node.inputs):
            found.update(node.outputs)
    return found


def tidied(out: TensorVariable, inputs: Sequence[TensorVariable]) -> TensorVariable:
    """The graph with known shapes as constants, and with each repeated part once."""
    shapes = {
        v: pt.constant(np.array(shape, "int64"))
        for v in ancestors([out])
        if v.owner and isinstance(v.owner.op, Shape)
        if None not in (shape := v.owner.inputs[0].type.shape)
    }
    out = substitute(out, list(shapes), list(shapes.values()))
    graph = FunctionGraph(list(inputs), [out], copy_inputs=False, copy_orphans=False)
    MergeOptimizer().rewrite(graph)
    return graph.outputs[0]


def axes_read(out: TensorVariable, point: TensorVariable) -> list[int]:
    """The coordinate of `point` that each step of the graph reads, in the graph's own order."""
    every = np.arange(point.type.shape[0])
    read = every.tolist() if out is point else []
    for variable in ancestors([out]):
        node = variable.owner
        if node is None or point not in node.inputs:
            continue
        indices = node.inputs[1:]
        taken: list[list[Any]] = [[every]]
        if isinstance(node.op, Subtensor) and all(isinstance(v, Constant) for v in indices):
            node.op.perform(node, [every, *(v.data for v in indices)], taken)
        read += np.ravel(taken[0][0]).tolist()
    return read


def axes_used(out: TensorVariable, point: TensorVariable) -> list[int]:
    return sorted(set(axes_read(out, point)))


def terms(out: TensorVariable) -> list[TensorVariable]:
    """Graphs whose sum is `out`."""
    op = out.owner and _scalar_op(out.owner)
    if isinstance(op, ps.Add):
        return [term for part in out.owner.inputs for term in terms(part)]
    if isinstance(op, (ps.Sub, ps.Neg)):
        *added, subtracted = map(terms, out.owner.inputs)
        return [*chain(*added), *(-term for term in subtracted)]
    return [out]


def separate_sums(
    out: TensorVariable, point: TensorVariable, tied: set[int]
) -> list[TensorVariable]:
    """Graphs whose sum is `out`, no two of which read the same axis. `tied` axes count as one."""
    groups: list[tuple[set[int], list[TensorVariable]]] = []
    constants = []
    for term in terms(out):
        axes = set(axes_used(term, point))
        if not axes:
            constants.append(term)
            continue
        if axes & tied:
            axes |= tied
        members = [term]
        for other_axes, other_members in groups:
            if other_axes & axes:
                axes = axes | other_axes
                members = members + other_members
        groups = [group for group in groups if not group[0] & axes] + [(axes, members)]
    if len(groups) < 2:
        return [out]
    groups[0][1].extend(constants)
    return [sum(members[1:], members[0]).astype("float64") for _, members in groups]


def fixed_parts(
    out: TensorVariable, point: TensorVariable, placeholders: Sequence[TensorVariable]
) -> list[TensorVariable]:
    """The largest parts of a graph that depend on `point`, and on none of the `placeholders`."""
    placed = downstream(out, [point])
    moving = downstream(out, placeholders)
    parts: dict[Any, None] = {}
    seen = set()
    stack = [out]
    while stack:
        if (v := stack.pop()) in seen or v not in placed:
            continue
        seen.add(v)
        relabelled = v.owner and isinstance(v.owner.op, DimShuffle)
        if v in moving or relabelled or not isinstance(v.type, pt.TensorType):
            stack.extend(v.owner.inputs)
        else:
            parts[v] = None
    return list(parts)


def field_nodes(out: TensorVariable) -> list[Apply]:
    return [node for node in toposort([out]) if isinstance(node.op, FieldOp)]


def is_affine(out: TensorVariable, slots: Sequence[TensorVariable]) -> bool:
    """Whether the graph is a constant plus a linear function of `slots`."""
    return Linearity([out], slots)[out].is_affine


def has_moving_jump(
    out: TensorVariable, slots: Sequence[TensorVariable], placeholders: Sequence[TensorVariable]
) -> bool:
    """Whether a step lies at a place that depends on the model's variables."""
    both = downstream(out, slots) & downstream(out, placeholders)
    return any(v.owner and isinstance(_scalar_op(v.owner), _STEPS) for v in both)
