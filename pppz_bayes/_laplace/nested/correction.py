"""The error of Laplace's marginal density, and how it changes along a hyperparameter.

The error is the log of the mean of exp(excess) under Laplace's normal. That mean cannot be taken
directly in many dimensions, but its ratio between two nearby hyperparameters can.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ..._numerics.bridge import bridge_estimate
from ..._numerics.hmc import NearNormalChains
from ..latent import Latent, NoiseDraws

# Reweighted draws that keep less than this share of their number miss part of the new density.
_OVERLAP = 0.5
# The exact draws at a new station.
_DRAWS = 120


class Station(NamedTuple):
    """Exact draws of the noise at one point of an axis."""

    x: float
    latent: Latent
    draws: NoiseDraws
    correction: float  # the error there, less that at the mode


class Corrections:
    """Along one axis. It keeps the station at the mode, and the latest on each side."""

    def __init__(self, mode: Station, chains: NearNormalChains) -> None:
        self._stations = {0.0: mode}
        self._chains = chains

    def at(self, x: float, latent: Latent, may_draw: bool) -> float:
        """Reweight the nearest station's draws; or, if they fit badly, bridge to new ones."""
        near = min(self._stations.values(), key=lambda station: abs(station.x - x))
        change = latent.excess(near.draws.noise) - near.draws.excess
        overlap = 1 / (softmax(change) ** 2).sum() / len(change)
        if overlap > _OVERLAP or not may_draw:
            return float(near.correction + logsumexp(change) - np.log(len(change)))
        new = latent.with_excess(latent.exact_noise(self._chains, _DRAWS))
        change_at_new = new.excess - near.latent.excess(new.noise)
        correction = near.correction + bridge_estimate(change, change_at_new).value
        self._stations[float(np.sign(x))] = Station(x, latent, new, correction)
        return correction
