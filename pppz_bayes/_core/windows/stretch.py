"""Coordinates for a search that give every scale about one place its share of the window."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks import Array

# sinh and cosh overflow a little beyond this.
_LARGEST_ARGUMENT = 700
# An infinite axis is first tried out to this many of its units, where exp(x) is still moderate.
_FIRST_REACH = 30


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
        # Rounding must neither pass an end, nor fall short of it.
        x = np.where(u >= last, self.high, x.clip(self.low, self.high))
        return np.where(u <= first, self.low, x)

    def slope(self, u: Array) -> Array:
        """dx / du."""
        size = np.minimum(np.abs(u), _LARGEST_ARGUMENT)
        return self.near * np.cosh(size) / np.hypot(1, self.near / self.far * np.sinh(size))

    def inverse(self, x: Array) -> Array:
        return _through((x - self.anchor) / self.far, self.far / self.near)

    @property
    def bounds(self) -> Array:
        """The ends of the axis in u."""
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
    """The stretch that resolves the scale `near` about the anchor.

    About half of a finite axis stays even. An infinite end is put at `reach` from the anchor.
    """
    width = high - low
    if np.isfinite(width):
        far = width / max(np.log(width / near), 2)
        return Stretch(axis, low, high, anchor, near, far)
    low, high = max(low, anchor - reach), min(high, anchor + reach)
    return Stretch(axis, low, high, anchor, near, far=10 * reach)  # logarithmic to its ends


def origin_of(low: float, high: float) -> float:
    """The place from which scales count on an infinite axis."""
    return float(np.clip(0, low, high))


def for_infinite_ends(bounds: Array) -> list[Stretch]:
    """A first stretch of each infinite axis, which lets a function be tried at ordinary numbers."""
    stretches = []
    for axis, (low, high) in enumerate(bounds.reshape(-1, 2)):
        if np.isinf([low, high]).any():
            anchor = origin_of(low, high)
            scale = max(1, abs(anchor))
            stretches.append(stretch_for(axis, low, high, anchor, scale, _FIRST_REACH * scale))
    return stretches
