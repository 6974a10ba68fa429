"""A zero beside a pole cancels it in sign, but leaves a tail like 1/x far above rounding error.

A high divided difference removes a smooth background and keeps that tail. The same difference of
x f(x), divided by it, is where the pole lies.
"""

from __future__ import annotations

from functools import reduce
from itertools import combinations

import numpy as np

from ..._core.checks import EPS, Array
from ..._core.records import Rows
from ..field import VectorField
from ..rounding_noise import WITHIN_NOISE, noise_along
from .samples import Samples, crosses, merged

_ORDER = 8
# A difference stands out if it is this many times those at some place, up to so many stencils away.
_CONTRAST, _AWAY = 30.0, 3
# New samples lie at these shares of the stencil's length from the estimate.
_LADDER = np.outer([-1, 1], 0.1 * 0.3 ** np.arange(14)).ravel()
# A strong pole hides weak ones beside it, unless samples there are close on its own scale.
_DENSE = np.outer([-1, 1], 3 * 0.88 ** np.arange(64)).ravel()
_PASSES, _SHARE_OF_BUDGET = 3, 0.1
_TO_MEASURE = 14  # evaluations for the noise on both sides of a place
# If f changes sign in this share of the cells, it has no smooth background to remove.
_UNRESOLVED = 0.25


class Tails(Rows):
    """Estimates of poles."""

    place: Array
    length: Array  # of the stencil that saw it
    height: Array  # the least error in the values that would look the same
    problem: Array


def uncover(field: VectorField, samples: Samples) -> tuple[Samples, Array]:
    """The samples, with more about each place where f is not as smooth as it is nearby.

    Also returns, for each problem, the number of such places that the budget did not cover in full.
    """
    recent, region, unpaid = samples, field.region, samples.problem[:0]
    fresh = np.ones(len(samples), bool)
    unresolved = np.count_nonzero(crosses(samples.y)) > _UNRESOLVED * len(samples)
    for _ in range(0 if unresolved else _PASSES):
        tails = _above_the_noise(field, _tails(recent, fresh))
        place, length, problem = tails.place, tails.length, tails.problem
        share = _SHARE_OF_BUDGET * field.affordable() / max(len(place), 1)
        ladder = np.r_[_LADDER, _DENSE] if samples is recent else _LADDER
        if share < len(ladder):
            unpaid, ladder = np.r_[unpaid, problem], _LADDER
            if share <= len(ladder):
                break
        x = place[:, None] + length[:, None] * ladder
        inside = (x > region.low[0]) & (x < region.high[0])
        inside &= np.abs(x - place[:, None]) > 1e-10 * region.width[0]
        if not inside.any():
            break
        x, problem = x[inside], problem.repeat(inside.sum(axis=1))
        samples = merged(samples, new := Samples(x, problem, field(x[None], problem)[0]))
        recent = samples[np.isin(samples.problem, problem)]
        fresh = np.zeros(len(recent), bool)
        fresh[recent.keys.searchsorted(new.keys)] = True
    return samples, field.budget.per_problem(unpaid)


def _above_the_noise(field: VectorField, tails: Tails) -> Tails:
    """Noise makes high differences stand out too, wherever samples happen to lie close together."""
    if not 0 < _TO_MEASURE * len(tails) < _SHARE_OF_BUDGET * field.affordable():
        return tails
    x, way = tails.place[None], tails.length[None]
    noise = noise_along(field, x, tails.problem, way, (-0.3, 0.3), way / 1000).min(axis=0)[0]
    return tails[tails.height > WITHIN_NOISE * noise]


def _tails(samples: Samples, fresh: Array) -> Tails:
    """Those seen by a stencil that holds a `fresh` sample."""
    x, k = samples.x, _ORDER
    none = Tails(x[:0], x[:0], x[:0], samples.problem[:0])
    if len(x) < 4 * k:
        return none
    top, unit = samples.y, np.ptp(x) / 1000
    for order in range(1, k + 1):
        before, top = top, np.diff(top) / ((x[order:] - x[:-order]) / unit)
    size = np.where(samples.problem[k:] == samples.problem[:-k], np.abs(top), np.nan)
    step = k + 1
    wide = np.fmax(np.fmax(size[2:], size[:-2]), size[1:-1])
    wide = np.pad(wide, _AWAY * step + 1, constant_values=np.nan)
    shifts = (wide[i * step :][: len(size)] for i in range(2 * _AWAY + 1) if i != _AWAY)
    rows = np.flatnonzero(size > _CONTRAST * reduce(np.fmin, shifts))
    fresh_before = np.r_[0, fresh.cumsum()]
    rows = rows[fresh_before[rows + step] > fresh_before[rows]]
    if not len(rows):
        return none
    # By Leibniz's rule for x f(x). Only a stencil that holds its own estimate has seen a pole.
    place, length = x[rows + k] + unit * before[rows] / top[rows], x[rows + k] - x[rows]
    held = (place > x[rows]) & (place < x[rows + k])
    if not held.any():
        return none
    rows, place, length = rows[held], place[held], length[held]
    stencil = rows + np.arange(k + 1)[:, None]
    y = samples.y[stencil]
    height, largest = size[rows] / _gain(x[stencil], unit), np.abs(y).max(axis=0)
    # A tail as large as f itself is a jump or noise, unless the next stencil sees the same pole.
    agreed = np.abs(np.diff(place, append=np.inf)) < 1e-3 * length
    good = (height > 1e4 * EPS * largest) & ((height < 0.05 * largest) | agreed)
    good &= (y[1:] != y[:-1]).all(axis=0)  # Equal neighbours show rounding, not a tail.
    rows, place, length, height = rows[good], place[good], length[good], height[good]
    apart = np.abs(np.diff(place, prepend=np.inf)) > length / 4
    group = np.cumsum(apart | (np.diff(rows, prepend=-2 * k) > k // 2))
    ranked = np.lexsort((-size[rows], group))
    best = ranked[np.unique(group[ranked], return_index=True)[1]]
    return Tails(place, length, height, samples.problem[rows])[best]


def _gain(x: Array, unit: float) -> Array:
    """The most that errors of 1 in the values add to a divided difference on each column of x."""
    products = np.ones_like(x)
    for i, j in combinations(range(len(x)), 2):
        apart = (x[j] - x[i]) / unit
        products[i] *= apart
        products[j] *= apart
    return (1 / products).sum(axis=0)
