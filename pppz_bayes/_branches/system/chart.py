"""Coordinates in which the state and the parameter fill the unit box.

Steps and tolerances are lengths in this box. An axis is stretched, nearly logarithmically, where
the zeros take up only a small part of the window or the parameter spans decades.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.checks import Array
from ..._core.windows.stretch import Stretch, origin_of, stretch_for
from ..._search.scales import look_at_every_scale
from .family import Family

# An axis is stretched if the scale that matters on it is below this share of its length.
_SMALL = 0.01
# A state this far below the largest zero, or below the window, may be 0 with rounding error.
_BELOW_THE_LARGEST, _BELOW_THE_WINDOW = 1e-4, 1e-13
# Towards an infinite end, a branch is followed to this multiple of the largest start.
_REACH = 1e6


@dataclass
class Chart:
    bounds: Array  # (axes, 2), in the user's coordinates
    stretches: list[Stretch]

    def __post_init__(self) -> None:
        ends = self.bounds.copy()
        for stretch in self.stretches:
            ends[stretch.axis] = stretch.bounds
        self._low, self._high = ends.T[:, :, None]
        self._width = self._high - self._low

    def to_user(self, u: Array) -> Array:
        x = np.minimum(self._low + self._width * u, self._high)
        for stretch in self.stretches:
            x[stretch.axis] = stretch(x[stretch.axis])
        return x

    def to_unit(self, x: Array) -> Array:
        x = x.copy()
        for stretch in self.stretches:
            x[stretch.axis] = stretch.inverse(x[stretch.axis])
        return (x - self._low) / self._width

    def slopes(self, u: Array) -> Array:
        """How fast the user's coordinates change with these: `(axes, n)`, or `(axes, 1)`."""
        if not self.stretches:
            return self._width
        slopes = np.repeat(self._width, u.shape[1], axis=1)
        for stretch in self.stretches:
            i = stretch.axis
            slopes[i] *= stretch.slope(self._low[i] + self._width[i] * u[i])
        return slopes


def chart_of_the_parameter(family: Family) -> Chart:
    """The chart of that axis alone. It sets the values at which starts are sought."""
    low, high = family.bounds[-1]
    anchor, nearest = (0.0, min(abs(low), abs(high)))
    if not (low * high > 0 and nearest <= _SMALL * max(abs(low), abs(high))):
        probe = family.function.at_draws(np.zeros(1, int))
        probe.region = probe.window.finite_about(np.empty((family.d + 1, 0)))
        probe.window = probe.region
        look_at_every_scale(probe)
        found = [s for s in probe.region.stretches if s.axis == family.d]
        if not found:
            return Chart(family.bounds[-1:], [])
        anchor, nearest = found[0].anchor, max(found[0].near, 1e-9 * (high - low))
    return Chart(family.bounds[-1:], [stretch_for(0, low, high, anchor, nearest, 0)])


def chart_around(family: Family, zeros: Array, parameter: Chart) -> Chart:
    """A chart that suits these states `(d, n)`."""
    stretches = [
        stretch_for(family.d, s.low, s.high, s.anchor, s.near, 0) for s in parameter.stretches
    ]
    for axis, (low, high) in enumerate(family.bounds[:-1]):
        finite = np.isfinite(high - low)
        anchor = origin_of(low, high)
        ordinary = high - low if finite else max(abs(anchor), 1)
        distance = np.abs(zeros[axis] - anchor)
        distance = distance[distance > _BELOW_THE_WINDOW * ordinary]
        if not len(distance):
            distance = np.array([ordinary])
        largest = np.quantile(distance, 0.9)
        near = max(np.quantile(distance, 0.25), _BELOW_THE_LARGEST * largest)
        if near < _SMALL * (high - low):
            stretches.append(stretch_for(axis, low, high, anchor, near, _REACH * distance.max()))
    return Chart(family.bounds, stretches)
