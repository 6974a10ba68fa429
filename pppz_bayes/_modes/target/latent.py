"""Noticing latent variables, over which a likelihood should be integrated and not maximised."""

from __future__ import annotations

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from ..._core.doubts import InputWarning, warn
from ..._laplace.variables import is_field
from ..._model.priors import free_parents, is_improper
from .problem import Problem
from .space import SearchSpace

# A scale is looked for among this many other parameters, those of the smallest variables first.
_MOST_SCALES = 60
# The points that test a linear relation, beyond those that fit it.
_SPARE_POINTS = 6
# The relative misfit that rounding leaves in an exact relation.
_EXACT = 1e-7
# At those points, each entry changes the log-likelihood by at most about this share.
_MODEST = 0.1


def warn_of_latent(problem: Problem, space: SearchSpace) -> None:
    model = problem.model
    layout = problem.layout
    names = []
    for rv, part in zip(layout.rvs, layout.slices):
        declared = is_field(model, rv) or rv.name.endswith("_unobserved")
        if declared or _is_centred(model, rv) or _is_non_centred(space, rv, part):
            names.append(rv.name.removesuffix("_offset") if problem.bambi else rv.name)
    if names:
        everything = [*(rv.name for rv in problem.latent), *names]
        warn(
            "latent_maximised",
            InputWarning,
            f"{', '.join(names)}: these look like latent variables (random effects or imputed "
            "values). The likelihood is maximised over them as if they were parameters, which "
            f"biases the other estimates and their intervals. Pass integrate={everything} to "
            "integrate them out.",
        )


def _is_centred(model: pm.Model, rv: TensorVariable) -> bool:
    """Whether the variable's prior has a parameter that the data see only through such priors."""
    inputs = [given for observed in model.observed_RVs for given in observed.owner.inputs]
    seen_directly = set(ancestors([*inputs, *model.potentials], model.free_RVs))
    return rv in seen_directly and not seen_directly.issuperset(free_parents(model, rv))


def _is_non_centred(space: SearchSpace, rv: TensorVariable, part: slice) -> bool:
    """Whether a vector enters the likelihood only as a multiple of other parameters.

    Stretching it then does just what some fixed move of those does, wherever the vector is. So
    the derivative along the stretch is one linear combination of theirs, at every such point.
    """
    layout = space.layout
    if part.stop - part.start < 2 or layout.transformed[part].any():
        return False
    if is_improper(layout.model, rv):
        return False
    # Standardised effects are centred on 0, which the loadings that multiply them need not be.
    if (np.abs(space.centre[part]) > space.scale[part] / 2).any():
        return False
    by_size = sorted(layout.slices, key=lambda other: other.stop - other.start)
    others = [i for other in by_size if other != part for i in range(other.start, other.stop)]
    others = others[:_MOST_SCALES]
    if not others:
        return False
    rng = np.random.default_rng(0)
    n = len(others) + _SPARE_POINTS
    # Under vague priors a draw would overflow the likelihood, so the points stay near the start.
    start = layout.flatten(layout.initial) + 0.1 * rng.standard_normal(layout.d)
    z = np.repeat(start[:, None], n, axis=1)
    start[part] = 0
    with np.errstate(all="ignore"):
        # An effect that swamped the data would seem to be a multiple of their own scale.
        logp, slope = space.density(start[:, None])
        size = np.fmin(_MODEST * (1 + np.abs(logp)) / np.abs(slope[part]), 1)
        z[part] = size * rng.standard_normal(z[part].shape)
        gradient = space.density(z)[1]
    stretch = (z[part] * gradient[part]).sum(axis=0)
    if not (np.isfinite(gradient).all() and stretch.any()):
        return False
    columns = gradient[others].T / (np.abs(gradient[others]).max(axis=1) + 1e-300)
    misfit = stretch - columns @ np.linalg.lstsq(columns, stretch)[0]
    return bool(np.linalg.norm(misfit) < _EXACT * np.linalg.norm(stretch))
