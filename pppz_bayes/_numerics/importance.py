"""Importance sampling from a mixture of Student-t's, which is refitted to the weighted draws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from .._compat import pareto_smoothed
from .._core.checks import Array
from .mixture import DEGREES, Components, Mixture

# A component with fewer draws than this has no estimate of its own.
_FEWEST = 40
# A proposal that is a little too wide loses less than one that is a little too narrow.
_WIDER = 1.15
# `adapted_sample` refits its proposal to pilot samples of these sizes.
_PILOTS = (4000, 4000)


@dataclass
class Sample:
    z: Array  # (d, n)
    weights: Array  # (n,): they sum to 1
    owner: Array  # (n,): the component most likely to hold each draw
    log_evidence: float
    pareto_k: float
    counts: Array  # the draws from each component

    @staticmethod
    def draw(
        log_density: Callable[[Array], Array], mixture: Mixture, n: int, rng: np.random.Generator
    ) -> Sample:
        """About `n` draws. `log_density` takes points `(d, n)`."""
        counts = np.ceil(n * mixture.aim).astype(int)
        z = mixture.draw_from_each(counts, rng)
        logp = log_density(z)
        z = np.nan_to_num(z)
        proposal = []
        owner = []
        for each in mixture.in_blocks(z):
            proposal.append(logsumexp(each + np.log(counts)[:, None], axis=0))
            owner.append((each + mixture.log_mass[:, None]).argmax(axis=0))
        raw = np.nan_to_num(logp - np.concatenate(proposal), nan=-1e300)
        raw = np.maximum(raw, raw.max() - 700)
        smoothed, k = pareto_smoothed(raw)
        # Smoothing changes only the largest weights, so the middle one gives the scale back.
        middle = np.argsort(raw)[len(raw) // 2]
        evidence = float(raw[middle] - smoothed[middle])
        return Sample(z, np.exp(smoothed), np.concatenate(owner), evidence, k, counts)

    @property
    def efficiency(self) -> float:
        """The effective share of the draws."""
        return float(1 / (self.weights**2).sum() / len(self.weights))

    @property
    def error(self) -> float:
        """The standard error of the log evidence."""
        return float(np.sqrt(max(1 / self.efficiency - 1, 0) / len(self.weights)))

    def masses(self) -> tuple[Array, Array]:
        """Each component's log mass, and its standard error: infinite if there is no estimate."""
        mass = np.bincount(self.owner, self.weights, len(self.counts))
        squares = np.bincount(self.owner, self.weights**2, len(self.counts))
        error = np.sqrt(np.maximum(squares / mass**2 - 1 / self.counts, 1e-6))
        measured = (self.counts >= _FEWEST) & (mass > 0)
        return np.log(mass) + self.log_evidence, np.where(measured, error, np.inf)

    def refitted(self, mixture: Mixture) -> Components:
        """The components, moved towards the weighted moments as far as the draws can support."""
        centre = mixture.centre.copy()
        cov_factor = mixture.cov_factor.copy()
        d = mixture.d
        for k in np.flatnonzero(self.counts >= _FEWEST):
            rows = np.flatnonzero((self.owner == k) & (self.weights > 0))
            if len(rows) < _FEWEST:
                continue
            offset = mixture.whiten[k] @ mixture.wrap(self.z[:, rows] - centre[k, :, None])
            # The largest weights are cut, so that no one draw decides.
            weights = np.minimum(softmax(np.log(self.weights[rows])), len(rows) ** -0.5)
            weights /= weights.sum()
            trust = 1 / (1 + 2 * d * (weights @ weights))
            # As for a Student-t, far draws count for less.
            weights *= (DEGREES + d) / (DEGREES + (offset**2).sum(axis=0))
            mean = offset @ weights / weights.sum()
            centred = offset - mean[:, None]
            scatter = _WIDER * (centred * weights) @ centred.T
            centre[k] += trust**0.5 * cov_factor[k] @ mean
            cov_factor[k] = cov_factor[k] @ np.linalg.cholesky(
                (1 - trust) * np.eye(d) + trust * scatter
            )
        mass, error = self.masses()
        return Components(
            centre, cov_factor, np.where(error < 0.5, mass, mixture.log_mass), mixture.mode
        )


def adapted_sample(
    log_density: Callable[[Array], Array], d: int, n: int, rng: np.random.Generator
) -> Sample:
    """`n` draws from one fitted t, for a density whose mode is near 0 and has a width near 1.

    The t takes a pilot's covariance as its scale, and so errs on the wide side. `Sample.refitted`
    discounts far draws, and would take many more rounds to reach a long tail.
    """
    mean = np.zeros(d)
    covariance = 2 * np.eye(d)
    for size in (*_PILOTS, n):
        mixture = Mixture(Components.of([(mean, np.linalg.cholesky(covariance), 0.0, 0)], d))
        sample = Sample.draw(log_density, mixture, size, rng)
        mean = sample.z @ sample.weights
        centred = sample.z - mean[:, None]
        covariance = (centred * sample.weights) @ centred.T + 0.01 * np.eye(d)
    return sample


def resample(weights: Array, n: int, rng: np.random.Generator) -> Array:
    """`n` indices by systematic resampling, which repeats as few as it can."""
    cumulative = np.cumsum(weights)
    return cumulative.searchsorted((np.arange(n) + rng.random()) / n * cumulative[-1])
