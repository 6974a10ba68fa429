"""Bridge sampling (Meng and Wong, 1996): the estimator, and the mass about one maximum by it.

Importance sampling needs a proposal that covers the posterior. A bridge between draws of both needs
only that they overlap. `Bridge` fits the proposal to half of its chains and bridges with the other
half, so chains that have not mixed show as a large error.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from .._core.checks import Array
from .curvature import LogDensity
from .hmc import ScaledChains
from .mixture import Components, Mixture, k_means

CHAINS = 16
# Iterations of each stage of tuning.
_TUNING = (12, 12, 16)
# Those of the first stage that is kept. Later ones double.
_FIRST_KEPT = 40
# The run goes on until the standard error is this many nats.
_GOOD_ENOUGH = 0.05
# It ends sooner if it would pass this many evaluations.
_MOST_EVALS = 400_000
_FEWEST_LEAPFROG_STEPS = 6
_MOST_LEAPFROG_STEPS = 120
# Beyond this many parameters, so few draws cannot teach a covariance.
_MOST_FOR_COVARIANCE = 30
# The proposal has whichever of these numbers of pieces fits best: several can follow a curve.
_PIECES = (1, 4, 16)
_MOST_PROPOSALS = 20_000
# Successive draws are alike, so about this many count as one independent draw.
_AUTOCORRELATION_TIME = 4
# This many nats beyond every log ratio, one side of the estimator's equation has vanished.
_BRACKET = 50


class LogIntegral(NamedTuple):
    value: float
    error: float  # the standard error


def bridge_estimate(
    at_proposals: Array, at_draws: Array, autocorrelation_time: float = 1.0
) -> LogIntegral:
    """The log of a density's integral over a proposal's, by the optimal bridge.

    Both arguments hold log(density / proposal): at draws of the proposal, and at draws of the
    density. The latter may be `(iterations, chains)`, and their error then comes from the spread
    between the chains. If the two do not overlap, the estimate is -inf and its error infinite.
    """
    no_overlap = LogIntegral(-np.inf, np.inf)
    at_draws = np.atleast_2d(at_draws)
    log_odds = np.log(at_draws.size / autocorrelation_time / at_proposals.size)

    def terms(estimate: float) -> tuple[Array, Array]:
        of_proposals = expit(at_proposals - estimate + log_odds)
        return of_proposals, np.exp(log_odds) * expit(estimate - at_draws - log_odds)

    def imbalance(estimate: float) -> float:
        of_proposals, of_draws = terms(estimate)
        return float(of_proposals.mean() - of_draws.mean())

    ratios = np.append(at_draws, at_proposals.max())
    ratios = ratios[np.isfinite(ratios)]
    if not ratios.size:
        return no_overlap
    low = ratios.min() - _BRACKET
    high = ratios.max() + _BRACKET
    if not imbalance(low) > 0 > imbalance(high):
        return no_overlap
    estimate = brentq(imbalance, low, high, xtol=1e-6, disp=False)
    of_proposals, of_draws = terms(estimate)
    variance = 0.0
    for independent in (of_proposals, of_draws.mean(axis=0)):
        if not independent.any():
            return no_overlap
        variance += (independent / independent.mean()).var(ddof=1) / len(independent)
    return LogIntegral(estimate, float(np.sqrt(variance)))


class Bridge:
    """For the mass of the points that are `inside`, which lies roughly about `centre`.

    It works in `x`, the offset from the centre along the columns of `cov_factor`.
    """

    def __init__(
        self,
        density: LogDensity,
        inside: Callable[[Array], Array],
        centre: Array,
        cov_factor: Array,
        rng: np.random.Generator,
    ) -> None:
        self._density = density
        self._inside = inside
        self._rng = rng
        self._centre = centre[:, None]
        self._cov_factor = cov_factor
        self._d = len(centre)

    def _in_x(self, x: Array) -> tuple[Array, Array]:
        value, gradient = self._density(self._centre + self._cov_factor @ x)
        return value, self._cov_factor.T @ gradient

    def _allowed(self, x: Array) -> Array:
        return self._inside(self._centre + self._cov_factor @ x)

    def log_mass(self, starts: Array, effort: float) -> tuple[float, float]:
        """With its standard error, from starts `(d, CHAINS)`. `effort` scales the run's limit."""
        chains = self._tuned(np.linalg.solve(self._cov_factor, starts - self._centre))
        draws = np.empty((self._d, 0, CHAINS))
        logps = np.empty((0, CHAINS))
        while True:
            more, _, more_logps = chains.run(max(len(logps), _FIRST_KEPT), tune=False)
            draws = np.hstack([draws, more])
            logps = np.vstack([logps, more_logps])
            log_mass, error = self._estimate(draws, logps)
            if error < _GOOD_ENOUGH or 2 * chains.evaluations > effort * _MOST_EVALS:
                return log_mass + np.linalg.slogdet(self._cov_factor)[1], error
            self._set_length(chains, draws)

    def _tuned(self, x: Array) -> ScaledChains:
        chains = ScaledChains(self._in_x, x, np.ones(self._d), self._rng, self._allowed)
        for iterations in _TUNING:
            if self._d <= _MOST_FOR_COVARIANCE:
                chains, draws = self._with_new_axes(chains, 2 * iterations)
            else:
                draws = chains.learn_scales(iterations)
            chains.run(iterations // 2, tune=True)
            self._set_length(chains, draws)
        return chains

    def _with_new_axes(self, chains: ScaledChains, iterations: int) -> tuple[ScaledChains, Array]:
        """Turn the axes to the geometric mean of what the draws and their gradients suggest."""
        draws, gradients, _ = chains.run(iterations, tune=True)
        draws = draws[:, iterations // 3 :].reshape(self._d, -1)
        gradients = gradients[:, iterations // 3 :].reshape(self._d, -1)
        lower = np.linalg.cholesky(_covariance(draws))
        stiffness, vectors = np.linalg.eigh(np.atleast_2d(np.cov(lower.T @ gradients)))
        turn = lower @ vectors / np.maximum(stiffness, 1) ** 0.25
        self._cov_factor = self._cov_factor @ turn
        x = np.linalg.solve(turn, chains.position.z)
        turned = ScaledChains(self._in_x, x, chains.scale, self._rng, self._allowed)
        turned.step = chains.step
        turned.n_leapfrog = chains.n_leapfrog
        return turned, np.linalg.solve(turn, draws)[:, :, None]

    @staticmethod
    def _set_length(chains: ScaledChains, draws: Array) -> None:
        """Let the longest trajectories cross the widest axis."""
        widest = (draws.std(axis=(1, 2)) / chains.scale).max()
        chains.n_leapfrog = int(
            np.clip(3 * widest / chains.step, _FEWEST_LEAPFROG_STEPS, _MOST_LEAPFROG_STEPS)
        )

    def _estimate(self, draws: Array, logps: Array) -> tuple[float, float]:
        even = slice(0, None, 2)
        odd = slice(1, None, 2)
        first, first_error = self._across(draws[..., even], draws[..., odd], logps[:, odd])
        second, second_error = self._across(draws[..., odd], draws[..., even], logps[:, even])
        error = np.maximum(np.hypot(first_error, second_error), abs(first - second)) / 2
        return (first + second) / 2, float(np.nan_to_num(error, nan=np.inf))

    def _across(self, fitted: Array, draws: Array, logps: Array) -> tuple[float, float]:
        """The bridge between some chains' `draws`, and a proposal that is `fitted` to others'."""
        proposal = self._proposal(fitted)
        at_draws = logps - proposal.log_density(draws.reshape(self._d, -1)).reshape(logps.shape)
        x = proposal.draw(min(3 * logps.size, _MOST_PROPOSALS), self._rng)
        at_proposals = self._in_x(x)[0] - proposal.log_density(x)
        at_proposals[np.isnan(at_proposals) | ~self._allowed(x)] = -np.inf
        return bridge_estimate(at_proposals, at_draws, _AUTOCORRELATION_TIME)

    def _proposal(self, draws: Array) -> Mixture:
        """The number of pieces is that which, fitted to some chains, best predicts the rest."""
        pieces = 1
        if self._d <= _MOST_FOR_COVARIANCE:
            some, rest = (half.reshape(self._d, -1) for half in np.split(draws, 2, axis=2))
            pieces = max(_PIECES, key=lambda k: self._fit(some, k).log_density(rest).mean())
        return self._fit(draws.reshape(self._d, -1), pieces)

    def _fit(self, x: Array, pieces: int) -> Mixture:
        spread = np.maximum(x.std(axis=1), 1e-6)
        if self._d > _MOST_FOR_COVARIANCE:
            return Mixture(Components.of([(x.mean(axis=1), np.diag(spread), 0.0, 0)], self._d))
        piece = k_means(x / spread[:, None], pieces, self._rng)
        groups = [x[:, piece == k] for k in range(pieces)]
        rows = []
        for group in [each for each in groups if each.shape[1] > 3 * self._d] or [x]:
            cov_factor = np.linalg.cholesky(_covariance(group))
            rows.append((group.mean(axis=1), cov_factor, np.log(group.shape[1]), 0))
        return Mixture(Components.of(rows, self._d))


def _covariance(x: Array) -> Array:
    """Of points `(d, n)`; positive definite even if the chains have not moved."""
    covariance = np.atleast_2d(np.cov(x))
    return covariance + np.diag(1e-8 * np.diag(covariance) + 1e-12)
