"""The Hessian of random effects: a narrow band, with a border of a few full rows.

Independent groups and time series lie in the band. The smaller of two crossed factors, or a
coefficient that touches everything, lies in the border. Entries of the band that are too far apart
to share a row share a probe, so 1,000 random intercepts need only one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from ..._core.checks import Array
from ..._core.limits import refuse_past
from .protocol import Product

# Each probe costs several gradients at every evaluation, and a search makes thousands of those.
MAX_PROBES = 1000
# The entries are probed in this many groups at a time.
_GROUPS = 256
# The most pairs of entries that may be under suspicion of interacting, at 8 bytes each.
_MOST_PAIRS = 20_000_000
_TOO_ENTANGLED = (
    "The variables to integrate out are too entangled, as two large crossed factors are. "
    "Integrate out fewer, or use pm.sample."
)


def find_pattern(product: Product, n: int, rng: np.random.Generator) -> sparse.csr_array:
    """Which entries of H are not zero. A pair is cleared once a probe of its column misses it."""

    def touched(group: Array) -> Array:
        weights = rng.uniform(1, 2, n)
        return np.array([product(weights * (group == k)) != 0 for k in range(group.max() + 1)])

    group = np.arange(n) % _GROUPS
    hit = touched(group)
    pairs = hit.sum() * n / len(hit)
    refuse_past(_MOST_PAIRS, pairs, "pairs of latent values that may interact", _TOO_ENTANGLED)
    members = sparse.csr_array((np.ones(n, bool), (np.arange(n), group)))
    columns, rows = (members @ sparse.csr_array(hit)).nonzero()
    while n > _GROUPS:
        group = rng.permutation(group)
        hit = touched(group)
        stays = hit[group[columns], rows] & hit[group[rows], columns]
        columns = columns[stays]
        rows = rows[stays]
        if stays.all():
            break
    pattern = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(n, n))
    return pattern + pattern.T + sparse.eye_array(n, dtype=bool, format="csr")


class Band:
    """An order of the entries outside `border` that keeps their interactions near the diagonal."""

    def __init__(self, pattern: sparse.csr_array, in_border: Array) -> None:
        self.border = np.flatnonzero(in_border)
        inside = np.flatnonzero(~in_border)
        part = pattern[inside][:, inside]
        block = connected_components(part, directed=False)[1]
        order = reverse_cuthill_mckee(part, symmetric_mode=True)
        order = order[np.argsort(block[order], kind="stable")]
        rows, columns = part[order][:, order].nonzero()
        self.entries = inside[order]
        self.block = block[order]
        self.width = int((rows - columns).max())
        self.position = np.arange(len(order)) - self.block.searchsorted(self.block)
        self.probe = self.position % (2 * self.width + 1)
        self.n_probes = len(self.border) + int(self.probe.max()) + 1


def _best_band(pattern: sparse.csr_array, variables: Sequence[slice]) -> Band:
    """Try as the border the best connected entries, and whole variables."""
    degree = pattern.sum(axis=1)
    borders = [degree > limit for limit in np.unique(np.geomspace(1, degree.max() + 1, 24) // 1)]
    for part in variables:
        in_variable = np.zeros(len(degree), bool)
        in_variable[part] = True
        borders += [in_variable, ~in_variable]
    distinct = {border.tobytes(): border for border in borders if not border.all()}
    return min((Band(pattern, border) for border in distinct.values()), key=lambda b: b.n_probes)


class SparseStructure:
    """The border's probes come first. The band is in LAPACK's form: `[k, j]` is `H[j + k, j]`."""

    def __init__(self, pattern: sparse.csr_array, variables: Sequence[slice]) -> None:
        band = _best_band(pattern, variables)
        entangled = band.n_probes - 1
        refuse_past(MAX_PROBES, entangled, "latent values that interact with many", _TOO_ENTANGLED)
        self.pattern = pattern
        self.border = band.border
        self.entries = band.entries
        self.width = band.width
        k = len(self.border)
        size = len(self.entries)
        self.probe = k + band.probe
        self.probes = np.zeros((band.n_probes, pattern.shape[0]))
        self.probes[np.arange(k), self.border] = 1
        self.probes[self.probe, self.entries] = 1
        self.first_probe = self.probes[0]
        # Noise in entries of one rank moves latent values of different blocks.
        self.rank = np.empty(pattern.shape[0], int)
        self.rank[self.border] = np.arange(k)
        self.rank[self.entries] = k + band.position
        self.cost = float(band.n_probes)
        row = np.arange(size) + np.arange(self.width + 1)[:, None]
        self.row = np.minimum(row, size - 1)
        self.in_block = (row < size) & (band.block[self.row] == band.block)
        # The columns at each position within a block, from the last position to the first.
        by_position = np.argsort(band.position, kind="stable")
        self.levels = np.split(by_position, np.cumsum(np.bincount(band.position))[:-1])[::-1]

    def narrowed(
        self, product: Product, precision: Array, point: Sequence[Array] = ()
    ) -> SparseStructure:
        return self

    def diagonal(self, products: Array) -> Array:
        return (products * self.probes).sum(axis=0)

    def factor(self, products: Array, diagonal: Array) -> SparseFactor:
        return SparseFactor(self, products, diagonal)


class SparseFactor:
    """The band's Cholesky factor, and that of the border's Schur complement."""

    def __init__(self, structure: SparseStructure, products: Array, diagonal: Array) -> None:
        self.structure = s = structure
        band = products[s.probe, s.entries[s.row]] * s.in_block
        band[0] += diagonal[s.entries]
        self._band = linalg.cholesky_banded(band, lower=True, check_finite=False)
        self.log_det = 2 * float(np.log(self._band[0]).sum())
        if k := len(s.border):
            cross = products[:k, s.entries].T
            self._regression = self._solve_band(cross)
            schur = products[:k, s.border] + np.diag(diagonal[s.border])
            schur -= cross.T @ self._regression
            self._schur = linalg.cholesky(schur, check_finite=False)  # the upper triangle
            self.log_det += 2 * float(np.log(np.diag(self._schur)).sum())

    def _solve_band(self, b: Array) -> Array:
        if not self.structure.width:
            return (b.T / self._band[0] ** 2).T
        return linalg.cho_solve_banded((self._band, True), b, check_finite=False)

    def solve(self, b: Array) -> Array:
        s = self.structure
        x = np.empty_like(b)
        x[s.entries] = self._solve_band(b[s.entries])
        if len(s.border):
            rest = b[s.border] - self._regression.T @ b[s.entries]
            x[s.border] = linalg.cho_solve((self._schur, False), rest, check_finite=False)
            x[s.entries] -= self._regression @ x[s.border]
        return x

    def from_white(self, noise: Array) -> Array:
        s = self.structure
        x = np.empty_like(noise)
        x[s.entries] = lapack.dtbtrs(self._band, noise[s.entries], uplo="L", trans="T")[0]
        if len(s.border):
            x[s.border] = linalg.solve_triangular(self._schur, noise[s.border], check_finite=False)
            x[s.entries] -= self._regression @ x[s.border]
        return x

    def to_white(self, gradient: Array) -> Array:
        s = self.structure
        x = np.empty_like(gradient)
        x[s.entries] = lapack.dtbtrs(self._band, gradient[s.entries], uplo="L")[0]
        if len(s.border):
            rest = gradient[s.border] - self._regression.T @ gradient[s.entries]
            x[s.border] = linalg.solve_triangular(self._schur, rest, trans=1, check_finite=False)
        return x

    def as_noise(self, move: Array) -> Array:
        s = self.structure
        noise = np.empty_like(move)
        in_band = move[s.entries]
        if len(s.border):
            noise[s.border] = self._schur @ move[s.border]
            in_band = in_band + self._regression @ move[s.border]
        noise[s.entries] = np.einsum("kj,kj...->j...", self._band * s.in_block, in_band[s.row])
        return noise

    def _band_of_inverse(self) -> Array:
        """Takahashi's recursion, on all the blocks at once."""
        s = self.structure
        size = self._band.shape[1]
        inverse = np.zeros((s.width + 1, size + s.width))
        inverse[0, :size] = self._band[0] ** -2
        ratios = self._band[1:] / self._band[0] * s.in_block[1:]
        lag = np.arange(1, s.width + 1)
        apart = np.abs(lag - lag[:, None])
        first = np.minimum(lag, lag[:, None])
        for columns in s.levels[1:]:
            later = inverse[apart[..., None], first[..., None] + columns]
            ratio = ratios[:, columns]
            inverse[1:, columns] = below = -(later * ratio).sum(axis=1)
            inverse[0, columns] -= (below * ratio).sum(axis=0)
        return inverse[:, :size]

    def trace_remainder(self) -> list[list[Array]]:
        return []

    def trace_weights(self) -> tuple[Array, Array]:
        s = self.structure
        inverse = self._band_of_inverse()
        weights = np.zeros_like(s.probes)
        if k := len(s.border):
            corner = linalg.cho_solve((self._schur, False), np.eye(k), check_finite=False)
            cross = -self._regression @ corner
            weights[:k, s.border] = corner
            weights[:k, s.entries] = 2 * cross.T
            for lag, rows in enumerate(s.row):
                inverse[lag] -= (cross[rows] * self._regression).sum(axis=1)
        inverse[1:] *= 2  # Each stands for its mirror image too.
        lag, column = np.nonzero(s.in_block)
        weights[s.probe[column], s.entries[column + lag]] = inverse[lag, column]
        return weights, self.structure.diagonal(weights)
