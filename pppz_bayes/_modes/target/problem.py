"""What is to be maximised, and how its points are reported to the user."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from ..._core.calls.symbolic import Compiled
from ..._core.checks import Array
from ..._laplace.error import laplace_error
from ..._laplace.marginal import Marginal, variance_of
from ..._laplace.variables import Names, check_size, is_field, read_latent
from ..._model.bambi_terms import intercept_shifts
from ..._model.draws import built, current_model, is_bambi
from .concavity import has_one_maximum
from .density import Density, flat_view

if TYPE_CHECKING:
    import bambi

ModelLike: TypeAlias = "pm.Model | bambi.Model | None"
Point: TypeAlias = dict[str, Array]

# An evaluation may cost this many plain gradients before the search begins to economise.
_CHEAP = 2.0


class Problem:
    """The posterior or the likelihood of a model, less the variables that are integrated out.

    `layout` holds the remaining free variables. They are reported as they are, except for a Bambi
    model's centred intercepts, from which `shifts` are taken.
    """

    def __init__(self, model: ModelLike, objective: str, integrate: Names | None = None) -> None:
        self.bambi = built(model) if model is not None and is_bambi(model) else None
        self.model = current_model(model if self.bambi is None else self.bambi)
        self.objective = objective
        self.latent = [] if integrate is None else read_latent(self.model, integrate)
        if self.latent:
            check_size(self.model, self.latent)
        self.layout = flat_view(self.model, self.latent)
        self.shifts = {} if self.bambi is None else intercept_shifts(self.bambi)
        if objective == "likelihood" and not (self.model.observed_RVs or self.model.potentials):
            raise ValueError(
                "The model has no likelihood: no observed variable and no potential. Add data."
            )

    @cached_property
    def density(self) -> Density | Marginal:
        if self.latent:
            return Marginal(self.model, self.latent, self.objective, self.layout.initial)
        return Density(self.layout, self.objective, brief=self.is_concave)

    @cached_property
    def is_concave(self) -> bool:
        """Whether the model's structure allows only one maximum."""
        return not self.latent and has_one_maximum(self.model, self.objective)

    def logp(self, z: Array, jacobian: bool) -> float:
        return float(self.density(z[:, None], jacobian)[0][0])

    @property
    def effort(self) -> float:
        """The share of its usual evaluations that a search can afford: 1 if they are cheap."""
        return min(_CHEAP / self.density.cost, 1.0) if isinstance(self.density, Marginal) else 1.0

    def laplace_error(self, z: Array, rng: np.random.Generator) -> float:
        """The nats by which the objective at `z` is seen to be too low, if it is approximate."""
        if not isinstance(self.density, Marginal):
            return 0.0
        with np.errstate(all="ignore"):
            return laplace_error(self.density, z, rng)

    def reported(self, variable: TensorVariable) -> TensorVariable:
        """The graph of what the user knows by this variable's name."""
        if variable.name in self.shifts:
            return variable - self.shifts[variable.name]
        return variable

    @cached_property
    def parameters(self) -> Compiled:
        """A function from `z` to the variables of `layout`, as they are reported."""
        if not self.shifts:
            return self.layout.free
        graphs = [self.reported(rv) for rv in self.layout.rvs]
        if self.latent and any(self.needs_latent(graph) for graph in graphs):
            raise ValueError(
                "Bambi's intercept depends on the common terms, so those cannot be integrated out "
                "without it. Build the model with center_predictors=False."
            )
        return self.layout.natural(graphs)

    def needs_latent(self, graph: TensorVariable) -> bool:
        """Whether a graph depends on a variable that is integrated out."""
        return not set(self.latent).isdisjoint(ancestors([graph], self.model.free_RVs))

    @cached_property
    def _variables(self) -> dict[str, TensorVariable]:
        variables = [*self.model.free_RVs, *self.model.deterministics]
        return {variable.name: self.reported(variable) for variable in variables}

    @cached_property
    def _values(self) -> Callable[..., list[Array]]:
        """A function from `z` to `_variables`; from the latent values and `z`, if there are any."""
        graphs = list(self._variables.values())
        if isinstance(self.density, Marginal):
            return self.density.joint.natural(graphs)
        return self.layout.natural(graphs) if self.model.deterministics else self.parameters

    def point(self, z: Array, u: Array | None = None) -> Point:
        """All free variables and deterministics. The latent values `u` default to their best."""
        if isinstance(self.density, Marginal):
            values = self._values(self.density.mode(z) if u is None else u, z)
        else:
            values = self._values(z)
        return dict(zip(self._variables, map(np.array, values)))

    def conditional_variances(self, marginal: Marginal, z: Array) -> tuple[Point, list[str]]:
        """The variances for given `z` of all that depends on latent values; and the effects' names.

        A deterministic is an *effect* if it vanishes with the latent values, as tau * u does.
        """
        at = marginal.laplace.at(z, jacobian=False)
        point = self.point(z)
        names = [name for name, graph in self._variables.items() if self.needs_latent(graph)]
        if at is None:
            return {name: point[name] * np.nan for name in names}, names
        variances = {}
        diagonal = at.factor.trace_weights()[1]
        for rv in self.latent:
            is_as_it_is = self.model.rvs_to_transforms[rv] is None or is_field(self.model, rv)
            if is_as_it_is and rv.name not in self.shifts:
                part = diagonal[marginal.joint.slices[rv]]
                variances[rv.name] = part.reshape(point[rv.name].shape)
        rest = [name for name in names if name not in variances]

        def flat(u: Array) -> Array:
            values = self.point(z, u)
            return np.concatenate([values[name] for name in rest], axis=None) / 1.0

        if rest:
            parts = np.split(variance_of(flat, at), np.cumsum([point[name].size for name in rest]))
            variances |= {name: part.reshape(point[name].shape) for name, part in zip(rest, parts)}
        without = self.point(z, np.zeros_like(at.mode))
        return variances, [name for name in names if not without[name].any()]

    def centred_intercepts(self, z: Array) -> Point:
        """The PyMC model's values of the variables that are reported otherwise."""
        values = zip(self.layout.names, self.layout.free(z))
        return {name: np.array(value) for name, value in values if name in self.shifts}


def entry_labels(model: pm.Model, shapes: Mapping[str, tuple[int, ...]]) -> tuple[str, ...]:
    """A name for each scalar parameter, from the model's coordinates where it has them."""
    labels = []
    for name, shape in shapes.items():
        dims = model.named_vars_to_dims.get(name) or [None] * len(shape)
        axes = [
            range(size) if model.coords.get(dim) is None else model.coords[dim]
            for dim, size in zip(dims, shape)
        ]
        for index in np.ndindex(shape):
            entry = ", ".join(str(axis[i]) for axis, i in zip(axes, index))
            labels.append(f"{name}[{entry}]" if index else name)
    return tuple(labels)
