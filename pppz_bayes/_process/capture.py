"""Finding out whether a callable is fixed or uses model variables, and making it a height."""

from __future__ import annotations

import dis
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Constant
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import toposort

from .._compat import interpreted
from .._core.checks import Array, whole
from .._core.function import Function
from .._core.quadrature import MAX_NODES
from .._core.symbolic import as_vector, is_symbolic, random_ancestors
from .._core.window import Region
from .._model.graphs import rows_are_independent, split_at, substitute
from .height import FixedHeight, Height, RandomHeight, typical_draws

# Added under roots and powers, whose slope at 0 is infinite. It changes no ordinary number.
TINY = 1e-200


def capture(
    f: Any, region: Region, *, of_zeros: bool, nodes: int | None, vectorized: bool | None
) -> Height:
    """The height that `f` defines on the window."""
    if isinstance(f, Height):
        return f
    if not callable(f):
        raise TypeError(
            f"Expected a function of a point, got {f!r}. For a constant, write lambda x: value."
        )
    if nodes is not None and whole("nodes", nodes) > MAX_NODES:
        raise ValueError(f"nodes={nodes:,} is over the limit of {MAX_NODES:,}. Use fewer.")
    symbolic, used = _returns_graph(f, region), _random_names(f)
    if symbolic or used:
        if symbolic is False:
            raise _not_symbolic(used)
        try:
            x, out, pointwise = _trace(f, region, of_zeros)
        except Exception as error:
            raise _not_symbolic(used, error) from error
        out, holes, inputs = split_at(out, [x])
        if random_ancestors([out]):
            raise ValueError(
                "The function creates a random variable that depends on x. Define the model's "
                "variables outside it; for an HSGP use gp.prior_linearized(x[:, None])."
            )
        if inputs or not pointwise:
            height = RandomHeight(x, _soften_roots(out), holes, inputs, region, of_zeros, nodes)
            _check(height, pointwise)
            return height
    return FixedHeight(Function(f, region, vectorized=vectorized), of_zeros)


def _returns_graph(f: Callable[..., Any], region: Region) -> bool | None:
    """Whether `f` returns a PyTensor graph; None if it cannot be called on numbers at all."""
    # An HSGP takes its centre and extent from the first points it sees, so these span the window.
    inside = region.spread(region.p + 3)
    for x in (
        region.argument(np.hstack([region.low, region.high, inside])),
        region.argument(inside).T[0],
    ):
        try:
            with np.errstate(all="ignore"):
                return is_symbolic(f(x))
        except Exception:
            continue
    return None


def _random_names(f: Callable[..., Any]) -> list[str]:
    """Names in the body of `f` that stand for random variables."""
    if not inspect.isfunction(f):
        return []
    loaded = {i.argval for i in dis.get_instructions(f) if i.opname == "LOAD_GLOBAL"}
    scope = {name: f.__globals__[name] for name in loaded if name in f.__globals__}
    scope |= inspect.getclosurevars(f).nonlocals
    return [
        k for k, v in scope.items() if isinstance(v, pt.TensorVariable) and random_ancestors([v])
    ]


def _not_symbolic(used: list[str], error: Exception | None = None) -> TypeError:
    names = f" ({', '.join(used)})" if used else ""
    cause = f" On a symbolic point it raised {type(error).__name__}: {error}" if error else ""
    return TypeError(
        f"The function uses model variables{names} but is not symbolic. Write it with pm.math or "
        f"pytensor.tensor operations, without math, SciPy, `if` or .eval().{cause}"
    )


def _trace(f: Callable[..., Any], region: Region, of_zeros: bool) -> tuple[Any, Any, bool]:
    """The graph from `(n, d)` points to `(n,)` heights, and whether f was traced on one point."""
    x = pt.tensor("x", dtype="float64", shape=(None, region.d))
    point = pt.tensor("point", dtype="float64", shape=(region.d,))
    try:
        values = as_vector(f(region.argument(point)))
        values, holes, parts = split_at(values, [point])
        values = substitute(vectorize_graph(values, {point: x}), holes, parts)
        values, pointwise = pt.atleast_2d(values).T, True
    except Exception:
        # Code such as x[:, None] works on many points only.
        values = f(region.argument(x.T))
        values = pt.stack(values) if isinstance(values, (list, tuple)) else values
        values, pointwise = pt.atleast_2d(values), False
    if not of_zeros:
        values = pt.specify_shape(values, (1, None))
    out = abs(values).sum(axis=0) if of_zeros else -values[0]
    if values.type.shape[-1] == 1:  # a constant in x
        out = pt.broadcast_to(out, x.shape[:1])
    return x, out.astype("float64"), pointwise


def _soften_roots(out: Any) -> Any:
    """Keep gradients finite where a distance such as sqrt(sum of squares) is exactly 0."""
    new: dict[Any, Any] = {}
    for node in toposort([out]):
        inputs = [new.get(v, v) for v in node.inputs]
        if node.op == pt.sqrt or (node.op == pt.pow and not _is_whole(inputs[1])):
            inputs[0] = inputs[0] + np.float64(TINY)
        new.update(zip(node.outputs, node.op.make_node(*inputs).outputs))
    return new.get(out, out)


def _is_whole(exponent: Any) -> bool:
    while exponent.owner and isinstance(exponent.owner.op, pt.elemwise.DimShuffle):
        exponent = exponent.owner.inputs[0]
    constant = isinstance(exponent, Constant) and (exponent.data % 1 == 0).all()
    return bool(constant or exponent.dtype.startswith("int"))


def typical_values(height: Height) -> list[list[Array]]:
    """Sets of numbers for the height's inputs: prior draws, or else the model's starting point."""
    if not height.inputs:
        return [[]]
    draws = typical_draws(height.inputs)
    if draws is not None:
        return [list(values) for values in zip(*draws)]
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        return []
    inputs = model.replace_rvs_by_values(height.inputs)
    at_point = model.compile_fn(
        inputs, inputs=model.value_vars, on_unused_input="ignore", mode=interpreted()
    )
    return [at_point(model.initial_point(0))]


def _check(height: RandomHeight, pointwise: bool) -> None:
    tried = typical_values(height)
    values = next((v for v in tried if len(height.numeric_rule(v)[0])), None)
    if tried and values is None:
        raise ValueError(
            "The function is undefined (NaN or infinite) throughout the window for every value of "
            "its variables that was tried. Check it, and their priors."
        )
    if values is not None and not pointwise:
        x = height.region.spread(9)
        if not rows_are_independent(lambda x: height.numeric(x, values)[None], x):
            raise ValueError(
                "The function's value at one point depends on the other points passed with it "
                "(as in x - x.mean()). Replace such summaries of x by fixed numbers."
            )
