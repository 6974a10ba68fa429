"""Cells for an integrand that changes with the model's variables, and so is known only roughly.

A fixed rule fails in two ways. It misses a peak on which data sit, and the likelihood is then
unbounded. Or its equal cells fall in step with a cycle. So cells are cut finer where the data
crowd, and wherever a *probe* (a part of the integrand that is known in advance) is not yet
resolved, and no two cuts are alike. Errors are counted in events: their root sum of squares, over
the root of the number of events, is about how many standard deviations they move a posterior.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..._core.checks import Array
from ..._core.polygons import is_cut
from ..._core.quadrature import gauss, grid
from ..._core.window import Region

# Values `(k, n)` at points `(d, n)`, in units of their spread among the data; NaN if undefined.
Probes = Callable[[Array], Array]
# A cell may be this many times as wide as a point's distance to its `neighbour`-th neighbour, plus
# _GRADING times its own distance from that point.
_AT_A_POINT, _GRADING = 3.2, 1.5
# Cuts stray from the middle by up to this share of a cell.
_JITTER = 0.08
_MOST_PASSES = 150


@dataclass
class Cells:
    """Boxes in a window. They are cut along `axes` alone, and `order` is their Gauss rule's."""

    region: Region
    axes: Array
    order: int
    low: Array  # (d, n)
    size: Array

    @staticmethod
    def between(region: Region, edges: Sequence[Array], axes: Array, order: int) -> Cells:
        low, size = grid([e[:-1] for e in edges]), grid([np.diff(e) for e in edges])
        return Cells(region, axes, order, low, size)

    def __len__(self) -> int:
        return int(self.low.shape[1])

    def __getitem__(self, rows: Array) -> Cells:
        return replace(self, low=self.low[:, rows], size=self.size[:, rows])

    @property
    def rule(self) -> tuple[Array, Array]:
        return gauss([self.order if axis in self.axes else 1 for axis in range(self.region.d)])

    def affordable(self, nodes: float) -> int:
        """How many more cells a rule of this size can have."""
        return max(int(nodes / self.order ** len(self.axes)) - len(self), 0)

    def in_window(self) -> Cells:
        if self.region.polygon is None:
            return self
        cut, inside = is_cut(self.region.polygon, self.low[:2], (self.low + self.size)[:2])
        return self[cut | inside]

    def split(self, rows: Array, axis: Array, rng: np.random.Generator) -> Cells:
        """Cut each of `rows` in two. One half keeps its place, and the others follow at the end."""
        low, size = self.low[:, rows], self.size.copy()
        cut = (np.arange(len(low))[:, None] == axis) * size[:, rows]
        first = cut * rng.uniform(0.5 - _JITTER, 0.5 + _JITTER, len(rows))
        rest = size[:, rows] - first
        size[:, rows] -= cut - first
        return replace(self, low=np.hstack([self.low, low + first]), size=np.hstack([size, rest]))


def uneven_edges(low: float, high: float, n: int, rng: np.random.Generator) -> Array:
    shares = np.r_[0, np.arange(1, n) + rng.uniform(-2 * _JITTER, 2 * _JITTER, n - 1), n] / n
    return np.append(low + (high - low) * shares[:-1], high)


class Crowding:
    """How closely the data lie about each place, along `axes` and in units of `unit` `(d, 1)`."""

    def __init__(self, data: Array, axes: Array, unit: Array, neighbour: int) -> None:
        self.axes, self.unit, self.n = axes, unit[axes], data.shape[1]
        self.points = np.unique((data[axes] / self.unit).T, axis=0)  # Ties have no scale.
        self.tree, self.neighbour = (
            cKDTree(self.points),
            max(min(neighbour, len(self.points) - 1), 0),
        )
        self.spacing = self.tree.query(self.points, [self.neighbour + 1], p=np.inf)[0][:, 0]

    def excess(self, cells: Cells) -> Array:
        """Each cell's sides `(axes, n)`, over the largest that the data about it allow."""
        half = cells.size[self.axes] / self.unit / 2
        if self.neighbour < 2:
            return 0 * half
        centre = (cells.low[self.axes] / self.unit + half).T
        near = self.tree.query(centre, min(2 * self.neighbour, 8, len(self.points)), p=np.inf)[1]
        gap = (np.abs(self.points[near] - centre[:, None]) - half.T[:, None]).max(axis=-1).clip(0)
        allowed = (_AT_A_POINT * self.spacing[near] + _GRADING * gap).min(axis=1)
        return 2 * half / allowed * max(3 / cells.order, 1)

    def events(self, cells: Cells, least: float) -> Array:
        """About how many events each cell expects, with `least` more spread evenly."""
        size = cells.size[self.axes] / self.unit
        events = volume = size.prod(axis=0)
        if self.neighbour >= 2:
            centre = (cells.low[self.axes] / self.unit + size / 2).T
            reach = self.tree.query(centre, [self.neighbour + 1], p=np.inf)[0][:, 0]
            events = volume / np.maximum(reach, size.min(axis=0) / 2) ** len(self.axes)
        return events / events.sum() * self.n + volume / volume.sum() * least


def follow_data(cells: Cells, crowding: Crowding, nodes: float, rng: np.random.Generator) -> Cells:
    """Cut the cells until they are as fine as the data, the coarsest first."""
    for _ in range(_MOST_PASSES):
        excess = crowding.excess(cells)
        rows = _largest(excess.max(axis=0), cells.affordable(nodes))
        if not len(rows):
            break
        cells = cells.split(rows, cells.axes[excess.argmax(axis=0)[rows]], rng)
    return cells.in_window()


def follow_probes(
    cells: Cells,
    events: Array,
    probes: Probes,
    fixed: int,
    tolerance: float,
    nodes: float,
    rng: np.random.Generator,
) -> tuple[Cells, Array]:
    """Cut the cells until the probes are resolved. Returns them with the events that they expect.

    The first `fixed` probes are parts of the integrand, and each counts. The others are its values
    at draws from the prior, whose kinks and jumps move about, so only their median counts.
    """
    misfit, _ = _misfit(cells, probes, fixed)
    for _ in range(_MOST_PASSES):
        # An error near a face weighs about as much as half of the node beside it.
        error = misfit.max(axis=0) / (2 * cells.order) * np.sqrt(events) / tolerance
        rows = _largest(error, cells.affordable(nodes))
        if not len(rows):
            break
        halves = np.r_[rows, len(cells) + np.arange(len(rows))]
        cells = cells.split(rows, cells.axes[misfit.argmax(axis=0)[rows]], rng)
        misfit, events = np.hstack([misfit, misfit[:, rows]]), np.r_[events, events[rows]]
        new, typical = _misfit(cells[halves], probes, fixed)
        # A misfit that falls faster than a smooth function's would has done so by chance.
        misfit[:, halves] = np.maximum(new, misfit[:, halves] / 2 ** (cells.order + 1))
        # A cell's events go to the half in which the probes are as they are at the data.
        share = ((typical + 1e-12) * cells.size[:, halves].prod(axis=0)).reshape(2, -1)
        events[halves] *= (share / share.sum(axis=0)).ravel()
    return cells, events


def fill(cells: Cells, events: Array, nodes: float, rng: np.random.Generator) -> Cells:
    """Cut the cells that expect most events, until the rule has this many nodes."""
    unit = np.median(cells.size[cells.axes], axis=1, keepdims=True)
    while len(rows := _largest(events / events.max() * 1.9, cells.affordable(nodes))):
        cells = cells.split(
            rows, cells.axes[(cells.size[cells.axes] / unit)[:, rows].argmax(0)], rng
        )
        events = np.r_[events, events[rows] / 2]
        events[rows] /= 2
    return cells


def _largest(error: Array, most: int) -> Array:
    """The rows whose error is above 1. If they are too many, the worst of them."""
    rows = np.flatnonzero(error > 1)
    return rows if len(rows) <= most else rows[np.argsort(-error[rows])[: (most + 1) // 2]]


def _misfit(cells: Cells, probes: Probes, fixed: int) -> tuple[Array, Array]:
    """By axis, how badly the nodes predict the probes on the faces; and how usual the probes
    are."""
    d, m, region = cells.region.d, cells.order, cells.region
    inner = gauss([m])[0][0]
    along = np.r_[inner, 1e-7, 1 - 1e-7]
    to_faces = np.vander(along[m:], m) @ np.linalg.inv(np.vander(inner, m))
    misfit, typical = np.zeros((len(cells.axes), len(cells))), np.zeros(len(cells))
    for i, axis in enumerate(cells.axes):
        # Two lines along the axis, near opposite edges of the cell.
        u = np.tile(np.array([0.13, 0.87][: len(cells.axes)])[:, None], (d, 1, m + 2))
        u[axis] = along
        x = cells.low[..., None, None] + cells.size[..., None, None] * u[:, None]
        z = probes(region.clip(x.reshape(d, -1))).reshape(-1, *x.shape[1:])
        y = np.arcsinh(z)
        off = np.abs(y[..., :m] @ to_faces.T - y[..., m:])
        if not region.constrained:  # The edge of the integrand's domain is a jump.
            off[np.isnan(off) & np.isfinite(y).any(axis=-1, keepdims=True)] = 1
        off = np.nan_to_num(off).max(axis=(2, 3))
        moving = np.median(off[fixed:], axis=0) if len(off) > fixed else 0
        misfit[i] = np.maximum(off[:fixed].max(axis=0, initial=0), moving)
        typical += np.nan_to_num(1 / (1 + (z[:fixed] ** 2).max(axis=0, initial=0))).mean(
            axis=(1, 2)
        )
    resolved = cells.size[cells.axes] < 1e-12 * np.abs(cells.low[cells.axes])
    return np.where(resolved, 0, np.minimum(misfit, 3)), typical
