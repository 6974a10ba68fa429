"""The Hessian of a model with fields, as a dense matrix.

Fields whose blocks with one another follow from their corner columns (see `waves`) are *major*.
Any other entry lies in the *border*, and needs a probe of its own. A *minor* field is one in the
border whose diagonal still follows from its corners.

The data say almost nothing of a field's shortest waves. A structure can be narrowed to a box of
the longer ones, and then keeps only the diagonal of the rest.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..._core.checks import Array
from ..._core.limits import refuse_past
from ..variables import MAX_DENSE
from . import waves
from .protocol import Product
from .waves import FieldBlock

# About this many operations of a Cholesky factor take as long as one product.
_OPERATIONS_A_PRODUCT = 2e7
# The waves outside the boxes may have this much information in all, in units of their priors'
# precision. That bounds the error of the log determinant, and of any variance.
_NEGLECTED = 0.3
# A matrix of this size is factored too quickly for narrowing to matter.
_SMALL = 400

Boxes = Mapping[int, tuple[int, ...]]  # by the first entry of each field


class DenseStructure:
    """The border's probes come first, and then the corners of each major and minor field.

    The matrix holds the entries `active`: the border, and then each major field's box.
    """

    def __init__(
        self,
        n: int,
        major: Sequence[FieldBlock],
        minor: Sequence[FieldBlock] = (),
        boxes: Boxes | None = None,
        narrows: bool = False,
    ) -> None:
        self.n = n
        self.major = list(major)
        self.minor = list(minor)
        self._narrows = narrows and n > _SMALL
        self.fields = [*major, *minor]
        self.boxes = [boxes[f.part.start] if boxes else f.m for f in self.fields]
        inside = [field.entries(box) for field, box in zip(self.fields, self.boxes)]
        is_other = np.ones(n, bool)
        for field in self.fields:
            is_other[field.part] = False
        self.border = np.concatenate([np.flatnonzero(is_other), *inside[len(major) :]])
        self.active = np.concatenate([self.border, *inside[: len(major)]])
        self.places = _slices(len(self.border), inside[: len(major)])
        self.corners = _slices(len(self.border), [field.corners for field in self.fields])
        self._probed = np.concatenate([self.border, *(field.corners for field in self.fields)])
        self.first_probe = waves.unit_vectors(self._probed[:1], n)[0]
        self.cost = len(self._probed) + len(self.active) ** 3 / 3 / _OPERATIONS_A_PRODUCT

    @cached_property
    def probes(self) -> Array:
        return waves.unit_vectors(self._probed, self.n)

    def narrowed(self, product: Product, precision: Array) -> DenseStructure:
        """The smallest boxes that neglect little, at the point where `product` is taken."""
        if not (self._narrows and self.fields):
            return self
        ratios = []
        for field in self.fields:
            probes = waves.unit_vectors(field.corners, self.n)
            t = waves.moments(np.array([product(probe)[field.part] for probe in probes]), field.m)
            ratios.append(np.abs(waves.diagonal(t)) / precision[field.part].reshape(field.m))
        allowed = _NEGLECTED / len(self.fields)
        k = len(self.major)
        while True:
            boxes = [_box(np.nan_to_num(ratio), allowed) for ratio in ratios]
            if k:
                boxes[:k] = [tuple(np.max(boxes[:k], axis=0))] * k
            by_field = {field.part.start: box for field, box in zip(self.fields, boxes)}
            narrow = DenseStructure(self.n, self.major, self.minor, by_field)
            if len(narrow.active) <= MAX_DENSE or allowed == np.inf:
                return narrow
            allowed *= 1.5  # The checks against the exact density show if this loses too much.

    def blocks(self) -> list[tuple[int, int]]:
        """The blocks of major fields on and above the diagonal."""
        return [(i, j) for j in range(len(self.major)) for i in range(j + 1)]

    def diagonal(self, products: Array) -> Array:
        diagonal = np.empty(self.n)
        diagonal[self.border] = products[np.arange(len(self.border)), self.border]
        for field, corners in zip(self.fields, self.corners):
            t = waves.moments(products[corners, field.part], field.m)
            diagonal[field.part] = waves.diagonal(t).ravel()
        return diagonal

    def factor(self, products: Array, diagonal: Array) -> DenseFactor:
        upper = np.zeros((len(self.active),) * 2)
        k = len(self.border)
        upper[:k] = products[:k, self.active]
        for i, j in self.blocks():
            t = waves.moments(products[self.corners[j], self.major[i].part], self.major[i].m)
            waves.expand(t, self.boxes[i], upper[self.places[i], self.places[j]])
        upper[np.diag_indices_from(upper)] += diagonal[self.active]
        rest = self.diagonal(products) + diagonal
        rest[self.active] = 1
        if not (rest > 0).all():
            raise np.linalg.LinAlgError("The diagonal is not positive.")
        return DenseFactor(self, upper, rest)


def _slices(start: int, parts: Sequence[Array]) -> list[slice]:
    """Where these parts lie, if they are laid end to end from `start`."""
    ends = start + np.cumsum([len(part) for part in parts], dtype=int)
    return [slice(end - len(part), end) for end, part in zip(ends, parts)]


def _box(ratio: Array, allowed: float) -> tuple[int, ...]:
    """Along each axis, how many entries to keep so that the others sum to at most `allowed`."""
    sides = []
    for axis in range(ratio.ndim):
        slabs = np.moveaxis(ratio, axis, 0).reshape(ratio.shape[axis], -1).sum(axis=1)
        tails = np.cumsum(slabs[::-1])
        sides.append(max(int((tails > allowed / ratio.ndim).sum()), 1))
    return tuple(sides)


def find_dense(
    product: Product,
    n: int,
    fields: Sequence[FieldBlock],
    rng: np.random.Generator,
    narrows: bool = False,
) -> DenseStructure:
    """Take the fields from the largest down, and make major each with which H is recovered."""
    major: list[FieldBlock] = []
    minor: list[FieldBlock] = []
    for field in sorted(fields, key=lambda field: -np.prod(field.m)):
        if waves.is_recovered(product, n, field, field, rng):
            fits = all(waves.is_recovered(product, n, other, field, rng) for other in major)
            (major if fits else minor).append(field)
    refuse_past(
        MAX_DENSE,
        n - sum(int(np.prod(field.m)) for field in major + minor),
        "latent values that are not those of a field that the data see place by place",
        "Use fewer groups or a smaller m=, or use pm.sample.",
    )
    return DenseStructure(n, major, minor, narrows=narrows)


class DenseFactor:
    """H = L L'. L is triangular in the active entries, and diagonal in the rest."""

    def __init__(self, structure: DenseStructure, upper: Array, rest: Array) -> None:
        self.structure = structure
        self._active = structure.active
        self._rest = np.sqrt(rest)
        # The transpose is in LAPACK's order, so nothing is copied.
        self._lower = linalg.cholesky(upper.T, lower=True, overwrite_a=True, check_finite=False)
        self.log_det = float(2 * np.log(np.diag(self._lower)).sum() + np.log(rest).sum())

    def solve(self, b: Array) -> Array:
        return self.from_white(self.to_white(b))

    def _divide(self, b: Array, transposed: bool) -> Array:
        x = (b.T / self._rest).T
        x[self._active] = linalg.solve_triangular(
            self._lower, b[self._active], lower=True, trans=int(transposed), check_finite=False
        )
        return x

    def from_white(self, noise: Array) -> Array:
        return self._divide(noise, transposed=True)

    def to_white(self, gradient: Array) -> Array:
        return self._divide(gradient, transposed=False)

    def as_noise(self, move: Array) -> Array:
        noise = (move.T * self._rest).T
        noise[self._active] = self._lower.T @ move[self._active]
        return noise

    def trace_weights(self) -> tuple[Array, Array]:
        s = self.structure
        k = len(self.structure.border)
        weights = np.zeros_like(s.probes)
        variances = self._rest**-2
        variances[s.active] = 0
        for field, corners in zip(s.fields, s.corners):
            t = waves.diagonal_transposed(variances[field.part].reshape(field.m))
            weights[corners, field.part] = waves.moments_transposed(t, field.m)
        # One triangle, with a halved diagonal, is half of the inverse as far as any trace can tell.
        half = lapack.dpotri(self._lower, lower=True)[0].T
        variances[s.active] = np.diag(half)
        half[np.diag_indices_from(half)] /= 2
        weights[:k, s.active] = 2 * half[:k]
        for i, j in s.blocks():
            rows = s.major[i]
            t = waves.expand_transposed(half[s.places[i], s.places[j]], s.boxes[i])
            weights[s.corners[j], rows.part] += 2 * waves.moments_transposed(t, rows.m)
        return weights, variances
