"""Evaluating parts of a model at each draw in ArviZ data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

from .._core.calls.symbolic import Compiled
from .._core.checks import Array
from .._core.doubts import InputWarning, warn


def require_float64(model: Any = None) -> None:
    single = [v.name for v in getattr(model, "free_RVs", ()) if v.dtype == "float32"]
    if pytensor.config.floatX != "float64" or single:
        cause = f"{single[0]!r} is float32" if single else "PyTensor's floatX is float32"
        raise ValueError(
            f"{cause}, and pppz_bayes needs double precision: float32 moves points out of their "
            "window, and turns rounding into zeros and modes. Set pytensor.config.floatX = "
            "'float64' before the model is built."
        )


def is_bambi(model: Any) -> bool:
    return any(kind.__module__.startswith("bambi") for kind in type(model).__mro__)


def built(model: Any) -> Any:
    """A Bambi model that has its PyMC model. The user's own is left as it is."""
    if model.backend is None:
        model = copy(model)
        model.build()
    return model


def current_model(model: Any) -> Any:
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    if model is None:
        raise TypeError("No model: call this inside `with model:`, or pass model=.")
    if is_bambi(model):
        model = built(model).backend.model
    if not isinstance(model, pm.Model):
        raise TypeError(
            f"Expected a pm.Model, got {type(model).__name__}. Pass the model itself, or call this "
            "inside `with model:`."
        )
    require_float64(model)
    return model


def flat_draws(dataset: Any, name: str) -> Array:
    """One variable's values, with chains laid end to end on the first axis."""
    if name not in dataset.data_vars:
        raise ValueError(
            f"{name!r} is not among the draws, which hold: "
            f"{', '.join(map(str, dataset.data_vars))}."
        )
    values = dataset[name].values
    values = values.astype(float) if values.dtype == np.float32 else values
    return values.reshape(-1, *values.shape[2:])


def by_label(dataset: Any, model: Any, name: str) -> Any:
    """The draws, with one variable's dims and labels in the order that the model has them."""
    dims = model.named_vars_to_dims.get(name, ())
    if name not in dataset.data_vars or set(dims) != set(dataset[name].dims[2:]):
        return dataset
    draws = dataset[[name]].transpose("chain", "draw", *dims)
    for dim in dims:
        labels = model.coords.get(dim)
        if labels is None or dim not in draws.coords:
            continue
        wanted = pd.Index(labels)
        held = draws.get_index(dim)
        if wanted.equals(held) or not held.is_unique:
            continue
        places = held.get_indexer(wanted)
        if (places < 0).any():  # A file may have made text of them.
            places = held.map(str).get_indexer(wanted.map(str))
        if (places >= 0).all():
            draws = draws.isel({dim: places})
            continue
        lacking = f"The draws of {name!r} have no {dim} {labels[places.argmin()]!r}"
        if len(wanted) != len(held):
            raise ValueError(f"{lacking}. Use the coordinates that the model was fitted with.")
        if not held.equals(pd.RangeIndex(len(held))):
            warn(
                "draws_by_position",
                InputWarning,
                f"{lacking}, so they are matched by position. If that is meant, relabel them.",
            )
    return draws


def by_name(model: Any, graph: Any) -> Any:
    """A graph over `model`'s variables of the same names, as after `pm.do` or `pm.observe`."""
    named = [v for v in ancestors([graph]) if v.name in model.named_vars]
    return (
        clone_replace(graph, {v: model[v.name] for v in named}, rebuild_strict=False)
        if any(model[v.name] is not v for v in named)
        else graph
    )


def spread_rows(dataset: Any, n: int) -> Array:
    """Up to `n` evenly spaced rows of the flattened draws."""
    total = dataset.sizes["chain"] * dataset.sizes["draw"]
    return np.unique(np.linspace(0, total - 1, n).round().astype(int))


def at_draws(
    model: Any,
    outputs: Sequence[Any],
    dataset: Any,
    rows: Any = slice(None),
    interpret: bool = False,
) -> Iterator[list[Array]]:
    """The values of `outputs` at each draw (or at `rows` of the flattened draws)."""
    needed = [v for v in ancestors(outputs, model.basic_RVs) if v in model.basic_RVs]
    free = [v for v in needed if v in model.free_RVs]
    placeholders = [v.type() for v in free]
    data = {v: model.rvs_to_values[v] for v in needed if v not in free}
    outputs = clone_replace(
        list(outputs), dict(zip(free, placeholders)) | data, rebuild_strict=False
    )
    evaluate = Compiled(placeholders, outputs, interpret)
    columns = [flat_draws(by_label(dataset, model, v.name), v.name) for v in free]
    for i in np.arange(dataset.sizes["chain"] * dataset.sizes["draw"])[rows]:
        with np.errstate(all="ignore"):
            values = evaluate(*(column[i] for column in columns))
        yield values
