"""The density and the draws of a Poisson process with any log-intensity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._core.doubts import AccuracyWarning, InputWarning, warn
from ..._core.windows.window import Region
from ..integral.cells import Cells
from ..predictor.bounds import BoundViolated, CellBounds, thin_cells, whole_window
from ..predictor.detection import Detection
from ..predictor.predictor import Places, Predictor, where_defined
from ..predictor.random import RandomPredictor
from .law import Arguments, Batch, Intensity, Values
from .ruled import RuledIntensity, RuledLaw

# The highest node of a fixed rule is raised by this factor, for whatever lies between nodes.
_HEADROOM = 1.25


class _LogLinear(RuledIntensity):
    def total(self) -> float:
        integral = self.law.stated("integral", self.arguments)
        return super().total() if integral is None else float(integral)


class PoissonLaw(RuledLaw):
    """Its parameters are whichever of `max_intensity` and `integral` the user gave."""

    name = "PoissonProcess"
    can_be_rounded = True
    detection: Detection | None = None
    reads_its_points = False  # as a self-exciting intensity that is written by hand does

    def __init__(self, predictor: Predictor, parameters: tuple[str, ...] = ()) -> None:
        super().__init__(predictor)
        self.parameters = parameters
        self._as_stated = True
        self._bounds: dict[Predictor, CellBounds] = {}
        self._covers: dict[Region, Cells] = {}

    def stated(self, name: str, arguments: Arguments) -> Any:
        """What the user gave holds only for what is recorded, on the whole surveyed part."""
        known = self._as_stated and name in self.parameters
        return arguments[self.parameters.index(name)] if known else None

    @property
    def states_its_integral(self) -> bool:  # type: ignore[override]
        return self._as_stated and "integral" in self.parameters

    def on(self, region: Region) -> Self:
        other = super().on(region)
        other._as_stated = False
        return other

    def whole(self) -> Self:
        other = super().whole()
        other._as_stated = self._as_stated and self.population is None
        return other

    def rough(self, nodes: int) -> Self:
        return self if self.states_its_integral else super().rough(nodes)

    def typical(self, arguments: Arguments) -> RuledIntensity:
        return _LogLinear(self, arguments)

    def integral(self, arguments: Sequence[TensorVariable]) -> TensorVariable:
        if (stated := self.stated("integral", arguments)) is not None:
            return stated
        eta, weights = self.whole_rule(self.split(arguments)[1])
        return (weights * pt.exp(eta)).sum(axis=-1)

    def logp(self, value: TensorVariable, arguments: Sequence[TensorVariable]) -> TensorVariable:
        logp = super().logp(value, arguments)
        if self.detection is None or not self.predictor.inputs:
            return logp
        in_range = self.detection.in_range(self.split(arguments)[1])
        return check_parameters(logp, in_range, msg="0 <= detection <= 1")

    def scores(
        self, x: Values, present: Values, arguments: Sequence[TensorVariable]
    ) -> tuple[TensorVariable, Values]:
        predictor = self.predictor
        inputs = self.split(arguments)[1]
        integral = self.integral(arguments)
        log_linear = isinstance(predictor, RandomPredictor) and predictor.traced.has_means
        if not (log_linear and isinstance(x, np.ndarray)):
            eta, defined = self.predictor_at(x, inputs)
            return (present * eta).sum(axis=-1) - integral, defined

        # A log-linear intensity needs only the mean of each feature over the points.
        assert isinstance(predictor, RandomPredictor)
        patterns = []
        for rows, kept in zip(x.reshape(-1, *x.shape[-2:]), present.reshape(-1, x.shape[-2])):
            patterns.append(rows[kept].T if kept.any() else rows.T)
        means = predictor.traced.at_means(patterns, inputs)
        if predictor.outputs > 1:
            index = np.arange(len(patterns))
            means = means[index, index % predictor.outputs]
        eta, defined = where_defined(means.reshape(present.shape[:-1]))
        return present.sum(axis=-1) * eta - integral, defined[..., None]

    def _doubt_own_points(self) -> None:
        if self.reads_its_points:
            warn(
                "reads_its_points",
                InputWarning,
                "The intensity reads the observed points. Its likelihood is right, but simulated "
                "and future events trigger none of their own, so replicas and forecasts are not "
                "those of a self-exciting process. Use pz.HawkesProcess.",
            )

    def extend(self, recorded: Sequence[Intensity], rng: np.random.Generator) -> list[Intensity]:
        if self.population is not None:
            self._doubt_own_points()
        return super().extend(recorded, rng)

    def draw_batch(self, rng: np.random.Generator, batch: Batch) -> list[Array]:
        self._doubt_own_points()
        return super().draw_batch(rng, batch)

    def draw_one(self, rng: np.random.Generator, arguments: Arguments) -> Array:
        values = self.split(arguments)[1]
        limit = self.stated("max_intensity", arguments)
        if self.detection is not None and (complaint := self.detection.complaint(values)):
            raise ValueError(complaint)

        intensity = self.typical(arguments)
        cells, bound, highest = self._bound(intensity)
        if limit is not None:
            bound = np.full(len(bound), float(limit))
        while limit is None or highest <= limit * (1 + 1e-9):
            try:
                return thin_cells(cells, bound, lambda x: intensity.at(Places(x)), rng)
            except BoundViolated as violation:
                highest, ratio = violation.args
                bound = bound * 2 * min(ratio, 4)
                if limit is None and ratio > 2:
                    warn(
                        "bound_missed",
                        AccuracyWarning,
                        "The intensity has a peak that the search for its upper bound missed, so "
                        "the pattern was drawn again with a higher one. Other draws may have "
                        "missed the peak too: pass max_intensity=, or more nodes=.",
                    )
        raise ValueError(
            f"The intensity reaches {highest:.6g}, above the bound max_intensity={limit:.6g}, so "
            "thinning would be wrong. Raise max_intensity, or leave it out."
        )

    def _bound(self, intensity: RuledIntensity) -> tuple[Cells, Array, float]:
        """Cells, a bound on the intensity in each, and the highest intensity that was seen."""
        predictor = self.predictor
        values = intensity.values
        if isinstance(predictor, RandomPredictor):
            if predictor not in self._bounds:
                self._bounds[predictor] = CellBounds(predictor)
            bounds = self._bounds[predictor]
            return bounds.cells, *bounds(values)
        region = predictor.region_of(values[-1]) if predictor.parts else predictor.region
        if region not in self._covers:
            self._covers[region] = whole_window(region)
        cells = self._covers[region]
        highest = intensity.peak()
        return cells, np.full(len(cells), _HEADROOM * highest), highest
