"""Masses and the evidence, by importance sampling from the mixture about the maxima."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from .._compat import pareto_smoothed
from .._core.checks import Array
from .mixture import DEGREES, Mixture
from .polish import LogDensity
from .result import Components

# Whitened offsets that are held at once.
_AT_ONCE = 2**22
# A component with fewer draws than this has no estimate of its own.
_FEWEST = 40


@dataclass
class Sample:
    z: Array  # (d, n)
    weights: Array  # (n,): they sum to 1
    owner: Array  # (n,): the component most likely to hold each draw
    log_evidence: float
    pareto_k: float
    counts: Array  # the draws from each component

    @staticmethod
    def draw(density: LogDensity, mixture: Mixture, n: int, rng: np.random.Generator) -> Sample:
        counts = np.ceil(n * mixture.aim).astype(int)
        z = np.hstack([mixture.place(k, mixture.standard(rng, m)) for k, m in enumerate(counts)])
        log_weights, owner = [], []
        for part in np.array_split(z, z.size * len(counts) // _AT_ONCE + 1, axis=1):
            each = mixture.log_densities(mixture.offsets(np.nan_to_num(part)))
            log_weights.append(density(part)[0] - logsumexp(each + np.log(counts)[:, None], axis=0))
            owner.append((each + mixture.log_mass[:, None]).argmax(axis=0))
        raw = np.nan_to_num(np.concatenate(log_weights), nan=-1e300)
        raw = np.maximum(raw, raw.max() - 700)
        smoothed, k = pareto_smoothed(raw)
        # Smoothing changes only the largest weights, so the middle one gives the scale back.
        middle = np.argsort(raw)[len(raw) // 2]
        evidence = float(raw[middle] - smoothed[middle])
        return Sample(
            np.nan_to_num(z), np.exp(smoothed), np.concatenate(owner), evidence, k, counts
        )

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights**2).sum())

    @property
    def error(self) -> float:
        """The standard error of the log evidence."""
        return float(np.sqrt(max(1 / self.effective_size - 1 / len(self.weights), 0)))

    def masses(self) -> tuple[Array, Array]:
        """Each component's log mass, and its standard error: infinite if there is no estimate."""
        mass, squares = (
            np.bincount(self.owner, w, len(self.counts)) for w in (self.weights, self.weights**2)
        )
        error = np.sqrt(np.maximum(squares / mass**2 - 1 / self.counts, 1e-6))
        return np.log(mass) + self.log_evidence, np.where(
            (self.counts >= _FEWEST) & (mass > 0), error, np.inf
        )

    def refitted(self, mixture: Mixture) -> Components:
        """The components, moved towards the weighted moments as far as the draws can support."""
        centre, root, d = mixture.centre.copy(), mixture.root.copy(), mixture.d
        for k in np.flatnonzero(self.counts >= _FEWEST):
            if len(rows := np.flatnonzero((self.owner == k) & (self.weights > 0))) < _FEWEST:
                continue
            offset = mixture.whiten[k] @ mixture.wrap(self.z[:, rows] - centre[k, :, None])
            w = np.minimum(w := softmax(np.log(self.weights[rows])), len(rows) ** -0.5)
            w = w / w.sum()
            trust = 1 / (1 + 2 * d * (w @ w))
            # As for a Student-t, far draws count for less.
            w = w * (DEGREES + d) / (DEGREES + (offset**2).sum(axis=0))
            mean = offset @ w / w.sum()
            scatter = 1.15 * (offset - mean[:, None]) * w @ (offset - mean[:, None]).T
            centre[k] += trust**0.5 * root[k] @ mean
            root[k] = root[k] @ np.linalg.cholesky((1 - trust) * np.eye(d) + trust * scatter)
        mass, error = self.masses()
        return Components(centre, root, np.where(error < 0.5, mass, mixture.log_mass), mixture.mode)
