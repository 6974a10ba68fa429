"""How many children a parent has in view, when their number depends on where they land.

That is the kernel's exact mass in the window, times a mean of the function over points that scatter
about the parent as children do. The function is read there from its means on a fixed lattice, so
the model evaluates it at fixed nodes, whatever the parents and the scale are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.ndimage import distance_transform_edt

from ...._core.checks import Array
from ...._core.limits import refuse_past
from ...._core.windows.quadrature import with_tiles
from ...._core.windows.window import Region, kronecker
from ...integral.cells import Cells
from ...integral.domain import Domain
from ...integral.rule import MOST_PADDED
from .kernel import Kernel, inner, reach_of_mass
from .masses import Shapes, mass, shapes_of

# The points' weights fall to 0 at the bounds over this share of the kernel's spread, which keeps
# the mean continuous in the scale.
_RAMP = 0.3
# The weight of a point out of view. If all are, the mean is that of the nearest cells.
_OUT_OF_VIEW = 1e-9


class Lattice(NamedTuple):
    counts: Array  # (d,): cells along each axis of the bounds
    cover: Array  # (parts, cells): the share of each cell that is in view
    nearest: Array  # (parts, cells): the nearest cell that has some
    points: Array  # (k, d + 1): offsets from a parent, and their weights
    ramp: float


def points_of(kernel: Kernel, n: int) -> Array:
    """A rule for the kernel. Far points are closer in mass, since a trend changes most there."""
    pairs = n // 2
    level = (np.arange(pairs) + 0.5) / pairs
    u = np.vstack([level**2, kronecker(max(kernel.d - 1, 1), pairs)])
    return np.column_stack([np.hstack([*kernel.offsets(u)]).T, np.tile(level, 2)]).copy()


class View:
    """A domain, or each of its distinct `parts`, on a lattice with `counts` cells along the axes.

    `x` `(d, nodes)` are the nodes, `cell` has the cell of each, and `share` `(parts, nodes)` each
    one's share of that cell's part in view. With one cell, the function is taken to be level.
    """

    def __init__(
        self, domain: Domain, parts: Sequence[Region], counts: Array, kernel: Kernel, points: int
    ) -> None:
        region = domain.region
        self.regions = list(dict.fromkeys(parts)) or [region]
        self.part_of = np.array([self.regions.index(part) for part in parts], int)
        self.shapes = shapes_of(self.regions, region.low, region.high, kernel.is_separable)
        cells = int(counts.prod())
        things = f"numbers to integrate over {len(self.regions):,} surveyed parts"
        refuse_past(MOST_PADDED, len(self.regions) * cells, things, "Use a smaller nodes=.")
        if cells == 1:
            self.x = region.spread(1)
            self.cell = np.zeros(1, int)
            self.share = cover = np.ones((len(self.regions), 1))
            rule = np.eye(1, region.d + 1, region.d)
        else:
            cover = self._place_nodes(domain, counts) * cells / region.volume
            rule = points_of(kernel, points) if points > 1 else np.eye(1, region.d + 1, region.d)
        nearest = np.array([_nearest(row.reshape(counts) > 0) for row in cover], np.int64)
        cover = np.maximum(cover, _OUT_OF_VIEW)
        self.lattice = Lattice(counts.astype(np.int64), cover, nearest, rule, _RAMP * kernel.spread)

    def _place_nodes(self, domain: Domain, counts: Array) -> Array:
        """Returns the volume `(parts, cells)` in view. A `where=` only leaves nodes out."""
        region = domain.region
        edges = with_tiles(region, [np.empty(0)] * region.d, counts)
        pieces, cell = Cells.between(domain, edges, np.flatnonzero(counts > 1), 1).clipped()
        self.x, weights, piece = pieces.nodes()
        self.cell = cell[piece]
        in_part = np.ones((1, len(pieces)), bool)
        if len(self.regions) > 1:
            centres = pieces.place(np.full((region.d, 1, 1), 0.5))[..., 0]
            in_part = np.array([_without_where(part).allows(centres) for part in self.regions])
        volume = np.array(
            [np.bincount(cell, pieces.volume * row, counts.prod()) for row in in_part]
        )
        self.share = weights * in_part[:, piece] / np.where(volume > 0, volume, 1)[:, self.cell]
        return volume

    def means(self, at_nodes: Array, part: int = 0) -> Array:
        """A function's mean in each cell, or in the nearest that is in view."""
        nearest = self.lattice.nearest[part]
        return np.bincount(self.cell, self.share[part] * at_nodes, len(nearest))[nearest]


def _without_where(region: Region) -> Region:
    return replace(region, constraints=region.constraints[: -len(region.predicates) or None])


def _nearest(in_view: Array) -> Array:
    if not in_view.any():
        return np.arange(in_view.size)
    found = distance_transform_edt(~in_view, return_distances=False, return_indices=True)
    return np.ravel_multi_index(tuple(found), in_view.shape).ravel()


@inner
def weigh(
    lattice: Lattice, shapes: Shapes, t: int, parent: Array, inverse: Array, work: Array
) -> tuple[int, float]:
    """Write cells and their weights about a parent in the rows of `work`. Returns how many rows
    there are, and the sum of the weights."""
    d = len(parent)
    n = len(lattice.points)
    for q in range(n):
        work[q, 0] = 0
        work[q, 1] = lattice.points[q, d]
    for axis in range(d):
        unit = 1 / inverse[axis]
        start = parent[axis] - shapes.boxes[t, 0, axis]
        width = shapes.boxes[t, 1, axis] - shapes.boxes[t, 0, axis]
        steepness = inverse[axis] / lattice.ramp
        count = lattice.counts[axis]
        per_unit = count / width
        for q in range(len(lattice.points)):
            x = start + lattice.points[q, axis] * unit
            inside = min(max(_OUT_OF_VIEW, 0.5 + min(x, width - x) * steepness), 1.0)
            place = x * per_unit - 0.5
            place = min(place, count - 1.0) if place > 0 else 0.0
            cell = max(min(int(place), count - 2), 0)
            k = q
            while k < n:  # Each corner so far is shared between two cells along this axis.
                work[k, 0] = work[k, 0] * count + cell
                work[k, 1] *= inside
                if count > 1:
                    work[n + k, 0] = work[k, 0] + 1
                    work[n + k, 1] = work[k, 1] * (place - cell)
                    work[k, 1] -= work[n + k, 1]
                k += len(lattice.points)
        n *= min(count, 2)
    total = 0.0
    for k in range(n):
        work[k, 1] *= lattice.cover[t, int(work[k, 0])]
        total += work[k, 1]
    return n, total


@njit(cache=True, error_model="numpy", no_cfunc_wrapper=True)
def masses(
    shapes: Shapes, lattice: Lattice, parents: Array, inverse: Array, tails: Array, separable: bool
) -> Array:
    """The mass of all the parents' kernels in each shape, shared among the cells."""
    found = np.zeros(lattice.cover.shape)
    work = np.zeros((8 * len(lattice.points), 2))
    reach = reach_of_mass(tails)
    for t in range(len(found)):
        for j in range(len(parents)):
            in_view = mass(shapes, t, parents[j], inverse, tails, reach, separable)
            if lattice.cover.shape[1] == 1:
                found[t, 0] += in_view
            elif in_view > 0:
                n, total = weigh(lattice, shapes, t, parents[j], inverse, work)
                for k in range(n):
                    found[t, lattice.nearest[t, int(work[k, 0])]] += work[k, 1] * (in_view / total)
    return found


def total_masses(shapes: Shapes, kernel: Kernel, parents: Array, inverse: Array) -> Array:
    """The mass of all the parents' kernels in each shape."""
    one_cell = np.ones((len(shapes.boxes), 1))
    counts = np.ones(kernel.d, np.int64)
    lattice = Lattice(counts, one_cell, np.zeros(one_cell.shape, np.int64), np.zeros((0, 0)), 1.0)
    return masses(shapes, lattice, parents.copy(), inverse, kernel.tails, kernel.is_separable)[:, 0]
