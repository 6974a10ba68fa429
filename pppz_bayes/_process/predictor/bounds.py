"""Upper bounds on an intensity, cell by cell, and draws by thinning under them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.checks import Array
from ..._core.limits import blocks
from ..._core.thinning import check_proposals
from ..._core.windows.quadrature import grid, sobol
from ..._core.windows.window import Region, kronecker
from ..integral.cells import Cells
from ..integral.domain import Domain
from .random import RandomPredictor

# A cell's log bound is its highest test point, plus this, plus half of its range up to a limit.
_HEADROOM = 0.22
_MOST_FOR_RANGE = 1.5
# This many proposals cost little, so they are spread evenly, for what the test points passed over.
_CHEAP = 4000
_MOST_CELLS = 60_000
_AT_ONCE = 2**16


def whole_window(region: Region) -> Cells:
    """As few cells as cover the window."""
    boxes = Cells.boxes(Domain.of(region), region.low, region.width, np.empty(0, int), 1)
    return boxes.clipped()[0]


class CellBounds:
    """The cells of a rule, with the predictor at a few test points of each."""

    def __init__(self, predictor: RandomPredictor) -> None:
        region = predictor.region
        mesher = predictor.maker(predictor.traced).mesher
        self.predictor = predictor
        self.region = region
        self.axes = mesher.axes
        if len(self.axes) > 3:
            self.cells = Cells.boxes(Domain(region), region.low, region.width, self.axes, 1)
            self.x = sobol(region, 2**14)[:, None]
            self.sides = region.width
        else:
            one_tile = np.ones(region.d, int)
            meshes = mesher.meshes(predictor.nodes, one_tile)
            if sum(len(cells) for cells, _ in meshes) > _MOST_CELLS:
                meshes = mesher.meshes(_MOST_CELLS * 4, one_tile)
            self.cells = _joined([cells for cells, _ in meshes])
            spots = [[1e-3, 0.5, 1 - 1e-3] if i in self.axes else [0.5] for i in range(region.d)]
            self.x = self.cells.place(grid(list(map(np.array, spots)))[:, None])
            self.sides = np.ptp(self.x, axis=2)
        self.centres = (self.x.min(axis=2) + self.x.max(axis=2)) / 2
        self.volume = self.cells.volume
        self._at = predictor.at(self.x.reshape(region.d, -1))

    def __call__(self, values: Sequence[Any]) -> tuple[Array, float]:
        """A bound for each cell, and the highest intensity that was seen."""
        log = self._at(values).reshape(self.x.shape[1:])
        high = np.fmax.reduce(log, axis=1)
        low = np.fmin.reduce(log, axis=1)
        top = np.fmax.reduce(high, initial=-np.inf)
        bound = high + np.minimum((high - low) / 2, _MOST_FOR_RANGE)
        # Beside an edge of a constraint or of the function's domain, too little was seen.
        bound = np.where(np.isnan(log).any(axis=1), np.fmax(bound, top), bound)
        if not self.predictor.traced.affine and len(self.axes):
            for x, peak in [*self._peaks(log, values), *self._at_anchors(values)]:
                gap = np.abs(x[:, None] - self.centres)[self.axes]
                near = (gap <= self.sides[self.axes]).all(axis=0)
                bound[near] = np.maximum(bound[near], peak)
                top = max(top, peak)
        with np.errstate(over="ignore"):
            bound = np.exp(bound + _HEADROOM)
            highest = float(np.exp(top))
        bound = np.maximum(bound, min(1.25 * highest, _CHEAP / self.volume.sum()))
        if (
            self.predictor.parts and not self.cells.domain.sampled
        ):  # No cell straddles a part's edge.
            middle = self.x[..., self.x.shape[2] // 2]
            bound[~self.predictor.parts[values[-1]].allows(middle)] = 0
        return bound, highest

    def _at_anchors(self, values: Sequence[Array]) -> list[tuple[Array, float]]:
        """The highest value at and beside each point of a pattern that the predictor reads."""
        x = self.predictor.anchors(values)
        if not x.size:
            return []
        eta = self.predictor.numeric(x.reshape(len(x), -1), values).reshape(x.shape[1:])
        return list(zip(x[..., 0].T, np.nan_to_num(eta, nan=-np.inf, neginf=-np.inf).max(axis=1)))

    def _peaks(self, log: Array, values: Sequence[Array]) -> list[tuple[Array, float]]:
        """Climb from the best test points by shrinking boxes, for a peak that lies between them."""
        region = self.region
        d = self.region.d
        best = np.argsort(-np.nan_to_num(log, nan=-np.inf), axis=None)[:8]
        x = self.x.reshape(d, -1)[:, best]
        rows = np.arange(len(best))
        reach = self.sides[:, best // log.shape[1]]
        offsets = np.hstack([np.zeros((d, 1)), kronecker(d, 16 * len(self.axes)) - 0.5])
        for _ in range(3):
            spots = x[..., None] + reach[..., None] * offsets[:, None]
            inside = (spots > region.low[..., None]) & (spots < region.high[..., None])
            spots = np.where(inside, spots, x[..., None])
            eta = self.predictor.numeric(spots.reshape(d, -1), values).reshape(spots.shape[1:])
            eta = np.nan_to_num(eta, nan=-np.inf)
            x = spots[:, rows, eta.argmax(axis=1)]
            reach = reach / 4
        return list(zip(x.T, eta.max(axis=1)))


def _joined(sets: list[Cells]) -> Cells:
    """Sets of cells that were clipped together, as one."""
    return replace(
        sets[0],
        low=np.hstack([cells.low for cells in sets]),
        size=np.hstack([cells.size for cells in sets]),
        patch=np.concatenate([cells.patch for cells in sets]),
    )


class BoundViolated(Exception):
    """Carries the intensity that was seen above its bound, and their ratio."""


def thin_cells(
    cells: Cells, bound: Array, intensity: Callable[[Array], Array], rng: np.random.Generator
) -> Array:
    """A Poisson pattern `(d, n)`, from a bound on its intensity in each cell."""
    region = cells.region
    mass = bound * cells.volume
    check_proposals(region, mass.sum())
    ends = rng.poisson(mass).cumsum()
    kept = [np.empty((region.d, 0))]
    if not ends[-1]:
        return kept[0]
    for rows in blocks(ends[-1], at_once=_AT_ONCE):
        cell = ends.searchsorted(np.arange(rows.start, rows.stop), "right")
        x = cells[cell].place(rng.random((region.d, len(cell), 1)))[..., 0]
        chance = intensity(x) / bound[cell]
        worst = chance.argmax()
        if chance[worst] > 1 + 1e-9:
            raise BoundViolated(chance[worst] * bound[cell[worst]], chance[worst])
        kept.append(x[:, rng.random(len(cell)) < chance])
    return rng.permutation(np.hstack(kept), axis=1)
