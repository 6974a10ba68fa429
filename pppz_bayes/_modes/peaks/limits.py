"""Maxima that are reached only in a limit: Student's law becomes normal, or a logit infinite."""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..._numerics.polish import Optimum, polish_with
from ..target.space import SearchSpace
from .classify import Peak

# A factor of exp(12) from the prior is at the limit to 1e-5, and still short of rounding error.
_NEAR_THE_LIMIT = 12.0
# Log densities that differ by less than this are level.
_LEVEL = 1e-3
# An entry runs off with the others if a step of theirs moves it by this many standard deviations.
_DRAGGED = 0.1
# A ridge is followed out to these multiples of its distance from the prior.
_FURTHER = np.array([1.0, 10.0])


def limiting_model(space: SearchSpace, peak: Peak) -> tuple[Optimum, Array] | None:
    """The round maximum of the model at a boundary, and the entries that have no error there.

    As few entries as possible are held. A binomial's n and p go to their limits together, and to
    hold both would fix the mean.
    """
    offset = np.where(peak.axes, peak.optimum.z - space.centre, 0)
    z = peak.optimum.z - offset * max(1 - _NEAR_THE_LIMIT / np.abs(offset).max(), 0)
    held = np.zeros(len(z), bool)
    for axis in np.argsort(-np.abs(offset))[: np.count_nonzero(peak.axes)]:
        held[axis] = True
        limit = polish_with(space.density, z, space.scale, held)
        if limit.shape != "round":
            continue
        back = polish_with(space.density, limit.z - held * np.sign(offset), space.scale, held)
        if abs(back.logp - limit.logp) < _LEVEL:
            return limit, peak.axes | (np.abs(back.z - limit.z) > _DRAGGED * limit.spread)
    return None


def way_to_infinity(space: SearchSpace, ridge: Peak) -> Array | None:
    """A long move that stays on a ridge, if the opposite move falls off it, as under separation.

    If only some of the data are separated, that is the flattest direction. If all are, every
    direction is flat, and it is the ray from the origin.
    """
    best = ridge.optimum
    lengths = np.abs(best.cov_factor / space.scale[:, None]).max(axis=0)
    flattest = best.cov_factor[:, lengths.argmax()]
    distance = 1 + np.abs((best.z - space.centre) / space.scale).max()
    flattest = flattest * distance / lengths.max()
    for way in (flattest, -flattest, best.z):
        way = np.where(space.layout.transformed, 0, way)
        points = best.z[:, None] + np.outer(way, np.r_[_FURTHER, -_FURTHER[-1]])
        *onwards, back = space.density(points)[0] - best.logp
        if (np.abs(onwards) < _LEVEL).all() and not back > -_LEVEL:
            return _FURTHER[-1] * way
    return None
