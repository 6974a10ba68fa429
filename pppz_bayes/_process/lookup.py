"""Finding a point process, and its data, in a model."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.checks import Array
from .distribution import PatternRV


def find_process(model: Any, name: str | None) -> Any:
    """The point-process variable of that name, or the model's only one."""
    found = {v.name: v for v in model.basic_RVs if isinstance(v.owner.op, PatternRV)}
    if name is None and len(found) == 1:
        return next(iter(found.values()))
    if not found:
        raise ValueError("This model has no point process. Pass the one that was fitted as model=.")
    if name not in found:
        raise ValueError(f"Name one of the model's point processes, {list(found)}; got {name!r}.")
    return found[name]


def observed_pattern(model: Any, rv: Any) -> Array | None:
    """The padded data of a point process, if it has any."""
    return np.asarray(model.rvs_to_values[rv].data) if rv in model.observed_RVs else None
