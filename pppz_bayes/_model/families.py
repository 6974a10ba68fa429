"""What is known of the total mass of each of PyMC's densities, before any transform cuts it.

A family that is not listed here is unknown, so a new one in PyMC can give no wrong number.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.pytensorf import constant_fold
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from .._compat import interpreted
from .._core.calls.symbolic import is_symbolic
from .graphs import plain

# Families are named by their Ops, since many of those have no public class.
# These densities integrate to 1 over real numbers, vectors or matrices.
_NORMALISED = """
    AsymmetricLaplaceRV BetaRV CauchyRV ExGaussianRV ExponentialRV GammaRV GumbelRV HalfCauchyRV
    HalfNormalRV HalfStudentTRV InterpolatedRV InvGammaRV KroneckerNormalRV KumaraswamyRV LaplaceRV
    LogisticRV LogNormalRV MatrixNormalRV MoyalRV MvNormalRV MvStudentTRV NormalRV ParetoRV
    PolyaGammaRV RiceRV SkewNormalRV SkewStudentTRV StudentTRV TriangularRV TruncatedNormalRV
    UniformRV VonMisesRV WaldRV WeibullBetaRV
"""
# These do if the distributions that they are made from do.
_COMPOUND = """
    AutoRegressiveRV EulerMaruyamaRV GARCH11RV MixtureRV PartialObservedRV RandomWalkRV TruncatedRV
"""
NORMALISED = frozenset([*_NORMALISED.split(), *_COMPOUND.split()])
# These lie on a surface or among special matrices, and need the transform of that name.
CONSTRAINED = {
    "DirichletRV": "simplex",
    "StickBreakingWeightsRV": "simplex",
    "ZeroSumNormalRV": "zerosum",
    "WishartRV": "cholesky-cov",
    "LKJCorrRV": "cholesky_corr",
    "_LKJCholeskyCovRV": "cholesky-cov-packed",
}
# PyMC leaves a constant out of these, or has it wrong in some versions.
OFF_BY_A_CONSTANT = frozenset(["CARRV", "LKJCorrRV", "_LKJCholeskyCovRV"])
IMPROPER = frozenset(["FlatRV", "HalfFlatRV", "ICARRV"])
WITH_POINT_MASSES = frozenset(["CensoredRV", "DiracDeltaRV", "_HurdleRV"])
_KNOWN = NORMALISED | set(CONSTRAINED) | OFF_BY_A_CONSTANT
# In the formula of a `CustomDist`, these can gather probability at a point.
_CENSORING = (ps.Clip, ps.Floor, ps.Ceil, ps.RoundHalfToEven, ps.RoundHalfAwayFromZero)


class UnknownMass(Exception):
    """Its text completes "the prior of x ...", and gives the cure."""


def _core_op(dist: TensorVariable) -> Any:
    """`pymc.dims` wraps the usual Op."""
    return getattr(dist.owner.op, "core_op", dist.owner.op)


def shape_of(rv: TensorVariable) -> tuple[int, ...]:
    """It is found without making the entries."""
    (shape,) = constant_fold([plain(rv).shape], raise_not_constant=False)
    return tuple(map(int, shape.eval(mode=interpreted()) if is_symbolic(shape) else shape))


def family(dist: TensorVariable) -> str:
    """The name of the Op, or "" if it is not PyMC's own."""
    kind = type(_core_op(dist))
    is_ours = kind.__module__.partition(".")[0] in ("pymc", "pytensor")
    return kind.__name__ if is_ours else ""


def _is_random(variable: TensorVariable) -> bool:
    if variable.owner is None or not hasattr(variable.type, "dtype"):
        return False
    op = _core_op(variable)
    return isinstance(op, (RandomVariable, SymbolicRandomVariable)) or _is_derived(variable)


def _is_derived(dist: TensorVariable) -> bool:
    """Whether PyMC derives the density from a formula in other distributions."""
    op = _core_op(dist)
    if family(dist) == "DimSymbolicRandomVariable":
        return True
    return family(dist) not in _KNOWN and getattr(op, "inline_logprob", False)


def _steps(outputs: list[TensorVariable]) -> Iterator[TensorVariable]:
    """The computed variables of a formula, with those inside its loops."""
    for variable in ancestors(outputs):
        if variable.owner is None:
            continue
        yield variable
        if isinstance(variable.owner.op, HasInnerGraph) and not _is_random(variable):
            yield from _steps(variable.owner.op.inner_outputs)


def parts(dist: TensorVariable, named: Collection[TensorVariable]) -> list[TensorVariable]:
    """The distributions that one is made from, at any depth. `named` are the model's variables."""
    op = dist.owner.op
    inputs = [v for v in ancestors(dist.owner.inputs, named) if v not in named]
    found = list(filter(_is_random, inputs))
    if family(dist) == "TruncatedRV":
        found.append(op.base_rv_op.make_node(*dist.owner.inputs[:-2]).default_output())
    elif _is_derived(dist):
        found.extend(filter(_is_random, _steps(op.inner_outputs)))
    deeper = [inner for part in found for inner in parts(part, named)]
    return list(dict.fromkeys([*found, *deeper]))


def _has_point_masses(dist: TensorVariable) -> bool:
    if family(dist) in WITH_POINT_MASSES:
        return True
    if not _is_derived(dist):
        return False
    for step in _steps(dist.owner.op.inner_outputs):
        op = getattr(step.owner.op, "scalar_op", None)
        censors = isinstance(op, _CENSORING) or op in (ps.maximum, ps.minimum)
        if censors and any(map(_is_random, ancestors([step]))):
            return True
    return False


def needed_transform(rv: TensorVariable, named: Collection[TensorVariable]) -> str | None:
    """The name of the transform without which a prior has no density, if there is one.

    Raises `UnknownMass` unless `log_constant` is then the log of the prior's mass.
    """
    inner = parts(rv, named)
    every = [rv, *inner]
    if any(family(dist) in IMPROPER for dist in every):
        raise UnknownMass(
            "is improper (flat), so it has no normalising constant. Give it a proper prior."
        )
    if any(map(_has_point_masses, every)):
        raise UnknownMass(
            "puts mass on single points, which an integral of its density leaves out. Give it a "
            "continuous prior, such as pm.Truncated."
        )
    known = all(family(dist) in _KNOWN or _is_derived(dist) for dist in every)
    needs = {CONSTRAINED.get(family(dist)) for dist in inner}
    if family(rv) == "MixtureRV":
        known = known and len(needs) == 1
    else:
        known = known and needs <= {None}
        needs = {CONSTRAINED.get(family(rv))}
    if not known or any(family(dist) in OFF_BY_A_CONSTANT for dist in inner):
        raise UnknownMass(
            "has a density that is not known to integrate to 1. Use one of PyMC's own "
            "distributions, or pm.CustomDist with dist= and no logp=."
        )
    if family(rv) == "LKJCorrRV" and rv.owner.op.ndim_supp == 1:
        return "interval"  # PyMC 5 holds the correlations themselves, and not a Cholesky factor.
    return needs.pop()


def log_constant(rv: TensorVariable) -> TensorVariable | None:
    """The log of the integral of PyMC's density, or None if that is 1 by construction."""
    name = family(rv)
    if name == "CARRV":
        neighbours = rv.owner.op.dist_params(rv.owner)[1]
        if hasattr(neighbours, "toarray"):
            neighbours = neighbours.toarray()
        per_site = np.log(2 * np.pi) - pt.log(neighbours.sum(axis=-1).astype("float64"))
        return np.prod(shape_of(rv)) * per_site.mean() / 2
    if name == "LKJCorrRV":
        n, eta = rv.owner.inputs[-2:]
        matrices = np.prod(shape_of(rv)[: -rv.owner.op.ndim_supp])
        return matrices * _log_lkj_mass(n, eta, with_scales=False)
    if name == "_LKJCholeskyCovRV":
        n, eta = rv.owner.inputs[-3:-1]
        return _log_lkj_mass(n, eta, with_scales=True)
    return None


def _log_lkj_mass(size: TensorVariable, eta: TensorVariable, with_scales: bool) -> TensorVariable:
    """PyMC's density at the identity, times the integral of det(R)^(eta - 1).

    The integral is that of Lewandowski, Kurowicka and Joe. Asking PyMC for its own constant makes
    this right whether or not the installed version has it wrong.
    """
    n = int(constant_fold([size])[0].item())
    eta = eta.squeeze().astype("float64")
    if with_scales:
        scales = pm.Exponential.dist(1.0)  # Its log density at 1 is -1.
        dist = pm.LKJCholeskyCov.dist(n=n, eta=eta, sd_dist=scales, compute_corr=False)
        at_identity = pm.logp(dist, np.eye(n)[np.tril_indices(n)], warn_rvs=False) + n
    else:
        dist = pm.LKJCorr.dist(n=n, eta=eta)
        identity = np.eye(n) if dist.ndim == 2 else np.zeros(n * (n - 1) // 2)
        at_identity = pm.logp(dist, identity, warn_rvs=False)
    k = np.arange(1, n)
    terms = k / 2 * np.log(np.pi) + pt.gammaln(eta + (n - 1 - k) / 2)
    return at_identity.sum() + (terms - pt.gammaln(eta + (n - 1) / 2)).sum()
