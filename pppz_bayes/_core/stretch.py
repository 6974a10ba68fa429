"""Coordinates for a search that give every scale about one place its share of the window."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .checks import Array


@dataclass(frozen=True)
class Stretch:
    """x = anchor + far * asinh(near / far * sinh(u)), on one axis from `low` to `high`.

    That is even within `near` of the anchor, logarithmic out to `far`, and even again beyond.
    """

    axis: int
    low: float
    high: float
    anchor: float
    near: float
    far: float

    def __call__(self, u: Array) -> Array:
        x = self.anchor + _through(u, self.near / self.far) * self.far
        first, last = self.bounds
        return np.where(
            u <= first, self.low, np.where(u >= last, self.high, x.clip(self.low, self.high))
        )

    def slope(self, u: Array) -> Array:
        size = np.minimum(np.abs(u), 700)
        return self.near * np.cosh(size) / np.hypot(1, self.near / self.far * np.sinh(size))

    def inverse(self, x: Array) -> Array:
        return _through((x - self.anchor) / self.far, self.far / self.near)

    @property
    def bounds(self) -> Array:
        return self.inverse(np.array([self.low, self.high]))


def _through(u: Array, factor: float) -> Array:
    """asinh(factor * sinh(u)), without overflow."""
    size = np.abs(u)
    with np.errstate(all="ignore"):
        direct = np.arcsinh(factor * np.sinh(size))
    return np.copysign(np.where(direct < np.inf, direct, size + np.log(factor)), u)


def stretch_for(
    axis: int, low: float, high: float, anchor: float, near: float, reach: float
) -> Stretch:
    """About half of a finite axis stays even. An infinite end is taken as `reach` from the
    anchor."""
    if np.isfinite(high - low):
        return Stretch(
            axis, low, high, anchor, near, (high - low) / max(np.log((high - low) / near), 2)
        )
    return Stretch(
        axis, max(low, anchor - reach), min(high, anchor + reach), anchor, near, 10 * reach
    )


def origin_of(low: float, high: float) -> float:
    """The place from which scales count on an infinite axis."""
    return float(np.clip(0, low, high))


def for_infinite_ends(region: Any) -> list[Stretch]:
    """A first choice, which lets a function be tried at ordinary numbers."""
    return [
        stretch_for(
            axis,
            low,
            high,
            anchor := origin_of(low, high),
            max(1, abs(anchor)),
            max(1, abs(anchor)) * 30,
        )
        for axis, (low, high) in enumerate(region.bounds.reshape(-1, 2))
        if np.isinf([low, high]).any()
    ]
