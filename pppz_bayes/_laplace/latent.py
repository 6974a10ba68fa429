"""The latent values at given hyperparameters: Laplace's normal, set against the exact density.

Points are `(n, k)` arrays of *noise*: latent values in the units in which that normal is standard.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.checks import Array
from .._numerics.hmc import NearNormalChains
from .conditional import Conditional
from .hessian.waves import unit_vectors
from .marginal import Laplace

# The chains that share the exact draws at one value of the hyperparameters.
_CHAINS = 12
# The step of a difference in the hyperparameters, as a share of their standard deviation.
_STEP = 1e-4


class NoiseDraws(NamedTuple):
    noise: Array  # (n, k)
    excess: Array  # (k,): see `Latent.excess`


class Latent:
    """Laplace's normal at one value of the hyperparameters."""

    def __init__(self, laplace: Laplace, at: Conditional) -> None:
        self._laplace = laplace
        self.joint = laplace.joint
        self.at = at
        self.factor = at.factor

    @cached_property
    def _gradient_and_shift(self) -> tuple[Array, Array]:
        return self._laplace.gradient(self.at)

    @property
    def marginal_gradient(self) -> Array:
        """The gradient of the log marginal density in the hyperparameters."""
        return self._gradient_and_shift[0]

    @cached_property
    def shift(self) -> Array:
        """The mean of the noise `(n, 1)`, to first order in the skewness."""
        return self.factor.as_noise(self._gradient_and_shift[1])[:, None]

    def tilt(self, noise: Array) -> Array:
        """The log density of the shifted normal, less that of the one about the mode."""
        return (self.shift * noise).sum(axis=0) - (self.shift**2).sum() / 2

    def gradient_error(self, gradient: Array) -> float:
        """The typical error in the shifted normal's gradient, from those of `excess` at its draws.

        It is the largest along any variable that is not a field, or the mean over the directions
        that the data inform. Unlike importance weights, it does not grow with their number.
        """
        at = self.at
        error = gradient - self.shift
        others = unit_vectors(np.flatnonzero(at.precision == 0), len(at.mode))
        directions = self.factor.as_noise(others.T).T
        along = directions @ error / np.linalg.norm(directions, axis=1, keepdims=True)
        information = np.abs(at.information)
        informed = max(np.sum(information / (information + at.precision)), 1)
        overall = (error**2).sum(axis=0).mean() / informed
        return float(np.sqrt((along**2).mean(axis=1).max(initial=overall)))

    def values(self, noise: Array) -> Array:
        """The latent values, as rows `(k, n)`."""
        return np.ascontiguousarray(self.factor.from_white(noise).T) + self.at.mode

    def excess(self, noise: Array) -> Array:
        """The exact log density less the normal one, which is 0 at the mode."""
        at = self.at
        logp = np.array([self.joint.value(u, at.z, at.jacobian)[0] for u in self.values(noise)])
        return np.where(np.isfinite(logp), logp - at.logp + (noise**2).sum(axis=0) / 2, -np.inf)

    def excess_and_gradient(self, noise: Array) -> tuple[Array, Array]:
        """`excess`, and its gradient in the noise."""
        at = self.at
        logp, gradients = zip(
            *(self.joint.gradient(u, at.z, at.jacobian) for u in self.values(noise))
        )
        excess = np.array(logp) - at.logp + (noise**2).sum(axis=0) / 2
        gradient = self.factor.to_white(np.transpose(gradients)) + noise
        possible = np.isfinite(excess + gradient.sum(axis=0))
        return np.where(possible, excess, -np.inf), np.where(possible, gradient, 0)

    def normal_noise(self, pairs: int, rng: np.random.Generator) -> Array:
        """Draws of the shifted normal, in opposite pairs."""
        half = rng.standard_normal((len(self.at.mode), pairs))
        return self.shift + np.hstack([half, -half])

    def exact_noise(self, hmc: NearNormalChains, k: int, chains: int = _CHAINS) -> Array:
        """`k` draws of the exact density."""
        return hmc.draw(self.excess_and_gradient, len(self.at.mode), k, chains)

    def with_excess(self, noise: Array) -> NoiseDraws:
        return NoiseDraws(noise, self.excess(noise))

    def carried(self, noise: Array, z: Array, cov_factor: Array) -> Array:
        """Latent values `(k, n)` for nearby hyperparameters `z`, whose covariance has this factor.

        The mode moves along its tangent. A coefficient of which the data say little also keeps in
        proportion to its prior's standard deviation.
        """
        at = self.at
        joint = self.joint

        def precision(z: Array) -> Array:
            found = np.zeros_like(at.mode)
            for rv, variances in zip(joint.fields, joint.prior_variances(z, at.mode)):
                found[joint.slices[rv]].reshape(joint.shapes[rv])[...] = 1 / variances
            return found

        before = precision(at.z)
        information = np.where(before > 0, np.abs(at.information), 1)

        def unit(z: Array) -> Array:
            return np.sqrt((before + information) / (precision(z) + information))

        if not z.shape[1]:
            return self.values(noise)
        values = self.values(noise)
        gradient = joint.gradient(at.mode, at.z, at.jacobian)[1]
        for axis, distance in zip(cov_factor.T, np.linalg.solve(cov_factor, (z - at.z).T)):
            near = at.z + _STEP * axis
            move = self.factor.solve(joint.gradient(at.mode, near, at.jacobian)[1] - gradient)
            values += np.outer(distance, move - at.mode * (unit(near) - 1)) / _STEP
        return values * [unit(row) for row in z]
