"""Folds and Hopf points: where a test function changes sign along a curve.

At a fold that is the parameter's share of the tangent. At a Hopf point it is the real part of a
complex pair of eigenvalues.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core.checks import Array
from ..._core.records import Points
from ..._numerics.linear import length
from ..system.equations import Equations
from .corrector import Landing
from .junctions import FOLD, HOPF
from .segments import ArcSegments, Lookup

_MOST_ITERATIONS, _MOST_HALVINGS = 60, 12

# A test function's values at points on the curves. The index says which bracket each is in.
Test = Callable[[Landing, ArcSegments, Array], Array]


class Bifurcations(Points):
    kind: Array  # an index into KINDS
    segment: Array  # the one that holds it, or -1 at a junction


def halve(
    equations: Equations, segments: ArcSegments, vertices: int
) -> tuple[ArcSegments, Array, int]:
    """Halve every segment, and go on where an eigenvalue may cross 0 and come back within one.

    Returns the parts, the segments' problems in which a middle is not on the curve, and the new
    number of vertices.
    """
    parts, torn = [], segments.problem[:0]
    for level in range(_MOST_HALVINGS):
        size = segments.lengths
        middle = segments.land(equations, 0.5, size)
        near = length(middle.x - segments.cubic(0.5)) < 0.1 * size + equations.same
        good = middle.converged & near
        if level == 0:
            clear = (np.minimum(middle.x, 1 - middle.x) > 0).all(axis=0)
            torn = segments.problem[~good & clear & (size > 1e4 * equations.same)]
        parts.append(segments[~good])
        segments, middle, size = segments[good], middle[good], size[good]
        numbers = vertices + np.arange(len(segments))
        vertices += len(segments)
        before, after = segments.split(middle.x, middle.tangent, numbers)
        again = np.zeros(len(segments), bool)
        if equations.d > 1:
            rates = np.array(
                [
                    equations.growth_rates(x, segments.problem, size)
                    for x in (segments.start, middle.x, segments.end)
                ]
            )
            bend = np.abs(rates[1] - (rates[0] + rates[2]) / 2)
            one_sign = np.abs(np.sign(rates).sum(axis=0)) == 3
            again = (one_sign & (np.abs(rates).min(axis=0) < bend)).any(axis=0)
        parts += [before[~again], after[~again]]
        segments = before[again].join(after[again])
        if not len(segments):
            break
    return segments.join(*parts), torn, vertices


def find_folds(equations: Equations, segments: ArcSegments) -> Bifurcations:
    first, last = (
        np.where(np.abs(tangent[-1]) > equations.same, tangent[-1], 0)
        for tangent in (segments.start_tangent, segments.end_tangent)
    )
    index = _sign_changes(segments, first, last)
    x = _solve(equations, segments[index], first[index], last[index], lambda at, *_: at.tangent[-1])
    folds = Bifurcations(x, segments.problem[index], np.full(len(index), FOLD), index)
    return folds[~np.isnan(x[0])]


def find_hopf_points(equations: Equations, segments: ArcSegments) -> Bifurcations:
    size = segments.lengths
    first, last = (
        equations.growth_rates(x, segments.problem, size) for x in (segments.start, segments.end)
    )
    changes = [_sign_changes(segments, a, b) for a, b in zip(first, last)]
    index = np.concatenate(changes)
    rank = np.repeat(np.arange(equations.d), [len(own) for own in changes])
    problem, size = segments.problem[index], size[index]

    def real_part(at: Landing, brackets: ArcSegments, rows: Array) -> Array:
        values = equations.eigenvalues(at.x, brackets.problem, size[rows])
        return values[rank[rows], np.arange(len(rows))].real

    x = _solve(equations, segments[index], first[rank, index], last[rank, index], real_part)
    inside = ~np.isnan(x[0])
    x, index, rank, problem, size = (v[..., inside] for v in (x, index, rank, problem, size))
    values = equations.eigenvalues(x, problem, size)
    # Of a pair, the one above the real axis counts. A real one belongs to a fold or a junction.
    frequency = values[rank, np.arange(len(index))].imag
    hopf = frequency > np.sqrt(equations.noise) * np.abs(values).max(axis=0, initial=0)
    # At a kink two real ones can leap across together, and then the greater counts.
    upper, lower = Lookup(Points(x, problem)).near(x, problem, equations.same)
    hopf[upper[(rank[upper] == rank[lower] + 1) & (frequency[upper] == 0)]] = True
    return Bifurcations(x, problem, np.full(len(index), HOPF), index)[hopf]


def _sign_changes(segments: ArcSegments, first: Array, last: Array) -> Array:
    """The segments over which a test function changes sign. A 0 keeps the sign from before it."""
    sign = np.zeros(max(segments.first.max(initial=0), segments.last.max(initial=0)) + 1)
    sign[segments.first] = np.sign(first)
    sign[segments.last] = np.sign(last)
    waiting = np.flatnonzero(last == 0)
    while len(waiting):
        known = sign[segments.first[waiting]] != 0
        if not known.any():
            break
        sign[segments.last[waiting[known]]] = sign[segments.first[waiting[known]]]
        waiting = waiting[~known]
    return np.flatnonzero(sign[segments.first] * sign[segments.last] < 0)


def _solve(
    equations: Equations, brackets: ArcSegments, first: Array, last: Array, test: Test
) -> Array:
    """The point of each bracket at which the test is 0, by Anderson and Bjorck's secant method.

    The bracket's cubic is refitted as it shrinks, so the later landings take one correction. The
    point is NaN if it lies outside the box, which a curve may leave briefly within one step.
    """
    x, rows, detail = brackets.start.copy(), np.arange(len(brackets)), brackets.lengths
    # A bracket's end is its newest point, so its direction changes along the way.
    sense, outside = np.ones(len(brackets)), np.zeros(len(brackets), bool)
    for _ in range(_MOST_ITERATIONS):
        if not len(rows):
            break
        share = np.nan_to_num(first / (first - last), nan=0.5).clip(0, 1)
        at = brackets.land(equations, share, detail[rows])
        outside[rows] = ~at.converged & (np.minimum(at.x, 1 - at.x) <= 0).any(axis=0)
        at.x = np.where(at.converged, at.x, brackets.cubic(share))
        tangent, at.tangent = at.tangent, at.tangent * sense
        value = test(at, brackets, rows)
        moved = length(at.x - x[:, rows])
        x[:, rows] = at.x
        before, after = brackets.split(at.x, tangent, brackets.first)
        before = before[np.arange(len(rows))]  # a copy, which is written to below
        crossed = value * last < 0
        shrink = np.where(value / last < 1, 1 - value / last, 0.5)
        first, last = np.where(crossed, last, first * shrink), value
        before[crossed] = after[crossed].reversed()
        going = at.converged & (value != 0) & (moved > equations.tolerance / 10)
        brackets, rows, first, last = before[going], rows[going], first[going], last[going]
        sense = np.where(crossed, -sense, sense)[going]
    return np.where(outside, np.nan, x)
