"""How many zeros did no start reach?

Starts are Poisson, so the hits on the zeros are independent Poisson counts. With a Gamma law on
the masses of the basins, the hits on found zeros are zero-truncated negative binomial, and the
unseen number is negative binomial too. The two parameters, shape and mean, live on a grid.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy.special import betainc, ndtri

from .._core.checks import Array

# A search goes on until the list is complete with this probability.
CONFIDENCE = 0.99
# Below this probability, a result says in words that some may be missing.
NO_DOUBT = 0.95
# Of a zero hit this often we use only that fact: large basins say nothing about small ones.
PLENTY = 32
SHAPE_RANGE = (0.3, 300.0)
MEAN_RANGE = (0.005, 10_000.0)
# The shape is log-normal: basins within a factor of a few of each other are usual.
SHAPE_PRIOR = (np.log(3.0), 1.1)
# When nothing is found, an unseen basin is taken to fill this share of the window, log-uniformly.
BASIN_RANGE = (0.03, 1.0)
# The least such share is for one variable. Each further one multiplies it by this.
_SHRINKING = 0.35
# The Gamma law's lower tail is an extrapolation, and heavier than that of real basins as a rule.
# So the odds of a miss are multiplied by a log-normal factor: (mean, sd) of its log.
DISCREPANCY = (np.log(0.75), 0.65)
_GRID = (28, 56)
_NO_RATE = 1e-12


def completeness(probability: float) -> str:
    """For a result's first line, with the doubt in words if there is some."""
    doubt = ", so some are probably missing" if probability < 0.5 else ", so some may be missing"
    return f"P(complete) = {min(probability, 0.999):.3f}" + doubt * (probability < NO_DOUBT)


def tally(hits: Array) -> Array:
    """How many zeros were hit 1, 2, ..., and PLENTY or more times."""
    return np.bincount(np.minimum(hits, PLENTY), minlength=PLENTY + 1)[1:]


def log_missed(shape: Array, mean: Array) -> Array:
    """The log of the chance that a zero has no hits."""
    return -shape * np.log1p(mean / shape)


def reached(missed: Array, factor: Array) -> Array:
    """The chance that a zero is hit, once the odds of a miss are multiplied by `factor`."""
    return 1 / (1 + factor * np.exp(missed) / -np.expm1(missed))


def _log_likelihoods(shape: Array, mean: Array) -> Array:
    """For each entry of a tally, its log probability `(PLENTY, grid)` given at least one hit."""
    k = np.arange(1, PLENTY)[:, None]
    odds = mean / (shape + mean)
    missed = log_missed(shape, mean)
    exact = np.log((shape + k - 1) / k * odds).cumsum(axis=0) + missed
    plenty = np.log(betainc(PLENTY, shape, odds) + 1e-300)
    return np.vstack([exact, plenty]) - np.log(-np.expm1(missed))


def _grid(shapes: tuple[float, float], means: tuple[float, float]) -> tuple[Array, ...]:
    axes = [
        low * (high / low) ** ((np.arange(n) + 0.5) / n)
        for (low, high), n in zip((shapes, means), _GRID)
    ]
    shape, mean = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
    log_prior = -0.5 * ((np.log(shape) - SHAPE_PRIOR[0]) / SHAPE_PRIOR[1]) ** 2
    return shape, mean, log_prior, _log_likelihoods(shape, mean)


@cache
def _whole_grid() -> tuple[Array, ...]:
    return _grid(SHAPE_RANGE, MEAN_RANGE)


@cache
def _quick_grid() -> tuple[Array, ...]:
    """The whole grid's log prior given some hit, log likelihoods, and log chance of a hit."""
    shape, mean, log_prior, table = _whole_grid()
    return log_prior + _mean_prior(mean), table, np.log(-np.expm1(log_missed(shape, mean)))


def _mean_prior(mean: Array) -> Array:
    """Flat below one hit and log-flat above."""
    return -np.log1p(1 / mean)


def doubt_of_nothing(n_starts: Array, d: int) -> Array:
    """The rate of zeros missed by starts that found none, since basins shrink with dimension."""
    shares = (BASIN_RANGE[0] * _SHRINKING ** (d - 1)) ** ((np.arange(32) + 0.5) / 32)
    return np.log1p(np.exp(-np.multiply.outer(n_starts, shares)).mean(axis=-1))


def blind_means(n_starts: float) -> tuple[float, float]:
    """The range of the mean number of hits when there is no hit to learn it from."""
    return BASIN_RANGE[0] * (n_starts + 1), BASIN_RANGE[1] * (n_starts + 1)


def grid_posterior(counts: Array, n_starts: float, zoom: int) -> tuple[Array, Array]:
    """The log chance of a miss at each node of the grid, and the nodes' posterior weights."""
    seen = counts.any()
    shape, mean, log_prior, table = _whole_grid()
    if not seen:
        low, high = blind_means(n_starts)
        mean = low * (high / low) ** (
            np.log(mean / MEAN_RANGE[0]) / np.log(MEAN_RANGE[1] / MEAN_RANGE[0])
        )
    while True:
        log_weight = log_prior + (
            np.einsum("k,kg->g", counts, table) + _mean_prior(mean) if seen else 0
        )
        weight = np.exp(log_weight - log_weight.max())
        if not (seen and zoom):
            return log_missed(shape, mean), weight / weight.sum()
        held = weight > 1e-7
        zoom = zoom - 1
        ranges = []
        for axis, n, (low, high) in zip((shape, mean), _GRID, (SHAPE_RANGE, MEAN_RANGE)):
            step = (axis.max() / axis.min()) ** (1 / (n - 1))
            ranges.append((max(axis[held].min() / step, low), min(axis[held].max() * step, high)))
        shape, mean, log_prior, table = _grid(*ranges)


def chance_complete(hits: Array, n_starts: float, problems: int = 1) -> float:
    """The chance that a typical one of `problems`, whose hits are pooled, has no unhit zero.

    This is the stopping rule's quick version: on the coarse grid, and with no discrepancy.
    """
    counts = tally(hits)
    if not counts.any():
        missed, weight = grid_posterior(counts, n_starts, zoom=0)
        return float(weight @ -np.expm1(missed))
    return _chance_given(tuple(counts.tolist()), problems)


@lru_cache(256)
def _chance_given(tallied: tuple[int, ...], problems: int) -> float:
    """Cached, since most searches end with the same few tallies."""
    counts = np.array(tallied)
    log_prior, table, log_hit = _quick_grid()
    log_weight = log_prior + counts.astype(float) @ table
    log_weight -= log_weight.max()
    held = np.flatnonzero(log_weight > -25)
    weight = np.exp(log_weight[held])
    return float(weight @ np.exp(log_hit[held] * max(counts.sum() / problems, 1)) / weight.sum())


@dataclass(frozen=True, eq=False)
class HitCounts:
    """What one search knows about the points that it did not find."""

    hits: Array  # by independent starts; 0 for a point that something else found
    n_starts: float
    # Misses that hits cannot show are Poisson, with a Gamma rate of this mean and variance.
    overlooked_mean: float = 0.0
    overlooked_variance: float = 0.0
    certain: bool = False  # whether a proof has shown that there is no other point

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of format 1 have another name for `n_starts`."""
        vars(self).update({"n_starts" if k == "parents" else k: v for k, v in state.items()})

    @property
    def overlooked(self) -> tuple[float, float]:
        """The shape and scale of that Gamma law."""
        mean = max(self.overlooked_mean, _NO_RATE)
        scale = max(self.overlooked_variance / mean, _NO_RATE)
        return mean / scale, scale

    def prob_complete(self) -> float:
        if self.certain:
            return 1.0
        shape, scale = self.overlooked
        counts = tally(self.hits)
        missed, weight = grid_posterior(counts, self.n_starts, zoom=2)
        factors = np.exp(
            DISCREPANCY[0] + DISCREPANCY[1] * ndtri((np.arange(16)[:, None] + 0.5) / 16)
        )
        all_hit = (reached(missed, factors) ** max(counts.sum(), 1)).mean(axis=0) @ weight
        return float(all_hit * np.exp(-shape * np.log1p(scale)))

    def draw_unseen(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        if self.certain:
            return np.zeros(size, int)
        counts = tally(self.hits)
        missed, weight = grid_posterior(counts, self.n_starts, zoom=2)
        chance = reached(rng.choice(missed, size, p=weight), rng.lognormal(*DISCREPANCY, size))
        unhit = rng.negative_binomial(max(counts.sum(), 1), chance)
        return unhit + rng.poisson(rng.gamma(*self.overlooked, size))
