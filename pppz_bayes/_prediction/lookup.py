"""Finding the point processes of a model, with their data and their arguments at each draw."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from .._core.checks import Array
from .._core.padding import is_pattern
from .._model.draws import at_draws, by_name, flat_draws
from .._process.distributions.variable import PatternRV
from .._process.laws.law import Batch, Draws, Law, Seen
from .._process.laws.poisson import PoissonLaw
from .._process.predictor.predictor import Places
from .._process.predictor.random import RandomPredictor
from .._process.regions.integrate import integrals_in


@dataclass
class Process:
    model: pm.Model
    rv: TensorVariable
    law: Law  # with a rule that suits the data
    data: Array | None  # padded
    is_counted: bool = False  # whether it stands for the intensity in an `integrate_intensity`

    @staticmethod
    def of(model: pm.Model, rv: TensorVariable) -> Process:
        law = rv.owner.op.law
        if rv not in model.observed_RVs:
            return Process(model, rv, law, None)
        data = np.asarray(model.rvs_to_values[rv].data)
        return Process(model, rv, law.for_value(pt.constant(data)), data)

    @staticmethod
    def counted(model: pm.Model, predictor: RandomPredictor, name: str) -> Process:
        law = PoissonLaw(predictor)
        size = (predictor.outputs,) if predictor.outputs > 1 else ()
        rv = PatternRV.create(law, [by_name(model, v) for v in predictor.inputs], size)
        rv.name = name
        return Process(model, rv, law, None, is_counted=True)

    def observed(self) -> Array:
        if self.data is None:
            raise ValueError(f"{self.rv.name!r} has no observed points. Name a process that has.")
        return self.data

    def batch(self) -> tuple[str, list[Hashable] | None]:
        """The dim along which its patterns lie, and its labels if it has any."""
        dims = self.model.named_vars_to_dims.get(self.rv.name, ())
        predictor = self.law.predictor
        fields = predictor.traced.fields if isinstance(predictor, RandomPredictor) else []
        for use in fields if self.is_counted else []:
            if use.basis.layers == (self.law.patterns,):
                dims = (use.basis.dim, None, None)
        labels = self.model.coords.get(dims[0]) if len(dims) == 3 else None
        return ("pattern", None) if labels is None else (dims[0], list(labels))

    def arguments_at(self, dataset: xr.Dataset, rows: Array | slice) -> list[Batch]:
        """By draw and pattern, the arguments of `law`."""
        values = at_draws(self.model, self.rv.owner.inputs[1:], dataset, rows, True)
        return [self.law.each(batch.shape, given) for batch, *given in values]

    def seen(self, dataset: xr.Dataset, rows: Array | slice, posterior: bool) -> list[Seen]:
        """By draw, the patterns on which an intensity is conditioned: the data, or the draw's."""
        n = len(np.arange(dataset.sizes["chain"] * dataset.sizes["draw"])[rows])
        if posterior and self.data is not None:
            return [self._places(self.data)] * n
        if posterior and self.rv.name in dataset and not self.law.is_poisson:
            return [self._places(padded) for padded in flat_draws(dataset, self.rv.name)[rows]]
        return [None] * n

    def _places(self, padded: Array) -> Seen:
        return [Places(x) for x in self.law.unstack(padded)]

    def intensities(
        self, dataset: xr.Dataset, rows: Array | slice, posterior: bool, rng: np.random.Generator
    ) -> Draws:
        """Of what is recorded."""
        seen = self.seen(dataset, rows, posterior)
        return self.law.given(seen, self.arguments_at(dataset, rows), rng)


def processes_in(model: pm.Model) -> dict[str, Process]:
    found = {v.name: Process.of(model, v) for v in model.basic_RVs if is_pattern(v)}
    integrals = integrals_in([*model.basic_RVs, *model.potentials, *model.deterministics])
    for i, predictor in enumerate(dict.fromkeys(v.owner.op.predictor for v in integrals)):
        name = f"integrate_intensity_{i + 1}" if i else "integrate_intensity"
        found[name] = Process.counted(model, predictor, name)
    return found


def all_processes(model: pm.Model) -> dict[str, Process]:
    if not (found := processes_in(model)):
        raise ValueError("This model has no point process. Pass the one that was fitted as model=.")
    return found


def find_process(model: pm.Model, name: str | TensorVariable | None) -> Process:
    """The process of that name; or the model's only one, or its only observed one."""
    found = all_processes(model)
    name = getattr(name, "name", name)
    choices = [p for p in found.values() if p.data is not None]
    choices = choices or [p for p in found.values() if not p.is_counted] or list(found.values())
    if name is None and len(choices) == 1:
        return choices[0]
    if name not in found:
        raise ValueError(f"Name one of the model's point processes, {list(found)}; got {name!r}.")
    return found[name]
