"""Letting the user replace a default prior."""

from __future__ import annotations

from typing import Any

import pymc as pm
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import change_dist_size
from pytensor.tensor.random.op import RandomVariable

from .._process.distribution import parameter


def adopt(model: Any, name: str, value: Any) -> Any:
    """The user's positive number, distribution or variable, under `name` in the model."""
    if any(value is known for known in model.named_vars.values()):
        return value if value.name == model.name_for(name) else pm.Deterministic(name, value)
    owner = getattr(value, "owner", None)
    if owner and isinstance(owner.op, (RandomVariable, SymbolicRandomVariable)):
        # A copy, because registering renames the variable and the user may use theirs again.
        return model.register_rv(change_dist_size(value, (), True), name)
    return pm.Deterministic(name, parameter(name, value))
