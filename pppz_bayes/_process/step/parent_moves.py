"""Many moves at once on the parents of a cluster process.

A compiled chain runs on a simpler density, and where it ends is proposed to the model's own. That
is Liu's surrogate transition, which is exact however rough the simpler density is.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter

from ..._core.checks import Array
from ..._core.quadrature import grid
from ..._core.window import Region
from ..distributions.cluster import ClusterHeight
from .moves import Sweep
from .parent_chain import Target, run_chain
from .pattern_density import Brood

# By dimension, cells along each axis of the grid from which a parent's weight is read.
_SIDE = {1: 1024, 2: 64, 3: 16}
# Steps of the compiled chain for each expected parent, and the most in a sweep.
_STEPS_EACH, _MOST_STEPS = 15, 5000
# Where the simpler density is not exact, it is corrected after runs of each of these lengths.
_RUNS = (4, 16, 64, 64, 256)


class ParentMoves:
    """`even` says that the parents' intensity is the same throughout their bounds."""

    def __init__(self, region: Region, children: ClusterHeight, even: bool) -> None:
        self.region, self.children, self.even = region, children, even
        self.plain = even and children.region.polygon is None
        self.side = 1 if self.plain else _SIDE.get(region.d, 1)
        self.centres = region.from_unit(grid([(np.arange(self.side) + 0.5) / self.side] * region.d))

    @cached_property
    def _unseen(self) -> Array:
        """Which cells lie within the children's bounds, but outside their polygon."""
        window, x = self.children.region, self.centres + self.children.shift[:, None]
        within = ((x >= window.low) & (x <= window.high)).all(axis=0)
        return (within & ~window.contains(x)).reshape([self.side] * self.region.d) * 1.0

    def _target(self, sweep: Sweep, brood: Brood) -> Target:
        region, window, scale = self.region, self.children.region, brood.scale
        intensity = sweep.intensity(self.centres)
        # A floor lets the chain leave a cell whose centre happens to have no intensity.
        weights = np.log(
            (intensity + (not self.even) * 0.02 * intensity.mean()) * scale.prod() + 1e-300
        )
        if window.polygon is not None:
            cells = np.minimum(scale / region.width[:, 0], 1) * self.side
            weights += brood.mean * gaussian_filter(self._unseen, cells, mode="constant").ravel()
        seen = (np.hstack([window.low, window.high]).T - self.children.shift) / scale
        bounds = np.hstack([region.low, region.high]).T / scale
        x, seen, bounds = map(np.ascontiguousarray, (brood.x / scale, seen, bounds))
        return Target(x, brood.mean, seen, bounds, weights, self.side)

    def run(self, sweep: Sweep, brood: Brood, expected: float, rng: np.random.Generator) -> float:
        """Returns the share of the compiled chain's steps that were accepted."""
        target, accepted = self._target(sweep, brood), 0
        exact = self.plain and len(sweep.changes) == 1
        runs = [int(np.clip(_STEPS_EACH * expected, 200, _MOST_STEPS))] if exact else _RUNS
        for steps in runs:
            old = np.ascontiguousarray(sweep.x / brood.scale)
            new, change, moved = run_chain(target, old, steps, rng)
            new = rng.permutation(new)
            if exact:
                sweep.x, accepted = self.region.clip((new * brood.scale).T).T, moved
            elif moved:
                rows = {point.tobytes(): i for i, point in enumerate(old)}
                order = np.array([rows.pop(point.tobytes(), -1) for point in new], int)
                added = self.region.clip((new[order < 0] * brood.scale).T)
                order[order < 0] = len(old) + np.arange(added.shape[1])
                # The chain's density is per unit of the scale, and the model's per unit of x.
                change -= (len(new) - len(old)) * np.log(brood.scale).sum()
                margin = rng.standard_exponential() - change
                accepted += moved * sweep.offer(order, added.T, sweep.intensity(added), margin)
        return accepted / sum(runs)
