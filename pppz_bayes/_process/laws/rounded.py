"""A Poisson process whose points are known only to the cell of a grid."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import logsumexp

from ..._core.checks import Array, positive
from ..._core.doubts import AccuracyWarning, warn
from ..._core.windows.quadrature import gauss, grid
from ..._core.windows.window import Region
from ..observed import Observed
from ..predictor.predictor import Places, Predictor, where_defined
from .law import Batch, Values
from .poisson import PoissonLaw

Step: TypeAlias = float | str | timedelta | np.timedelta64
Resolution: TypeAlias = Step | Mapping[str, Step]

# A point is on a cell's edge within this share of the step.
ON_AN_EDGE = 1e-4
# Each cell is cut into equal panels of this Gauss rule, until its log mass changes by less than
# this at typical values of the prior, or the nodes of all the cells would pass this.
_ORDER = 3
_ACCURACY = 1e-3
_MOST_NODES = 1_000_000
_TRIED = 7
# The log weight of a node that does not count. It is finite, so that gradients are too.
_NO_WEIGHT = np.float64(-1e300)
_MONTHS = {"M": 1, "MS": 1, "Q": 3, "QS": 3, "Y": 12, "YS": 12}


@dataclass
class Steps:
    """The cells along one axis: `step` long from `anchor`, or between uneven `edges`."""

    step: float
    anchor: float = 0.0
    edges: Array | None = None

    def cell(self, x: Array) -> tuple[Array, Array]:
        x = x + ON_AN_EDGE * self.step
        if self.edges is None:
            low = self.anchor + np.floor((x - self.anchor) / self.step) * self.step
            return low, low + self.step
        i = self.edges.searchsorted(x, "right")
        return self.edges[i - 1], self.edges[i]


def read_resolution(resolution: Resolution, window: Region, data: Observed) -> dict[int, Steps]:
    """The cells of each rounded axis. They begin at the data, or else at the window's start."""
    if window.complex or not (isinstance(resolution, Mapping) or window.d == 1):
        raise ValueError(
            "With several axes, resolution= maps the name of each rounded real axis to its step, "
            f"as in {{{window.labels[-1]!r}: 1}}."
        )
    by_name = resolution if isinstance(resolution, Mapping) else {window.labels[0]: resolution}
    points = np.hstack([np.empty((window.d, 0)), *data.patterns])
    found = {}
    for name, step in by_name.items():
        axis = window.labels.index(name) if name in window.labels else window.frame.find(name)
        if axis is None:
            raise ValueError(f"resolution= names {name!r}, but the axes are {window.labels}.")
        anchor = np.sort(points[axis])[points.shape[1] // 2] if points.size else window.low[axis, 0]
        found[axis] = _steps(step, window, axis, float(anchor))
    return found


def _steps(step: Any, window: Region, axis: int, anchor: float) -> Steps:
    frame = window.frame
    is_dated = frame.origin is not None and axis == frame.date_axis
    is_number = isinstance(step, Real) and not isinstance(step, np.timedelta64)
    if is_number and not is_dated:
        return Steps(positive("resolution", step), anchor)
    if not is_dated:
        raise ValueError(f"{window.labels[axis]} is in numbers, so resolution= must be a number.")
    if calendar := re.fullmatch(r"(\d*)\s*([MQY]S?)", str(step)):
        months = int(calendar[1] or 1) * _MONTHS[calendar[2]]
        days = 31.0 * months
        frequency = f"{months}MS"
    else:
        length = pd.Timedelta(days=step) if is_number else pd.Timedelta(step)
        days = positive("resolution", length / pd.Timedelta(days=1))
        if days % 1:
            return Steps(days, anchor)
        frequency = f"{days:.0f}D"
    # Months differ in length, and so do days when the clocks change.
    ends = window.low[axis, 0] - 2 * days, window.high[axis, 0] + 2 * days
    first, middle, last = frame.dates([ends[0], anchor, ends[1]]).round("s", ambiguous=False)
    middle = middle.replace(day=1).normalize() if calendar else middle
    before = pd.date_range(middle, first, freq=f"-{frequency}")
    edges = frame.days(before.union(pd.date_range(middle, last, freq=frequency)))
    return Steps(days, edges=edges)


class RoundedLaw(PoissonLaw):
    """A point stands for its cell's part of the window. Its own place is the cell's low corner."""

    can_be_rounded = False
    is_rounded = True

    def __init__(
        self, steps: dict[int, Steps], predictor: Predictor, parameters: tuple[str, ...]
    ) -> None:
        super().__init__(predictor, parameters)
        self.steps = steps

    def _cells(self, x: Array) -> tuple[Array, Array]:
        """The low and high corners `(d, n)`. They agree on an axis that is not rounded."""
        low = x.copy()
        high = x.copy()
        for axis, steps in self.steps.items():
            low[axis], high[axis] = steps.cell(x[axis])
        return low, high

    def check_data(self, data: Observed, parameters: Sequence[TensorVariable]) -> None:
        region = self.region
        for i, x in enumerate(data.patterns):
            low, high = self._cells(x)
            part = self.region_of(i)
            for axis, steps in self.steps.items():
                slack = ON_AN_EDGE * steps.step
                is_off = (x[axis] - low[axis] > slack) & part.contains(low)
                is_last = low[axis] > region.high[axis] - slack
                if part.spans is not None and part.span_axis == axis:
                    rounding = ON_AN_EDGE * slack  # A span may be far shorter than a step.
                    later = part.spans[:, 1].searchsorted(low[axis] + rounding)
                    is_last |= np.append(part.spans[:, 0], np.inf)[later] > high[axis] - rounding
                for rows, fault in ((is_off, _OFF_THE_GRID), (is_last, _AT_THE_END)):
                    if rows.any():
                        row = int(rows.argmax())
                        place = f"{data.name(i, row)}, {region.describe(x[:, row])}"
                        raise ValueError(fault.format(place=place))

    def draw_batch(self, rng: np.random.Generator, batch: Batch) -> list[Array]:
        """A point keeps its place if its cell's corner lies outside the window."""
        found = []
        for i, x in enumerate(super().draw_batch(rng, batch)):
            low, _ = self._cells(x)
            found.append(np.where(self.region_of(i).contains(low), low, x))
        return found

    def placed(self, padded: Array) -> list[Array]:
        rng = np.random.default_rng(0)
        found = []
        for i, x in enumerate(self.unstack(padded)):
            low, high = map(self.region.clip, self._cells(x))
            moved = low + (high - low) * rng.random(x.shape)
            found.append(np.where(self.region_of(i).contains(moved), moved, x))
        return found

    def _nodes(self, x: Array, pattern: int, panels: int) -> tuple[Array, Array]:
        """Nodes `(d, n, m)` in the cells of points `(d, n)`, and their log weights `(n, m)`."""
        axes = list(self.steps)
        unit, weights = gauss([_ORDER])
        along = ((np.arange(panels)[:, None] + unit) / panels).ravel()
        weights = grid([np.tile(weights, panels) / panels] * len(axes)).prod(axis=0)
        low, high = map(self.region.clip, self._cells(x))
        nodes = np.repeat(low[..., None], len(weights), axis=2)
        nodes[axes] += (high - low)[axes, :, None] * grid([along] * len(axes))[:, None]
        inside = self.region_of(pattern).allows(nodes.reshape(len(x), -1)).reshape(nodes.shape[1:])
        nodes = np.where(inside, nodes, x[..., None])
        inside[:, 0] |= ~inside.any(axis=1)  # A sliver that no node meets has the point itself.
        with np.errstate(divide="ignore"):
            logs = np.log((high - low)[axes].prod(axis=0)[:, None] * weights)
        return nodes, np.where(inside, np.maximum(logs, _NO_WEIGHT), _NO_WEIGHT)

    def _panels(self, patterns: Sequence[Array]) -> int:
        """Enough for the cells of the largest pattern."""
        pattern = int(np.argmax([x.shape[1] for x in patterns]))
        x = patterns[pattern]
        n_cells = sum(cells.shape[1] for cells in patterns)

        def log_masses(panels: int) -> Array:
            nodes, logs = self._nodes(x[:, :: x.shape[1] // 200 + 1], pattern, panels)
            places = Places(nodes.reshape(len(x), -1))
            tried = [
                self.predictor.for_pattern(v, pattern) for v in self.predictor.typical[:_TRIED]
            ]
            eta = np.array([places.eta(self.predictor, values) for values in tried])
            return logsumexp(np.fmax(eta, _NO_WEIGHT).reshape(-1, *logs.shape) + logs, axis=2)

        panels = 1
        while n_cells and self.predictor.typical:
            change = np.median(np.abs(log_masses(panels) - log_masses(2 * panels)).mean(axis=1))
            if change < _ACCURACY:
                break
            if n_cells * (2 * panels * _ORDER) ** len(self.steps) > _MOST_NODES:
                if change > 30 * _ACCURACY:
                    warn("coarse_rule", AccuracyWarning, _TOO_ROUGH.format(change=change))
                break
            panels *= 2
        return panels

    def scores(
        self, x: Values, present: Values, arguments: Sequence[TensorVariable]
    ) -> tuple[TensorVariable, Values]:
        if not isinstance(x, np.ndarray):
            raise ValueError("resolution= is for observed points. Leave it out of this process.")
        flat = zip(x.reshape(-1, *x.shape[-2:]), present.reshape(-1, x.shape[-2]))
        distinct = [np.unique(rows[kept].T, axis=1, return_counts=True) for rows, kept in flat]
        patterns, counts = zip(*distinct)
        panels = self._panels(patterns)
        nodes, logs = zip(*(self._nodes(cells, i, panels) for i, cells in enumerate(patterns)))
        log_weights = np.concatenate(logs)
        of_cell = np.arange(len(patterns)).repeat([len(n) for n in counts])
        of_points = pt.zeros(len(patterns))
        if len(of_cell):
            rows = np.concatenate(nodes, axis=1).reshape(self.region.d, -1).T
            eta = self.predictor.symbolic(rows, self.split(arguments)[1])
            eta = eta.reshape((-1, *log_weights.shape))
            eta = eta[of_cell % self.predictor.outputs, np.arange(len(of_cell))]
            eta, defined = where_defined(eta)
            masses = pt.logsumexp(pt.switch(defined, eta + log_weights, _NO_WEIGHT), axis=1)
            masses = pt.switch(masses > _NO_WEIGHT / 2, masses, -np.inf)
            of_points = pt.inc_subtensor(of_points[of_cell], np.concatenate(counts) * masses)
        return of_points.reshape(x.shape[:-2]) - self.integral(arguments), np.True_


_OFF_THE_GRID = (
    "The observed points are not whole steps of resolution= apart (first: {place}). Round them "
    "down to that step, or give the step that they were rounded to."
)
_AT_THE_END = (
    "With resolution=, a point stands for the step that starts at it, but the window or a surveyed "
    "span ends at one ({place}). End it one step later. If the points were rounded to the nearest "
    "step, subtract half a step from them."
)
_TOO_ROUGH = (
    "The intensity varies too fast within a step of resolution= to be integrated: a finer rule "
    "changes a cell's mass by {change:.0%}. Use covariates that are averaged over each step."
)
