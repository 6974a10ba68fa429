"""Laws whose intensity is a function of the predictor alone, so that its rule integrates it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._core.windows.window import Region
from ..observed import Observed
from ..predictor.predictor import Places, Predictor, where_defined
from ..predictor.random import RandomPredictor
from ..predictor.typical import starting_values
from .law import Arguments, Intensity, Law, Values

# The predictor's values and their weights, `(..., nodes)`, which integrate any function of it.
Nodes: TypeAlias = Sequence[Values]


class RuledIntensity(Intensity):
    """The exponential of the predictor, unless `log_of` and `of` are redefined."""

    def log_of(self, eta: Array) -> Array:
        return eta

    def of(self, eta: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.fmax(np.exp(eta), 0.0)  # An undefined predictor gives 0.

    @property
    def values(self) -> Sequence[Any]:
        """Of the predictor's inputs."""
        return self.law.split(self.arguments)[1]

    def log_at(self, places: Places) -> Array:
        return self.log_of(places.eta(self.law.predictor, self.values))

    def at(self, places: Places) -> Array:
        return self.of(places.eta(self.law.predictor, self.values))

    def integral(self, tiles: Array | None = None) -> Array:
        eta, weights = self.law.predictor.numeric_rule(self.values, tiles)
        with np.errstate(all="ignore"):
            intensity = self.of(eta)
            totals = np.vecdot(weights, intensity)
            if np.isnan(totals).any():  # A node of no weight may have overflowed.
                totals = (weights * intensity).sum(axis=1, where=weights > 0)
        return totals

    def zoned_law(self, whole: Region, zones: Sequence[Region]) -> Law | None:
        if not isinstance(self.law.predictor, RandomPredictor):
            return None
        law = self.law.on(whole)
        return law.with_predictor(replace(law.predictor, zones=zones))

    def by_zone(self) -> Array:
        eta, weights = self.law.predictor.numeric_rule(self.values)
        return self.law.predictor.factors()[0].zones @ (weights[0] * self.of(eta[0]))

    def log_total(self) -> float:
        """It does not overflow."""
        eta, weights = self.law.predictor.numeric_rule(self.values)
        logs = np.where(weights > 0, self.log_of(eta), -np.inf)
        top = logs.max()
        return float(top + np.log((weights * np.exp(logs - top)).sum()))

    def peak(self) -> float:
        return float(self.of(self.law.predictor.numeric_rule(self.values)[0]).max())


class RuledLaw(Law):
    predictor: Predictor

    def __init__(self, predictor: Predictor) -> None:
        super().__init__(predictor.region, predictor)
        self.is_fitted_alone = self.is_poisson

    def typical(self, arguments: Arguments) -> RuledIntensity:
        return RuledIntensity(self, arguments)

    def whole_rule(self, inputs: Sequence[TensorVariable]) -> Nodes:
        return [part[..., 0, :] for part in self.predictor.rule(inputs)]

    def predictor_at(
        self, x: Values, inputs: Sequence[TensorVariable]
    ) -> tuple[TensorVariable, TensorVariable]:
        """At points `(..., n, d)`, and whether each is defined."""
        eta = self.predictor.symbolic(x.reshape((-1, self.region.d)), inputs)
        if (k := self.predictor.outputs) > 1:  # Of the k outputs, pattern i takes the i-th.
            by_output_and_pattern = eta.reshape((k, -1, k, x.shape[-2]))
            eta = by_output_and_pattern[np.arange(k), :, np.arange(k)].swapaxes(0, 1)
        return where_defined(eta if x.ndim == 2 else eta.reshape(x.shape[:-1]))

    def check_data(self, data: Observed, parameters: Sequence[TensorVariable]) -> None:
        """Refuse a point at which the predictor is undefined, whatever its inputs are."""
        predictor = self.predictor
        if predictor.reads_a_pattern:  # That pattern may yet reach any point.
            return

        def values_to_try() -> Iterator[list[Array]]:
            yield from predictor.typical
            if predictor.inputs:
                yield from starting_values(predictor.inputs)

        for i, x in enumerate(data.patterns):
            undefined = np.arange(x.shape[1])
            for values in values_to_try():
                eta = predictor.numeric(x[:, undefined], predictor.for_pattern(values, i))
                undefined = undefined[np.isnan(eta)]
                if not len(undefined):
                    break
            else:
                raise ValueError(
                    f"The function is undefined at {len(undefined)} of {x.shape[1]} observed "
                    f"points (first: {data.name(i, undefined[0])}, "
                    f"{self.region.describe(x[:, undefined[0]])}), so the intensity there is 0. "
                    "Mend it or drop them."
                )
