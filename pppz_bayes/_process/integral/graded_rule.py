"""The integral of any function of a fixed height, such as exp(-K |f|^Q) for all K and Q.

Cells are halved wherever the height varies by much of its own distance from the minimum, which
grades them towards every zero. Their nodes are then compressed to a short rule in the height.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._core.checks import Array
from ..._core.quadrature import (
    MAX_NODES,
    by_tile,
    cell_nodes,
    gauss,
    grid,
    sobol,
    tile_of,
    with_tiles,
)
from ..._core.window import Region
from .slicing import Directions

# Four-point Lobatto rule on [0, 1]. It has nodes on a cell's faces, so no edge slips between cells.
_NODE = np.array([0, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5, 1])
_WEIGHT = np.array([1, 5, 5, 1]) / 12
# By dimension: starting cells per axis, and the open cells beyond which zeros must form a curve.
_START = {1: 2048, 2: 64, 3: 12}
_MOST_OPEN = {1: 2**18, 2: 6000, 3: 12000}
_DEEPEST = {1: 40, 2: 26, 3: 20}
_SLICE_EVALUATIONS = 12_000_000
# Only in the plane is there memory for more open cells.
EFFORTS = {2: (1, 4, 16)}
_SOBOL_POINTS = 2**20
# A cell is halved if the height's range, or its bend away from a chord, passes this share of it.
_RANGE, _BEND = 0.7, 0.06
# Width of a bin in log height. Two Gauss nodes on it integrate exp(-t^Q) to 1e-4 up to Q = 4.
_BIN = 0.2

Height = Callable[[Array], Array]


@dataclass
class Nodes:
    """Heights and weights of a fine rule, with the tile of each node."""

    height: Array
    weight: Array
    tile: Array
    # The volume of the cells that were still rough when refining ended, and their typical range.
    rough_volume: float
    rough_range: float
    # Whether peaks were left to slices, between which one could hide.
    sampled: bool


class _Refiner:
    """Halves cells, given by corner and size in the unit box, and keeps the nodes of the rest."""

    def __init__(self, height: Height, region: Region, tiles: Array, finest: float) -> None:
        self.height, self.region, self.tiles, self.finest = height, region, tiles, finest
        self.lowest = np.inf
        self.parts: list[tuple[Array, Array, Array]] = []
        self.rough_volume = self.rough_range = 0.0
        self.sliced_peaks = False

    def heights(self, u: Array) -> Array:
        h = self.height(self.region.from_unit(u.reshape(len(u), -1))).reshape(u.shape[1:])
        self.lowest = np.fmin.reduce(h, axis=None, initial=self.lowest)
        return h

    def on_cells(self, corner: Array, size: Array, node: Array, weight: Array) -> tuple[Array, ...]:
        """Heights and weights `(n, nodes)`, and the cells that a polygon cuts: exact in area."""
        region, weights = self.region, np.tile(weight * size.prod(), (corner.shape[1], 1))
        if region.polygon is None:
            h = self.heights(corner[:, :, None] + (size * node)[:, None])
            return h, weights, np.zeros(len(h), bool)
        shape = replace(region, constraints=region.constraints[:1])
        sides = np.broadcast_to(size * region.width, corner.shape)
        x, exact = cell_nodes(shape, region.from_unit(corner), sides, node, weight)
        h, exact = np.full(exact.shape, np.nan), exact / region.volume
        h[exact > 0] = self.height(x[:, exact > 0])
        self.lowest = np.fmin.reduce(h, axis=None, initial=self.lowest)
        return h, exact, ~np.isclose(exact, weights, rtol=1e-9, atol=0).all(axis=1)

    def keep(self, h: Array, weight: Array, centre: Array) -> None:
        tile = tile_of(self.region, self.tiles, self.region.from_unit(centre)).astype(np.int32)
        defined = np.isfinite(h)
        self.parts.append((h[defined], weight[defined], (tile[:, None] * defined)[defined]))

    def give_up(self, h: Array, volume: float) -> None:
        if len(h) * volume > self.rough_volume:
            self.rough_range = float(np.median(np.nanmax(h, axis=1) - np.nanmin(h, axis=1)))
        self.rough_volume += len(h) * volume

    def rough(
        self, h: Array, axes: int, finest: float, cut: Array | bool = False
    ) -> tuple[Array, Array]:
        """Which cells may hold a peak, and which an edge of the domain."""
        low, high = np.fmin.reduce(h, axis=1), np.fmax.reduce(h, axis=1)
        cube, bend = h.reshape(-1, *[4] * axes), np.zeros(len(h))
        for axis in range(1, axes + 1):
            line = np.moveaxis(cube, axis, -1)
            off = np.abs(line - line[..., :1] * (1 - _NODE) - line[..., 3:] * _NODE)
            bend = np.fmax(bend, np.fmax.reduce(off.reshape(h.shape), axis=1))
        above = low - self.lowest
        peak = (high - low > _RANGE * above) | ((bend > _BEND * above) & np.logical_not(cut))
        peak |= cut & (high - low > _BEND * above)  # The nodes of a cut cell have moved.
        # Variation at the level of rounding, or below any scale that matters, is left alone.
        peak &= high - low > np.maximum(finest, 1e-12 * np.abs(high))
        return peak, np.isnan(h).any(axis=1) & np.isfinite(low)

    def cells(self, start: Array, effort: int) -> None:
        d, most = self.region.d, effort * _MOST_OPEN[self.region.d]
        node, weight = grid([_NODE] * d), grid([_WEIGHT] * d).prod(axis=0)
        corner, size = grid([np.arange(k) / k for k in start]), 1 / start[:, None]
        before, spent = np.inf, 0
        for depth in range(_DEEPEST[d] + 1):
            h, weights, cut = self.on_cells(corner, size, node, weight)
            spent += h.size
            peak, edge = self.rough(h, d, self.finest * (effort > 1), cut)
            edge &= ~cut
            crowded = peak.sum() > most and peak.sum() > 1.5 * before
            crowded |= peak.sum() > max(most, 4 * _MOST_OPEN[d])
            crowded |= d > 1 and spent > 2 * _SLICE_EVALUATIONS
            # At each halving, the cells on a curve double and those on a surface quadruple.
            on_a_curve, before = peak.sum() < 2.8 * before < np.inf, max(peak.sum(), 1)
            split = (peak & (~crowded | (cut & (depth < 5)))) | (edge & (d == 1 or depth < 4 - d))
            split &= depth < _DEEPEST[d]
            sliced = ~split & (edge | (peak & crowded)) & (d > 1) & ~cut
            done = ~split & ~sliced
            self.give_up(h[done & peak], size.prod())
            self.keep(h[done], weights[done], corner[:, done] + size / 2)
            by_planes = sliced & ~edge & (d == 3 and on_a_curve)
            for k, rows in (1, sliced & ~by_planes), (2, by_planes):
                self.slices(corner[:, rows], size, h[rows], k, 30 if crowded else 8)
            self.sliced_peaks |= bool((sliced & peak).any())
            if not split.any():
                return
            size = size / 2
            corner = (corner[:, split, None] + (size * grid([np.arange(2)] * d))[:, None]).reshape(
                d, -1
            )

    def slices(self, corner: Array, size: Array, h: Array, k: int, deepest: int) -> None:
        """Integrate on lines (k = 1) or planes (k = 2) across what would take too many cells."""
        if not len(h):
            return
        d, directions = len(corner), Directions(corner, size, h, steepest=k == 1)
        free = (np.arange(d)[:, None] == directions.axis) == (k == 1)
        across = 0.5 + (grid([np.arange(2)] * d) - 0.5) / 3**0.5
        # One slice for each Gauss node of the axes that are not free.
        pair, which = np.nonzero(~(free.T @ (across > 0.5)))
        start = corner[:, directions.cell[pair]] + size * across[:, which] * ~free[:, pair]
        sides = size[..., None] * np.eye(d)[:, np.nonzero(free.T)[1].reshape(-1, k)]
        node, halves = grid([_NODE] * k), grid([np.arange(2)] * k)
        rule = grid([_WEIGHT] * k).prod(axis=0)
        volume, spent = size.prod() / 2 ** (d - k), 0
        for depth in range(deepest + 1):
            u = start[:, :, None] + (sides @ node)[:, pair]
            h = self.heights(u)
            spent += h.size
            peak, edge = self.rough(h, k, self.finest)
            split = peak | (edge & (depth < 10 // k**2))
            split &= (depth < deepest) & (spent < _SLICE_EVALUATIONS)
            self.give_up(h[peak & ~split], volume)
            u = u[:, ~split]
            self.keep(h[~split], volume * rule * directions.share(pair[~split], u), u.mean(axis=2))
            if not split.any():
                return
            sides, volume, pair = sides / 2, volume / 2**k, pair[split]
            start = (start[:, split, None] + (sides @ halves)[:, pair]).reshape(d, -1)
            pair = pair.repeat(2**k)


def graded_nodes(
    height: Height,
    region: Region,
    *,
    tiles: Array | None = None,
    finest: float = 0.0,
    density: float = 1.0,
    effort: int = 1,
) -> Nodes:
    """A fine rule for `height`, which is NaN outside the domain.

    Along a curve of zeros, variation below `finest` is not followed. `density` scales the start,
    and `effort` the number of cells that may be open before they are sliced.
    """
    tiles = np.ones(region.d, int) if tiles is None else tiles
    if region.d not in _START:
        x = sobol(region, round(_SOBOL_POINTS * density**2 * min(16 / region.d, 1)))
        h = height(x)
        defined = np.isfinite(h)
        weight = np.full(defined.sum(), region.volume / len(h))
        tile = tile_of(region, tiles, x[:, defined])
        # Quasi-random points miss a peak's mass by about the weight of a few of them.
        return Nodes(h[defined], weight, tile, 3 * region.volume / len(h), np.inf, True)
    refiner = _Refiner(height, region, tiles, finest)
    with np.errstate(all="ignore"):
        refiner.cells(tiles * np.ceil(_START[region.d] * density / tiles).astype(int), effort)
    h, weight, tile = map(np.concatenate, zip(*refiner.parts))
    roughness = refiner.rough_volume * region.volume, refiner.rough_range
    return Nodes(h, weight * region.volume, tile, *roughness, refiner.sliced_peaks)


def pixel_nodes(
    height: Height, region: Region, edges: list[Array], tiles: Array | None, nodes: float
) -> Nodes:
    """A rule of about this size for a height that is smooth only between `edges` along each
    axis."""
    tiles = np.ones(region.d, int) if tiles is None else tiles
    edges = with_tiles(region, edges, tiles)
    cells = np.prod([len(e) - 1.0 for e in edges])
    order = int(np.clip((nodes / cells) ** (1 / region.d), 1, 3))
    side = (nodes / order**region.d) ** (1 / region.d) if order == 3 else 0
    edges = [
        np.union1d(e, np.linspace(e[0], e[-1], max(round(side) - len(e), 2)))
        if len(e) ** region.d < MAX_NODES
        else np.linspace(e[0], e[-1], round(MAX_NODES ** (1 / region.d)))
        for e in edges
    ]
    low, size = grid([e[:-1] for e in edges]), grid([np.diff(e) for e in edges])
    x, w = cell_nodes(region, low, size, *gauss([order] * region.d))
    x, w = x[:, w > 0], w[w > 0]
    h = height(x)
    defined = np.isfinite(h)
    return Nodes(h[defined], w[defined], tile_of(region, tiles, x[:, defined]), 0, 0, True)


def compress(nodes: Nodes, n_tiles: int = 1) -> tuple[Array, Array]:
    """Heights and weights `(n_tiles, few)`: a two-point Gauss rule on each bin of log height."""
    lowest = nodes.height.min()
    above = nodes.height - lowest
    # Heights this far below the typical one are all one height for any K that can be used.
    t = np.log(np.maximum(above, 1e-30 * np.median(above) + 1e-300))
    step = np.floor(t / _BIN).astype(int)
    span = step.max() - step.min() + 1
    key = nodes.tile.astype(int) * span + step - step.min()
    mass = np.bincount(key, nodes.weight)
    used = np.flatnonzero(mass)

    def average(values: Array) -> Array:
        return np.bincount(key, nodes.weight * values) / np.where(mass > 0, mass, 1)

    mean = average(t)
    off = t - mean[key]
    sd = np.sqrt(average(off * off)[used]) + 1e-12
    skew = average(off * off * off)[used] / sd**3
    root = np.sqrt(1 + skew**2 / 4)
    place = skew / 2 + np.array([[-1], [1]]) * root
    share = np.abs(place[::-1]) / (2 * root)
    heights = lowest + np.exp(mean[used] + sd * place)
    return by_tile(np.tile(used // span, 2), n_tiles, heights.ravel(), (share * mass[used]).ravel())
