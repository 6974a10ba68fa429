"""Parents from which a chain can start: the centres of the clumps in the data."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from ...._core.checks import Array

# Each radius that is tried is this share of the last, down to a millionth of the data's extent.
_SHRINK = 0.7
_RADII = 40


def clumps(x: Array, radius: float, most: int) -> Array | None:
    """A label for each point `(n, d)`, all within `radius` of the first that has it.

    None if that takes more than `most` labels.
    """
    tree = KDTree(x)
    labels = np.full(len(x), -1)
    count = 0
    for i in np.random.default_rng(0).permutation(len(x)):
        if labels[i] < 0:
            if count == most:
                return None
            members = np.array(tree.query_ball_point(x[i], radius))
            labels[members[labels[members] < 0]] = count
            count += 1
    return labels


def centres_of(x: Array, labels: Array) -> Array:
    return np.column_stack([np.bincount(labels, column) / np.bincount(labels) for column in x.T])


def likeliest_centres(x: Array, volume: float, most: int) -> Array:
    """The centres of the clumps that a normal cluster process fits best, at any scale."""
    n, d = x.shape
    found = x[:0]
    best = -np.inf
    for radius in np.linalg.norm(np.ptp(x, axis=0)) * _SHRINK ** np.arange(_RADII):
        labels = clumps(x, radius, min(most, 2 * n // 3)) if radius else None
        if labels is None:
            break
        centres = centres_of(x, labels)
        k = len(centres)
        # Tied points would make it 0. A thousandth is far tighter than a clump of that radius is.
        variance = max(((x - centres[labels]) ** 2).sum() / ((n - k) * d), 1e-3 * radius**2)
        score = k * np.log(k / volume) - k + n * np.log(n / k)
        score -= (n - k) * d / 2 * np.log(2 * np.pi * np.e * variance)
        score -= d / 2 * np.log(np.bincount(labels)).sum()
        if score > best:
            best = score
            found = centres
    return found
