"""A likelihood ignores the priors' shapes, but not their bounds, which can cut a set short."""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..._core.doubts import IncompleteWarning, warn
from ..target.problem import Problem
from ..target.space import SearchSpace

# The limits of scales, chances and correlations, which are part of a model and no choice of prior.
_NATURAL = (0.0, 1.0, -1.0)
# Beyond this, on the logit scale, an entry is near a bound.
_NEAR = 5.0
# Here it is at the bound, to 1e-13.
_AT = 30.0
# The nats that may be lost on the way from the one to the other.
_LEVEL = 0.01


def warn_of_prior_bounds(problem: Problem, space: SearchSpace, ends: list[Array]) -> None:
    """`ends` holds `z` at each end of a confidence set."""
    layout = problem.layout
    reached = {}
    for z in ends:
        for axis in np.flatnonzero(layout.interval & (np.abs(z) > _NEAR)):
            at_bound = np.where(np.arange(layout.d) == axis, np.sign(z) * _AT, z)
            if not abs(space.logp(at_bound) - space.logp(z)) < _LEVEL:
                continue
            variable = layout.names.index(layout.owner[axis])
            bound = layout.free(at_bound)[variable].ravel()[axis - layout.slices[variable].start]
            # Far above a prior's only bound, the variable is infinite.
            if abs(bound) < 1e12 and not np.isclose(bound, _NATURAL, rtol=0, atol=1e-6).any():
                reached[f"{layout.owner[axis]} = {bound:.6g}"] = True
    if reached:
        warn(
            "prior_bound",
            IncompleteWarning,
            f"An end of the set is held at the bound of a prior: {', '.join(reached)}. The data "
            "alone may allow a wider set. Widen that prior, unless its bound is part of the model.",
        )
