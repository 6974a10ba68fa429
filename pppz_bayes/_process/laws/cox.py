"""The density and the draws of the Cox process of zeros, with its K integrated out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._model.graphs import PythonOp
from .law import Nodes, TileSums, Values
from .zero import ZeroLaw, power

# The integrand in log K has one peak, which three rounds of this grid locate to 1/1500 of its
# range.
_ZOOM = np.linspace(0, 1, 24)
# A trapezoid rule through sinh: fine at the peak, and long on the left, where K^alpha dies slowly.
_STEP = 0.1
_U = np.arange(-6, 4, _STEP)
# The integral of lambda_K is smooth in log K, so a spline through knots this far apart will do.
_KNOTS = 0.25


def _kept(log_K: TensorVariable, powers: TensorVariable, weights: TensorVariable) -> TensorVariable:
    """The terms `(..., K, nodes)` of the integral of lambda_K."""
    return weights[..., None, :] * pt.exp(-pt.exp(log_K)[..., None] * powers[..., None, :])


def grid_of_K(
    alpha: TensorVariable,
    rate: TensorVariable,
    N: TensorVariable,
    powers: TensorVariable,
    weights: TensorVariable,
) -> tuple[TensorVariable, TensorVariable]:
    """Nodes in log K, and the logs of terms that sum to the integral over K of

    K^(alpha - 1) exp(-rate K - N * integral of lambda_K).
    """
    alpha = alpha[..., None]
    rate = rate[..., None]
    N = N[..., None]

    def log_integrand(t: TensorVariable) -> TensorVariable:
        return alpha * t - rate * pt.exp(t) - N * _kept(t, powers, weights).sum(axis=-1)

    # At the peak, rate K = alpha + N * integral of u exp(-u), and u exp(-u) lies in [0, 1/e].
    low = pt.log(alpha / rate)
    span = pt.log1p(N * weights.sum(axis=-1, keepdims=True) / (np.e * alpha))
    for _ in range(3):
        best = pt.argmax(log_integrand(low + span * _ZOOM), axis=-1, keepdims=True)
        low = low + span * (best - 1.0) * _ZOOM[1]
        span = span * 2 * _ZOOM[1]
    peak = low + span / 2
    u = pt.exp(peak) * powers
    curvature = alpha + N * (weights * u**2 * pt.exp(-u)).sum(axis=-1, keepdims=True)
    # The integral does not depend on where its nodes lie, so they carry no gradient.
    peak = disconnected_grad(peak)
    scale = disconnected_grad(pt.maximum(curvature, 1.0) ** -0.5)
    t = peak + scale * np.sinh(_U)
    # Left of the grid K is as good as 0, and the integrand is exp(alpha t) times a constant.
    is_first = np.arange(len(_U)) == 0
    trapezoid = scale * _STEP * np.cosh(_U) * np.where(is_first, 0.5, 1)
    weight = trapezoid + pt.where(is_first, 1 / alpha, 0)
    return t, log_integrand(t) + pt.log(weight)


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


_for_each_pattern = np.vectorize(
    _tiles_given_the_others, signature="(t),(t),(t,n),(t,n),(),(),()->(t)"
)


class CoxLaw(ZeroLaw):
    name = "CoxZeroProcess"
    sized_by_data = False  # Each draw has a new K.
    parameters = ("alpha", "beta", "Q", "N")

    def settings(
        self, arguments: Sequence[Array], rng: np.random.Generator | None
    ) -> Sequence[Any]:
        alpha, beta, Q, N = arguments[:4]
        return alpha / beta if rng is None else rng.gamma(alpha, 1 / beta), Q, N

    def _grid(
        self,
        eta: TensorVariable,
        present: Values,
        rule: Nodes,
        parameters: Sequence[TensorVariable],
    ) -> tuple[TensorVariable, TensorVariable]:
        alpha, beta, Q, N = parameters
        rate = beta + (present * power(eta, Q)).sum(axis=-1)
        return grid_of_K(alpha, rate, N, power(rule[0], Q), pt.as_tensor_variable(rule[1]))

    def score(
        self,
        eta: TensorVariable,
        present: Values,
        rule: Nodes,
        parameters: Sequence[TensorVariable],
    ) -> TensorVariable:
        alpha, beta, _, N = parameters
        constant = pt.sum(present, axis=-1) * pt.log(N) + alpha * pt.log(beta) - pt.gammaln(alpha)
        return constant + pt.logsumexp(self._grid(eta, present, rule, parameters)[1], axis=-1)

    def tile_scores(
        self,
        eta: TensorVariable,
        counts: Array,
        tile_sums: TileSums,
        rule: Nodes,
        parameters: Sequence[TensorVariable],
    ) -> TensorVariable:
        alpha, beta, Q, N = parameters
        sums = tile_sums(power(eta, Q))
        scores = PythonOp(_for_each_pattern, "float64", counts.shape)
        return scores(sums, counts, power(rule[0], Q[..., None]), rule[1], alpha, beta, N)

    def K_given(
        self, padded: Array, arguments: Sequence[TensorVariable]
    ) -> tuple[TensorVariable, TensorVariable]:
        """The law of K given an observed pattern: a grid in log K, and the mass at each node."""
        parameters, inputs = self.split(arguments)
        x, present, _ = self._read(pt.constant(padded))
        rule = self.whole_rule(inputs)
        t, terms = self._grid(self._predictor_at(x, inputs)[0], present, rule, parameters)
        return t, pt.special.softmax(terms, axis=-1)
