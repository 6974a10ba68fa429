"""Fixed rules, for integrands that change with the model's variables."""

from __future__ import annotations

import numpy as np

from .checks import Array
from .window import Region

# Nodes by dimension: 8-point Gauss panels up to three, Sobol points beyond.
DEFAULT_NODES = {1: 512, 2: 48**2, 3: 24**3}
SOBOL_NODES = 2**14
MAX_NODES = 2**22
_PANEL = 8
# Points at which a constraint is tested, to measure the panels that its edge cuts.
_CONSTRAINT_SAMPLES = 2**20


def grid(axes: list[Array]) -> Array:
    """Every combination of one value from each axis, `(d, n)`, the last axis running fastest."""
    return np.stack([a.ravel() for a in np.meshgrid(*axes, indexing="ij")])


def tile_of(region: Region, tiles: Array, x: Array) -> Array:
    """The tile that holds each point, when the bounds are cut into `tiles` parts per axis."""
    index = ((x - region.low) / region.width * tiles[:, None]).astype(int)
    return np.ravel_multi_index(tuple(index), tuple(tiles), mode="clip")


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


def fixed_rule(region: Region, n: int, tiles: Array | None = None) -> tuple[Array, Array]:
    """About `n` nodes `(d, n)` inside the window, and their weights. No panel spans two tiles."""
    d = region.d
    if d not in DEFAULT_NODES:
        x = sobol(region, n)
        inside = region.allows(x)
        return x[:, inside], np.full(inside.sum(), region.volume / x.shape[1])
    tiles = np.ones(d, int) if tiles is None else tiles
    panels = tiles * np.ceil(round(n ** (1 / d)) / _PANEL / tiles).astype(int)
    node, weight = np.polynomial.legendre.leggauss(_PANEL)
    x = region.from_unit(
        grid([(np.arange(k)[:, None] + (node + 1) / 2).ravel() / k for k in panels])
    )
    w = grid([np.tile(weight / 2 / k, k) for k in panels]).prod(axis=0) * region.volume
    return _cut_panels(region, panels, x, w) if region.constrained else (x, w)


def _cut_panels(region: Region, panels: Array, x: Array, w: Array) -> tuple[Array, Array]:
    """Where a constraint cuts a panel, use the centroids and areas of small cells instead."""
    cells = panels * _PANEL * (2 if region.d < 3 else 1)
    samples = cells * np.maximum(_CONSTRAINT_SAMPLES ** (1 / region.d) // cells, 2).astype(int)
    fine = region.from_unit(grid([(np.arange(k) + 0.5) / k for k in samples]))
    inside, fine_panel, panel = (
        region.allows(fine),
        *(tile_of(region, panels, v) for v in (fine, x)),
    )
    cut = np.zeros(panels.prod(), bool)
    cut[fine_panel[~inside]] = cut[panel[~region.allows(x)]] = True
    fine = fine[:, inside & cut[fine_panel]]
    _, first, cell, count = np.unique(
        tile_of(region, cells, fine), return_index=True, return_inverse=True, return_counts=True
    )
    centroid = np.stack([np.bincount(cell, axis) / count for axis in fine])
    centroid = np.where(region.allows(centroid), centroid, fine[:, first])
    whole = ~cut[panel]
    return np.hstack([x[:, whole], centroid]), np.r_[
        w[whole], count * region.volume / samples.prod()
    ]
