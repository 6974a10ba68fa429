"""The Hessian in a field's coefficients, from two products for each axis of the field.

If the data see the field place by place, H[a, b] is a weighted sum of sin(a x) sin(b x) over
places. That is t[|a - b|] - t[a + b], where t[k] is the same sum of cos(k x) / 2. The first and
last columns of H therefore fix t, and with it all of H, wherever the places lie and however many
they are. In a plane the four corner columns do.
"""

from __future__ import annotations

from functools import cache
from itertools import product as combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._core.checks import Array
from .protocol import Product

# A recovered Hessian must predict a random product to this relative error, far above rounding.
_AGREEMENT = 1e-7
# That is tested on this many waves of each axis. Their block rests on all the corner columns.
_TESTED = 12


class FieldBlock(NamedTuple):
    part: slice  # of the latent vector
    m: tuple[int, ...]

    def entries(self, box: tuple[int, ...]) -> Array:
        """Where the longest waves, `box` of them along each axis, lie in the latent vector."""
        grid = np.arange(self.part.start, self.part.stop).reshape(self.m)
        return grid[tuple(map(slice, box))].ravel()

    @property
    def corners(self) -> Array:
        ends = np.array(list(combinations(*[(0, side - 1) for side in self.m])))
        return self.part.start + np.ravel_multi_index(tuple(ends.T), self.m)


@cache
def _from_columns(m: int) -> Array:
    """The matrix that takes the first and last columns of one axis, end to end, to `t`."""
    a = np.tile(np.arange(1, m + 1), 2)
    b = np.repeat([1, m], m)
    identity = np.eye(2 * m + 1)
    return linalg.pinv(identity[np.abs(a - b)] - identity[a + b])


def moments(columns: Array, m: tuple[int, ...]) -> Array:
    """`t`, from the corner columns `(2^d, prod(m))`."""
    d = len(m)
    paired = [axis for i in range(d) for axis in (i, d + i)]
    t = columns.reshape(*[2] * d, *m).transpose(paired).reshape([2 * n for n in m])
    for n in m:
        t = np.tensordot(t, _from_columns(n), (0, 1))
    return t


def moments_transposed(t: Array, m: tuple[int, ...]) -> Array:
    """The adjoint of `moments`. The higher entries of `t` may be left out, as zeros."""
    for n in m:
        t = np.tensordot(t, _from_columns(n)[: len(t)], (0, 0))
    d = len(m)
    t = t.reshape([side for n in m for side in (2, n)])
    return t.transpose([*range(0, 2 * d, 2), *range(1, 2 * d, 2)]).reshape(2**d, -1)


def expand(t: Array, m: tuple[int, ...], out: Array) -> None:
    """Write the block of H for the first `m` waves of each axis, taking the last axis first."""
    t = t[tuple(slice(2 * n + 1) for n in m)][..., None, None]
    for n in m[:0:-1]:
        k = np.arange(1, n + 1)
        inner = t.shape[-1]
        t = t[..., np.abs(k - k[:, None]), :, :] - t[..., k + k[:, None], :, :]
        t = t.swapaxes(-2, -3).reshape(*t.shape[:-4], n * inner, n * inner)
    n = m[0]
    inner = t.shape[-1]
    mirrored = np.concatenate([t[n - 1 : 0 : -1], t[:n]]).swapaxes(0, 1).copy()
    t = t.swapaxes(0, 1).copy()
    for a in range(n):
        rows = mirrored[:, n - 1 - a : 2 * n - 1 - a] - t[:, a + 2 : a + 2 + n]
        out[a * inner : (a + 1) * inner] = rows.reshape(inner, -1)


def expand_transposed(block: Array, m: tuple[int, ...]) -> Array:
    for n in m:
        lead = block.shape[:-2]
        inner = block.shape[-1] // n
        t = np.zeros((*lead, inner, 2 * n + 1, inner))
        for a in range(n):
            rows = block[..., a * inner : (a + 1) * inner, :].reshape(*lead, inner, n, inner)
            t[..., : n - a, :] += rows[..., a:, :]
            t[..., 1 : a + 1, :] += rows[..., :a, :][..., ::-1, :]
            t[..., a + 2 : a + 2 + n, :] -= rows
        block = t.swapaxes(-2, -3)
    return block[..., 0, 0]


def diagonal(t: Array) -> Array:
    """The diagonal of the block of H that has these moments, in the shape of the field."""
    for _ in t.shape:
        t = np.moveaxis(t[0] - t[2::2], 0, -1)
    return t


def diagonal_transposed(weights: Array) -> Array:
    for n in weights.shape:
        t = np.zeros((2 * n + 1, *weights.shape[1:]))
        t[0] = weights.sum(axis=0)
        t[2::2] = -weights
        weights = np.moveaxis(t, 0, -1)
    return weights


def unit_vectors(entries: Array, n: int) -> Array:
    vectors = np.zeros((len(entries), n))
    vectors[np.arange(len(entries)), entries] = 1
    return vectors


def is_recovered(
    product: Product, n: int, rows: FieldBlock, columns: FieldBlock, rng: np.random.Generator
) -> bool:
    """Whether the corner columns give the block of H between two fields, or of one with itself."""
    if rows.m != columns.m:
        return False
    corners = np.array([product(probe)[rows.part] for probe in unit_vectors(columns.corners, n)])
    box = tuple(min(side, _TESTED) for side in rows.m)
    probe = np.zeros(n)
    tested = columns.entries(box)
    block = np.empty((len(tested), len(tested)))
    expand(moments(corners, rows.m), box, block)
    probe[tested] = rng.standard_normal(len(tested))
    exact = product(probe)[rows.entries(box)]
    return bool(np.abs(block @ probe[tested] - exact).max() <= _AGREEMENT * np.abs(exact).max())
