"""Recording PyTensor code: its graph is run, node by node, on symbols. It loads PyTensor."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import DeepCopyOp, ViewOp
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import (
    Alloc,
    ExtractDiag,
    Join,
    MakeVector,
    ScalarFromTensor,
    Split,
    TensorFromScalar,
)
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import Repeat
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import (
    AdvancedIncSubtensor,
    AdvancedSubtensor,
    IncSubtensor,
    Subtensor,
)

from .arrays import assume_ordered, determinant
from .symbols import cast, elementwise, holds_symbols, matmul, plain, reduce, refuse

# The scalar operations whose class, in lower case, is not NumPy's or SciPy's name for them.
_NAMES = {
    ps.Sub: "subtract", ps.Mul: "multiply", ps.TrueDiv: "divide", ps.IntDiv: "floor_divide",
    ps.Mod: "remainder", ps.Pow: "power", ps.Neg: "negative", ps.Abs: "absolute", ps.Sqr: "square",
    ps.LT: "less", ps.LE: "less_equal", ps.GT: "greater", ps.GE: "greater_equal", ps.EQ: "equal",
    ps.NEQ: "not_equal", ps.AND: "bitwise_and", ps.OR: "bitwise_or", ps.XOR: "bitwise_xor",
    ps.Switch: "where", ps.Sigmoid: "expit", ps.Conj: "conjugate", ps.RoundHalfToEven: "rint",
    type(pt.maximum.scalar_op): "maximum", type(pt.minimum.scalar_op): "minimum",
}  # fmt: skip
# PyTensor 2 has classes of their own for indexing by one vector.
_TAKE = type(pt.vector()[[0, 0]].owner.op)
_PUT = type(pt.vector()[[0, 0]].inc(1.0).owner.op)
_SHAPES = (Shape, Shape_i)
# These only move the items of their first input, or look at its shape.
_MOVES = (
    *(Subtensor, AdvancedSubtensor, _TAKE, Alloc, DimShuffle, ExtractDiag),
    *(Repeat, Reshape, SpecifyShape, Split, *_SHAPES),
)
_WRITES = (IncSubtensor, AdvancedIncSubtensor, _PUT)
_DET = type(pt.linalg.det.core_op)
_COPIES = (ViewOp, DeepCopyOp, ScalarFromTensor, TensorFromScalar)


def run_graph(given: dict[Variable, Any], outputs: Sequence[Variable]) -> list[Any]:
    """The outputs, for these values of the graph's inputs."""
    values = dict(given)

    def value_of(variable: Variable) -> Any:
        if variable in values:
            return values[variable]
        if isinstance(variable, SharedVariable):
            return variable.get_value()
        if not isinstance(variable, Constant):
            refuse(f"the PyTensor variable {variable}, which has no value")
        return variable.data

    for node in toposort(outputs, blockers=list(given)):
        inputs = [value_of(variable) for variable in node.inputs]
        if any(map(holds_symbols, inputs)):
            values.update(zip(node.outputs, _on_symbols(node, inputs)))
        else:
            values.update(zip(node.outputs, _on_numbers(node, inputs)))
    return [value_of(variable) for variable in outputs]


def _on_numbers(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    if isinstance(node.op, OpFromGraph):
        return run_graph(dict(zip(node.op.inner_inputs, inputs)), node.op.inner_outputs)
    if isinstance(node.op, Elemwise) and _has_dtype(node.outputs, "float32"):
        # So does the compiler. NumPy alone would take exp of a small integer in half precision.
        inputs = [np.asarray(value, np.result_type(value, np.float32)) for value in inputs]
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, inputs, storage)
    return [cell[0] for cell in storage]


def _on_symbols(node: Apply, inputs: list[Any]) -> list[Any]:
    op = node.op
    if _has_dtype(node.outputs, "float32", "complex64") and _has_dtype(node.inputs, "float64"):
        refuse("single precision")
    dtype = np.dtype(node.outputs[0].dtype).type
    core = op.core_op if isinstance(op, Blockwise) else op
    # PyTensor 3 has classes for these, whose inner graphs have a needless kink.
    stable = type(op).__name__ if _is_pytensors(op) else None
    if stable == "LogAddExp":
        return [_folded("logaddexp", inputs, dtype)]
    if stable == "LogSumExp":
        return [reduce("logaddexp", inputs[0], op.axis, dtype=dtype)]
    if isinstance(op, OpFromGraph):
        return run_graph(dict(zip(op.inner_inputs, inputs)), op.inner_outputs)
    if not (_is_pytensors(core) or isinstance(op, CheckAndRaise)):
        refuse(f"the PyTensor operation {op}")
    if isinstance(op, Elemwise):
        return [_scalar_operation(_name_of(op.scalar_op), inputs, dtype)]
    if isinstance(op, CAReduce):
        return [reduce(_name_of(op.scalar_op), inputs[0], op.axis, dtype=dtype)]
    if isinstance(op, MakeVector):
        return [np.stack([cast(value, dtype) for value in inputs])]
    if isinstance(op, Join):
        axis = op.axis if node.inputs[0].ndim else int(inputs.pop(0))  # PyTensor 2 has it first.
        return [np.concatenate([cast(value, dtype) for value in inputs], axis)]
    if isinstance(core, Dot):
        return [matmul(*[cast(value, dtype) for value in inputs])]
    if isinstance(core, _DET):
        return [determinant(*inputs)]
    if isinstance(op, _COPIES):
        return inputs[:1]
    if isinstance(op, CheckAndRaise):
        value = inputs[0]
        for condition in inputs[1:]:
            value = elementwise("where", condition, value, np.nan)
        return [value]
    if isinstance(op, _WRITES) and not op.set_instead_of_inc:
        return [cast(_incremented(node, inputs), dtype)]
    if isinstance(op, _MOVES + _WRITES):
        return _moved(node, inputs, dtype)
    refuse(f"the PyTensor operation {op}")


def _has_dtype(variables: Sequence[Variable], *dtypes: str) -> bool:
    return any(getattr(variable, "dtype", None) in dtypes for variable in variables)


def _is_pytensors(op: Any) -> bool:
    """One of the user's may have any meaning."""
    return type(op).__module__.startswith("pytensor.")


def _name_of(scalar_op: Any) -> str:
    if not _is_pytensors(scalar_op):
        refuse(f"the PyTensor operation {scalar_op}")
    return _NAMES.get(type(scalar_op), type(scalar_op).__name__.lower())


def _scalar_operation(name: str, inputs: list[Any], dtype: type) -> Any:
    if name in ("identity", "cast"):
        return cast(inputs[0], dtype)
    if name == "second":
        return np.broadcast_arrays(*map(plain, inputs))[1]
    if name == "complex":
        return elementwise("add", inputs[0], elementwise("multiply", 1j, inputs[1]))
    if name in ("add", "multiply", "maximum", "minimum"):
        return _folded(name, inputs, dtype)
    if name == "clip":
        assume_ordered(*inputs[1:])
    return elementwise(name, *inputs, dtype=dtype)


def _folded(name: str, inputs: list[Any], dtype: type) -> Any:
    """An operation that takes any number of operands."""
    result = inputs[0]
    for operand in inputs[1:]:
        result = elementwise(name, result, operand, dtype=dtype)
    return result


def _moved(node: Apply, inputs: list[Any], dtype: type) -> list[Any]:
    """Run the operation on the serial numbers of the items, and see where each one goes."""
    n_data = 2 if isinstance(node.op, _WRITES) else 1
    if holds_symbols(inputs[n_data:]):
        refuse("an index that depends on the point")
    if isinstance(node.op, _SHAPES):
        return _on_numbers(node, [np.empty(plain(inputs[0]).shape)])
    data = [cast(value, dtype) for value in inputs[:n_data]]
    items = np.concatenate([array.ravel() for array in data])
    serials = np.split(np.arange(len(items), dtype=float), [data[0].size])
    numbered = [serial.reshape(array.shape) for serial, array in zip(serials, data)]
    results = _on_numbers(node, numbered + inputs[n_data:])
    return [items[np.asarray(result, int)] for result in results]


def _incremented(node: Apply, inputs: list[Any]) -> Any:
    """`x[index] += y`: each item of y is sent alone, to see where it lands and how often."""
    x, y, *index = inputs
    if any(map(holds_symbols, index)):
        refuse("an index that depends on the point")
    if node.outputs[0].dtype == "bool":
        refuse("an increment of truth values")
    total = plain(x).copy()
    y = plain(y)
    for position in np.ndindex(y.shape):
        unit = np.zeros(y.shape)
        unit[position] = 1
        (counts,) = _on_numbers(node, [np.zeros(total.shape), unit, *index])
        hit = counts != 0
        total[hit] = elementwise(
            "add", total[hit], elementwise("multiply", counts[hit], y[position])
        )
    return total
