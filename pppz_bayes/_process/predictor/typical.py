"""Numbers at which to try a predictor before any fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from ..._compat import interpreted
from ..._core.checks import Array
from ..._model.priors import typical_draws

_JITTERED = 8


def typical_values(inputs: Sequence[TensorVariable]) -> list[list[Array]]:
    """Sets of numbers for the inputs: prior draws, or else the model's starting points."""
    if not inputs:
        return [[]]
    draws = typical_draws(inputs)
    return starting_values(inputs) if draws is None else [list(values) for values in zip(*draws)]


def starting_values(inputs: Sequence[TensorVariable]) -> list[list[Array]]:
    """At the initial point, then jittered as chains are: a flat prior's 0 may be a divisor."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        return []
    at_point = model.compile_fn(
        model.replace_rvs_by_values(list(inputs)),
        inputs=model.value_vars,
        on_unused_input="ignore",
        mode=interpreted(),
    )
    start = model.initial_point(0)
    rng = np.random.default_rng(0)

    def jittered(value: Array) -> Array:
        if value.dtype.kind != "f":
            return value
        return np.asarray(value + rng.uniform(-1, 1, value.shape), value.dtype)

    near = [{name: jittered(value) for name, value in start.items()} for _ in range(_JITTERED)]
    with np.errstate(all="ignore"):
        return [at_point(point) for point in [start, *near]]
