"""The Hessian of random effects that act through linear predictors, as in a GLMM.

Each *row* is one entry of a predictor, with a term of its own in the log density. Then H = A'WA,
where the design A has few entries in a row, and W is diagonal. The gradient of the determinant
needs only the entries of H^-1 that share a row, and one reverse pass through W. Without this it
takes a pass for each probe, and two crossed factors have a probe for each level of the smaller.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._core.checks import Array
from .hessian.sparse import SparseStructure
from .joint import Joint, Rows

# A row with k entries has k * k pairs. With more pairs than this in all, probes are cheaper.
_MOST_PAIRS = 10_000_000
# Latent values this large swamp a predictor's constant, whose rounding would spoil a difference.
_HUGE = 2.0**100
# The relative error that rounding may leave in a product with H.
_ROUNDING = 1e-8


class Design:
    """Latent values of one *colour* share no row, so one pass gives all their columns of A.

    `_entries[c, i]` is the entry of colour c in row i, and `_columns[c, i]` its latent value.
    """

    def __init__(self, rows: Rows, structure: SparseStructure, colours: Array, size: int) -> None:
        self.local = rows.local
        self._rows = rows
        self._shape = structure.probes.shape
        self._probe_of = structure.probes.argmax(axis=0)
        self._colours = _HUGE * (colours == np.arange(colours.max() + 1)[:, None])
        self._columns = np.zeros((len(self._colours), size), int)
        self._is_placed = np.zeros(self._columns.shape, bool)
        self._pairs = np.zeros((len(self._colours), *self._columns.shape), int)
        self._z: Array | None = None

    def _move_to(self, z: Array) -> None:
        if self._z is not None and np.array_equal(z, self._z):
            return
        n = self._shape[1]
        off = np.array(0.0)
        (constant,) = self._rows.predictors(np.zeros(n), z, off)

        def times(vectors: Array) -> Array:
            images = [self._rows.predictors(v, z, off)[0] - constant for v in vectors]
            return np.array(images) / _HUGE

        self._entries = times(self._colours)
        # An entry may be 0 for some z, as beyond a knot, and shows its column only when it is not.
        new = ~self._is_placed & (self._entries != 0)
        if new.any():
            columns = times(self._colours * np.arange(1, n + 1)) / self._entries - 1
            new &= np.isfinite(columns)
            self._columns[new] = columns[new].round().clip(0, n - 1)
            self._is_placed |= new
            self._pairs = self._probe_of[self._columns][:, None] * n + self._columns
        self._z = z.copy()

    def products(self, z: Array, weights: Array) -> Array:
        """H's products with the structure's probes, from the diagonal of W."""
        self._move_to(z)
        terms = (weights * self._entries)[:, None] * self._entries
        size = self._shape[0] * self._shape[1]
        return np.bincount(self._pairs.ravel(), terms.ravel(), size).reshape(self._shape)

    def adjoint(self, u: Array, z: Array, jacobian: Array, of_products: Array) -> list[Array]:
        """The gradients in `u` and `z` of a weighted sum of `products`."""
        self._move_to(z)
        weights = self.local(u, z, jacobian)[2]
        of_pairs = of_products.ravel()[self._pairs]
        spread = ((of_pairs + of_pairs.swapaxes(0, 1)) * self._entries).sum(axis=1)
        of_weights = (spread * self._entries).sum(axis=0) / 2
        in_u, in_z = self._rows.weights_adjoint(u, z, jacobian, of_weights)
        for colour, of_entries in zip(self._colours, weights * spread):
            in_z += self._rows.predictors_adjoint(colour, z, jacobian, of_entries)[0] / _HUGE
        return [in_u, in_z]

    def mode_adjoint(self, u: Array, z: Array, jacobian: Array, shift: Array) -> Array:
        """The gradient in `z` of the log density, plus `shift` times its gradient in `u`."""
        return self._rows.gradient_adjoint(u, z, jacobian, shift)[0]


def find_design(joint: Joint, structure: SparseStructure) -> Design | None:
    """None unless it gives the same H as the probes do, at a random point."""
    rng = np.random.default_rng(0)
    u = joint.u_start + 0.1 * rng.standard_normal(len(joint.u_start))
    z = joint.z_start + 0.1 * rng.standard_normal(len(joint.z_start))
    point = (u, z, np.array(0.0))
    rows = joint.rows()
    colours = _colours(structure.pattern)
    weights = rows.local(*point)[2]
    if (colours.max() + 1) ** 2 * len(weights) > _MOST_PAIRS:
        return None
    design = Design(rows, structure, colours, len(weights))
    products = design.products(z, weights)
    mix = rng.uniform(1, 2, len(products))
    error = mix @ products - joint.hessian_product(*point, mix @ structure.probes)[2]
    return design if (np.abs(error) <= _ROUNDING * (mix @ np.abs(products))).all() else None


def _colours(pattern: sparse.csr_array) -> Array:
    """A greedy colouring in which entries that interact differ, the best connected first."""
    neighbours = np.split(pattern.indices, pattern.indptr[1:-1])
    colours = np.full(len(neighbours), -1)
    for i in np.argsort(-np.diff(pattern.indptr), kind="stable"):
        taken = set(colours[neighbours[i]].tolist())
        colours[i] = min(set(range(len(taken))) - taken)
    return colours
