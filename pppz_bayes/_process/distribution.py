"""What the three processes share as PyMC distributions."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution, SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import _change_dist_size, convert_dims, shape_from_dims
from pymc.logprob.abstract import _logprob

from .._compat import fresh_rng
from .._core.checks import Array, whole
from .._core.window import Region, as_region
from .._model.graphs import PythonOp, RandomPythonOp
from .height import typical_draws
from .law import Law
from .observed import read_observed

# One draw of this capacity takes 80 MB for each coordinate.
MAX_CAPACITY = 10_000_000
# A vague prior could ask for any capacity; past this it has to be asked for.
_MOST_FOR_A_PRIOR = 10_000
_FOR_AN_IMPROPER_PRIOR = 1_000


class PatternRV(SymbolicRandomVariable):
    """A padded pattern. Inputs: a generator, an array of the batch's shape, the law's arguments."""

    law: Law

    def __init__(self, *args: Any, law: Law | None = None, **kwargs: Any) -> None:
        if law is not None:
            self.law = law
            self._print_name = (law.name, f"\\operatorname{{{law.name}}}")
        super().__init__(*args, **kwargs)

    def dist_params(self, node: Any) -> tuple[Any, ...]:
        return tuple(node.inputs[2:])

    @classmethod
    def create(cls, law: Law, arguments: Sequence[Any], size: Any = None) -> Any:
        parameters, inputs = law.split(arguments)
        if size is None:
            size = tuple(pt.broadcast_shape(*parameters)) if parameters else ()
        outer = [fresh_rng(), pt.zeros(size, dtype="int8"), *arguments]
        inner = [v.type() for v in outer]
        shape = (*outer[1].type.shape, law.capacity + 1, law.region.d)
        cores = ["()"] * (1 + len(parameters))
        cores += [f"({','.join(f'a{i}b{j}' for j in range(v.ndim))})" for i, v in enumerate(inputs)]
        op = cls(
            inputs=inner,
            outputs=RandomPythonOp(law.draw, "float64", shape)(*inner),
            extended_signature=f"[rng],{','.join(cores)}->[rng],(slot,axis)",
            law=law,
        )
        return op(*outer)


@_logprob.register(PatternRV)
def _pattern_logprob(
    op: PatternRV, values: Any, rng: Any, batch: Any, *arguments: Any, **_: Any
) -> Any:
    logp = op.law.logp(values[0], arguments)
    return logp + batch if batch.ndim else logp


@_support_point.register(PatternRV)
def _pattern_support_point(op: PatternRV, rv: Any, rng: Any, batch: Any, *arguments: Any) -> Any:
    return PythonOp(op.law.start, "float64", rv.type.shape)(batch, *arguments)


@_change_dist_size.register(PatternRV)
def _change_pattern_size(op: PatternRV, rv: Any, new_size: Any, expand: bool) -> Any:
    _, batch, *arguments = rv.owner.inputs
    return PatternRV.create(op.law, arguments, (*new_size, *(batch.shape if expand else ())))


class PointProcess(Distribution):
    """Base of the three distributions. Each says in `_specify` how its keywords make a law."""

    def __new__(
        cls, name: str, *args: Any, observed: Any = None, dims: Any = None, initval: Any = None,
        **options: Any,
    ) -> Any:  # fmt: skip
        model = pm.Model.get_context(error_if_none=False)
        if model is None or not isinstance(name, str):
            raise TypeError(
                f"{cls.__name__} takes a name first and needs a `with pm.Model():` block. "
                f"For a standalone variable use {cls.__name__}.dist(...)."
            )
        dims = convert_dims(dims)
        if dims and "shape" not in options and "size" not in options:
            options["size"] = shape_from_dims(dims, model)
        rv, data = cls._build(*args, observed=observed, **options)
        law = rv.owner.op.law
        if initval is not None and not isinstance(initval, str):
            initval = law.stack(*read_observed(initval, law.region))
        if dims:
            dims = (*dims, f"{model.name_for(name)}_slot", f"{model.name_for(name)}_axis")
        # A constant, because PyMC would take the NaN padding of an array for missing data.
        value = None if data is None else pt.constant(data, name=name)
        return model.register_rv(rv, name, observed=value, dims=dims, initval=initval)

    @classmethod
    def dist(cls, *args: Any, **options: Any) -> Any:
        """A variable outside any model: the same arguments, less `name` and `observed`."""
        return cls._build(*args, observed=None, **options)[0]

    @classmethod
    def _specify(
        cls, f: Any, region: Region, data: list[Array], **options: Any
    ) -> tuple[Law, list[Any]]:
        raise NotImplementedError

    @classmethod
    def _build(
        cls, f: Any = None, window: Any = None, *, observed: Any, capacity: int | None = None,
        shape: Any = None, size: Any = None, **options: Any,
    ) -> tuple[Any, Array | None]:  # fmt: skip
        region = as_region(window)
        if capacity is not None and whole("capacity", capacity) > MAX_CAPACITY:
            raise ValueError(f"capacity={capacity:,} is over the limit of {MAX_CAPACITY:,} points.")
        size = shape if size is None else size
        size = (size,) if size is not None and np.ndim(size) == 0 else size
        data, batch = ([], ()) if observed is None else read_observed(observed, region)
        try:
            inspect.signature(cls._specify).bind(f, region, data, **options)
        except TypeError as error:
            raise TypeError(f"{cls.__name__}: {error}. See help(pz.{cls.__name__}).") from None
        law, parameters = cls._specify(f, region, data, **options)
        arguments = [*parameters, *law.height.inputs]
        if observed is not None:
            _check_observed(law, parameters, data, batch)
            size = batch
        largest = max((x.shape[1] for x in data), default=0)
        law.capacity = int(capacity or choose_capacity(law, arguments, largest))
        rv = PatternRV.create(law, arguments, size)
        return rv, None if observed is None else law.stack(data, batch)


def _check_observed(
    law: Law, parameters: list[Any], data: list[Array], batch: tuple[int, ...]
) -> None:
    for name, value in zip(law.parameters, parameters):
        sides = zip(value.type.shape[::-1], batch[::-1])
        if value.ndim > len(batch) or any(side not in (None, 1, n) for side, n in sides):
            raise ValueError(
                f"{name} has shape {value.type.shape}, but there are {len(data)} observed "
                "pattern(s). Give one value, or one for each pattern."
            )
    for x in data if not law.height.inputs else []:
        undefined = np.flatnonzero(np.isnan(law.height.numeric(x)))
        if len(undefined):
            raise ValueError(
                f"The function is undefined at {len(undefined)} of {x.shape[1]} observed points "
                f"(first: row {undefined[0]}), so the intensity there is 0. Mend it or drop them."
            )


def room_for(mean: float) -> int:
    """A capacity that a Poisson count of this mean passes less than once in 1e12 draws."""
    return int(mean + 8 * np.sqrt(mean) + 30)


def choose_capacity(law: Law, arguments: Sequence[Any], observed: int) -> int:
    """Room for replicas of the data, and within reason for what the prior can produce."""
    for_data = room_for(2 * observed)
    draws = typical_draws(arguments)
    if draws is None:
        return max(for_data, _FOR_AN_IMPROPER_PRIOR)
    rng, sizes = np.random.default_rng(0), []
    for values in zip(*draws) if draws else [()]:
        parameters = law.split(values)[0]
        if all((p > 0).all() for p in parameters):
            shape = np.broadcast_shapes(*map(np.shape, parameters))
            sizes.append(max(law.mean_size(one, rng) for one in law.each(shape, values)))
    sizes_seen = np.nan_to_num(np.array(sizes or [np.inf]), nan=0, posinf=1e30) + 1
    top, spread = sizes_seen.max(), sizes_seen.max() / np.median(sizes_seen)
    # Thousands of draws reach further into the tail than these few; in logs, about twice as far.
    limit = min(max(_MOST_FOR_A_PRIOR, 8 * observed), 1e30) if spread > 10 else MAX_CAPACITY / 2
    return max(for_data, room_for(min(top * spread, limit if top < limit else _MOST_FOR_A_PRIOR)))
