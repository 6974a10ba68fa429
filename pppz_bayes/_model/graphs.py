"""Tools on PyTensor graphs: cutting out what does not depend on x, and calling Python."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any
from weakref import WeakValueDictionary

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_with_rngs
from pytensor.graph import Apply, Constant, Op
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors, graph_inputs, toposort
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.link.numba.dispatch.basic import get_numba_type, numba_njit
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.random.type import RandomType

from .._compat import NoGradient, fresh_rng, interpreted, private_hook
from .._core.calls.calling import agree
from .._core.checks import Array


class PythonOp(NoGradient, Op):
    """Calls a Python function, on any backend that can. Its result has the given type."""

    def __init__(
        self, function: Callable[..., Any], dtype: str, shape: Sequence[int | None]
    ) -> None:
        self.function = function
        self.type = pt.TensorType(dtype, tuple(shape))

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, [pt.as_tensor_variable(v) for v in inputs], [self.type()])

    def perform(self, node: Any, inputs: list[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = np.array(self.function(*inputs), self.type.dtype)


class RandomPythonOp(PythonOp, RNGConsumerOp):
    """The same for a function whose first argument is a random generator."""

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, list(inputs), [inputs[0].type(), self.type()])

    def update(self, node: Any) -> dict[Any, Any]:
        return {node.inputs[0]: node.outputs[0]}

    def perform(self, node: Any, inputs: list[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = rng = deepcopy(inputs[0])
        super().perform(node, [rng, *inputs[1:]], outputs[1:])


@numba_funcify.register(PythonOp)
def _call_from_numba(op: PythonOp, node: Any = None, **kwargs: Any) -> Any:
    """PyTensor's fallback does the same, but warns. Leaving compiled code is this Op's purpose."""
    types = [get_numba_type(output.type) for output in node.outputs]
    single = len(types) == 1
    result_type = types[0] if single else numba.types.Tuple(types)
    reference = _Reference(node)

    def perform(inputs: tuple[Any, ...]) -> Any:
        outputs: list[list[Any]] = [[None] for _ in reference.outputs]
        reference.op.perform(reference, inputs, outputs)
        return outputs[0][0] if single else tuple(output[0] for output in outputs)

    @numba_njit
    def call(*inputs: Any) -> Any:
        with numba.objmode(result=result_type):
            result = perform(inputs)
        return result

    return call


class _Reference:
    """Numba pickles what it calls into its machine code. This pickles as a key, not as data."""

    _alive: WeakValueDictionary[int, Any] = WeakValueDictionary()

    def __init__(self, target: Any) -> None:
        self._target = self._alive[id(target)] = target

    def __getattr__(self, name: str) -> Any:
        return getattr(self._target, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return _referent, (id(self._target),)


def _referent(key: int) -> Any:
    return _Reference._alive[key]


def elementwise(kind: type) -> type:
    """Declare that an Op takes inputs with any further leading axes, and so vectorises itself."""
    private_hook("vectorize").register(kind, lambda op, node, *inputs: op.make_node(*inputs))
    return kind


def substitute(out: Any, old: Sequence[Any], new: Sequence[Any]) -> Any:
    """`out` with variables swapped. Other parts, such as the model's variables, are not copied."""
    # PyTensor 2's `graph_replace` fails if one of the swapped variables is made from another.
    swapped = dict(zip(old, new))
    for node in toposort([out], blockers=list(swapped)):
        if any(v in swapped for v in node.inputs):
            copy = node.clone_with_new_inputs([swapped.get(v, v) for v in node.inputs])
            for before, after in zip(node.outputs, copy.outputs):
                swapped.setdefault(before, after)
    return swapped.get(out, out)


def split_at(
    out: Any, xs: Sequence[Any], blockers: Sequence[Any] = ()
) -> tuple[Any, list[Any], list[Any]]:
    """Cut the largest parts that do not depend on `xs` out of a graph, constants aside.

    Returns the rest of the graph, the placeholders that it now has, and the parts they stand for.
    """
    rests, placeholders, parts = split_all([out], xs, blockers)
    return rests[0], placeholders, parts


def split_all(
    outs: Sequence[Any], xs: Sequence[Any], blockers: Sequence[Any] = ()
) -> tuple[list[Any], list[Any], list[Any]]:
    """The same for several graphs, which then share their placeholders."""
    stop = {*xs, *blockers}
    parts: list[Any] = []
    seen = set(xs)
    stack = list(outs)
    while stack:
        v = stack.pop()
        if v in seen:
            continue
        seen.add(v)
        roots = [r for r in graph_inputs([v], stop) if not isinstance(r, Constant)]
        if not roots:
            continue
        if isinstance(v.type, pt.TensorType) and not any(r in xs for r in roots):
            parts.append(v)
        elif v.owner:
            stack.extend(v.owner.inputs)
    placeholders = [part.type() for part in parts]
    return [substitute(out, parts, placeholders) for out in outs], placeholders, parts


def rows_are_independent(evaluate: Callable[[Array], Array], x: Array) -> bool:
    """Whether each value `(q, n)` depends only on its own point of `x`, which is `(d, n)`."""
    whole = evaluate(x)
    n = x.shape[1]
    subsets = [np.arange(n)[::-1], np.arange(n // 2, n), np.argsort(x[0])[:3]]
    return all(agree(evaluate(x[:, rows]), whole[:, rows]) for rows in subsets)


def prior_draws(variables: Sequence[Any], n: int, seed: Any) -> list[Any]:
    """`n` draws of each variable, leaving the state of the model's generators alone."""
    tensors = [pt.as_tensor_variable(v) for v in variables]
    if all(isinstance(v, Constant) for v in tensors):
        return [np.broadcast_to(v.data, (n, *v.data.shape)) for v in tensors]
    rngs = [v for v in graph_inputs(tensors) if isinstance(v.type, RandomType)]
    copies = clone_replace(tensors, {rng: fresh_rng(0) for rng in rngs})
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**30))
    draw = compile_with_rngs([], copies, random_seed=seed, mode=interpreted())
    with np.errstate(all="ignore"):
        columns = zip(*(draw() for _ in range(n)))
    # What is made of a pattern's points has another length in each draw.
    return [np.stack(c) if len({np.shape(v) for v in c}) == 1 else c for c in columns]


def plain(variable: Any) -> Any:
    """A variable of `pymc.dims` as an ordinary tensor; any other as it is."""
    return variable.values if hasattr(variable.type, "dims") else variable


def like(tensor: Any, variable: Any) -> Any:
    """A tensor in the type of `variable`, which may be one of `pymc.dims`."""
    if hasattr(variable.type, "dims"):
        from pytensor.xtensor import as_xtensor

        return as_xtensor(tensor, dims=variable.type.dims)
    return tensor


def lowered(outputs: list[Any]) -> list[Any]:
    """Graphs without the operations of `pymc.dims`, which have no gradient and do not vectorise."""
    outputs = [plain(v) for v in outputs]
    if not any(hasattr(v.type, "dims") for v in ancestors(outputs)):
        return outputs
    return list(rewrite_graph(clone_replace(outputs), include=("lower_xtensor",)))
