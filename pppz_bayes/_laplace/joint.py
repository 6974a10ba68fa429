"""A model's log density as a function of latent values `u` and of the other values, `z`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.transforms import Transform
from pymc.logprob.utils import local_check_parameter_to_ninf_switch, replace_rvs_by_values
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.gradient import NullTypeGradError, grad
from pytensor.graph import Constant
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import dfs_rewriter
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable
from pytensor.tensor.rewriting.math import local_pow_specialize

from .._core.checks import Array
from .._model.graphs import like, lowered, plain
from .._model.staged import Staged
from .variables import is_field

# From `u`, `z`, whether `z`'s Jacobian counts, and any further arrays, to a list of results.
Derivative = Callable[..., list[Array]]


def _transforms(
    model: pm.Model, fields: Sequence[TensorVariable]
) -> dict[TensorVariable, Transform | None]:
    return {**model.rvs_to_transforms, **dict.fromkeys(fields)}


def log_densities(
    model: pm.Model, rvs: Sequence[TensorVariable], fields: Sequence[TensorVariable]
) -> dict[TensorVariable, TensorVariable]:
    """Each variable's log density, of value variables among which `fields` are not transformed."""
    # Each once: PyMC 5.28 lists the observed variables again after posterior prediction.
    rvs = list(dict.fromkeys(rvs))
    logps = transformed_conditional_logp(
        rvs,
        rvs_to_values=model.rvs_to_values,
        rvs_to_transforms=_transforms(model, fields),
        jacobian=False,
    )
    return {rv: plain(logp).sum() for rv, logp in zip(rvs, logps)}


def _with_u_third(
    function: Staged, u: Array, z: Array, jacobian: Array, *rest: Array
) -> list[Array]:
    return function(jacobian, z, u, *rest)


class Joint:
    """The log density with its derivatives, each compiled on first use.

    `u` and `z` are unconstrained, but a field's coefficients are taken as they are. Their prior's
    precision spans too many orders of magnitude to be told from a sum, so the Hessian comes in two
    parts: that diagonal, and products of the rest with vectors.
    """

    def __init__(
        self, model: pm.Model, latent: Sequence[TensorVariable], objective: str = "posterior"
    ) -> None:
        self.model = model
        self.latent = [rv for rv in model.free_RVs if rv in latent]
        self.kept = [rv for rv in model.free_RVs if rv not in latent]
        self.fields = [rv for rv in self.latent if is_field(model, rv)]
        self._transforms = _transforms(model, self.fields)
        initial = model.initial_point(random_seed=0)
        start = {rv: initial[model.rvs_to_values[rv].name] for rv in model.free_RVs}
        start |= {rv: np.zeros_like(start[rv]) for rv in self.fields}
        self.shapes = {rv: value.shape for rv, value in start.items()}
        self.slices: dict[TensorVariable, slice] = {}
        self._swaps: dict[TensorVariable, TensorVariable] = {}
        self._u, self.u_start = self._vector("u", self.latent, start)
        self._z, self.z_start = self._vector("z", self.kept, start)
        self._jacobian = pt.dscalar("jacobian")
        self._terms = self._sums(objective)

    def _vector(
        self, name: str, rvs: list[TensorVariable], start: dict[TensorVariable, Array]
    ) -> tuple[TensorVariable, Array]:
        """One symbolic vector that stands for these variables, and its initial value."""
        values = np.concatenate([np.empty(0), *(start[rv].ravel() for rv in rvs)])
        vector = pt.tensor(name, dtype="float64", shape=values.shape)
        end = 0
        for rv in rvs:
            value = self.model.rvs_to_values[rv]
            self.slices[rv] = part = slice(end, end + start[rv].size)
            piece = vector[part].reshape(self.shapes[rv]) if value.ndim else vector[end]
            self._swaps[value] = value.type.filter_variable(like(piece, value), allow_convert=True)
            end = part.stop
        return vector, values

    def of_vectors(self, graphs: Sequence[TensorVariable]) -> list[TensorVariable]:
        """Graphs of the model's variables, as graphs of `u` and `z`."""
        valued = replace_rvs_by_values(
            graphs, rvs_to_values=self.model.rvs_to_values, rvs_to_transforms=self._transforms
        )
        return lowered(clone_replace(list(valued), self._swaps))

    def _sums(self, objective: str) -> list[TensorVariable]:
        """The fields' prior, and all the rest."""
        model = self.model
        with_prior = model.free_RVs if objective == "posterior" else self.latent
        logps = log_densities(model, [*with_prior, *model.observed_RVs], self.fields)
        zero = pt.constant(np.float64(0))
        fields = zero
        rest = sum((plain(term).sum() for term in model.potentials), zero)
        for rv in model.free_RVs:
            if (transform := self._transforms[rv]) is not None:
                term = plain(transform.log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs)).sum()
                rest += term if rv in self.latent else pt.switch(self._jacobian > 0, term, 0)
        for rv, logp in logps.items():
            if rv in self.fields:
                fields += logp
            else:
                rest += logp
        # An invalid parameter makes the density 0, as in PyMC's own compiled functions.
        unchecked = dfs_rewriter(local_check_parameter_to_ninf_switch)
        terms = rewrite_graph(self.of_vectors([fields, rest]), [], unchecked)
        # The third derivative of x**2 is 0 / x, which is NaN at 0. That of a square is 0.
        return list(rewrite_graph(rewrite_pregrad(terms), [], dfs_rewriter(local_pow_specialize)))

    @cached_property
    def data_size(self) -> int:
        """How many numbers the density reads: data, covariates and the nodes of integrals."""
        roots = list(graph_inputs(self._terms))
        arrays = [v.data for v in roots if isinstance(v, Constant)]
        arrays += [v.get_value(borrow=True) for v in roots if isinstance(v, SharedVariable)]
        return sum(map(np.size, arrays))

    def _slope(self, scalar: TensorVariable, vector: TensorVariable) -> TensorVariable:
        try:
            return grad(scalar, vector, disconnected_inputs="ignore")
        except (NotImplementedError, NullTypeGradError) as error:
            raise ValueError(
                "Laplace's method needs three derivatives of the model's log density, and one is "
                f"missing ({str(error).strip()[:120]}). Write that step in PyTensor's own "
                "operations, or use pm.sample."
            ) from None

    @cached_property
    def _graphs(self) -> dict[str, TensorVariable]:
        fields, rest = self._terms
        u = self._u
        v = self._u.type("v")
        of_fields = self._slope(fields, u)
        of_rest = self._slope(rest, u)
        return {
            "v": v,
            "value": fields + rest,
            "slope": of_fields + of_rest,
            "product": -self._slope((of_rest * v).sum(), u),
            "precision": -self._slope(of_fields.sum(), u),
        }

    def _compile(self, inputs: list[TensorVariable], outputs: list[TensorVariable]) -> Derivative:
        return partial(_with_u_third, Staged([self._jacobian, self._z, self._u, *inputs], outputs))

    @cached_property
    def value(self) -> Derivative:
        """`(u, z, jacobian)` to the log density alone."""
        return self._compile([], [self._graphs["value"]])

    @cached_property
    def precision(self) -> Derivative:
        """`(u, z, jacobian)` to the fields' prior precision, which is 0 for other entries."""
        return self._compile([], [self._graphs["precision"]])

    @cached_property
    def slope(self) -> Derivative:
        """`(u, z, jacobian)` to the log density and its gradient in `u`."""
        return self._compile([], [self._graphs["value"], self._graphs["slope"]])

    @cached_property
    def curve(self) -> Derivative:
        """`(u, z, jacobian, v)` to those two, and the two parts of H, which is minus the Hessian.

        The parts are the rest's product with `v`, and the fields' prior precision.
        """
        names = ["value", "slope", "product", "precision"]
        return self._compile([self._graphs["v"]], [self._graphs[name] for name in names])

    @cached_property
    def pull(self) -> Derivative:
        """`(u, z, jacobian, v, *weights)` to the gradients in `u` and `z` of a weighted sum.

        The sum is over the four results of `curve`, with a weight for each entry of each.
        """
        parts = [self._graphs[name] for name in ["value", "slope", "product", "precision"]]
        weights = [pt.dscalar(), self._u.type(), self._u.type(), self._u.type()]
        total = sum((weight * part).sum() for weight, part in zip(weights, parts))
        slopes = [self._slope(total, self._u), self._slope(total, self._z)]
        return self._compile([self._graphs["v"], *weights], slopes)

    def natural(self, variables: Sequence[TensorVariable]) -> Staged:
        """A function from `u` and `z` to these variables' values."""
        return Staged([self._u, self._z], self.of_vectors(variables))
