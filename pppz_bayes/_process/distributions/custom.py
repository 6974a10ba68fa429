"""A point process with the user's own density."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from pytensor.tensor import TensorVariable

from ..._core.calls.closures import frozen
from ..._core.calls.symbolic import is_symbolic, random_ancestors
from ..._core.doubts import InputWarning, warn
from ..._core.windows.window import PointsLike, Region, WindowLike
from ..._model.families import shape_of
from ..._model.graphs import plain, split_at
from ..._model.priors import Parameter
from ..._results.doubts import keeps_doubts
from ..laws.custom import CustomLaw, Density
from ..laws.law import Law
from ..observed import Observed
from ..predictor.capture import capture
from .distribution import Dims, PointProcess, Shape, either


@dataclass
class _Arguments:
    """Those of `CustomProcess` that make its law. `dim` is that of its patterns, if it has one."""

    params: Sequence[Parameter]
    logp: Callable[..., Any]
    random: Callable[..., Any] | None
    log_intensity: Callable[..., Any] | None
    dim: str | None = None

    def specify(self, region: Region, data: Observed) -> tuple[Law, list[TensorVariable]]:
        for name in ("logp", "random", "log_intensity"):
            given = getattr(self, name)
            if not callable(given) and (given is not None or name == "logp"):
                raise TypeError(f"{name}= must be a function, got {given!r}.")
        if region.complex:
            raise ValueError("A CustomProcess needs real axes. Give the window as a box.")
        values = [_as_tensor(data.in_order(value)) for value in self.params]
        points = pt.tensor("points", dtype="float64", shape=(None, region.d))
        holes, out = self._read_logp(points, values, data.shape)
        out, placeholders, others = split_at(out, [points, *holes])
        if random_ancestors([out]):
            raise ValueError("logp creates a random variable. Define it outside, and pass it in.")
        predictor = None
        if self.log_intensity is not None:
            at = _with_parameters(frozen(self.log_intensity), holes, values)
            predictor = capture(at, region, data, of_zeros=False, nodes=None, vectorized=None)
        density = Density(points, [*holes, *placeholders], out)
        random = None if self.random is None else frozen(self.random)
        law = CustomLaw(region, density, len(holes), random, predictor)
        with np.errstate(all="ignore"):
            law.doubt_density(data, [*values, *others])
        return law, [*values, *others]

    def _read_logp(
        self, points: TensorVariable, values: list[TensorVariable], batch: tuple[int, ...]
    ) -> tuple[list[TensorVariable], TensorVariable]:
        """Stand-ins for one pattern's parameters, and the graph of `logp` on them.

        A parameter as long as the batch may be one value for each pattern, or a vector for all.
        Its dims decide; or else the reading under which `logp` gives one number.
        """
        shapes = [shape_of(value) for value in values]
        choices = [self._batch_ndims(p, shape, batch) for p, shape in zip(self.params, shapes)]
        readings = []
        errors = []
        for ndims in product(*choices):
            holes = [
                pt.tensor(dtype=value.dtype, shape=value.type.shape[ndim:])
                for value, ndim in zip(values, ndims)
            ]
            try:
                readings.append((holes, _one_number(self.logp(points, *holes))))
            except Exception as error:
                errors.append(error)
        if not readings:
            errors[0].add_note(
                f"Raised when logp was given a tensor of points, (n, {points.type.shape[1]}), and "
                f"{len(values)} parameter(s). Write it with pytensor.tensor, for one pattern: "
                "use points.shape[0] and points[:, 0], and return a number."
            )
            raise errors[0]
        if len(readings) > 1:
            warn(
                "parameter_per_pattern",
                InputWarning,
                f"A parameter is as long as the batch of patterns, {batch}, and is read as one "
                "value for each pattern. To state that or the opposite, give dims= to the process "
                "and to the parameter.",
            )
        return readings[0]

    def _batch_ndims(self, param: Any, shape: tuple[int, ...], batch: tuple[int, ...]) -> list[int]:
        """How many of a parameter's first axes could be the batch's."""
        if not batch or shape[: len(batch)] != batch:
            return [0]
        model = pm.Model.get_context(error_if_none=False)
        dims = getattr(model, "named_vars_to_dims", {}).get(getattr(param, "name", None))
        if dims and dims[0] is not None:
            if dims[0] == self.dim:
                return [len(batch)]
            if self.dim is not None:
                return [0]
        return [len(batch), 0]


def _as_tensor(value: Any) -> TensorVariable:
    if is_symbolic(value):
        return pt.as_tensor_variable(value if isinstance(value, (list, tuple)) else plain(value))
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"The parameters of a CustomProcess are numbers or model variables, got {value!r}. "
            "Pass the window and the functions by name."
        )
    return pt.constant(array, dtype=array.dtype.name)


def _one_number(out: Any) -> TensorVariable:
    out = pt.as_tensor_variable(out).astype("float64")
    if not all(out.type.broadcastable):
        raise ValueError(
            "logp must return one number for the whole pattern, not one for each point or "
            "pattern. Sum over the points; and if a parameter has a value for each of several "
            "patterns, give their number as shape=."
        )
    return out.squeeze()


def _with_parameters(
    log_intensity: Callable[..., Any], holes: list[TensorVariable], values: list[TensorVariable]
) -> Callable[[Any], Any]:
    """The function of a point alone, with an output for each pattern if their parameters differ."""
    if all(hole.ndim == value.ndim for hole, value in zip(holes, values)):
        return lambda s: log_intensity(s, *values)
    return lambda s: vectorize_graph(
        pt.as_tensor_variable(log_intensity(s, *holes)), dict(zip(holes, values))
    )


class CustomProcess(PointProcess):
    """A point process with your own density, in the manner of ``pm.CustomDist``.

    If it is not observed, ``pm.sample`` draws it by `BirthDeath` from `logp` alone, which then
    gets the points sorted by time, or else by their first coordinate.

    Parameters
    ----------
    name : str
        The variable's name in the model.
    *params : float, array_like or tensor
        The parameters, which each of the three functions gets after its first argument. With
        several patterns, a parameter whose first axis is theirs gives each its own value.
    window : window
        Where the pattern lies: ``(low, high)``, two dates, a list or dict of such pairs, a polygon,
        ``[polygon, (start, end)]`` or a `Window`.
    logp : callable
        ``logp(points, *params)`` is the usual log-likelihood of one pattern, in PyTensor code.
        `points` is an ``(n, d)`` tensor with no padding, where dates are days since the window's
        start. We subtract log n!. It may lack its constant only if the parameters are fixed.
    random : callable, optional
        ``random(rng, *params)`` draws one pattern, as an ``(n, d)`` array. Predictive draws and
        envelopes need it.
    log_intensity : callable, optional
        ``log_intensity(s, *params)`` is the log of the mean intensity at one point. Maps, abundance
        and residuals need it.
    observed : array_like, DataFrame or GeoDataFrame, or a list of these, optional
        The points, one to a row. A list of such is several independent patterns.
    by : str, optional
        A column of the observed table. Each of its values is one pattern, and the column's name is
        their dim.
    capacity : int, optional
        The most points that a draw can hold; a larger draw is an error. By default about eight
        times the data, and at least 1,000.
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
    PoissonProcess : Needs only an intensity, and integrates it for you.
    sum_over : Let a model depend on an unobserved pattern.

    Examples
    --------
    >>> def logp(points, rate):
    ...     return points.shape[0] * pt.log(rate) - 10 * rate
    >>> with pm.Model() as model:
    ...     rate = pm.Gamma("rate", 2, 1)
    ...     t = pz.CustomProcess("t", rate, window=(0, 10), logp=logp, observed=[4])
    >>> model.observed_RVs
    [t]
    """

    @keeps_doubts
    def __new__(
        cls,
        name: str,
        *params: Parameter,
        window: WindowLike,
        logp: Callable[..., Any],
        random: Callable[..., Any] | None = None,
        log_intensity: Callable[..., Any] | None = None,
        observed: PointsLike | None = None,
        by: str | None = None,
        capacity: int | None = None,
        shape: Shape = None,
        size: Shape = None,
        dims: Dims = None,
        initval: PointsLike | None = None,
    ) -> TensorVariable:
        dim = dims if isinstance(dims, str) else next(iter(dims or ()), by)
        return cls._register(
            name,
            _Arguments(params, logp, random, log_intensity, dim).specify,
            window,
            observed=observed,
            by=by,
            capacity=capacity,
            shape=either(shape=shape, size=size),
            dims=dims,
            initval=initval,
        )

    @classmethod
    @keeps_doubts
    def dist(
        cls,
        *params: Parameter,
        window: WindowLike,
        logp: Callable[..., Any],
        random: Callable[..., Any] | None = None,
        log_intensity: Callable[..., Any] | None = None,
        by: None = None,
        capacity: int | None = None,
        shape: Shape = None,
        size: Shape = None,
    ) -> TensorVariable:
        """Make the process as a variable outside any model.

        Parameters
        ----------
        *params : float, array_like or tensor
            The parameters, which each of the three functions gets after its first argument. With
            several patterns, a parameter whose first axis is theirs gives each its own value.
        window : window
            Where the pattern lies: ``(low, high)``, two dates, a list or dict of such pairs, a
            polygon, ``[polygon, (start, end)]`` or a `Window`.
        logp : callable
            ``logp(points, *params)`` is the usual log-likelihood of one pattern, in PyTensor code.
            `points` is an ``(n, d)`` tensor with no padding, where dates are days since the
            window's start. We subtract log n!. It may lack its constant only if the parameters are
            fixed.
        random : callable, optional
            ``random(rng, *params)`` draws one pattern, as an ``(n, d)`` array. Predictive draws and
            envelopes need it.
        log_intensity : callable, optional
            ``log_intensity(s, *params)`` is the log of the mean intensity at one point. Maps,
            abundance and residuals need it.
        by : None
            There is no observed table to split.
        capacity : int, optional
            The most points that a draw can hold; a larger draw is an error. By default 1,000.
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
        >>> process = pz.CustomProcess.dist(
        ...     window=(0, 1), logp=lambda x: 0.0, random=lambda rng: rng.random((3, 1))
        ... )
        >>> int(pz.count(pm.draw(process, random_seed=0)))
        3
        """
        given = _Arguments(params, logp, random, log_intensity)
        return cls._standalone(given.specify, window, by, capacity, either(shape=shape, size=size))
