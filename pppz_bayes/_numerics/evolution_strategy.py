"""Generations of offspring that close in on a minimum by rank alone.

This is a natural evolution strategy. It is slow beside Newton's method, but kinks, cusps, noise
and the edges of constraints do not trouble it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.checks import Array
from .._core.records import Rows
from .._core.windows.window import Region


class _Clouds(Rows):
    """Normal laws from which generations are drawn."""

    mean: Array
    shape: Array  # (d, d, n): times its transpose, the covariance
    row: Array  # of the start
    idle: Array  # generations since the best point improved


def evolve(
    objective: Callable[[Array, Array], Array],
    region: Region,
    x: Array,
    radius: Array,
    finest: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """The best points and values that clouds of `radius` (a share of the window) about `x` reach.

    `objective(points, rows)` is minimised; `rows` says which start each point belongs to. A cloud
    ends when it is smaller than `finest`, `(d, n)` in the units of x.
    """
    d, n = x.shape
    size = 12 + 10 * d
    gain = np.maximum(np.log(size / 2 + 1) - np.log(np.arange(1, size + 1)), 0)
    gain /= gain.sum()
    utility = gain - 1 / size
    rate = min(0.9, 1.5 / (gain @ gain) / (d * d + d))
    best_x = x.copy()
    best = np.nan_to_num(objective(x, np.arange(n)), nan=np.inf)
    shape = np.eye(d)[..., None] * radius * region.width[..., None]
    s = _Clouds(x.copy(), shape, np.arange(n), np.zeros(n, int))
    low = region.low[..., None]
    high = region.high[..., None]
    for _ in range(250 + 100 * d):
        if not len(s):
            break
        z = rng.standard_normal((len(s), size, d))
        shape = s.shape.transpose(2, 0, 1)
        points = s.mean[..., None] + (shape @ z.transpose(0, 2, 1)).transpose(1, 0, 2)
        points = np.where(
            points < low, 2 * low - points, np.where(points > high, 2 * high - points, points)
        )
        points = np.clip(points, low, high)
        values = objective(points.reshape(d, -1), s.row.repeat(size)).reshape(-1, size)
        order = np.argsort(values, axis=1)
        each = np.arange(len(s))
        ranked = values[each[:, None], order]
        z = z[each[:, None], order]
        better = np.flatnonzero(ranked[:, 0] < best[s.row])
        best[s.row[better]] = ranked[better, 0]
        best_x[:, s.row[better]] = points[:, better, order[better, 0]]
        s.idle += 1
        s.idle[better] = 0

        s.mean = s.mean + (shape @ (gain @ z)[..., None])[..., 0].T
        spread = z.transpose(0, 2, 1) @ (z * utility[:, None])
        overall = np.trace(spread, axis1=1, axis2=2)[:, None, None] / d
        G = rate / 2 * (spread - overall * np.eye(d))
        s.shape = (shape @ (np.eye(d) + G + G @ G / 2) * np.exp(0.7 * overall)).transpose(1, 2, 0)
        lost = np.isnan(ranked[:, 0])
        s.mean[:, lost] = best_x[:, s.row[lost]]
        s.shape[..., lost] = s.shape[..., lost] / 2
        extent = np.abs(s.shape).max(axis=1)
        s.shape /= np.maximum(4 * (extent / region.width).max(axis=0), 1)
        level = ranked[:, 0] == ranked[:, size // 3]
        s = s[(extent > finest[:, s.row]).any(axis=0) & ~level & (s.idle < 20 + 5 * d)]
    return best_x, best
