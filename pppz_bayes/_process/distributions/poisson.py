"""The Poisson process with any log-intensity."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable

from ..._core.windows.window import PointsLike, Region, WindowLike, as_region
from ..._model.priors import Parameter, parameter
from ..._results.doubts import keeps_doubts
from ..audit.observed_points import reads_its_points
from ..laws.law import Law
from ..laws.poisson import PoissonLaw
from ..laws.rounded import Resolution, RoundedLaw, read_resolution
from ..observed import Observed
from ..predictor.capture import capture
from ..predictor.detection import capture_thinned
from ..predictor.fixed import fixed_predictors
from ..surveyed.groups import Surveyed, SurveyedLike, read_surveyed
from .distribution import Dims, PointProcess, Shape, either


@dataclass
class _Arguments:
    """Those of `PoissonProcess` that make its law."""

    log_intensity: Callable[..., Any] | None
    surveyed: Surveyed | None
    detection: Callable[..., Any] | None
    resolution: Resolution | None
    integral: Parameter | None
    max_intensity: Parameter | None
    nodes: int | None
    vectorized: bool | None

    def specify(self, window: Region, data: Observed) -> tuple[Law, list[TensorVariable]]:
        given = {"max_intensity": self.max_intensity, "integral": self.integral}
        parameters = {name: parameter(name, v) for name, v in given.items() if v is not None}
        region = window if self.surveyed is None else self.surveyed.whole
        parts = [] if self.surveyed is None else self.surveyed.parts(data)
        kind: Callable[..., PoissonLaw] = PoissonLaw
        if self.resolution is not None:
            kind = partial(RoundedLaw, read_resolution(self.resolution, window, data))
        if self.detection is None:
            predictor = capture(
                self.log_intensity,
                region,
                data,
                of_zeros=False,
                nodes=self.nodes,
                vectorized=self.vectorized,
            )
            law = kind(predictor, tuple(parameters))
            law.population = None if self.surveyed is None else predictor.on(window)
        else:
            thinned = capture_thinned(
                self.log_intensity,
                self.detection,
                window,
                region,
                data,
                self.nodes,
                self.vectorized,
            )
            law = kind(thinned.recorded, tuple(parameters))
            law.population = thinned.population
            law.detection = thinned.detection
        if parts:
            law.predictor = law.predictor.on(region, parts)
        if data.patterns:
            law.reads_its_points = reads_its_points(law.predictor, data.patterns)
        if self.integral is None:
            for part in fixed_predictors(law.predictor):
                part.settle(np.ones(1), np.ones(1))
        return law, list(parameters.values())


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
    surveyed : geometry, pairs or mapping, optional
        The part of the window in which points could be recorded: polygons, ``(start, end)``, a list
        of such pairs, an ``IntervalIndex``, or ``[polygons, pairs]``. With `by`, a dict or Series
        may give each label a part of its own; its labels then include groups with no points.
    detection : callable, optional
        The chance, from 0 to 1, that a point at this place is recorded. It is written like
        `log_intensity`. With it or `surveyed`, intensity and abundance are those of the whole
        population on the whole window, while draws are of what is recorded.
    resolution : float, str, Timedelta or dict, optional
        The step to which the coordinates were rounded down, such as 1 for whole years, or "1D",
        "1M" or "1Y" for dates. Each point then stands for its cell, and draws are rounded too. With
        several axes, a dict from the names of the rounded ones.
    integral : float or tensor, optional
        The expected number of recorded points, in closed form. It takes the place of the
        numerical integral, and `check_integral` tests it.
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

    @keeps_doubts
    def __new__(
        cls,
        name: str,
        log_intensity: Callable[..., Any] | None = None,
        window: WindowLike | None = None,
        *,
        observed: PointsLike | None = None,
        by: str | None = None,
        surveyed: SurveyedLike | None = None,
        detection: Callable[..., Any] | None = None,
        resolution: Resolution | None = None,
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
        region = as_region(window)
        part = None if surveyed is None else read_surveyed(surveyed, region, by, observed)
        function = either(log_intensity=log_intensity, f=f)
        given = _Arguments(
            function, part, detection, resolution, integral, max_intensity, nodes, vectorized
        )
        return cls._register(
            name,
            given.specify,
            region,
            observed=observed,
            by=by,
            capacity=capacity,
            shape=either(shape=shape, size=size),
            dims=dims,
            initval=initval,
            more_labels=() if part is None else list(part.by_label),
        )

    @classmethod
    @keeps_doubts
    def dist(
        cls,
        log_intensity: Callable[..., Any] | None = None,
        window: WindowLike | None = None,
        *,
        by: None = None,
        surveyed: SurveyedLike | None = None,
        detection: Callable[..., Any] | None = None,
        resolution: Resolution | None = None,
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
        surveyed : geometry or pairs, optional
            The part of the window in which points can be recorded: polygons, ``(start, end)``, a
            list of such pairs, an ``IntervalIndex``, or ``[polygons, pairs]``.
        detection : callable, optional
            The chance, from 0 to 1, that a point at this place is recorded. It is written like
            `log_intensity`.
        resolution : float, str, Timedelta or dict, optional
            The step to which points are rounded down, counted from the window's start.
        integral : float or tensor, optional
            The expected number of recorded points, in closed form. It takes the place of the
            numerical integral, and `check_integral` tests it.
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
        region = as_region(window)
        part = None if surveyed is None else read_surveyed(surveyed, region, None, None)
        function = either(log_intensity=log_intensity, f=f)
        given = _Arguments(
            function, part, detection, resolution, integral, max_intensity, nodes, vectorized
        )
        return cls._standalone(given.specify, region, by, capacity, either(shape=shape, size=size))
