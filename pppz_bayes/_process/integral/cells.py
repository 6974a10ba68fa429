"""Boxes that tile a window, and the nodes of a Gauss rule in the window's part of each.

A box that a polygon cuts becomes one *patch* for each connected piece of the polygon in it. A patch
is still a box, which can be cut further, but its points are mapped onto that piece. So its nodes
spread across the piece, however thin that is. Along an axis with spans, a box's points are likewise
mapped onto the spans in it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._core.checks import Array
from ..._core.windows.polygons import distinct_boxes, pieces_in_boxes
from ..._core.windows.quadrature import gauss, grid, tile_boxes
from ..._core.windows.sections import Sections, runs
from ..._core.windows.window import Region, kronecker
from .domain import Domain, constraint_tests

# Cuts stray from the middle by up to this share of a cell.
JITTER = 0.08
# Where a `where=` constraint cuts a cell, its nodes are some of the points that were tested.
_SAMPLED_NODES_AN_EVENT = 32
_FEWEST_SAMPLED_NODES = 16


@dataclass
class Patches:
    """Pieces of a polygon, with the low corner and the sides `(2, n)` of the box of each."""

    sections: Sections
    low: Array
    size: Array

    def share(self, patch: Array) -> Array:
        return self.sections.area[patch] / self.size[:, patch].prod(axis=0)

    def __call__(self, patch: Array, x: Array) -> Array:
        """Where points `(2, n, k)` of the boxes `patch` `(n,)` go."""
        u = (x - self.low[:, patch, None]) / self.size[:, patch, None]
        return self.sections(patch.repeat(x.shape[2]), u.reshape(2, -1)).reshape(x.shape)


@dataclass
class Cells:
    """They are cut along `axes` alone, and `order` is their Gauss rule's along those."""

    domain: Domain
    axes: Array
    order: int
    low: Array  # (d, n)
    size: Array  # (d, n)
    patch: Array  # (n,): an index into `patches`, or -1 for a plain box
    patches: Patches | None = None

    @staticmethod
    def boxes(domain: Domain, low: Array, size: Array, axes: Array, order: int) -> Cells:
        return Cells(domain, axes, order, low, np.array(size), np.full(low.shape[1], -1))

    @staticmethod
    def between(domain: Domain, edges: Sequence[Array], axes: Array, order: int) -> Cells:
        low = grid([e[:-1] for e in edges])
        size = grid([np.diff(e) for e in edges])
        return Cells.boxes(domain, low, size, axes, order)

    def __len__(self) -> int:
        return len(self.patch)

    def __getitem__(self, rows: Array) -> Cells:
        return replace(self, low=self.low[:, rows], size=self.size[:, rows], patch=self.patch[rows])

    @property
    def region(self) -> Region:
        return self.domain.region

    @property
    def n_nodes(self) -> int:
        return len(self) * self.order ** len(self.axes)

    def affordable(self, nodes: float) -> int:
        """How many more cells a rule of this size can have."""
        return max(int(nodes / self.order ** len(self.axes)) - len(self), 0)

    def split(
        self, rows: Array, axis: Array, rng: np.random.Generator, jitter: float = JITTER
    ) -> Cells:
        """Cut each of `rows` in two. One half keeps its place, and the others follow at the end."""
        cells = self[np.concatenate([np.arange(len(self)), rows])]
        added = len(self) + np.arange(len(rows))
        first_side = self.size[axis, rows] * rng.uniform(0.5 - jitter, 0.5 + jitter, len(rows))
        cells.size[axis, rows] = first_side
        cells.low[axis, added] += first_side
        cells.size[axis, added] -= first_side
        return cells

    # ------------------------------------------------------------------ cutting to the domain

    def touching(self) -> Cells:
        """Those of some plain boxes that meet the domain's polygon."""
        if self.region.polygon is None:
            return self
        import shapely

        plane = list(self.domain.plane)
        low, high, same = distinct_boxes(self.low[plane], (self.low + self.size)[plane])
        shapely.prepare(self.region.polygon)  # Pickling undoes this.
        return self[shapely.intersects(self.region.polygon, shapely.box(*low, *high))[same]]

    def pieces_per_box(self) -> float:
        """About how many cells each of some plain boxes becomes when it is cut to the faces."""
        if self.domain.faces is None:
            return 1.0
        import shapely

        plane = list(self.domain.plane)
        low, high, _ = distinct_boxes(self.low[plane], (self.low + self.size)[plane])
        boxes = shapely.STRtree(shapely.box(*low, *high))
        met = boxes.query(shapely.get_parts(self.domain.faces), "intersects")
        return max(met.shape[1] / low.shape[1], 1.0)

    def clipped(self, most: float = np.inf) -> tuple[Cells, Array]:
        """The domain's parts of some plain boxes, and the box that each came from.

        Boxes are cut at the ends of spans, unless that would make more than `most` cells.
        """
        cells, box = self._on_faces()
        cells, piece = cells._on_spans(most)
        return cells, box[piece]

    def _on_faces(self) -> tuple[Cells, Array]:
        faces = self.domain.faces
        plane = list(self.domain.plane)
        if faces is None:
            return self, np.arange(len(self))
        low, high, same = distinct_boxes(self.low[plane], (self.low + self.size)[plane])
        # If the integrand does not vary over the plane, only the area in each box matters.
        covered, pieces, box = pieces_in_boxes(faces, low, high, apart=plane[0] in self.axes)
        patches = Patches(Sections(pieces), low[:, box], (high - low)[:, box])
        cut, patch = runs(box.searchsorted(same), box.searchsorted(same, "right"))
        whole = np.flatnonzero(covered[same])
        rows = np.concatenate([whole, cut])
        patch = np.concatenate([np.full(len(whole), -1), patch])
        return replace(self[rows], patch=patch, patches=patches), rows

    def _on_spans(self, most: float) -> tuple[Cells, Array]:
        spans = self.domain.spans
        axis = self.domain.span_axis
        if spans is None:
            return self, np.arange(len(self))
        start = self.low[axis]
        end = self.low[axis] + self.size[axis]
        first = spans[:, 1].searchsorted(start, "right")
        stop = spans[:, 0].searchsorted(end)
        worth_it = axis in self.axes and (stop - first).sum() <= most
        if not (worth_it or self.domain.spans_differ):
            rows = np.flatnonzero(stop > first)
            return self[rows], rows
        rows, span = runs(first, stop)
        cells = self[rows]
        cells.low[axis] = np.maximum(start[rows], spans[span, 0])
        cells.size[axis] = np.minimum(end[rows], spans[span, 1]) - cells.low[axis]
        return cells, rows

    # ------------------------------------------------------------------ points and weights

    @property
    def volume(self) -> Array:
        """Of the domain in each clipped cell, a `where=` constraint aside."""
        size = self.size.copy()
        if self.domain.spans is not None:
            size[self.domain.span_axis] = self._time_spanned()[1]
        volume = size.prod(axis=0)
        if self.patches is not None:
            cut = self.patch >= 0
            volume[cut] *= self.patches.share(self.patch[cut])
        return volume

    def _time_spanned(self) -> tuple[Array, Array]:
        """The length of the spans before each cell, and in it."""
        axis = self.domain.span_axis
        before = self.domain.time_before(self.low[axis])
        return before, self.domain.time_before(self.low[axis] + self.size[axis]) - before

    def place(self, u: Array) -> Array:
        """Points of the unit box, `(d, 1, k)` or `(d, n, k)`, as `(d, n, k)` in each cell."""
        x = self.low[..., None] + self.size[..., None] * u
        if self.patches is not None and (cut := np.flatnonzero(self.patch >= 0)).size:
            block = np.ix_(self.domain.plane, cut)
            x[block] = self.patches(self.patch[cut], x[block])
        if self.domain.spans is not None:
            before, within = self._time_spanned()
            axis = self.domain.span_axis
            x[axis] = self.domain.time_at(before[:, None] + within[:, None] * u[axis])
        return np.clip(x, self.region.low[..., None], self.region.high[..., None], out=x)

    def nodes(self, events: Array | None = None) -> tuple[Array, Array, Array]:
        """The rule's nodes `(d, m)`, their weights, and the cell of each.

        `events` are about how many each cell expects.
        """
        u, unit_weights = gauss([self.order if i in self.axes else 1 for i in range(len(self.low))])
        x = self.place(u[:, None])
        weights = self.volume[:, None] * unit_weights
        if self.domain.sampled and len(self):
            return self._under_constraint(x, weights, events)
        cell, node = np.nonzero(weights > 0)
        return x[:, cell, node], weights[cell, node], cell

    def _under_constraint(
        self, x: Array, weights: Array, events: Array | None
    ) -> tuple[Array, Array, Array]:
        """Keep the Gauss nodes of cells that pass at every test point. In others, keep some of the
        test points that pass. Their centre would not do: in a strip it lies on the centre line."""
        region = self.region
        d = self.region.d
        tests = int(np.clip(constraint_tests(region) // len(self), 1, 2**16))
        shifts = np.random.default_rng(0).random((d, len(self), 1))
        tested = self.place((kronecker(d, tests)[:, None] + shifts) % 1)
        passed = region.allows(tested.reshape(d, -1)).reshape(len(self), tests)
        whole = passed.all(axis=1)
        whole[whole] = region.allows(x[:, whole].reshape(d, -1)).reshape(-1, x.shape[2]).all(axis=1)
        cell, node = np.nonzero(whole[:, None] & (weights > 0))

        wanted = np.full(len(self), max(x.shape[2], _FEWEST_SAMPLED_NODES))
        if events is not None:
            wanted = np.maximum(wanted, _SAMPLED_NODES_AN_EVENT * events)
        kept = passed & (passed.cumsum(axis=1) <= wanted[:, None]) & ~whole[:, None]
        share = self.volume * passed.mean(axis=1) / np.maximum(kept.sum(axis=1), 1)
        cut_cell, test = np.nonzero(kept & (share > 0)[:, None])
        return (
            np.hstack([x[:, cell, node], tested[:, cut_cell, test]]),
            np.concatenate([weights[cell, node], share[cut_cell]]),
            np.concatenate([cell, cut_cell]),
        )


def box_volumes(region: Region, low: Array, size: Array) -> Array:
    """How much of the window each box holds, given their low corners and sides `(d, n)`."""
    domain = Domain.of(region).with_spans_found(np.empty((region.d, 0)))
    cells, box = Cells.boxes(domain, low, size, np.empty(0, int), 1).clipped()
    _, weights, cell = cells.nodes()
    return np.bincount(box[cell], weights, low.shape[1])


def tile_volumes(region: Region, tiles: Array) -> Array:
    """How much of the window each tile holds."""
    return box_volumes(region, *tile_boxes(region, tiles))
