"""Evaluating parts of a model at each draw in ArviZ data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

from .._core.checks import Array
from .._core.symbolic import Compiled


def current_model(model: Any) -> Any:
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    if model is None:
        raise TypeError("No model: call this inside `with model:`, or pass model=.")
    if not isinstance(model, pm.Model):
        raise TypeError(
            f"Expected a pm.Model, got {type(model).__name__}. Pass the model itself, or call this "
            "inside `with model:`."
        )
    return model


def flat_draws(dataset: Any, name: str) -> Array:
    """One variable's values, with chains laid end to end on the first axis."""
    if name not in dataset.data_vars:
        raise ValueError(
            f"{name!r} is not among the draws, which hold: "
            f"{', '.join(map(str, dataset.data_vars))}."
        )
    values = dataset[name].values
    return values.reshape(-1, *values.shape[2:])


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
    holes = [v.type() for v in free]
    data = {v: model.rvs_to_values[v] for v in needed if v not in free}
    outputs = clone_replace(list(outputs), dict(zip(free, holes)) | data, rebuild_strict=False)
    evaluate = Compiled(holes, outputs, interpret)
    columns = [flat_draws(dataset, v.name) for v in free]
    for i in np.arange(dataset.sizes["chain"] * dataset.sizes["draw"])[rows]:
        with np.errstate(all="ignore"):
            values = evaluate(*(column[i] for column in columns))
        yield values
