"""Finding the point processes of a model, with their data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from .._core.checks import Array
from .._process.distributions.law import Law
from .._process.distributions.variable import is_pattern


@dataclass
class Process:
    model: Any
    rv: Any
    law: Law  # with a rule that suits the data
    data: Array | None  # padded

    @staticmethod
    def of(model: Any, rv: Any) -> Process:
        law = rv.owner.op.law
        if rv not in model.observed_RVs:
            return Process(model, rv, law, None)
        data = np.asarray(model.rvs_to_values[rv].data)
        return Process(model, rv, law.seeing(pt.constant(data)), data)

    @property
    def arguments(self) -> list[Any]:
        return list(self.rv.owner.inputs[2:])

    def observed(self) -> Array:
        if self.data is None:
            raise ValueError(f"{self.rv.name!r} has no observed points. Name a process that has.")
        return self.data

    def batch(self) -> tuple[str, Any]:
        """The dim along which its patterns lie, and its labels if it has any."""
        dims = self.model.named_vars_to_dims.get(self.rv.name, ())
        labels = self.model.coords.get(dims[0]) if len(dims) == 3 else None
        return ("pattern", None) if labels is None else (dims[0], list(labels))


def all_processes(model: Any) -> dict[str, Process]:
    found = {v.name: Process.of(model, v) for v in model.basic_RVs if is_pattern(v)}
    if not found:
        raise ValueError("This model has no point process. Pass the one that was fitted as model=.")
    return found


def find_process(model: Any, name: Any) -> Process:
    """The process of that name; or the model's only one, or its only observed one."""
    found, name = all_processes(model), getattr(name, "name", name)
    choices = [p for p in found.values() if p.data is not None] or list(found.values())
    if name is None and len(choices) == 1:
        return choices[0]
    if name not in found:
        raise ValueError(f"Name one of the model's point processes, {list(found)}; got {name!r}.")
    return found[name]
