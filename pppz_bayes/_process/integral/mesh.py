"""Choosing the cells of a random predictor's rule: a starting grid, and how far to cut it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._core.checks import Array
from ..._core.windows.quadrature import MAX_NODES, with_tiles
from ..graph.traced import Traced
from ..terms.covariates.covariate import edges_of
from .cells import Cells
from .domain import Domain
from .probes import SLIGHT_SHIFT, Probes, columns
from .reduction import MOST_FEATURES, is_continuous
from .refinement import Crowding, fill, follow_data, follow_probes, uneven_edges

# By the number of axes that the predictor uses: starting cells along each, and their Gauss order.
_START = {0: (1, 1), 1: (64, 4), 2: (12, 3), 3: (6, 3)}
# A window whose pieces each have less than this share of it is cut finely enough by them. It starts
# with only this many boxes along x and y.
_SMALL_PIECES = 1 / 64
_ACROSS_SMALL_PIECES = 3
# The share of the nodes that may go to where the data crowd.
_FOR_THE_DATA = 0.7
# Whatever varies across a strip makes the same error all along it, so that error never cancels.
# Strips are therefore halved lengthwise this many times, first along their centre line.
_LENGTHWISE = 2
# Below this order probes say nothing, and a patch has too few nodes across a strip.
_FULL_ORDER = 3
# What a probe's error may move a posterior by, in standard deviations. It is stricter where nodes
# are cheap: on a line, and in a rule that is to be shortened.
_TOLERANCE = 0.05
_STRICT = 0.01
# An integrand that no cell resolves errs by about 1 / sqrt(nodes an event) standard deviations.
_NODES_AN_EVENT = 64
FEWEST_NODES = 20_000
# The nodes of a rule that is to be shortened, and so costs nothing at a gradient.
_TO_SHORTEN = 150_000
# Nodes times the columns of the features: 800 MB.
_MOST_NUMBERS = 100_000_000


def varying_axes(traced_axes: Sequence[int], domain: Domain) -> Array:
    """The axes along which cells are cut. A polygon ties its two, and a constraint all."""
    axes = set(range(domain.region.d) if domain.sampled else traced_axes)
    if axes & set(domain.plane):
        axes |= set(domain.plane)
    return np.array(sorted(axes), int)


class Mesher:
    """`data` `(d, n)` are the observed points, and `draws` values of the predictor's inputs."""

    def __init__(
        self, traced: Traced, domain: Domain, data: Array, draws: Sequence[list[Array]]
    ) -> None:
        self.traced = traced
        self.domain = domain
        self.region = domain.region
        self.data = data
        self.n = data.shape[1]
        self.axes = varying_axes(traced.axes, domain)
        self.probes = Probes(traced, domain, self.axes, data, draws)
        self.pixels = edges_of(traced.covariates, self.region)
        self.largest = min(MAX_NODES, _MOST_NUMBERS // max(self.probes.width, 1))
        self.shorten = self._can_shorten()

    def _can_shorten(self) -> bool:
        """Whether nodes can be merged by their features, with no fine structure lost."""
        traced = self.traced
        k = len(self.axes)
        if self.probes.wide or traced.fields or not traced.pointwise or not 0 < k <= 3:
            return False
        sample = columns(self.probes.features(self.region.spread(1024))[0])
        smooth = sum(is_continuous(np.append(a, b)) for a, b in zip(sample, self.probes.at_data))
        rasters = any(map(len, self.pixels)) and smooth <= 2 and k > 1 and not traced.moving_jump
        return smooth <= MOST_FEATURES and (traced.affine or rasters or smooth <= min(k - 1, 1))

    def meshes(
        self, nodes: int | None, tiles: Array, most: float = np.inf
    ) -> list[tuple[Cells, Array]]:
        """Sets of cells that tile the domain, each with the events that its cells expect.

        They have about `nodes` nodes, or by default as many as they need; and at most `most`.
        """
        rng = np.random.default_rng(0)
        k = len(self.axes)
        most = int(min(most, self.largest))
        nodes = nodes and min(nodes, most)
        usual = FEWEST_NODES
        # On a thin window no node is wasted on empty ground, so the usual number will do.
        if self.shorten and not self.domain.is_thin():
            usual = 4 * _TO_SHORTEN if k == 1 else _TO_SHORTEN
        budget = nodes or min(max(usual, _NODES_AN_EVENT * self.n), most)
        boxes = self._start(nodes, budget, tiles, rng)
        if not k:
            cells = boxes.clipped()[0]
            return [(cells, np.zeros(len(cells)))]

        # A narrow peak of a log-linear intensity holds much of the data, so fewer cells will do.
        neighbour = max(4, min(self.n // 60, 400)) if self.traced.affine else 4
        unit = np.median(boxes.size, axis=1, keepdims=True) if k > 1 else self.region.width
        crowding = Crowding(self.data, self.axes, unit, neighbour)
        at_the_start = 0 if nodes else boxes.n_nodes
        if not (self.traced.affine and (self.traced.fields or boxes.order < _FULL_ORDER)):
            # Cutting a box cuts every piece of the window in it, and each needs nodes across.
            more = (budget + at_the_start) * _FOR_THE_DATA - boxes.n_nodes
            boxes = follow_data(
                boxes, crowding, boxes.n_nodes + more / boxes.pieces_per_box() ** 2, rng
            )
        cells, box = boxes.clipped(most / 4 if k == 1 else len(boxes) + boxes.affordable(budget))
        events = crowding.events(boxes, cells, box, max(0.2 * self.n, 20))
        if self._varies_across_strips():
            for _ in range(_LENGTHWISE):
                cells, events = self._halved_lengthwise(cells, events, nodes or most // 4, rng)
        spare = at_the_start + max(cells.n_nodes - boxes.n_nodes, 0)

        sets = [(cells, events)]
        if cells.order < _FULL_ORDER and (cut := cells.patch >= 0).any():
            patches = replace(cells[cut], order=_FULL_ORDER)
            sets = [(cells[~cut], events[~cut]), (patches, events[cut])]
        return [
            self._refined(part, in_part, nodes, budget, spare, in_part.sum() / events.sum(), rng)
            for part, in_part in sets
            if len(part)
        ]

    def _varies_across_strips(self) -> bool:
        """A log-linear trend in the coordinates hardly does."""
        traced = self.traced
        in_the_plane = bool(set(self.domain.plane) & set(self.axes))
        return (
            in_the_plane
            and self.domain.is_thin()
            and (bool(traced.covariates) or not traced.affine)
        )

    def _halved_lengthwise(
        self, cells: Cells, events: Array, nodes: int, rng: np.random.Generator
    ) -> tuple[Cells, Array]:
        rows = np.flatnonzero(cells.patch >= 0)
        if len(rows) > cells.affordable(nodes):
            return cells, events
        events = np.concatenate([events, events[rows] / 2])
        events[rows] /= 2
        return cells.split(rows, np.full(len(rows), self.domain.plane[1]), rng, jitter=0), events

    def _refined(
        self,
        cells: Cells,
        events: Array,
        nodes: int | None,
        budget: int,
        spare: int,
        share: float,
        rng: np.random.Generator,
    ) -> tuple[Cells, Array]:
        """Cut cells, which hold this `share` of the events, for the probes and then to size."""
        traced = self.traced
        on_a_line = len(self.axes) == 1
        if not (on_a_line or traced.fields) and self._has_unseen_patches():
            # Cutting until the probes agree would stop sooner in the commoner class, and favour it.
            return fill(cells, events, budget * share, rng)
        # No probe can say where a moving step will lie.
        dense = not on_a_line and (traced.moving_jump or (self.shorten and not traced.affine))
        if cells.order >= _FULL_ORDER:
            tolerance = _STRICT if self.shorten or on_a_line else _TOLERANCE
            if nodes or (self.shorten and (dense or on_a_line)):
                tolerance /= 4
            most = budget * share + spare
            if share < 1:  # Patches that hold few of the events may still be cut once.
                most = max(most, 2 * cells.n_nodes)
            cells, events = follow_probes(
                cells, events, self.probes, self.probes.fixed, tolerance, most, rng
            )
        if dense or (nodes and not traced.fields):  # A field's nodes stay on their grid.
            cells, events = fill(cells, events, budget * share, rng)
        return cells, events

    def _has_unseen_patches(self) -> bool:
        """Whether a feature has classes, and a raster has more pixels than any rule has cells."""
        pixels = np.prod([len(self.pixels[axis]) + 1.0 for axis in self.axes])
        return bool(pixels > self.largest / 2) and not all(map(is_continuous, self.probes.at_data))

    def _start(
        self, nodes: int | None, budget: int, tiles: Array, rng: np.random.Generator
    ) -> Cells:
        """A grid, on the pixels of any rasters if that can be afforded."""
        region = self.region
        k = len(self.axes)
        order = _START[k][1]
        edges = [np.empty(0)] * region.d
        for axis, count in zip(self.axes, self._starting_counts(nodes, budget)):
            ends = region.low[axis, 0], region.high[axis, 0]
            edges[axis] = uneven_edges(*ends, max(int(count), 1), rng)
        if k == 1:
            edges[self.axes[0]] = self._on_a_line(edges[self.axes[0]], budget // order)

        on_pixels = list(edges)
        for axis in self.axes:
            combine = _topped_up if k > 1 else np.union1d
            on_pixels[axis] = combine(self.pixels[axis], edges[axis])
        pixels = np.prod([len(on_pixels[axis]) + 1.0 for axis in self.axes])
        use_pixels = any(map(len, self.pixels))
        use_pixels &= bool(pixels <= (1.2 * nodes if nodes else self.largest / 2))
        edges = with_tiles(region, on_pixels if use_pixels else edges, tiles)
        boxes = Cells.between(self.domain, edges, self.axes, order).touching()
        return (
            replace(boxes, order=self._least_order(boxes, nodes, budget)) if use_pixels else boxes
        )

    def _starting_counts(self, nodes: int | None, budget: int) -> Array:
        """The cells along each of the axes."""
        k = len(self.axes)
        fields = self.traced.fields
        count, order = _START[k]
        counts = np.full(k, float(count))
        if self.domain.largest_share() < _SMALL_PIECES:
            counts[np.isin(self.axes, self.domain.plane)] = _ACROSS_SMALL_PIECES
        for field in fields:  # Two nodes for the shortest half-wave.
            basis = field.basis
            waves = np.array(basis.m) * basis.region.width[:, 0] / basis.sides * 2 / order
            same_axes = np.array_equal(basis.region.width, self.region.width) and len(waves) == k
            counts = np.maximum(counts, waves if same_axes else waves.max())
        if nodes:
            wanted = nodes / order**k / counts.prod()
            return counts * (wanted if fields else min(wanted / 2, 1)) ** (1 / max(k, 1))
        if fields and k > 1:
            afforded = 2 * budget / order**k / counts.prod()
            return counts * max(min(self._clumping(counts), afforded), 1) ** (1 / k)
        return counts

    def _clumping(self, counts: Array) -> float:
        """How many times the nodes a field needs, since its exponential is steep about clumps."""
        bounds = [(self.region.low[i, 0], self.region.high[i, 0]) for i in self.axes]
        events = np.histogramdd(self.data[self.axes].T, counts.astype(int), bounds)[0]
        return events.max() / (events.mean() + 4) / 1.5

    def _least_order(self, boxes: Cells, nodes: int | None, budget: int) -> int:
        """Where pixels are many, as few nodes in each as the data allow."""
        most = nodes or (min(8 * budget, self.largest) if self.shorten else self.largest)
        highest = int(np.clip((most / len(boxes)) ** (1 / len(self.axes)), 1, boxes.order))
        if nodes or self.shorten or self.probes.wide or boxes.n_nodes <= FEWEST_NODES:
            return highest
        cells = boxes.clipped(0)[0]
        whole = cells[cells.patch < 0]
        patches = cells[cells.patch >= 0]
        on_patches = patches.nodes()

        def rule(order: int) -> tuple[list[Array], Array]:
            x, weights, _ = replace(whole, order=order).nodes()
            x = np.hstack([x, on_patches[0]])
            weights = np.append(weights, on_patches[1])
            return columns(self.traced.features(x)), weights

        fine = rule(highest)
        for order in range(1, highest):
            if self.probes.shift(rule(order), fine) < 2 * SLIGHT_SHIFT:
                return order
        return highest

    def _on_a_line(self, edges: Array, panels: int) -> Array:
        """Add ends at the events and at jumps, and ever shorter panels where f may be singular."""
        axis = self.axes[0]
        traced = self.traced
        events = np.unique(self.data[axis])
        low, high = edges[[0, -1]]
        if traced.affine:
            every = len(events) // 200 + 1
        elif traced.moving_jump or self.probes.wide:
            every = 1
        else:
            every = min(len(events) // 6000 + 1, 4)
        edges = np.union1d(edges, events[:: max(every, 2 * len(events) // panels + 1)])
        if panels < 256:
            return edges

        dense = np.linspace(low, high, 2**11 if self.probes.wide else 2**17)
        near = np.concatenate([(edges[1:] + edges[:-1]) / 2, dense, events])
        jumps = self.probes.jumps(np.union1d(edges, near), axis)
        # One that lies at an event is placed there exactly.
        nearest = edges[np.maximum(edges.searchsorted(jumps) - 1, 0)]
        jumps = np.where(jumps - nearest < 1e-9 * (high - low), nearest, jumps)
        edges = np.union1d(edges, jumps[:: 2 * len(jumps) // panels + 1])

        shrinking = 0.25 ** np.arange(1, 28)
        extra = np.append(low + (edges[1] - low) * shrinking, high - (high - edges[-2]) * shrinking)
        extra = extra[np.minimum(extra - low, high - extra) > 1e-13 * np.abs(extra)]
        if self.probes.wide and len(jumps) > 1 and len(events) > 1:
            # What a jump sets off, such as an event's aftershocks, may fade on any time scale.
            shortest_gap = np.quantile(np.diff(events), 0.05)
            after = jumps + shortest_gap * 3.0 ** np.arange(24)[:, None]
            after = after[after < np.append(jumps[1:], high)]
            extra = np.append(extra, after[: max(panels - 2 * len(edges), 0)])
        return np.union1d(edges, extra)


def _topped_up(edges: Array, others: Array) -> Array:
    """`edges`, with enough of `others` to make them about as many."""
    rows = np.linspace(0, len(others) - 1, max(len(others) - len(edges), 0))
    return np.union1d(edges, others[rows.round().astype(int)])
