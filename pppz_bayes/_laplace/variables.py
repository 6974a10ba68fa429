"""Which of a model's variables are to be integrated out, and whether they can be."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import pymc as pm
from pytensor.tensor import TensorVariable

from .._core.limits import refuse_past
from .._core.padding import is_pattern
from .._model.priors import size_of
from .._process.terms.fields.whitening import Whitening

# Finding which of this many entries interact takes seconds, and some 200 MB.
MAX_LATENT = 20_000
# With a field the Hessian is dense. At this size it takes 290 MB, and seconds to factor.
MAX_DENSE = 6000
# Draws can do with only the diagonal for a field's shortest waves, which are half of it or more.
MAX_FOR_DRAWS = 12_000
# What PyMC, `GaussianField` and Bambi add to the name that the user gave.
_SUFFIXES = ("", "_unobserved", "_coefficients", "_offset")

Names: TypeAlias = str | TensorVariable | Sequence[str | TensorVariable]


def is_field(model: pm.Model, rv: TensorVariable) -> bool:
    """Whether a free variable holds the coefficients of a `GaussianField`."""
    return isinstance(model.rvs_to_transforms[rv], Whitening)


def is_continuous(rv: TensorVariable) -> bool:
    return rv.dtype.startswith("float") and not is_pattern(rv)


def read_latent(model: pm.Model, names: Names) -> list[TensorVariable]:
    """The free variables that `integrate=` names."""
    free = {rv.name: rv for rv in model.free_RVs}
    latent = []
    for given in [names] if isinstance(names, (str, TensorVariable)) else names:
        name = getattr(given, "name", given)
        found = [free[f"{name}{end}"] for end in _SUFFIXES if f"{name}{end}" in free]
        if not found:
            raise ValueError(
                f"integrate= names {name!r}, which is not a free variable. The free variables "
                f"are: {', '.join(free)}."
            )
        if not is_continuous(found[0]):
            raise ValueError(
                f"{found[0].name!r} is discrete, and Laplace's method integrates continuous "
                "variables only. Sum it out with pm.Mixture or pymc_extras.marginalize."
            )
        latent.append(found[0])
    if len(set(latent)) == len(free):
        raise ValueError(
            "integrate= names every free variable, which leaves none to estimate. Name only the "
            "latent ones, such as random effects."
        )
    return list(dict.fromkeys(latent))


def check_continuous(model: pm.Model) -> None:
    """Refuse a model with a free variable that `sample_laplace` cannot draw."""
    if not model.free_RVs:
        raise ValueError("The model has no free variables, so there is nothing to fit.")
    for rv in model.free_RVs:
        if is_pattern(rv):
            raise ValueError(
                f"{rv.name!r} is an unobserved pattern, and Laplace's method integrates continuous "
                "variables only. Give it observed= if you have its points, or use pm.sample."
            )
        if not is_continuous(rv):
            raise ValueError(
                f"{rv.name!r} is discrete, and Laplace's method integrates continuous variables "
                "only. Sum it out with pm.Mixture or pymc_extras.marginalize, or use pm.sample."
            )


def check_size(model: pm.Model, latent: Sequence[TensorVariable], for_draws: bool = False) -> None:
    """`sample_laplace` asks `for_draws`. It keeps a field's shortest waves out of its matrix."""
    size = sum(map(size_of, latent))
    in_fields = sum(size_of(rv) for rv in latent if is_field(model, rv))
    fewer_groups = "Use fewer groups, or pm.sample."
    if for_draws:
        refuse_past(MAX_DENSE, size - in_fields, "latent entries outside fields", fewer_groups)
        for basis in [model.rvs_to_transforms[rv].basis for rv in latent if is_field(model, rv)]:
            size -= math.prod(basis.m) * (math.prod(basis.layers) - 1)  # Layers are factored apart.
    if in_fields:
        refuse_past(
            MAX_FOR_DRAWS if for_draws else MAX_DENSE,
            size,
            "entries of latent variables, in a model with a field,",
            "Give each GaussianField a smaller m=, or use pm.sample.",
        )
    refuse_past(MAX_LATENT, size, "entries of the variables to integrate out", fewer_groups)
