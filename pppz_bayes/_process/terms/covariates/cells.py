"""The cells of a grid, in their own dtype: filling missing ones, and reading many by tiles."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from ...._core.checks import Array
from ...._core.doubts import Doubt, report, withheld
from ...._core.limits import refuse_past
from .values import valid_cells

# A missing cell takes the value of a valid one this many cells away, at most.
REACH = 2
# A tile is read with this margin: interpolation touches a neighbour, which is filled from its own.
_MARGIN = REACH + 2
# The cells of a tile, and the most tiles in one reading: 130 MB of floats.
_TILE = 2**18
_TILES_AT_ONCE = 64
# A larger array is not copied, and is read from the user's own.
_MOST_COPIED = 2**29
# The bytes of a raster that a window may cover. They are kept, each with a flag beside it.
MAX_BYTES_IN_WINDOW = 10**9


@dataclass
class Block:
    """Cells with the missing ones filled in, and which of them had a valid one in reach."""

    filled: Array
    usable: Array

    @staticmethod
    def of(values: Array, valid: Array, in_time: str | None) -> Block:
        """`in_time` is the method by which the last axis is read, if that is time."""
        if valid.all() or not valid.any():
            return Block(values, np.broadcast_to(valid.all(), valid.shape))
        if in_time is None:
            return Block(*_filled(values, valid))
        return Block(*_filled_over_time(values, valid, in_time))

    def at(self, index: Array, linear: bool) -> Array:
        """Values at positions `(axes, n)` among the cells, with NaN where there is none."""
        cell = tuple(np.floor(index + 0.5).astype(int))
        if linear:
            values = ndimage.map_coordinates(self.filled, index, float, order=1, mode="nearest")
        else:
            values = self.filled[cell].astype(float)
        return np.where(self.usable[cell], values, np.nan)


def _filled(values: Array, valid: Array) -> tuple[Array, Array]:
    """Each missing cell with the nearest valid one's value, and which cells have one in reach."""
    away, nearest = ndimage.distance_transform_cdt(~valid, return_indices=True)
    return values[tuple(nearest)], away <= REACH


def _filled_over_time(values: Array, valid: Array, method: str) -> tuple[Array, Array]:
    """The same with time last. A cell takes a value from its own map before one from another."""
    filled = values.copy()
    usable = valid.copy()
    has_value = valid.copy()
    if values.ndim > 1:
        for t in range(values.shape[-1]):
            if valid[..., t].any() and not valid[..., t].all():
                filled[..., t], usable[..., t] = _filled(values[..., t], valid[..., t])
                has_value[..., t] = True
    lags = [lag for step in range(1, REACH + 1) for lag in (step, -step)]
    if method == "previous":
        lags = [lag for lag in lags if lag > 0]  # Never from the future.
    at_its_own_time = usable.copy()
    n = values.shape[-1]
    for lag in (lag for lag in lags if abs(lag) < n):
        to = (..., slice(max(lag, 0), n + min(lag, 0)))
        source = (..., slice(max(-lag, 0), n - max(lag, 0)))
        taken = ~usable[to] & at_its_own_time[source]
        filled[to][taken] = filled[source][taken]
        usable[to] |= taken
    # Interpolation also touches the neighbours of a usable cell, so they need some value.
    has_value |= usable
    return (filled if has_value.all() else _filled(filled, has_value)[0]), usable


def read_cells(variable: xr.Variable, wanted: Mapping[Hashable, Array]) -> Array:
    """A copy of the cells at these indices along each dim, with the dims in their order."""
    part = variable.isel({dim: slice(i.min(), i.max() + 1) for dim, i in wanted.items()})
    values = part.to_numpy().transpose(part.get_axis_num(wanted))
    values = values[np.ix_(*(i - i.min() for i in wanted.values()))]
    wider = {"bool": "uint8", "float16": "float32"}  # SciPy interpolates neither of these.
    return values.astype(wider.get(values.dtype.name, values.dtype), copy=False)


class Tiles:
    """A large raster, in memory or not, of which a tile is read when a place first lies in it.

    `orders` has, for each dim in the grid's order, the indices that sort it.
    """

    def __init__(
        self,
        variable: xr.Variable,
        orders: Mapping[Hashable, Array],
        attrs: Mapping[Hashable, Any],
        in_time: str | None,
    ) -> None:
        can_change = getattr(variable, "_in_memory", False) and variable.nbytes <= _MOST_COPIED
        self.variable = variable.copy(deep=can_change)
        self.orders = orders
        self.attrs = attrs
        self.in_time = in_time
        self.side = round(_TILE ** (1 / len(orders)))
        self.filled = np.zeros([2] * len(orders))  # the first tile that varies, as a sample
        self._doubts: dict[Doubt, None] = {}
        self._kept: dict[tuple[int, ...], Block] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    def refuse_many(self, cells: float) -> None:
        refuse_past(
            MAX_BYTES_IN_WINDOW,
            cells * self.variable.dtype.itemsize,
            "bytes of a raster within the window's bounds",
            "Make its cells larger, as with raster.coarsen(x=10, y=10, boundary='trim').mean(), "
            "or raster.thin(10) for categories; or use a smaller window.",
        )

    def at(self, index: Array, linear: bool) -> Array:
        """As for a `Block`."""
        tiles = np.floor(index + 0.5).astype(int) // self.side
        order = np.lexsort(tiles)
        starts = np.flatnonzero(np.diff(tiles[:, order]).any(axis=0)) + 1
        rows_in = {tuple(tiles[:, rows[0]]): rows for rows in np.split(order, starts)}
        values = np.empty(index.shape[1])
        for tile, block in self._blocks(list(rows_in)):
            rows = rows_in[tile]
            values[rows] = block.at(index[:, rows] - self._start(tile)[:, None], linear)
        report(self._doubts)
        return values

    def _start(self, tile: Any) -> Array:
        return np.maximum(np.array(tile) * self.side - _MARGIN, 0)

    def _stop(self, tile: Any) -> Array:
        return (np.array(tile) + 1) * self.side + _MARGIN

    def _blocks(self, tiles: list[tuple[int, ...]]) -> Iterator[tuple[tuple[int, ...], Block]]:
        kept = {tile: block for tile in tiles if (block := self._kept.get(tile)) is not None}
        yield from kept.items()
        if unread := [tile for tile in tiles if tile not in kept]:
            yield from self._read(np.array(unread))

    def _read(self, tiles: Array) -> Iterator[tuple[tuple[int, ...], Block]]:
        """Tiles `(k, axes)` that lie close are read together, since they may share a chunk."""
        first = tiles.min(axis=0)
        last = tiles.max(axis=0)
        if (last - first + 1).prod() > min(2 * len(tiles), _TILES_AT_ONCE):
            axis = (last - first).argmax()
            before = 2 * tiles[:, axis] < (first + last)[axis]
            yield from self._read(tiles[before])
            yield from self._read(tiles[~before])
            return
        start = self._start(first)
        spans = zip(self.orders.items(), start, self._stop(last))
        cells = read_cells(self.variable, {dim: order[a:b] for (dim, order), a, b in spans})
        if len(self._kept) * _TILE * cells.itemsize > 1.5 * MAX_BYTES_IN_WINDOW:
            self._kept = {}
        for tile in map(tuple, tiles):
            part = tuple(map(slice, self._start(tile) - start, self._stop(tile) - start))
            self._kept[tile] = block = self._block(cells[part].copy())
            yield tile, block

    def _block(self, values: Array) -> Block:
        with withheld() as doubts:  # Every model that uses these cells is to hear of them.
            valid = valid_cells(values, self.attrs)
        self._doubts |= dict.fromkeys(doubts)
        block = Block.of(values, valid, self.in_time)
        if valid.any() and self.filled.min() == self.filled.max():
            self.filled = block.filled
        return block
