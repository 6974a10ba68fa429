"""Cutting cells for an integrand that changes with the model's variables, so is known only roughly.

A fixed rule fails in two ways. It misses a peak on which data sit, and the likelihood is then
unbounded. Or its equal cells fall in step with a cycle. So cells are cut finer where the data
crowd, and wherever a *probe* (a part of the integrand that is known in advance) is not yet
resolved, and no two cuts are alike. Errors are counted in events: their root sum of squares, over
the root of the number of events, is about how many standard deviations they move a posterior.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

from ..._core.checks import Array
from ..._core.windows.quadrature import gauss
from .cells import JITTER, Cells

# Values `(k, n)` at points `(d, n)`, in units of their spread among the data; NaN if undefined.
Probes = Callable[[Array], Array]
# A cell may be this many times as wide as a point's distance to its `neighbour`-th neighbour, plus
# _GRADING times its own distance from that point.
_AT_A_POINT = 3.2
_GRADING = 1.5
_MOST_PASSES = 150
# Probes are read this far inside a cell's faces. An oblique strip ends in a tip, on which they
# change fast but which has next to no area, so there they are read further in.
_FROM_A_FACE = 1e-7
_FROM_A_TIP = 0.03


def uneven_edges(low: float, high: float, n: int, rng: np.random.Generator) -> Array:
    shares = np.r_[0, np.arange(1, n) + rng.uniform(-2 * JITTER, 2 * JITTER, n - 1), n] / n
    return np.append(low + (high - low) * shares[:-1], high)


class Crowding:
    """How closely the data lie about each place, along `axes` and in units of `unit` `(d, 1)`."""

    def __init__(self, data: Array, axes: Array, unit: Array, neighbour: int) -> None:
        self.axes = axes
        self.unit = unit[axes]
        self.n = data.shape[1]
        self.points = np.unique((data[axes] / self.unit).T, axis=0)  # Ties have no scale.
        self.tree = cKDTree(self.points)
        self.neighbour = max(min(neighbour, len(self.points) - 1), 0)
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

    def events(self, boxes: Cells, cells: Cells, box: Array, least: float) -> Array:
        """About how many events each cell expects, with `least` more spread evenly.

        The `cells` are the window's parts of the `boxes`, and `box` says which is from which.
        """
        volume = cells.volume
        events = volume
        if self.neighbour >= 2:
            size = boxes.size[self.axes] / self.unit
            centre = (boxes.low[self.axes] / self.unit + size / 2).T
            reach = self.tree.query(centre, [self.neighbour + 1], p=np.inf)[0][:, 0]
            reach = np.maximum(reach, size.min(axis=0) / 2)
            in_box = boxes.size.prod(axis=0) / reach ** len(self.axes)
            events = in_box[box] * volume / np.maximum(np.bincount(box, volume)[box], 1e-300)
        return events / events.sum() * self.n + volume / volume.sum() * least


def follow_data(cells: Cells, crowding: Crowding, nodes: float, rng: np.random.Generator) -> Cells:
    """Cut the cells until they are as fine as the data, the coarsest first."""
    for _ in range(_MOST_PASSES):
        excess = crowding.excess(cells)
        rows = _largest(excess.max(axis=0), cells.affordable(nodes))
        if not len(rows):
            break
        cells = cells.split(rows, cells.axes[excess.argmax(axis=0)[rows]], rng)
    return cells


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
        misfit = np.hstack([misfit, misfit[:, rows]])
        events = np.concatenate([events, events[rows]])
        new, like_the_data = _misfit(cells[halves], probes, fixed)
        # A misfit that falls faster than a smooth function's would has done so by chance.
        misfit[:, halves] = np.maximum(new, misfit[:, halves] / 2 ** (cells.order + 1))
        # A cell's events go to the half in which the probes are as they are at the data.
        share = ((like_the_data + 1e-12) * cells.size[:, halves].prod(axis=0)).reshape(2, -1)
        events[halves] *= (share / share.sum(axis=0)).ravel()
    return cells, events


def fill(
    cells: Cells, priority: Array, nodes: float, rng: np.random.Generator
) -> tuple[Cells, Array]:
    """Cut the cells of highest priority, such as most events, until the rule has this many nodes.

    Halves share their cell's priority. Returns the cells with theirs.
    """
    unit = np.median(cells.size[cells.axes], axis=1, keepdims=True)
    while len(rows := _largest(priority / priority.max() * 1.9, cells.affordable(nodes))):
        longest_side = (cells.size[cells.axes][:, rows] / unit).argmax(axis=0)
        cells = cells.split(rows, cells.axes[longest_side], rng)
        priority = np.concatenate([priority, priority[rows] / 2])
        priority[rows] /= 2
    return cells, priority


def _largest(error: Array, most: int) -> Array:
    """The rows whose error is above 1. If they are too many, the worst of them."""
    rows = np.flatnonzero(error > 1)
    return rows if len(rows) <= most else rows[np.argsort(-error[rows])[: (most + 1) // 2]]


def _misfit(cells: Cells, probes: Probes, fixed: int) -> tuple[Array, Array]:
    """How badly the nodes predict the probes on a cell's faces, as `(axes, cells)`.

    Also how like the data's the probes are in each cell, from 0 to 1 for each axis.
    """
    d = cells.region.d
    m = cells.order
    inner = gauss([m])[0][0]
    across = np.array([0.13, 0.87][: len(cells.axes)])  # Two lines, near opposite edges.
    misfit = np.zeros((len(cells.axes), len(cells)))
    like_the_data = np.zeros(len(cells))
    for i, axis in enumerate(cells.axes):
        along_patches = cells.patches is not None and axis == cells.domain.plane[0]
        inset = _FROM_A_TIP if along_patches and cells.domain.is_thin() else _FROM_A_FACE
        along = np.concatenate([inner, [inset, 1 - inset]])
        to_faces = np.vander(along[m:], m) @ np.linalg.inv(np.vander(inner, m))
        u = np.tile(across[:, None], (d, 1, m + 2))
        u[axis] = along
        x = cells.place(u.reshape(d, 1, -1))
        z = probes(x.reshape(d, -1)).reshape(-1, len(cells), len(across), m + 2)
        y = np.arcsinh(z)
        off = np.abs(y[..., :m] @ to_faces.T - y[..., m:])
        if not cells.domain.sampled:  # The edge of the integrand's domain is a jump.
            off[np.isnan(off) & np.isfinite(y).any(axis=-1, keepdims=True)] = 1
        off = np.nan_to_num(off).max(axis=(2, 3))
        moving = np.median(off[fixed:], axis=0) if len(off) > fixed else 0
        misfit[i] = np.maximum(off[:fixed].max(axis=0, initial=0), moving)
        farthest = (z[:fixed] ** 2).max(axis=0, initial=0)
        like_the_data += np.nan_to_num(1 / (1 + farthest)).mean(axis=(1, 2))
    at_rounding = cells.size[cells.axes] < 1e-12 * np.abs(cells.low[cells.axes])
    return np.where(at_rounding, 0, np.minimum(misfit, 3)), like_the_data
