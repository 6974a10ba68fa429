"""The Poisson process with any log-intensity."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..._core.checks import Array, warn
from ..._core.window import PointsLike, Region, WindowLike
from ..._model.priors import Parameter, parameter
from ..height.bounds import BoundViolated, CellBounds, thin_cells
from ..height.capture import capture
from ..height.height import Height, fixed_heights, where_defined
from ..height.random_height import RandomHeight
from ..observed import Observed
from .distribution import Dims, PointProcess, Shape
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


def _specify(
    log_intensity: Callable[..., Any] | None,
    integral: Parameter | None,
    max_intensity: Parameter | None,
    nodes: int | None,
    vectorized: bool | None,
    region: Region,
    data: Observed,
) -> tuple[Law, list[TensorVariable]]:
    height = capture(
        log_intensity, region, data, of_zeros=False, nodes=nodes, vectorized=vectorized
    )
    if integral is None:
        for part in fixed_heights(height):
            part.settle(np.ones(1), np.ones(1))
    given = {"max_intensity": max_intensity, "integral": integral}
    parameters = {name: parameter(name, v) for name, v in given.items() if v is not None}
    return PoissonLaw(height, tuple(parameters)), list(parameters.values())


class PoissonProcess(PointProcess):
    """A Poisson point process with any log-intensity.

    The log density of n points is the sum of their log-intensities, less the intensity's integral
    over the window, less log n!.

    Parameters
    ----------
    name : str
        The variable's name in the model.
    log_intensity : callable
        The log of the expected number of points per unit of the window, written for one point. It
        returns one real number, or one for each pattern. If it uses model variables it must be
        PyTensor code and `Covariate` calls. Where it is NaN or infinite the intensity is 0.
    window : window
        Where the pattern lies: ``(low, high)``, two dates, a list or dict of such pairs, a polygon,
        ``[polygon, (start, end)]`` or a `Window`.
    observed : array_like, DataFrame or GeoDataFrame, or a list of these, optional
        The points, one to a row. A list of such is several independent patterns.
    by : str, optional
        A column of the observed table. Each of its values is one pattern, and the column's name is
        their dim. Their order is that of the model's coordinates for that dim, and otherwise
        pandas's.
    integral : float or tensor, optional
        The intensity's integral over the window, in closed form. It takes the place of the
        numerical one, and `check_integral` compares the two.
    max_intensity : float or tensor, optional
        An upper bound on the intensity (not on its log), for drawing patterns. By default one is
        searched for at every draw. A bound that is seen to fail is an error if you gave it, and
        otherwise the pattern is drawn again under a higher one.
    nodes : int, optional
        The number of places at which the intensity is evaluated to integrate it, when the function
        uses model variables. By default it follows from the function and the data.
    vectorized : bool, optional
        Whether a function with no model variable takes many points at once. By default this is
        tried and checked.
    capacity : int, optional
        The most points that a draw can hold; a larger draw is an error. By default it follows from
        the data and the prior. At most 10,000,000.
    shape : int or tuple of int, optional
        The shape of a batch of independent patterns. It counts patterns, not points.
    size : int or tuple of int, optional
        Another name for `shape`.
    dims : str or tuple of str, optional
        The dims of such a batch.
    initval : array_like, optional
        The points from which chains start, if the pattern is not observed.
    f : callable, optional
        Another name for `log_intensity`.

    See Also
    --------
    Covariate : A map or a series, for use in the intensity.
    GaussianField : A random function, which makes this a Cox process.
    sample_abundance : The expected number of points in a region.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     a, b = pm.Normal("a"), pm.Normal("b")
    ...     t = pz.PoissonProcess("t", lambda t: a + b * t, (0, 2), observed=[0.4, 1.3, 1.9])
    >>> model.observed_RVs
    [t]
    """

    def __new__(
        cls,
        name: str,
        log_intensity: Callable[..., Any] | None = None,
        window: WindowLike | None = None,
        *,
        observed: PointsLike | None = None,
        by: str | None = None,
        integral: Parameter | None = None,
        max_intensity: Parameter | None = None,
        nodes: int | None = None,
        vectorized: bool | None = None,
        capacity: int | None = None,
        shape: Shape = None,
        size: Shape = None,
        dims: Dims = None,
        initval: PointsLike | None = None,
        f: Callable[..., Any] | None = None,
    ) -> TensorVariable:
        specify = partial(
            _specify, log_intensity if f is None else f, integral, max_intensity, nodes, vectorized
        )
        return cls._register(
            name,
            specify,
            window,
            observed=observed,
            by=by,
            capacity=capacity,
            shape=shape if size is None else size,
            dims=dims,
            initval=initval,
        )

    @classmethod
    def dist(
        cls,
        log_intensity: Callable[..., Any] | None = None,
        window: WindowLike | None = None,
        *,
        by: None = None,
        integral: Parameter | None = None,
        max_intensity: Parameter | None = None,
        nodes: int | None = None,
        vectorized: bool | None = None,
        capacity: int | None = None,
        shape: Shape = None,
        size: Shape = None,
        f: Callable[..., Any] | None = None,
    ) -> TensorVariable:
        """Make the process as a variable outside any model.

        Parameters
        ----------
        log_intensity : callable
            The log of the expected number of points per unit of the window, written for one point.
            It returns one real number, or one for each pattern. If it uses model variables it must
            be PyTensor code and `Covariate` calls. Where it is NaN or infinite the intensity is 0.
        window : window
            Where the pattern lies: ``(low, high)``, two dates, a list or dict of such pairs, a
            polygon, ``[polygon, (start, end)]`` or a `Window`.
        by : None
            There is no observed table to split.
        integral : float or tensor, optional
            The intensity's integral over the window, in closed form. It takes the place of the
            numerical one, and `check_integral` compares the two.
        max_intensity : float or tensor, optional
            An upper bound on the intensity (not on its log), for drawing patterns. By default one
            is searched for at every draw. A bound that is seen to fail is an error if you gave it,
            and otherwise the pattern is drawn again under a higher one.
        nodes : int, optional
            The number of places at which the intensity is evaluated to integrate it, when the
            function uses model variables. By default it follows from the function and the data.
        vectorized : bool, optional
            Whether a function with no model variable takes many points at once. By default this is
            tried and checked.
        capacity : int, optional
            The most points that a draw can hold; a larger draw is an error. By default it follows
            from the data and the prior. At most 10,000,000.
        shape : int or tuple of int, optional
            The shape of a batch of independent patterns. It counts patterns, not points.
        size : int or tuple of int, optional
            Another name for `shape`.
        f : callable, optional
            Another name for `log_intensity`.

        Returns
        -------
        TensorVariable
            For ``pm.draw`` and ``pm.logp``.

        See Also
        --------
        patterns : The points in its draws.

        Examples
        --------
        >>> process = pz.PoissonProcess.dist(lambda t: 2 - t, (0, 5))
        >>> pz.count(pm.draw(process, 3, random_seed=0)).shape
        (3,)
        """
        specify = partial(
            _specify, log_intensity if f is None else f, integral, max_intensity, nodes, vectorized
        )
        return cls._standalone(specify, window, by, capacity, shape if size is None else size)
