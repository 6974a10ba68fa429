"""Cholesky factors of the two shapes of matrix from which a dense Hessian is made."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..._core.checks import Array


class Cholesky:
    """L, for a matrix that is dense among the entries `active` and diagonal elsewhere.

    `upper` is the dense part's upper triangle, and is overwritten. Vectors are `(n,)` or `(n, k)`.
    """

    def __init__(self, upper: Array, active: Array, diagonal: Array) -> None:
        rest = diagonal.copy()
        rest[active] = 1
        if not (rest > 0).all():
            raise np.linalg.LinAlgError("The diagonal is not positive.")
        self._active = active
        self._rest = np.sqrt(rest)
        # The transpose is in LAPACK's order, so nothing is copied.
        self._lower, failed = lapack.dpotrf(upper.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        self.log_det = float(2 * np.log(np.diag(self._lower)).sum() + np.log(rest).sum())

    def divide(self, b: Array, transposed: bool) -> Array:
        x = (b.T / self._rest).T
        if len(self._active):
            x[self._active] = linalg.solve_triangular(
                self._lower, b[self._active], lower=True, trans=int(transposed), check_finite=False
            )
        return x

    def as_noise(self, move: Array) -> Array:
        noise = (move.T * self._rest).T
        noise[self._active] = self._lower.T @ move[self._active]
        return noise

    def inverse(self) -> tuple[Array, Array]:
        """The dense part of the matrix's inverse, and all of its diagonal."""
        lower = lapack.dpotri(self._lower, lower=True)[0] if len(self._active) else self._lower
        variances = self._rest**-2
        variances[self._active] = np.diag(lower)
        dense = lower + lower.T
        np.fill_diagonal(dense, variances[self._active])
        return dense, variances


def steps_at(layers: int) -> Array:
    """How many neighbours each layer has, as a column."""
    return np.r_[1, np.full(layers - 2, 2), 1][:, None]


class LayerCovariance(NamedTuple):
    own: Array  # among the layer's kept waves
    across: Array  # between those and the border
    variances: Array  # of all its waves
    with_next: Array  # between each wave and itself in the next layer


class Chain:
    """The factor of a block-tridiagonal matrix, and the rows that a border adds to it.

    Each layer has one of `blocks` among the waves `kept`, and its row of `diagonal`. `ties` join
    each wave to itself in the next layer, and `across` `(layers, kept, k)` joins the layers to a
    border. Vectors are `(layers, waves)`, or have a further axis.
    """

    def __init__(
        self, blocks: list[Array], kept: Array, diagonal: Array, ties: Array, across: Array
    ) -> None:
        self._kept = kept
        self._ties = ties
        self._is_tied = bool(ties.any())
        self._roots: list[Cholesky] = []
        for block, own in zip(blocks, diagonal):
            if self._roots and self._is_tied:
                dense, variances = self._roots[-1].inverse()
                dense *= ties[kept]
                dense *= ties[kept, None]
                block -= dense
                own = own - ties**2 * variances
            np.fill_diagonal(block, own[kept])
            self._roots.append(Cholesky(block, kept, own))
        self.log_det = sum(root.log_det for root in self._roots)
        self._across = self._forward(self._padded(across))[:, kept]
        self.taken_from_border = np.tensordot(self._across, self._across, ([0, 1], [0, 1]))

    def _padded(self, of_kept: Array) -> Array:
        whole = np.zeros((len(of_kept), len(self._ties), *of_kept.shape[2:]))
        whole[:, self._kept] = of_kept
        return whole

    def _forward(self, b: Array) -> Array:
        y = np.empty(b.shape)
        for t, root in enumerate(self._roots):
            before: Array | float = 0.0
            if t and self._is_tied:
                before = (self._roots[t - 1].divide(y[t - 1], True).T * self._ties).T
            y[t] = root.divide(b[t] - before, False)
        return y

    def _from_next(self, t: int, x: Array) -> Array | float:
        """What the next layer of `x` adds to this one of `L' x`."""
        if t == len(x) - 1 or not self._is_tied:
            return 0.0
        return self._roots[t].divide((x[t + 1].T * self._ties).T, False)

    def _backward(self, y: Array) -> Array:
        x = np.empty(y.shape)
        for t in reversed(range(len(y))):
            x[t] = self._roots[t].divide(y[t] - self._from_next(t, x), True)
        return x

    def to_white(self, gradient: Array) -> tuple[Array, Array]:
        """The layers' part, and what to take from the border's gradient."""
        y = self._forward(gradient)
        return y, np.tensordot(self._across, y[:, self._kept], ([0, 1], [0, 1]))

    def from_white(self, noise: Array, border: Array) -> Array:
        """Given the border's move."""
        return self._backward(noise - self._padded(self._across @ border))

    def as_noise(self, move: Array, border: Array) -> Array:
        own = [r.as_noise(move[t]) + self._from_next(t, move) for t, r in enumerate(self._roots)]
        return np.array(own) + self._padded(self._across @ border)

    def inverse(self, of_border: Array) -> Iterator[tuple[int, LayerCovariance]]:
        """From the last layer back, by Takahashi's recursion, given the border's covariance."""
        kept = self._kept
        ties = self._ties
        regression = self._backward(self._padded(self._across))[:, kept]
        later = None
        for t in reversed(range(len(self._roots))):
            dense, variances = self._roots[t].inverse()
            across = -regression[t] @ of_border
            with_next = np.zeros(len(ties))
            if later is not None and self._is_tied:
                gain = dense * ties[kept]
                carried = gain @ later[0]
                with_next = -variances * ties * later[1]
                variances = variances - with_next * ties * variances
                dense += carried @ gain.T
                with_next[kept] = -np.diag(carried)
            if later is not None:
                with_next[kept] -= (across * regression[t + 1]).sum(axis=1)
            later = dense, variances
            own = dense - across @ regression[t].T
            variances[kept] = np.diag(own)
            yield t, LayerCovariance(own, across, variances, with_next)
