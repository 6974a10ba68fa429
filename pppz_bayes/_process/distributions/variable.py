"""A pattern as a PyTensor random variable, with its hooks into PyMC."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.compile import SharedVariable, optdb
from pytensor.graph import Apply, Constant, FunctionGraph
from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable

from ..._compat import fresh_rng, private_hook
from ..._core.checks import Array
from ..._model.graphs import PythonOp, RandomPythonOp
from ..laws.law import Law
from .capacity import replica_capacity


class PatternRV(SymbolicRandomVariable):
    """A padded pattern. Inputs: a generator, an array of the batch's shape, the law's arguments."""

    law: Law

    def __init__(self, *args: Any, law: Law | None = None, **kwargs: Any) -> None:
        if law is not None:
            self.law = law
            self._print_name = (law.name, f"\\operatorname{{{law.name}}}")
            kwargs["name"] = law.name
        super().__init__(*args, **kwargs)

    def dist_params(self, node: Apply) -> tuple[TensorVariable, ...]:
        return tuple(node.inputs[2:])

    @classmethod
    def create(
        cls, law: Law, arguments: Sequence[TensorVariable], size: Any = None
    ) -> TensorVariable:
        parameters = [p for name, p in zip(law.parameters, arguments) if name not in law.core_ndims]
        if size is None:
            size = tuple(pt.broadcast_shape(*parameters)) if parameters else ()
        return cls.apply(law, [fresh_rng(), pt.zeros(size, dtype="int8"), *arguments])

    @classmethod
    def apply(
        cls, law: Law, outer: Sequence[TensorVariable], draw: Callable[..., Array] | None = None
    ) -> TensorVariable:
        inputs = law.split(outer[2:])[1]
        inner = [v.type() for v in outer]
        slots = None if law.shrinks_replicas else law.capacity + 1
        shape = (*outer[1].type.shape, slots, law.region.d)
        ndims = [0, *(law.core_ndims.get(name, 0) for name in law.parameters)]
        ndims += [v.ndim for v in inputs]
        cores = [f"({','.join(f'a{i}b{j}' for j in range(n))})" for i, n in enumerate(ndims)]
        op = cls(
            inputs=inner,
            outputs=RandomPythonOp(draw or law.draw, "float64", shape)(*inner),
            extended_signature=f"[rng],{','.join(cores)}->[rng],(slot,axis)",
            law=law,
        )
        return op(*outer)


@private_hook("logp").register(PatternRV)
def _pattern_logprob(
    op: PatternRV,
    values: Sequence[TensorVariable],
    rng: TensorVariable,
    batch: TensorVariable,
    *arguments: TensorVariable,
    **_: Any,
) -> TensorVariable:
    logp = op.law.logp(values[0], arguments)
    return logp + batch if batch.ndim else logp


@private_hook("support point").register(PatternRV)
def _pattern_support_point(
    op: PatternRV,
    rv: TensorVariable,
    rng: TensorVariable,
    batch: TensorVariable,
    *arguments: TensorVariable,
) -> TensorVariable:
    return PythonOp(op.law.start, "float64", rv.type.shape)(batch, *arguments)


@private_hook("size").register(PatternRV)
def _change_pattern_size(
    op: PatternRV, rv: TensorVariable, new_size: Any, expand: bool
) -> TensorVariable:
    _, batch, *arguments = rv.owner.inputs
    return PatternRV.create(op.law, arguments, (*new_size, *(batch.shape if expand else ())))


class _Replicas:
    """Draws with as much room as the first of them shows that they need."""

    def __init__(self, law: Law) -> None:
        self.law = copy(law)

    def __call__(self, rng: np.random.Generator, batch: Array, *arguments: Array) -> Array:
        law = self.law
        if law.shrinks_replicas:
            law.capacity = replica_capacity(law, law.each(batch.shape, arguments))
            law.shrinks_replicas = False
        return law.draw(rng, batch, *arguments)


@node_rewriter([PatternRV])
def _shrink_replicas(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    """Give draws less padding when every argument comes from stored draws, as in a posterior.

    A prior may need thousands of rows where replicas of the data need a hundred, and thousands of
    replicas at the prior's size would fill the memory. Nothing plainer than a rewrite can tell the
    two apart. PyMC draws both from the same Op, with no hook to say which is meant, and all the
    draws of one call must have one shape, so the Op cannot grow as it runs. Only the compiled
    graph shows it. The rewrite keeps to the variable's type, which leaves the number of rows open
    in just these cases, and it touches no other Op. The points are the same either way.
    """
    law = node.op.law
    roots = list(graph_inputs(node.inputs[2:]))
    random_or_data = any(isinstance(v, SharedVariable) for v in roots)
    if not law.shrinks_replicas or random_or_data or all(isinstance(v, Constant) for v in roots):
        return None
    if isinstance(node.op.inner_outputs[1].owner.op.function, _Replicas):
        return None
    return list(PatternRV.apply(law, node.inputs, _Replicas(law)).owner.outputs)


optdb.register(
    "pppz_bayes_shrink_replicas",
    dfs_rewriter(_shrink_replicas),
    "fast_run",
    "fast_compile",
    position=-30,
)
