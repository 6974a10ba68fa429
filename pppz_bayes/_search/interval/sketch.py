"""The zeros of a costly function from a few hundred calls, if its shape is plain.

Nearly even samples are fitted by a polynomial on each panel of the window. A misfit that is slight,
and does not grow when we close in on it, is noise. Any other panel is halved, and so is one on
which the samples could hide a zero. If that does not end soon, the full search takes over.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.chebyshev import chebvander

from ..._core import trace
from ..._core.checks import EPS, Array
from ..._core.function import Function
from ..._core.records import Found
from ..._results.completeness import PLENTY
from ..faults import unusual_points
from ..field import F, Findings
from ..rounding_noise import WITHIN_NOISE

# A least-squares fit on even points is stable up to a degree of twice their number's root.
_PANELS, _CELLS, _DEGREE = 16, 30, 10
_OVERLAP = 4  # in samples
_JITTER = 0.2  # in cells, so that no period falls in step with the samples
# Distances from each end and from 0, as shares of the window.
_LADDER = 10.0 ** -np.r_[np.arange(3, 9, 0.4), 9, 10, 12, 14, 17, 20, 25, 30, 40]
# An ODE solver at its default tolerance errs by up to this share of the range of its solution.
_SLIGHT = 3e-3
# A fit still converges if three more degrees gain this factor, and then goes on to this precision.
_CONVERGING, _CONVERGED = 8.0, 1e-6
# The halvings that close in on a panel's worst sample; more if its misfit is not common noise.
_ZOOMS, _LONELY_ZOOMS = 4, 14
# Noise and jumps stay within this many times the misfit there. A pole or a narrow dip does not.
_GROWTH = 4.0
# Noise is common. A misfit this many times the upper quartile of the panels' is something else.
_LONELY = 30.0
# The samples beside the tip of a tenth root lie within this many misfits of it.
_CUSP = 100.0
# The least that a sketch takes, and about what the full search does at its cheapest.
_FEWEST_CALLS, _MOST_CALLS = 700, 2500
# Brent's method needs fewer steps on a smooth function, and in noise more would gain nothing.
_POLISHING_STEPS = 16


class NotPlain(Exception):
    """The function needs the full search."""


def is_costly(function: Function) -> bool:
    """Whether to try a sketch. No result may depend on the clock, so the form of f decides."""
    function.probe()
    window = function.window
    singly = function.style == "singly" or isinstance(function.call.f, np.vectorize)
    on_a_line = window.d == function.m == 1 and np.isfinite(window.width[0, 0])
    return bool(singly and on_a_line and not window.constrained)


@dataclass
class _Panel:
    low: float
    high: float
    misfit: float = np.nan  # until it has been accepted


class Sketch:
    """Samples `x` and `y` in order, with the `noise` at each once the sketch is refined."""

    def __init__(self, function: Function, rng: np.random.Generator) -> None:
        self.function, self.rng = function, rng
        self._left = min(function.budget.cap - function.budget.total, _MOST_CALLS)
        if self._left < _FEWEST_CALLS:
            raise NotPlain("the budget is too short")
        low, high = function.window.bounds.ravel()
        self.cell = (high - low) / _PANELS / _CELLS
        self._panels = [_Panel(*ends) for ends in pairwise(np.linspace(low, high, _PANELS + 1))]
        self.x = self.y = self.noise = np.empty(0)
        self.common_noise = 0.0  # the most that a misfit can be, and be like those elsewhere
        self._add(np.r_[low, high], optional=True)
        jitter = rng.uniform(-_JITTER, _JITTER, _PANELS * _CELLS - 1)
        self._add(low + self.cell * (np.arange(1, _PANELS * _CELLS) + jitter))
        self._range = np.ptp(np.quantile(self.y, [0.05, 0.95]))
        anchors = np.array([low, high, np.clip(0, low, high)])[:, None, None]
        x = anchors + (high - low) * np.outer([-1, 1], _LADDER)
        x = x[(x > low) & (x < high) & (np.abs(x - anchors) > 1e4 * EPS * np.abs(anchors))]
        before = len(self.x)
        with unusual_points():
            self._add(np.unique(x))
        if len(self.x) == before and function.undefined_somewhere:
            raise NotPlain("f is undefined beside an end")

    def __call__(self, x: Array, optional: bool = False) -> Array:
        """The values of f, which must be defined unless they are `optional`."""
        self._left -= x.size
        if self._left < 0:
            raise NotPlain("it took too many calls")
        y = self.function(x.reshape(1, -1))[0].reshape(x.shape)
        if np.isnan(y).any() and not optional:
            raise NotPlain("f is undefined in places")
        return y

    def _add(self, x: Array, optional: bool = False) -> None:
        y = np.r_[self.y, self(x, optional)]
        self.x, order = np.unique(np.r_[self.x, x][~np.isnan(y)], return_index=True)
        self.y = y[~np.isnan(y)][order]

    @property
    def is_noisy(self) -> bool:
        return bool(self.common_noise > _CONVERGED * self._range)

    def rounding(self, x: Array, y: Array) -> float:
        """The most that rounding does to these values of a well-conditioned function."""
        return float(32 * EPS * (np.abs(y).max() + np.ptp(y) * np.abs(x).max() / np.ptp(x)))

    def slopes_beside(self, left: Array, right: Array) -> Array:
        """The mean slopes `(2, n)` before and after these runs of samples; NaN at an end.

        Each is taken over two cells, and over twice the run's own length at least.
        """
        x, y, end, side = self.x, self.y, np.array([left, right]), np.array([[-1], [1]])
        two_cells = np.abs(x.take(end + 2 * side, mode="clip") - x[end])
        beyond = x[end] + side * np.maximum(two_cells, 2 * (x[right] - x[left]))
        beyond = beyond.clip(x[0], x[-1])
        return (np.interp(beyond, x, y) - y[end]) / (beyond - x[end])

    def refine(self, doubtful: Array) -> None:
        """Halve the panels that hold these places, and go on until every misfit is noise."""
        while True:
            wanted = [p for p in self._panels if ((doubtful >= p.low) & (doubtful <= p.high)).any()]
            for panel in wanted:
                x = np.r_[
                    panel.low, self.x[(self.x > panel.low) & (self.x < panel.high)], panel.high
                ]
                if np.ptp(x) < 1e4 * EPS * np.abs(x).max():
                    raise NotPlain("f is not smooth")
                widest = np.argsort(-np.diff(x))[:_CELLS]
                self._add((x[widest] + x[widest + 1]) / 2)
                middle, at = (panel.low + panel.high) / 2, self._panels.index(panel)
                self._panels[at : at + 1] = _Panel(panel.low, middle), _Panel(middle, panel.high)
            failed = self._judge([panel for panel in self._panels if np.isnan(panel.misfit)])
            if not failed:
                break
            doubtful = np.array([(panel.low + panel.high) / 2 for panel in failed])
        index = np.searchsorted([panel.high for panel in self._panels], self.x)
        self.noise = np.array([panel.misfit for panel in self._panels])[index]

    def _judge(self, panels: list[_Panel]) -> list[_Panel]:
        """Give a misfit to those of the panels that are accepted, and return the others."""
        rough = []
        for panel in panels:
            # A fit bends to whatever happens at its ends, so it reaches beyond the panel.
            first, last = self.x.searchsorted([panel.low, panel.high])
            rows = np.arange(max(first - _OVERLAP, 0), min(last + _OVERLAP, len(self.x)))
            x, y, own = self.x[rows], self.y[rows], (rows >= first - 1) & (rows <= last)
            (fit, error), (_, coarser) = fitted(x, y, _DEGREE), fitted(x, y, _DEGREE - 3)
            misfit, size = error[own].max(), max(self._range, np.ptp(y))
            converging = coarser[own].max() > _CONVERGING * misfit
            if misfit <= self.rounding(x, y):
                panel.misfit = self.rounding(x, y)
            elif misfit <= size * (_CONVERGED if converging else _SLIGHT):
                panel.misfit = misfit
                basis = np.linalg.qr(chebvander(2 * (x - x[0]) / np.ptp(x) - 1, _DEGREE))[0]
                studentised = error / np.sqrt(np.maximum(1 - (basis**2).sum(axis=1), EPS**0.5))
                rough.append((panel, fit, x[own][studentised[own].argmax()]))
        evenly = np.linspace(self.x[0], self.x[-1], 4 * _PANELS)
        index = np.searchsorted([panel.high for panel in self._panels], evenly)
        misfits = np.nan_to_num([panel.misfit for panel in self._panels])
        self.common_noise = _LONELY * float(np.quantile(misfits[index], 0.75))
        for panel, fit, worst in rough:
            zooms = _LONELY_ZOOMS if panel.misfit > self.common_noise else _ZOOMS
            place, largest = self._closer(fit, worst, zooms)
            grew = largest > _GROWTH * panel.misfit
            panel.misfit = np.nan if grew else max(largest, panel.misfit)
            if grew:  # The halves must not lose sight of it.
                self._add(np.array([place]))
        return [panel for panel in panels if np.isnan(panel.misfit)]

    def _closer(self, fit: Chebyshev, start: float, zooms: int) -> tuple[float, float]:
        """The place and the size of a fit's worst error, on closing in from a sample."""
        at = np.unique((self.x.searchsorted(start) + np.arange(-1, 2)).clip(0, len(self.x) - 1))
        x, error = self.x[at], np.abs(self.y[at] - fit(self.x[at]))
        for _ in range(zooms):
            new = (x[1:] + x[:-1]) / 2
            between = np.arange(1, len(x))
            x, error = (
                np.insert(x, between, new),
                np.insert(error, between, abs(self(new) - fit(new))),
            )
            kept = slice(max(error.argmax() - 1, 0), error.argmax() + 2)
            x, error = x[kept], error[kept]
        return float(x[error.argmax()]), float(error.max())

    def findings(self, found: F) -> Findings[F]:
        """Each point's hits are the samples that are nearest to it."""
        if len(found):
            nearest = np.searchsorted((found.x[0, 1:] + found.x[0, :-1]) / 2, self.x)
            found.hits = np.bincount(nearest, minlength=len(found))
            found.fair_hits = np.maximum(found.hits, PLENTY)
        return Findings(found, np.array([float(len(self.x))]), np.zeros(1, bool), np.zeros((2, 1)))


def fitted(x: Array, y: Array, degree: int) -> tuple[Chebyshev, Array]:
    """The least-squares polynomial, and its absolute errors."""
    if len(x) <= degree + 1:
        raise NotPlain("f is not smooth")
    fit = Chebyshev.fit(x, y - y[0], degree, full=True)[0] + y[0]
    return fit, np.abs(fit(x) - y)


def zeros_of_a_sketch(sketch: Sketch) -> Findings[Found]:
    """They are all simple. Raises `NotPlain`."""
    doubtful = np.empty(0)
    while True:
        sketch.refine(doubtful)
        left, right, doubtful = _crossings(sketch)
        if not len(doubtful):
            break
    zeros = np.reshape([_polished(sketch, i, j) for i, j in zip(left, right)], (-1, 2)).T
    return sketch.findings(Found.without_hits(zeros[:1], np.zeros(len(left), int), zeros[1:]))


def _crossings(sketch: Sketch) -> tuple[Array, Array, Array]:
    """The samples between which f passes straight through 0, and where it may do anything else."""
    x, y, size = sketch.x, sketch.y, np.abs(sketch.y)
    clear = size > WITHIN_NOISE * sketch.noise
    if not clear.any():
        raise NotPlain("f is level")
    marks = np.union1d(np.flatnonzero(clear), [0, len(x) - 1])
    left, right = marks[:-1], marks[1:]
    sign = np.sign(y) * clear
    kept = (sign[left] != sign[right]) | (right - left > 1)
    left, right = left[kept], right[kept]
    # Beside a multiple zero or a cluster, f is far steeper than across it.
    slope = (y[right] - y[left]) / (x[right] - x[left])
    plain = (sign[left] * sign[right] < 0) | (y[left] * y[right] == 0)
    ratio = sketch.slopes_beside(left, right) / slope
    plain &= ~((ratio < 0.5) | (ratio > 2)).any(axis=0)
    # A dip that reaches 0 between samples is no higher at them than it rises beside them.
    rise = np.diff(size)
    dip = (rise[:-1] <= 0) & (rise[1:] >= 0) & (np.abs(sign[:-2] + sign[1:-1] + sign[2:]) == 3)
    # One at a cusp can be, but that leaves a lonely misfit.
    cusp = np.where(sketch.noise > sketch.common_noise, _CUSP * sketch.noise, 0)
    cell = np.maximum(np.diff(x)[1:], np.diff(x)[:-1])
    beside = np.interp(x[1:-1] + np.outer([-1, 1], cell), x, size).max(axis=0)
    dip &= size[1:-1] < 2 * (beside - size[1:-1]) + cusp[1:-1]
    return left, right, np.r_[x[1:-1][dip], (x[left] + x[right])[~plain] / 2]


def _polished(sketch: Sketch, i: int, j: int) -> tuple[float, float]:
    """The zero between two samples, and the value there."""
    from scipy.optimize import brentq

    values = dict(zip(sketch.x[[i, j]], sketch.y[[i, j]]))

    def f(x: float) -> float:
        if x not in values:
            values[x] = sketch(np.array([x]))[0]
        return values[x]

    rise, span = abs(sketch.y[j] - sketch.y[i]), sketch.x[j] - sketch.x[i]
    brentq(f, sketch.x[i], sketch.x[j], xtol=EPS * span, maxiter=_POLISHING_STEPS, disp=False)
    x = min(values, key=lambda x: abs(values[x]))
    if abs(values[x]) > max(sketch.common_noise, 1e-9 * rise):
        raise NotPlain("f jumps across 0")
    return x, values[x]


def sketched(
    read: Callable[[Sketch], Findings[F]], function: Function, rng: np.random.Generator
) -> tuple[Findings[F] | None, bool]:
    """What `read` finds in a sketch of the function, if it is plain; and whether it is noisy."""
    try:
        sketch = Sketch(function, rng)
        return read(sketch), sketch.is_noisy
    except NotPlain as reason:
        trace.log.debug("the full search takes over from a sketch: %s", reason)
        return None, False
