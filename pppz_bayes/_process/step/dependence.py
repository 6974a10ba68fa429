"""Which parts of a model a latent pattern can change, and which variables govern it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._core.padding import is_pattern

# Each entry of a governing variable costs an evaluation of the whole density in every cycle of a
# step, so only this many entries are taken.
_MOST_GOVERNING_ENTRIES = 8


class Dependants(NamedTuple):
    """The terms of a model's density that change with a pattern, apart from the pattern's own."""

    clusters: list[TensorVariable]  # cluster processes that read it as their parents, and only so
    others: list[TensorVariable]  # any other variables and potentials


def dependants(model: pm.Model, pattern: TensorVariable) -> Dependants:
    """Find the terms that read a pattern.

    They are read from the density that the sampler sees, and not from the generative graph. In
    that density a bounded variable is a function of its bounds, so whatever reads the variable
    also reads a pattern that sets those bounds.
    """
    value = model.rvs_to_values[pattern]

    def reads_pattern(graphs: Sequence[TensorVariable]) -> bool:
        return any(variable is value for variable in ancestors(graphs))

    def is_only_parents_of(term: TensorVariable) -> bool:
        if not (is_pattern(term) and term.owner.op.law.has_parents):
            return False
        _, batch, parents, *parameters = term.owner.inputs
        if parents is not pattern:
            return False
        return not reads_pattern(model.replace_rvs_by_values([batch, *parameters]))

    terms = list(dict.fromkeys([*model.potentials, *model.basic_RVs]))
    found = Dependants([], [])
    for term, log_density in zip(terms, model.logp(terms, sum=False)):
        if term is pattern or not reads_pattern([log_density]):
            continue
        if is_only_parents_of(term):
            found.clusters.append(term)
        else:
            found.others.append(term)
    return found


def governing_variables(
    model: pm.Model, processes: Sequence[TensorVariable], point: Mapping[str, Array]
) -> dict[str, bool]:
    """The names in `point` of the small continuous variables that these processes depend on.

    With each, whether it sets the scale of the first, which is a cluster process.
    """
    arguments = [argument for process in processes for argument in process.owner.inputs[2:]]
    reached = set(ancestors(arguments, model.basic_RVs))
    of_scale = set(ancestors([arguments[2]], model.basic_RVs))
    names = {}
    entries = 0
    for variable in model.free_RVs:
        if variable not in reached or variable.dtype != "float64" or is_pattern(variable):
            continue
        name = model.rvs_to_values[variable].name
        if entries + np.size(point[name]) <= _MOST_GOVERNING_ENTRIES:
            names[name] = variable in of_scale
            entries += np.size(point[name])
    return names
