"""The Op behind `zeros_of`: a compiled search forwards, the implicit function theorem back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from importlib.util import find_spec
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import Function
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op, Variable
from pytensor.graph.replace import vectorize_graph
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.tensor import TensorVariable

from .._core.checks import Array
from .._core.limits import refuse_past
from . import box, line

TwoArrays = Callable[..., tuple[Array, Array]]
# Limits on the zeros of one call, and on `grid` times the number of equations: seconds of work.
MAX_VALUES = 1_000_000
MAX_CELLS = 100_000_000
_TOO_MANY_EQUATIONS = (
    f"The data now make so many equations that n asks for over {MAX_VALUES:,} zeros, or grid for "
    f"over {MAX_CELLS:,} cells, which are the limits. Split the equations."
)
LENGTH_CHANGED = (
    "zeros_of could not evaluate its equations. If pm.set_data changed a length, their number no "
    "longer matches the fixed shape= that it was given. Build the model with shape=data.shape, "
    "where data is the pm.Data variable, and the number of equations will follow it."
)


def require_room(n: int, grid: int, equations: int) -> None:
    refuse_past(MAX_VALUES, n * equations, "zeros, from n and shape,", "Split the equations.")
    refuse_past(
        MAX_CELLS,
        grid * equations,
        "cells, which is grid times the number of equations,",
        "Use a smaller grid, on a narrower window.",
    )


class Locate(Op):
    """From the window's ends `(k,)` and the parameters, the zeros `(k, n)` of `y` in `x`.

    `k` counts separate equations, or a system's variables. The second output `(k,)` is the anchor:
    a place where f and its slope are finite, which stands in for missing zeros in the gradient.
    `may_not_fit` says that `k` is fixed, while the length of some data in f is not.
    """

    def __init__(
        self,
        x: TensorVariable,
        parameters: list[TensorVariable],
        y: TensorVariable,
        system: bool,
        n: int,
        grid: int,
        may_not_fit: bool,
    ) -> None:
        self.x = x
        self.parameters = parameters
        self.y = y
        self.system = system
        self.n = n
        self.grid = grid
        self.may_not_fit = may_not_fit
        (self.k,) = x.type.shape  # None if it follows the length of some data
        # Separate equations have a diagonal Jacobian, which is the gradient of their sum.
        rows = [y[i] for i in range(self.k)] if system else [y.sum()]
        self.slope = pt.concatenate([pt.grad(v, x, disconnected_inputs="ignore") for v in rows])

    def make_node(self, *inputs: TensorVariable) -> Apply:
        _register_with_jax()
        zeros = pt.tensor(dtype="float64", shape=(self.k, self.n))
        anchor = pt.tensor(dtype="float64", shape=(self.k,))
        return Apply(self, [pt.as_tensor_variable(v) for v in inputs], [zeros, anchor])

    @cached_property
    def evaluate(self) -> Function:
        """f and its slope or Jacobian, flat, from `x` and the parameters."""
        return pytensor.function(
            [self.x, *self.parameters], [self.y, self.slope], mode="NUMBA", on_unused_input="ignore"
        )

    @cached_property
    def search(self) -> TwoArrays:
        """The Op's outputs from its inputs, as a function that numba code can call."""
        begin, advance = (box.begin, box.advance) if self.system else (line.begin, line.advance)
        evaluate = numba_funcify(self.evaluate.maker.fgraph)  # Only numba code may call this.
        if self.may_not_fit:
            evaluate = _explaining_failure(evaluate)
        n = self.n
        grid = self.grid
        follows_data = self.k is None
        most_equations = min(MAX_VALUES / n, MAX_CELLS / max(grid, 1))

        @numba.njit
        def search(low: Array, high: Array, *parameters: Array) -> tuple[Array, Array]:
            if follows_data and len(low) > most_equations:  # Numba cannot call `require_room`.
                raise ValueError(_TOO_MANY_EQUATIONS)
            low, high = low.copy(), high.copy()  # One layout, so that the kernels compile once.
            state, x, zeros, anchor = begin(low, high, n)
            going = True
            while going:
                y, slope = evaluate(x, *parameters)
                if len(y) != len(x):
                    raise ValueError("f must return one value for each entry of its argument.")
                going = advance(state, x, y, slope, low, high, grid, zeros, anchor)
            return zeros, anchor

        return search

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        outputs[0][0], outputs[1][0] = self.search(*map(np.asarray, inputs))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """The zeros move with the real parameters, and not with the window's ends."""
        ends = [[False, False], [False, False]]
        return ends + [[_is_real(parameter), False] for parameter in node.inputs[2:]]

    def pullback(
        self,
        inputs: Sequence[TensorVariable],
        outputs: Sequence[TensorVariable],
        cotangents: Sequence[TensorVariable],
    ) -> list[Variable]:
        """It is written in terms of the zeros themselves, so higher derivatives are right too."""
        # The gradient for one zero `x` of each equation, which has the cotangent `weight`.
        weight = self.x.type()
        if self.system:
            adjoint = pt.linalg.solve(self.slope.reshape((self.k, self.k)).T, weight)
        else:
            unused_and_flat = pt.eq(self.slope, 0) & pt.eq(weight, 0)
            adjoint = weight / pt.switch(unused_and_flat, 1, self.slope)
        real = [parameter for parameter in self.parameters if _is_real(parameter)]
        for_one = pytensor.grad(
            None, real, known_grads={self.y: -adjoint}, disconnected_inputs="ignore"
        )

        # Its sum over the n zeros.
        zeros, anchor = outputs
        missing = pt.isnan(zeros)
        values = dict(zip(self.parameters, inputs[2:]))
        values[self.x] = pt.switch(missing, anchor[:, None], zeros).T
        values[weight] = pt.switch(missing, 0, cotangents[0]).T
        totals = {
            parameter: gradient.sum(axis=0) if gradient.ndim > parameter.ndim else gradient
            for parameter, gradient in zip(real, vectorize_graph(for_one, values))
        }
        for_ends = [DisconnectedType()(), DisconnectedType()()]
        return for_ends + [totals.get(v, DisconnectedType()()) for v in self.parameters]

    L_op = pullback

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("evaluate", "search")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {"may_not_fit": False} | state
        if "holes" in state:  # The parameters' name in format 2.
            state["parameters"] = state.pop("holes")
        self.__dict__ = state
        _register_with_jax()


def _is_real(variable: TensorVariable) -> bool:
    return bool(variable.dtype.startswith("float"))


def _explaining_failure(evaluate: TwoArrays) -> TwoArrays:
    """Numba's own error for arrays that do not fit together names neither f nor the data."""

    @numba.njit
    def explained(*arguments: Array) -> tuple[Array, Array]:
        try:
            return evaluate(*arguments)
        except Exception:
            pass  # Numba cannot raise from here.
        raise ValueError(LENGTH_CHANGED)

    return explained


@numba_funcify.register(Locate)
def _for_numba(op: Locate, node: Apply | None = None, **kwargs: object) -> TwoArrays:
    return op.search


def _for_jax(op: Locate, node: Apply, **kwargs: object) -> Callable[..., object]:
    """The search is called back on the host. JAX differentiates by the same theorem."""
    import jax
    import jax.numpy as jnp
    from pytensor.compile.mode import JAX
    from pytensor.graph import FunctionGraph
    from pytensor.link.jax.dispatch import jax_funcify

    graph = FunctionGraph([op.x, *op.parameters], [op.y, op.slope], clone=True)
    JAX.optimizer.rewrite(graph)
    evaluate = jax_funcify(graph)

    def on_host(*inputs: Array) -> tuple[Array, Array]:
        arrays = [np.array(value, variable.dtype) for value, variable in zip(inputs, node.inputs)]
        return op.search(*arrays)

    @jax.custom_jvp
    def locate(*inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
        k = len(inputs[0])
        types = tuple(jax.ShapeDtypeStruct(shape, np.float64) for shape in [(k, op.n), (k,)])
        return jax.pure_callback(on_host, types, *inputs, vmap_method="sequential")

    @locate.defjvp
    def _(
        inputs: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]
    ) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]:
        zeros, anchor = locate(*inputs)

        def shift(x: jax.Array) -> jax.Array:
            (_, slope), (change, _) = jax.jvp(
                lambda *parameters: tuple(evaluate(x, *parameters)), inputs[2:], tangents[2:]
            )
            if op.system:
                return -jnp.linalg.solve(slope.reshape(op.k, op.k), change)
            return -change / jnp.where(slope == 0, jnp.inf, slope)

        missing = jnp.isnan(zeros)
        shifts = jax.vmap(shift, 1, 1)(jnp.where(missing, anchor[:, None], zeros))
        return (zeros, anchor), (jnp.where(missing, 0, shifts), jnp.zeros_like(anchor))

    return locate


@cache
def _register_with_jax() -> None:
    """JAX is optional and slow to load, so this waits for the first `zeros_of`."""
    if find_spec("jax"):
        from pytensor.link.jax.dispatch import jax_funcify

        jax_funcify.register(Locate, _for_jax)
