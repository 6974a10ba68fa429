"""A short run of Hamiltonian Monte Carlo, to learn where the mass about an odd maximum lies.

PyMC's NUTS would compile the model again, which takes longer than the run.
"""

from __future__ import annotations

import numpy as np

from .._core.checks import Array
from .polish import LogDensity

# Iterations between updates of the scales. The last stretch is kept.
_STRETCHES = (30, 30, 60, 100, 400)
_LEAPS, _ACCEPTANCE = 14, 0.8


def short_run(density: LogDensity, z: Array, scale: Array, rng: np.random.Generator) -> Array:
    """Draws `(d, n)`, from a start `z` at which the density has about these scales."""
    z, scale, step = z[:, None], scale[:, None], 0.1
    logp, slope = density(z)
    for length in _STRETCHES:
        draws, slopes = [], []
        for i in range(length):
            p = rng.standard_normal(z.shape)
            new, pull, energy = z, slope, logp[0] - (p * p).sum() / 2
            for _ in range(rng.integers(1, _LEAPS)):
                p = p + step / 2 * scale * pull
                value, pull = density(new := new + step * scale * p)
                p = p + step / 2 * scale * pull
            chance = np.nan_to_num(np.exp(min(value[0] - (p * p).sum() / 2 - energy, 0)))
            if rng.random() < chance:
                z, logp, slope = new, value, pull
            step *= np.exp((chance - _ACCEPTANCE) * 3 / (i + 4) ** 0.5)
            draws.append(z)
            slopes.append(slope)
        # For a normal law, this ratio is the standard deviation even before the chain has mixed.
        spread, force = (
            np.hstack(v[length // 3 :]).std(axis=1, keepdims=True) for v in (draws, slopes)
        )
        known = (spread > 0) & (force > 1e-8 * np.abs(slope))
        scale = np.where(
            known,
            np.minimum(np.sqrt(spread / (force + 1e-300)), 10 * spread),
            scale * (1 + (spread > 0)),
        )
    return np.hstack(draws)
