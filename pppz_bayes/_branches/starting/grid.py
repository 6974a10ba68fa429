"""Starts for one variable, read from the values of f on a grid over the box.

A curve that is not closed comes to an edge, where |f| then has a minimum. A closed one surrounds
an extremum of f. If it is smaller than a cell, the grid shows a pit in |f| there.
"""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..._core.records import Points
from ..curves.corrector import project
from ..system.equations import Equations
from .starts import folds_from

_NEIGHBOURS = np.array([[-1, -1, -1, 0, 0, 1, 1, 1], [-1, 0, 1, -1, 1, -1, 0, 1]])
# A pit is searched down to this length, from which Newton's method sees any loop in it.
_FINEST, _MOST_MOVES = 1e-4, 24
# A curve may cut off just a sliver of the box, so the edges have this many times as many nodes.
_FINER_ON_EDGES = 3


class ValueGrid:
    def __init__(self, equations: Equations, nodes: int) -> None:
        self._equations, self._spacing = equations, 1 / (nodes - 1)
        side = np.linspace(0, 1, nodes)
        self._places = np.array(np.meshgrid(side, side, indexing="ij"))
        flat = equations.chart.to_user(self._places.reshape(2, -1))
        self._values = equations.family.on_points(flat).reshape(nodes, nodes, -1)

    def starts(self) -> Points:
        """Zeros near all those places, with NaN where there is none."""
        crossings, dips = self._along_the_edges()
        guesses = crossings.join(dips, self._around_the_peaks(), self._in_the_pits())
        # Where just the tip of a fold is in the box, the nearest zero to a dip is outside it.
        return project(self._equations, guesses).join(folds_from(self._equations, dips))

    def _along_the_edges(self) -> tuple[Points, Points]:
        """Where f changes sign, and where it dips towards 0, on the edges and one middle line."""
        nodes, crossings, dips = np.linspace(0, 1, _FINER_ON_EDGES * len(self._values)), [], []
        for axis, position in [(0, 0), (0, 1), (1, 0), (1, 0.5), (1, 1)]:
            places = np.array([nodes, nodes])
            places[axis] = position
            values = self._equations.family.on_points(self._equations.chart.to_user(places))[0]
            crosses = values[:-1] * values[1:] < 0
            node, problem = np.nonzero(crosses)
            share = values[node, problem] / (values[node, problem] - values[node + 1, problem])
            between = places[:, node] * (1 - share) + places[:, node + 1] * share
            crossings.append(Points(between, problem))
            low = _dips(np.where(np.isnan(values), np.inf, np.abs(values)))
            low[:-1] &= ~crosses
            low[1:] &= ~crosses
            node, problem = np.nonzero(low)
            dips.append(Points(places[:, node], problem))
        return Points.join(*crossings), Points.join(*dips)

    def _around_the_peaks(self) -> Points:
        """Where f changes sign, in each row that has a node further from 0 than its neighbours."""
        row, problem = np.nonzero(self._extreme(-1).any(axis=1))
        values = self._values[row + 1, :, problem]
        line, node = np.nonzero(values[:, :-1] * values[:, 1:] < 0)
        x = self._places[:, row[line] + 1, node]
        x[1] += self._spacing * values[line, node] / (values[line, node] - values[line, node + 1])
        return Points(x, problem[line])

    def _in_the_pits(self) -> Points:
        """From each node that is nearer to 0 than its neighbours, a point further downhill."""
        i, j, problem = np.nonzero(self._extreme(1))
        pits = Points(self._places[:, i + 1, j + 1], problem)
        return self._descend(pits, self._values[i + 1, j + 1, problem])

    def _extreme(self, way: int) -> Array:
        """The inner nodes from which f moves away from 0 (1), or towards it (-1), all round."""
        y = self._values
        centre = y[1:-1, 1:-1]
        side = way * np.sign(centre)
        marks = ((y[:-2, 1:-1] - centre) * side > 0) & ((y[1:-1, :-2] - centre) * side > 0)
        marks &= ((y[2:, 1:-1] - centre) * side >= 0) & ((y[1:-1, 2:] - centre) * side >= 0)
        return np.asarray(marks)

    def _descend(self, pits: Points, values: Array) -> Points:
        """A pattern search, until f changes sign. Newton's method would leap out of a flat pit."""
        side, height = np.sign(values), np.abs(values)
        step, rows = np.full(len(pits), self._spacing / 2), np.arange(len(pits))
        for _ in range(_MOST_MOVES):
            if not len(rows):
                break
            tried = (pits.x[:, None, rows] + _NEIGHBOURS[..., None] * step[rows]).clip(0, 1)
            points = self._equations.chart.to_user(tried.reshape(2, -1))
            y = self._equations.family(points, np.tile(pits.problem[rows], tried.shape[1]))
            heights = np.nan_to_num(y.reshape(-1, len(rows)) * side[rows], nan=np.inf)
            best, lowest = heights.argmin(axis=0), heights.min(axis=0)
            lower = lowest < height[rows]
            pits.x[:, rows[lower]] = tried[:, best[lower], np.flatnonzero(lower)]
            height[rows[lower]] = lowest[lower]
            step[rows[~lower]] /= 3
            rows = rows[(height[rows] > 0) & (step[rows] > _FINEST)]
        # At the very bottom f has no slope to follow, so the guess is beside it.
        pits.x = pits.x + step / 3
        return pits


def _dips(sizes: Array) -> Array:
    """The nodes of a line `(nodes, problems)` beside which f may touch 0 or pass it twice."""
    # A parabola that reaches 0 within a cell is several times as far from it at the nodes around.
    before, at, after = sizes[:-2], sizes[1:-1], sizes[2:]
    inner = (at < before) & (at <= after) & (2 * at <= np.maximum(before, after))
    first, last = ((a <= b) & (4 * a <= c) & (a < np.inf) for a, b, c in (sizes[:3], sizes[:-4:-1]))
    return np.vstack([first, inner, last])
