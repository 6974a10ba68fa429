"""Which variables `sample_laplace` treats as latent, and which as hyperparameters.

Given the hyperparameters, the latent variables should be nearly normal. That holds for a field's
coefficients and for whatever is added to a field, such as an intercept, a slope or random effects.
It fails for what multiplies them, as a standard deviation or a loading does, and may fail for what
enters in any other way. The graph of the log density shows which is which.
"""

from __future__ import annotations

from itertools import permutations

import pymc as pm
import pytensor.scalar as ps
from pymc.logprob.utils import replace_rvs_by_values
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph import Apply, Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor import TensorVariable
from pytensor.tensor.math import Dot

from ..._model.density import log_densities
from ..._model.graphs import lowered, plain
from ..._model.priors import size_of
from ..variables import is_field

# Hyperparameters are integrated on a design, which is thin beyond the first number and empty beyond
# the second.
_FEW = 8
MAX_HYPERPARAMETERS = 20
_SUMS = (ps.Add, ps.Sub, ps.Neg, ps.Identity, ps.Cast, ps.Switch, ps.Second)

Variables = frozenset[TensorVariable]


def _is_real(variable: Variable) -> bool:
    return getattr(variable.type, "dtype", "").startswith("float")


def _group_effects(model: pm.Model, fields: list[TensorVariable]) -> list[TensorVariable]:
    """Variables whose priors have unknown parameters, but for a field's own scales.

    Their joint density with their scale peaks where that is 0, so they must be integrated out.
    """
    free = set(model.free_RVs)
    of_fields = set(ancestors(fields))
    return [rv for rv in free - of_fields if free.intersection(ancestors(rv.owner.inputs))]


class _Reading:
    """How each free variable enters a graph."""

    def __init__(self, model: pm.Model) -> None:
        self.size = {rv: size_of(rv) for rv in model.free_RVs}
        self.fields = [rv for rv in model.free_RVs if is_field(model, rv)]
        logps = log_densities(model, model.basic_RVs, self.fields)
        potentials = replace_rvs_by_values(
            [plain(term).sum() for term in model.potentials], rvs_to_values=model.rvs_to_values
        )
        outputs = rewrite_pregrad(clone_replace(lowered([*logps.values(), *potentials])))
        # For each part of the graph, the variables that it depends on, and that it is linear in.
        self._uses: dict[Variable, Variables] = {
            model.rvs_to_values[rv]: frozenset([rv]) for rv in model.free_RVs
        }
        self._linear_in = dict(self._uses)
        self.multipliers: set[TensorVariable] = set()
        self.kinked: set[TensorVariable] = set()
        self.added = {*self.fields, *_group_effects(model, self.fields)}
        # Shapes and comparisons carry no gradient.
        steps = [v for v in ancestors(outputs) if not _is_real(v)]
        for node in toposort(outputs, steps):
            self._visit(node)
        # A point process's log density holds the sum of its log-intensity over the points.
        for rv, logp in zip(logps, outputs):
            if rv in model.observed_RVs:
                self.added |= self._linear_in.get(logp, frozenset())
        sums = set(self._linear_in.values()) - {self._linear_in.get(logp) for logp in outputs}
        for _ in model.free_RVs:
            self.added.update(*(terms for terms in sums if terms & self.added))

    def _visit(self, node: Apply) -> None:
        uses = [self._uses.get(v, frozenset()) for v in node.inputs]
        linear = [self._linear_in.get(v, frozenset()) for v in node.inputs]
        scalar_op = getattr(node.op, "scalar_op", None)
        core_op = getattr(node.op, "core_op", node.op)
        # A solution, a factor or a determinant is not linear in the matrix, which comes first.
        of_matrix = "linalg" in type(core_op).__module__
        if isinstance(scalar_op, (ps.Mul, ps.TrueDiv)) or isinstance(core_op, Dot) or of_matrix:
            if of_matrix:
                linear[0] = frozenset()
            if isinstance(scalar_op, ps.TrueDiv):
                linear[1] = frozenset()
            for i, j in permutations(range(len(uses)), 2):
                self._note_product(linear[i] - uses[j], uses[j] - uses[i])
        elif scalar_op is not None and not isinstance(scalar_op, _SUMS):
            if isinstance(scalar_op, ps.Abs):
                self.kinked |= linear[0] if len(uses[0]) == 1 else frozenset()
            linear = []
        for output in node.outputs:
            if _is_real(output):
                self._uses[output] = frozenset().union(*uses)
                self._linear_in[output] = frozenset().union(*linear)

    def _note_product(self, terms: Variables, factors: Variables) -> None:
        """Of two variables that multiply each other, the smaller is the hyperparameter."""
        for factor in factors.difference(self.fields):
            larger = {rv for rv in terms if rv in self.fields or self.size[rv] > self.size[factor]}
            if larger:
                self.multipliers.add(factor)
                self.added |= larger


def choose_latent(model: pm.Model) -> list[TensorVariable]:
    """The latent variables: at least one, and more where hyperparameters would be too many."""
    reading = _Reading(model)
    size = reading.size
    forced = reading.multipliers | reading.kinked
    hyper = [rv for rv in model.free_RVs if rv in forced or rv not in reading.added]
    hyper = [rv for rv in hyper if rv not in reading.fields]
    for rv in sorted(hyper, key=lambda rv: (rv in forced, -size[rv])):
        crowded = sum(size[other] for other in hyper) > _FEW and size[rv] > 1 and rv not in forced
        if crowded or len(hyper) == len(model.free_RVs):
            hyper.remove(rv)
    if (total := sum(size[rv] for rv in hyper)) > MAX_HYPERPARAMETERS:
        raise ValueError(
            f"The variables {[rv.name for rv in hyper]} are scales, or enter the model in another "
            f"way that is far from normal. They have {total:,} entries, and sample_laplace can "
            f"integrate over {MAX_HYPERPARAMETERS}. Use pm.sample."
        )
    return [rv for rv in model.free_RVs if rv not in hyper]
