"""What the two ways to hold a Hessian have in common.

H is minus the Hessian of the log density in the latent values. It is never asked for entry by
entry: a structure names a few *probes*, and recovers all of H from its products with them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

from ..._core.checks import Array

# From a vector to its product with H, at some fixed point.
Product: TypeAlias = Callable[[Array], Array]


class Factor(Protocol):
    """A factored H."""

    log_det: float

    @property
    def structure(self) -> Structure:
        """The one that it was made by."""

    def solve(self, b: Array) -> Array:
        """H^-1 b."""

    def from_white(self, noise: Array) -> Array:
        """L'^-1 noise, where H = L L'. It has the covariance H^-1 if `noise` is standard normal."""

    def to_white(self, gradient: Array) -> Array:
        """L^-1 gradient: a gradient in the latent values, as one in that noise."""

    def as_noise(self, move: Array) -> Array:
        """L' move: the noise that makes this move of the latent values."""

    def trace_remainder(self) -> list[list[Array]]:
        """Terms of the gradients of `log_det` in `u` and `z` that `trace_weights` leaves out."""

    def trace_weights(self) -> tuple[Array, Array]:
        """The derivatives of `log_det` in the products `(probes, n)`, and in H's diagonal."""


class Structure(Protocol):
    first_probe: Array
    cost: float  # of one factor, roughly, in products

    @property
    def probes(self) -> Array:
        """`(probes, n)`."""

    def narrowed(
        self, product: Product, precision: Array, point: Sequence[Array] = ()
    ) -> Structure:
        """Itself, or a cheaper structure that is nearly as good for this H and prior precision."""

    def factor(self, products: Array, diagonal: Array) -> Factor:
        """Factor H with `diagonal` added. Raises LinAlgError unless that is positive definite."""

    def diagonal(self, products: Array) -> Array:
        """H's diagonal."""
