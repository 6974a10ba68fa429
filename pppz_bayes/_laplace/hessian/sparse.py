"""The Hessian of random effects: a narrow band, with a border of a few full rows.

Independent groups and time series lie in the band. The smaller of two crossed factors, or a
coefficient that touches everything, lies in the border. Entries of the band that are too far apart
to share a row share a seed, so 1,000 random intercepts need only one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from ..._core.checks import Array
from .protocol import Product

# Each seed costs several gradients at every evaluation, and a search makes thousands of those.
MAX_SEEDS = 1000
# The entries are probed in this many groups at a time.
_GROUPS = 256
# The most pairs of entries that may be under suspicion of interacting, at 8 bytes each.
_MOST_PAIRS = 20_000_000


def _too_dense() -> ValueError:
    return ValueError(
        "The variables to integrate out are too entangled: the limit is about "
        f"{MAX_SEEDS:,} entries that interact with many others, as the levels of the smaller of "
        "two crossed factors do. Integrate out fewer, or use pm.sample."
    )


def find_pattern(product: Product, n: int, rng: np.random.Generator) -> sparse.csr_array:
    """Which entries of H are not zero. A pair is cleared once a probe of its column misses it."""

    def touched(group: Array) -> Array:
        weights = rng.uniform(1, 2, n)
        return np.array([product(weights * (group == k)) != 0 for k in range(group.max() + 1)])

    group = np.arange(n) % _GROUPS
    hit = touched(group)
    if hit.sum() * n / len(hit) > _MOST_PAIRS:
        raise _too_dense()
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
        self.seed = self.position % (2 * self.width + 1)
        self.n_seeds = len(self.border) + int(self.seed.max()) + 1


def _best_band(pattern: sparse.csr_array, variables: Sequence[slice]) -> Band:
    """Try as the border the best connected entries, and whole variables."""
    degree = pattern.sum(axis=1)
    borders = [degree > limit for limit in np.unique(np.geomspace(1, degree.max() + 1, 24) // 1)]
    for part in variables:
        in_variable = np.zeros(len(degree), bool)
        in_variable[part] = True
        borders += [in_variable, ~in_variable]
    distinct = {border.tobytes(): border for border in borders if not border.all()}
    return min((Band(pattern, border) for border in distinct.values()), key=lambda b: b.n_seeds)


class SparseStructure:
    """The border's seeds come first. The band is in LAPACK's form: `[k, j]` is `H[j + k, j]`."""

    def __init__(self, pattern: sparse.csr_array, variables: Sequence[slice]) -> None:
        band = _best_band(pattern, variables)
        if band.n_seeds > MAX_SEEDS + 1:
            raise _too_dense()
        self.border = band.border
        self.entries = band.entries
        self.width = band.width
        k = len(self.border)
        size = len(self.entries)
        self.seed = k + band.seed
        self.seeds = np.zeros((band.n_seeds, pattern.shape[0]))
        self.seeds[np.arange(k), self.border] = 1
        self.seeds[self.seed, self.entries] = 1
        self.first_seed = self.seeds[0]
        self.cost = float(band.n_seeds)
        row = np.arange(size) + np.arange(self.width + 1)[:, None]
        self.row = np.minimum(row, size - 1)
        self.in_block = (row < size) & (band.block[self.row] == band.block)
        # The columns at each position within a block, from the last position to the first.
        by_position = np.argsort(band.position, kind="stable")
        self.levels = np.split(by_position, np.cumsum(np.bincount(band.position))[:-1])[::-1]

    def narrowed(self, product: Product, precision: Array) -> SparseStructure:
        return self

    def diagonal(self, products: Array) -> Array:
        return (products * self.seeds).sum(axis=0)

    def factor(self, products: Array, diagonal: Array) -> SparseFactor:
        return SparseFactor(self, products, diagonal)


class SparseFactor:
    """The band's Cholesky factor, and that of the border's Schur complement."""

    def __init__(self, structure: SparseStructure, products: Array, diagonal: Array) -> None:
        self.structure = s = structure
        band = products[s.seed, s.entries[s.row]] * s.in_block
        band[0] += diagonal[s.entries]
        self._band = linalg.cholesky_banded(band, lower=True, check_finite=False)
        self.log_det = 2 * float(np.log(self._band[0]).sum())
        if k := len(s.border):
            cross = products[:k, s.entries].T
            self._regression = self._solve_band(cross)
            schur = products[:k, s.border] + np.diag(diagonal[s.border])
            schur -= cross.T @ self._regression
            self._schur = linalg.cho_factor(schur, check_finite=False)
            self.log_det += 2 * float(np.log(np.diag(self._schur[0])).sum())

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
            x[s.border] = linalg.cho_solve(self._schur, rest, check_finite=False)
            x[s.entries] -= self._regression @ x[s.border]
        return x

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

    def trace_weights(self) -> tuple[Array, Array]:
        s = self.structure
        inverse = self._band_of_inverse()
        weights = np.zeros_like(s.seeds)
        if k := len(s.border):
            corner = linalg.cho_solve(self._schur, np.eye(k), check_finite=False)
            cross = -self._regression @ corner
            weights[:k, s.border] = corner
            weights[:k, s.entries] = 2 * cross.T
            for lag, rows in enumerate(s.row):
                inverse[lag] -= (cross[rows] * self._regression).sum(axis=1)
        inverse[1:] *= 2  # Each stands for its mirror image too.
        lag, column = np.nonzero(s.in_block)
        weights[s.seed[column], s.entries[column + lag]] = inverse[lag, column]
        return weights, self.structure.diagonal(weights)
