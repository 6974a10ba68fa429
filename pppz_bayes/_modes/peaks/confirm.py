"""Putting a maximum that is not a smooth peak to a test that could refute it.

A climb that has stalled in a narrow, curved valley looks like a spike, a ridge, a kink or a
boundary from close by. So the suspected entries are moved some way, with the others maximised
again, and the density must do what the name claims.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.checks import Array
from ..._numerics.polish import Optimum, polish_with, widths
from ..target.space import SearchSpace
from .classify import RISING, Kind, Outcome, Peak, Restart

# A spike is followed in steps of this length, on the log or logit scale.
_STRIDE = 2.0
# It is followed until it is this far from the prior: a factor of 1e13.
_TIP = 30.0
# A rise of this many nats shows that a point was no maximum.
_HIGHER = 1e-4
# A loss of fewer nats than this is none. A kink is located to about 1e-9.
_LEVEL = 1e-7
# Newton's steps for the other entries, which may have a curved valley to follow.
_PATIENT = 40
# The entries of a ridge or a boundary that are tried, the least determined first.
_MOST_TRIED = 3


def confirm(space: SearchSpace, peak: Peak) -> Outcome:
    """The peak if it stands the test for its kind, and otherwise a point from which to climb on."""
    best = peak.optimum
    if peak.kind is Kind.UNBOUNDED:
        if space.layout.transformed[peak.axes].all():
            return _follow_spike(space, peak)
        if _rises_for_ever(space, peak):
            return peak
        return Restart(best.z)
    if best.shape == "round":  # Its parabola was the test.
        return peak
    for other in _along_the_valley(space, best):
        if other.logp > best.logp + _HIGHER:
            return Restart(other.z)
        if peak.kind is Kind.KINK and abs(other.logp - best.logp) < _LEVEL:  # It ends a ridge.
            peak.kind = Kind.RIDGE
            peak.axes = np.abs(other.z - best.z) > _HIGHER * best.spread
    return peak


def _maximised(space: SearchSpace, z: Array, held: Array) -> Optimum:
    cov_factor = np.diag(widths(space.density, z, space.logp(z), space.scale))
    return polish_with(space.density, z, space.scale, held, cov_factor, _PATIENT)


def _follow_spike(space: SearchSpace, peak: Peak) -> Outcome:
    """The density must go on rising towards the limit, until rounding blunts the spike."""
    stride = np.where(peak.axes, _STRIDE * np.sign(peak.optimum.z - space.centre), 0)
    best = _maximised(space, peak.optimum.z, peak.axes)
    while best.resolved and np.abs(best.z - space.centre)[peak.axes].max() < _TIP:
        further = _maximised(space, best.z + stride, peak.axes)
        if np.isnan(further.logp):
            break
        if further.logp < best.logp + RISING * _STRIDE:
            return Restart(best.z)
        best = further
    return peak


def _rises_for_ever(space: SearchSpace, peak: Peak) -> bool:
    """Whether entries that have run off gain as much again with each doubling."""
    offset = np.where(peak.axes, peak.optimum.z - space.centre, 0)
    points = peak.optimum.z[:, None] + offset[:, None] * np.array([0, 1, 3])
    first, second = np.diff(space.density(points)[0])
    return bool(first > RISING / 2 and second > 0.9 * first)


def _along_the_valley(space: SearchSpace, best: Optimum) -> Iterator[Optimum]:
    """The best points with one ill-determined entry moved a little."""
    unit = np.minimum(space.scale, np.where(space.layout.transformed, 1, np.abs(best.z) + 1e-3))
    for axis in np.argsort(-best.spread / unit)[:_MOST_TRIED]:
        held = np.arange(len(unit)) == axis
        move = np.where(held, min(best.spread[axis] / 3, unit[axis] / 5), 0)
        for start in (best.z + move, best.z - move):
            if np.isfinite(space.logp(start)):
                yield _maximised(space, start, held)
