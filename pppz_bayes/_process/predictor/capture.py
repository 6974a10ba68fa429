"""Finding out whether a callable is fixed or uses model variables, and making it a predictor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from ..._core.calls.closures import frozen
from ..._core.calls.symbolic import random_ancestors
from ..._core.checks import Array, whole
from ..._core.function import Function
from ..._core.limits import refuse_past
from ..._core.padding import is_pattern
from ..._core.windows.quadrature import MAX_NODES
from ..._core.windows.window import Region
from ..._model.graphs import rows_are_independent, split_all
from ..graph.preparing import prepared
from ..graph.traced import Traced
from ..graph.tracing import graph_of
from ..graph.unused import warn_of_idle_variables
from ..observed import Observed
from ..terms.covariates.covariate import edges_of
from .fixed import FixedPredictor, FixedPredictors
from .predictor import Predictor
from .random import RandomPredictor
from .typical import typical_values

# As the shape of the data: the function may give as many numbers as it likes.
ANY_NUMBER = -1


def capture(
    f: Callable[..., Any] | Predictor | None,
    region: Region,
    data: Observed,
    *,
    of_zeros: bool,
    nodes: int | None,
    vectorized: bool | None,
) -> Predictor:
    """The predictor that `f` defines on the window."""
    if isinstance(f, Predictor):
        return f
    function = read_function(f)
    nodes = read_nodes(nodes)
    if (graph := graph_of(function, region)) is not None:
        x, out = graph
        (out,), placeholders, inputs = cut_out_the_model([out], x)
        if inputs or x.ndim > 1:
            typical = typical_values(inputs)
            outputs = count_outputs(x, out, placeholders, region, typical)
            patterns = count_patterns(outputs, data, of_zeros)
            if of_zeros:
                out = abs(out)
            if out.ndim == x.ndim and patterns == 1:
                out = out.sum(axis=-1)
            traced = Traced(x, prepared(x, out, placeholders), placeholders)
            points = all_points(data, region)
            predictor = RandomPredictor(
                traced, inputs, region, of_zeros, points, typical, nodes, patterns
            )
            return checked(predictor)
    return _fixed_predictor(function, region, data, of_zeros, vectorized)


def read_function(f: object) -> Callable[..., Any]:
    """The user's function, with the values that its free variables have now."""
    if not callable(f):
        raise TypeError(
            f"Expected a function of a point, got {f!r}. For a constant, write lambda x: value."
        )
    return frozen(f)


def read_nodes(nodes: int | None) -> int | None:
    if nodes is not None:
        nodes = whole("nodes", nodes)
        refuse_past(MAX_NODES, nodes, "nodes", "Use fewer.")
    return nodes


def all_points(data: Observed, region: Region) -> Array:
    return np.hstack([np.empty((region.d, 0)), *data.patterns])


def cut_out_the_model(
    outs: Sequence[TensorVariable], x: TensorVariable
) -> tuple[list[TensorVariable], list[TensorVariable], list[TensorVariable]]:
    """The graphs with placeholders for all that does not depend on `x`; those; and their values."""
    rests, placeholders, inputs = split_all(outs, [x])
    if random_ancestors(rests):
        raise ValueError(
            "The function creates a random variable that depends on x. Define the model's "
            "variables outside it; for a Gaussian process use pz.GaussianField."
        )
    # A pattern that the function reads comes along whole, since its points show where peaks are.
    patterns = [v for v in ancestors(inputs) if is_pattern(v) and v.ndim == 2 and v not in inputs]
    return rests, [*placeholders, *(v.type() for v in patterns)], [*inputs, *patterns]


def count_outputs(
    x: TensorVariable,
    out: TensorVariable,
    placeholders: list[TensorVariable],
    region: Region,
    typical: list[list[Array]],
) -> int:
    """How many numbers a graph gives for one point."""
    if out.ndim < x.ndim:
        return 1
    out = prepared(x, out.astype("float64"), placeholders)
    if out.type.shape[-1] is not None:
        return int(out.type.shape[-1])
    if not typical:
        return 1
    return Traced(x, out, placeholders).sites(region.spread(2)).numeric(typical[0]).shape[1]


def count_patterns(
    outputs: int, data: Observed, of_zeros: bool, what: str = "log_intensity"
) -> int:
    """How many predictors a function defines. Without `by`, the outputs of an f are one system."""
    each = data.shape[-1] if data.shape else 1
    if each == ANY_NUMBER:
        return outputs
    if outputs == each and (data.labels is not None or not of_zeros):
        return each
    if outputs == 1 or of_zeros:
        return 1
    raise ValueError(
        f"{what} must return one real number for a point, or one for each of the {each} "
        f"pattern(s), not {outputs}."
    )


def _fixed_predictor(
    f: Callable[..., Any], region: Region, data: Observed, of_zeros: bool, vectorized: bool | None
) -> Predictor:
    patterns = count_patterns(fixed_outputs(f, region, vectorized), data, of_zeros)
    if patterns == 1:
        return FixedPredictor(Function(f, region, vectorized=vectorized), of_zeros)
    each = [
        Function(partial(one_output, f, i), region, vectorized=vectorized) for i in range(patterns)
    ]
    return FixedPredictors([FixedPredictor(function, of_zeros) for function in each], region)


def fixed_outputs(f: Callable[..., Any], region: Region, vectorized: bool | None) -> int:
    function = Function(f, region, vectorized=vectorized)
    function.probe()
    return function.m // 2 if function.complex else function.m


def one_output(f: Callable[..., Any], i: int, x: Any) -> Any:
    return f(x)[i]


def checked(predictor: RandomPredictor) -> RandomPredictor:
    """Refuse a function that is nowhere defined, or that mixes the points it is called with."""
    edges_of(predictor.covariates, predictor.region)  # It refuses too large a raster unread.
    at = predictor.at(np.hstack([predictor.region.spread(256), predictor.data[:, :256]]))
    candidates = (predictor.for_pattern(values, 0) for values in predictor.typical)
    values = next((values for values in candidates if np.isfinite(at(values)).any()), None)
    if predictor.typical and values is None and not predictor.reads_a_pattern:
        raise ValueError(
            "The function is undefined (NaN or infinite) throughout the window for every value of "
            "its variables that was tried. Check it, and their priors."
        )
    if values is not None and not predictor.traced.pointwise:
        x = predictor.region.spread(9)
        if not rows_are_independent(lambda x: predictor.numeric(x, values)[None], x):
            raise ValueError(
                "The function's value at one point depends on the other points passed with it "
                "(as in x - x.mean()). Replace such summaries of x by fixed numbers."
            )
    warn_of_idle_variables(predictor.traced, predictor.inputs, predictor.region, predictor.data)
    return predictor
