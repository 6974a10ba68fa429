"""Maxima along variables in which the density jumps, as it does with a hard change point."""

from __future__ import annotations

import numpy as np

from .._core.checks import Array
from .classify import Peak
from .objective import SearchSpace
from .polish import polish_with

# Entries are examined if their variable has no more than this many; and at most this many are.
_SMALL, _MOST = 8, 40
_COARSE, _FINE = 33, 1024
_SWEEPS = 8


def _line(z: Array, axis: int, values: Array) -> Array:
    points = np.repeat(z[:, None], len(values), axis=1)
    points[axis] = values
    return points


def stepped_axes(t: SearchSpace, z: Array, pool: Array) -> Array:
    """Which entries make the density jump, between finite values, somewhere in their prior."""
    stepped, owner = np.zeros(len(z), bool), t.layout.owner
    for axis in np.flatnonzero((owner[:, None] == owner).sum(axis=1) <= _SMALL)[:_MOST].tolist():
        at = np.quantile(pool[axis], np.linspace(0.02, 0.98, _COARSE))
        for _ in range(8):  # What the slope does not explain stays as the grid narrows on a jump.
            value, slope = t.density(_line(z, axis, at))
            jump = np.abs(np.diff(value) - np.diff(at) * (slope[axis, 1:] + slope[axis, :-1]) / 2)
            i = np.nan_to_num(jump).argmax()
            if not (found := jump[i] > 1e-3 + 1e-9 * abs(value[i])):
                break
            at = np.linspace(at[i], at[i + 1], 9)
        stepped[axis] = found
    return stepped


def on_a_step(t: SearchSpace, z: Array, stepped: Array, pool: Array) -> Peak | None:
    """Take the stepped entries to their best place by a scan, and the others by Newton, in turn."""
    best = polish_with(t.density, z, t.scale, stepped)
    for _ in range(_SWEEPS):
        z, logp = best.z.copy(), best.logp
        for axis in np.flatnonzero(stepped).tolist():
            low, high = pool[axis].min(), pool[axis].max()
            at = np.linspace(low, high, _FINE)
            for _ in range(3):
                value = np.nan_to_num(t.density(_line(z, axis, at))[0], nan=-np.inf)
                if value.max() > logp + 1e-7:
                    top = np.flatnonzero(value == value.max())
                    z[axis], logp = at[top[len(top) // 2]], value.max()
                at = z[axis] + (at[1] - at[0]) * np.linspace(-4, 4, 65)
        if logp < best.logp + 1e-6:
            break
        best = polish_with(t.density, z, t.scale, stepped)
    return Peak("step", best, stepped) if best.shape == "round" else None
