"""The latent values at given hyperparameters: Laplace's normal, set against the exact density.

Points are `(n, k)` arrays of *noise*: latent values in the units in which that normal is standard.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np

from ..._core.checks import Array
from ..conditional import Conditional
from ..hessian.dense import DenseFactor
from ..hessian.waves import unit_vectors
from ..marginal import Laplace

# Leapfrog steps in a trajectory, at first and at most; and the acceptance below which they grow.
_FEWEST_STEPS = 3
_MOST_STEPS = 24
_ACCEPTANCE = 0.75
# A chain starts at the mode. It is used once it has moved this often, or tried so many times.
_WARM_UP = 2.7
_LONGEST_WARM_UP = 20
# The step of a difference in the hyperparameters, as a share of their standard deviation.
_STEP = 1e-4


class Latent:
    """Laplace's normal at one value of the hyperparameters."""

    def __init__(self, laplace: Laplace, at: Conditional) -> None:
        self._laplace = laplace
        self.joint = laplace.joint
        self.at = at
        self.factor = cast(DenseFactor, at.factor)

    @cached_property
    def _slope_and_shift(self) -> tuple[Array, Array]:
        return self._laplace.slope(self.at)

    @property
    def marginal_slope(self) -> Array:
        """The gradient of the log marginal density in the hyperparameters."""
        return self._slope_and_shift[0]

    @cached_property
    def shift(self) -> Array:
        """The mean of the noise `(n, 1)`, to first order in the skewness."""
        return self.factor.as_noise(self._slope_and_shift[1])[:, None]

    def tilt(self, noise: Array) -> Array:
        """The log density of the shifted normal, less that of the one about the mode."""
        return (self.shift * noise).sum(axis=0) - (self.shift**2).sum() / 2

    def gradient_error(self, slope: Array) -> float:
        """The typical error in the shifted normal's gradient, from slopes of `excess` at its draws.

        It is the largest along any variable that is not a field, or the mean over the directions
        that the data inform. Unlike importance weights, it does not grow with their number.
        """
        at = self.at
        error = slope - self.shift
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
        return np.where(np.isfinite(logp), logp - at.peak + (noise**2).sum(axis=0) / 2, -np.inf)

    def excess_and_slope(self, noise: Array) -> tuple[Array, Array]:
        """`excess`, and its gradient in the noise."""
        at = self.at
        logp, slopes = zip(*(self.joint.slope(u, at.z, at.jacobian) for u in self.values(noise)))
        excess = np.array(logp) - at.peak + (noise**2).sum(axis=0) / 2
        slope = self.factor.to_white(np.transpose(slopes)) + noise
        possible = np.isfinite(excess + slope.sum(axis=0))
        return np.where(possible, excess, -np.inf), np.where(possible, slope, 0)

    def carried(self, noise: Array, z: Array, root: Array) -> Array:
        """Latent values `(k, n)` for nearby hyperparameters `z`, whose covariance has this root.

        The mode moves along its tangent. A coefficient of which the data say little also keeps in
        proportion to its prior's standard deviation.
        """
        at = self.at
        joint = self.joint

        def unit(z: Array) -> Array:
            precision = joint.precision(at.mode, z, at.jacobian)[0]
            information = np.abs(at.information)
            ratio = (at.precision + information) / (precision + information)
            return np.sqrt(np.where(precision > 0, ratio, 1))

        if not z.shape[1]:
            return self.values(noise)
        values = self.values(noise)
        slope = joint.slope(at.mode, at.z, at.jacobian)[1]
        for axis, distance in zip(root.T, np.linalg.solve(root, (z - at.z).T)):
            near = at.z + _STEP * axis
            move = self.factor.solve(joint.slope(at.mode, near, at.jacobian)[1] - slope)
            values += np.outer(distance, move - at.mode * (unit(near) - 1)) / _STEP
        return values * [unit(row) for row in z]


class Chains:
    """Hamiltonian Monte Carlo on the exact density, which follows the normal part without error.

    A trajectory is a quarter turn, after which a normal draw is independent of the last.
    """

    def __init__(self, rng: np.random.Generator, tick: Callable[[], None]) -> None:
        self._rng = rng
        self._tick = tick
        self._steps = float(_FEWEST_STEPS)
        self._acceptances: list[float] = []

    @property
    def acceptance(self) -> float:
        """The mean over all the moves so far, after warming up."""
        return float(np.mean(self._acceptances))

    def draw(self, latent: Latent, k: int, chains: int) -> Array:
        """`k` draws of noise."""
        noise = np.zeros((len(latent.at.mode), min(chains, k)))
        state = (noise, np.zeros(noise.shape[1]), noise)
        moved = 0.0
        for _ in range(_LONGEST_WARM_UP):
            state, acceptance = self._move(latent, *state)
            if (moved := moved + acceptance) >= _WARM_UP:
                break
        draws: list[Array] = []
        while len(draws) * noise.shape[1] < k:
            state, acceptance = self._move(latent, *state)
            draws.append(state[0])
            self._acceptances.append(acceptance)
        self._tick()
        return np.hstack(draws)[:, :k]

    def _move(self, latent: Latent, *state: Array) -> tuple[tuple[Array, Array, Array], float]:
        noise, excess, slope = state
        steps = round(self._steps)
        angle = np.pi / 2 / steps * self._rng.uniform(0.9, 1.2, len(excess))
        cos = np.cos(angle)
        sin = np.sin(angle)
        momentum: Array = np.asarray(self._rng.standard_normal(noise.shape))
        before = excess - (noise**2 + momentum**2).sum(axis=0) / 2
        for _ in range(steps):
            momentum = momentum + angle / 2 * slope
            noise, momentum = cos * noise + sin * momentum, cos * momentum - sin * noise
            excess, slope = latent.excess_and_slope(noise)
            momentum = momentum + angle / 2 * slope
        gain = excess - (noise**2 + momentum**2).sum(axis=0) / 2 - before
        chance = np.nan_to_num(np.exp(np.minimum(gain, 0)))
        self._steps *= float(np.exp((_ACCEPTANCE - chance.mean()) / 2))
        self._steps = min(max(self._steps, _FEWEST_STEPS), _MOST_STEPS)
        taken = self._rng.random(len(chance)) < chance
        noise, excess, slope = (
            np.where(taken, *pair) for pair in zip((noise, excess, slope), state)
        )
        return (noise, excess, slope), float(chance.mean())
