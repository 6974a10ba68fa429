"""What the processes share as PyMC distributions: reading their arguments, and joining a model."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution
from pymc.distributions.shape_utils import convert_dims, shape_from_dims

from ..._compat import interpreted
from ..._core.padding import axis_labels
from ..._core.symbolic import is_symbolic
from ..._core.thinning import check_axes
from ..._core.window import Region, as_region
from ..._model.draws import require_float64
from ..height.capture import starting_values
from ..height.random_height import RandomHeight
from ..observed import Observed, read_observed
from .capacity import check_size, choose_capacity, replica_capacity
from .law import Law
from .variable import PatternRV, is_pattern


class PointProcess(Distribution):
    """Base of the distributions. Each says in `_specify` how its keywords make a law."""

    def __new__(
        cls,
        name: str,
        *args: Any,
        observed: Any = None,
        dims: Any = None,
        initval: Any = None,
        **options: Any,
    ) -> Any:
        model = pm.Model.get_context(error_if_none=False)
        if model is None or not isinstance(name, str):
            raise TypeError(
                f"{cls.__name__} takes a name first and needs a `with pm.Model():` block. "
                f"For a standalone variable use {cls.__name__}.dist(...)."
            )
        dims, by = convert_dims(dims), options.get("by")
        sized = "shape" in options or "size" in options
        if dims and not sized and (observed is None or set(dims) <= set(model.dim_lengths)):
            options["size"] = shape_from_dims(dims, model)
        rv, data = cls._build(*args, observed=observed, **options)
        law = rv.owner.op.law
        if initval is not None and not isinstance(initval, str):
            start = read_observed(initval, law.region)
            initval = law.stack(start.patterns, start.shape)
        # A constant, because PyMC would take the NaN padding of an array for missing data.
        value = (
            None
            if observed is None
            else pt.constant(law.stack(data.patterns, data.shape), name=name)
        )
        if by is not None:
            _add_labels(model, (dims := dims or (by,))[0], data.labels)
        if dims or law.region.frame.origin is not None:
            dims = _all_dims(model, model.name_for(name), dims, rv)
        rv = model.register_rv(rv, name, observed=value, dims=dims, initval=initval)
        if isinstance(law.height, RandomHeight):
            law.height.inform_fields(data.patterns)
        return rv

    @classmethod
    def dist(cls, *args: Any, **options: Any) -> Any:
        """A variable outside any model: the same arguments, less `name` and `observed`."""
        return cls._build(*args, observed=None, **options)[0]

    @classmethod
    def _specify(
        cls, f: Any, region: Region, data: Observed, **options: Any
    ) -> tuple[Law, list[Any]]:
        raise NotImplementedError

    @classmethod
    def _build(
        cls,
        f: Any = None,
        window: Any = None,
        *,
        observed: Any,
        by: str | None = None,
        capacity: int | None = None,
        shape: Any = None,
        size: Any = None,
        _room: int = 0,
        **options: Any,
    ) -> tuple[Any, Observed]:
        """`_room` is the default capacity, from a caller that knows the prior's tail."""
        require_float64()
        check_axes(region := as_region(window))
        data, size = read_observed(observed, region, by), shape if size is None else size
        if size is not None:
            size = (size,) if np.ndim(size) == 0 else size
            sides = tuple(int(n.eval(mode=interpreted()) if is_symbolic(n) else n) for n in size)
            if observed is not None and sides != data.shape:
                raise ValueError(
                    f"shape or dims ask for a batch of shape {sides}, but observed holds "
                    f"{len(data.patterns)} pattern(s). They count patterns, not points: leave "
                    "them out."
                )
            data.shape = sides
        count = float(np.prod(data.shape, dtype=float))
        check_size(capacity, count, region.d)
        try:
            inspect.signature(cls._specify).bind(f, region, data, **options)
        except TypeError as error:
            raise TypeError(f"{cls.__name__}: {error}. See help(pz.{cls.__name__}).") from None
        law, parameters = cls._specify(f, region, data, **options)
        arguments = [*parameters, *law.height.inputs]
        largest = max((x.shape[1] for x in data.patterns), default=0)
        if observed is not None:
            _check_parameters(law, parameters, data)
            _check_defined(law, data)
            size = data.shape
        law.capacity = int(capacity or _room or choose_capacity(law, arguments, largest))
        check_size(law.capacity, count, region.d)
        if observed is not None and capacity is None and law.sized_by_data:
            room = replica_capacity(law.capacity, largest, len(data.patterns))
            law.replica_capacity = room * (room < law.capacity)
        return PatternRV.create(law, arguments, size), data


def _add_labels(model: Any, dim: str, labels: Any) -> None:
    known = model.coords.get(dim)
    if known is None:
        model.add_coord(dim, list(labels))
    elif list(known) != list(labels):
        raise ValueError(
            f"The patterns are {list(labels)}, in sorted order, but the model's coordinates "
            f"{dim!r} are {list(known)}. Make those the same; a pd.Categorical keeps groups with "
            "no points."
        )


def _all_dims(model: Any, name: str, dims: Any, rv: Any) -> tuple[str, ...]:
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


def _check_parameters(law: Law, parameters: list[Any], data: Observed) -> None:
    for name, value in zip(law.parameters, parameters):
        sides = zip(value.type.shape[::-1], data.shape[::-1])
        if value.ndim > len(data.shape) or any(side not in (None, 1, n) for side, n in sides):
            raise ValueError(
                f"{name} has shape {value.type.shape}, but there are {len(data.patterns)} observed "
                "pattern(s). Give one value, or one for each pattern."
            )


def _check_defined(law: Law, data: Observed) -> None:
    """Refuse a point at which the height is undefined, whatever values its inputs were given."""
    height = law.height
    if height.inputs and not isinstance(height, RandomHeight):
        return

    def tried() -> Any:
        yield from height.typical if isinstance(height, RandomHeight) else [[]]
        yield from starting_values(height.inputs) if height.inputs else ()

    for i, x in enumerate(data.patterns):
        undefined, own = np.arange(x.shape[1]), [i % height.patterns] * (height.patterns > 1)
        for values in tried():
            undefined = undefined[np.isnan(height.numeric(x[:, undefined], values + own))]
            if not len(undefined):
                break
        else:
            raise ValueError(
                f"The function is undefined at {len(undefined)} of {x.shape[1]} observed points "
                f"(first: {data.name(i, undefined[0])}, "
                f"{law.region.describe(x[:, undefined[0]])}), so the intensity there is 0. Mend "
                "it or drop them."
            )


def as_pattern(points: Any, like: Any) -> Any:
    """Pad points for a point-process variable, so that ``pm.observe`` and ``pm.do`` take them.

    Parameters
    ----------
    points
        As for `observed`: one pattern, or a list of them if `like` is a batch.
    like
        The variable that they are to replace.

    Returns
    -------
    A constant tensor of the variable's shape.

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
    law, data = like.owner.op.law, read_observed(points, like.owner.op.law.region)
    shape = tuple(like.owner.inputs[1].shape.eval(mode=interpreted()))
    if points is None or data.shape != shape:
        raise ValueError(
            f"{like.name!r} is a batch of shape {tuple(map(int, shape))}, but {len(data.patterns)} "
            "pattern(s) were given. Give a list with one for each."
        )
    return pt.constant(law.stack(data.patterns, data.shape))
