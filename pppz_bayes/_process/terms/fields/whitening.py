"""The coordinates in which a field's coefficients are sampled. Stored draws do not depend on them.

Given the length scale and sigma, the coefficients' posterior is roughly normal, with the prior's
precision plus the data's information. Sampling in units of that normal is the non-centred form
where the data say little and the centred one where they say much. Either alone leaves a funnel.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable
from scipy import fft

from ...._core.checks import Array
from ...._core.windows.quadrature import grid

# The basis is not orthogonal on the window, so the data tie its longest waves together. This many
# are whitened jointly, once there are enough events to repay a Cholesky factor at every gradient.
_JOINT = 64
_ENOUGH_EVENTS = 200
# Variances below this share of the total are rescaled singly, to keep that factor accurate.
_FLOOR = 1e-8


@dataclass(frozen=True, eq=False)
class Information:
    """What observed events say of a field's coefficients."""

    m: tuple[int, ...]  # the shape of the coefficients
    joint: Array  # the flat indices of the longest waves
    volume: float  # of the box that the basis spans
    events: float = 0.0
    each: float = 0.0  # the precision that the events give a typical coefficient
    # Over the events, the sums of the longest waves times the gradient, and of their products.
    sums: Any = 0.0
    products: Any = 0.0

    @staticmethod
    def none(frequencies: list[Array], volume: float) -> Information:
        """Before any event. `frequencies` are each axis's, in units of its usual length scale."""
        joint = np.argsort((grid(frequencies) ** 2).sum(axis=0), kind="stable")[:_JOINT]
        return Information(tuple(map(len, frequencies)), joint, volume)

    def plus(self, sines: list[Array], gradient: Array, weight: float) -> Information:
        """With more events that each stand for `weight`.

        `sines` are each axis's functions `(n, m)` at them, and `gradient` `(n,)` is the derivative
        of the log-intensity in the field.
        """
        indices = np.unravel_index(self.joint, self.m)
        waves = np.prod([along[:, i] for along, i in zip(sines, indices)], axis=0)
        rows = gradient[:, None] * waves
        return replace(
            self,
            events=self.events + weight * np.count_nonzero(gradient),
            each=self.each + weight * (gradient**2).sum() / self.volume,
            sums=self.sums + weight * rows.sum(axis=0),
            products=self.products + weight * rows.T @ rows,
        )

    def of_the_joint_waves(self) -> tuple[Array, Array]:
        """Orthonormal directions, from the least to the best known, and the information in them.

        The last is the field's mean over the events. An intercept leaves that to the prior, and
        without one the events fix it, so it gets the geometric mean of those two precisions.
        """
        n = self.events
        mean = self.sums / n
        matrix = self.products - (n - n**0.5) * np.outer(mean, mean)
        frame = np.linalg.qr(mean[:, None], mode="complete")[0]
        others = frame[:, 1:] @ np.linalg.eigh(frame[:, 1:].T @ matrix @ frame[:, 1:])[1]
        directions = np.column_stack([others, frame[:, 0]])
        return directions, directions.T @ matrix @ directions


class Whitening(Transform):
    """It never changes. A process that joins a model gives that model alone a new one."""

    name = "scaled"
    ndim_supp = 0
    has_limits = False  # Its variable reaches no bound as the transformed value goes to infinity.

    def __init__(self, basis: Any, information: Information) -> None:
        self.basis = basis
        self.information = information

    def prior(self, *inputs: TensorVariable) -> tuple[TensorVariable, TensorVariable | None]:
        """From the inputs of its variable: the coefficients' sd, and the correlation of layers."""
        return inputs[-1], None

    def _factors(self, sd: TensorVariable) -> tuple[TensorVariable, Array | None, Any]:
        """Each coefficient's unit; and any directions, with their precision's Cholesky factor."""
        information = self.information
        sd = sd.ravel()
        unit = 1 / pt.sqrt(1 / sd**2 + information.each)
        if information.events < _ENOUGH_EVENTS:
            return unit, None, None
        directions, matrix = information.of_the_joint_waves()
        joint_sd = sd[information.joint]
        variance = joint_sd**2 + _FLOOR * (joint_sd**2).sum()
        cholesky = pt.linalg.cholesky(pt.dot(directions.T / variance, directions) + matrix)
        return unit[information.joint].set(joint_sd / pt.sqrt(variance)), directions, cholesky

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        unit, directions, cholesky = self._factors(inputs[-1])
        joint = self.information.joint
        z = pt.as_tensor_variable(value).ravel() / unit
        if directions is not None:
            z = z[joint].set(pt.dot(cholesky.T, pt.dot(directions.T, z[joint])))
        return z.reshape(self.information.m)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        unit, directions, cholesky = self._factors(inputs[-1])
        joint = self.information.joint
        z = pt.as_tensor_variable(value).ravel()
        if directions is not None:
            along = pt.linalg.solve_triangular(
                cholesky.T, z[joint], lower=False, check_finite=False
            )
            z = z[joint].set(pt.dot(directions, along))
        return (z * unit).reshape(self.information.m)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        unit, directions, cholesky = self._factors(inputs[-1])
        log = pt.log(unit)
        if directions is not None:
            log = log[self.information.joint].inc(-pt.log(pt.diag(cholesky)))
        return log.reshape(self.information.m)


class LayeredWhitening(Whitening):
    """Each wave by itself. Cosines along the layers nearly diagonalise an AR(1)'s precision."""

    def prior(self, *inputs: TensorVariable) -> tuple[TensorVariable, TensorVariable | None]:
        if not isinstance(inputs[0].type, pt.TensorType):  # A normal's first is its generator.
            return inputs[-1], None
        rho = inputs[0].ravel()[0]
        return inputs[1][..., None] / pt.sqrt(1 - rho**2), rho

    def _units(self, *inputs: TensorVariable) -> tuple[TensorVariable, Array | None]:
        """Each coefficient's unit, after any rotation of the layers; and that rotation."""
        sd, rho = self.prior(*inputs)
        (n,) = self.basis.layers
        cosines = None
        precision = np.ones(n)
        if rho is not None:
            cosines = fft.dct(np.eye(n), norm="ortho")
            in_ends = cosines[0] ** 2 + cosines[-1] ** 2
            in_steps = (np.diff(cosines, axis=0) ** 2).sum(axis=0)
            precision = ((1 - rho) * (1 - rho + rho * in_ends) + rho * in_steps) / (1 - rho**2)
        return 1 / pt.sqrt(precision / sd**2 + self.information.each / n), cosines

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        unit, cosines = self._units(*inputs)
        return (value if cosines is None else pt.dot(value, cosines)) / unit

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        unit, cosines = self._units(*inputs)
        return value * unit if cosines is None else pt.dot(value * unit, cosines.T)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        unit, cosines = self._units(*inputs)
        log = pt.log(unit) + pt.zeros_like(value)
        return log if cosines is None else log.sum(axis=-1)


def inform(
    model: pm.Model,
    coefficients: TensorVariable,
    sines: list[Array],
    gradient: Array,
    weight: float,
) -> None:
    """Add events, as for `Information.plus`, to what this model knows of a field."""
    while model is not None:  # A nested model and its parents each list the transform.
        before = model.rvs_to_transforms.get(coefficients)
        if isinstance(before, Whitening):
            after = type(before)(before.basis, before.information.plus(sines, gradient, weight))
            model.rvs_to_transforms[coefficients] = after  # PyMC passes this on to the parents.
            return
        model = model.parent
