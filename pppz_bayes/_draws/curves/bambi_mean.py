"""The mean of a Bambi model's response, from the parameters that its `predict` gives."""

from __future__ import annotations

from collections.abc import Callable
from inspect import signature
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..._compat import bambi_parameters
from ..._core.doubts import InputWarning, warn

if TYPE_CHECKING:
    import bambi

# For each likelihood, its mean in Bambi's parameters. With trials, it is that of the proportion.
_FORMULAS: dict[str, Callable[..., xr.DataArray]] = {
    "AsymmetricLaplace": lambda mu, b, kappa: mu + (1 / kappa - kappa) / b,
    "ExGaussian": lambda mu, nu: mu + nu,
    "HurdleGamma": lambda mu, psi: psi * mu,
    "HurdleLogNormal": lambda mu, sigma, psi: psi * np.exp(mu + sigma**2 / 2),
    "HurdleNegativeBinomial": lambda mu, alpha, psi: psi * mu / (1 - (1 + mu / alpha) ** -alpha),
    "HurdlePoisson": lambda mu, psi: psi * mu / -np.expm1(-mu),
    "LogNormal": lambda mu, sigma: np.exp(mu + sigma**2 / 2),
    "ZeroInflatedBinomial": lambda p, psi: psi * p,
    "ZeroInflatedNegativeBinomial": lambda mu, psi: psi * mu,
    "ZeroInflatedPoisson": lambda mu, psi: psi * mu,
    **dict.fromkeys(["Bernoulli", "Binomial"], lambda p: p),
    **dict.fromkeys(
        ["Beta", "BetaBinomial", "Exponential", "Gamma", "Laplace", "NegativeBinomial"]
        + ["Normal", "Poisson", "StudentT", "VonMises", "Wald", "Weibull"],
        lambda mu: mu,
    ),
}
_WITH_TRIALS = ("Binomial", "BetaBinomial", "ZeroInflatedBinomial")
# Calls on a formula's left that leave the law of their first argument as the family has it.
_HARMLESS = ("censored(", "weighted(")


def response_mean(model: bambi.Model, name: str) -> Callable[[xr.Dataset], xr.DataArray] | None:
    """If `name` is the response, the function from the predicted parameters to its mean."""
    likelihood = model.family.likelihood
    parent = bambi_parameters(model)[likelihood.parent]
    response = parent.design.model.response
    written = response.term.name
    whole = name == written
    if not whole and name not in response.var_names:
        return None
    instead = f"Name a parameter instead, such as {parent.alias or likelihood.parent!r}."
    formula = _FORMULAS.get(likelihood.name)
    needed = list(signature(formula).parameters) if formula else []
    if formula is None or not set(needed) <= set(likelihood.params):
        raise ValueError(f"{name!r} has no mean in the family {model.family.name!r}. {instead}")
    if written.startswith(("truncated(", "constrained(")):
        raise ValueError(f"There is no formula for the mean of {written!r}. {instead}")
    first_argument = written.partition("(")[2].partition(",")[0] == name
    if not whole and first_argument and likelihood.name in _WITH_TRIALS:
        warn(
            "mean_of_proportion",
            InputWarning,
            f"The mean of {name!r} depends on the trials. This is the mean of its proportion.",
        )
    elif not (whole or (first_argument and written.startswith(_HARMLESS))):
        raise ValueError(
            f"The model's response is {written!r}, which does not give the mean of {name!r}. "
            f"{instead}"
        )

    def mean(predicted: xr.Dataset) -> xr.DataArray:
        values = []
        for parameter in needed:
            component = bambi_parameters(model)[parameter]
            known_as = component.alias or parameter
            # A parameter that was fixed has a number for its prior, and no draws.
            values.append(
                predicted[known_as] if known_as in predicted.data_vars else component.prior
            )
        return formula(*values)

    return mean
