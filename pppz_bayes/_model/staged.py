"""Running a graph thousands of times without a compiler, and without repeating work.

Laplace's method holds the hyperparameters still while the latent values change, and those still
while it multiplies the Hessian by vectors. So a graph is cut into stages, one for each input, and
a call runs only the stages from the first input that has changed.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial, reduce
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import ARange
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum
from scipy import linalg, special

from .._core.calls.symbolic import Compiled
from .._core.checks import Array

# Compiling a graph takes about as long as this many calls of it through NumPy.
_CALLS_TO_REPAY = 100_000
# A Python loop over this many elements takes about as long as the rest of a call.
_SHORT = 100
# Operations for which PyTensor names no function of arrays.
_OF_ARRAYS: dict[type, Callable[..., Any]] = {
    ps.Add: lambda *terms: reduce(np.add, terms),
    ps.Mul: lambda *factors: reduce(np.multiply, factors),
    ps.Second: lambda like, value: np.full(np.broadcast(like, value).shape, value),
    ps.Identity: np.asarray,
    ps.Cast: np.asarray,
    ps.Clip: np.clip,
    ps.Softplus: lambda x: np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x, dtype=float))),
    ps.TriGamma: partial(special.polygamma, 1),
}
# The module that holds this class differs between versions of PyTensor.
_SOLVE_TRIANGULAR = type(pt.linalg.solve_triangular(pt.dmatrix(), pt.dvector()).owner.op.core_op)


def _ranges(start: Array, stop: Array, step: Array) -> Array:
    """`np.arange` for a batch, all of one length."""
    start, stop, step = np.broadcast_arrays(start, stop, step)
    length = len(np.arange(start.flat[0], stop.flat[0], step.flat[0]))
    return start[..., None] + step[..., None] * np.arange(length)


# Operations that PyTensor would apply to a batch one entry at a time.
_BATCHED: dict[type, Callable[..., Array]] = {Dot: np.matmul, ARange: _ranges}


class Instruction(NamedTuple):
    """One operation. The numbers are places in a list of values."""

    function: Callable[..., Any]
    inputs: list[int]
    output: int
    finished: list[int]  # values that nothing will need again


class Staged:
    """A function of `inputs`, which are listed from the one that changes least often."""

    def __init__(self, inputs: list[TensorVariable], outputs: list[TensorVariable]) -> None:
        self._recipe = (inputs, outputs)
        self._lock = threading.Lock()
        nodes = list(toposort(outputs, inputs))
        if any(map(_loops_in_python, nodes)):
            self._compiled = Compiled(inputs, outputs, interpret=True)
            self._calls_left = 0
            return
        self._compiled = Compiled(inputs, outputs)
        self._calls_left = _CALLS_TO_REPAY
        self._values: list[Any] = [None] * len(inputs)
        self._stages, self._outputs = _schedule(inputs, outputs, nodes, self._values)
        self._done = 0  # how many stages are up to date

    def __call__(self, *given: Array) -> list[Array]:
        if not self._calls_left:
            return self._compiled(*given)
        with self._lock:
            self._calls_left = max(self._calls_left - 1, 0)
            values = self._values
            for i, value in enumerate(given):
                value = np.array(value, float)
                if self._done <= i + 1 or not _is_same(value, values[i]):
                    values[i] = value
                    self._done = min(self._done, i + 1)
            for stage in self._stages[self._done :]:
                for function, inputs, output, finished in stage:
                    values[output] = function(*map(values.__getitem__, inputs))
                    for i in finished:
                        values[i] = None
                self._done += 1
            return [np.array(values[i]) for i in self._outputs]

    def __reduce__(self) -> tuple[Any, ...]:
        return Staged, self._recipe


def _is_same(first: Array, second: Array) -> bool:
    return first.shape == second.shape and first.tobytes() == second.tobytes()


def _schedule(
    inputs: list[TensorVariable],
    outputs: list[TensorVariable],
    nodes: list[Apply],
    values: list[Any],
) -> tuple[list[list[Instruction]], list[int]]:
    """The steps of each stage, and the places of the outputs. `values` gains a place for each.

    Stage 0 depends on no input, and stage i + 1 on input i and earlier ones.
    """
    place = {variable: i for i, variable in enumerate(inputs)}
    stage_of = list(range(1, len(inputs) + 1))
    stages: list[list[Instruction]] = [[] for _ in range(len(inputs) + 1)]
    known: dict[Any, list[int]] = {}  # Derivatives repeat many constants and operations.

    def add(value: Any, stage: int) -> int:
        values.append(value)
        stage_of.append(stage)
        return len(values) - 1

    def find(variable: Variable) -> int:
        if isinstance(variable, SharedVariable) and variable not in place:
            place[variable] = add(variable.get_value(), 0)
        if isinstance(variable, Constant) and variable not in place:
            small = isinstance(variable.data, np.ndarray) and variable.data.size <= _SHORT
            key = (
                (variable.type, variable.data.shape, variable.data.tobytes()) if small else variable
            )
            place[variable] = known.setdefault(key, [add(variable.data, 0)])[0]
        return place[variable]

    def plan(function: Callable[..., Any], sources: list[int]) -> int:
        stage = max((stage_of[i] for i in sources), default=0)
        stages[stage].append(Instruction(function, sources, add(None, stage), []))
        return len(values) - 1

    for node in nodes:
        sources = [find(variable) for variable in node.inputs]
        if (key := (node.op, *sources)) not in known:
            known[key] = [plan(_function_of(node), sources)]
            if len(node.outputs) > 1:
                known[key] = [plan(itemgetter(i), known[key]) for i in range(len(node.outputs))]
        place.update(zip(node.outputs, known[key]))
    results = [find(variable) for variable in outputs]

    needed = {*range(len(inputs)), *results}
    for stage, steps in reversed(list(enumerate(stages))):
        for step in reversed(steps):
            step.finished.extend(i for i in {*step.inputs} - needed if stage_of[i] == stage > 0)
            needed.update(step.inputs)
    return stages, results


def _of_arrays(op: Elemwise) -> Callable[..., Any] | None:
    if type(op.scalar_op) in _OF_ARRAYS:
        return _OF_ARRAYS[type(op.scalar_op)]
    name = (op.nfunc_spec or getattr(op.scalar_op, "nfunc_spec", None) or [""])[0]
    if name.startswith("scipy.special."):
        return getattr(special, name.removeprefix("scipy.special."))
    return getattr(np, name, None)


def _loops_in_python(node: Apply) -> bool:
    op = node.op
    if isinstance(op, Elemwise) and _of_arrays(op) is None:
        shape = node.outputs[0].type.shape
        return None in shape or bool(np.prod(shape) > _SHORT)
    if isinstance(op, Blockwise):
        single = all(node.outputs[0].type.broadcastable[: op.batch_ndim(node)])
        return not (single or op.gufunc_spec or type(op.core_op) in _BATCHED or _one_triangle(node))
    return isinstance(op, HasInnerGraph) and not isinstance(op, OpFromGraph)


def _one_triangle(node: Apply) -> bool:
    """Whether a node solves one triangular system for many vectors, as `MvNormal` does."""
    op = getattr(node.op, "core_op", None)
    is_solve = isinstance(op, _SOLVE_TRIANGULAR) and op.b_ndim == 1
    return is_solve and all(node.inputs[0].type.broadcastable[:-2])


def _solve_triangle(op: Any, matrix: Array, vectors: Array) -> Array:
    matrix = matrix.reshape(matrix.shape[-2:])
    columns = vectors.reshape(-1, vectors.shape[-1]).T
    options = {"lower": op.lower, "unit_diagonal": op.unit_diagonal, "check_finite": False}
    if not op.unit_diagonal and not np.diag(matrix).all():
        return np.full(vectors.shape, np.nan)
    return linalg.solve_triangular(matrix, columns, **options).T.reshape(vectors.shape)


def _elementwise(node: Apply, function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with a result of the node's dtype. A bare ufunc is twice as quick to call."""
    dtype = np.dtype(node.outputs[0].dtype)
    if len(node.inputs) == 2:
        function = {ps.Add: np.add, ps.Mul: np.multiply}.get(type(node.op.scalar_op), function)
    of_doubles = any(given.dtype == "float64" for given in node.inputs)
    if isinstance(function, np.ufunc) and of_doubles and dtype in (float, bool):
        return function
    return lambda *arrays: np.asarray(function(*arrays), dtype)


def _function_of(node: Apply) -> Callable[..., Any]:
    """From a node's inputs to its output, or a list of several. Most go straight to NumPy."""
    op = node.op
    single = len(node.outputs) == 1
    if isinstance(op, Elemwise) and single and (function := _of_arrays(op)):
        return _elementwise(node, function)
    if isinstance(op, DimShuffle):
        order = [*(axis for axis in op.new_order if axis != "x"), *op.drop]
        index = [None if axis == "x" else slice(None) for axis in op.new_order] + [0] * len(op.drop)
        pick = itemgetter((*index, ...))
        return pick if order == sorted(order) else lambda array: pick(array.transpose(order))
    if isinstance(op, Sum) and node.inputs[0].dtype == "float64":
        return partial(np.add.reduce, axis=op.axis)
    if isinstance(op, Blockwise) and (batched := _BATCHED.get(type(op.core_op))):
        return lambda *arrays: np.asarray(batched(*arrays), node.outputs[0].dtype)
    if _one_triangle(node):
        return partial(_solve_triangle, op.core_op)
    if isinstance(op, OpFromGraph):
        given = [variable.type() for variable in node.inputs]
        inner = Compiled(given, node.clone_with_new_inputs(given).outputs, interpret=True)
        return (lambda *arrays: inner(*arrays)[0]) if single else inner
    # NumPy returns scalars where an Op expects arrays without axes.
    scalars = [i for i, v in enumerate(node.inputs) if isinstance(v, TensorVariable) and not v.ndim]

    def perform(*arrays: Any) -> Any:
        inputs = list(arrays)
        for i in scalars:
            inputs[i] = np.asarray(inputs[i])
        cells: list[list[Any]] = [[None] for _ in node.outputs]
        op.perform(node, inputs, cells)
        return cells[0][0] if single else [cell[0] for cell in cells]

    return perform
