"""Recognising the cells of a line in which f is nothing but rounding noise."""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..field import VectorField
from ..rounding_noise import FINE, LARGEST_QUANTUM, noise_along
from .samples import RoughCells, key

# A cell that stays within this many noise levels of 0 has nothing more to show.
ONLY_NOISE = 32.0


def known_noise(noisy: RoughCells, x: Array, problem: Array) -> tuple[Array, Array]:
    """The noise measured within reach of each point, or 0, and that reach. `noisy` is in order."""
    noise, reach = np.zeros((2, len(x)))
    if len(noisy):
        after = np.searchsorted(noisy.keys, key(problem, x))
        for near in (noisy[np.maximum(after - 1, 0)], noisy[np.minimum(after, len(noisy) - 1)]):
            within = (near.problem == problem) & (np.abs(near.x - x) <= near.reach)
            noise = np.maximum(noise, near.noise * within)
            reach = np.maximum(reach, near.reach * within)
    return noise, reach


def measure_noise(
    field: VectorField, x: Array, y: Array, problem: Array, still: Array, scale: Array
) -> Array:
    """The noise level of each split cell in which f is nothing but noise, and 0 for the others."""
    noise = np.zeros(len(problem))
    rows = np.flatnonzero(
        still.sum(axis=0) >= np.minimum(3, (np.diff(y, axis=0) != 0).sum(axis=0).clip(2))
    )
    if not len(rows):
        return noise
    x, y = x[:, rows], y[:, rows]
    length, size, resolution = x[-1] - x[0], np.abs(y).max(axis=0), field.resolution(x[:1])[0]
    zigzag = np.abs(np.diff(y, axis=0)).sum(axis=0) > 1.2 * np.ptp(y, axis=0)
    tiny = size < LARGEST_QUANTUM * scale[problem[rows]]
    # Cancellation leaves only a few values, so they recur.
    ordered, spread = np.sort(y, axis=0), np.ptp(y, axis=0)
    steps = np.diff(ordered, axis=0)
    tied = steps <= np.minimum(1e-6 * spread, 1e-2 * np.abs(ordered[1:]))
    quantum = np.where(tied, np.inf, steps).min(axis=0)
    few = zigzag & (2 * tied.sum(axis=0) >= len(tied)) & (size <= 1e3 * quantum)
    plain = few & tiny & (length < 1e-3 * field.region.width[0])
    noise[rows[plain]] = quantum[plain]
    suspect = zigzag & (length > 2048 * resolution) & ~plain
    # Fast oscillation is smooth at a small enough scale. Where f is not tiny, we look at the least.
    span = np.maximum(
        np.where(tiny, np.minimum(length / 16, FINE * field.region.width[0]), 0), 128 * resolution
    )

    def probe(which: Array) -> bool:
        if not 0 < 14 * len(which) <= field.affordable() / 4:
            return False
        # Two places, and the quieter counts: one of them may hold a pole or a jump.
        start, way, owner = x[:1, which], length[None, which], problem[rows[which]]
        levels = noise_along(field, start, owner, way, (0.27, 0.71), span[None, which])[:, 0]
        level = np.where(few[which], levels.max(axis=0), levels.min(axis=0))
        only_noise = np.where(tiny[which], spread[which] * 2, size[which]) <= ONLY_NOISE * level
        noise[rows[which]] = np.where(only_noise, level, 0)
        return bool(noise[rows[which]].any())

    probe(np.flatnonzero(suspect & tiny))
    loud = np.flatnonzero(suspect & ~tiny)
    if len(loud) >= 32 and probe(loud[:: len(loud) // 8]):
        probe(loud)
    return noise
