"""The integral of any function of a fixed predictor, such as exp(-K |f|^Q) for all K and Q.

Cells are halved wherever the value varies by much of its own distance from the minimum, which
grades them towards every zero. Their nodes are then compressed to a short rule in the value.
"""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..._core.windows.quadrature import gauss, grid, sobol, tile_of
from ..._core.windows.window import Region
from .cells import Cells
from .domain import Domain
from .fine_nodes import Nodes, ValueAt
from .slicing import Directions, steepness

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
# A cell is halved if the value's range, or its bend away from a chord, passes this share of it.
_RANGE = 0.7
_BEND = 0.06
# A value is straight over a cell if it bends by less than this share of its range.
_STRAIGHT = 1e-3
# Cells that a polygon or spans cut have Gauss nodes, since rounding puts their faces outside.
_INNER_NODE = gauss([4])[0][0]
_MOST_PASSES = 60
_CUT_EVALUATIONS = 3_000_000


class _Refiner:
    """Halves cells, given by corner and size in the unit box, and keeps the nodes of the rest."""

    def __init__(
        self, value_at: ValueAt, region: Region, tiles: Array, finest: float, gentle: float
    ) -> None:
        self.gentle = gentle
        self.value_at = value_at
        self.region = region
        self.tiles = tiles
        self.finest = finest
        self.lowest = np.inf
        self.parts: list[tuple[Array, Array, Array]] = []
        self.rough_volume = self.rough_range = 0.0
        self.sliced_peaks = False

    def evaluate(self, u: Array) -> Array:
        y = self.value_at(self.region.from_unit(u.reshape(len(u), -1))).reshape(u.shape[1:])
        self.lowest = np.fmin.reduce(y, axis=None, initial=self.lowest)
        return y

    def keep(self, y: Array, weight: Array, centre: Array) -> None:
        tile = tile_of(self.region, self.tiles, self.region.from_unit(centre)).astype(np.int32)
        defined = np.isfinite(y)
        tiles = np.broadcast_to(tile[:, None], y.shape)
        self.parts.append((y[defined], weight[defined], tiles[defined]))

    def give_up(self, y: Array, volume: float) -> None:
        if len(y) * volume > self.rough_volume:
            self.rough_range = float(np.median(np.nanmax(y, axis=1) - np.nanmin(y, axis=1)))
        self.rough_volume += len(y) * volume

    def rough(self, y: Array, axes: int, finest: float, node: Array = _NODE) -> tuple[Array, Array]:
        """Which cells may hold a peak, and which an edge of the function's domain."""
        low = np.fmin.reduce(y, axis=1)
        high = np.fmax.reduce(y, axis=1)
        cube = y.reshape(-1, *[4] * axes)
        bend = np.zeros(len(y))
        share = (node - node[0]) / (node[-1] - node[0])
        for axis in range(1, axes + 1):
            line = np.moveaxis(cube, axis, -1)
            off = np.abs(line - line[..., :1] * (1 - share) - line[..., 3:] * share)
            bend = np.fmax(bend, np.fmax.reduce(off.reshape(y.shape), axis=1))
        above = low - self.lowest
        # Nodes that stop short of the faces see less of a cell's range and of its bend.
        reach = node[-1] - node[0]
        peak = (high - low > _RANGE * above * reach**2) | (bend > _BEND * above * reach**4)
        # Variation at the level of rounding, or below any scale that matters, is left alone.
        peak &= high - low > np.maximum(finest, 1e-12 * np.abs(high))
        peak &= (high - low > self.gentle) | (bend > _STRAIGHT * (high - low))
        return peak, np.isnan(y).any(axis=1) & np.isfinite(low)

    def cells(self, corner: Array, size: Array, effort: int) -> None:
        """Integrate over cells of one size, which no polygon or span cuts."""
        d = self.region.d
        most = effort * _MOST_OPEN[self.region.d]
        node = grid([_NODE] * d)
        weight = grid([_WEIGHT] * d).prod(axis=0)
        before = np.inf
        spent = 0
        for depth in range(_DEEPEST[d] + 1):
            y = self.evaluate(corner[:, :, None] + (size * node)[:, None])
            spent += y.size
            peak, edge = self.rough(y, d, self.finest if effort > 1 else 0.0)
            crowded = peak.sum() > most and peak.sum() > 1.5 * before
            crowded |= peak.sum() > max(most, 4 * _MOST_OPEN[d])
            crowded |= d > 1 and spent > 2 * _SLICE_EVALUATIONS
            # At each halving, the cells on a curve double and those on a surface quadruple.
            on_a_curve = peak.sum() < 2.8 * before < np.inf
            before = max(peak.sum(), 1)
            split = (peak & ~crowded) | (edge & (d == 1 or depth < 4 - d))
            split &= depth < _DEEPEST[d]
            sliced = ~split & (edge | (peak & crowded)) & (d > 1)
            done = ~split & ~sliced
            self.give_up(y[done & peak], size.prod())
            weights = np.broadcast_to(weight * size.prod(), y[done].shape)
            self.keep(y[done], weights, corner[:, done] + size / 2)
            by_planes = sliced & ~edge & (d == 3 and on_a_curve)
            for k, rows in (1, sliced & ~by_planes), (2, by_planes):
                self.slices(corner[:, rows], size, y[rows], k, 30 if crowded else 8)
            self.sliced_peaks |= bool((sliced & peak).any())
            if not split.any():
                return
            size = size / 2
            halves = size * grid([np.arange(2)] * d)
            corner = (corner[:, split, None] + halves[:, None]).reshape(d, -1)

    def cut_cells(self, cells: Cells, effort: int) -> None:
        """Integrate over cells that are cut to the domain, halving each along its steepest axis."""
        region = self.region
        d = self.region.d
        node, weight = gauss([4] * d)
        rng = np.random.default_rng(0)
        spent = 0
        for passes in range(_MOST_PASSES + 1):
            x = cells.place(node[:, None])
            y = self.value_at(x.reshape(d, -1)).reshape(x.shape[1:])
            self.lowest = np.fmin.reduce(y, axis=None, initial=self.lowest)
            peak, edge = self.rough(y, d, self.finest, _INNER_NODE)
            spent += y.size
            split = peak | (edge & (passes < 4 * d))
            if passes == _MOST_PASSES or spent + 2 * y[split].size > effort * _CUT_EVALUATIONS:
                split[:] = False
            volume = cells.volume / region.volume
            left_rough = (peak | edge) & ~split
            if left_rough.any():
                self.give_up(y[left_rough], volume[left_rough].mean())
            centre = (cells.low + cells.size / 2 - region.low) / region.width
            self.keep(y[~split], volume[~split, None] * weight, centre[:, ~split])
            if not split.any():
                return
            steepest = steepness(y[split], d).argmax(axis=0)
            cells = cells[split].split(np.arange(split.sum()), steepest, rng)

    def slices(self, corner: Array, size: Array, y: Array, k: int, deepest: int) -> None:
        """Integrate on lines (k = 1) or planes (k = 2) across what would take too many cells."""
        if not len(y):
            return
        d = len(corner)
        directions = Directions(corner, size, y, steepest=k == 1)
        free = (np.arange(d)[:, None] == directions.axis) == (k == 1)
        across = 0.5 + (grid([np.arange(2)] * d) - 0.5) / 3**0.5
        # One slice for each Gauss node of the axes that are not free.
        pair, which = np.nonzero(~(free.T @ (across > 0.5)))
        start = corner[:, directions.cell[pair]] + size * across[:, which] * ~free[:, pair]
        sides = size[..., None] * np.eye(d)[:, np.nonzero(free.T)[1].reshape(-1, k)]
        node = grid([_NODE] * k)
        halves = grid([np.arange(2)] * k)
        rule = grid([_WEIGHT] * k).prod(axis=0)
        volume = size.prod() / 2 ** (d - k)
        spent = 0
        for depth in range(deepest + 1):
            u = start[:, :, None] + (sides @ node)[:, pair]
            y = self.evaluate(u)
            spent += y.size
            peak, edge = self.rough(y, k, self.finest)
            split = peak | (edge & (depth < 10 // k**2))
            split &= (depth < deepest) & (spent < _SLICE_EVALUATIONS)
            self.give_up(y[peak & ~split], volume)
            u = u[:, ~split]
            self.keep(y[~split], volume * rule * directions.share(pair[~split], u), u.mean(axis=2))
            if not split.any():
                return
            sides = sides / 2
            volume = volume / 2**k
            pair = pair[split]
            start = (start[:, split, None] + (sides @ halves)[:, pair]).reshape(d, -1)
            pair = pair.repeat(2**k)


def graded_nodes(
    value_at: ValueAt,
    domain: Domain,
    *,
    tiles: Array | None = None,
    finest: float = 0.0,
    gentle: float = 0.0,
    density: float = 1.0,
    effort: int = 1,
) -> Nodes:
    """A fine rule for `value_at`, which is NaN outside the domain.

    Along a curve of zeros, variation below `finest` is not followed. Nor is a straight rise of
    up to `gentle` over a cell. `density` scales the start, and `effort` the number of cells that
    may be open before they are sliced.
    """
    region = domain.region
    tiles = np.ones(region.d, int) if tiles is None else tiles
    if region.d not in _START:
        x = sobol(region, round(_SOBOL_POINTS * density**2 * min(16 / region.d, 1)))
        y = value_at(x)
        defined = np.isfinite(y)
        weight = np.full(defined.sum(), region.volume / len(y))
        tile = tile_of(region, tiles, x[:, defined])
        # Quasi-random points miss a peak's mass by about the weight of a few of them.
        return Nodes(y[defined], weight, tile, 3 * region.volume / len(y), np.inf, True)
    refiner = _Refiner(value_at, region, tiles, finest, gentle)
    counts = tiles * np.ceil(_START[region.d] * density / tiles).astype(int)
    corner = grid([np.arange(k) / k for k in counts])
    size = 1 / counts[:, None]
    sides = np.broadcast_to(size * region.width, corner.shape)
    boxes = Cells.boxes(domain, region.from_unit(corner), sides, np.arange(region.d), 4)
    cells, box = boxes.clipped(_CUT_EVALUATIONS / 4**region.d / 4)
    whole = (cells.patch < 0) & (cells.volume > (1 - 1e-9) * sides[:, 0].prod())
    with np.errstate(all="ignore"):
        if whole.any():
            refiner.cells(corner[:, box[whole]], size, effort)
        if not whole.all():
            refiner.cut_cells(cells[~whole], effort)
    y, weight, tile = map(np.concatenate, zip(*refiner.parts))
    roughness = refiner.rough_volume * region.volume, refiner.rough_range
    return Nodes(y, weight * region.volume, tile, *roughness, refiner.sliced_peaks)
