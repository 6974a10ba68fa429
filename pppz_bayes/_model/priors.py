"""Priors: their mass, their typical draws and parents, and letting the user replace a default."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType
from scipy.special import logsumexp, softmax

from .._core.calls.symbolic import is_symbolic
from .._core.checks import Array, TooManyPoints
from .families import IMPROPER, UnknownMass, family, log_constant, needed_transform, parts, shape_of
from .graphs import prior_draws, substitute
from .shares import log_positive_share, log_share

Parameter: TypeAlias = float | Sequence[float] | Array | TensorVariable

# Enough draws to see a prior's bulk and the start of its tail.
PRIOR_DRAWS = 200
# A mass without a closed form is measured to this standard error, in nats, or for some seconds.
_GOAL = 0.02
_MOST_DRAWS = 32 * PRIOR_DRAWS
# Beyond this error it is withheld: so few draws then count that the error is itself unreliable.
_LARGEST_ERROR = 0.1


class PriorMass(NamedTuple):
    """The log of a mass, and its standard error; or NaN, and the reason with its cure."""

    log_mass: float = np.nan
    error: float = np.nan
    reason: str = ""


def typical_draws(variables: Sequence[TensorVariable], n: int = PRIOR_DRAWS) -> list[Array] | None:
    """Prior draws of `variables`, the same every time; None if a prior is too vague to draw."""
    try:
        return prior_draws(variables, n, seed=0)
    except (NotImplementedError, TooManyPoints):
        return None


def free_parents(model: pm.Model, rv: TensorVariable) -> list[TensorVariable]:
    """The free variables that are parameters of a variable's prior."""
    return [v for v in ancestors(rv.owner.inputs, model.basic_RVs) if v in model.free_RVs]


def is_improper(model: pm.Model, rv: TensorVariable) -> bool:
    """Whether a prior has no finite mass: it is flat, or built on one as a random walk may be."""
    return any(family(dist) in IMPROPER for dist in [rv, *parts(rv, model.basic_RVs)])


def prior_mass(model: pm.Model, rng: np.random.Generator) -> PriorMass:
    """What the integral of the model's density must be divided by, to give the evidence.

    That is the integral of the free variables' joint prior over their unconstrained values. It is
    not 1 where PyMC leaves out a constant, or where a transform cuts off part of a distribution.
    A constant left out of an observed variable's density counts too. A potential is likelihood.
    """
    terms: list[TensorVariable] = []
    for rv in reversed(model.free_RVs):  # Children come before their parents.
        try:
            terms += _log_mass_terms(model, rv, is_parent=rv in ancestors(terms))
        except UnknownMass as unknown:
            return PriorMass(reason=f"the prior of {rv.name} {unknown}")
    observed = list(dict.fromkeys(model.observed_RVs))
    for rv in observed:
        if family(rv) in IMPROPER:
            return PriorMass(reason=f"the likelihood of {rv.name} has no normalising constant.")
        if (constant := log_constant(rv)) is not None:
            terms.append(constant)
    if not terms:
        return PriorMass(0.0, 0.0)
    data = [model.rvs_to_values[rv] for rv in observed]
    return _mean_mass(substitute(pt.sum(terms), observed, data), rng)


def _log_mass_terms(model: pm.Model, rv: TensorVariable, is_parent: bool) -> list[TensorVariable]:
    """Graphs whose sum is the log mass of one variable's prior, given its parents."""
    needed = needed_transform(rv, model.basic_RVs)
    transform = model.rvs_to_transforms[rv]
    terms = [log_constant(rv), log_share(rv, transform, needed, at_own_draw=is_parent)]
    if family(rv) == "_LKJCholeskyCovRV":
        terms.append(log_positive_share(rv.owner.inputs[-1]))  # of its standard deviations
    return [term for term in terms if term is not None]


def _mean_mass(log_mass: TensorVariable, rng: np.random.Generator) -> PriorMass:
    """The mean of a mass over the random variables in its graph."""
    is_random = any(isinstance(v.type, RandomType) for v in ancestors([log_mass]))
    draws = np.empty(0)
    error = np.inf
    while error > _GOAL and len(draws) < _MOST_DRAWS:
        count = max(len(draws), PRIOR_DRAWS) if is_random else 1
        try:
            draws = np.r_[draws, prior_draws([log_mass], count, rng)[0]]
        except (NotImplementedError, ValueError):  # A parent has no draws, or invalid ones.
            break
        if np.isfinite(draws.max()):
            error = float(np.sqrt(max((softmax(draws) ** 2).sum() - 1 / len(draws), 0)))
        if not is_random:
            break
    if error > _LARGEST_ERROR:
        return PriorMass(
            reason="the share of the prior that its transforms leave could not be measured. Use "
            "priors that lie mostly within their transforms' ranges, or pm.Truncated."
        )
    return PriorMass(float(logsumexp(draws) - np.log(len(draws))), error)


def parameter(name: str, value: Parameter) -> TensorVariable:
    """A positive parameter as a tensor."""
    if not is_symbolic(value):
        try:
            value = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(
                f"{name} must be a number or a model variable, got {value!r}."
            ) from None
    value = pt.as_tensor_variable(value).astype("float64")
    if isinstance(value, Constant) and not ((value.data > 0) & (value.data < np.inf)).all():
        raise ValueError(f"{name} must be positive and finite, got {value.data}.")
    return value


def is_unregistered(model: pm.Model, value: Parameter) -> bool:
    """Whether `value` is a distribution that is not yet a variable of the model."""
    op = getattr(getattr(value, "owner", None), "op", None)
    known = any(value is other for other in model.root.named_vars.values())
    return isinstance(op, (RandomVariable, SymbolicRandomVariable)) and not known


def adopt(model: pm.Model, name: str, value: Parameter) -> TensorVariable:
    """The user's positive number, distribution or variable, under `name` in the model."""
    for known_name, known in model.named_vars.items():
        if value is known:
            return known if known_name == model.name_for(name) else pm.Deterministic(name, known)
    if is_unregistered(model, value):
        # A copy, because registering renames the variable and the user may use theirs again.
        return model.register_rv(change_dist_size(value, (), True), name)
    return pm.Deterministic(name, parameter(name, value))


def size_of(rv: TensorVariable) -> int:
    return math.prod(shape_of(rv))
