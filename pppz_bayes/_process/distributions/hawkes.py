"""The Hawkes process: events in time, each of which may trigger others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph import Constant
from pytensor.tensor import TensorVariable

from ..._core.calls.symbolic import is_symbolic
from ..._core.checks import one_of
from ..._core.limits import refuse_past
from ..._core.windows.window import PointsLike, Region, WindowLike, as_region
from ..._model.families import shape_of
from ..._model.priors import Parameter, parameter
from ..._results.doubts import keeps_doubts
from ..laws.hawkes import HawkesLaw
from ..laws.law import Law
from ..observed import Observed
from ..predictor.capture import capture
from ..predictor.fixed import fixed_predictors
from ..surveyed.groups import Surveyed, SurveyedLike, read_surveyed
from .distribution import Dims, PointProcess, Shape, either

# A gradient holds about ten arrays with a value for each pair of types and each event of the
# commonest type: 2 GB at this limit.
MAX_SUMS = 25_000_000


@dataclass
class _Arguments:
    """Those of `HawkesProcess` that make its law."""

    log_intensity: Callable[..., Any]
    children: Parameter
    scale: Parameter
    kernel: str
    exponent: Parameter | None
    surveyed: Surveyed | None
    nodes: int | None
    vectorized: bool | None

    def specify(self, window: Region, data: Observed) -> tuple[Law, list[TensorVariable]]:
        if window.d != 1 or window.constrained:
            raise ValueError("The window of a HawkesProcess is one span of time, (start, end).")
        given = self._parameters(window, data)
        types = _read_types(given, data)
        longest = max((x.shape[1] for x in data.patterns), default=0)
        sums = float(longest) * len(data.patterns) * (types or 1)
        things = "sums (pairs of patterns, times the events of the longest)"
        refuse_past(MAX_SUMS, sums, things, "Merge some types, or fit a shorter span.")
        region = window if self.surveyed is None else self.surveyed.whole
        parts = [] if self.surveyed is None else self.surveyed.parts(data)
        _check_record(parts or [region], types)
        predictor = capture(
            self.log_intensity,
            region,
            data,
            of_zeros=False,
            nodes=self.nodes,
            vectorized=self.vectorized,
        )
        law = HawkesLaw(predictor.on(region, parts) if parts else predictor, tuple(given), types)
        law.population = None if self.surveyed is None else predictor.on(window)
        for part in fixed_predictors(law.predictor):
            part.settle(np.ones(1), np.ones(1))
        values = list(given.values())
        return law, values if types is None else [v + np.zeros((types, types)) for v in values]

    def _parameters(self, window: Region, data: Observed) -> dict[str, TensorVariable]:
        one_of("kernel", self.kernel, ["exponential", "power"])
        if (self.exponent is None) == (self.kernel == "power"):
            raise ValueError('kernel="power" and exponent= go together. Give both, or neither.')
        if is_symbolic(self.children):
            children = parameter("children", self.children)
        else:  # It may be 0.
            children = pt.constant(np.asarray(data.in_order(self.children), float), dtype="float64")
            if not ((children.data >= 0) & (children.data < np.inf)).all():
                raise ValueError(f"children must be finite and at least 0, got {children.data}.")
        given = {
            "children": children,
            "scale": parameter("scale", _in_days(data.in_order(self.scale), window)),
        }
        if self.exponent is not None:
            given["exponent"] = exponent = parameter("exponent", data.in_order(self.exponent))
            if isinstance(exponent, Constant) and (exponent.data <= 1).any():
                raise ValueError(f"exponent must be above 1, got {exponent.data}.")
        return given


def _in_days(scale: Any, window: Region) -> Any:
    """A duration, such as "12h", as a number."""
    if is_symbolic(scale) or np.asarray(scale).dtype.kind not in "mOU":
        return scale
    if window.frame.origin is None:
        raise ValueError(f"The window is in numbers, so scale must be one too; got {scale!r}.")
    days = pd.to_timedelta(np.ravel(scale)) / pd.Timedelta(days=1)
    return days.to_numpy().reshape(np.shape(scale))


def _read_types(given: dict[str, TensorVariable], data: Observed) -> int | None:
    """How many types trigger each other, if `children` is a matrix. Each is then a pattern."""
    if given["children"].ndim < 2:
        return None
    shape = shape_of(given["children"])
    if not data.patterns:
        data.shape = data.shape or shape[:1]
    if shape != data.shape[-1:] * 2:
        raise ValueError(
            f"children has shape {shape}, for {int(np.prod(data.shape))} pattern(s). A matrix "
            "has a row and a column for each type. Give by= the column of types."
        )
    for name, value in given.items():
        if value.ndim and (value.ndim != 2 or not set(shape_of(value)) <= {1, shape[0]}):
            raise ValueError(
                f"Beside a matrix of children, {name} is one number or such a matrix. For a value "
                f"for each type that triggers write {name}[:, None]; for each that is triggered, "
                f"{name}[None, :]."
            )
    return shape[0]


def _check_record(parts: list[Region], types: int | None) -> None:
    for part in parts:
        spans = np.hstack([part.low, part.high]) if part.spans is None else part.spans
        if len(spans) > 1 or spans[0, 0] > part.low[0, 0] or part.has_predicate:
            raise ValueError(
                "The record of a HawkesProcess cannot have a gap, since unseen events would "
                "trigger seen ones. Give surveyed= one span, which starts with the window. "
                "Spans that lie far apart can be independent sequences, with each one's times "
                "counted from its own start."
            )
    if types is not None and len(parts) > 1:
        raise ValueError(
            "Types that trigger each other must be surveyed over the same span, or the record has "
            "a gap. Give surveyed= one span for all."
        )


class HawkesProcess(PointProcess):
    """A self-exciting process: events in time, each of which triggers others after a delay.

    Events may come in any order, and tied events do not trigger each other. Time and memory are
    linear in the events.

    Parameters
    ----------
    name : str
        The variable's name in the model.
    log_intensity : callable
        The log of the background rate, of the events that no other triggered. It is written as for
        `PoissonProcess`.
    window : window
        ``(start, end)``, in numbers or dates. No event before its start triggers any.
    children : float, array_like or tensor
        The mean number of events that each one triggers directly. With several patterns, one value
        or one for each; or a matrix, whose ``[i, j]`` is the mean number of type j for each event
        of type i.
    scale : float, array_like or tensor
        The scale of the delay, in days on a window of dates. One value, one for each independent
        pattern, or a matrix like `children`.
    kernel : {"exponential", "power"}
        The delay's density: ``exp(-t / scale) / scale``, or ``(exponent - 1) / scale * (1 + t /
        scale)**-exponent``.
    exponent : float, array_like or tensor, optional
        Of the power law. It is above 1, and shaped like `scale`.
    observed : array_like, Series or DataFrame, or a list of these, optional
        The events' times. A list of such is several independent patterns.
    by : str, optional
        A column of the observed table. Each of its values is one pattern, and the column's name is
        their dim.
    surveyed : pair or mapping, optional
        ``(start, now)``, the span observed so far. Predictions for the rest of the window continue
        the record. Independent groups may each have their own.
    nodes : int, optional
        The number of places at which the background is evaluated to integrate it.
    vectorized : bool, optional
        Whether a background with no model variable takes many times at once.
    capacity : int, optional
        The most points that a draw can hold; a larger draw is an error. By default it follows from
        the data and the prior.
    shape : int or tuple of int, optional
        The shape of a batch of patterns. It counts patterns, not points.
    size : int or tuple of int, optional
        Another name for `shape`.
    dims : str or tuple of str, optional
        The dims of such a batch.
    initval : array_like, optional
        The points from which chains start, if the pattern is not observed.

    See Also
    --------
    sample_latent : Draw the future, and which events were triggered.
    GaussianField : A background that varies at random.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     a = pm.Normal("a")
    ...     share = pm.Beta("share", 2, 2)
    ...     t = pz.HawkesProcess("t", lambda t: a, (0, 9), children=share, scale=1, observed=[2, 3])
    >>> model.observed_RVs
    [t]
    """

    @keeps_doubts
    def __new__(
        cls,
        name: str,
        log_intensity: Callable[..., Any],
        window: WindowLike,
        *,
        children: Parameter,
        scale: Parameter,
        kernel: str = "exponential",
        exponent: Parameter | None = None,
        observed: PointsLike | None = None,
        by: str | None = None,
        surveyed: SurveyedLike | None = None,
        nodes: int | None = None,
        vectorized: bool | None = None,
        capacity: int | None = None,
        shape: Shape = None,
        size: Shape = None,
        dims: Dims = None,
        initval: PointsLike | None = None,
    ) -> TensorVariable:
        region = as_region(window)
        part = None if surveyed is None else read_surveyed(surveyed, region, by, observed)
        given = _Arguments(
            log_intensity, children, scale, kernel, exponent, part, nodes, vectorized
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
        log_intensity: Callable[..., Any],
        window: WindowLike,
        *,
        children: Parameter,
        scale: Parameter,
        kernel: str = "exponential",
        exponent: Parameter | None = None,
        by: None = None,
        surveyed: SurveyedLike | None = None,
        nodes: int | None = None,
        vectorized: bool | None = None,
        capacity: int | None = None,
        shape: Shape = None,
        size: Shape = None,
    ) -> TensorVariable:
        """Make the process as a variable outside any model.

        Parameters
        ----------
        log_intensity : callable
            The log of the background rate, of the events that no other triggered. It is written as
            for `PoissonProcess`.
        window : window
            ``(start, end)``, in numbers or dates. No event before its start triggers any.
        children : float, array_like or tensor
            The mean number of events that each one triggers directly. With several patterns, one
            value or one for each; or a matrix, whose ``[i, j]`` is the mean number of type j for
            each event of type i.
        scale : float, array_like or tensor
            The scale of the delay, in days on a window of dates. One value, one for each
            independent pattern, or a matrix like `children`.
        kernel : {"exponential", "power"}
            The delay's density: ``exp(-t / scale) / scale``, or ``(exponent - 1) / scale * (1 + t /
            scale)**-exponent``.
        exponent : float, array_like or tensor, optional
            Of the power law. It is above 1, and shaped like `scale`.
        by : None
            There is no observed table to split.
        surveyed : pair or mapping, optional
            ``(start, now)``, the span observed so far. Predictions for the rest of the window
            continue the record. Independent groups may each have their own.
        nodes : int, optional
            The number of places at which the background is evaluated to integrate it.
        vectorized : bool, optional
            Whether a background with no model variable takes many times at once.
        capacity : int, optional
            The most points that a draw can hold; a larger draw is an error. By default it follows
            from the data and the prior.
        shape : int or tuple of int, optional
            The shape of a batch of patterns. It counts patterns, not points.
        size : int or tuple of int, optional
            Another name for `shape`.

        Returns
        -------
        TensorVariable
            For ``pm.draw`` and ``pm.logp``.

        See Also
        --------
        patterns : The points in its draws.

        Examples
        --------
        >>> process = pz.HawkesProcess.dist(lambda t: 0.0, (0, 50), children=0.5, scale=0.2)
        >>> pz.count(pm.draw(process, 3, random_seed=0)).shape
        (3,)
        """
        region = as_region(window)
        part = None if surveyed is None else read_surveyed(surveyed, region, None, None)
        given = _Arguments(
            log_intensity, children, scale, kernel, exponent, part, nodes, vectorized
        )
        return cls._standalone(given.specify, region, by, capacity, either(shape=shape, size=size))
