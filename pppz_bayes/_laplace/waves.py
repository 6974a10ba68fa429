"""The Hessian in a field's coefficients, from two products for each axis of the field.

If the data see the field place by place, H[a, b] is a weighted sum of sin(a x) sin(b x) over
places. That is t[|a - b|] - t[a + b], where t[k] is the same sum of cos(k x) / 2. The first and
last columns of H therefore fix t, and with it all of H, wherever the places lie and however many
they are. In a plane the four corner columns do. Entries of which this is not true form a border,
with a seed each.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import product as combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .._core.checks import Array
from .hessian import Product

# A recovered Hessian must predict a random product to this relative error, far above rounding.
_AGREEMENT = 1e-7
# About this many operations of a Cholesky factor take as long as one product.
_OPERATIONS_A_PRODUCT = 2e7


class Field(NamedTuple):
    part: slice  # of the latent vector
    m: tuple[int, ...]


@cache
def _from_columns(m: int) -> Array:
    """The matrix that takes the first and last columns of one axis, end to end, to `t`."""
    a, b = np.tile(np.arange(1, m + 1), 2), np.repeat([1, m], m)
    identity = np.eye(2 * m + 1)
    return linalg.pinv(identity[np.abs(a - b)] - identity[a + b])


def _moments(columns: Array, m: tuple[int, ...]) -> Array:
    """`t`, from the corner columns `(2^d, prod(m))`."""
    d = len(m)
    paired = [axis for i in range(d) for axis in (i, d + i)]
    t = columns.reshape(*[2] * d, *m).transpose(paired).reshape([2 * n for n in m])
    for n in m:
        t = np.tensordot(t, _from_columns(n), (0, 1))
    return t


def _moments_transposed(t: Array, m: tuple[int, ...]) -> Array:
    for n in m:
        t = np.tensordot(t, _from_columns(n), (0, 0))
    d = len(m)
    t = t.reshape([side for n in m for side in (2, n)])
    return t.transpose([*range(0, 2 * d, 2), *range(1, 2 * d, 2)]).reshape(2**d, -1)


def _expand(t: Array, m: tuple[int, ...], out: Array) -> None:
    """Write the block of H that has these moments. Axes are expanded from the last."""
    t = t[..., None, None]
    for n in m[:0:-1]:
        a, inner = np.arange(1, n + 1), t.shape[-1]
        t = t[..., np.abs(a - a[:, None]), :, :] - t[..., a + a[:, None], :, :]
        t = t.swapaxes(-2, -3).reshape(*t.shape[:-4], n * inner, n * inner)
    n, inner = m[0], t.shape[-1]
    mirrored = np.concatenate([t[n - 1 : 0 : -1], t[:n]]).swapaxes(0, 1).copy()
    t = t.swapaxes(0, 1).copy()
    for a in range(n):
        rows = mirrored[:, n - 1 - a : 2 * n - 1 - a] - t[:, a + 2 : a + 2 + n]
        out[a * inner : (a + 1) * inner] = rows.reshape(inner, -1)


def _expand_transposed(block: Array, m: tuple[int, ...]) -> Array:
    for n in m:
        lead, inner = block.shape[:-2], block.shape[-1] // n
        t = np.zeros((*lead, inner, 2 * n + 1, inner))
        for a in range(n):
            rows = block[..., a * inner : (a + 1) * inner, :].reshape(*lead, inner, n, inner)
            t[..., : n - a, :] += rows[..., a:, :]
            t[..., 1 : a + 1, :] += rows[..., :a, :][..., ::-1, :]
            t[..., a + 2 : a + 2 + n, :] -= rows
        block = t.swapaxes(-2, -3)
    return block[..., 0, 0]


class WaveStructure:
    """The border's seeds come first, and then the corners of each of `fields`."""

    def __init__(self, n: int, fields: Sequence[Field]) -> None:
        self.fields, self.corners = list(fields), []
        in_border, seeded = np.ones(n, bool), []
        for field in fields:
            in_border[field.part] = False
        self.border = np.flatnonzero(in_border)
        seeded = list(self.border)
        for field in fields:
            ends = np.array(list(combinations(*[(0, side - 1) for side in field.m])))
            self.corners.append(slice(len(seeded), len(seeded) + len(ends)))
            seeded += list(field.part.start + np.ravel_multi_index(tuple(ends.T), field.m))
        self.seeds = np.zeros((len(seeded), n))
        self.seeds[np.arange(len(seeded)), seeded] = 1
        self.cost = len(seeded) + n**3 / 3 / _OPERATIONS_A_PRODUCT

    def blocks(self) -> list[tuple[Field, Field, slice]]:
        """The blocks on and above the diagonal, each with the seeds of its columns."""
        return [
            (rows, columns, corners)
            for columns, corners in zip(self.fields, self.corners)
            for rows in self.fields
            if rows.part.start <= columns.part.start
        ]

    def upper(self, products: Array) -> Array:
        """H, but for the blocks between two fields that lie below the diagonal."""
        matrix, k = np.zeros((products.shape[1],) * 2), len(self.border)
        for rows, columns, corners in self.blocks():
            t = _moments(products[corners, rows.part], rows.m)
            _expand(t, rows.m, matrix[rows.part, columns.part])
        matrix[self.border], matrix[:, self.border] = products[:k], products[:k].T
        return matrix

    def diagonal(self, products: Array) -> Array:
        diagonal = np.empty(products.shape[1])
        diagonal[self.border] = products[np.arange(len(self.border)), self.border]
        for field, corners in zip(self.fields, self.corners):
            t = _moments(products[corners, field.part], field.m)
            for _ in field.m:
                t = np.moveaxis(t[0] - t[2::2], 0, -1)
            diagonal[field.part] = t.ravel()
        return diagonal

    def factor(self, products: Array, diagonal: Array) -> DenseFactor:
        matrix = self.upper(products)
        matrix[np.diag_indices_from(matrix)] += diagonal
        return DenseFactor(self, matrix)


def find_waves(
    product: Product, n: int, fields: Sequence[Field], rng: np.random.Generator
) -> WaveStructure:
    """Take the fields from the largest down, and keep each with which H is still recovered."""
    kept: list[Field] = []
    for field in sorted(fields, key=lambda field: -np.prod(field.m)):
        if all(_is_recovered(product, n, other, field, rng) for other in [field, *kept]):
            kept.append(field)
    return WaveStructure(n, kept)


def _is_recovered(
    product: Product, n: int, rows: Field, columns: Field, rng: np.random.Generator
) -> bool:
    if rows.m != columns.m:
        return False
    size, probe = int(np.prod(rows.m)), np.zeros(n)
    corners = []
    for seed in WaveStructure(size, [Field(slice(0, size), rows.m)]).seeds:
        probe[columns.part] = seed
        corners.append(product(probe)[rows.part])
    block = np.empty((size, size))
    _expand(_moments(np.array(corners), rows.m), rows.m, block)
    probe[columns.part] = rng.standard_normal(size)
    exact = product(probe)[rows.part]
    error = np.abs(block @ probe[columns.part] - exact).max()
    return bool(error <= _AGREEMENT * np.abs(exact).max())


class DenseFactor:
    """H = L L', where `lower` is L."""

    def __init__(self, structure: WaveStructure, upper: Array) -> None:
        self._structure = structure
        # The transpose is in LAPACK's order, so nothing is copied.
        self.lower = linalg.cholesky(upper.T, lower=True, overwrite_a=True, check_finite=False)
        self.log_det = 2 * float(np.log(np.diag(self.lower)).sum())

    def solve(self, b: Array) -> Array:
        return self.from_white(self.to_white(b))

    def from_white(self, noise: Array) -> Array:
        """L'^-1 noise, which has the covariance H^-1 if `noise` is standard normal."""
        return linalg.solve_triangular(self.lower, noise, lower=True, trans=1, check_finite=False)

    def to_white(self, slope: Array) -> Array:
        """L^-1 slope: a gradient in the latent values, as one in that noise."""
        return linalg.solve_triangular(self.lower, slope, lower=True, check_finite=False)

    def trace_weights(self) -> tuple[Array, Array]:
        s = self._structure
        # One triangle, with a halved diagonal, is half of the inverse as far as any trace can tell.
        half = lapack.dpotri(self.lower, lower=True)[0].T
        variances = np.diag(half).copy()
        half[np.diag_indices_from(half)] /= 2
        weights, k = np.zeros_like(s.seeds), len(s.border)
        weights[:k] = 2 * (half[s.border] + half[:, s.border].T)
        weights[:k, s.border] /= 2
        for rows, columns, corners in s.blocks():
            t = _expand_transposed(half[rows.part, columns.part], rows.m)
            weights[corners, rows.part] = 2 * _moments_transposed(t, rows.m)
        return weights, variances
