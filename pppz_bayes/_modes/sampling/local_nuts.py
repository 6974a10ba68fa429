"""NUTS in the metric of whichever mode the chain is in."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotential
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._numerics.mixture import Mixture


class _Metric(QuadPotential):
    """The kinetic energy for a covariance that is given by its factor, and can be swapped."""

    dtype = "float64"

    def __init__(self, d: int) -> None:
        super().__init__()
        self.use(np.eye(d), np.eye(d))

    def use(self, cov_factor: Array, whiten: Array) -> None:
        self._covariance = cov_factor @ cov_factor.T
        self._whiten = whiten

    def random(self) -> Array:
        return self._whiten.T @ self.rng.normal(size=len(self._whiten))

    def velocity(self, x: Array, out: Array | None = None) -> Array:
        return np.dot(self._covariance, x, out=out)

    def energy(self, x: Array, velocity: Array | None = None) -> float:
        return x @ (self.velocity(x) if velocity is None else velocity) / 2

    def velocity_energy(self, x: Array, v_out: Array) -> float:
        return self.energy(x, self.velocity(x, out=v_out))


class LocalNUTS(pm.NUTS):
    """One step size then suits modes of any scales.

    A mode is picked by its share of the point. The move is accepted by the ratio of that share at
    its two ends, which keeps the posterior exact, and is near 1 unless modes overlap.
    """

    def __init__(self, vars: list[TensorVariable], *, mixture: Mixture, **options: Any) -> None:
        super().__init__(vars, potential=_Metric(mixture.d), **options)
        self._mixture = mixture
        self._in_use = -1

    def _log_shares(self, point: dict[str, Array]) -> Array:
        z = np.concatenate([np.ravel(point[v.name]) for v in self.vars])
        terms = self._mixture.log_densities(self._mixture.offsets(z[:, None]))[:, 0]
        terms += self._mixture.log_mass
        return terms - np.logaddexp.reduce(terms)

    def step(self, point: dict[str, Array]) -> tuple[dict[str, Array], list[dict[str, Any]]]:
        shares = self._log_shares(point)
        k = int((shares + self.rng.gumbel(size=len(shares))).argmax())  # a draw by the shares
        if k != self._in_use:
            self.potential.use(self._mixture.cov_factor[k], self._mixture.whiten[k])
            self._in_use = k
        new, stats = super().step(point)
        accepted = self._log_shares(new)[k] - shares[k] > -self.rng.standard_exponential()
        if accepted:
            return new, stats
        return point, stats
