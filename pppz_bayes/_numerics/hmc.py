"""Short runs of Hamiltonian Monte Carlo, with several chains in step.

PyMC's NUTS would compile the model again, which takes longer than such a run. `ScaledChains` learn
a density of any shape. `NearNormalChains` are for one that is nearly standard normal.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.checks import Array
from .curvature import LogDensity

# Iterations between updates of the scales. The last stretch is kept.
_STRETCHES = (30, 30, 60, 100, 400)
# Until it is tuned, a trajectory has fewer leapfrog steps than this.
_FIRST_N_LEAPFROG = 14
# The mean acceptance at which tuning aims, as in NUTS.
_ACCEPTANCE = 0.8
# The same near a normal, where a quarter turn is divided into as few steps as this allows.
_ACCEPTANCE_NEAR_NORMAL = 0.75
_FEWEST_STEPS_A_TURN = 3
_MOST_STEPS_A_TURN = 24
# A chain that starts at the mode is used once it has moved this often, on average.
_WARM_UP = 2.7
# If it sticks, it is used after this many tries.
_LONGEST_WARM_UP = 20


class Position(NamedTuple):
    """Where each chain is, `(d, chains)`, with the log density and its gradient there."""

    z: Array
    logp: Array
    gradient: Array


def _transition(
    density: LogDensity,
    start: Position,
    momentum: Array,
    step: Array,
    n_leapfrog: int,
    rng: np.random.Generator,
    *,
    times_normal: bool = False,
    allowed: Callable[[Array], Array] | None = None,
) -> tuple[Position, float]:
    """One trajectory and Metropolis's test for each chain, and the mean chance of acceptance.

    With `times_normal` the target is the density times a standard normal, whose part of the
    motion is a rotation and has no error (split HMC: Shahbaba and others, 2014).
    """

    def energy(z: Array, logp: Array, momentum: Array) -> Array:
        squares = z**2 + momentum**2 if times_normal else momentum**2
        return squares.sum(axis=0) / 2 - logp

    z, logp, gradient = start
    before = energy(z, logp, momentum)
    for _ in range(n_leapfrog):
        momentum = momentum + step / 2 * gradient
        if times_normal:
            turned = np.cos(step) * z + np.sin(step) * momentum
            momentum = np.cos(step) * momentum - np.sin(step) * z
            z = turned
        else:
            z = z + step * momentum
        logp, gradient = density(z)
        momentum = momentum + step / 2 * gradient
    chance = np.nan_to_num(np.exp(np.minimum(before - energy(z, logp, momentum), 0)))
    accepted = rng.random(len(chance)) < chance
    if allowed is not None:
        accepted &= allowed(np.nan_to_num(z))
    end = Position(*(np.where(accepted, *pair) for pair in zip((z, logp, gradient), start)))
    return end, float(chance.mean())


def _adapted(step: float, acceptance: float, target: float, gain: float) -> float:
    """Robbins and Monro's rule for the log of the step."""
    return step * float(np.exp((acceptance - target) * gain))


class NearNormalChains:
    """For a standard normal times exp(`excess`). What they learn of the step, they keep.

    A trajectory is a quarter turn, after which a normal draw is independent of the last.
    """

    def __init__(self, rng: np.random.Generator, tick: Callable[[], None] = lambda: None) -> None:
        """`tick` is called after each run."""
        self._rng = rng
        self._tick = tick
        self._step = 1 / _FEWEST_STEPS_A_TURN  # in quarter turns
        self._acceptances: list[float] = []

    @property
    def acceptance(self) -> float:
        """The mean over all the moves so far, after warming up."""
        return float(np.mean(self._acceptances))

    def draw(self, excess: LogDensity, d: int, n: int, chains: int) -> Array:
        """Draws `(d, n)`. The chains start at 0, where `excess` and its gradient must be 0."""
        chains = min(chains, n)
        here = Position(np.zeros((d, chains)), np.zeros(chains), np.zeros((d, chains)))
        moved = 0.0
        for _ in range(_LONGEST_WARM_UP):
            here, acceptance = self._move(excess, here)
            moved += acceptance
            if moved >= _WARM_UP:
                break
        draws: list[Array] = []
        while len(draws) * chains < n:
            here, acceptance = self._move(excess, here)
            draws.append(here.z)
            self._acceptances.append(acceptance)
        self._tick()
        return np.hstack(draws)[:, :n]

    def _move(self, excess: LogDensity, here: Position) -> tuple[Position, float]:
        rng = self._rng
        n_leapfrog = round(1 / self._step)
        angle = np.pi / 2 / n_leapfrog * rng.uniform(0.9, 1.2, len(here.logp))
        momentum = np.asarray(rng.standard_normal(here.z.shape))
        here, acceptance = _transition(
            excess, here, momentum, angle, n_leapfrog, rng, times_normal=True
        )
        step = _adapted(self._step, acceptance, _ACCEPTANCE_NEAR_NORMAL, gain=0.5)
        self._step = min(max(step, 1 / _MOST_STEPS_A_TURN), 1 / _FEWEST_STEPS_A_TURN)
        return here, acceptance


class ScaledChains:
    """Chains from starts `(d, chains)`, within the points that are `allowed`.

    `scale` holds the density's scale along each axis. `n_leapfrog` bounds a trajectory's length.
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
        self.position = Position(z, *density(z))
        self.scale = scale
        self.step = 0.1
        self.n_leapfrog = _FIRST_N_LEAPFROG
        self.evaluations = 0

    def run(self, iterations: int, tune: bool) -> tuple[Array, Array, Array]:
        """The draws and their gradients `(d, iterations, chains)`, and their log densities."""
        visited = []
        for i in range(iterations):
            acceptance = self._move()
            if tune:
                self.step = _adapted(self.step, acceptance, _ACCEPTANCE, gain=3 / np.sqrt(i + 4))
            visited.append(self.position)
        draws, logps, gradients = zip(*visited)
        return np.stack(draws, axis=1), np.stack(gradients, axis=1), np.array(logps)

    def _move(self) -> float:
        rng = self._rng
        d, n = self.position.z.shape
        # Some steps are much shorter, so that a chain can enter and leave a narrow neck.
        shares = np.where(rng.random(n) < 0.25, 10 ** -rng.random(n), 1) if n > 1 else 1
        step = self.step * shares * self.scale[:, None]
        momentum = rng.standard_normal((d, n))
        n_leapfrog = int(rng.integers(1, self.n_leapfrog))
        self.evaluations += n_leapfrog * n
        self.position, acceptance = _transition(
            self._density, self.position, momentum, step, n_leapfrog, rng, allowed=self._allowed
        )
        return acceptance

    def learn_scales(self, iterations: int) -> Array:
        """Tune the step and then the scales. Returns the draws."""
        draws, gradients, _ = self.run(iterations, tune=True)
        spread = draws[:, iterations // 3 :].std(axis=(1, 2))
        force = gradients[:, iterations // 3 :].std(axis=(1, 2))
        # For a normal law, this is the standard deviation even before the chains have mixed.
        learnt = np.minimum(np.sqrt(spread / (force + 1e-300)), 10 * spread)
        known = (spread > 0) & (force > 1e-8 * np.abs(self.position.gradient).max(axis=1))
        # Where a chain has moved and felt no force, it could have gone further.
        guessed = np.where(spread > 0, 2 * self.scale, self.scale)
        self.scale = np.where(known, learnt, guessed)
        return draws


def short_run(density: LogDensity, z: Array, scale: Array, rng: np.random.Generator) -> Array:
    """Draws `(d, n)`, from a start `z` at which the density has about these scales."""
    chain = ScaledChains(density, z[:, None], scale, rng)
    for iterations in _STRETCHES:
        draws = chain.learn_scales(iterations)
    return draws[:, :, 0]
