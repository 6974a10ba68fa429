"""The Poisson process with any log-intensity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..._core.checks import Array, warn
from ..._core.window import Region
from ..._model.priors import parameter
from ..height.bounds import BoundViolated, CellBounds, thin_cells
from ..height.capture import capture
from ..height.height import Height, fixed_heights, where_defined
from ..height.random_height import RandomHeight
from ..observed import Observed
from .distribution import PointProcess
from .law import Law

# The highest node of a fixed rule is raised by this factor, for whatever lies between nodes.
_HEADROOM = 1.25


class PoissonLaw(Law):
    """Its parameters are whichever of `max_intensity` and `integral` the user gave."""

    name = "PoissonProcess"

    def __init__(self, height: Height, parameters: tuple[str, ...] = ()) -> None:
        super().__init__(height)
        self.parameters = parameters  # type: ignore[misc]
        self._bounds: dict[Height, CellBounds] = {}

    def _given(self, name: str, arguments: Sequence[Any]) -> Any:
        return arguments[self.parameters.index(name)] if name in self.parameters else None

    def score(self, h: Any, present: Any, rule: Any, parameters: Sequence[Any]) -> Any:
        return -(present * h).sum(axis=-1) - _integral(rule)

    def scores(self, x: Any, present: Any, arguments: Sequence[Any], finer: int) -> tuple[Any, Any]:
        height, inputs = self.height, self.split(arguments)[1]
        integral = None if finer else self._given("integral", arguments)
        integral = _integral(self.whole_rule(inputs, finer)) if integral is None else integral
        if not (
            isinstance(x, np.ndarray)
            and isinstance(height, RandomHeight)
            and height.traced.has_means
        ):
            h, defined = self._heights(x, inputs)
            return -(present * h).sum(axis=-1) - integral, defined
        # A log-linear intensity needs only the mean of each feature over the points.
        rows = zip(x.reshape(-1, *x.shape[-2:]), present.reshape(-1, present.shape[-1]))
        means = height.traced.at_means([(p[own] if own.any() else p).T for p, own in rows], inputs)
        if height.patterns > 1:
            index = np.arange(present[..., 0].size)
            means = means[index, index % height.patterns]
        h, defined = where_defined(means.reshape(present.shape[:-1]))
        return -present.sum(axis=-1) * h - integral, defined[..., None]

    def intensity(
        self, h: Array, arguments: Sequence[Array], rng: np.random.Generator | None = None
    ) -> Array:
        with np.errstate(over="ignore"):
            return np.where(np.isnan(h), 0.0, np.exp(-h))

    def mean_size(
        self, arguments: Sequence[Array], rng: np.random.Generator | None = None
    ) -> float:
        integral = self._given("integral", arguments)
        return super().mean_size(arguments, rng) if integral is None else float(integral)

    def draw_one(self, rng: np.random.Generator, arguments: Sequence[Array]) -> Array:
        values, limit = self.split(arguments)[1], self._given("max_intensity", arguments)
        cells, bound, highest = self._bound(values)
        if limit is not None:
            bound = np.full(len(bound), float(limit))
        while limit is None or highest <= limit * (1 + 1e-9):
            try:
                return thin_cells(
                    self.region,
                    cells,
                    bound,
                    lambda x: self.intensity(self.height.numeric(x, values), values),
                    rng,
                )
            except BoundViolated as violation:
                highest, ratio = violation.args
                bound = bound * 2 * min(ratio, 4)
                if limit is None and ratio > 2:
                    warn(
                        "The intensity has a peak that the search for its upper bound missed, so "
                        "the pattern was drawn again with a higher one. Other draws may have "
                        "missed the peak too: pass max_intensity=, or more nodes=."
                    )
        raise ValueError(
            f"The intensity reaches {highest:.6g}, above the bound max_intensity={limit:.6g}, so "
            "thinning would be wrong. Raise max_intensity, or leave it out."
        )

    def _bound(self, values: Sequence[Array]) -> tuple[tuple[Array, Array], Array, float]:
        """Cells, a bound on the intensity in each, and the highest intensity that was seen."""
        height, region = self.height, self.region
        if not isinstance(height, RandomHeight):
            highest = float(self.intensity(height.numeric_rule(values)[0], values).max())
            return (region.low, region.width), np.array([_HEADROOM * highest]), highest
        if height not in self._bounds:
            self._bounds[height] = CellBounds(height)
        bounds = self._bounds[height]
        return (bounds.low, bounds.size), *bounds(values)


def _integral(rule: Any) -> Any:
    heights, weights = rule
    return (weights * pt.exp(-heights)).sum(axis=-1)


class PoissonProcess(PointProcess):
    """A Poisson point process with any log-intensity.

    Parameters
    ----------
    name : str
    log_intensity : callable
        Written for one point; returns one real number, or one for each pattern. It may use
        model variables, and must then be PyTensor code and `Covariate` calls.
        Where it is NaN or infinite the intensity is 0.
    window, observed, by, capacity, nodes, shape, dims, vectorized
        As in `ZeroProcess`.
    integral : float or tensor, optional
        The intensity's integral over the window, in closed form. It takes the place of a rule;
        `check_integral` compares the two.
    max_intensity : float or tensor, optional
        An upper bound on the intensity (not on its log), for draws by thinning. By default one
        is searched for at every draw. A bound that is seen to fail is an error if you gave it,
        and otherwise the pattern is drawn again under a higher one.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     a, b = pm.Normal("a"), pm.Normal("b")
    ...     t = pz.PoissonProcess("t", lambda t: a + b * t, (0, 2), observed=[0.4, 1.3, 1.9])
    >>> model.observed_RVs
    [t]
    """

    @classmethod
    def _specify(  # type: ignore[override]
        cls,
        f: Any,
        region: Region,
        data: Observed,
        *,
        log_intensity: Any = None,
        max_intensity: Any = None,
        integral: Any = None,
        nodes: int | None = None,
        vectorized: bool | None = None,
    ) -> tuple[Law, list[Any]]:
        f = log_intensity if f is None else f
        height = capture(f, region, data, of_zeros=False, nodes=nodes, vectorized=vectorized)
        for part in fixed_heights(height) if integral is None else ():
            part.settle(np.ones(1), np.ones(1))
        given = {"max_intensity": max_intensity, "integral": integral}
        given = {name: parameter(name, value) for name, value in given.items() if value is not None}
        return PoissonLaw(height, tuple(given)), list(given.values())
