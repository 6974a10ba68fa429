"""Models whose structure allows only one maximum, as that of a logistic regression does.

The log density is then concave in the free variables on their natural scale, over a convex set.
Whatever is not recognised here is searched as usual.
"""

from __future__ import annotations

import pymc as pm
import pytensor.scalar as ps
from pytensor.compile import ViewOp
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Join
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.special import Softmax
from pytensor.tensor.subtensor import Subtensor

from ..._model.families import family
from ..._model.linear import Linearity
from ..._model.priors import free_parents

# Transforms onto a convex set, whose log Jacobians are concave there too.
_CONVEX = ("log", "logodds", "interval", "ordered", "zerosum", "simplex")
# Densities that are log-concave in their value, for fixed parameters.
_CONCAVE = ("FlatRV", "HalfFlatRV", "UniformRV", "HalfNormalRV", "ExponentialRV")
# Those that are log-concave in their value less their location.
_LOCATED = ("NormalRV", "LogisticRV")


def has_one_maximum(model: pm.Model, objective: str) -> bool:
    """Whether a strict local maximum of the objective must be its only maximum."""
    rvs = model.observed_RVs if objective == "likelihood" else model.basic_RVs
    if model.potentials or not all(isinstance(rv.owner.op, RandomVariable) for rv in rvs):
        return False
    for rv in model.free_RVs:
        transform = model.rvs_to_transforms[rv]
        name = getattr(transform, "name", "")
        has_moving_bounds = name == "interval" and free_parents(model, rv)
        if (transform is not None and name not in _CONVEX) or has_moving_bounds:
            return False
    terms = _Terms(model, rvs)
    return all(map(terms.is_concave, rvs))


class _Terms:
    """The log densities of `rvs`, as functions of the model's free variables."""

    def __init__(self, model: pm.Model, rvs: list[TensorVariable]) -> None:
        self._free = model.free_RVs
        self._is_lone_datum = len(rvs) == 1 and rvs[0] not in model.free_RVs
        inputs = [given for rv in rvs for given in rv.owner.inputs]
        self._graph = Linearity(inputs, model.free_RVs, model.observed_RVs)

    def is_concave(self, rv: TensorVariable) -> bool:
        name = family(rv)
        given = [_bare(v) for v in rv.owner.op.dist_params(rv.owner)]
        if name in _LOCATED or (name == "LogNormalRV" and rv not in self._free):
            return self._graph[given[0]].is_affine and self._is_scale(given[1], given[0])
        if name in _CONCAVE:
            return all(map(self._is_fixed, given))
        if name == "PoissonRV":
            return self._graph[given[0]].is_affine or self._is_log_affine(given[0])
        if name in ("BernoulliRV", "BinomialRV", "CategoricalRV", "MultinomialRV"):
            return all(map(self._is_fixed, given[:-1])) and self._is_chance(given[-1])
        return False

    def _is_fixed(self, v: TensorVariable) -> bool:
        return not self._graph[v].uses

    def _is_of_affine(self, v: TensorVariable, function: type) -> bool:
        return _applies(v, function) and self._graph[v.owner.inputs[0]].is_affine

    def _is_scale(self, scale: TensorVariable, location: TensorVariable) -> bool:
        """A regression with a free scale is concave in 1 / scale and the coefficients over it."""
        if self._is_fixed(scale):
            return True
        if _applies(scale, ps.Exp):
            scale = _bare(scale.owner.inputs[0])
        is_its_own = scale in self._free and scale not in self._graph[location].uses
        return self._is_lone_datum and is_its_own and scale.ndim == 0

    def _is_log_affine(self, v: TensorVariable) -> bool:
        if _applies(v, ps.Mul):
            return all(self._is_log_affine(_bare(factor)) for factor in v.owner.inputs)
        return self._is_fixed(v) or self._is_of_affine(v, ps.Exp)

    def _is_chance(self, p: TensorVariable) -> bool:
        if self._graph[p].is_affine:
            return True
        is_logit = self._is_of_affine(p, ps.Sigmoid) or self._is_of_affine(p, Softmax)
        return is_logit or (_applies(p, ps.Sub) and all(map(self._is_cumulative, p.owner.inputs)))

    def _is_cumulative(self, v: TensorVariable) -> bool:
        """A logistic law's mass between two affine ends is log-concave, as its density is."""
        if not (_applies(v, Subtensor) and _applies(v.owner.inputs[0], Join)):
            return False
        ends = v.owner.inputs[0].owner.inputs
        return all(self._is_fixed(end) or self._is_of_affine(end, ps.Sigmoid) for end in ends)


def _applies(v: TensorVariable, function: type | tuple[type, ...]) -> bool:
    op = v.owner and v.owner.op
    return isinstance(getattr(op, "scalar_op", op), function)


def _bare(v: TensorVariable) -> TensorVariable:
    """A variable without the new axes and names that it has been given."""
    while _applies(v, (DimShuffle, ViewOp, ps.Identity)):
        v = v.owner.inputs[0]
    return v
