"""Compiling a function that turns out to be PyTensor code. PyTensor loads only then."""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._compat import interpreted
from ..checks import Array
from .calling import Call

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

# A Python loop over this many elements takes about as long as a call of a compiled graph.
_SHORT = 100


def is_symbolic(value: Any) -> bool:
    """Whether `value` is, or holds, a PyTensor variable."""
    graph = sys.modules.get("pytensor.graph.basic")
    if graph is None:
        return False
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    if isinstance(value, (list, tuple)):
        return any(map(is_symbolic, value))
    return isinstance(value, graph.Variable)


def as_vector(out: Any) -> TensorVariable:
    """A function's symbolic return value as one flat tensor."""
    import pytensor.tensor as pt

    if isinstance(out, (list, tuple, np.ndarray)):
        return pt.concatenate([as_vector(part) for part in out])
    out = pt.as_tensor_variable(out)
    return out[None] if out.ndim == 0 else out.ravel()


def trace(
    call: Call, x: TensorVariable, named: Mapping[str, TensorVariable] | None = None
) -> TensorVariable:
    """The graph of a user's function at a symbolic point. Several outputs become one vector."""
    import pytensor.tensor as pt

    from .comparing import comparing, mark

    with comparing():
        out = call.apply(mark(x), named or {})
    if isinstance(out, (list, tuple, np.ndarray)):
        return as_vector(out)
    return pt.as_tensor_variable(out)


def random_ancestors(outputs: Iterable[Any], blockers: Iterable[Any] = ()) -> list[Any]:
    """The random variables on which `outputs` depend, looking no further than `blockers`."""
    from pytensor.graph.traversal import ancestors
    from pytensor.tensor.random.type import RandomType

    blockers = list(blockers)
    return [
        v
        for v in ancestors(outputs, blockers)
        if v.owner
        and v not in blockers
        and not isinstance(v.type, RandomType)
        and any(isinstance(given.type, RandomType) for given in v.owner.inputs)
    ]


def derivative_of(out: TensorVariable, x: TensorVariable, order: int) -> TensorVariable | None:
    """The derivative of each value in its own entry of `x`, or None if PyTensor has none."""
    import pytensor.tensor as pt
    from pytensor.gradient import NullTypeGradError, grad

    slope = out
    try:
        for _ in range(order):
            slope = grad(slope.sum(), x, disconnected_inputs="ignore")
    except (NotImplementedError, NullTypeGradError, TypeError):
        return None
    # A derivative's formula can hold where the function is undefined, as for log x.
    return pt.switch(pt.isnan(out), np.nan, slope.reshape(out.shape))


def _needs_loops(inputs: list[TensorVariable], outputs: list[Any]) -> bool:
    """Whether the graph applies to long arrays an operation that NumPy lacks, such as softplus."""
    from pytensor.graph.traversal import ancestors
    from pytensor.scalar import Cast, Clip, Identity, Second
    from pytensor.tensor.blockwise import Blockwise
    from pytensor.tensor.elemwise import Elemwise

    for v in ancestors(outputs, inputs):
        op = v.owner and v.owner.op
        if isinstance(op, Blockwise) and op.gufunc_spec is None:
            return True
        if isinstance(op, Elemwise) and not op.nfunc_spec:
            cheap = isinstance(op.scalar_op, (Cast, Clip, Identity, Second))
            if not cheap and (None in v.type.shape or math.prod(v.type.shape) > _SHORT):
                return True
    return False


class Compiled:
    """A graph that is compiled on first use. Threads may share it, and it pickles as a graph.

    `interpret` is for few calls, or long arrays: NumPy then does as well as a compiler, unless it
    would have to loop.
    """

    def __init__(self, inputs: list[TensorVariable], outputs: Any, interpret: bool = False) -> None:
        self._recipe = (inputs, outputs, interpret)
        self._function: Any = None
        self._lock = threading.Lock()

    def __call__(self, *values: Any) -> Any:
        with self._lock:
            if self._function is None:
                import pytensor

                inputs, outputs, interpret = self._recipe
                mode = interpreted() if interpret and not _needs_loops(inputs, outputs) else None
                self._function = pytensor.function(
                    inputs, outputs, mode=mode, on_unused_input="ignore", allow_input_downcast=True
                )
            return self._function(*values)

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled, self._recipe


class SymbolicFunction:
    """A graph for one point, evaluated on points and parameters that share a trailing axis."""

    def __init__(
        self, x: TensorVariable, named: dict[str, TensorVariable], out: TensorVariable
    ) -> None:
        from pytensor.graph.replace import vectorize_graph
        from pytensor.tensor import tensor

        self._x, self._named, self._out = x, named, out
        many = {v: tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in [x, *named.values()]}
        self._compiled = Compiled(list(many.values()), vectorize_graph(out, many))

    @classmethod
    def trace(cls, call: Call, point: Array) -> SymbolicFunction:
        from pytensor.tensor import tensor

        x = tensor("x", dtype=point.dtype.name, shape=point.shape)
        named = {
            k: tensor(k, dtype=v.dtype.name, shape=v.shape[:-1]) for k, v in call.draws.items()
        }
        out = as_vector(trace(call, x, named))
        if random := random_ancestors([out]):
            raise TypeError(
                f"The function depends on the random variable {random[0]}, so it has no fixed "
                "zeros. Take that variable as an argument and use pz.sample_zeros, or use a number."
            )
        return cls(x, named, out)

    def __call__(self, x: Array, /, **named: Array) -> Array:
        values = [x, *(named[name] for name in self._named)]
        if np.ndim(x) == self._x.ndim:
            return self(x[..., None], **{k: v[..., None] for k, v in named.items()})[..., 0]
        out = self._compiled(*(np.ascontiguousarray(np.moveaxis(v, -1, 0)) for v in values))
        return np.broadcast_to(out, (x.shape[-1], out.shape[-1])).T

    def derivative(self, order: int) -> SymbolicFunction | None:
        """For one variable and one output."""
        slope = derivative_of(self._out, self._x, order)
        return None if slope is None else SymbolicFunction(self._x, self._named, slope)

    @cached_property
    def with_gradient(self) -> SymbolicFunction | None:
        """The one output followed by its exact gradient, if PyTensor has one."""
        import pytensor.tensor as pt
        from pytensor.gradient import NullTypeGradError, grad

        try:
            slope = grad(self._out[0], self._x, disconnected_inputs="ignore")
        except (NotImplementedError, NullTypeGradError, TypeError):
            return None
        # At a cone's tip the gradient is 0/0, which must not make the point undefined.
        slope = pt.switch(pt.isnan(slope) | pt.isinf(slope), 0, slope)
        return SymbolicFunction(self._x, self._named, as_vector([self._out, slope]))
