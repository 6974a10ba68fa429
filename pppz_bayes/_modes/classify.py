"""Naming the end of a climb: a mode, a kink, a boundary, a step, a ridge or a spike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.checks import EPS, Array
from .._search.solvers.evolution_strategy import evolve
from .objective import EDGE, SearchSpace
from .polish import Optimum, polish, polish_with, wide_root

# A transformed variable this far from its prior, on the log or logit scale, is at its limit.
_AT_THE_LIMIT = 7.0
# Where a maximum on a boundary is put: this far from the prior, its variable is the limit itself.
_PINNED = 25.0
PROPER = ("mode", "kink")
ESTIMATES = (*PROPER, "boundary", "step")


@dataclass
class Peak:
    kind: str  # one of ESTIMATES, or "ridge" or "unbounded"
    optimum: Optimum
    axes: Array  # which entries of z are at a limit, or at fault


def on_a_boundary(t: SearchSpace, z: Array, logp: float) -> Peak | Array | None:
    """The maximum on a boundary to which `z` leads, or a higher `z` beside it; None if neither.

    A climb stops wherever the density has levelled off, so each entry is taken on to its limit.
    """
    side = np.sign(z - t.centre)
    rows = np.flatnonzero(t.layout.transformed & (np.abs(z - t.centre) > np.minimum(t.scale, 1)))
    limit = np.where(np.abs(z - t.centre) > _PINNED, z, t.centre + side * _PINNED)
    limit = np.where(t.layout.interval, side * _PINNED, limit)
    each = np.arange(len(z))[:, None] == rows
    there = t.density(np.where(each, limit[:, None], z[:, None]))[0]
    pinned = each[:, (there > logp - 1e-7) & (there < logp + 0.1)].any(axis=1)
    if not pinned.any():
        return None
    best = polish_with(t.density, np.where(pinned, limit, z), t.scale, pinned)
    if best.shape != "round" or (np.abs(best.slope[pinned]) > 1e-3).any():
        return None
    for axis in np.flatnonzero(pinned):
        gains, back = _way_back(t, best, np.arange(len(z)) == axis)
        if not (moved := ~(np.abs(gains) < 1e-6)).any():
            return None  # The density does not depend on it at all.
        if gains[first := moved.argmax()] > 0:
            return back[:, first + np.argmin(np.diff(gains[first:], append=-np.inf) > 0)]
    return Peak("boundary", best, pinned)


def _way_back(t: SearchSpace, best: Optimum, axes: Array) -> tuple[Array, Array]:
    """The gain in density, and the points, as `axes` return from their limit to the prior.

    The other entries follow by one Newton step, since a scale may leave 0 only together with them.
    """
    offset = best.z - t.centre
    # Beyond 36, a logit or a log has no digits left to change.
    start = offset / max(np.abs(offset[axes]).max() / 36, 1)
    back = np.where(
        axes[:, None],
        t.centre[:, None] + start[:, None] * np.linspace(0.96, 0, 25),
        best.z[:, None],
    )
    value, slope = t.density(back)
    if best.root[axes].any():
        return value - best.logp, back
    followed = back + best.root @ (best.root.T @ np.nan_to_num(slope))
    higher = t.density(followed)[0]
    return np.fmax(value, higher) - best.logp, np.where(higher > value, followed, back)


def diagnose(t: SearchSpace, optimum: Optimum) -> Peak | Array:
    """What an optimum is, or else the `z` from which to climb on. A kink is only suspected."""
    none = np.zeros(len(optimum.z), bool)
    # A spike ends in a round top too, once it is as narrow as the rounding of z.
    resolved = np.abs(optimum.root).max(axis=1) > 1e3 * EPS * np.abs(optimum.z)
    if optimum.shape == "round" and resolved.all():
        return Peak("mode", optimum, none)
    offset = optimum.z - t.centre
    limit = t.layout.transformed & (np.abs(offset) > _AT_THE_LIMIT + np.minimum(t.scale, 3))
    rising = optimum.slope * np.sign(offset)
    at_the_edge = np.abs(t.to_u(optimum.z[:, None])[:, 0]) > EDGE - 1e-3
    spike = (limit & (rising > 0.02)) | (at_the_edge & (rising * np.abs(offset) > 0.02))
    if spike.any():
        return Peak("unbounded", optimum, spike)
    if limit.any():
        if not _levels_off(t, optimum, limit):
            return Peak("unbounded", optimum, limit)
        if (higher := _leapt_over(t, optimum, limit)) is not None:
            return higher
        level = optimum.shape != "sloping" or (np.abs(optimum.slope * t.scale) < 1e-3).all()
        return Peak("boundary", optimum, limit) if level else optimum.z
    if optimum.shape == "flat":
        length = np.abs(optimum.root / t.scale[:, None])
        flattest = length[:, length.max(axis=0).argmax()]
        return Peak("ridge", optimum, flattest > 0.05 * flattest.max())
    return optimum.z if optimum.shape == "sloping" else Peak("kink", optimum, none)


def _levels_off(t: SearchSpace, optimum: Optimum, limit: Array) -> bool:
    """Towards a boundary the density does. On a spike it falls as soon as we step back."""
    offset = (optimum.z - t.centre) * limit
    back = optimum.z - 0.04 * offset
    if not t.density(back[:, None])[0][0] < optimum.logp - 0.2:
        return True
    # Several entries may go to their limits along a ridge, as a binomial's n and p do.
    furthest = np.arange(len(back)) == np.abs(offset).argmax()
    followed = polish_with(t.density, back, t.scale, furthest).logp if limit.sum() > 1 else np.nan
    return bool(abs(followed - optimum.logp) < 0.01)


def _leapt_over(t: SearchSpace, optimum: Optimum, limit: Array) -> Array | None:
    """A long step can land on level ground beyond a mode. If so, a point on the way back up."""
    for axes in [limit, *np.eye(len(limit), dtype=bool)[limit & (limit.sum() > 1)]]:
        gains, back = _way_back(t, optimum, axes)
        if gains[first := int((np.abs(gains) > 1e-6).argmax())] > 1e-6:
            return back[:, first + np.argmin(np.diff(gains[first:], append=-np.inf) > 0)]
    return None


def diagnose_kink(t: SearchSpace, optimum: Optimum, rng: np.random.Generator) -> Peak | Array:
    """The same for a suspected kink, once a cloud has closed in on it."""
    u, radius = t.to_u(optimum.z[:, None]), np.array([1e-5])
    finest = np.full(u.shape, 1e-11)
    u = evolve(lambda x, rows: t.evaluate(x, rows)[0], t.region, u, radius, finest, rng)[0]
    optimum = polish(t.density, t.to_z(u)[:, 0], t.scale)
    nudges = 1e-7 * np.diag(t.scale + np.abs(optimum.z))
    beside = t.density(optimum.z[:, None] + np.hstack([nudges, -nudges]))[0]
    walled = np.isnan(beside).reshape(2, -1).any(axis=0)
    if walled.any():
        return Peak("boundary", optimum, walled)
    if optimum.shape == "round":
        return Peak("mode", optimum, walled)
    root = wide_root(t.density, optimum.z, t.scale)
    if root is None:
        return Peak("ridge", optimum, ~walled)
    about = optimum.z[:, None] + root @ rng.standard_normal((len(u), 40)) * np.logspace(-5, -2, 40)
    heights = t.density(about)[0]
    if np.nanmax(heights) > optimum.logp + 1e-5:
        return about[:, np.nanargmax(heights)]
    optimum.root = root
    return Peak("kink", optimum, walled)
