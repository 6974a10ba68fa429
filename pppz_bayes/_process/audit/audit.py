"""Would a law's integration rule move a posterior? Random points, which have no blind spot, decide.

Reweighting draws by exp(error in the integral) moves any posterior mean by at most that error's
standard deviation across the draws, to first order. An error that is alike at all of them still
moves the intensity's level, whose relative standard deviation is 1 / sqrt(n) for n points. The
larger of the two is the *shift*, in posterior standard deviations.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._core.checks import Array
from ..integral.domain import Domain
from ..integral.mesh import varying_axes
from ..integral.strata import RandomEstimate
from ..laws.law import Draws, Law, under
from ..predictor.fixed import fixed_predictors
from ..predictor.predictor import Places, Predictor
from ..predictor.random import RandomPredictor
from .clusters import RandomChildren

# A shift is believed if it is this many times what the random points' own error would give.
_SURE = 3.5
# An unbiased estimate of a positive number is this many times too large at most once in as many
# tries (Markov's inequality). So such an excess over the rule is believed, whatever its own error.
_GROSS = 1000.0
# Of a large batch, only this many patterns are looked at.
MOST_PATTERNS = 12
# Each round of random points has this many times as many as the last.
_GROWTH = 4
# Numbers that are computed at once, and points that are held: about 100 MB each.
_AT_ONCE = 2**22
_MOST_POINTS = 2**20
# What one value of ordinary Python code costs if it takes a point a call, in multiplications.
_SLOW_CALL = 3000
# And one value of a covariate, which serves all the draws.
_COVARIATE = 300
_FEWEST_POINTS = 1024

Estimate: TypeAlias = RandomEstimate | RandomChildren


@dataclass
class Effort:
    points: int  # random points to begin with
    work: float  # the most multiplications to spend, roughly


@dataclass
class Verdict:
    shift: float  # 0 unless it is beyond the random points' own error
    largest_change: float  # in the log density at any draw, likewise
    settled: bool  # whether the points sufficed to tell the shift from the tolerance


def cost_of_a_point(predictor: Predictor) -> float:
    """About how many multiplications one value takes."""
    if isinstance(predictor, RandomPredictor):
        # Matrix products do some twenty multiplications in the time of one elementwise step.
        fields = sum(np.prod(use.basis.m) for use in predictor.traced.fields)
        return 10 + 4 * predictor.traced.width + fields / 20
    return _SLOW_CALL if fixed_predictors(predictor)[0].function.style == "singly" else 10


def some_patterns(sizes: Sequence[int] | Array) -> Array:
    """Patterns that stand for a batch: evenly spaced among its points, so mostly the large ones."""
    if len(sizes) <= MOST_PATTERNS:
        return np.arange(len(sizes))
    ends = np.cumsum(np.add(sizes, 1e-9))
    levels = (np.arange(MOST_PATTERNS) + 0.5) / MOST_PATTERNS
    return np.unique(ends.searchsorted(levels * ends[-1]))


def random_estimate(
    law: Law, draws: Draws, data: Array, effort: Effort, scales: Array | None = None
) -> tuple[Estimate, int]:
    """The expected counts `(draws, patterns)` times `scales`, and the most points they may get."""
    predictor = law.predictor
    assert predictor is not None
    factors = np.ones((len(draws), len(draws[0]))) if scales is None else scales

    def integrands(x: Array) -> Iterator[Array]:
        places = Places(x)
        for batch, row in zip(draws, factors):
            values = [intensity.at(places) for intensity in batch]
            yield np.array(values) * row[:, None]

    if isinstance(predictor, RandomPredictor):
        anchors = map(predictor.anchors, fitted_values(predictor, draws))
        data = np.hstack([data, *(x.reshape(len(x), -1) for x in anchors)])
        domain = predictor.domain
        axes = varying_axes(predictor.traced.axes, predictor.domain)
        width = predictor.traced.width + sum(sum(use.basis.m) for use in predictor.traced.fields)
    else:
        domain = Domain.of(predictor.region, predictor.parts)
        axes = np.arange(law.region.d)
        width = 1
    cost = cost_of_a_point(predictor) * factors.size + _COVARIATE * len(predictor.covariates)
    if law.has_parents:  # Each draw has points of its own, which cost as much as a covariate.
        cost += _COVARIATE * (1 + len(predictor.covariates)) * factors.size
    most = int(np.clip(effort.work / cost, _FEWEST_POINTS, _MOST_POINTS))
    if law.has_parents:
        return RandomChildren(draws, factors, min(effort.points, most)), most
    at_once = _AT_ONCE // max(width, 16 * len(draws[0]))
    return RandomEstimate(domain, axes, data, integrands, min(effort.points, most), at_once), most


def totals(draws: Draws) -> Array:
    """The expected counts `(draws, patterns)`, as the likelihood has them."""
    return np.array([[intensity.total() for intensity in batch] for batch in draws])


def backgrounds(draws: Draws) -> Draws:
    """The part of each intensity that a rule integrates."""
    return [[intensity.background for intensity in batch] for batch in draws]


def fitted_values(predictor: Predictor, draws: Draws) -> list[list[Array]]:
    """The predictor's inputs at each draw."""
    values = (batch[0].law.split(batch[0].arguments)[1] for batch in draws)
    return [list(given[: len(predictor.inputs)]) for given in values]


def improved(estimate: Estimate, most: int) -> bool:
    """Estimate again with more points, if that could help. It may always be done once."""
    if not estimate.can_improve or (estimate.improved and 2 * estimate.points > most):
        return False
    before = estimate.points
    first_time = not estimate.improved
    estimate.improve(min(_GROWTH * before, most))
    return first_time or estimate.points > 1.5 * before


class Audit:
    """Random points for some `draws` of a law, with which any rule for it can be judged.

    The draws are of patterns that hold `events` points, among them the `data` `(d, n)`. Errors are
    multiplied by `weight`, for patterns that were left out, and each intensity by its `scales`.
    """

    def __init__(
        self,
        law: Law,
        draws: Draws,
        data: Array,
        events: float,
        effort: Effort,
        weight: float = 1.0,
        scales: Array | None = None,
    ) -> None:
        self.draws = draws
        self.events = max(events, 1)
        self.weight = weight
        self.scales = np.ones((len(draws), len(draws[0]))) if scales is None else scales
        self.estimate, self._most = random_estimate(law, draws, data, effort, self.scales)

    def judge(self, law: Law, tolerance: float) -> Verdict:
        """Take more points until it is clear on which side of the tolerance the shift lies."""
        by_rule = totals(under(law, self.draws))
        with np.errstate(all="ignore"):
            by_rule = (by_rule * self.scales).sum(axis=1)
            verdict = self._verdict(by_rule, tolerance)
            while not verdict.settled and improved(self.estimate, self._most):
                verdict = self._verdict(by_rule, tolerance)
        return verdict

    def _verdict(self, by_rule: Array, tolerance: float) -> Verdict:
        estimate = self.estimate
        change = self.weight * (estimate.totals.sum(axis=1) - by_rule)
        errors = self.weight * np.linalg.norm(estimate.errors, axis=1)
        sqrt_n = self.events**0.5
        if np.median(estimate.totals.sum(axis=1) / by_rule) > _GROSS:
            return Verdict(_GROSS * sqrt_n, float(np.nanmax(change)), True)
        if not np.isfinite(change + errors).all():  # The intensity overflows, as in a wild prior.
            return Verdict(0.0, 0.0, True)
        shifts = np.array([change.std(), abs(change.mean()) / sqrt_n])
        noise = self.weight * np.array([estimate.spread_error, estimate.level_error / sqrt_n])
        believed = shifts > _SURE * noise
        shift = np.sqrt(np.maximum(shifts**2 - noise**2, 0)).max(initial=0, where=believed)
        too_large = (believed & (shifts - 2 * noise > tolerance)).any()
        small = (shifts + 2 * noise < tolerance).all()
        largest = np.abs(change).max(initial=0, where=np.abs(change) > _SURE * errors)
        return Verdict(
            float(shift), float(largest), bool(small or (too_large and estimate.improved))
        )
