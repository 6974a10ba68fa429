"""A compiled, reversible chain on the parents of a cluster process.

Besides births, deaths and shifts, a parent can be born near a child, and can split in two or merge
with a neighbour. Each child keeps the sum of the kernels at it, so a move touches only those near.

The chain holds its n parents in the first rows of an array `x`. A move puts the parents that it
removes in the last of those rows, and writes those that it adds just after them. It reads its
random numbers from a row of `u`, whose last d entries are for a place.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from ..laws.cluster.kernel import height, inner, loop, reach_of, reach_of_mass
from ..laws.cluster.masses import Shapes, holds, mass
from ..laws.cluster.sums import Bins, near, square
from ..laws.cluster.view import Lattice, weigh
from .pattern_density import TINY

_MOVE, _PARENT, _LENGTH, _PICK, _ACCEPT, _PLACE = range(6)
# The chance of a birth and that of a death; and likewise of a split and a merge. The rest shift.
_BIRTH_CHANCE = 0.25
_SPLIT_CHANCE = 0.125
# Moves are uniform in a box. Its half-width in spreads of the kernel is this for a birth near a
# child, and log-uniform between these for the gap of a split and up to the last for a shift.
_NEAR_A_CHILD = 1.5
_NARROWEST = 1.5
_WIDEST = 4.0
# A kernel that is this far below the least of the sums, in logs, adds 3e-7 of it.
_NEGLIGIBLE = 15.0
# A sum that has fallen below the first share of itself is computed afresh. It errs by less than
# the second share.
_CANCELLED = 1e-3
_ERROR = 1e-5


class Surface(NamedTuple):
    """A function on a view's lattice."""

    shapes: Shapes
    lattice: Lattice
    means: Array  # (parts, cells)


class Target(NamedTuple):
    children: Bins
    inverse: Array  # (d,): one over the kernel's unit of distance
    depths: Array
    tails: Array
    separable: bool
    spread: float
    family: float  # about how many children a parent has
    offspring: Surface  # the same at each place, in all the patterns together
    rate: Surface  # the parents' intensity


class Work(NamedTuple):
    x: Array  # (n + steps + 1, d)
    weights: Array  # for each row of x, its `_log_weight`, or NaN until that is needed
    sums: Array  # for each child, the sum of the kernels' heights
    touched: Array  # the children whose sums a move changes
    proposed: Array  # and their new sums
    cells: Array  # for `weigh`


@inner
def _mean_about(surface: Surface, t: int, parent: Array, inverse: Array, cells: Array) -> float:
    if surface.means.shape[1] == 1:
        return surface.means[t, 0]
    n, total = weigh(surface.lattice, surface.shapes, t, parent, inverse, cells)
    value = 0.0
    for k in range(n):
        value += cells[k, 1] * surface.means[t, int(cells[k, 0])]
    return value / total


@inner
def _log_weight(target: Target, parent: Array, reach: float, cells: Array) -> float:
    """The parents' log-intensity, less the number of children that one there expects in view."""
    inverse = target.inverse
    weight = math.log(_mean_about(target.rate, np.int64(0), parent, inverse, cells))
    shapes = target.offspring.shapes
    for t in range(len(shapes.boxes)):
        in_view = mass(shapes, t, parent, inverse, target.tails, reach, target.separable)
        if in_view > 0:
            weight -= in_view * _mean_about(target.offspring, t, parent, inverse, cells)
    return weight


@inner
def _in_box(x: Array, i: int, y: Array, j: int, inverse: Array, half: float) -> bool:
    farthest = 0.0
    for axis in range(len(inverse)):
        farthest = max(farthest, abs(x[i, axis] - y[j, axis]) * inverse[axis])
    return farthest < half


@inner
def _box_volume(inverse: Array, half: float) -> float:
    volume = 1.0
    for axis in range(len(inverse)):
        volume *= 2 * half / inverse[axis]
    return volume


@inner
def _swap(work: Work, i: int, j: int) -> None:
    work.weights[i], work.weights[j] = work.weights[j], work.weights[i]
    for axis in range(work.x.shape[1]):
        work.x[i, axis], work.x[j, axis] = work.x[j, axis], work.x[i, axis]


@inner
def _birth_density(target: Target, x: Array, j: int) -> float:
    """Half of the births are anywhere in the parents' bounds, and half near a random child."""
    bins = target.children
    box = target.rate.shapes.boxes[0]
    anywhere = 1.0
    for axis in range(x.shape[1]):
        anywhere /= box[1, axis] - box[0, axis]
    half = _NEAR_A_CHILD * target.spread
    count = 0
    rows, width = near(bins, x[j : j + 1], target.inverse, half)
    for first in rows:
        for i in range(bins.starts[first], bins.starts[first + width]):
            count += _in_box(bins.x, i, x, j, target.inverse, half)
    return (anywhere + count / (len(bins.x) * _box_volume(target.inverse, half))) / 2


@inner
def _neighbours(x: Array, n: int, j: int, inverse: Array, half: float) -> int:
    """How many of the first n parents lie in a box about row j."""
    count = 0
    for i in range(n):
        if abs(x[i, 0] - x[j, 0]) * inverse[0] < half:
            count += _in_box(x, i, x, j, inverse, half)
    return count


@inner
def _merge_over_split(x: Array, others: int, pair: int, inverse: Array, half: float) -> float:
    """The chance to merge the two rows from `pair`, over the density of splitting into them."""
    picks = 0.0
    for j in range(pair, pair + 2):  # Either may pick the other.
        picks += 1 / (1 + _neighbours(x, others, j, inverse, half))
    return picks / (others + 2) * (others + 1) * _box_volume(inverse, half) / 2


@inner
def _propose(target: Target, work: Work, n: int, u: Array) -> tuple[int, int, float]:
    """How many parents go and come, and the reverse move's density over this one's."""
    x = work.x
    inverse = target.inverse
    axes = range(len(inverse))
    if u[_MOVE] < _BIRTH_CHANCE:
        box = target.rate.shapes.boxes[0]
        child = target.children.x[int(u[_PICK] * len(target.children.x))]
        for a in axes:
            if u[_LENGTH] < 0.5:
                x[n, a] = box[0, a] + u[_PLACE + a] * (box[1, a] - box[0, a])
            else:
                offset = (2 * u[_PLACE + a] - 1) * _NEAR_A_CHILD * target.spread
                x[n, a] = child[a] + offset / inverse[a]
        return 0, 1, 1 / ((n + 1) * _birth_density(target, x, n))
    if not n:
        return 0, 0, 0.0
    _swap(work, int(u[_PARENT] * n), n - 1)
    if u[_MOVE] < 2 * _BIRTH_CHANCE:
        return 1, 0, n * _birth_density(target, x, n - 1)

    is_shift = u[_MOVE] >= 2 * (_BIRTH_CHANCE + _SPLIT_CHANCE)
    # Many children hold a parent tightly, and an edge more tightly still.
    narrowest = _WIDEST / (2 + target.family) if is_shift else _NARROWEST
    half = target.spread * narrowest * (_WIDEST / narrowest) ** u[_LENGTH]
    if is_shift:
        for a in axes:
            x[n, a] = x[n - 1, a] + (2 * u[_PLACE + a] - 1) * half / inverse[a]
        return 1, 1, 1.0
    if u[_MOVE] < 2 * _BIRTH_CHANCE + _SPLIT_CHANCE:
        for a in axes:
            step = (u[_PLACE + a] - 0.5) * half / inverse[a]
            x[n, a] = x[n - 1, a] + step
            x[n + 1, a] = x[n - 1, a] - step
        return 1, 2, _merge_over_split(x, n - 1, n, inverse, half)
    remaining = int(u[_PICK] * _neighbours(x, n - 1, n - 1, inverse, half))
    for other in range(n - 1):
        remaining -= _in_box(x, other, x, n - 1, inverse, half)
        if remaining < 0:
            _swap(work, other, n - 2)
            for a in axes:
                x[n, a] = (x[n - 1, a] + x[n - 2, a]) / 2
            return 2, 1, 1 / _merge_over_split(x, n - 2, n - 2, inverse, half)
    return 0, 0, 0.0


@inner
def _new_sums(
    target: Target, work: Work, kept: int, n: int, end: int, reach: float
) -> tuple[int, float]:
    """How many sums change if the rows up to `end` replace those from `kept` to n, and the change
    in their logs. For a sum that cancels this is an upper bound, which mostly settles the move."""
    bins = target.children
    count = 0
    change = 0.0
    product = 1.0
    rows, width = near(bins, work.x[kept:end], target.inverse, math.sqrt(reach))
    for first in rows:
        for i in range(bins.starts[first], bins.starts[first + width]):
            value = work.sums[i]
            for j in range(kept, end):
                s = square(bins.x, i, work.x, j, target.inverse)
                if s < reach:
                    value += height(target.depths, s) * (1.0 if j >= n else -1.0)
            if value != work.sums[i]:
                ratio = value / work.sums[i]
                if ratio < _CANCELLED:
                    ratio = max(ratio, 0.0) + _ERROR
                    value = -ratio * work.sums[i]  # The sign marks it.
                work.touched[count] = i
                work.proposed[count] = value
                count += 1
                product *= ratio
                if not 1e-6 < product < 1e6:
                    change += math.log(product)
                    product = 1.0
    return count, change + math.log(product)


@loop(cache=True)
def run_chain(target: Target, work: Work, n: int, u: Array) -> tuple[int, float, int]:
    """A step for each row of `u`. Returns the number of parents after them, the change in the log
    target, and the steps accepted."""
    x = work.x
    sums = work.sums
    mass_reach = reach_of_mass(target.tails)
    least = 1.0
    for i in range(len(sums)):
        least = min(least, sums[i])
    reach = reach_of(target.depths, _NEGLIGIBLE - math.log(least))
    total_change = 0.0
    accepted = 0
    for step in range(len(u)):
        removed, added, ratio = _propose(target, work, n, u[step])
        kept = n - removed
        end = n + added
        for j in range(n, end):
            work.weights[j] = np.nan
            ratio *= holds(target.rate.shapes, x[j], target.inverse)
        if not ratio:
            continue
        needed = math.log(u[step, _ACCEPT] / ratio)
        count, change = _new_sums(target, work, kept, n, end, reach)
        for j in range(kept, end):
            if math.isnan(work.weights[j]):
                work.weights[j] = _log_weight(target, x[j], mass_reach, work.cells)
            change += work.weights[j] if j >= n else -work.weights[j]
        for k in range(count):
            if not change > needed:
                break
            if work.proposed[k] < 0:
                value = TINY
                for j in range(end):
                    if not kept <= j < n:
                        s = square(target.children.x, work.touched[k], x, j, target.inverse)
                        value += height(target.depths, s)
                change += math.log(value) - math.log(-work.proposed[k])
                work.proposed[k] = value
        if change > needed:
            for j in range(added):
                _swap(work, kept + j, n + j)
            n = kept + added
            total_change += change
            accepted += 1
            for k in range(count):
                sums[work.touched[k]] = work.proposed[k]
                if work.proposed[k] < least:
                    least = work.proposed[k]
                    reach = reach_of(target.depths, _NEGLIGIBLE - math.log(least))
    return n, total_change, accepted


def moved(
    target: Target, parents: Array, log_heights: Array, steps: int, rng: np.random.Generator
) -> tuple[Array, float, int]:
    """As `run_chain`, from and to parents `(n, d)`. `log_heights` are at the children."""
    n, d = parents.shape
    x = np.empty((n + steps + 1, d))
    x[:n] = parents
    sums = np.exp(log_heights[target.children.order]) + TINY
    cells = np.empty((8 * len(target.offspring.lattice.points), 2))
    touched = np.empty(len(sums), np.int64)
    work = Work(x, np.full(len(x), np.nan), sums, touched, np.empty(len(sums)), cells)
    n, change, accepted = run_chain(target, work, n, rng.random((steps, _PLACE + d)))
    return rng.permutation(x[:n]), change, accepted
