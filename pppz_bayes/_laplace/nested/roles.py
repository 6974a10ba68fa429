"""Which variables `sample_laplace` treats as latent, and which as hyperparameters.

Given the hyperparameters, the latent variables should be nearly normal. That holds for a field's
coefficients and for whatever is added to a field, such as an intercept, a slope or random effects.
It fails for what multiplies them, as a standard deviation or a loading does, and may fail for what
enters in any other way. The graph of the log density shows which is which.
"""

from __future__ import annotations

import pymc as pm
import pytensor.scalar as ps
from pymc.logprob.utils import replace_rvs_by_values
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph import Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from ..._core.limits import refuse_past
from ..._model.density import log_densities
from ..._model.graphs import lowered, plain
from ..._model.linear import Linearity, Sources
from ..._model.priors import size_of
from ..variables import is_field

# Hyperparameters are integrated on a design of points, which is thin in more dimensions than this.
_FEW = 8
# In more than this it is all but empty.
MAX_HYPERPARAMETERS = 20


def _is_real(variable: Variable) -> bool:
    return getattr(variable.type, "dtype", "").startswith("float")


def _group_effects(model: pm.Model, fields: list[TensorVariable]) -> list[TensorVariable]:
    """Variables whose priors have unknown parameters, but for a field's own scales.

    Their joint density with their scale peaks where that is 0, so they must be integrated out.
    """
    free = set(model.free_RVs)
    of_fields = set(ancestors(fields))
    return [rv for rv in free - of_fields if free.intersection(ancestors(rv.owner.inputs))]


class _Roles:
    """How each free variable enters a graph."""

    def __init__(self, model: pm.Model) -> None:
        self.size = {rv: size_of(rv) for rv in model.free_RVs}
        self.fields = [rv for rv in model.free_RVs if is_field(model, rv)]
        logps = log_densities(model, model.basic_RVs, self.fields)
        potentials = replace_rvs_by_values(
            [plain(term).sum() for term in model.potentials], rvs_to_values=model.rvs_to_values
        )
        outputs = rewrite_pregrad(clone_replace(lowered([*logps.values(), *potentials])))
        self._rv_of = {model.rvs_to_values[rv]: rv for rv in model.free_RVs}
        # Shapes and comparisons carry no gradient.
        steps = [v for v in ancestors(outputs) if not _is_real(v)]
        graph = Linearity(outputs, self._rv_of, steps)
        self.multipliers: set[TensorVariable] = set()
        self.added = {*self.fields, *_group_effects(model, self.fields)}
        for terms, factors in graph.products():
            self._note_product(self._rvs(terms), self._rvs(factors))
        self.kinked: set[TensorVariable] = set()
        for node in graph.nodes:
            if isinstance(getattr(node.op, "scalar_op", None), ps.Abs):
                inside = graph[node.inputs[0]]
                if len(inside.uses) == 1:
                    self.kinked |= self._rvs(inside.terms)
        # A point process's log density holds the sum of its log-intensity over the points.
        for rv, logp in zip(logps, outputs):
            if rv in model.observed_RVs:
                self.added |= self._rvs(graph[logp].terms)
        of_totals = {graph[logp].terms for logp in outputs}
        of_parts = {dependence.terms for dependence in graph.parts.values()}
        sums = [self._rvs(terms) for terms in of_parts - of_totals]
        for _ in model.free_RVs:
            self.added.update(*(terms for terms in sums if terms & self.added))

    def _rvs(self, values: Sources) -> set[TensorVariable]:
        return {self._rv_of[value] for value in values}

    def _note_product(self, terms: set[TensorVariable], factors: set[TensorVariable]) -> None:
        """Of two variables that multiply each other, the smaller is the hyperparameter."""
        for factor in factors.difference(self.fields):
            larger = {rv for rv in terms if rv in self.fields or self.size[rv] > self.size[factor]}
            if larger:
                self.multipliers.add(factor)
                self.added |= larger


def choose_latent(model: pm.Model) -> list[TensorVariable]:
    """The latent variables: at least one, and more where hyperparameters would be too many."""
    roles = _Roles(model)
    size = roles.size
    forced = roles.multipliers | roles.kinked
    hyper = [rv for rv in model.free_RVs if rv in forced or rv not in roles.added]
    hyper = [rv for rv in hyper if rv not in roles.fields]
    for rv in sorted(hyper, key=lambda rv: (rv in forced, -size[rv])):
        crowded = sum(size[other] for other in hyper) > _FEW and size[rv] > 1 and rv not in forced
        if crowded or len(hyper) == len(model.free_RVs):
            hyper.remove(rv)
    refuse_past(
        MAX_HYPERPARAMETERS,
        sum(size[rv] for rv in hyper),
        "entries of hyperparameters",
        f"The variables {[rv.name for rv in hyper]} are scales, or enter the model in another way "
        "that is far from normal. Use pm.sample.",
    )
    return [rv for rv in model.free_RVs if rv not in hyper]
