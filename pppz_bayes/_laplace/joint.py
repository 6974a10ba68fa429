"""A model's log density as a function of latent values `u` and of the other values, `z`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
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
from .._model.density import objective_graph, of_values
from .._model.flat import Layout
from .._model.graphs import lowered, substitute
from .._model.linear import Linearity
from .._model.staged import Staged
from .variables import is_field

# From `u`, `z`, whether `z`'s Jacobian counts, and any further arrays, to a list of results.
Derivative = Callable[..., list[Array]]


class Rows(NamedTuple):
    """The log density by way of its linear predictors. Each function takes `(u, z, jacobian)`.

    An adjoint takes a vector too, and returns gradients of its product with the named result.
    """

    predictors: Derivative  # their entries, end to end: the rows
    local: Derivative  # the log density, its gradient in `u`, and minus its curvature in each row
    predictors_adjoint: Derivative  # in `z`
    weights_adjoint: Derivative  # of those curvatures, in `u` and `z`
    gradient_adjoint: Derivative  # in `z`, with that of the log density added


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
        self,
        model: pm.Model,
        latent: Sequence[TensorVariable],
        objective: str = "posterior",
        initial: Mapping[str, Array] | None = None,
    ) -> None:
        """`initial` is the model's initial point, if that is already at hand."""
        self.model = model
        self.latent = [rv for rv in model.free_RVs if rv in latent]
        self.kept = [rv for rv in model.free_RVs if rv not in latent]
        self.fields = [rv for rv in self.latent if is_field(model, rv)]
        initial = dict(initial or model.initial_point(random_seed=0))
        for rv in self.fields:
            name = model.rvs_to_values[rv].name
            initial[name] = np.zeros_like(initial[name])
        in_u = Layout(model, self.latent, initial)
        in_z = Layout(model, self.kept, initial)
        self.u_start = in_u.flatten(initial)
        self.z_start = in_z.flatten(initial)
        self.shapes = {rv: initial[model.rvs_to_values[rv].name].shape for rv in model.free_RVs}
        self.slices = dict(zip(in_u.rvs + in_z.rvs, in_u.slices + in_z.slices))
        self._u, pieces_of_u = in_u.symbolic("u")
        self._z, pieces_of_z = in_z.symbolic("z")
        self._swaps = pieces_of_u | pieces_of_z
        graph = objective_graph(model, objective, self.kept, self.latent, self.fields)
        self._jacobian = graph.jacobian
        ties = self._ties()
        self._terms = self._differentiable([graph.fields - ties, graph.rest + ties])

    def _ties(self) -> TensorVariable:
        """The part of the fields' prior that is not diagonal: an AR(1)'s cost of each step."""
        total = pt.constant(np.float64(0))
        for rv in self.fields:
            sd, rho = self.model.rvs_to_transforms[rv].prior(*rv.owner.inputs)
            if rho is not None:
                value = self.model.rvs_to_values[rv]
                steps = value[..., 1:] - value[..., :-1]
                total -= (steps**2 * (rho / (1 - rho**2) / 2 / sd**2)).sum()
        return total

    def of_vectors(self, graphs: Sequence[TensorVariable]) -> list[TensorVariable]:
        """Graphs of the model's variables, as graphs of `u` and `z`."""
        return lowered(clone_replace(of_values(self.model, graphs, self.fields), self._swaps))

    def _differentiable(self, terms: list[TensorVariable]) -> list[TensorVariable]:
        """Terms of the log density as graphs of `u` and `z`, fit for three derivatives."""
        # An invalid parameter makes the density 0, as in PyMC's own compiled functions.
        unchecked = dfs_rewriter(local_check_parameter_to_ninf_switch)
        terms = rewrite_graph(self.of_vectors(terms), [], unchecked)
        # The third derivative of x**2 is 0 / x, which is NaN at 0. That of a square is 0.
        return list(rewrite_graph(rewrite_pregrad(terms), [], dfs_rewriter(local_pow_specialize)))

    @cached_property
    def data_size(self) -> int:
        """How many numbers the density reads: data, covariates and the nodes of integrals."""
        roots = list(graph_inputs(self._terms))
        arrays = [v.data for v in roots if isinstance(v, Constant)]
        arrays += [v.get_value(borrow=True) for v in roots if isinstance(v, SharedVariable)]
        return sum(map(np.size, arrays))

    def _gradient(self, scalar: TensorVariable, vector: TensorVariable) -> TensorVariable:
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
        of_fields = self._gradient(fields, u)
        of_rest = self._gradient(rest, u)
        return {
            "v": v,
            "value": fields + rest,
            "gradient": of_fields + of_rest,
            "product": -self._gradient((of_rest * v).sum(), u),
            "precision": -self._gradient(of_fields.sum(), u),
        }

    def _compile(self, inputs: list[TensorVariable], outputs: list[TensorVariable]) -> Derivative:
        return partial(_with_u_third, Staged([self._jacobian, self._z, self._u, *inputs], outputs))

    @cached_property
    def value(self) -> Derivative:
        """`(u, z, jacobian)` to the log density alone."""
        return self._compile([], [self._graphs["value"]])

    @cached_property
    def prior_variances(self) -> Staged:
        """`z` and `u` to the prior variance of each field's coefficients, for each of its waves."""
        transforms = self.model.rvs_to_transforms
        variances = [transforms[rv].prior(*rv.owner.inputs)[0] ** 2 for rv in self.fields]
        return Staged([self._z, self._u], self.of_vectors(variances))

    @cached_property
    def gradient(self) -> Derivative:
        """`(u, z, jacobian)` to the log density and its gradient in `u`."""
        return self._compile([], [self._graphs["value"], self._graphs["gradient"]])

    @cached_property
    def hessian_product(self) -> Derivative:
        """`(u, z, jacobian, v)` to those two, and the two parts of H, which is minus the Hessian.

        The parts are the rest's product with `v`, and the fields' prior precision.
        """
        names = ["value", "gradient", "product", "precision"]
        return self._compile([self._graphs["v"]], [self._graphs[name] for name in names])

    @cached_property
    def adjoint(self) -> Derivative:
        """`(u, z, jacobian, v, *weights)` to the gradients in `u` and `z` of a weighted sum.

        The sum is over the four results of `hessian_product`, with a weight for each entry of each.
        """
        parts = [self._graphs[name] for name in ["value", "gradient", "product", "precision"]]
        weights = [pt.dscalar(), self._u.type(), self._u.type(), self._u.type()]
        total = sum((weight * part).sum() for weight, part in zip(weights, parts))
        gradients = self._gradient(total, [self._u, self._z])
        return self._compile([self._graphs["v"], *weights], gradients)

    @property
    def rest(self) -> TensorVariable:
        """The graph of the log density, without the diagonal of the fields' prior."""
        return self._terms[1]

    def curvature_in(
        self, part: TensorVariable, other: TensorVariable
    ) -> tuple[Derivative, Derivative]:
        """Minus the curvature in each entry of a part of `rest`, and a graph of the model.

        No term may read two entries. The first function takes `(u, z, jacobian)` to those. The
        second takes weights for each too, and gives their sum's gradients in `u` and `z`.
        """
        slot = part.type()
        slope = self._gradient(substitute(self.rest, [part], [slot]), slot)
        curvature = substitute(-self._gradient(slope.sum(), slot), [slot], [part])
        values = [curvature, *self.of_vectors([other])]
        weights = [value.type() for value in values]
        total = sum((weight * value).sum() for weight, value in zip(weights, values))
        gradients = [self._gradient(total, self._u), self._gradient(total, self._z)]
        return self._compile([], values), self._compile(weights, gradients)

    def rows(self) -> Rows:
        """It assumes that no term of the density reads two rows; `find_design` checks that."""
        value = self._graphs["value"]
        gradient = self._graphs["gradient"]
        predictors = Linearity([value], [self._u]).predictors() or [self._u]
        slots = [predictor.type() for predictor in predictors]
        slopes = self._gradient(substitute(value, predictors, slots), slots)
        curvatures = self._gradient(pt.add(*(slope.sum() for slope in slopes)), slots)
        weights = -pt.concatenate([curvature.ravel() for curvature in curvatures])
        weights = substitute(weights, slots, predictors)
        rows = pt.concatenate([predictor.ravel() for predictor in predictors])
        v = pt.dvector("v")
        return Rows(
            self._compile([], [rows]),
            self._compile([], [value, gradient, weights]),
            self._compile([v], [self._gradient(v @ rows, self._z)]),
            self._compile([v], self._gradient(v @ weights, [self._u, self._z])),
            self._compile([v], [self._gradient(value + v @ gradient, self._z)]),
        )

    def natural(self, variables: Sequence[TensorVariable]) -> Staged:
        """A function from `u` and `z` to these variables' values."""
        return Staged([self._u, self._z], self.of_vectors(variables))
