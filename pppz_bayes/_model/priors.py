"""Priors: their typical draws, what they depend on, and letting the user replace a default."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import change_dist_size
from pymc.pytensorf import constant_fold
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from .._compat import interpreted
from .._core.calls.symbolic import is_symbolic
from .._core.checks import Array, TooManyPoints
from .graphs import plain, prior_draws

Parameter: TypeAlias = float | Sequence[float] | Array | TensorVariable

# Enough draws to see a prior's bulk and the start of its tail.
PRIOR_DRAWS = 200


def typical_draws(variables: Sequence[TensorVariable]) -> list[Array] | None:
    """Prior draws of `variables`, the same every time; None if a prior is too vague to draw."""
    try:
        return prior_draws(variables, PRIOR_DRAWS, seed=0)
    except (NotImplementedError, TooManyPoints):
        return None


def free_parents(model: pm.Model, rv: TensorVariable) -> list[TensorVariable]:
    """The free variables that are parameters of a variable's prior."""
    return [v for v in ancestors(rv.owner.inputs, model.basic_RVs) if v in model.free_RVs]


def is_improper(model: pm.Model, rv: TensorVariable) -> bool:
    """Whether a prior has no finite mass: it is flat, or built on one as a random walk may be."""
    others = [v for v in model.basic_RVs if v is not rv]
    parts = [v for v in ancestors([rv], others) if v.owner and v not in others]
    return any(isinstance(v.owner.op, (pm.Flat, pm.HalfFlat, pm.ICAR)) for v in parts)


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
    """The number of entries, found without making them."""
    (shape,) = constant_fold([plain(rv).shape], raise_not_constant=False)
    return int(np.prod(shape.eval(mode=interpreted()) if is_symbolic(shape) else shape))
