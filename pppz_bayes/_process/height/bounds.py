"""Upper bounds on a random intensity, cell by cell, and draws by thinning under them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..._core.checks import Array
from ..._core.quadrature import grid, sobol
from ..._core.thinning import check_proposals
from ..._core.window import Region, kronecker
from .random_height import RandomHeight

# A cell's log bound is its highest test point, plus this, plus half of its range up to a limit.
_HEADROOM, _MOST_FOR_RANGE = 0.22, 1.5
# This many proposals cost little, so they are spread evenly, for what the test points passed over.
_CHEAP = 4000
_MOST_CELLS = 60_000
_AT_ONCE = 2**16


class CellBounds:
    """The cells of a rule, with the height at a few test points of each."""

    def __init__(self, height: RandomHeight) -> None:
        region, maker = height.region, height.maker(height.traced)
        self.height, self.region, self.axes = height, region, maker.axes
        if len(maker.axes) > 3:
            self.low, self.size, self.x = region.low, region.width, sobol(region, 2**14)[:, None]
        else:
            whole = np.ones(region.d, int)
            cells = maker.cells(height.nodes, whole)
            if len(cells) > _MOST_CELLS:
                cells = maker.cells(_MOST_CELLS * 4, whole)
            self.low, self.size = cells.low, cells.size
            spots = [
                np.array([1e-3, 0.5, 1 - 1e-3] if i in self.axes else [0.5])
                for i in range(region.d)
            ]
            self.x = self.low[..., None] + self.size[..., None] * grid(spots)[:, None]
            unused = ~np.isin(np.arange(region.d), self.axes)
            self.x[unused] = region.spread(1)[unused, :, None]
        self._at = height.at(self.x.reshape(region.d, -1))

    def __call__(self, values: Sequence[Array]) -> tuple[Array, float]:
        """A bound for each cell, and the highest intensity that was seen."""
        log = -self._at(values).reshape(self.x.shape[1:])
        high, low = np.fmax.reduce(log, axis=1), np.fmin.reduce(log, axis=1)
        top = np.fmax.reduce(high, initial=-np.inf)
        bound = high + np.minimum((high - low) / 2, _MOST_FOR_RANGE)
        # Beside an edge of the window or of the function's domain, too little was seen.
        bound = np.where(np.isnan(log).any(axis=1), np.fmax(bound, top), bound)
        if not self.height.traced.affine and len(self.axes):
            for x, peak in self._peaks(log, values):
                near = (np.abs(x[:, None] - self.low - self.size / 2) <= self.size).all(axis=0)
                bound[near], top = np.maximum(bound[near], peak), max(top, peak)
        with np.errstate(over="ignore"):
            bound, highest = np.exp(bound + _HEADROOM), float(np.exp(top))
        return np.maximum(bound, min(1.25 * highest, _CHEAP / self.region.volume)), highest

    def _peaks(self, log: Array, values: Sequence[Array]) -> list[tuple[Array, float]]:
        """Climb from the best test points by shrinking boxes, for a peak that lies between them."""
        region, d = self.region, self.region.d
        best = np.argsort(-np.nan_to_num(log, nan=-np.inf), axis=None)[:8]
        x, rows = self.x.reshape(d, -1)[:, best], np.arange(len(best))
        reach = self.size[:, best // log.shape[1]] * np.isin(np.arange(d), self.axes)[:, None]
        offsets = np.hstack([np.zeros((d, 1)), kronecker(d, 16 * len(self.axes)) - 0.5])
        for _ in range(3):
            spots = x[..., None] + reach[..., None] * offsets[:, None]
            inside = (spots > region.low[..., None]) & (spots < region.high[..., None])
            spots = np.where(inside, spots, x[..., None])
            h = self.height.numeric(spots.reshape(d, -1), values).reshape(spots.shape[1:])
            h = np.nan_to_num(h, nan=np.inf)
            x, reach = spots[:, rows, h.argmin(axis=1)], reach / 4
        return list(zip(x.T, -h.min(axis=1)))


class BoundViolated(Exception):
    """Carries the intensity that was seen above its bound, and their ratio."""


def thin_cells(
    region: Region,
    cells: tuple[Array, Array],
    bound: Array,
    intensity: Callable[[Array], Array],
    rng: np.random.Generator,
) -> Array:
    """A Poisson pattern `(d, n)`. The cells are given by their low corners and their sides."""
    low, size = cells
    mass = bound * size.prod(axis=0)
    check_proposals(region, mass.sum())
    ends, kept = rng.poisson(mass).cumsum(), [np.empty((region.d, 0))]
    for start in range(0, ends[-1], _AT_ONCE):
        cell = ends.searchsorted(np.arange(start, min(start + _AT_ONCE, ends[-1])), "right")
        x = region.clip(low[:, cell] + size[:, cell] * rng.random((region.d, len(cell))))
        chance = intensity(x) / bound[cell]
        if chance[worst := chance.argmax()] > 1 + 1e-9:
            raise BoundViolated(chance[worst] * bound[cell[worst]], chance[worst])
        kept.append(x[:, rng.random(len(cell)) < chance])
    return rng.permutation(np.hstack(kept), axis=1)
