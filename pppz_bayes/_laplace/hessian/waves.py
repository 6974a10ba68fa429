"""The Hessian in a field's coefficients, from two products for each axis of the field.

If the data see the field place by place, H[a, b] is a weighted sum of sin(a x) sin(b x) over
places. That is t[|a - b|] - t[a + b], where t[k] is the same sum of cos(k x) / 2. The first and
last columns of H therefore fix t, and with it all of H, wherever the places lie and however many
they are. In a plane the four corner columns do.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from itertools import product as combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg, signal

from ..._core.checks import Array
from .protocol import Product

# A recovered Hessian must predict a random product to this relative error, far above rounding.
_AGREEMENT = 1e-7
# That is tested on this many waves of each axis. Their block rests on all the corner columns.
_TESTED = 12


class Pooled(NamedTuple):
    """What sums over regions add to the block of each layer: `J' diag(curvature) J`."""

    jacobian: Array  # (layers, sums, waves)
    curvature: Array  # (layers, sums)
    # From `J A`, for fixed symmetric matrices A, to the gradients of its trace with A in u and z.
    gradient: Callable[[Array], list[Array]]

    def block(self, layer: int, rows: Array | slice, columns: Array | slice) -> Array:
        jacobian = self.jacobian[layer]
        return (jacobian[:, rows].T * self.curvature[layer]) @ jacobian[:, columns]

    def diagonal(self) -> Array:
        return np.einsum("tk,tkw,tkw->tw", self.curvature, self.jacobian, self.jacobian)


class FieldBlock(NamedTuple):
    part: slice  # of the latent vector
    m: tuple[int, ...]
    layers: int = 1
    pooled: Pooled | None = None  # at some point, if the data see the field through sums

    @property
    def entries(self) -> Array:
        """Where each coefficient lies in the latent vector, as `(layers, waves)`."""
        return np.arange(self.part.start, self.part.stop).reshape(-1, self.layers).T

    @property
    def corners(self) -> Array:
        ends = np.array(list(combinations(*[(0, side - 1) for side in self.m])))
        return np.ravel_multi_index(tuple(ends.T), self.m)

    def probes(self, n: int) -> Array:
        """One for each corner. It is alike in all layers, so the prior's ties do not feel it."""
        return unit_vectors(self.entries[:, self.corners].T, n)

    def moments(self, products: Array, is_own: bool) -> list[Array]:
        """`t` for each layer, from the products with a field's `probes`, which may be its own."""
        found = []
        for layer, entries in enumerate(self.entries):
            columns = products[:, entries]
            if is_own and self.pooled is not None:
                columns = columns - self.pooled.block(layer, self.corners, slice(None))
            found.append(moments(columns, self.m))
        return found

    def diagonal(self, products: Array) -> Array:
        """Of its own block, as `(layers, waves)`."""
        each = np.array([diagonal(t).ravel() for t in self.moments(products, True)])
        return each if self.pooled is None else each + self.pooled.diagonal()

    def blocks(self, products: Array, is_own: bool, kept: Array) -> Iterator[Array]:
        """For each layer, the block of H among the waves that the mask `kept` marks."""
        for layer, t in enumerate(self.moments(products, is_own)):
            block = expand(t, kept)
            if is_own and self.pooled is not None:
                block += self.pooled.block(layer, kept.ravel(), kept.ravel())
            yield block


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


def _cropped(kept: Array) -> Array:
    return kept[tuple(slice(along.max() + 1) for along in np.nonzero(kept))]


def expand(t: Array, kept: Array) -> Array:
    """The block of H among the waves that the mask `kept` marks, taking the last axis first."""
    kept = _cropped(kept)
    m = kept.shape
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
    columns = np.flatnonzero(kept)
    out = np.empty((len(columns), len(columns)))
    done = 0
    for a, inside in enumerate(kept.reshape(n, inner)):
        rows = mirrored[inside, n - 1 - a : 2 * n - 1 - a] - t[inside, a + 2 : a + 2 + n]
        rows.reshape(-1, n * inner).take(columns, 1, out[done : done + len(rows)], "clip")
        done += len(rows)
    return out


def expand_transposed(among_kept: Array, kept: Array) -> Array:
    kept = _cropped(kept)
    m = kept.shape
    block = np.zeros((kept.size, kept.size))
    block[np.ix_(kept.ravel(), kept.ravel())] = among_kept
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


def coupling(squares: Array, variances: Array) -> Array:
    """For each wave a, about the sum over other waves b of `H[a, b]**2 * variances[b]`.

    `squares` are those of `t`. The sum is a convolution, once both are mirrored about 0.
    """
    before = [(side, 0) for side in variances.shape]
    waves = np.pad(np.pad(variances, [(1, 0)] * variances.ndim), before, "reflect")
    squares = np.pad(squares, 2 * np.array(before), "reflect")
    squares[tuple(2 * side for side in variances.shape)] = 0
    sums = signal.fftconvolve(squares, waves, "valid")
    return np.abs(sums[tuple(slice(side + 1, None) for side in variances.shape)])


def unit_vectors(entries: Array, n: int) -> Array:
    """One for each entry, or the sum for each row of entries."""
    vectors = np.zeros((len(entries), n))
    vectors[np.arange(len(entries)), np.transpose(entries)] = 1
    return vectors


def is_recovered(
    product: Product, n: int, rows: FieldBlock, columns: FieldBlock, rng: np.random.Generator
) -> bool:
    """Whether the corner columns give the block of H between two fields, or of one with itself."""
    if rows.m != columns.m:
        return False
    kept = np.zeros(rows.m, bool)
    kept[(slice(_TESTED),) * len(rows.m)] = True
    tested = kept.ravel()
    noise = rng.standard_normal((columns.layers, tested.sum()))
    compared = np.ones(tested.sum(), bool)
    if columns.layers > 1:  # The prior may tie a wave to itself in the next layer.
        compared[::2] = False
        noise[:, compared] = 0
    probe = np.zeros(n)
    probe[columns.entries[:, tested]] = noise
    exact = product(probe)[rows.entries[:, tested]]
    blocks = rows.blocks(np.array(list(map(product, columns.probes(n)))), rows is columns, kept)
    recovered = [block @ v for block, v in zip(blocks, np.broadcast_to(noise, exact.shape))]
    error = np.abs(recovered - exact)[:, compared].max(initial=0)
    return bool(error <= _AGREEMENT * np.abs(exact[:, compared]).max(initial=0))
