"""Naming the end of a climb: a mode, a kink, a boundary, a ridge or a spike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.checks import EPS, Array
from .._search.solvers.evolution_strategy import evolve
from .objective import EDGE, Terrain
from .polish import Summit, examine, wide_root

# A transformed variable this far from its prior, on the log or logit scale, is at its limit.
_AT_THE_LIMIT = 7.0
PROPER = ("mode", "kink")


@dataclass
class Peak:
    kind: str  # one of PROPER, or "boundary", "ridge" or "unbounded"
    summit: Summit
    axes: Array  # which entries of z are at fault


def diagnose(t: Terrain, summit: Summit, transformed: Array) -> Peak | Array:
    """What a summit is, or else the `z` from which to climb on. A kink is only suspected."""
    none = np.zeros(len(summit.z), bool)
    # A spike ends in a round top too, once it is as narrow as the rounding of z.
    resolved = np.abs(summit.root).max(axis=1) > 1e3 * EPS * np.abs(summit.z)
    if summit.shape == "round" and resolved.all():
        return Peak("mode", summit, none)
    offset = summit.z - t.centre
    limit = transformed & (np.abs(offset) > _AT_THE_LIMIT + np.minimum(t.scale, 3))
    rising = summit.slope * np.sign(offset)
    at_the_edge = np.abs(t.to_u(summit.z[:, None])[:, 0]) > EDGE - 1e-3
    spike = (limit & (rising > 0.02)) | (at_the_edge & (rising * np.abs(offset) > 0.02))
    if spike.any():
        return Peak("unbounded", summit, spike)
    if limit.any():
        # Towards a boundary the density levels off. On a spike it falls as soon as we step back.
        if t.density((summit.z - 0.04 * offset * limit)[:, None])[0][0] < summit.logp - 0.2:
            return Peak("unbounded", summit, limit)
        if (higher := _leapt_over(t, summit, limit)) is not None:
            return higher
        level = summit.shape != "sloping" or (np.abs(summit.slope * t.scale) < 1e-3).all()
        return Peak("boundary", summit, limit) if level else summit.z
    if summit.shape == "flat":
        length = np.abs(summit.root / t.scale[:, None])
        flattest = length[:, length.max(axis=0).argmax()]
        return Peak("ridge", summit, flattest > 0.05 * flattest.max())
    return summit.z if summit.shape == "sloping" else Peak("kink", summit, none)


def _leapt_over(t: Terrain, summit: Summit, limit: Array) -> Array | None:
    """A long step can land on level ground beyond a mode. If so, a point on the way back up."""
    offset, groups = summit.z - t.centre, [limit]
    if limit.sum() > 1:
        groups += list(np.eye(len(limit), dtype=bool)[limit])
    for axes in groups:
        # Beyond 36, a logit or a log has no digits left to change.
        start = offset / max(np.abs(offset[axes]).max() / 36, 1)
        way = t.centre[:, None] + start[:, None] * np.linspace(0.96, 0, 25)
        back = np.where(axes[:, None], way, summit.z[:, None])
        change = t.density(back)[0] - summit.logp
        first = int((np.abs(change) > 1e-6).argmax())
        if change[first] > 1e-6:
            falls = np.flatnonzero(~(np.diff(change[first:], append=-np.inf) > 0))
            return back[:, first + falls[0]]
    return None


def diagnose_kink(t: Terrain, summit: Summit, rng: np.random.Generator) -> Peak | Array:
    """The same for a suspected kink, once a cloud has closed in on it."""
    u, radius = t.to_u(summit.z[:, None]), np.array([1e-5])
    finest = np.full(u.shape, 1e-11)
    u = evolve(lambda x, rows: t.evaluate(x, rows)[0], t.region, u, radius, finest, rng)[0]
    summit = examine(t.density, t.to_z(u)[:, 0], t.scale)
    nudges = 1e-7 * np.diag(t.scale + np.abs(summit.z))
    beside = t.density(summit.z[:, None] + np.hstack([nudges, -nudges]))[0]
    walled = np.isnan(beside).reshape(2, -1).any(axis=0)
    if walled.any():
        return Peak("boundary", summit, walled)
    if summit.shape == "round":
        return Peak("mode", summit, walled)
    root = wide_root(t.density, summit.z, t.scale)
    if root is None:
        return Peak("ridge", summit, ~walled)
    about = summit.z[:, None] + root @ rng.standard_normal((len(u), 40)) * np.logspace(-5, -2, 40)
    heights = t.density(about)[0]
    if np.nanmax(heights) > summit.logp + 1e-5:
        return about[:, np.nanargmax(heights)]
    summit.root = root
    return Peak("kink", summit, walled)
