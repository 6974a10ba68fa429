"""The Hessian of a model with fields, as a dense matrix.

Fields whose blocks with one another follow from their corner columns (see `waves`) are *major*.
Any other entry lies in the *border*, and needs a probe of its own. A *minor* field is one in the
border whose diagonal still follows from its corners.

The largest major field may have layers, if the data tie none of them to another. Its block is then
a `Chain`, whose cost is linear in their number.

The data say almost nothing of a field's shortest waves. A structure can be narrowed to the others,
and then keeps only the diagonal of the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.checks import Array
from ..._core.limits import refuse_past
from ..variables import MAX_DENSE
from . import waves
from .cholesky import Chain, Cholesky, steps_at
from .protocol import Product
from .waves import FieldBlock

# About this many operations of a Cholesky factor take as long as one product.
_OPERATIONS_A_PRODUCT = 2e7
# The correlations in H that are left out may have squares that sum to this, as `_measures` has
# them. The log marginal density errs by under half as much, and alike at all hyperparameters.
_NEGLECTED = 0.3
# A matrix of this size is factored too quickly for narrowing to matter.
_SMALL = 400

# From the latent values, the hyperparameters and the Jacobian's switch, to every field's block.
Fields = Callable[..., Sequence[FieldBlock]]


class DenseStructure:
    """The border's probes come first, then the corners of each field, and then any for the ties.

    The matrix holds the entries `active`: the border, and then the kept waves of each major field
    without layers. `kept` has a mask for each field.
    """

    def __init__(
        self,
        n: int,
        major: Sequence[FieldBlock],
        minor: Sequence[FieldBlock] = (),
        kept: Sequence[Array] | None = None,
        narrows: bool = False,
        fields_at: Fields | None = None,
    ) -> None:
        self.n = n
        self.major = list(major)
        self.minor = list(minor)
        self._narrows = narrows and n > _SMALL
        self._fields_at = fields_at
        self.fields = [*major, *minor]
        self.kept = kept or [np.ones(field.m, bool) for field in self.fields]
        self.layered = major[0] if major and major[0].layers > 1 else None
        self.plain = range(self.layered is not None, len(major))
        self.inside = [f.entries[:, mask.ravel()] for f, mask in zip(self.fields, self.kept)]
        is_other = np.ones(n, bool)
        for field in self.fields:
            is_other[field.part] = False
        in_minor = [entries[0] for entries in self.inside[len(major) :]]
        in_plain = [self.inside[i][0] for i in self.plain]
        self.border = np.concatenate([np.flatnonzero(is_other), *in_minor])
        self.active = np.concatenate([self.border, *in_plain])
        self.places = dict(zip(self.plain, _slices(len(self.border), in_plain)))
        self.corners = _slices(len(self.border), [field.corners for field in self.fields])
        self.first_probe = np.zeros(n)
        layers, chained = self.inside[0].shape if self.layered else (0, 0)
        self._entries = len(self.active) ** 2 + layers * chained**2 / 2
        operations = len(self.active) ** 3 / 3 + layers * chained**3
        probes = self.corners[-1].stop if self.fields else len(self.border)
        self.cost = probes + operations / _OPERATIONS_A_PRODUCT

    @cached_property
    def probes(self) -> Array:
        parts = [waves.unit_vectors(self.border, self.n), *(f.probes(self.n) for f in self.fields)]
        return np.vstack(parts + ([_tie_probe(self.layered, self.n)] if self.layered else []))

    def narrowed(
        self, product: Product, precision: Array, point: Sequence[Array] = ()
    ) -> DenseStructure:
        """The fewest waves that neglect little, at the `point` where `product` is taken."""
        fields = self.fields
        if self._fields_at is not None:
            here = {field.part.start: field for field in self._fields_at(*point)}
            fields = [here[field.part.start] for field in fields]
        k = len(self.major)
        if not (self._narrows and fields):
            return self if fields is self.fields else DenseStructure(self.n, fields[:k], fields[k:])
        measures = [np.nan_to_num(_measures(field, product, precision)) for field in fields]
        if k:
            measures[:k] = [np.mean(measures[:k], axis=0)] * k
        # With more layers the hyperparameters are better known, so a given error moves them less.
        allowed = _NEGLECTED * fields[0].layers ** 0.5 / len(fields)
        while True:
            kept = [_longest(information, losses, allowed) for information, losses in measures]
            narrow = DenseStructure(self.n, fields[:k], fields[k:], kept)
            if narrow._entries <= MAX_DENSE**2 or allowed == np.inf:
                return narrow
            allowed *= 1.2  # The checks against the exact density show if this loses too much.

    def pairs(self) -> list[tuple[int, int]]:
        """The blocks of major fields without layers, on and above the diagonal."""
        return [(i, j) for j in self.plain for i in self.plain if i <= j]

    def diagonal(self, products: Array) -> Array:
        """Without the ties between layers, which are the prior's."""
        diagonal = np.empty(self.n)
        diagonal[self.border] = products[np.arange(len(self.border)), self.border]
        for field, corners in zip(self.fields, self.corners):
            diagonal[field.entries] = field.diagonal(products[corners])
        return diagonal

    def factor(self, products: Array, diagonal: Array) -> DenseFactor:
        def blocks(i: int, j: int) -> list[Array]:
            return list(self.major[i].blocks(products[self.corners[j]], i == j, self.kept[i]))

        upper = np.zeros((len(self.active),) * 2)
        k = len(self.border)
        upper[:k] = products[:k, self.active]
        for i, j in self.pairs():
            (upper[self.places[i], self.places[j]],) = blocks(i, j)
        upper[np.diag_indices_from(upper)] += diagonal[self.active]
        whole = self.diagonal(products) + diagonal
        chain = None
        if self.layered is not None:
            entries = self.layered.entries
            ties = products[-1, entries[1]]
            on_diagonal = whole[entries] - steps_at(len(entries)) * ties
            across = [products[:k, self.inside[0]].transpose(1, 2, 0)]
            across += [np.array(blocks(0, j)) for j in self.plain]
            kept = np.flatnonzero(self.kept[0])
            chain = Chain(blocks(0, 0), kept, on_diagonal, ties, np.concatenate(across, axis=2))
            upper -= chain.taken_from_border
            whole[entries] = 1
        return DenseFactor(self, Cholesky(upper, self.active, whole), chain)


def _slices(start: int, parts: Sequence[Array]) -> list[slice]:
    """Where these parts lie, if they are laid end to end from `start`."""
    ends = start + np.cumsum([len(part) for part in parts], dtype=int)
    return [slice(end - len(part), end) for end, part in zip(ends, parts)]


def _tie_probe(field: FieldBlock, n: int) -> Array:
    """In the second layer, its product is H's entry between a wave and itself a layer on."""
    return waves.unit_vectors(field.entries[:1], n)[0]


def _measures(field: FieldBlock, product: Product, precision: Array) -> Array:
    """For each wave: its typical information over its prior's precision, and what is lost with it.

    That is about the sum of its squared correlations in H with the other waves.
    """
    n = len(precision)
    products = np.array([product(probe) for probe in field.probes(n)])
    squares = np.mean(np.square(field.moments(products, True)), axis=0)
    information = np.abs(field.diagonal(products)).mean(axis=0)
    prior = precision[field.entries].mean(axis=0)
    diagonal = prior + information
    ties = product(_tie_probe(field, n))[field.entries[1]] if field.layers > 1 else 0.0
    losses = np.zeros(field.m)
    for angle in np.pi * np.arange(field.layers) / field.layers:  # Cosines nearly undo the ties.
        variances = 1 / np.abs(diagonal - (2 - 2 * np.cos(angle)) * ties).reshape(field.m)
        losses += variances * waves.coupling(squares, variances)
        if field.pooled is not None:  # They cannot exceed the wave's own information.
            losses += variances * np.abs(field.pooled.diagonal()).mean(axis=0).reshape(field.m)
    return np.array([information.mean() / prior.reshape(field.m), losses])


def _longest(information: Array, losses: Array, allowed: float) -> Array:
    """A mask of the best informed waves, at least one, without which at most `allowed` is lost."""
    order = np.argsort(information, axis=None)[:-1]
    kept = np.ones(losses.shape, bool)
    kept.flat[order[np.cumsum(losses.flat[order]) <= allowed]] = False
    return kept


def find_dense(
    product: Product,
    n: int,
    fields: Sequence[FieldBlock],
    rng: np.random.Generator,
    narrows: bool = False,
    fields_at: Fields | None = None,
) -> DenseStructure:
    """Take the fields from the largest down, and make major each with which H is recovered.

    Fields that are pooled change from point to point, and `fields_at` then gives them.
    """
    major: list[FieldBlock] = []
    minor: list[FieldBlock] = []
    for field in sorted(fields, key=lambda field: -field.entries.size):
        if not (major and field.layers > 1) and waves.is_recovered(product, n, field, field, rng):
            fits = all(waves.is_recovered(product, n, other, field, rng) for other in major)
            (major if fits else minor).append(field)
    refuse_past(
        MAX_DENSE,
        n - sum(field.entries.size for field in major + minor),
        "latent values that are not those of a field that the data see place by place",
        "Use fewer groups or a smaller m=, or use pm.sample.",
    )
    return DenseStructure(n, major, minor, narrows=narrows, fields_at=fields_at)


class DenseFactor:
    """H = L L', with the entries of any layered field first."""

    def __init__(self, structure: DenseStructure, root: Cholesky, chain: Chain | None) -> None:
        self.structure = structure
        self._root = root
        self._chain = chain
        self._active = structure.active
        self._layers = structure.layered.entries if structure.layered else np.empty(0, int)
        self.log_det = root.log_det + (chain.log_det if chain else 0.0)

    def solve(self, b: Array) -> Array:
        return self.from_white(self.to_white(b))

    def from_white(self, noise: Array) -> Array:
        x = self._root.divide(noise, transposed=True)
        if self._chain:
            x[self._layers] = self._chain.from_white(noise[self._layers], x[self._active])
        return x

    def to_white(self, gradient: Array) -> Array:
        if self._chain:
            gradient = gradient.copy()
            gradient[self._layers], explained = self._chain.to_white(gradient[self._layers])
            gradient[self._active] -= explained
        return self._root.divide(gradient, transposed=False)

    def as_noise(self, move: Array) -> Array:
        noise = self._root.as_noise(move)
        if self._chain:
            noise[self._layers] = self._chain.as_noise(move[self._layers], move[self._active])
        return noise

    def trace_weights(self) -> tuple[Array, Array]:
        return self._traces[:2]

    def trace_remainder(self) -> list[list[Array]]:
        """Corner probes misjudge the low-rank part of a pooled field. This makes up the error."""
        s = self.structure
        weights, _, images = self._traces
        found = []
        for i, image in images.items():
            field = s.fields[i]
            assert field.pooled is not None
            jacobian = field.pooled.jacobian
            at_corners = weights[s.corners[i]][:, field.entries].swapaxes(0, 1) / 2
            image = image - jacobian[..., field.corners] @ at_corners
            columns: Any = (..., field.corners)
            np.subtract.at(image, columns, jacobian @ at_corners.swapaxes(1, 2))
            found.append(field.pooled.gradient(image))
        return found

    @cached_property
    def _traces(self) -> tuple[Array, Array, dict[int, Array]]:
        """Those of `trace_weights`; and each pooled field's Jacobian times its own covariance."""
        s = self.structure
        k = len(s.border)
        weights = np.zeros_like(s.probes)
        images = {i: 0 * f.pooled.jacobian for i, f in enumerate(s.fields) if f.pooled is not None}

        def add(i: int, j: int, layer: int, block: Array) -> None:
            """The covariance of one layer of the field `i` with the field `j`."""
            field = s.fields[i]
            t = waves.expand_transposed(block, s.kept[i]) * (1 if i == j else 2)
            weights[s.corners[j], field.entries[layer]] += waves.moments_transposed(t, field.m)
            if i == j and field.pooled is not None:
                kept = s.kept[i].ravel()
                images[i][layer][:, kept] = field.pooled.jacobian[layer][:, kept] @ block

        covariance, variances = self._root.inverse()
        weights[:k, s.active] = covariance[:k]
        weights[:k, s.active[k:]] *= 2
        for i, j in s.pairs():
            add(i, j, 0, covariance[s.places[i], s.places[j]])
        if self._chain:
            entries = self._layers
            for layer, (own, across, each, with_next) in self._chain.inverse(covariance):
                add(0, 0, layer, own)
                weights[:k, s.inside[0][layer]] = 2 * across[:, :k].T
                for j in s.plain:
                    add(0, j, layer, across[:, s.places[j]])
                variances[entries[layer]] = each
                weights[-1, entries[1]] += 2 * with_next - steps_at(len(entries))[layer] * each
        for i, field in enumerate(s.fields):
            for layer, entries in enumerate(field.entries):
                neglected = variances[entries] * ~s.kept[i].ravel()
                t = waves.diagonal_transposed(neglected.reshape(field.m))
                weights[s.corners[i], entries] += waves.moments_transposed(t, field.m)
                if field.pooled is not None:
                    images[i][layer] += field.pooled.jacobian[layer] * neglected
        return weights, variances, images
