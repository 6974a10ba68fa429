"""Finding the point processes of a model, with their data and their arguments at each draw."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable
from scipy.special import gammaincinv

from .._core.checks import Array
from .._core.windows.window import kronecker
from .._model.draws import at_draws
from .._process.distributions.variable import is_pattern
from .._process.laws.cox import CoxLaw
from .._process.laws.law import Law
from .._process.laws.zero import ZeroLaw


@dataclass
class Process:
    model: pm.Model
    rv: TensorVariable
    law: Law  # with a rule that suits the data
    data: Array | None  # padded

    @staticmethod
    def of(model: pm.Model, rv: TensorVariable) -> Process:
        law = rv.owner.op.law
        if rv not in model.observed_RVs:
            return Process(model, rv, law, None)
        data = np.asarray(model.rvs_to_values[rv].data)
        return Process(model, rv, law.for_value(pt.constant(data)), data)

    @property
    def arguments(self) -> list[TensorVariable]:
        return list(self.rv.owner.inputs[2:])

    @property
    def poisson_law(self) -> Law:
        """The law of a pattern given one of `poisson_draws`."""
        return ZeroLaw(self.law.predictor) if isinstance(self.law, CoxLaw) else self.law

    def observed(self) -> Array:
        if self.data is None:
            raise ValueError(f"{self.rv.name!r} has no observed points. Name a process that has.")
        return self.data

    def batch(self) -> tuple[str, list[Hashable] | None]:
        """The dim along which its patterns lie, and its labels if it has any."""
        dims = self.model.named_vars_to_dims.get(self.rv.name, ())
        labels = self.model.coords.get(dims[0]) if len(dims) == 3 else None
        return ("pattern", None) if labels is None else (dims[0], list(labels))

    def arguments_at(self, dataset: xr.Dataset, rows: Array | slice) -> list[list[list[Any]]]:
        """By draw and pattern, the arguments of `law`."""
        values = at_draws(self.model, self.rv.owner.inputs[1:], dataset, rows, True)
        return [self.law.each(batch.shape, given) for batch, *given in values]

    def poisson_draws(
        self, dataset: xr.Dataset, rows: Array | slice, posterior: bool, rng: np.random.Generator
    ) -> list[list[list[Any]]]:
        """The same for `poisson_law`. A Cox process's K is drawn, in a posterior given the data."""
        draws = self.arguments_at(dataset, rows)
        if not isinstance(self.law, CoxLaw):
            return draws
        grids = None
        if posterior and self.data is not None:
            outputs = self.law.K_given(self.data, self.arguments)
            grids = at_draws(self.model, outputs, dataset, rows, interpret=True)
        # Evenly spread levels, in place of independent ones, steady the edges of a band.
        levels = (kronecker(1, len(draws))[0] + rng.random()) % 1
        for level, batch in zip(levels, draws):
            if grids is None:
                Ks = [gammaincinv(alpha, level) / beta for alpha, beta, *_ in batch]
            else:
                log_Ks, masses = (v.reshape(len(batch), -1) for v in next(grids))
                below = masses.cumsum(axis=1) - masses / 2
                Ks = [np.exp(np.interp(level, *pair)) for pair in zip(below, log_Ks)]
            for given, K in zip(batch, Ks):
                given[:2] = [K]  # in place of alpha and beta
        return draws


def all_processes(model: pm.Model) -> dict[str, Process]:
    found = {v.name: Process.of(model, v) for v in model.basic_RVs if is_pattern(v)}
    if not found:
        raise ValueError("This model has no point process. Pass the one that was fitted as model=.")
    return found


def find_process(model: pm.Model, name: str | TensorVariable | None) -> Process:
    """The process of that name; or the model's only one, or its only observed one."""
    found = all_processes(model)
    name = getattr(name, "name", name)
    choices = [p for p in found.values() if p.data is not None] or list(found.values())
    if name is None and len(choices) == 1:
        return choices[0]
    if name not in found:
        raise ValueError(f"Name one of the model's point processes, {list(found)}; got {name!r}.")
    return found[name]
