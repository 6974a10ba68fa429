"""The integration rule of a random height, made for its features and for the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.checks import Array
from ..._core.quadrature import MAX_NODES, by_tile, cell_nodes, sobol, tile_of, with_tiles
from ..._core.window import Region
from ..graph.traced import Sites, Traced
from ..terms.covariate import edges_of
from . import cell_rule
from .cell_rule import Cells, Crowding, uneven_edges
from .probes import Probes, columns, from_columns
from .reduction import MOST_FEATURES, is_continuous, reduce_rule

# By the number of axes that the height uses: starting cells along each, and their Gauss order.
_START = {0: (1, 1), 1: (64, 4), 2: (12, 3), 3: (6, 3)}
# What a probe's error may move a posterior by, in standard deviations. It is stricter where nodes
# are cheap: on a line, and in a rule that is to be shortened.
_TOLERANCE, _STRICT = 0.05, 0.01
# An integrand that no cell resolves errs by about 1 / sqrt(nodes an event) standard deviations.
_NODES_AN_EVENT, _FEWEST_NODES, _TO_SHORTEN = 64, 20_000, 150_000
# A cheaper rule is taken if it moves a log-linear fit by less than this many.
_SLIGHT = 0.04
_SHORT_ENOUGH = 5000
# Nodes times the columns of the features: 800 MB.
MOST_NUMBERS = 100_000_000
_SOBOL_NODES = 2**14


@dataclass
class Rule:
    sites: Sites
    weights: Array  # (tiles, nodes)
    size: int  # its nodes before any shortening


def _topped_up(edges: Array, others: Array) -> Array:
    """`edges`, with enough of `others` to make them about as many."""
    rows = np.linspace(0, len(others) - 1, max(len(others) - len(edges), 0))
    return np.union1d(edges, others[rows.round().astype(int)])


class RuleMaker:
    """`data` `(d, n)` are the observed points, and `draws` some prior values of the inputs."""

    def __init__(
        self, traced: Traced, region: Region, data: Array, draws: Sequence[list[Array]]
    ) -> None:
        axes = set(range(region.d) if region.has_predicate else traced.axes)
        if region.polygon is not None and axes & {0, 1}:
            axes |= {0, 1}
        self.traced, self.region, self.data = traced, region, data
        self.axes, self.n = np.array(sorted(axes), int), data.shape[1]
        self.probes = Probes(traced, region, self.axes, data, draws)
        self.pixels = edges_of(traced.covariates, region)
        self.largest = min(MAX_NODES, MOST_NUMBERS // max(self.probes.width, 1))
        self.shorten = self._can_shorten()

    def _can_shorten(self) -> bool:
        """Whether nodes can be merged by their features, with no fine structure lost."""
        traced, k = self.traced, len(self.axes)
        if self.probes.wide or traced.fields or not traced.pointwise or not 0 < k <= 3:
            return False
        sample = columns(self.probes.features(sobol(self.region, 1024))[0])
        smooth = sum(is_continuous(np.r_[a, b]) for a, b in zip(sample, self.probes.at_data))
        rasters = any(map(len, self.pixels)) and smooth <= 2 and k > 1 and not traced.moving_jump
        return smooth <= MOST_FEATURES and (traced.affine or rasters or smooth <= min(k - 1, 1))

    def make(self, nodes: int | None, tiles: Array | None = None, seed: int = 0) -> Rule:
        """A rule with about this many nodes, or by default with as many as it needs."""
        tiles = np.ones(self.region.d, int) if tiles is None else tiles
        with np.errstate(all="ignore"):
            x, w = self._nodes(nodes and min(nodes, self.largest), tiles, seed)
            features, tile, size = self.traced.features(x), tile_of(self.region, tiles, x), len(w)
            if self.shorten and size > _SHORT_ENOUGH:
                features, w, tile = self._shortened(features, w, tile, 1 if nodes is None else 3)
        index, weights = by_tile(tile, int(tiles.prod()), np.arange(len(w)), w)
        if len(weights) > 1:
            features = [f[index.ravel()] for f in features]
        return Rule(Sites(self.traced, features, weights.size), weights, size)

    def _nodes(self, nodes: int | None, tiles: Array, seed: int) -> tuple[Array, Array]:
        if len(self.axes) > 3:
            x = sobol(self.region, nodes or min(max(_SOBOL_NODES, 32 * self.n), self.largest))
            inside = self.region.allows(x)
            return x[:, inside], np.full(inside.sum(), self.region.volume / x.shape[1])
        x, w = self._of_cells(self.cells(nodes, tiles, seed))
        order = np.lexsort(x[::-1]) if self.traced.fields else slice(None)  # as on a field's grid
        return x[:, order], w[order]

    def _of_cells(self, cells: Cells) -> tuple[Array, Array]:
        x, w = cell_nodes(self.region, cells.low, cells.size, *cells.rule)
        return x[:, w > 0], w[w > 0]

    def cells(self, nodes: int | None, tiles: Array, seed: int = 0) -> Cells:
        rng, k = np.random.default_rng(seed), len(self.axes)
        usual = _TO_SHORTEN * (4 if k == 1 else 1) if self.shorten else _FEWEST_NODES
        usual = max(usual, _NODES_AN_EVENT * self.n)
        budget = nodes or min(usual, self.largest)
        cells = self._start(nodes, budget, tiles, rng)
        if not k:
            return cells
        # A narrow peak of a log-linear intensity holds much of the data, so fewer cells will do.
        neighbour = max(4, min(self.n // 60, 400)) if self.traced.affine else 4
        unit = np.median(cells.size, axis=1, keepdims=True) if k > 1 else self.region.width
        crowding = Crowding(self.data, self.axes, unit, neighbour)
        spare = 0 if nodes else len(cells) * cells.order**k
        if not (self.traced.affine and (self.traced.fields or cells.order < 3)):
            cells = cell_rule.follow_data(cells, crowding, (budget + spare) * 0.7, rng)
        events = crowding.events(cells, max(0.2 * self.n, 20))
        # No probe can say where a moving step will lie.
        dense = k > 1 and (self.traced.moving_jump or (self.shorten and not self.traced.affine))
        if cells.order >= 3:
            tolerance = _STRICT if self.shorten or k == 1 else _TOLERANCE
            tolerance /= 4 if nodes or (self.shorten and (dense or k == 1)) else 1
            cells, events = cell_rule.follow_probes(
                cells, events, self.probes, self.probes.fixed, tolerance, budget + spare, rng
            )
        if (nodes and not self.traced.fields) or dense:  # A field's nodes stay on their grid.
            cells = cell_rule.fill(cells, events, nodes or min(budget, usual), rng)
        return cells

    def _start(
        self, nodes: int | None, budget: int, tiles: Array, rng: np.random.Generator
    ) -> Cells:
        """A grid, on the pixels of any rasters if that can be afforded."""
        region, k = self.region, len(self.axes)
        count, order = _START[k]
        counts = np.full(region.d, float(count))
        for basis, _, _ in self.traced.fields:  # Two nodes for the shortest half-wave.
            waves = (np.array(basis.m) * basis.region.width[:, 0] / basis.sides) * 2 / order
            counts = np.maximum(counts, waves if len(waves) == region.d else waves.max())
        if self.traced.fields and k > 1 and not nodes:
            afforded = 2 * budget / order**k / counts[self.axes].prod()
            counts *= max(min(self._clumping(counts), afforded), 1) ** (1 / k)
        if nodes:
            wanted = nodes / order**k / counts[self.axes].prod()
            counts *= (wanted if self.traced.fields else min(wanted / 2, 1)) ** (1 / max(k, 1))
        edges = [np.empty(0)] * region.d
        for axis in self.axes:
            ends = region.low[axis, 0], region.high[axis, 0]
            edges[axis] = uneven_edges(*ends, max(int(counts[axis]), 1), rng)
        if k == 1:
            edges[self.axes[0]] = self._on_a_line(edges[self.axes[0]], budget // order)
        on_pixels = [
            _topped_up(own, e) if k > 1 else np.union1d(own, e)
            for own, e in zip(self.pixels, edges)
        ]
        pixels = np.prod([len(on_pixels[axis]) + 1.0 for axis in self.axes])
        if not any(map(len, self.pixels)) or pixels > (1.2 * nodes if nodes else self.largest / 2):
            return Cells.between(
                region, with_tiles(region, edges, tiles), self.axes, order
            ).in_window()
        on_pixels = [e if axis in self.axes else e[:0] for axis, e in enumerate(on_pixels)]
        cells = Cells.between(region, with_tiles(region, on_pixels, tiles), self.axes, order)
        return self._with_least_order(cells.in_window(), nodes, budget)

    def _clumping(self, counts: Array) -> float:
        """How many times the nodes a field needs, since its exponential is steep about clumps."""
        bins = counts[self.axes].astype(int)
        events = np.histogramdd(self.data[self.axes].T, bins, self.region.bounds[self.axes])[0]
        return events.max() / (events.mean() + 4) / 1.5

    def _with_least_order(self, cells: Cells, nodes: int | None, budget: int) -> Cells:
        """Where pixels are many, as few nodes in each as the data allow."""
        k = len(self.axes)
        most = nodes or (min(8 * budget, self.largest) if self.shorten else self.largest)
        highest = int(np.clip((most / len(cells)) ** (1 / k), 1, cells.order))
        if (
            nodes
            or self.shorten
            or self.probes.wide
            or len(cells) * cells.order**k <= _FEWEST_NODES
        ):
            cells.order = highest
            return cells

        def rule(order: int) -> tuple[list[Array], Array]:
            cells.order = order
            x, w = self._of_cells(cells)
            return columns(self.traced.features(x)), w

        fine = rule(highest)
        enough = (m for m in range(1, highest) if self.probes.shift(rule(m), fine) < 2 * _SLIGHT)
        cells.order = next(enough, highest)
        return cells

    def _on_a_line(self, edges: Array, panels: int) -> Array:
        """Add ends at the events and at jumps, and ever shorter panels where f may be singular."""
        axis, traced = self.axes[0], self.traced
        events, (low, high) = np.unique(self.data[axis]), edges[[0, -1]]
        every = 1 if traced.moving_jump or self.probes.wide else min(len(events) // 6000 + 1, 4)
        every = max(
            len(events) // 200 + 1 if traced.affine else every, 2 * len(events) // panels + 1
        )
        edges = np.union1d(edges, events[::every])
        if panels < 256:
            return edges
        dense = np.linspace(low, high, 2**11 if self.probes.wide else 2**17)
        near = np.r_[(edges[1:] + edges[:-1]) / 2, dense, events]
        jumps = self.probes.jumps(np.union1d(edges, near), axis)
        # One that lies at an event is placed there exactly.
        nearest = edges[np.maximum(edges.searchsorted(jumps) - 1, 0)]
        jumps = np.where(jumps - nearest < 1e-9 * (high - low), nearest, jumps)
        edges = np.union1d(edges, jumps[:: 2 * len(jumps) // panels + 1])
        extra = [low + (edges[1] - low) * 0.25 ** np.arange(1, 28)]
        extra.append(high - (high - edges[-2]) * 0.25 ** np.arange(1, 28))
        extra = [e[np.minimum(e - low, high - e) > 1e-13 * np.abs(e)] for e in extra]
        if self.probes.wide and len(jumps) > 1 and len(events) > 1:
            # What a jump sets off, such as an event's aftershocks, may fade on any time scale.
            first = np.quantile(np.diff(events), 0.05)
            after = jumps[:, None] + first * 3.0 ** np.arange(24)
            after = np.where(after < np.r_[jumps[1:], high][:, None], after, np.nan).T.ravel()
            extra.append(after[~np.isnan(after)][: max(panels - 2 * len(edges), 0)])
        return np.union1d(edges, np.concatenate(extra))

    def _shortened(
        self, features: list[Array], w: Array, tile: Array, effort: float
    ) -> tuple[list[Array], Array, Array]:
        flat = columns(features)
        if sum(map(is_continuous, flat)) <= MOST_FEATURES:
            for times in (1, 6, 36):
                few, weights, tiles = reduce_rule(
                    flat, w, tile, self.probes.at_data, effort * times
                )
                if 2 * len(weights) > len(w):
                    break
                if self.probes.shift((few, weights), (flat, w)) < _SLIGHT:
                    return from_columns(few, features), weights, tiles
        return features, w, tile
