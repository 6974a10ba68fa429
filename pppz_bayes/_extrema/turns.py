"""The extrema of a costly function: where a sketch of it turns by more than its noise."""

from __future__ import annotations

import numpy as np

from .._core.checks import Array
from .._core.records import Found
from .._search.interval.sketch import NotPlain, Sketch, fitted
from .._search.rounding_noise import WITHIN_NOISE
from .classify import MAXIMUM, MINIMUM
from .search import FoundExtrema, Result

# Turns are told apart if this many samples lie between them.
_APART = 3
# From a point at which rounding hides the slope, that has grown clearly after this many cells.
_FURTHER = 16
# A turn is located by fits to this many new points, on spans that each shrink by this factor.
_POINTS, _DEGREE, _SHRINKING = 12, 6, 4


def extrema_of_a_sketch(sketch: Sketch) -> Result:
    """Both ends, and the minima and maxima between. Raises `NotPlain`."""
    doubtful = np.empty(0)
    while True:
        sketch.refine(doubtful)
        noise = WITHIN_NOISE * np.minimum(sketch.noise, sketch.common_noise)
        turns, sign = _turns(sketch.y, noise)
        doubtful = np.r_[sketch.x[turns[1:-1][np.diff(turns)[1:] < _APART]], _pauses(sketch, noise)]
        if not len(doubtful):
            break
    signs = sign * (-1) ** np.arange(len(turns))
    x, y = sketch.x[turns], sketch.y[turns]
    for k in range(1, len(turns) - 1):
        x[k] = _located(sketch, turns[k - 1], turns[k], turns[k + 1], signs[k])
    y[1:-1] = sketch(x[1:-1])
    at_an_end = np.isin(turns, turns[[0, -1]])
    found = FoundExtrema.unclassified(Found.without_hits(x[None], 0 * turns, x[None]), at_an_end)
    found.y, found.kind = y[None], np.where(signs > 0, MINIMUM, MAXIMUM)
    inward = x + np.copysign(sketch.cell, x.mean() - x)
    found.slope = np.abs(np.interp(inward, sketch.x, sketch.y) - y) / sketch.cell * at_an_end
    return sketch.findings(found)


def _turns(y: Array, noise: Array) -> tuple[Array, int]:
    """The indices of the ends and of the turns between, and the sign of the first slope."""
    moved = np.flatnonzero(np.abs(y - y[0]) > np.maximum(noise, noise[0]))
    if not len(moved):
        raise NotPlain("f is level")
    first = way = int(np.sign(y[moved[0]] - y[0]))
    turns, best = [0], moved[0]
    for i in range(best, len(y)):
        if way * (y[i] - y[best]) > 0:
            best = i
        elif way * (y[best] - y[i]) > max(noise[best], noise[i]):
            turns.append(best)
            best, way = i, -way
    return np.array([*turns, len(y) - 1]), first


def _pauses(sketch: Sketch, noise: Array) -> Array:
    """Where the slope dips towards 0 and keeps its sign, as about a close pair of extrema."""
    step, cells = np.diff(sketch.x), np.arange(len(sketch.x) - 1)
    slope, error = np.diff(sketch.y) / step, np.maximum(noise[1:], noise[:-1]) / step
    clear = np.flatnonzero(np.abs(slope) > error)
    stops = (np.diff(clear) > 1) & (np.diff(np.sign(slope[clear])) == 0)
    steepness, gap = np.abs(slope[clear]), np.arange(len(clear) - 1)
    further = np.minimum(*(steepness.take(gap + k, mode="clip") for k in (-_FURTHER, _FURTHER)))
    stops &= further > 2 * np.maximum(steepness[1:], steepness[:-1])
    if stops.any() and not sketch.is_noisy:
        raise NotPlain("g is level at a point where it does not turn")
    beside = sketch.slopes_beside(cells, cells + 1)
    dips = np.abs(beside).min(axis=0) > 2 * np.abs(slope) + 3 * error
    dips &= np.sign(beside[0]) == np.sign(beside[1])
    return (sketch.x[:-1] + step / 2)[dips]


def _located(sketch: Sketch, before: int, turn: int, after: int, sign: int) -> float:
    """Where `sign` times g is least near a turn, by fits that close in while that helps."""
    x, y = sketch.x[before : after + 1], sketch.y[before : after + 1]
    best, noise = sketch.x[turn], sketch.noise[turn]
    # The first span is wide enough for g to rise well above its noise.
    clear = sign * (y - sketch.y[turn]) > 4 * WITHIN_NOISE * min(noise, sketch.common_noise)
    clear &= np.abs(np.arange(before, after + 1) - turn) >= _APART
    low, high = x[clear & (x < best)].max(initial=x[0]), x[clear & (x > best)].min(initial=x[-1])
    reach, doubt = max(best - low, high - best), np.inf
    while True:
        x = np.linspace(max(best - reach, low), min(best + reach, high), _POINTS)
        y = sketch(x)
        fit, error = fitted(x, sign * y, _DEGREE)
        level = fit.deriv().roots()
        level = level.real[(level.imag == 0) & (level.real > x[0]) & (level.real < x[-1])]
        unsure = reach * error.max() / np.ptp(y)
        if not len(level) or fit(level).min() > fit(x[[0, -1]]).min() or not unsure < doubt:
            break
        best, doubt, noise = level[fit(level).argmin()], unsure, error.max()
        if len(level) > 1 and noise < 1e-6 * np.ptp(y):
            raise NotPlain("an extremum is flat, or is one of a cluster")
        if noise <= sketch.rounding(x, y) or reach < 1e-10 * sketch.cell:
            return float(best)
        reach /= _SHRINKING
    if noise > sketch.common_noise:
        raise NotPlain("an extremum is not smooth")
    return float(best)
