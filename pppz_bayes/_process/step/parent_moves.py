"""Many moves at once on the parents of a cluster process.

A compiled chain runs on a simpler density, and where it ends is proposed to the model's own. That
is Liu's surrogate transition, which is exact however rough the simpler density is.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter

from ..._core.checks import Array
from ..._core.windows.quadrature import grid
from ..._core.windows.window import Region
from ..laws.cluster import ClusterLaw
from .moves import Proposal, Sweep
from .parent_chain import Target, run_chain
from .pattern_density import TINY, Children

# By dimension, cells along each axis of the grid from which a parent's weight is read.
_SIDE = {1: 1024, 2: 64, 3: 16}
# Steps of the compiled chain for each expected parent, and the fewest and most in a sweep.
_STEPS_EACH = 15
_FEWEST_STEPS = 200
_MOST_STEPS = 5000
# Where the simpler density is not exact, it is corrected after runs of each of these lengths.
_RUNS = (4, 16, 64, 64, 256)
# This share of the mean intensity is added to each cell, so that the chain can enter one whose
# centre happens to have none.
_FLOOR = 0.02


class ParentMoves:
    """`homogeneous` says that the parents' intensity is the same throughout their bounds."""

    def __init__(self, region: Region, children: ClusterLaw, homogeneous: bool) -> None:
        self.region = region
        self.children = children
        self.homogeneous = homogeneous
        # Whether the chain's target is the density of the parents and these children, exactly.
        self.target_is_exact = homogeneous and children.region.polygon is None
        self.side = 1 if self.target_is_exact else _SIDE.get(region.d, 1)
        unit_centres = (np.arange(self.side) + 0.5) / self.side
        self.centres = region.from_unit(grid([unit_centres] * region.d))

    def suffice_for(self, sweep: Sweep) -> bool:
        """Whether the chain's target is all of the density that the parents change."""
        return self.target_is_exact and len(sweep.terms) == 1

    def run(
        self, sweep: Sweep, children: Children, expected: float, rng: np.random.Generator
    ) -> float:
        """Update the parents, and return the share of the chain's steps that were accepted."""
        target = self._target(sweep, children)
        scale = children.scale
        if self.suffice_for(sweep):
            steps = int(np.clip(_STEPS_EACH * expected, _FEWEST_STEPS, _MOST_STEPS))
            start = np.ascontiguousarray(sweep.x / scale)
            end, _, accepted = run_chain(target, start, steps, rng)
            sweep.x = self._unscaled(rng.permutation(end), scale)
            return accepted / steps
        accepted = 0
        for steps in _RUNS:
            start = np.ascontiguousarray(sweep.x / scale)
            end, change, moved = run_chain(target, start, steps, rng)
            end = rng.permutation(end)
            if not moved:
                continue
            proposal = self._proposal(sweep, start, end, change, scale)
            if sweep.offer(proposal, rng.standard_exponential()):
                accepted += moved
        return accepted / sum(_RUNS)

    def _proposal(
        self, sweep: Sweep, start: Array, end: Array, change: float, scale: Array
    ) -> Proposal:
        """A run from `start` to `end`, which raised the chain's log target by `change`."""
        row_of = {parent.tobytes(): row for row, parent in enumerate(start)}
        order = np.array([row_of.pop(parent.tobytes(), -1) for parent in end], int)
        is_new = order < 0
        added = self._unscaled(end[is_new], scale)
        order[is_new] = len(start) + np.arange(len(added))
        # The chain's density is per unit of the scale, and the model's per unit of x.
        change -= (len(end) - len(start)) * np.log(scale).sum()
        return Proposal(order, added, sweep.intensity(added.T), -change)

    def _unscaled(self, parents: Array, scale: Array) -> Array:
        """The chain's parents `(n, d)` in the window's units, and inside it despite rounding."""
        return self.region.clip((parents * scale).T).T

    @cached_property
    def _outside_polygon(self) -> Array:
        """1 for each cell that lies within the children's bounds but outside their polygon."""
        window = self.children.region
        x = self.centres + self.children.shift[:, None]
        in_bounds = ((x >= window.low) & (x <= window.high)).all(axis=0)
        outside = in_bounds & ~window.contains(x)
        return outside.reshape([self.side] * self.region.d).astype(float)

    def _target(self, sweep: Sweep, children: Children) -> Target:
        region = self.region
        window = self.children.region
        scale = children.scale
        intensity = sweep.intensity(self.centres)
        if not self.homogeneous:
            intensity = intensity + _FLOOR * intensity.mean()
        log_weights = np.log(intensity * scale.prod() + TINY)
        if window.polygon is not None:
            # The chain expects children throughout the bounds. Give back those out of view.
            scale_in_cells = np.minimum(scale / region.width[:, 0], 1) * self.side
            unseen = gaussian_filter(self._outside_polygon, scale_in_cells, mode="constant")
            log_weights += children.mean * unseen.ravel()
        children_box = np.hstack([window.low, window.high]).T - self.children.shift
        parents_box = np.hstack([region.low, region.high]).T
        # One memory layout, so that the chain compiles once.
        return Target(
            children=np.ascontiguousarray(children.x / scale),
            mean=children.mean,
            children_box=np.ascontiguousarray(children_box / scale),
            parents_box=np.ascontiguousarray(parents_box / scale),
            log_weights=log_weights,
            side=self.side,
        )
