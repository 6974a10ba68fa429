"""A compiled, reversible chain on the parents of a cluster process.

Its target is the children's likelihood in a box, times a weight for each parent that is read from a
grid. Lengths are in units of the children's scale. Besides births, deaths and shifts, a parent can
be born beside a child, and can split in two or merge with a neighbour.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ..._core.checks import Array

# The two halves of a split parent lie this far apart, as a standard deviation.
_SPLIT = 1.4
# A term that is smaller than a sum by this factor's log leaves the sum as it is.
_NEGLIGIBLE = 34.0


class Target(NamedTuple):
    children: Array  # (n, d)
    mean: float  # the children of one parent
    seen: Array  # (2, d): the box in which children are seen
    bounds: Array  # (2, d): the box of the parents
    weights: Array  # (side ** d,): the log weight of a parent in each cell of that box
    side: int


@njit(cache=True)
def _half_square(a: Array, b: Array) -> float:
    total = 0.0
    for axis in range(len(a)):
        total += (a[axis] - b[axis]) ** 2
    return total / 2


@njit(cache=True)
def _kernel_sum(at: Array, points: Array, sd: float) -> float:
    total = 1e-300
    for i in range(len(points)):
        q = _half_square(at, points[i]) / sd**2
        if q < 700:
            total += math.exp(-q)
    return total


@njit(cache=True)
def _log_weight(t: Target, x: Array) -> float:
    cell, mass = 0, t.mean
    for axis in range(len(x)):
        share = (x[axis] - t.bounds[0, axis]) / (t.bounds[1, axis] - t.bounds[0, axis])
        if not 0 <= share < 1:
            return -np.inf
        cell = cell * t.side + int(share * t.side)
        low, high = (t.seen[0, axis] - x[axis]) / 2**0.5, (t.seen[1, axis] - x[axis]) / 2**0.5
        mass *= (math.erf(high) - math.erf(low)) / 2
    return t.weights[cell] - mass


@njit(cache=True)
def _merge_over_split(pair: Array, others: Array) -> float:
    """The log ratio of the chance to merge this pair to the density of splitting into it."""
    q, n = _half_square(pair[0], pair[1]) / _SPLIT**2, len(others) + 1
    own = math.exp(-q)
    chance = 1 / (own + _kernel_sum(pair[0], others, _SPLIT)) + 1 / (
        own + _kernel_sum(pair[1], others, _SPLIT)
    )
    return math.log(chance * n / (2 * (n + 1))) + pair.shape[1] * math.log(
        _SPLIT * (2 * np.pi) ** 0.5
    )


@njit(cache=True)
def _to_the_end(x: Array, i: int, n: int) -> None:
    for axis in range(x.shape[1]):
        x[i, axis], x[n - 1, axis] = x[n - 1, axis], x[i, axis]


@njit(cache=True)
def _propose(t: Target, x: Array, n: int, new: Array, rng: Any) -> tuple[int, int, float]:
    """Move the parents that are to go to the end of `x[:n]`, and write those to come in `new`.

    Returns how many go and come, and the log of the reverse move's density over this one's.
    """
    d, kind = x.shape[1], int(rng.random() * 8)
    volume, normal = np.prod(t.bounds[1] - t.bounds[0]), (2 * np.pi) ** (d / 2) * len(t.children)
    if kind == 0:
        for axis in range(d):
            new[0, axis] = rng.uniform(t.bounds[0, axis], t.bounds[1, axis])
        return 0, 1, math.log(volume / (n + 1))
    if kind == 1:
        child = t.children[int(rng.random() * len(t.children))]
        for axis in range(d):
            new[0, axis] = child[axis] + rng.standard_normal()
        return 0, 1, math.log(normal / (n + 1) / _kernel_sum(new[0], t.children, 1.0))
    if n < 1 + (kind == 7):
        return 0, 0, -np.inf
    _to_the_end(x, int(rng.random() * n), n)
    if kind == 2:
        return 1, 0, math.log(n / volume)
    if kind == 3:
        return 1, 0, math.log(n * _kernel_sum(x[n - 1], t.children, 1.0) / normal)
    if kind < 7:
        step = _SPLIT / 2 if kind == 6 else 10 ** rng.uniform(-0.8, 0.4)
        for axis in range(d):
            move = step * rng.standard_normal()
            new[0, axis], new[1, axis] = x[n - 1, axis] + move, x[n - 1, axis] - move
        return (1, 2, _merge_over_split(new, x[: n - 1])) if kind == 6 else (1, 1, 0.0)
    left = rng.random() * _kernel_sum(x[n - 1], x[: n - 1], _SPLIT)
    for j in range(n - 1):
        left -= math.exp(-_half_square(x[n - 1], x[j]) / _SPLIT**2)
        if left <= 0:
            _to_the_end(x, j, n - 1)
            new[0] = (x[n - 1] + x[n - 2]) / 2
            return 2, 1, -_merge_over_split(x[n - 2 : n], x[: n - 2])
    return 0, 0, -np.inf


@njit(cache=True)
def run_chain(t: Target, parents: Array, steps: int, rng: Any) -> tuple[Array, float, int]:
    """The parents after these steps, the change in the log target, and the steps accepted."""
    n, d = parents.shape
    x, new = np.empty((n + steps + 1, d)), np.empty((2, d))
    x[:n] = parents
    sums = np.empty(len(t.children))
    for i in range(len(sums)):
        sums[i] = _kernel_sum(t.children[i], parents, 1.0)
    logs, trial, total, accepted = np.log(sums), sums.copy(), 0.0, 0
    for _ in range(steps):
        go, come, ratio = _propose(t, x, n, new, rng)
        change = 0.0
        for j in range(come):
            change += _log_weight(t, new[j])
        for j in range(n - go, n):
            change -= _log_weight(t, x[j])
        if not change + ratio > -np.inf:
            continue
        for i in range(len(sums)):
            child, value, far = t.children[i], sums[i], _NEGLIGIBLE - logs[i]
            for j in range(n - go, n):
                q = _half_square(child, x[j])
                if q < far:
                    value -= math.exp(-q)
            if value < 1e-8 * sums[i]:  # What is left is mostly rounding error.
                value, far = _kernel_sum(child, x[: n - go], 1.0), 700
            for j in range(come):
                q = _half_square(child, new[j])
                if q < far:
                    value += math.exp(-q)
            trial[i] = value
            if value != sums[i]:
                change += math.log(value) - logs[i]
        if -rng.standard_exponential() < change + ratio:
            x[n - go : n - go + come] = new[:come]
            n, total, accepted = n - go + come, total + change, accepted + 1
            for i in range(len(sums)):
                if trial[i] != sums[i]:
                    sums[i], logs[i] = trial[i], math.log(trial[i])
    return x[:n], total, accepted
