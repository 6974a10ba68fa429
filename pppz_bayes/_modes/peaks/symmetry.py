"""Symmetries of a density, such as a mixture's switched labels, learnt from equal maxima.

If two maxima hold the same numbers in another order, or with other signs, that rearrangement may
leave the whole density as it is. If it does, it gives a copy of every other maximum too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.checks import Array
from ..._model.flat import Layout
from ..._numerics.polish import Optimum
from ..target.space import SearchSpace
from .classify import Peak

# Two entries are the same number within this many standard deviations.
_SAME = 1e-3
# A symmetry is tried at this many points about a maximum, and as many from the prior.
_TRIALS = 4


def _extended(layout: Layout, z: Array) -> Array:
    """`z`, followed by the entry that each simplex leaves out. Its labels can then be switched."""
    return np.concatenate([z, *(-z[entries].sum(axis=0)[None] for entries in layout.simplices)])


@dataclass
class Symmetry:
    """Entry i of the image is `sign[i]` times entry `source[i]` of the extended `z`."""

    layout: Layout
    source: Array
    sign: Array

    def __call__(self, z: Array) -> Array:
        """The images of points `(d, n)`."""
        return self.sign[:, None] * _extended(self.layout, z)[self.source]

    def copy_of(self, peak: Peak) -> Peak:
        best = peak.optimum
        image = replace(best, z=self(best.z[:, None])[:, 0], cov_factor=self(best.cov_factor))
        return Peak(peak.kind, image, peak.axes)


def find_symmetry(
    space: SearchSpace, first: Optimum, second: Optimum, rng: np.random.Generator
) -> Symmetry | None:
    """A symmetry of the density that takes one maximum to the other, if there is one."""
    layout = space.layout
    d = len(first.z)
    old = _extended(layout, first.z)
    new = _extended(layout, second.z)
    tolerance = _SAME * np.linalg.norm(_extended(layout, second.cov_factor), axis=1)
    for signs in (False, True):
        source = _matching(old, new, tolerance, signs)
        if source is None:
            continue
        sign = np.where(np.abs(old[source] - new) <= tolerance, 1.0, -1.0)
        symmetry = Symmetry(layout, source[:d], sign[:d])
        near = first.z[:, None] + 2 * first.cov_factor @ rng.standard_normal((d, _TRIALS))
        points = np.hstack([near, space.pool[:, :_TRIALS]])
        before = space.density(points)[0]
        after = space.density(symmetry(points))[0]
        if np.allclose(before, after, rtol=1e-9, atol=1e-6, equal_nan=True):
            return symmetry
    return None


def _matching(old: Array, new: Array, tolerance: Array, signs: bool) -> Array | None:
    """For each entry of `new`, its place in `old`. Entries stay where they are if they can."""
    if signs:
        old = np.abs(old)
        new = np.abs(new)
    source = np.arange(len(old))
    moved = np.flatnonzero(np.abs(old - new) > tolerance)
    source[moved[np.argsort(new[moved])]] = moved[np.argsort(old[moved])]
    return source if (np.abs(old[source] - new) <= tolerance).all() else None
