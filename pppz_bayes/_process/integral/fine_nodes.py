"""The many nodes at which a fixed predictor is evaluated once, and their short form."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ..._core.checks import Array
from ..._core.windows.quadrature import MAX_NODES, by_tile, tile_of, with_tiles
from .cells import Cells
from .domain import Domain

# Width of a bin in log value. Two Gauss nodes on it integrate exp(-t^Q) to 1e-4 up to Q = 4.
_BIN = 0.2

# From points `(d, n)` to values `(n,)`, with NaN outside the domain.
ValueAt: TypeAlias = Callable[[Array], Array]


@dataclass
class Nodes:
    """Values and weights of a fine rule, with the tile of each node."""

    value: Array
    weight: Array
    tile: Array
    # The volume of the cells that were still rough when refining ended, and their typical range.
    rough_volume: float
    rough_range: float
    # Whether peaks were left to slices, between which one could hide.
    sampled: bool


def pixel_nodes(
    value_at: ValueAt, domain: Domain, edges: list[Array], tiles: Array | None, nodes: float
) -> Nodes:
    """A rule of about this size for a function that is smooth only between each axis's `edges`."""
    region = domain.region
    tiles = np.ones(region.d, int) if tiles is None else tiles
    edges = with_tiles(region, edges, tiles)
    pixels = np.prod([len(e) - 1.0 for e in edges])
    order = int(np.clip((nodes / pixels) ** (1 / region.d), 1, 3))
    side = round((nodes / order**region.d) ** (1 / region.d)) if order == 3 else 0
    for axis, e in enumerate(edges):
        if len(e) ** region.d < MAX_NODES:
            edges[axis] = np.union1d(e, np.linspace(e[0], e[-1], max(side - len(e), 2)))
        else:
            edges[axis] = np.linspace(e[0], e[-1], round(MAX_NODES ** (1 / region.d)))
    cells = Cells.between(domain, edges, np.arange(region.d), order).clipped(nodes)[0]
    whole = cells[cells.patch < 0]
    patches = replace(cells[cells.patch >= 0], order=4)
    x, weight, _ = (np.hstack(pair) for pair in zip(whole.nodes(), patches.nodes()))
    y = value_at(x)
    defined = np.isfinite(y)
    return Nodes(y[defined], weight[defined], tile_of(region, tiles, x[:, defined]), 0, 0, True)


def compress(nodes: Nodes, n_tiles: int = 1) -> tuple[Array, Array]:
    """Values and weights `(n_tiles, few)`: a two-point Gauss rule on each bin of log value."""
    lowest = nodes.value.min()
    above = nodes.value - lowest
    # Values this far below the typical one are all one value for any K that can be used.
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
    half_gap = np.sqrt(1 + skew**2 / 4)
    place = skew / 2 + np.array([[-1], [1]]) * half_gap
    share = np.abs(place[::-1]) / (2 * half_gap)
    values = lowest + np.exp(mean[used] + sd * place)
    return by_tile(np.tile(used // span, 2), n_tiles, values.ravel(), (share * mass[used]).ravel())
