"""The log evidence: the posterior's total mass, over that of the prior."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from scipy.special import gammaln

from ..._core.budget import Budget
from ..._model.flat import Layout
from ..._model.priors import is_improper
from ..._numerics.mixture import Components
from ..search.search import ModeSearch
from ..target.density import Density
from ..target.problem import Problem
from ..target.space import SearchSpace
from ..target.starts import Bounds, Pool, draw_pool
from .masses import Masses, Weighing

# With a standard error over the first, in nats, the evidence is rough. Over the second it is
# withheld, since the estimate of such an error is itself too low.
_ROUGH = 0.1
_USELESS = 0.3
_CURE = "Try jacobian=True, a non-centred form, integrate= for random effects, or pm.sample_smc."


class LogEvidence(NamedTuple):
    value: float = np.nan
    error: float = np.nan
    caveat: str = ""  # the warning for whoever reads the value


def log_evidence(
    problem: Problem, window: Bounds, pool: Pool, masses: Masses, search: ModeSearch
) -> LogEvidence:
    model = problem.model
    if improper := [rv.name for rv in model.free_RVs if is_improper(model, rv)]:
        return _none(
            f"the prior of {', '.join(improper)} is improper (flat), so it has no normalising "
            "constant. Give each a proper prior."
        )
    if np.isfinite(search.unlisted):
        return _none("there are too many symmetric copies of the modes to list. Order the labels.")
    if not np.isfinite(masses.log_total):
        return _none(f"the search found no maximum about which to measure the mass. {_CURE}")
    if window or problem.latent:  # The pool is then not the model's own prior.
        pool = draw_pool(problem, {}, search.rng, Layout(model))
    log_prior, prior_error = _log_prior_mass(problem, pool.truncated, search.rng)
    value = masses.log_total - log_prior
    error = float(np.hypot(masses.error, prior_error))
    if not error < _USELESS:
        return _none(
            "the posterior is so far from normal about its modes that neither importance sampling "
            f"nor bridge sampling could measure its mass. {_CURE}"
        )
    caveat = ""
    heaviest = masses.components.centre[masses.components.log_mass.argmax()]
    if abs(bias := problem.laplace_error(heaviest, search.rng)) > _ROUGH:
        error = float(np.hypot(error, bias))
        caveat = (
            f"The log evidence is too {'low' if bias > 0 else 'high'} by roughly {abs(bias):.1g}, "
            "the error of Laplace's method for the latent variables. Leave out integrate=."
        )
    elif error > _ROUGH:
        caveat = f"The log evidence is rough: its standard error is at least {error:.2f}. {_CURE}"
    elif search.cut_short or masses.unvisited:
        caveat = "The log evidence may be too low, since the search may have missed some modes."
    return LogEvidence(value, error, caveat)


def _none(reason: str) -> LogEvidence:
    return LogEvidence(caveat=f"There is no log evidence: {reason}")


def _log_prior_mass(
    problem: Problem, truncated: Sequence[TensorVariable], rng: np.random.Generator
) -> tuple[float, float]:
    """The log of the prior's mass that the transforms leave, and its standard error."""
    model = problem.model
    sortings = [_log_sortings(model, rv) for rv in truncated]
    # The variables whose share must be measured, and those on which their priors depend.
    needed = set(ancestors([rv for rv, each in zip(truncated, sortings) if each is None]))
    exact = -sum(each or 0.0 for rv, each in zip(truncated, sortings) if rv not in needed)
    if not needed:
        return exact, 0.0
    layout = Layout(model, [rv for rv in model.free_RVs if rv in needed])
    density = partial(Density(layout, "prior"), jacobian=True)
    space = SearchSpace(density, draw_pool(problem, {}, rng, layout).z, Budget(), layout)
    first_guess = Components.of([(space.centre, np.diag(space.scale), 0.0, 0)], layout.d)
    measured = Weighing(space, rng).run(first_guess, [], np.zeros(1, int))
    return exact + measured.log_total, measured.error


def _log_sortings(model: pm.Model, rv: TensorVariable) -> float | None:
    """For an ordered vector of k exchangeable entries, log k!; and None for any other variable."""
    transform = model.rvs_to_transforms[rv]
    op = rv.owner.op
    ordered = isinstance(transform, pm.distributions.transforms.Ordered)
    if not ordered or getattr(transform, "positive", False):
        return None
    if not isinstance(op, RandomVariable) or op.ndim_supp or any(op.ndims_params):
        return None
    for given in op.dist_params(rv.owner):
        alike = isinstance(given, Constant) and np.ptp(given.data) == 0
        if not (alike or given.ndim == 0 or given.type.shape[-1] == 1):
            return None
    shape = Layout(model, [rv]).shapes[model.rvs_to_values[rv].name]
    return float(np.prod(shape[:-1]) * gammaln(shape[-1] + 1))
