"""The Op behind `zeros_of`: a compiled search forwards, the implicit function theorem back."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from importlib.util import find_spec
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.graph.replace import vectorize_graph
from pytensor.link.numba.dispatch.basic import numba_funcify

from .._core.checks import Array
from . import box, line


class Locate(Op):
    """From the window's ends `(k,)` and the parameters, the zeros `(k, n)` of `y` in `x`.

    `k` counts separate equations, or a system's variables. A second output `(k,)` is a place
    where f and its slope are finite, which stands in for missing zeros in the gradient.
    """

    def __init__(self, x: Any, holes: list[Any], y: Any, system: bool, n: int, grid: int) -> None:
        self.x, self.holes, self.y, self.system, self.n, self.grid = x, holes, y, system, n, grid
        (self.k,) = x.type.shape
        rows = [y[i] for i in range(self.k)] if system else [y.sum()]
        self.slope = pt.concatenate([pt.grad(v, x, disconnected_inputs="ignore") for v in rows])

    def make_node(self, *inputs: Any) -> Any:
        _teach_jax()
        shapes = [(self.k, self.n), (self.k,)]
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in shapes]
        return Apply(self, [pt.as_tensor_variable(v) for v in inputs], outputs)

    @cached_property
    def evaluate(self) -> Callable[..., tuple[Array, Array]]:
        """f and its slope or Jacobian, flat, as machine code."""
        return pytensor.function(
            [self.x, *self.holes], [self.y, self.slope], mode="NUMBA", on_unused_input="ignore"
        ).vm.jit_fn

    @cached_property
    def search(self) -> Callable[..., tuple[Array, Array]]:
        begin, advance = (box.begin, box.advance) if self.system else (line.begin, line.advance)
        evaluate, n, grid = self.evaluate, self.n, self.grid

        def search(low: Array, high: Array, *parameters: Array) -> tuple[Array, Array]:
            low, high = low.copy(), high.copy()  # One layout, so that the kernels compile once.
            state, x, zeros, anchor = begin(low, high, n)
            going = True
            while going:
                y, slope = evaluate(x, *parameters)
                going = advance(state, x, y, slope, low, high, grid, zeros, anchor)
            return zeros, anchor

        return numba.njit(search)

    def perform(self, node: Any, inputs: list[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0], outputs[1][0] = self.search(*map(np.asarray, inputs))

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[i > 1 and v.dtype.startswith("float"), False] for i, v in enumerate(node.inputs)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """It is written in terms of the zeros themselves, so higher derivatives are right too."""
        missing = pt.isnan(outputs[0])
        places = pt.switch(missing, outputs[1][:, None], outputs[0]).T
        weights = pt.switch(missing, 0, cotangents[0]).T
        weight = self.x.type()
        if self.system:
            adjoint = pt.linalg.solve(self.slope.reshape((self.k, self.k)).T, weight)
        else:
            adjoint = weight / pt.switch(pt.eq(self.slope, 0) & pt.eq(weight, 0), 1, self.slope)
        real = [v for v in self.holes if v.dtype.startswith("float")]
        each = pytensor.grad(
            None, real, known_grads={self.y: -adjoint}, disconnected_inputs="ignore"
        )
        given = dict(zip(self.holes, inputs[2:]))
        every = vectorize_graph(each, {self.x: places, weight: weights} | given)
        total = {v: g.sum(axis=0) if g.ndim > v.ndim else g for v, g in zip(real, every)}
        return [total.get(v, DisconnectedType()()) for v in [None, None, *self.holes]]

    L_op = pullback

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("evaluate", "search")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        _teach_jax()


@numba_funcify.register(Locate)
def _for_numba(op: Locate, node: Any = None, **kwargs: Any) -> Any:
    return op.search


def _for_jax(op: Locate, node: Any = None, **kwargs: Any) -> Callable[..., Any]:
    """The search is called back on the host. JAX differentiates by the same theorem."""
    import jax
    import jax.numpy as jnp
    from pytensor.compile.mode import JAX
    from pytensor.graph import FunctionGraph
    from pytensor.link.jax.dispatch import jax_funcify

    graph = FunctionGraph([op.x, *op.holes], [op.y, op.slope], clone=True)
    JAX.optimizer.rewrite(graph)
    evaluate = jax_funcify(graph)
    shapes = tuple(jax.ShapeDtypeStruct(v.type.shape, np.float64) for v in node.outputs)

    def on_host(*inputs: Any) -> tuple[Array, Array]:
        return op.search(*(np.array(v, own.dtype) for v, own in zip(inputs, node.inputs)))

    @jax.custom_jvp
    def locate(*inputs: Any) -> Any:
        return jax.pure_callback(on_host, shapes, *inputs, vmap_method="sequential")

    @locate.defjvp
    def _(inputs: Any, tangents: Any) -> Any:
        zeros, anchor = locate(*inputs)

        def shift(x: Any) -> Any:
            (_, slope), (change, _) = jax.jvp(
                lambda *v: tuple(evaluate(x, *v)), inputs[2:], tangents[2:]
            )
            if op.system:
                return -jnp.linalg.solve(slope.reshape(op.k, op.k), change)
            return -change / jnp.where(slope == 0, jnp.inf, slope)

        missing = jnp.isnan(zeros)
        shifts = jax.vmap(shift, 1, 1)(jnp.where(missing, anchor[:, None], zeros))
        return (zeros, anchor), (jnp.where(missing, 0, shifts), jnp.zeros_like(anchor))

    return locate


@cache
def _teach_jax() -> None:
    """JAX is optional and slow to load, so this waits for the first `zeros_of`."""
    if find_spec("jax"):
        from pytensor.link.jax.dispatch import jax_funcify

        jax_funcify.register(Locate, _for_jax)
