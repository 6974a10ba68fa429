"""The mass about one maximum by bridge sampling (Meng and Wong, 1996), from a short run.

Importance sampling needs a proposal that covers the posterior. A bridge between draws of both needs
only that they overlap. The proposal is fitted to half of the chains and bridged with the other
half, so chains that have not mixed show as a large error.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from .._core.checks import Array
from .hmc import Chains
from .mixture import Components, Mixture, k_means
from .polish import LogDensity

CHAINS = 16
# Iterations of each stage of tuning, and of the first stage that is kept. Later ones double.
_TUNING = (12, 12, 16)
_FIRST_KEPT = 40
# The run goes on until the standard error is this many nats, or it has had these evaluations.
_GOOD_ENOUGH = 0.05
_MOST_EVALS = 400_000
_FEWEST_LEAPS = 6
_MOST_LEAPS = 120
# Beyond this many parameters, so few draws cannot teach a covariance.
_MOST_FOR_COVARIANCE = 30
# The proposal has whichever of these numbers of pieces fits best: several can follow a curve.
_PIECES = (1, 4, 16)
_MOST_PROPOSALS = 20_000


class Bridge:
    """For the mass of the points that are `inside`, which lies roughly about `centre` and `root`.

    It works in `x`, the offset from the centre in the axes of the root.
    """

    def __init__(
        self,
        density: LogDensity,
        inside: Callable[[Array], Array],
        centre: Array,
        root: Array,
        rng: np.random.Generator,
    ) -> None:
        self._density = density
        self._inside = inside
        self._rng = rng
        self._centre = centre[:, None]
        self._root = root
        self._d = len(centre)

    def _in_x(self, x: Array) -> tuple[Array, Array]:
        value, slope = self._density(self._centre + self._root @ x)
        return value, self._root.T @ slope

    def _allowed(self, x: Array) -> Array:
        return self._inside(self._centre + self._root @ x)

    def log_mass(self, starts: Array, effort: float) -> tuple[float, float]:
        """With its standard error, from starts `(d, CHAINS)`. `effort` scales the run's limit."""
        chains = self._tuned(np.linalg.solve(self._root, starts - self._centre))
        draws = np.empty((self._d, 0, CHAINS))
        heights = np.empty((0, CHAINS))
        while True:
            more, _, more_heights = chains.run(max(len(heights), _FIRST_KEPT), tune=False)
            draws = np.hstack([draws, more])
            heights = np.vstack([heights, more_heights])
            log_mass, error = self._estimate(draws, heights)
            if error < _GOOD_ENOUGH or 2 * chains.evaluations > effort * _MOST_EVALS:
                return log_mass + np.linalg.slogdet(self._root)[1], error
            self._set_length(chains, draws)

    def _tuned(self, x: Array) -> Chains:
        chains = Chains(self._in_x, x, np.ones(self._d), self._rng, self._allowed)
        for iterations in _TUNING:
            if self._d <= _MOST_FOR_COVARIANCE:
                chains, draws = self._with_new_axes(chains, 2 * iterations)
            else:
                draws = chains.learn_scales(iterations)
            chains.run(iterations // 2, tune=True)
            self._set_length(chains, draws)
        return chains

    def _with_new_axes(self, chains: Chains, iterations: int) -> tuple[Chains, Array]:
        """Turn the axes to the geometric mean of what the draws and their slopes suggest."""
        draws, slopes, _ = chains.run(iterations, tune=True)
        draws = draws[:, iterations // 3 :].reshape(self._d, -1)
        slopes = slopes[:, iterations // 3 :].reshape(self._d, -1)
        lower = np.linalg.cholesky(_covariance(draws))
        stiffness, vectors = np.linalg.eigh(np.atleast_2d(np.cov(lower.T @ slopes)))
        turn = lower @ vectors / np.maximum(stiffness, 1) ** 0.25
        self._root = self._root @ turn
        x = np.linalg.solve(turn, chains.z)
        turned = Chains(self._in_x, x, chains.scale, self._rng, self._allowed)
        turned.step = chains.step
        turned.leaps = chains.leaps
        return turned, np.linalg.solve(turn, draws)[:, :, None]

    @staticmethod
    def _set_length(chains: Chains, draws: Array) -> None:
        """Let the longest trajectories cross the widest axis."""
        widest = (draws.std(axis=(1, 2)) / chains.scale).max()
        chains.leaps = int(np.clip(3 * widest / chains.step, _FEWEST_LEAPS, _MOST_LEAPS))

    def _estimate(self, draws: Array, heights: Array) -> tuple[float, float]:
        even = slice(0, None, 2)
        odd = slice(1, None, 2)
        first, first_error = self._across(draws[..., even], draws[..., odd], heights[:, odd])
        second, second_error = self._across(draws[..., odd], draws[..., even], heights[:, even])
        error = np.maximum(np.hypot(first_error, second_error), abs(first - second)) / 2
        return (first + second) / 2, float(np.nan_to_num(error, nan=np.inf))

    def _across(self, fitted: Array, draws: Array, heights: Array) -> tuple[float, float]:
        """The bridge between some chains' `draws`, and a proposal that is `fitted` to others'."""
        proposal = self._proposal(fitted)
        at_draws = heights - proposal.log_density(draws.reshape(self._d, -1)).reshape(heights.shape)
        x = proposal.draw(min(3 * heights.size, _MOST_PROPOSALS), self._rng)
        at_proposals = self._in_x(x)[0] - proposal.log_density(x)
        at_proposals[np.isnan(at_proposals) | ~self._allowed(x)] = -np.inf
        return _optimal_bridge(at_draws, at_proposals)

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
            root = np.linalg.cholesky(_covariance(group))
            rows.append((group.mean(axis=1), root, np.log(group.shape[1]), 0))
        return Mixture(Components.of(rows, self._d))


def _covariance(x: Array) -> Array:
    """Of points `(d, n)`; positive definite even if the chains have not moved."""
    covariance = np.atleast_2d(np.cov(x))
    return covariance + np.diag(1e-8 * np.diag(covariance) + 1e-12)


def _optimal_bridge(at_draws: Array, at_proposals: Array) -> tuple[float, float]:
    """The log mass and its standard error, from log(density / proposal) at both kinds of point.

    `at_draws` is `(iterations, chains)`. Its error comes from the spread between the chains.
    """
    if not np.isfinite(at_proposals).any():
        return np.nan, np.inf
    # Successive draws are alike, so they count for about a quarter as many independent ones.
    odds = np.log(at_draws.size / 4 / at_proposals.size)

    def terms(log_mass: float) -> tuple[Array, Array]:
        of_proposals = expit(at_proposals - log_mass + odds)
        return of_proposals, np.exp(odds) * expit(log_mass - at_draws - odds)

    def imbalance(log_mass: float) -> float:
        of_proposals, of_draws = terms(log_mass)
        return float(of_proposals.mean() - of_draws.mean())

    low = min(at_draws.min(), at_proposals.max()) - 50
    high = max(at_draws.max(), at_proposals.max()) + 50
    log_mass = brentq(imbalance, low, high, xtol=1e-4, disp=False)
    of_proposals, of_draws = terms(log_mass)
    variance = 0.0
    for independent in (of_proposals, of_draws.mean(axis=0)):
        variance += independent.var(ddof=1) / independent.mean() ** 2 / len(independent)
    return log_mass, float(np.sqrt(variance))


# No log ratio that draws could measure is larger than this.
_FARTHEST = 1e5


def bridge(at_first: Array, at_second: Array) -> float:
    """Bennett's estimate of the log of one density's integral over another's.

    Each argument is the log of the second density over the first, at draws of one of them.
    """
    odds = np.log(len(at_second) / len(at_first))

    def imbalance(estimate: float) -> float:
        up = at_first - estimate + odds
        down = estimate - at_second - odds
        return expit(up).sum() - expit(down).sum()

    if not imbalance(-_FARTHEST) > 0 > imbalance(_FARTHEST):
        return -np.inf  # They do not overlap.
    return brentq(imbalance, -_FARTHEST, _FARTHEST)
