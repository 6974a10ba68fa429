"""Zeros on a line that are not simple: runs of samples are verified, merged and given a centre."""

from __future__ import annotations

import numpy as np

from ..._core import trace
from ..._core.checks import EPS, Array
from ..._core.records import Evaluated, Rows
from ..._core.trace import Status
from ..field import VectorField
from ..rounding_noise import FINE, LARGEST_QUANTUM, WITHIN_NOISE, noise_along
from ..verify import verify_zeros
from .samples import RoughCells, Samples, crosses, key

# A stretch of noise wider than this share of the window is no single zero; less at an end.
_WIDEST, _WIDEST_AT_AN_END = 0.25, 0.05
# From its rim to twice as far, f grows by 2^order about a rounded zero, and far more about a patch.
_STEEPEST_RIM = 2.0**24
_POINTS_ON_A_PATCH = 64
# A barrier below this share of the largest |f| might be rounding error, however wide it is.
_FAINT = 1e-9
# Noise this many times the largest |f| elsewhere is that of a pole, and is no excuse for |f|.
_LOUDEST = 100.0


class Runs(Rows):
    """Runs of neighbouring samples, by index, that may each be one zero."""

    first: Array
    last: Array
    best: Array  # where |f| is least
    noise: Array
    crossing: Array  # whether f is 0 or changes sign in it


class CoveringZeros(Samples):
    """Zeros, each with the run of samples that it covers."""

    first: Array
    last: Array
    isolated: Array
    noisy: Array


def rounded_floors(samples: Samples, scale: Array) -> Array:
    """Points at which a faint f repeats its value: rounding may have left a zero just above 0."""
    tied = np.flatnonzero(samples.y[1:] == samples.y[:-1])
    return tied[np.abs(samples.y[tied]) < _FAINT * scale[samples.problem[tied]]]


def vanishing_ends(samples: Samples) -> Array:
    """The ends of the window at which f is far smaller than at the next sample."""
    first, last = samples.ends()
    end, inner = np.concatenate([first, last]), np.concatenate([first + 1, last - 1])
    return end[np.abs(samples.y[end]) < 1e-6 * samples[inner].size]


def _largest_in(size: Array, first: Array, last: Array) -> Array:
    """The maximum of `size[first:last + 1]` for each pair."""
    edges = np.column_stack([first, last + 1]).ravel()
    return np.maximum.reduceat(np.append(size, 0), edges)[::2]


class MultipleZeros:
    """The zeros among `samples`. `scale` is each problem's largest |f| away from poles."""

    def __init__(self, field: VectorField, samples: Samples, scale: Array) -> None:
        self.field, self.samples, self.scale = field, samples, scale
        self.size, self.keys = samples.size, samples.keys

    def locate(
        self, rough: RoughCells, doubtful: Array, simple: Array, rng: np.random.Generator
    ) -> CoveringZeros:
        """Each zero once. `simple` and `doubtful` index the samples at which brackets closed."""
        runs = self._verified(self._merged(self._candidates(rough, doubtful)), rng)
        runs = runs.join(Runs(simple, simple, simple, 0.0 * simple, simple >= 0))
        runs = runs[np.argsort(runs.first, kind="stable")]
        runs = self._merged(runs, self._noise_between(runs))
        rim = self._rim(runs)
        one = self._is_one_zero(runs, rim)
        return self._centred(runs[one], rim[one]).join(self._on_patches(runs[~one]))

    def _candidates(self, rough: RoughCells, doubtful: Array) -> Runs:
        """Exact zeros, `doubtful` points, sign changes in rough cells, and suspect dips of |f|."""
        samples, size, n = self.samples, self.size, len(self.samples)
        at = np.searchsorted(self.keys, rough.keys, "right") - 1
        noise, suspect = np.zeros(n), np.zeros(n, bool)
        noise[at] = noise[at + 1] = rough.noise * (
            rough.noise <= _LOUDEST * self.scale[rough.problem]
        )
        suspect[at] = suspect[at + 1] = True
        suspect[rounded_floors(samples, self.scale)] = suspect[vanishing_ends(samples)] = True
        crossing, changing = samples.y == 0, at[crosses(samples.y)[at]]
        crossing[doubtful] = crossing[changing + (size[changing + 1] < size[changing])] = True

        starts = np.r_[True, np.diff(samples.problem) != 0, True]
        first = np.flatnonzero(starts[:-1] | np.r_[True, size[1:] != size[:-1]])
        last = np.r_[first[1:], n] - 1
        dip = starts[first] | (size[first - 1] > size[first])
        dip &= starts[last + 1] | (size[(last + 1) % n] > size[first])
        crossing, suspect = (np.logical_or.reduceat(v, first) for v in (crossing, suspect))
        runs = Runs(first, last, (first + last) // 2, np.maximum.reduceat(noise, first), crossing)
        return runs[(dip & suspect) | crossing]

    def _barriers(self, runs: Runs) -> Array:
        """The largest |f| between neighbours. A NaN that is only a float or so wide is none."""
        largest = _largest_in(self.size, runs.last[:-1], np.maximum(runs.first[1:], runs.last[:-1]))
        left, right = self.samples.x[runs.last[:-1]], self.samples.x[runs.first[1:]]
        return np.where(np.isinf(largest) & (right - left <= 4 * EPS * np.abs(left)), 0, largest)

    def _merged(self, runs: Runs, between: Array | float = 0.0) -> Runs:
        """Join neighbours with no barrier above the noise between them, until none is left."""
        while len(runs) > 1:
            least = self.size[runs.best]
            noise = np.maximum(np.maximum(runs.noise[:-1], runs.noise[1:]), between)
            bottom = np.minimum(np.maximum(least[:-1], least[1:]), 4 * WITHIN_NOISE * noise)
            join = self._barriers(runs) <= bottom + WITHIN_NOISE * noise
            if not (join := join & (np.diff(self.samples.problem[runs.first]) == 0)).any():
                break
            at = runs.best[1:][join]
            trace.report(Status.DUPLICATE, "within noise of its neighbour", self.samples.x, at)
            runs.noise[1:][join], between = noise[join], 0.0
            group, starts = np.r_[0, np.cumsum(~join)], np.flatnonzero(np.r_[True, ~join])
            runs = Runs(
                first=runs.first[starts],
                last=np.maximum.reduceat(runs.last, starts),
                best=runs.best[np.lexsort((least, group))[starts]],
                noise=np.maximum.reduceat(runs.noise, starts),
                crossing=np.logical_or.reduceat(runs.crossing, starts),
            )
        return runs

    def _verified(self, runs: Runs, rng: np.random.Generator) -> Runs:
        field = self.field
        keep = (runs.noise > 0) & (self.size[runs.best] <= WITHIN_NOISE / 2 * runs.noise)
        asked = np.flatnonzero(~keep)
        best = self.samples[runs.best[asked]]
        verdict = verify_zeros(field, Evaluated(best.x[None], best.problem, best.y[None]), rng)
        # A sign change gets a second look, for the first few steps from it can be smooth by chance.
        # A pole gets none: where rounding blurs its place, the noise is as large as f itself.
        rows = np.flatnonzero(runs.crossing[asked] & ~verdict.is_zero & ~verdict.is_pole)
        x, span = best.x[None, rows], 2e3 * field.resolution(best.x[None, rows])
        beside = 3 * noise_along(field, x, best.problem[rows], span, (-2, 2), span).min(axis=0)[0]
        verdict.is_zero[rows] = best.size[rows] <= WITHIN_NOISE * beside
        verdict.noise[0, rows] = beside
        verdict.is_zero &= best.size <= _LOUDEST * self.scale[best.problem]
        noise = np.maximum(runs.noise[asked], verdict.noise[0])
        runs.noise[asked] = np.where(verdict.is_zero, noise, 0)
        keep[asked] = verdict.is_zero = verdict.is_zero | (field.jumps_count & runs.crossing[asked])
        verdict.report_rejected(best.x)
        return runs[keep]

    def _noise_between(self, runs: Runs) -> Array:
        """Rounding error can be smooth at each of its zeros, and show only across several."""
        left, problem = self.samples.x[runs.last[:-1]], self.samples.problem[runs.first]
        gap, scale = self.samples.x[runs.first[1:]] - left, self.scale[problem[1:]]
        tiny = gap < 10 * FINE * self.field.region.width[0]
        at = (tiny | (self._barriers(runs) < _FAINT * scale)) & (np.diff(problem) == 0)
        between = np.zeros(len(at))
        if at.any():
            x, way, places = left[None, at], gap[None, at], (0.125, 0.375, 0.625, 0.875)
            span = way / np.where(tiny[at], 4, 16)
            level = noise_along(self.field, x, problem[1:][at], way, places, span).max(axis=0)[0]
            # A barrier is the worst of many errors, and so a few times the typical one.
            between[at] = np.where(level < LARGEST_QUANTUM * scale[at], 5 * level, 0)
        return between

    def _size_at(self, index: Array, runs: Runs) -> Array:
        """|f| at one sample for each run; 0 if it is undefined or of another problem."""
        index, problem = np.clip(index, 0, len(self.size) - 1), self.samples.problem
        valid = (problem[index] == problem[runs.first]) & (self.size[index] < np.inf)
        return np.where(valid, self.size[index], 0)

    def _rim(self, runs: Runs) -> Array:
        """The largest |f| on each run or right beside it."""
        sides = [self._size_at(at, runs) for at in (runs.first - 1, runs.last + 1)]
        noise = runs.noise * (self.size[runs.best] > 0)
        return np.max([*sides, noise, _largest_in(self.size, runs.first, runs.last)], axis=0)

    def _is_one_zero(self, runs: Runs, rim: Array) -> Array:
        """Whether rounding or underflow explains each run's width. If not, it is a patch."""
        field, problem = self.field, self.samples.problem[runs.first]
        (low,), (high,), (width,) = field.region.low, field.region.high, field.region.width
        left, right = self.samples.x[runs.first], self.samples.x[runs.last]
        span = right - left
        further = [np.clip(x, low, high) for x in (left - span / 2, right + span / 2)]
        beyond = [self._size_at(np.searchsorted(self.keys, key(problem, x)), runs) for x in further]
        rounded = (rim > 1e-300) & (rim <= LARGEST_QUANTUM * self.scale[problem])
        rounded &= np.maximum(*beyond) <= _STEEPEST_RIM * rim
        widest = np.where((left == low) | (right == high), _WIDEST_AT_AN_END, _WIDEST)
        underflow = (rim > 0) & (rim <= 1e-300) & (span < 2e-3 * width)
        narrow = span <= field.fine * width + 64 * field.resolution(left[None])[0]
        return (rounded & (span < width * widest)) | underflow | narrow

    def _middles(self, runs: Runs) -> Array:
        """Midway between the outermost points of each run at which |f| is about at its least."""
        counts = runs.last - runs.first + 1
        run, starts = np.arange(len(runs)).repeat(counts), counts.cumsum() - counts
        at = np.arange(len(run)) - starts[run] + runs.first[run]
        low = self.size[at] <= (self.size[runs.best] + 1.5 * runs.noise)[run]
        x = np.where(low, self.samples.x[at], np.nan)
        return (np.fmin.reduceat(x, starts) + np.fmax.reduceat(x, starts)) / 2

    def _centred(self, runs: Runs, rim: Array) -> CoveringZeros:
        """The middle of a run is nearer its zero than a point that rounding happened to favour."""
        field, best = self.field, self.samples[runs.best]
        (low,), (high,) = field.region.low, field.region.high
        left, right = self.samples.x[runs.first], self.samples.x[runs.last]
        middle = np.select([left == low, right == high], [low, high], self._middles(runs))
        middle = np.where(right - left > 8 * field.resolution(left[None])[0], middle, best.x)
        if low <= 0 <= high and not field.jumps_count:
            middle[np.abs(middle) <= 1e3 * field.floor[0]] = 0
        moved = np.flatnonzero(middle != best.x)
        y = field(middle[None, moved], best.problem[moved])[0]
        better = np.abs(y) <= np.maximum(WITHIN_NOISE * runs.noise[moved], rim[moved])
        # f can tend to 0 at the origin without being 0 there, as x log x does.
        gone = np.zeros(len(runs), bool)
        gone[moved] = ~better & (middle[moved] == 0) & (best.size[moved] > 0)
        trace.report(Status.JUMP, "f tends to 0 but is not 0", middle, gone)
        best.x[moved[better]], best.y[moved[better]] = middle[moved[better]], y[better]
        found = CoveringZeros(
            best.x, best.problem, best.y, runs.first, runs.last, ~gone, runs.noise > 0
        )
        return found[~gone]

    def _on_patches(self, runs: Runs) -> CoveringZeros:
        """Evenly spread samples of each run."""
        left, right, n = self.samples[runs.first], self.samples[runs.last], _POINTS_ON_A_PATCH
        spots = left.x[:, None] + (right.x - left.x)[:, None] * np.linspace(0, 1, n)
        at = np.searchsorted(self.keys, key(left.problem.repeat(n), spots.ravel()))
        at = np.unique(np.minimum(at, runs.last.repeat(n)))
        on = self.samples[at]
        return CoveringZeros(on.x, on.problem, on.y, at, at, isolated=at < 0, noisy=at < 0)
