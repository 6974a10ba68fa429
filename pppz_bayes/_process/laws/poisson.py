"""The density and the draws of a Poisson process with any log-intensity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._core.doubts import AccuracyWarning, warn
from ..._core.windows.window import Region
from ..integral.cells import Cells
from ..predictor.bounds import BoundViolated, CellBounds, thin_cells, whole_window
from ..predictor.detection import Detection
from ..predictor.predictor import Predictor, where_defined
from ..predictor.random import RandomPredictor
from .law import Law, Nodes, TileSums, Values

# The highest node of a fixed rule is raised by this factor, for whatever lies between nodes.
_HEADROOM = 1.25


class PoissonLaw(Law):
    """Its parameters are whichever of `max_intensity` and `integral` the user gave."""

    name = "PoissonProcess"
    detection: Detection | None = None

    def __init__(self, predictor: Predictor, parameters: tuple[str, ...] = ()) -> None:
        super().__init__(predictor)
        self.parameters = parameters  # type: ignore[misc]
        self._bounds: dict[Predictor, CellBounds] = {}
        self._covers: dict[Region, Cells] = {}

    def _given(self, name: str, arguments: Sequence[Any]) -> Any:
        return arguments[self.parameters.index(name)] if name in self.parameters else None

    def logp(self, value: TensorVariable, arguments: Sequence[TensorVariable]) -> TensorVariable:
        logp = super().logp(value, arguments)
        if self.detection is None or not self.predictor.inputs:
            return logp
        in_range = self.detection.in_range(self.split(arguments)[1])
        return check_parameters(logp, in_range, msg="0 <= detection <= 1")

    def scores(
        self, x: Values, present: Values, arguments: Sequence[TensorVariable]
    ) -> tuple[TensorVariable, TensorVariable]:
        predictor = self.predictor
        inputs = self.split(arguments)[1]
        integral = self._given("integral", arguments)
        if integral is None:
            integral = _integral(self.whole_rule(inputs))
        log_linear = isinstance(predictor, RandomPredictor) and predictor.traced.has_means
        if not (log_linear and isinstance(x, np.ndarray)):
            eta, defined = self._predictor_at(x, inputs)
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

    def tile_scores(
        self,
        eta: TensorVariable,
        counts: Array,
        tile_sums: TileSums,
        rule: Nodes,
        parameters: Sequence[TensorVariable],
    ) -> TensorVariable:
        return tile_sums(eta) - _integral(rule)

    def log_intensity(self, eta: Array, arguments: Sequence[Array]) -> Array:
        return eta

    def intensity(
        self, eta: Array, arguments: Sequence[Array], rng: np.random.Generator | None = None
    ) -> Array:
        with np.errstate(over="ignore"):
            return np.fmax(np.exp(eta), 0.0)  # An undefined predictor gives 0.

    def mean_size(
        self, arguments: Sequence[Array], rng: np.random.Generator | None = None
    ) -> float:
        integral = self._given("integral", arguments)
        return super().mean_size(arguments, rng) if integral is None else float(integral)

    def draw_one(self, rng: np.random.Generator, arguments: Sequence[Array]) -> Array:
        values = self.split(arguments)[1]
        limit = self._given("max_intensity", arguments)
        if self.detection is not None and (complaint := self.detection.complaint(values)):
            raise ValueError(complaint)

        def intensity(x: Array) -> Array:
            return self.intensity(self.predictor.numeric(x, values), values)

        cells, bound, highest = self._bound(values)
        if limit is not None:
            bound = np.full(len(bound), float(limit))
        while limit is None or highest <= limit * (1 + 1e-9):
            try:
                return thin_cells(cells, bound, intensity, rng)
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

    def _bound(self, values: Sequence[Any]) -> tuple[Cells, Array, float]:
        """Cells, a bound on the intensity in each, and the highest intensity that was seen."""
        predictor = self.predictor
        if isinstance(predictor, RandomPredictor):
            if predictor not in self._bounds:
                self._bounds[predictor] = CellBounds(predictor)
            bounds = self._bounds[predictor]
            return bounds.cells, *bounds(values)
        region = predictor.region_of(values[-1]) if predictor.parts else predictor.region
        if region not in self._covers:
            self._covers[region] = whole_window(region)
        cells = self._covers[region]
        highest = float(self.intensity(predictor.numeric_rule(values)[0], values).max())
        return cells, np.full(len(cells), _HEADROOM * highest), highest


def _integral(rule: Nodes) -> TensorVariable:
    eta, weights = rule
    return (weights * pt.exp(eta)).sum(axis=-1)
