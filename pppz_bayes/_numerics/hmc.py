"""Short runs of Hamiltonian Monte Carlo, to learn where the mass about an odd maximum lies.

PyMC's NUTS would compile the model again, which takes longer than such a run.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.checks import Array
from .polish import LogDensity

# Iterations between updates of the scales. The last stretch is kept.
_STRETCHES = (30, 30, 60, 100, 400)
_LEAPS = 14
_ACCEPTANCE = 0.8


class Chains:
    """Chains that move in step, from starts `(d, chains)`, within the points that are `allowed`.

    `scale` holds the density's scale along each axis, and `leaps` bounds a trajectory's length.
    """

    def __init__(
        self,
        density: LogDensity,
        z: Array,
        scale: Array,
        rng: np.random.Generator,
        allowed: Callable[[Array], Array] | None = None,
    ) -> None:
        self._density = density
        self._rng = rng
        self._allowed = allowed
        self.z = z
        self.scale = scale
        self._logp, self._slope = density(z)
        self.step = 0.1
        self.leaps = _LEAPS
        self.evaluations = 0

    def run(self, iterations: int, tune: bool) -> tuple[Array, Array, Array]:
        """The draws and their slopes `(d, iterations, chains)`, and their log densities."""
        draws = []
        slopes = []
        heights = []
        for i in range(iterations):
            acceptance = self._move()
            if tune:
                self.step *= np.exp((acceptance - _ACCEPTANCE) * 3 / np.sqrt(i + 4))
            draws.append(self.z)
            slopes.append(self._slope)
            heights.append(self._logp)
        return np.stack(draws, axis=1), np.stack(slopes, axis=1), np.array(heights)

    def _move(self) -> float:
        """One trajectory for each chain. Returns the mean chance of acceptance."""
        rng = self._rng
        _, n = self.z.shape
        # Some steps are much shorter, so that a chain can enter and leave a narrow neck.
        shares = np.where(rng.random(n) < 0.25, 10 ** -rng.random(n), 1) if n > 1 else 1
        step = self.step * shares * self.scale[:, None]
        momentum = np.asarray(rng.standard_normal(self.z.shape))
        before = self._logp - (momentum**2).sum(axis=0) / 2
        z = self.z
        slope = self._slope
        leaps = int(rng.integers(1, self.leaps))
        for _ in range(leaps):
            momentum = momentum + step / 2 * slope
            z = z + step * momentum
            logp, slope = self._density(z)
            momentum = momentum + step / 2 * slope
        self.evaluations += leaps * n
        after = logp - (momentum**2).sum(axis=0) / 2
        chance = np.nan_to_num(np.exp(np.minimum(after - before, 0)))
        accepted = rng.random(n) < chance
        if self._allowed is not None:
            accepted &= self._allowed(np.nan_to_num(z))
        self.z = np.where(accepted, z, self.z)
        self._logp = np.where(accepted, logp, self._logp)
        self._slope = np.where(accepted, slope, self._slope)
        return float(chance.mean())

    def learn_scales(self, iterations: int) -> Array:
        """Tune the step and then the scales. Returns the draws."""
        draws, slopes, _ = self.run(iterations, tune=True)
        spread = draws[:, iterations // 3 :].std(axis=(1, 2))
        force = slopes[:, iterations // 3 :].std(axis=(1, 2))
        # For a normal law, this is the standard deviation even before the chains have mixed.
        learnt = np.minimum(np.sqrt(spread / (force + 1e-300)), 10 * spread)
        known = (spread > 0) & (force > 1e-8 * np.abs(self._slope).max(axis=1))
        # Where a chain has moved and felt no force, it could have gone further.
        guessed = np.where(spread > 0, 2 * self.scale, self.scale)
        self.scale = np.where(known, learnt, guessed)
        return draws


def short_run(density: LogDensity, z: Array, scale: Array, rng: np.random.Generator) -> Array:
    """Draws `(d, n)`, from a start `z` at which the density has about these scales."""
    chain = Chains(density, z[:, None], scale, rng)
    for iterations in _STRETCHES:
        draws = chain.learn_scales(iterations)
    return draws[:, :, 0]
