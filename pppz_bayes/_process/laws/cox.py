"""The density and the draws of the Cox process of zeros, with its K integrated out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import gammaincinv

from ..._core.checks import Array
from ..predictor.predictor import Places
from .cox_integral import log_integral, quantile_of_K
from .law import Arguments, Batch, Draws, Latent, Seen, Values
from .ruled import RuledLaw
from .zero import ZeroIntensity, power

# The integral of lambda_K is smooth in log K, so a spline through knots this far apart will do.
_KNOTS = 0.25


def _tiles_given_the_others(
    sums: Array, counts: Array, powers: Array, weights: Array, alpha: Array, beta: Array, N: Array
) -> Array:
    """log p(all) - log p(others), for each tile. `sums` are those of |f|^Q over its points.

    Without one tile, K's law can peak far from where it does with all, so the grid is wide.
    """
    from scipy.interpolate import CubicSpline
    from scipy.special import logsumexp

    tile, node = np.nonzero(weights)
    powers = powers[tile, node]
    weights = weights[tile, node]
    rates = beta + np.maximum(sums.sum() - np.append(sums, 0), 0)
    low = np.log(1e-5 / (rates[-1] + N * weights @ powers))
    high = np.log((2 * alpha + N * weights.sum() + 40) / rates.min())
    knots = np.linspace(low, high, int((high - low) / _KNOTS) + 4)
    kept = [np.bincount(tile, weights * np.exp(-K * powers), len(sums)) for K in np.exp(knots)]
    floor = 1e-30 * np.sum(kept, axis=1, keepdims=True) + 1e-300
    log_kept = CubicSpline(knots, np.log(kept + floor))
    # The peak in log K is about 1 / sqrt(alpha + n) wide.
    steps_per_unit = 10 + 1.5 * (alpha + counts.sum()) ** 0.5
    t, step = np.linspace(low, high, int((high - low) * steps_per_unit), retstep=True)
    kept = N * np.exp(log_kept(t))
    others = kept.sum(axis=1, keepdims=True) - np.column_stack([kept, 0 * t])
    weight = np.r_[step / 2 + 1 / alpha, np.full(len(t) - 1, step)]
    terms = (alpha * t + np.log(weight))[:, None] - np.exp(t)[:, None] * rates - others
    logp = logsumexp(terms, axis=0)
    return counts * np.log(N) + logp[-1] - logp[:-1]


class CoxLaw(RuledLaw):
    name = "CoxZeroProcess"
    parameters = ("alpha", "beta", "Q", "N")
    is_poisson = False

    def scores(
        self, x: Values, present: Values, arguments: Sequence[TensorVariable]
    ) -> tuple[TensorVariable, Values]:
        (alpha, beta, Q, N), inputs = self.split(arguments)
        eta, defined = self.predictor_at(x, inputs)
        at_nodes, weights = self.whole_rule(inputs)
        rate = beta + (present * power(eta, Q)).sum(axis=-1)
        constant = pt.sum(present, axis=-1) * pt.log(N) + alpha * pt.log(beta) - pt.gammaln(alpha)
        return constant + log_integral(alpha, rate, N, power(at_nodes, Q), weights), defined

    def _at(self, K: float, arguments: Arguments) -> ZeroIntensity:
        return ZeroIntensity(self, arguments, K, *arguments[2:4])

    def _drawn(self, rng: np.random.Generator, arguments: Arguments) -> ZeroIntensity:
        return self._at(rng.gamma(arguments[0], 1 / arguments[1]), arguments)

    def typical(self, arguments: Arguments) -> ZeroIntensity:
        return self._at(arguments[0] / arguments[1], arguments)

    def draw_one(self, rng: np.random.Generator, arguments: Arguments) -> Array:
        return self._drawn(rng, arguments).draw(rng)

    def mean_size(self, arguments: Arguments, rng: np.random.Generator | None = None) -> float:
        return (self.typical(arguments) if rng is None else self._drawn(rng, arguments)).total()

    def given(
        self, seen: Sequence[Seen], draws: Sequence[Batch], rng: np.random.Generator
    ) -> Draws:
        """Each pattern has one K from each of equally likely strata, which steadies a band."""
        strata = rng.permuted(np.indices((len(draws), len(draws[0])))[0], axis=0)
        levels = (strata + rng.random(strata.shape)) / len(draws)
        unseen: Sequence[Places | None] = [None] * len(draws[0])
        return [
            list(map(self._at_level, row, batch, patterns or unseen))
            for row, batch, patterns in zip(levels, draws, seen)
        ]

    def _at_level(self, level: float, arguments: Arguments, seen: Places | None) -> ZeroIntensity:
        (alpha, beta, Q, N), values = self.split(arguments)
        if seen is None:
            return self._at(gammaincinv(alpha, level) / beta, arguments)
        rate = beta + (seen.eta(self.predictor, values) ** Q).sum()
        eta, weights = self.predictor.numeric_rule(values)
        return self._at(quantile_of_K(level, alpha, rate, N, eta[0] ** Q, weights[0]), arguments)

    def latent(self, seen: Seen, recorded: Sequence[Any], rng: np.random.Generator) -> Latent:
        return Latent(numbers={"K": [intensity.K for intensity in recorded]})

    def tile_scores(
        self, seen: Sequence[Places], tile_of: Sequence[Array], batch: Batch, tiles: Array
    ) -> Array:
        scores = []
        for places, tile, arguments in zip(seen, tile_of, batch):
            (alpha, beta, Q, N), values = self.split(arguments)
            sums = np.bincount(tile, places.eta(self.predictor, values) ** Q, tiles.prod())
            counts = np.bincount(tile, minlength=tiles.prod())
            eta, weights = self.predictor.numeric_rule(values, tiles)
            scores.append(_tiles_given_the_others(sums, counts, eta**Q, weights, alpha, beta, N))
        return np.array(scores)
