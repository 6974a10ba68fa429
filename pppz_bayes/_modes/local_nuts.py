"""NUTS in the metric of whichever mode the chain is in."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialFull

from .._core.checks import Array
from .mixture import Mixture


class _Metric(QuadPotentialFull):
    """A covariance that is given by its root, and can be swapped for another."""

    def use(self, root: Array, whiten: Array) -> None:
        self._cov, self._whiten = root @ root.T, whiten

    def random(self) -> Array:
        return self._whiten.T @ self.rng.normal(size=self._n)


class LocalNUTS(pm.NUTS):
    """One step size then suits modes of any scales.

    A mode is picked by its share of the point. The move is accepted by the ratio of that share at
    its two ends, which keeps the posterior exact, and is near 1 unless modes overlap.
    """

    def __init__(self, vars: Any, *, mixture: Mixture, **options: Any) -> None:
        super().__init__(vars, potential=_Metric(np.eye(mixture.d)), **options)
        self._mixture, self._in_use = mixture, -1

    def _log_shares(self, point: dict[str, Array]) -> Array:
        z = np.concatenate([np.ravel(point[v.name]) for v in self.vars])
        terms = self._mixture.log_densities(self._mixture.offsets(z[:, None]))[:, 0]
        terms += self._mixture.log_mass
        return terms - np.logaddexp.reduce(terms)

    def step(self, point: dict[str, Array]) -> tuple[dict[str, Array], Any]:
        shares = self._log_shares(point)
        if (k := int((shares + self.rng.gumbel(size=len(shares))).argmax())) != self._in_use:
            self.potential.use(self._mixture.root[k], self._mixture.whiten[k])
            self._in_use = k
        new, stats = super().step(point)
        accepted = self._log_shares(new)[k] - shares[k] > -self.rng.standard_exponential()
        return new if accepted else point, stats
