"""The share of a distribution that lies in the range of its variable's transform.

A share is the graph of a log probability, given the distribution's parameters. Where it has no
closed form the graph is random, and its exponential is an unbiased estimate.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.transforms import Transform
from pytensor.graph import Constant
from pytensor.graph.basic import equal_computations
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from scipy.special import gammaln

from .._compat import private_hook
from .._core.checks import Array
from .families import UnknownMass, family, shape_of
from .graphs import PythonOp, plain

# The transforms that map each entry to an interval, monotonically.
_ENTRYWISE = ("log", "log_exp_m1", "logodds", "interval", "circular")
# That of a `GaussianField`, which is linear and so cuts off nothing.
_WHITENING = "scaled"
# The draws in one estimate of a share. More would cost more than the call that makes them.
_DRAWS = 256


def _name(transform: Transform) -> str:
    return getattr(transform, "name", "")


def _unchained(transform: Transform | None) -> list[Transform]:
    """In the order in which they are applied to the variable."""
    if transform is None or _name(transform) == _WHITENING:
        return []
    if _name(transform) == "chain":
        return [step for link in transform.transform_list for step in _unchained(link)]
    return [transform]


def log_share(
    rv: TensorVariable, transform: Transform | None, needed: str | None, *, at_own_draw: bool
) -> TensorVariable | None:
    """None if nothing is cut off. `needed` names a transform that must come first.

    With `at_own_draw`, the estimate is whether `rv` itself is in the range. That keeps it right
    when it multiplies the shares of other variables that depend on `rv`.
    """
    steps = _unchained(transform)
    names = [_name(step) for step in steps]
    added = names[1:] if needed else names
    fits = needed is None or names[:1] == [needed]
    if fits and needed == "interval":  # Its name does not give its range.
        fits = _covers(steps[0], rv)
    ordered = added[-1:] == ["ordered"]
    entrywise = added[:-1] if ordered else added
    if not fits or not set(entrywise) <= set(_ENTRYWISE) or "circular" in added[:-1]:
        raise UnknownMass(
            "has a transform under which its mass is not known. Use the distribution's default "
            "transform, an ordering or an interval."
        )
    if not added or (len(steps) == 1 and _covers(steps[0], rv)):
        return None
    if at_own_draw or plain(rv) is not rv:
        return pt.log(_in_range(rv, rv, steps).all().astype("float64"))
    if needed or rv.owner.op.ndim_supp:
        inside = _in_range(_replicated(rv), rv, steps).reshape((_DRAWS, -1))
        return pt.log(inside.all(axis=1).mean(dtype="float64"))
    if not ordered:
        return _log_share_between(rv, *_range(rv, steps, -np.inf))
    return _log_ordered_share(rv, steps[:-1], steps[-1])


def log_positive_share(dist: TensorVariable) -> TensorVariable | None:
    """The share in which every entry is positive; None if that is plainly all."""
    if _covers(pm.distributions.transforms.log, dist):
        return None
    return _log_share_between(dist, 0.0, np.inf)


def _covers(transform: Transform, dist: TensorVariable) -> bool:
    """Whether it is plainly the distribution's default, whose range is the whole support."""
    if family(dist) == "MixtureRV":
        components = dist.owner.inputs[2:]
        return _name(transform) != "interval" and all(_covers(transform, c) for c in components)
    default = private_hook("default transform")(dist.owner.op, dist)
    if default is None or _name(default) != "interval" or _name(transform) != "interval":
        return transform is default
    value = dist.type()
    given = transform.backward(value, *dist.owner.inputs)
    return equal_computations([given], [default.backward(value, *dist.owner.inputs)])


def _replicated(dist: TensorVariable) -> TensorVariable:
    return change_dist_size(dist, (_DRAWS,), expand=True)


def _forward(value: TensorVariable, rv: TensorVariable, steps: Sequence[Transform]) -> Any:
    """NaN outside the range."""
    for step in steps:
        value = step.forward(value, *rv.owner.inputs)
    value = plain(value)
    if steps and _name(steps[-1]) == "circular":
        return pt.switch(abs(value) <= np.pi, value, np.nan)
    return value


def _in_range(value: TensorVariable, rv: TensorVariable, steps: Sequence[Transform]) -> Any:
    return ~pt.isnan(_forward(value, rv, steps))


def _range(rv: TensorVariable, steps: Sequence[Transform], lowest: float) -> tuple[Any, Any]:
    """The bounds of the entries whose transformed values are above `lowest`."""
    ends = [pt.constant(np.float64(lowest)), pt.constant(np.float64(np.inf))]
    for step in reversed(steps):
        if _name(step) == "circular":
            ends = [pt.constant(-np.pi), pt.constant(np.pi)]
        else:
            ends = [step.backward(end, *rv.owner.inputs) for end in ends]
    return pt.minimum(*ends), pt.maximum(*ends)


def _log_share_between(dist: TensorVariable, lower: Any, upper: Any) -> TensorVariable:
    """Of all the entries at once."""
    shape = shape_of(dist)
    lower = pt.broadcast_to(lower, shape).astype("float64")
    upper = pt.broadcast_to(upper, shape).astype("float64")
    try:
        below = pm.logcdf(dist, lower, warn_rvs=False)
        up_to = pm.logcdf(dist, upper, warn_rvs=False)
    except (NotImplementedError, TypeError):  # It has no distribution function, or only a scalar's.
        draws = _replicated(dist)
        inside = (draws >= lower) & (draws <= upper)
        if dist.owner.op.ndim_supp:
            inside = inside.reshape((_DRAWS, -1)).all(axis=1)
        return pt.log(inside.mean(axis=0, dtype="float64")).sum()
    below = pt.switch(pt.isinf(lower), -np.inf, below)
    up_to = pt.switch(pt.isinf(upper), 0.0, up_to)
    return pt.switch(below < up_to, up_to + pt.log1mexp(below - up_to), -np.inf).sum()


def _log_ordered_share(
    rv: TensorVariable, before: Sequence[Transform], order: Transform
) -> TensorVariable:
    """For independent entries, which are put in `order` after the transforms `before`."""
    lowest = 0.0 if order.positive else -np.inf
    if _is_exchangeable(rv):
        shape = shape_of(rv)
        one_order = pt.constant(-np.prod(shape[:-1]) * gammaln(shape[-1] + 1))
        whole = not before or (len(before) == 1 and _covers(before[0], rv))
        if whole and not order.positive:
            return one_order
        return one_order + _log_share_between(rv, *_range(rv, before, lowest))
    draws = _forward(_replicated(rv), rv, before)
    draws = pt.switch(draws >= lowest, draws, np.nan)
    return PythonOp(_log_share_rising, "float64", ())(draws if order.ascending else -draws)


def _is_exchangeable(rv: TensorVariable) -> bool:
    """Whether each parameter is plainly the same all along the last axis."""
    op = rv.owner.op
    if not isinstance(op, RandomVariable) or any(op.ndims_params):
        return False
    for given in op.dist_params(rv.owner):
        alike = isinstance(given, Constant) and np.ptp(given.data) == 0
        if not (alike or given.ndim == 0 or given.type.shape[-1] == 1):
            return False
    return True


def _log_share_rising(draws: Array) -> float:
    """Of all n^k ways to pick one draw of each entry, from `(n, ..., k)`. NaN is never in order."""
    n = len(draws)
    total = 0.0
    for vector in np.sort(draws, axis=0).reshape(n, -1, draws.shape[-1]).transpose(1, 2, 0):
        previous = np.array([-np.inf])
        weights = np.ones(1)
        for entry in vector:
            below = np.r_[0, np.cumsum(weights)][np.searchsorted(previous, entry, side="right")]
            weights = np.where(np.isnan(entry), 0, below) / n
            if not (share := weights.sum()) > 0:
                return -np.inf
            total += np.log(share)
            weights = weights / share
            previous = entry
    return total
