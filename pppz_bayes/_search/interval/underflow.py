"""Stretches of a line on which f has underflowed to 0.0, as in the tail of a density.

They are no zeros. They may hide some, and there is a doubt if f gives any sign of that.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.checks import Array
from ..._core.records import Found
from ..field import VectorField
from ..float_range import faint_below, leaves_the_range
from .samples import Places, Samples, key

# Within this many times the least value above 0.0, f is a staircase.
_STAIRS = 1e3
# An inner stretch below this share of the window is one zero of high order.
_ONE_ZERO = 2e-3
# Towards a true patch of zeros, no power below the 16th is faint over this share of the window.
_FADING = 1e-6


class Underflows(Places):
    """Each runs from `x` to `last`."""

    last: Array
    before: Array  # the sign of f on that side; NaN at the edge of the window or of f's domain
    after: Array
    doubtful: Array

    @staticmethod
    def none() -> Underflows:
        x = np.empty(0)
        return Underflows(x, np.empty(0, int), x, x, x, x > 0)

    def holding(self, found: Found) -> Array:
        """The index of the stretch that holds each point, or -1."""
        if not len(self):
            return np.full(len(found), -1)
        order = np.argsort(self.keys)
        index = order[self.keys[order].searchsorted(key(found.problem, found.x[0]), "right") - 1]
        held = (self.problem[index] == found.problem) & (self.x[index] <= found.x[0])
        return np.where(held & (found.x[0] <= self.last[index]), index, -1)


def without_underflow(
    field: VectorField, samples: Samples, scale: Array, found: Found
) -> tuple[Found, Underflows]:
    """The zeros that are not due to underflow, and the stretches that are."""
    size, x, problem, width = samples.size, samples.x, samples.problem, field.region.width[0]
    faint = size < faint_below(scale)[problem]
    if not (faint & (size > 0)).any():
        return found, Underflows.none()
    start, stop = _runs(faint, problem)
    tail = np.maximum(start.searchsorted(np.arange(len(x)), "right") - 1, 0)
    least = np.minimum.reduceat(np.where(faint & (size > 0), size, np.inf), start)
    fading = np.bincount(tail[1:], np.diff(x) * (faint & (size > 0))[1:] * faint[:-1])
    low = faint & (size <= _STAIRS * least[tail]) & (fading > _FADING * width)[tail]
    first, last = _runs(low, problem)

    def sign_at(index: Array) -> Array:
        at = index.clip(0, len(x) - 1)
        return np.where(
            (at == index) & (problem[at] == problem[first]), np.sign(samples.y[at]), np.nan
        )

    def count(marks: Array) -> Array:
        """Among the inner samples of each stretch."""
        total = np.cumsum(marks)
        return total[np.maximum(last - 1, first)] - total[first]

    before, after = sign_at(first - 1), sign_at(last + 1)
    inner, wide = ~np.isnan(before + after), x[last] - x[first] >= _ONE_ZERO * width
    # A product keeps its sign when it underflows.
    negative = np.signbit(samples.y)
    both_signs = np.minimum(count((size == 0) & negative), count((size == 0) & ~negative)) > 1
    stretches = Underflows(x[first], problem[first], x[last], before, after, inner | both_signs)
    real = (count(size == 0) > 0) & (wide | ~inner)
    stretches, tails, wide = stretches[real], tail[first[real]], wide[real]
    # The stairs of a gradient can reach further, as patches.
    whole = replace(stretches, x=x[start[tails]], last=x[stop[tails]])
    found = found[np.where(found.isolated, stretches.holding(found), whole.holding(found)) < 0]
    # If f still has zeros as it fades, it goes on to have more.
    keys = np.sort(key(found.problem, found.x[0]))
    zeros = keys.searchsorted(samples[stop].keys) - keys.searchsorted(samples[start].keys)
    stretches.doubtful |= zeros[tails] > 1
    if not field.jumps_count:
        found = found.join(_true_ends(field, stretches, wide))
    return found, stretches


def _runs(marks: Array, problem: Array) -> tuple[Array, Array]:
    """The first and the last index of each run of marks within a problem."""
    joined = marks[1:] & marks[:-1] & (np.diff(problem) == 0)
    return np.flatnonzero(marks & ~np.r_[False, joined]), np.flatnonzero(
        marks & ~np.r_[joined, False]
    )


def _true_ends(field: VectorField, stretches: Underflows, wide: Array) -> Found:
    """The ends at which f is 0 although nothing underflows, as p**700 is at p = 0.

    Not all code reports underflow, so a wide stretch must show that this does.
    """
    function, region = field.function, field.region
    at_low = stretches.x == region.low[0]
    end = np.where(at_low, stretches.x, stretches.last)[None]
    is_zero = at_low | (stretches.last == region.high[0])
    for i in np.flatnonzero(is_zero):
        places = np.array([[end[0, i], (stretches.x[i] + stretches.last[i]) / 2]])
        there, within = (
            leaves_the_range(function, point, stretches.problem[i], "under")
            for point in region.unstretched(places).T
        )
        is_zero[i] = not there and (within or not wide[i])
    end, problem = end[:, is_zero], stretches.problem[is_zero]
    ends = Found.without_hits(end, problem, field(end, problem))
    return ends[ends.y[0] == 0]
