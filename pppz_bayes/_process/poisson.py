"""The Poisson process with any log-intensity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from .._core.checks import Array, warn
from .._core.thinning import thinned
from .._core.window import Region, kronecker
from .._model.priors import parameter
from .capture import capture
from .distribution import PointProcess
from .height import FixedHeight, RandomHeight
from .law import Law

# A bound that was searched for is raised by this factor, for whatever the search passed over.
_HEADROOM = 1.25


class _BoundViolated(Exception):
    """Carries the intensity that was seen above the bound."""


class PoissonLaw(Law):
    name = "PoissonProcess"

    def score(self, h: Any, present: Any, rule: Any, parameters: Sequence[Any]) -> Any:
        heights, weights = rule
        return -(present * h).sum(axis=-1) - (weights * pt.exp(-heights)).sum(axis=-1)

    def intensity(
        self, h: Array, arguments: Sequence[Array], rng: np.random.Generator | None = None
    ) -> Array:
        with np.errstate(over="ignore"):
            return np.where(np.isnan(h), 0.0, np.exp(-h))

    def draw_one(self, rng: np.random.Generator, arguments: Sequence[Array]) -> Array:
        bound = _HEADROOM * self._highest(arguments)
        while True:
            try:
                return self._thin(rng, bound, arguments)
            except _BoundViolated as violation:
                warn(
                    "The intensity has a peak that the search for its upper bound missed, so the "
                    "pattern was drawn again with a higher one. Other draws may have missed the "
                    "peak too: pass max_intensity=, or more nodes=."
                )
                bound = 2 * violation.args[0]

    def _thin(self, rng: np.random.Generator, bound: float, values: Sequence[Array]) -> Array:
        def chance(x: Array) -> Array:
            intensity = self.intensity(self.height.numeric(x, values), values)
            if intensity.max() > bound * (1 + 1e-9):
                raise _BoundViolated(intensity.max())
            return intensity / bound

        return thinned(self.region, bound, chance, rng)

    def _highest(self, values: Sequence[Array]) -> float:
        """The highest intensity: on the rule's nodes, then in shrinking boxes about the best."""
        height, region = self.height, self.region
        if not isinstance(height, RandomHeight):
            return float(self.intensity(height.numeric_rule([])[0], values).max())
        x, reach = height.nodes, 4 * region.width / height.nodes.shape[1] ** (1 / region.d)
        offsets = np.hstack([np.zeros((region.d, 1)), kronecker(region.d, 16 * region.d) - 0.5])
        for _ in range(3):
            best = x[:, np.argsort(height.numeric(x, values))[:16]]
            x = region.clip((best[:, :, None] + (reach * offsets)[:, None]).reshape(region.d, -1))
            reach = reach / 4
        return float(self.intensity(height.numeric(x, values), values).max())


class BoundedPoissonLaw(PoissonLaw):
    """The same, with the user's bound on the intensity as its one parameter."""

    parameters = ("max_intensity",)

    def draw_one(self, rng: np.random.Generator, arguments: Sequence[Array]) -> Array:
        bound, values = float(arguments[0]), arguments[1:]
        highest = self._highest(values)
        try:
            if highest <= bound * (1 + 1e-9):
                return self._thin(rng, bound, values)
        except _BoundViolated as violation:
            highest = violation.args[0]
        raise ValueError(
            f"The intensity reaches {highest:.6g}, above the bound max_intensity={bound:.6g}, so "
            "thinning would be wrong. Raise max_intensity, or leave it out."
        )


class PoissonProcess(PointProcess):
    """A Poisson point process with any log-intensity.

    Parameters
    ----------
    name : str
    log_intensity : callable
        Written for one point; returns one real number. It may use model variables, and must
        then be PyTensor code. Where it is NaN or infinite the intensity is 0.
    window, observed, capacity, nodes, shape, dims, vectorized
        As in `ZeroProcess`.
    max_intensity : float or tensor, optional
        An upper bound on the intensity (not on its log), for draws by thinning. By default one
        is searched for at every draw. A bound that is seen to fail is an error if you gave it,
        and otherwise a warning and a new draw.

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
        cls, f: Any, region: Region, data: list[Array], *, log_intensity: Any = None,
        max_intensity: Any = None, nodes: int | None = None, vectorized: bool | None = None,
    ) -> tuple[Law, list[Any]]:  # fmt: skip
        f = log_intensity if f is None else f
        height = capture(f, region, of_zeros=False, nodes=nodes, vectorized=vectorized)
        if isinstance(height, FixedHeight):
            height.settle(np.ones(1), np.ones(1))
        if max_intensity is None:
            return PoissonLaw(height), []
        return BoundedPoissonLaw(height), [parameter("max_intensity", max_intensity)]
