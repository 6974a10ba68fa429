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

from .arrays import determinant
from .symbols import Symbol, as_symbol, elementwise, matmul, plain, reduce, refuse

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
# These only move the items of their floating-point inputs, or look at their shapes.
_MOVES = (
    *(Subtensor, AdvancedSubtensor, _TAKE, Alloc, DimShuffle, ExtractDiag, Join),
    *(MakeVector, Repeat, Reshape, SpecifyShape, Split, *_SHAPES),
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
        if any(map(_holds_symbols, inputs)):
            values.update(zip(node.outputs, _on_symbols(node, inputs)))
        else:
            values.update(zip(node.outputs, _on_numbers(node, inputs)))
    return [value_of(variable) for variable in outputs]


def _holds_symbols(value: Any) -> bool:
    return isinstance(value, Symbol) or getattr(value, "dtype", None) == np.dtype(object)


def _on_numbers(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    if isinstance(node.op, OpFromGraph):
        return run_graph(dict(zip(node.op.inner_inputs, inputs)), node.op.inner_outputs)
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, inputs, storage)
    return [cell[0] for cell in storage]


def _on_symbols(node: Apply, inputs: list[Any]) -> list[Any]:
    op = node.op
    if _has_dtype(node.outputs, "float32", "complex64") and _has_dtype(node.inputs, "float64"):
        refuse("single precision")
    if isinstance(op, OpFromGraph):
        return run_graph(dict(zip(op.inner_inputs, inputs)), op.inner_outputs)
    if isinstance(op, Elemwise):
        return [_scalar_operation(node, inputs)]
    if isinstance(op, CAReduce):
        return [reduce(_name_of(op.scalar_op), inputs[0], op.axis)]
    core = op.core_op if isinstance(op, Blockwise) else op
    if isinstance(core, Dot):
        return [matmul(*inputs)]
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
        return [_incremented(node, inputs)]
    if isinstance(op, _MOVES + _WRITES):
        return _moved(node, inputs)
    refuse(f"the PyTensor operation {op}")


def _has_dtype(variables: Sequence[Variable], *dtypes: str) -> bool:
    return any(getattr(variable, "dtype", None) in dtypes for variable in variables)


def _name_of(scalar_op: Any) -> str:
    kind = type(scalar_op)
    if not kind.__module__.startswith("pytensor."):  # One of the user's may have any meaning.
        refuse(f"the PyTensor operation {scalar_op}")
    return _NAMES.get(kind, kind.__name__.lower())


def _scalar_operation(node: Apply, inputs: list[Any]) -> Any:
    name = _name_of(node.op.scalar_op)
    if name == "identity":
        return inputs[0]
    if name == "second":
        return np.broadcast_arrays(*map(plain, inputs))[1]
    if name == "complex":
        return elementwise("add", inputs[0], elementwise("multiply", 1j, inputs[1]))
    if name == "cast":
        before = node.inputs[0].dtype
        after = node.outputs[0].dtype
        if after == "bool":
            return elementwise("not_equal", inputs[0], 0.0)
        if not np.can_cast(before, after):
            refuse(f"a conversion to {after}")
        return elementwise("add", inputs[0], 0j if after.startswith("complex") else 0.0)
    if name in ("add", "multiply"):  # These take any number of operands.
        result = inputs[0]
        for operand in inputs[1:]:
            result = elementwise(name, result, operand)
        return result
    return elementwise(name, *inputs)


def _moved(node: Apply, inputs: list[Any]) -> list[Any]:
    """Run the operation on the serial numbers of the items, and see where each one goes."""
    items: list[Any] = []
    numbered = []
    for variable, value in zip(node.inputs, inputs):
        is_data = getattr(variable, "dtype", "").startswith(("float", "complex"))
        if _holds_symbols(value) and not is_data and variable is not node.inputs[0]:
            refuse("an index that depends on the point")
        if is_data or _holds_symbols(value):
            array = plain(value)
            serial = np.arange(len(items), len(items) + array.size).reshape(array.shape)
            if not is_data and not isinstance(node.op, (DimShuffle, Subtensor, *_SHAPES)):
                refuse(f"the PyTensor operation {node.op} on integers that depend on the point")
            value = serial.astype(variable.dtype if is_data else float)
            items.extend(as_symbol(item) for item in array.flat)
        numbered.append(value)
    results = _on_numbers(node, numbered)
    if isinstance(node.op, _SHAPES):
        return results
    return [plain(items)[np.real(result).astype(int)] for result in results]


def _incremented(node: Apply, inputs: list[Any]) -> Any:
    """`x[index] += y`: each item of y is sent alone, to see where it lands and how often."""
    x, y, *index = inputs
    if any(map(_holds_symbols, index)):
        refuse("an index that depends on the point")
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
