"""How the PyMC model inside a Bambi model differs from what `model.fit` returns.

Bambi centres the predictors, so the variable that it calls `Intercept` is the linear predictor at
their means. After sampling it moves that to where the predictors are 0, and drops its working
variables.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from .._compat import bambi_parameters
from .draws import at_draws

if TYPE_CHECKING:
    import bambi
    from bambi.model_components import DistributionalComponent
    from formulae.terms import Term


def intercept_shifts(model: bambi.Model) -> dict[str, TensorVariable]:
    """For each centred intercept of a built model, the graph of its excess over the true one."""
    shifts: dict[str, TensorVariable] = {}
    if not model.center_predictors:
        return shifts
    variables = model.backend.model
    for parameter in _with_formulas(model):
        intercept = parameter.intercept_term
        terms = parameter.common_terms
        if intercept is None or not terms:
            continue
        name = intercept.alias or intercept.name
        shift = pt.as_tensor(0.0)
        for term in terms.values():
            means = np.asarray(term.data, float).mean(axis=0)
            coefficients = variables[term.alias or term.name]
            # A term with several columns has an axis for them, before any of the response.
            if coefficients.ndim > variables[name].ndim:
                shift = shift + pt.dot(np.atleast_1d(means), coefficients)
            else:
                shift = shift + means.item() * coefficients
        shifts[name] = shift
    return shifts


def names_to_sample(model: bambi.Model) -> list[str]:
    """The variables that `model.fit` records: all but the parameters with a value for each row."""
    variables = model.backend.model
    parameters = model.family.likelihood.params
    aliases = [bambi_parameters(model)[name].alias for name in parameters]
    derived = [v.name for v in variables.deterministics if v.name not in [*parameters, *aliases]]
    return [*(rv.name for rv in variables.free_RVs), *derived]


def as_fitted(model: bambi.Model, draws: xr.Dataset) -> xr.Dataset:
    """Draws of the PyMC model, as `model.fit` would return them and `model.predict` reads them."""
    variables = model.backend.model
    shifts = {k: shift for k, shift in intercept_shifts(model).items() if k in draws}
    if shifts and draws.sizes["draw"]:
        rows = at_draws(variables, list(shifts.values()), draws, interpret=True)
        for name, shift in zip(shifts, zip(*rows)):
            by_draw = np.reshape(shift, (*draws[name].shape[:2], *np.shape(shift[0])))
            draws = draws.assign({name: draws[name] - by_draw})
    draws = draws.drop_vars([name for name in draws.data_vars if str(name).endswith("_offset")])
    dims = [dim for dim in variables.coords if dim in draws.dims]
    dims.sort(key=lambda dim: dim.endswith("__factor_dim"))
    return draws.transpose("chain", "draw", *dims, ...).assign_attrs(modeling_interface="bambi")


def predictors(model: bambi.Model) -> list[str]:
    """The columns of the data that the right-hand sides of the formulas use."""
    used = {name for term in _terms(model, "common", "group") for name in term.var_names}
    return [column for column in model.data.columns if column in used]


def grouping_columns(model: bambi.Model) -> set[str]:
    """The columns that stand after a bar, as `g` does in (1 | g)."""
    return {name for term in _terms(model, "group") for name in term.factor.var_names}


def _with_formulas(model: bambi.Model) -> list[DistributionalComponent]:
    return [each for each in bambi_parameters(model).values() if hasattr(each, "design")]


def _terms(model: bambi.Model, *kinds: str) -> list[Term]:
    matrices = [getattr(each.design, kind) for each in _with_formulas(model) for kind in kinds]
    return [term for matrix in matrices if matrix is not None for term in matrix.terms.values()]
