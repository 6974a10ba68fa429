"""What the integration rules share: grids, tiles, and the nodes of a cell in a window."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .checks import Array
from .polygons import is_cut, overlap
from .window import Region, kronecker

MAX_NODES = 2**22
# Points at which a user's constraint is tested, to measure the cells that its edge cuts.
_CONSTRAINT_SAMPLES = 2**21


def grid(axes: list[Array]) -> Array:
    """Every combination of one value from each axis, `(d, n)`, the last axis running fastest."""
    return np.stack([a.ravel() for a in np.meshgrid(*axes, indexing="ij")])


def tile_of(region: Region, tiles: Array, x: Array) -> Array:
    """The tile that holds each point, when the bounds are cut into `tiles` parts per axis."""
    index = ((x - region.low) / region.width * tiles[:, None]).astype(int)
    return np.ravel_multi_index(tuple(index), tuple(tiles), mode="clip")


def with_tiles(region: Region, edges: Sequence[Array], tiles: Array) -> list[Array]:
    """Each axis's edges within the bounds, with those of its tiles. No cell then spans two."""
    return [
        np.union1d(e[(e > low) & (e < high)], np.linspace(low, high, n + 1))
        for e, low, high, n in zip(edges, region.low[:, 0], region.high[:, 0], tiles)
    ]


def by_tile(tile: Array, n_tiles: int, values: Array, weights: Array) -> tuple[Array, Array]:
    """Arrange nodes `(..., n)` as `(..., n_tiles, most)`, padded by nodes of no weight."""
    order = np.argsort(tile, kind="stable")
    counts = np.bincount(tile, minlength=n_tiles)
    place = np.arange(counts.max(initial=1))
    real = place < counts[:, None]
    index = order[np.where(real, (counts.cumsum() - counts)[:, None] + place, 0)]
    return values[..., index], np.where(real, weights[index], 0.0)


def sobol(region: Region, n: int) -> Array:
    from scipy.stats import qmc

    return region.from_unit(qmc.Sobol(region.d, rng=0).random_base2(round(np.log2(n))).T)


def gauss(orders: Sequence[int]) -> tuple[Array, Array]:
    """The product Gauss rule on the unit box: nodes `(d, n)` and weights."""
    rules = [np.polynomial.legendre.leggauss(order) for order in orders]
    return grid([(x + 1) / 2 for x, _ in rules]), grid([w / 2 for _, w in rules]).prod(axis=0)


def cell_nodes(
    region: Region, low: Array, size: Array, node: Array, weight: Array
) -> tuple[Array, Array]:
    """A product rule on cells `(d, n)`: its nodes `(d, n, k)` and weights `(n, k)` in the window.

    In a cell that the window's edge cuts, each node stands for a box with its share of the cell.
    It moves to the centre of the window's part of that box, and weighs as much as that part.
    """
    x = region.clip((low[..., None] + size[..., None] * node[:, None]).reshape(len(low), -1))
    x, w = x.reshape(*low.shape, len(weight)), size.prod(axis=0)[:, None] * weight
    if not region.constrained or not len(w):
        return x, w
    start, side = _shares(node, weight)
    if region.polygon is not None:
        cut, inside = is_cut(region.polygon, low[:2], (low + size)[:2])
        w[~cut & ~inside] = 0
        _, first, same = np.unique(node[:2], axis=1, return_index=True, return_inverse=True)
        corner = low[:2, cut, None] + size[:2, cut, None] * start[:2, None, first]
        sides = size[:2, cut, None] * side[:2, None, first]
        area, centre = overlap(
            region.polygon, corner.reshape(2, -1), (corner + sides).reshape(2, -1)
        )
        x[:2, cut] = centre.reshape(corner.shape)[..., same.ravel()]
        w[cut] *= (area.reshape(corner.shape[1:]) / sides.prod(axis=0))[:, same.ravel()]
    if region.has_predicate:
        _sample_predicate(region, low, size, start, side, x, w)
    return x, w


def _shares(node: Array, weight: Array) -> tuple[Array, Array]:
    """The corners and sides `(d, k)` of boxes that tile the unit box as the nodes' weights do."""
    start, side = np.empty((2, *node.shape))
    for axis, places in enumerate(node):
        index = np.unique(places, return_inverse=True)[1]
        widths = np.bincount(index, weight)
        start[axis], side[axis] = (widths.cumsum() - widths)[index], widths[index]
    return start, side


def _sample_predicate(
    region: Region, low: Array, size: Array, start: Array, side: Array, x: Array, w: Array
) -> None:
    """Correct `x` and `w` in place for a constraint that can only be asked about points."""
    d, polygon = len(low), region.polygon is not None
    # A predicate that takes one point a call gets fewer.
    slow = any(constraint.style == "singly" for constraint in region.constraints)
    rows, samples = np.flatnonzero(w.any(axis=1)), _CONSTRAINT_SAMPLES // (8 if slow else 1)
    for last in (False, True):  # First find the cut cells, then look at those closely.
        n = int(np.clip(samples / 2 / max(len(rows) * w.shape[1], 1), 1, 4096))
        u = start[..., None] + side[..., None] * kronecker(d, n)[:, None]
        spots = low[:, rows, None, None] + size[:, rows, None, None] * u[:, None]
        spots[..., 0] = x[:, rows]
        flat, shape = region.clip(spots.reshape(d, -1)), spots.shape[1:]
        possible = region.constraints[0](flat).reshape(shape) if polygon else np.ones(shape, bool)
        allowed = region.allows(flat).reshape(shape)
        if not last:
            w[rows[~allowed.any(axis=(1, 2))]] = 0
            rows = rows[allowed.any(axis=(1, 2)) & (allowed != possible).any(axis=(1, 2))]
            if not len(rows):
                return
    count = allowed.sum(axis=-1)
    centre = (spots * allowed).sum(axis=-1) / np.maximum(count, 1)
    one = np.take_along_axis(spots, allowed.argmax(axis=-1)[None, ..., None], -1)[..., 0]
    valid = region.contains(centre.reshape(d, -1)).reshape(count.shape)
    x[:, rows] = np.where(valid, centre, one)
    w[rows] *= count / np.maximum(possible.sum(axis=-1), 1)


def tile_boxes(region: Region, tiles: Array) -> tuple[Array, Array]:
    """The low corner and the sides `(d, tiles)` of each tile."""
    low = region.from_unit(grid([np.arange(n) / n for n in tiles]))
    return low, np.broadcast_to(region.width / tiles[:, None], low.shape)


def tile_volumes(region: Region, tiles: Array) -> Array:
    """How much of the window each tile holds."""
    return cell_nodes(region, *tile_boxes(region, tiles), *gauss([1] * region.d))[1][:, 0]
