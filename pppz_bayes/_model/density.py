"""The graph of a model's log density, in its value variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.transforms import Transform
from pymc.logprob.utils import replace_rvs_by_values
from pytensor.tensor import TensorVariable

from .graphs import plain

Variables = Sequence[TensorVariable]


class ObjectiveGraph(NamedTuple):
    """A log density in two parts."""

    jacobian: TensorVariable  # an input: positive if the Jacobians of the kept variables count
    fields: TensorVariable  # the prior of the variables that were left untransformed
    rest: TensorVariable


def _transforms(model: pm.Model, fields: Variables) -> dict[TensorVariable, Transform | None]:
    return {**model.rvs_to_transforms, **dict.fromkeys(fields)}


def of_values(model: pm.Model, graphs: Variables, fields: Variables = ()) -> list[TensorVariable]:
    """Graphs of the model's variables as graphs of their values. `fields` are not transformed."""
    transforms = _transforms(model, fields)
    values = model.rvs_to_values
    return list(replace_rvs_by_values(graphs, rvs_to_values=values, rvs_to_transforms=transforms))


def log_densities(
    model: pm.Model, rvs: Variables, fields: Variables = ()
) -> dict[TensorVariable, TensorVariable]:
    """Each variable's log density, of value variables among which `fields` are not transformed."""
    # Each once: PyMC 5.28 lists the observed variables again after posterior prediction.
    rvs = list(dict.fromkeys(rvs))
    if not rvs:
        return {}
    logps = transformed_conditional_logp(
        rvs,
        rvs_to_values=model.rvs_to_values,
        rvs_to_transforms=_transforms(model, fields),
        jacobian=False,
    )
    return {rv: plain(logp).sum() for rv, logp in zip(rvs, logps)}


def objective_graph(
    model: pm.Model, objective: str, kept: Variables, latent: Variables = (), fields: Variables = ()
) -> ObjectiveGraph:
    """The "posterior", "likelihood" or "prior" of the variables `kept`.

    The priors and Jacobians of `latent` variables always count. `fields` are some of those.
    """
    free = [rv for rv in model.free_RVs if rv in kept or rv in latent]
    with_density = list(latent if objective == "likelihood" else free)
    terms = []
    if objective != "prior":
        with_density += model.observed_RVs
        terms += [plain(potential).sum() for potential in model.potentials]
    jacobian = pt.dscalar("jacobian")
    transforms = _transforms(model, fields)
    for rv in free:
        if (transform := transforms[rv]) is not None:
            term = plain(transform.log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs)).sum()
            terms.append(term if rv in latent else pt.switch(jacobian > 0, term, 0))
    zero = pt.constant(np.float64(0))
    (rest,) = of_values(model, [sum(terms, zero)], fields)
    of_fields = zero
    for rv, logp in log_densities(model, with_density, fields).items():
        if rv in fields:
            of_fields += logp
        else:
            rest += logp
    return ObjectiveGraph(jacobian, of_fields, rest)
