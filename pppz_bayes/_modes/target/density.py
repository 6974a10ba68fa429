"""A PyMC model as a function of one unconstrained vector `z`, compiled once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.data import MinibatchOp
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.gradient import NullTypeGradError, grad
from pytensor.graph.rewriting.basic import dfs_rewriter
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._core.limits import refuse_past
from ..._laplace.variables import is_continuous
from ..._model.density import objective_graph
from ..._model.flat import Layout
from ..._model.priors import size_of
from ..._model.staged import Staged

# Each mode has a dense covariance, which at this size takes 32 MB and seconds to factor.
MAX_PARAMETERS = 2000
# Up to this many entries of a gradient are found by differences, if their formulas give NaN.
_MOST_MENDED = 8
# NumPy makes this many evaluations of a small model in about the time that it takes to compile.
_BEFORE_COMPILING = 10_000


def flat_view(model: pm.Model, latent: Sequence[TensorVariable] = ()) -> Layout:
    """The layout of the free variables other than `latent`, if their modes can be searched for."""
    _check_searchable(model)
    rvs = [rv for rv in model.free_RVs if rv not in latent]
    # Sizes come first, so that a huge variable is never made. A transform may halve a size.
    size = sum(map(size_of, rvs))
    cure = "Name the model's random effects in integrate=, or fix some parameters with pm.do."
    if size > 2 * MAX_PARAMETERS:
        refuse_past(MAX_PARAMETERS, size, "parameters", cure)
    layout = Layout(model, rvs)
    refuse_past(MAX_PARAMETERS, layout.d, "parameters", cure)
    return layout


def _check_searchable(model: pm.Model) -> None:
    if not model.free_RVs:
        raise ValueError("The model has no free variables, and so no modes.")
    discrete = [rv.name for rv in model.free_RVs if not is_continuous(rv)]
    if discrete:
        raise ValueError(
            f"The free variables {discrete} are discrete, and modes need continuous ones. "
            "Marginalise them: use pm.Mixture or pm.NormalMixture for labels, or "
            f"pymc_extras.marginalize(model, {discrete})."
        )
    graph = ancestors([*model.basic_RVs, *model.rvs_to_values.values()])
    if any(v.owner and isinstance(v.owner.op, MinibatchOp) for v in graph):
        raise ValueError(
            "The model uses pm.Minibatch, so its density is random and has no fixed modes. Give "
            "it the whole data."
        )


def log_density(layout: Layout, objective: str) -> tuple[list[TensorVariable], TensorVariable]:
    """The graph of the "posterior", "likelihood" or "prior", after its inputs.

    Those are `z`, and a number that is positive if the transforms' Jacobians are to count.
    """
    jacobian, _, logp = objective_graph(layout.model, objective, layout.rvs)
    z, (total,) = layout.of_vector([logp])
    return [z, jacobian], total


class Density:
    """The objective and its gradient: as for `pm.find_MAP`, or with `jacobian` a density of `z`."""

    def __init__(self, layout: Layout, objective: str, brief: bool = False) -> None:
        """If it is meant for a `brief` search, it is not compiled until that proves long."""
        (z, jacobian), total = log_density(layout, objective)
        if brief:  # An invalid parameter makes the density 0, as in PyMC's compiled functions.
            total = rewrite_graph(total, [], dfs_rewriter(local_check_parameter_to_ninf_switch))
        total = rewrite_pregrad(total)
        try:
            gradient = grad(total, z, disconnected_inputs="ignore")
        except (NotImplementedError, NullTypeGradError) as error:
            raise ValueError(
                f"The model's log density has no gradient ({str(error).strip()[:120]}). Give its "
                "custom Op one, or pass the density as a plain function to pz.find_extrema."
            ) from None
        self._inputs = [z, jacobian]
        self._both = pt.concatenate([total[None], gradient])
        self._interpreted = Staged(self._inputs, [self._both]) if brief else None
        self._calls = 0

    @cached_property
    def _compiled(self) -> Callable[[Array, Array], Array]:
        function = compile_graph(self._inputs, self._both, on_unused_input="ignore")
        function.trust_input = True
        return function

    def _function(self, z: Array, switch: Array) -> Array:
        if self._interpreted is None or self._calls >= _BEFORE_COMPILING:
            return self._compiled(z, switch)
        self._calls += 1
        with np.errstate(all="ignore"):
            return self._interpreted(z, switch)[0]

    def __call__(self, z: Array, jacobian: bool = False) -> tuple[Array, Array]:
        """Values `(n,)` and gradients `(d, n)` at `(d, n)` points; NaN unless both are finite."""
        rows = np.ascontiguousarray(z.T, float)
        switch = np.array(float(jacobian))
        out = np.full((len(rows), len(z) + 1), np.nan)
        for i in np.flatnonzero(np.isfinite(rows).all(axis=1)).tolist():
            try:
                out[i] = self._function(rows[i], switch)
            except (np.linalg.LinAlgError, ZeroDivisionError):
                continue  # Where a matrix has become singular, the model is undefined.
        lacking = np.isnan(out[:, 1:]).sum(axis=1)
        mendable = np.isfinite(out[:, 0]) & (lacking > 0) & (lacking <= _MOST_MENDED)
        for i in np.flatnonzero(mendable).tolist():
            for axis in np.flatnonzero(np.isnan(out[i, 1:])).tolist():
                out[i, 1 + axis] = self._difference(rows[i], switch, axis)
        out[~np.isfinite(out).all(axis=1)] = np.nan
        return out[:, 0], out[:, 1:].T

    def _difference(self, z: Array, switch: Array, axis: int) -> float:
        """A gradient from values, where its formula is 0 times infinity, as at a dose of 0."""
        move = np.zeros_like(z)
        move[axis] = 1e-5 * (abs(z[axis]) + 1e-2)
        try:
            rise = self._function(z + move, switch)[0] - self._function(z - move, switch)[0]
        except (np.linalg.LinAlgError, ZeroDivisionError):
            return np.nan
        return rise / (2 * move[axis])
