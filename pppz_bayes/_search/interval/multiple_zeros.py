"""Zeros on a line that are not simple: candidates are grouped into zones, judged and merged."""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..field import Field
from ..rounding_noise import FINE, LARGEST_QUANTUM, WITHIN_NOISE, judge, roughness
from ..table import Table
from .samples import crosses, key

# A stretch of noise wider than this share of the window is no single zero; less at an end.
_WIDEST, _WIDEST_AT_AN_END = 0.25, 0.05
# From its rim to twice as far, f grows by 2^order about a rounded zero, and far more about a patch.
_STEEPEST_RIM = 2.0**24
_POINTS_ON_A_PATCH = 64
# A barrier below this share of the largest |f| might be rounding error, however wide it is.
_FAINT = 1e-9


def largest_between(size: Array, first: Array, last: Array) -> Array:
    """The maximum of `size[first:last + 1]` for each pair."""
    edges = np.column_stack([first, last + 1]).ravel()
    return np.maximum.reduceat(np.append(size, 0), edges)[::2]


def rounded_floors(pattern: Table, scale: Array) -> Array:
    """Points at which a faint f repeats its value: rounding may have left a zero just above 0."""
    tied = np.flatnonzero(pattern.y[1:] == pattern.y[:-1])
    return tied[np.abs(pattern.y[tied]) < _FAINT * scale[pattern.problem[tied]]]


def candidates(pattern: Table, rough: Table, doubtful: Array, floors: Array) -> Table:
    """Runs `first` to `last` of the pattern that may be zeros, and `best`, where |f| is least.

    They are exact zeros, the `doubtful` points, dips and sign changes in rough cells, dips among
    the `floors`, and ends of the window at which f all but vanishes.
    """
    y, n = pattern.y, len(pattern)
    size = np.where(np.isnan(y), np.inf, np.abs(y))
    starts = np.r_[True, np.diff(pattern.problem) != 0]
    ends = np.r_[starts[1:], True]
    at = np.searchsorted(key(pattern.problem, pattern.x), key(rough.problem, rough.x), "right") - 1
    noise, marked = np.zeros(n), np.zeros(n, bool)
    noise[at] = noise[at + 1] = rough.noise
    marked[at] = marked[at + 1] = True
    marked[floors] = True
    marked[starts] |= size[starts] < 1e-6 * size[np.flatnonzero(starts) + 1]
    marked[ends] |= size[ends] < 1e-6 * size[np.flatnonzero(ends) - 1]
    forced = y == 0
    forced[doubtful] = True
    changing = at[crosses(y)[at]]
    forced[changing + (size[changing + 1] < size[changing])] = True

    first = np.flatnonzero(starts | np.r_[True, size[1:] != size[:-1]])
    last = np.r_[first[1:], n] - 1
    dip = (starts[first] | (size[first - 1] > size[first])) & (
        ends[last] | (size[(last + 1) % n] > size[first])
    )
    chosen = (dip & np.logical_or.reduceat(marked, first)) | np.logical_or.reduceat(forced, first)
    level = np.maximum.reduceat(noise, first)[chosen]
    first, last = first[chosen], last[chosen]
    return Table(
        first=first,
        last=last,
        best=(first + last) // 2,
        noise=level,
        crossing=largest_between(forced, first, last) > 0,
    )


def _merge(zones: Table, pattern: Table, size: Array, between: Array | None = None) -> Table:
    """Join neighbours with no barrier above the noise between them, until none is left."""
    while len(zones) > 1:
        barrier = largest_between(
            size, zones.last[:-1], np.maximum(zones.first[1:], zones.last[:-1])
        )
        noise = np.maximum(zones.noise[:-1], zones.noise[1:])
        noise = noise if between is None else np.maximum(noise, between)
        bottom = np.minimum(
            np.maximum(size[zones.best[:-1]], size[zones.best[1:]]), 4 * WITHIN_NOISE * noise
        )
        join = (barrier <= bottom + WITHIN_NOISE * noise) & (
            np.diff(pattern.problem[zones.first]) == 0
        )
        if not join.any():
            break
        zones.noise[1:][join] = noise[join]
        group = np.r_[0, np.cumsum(~join)]
        starts = np.flatnonzero(np.r_[True, ~join])
        zones, between = (
            Table(
                first=zones.first[starts],
                last=np.maximum.reduceat(zones.last, starts),
                best=zones.best[np.lexsort((size[zones.best], group))[starts]],
                noise=np.maximum.reduceat(zones.noise, starts),
                crossing=np.logical_or.reduceat(zones.crossing, starts),
            ),
            None,
        )
    return zones


def settle(
    field: Field,
    pattern: Table,
    zones: Table,
    simple: Array,
    scale: Array,
    rng: np.random.Generator,
) -> Table:
    """The true zeros among `zones` and the `simple` zeros (indices into the pattern), each once.

    Returns `x`, `y`, `problem`, `isolated`, `noisy`, and the run `first` to `last` that each one
    covers.
    """
    size = np.where(np.isnan(pattern.y), np.inf, np.abs(pattern.y))
    zones = _merge(zones, pattern, size)
    asked = np.flatnonzero(
        ~((zones.noise > 0) & (size[zones.best] <= WITHIN_NOISE / 2 * zones.noise))
    )
    at = zones.best[asked]
    verdict = judge(field, pattern.x[None, at], pattern.y[None, at], pattern.problem[at], rng)
    # A sign change gets a second look, for the first few steps from it can be smooth by chance.
    rows = np.flatnonzero(zones.crossing[asked] & ~verdict.is_zero)
    x, span = pattern.x[None, at[rows]], 2e3 * field.resolution(pattern.x[None, at[rows]])
    beside = 3 * np.minimum(
        *(roughness(field, x + side * span, pattern.problem[at[rows]], span)[0] for side in (-2, 2))
    )
    verdict.is_zero[rows], verdict.noise[0, rows] = size[at[rows]] <= WITHIN_NOISE * beside, beside
    zones.noise[asked] = np.where(
        verdict.is_zero, np.maximum(zones.noise[asked], verdict.noise[0]), 0
    )
    keep = np.ones(len(zones), bool)
    keep[asked] = verdict.is_zero | (field.jumps_count & zones.crossing[asked])
    zones = zones[keep].join(
        Table(first=simple, last=simple, best=simple, noise=0.0 * simple, crossing=simple >= 0)
    )
    zones = zones[np.argsort(zones.first, kind="stable")]

    # The teeth of a rounding error are smooth one by one; only a look across them shows noise.
    left, right = pattern.x[zones.last[:-1]], pattern.x[zones.first[1:]]
    problem = pattern.problem[zones.first]
    tiny = right - left < 10 * FINE * field.region.width[0]
    barrier = largest_between(size, zones.last[:-1], np.maximum(zones.first[1:], zones.last[:-1]))
    close = (tiny | (barrier < _FAINT * scale[problem[1:]])) & (np.diff(problem) == 0)
    between = np.zeros(len(close))
    if close.any():
        left, right, problem = left[close], right[close], problem[1:][close]
        level, span = 0, (right - left) / np.where(tiny[close], 4, 16)
        for place in (0.125, 0.375, 0.625, 0.875):
            at = (left + place * (right - left))[None]
            level = np.maximum(level, roughness(field, at, problem, span[None])[0])
        # A barrier is the worst of many errors, and so a few times the typical one.
        between[close] = np.where(level < LARGEST_QUANTUM * scale[problem], 5 * level, 0)
    return _as_points(field, pattern, _merge(zones, pattern, size, between), size, scale)


def _centres(pattern: Table, zones: Table, size: Array) -> Array:
    """Midway between the outermost points of each zone at which |f| is about as low as it gets."""
    counts = zones.last - zones.first + 1
    zone, starts = np.arange(len(zones)).repeat(counts), counts.cumsum() - counts
    at = np.arange(len(zone)) - starts[zone] + zones.first[zone]
    x = np.where(size[at] <= (size[zones.best] + 1.5 * zones.noise)[zone], pattern.x[at], np.nan)
    return (np.fmin.reduceat(x, starts) + np.fmax.reduceat(x, starts)) / 2


def _as_points(field: Field, pattern: Table, zones: Table, size: Array, scale: Array) -> Table:
    (low,), (high,), (width,) = field.region.low, field.region.high, field.region.width
    left, right, problem = (
        pattern.x[zones.first],
        pattern.x[zones.last],
        pattern.problem[zones.first],
    )
    keys, span, n = key(pattern.problem, pattern.x), right - left, len(pattern)
    at_an_end = (left == low) | (right == high)

    def outside(index: Array) -> Array:
        index = np.clip(index, 0, n - 1)
        return np.where(
            (pattern.problem[index] == problem) & (size[index] < np.inf), size[index], 0
        )

    rim = np.maximum(
        np.maximum(outside(zones.first - 1), outside(zones.last + 1)),
        zones.noise * (size[zones.best] > 0),
    )
    rim = np.maximum(rim, largest_between(size, zones.first, zones.last))
    beyond = np.maximum(
        *(
            outside(np.searchsorted(keys, key(problem, np.clip(x, low, high))))
            for x in (left - span / 2, right + span / 2)
        )
    )
    rounded = (
        (rim <= LARGEST_QUANTUM * scale[problem]) & (beyond <= _STEEPEST_RIM * rim) & (rim > 1e-300)
    )
    rounded &= span < width * np.where(at_an_end, _WIDEST_AT_AN_END, _WIDEST)
    underflow = (rim > 0) & (rim <= 1e-300) & (span < 2e-3 * width)
    isolated = (
        rounded | underflow | (span <= field.fine * width + 64 * field.resolution(left[None])[0])
    )

    found = pattern[zones.best]
    found.first, found.last, found.isolated = zones.first, zones.last, isolated
    found.noisy = zones.noise > 0
    # The middle of a zone is nearer its zero than any one point that rounding happened to favour.
    middle = np.where(
        left == low, low, np.where(right == high, high, _centres(pattern, zones, size))
    )
    middle = np.where(span > 8 * field.resolution(left[None])[0], middle, found.x)
    middle[
        (np.abs(middle) <= 1e3 * field.floor[0]) & (low <= 0 <= high and not field.jumps_count)
    ] = 0
    moved = np.flatnonzero(isolated & (middle != found.x))
    y = field(middle[None, moved], problem[moved])[0]
    better = np.abs(y) <= np.maximum(WITHIN_NOISE * zones.noise[moved], rim[moved])
    found.x[moved[better]], found.y[moved[better]] = middle[moved[better]], y[better]
    # f tends to 0 at the origin but is not 0 there, as x log x does.
    gone = np.zeros(len(found), bool)
    gone[moved] = ~better & (middle[moved] == 0) & (size[zones.best[moved]] > 0)

    wide = np.flatnonzero(~isolated)
    spots = left[wide, None] + span[wide, None] * np.linspace(0, 1, _POINTS_ON_A_PATCH)
    on = np.searchsorted(keys, key(problem[wide].repeat(_POINTS_ON_A_PATCH), spots.ravel()))
    on = np.unique(np.minimum(on, zones.last[wide].repeat(_POINTS_ON_A_PATCH)))
    return found[isolated & ~gone].join(
        Table(**vars(pattern[on]), first=on, last=on, isolated=on < 0, noisy=on < 0)
    )
