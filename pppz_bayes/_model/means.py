"""The mean of a random variable, for whatever shape its parameters have.

A variable remembers the size of the data that it was made for. So each formula is built on scalar
parameters, and then given the real ones.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.moments.means import mean
from pymc.distributions.shape_utils import change_dist_size
from pymc.exceptions import UndefinedMomentException
from pytensor.graph import Op
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.exceptions import NotScalarConstantError
from pytensor.tensor.random.op import RandomVariable

from .._compat import fresh_rng
from .._core.calls.symbolic import random_ancestors
from .graphs import substitute

# A count's values below its truncation are summed one by one, up to this many.
_MOST_CUT_OFF = 20


def with_mean(graph: TensorVariable, name: str) -> TensorVariable:
    """A graph whose outermost random variable, `name`, is replaced by its mean."""
    random = (RandomVariable, SymbolicRandomVariable)
    rv = next(v for v in ancestors([graph]) if v.owner and isinstance(v.owner.op, random))
    try:
        formula = _mean(rv)
        if random_ancestors([formula]):
            raise NotImplementedError("its formula is itself random")
        return substitute(graph, [rv], [formula])
    except (NotImplementedError, UndefinedMomentException, TypeError, ValueError) as error:
        raise ValueError(
            f"There is no formula for the mean of {name!r} ({str(error).splitlines()[0]}). Wrap "
            "the parameter that you want, such as its location, in a pm.Deterministic, and name "
            "that instead."
        ) from None


@cache
def _hurdle_type() -> type:
    return type(pm.HurdleGamma.dist(0.5, alpha=1, beta=1).owner.op)


def _mean(rv: TensorVariable) -> TensorVariable:
    op = rv.owner.op
    if isinstance(op, (pm.Mixture, _hurdle_type())):
        return _of_a_mixture(*rv.owner.inputs[1:])
    if isinstance(op, pm.Categorical):  # An ordinal variable is one, with values from 0.
        (p,) = op.dist_params(rv.owner)
        return (p * pt.arange(p.shape[-1])).sum(axis=-1)
    if isinstance(op, pm.TruncatedNormal):
        return _of_a_truncated_normal(*op.dist_params(rv.owner))
    if isinstance(op, pm.Truncated):
        return _of_a_truncated_count(rv)
    if getattr(op, "ndims_params", None) is None:
        raise NotImplementedError("it is a custom distribution")
    if random_ancestors(op.dist_params(rv.owner)):
        raise NotImplementedError("it is made from another distribution, as by censoring")
    if any(op.ndims_params):
        return mean(change_dist_size(rv, None))
    return _through_scalars(op, op.dist_params(rv.owner), mean)


def _through_scalars(
    op: Op,
    parameters: Sequence[TensorVariable],
    formula: Callable[[TensorVariable], TensorVariable],
) -> TensorVariable:
    """A formula of a scalar variable of this kind, elementwise in the `parameters` that it uses."""
    scalars = {pt.scalar(dtype=v.dtype): v for v in parameters}
    if isinstance(op, RandomVariable):
        scalar_rv = op.make_node(fresh_rng(0), None, *scalars).outputs[1]
    else:
        scalar_rv = op.rv_op(*scalars)
    graph = rewrite_graph(formula(scalar_rv), clone=False)
    used = set(ancestors([graph]))
    return vectorize_graph(graph, {k: v for k, v in scalars.items() if k in used})


def _of_a_mixture(weights: TensorVariable, *components: TensorVariable) -> TensorVariable:
    if components[0].owner.op.ndim_supp:
        raise NotImplementedError("it is a mixture of vectors")
    if len(components) == 1:  # Its last axis runs over the components.
        return (weights * _mean(components[0])).sum(axis=-1)
    return pt.add(*(weights[..., k] * _mean(each) for k, each in enumerate(components)))


def _of_a_truncated_normal(
    mu: TensorVariable, sigma: TensorVariable, lower: TensorVariable, upper: TensorVariable
) -> TensorVariable:
    """By the density at each bound, which PyMC normalises without loss in the far tails."""
    law = pm.TruncatedNormal.dist(mu, sigma, lower=lower, upper=upper)
    shift = 0
    for bound, sign in ((lower, 1), (upper, -1)):
        if _fixed(bound) not in (-np.inf, np.inf):
            shift = shift + sign * pt.exp(pm.logp(law, bound))
    return mu + sigma**2 * shift


def _of_a_truncated_count(rv: TensorVariable) -> TensorVariable:
    """For a count with its lowest values cut off, as in a hurdle model."""
    base = rv.owner.op.base_rv_op
    _, _, *parameters, lower, upper = rv.owner.inputs[: len(base.ndims_params) + 4]
    lowest = _fixed(lower)
    highest = _fixed(upper)
    is_count = isinstance(base, (pm.Poisson, pm.NegativeBinomial, pm.Binomial, pm.Geometric))
    if not (is_count and lowest is not None and lowest <= _MOST_CUT_OFF and highest == np.inf):
        raise NotImplementedError("it is truncated")

    def formula(count: TensorVariable) -> TensorVariable:
        total = mean(count)
        kept = 1
        for value in range(int(max(lowest, 0))):
            chance = pt.exp(pm.logp(count, value))
            total = total - value * chance
            kept = kept - chance
        return total / kept

    return _through_scalars(base, parameters, formula)


def _fixed(bound: TensorVariable) -> float | None:
    """A bound's value, if it is one constant."""
    try:
        return float(pt.get_underlying_scalar_constant_value(bound))
    except NotScalarConstantError:
        return None
