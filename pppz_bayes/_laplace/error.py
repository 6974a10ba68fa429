"""How far Laplace's integral over the latent variables is from the exact one.

Draws of its normal approximation are bridged to draws of the exact density.
"""

from __future__ import annotations

import numpy as np

from .._core.checks import Array
from .._numerics.bridge import LogIntegral, bridge_estimate
from .._numerics.hmc import NearNormalChains
from .latent import Latent, NoiseDraws
from .marginal import Marginal

# Pairs of normal draws that are enough to see that the density is normal.
_FIRST_PAIRS = 5
# An excess smaller than this is that of a normal density, but for rounding.
_NORMAL = 1e-4
# Pairs of normal draws, and exact draws, that measure an error.
_PAIRS = 200
_EXACT_DRAWS = 192


def integral_error(latent: Latent, normal: NoiseDraws, exact: NoiseDraws) -> LogIntegral:
    """The exact log integral less Laplace's, from draws of the shifted normal and exact ones."""
    return bridge_estimate(
        normal.excess - latent.tilt(normal.noise), exact.excess - latent.tilt(exact.noise)
    )


def laplace_error(marginal: Marginal, z: Array, rng: np.random.Generator) -> float:
    """The exact log density at `z` less Laplace's; but 0 if that is within the check's noise."""
    at = marginal.laplace.at(z, jacobian=False)
    if at is None:
        return 0.0
    latent = Latent(marginal.laplace, at)
    # As their scale vanishes, centred effects are rounded. So the noise is read back from them.
    moves = latent.values(latent.normal_noise(_FIRST_PAIRS, rng)) - at.mode
    if np.abs(latent.excess(at.factor.as_noise(moves.T))).max() < _NORMAL:
        return 0.0
    normal = latent.with_excess(latent.normal_noise(_PAIRS, rng))
    exact = latent.with_excess(latent.exact_noise(NearNormalChains(rng), _EXACT_DRAWS))
    found = integral_error(latent, normal, exact)
    return 0.0 if abs(found.value) < 2 * found.error else found.value
