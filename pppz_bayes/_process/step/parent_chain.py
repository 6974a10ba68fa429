"""A compiled, reversible chain on the parents of a cluster process.

Its target is the children's likelihood in a box, times a weight for each parent that is read from a
grid. Lengths are in units of the children's scale. Besides births, deaths and shifts, a parent can
be born near a child, and can split in two or merge with a neighbour.

The chain holds its n parents in the first rows of an array `x`. A move puts the parents that it
removes in the last of those rows, and writes those that it adds in the array `new` `(2, d)`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import Generator

from ..._core.checks import Array

_BIRTH, _BIRTH_NEAR_CHILD, _DEATH, _DEATH_NEAR_CHILD, _SHIFT, _SPLIT, _MERGE = range(7)
# A step picks one entry at random. Each move must stand here as often as the one that undoes it.
_MOVES = (_BIRTH, _BIRTH_NEAR_CHILD, _DEATH, _DEATH_NEAR_CHILD, _SHIFT, _SHIFT, _SPLIT, _MERGE)
# The two halves of a split parent lie this far apart, as a standard deviation.
_SPLIT_SD = 1.4
# The standard deviation of a shift is log-uniform between these powers of 10.
_SHORTEST_SHIFT = -0.8
_LONGEST_SHIFT = 0.4
# A term that is smaller than a sum by this factor's log leaves the sum as it is.
_NEGLIGIBLE = 34.0
# exp(-q) is 0 in floating point a little beyond this q.
_UNDERFLOW = 700.0
# Stands in for a sum of 0, so that its log is finite.
_TINY = 1e-300
# A sum that a subtraction has cut to this share of itself is mostly rounding error.
_CANCELLED = 1e-8


class Target(NamedTuple):
    children: Array  # (n, d)
    mean: float  # the children of one parent
    children_box: Array  # (2, d): the box in which children are seen
    parents_box: Array  # (2, d)
    log_weights: Array  # (side ** d,): of a parent in each cell of its box
    side: int  # cells along each axis


class Move(NamedTuple):
    removed: int  # how many parents go
    added: int  # and how many come
    log_ratio: float  # of the reverse move's density to this one's


@njit(cache=True)
def _half_square(a: Array, b: Array) -> float:
    """Half the squared distance between two points."""
    total = 0.0
    for axis in range(len(a)):
        total += (a[axis] - b[axis]) ** 2
    return total / 2


@njit(cache=True)
def _kernel_sum(at: Array, points: Array, sd: float) -> float:
    """The sum at one place of normal bumps of height 1 about `points`."""
    total = _TINY
    for i in range(len(points)):
        exponent = _half_square(at, points[i]) / sd**2
        if exponent < _UNDERFLOW:
            total += math.exp(-exponent)
    return total


@njit(cache=True)
def _log_weight(target: Target, parent: Array) -> float:
    """A parent's log weight, less the number of children that it is expected to have in view."""
    box = target.parents_box
    view = target.children_box
    cell = 0
    expected = target.mean
    for axis in range(len(parent)):
        share = (parent[axis] - box[0, axis]) / (box[1, axis] - box[0, axis])
        if not 0 <= share < 1:
            return -np.inf
        cell = cell * target.side + int(share * target.side)
        low = (view[0, axis] - parent[axis]) / 2**0.5
        high = (view[1, axis] - parent[axis]) / 2**0.5
        expected *= (math.erf(high) - math.erf(low)) / 2
    return target.log_weights[cell] - expected


@njit(cache=True)
def _volume(box: Array) -> float:
    volume = 1.0
    for axis in range(box.shape[1]):
        volume *= box[1, axis] - box[0, axis]
    return volume


@njit(cache=True)
def _density_near_children(at: Array, children: Array) -> float:
    """The density of a standard normal step from a random child."""
    return _kernel_sum(at, children, 1.0) / ((2 * np.pi) ** (len(at) / 2) * len(children))


@njit(cache=True)
def _merge_over_split(pair: Array, others: Array) -> float:
    """The log ratio of the chance to merge this pair to the density of splitting into it."""
    n = len(others) + 1
    d = pair.shape[1]
    closeness = math.exp(-_half_square(pair[0], pair[1]) / _SPLIT_SD**2)
    # Either half may pick the other. `closeness` is a factor of both moves, and cancels.
    first_picks = 1 / (closeness + _kernel_sum(pair[0], others, _SPLIT_SD))
    second_picks = 1 / (closeness + _kernel_sum(pair[1], others, _SPLIT_SD))
    log_normaliser = d * math.log(_SPLIT_SD * (2 * np.pi) ** 0.5)
    return math.log((first_picks + second_picks) * n / (2 * (n + 1))) + log_normaliser


@njit(cache=True)
def _swap_rows(x: Array, i: int, j: int) -> None:
    for axis in range(x.shape[1]):
        x[i, axis], x[j, axis] = x[j, axis], x[i, axis]


@njit(cache=True)
def _birth(box: Array, n: int, new: Array, rng: Generator) -> Move:
    """Add a parent anywhere in the box."""
    for axis in range(new.shape[1]):
        new[0, axis] = rng.uniform(box[0, axis], box[1, axis])
    return Move(0, 1, math.log(_volume(box) / (n + 1)))


@njit(cache=True)
def _death(box: Array, n: int) -> Move:
    """Remove the last parent, as the reverse of `_birth`."""
    return Move(1, 0, math.log(n / _volume(box)))


@njit(cache=True)
def _birth_near_child(children: Array, n: int, new: Array, rng: Generator) -> Move:
    """Add a parent at a normal step from a random child."""
    child = children[int(rng.random() * len(children))]
    for axis in range(len(child)):
        new[0, axis] = child[axis] + rng.standard_normal()
    return Move(0, 1, -math.log((n + 1) * _density_near_children(new[0], children)))


@njit(cache=True)
def _death_near_child(children: Array, x: Array, n: int) -> Move:
    """Remove the last parent, as the reverse of `_birth_near_child`."""
    return Move(1, 0, math.log(n * _density_near_children(x[n - 1], children)))


@njit(cache=True)
def _shift(x: Array, n: int, new: Array, rng: Generator) -> Move:
    """Move the last parent by a normal step."""
    sd = 10 ** rng.uniform(_SHORTEST_SHIFT, _LONGEST_SHIFT)
    for axis in range(x.shape[1]):
        new[0, axis] = x[n - 1, axis] + sd * rng.standard_normal()
    return Move(1, 1, 0.0)


@njit(cache=True)
def _split(x: Array, n: int, new: Array, rng: Generator) -> Move:
    """Replace the last parent by two, on opposite sides of it."""
    for axis in range(x.shape[1]):
        step = _SPLIT_SD / 2 * rng.standard_normal()
        new[0, axis] = x[n - 1, axis] + step
        new[1, axis] = x[n - 1, axis] - step
    return Move(1, 2, _merge_over_split(new, x[: n - 1]))


@njit(cache=True)
def _merge(x: Array, n: int, new: Array, rng: Generator) -> Move:
    """Replace the last parent and another, picked by its closeness, by one midway between them."""
    remaining = rng.random() * _kernel_sum(x[n - 1], x[: n - 1], _SPLIT_SD)
    for other in range(n - 1):
        remaining -= math.exp(-_half_square(x[n - 1], x[other]) / _SPLIT_SD**2)
        if remaining <= 0:
            _swap_rows(x, other, n - 2)
            for axis in range(x.shape[1]):
                new[0, axis] = (x[n - 1, axis] + x[n - 2, axis]) / 2
            return Move(2, 1, -_merge_over_split(x[n - 2 : n], x[: n - 2]))
    return Move(0, 0, -np.inf)


@njit(cache=True)
def _propose(target: Target, x: Array, n: int, new: Array, rng: Generator) -> Move:
    """A random move. One that cannot be made has a log ratio of minus infinity."""
    move = _MOVES[int(rng.random() * len(_MOVES))]
    if move == _BIRTH:
        return _birth(target.parents_box, n, new, rng)
    if move == _BIRTH_NEAR_CHILD:
        return _birth_near_child(target.children, n, new, rng)
    if n < (2 if move == _MERGE else 1):
        return Move(0, 0, -np.inf)
    # The other moves act on a random parent, which goes to the last row.
    _swap_rows(x, int(rng.random() * n), n - 1)
    if move == _DEATH:
        return _death(target.parents_box, n)
    if move == _DEATH_NEAR_CHILD:
        return _death_near_child(target.children, x, n)
    if move == _SHIFT:
        return _shift(x, n, new, rng)
    if move == _SPLIT:
        return _split(x, n, new, rng)
    return _merge(x, n, new, rng)


@njit(cache=True)
def run_chain(
    target: Target, parents: Array, steps: int, rng: Generator
) -> tuple[Array, float, int]:
    """The parents after these steps, the change in the log target, and the steps accepted."""
    n, d = parents.shape
    x = np.empty((n + steps + 1, d))
    x[:n] = parents
    new = np.empty((2, d))
    # At each child, the sum of the parents' kernels.
    sums = np.empty(len(target.children))
    for i in range(len(sums)):
        sums[i] = _kernel_sum(target.children[i], parents, 1.0)
    log_sums = np.log(sums)
    proposed_sums = sums.copy()
    total_change = 0.0
    accepted = 0

    for _ in range(steps):
        removed, added, log_ratio = _propose(target, x, n, new, rng)
        kept = n - removed
        change = 0.0
        for j in range(added):
            change += _log_weight(target, new[j])
        for j in range(kept, n):
            change -= _log_weight(target, x[j])
        if not change + log_ratio > -np.inf:
            continue

        for i in range(len(sums)):
            child = target.children[i]
            value = sums[i]
            largest_exponent = _NEGLIGIBLE - log_sums[i]
            for j in range(kept, n):
                exponent = _half_square(child, x[j])
                if exponent < largest_exponent:
                    value -= math.exp(-exponent)
            if value < _CANCELLED * sums[i]:
                value = _kernel_sum(child, x[:kept], 1.0)
                largest_exponent = _UNDERFLOW
            for j in range(added):
                exponent = _half_square(child, new[j])
                if exponent < largest_exponent:
                    value += math.exp(-exponent)
            proposed_sums[i] = value
            if value != sums[i]:
                change += math.log(value) - log_sums[i]

        if change + log_ratio > -rng.standard_exponential():
            n = kept + added
            x[kept:n] = new[:added]
            total_change += change
            accepted += 1
            for i in range(len(sums)):
                if proposed_sums[i] != sums[i]:
                    sums[i] = proposed_sums[i]
                    log_sums[i] = math.log(sums[i])
    return x[:n], total_change, accepted
