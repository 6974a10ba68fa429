"""The mean of a random variable, for whatever shape its parameters have."""

from __future__ import annotations

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.moments.means import mean
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from .._core.symbolic import random_ancestors
from .graphs import substitute


def with_mean(graph: Any, name: str) -> Any:
    """A graph whose outermost random variable, `name`, is replaced by its mean."""
    rv = random_ancestors([graph])[0]
    try:
        return substitute(graph, [rv], [_mean(rv)])
    except (NotImplementedError, ValueError) as error:
        raise ValueError(
            f"PyMC gives no mean for {name!r} ({error}). Name a pm.Deterministic instead."
        ) from None


def _mean(rv: Any) -> Any:
    op = rv.owner.op
    if not isinstance(op, RandomVariable) or any(op.ndims_params):
        return mean(change_dist_size(rv, None))
    # Through scalars, so that a parameter that the mean does not use cannot lend it a shape.
    parameters = {pt.scalar(dtype=v.dtype): v for v in op.dist_params(rv.owner)}
    formula = rewrite_graph(mean(op.make_node(None, None, *parameters).outputs[1]), clone=False)
    used = set(ancestors([formula]))
    return vectorize_graph(formula, {k: v for k, v in parameters.items() if k in used})
