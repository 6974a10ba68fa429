"""Naming the end of a climb: a mode, a kink, a boundary, a step, a ridge or a spike.

Each function returns a `Peak`, or else a `Restart` from which to climb on.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import TypeAlias

import numpy as np

from ..._core.checks import Array
from ..._model.flat import SATURATED
from ..._numerics.evolution_strategy import evolve
from ..._numerics.polish import Optimum, polish, polish_with, wide_cov_factor
from ..target.space import EDGE, SearchSpace
from .walls import against_a_wall, maximise_within_walls, touching_distance, walled_axes

# A transformed variable this far from its prior, on the log or logit scale, is at its limit.
_AT_THE_LIMIT = 7.0
# Where a maximum on a boundary is put: this far from the prior, its variable is the limit itself.
_PINNED = 25.0
# A density that gains this many nats for each factor of e towards a limit may be unbounded.
RISING = 0.02
# Log densities that differ by less than this are level.
_LEVEL = 1e-6
# Rounding error of this many nats makes maxima of its own.
_NOISE = 1e-4
# Other kinks nearby keep a kink's curvature from settling any closer than this.
_ROUGHLY = 0.5
# Beyond this, on the log or logit scale, a variable has underflowed to its limit.
_UNDERFLOWED = 700.0


class Kind(StrEnum):
    """What a maximum is. The values are those that a result shows and stores."""

    MODE = "mode"
    KINK = "kink"
    BOUNDARY = "boundary"
    STEP = "step"
    RIDGE = "ridge"
    UNBOUNDED = "unbounded"


PROPER = (Kind.MODE, Kind.KINK)
ESTIMATES = (*PROPER, Kind.BOUNDARY, Kind.STEP)


@dataclass
class Peak:
    kind: Kind
    optimum: Optimum
    axes: Array  # which entries of z are at a limit, or at fault
    chart: Array | None = None  # beside a simplex, `axes` are entries of `chart @ z`

    @property
    def extended(self) -> bool:
        """Whether it is no single point, so that each climb ends somewhere else on it."""
        if self.kind is Kind.BOUNDARY:
            return self.optimum.shape != "round"
        return self.kind not in ESTIMATES

    def free_cov_factor(self) -> Array:
        """The covariance's factor among the entries other than `axes`."""
        cov_factor = self.optimum.cov_factor
        if self.chart is not None:
            cov_factor = self.chart @ cov_factor
        return cov_factor[np.ix_(~self.axes, ~self.axes)]


@dataclass
class Restart:
    """The climb has reached no maximum yet, and should go on from `at`."""

    at: Array


Outcome: TypeAlias = Peak | Restart


def on_a_boundary(space: SearchSpace, z: Array, logp: float) -> Outcome | None:
    """The maximum on a boundary to which `z` leads, or a higher point beside it; None if neither.

    A climb stops wherever the density has levelled off, so each entry is taken on to its limit.
    """
    offset = z - space.centre
    limit = np.where(np.abs(offset) > _PINNED, z, space.centre + np.sign(offset) * _PINNED)
    limit = np.where(space.layout.interval, np.sign(offset) * _PINNED, limit)
    # Where its variable has underflowed, even a spike is level.
    limit = np.clip(limit, -_UNDERFLOWED, _UNDERFLOWED)
    far = space.layout.transformed & (np.abs(offset) > np.minimum(space.scale, 1))
    one_each = np.arange(len(z))[:, None] == np.flatnonzero(far)
    at_limit = space.density(np.where(one_each, limit[:, None], z[:, None]))[0]
    pinned = one_each[:, (at_limit > logp - 1e-7) & (at_limit < logp + 0.1)].any(axis=1)
    if not pinned.any():
        return None
    best = polish_with(space.density, np.where(pinned, limit, z), space.scale, pinned)
    if best.shape != "round" or (np.abs(best.gradient[pinned]) > 1e-3).any():
        return None
    # On a ridge that runs out to the limit, an entry cannot move alone without loss.
    nudged = best.z[:, None] - np.diag(np.sign(offset))[:, pinned]
    if not (np.abs(space.density(nudged)[0] - best.logp) < 1e-3).all():
        return None
    for axis in np.flatnonzero(pinned):
        gains, points = _way_back(space, best, np.arange(len(z)) == axis)
        if (np.abs(gains) < _LEVEL).all():
            return None  # The density does not depend on this entry at all.
        if (higher := _first_maximum(gains, points)) is not None:
            return Restart(higher)
    return Peak(Kind.BOUNDARY, best, pinned)


def _way_back(space: SearchSpace, best: Optimum, axes: Array) -> tuple[Array, Array]:
    """The gain in density, and the points, as `axes` return from their limit through the prior.

    The other entries follow by one Newton step, since a scale may leave 0 only together with them.
    """
    offset = best.z - space.centre
    offset = offset / max(np.abs(offset[axes]).max() / SATURATED, 1)
    returning = space.centre[:, None] + offset[:, None] * np.linspace(0.96, 0, 25)
    # A vague prior may lie wholly on the level ground, so the way goes on beyond it.
    beyond = np.sign(offset)[:, None] * np.linspace(1, _AT_THE_LIMIT, 7)
    returning = np.hstack([returning, space.centre[:, None] - beyond])
    points = np.where(axes[:, None], returning, best.z[:, None])
    value, gradient = space.density(points)
    if best.cov_factor[axes].any():
        return value - best.logp, points
    followed = points + best.cov_factor @ (best.cov_factor.T @ np.nan_to_num(gradient))
    higher = space.density(followed)[0]
    return np.fmax(value, higher) - best.logp, np.where(higher > value, followed, points)


def _first_maximum(gains: Array, points: Array) -> Array | None:
    """If the first change along a way is a rise, the point where that rise ends."""
    first = int((~(np.abs(gains) < _LEVEL)).argmax())
    if not gains[first] > _LEVEL:
        return None
    rising = np.diff(gains[first:], append=-np.inf) > 0
    return points[:, first + rising.argmin()]


def diagnose(space: SearchSpace, optimum: Optimum) -> Outcome:
    """What an optimum seems to be. Only a mode is certain; `confirm` tests the other kinds."""
    no_axes = np.zeros(len(optimum.z), bool)
    # A spike ends in a round top too, once it is as narrow as the rounding of z.
    if optimum.shape == "round" and optimum.resolved:
        # So may level ground far out, where rounding makes bumps.
        furthest = np.arange(len(no_axes)) == np.abs(optimum.z - space.centre).argmax()
        held = furthest & _is_at_its_limit(space, optimum.z)
        if not (held.any() and _is_level_ridge(space, optimum, held)):
            return Peak(Kind.MODE, optimum, no_axes)
        optimum = replace(optimum, shape="flat")
    optimum = _within_range(space, optimum)
    offset = optimum.z - space.centre
    at_limit = _is_at_its_limit(space, optimum.z)
    at_edge = np.abs(space.to_u(optimum.z[:, None])[:, 0]) > EDGE - 1e-3
    runaway = at_edge & ~at_limit & (optimum.gradient * offset > RISING)
    if runaway.any():
        return Peak(Kind.UNBOUNDED, optimum, runaway)
    if at_limit.any():
        return _at_a_limit(space, optimum, at_limit)
    if optimum.shape == "flat":
        length = np.abs(optimum.cov_factor / space.scale[:, None])
        flattest = length[:, length.max(axis=0).argmax()]
        return Peak(Kind.RIDGE, optimum, flattest > 0.05 * flattest.max())
    if optimum.shape == "sloping":
        return Restart(optimum.z)
    return Peak(Kind.KINK, optimum, no_axes)


def _is_at_its_limit(space: SearchSpace, z: Array) -> Array:
    far = np.abs(z - space.centre) > _AT_THE_LIMIT + np.minimum(space.scale, 3)
    return space.layout.transformed & far


def _within_range(space: SearchSpace, optimum: Optimum) -> Optimum:
    """A climb up a spike can run on until steps are lost in rounding. This is further down it."""
    offset = optimum.z - space.centre
    lost = space.layout.transformed & (np.abs(offset) > _UNDERFLOWED)
    if not lost.any() or not np.abs(optimum.gradient[lost]).min() > RISING:
        return optimum
    z = np.where(lost, space.centre + np.sign(offset) * _PINNED, optimum.z)
    nearer = polish_with(space.density, z, space.scale, lost)
    return replace(nearer, shape="sloping") if np.isfinite(nearer.logp) else optimum


def _at_a_limit(space: SearchSpace, optimum: Optimum, at_limit: Array) -> Outcome:
    if (quiet := _short_of_the_noise(space, optimum, at_limit)) is not None:
        return Peak(Kind.BOUNDARY, quiet, at_limit)
    spike = _power_laws(space, optimum, at_limit)
    if spike.any() and not _is_level_ridge(space, optimum, spike):
        return Peak(Kind.UNBOUNDED, optimum, spike)
    if not _levels_off(space, optimum, at_limit):
        return Restart(optimum.z)
    if (outcome := on_a_boundary(space, optimum.z, optimum.logp)) is not None:
        return outcome
    # A long step can land on level ground beyond a mode.
    singly = list(np.eye(len(at_limit), dtype=bool)[at_limit]) if at_limit.sum() > 1 else []
    for axes in [at_limit, *singly]:
        if (higher := _first_maximum(*_way_back(space, optimum, axes))) is not None:
            return Restart(higher)
    if optimum.shape == "flat" or not optimum.has_gradient(space.scale):
        return Peak(Kind.BOUNDARY, optimum, at_limit)
    return Restart(optimum.z)


def _short_of_the_noise(space: SearchSpace, optimum: Optimum, at_limit: Array) -> Optimum | None:
    """If a level ridge has been followed out into rounding error, a point on it further in."""
    offset = np.where(at_limit, optimum.z - space.centre, 0)
    points = optimum.z[:, None] - offset[:, None] * np.linspace(0, 0.6, 7)
    noisy = np.flatnonzero(is_noisy(space, points))
    if not len(noisy) or noisy[0] > 0 or noisy[-1] >= points.shape[1] - 1:
        return None
    furthest = np.arange(len(offset)) == np.abs(offset).argmax()
    quiet = polish_with(space.density, points[:, noisy[-1] + 1], space.scale, furthest)
    return replace(quiet, shape="flat") if _is_level_ridge(space, quiet, furthest) else None


def _power_laws(space: SearchSpace, optimum: Optimum, at_limit: Array) -> Array:
    """Which entries lose the same log density with each step back from their limit.

    On a spike the density is a power of the distance from the limit, which does just that. Across
    a narrow valley it falls ever faster, and on level ground not at all.
    """
    steps = np.array([3.0, 4.0, 5.0, 6.0])
    found = np.zeros(len(at_limit), bool)
    for axis in np.flatnonzero(at_limit):
        points = np.repeat(optimum.z[:, None], len(steps), axis=1)
        points[axis] -= np.sign(optimum.z[axis] - space.centre[axis]) * steps
        logps = space.density(points)[0]
        losses = -np.diff(logps)
        steady = losses.min() > RISING and losses.max() < 1.2 * losses.min()
        found[axis] = steady and optimum.logp - logps[0] < 2 * steps[0] * losses[0]
    return found


def _levels_off(space: SearchSpace, optimum: Optimum, at_limit: Array) -> bool:
    """Whether a step back from the limit loses next to nothing, as it does at a boundary."""
    offset = np.where(at_limit, optimum.z - space.centre, 0)
    if abs(space.logp(optimum.z - 0.04 * offset) - optimum.logp) < 0.2:
        return True
    return _is_level_ridge(space, optimum, np.arange(len(offset)) == np.abs(offset).argmax())


def _is_level_ridge(space: SearchSpace, optimum: Optimum, axes: Array) -> bool:
    """Whether `axes` can step back from their limit without loss, if the other entries follow.

    Several entries may go to their limits together, as a binomial's n and p do.
    """
    back = optimum.z - 0.04 * np.where(space.layout.transformed, optimum.z - space.centre, 0)
    followed = polish_with(space.density, back, space.scale, axes)
    return abs(followed.logp - optimum.logp) < 0.003


def is_noisy(space: SearchSpace, z: Array) -> Array:
    """Whether rounding error swamps the density at each point `(d, n)`, as it may far out."""
    nudge = 1e-11 * (1 + np.abs(z))
    value, gradient = space.density(z)
    noisy = np.zeros(len(value), bool)
    for times in (-7, 1e3, -1e4):
        change = space.density(z + times * nudge)[0] - value
        noisy |= ~(np.abs(change) < _NOISE + 2 * abs(times) * np.abs(gradient * nudge).sum(axis=0))
    return noisy


def diagnose_kink(space: SearchSpace, optimum: Optimum, rng: np.random.Generator) -> Outcome:
    """What a suspected kink is, once a cloud of points has closed in on it."""

    def minus_logp(u: Array, rows: Array) -> Array:
        return space.evaluate(u, rows)[0]

    d = len(optimum.z)
    u = space.to_u(optimum.z[:, None])
    u = evolve(minus_logp, space.region, u, np.array([1e-5]), np.full(u.shape, 1e-11), rng)[0]
    optimum = polish(space.density, space.to_z(u)[:, 0], space.scale)
    walled = walled_axes(space.density, optimum.z, touching_distance(optimum.z, space.scale))
    if walled.any():
        optimum = against_a_wall(space.density, optimum, space.scale, walled)
        if walled.sum() > 1:  # They may still rise together, along the wall.
            z = maximise_within_walls(space.density, optimum.z, optimum.cov_factor)
            optimum = replace(optimum, z=z, logp=space.logp(z))
        return Peak(Kind.BOUNDARY, optimum, walled)
    if optimum.shape == "round":
        return Peak(Kind.MODE, optimum, walled)
    cov_factor = wide_cov_factor(space.density, optimum.z, space.scale)
    if cov_factor is None and optimum.has_gradient(space.scale):
        cov_factor = wide_cov_factor(space.density, optimum.z, space.scale, _ROUGHLY)
    if cov_factor is None:
        return Peak(Kind.RIDGE, optimum, ~walled)
    about = optimum.z[:, None] + cov_factor @ rng.standard_normal((d, 40)) * np.logspace(-5, -2, 40)
    logps = np.nan_to_num(space.density(about)[0], nan=-np.inf)
    if logps.max() > optimum.logp + 1e-5:
        return Restart(about[:, logps.argmax()])
    optimum.cov_factor = cov_factor
    return Peak(Kind.KINK, optimum, walled)
