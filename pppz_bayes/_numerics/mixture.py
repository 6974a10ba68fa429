"""A Student-t about each place that holds posterior mass: the proposal of jumps and of weights."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import vq
from scipy.special import gammaln, logsumexp, softmax

from .._core.checks import Array
from .._core.limits import blocks

# Heavy enough for a skewed mode.
DEGREES = 5.0
# The masses may be poor, so this share of the proposals aims by their fourth roots.
_HEDGE = 0.4
# As in SciPy's kmeans2, which cannot be kept from warning of an empty cluster.
_LLOYD_STEPS = 10


class Mixture:
    """`wrap` brings offsets in angles within half a turn. Nothing further is ever proposed."""

    def __init__(self, components: Components, wrap: Callable[[Array], Array] = np.asarray) -> None:
        self.centre, self.cov_factor, self.log_mass, self.mode = components
        self.wrap = wrap
        self.whiten = np.linalg.inv(self.cov_factor)
        self.d = self.centre.shape[1]
        # The chance of proposing from each component.
        self.aim = (1 - _HEDGE) * softmax(self.log_mass) + _HEDGE * softmax(self.log_mass / 4)
        self.aim += 1e-300
        constant = gammaln((DEGREES + self.d) / 2) - gammaln(DEGREES / 2)
        constant -= self.d / 2 * np.log(DEGREES * np.pi)
        self._log_peak = constant - np.linalg.slogdet(self.cov_factor)[1]

    def offsets(self, z: Array) -> Array:
        """The whitened offsets `(k, d, n)` of points `(d, n)` from each centre."""
        return self.whiten @ self.wrap(z[:, None] - self.centre.T[..., None]).swapaxes(0, 1)

    def log_densities(self, offsets: Array) -> Array:
        """`(k, n)`, of each component alone."""
        squares = np.einsum("kdn,kdn->kn", offsets, offsets)
        return self._log_peak[:, None] - (DEGREES + self.d) / 2 * np.log1p(squares / DEGREES)

    def in_blocks(self, z: Array) -> Iterator[Array]:
        """`log_densities` for points `(d, n)`, a block of points at a time."""
        for block in blocks(z.shape[1], self.d * len(self.aim)):
            yield self.log_densities(self.offsets(z[:, block]))

    def log_density(self, z: Array) -> Array:
        """That of `draw`."""
        log_aim = np.log(self.aim)[:, None]
        return np.concatenate([logsumexp(each + log_aim, axis=0) for each in self.in_blocks(z)])

    def owner(self, z: Array) -> Array:
        """The component most likely to hold each point."""
        log_mass = self.log_mass[:, None]
        return np.concatenate([(each + log_mass).argmax(axis=0) for each in self.in_blocks(z)])

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.draw_from_each(rng.multinomial(n, self.aim), rng)

    def draw_from_each(self, counts: Array, rng: np.random.Generator) -> Array:
        return np.hstack([self.place(k, self.standard(rng, n)) for k, n in enumerate(counts)])

    def standard(self, rng: np.random.Generator, n: int) -> Array:
        return rng.standard_normal((self.d, n)) * np.sqrt(DEGREES / rng.chisquare(DEGREES, n))

    def place(self, k: int, offsets: Array) -> Array:
        """The points at these whitened offsets `(d, n)`; NaN beyond half a turn."""
        move = self.cov_factor[k] @ offsets
        return np.where(np.abs(self.wrap(move) - move) > 1, np.nan, self.centre[k, :, None] + move)


class Components(NamedTuple):
    """Gaussians in the unconstrained space, one about each place that holds posterior mass."""

    centre: Array  # (components, d)
    cov_factor: Array  # (components, d, d): times its transpose, the covariance
    log_mass: Array
    mode: Array  # an index into the modes, or -1 beside an improper maximum

    @classmethod
    def of(cls, rows: Sequence[tuple[Array, Array, float, int]], d: int) -> Components:
        """From a centre, a covariance factor, a log mass and a mode for each."""
        return cls(
            np.reshape([row[0] for row in rows], (-1, d)),
            np.reshape([row[1] for row in rows], (-1, d, d)),
            np.array([row[2] for row in rows], float),
            np.array([row[3] for row in rows], int),
        )


def k_means(x: Array, k: int, rng: np.random.Generator) -> Array:
    """The cluster of each of the points `(d, n)`, by Lloyd's steps. A cluster may end empty."""
    d, n = x.shape
    if not d:
        return np.zeros(n, int)
    centres = x[:, rng.choice(n, min(k, n), replace=False)].T
    for _ in range(_LLOYD_STEPS):
        cluster = vq(x.T, centres)[0]
        for i in np.unique(cluster):
            centres[i] = x[:, cluster == i].mean(axis=1)
    return cluster
