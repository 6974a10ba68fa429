"""What the processes share as PyMC distributions: reading their arguments, and joining a model."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution
from pymc.distributions.shape_utils import convert_dims, shape_from_dims
from pytensor.tensor import TensorVariable

from ..._compat import interpreted, require_storable
from ..._core.calls.symbolic import is_symbolic
from ..._core.doubts import InputWarning, warn
from ..._core.padding import axis_labels, is_pattern
from ..._core.thinning import check_axes
from ..._core.windows.window import PointsLike, Region, WindowLike, as_region
from ..._model.draws import require_float64
from ..._results.meaning import record
from ..audit.first_check import sound_predictor
from ..laws.law import Law
from ..observed import Observed, read_observed, warn_of_degrees
from ..predictor.random import RandomPredictor
from ..terms.covariates.checks import warn_of_rounded_points
from ..terms.fields.field import check_surveyed
from .capacity import check_size, choose_capacity
from .rebuilt import meaning_of
from .start import reach_every_point
from .variable import PatternRV

# How a process's own arguments make its law and that law's parameters, given window and data.
Specify: TypeAlias = Callable[[Region, Observed], tuple[Law, list[TensorVariable]]]
Shape: TypeAlias = int | Sequence[int] | None
Dims: TypeAlias = str | Sequence[str] | None


class PointProcess(Distribution):
    """Base of the distributions. Each has its own signature, and a `Specify` for its arguments."""

    @classmethod
    def _register(
        cls,
        name: str,
        specify: Specify,
        window: WindowLike | None,
        *,
        observed: PointsLike | None,
        by: str | None,
        capacity: int | None,
        shape: Shape = None,
        dims: Dims = None,
        initval: PointsLike | None = None,
        default_capacity: int = 0,
        more_labels: Sequence[Hashable] = (),
    ) -> TensorVariable:
        """Add the process to the model in context. `more_labels` are groups, even if empty."""
        model = pm.Model.get_context(error_if_none=False)
        if model is None or not isinstance(name, str):
            raise TypeError(
                f"{cls.__name__} takes a name first and needs a `with pm.Model():` block. "
                f"For a standalone variable use {cls.__name__}.dist(...)."
            )
        dims = convert_dims(dims)
        if dims and shape is None and (observed is None or set(dims) <= set(model.dim_lengths)):
            shape = shape_from_dims(dims, model)
        region = as_region(window)
        require_storable(dims[0] if dims else by)
        coords = model.coords.get(dims[0] if dims else by)
        data = read_observed(observed, region, by, coords=coords, more_labels=more_labels)
        rv = build(specify, region, data, capacity, shape, default_capacity, name)
        law = rv.owner.op.law
        if initval is not None and not isinstance(initval, str):
            start = read_observed(initval, law.region)
            initval = law.stack(start.patterns, start.shape)
        value = None
        if observed is not None:
            # A constant, because PyMC would take the NaN padding of an array for missing data.
            value = pt.constant(law.stack(data.patterns, data.shape), name=name)
        if by is not None:
            dims = dims or (by,)
            if coords is None and data.labels is not None:
                model.add_coord(dims[0], list(data.labels))
        if dims or law.region.frame.origin is not None:
            dims = _all_dims(model, model.name_for(name), dims, rv)
        rv = model.register_rv(rv, name, observed=value, dims=dims, initval=initval)
        if isinstance(law.predictor, RandomPredictor):
            law.predictor.inform_fields(model, data.patterns)
            if law.population is None and data.labels is not None:
                for use in law.predictor.traced.fields:
                    check_surveyed(use.basis, data.labels, data.patterns)
        if not dims:  # PyMC's picture of a model has a plate for each axis that is listed here.
            model.named_vars_to_dims[rv.name] = ()
        meaning = meaning_of(model, rv)
        if law.region.frame or meaning["groups"] or meaning["factors"]:
            record(name, meaning)
        if observed is not None:
            reach_every_point(model.root, rv, data.patterns)
        return rv

    @staticmethod
    def _standalone(
        specify: Specify, window: WindowLike | None, by: None, capacity: int | None, shape: Shape
    ) -> TensorVariable:
        region = as_region(window)
        return build(specify, region, read_observed(None, region, by), capacity, shape)


def either(**names: Any) -> Any:
    """The value of an argument that has two names. If both are given, the second's is taken."""
    (name, value), (alias, aliased) = names.items()
    if aliased is None:
        return value
    if value is not None:
        warn(
            "both_names",
            InputWarning,
            f"{alias}= is another name for {name}=, and both were given. {alias}= is taken, and "
            f"{name}= is ignored. Leave one out.",
        )
    return aliased


def build(
    specify: Specify,
    region: Region,
    data: Observed,
    capacity: int | None = None,
    shape: Shape = None,
    default_capacity: int = 0,
    name: str | None = None,
) -> TensorVariable:
    """A variable that is in no model yet.

    `default_capacity` comes from a caller that knows the prior's tail. If the variable is to have
    a `name` in a model, its integration rule is checked on the data.
    """
    require_float64()
    check_axes(region)
    if shape is not None:
        data.shape = _batch_shape(shape, data if data.patterns else None)
    n_patterns = float(np.prod(data.shape, dtype=float))
    check_size(capacity, n_patterns, region.d)

    law, parameters = specify(region, data)
    covariates = () if law.predictor is None else law.predictor.covariates
    warn_of_degrees(region, [name for c in covariates for name in c._original.axes or ()])
    arguments = [*parameters, *law.inputs]
    if data.patterns or (shape is None and data.shape):
        shape = data.shape
    if data.patterns:
        _check_parameters(law, parameters, data)
        law.check_data(data, parameters)
        law.data = data
        law.shrinks_replicas = capacity is None
    if data.patterns and law.predictor is not None:
        if not law.is_rounded:
            warn_of_rounded_points(law.predictor.covariates, law.region, np.hstack(data.patterns))
        if name is not None:
            law.predictor = sound_predictor(law, parameters, data, name)

    largest = max((x.shape[1] for x in data.patterns), default=0)
    law.capacity = int(capacity or default_capacity or choose_capacity(law, arguments, largest))
    check_size(law.capacity, n_patterns, region.d)
    return PatternRV.create(law, arguments, shape)


def _batch_shape(shape: Any, data: Observed | None) -> tuple[int, ...]:
    """`shape` as numbers, if it agrees with the observed patterns."""
    shape = (shape,) if np.ndim(shape) == 0 else shape
    sides = tuple(int(n.eval(mode=interpreted()) if is_symbolic(n) else n) for n in shape)
    if data is not None and sides != data.shape:
        raise ValueError(
            f"shape or dims ask for a batch of shape {sides}, but observed holds "
            f"{len(data.patterns)} pattern(s). They count patterns, not points: leave them out."
        )
    return sides


def _all_dims(model: pm.Model, name: str, dims: Dims, rv: TensorVariable) -> tuple[str, ...]:
    """The batch's dims, then those of a padded pattern, whose coordinates keep a date's origin."""
    law = rv.owner.op.law
    model.add_coord(f"{name}_slot", length=law.capacity + 1)
    model.add_coord(
        f"{name}_axis",
        axis_labels(law.region) if law.region.frame.origin is not None else None,
        length=law.region.d,
    )
    return (
        *(dims or [f"{name}_dim_{i}" for i in range(rv.ndim - 2)]),
        f"{name}_slot",
        f"{name}_axis",
    )


def _check_parameters(law: Law, parameters: list[TensorVariable], data: Observed) -> None:
    for name, value, ndim in zip(law.parameters, parameters, law.batch_ndims(parameters)):
        sides = zip(value.type.shape[:ndim][::-1], data.shape[::-1])
        if ndim > len(data.shape) or any(side not in (None, 1, n) for side, n in sides):
            raise ValueError(
                f"{name} has shape {value.type.shape}, but there are {len(data.patterns)} observed "
                "pattern(s). Give one value, or one for each pattern."
            )


def as_pattern(points: PointsLike, like: TensorVariable) -> TensorVariable:
    """Pad points for a point-process variable, so that ``pm.observe`` and ``pm.do`` take them.

    Parameters
    ----------
    points : array_like, DataFrame or GeoDataFrame, or a list of these
        One pattern, with a row for each point; or a list of patterns if `like` is a batch.
    like : TensorVariable
        The point-process variable that they are to replace.

    Returns
    -------
    TensorVariable
        A constant of the variable's shape.

    See Also
    --------
    patterns : The reverse, from padded draws to points.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     rate = pm.Normal("rate")
    ...     t = pz.PoissonProcess("t", lambda t: rate, (0, 2))
    >>> pm.observe(model, {t: pz.as_pattern([0.4, 1.3], t)}).observed_RVs
    [t]
    """
    if not is_pattern(like):
        raise TypeError(f"like must be a point-process variable, such as model['x']; got {like!r}.")
    law = like.owner.op.law
    data = read_observed(points, law.region)
    shape = tuple(like.owner.inputs[1].shape.eval(mode=interpreted()))
    if points is None or data.shape != shape:
        raise ValueError(
            f"{like.name!r} is a batch of shape {tuple(map(int, shape))}, but {len(data.patterns)} "
            "pattern(s) were given. Give a list with one for each."
        )
    return pt.constant(law.stack(data.patterns, data.shape))
