"""Finding out whether a callable is fixed or uses model variables, and making it a height."""

from __future__ import annotations

import dis
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Constant
from pytensor.graph.traversal import toposort

from ..._compat import interpreted
from ..._core.calling import Call
from ..._core.checks import Array, whole
from ..._core.closures import frozen
from ..._core.frame import InputError
from ..._core.function import Function
from ..._core.quadrature import MAX_NODES
from ..._core.symbolic import as_vector, is_symbolic, random_ancestors, trace
from ..._core.window import Region
from ..._model.graphs import rows_are_independent, split_at, substitute
from ..._model.priors import typical_draws
from ..graph import structure
from ..graph.traced import Traced
from ..observed import Observed
from ..terms.basis import tracing
from ..terms.covariate import CovariateOp
from .height import FixedHeight, FixedHeights, Height
from .random_height import RandomHeight

# Added under roots and powers, whose slope at 0 is infinite. It changes no ordinary number.
TINY = 1e-200
_JITTERED = 8


def capture(
    f: Any,
    region: Region,
    data: Observed,
    *,
    of_zeros: bool,
    nodes: int | None,
    vectorized: bool | None,
) -> Height:
    """The height that `f` defines on the window."""
    if isinstance(f, Height):
        return f
    if not callable(f):
        raise TypeError(
            f"Expected a function of a point, got {f!r}. For a constant, write lambda x: value."
        )
    if nodes is not None and (nodes := whole("nodes", nodes)) > MAX_NODES:
        raise ValueError(f"nodes={nodes:,} is over the limit of {MAX_NODES:,}. Use fewer.")
    call = Call(f := frozen(f), frame=region.frame)
    symbolic, used = _returns_graph(call, region), _random_names(f)
    if used and symbolic is False:
        raise _not_symbolic(used)
    if symbolic is not False:
        try:
            x, out = _trace(call, region)
        except Exception as error:
            if symbolic or used:
                raise _not_symbolic(used, error) from error
        else:
            if height := _random_height(x, out, region, data, of_zeros, nodes):
                return height
    function = Function(f, region, vectorized=vectorized)
    function.probe()
    if (patterns := _patterns(function.m // (1 + function.complex), data, of_zeros)) == 1:
        return FixedHeight(Function(f, region, vectorized=vectorized), of_zeros)
    each = [
        Function(partial(_output, f, i), region, vectorized=vectorized) for i in range(patterns)
    ]
    return FixedHeights([FixedHeight(function, of_zeros) for function in each])


def _output(f: Any, i: int, x: Any) -> Any:
    return f(x)[i]


def _patterns(outputs: int, data: Observed, of_zeros: bool) -> int:
    """How many heights a function defines. Without `by`, the outputs of an f are one system."""
    each = data.shape[-1] if data.shape else 1
    if outputs == each and (data.labels is not None or not of_zeros):
        return each
    if outputs == 1 or of_zeros:
        return 1
    raise ValueError(
        f"log_intensity must return one real number for a point, or one for each of the {each} "
        f"pattern(s), not {outputs}."
    )


def _random_height(
    x: Any, out: Any, region: Region, data: Observed, of_zeros: bool, nodes: int | None
) -> RandomHeight | None:
    """None if the graph is a fixed function of one point."""
    out, holes, inputs = split_at(out, [x])
    if random_ancestors([out]):
        raise ValueError(
            "The function creates a random variable that depends on x. Define the model's "
            "variables outside it; for a Gaussian process use pz.GaussianField."
        )
    if not inputs and x.ndim == 1:
        return None
    typical, points = typical_values(inputs), np.hstack([np.empty((region.d, 0)), *data.patterns])
    out = _with_fixed_places(structure.tidied(out, [x, *holes]), holes)
    outputs = out.type.shape[x.ndim - 1] if out.ndim == x.ndim else 1
    if outputs is None:
        outputs = (
            Traced(x, out, holes).sites(region.spread(2)).numeric(typical[0]).shape[1]
            if typical
            else 1
        )
    patterns = _patterns(outputs, data, of_zeros)
    out = abs(out) if of_zeros else -out
    if out.ndim == x.ndim and patterns == 1:
        out = out.sum(axis=-1)
    traced = Traced(x, _soften_roots(out.astype("float64"), holes), holes)
    height = RandomHeight(traced, inputs, region, of_zeros, typical, points, nodes, patterns)
    _check(height)
    return height


def _returns_graph(call: Call, region: Region) -> bool | None:
    """Whether `f` returns a PyTensor graph; None if it cannot be called on numbers at all."""
    # An HSGP takes its centre and extent from the first points it sees, so these span the window.
    inside = region.spread(region.p + 3)
    for x in (
        region.argument(np.hstack([region.low, region.high, inside])),
        region.argument(inside).T[0],
    ):
        try:
            with np.errstate(all="ignore"):
                return is_symbolic(call.apply(x, {}))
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


def _not_symbolic(used: list[str], error: Exception | None = None) -> Exception:
    names = f" ({', '.join(used)})" if used else ""
    cause = f" On a symbolic point it raised {type(error).__name__}: {error}" if error else ""
    if isinstance(error, InputError):
        return error
    if isinstance(error, KeyError):
        return ValueError(cause.strip())
    return TypeError(
        f"The function uses model variables{names} but is not symbolic. Write it with pm.math or "
        "pytensor.tensor operations, without math, SciPy, `if` or .eval(). Wrap a raster, a table "
        f"or any other fixed function of place in pz.Covariate, and call that.{cause}"
    )


def _trace(call: Call, region: Region) -> tuple[Any, Any]:
    """A point `(d,)` and the outputs there; or, for code such as x[:, None], rows `(n, d)`."""
    point = pt.tensor("point", dtype="float64", shape=(region.d,))
    try:
        with tracing():
            out = trace(call, region.argument(point))
        return point, out if out.ndim == 0 else as_vector(out)
    except Exception as error:
        x = pt.tensor("x", dtype="float64", shape=(None, region.d))
        try:
            out = call.apply(region.argument(x.T), {})
            out = pt.stack(out) if isinstance(out, (list, tuple)) else out
            return x, (pt.atleast_2d(out) + pt.zeros_like(x[:, 0])).T
        except Exception:
            raise error from None


def _with_fixed_places(out: Any, holes: list[Any]) -> Any:
    """Write out each field whose place is no fixed feature. A covariate's place must be one."""
    moving = structure.downstream(out, holes)
    if any(v.owner and isinstance(v.owner.op, CovariateOp) for v in moving):
        raise ValueError(
            "A Covariate was called at a place that depends on the model's variables, but it is "
            "evaluated only once. Fix that place, or interpolate with pytensor.tensor.interp."
        )
    for node in structure.field_nodes(out):
        coefficients, *place = node.inputs
        if any(v in moving or isinstance(v, Constant) for v in place):
            written = substitute(out, node.outputs, [node.op.basis.at(coefficients, place)])
            return _with_fixed_places(written, holes)
    return out


def _soften_roots(out: Any, holes: list[Any]) -> Any:
    """Keep gradients finite where a distance such as sqrt(sum of squares) is exactly 0."""
    new: dict[Any, Any] = {}
    moving = structure.downstream(out, holes)
    for node in (node for node in toposort([out]) if node.outputs[0] in moving):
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


def typical_values(inputs: list[Any]) -> list[list[Array]]:
    """Sets of numbers for the inputs: prior draws, or else the model's starting points."""
    if not inputs:
        return [[]]
    draws = typical_draws(inputs)
    return starting_values(inputs) if draws is None else [list(values) for values in zip(*draws)]


def starting_values(inputs: list[Any]) -> list[list[Array]]:
    """At the initial point, then jittered as chains are: a flat prior's 0 may be a divisor."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        return []
    at_point = model.compile_fn(
        model.replace_rvs_by_values(inputs),
        inputs=model.value_vars,
        on_unused_input="ignore",
        mode=interpreted(),
    )
    start, rng = model.initial_point(0), np.random.default_rng(0)

    def jittered(value: Array) -> Array:
        shift = rng.uniform(-1, 1, value.shape) * (value.dtype.kind == "f")
        return np.asarray(value + shift, value.dtype)

    near = [{name: jittered(value) for name, value in start.items()} for _ in range(_JITTERED)]
    with np.errstate(all="ignore"):
        return [at_point(point) for point in [start, *near]]


def _check(height: RandomHeight) -> None:
    index = [np.array(0)] * (height.patterns > 1)
    at = height.at(np.hstack([height.region.spread(256), height.data[:, :256]]))
    values = next((v + index for v in height.typical if np.isfinite(at(v + index)).any()), None)
    if height.typical and values is None:
        raise ValueError(
            "The function is undefined (NaN or infinite) throughout the window for every value of "
            "its variables that was tried. Check it, and their priors."
        )
    if values is not None and not height.traced.pointwise:
        x = height.region.spread(9)
        if not rows_are_independent(lambda x: height.numeric(x, values)[None], x):
            raise ValueError(
                "The function's value at one point depends on the other points passed with it "
                "(as in x - x.mean()). Replace such summaries of x by fixed numbers."
            )
