"""What the integration rules share: grids, tiles and Gauss nodes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..checks import Array
from .window import Region

MAX_NODES = 2**22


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


def tile_boxes(region: Region, tiles: Array) -> tuple[Array, Array]:
    """The low corner and the sides `(d, tiles)` of each tile."""
    low = region.from_unit(grid([np.arange(n) / n for n in tiles]))
    return low, np.broadcast_to(region.width / tiles[:, None], low.shape)
