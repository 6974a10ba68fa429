"""The coordinates in which a field's coefficients are sampled. Stored draws do not depend on them.

Given the length scale and sigma, the coefficients' posterior is roughly normal, with the prior's
precision plus the data's information. Sampling in units of that normal is the non-centred form
where the data say little and the centred one where they say much. Either alone leaves a funnel.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ..._core.checks import Array
from ..._core.quadrature import grid

# The basis is not orthogonal on the window, so the data tie its longest waves together. This many
# are whitened jointly, once there are enough events to repay a Cholesky factor at every gradient.
_JOINT, _ENOUGH_EVENTS = 64, 200
# Variances below this share of the total are rescaled singly, to keep that factor accurate.
_FLOOR = 1e-8


class Information:
    """What events say of the coefficients. The processes that use a field add to it."""

    def __init__(self, frequencies: list[Array], volume: float) -> None:
        """`frequencies` are each axis's, in units of its usual length scale."""
        self.joint = np.argsort((grid(frequencies) ** 2).sum(axis=0), kind="stable")[:_JOINT]
        self._index = np.unravel_index(self.joint, [len(own) for own in frequencies])
        self._volume, self.events = volume, 0.0
        self.each = 0.0  # the precision that they give a typical coefficient
        self._sum, self._squares = np.zeros(len(self.joint)), np.zeros([len(self.joint)] * 2)

    def add(self, sines: list[Array], slope: Array, weight: float) -> None:
        """Events that each stand for `weight`, with the log-intensity's slope in the field."""
        rows = slope[:, None] * np.prod([s[:, i] for s, i in zip(sines, self._index)], axis=0)
        self.events += weight * np.count_nonzero(slope)
        self.each += weight * (slope**2).sum() / self._volume
        self._sum += weight * rows.sum(axis=0)
        self._squares += weight * rows.T @ rows

    def of_the_joint_waves(self) -> tuple[Array, Array]:
        """Orthonormal directions, from the least to the best known, and the information in them.

        The last is the field's mean over the events. An intercept leaves that to the prior, and
        without one the events fix it, so it gets the geometric mean of those two precisions.
        """
        n, mean = self.events, self._sum / self.events
        matrix = self._squares - (n - n**0.5) * np.outer(mean, mean)
        frame = np.linalg.qr(mean[:, None], mode="complete")[0]
        others = frame[:, 1:] @ np.linalg.eigh(frame[:, 1:].T @ matrix @ frame[:, 1:])[1]
        directions = np.column_stack([others, frame[:, 0]])
        return directions, directions.T @ matrix @ directions


class Whitening(Transform):
    name, ndim_supp = "scaled", 0

    def __init__(self, information: Information, m: tuple[int, ...]) -> None:
        self.information, self.m = information, m

    def _factors(self, sd: Any) -> tuple[Any, Any, Any]:
        """Each coefficient's unit; and any directions, with the root of the precision in them."""
        information, sd = self.information, sd.ravel()
        unit = 1 / pt.sqrt(1 / sd**2 + information.each)
        if information.events < _ENOUGH_EVENTS:
            return unit, None, None
        directions, matrix = information.of_the_joint_waves()
        own = sd[information.joint]
        variance = own**2 + _FLOOR * (own**2).sum()
        root = pt.linalg.cholesky(pt.dot(directions.T / variance, directions) + matrix)
        return unit[information.joint].set(own / pt.sqrt(variance)), directions, root

    def forward(self, value: Any, *inputs: Any) -> Any:
        (unit, directions, root), joint = self._factors(inputs[-1]), self.information.joint
        z = pt.as_tensor_variable(value).ravel() / unit
        if root is not None:
            z = z[joint].set(pt.dot(root.T, pt.dot(directions.T, z[joint])))
        return z.reshape(self.m)

    def backward(self, value: Any, *inputs: Any) -> Any:
        (unit, directions, root), joint = self._factors(inputs[-1]), self.information.joint
        z = pt.as_tensor_variable(value).ravel()
        if root is not None:
            along = pt.linalg.solve_triangular(root.T, z[joint], lower=False, check_finite=False)
            z = z[joint].set(pt.dot(directions, along))
        return (z * unit).reshape(self.m)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        unit, _, root = self._factors(inputs[-1])
        log = pt.log(unit)
        if root is not None:
            log = log[self.information.joint].inc(-pt.log(pt.diag(root)))
        return log.reshape(self.m)
