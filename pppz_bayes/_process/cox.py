"""The Cox process of zeros: one K for the whole pattern, drawn from a Gamma law."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph import Constant

from .._core.checks import Array
from .._core.window import Region
from .._model.priors import parameter
from .distribution import PointProcess
from .height import FixedHeight
from .law import Law
from .zero import ZeroLaw, power, zero_height

# The integrand in log K has one peak, which three rounds of this grid locate to 1/1500 of its
# range.
_ZOOM = np.linspace(0, 1, 24)
# A trapezoid rule through sinh: fine at the peak, and long on the left, where K^alpha dies slowly.
_STEP = 0.125
_U = np.arange(-7, 3.5, _STEP)


def _kept(log_K: Any, powers: Any, weights: Any) -> Any:
    """The terms `(..., K, nodes)` of the integral of lambda_K."""
    return weights[..., None, :] * pt.exp(-pt.exp(log_K)[..., None] * powers[..., None, :])


def _end_to_end(rule: Any) -> tuple[list[Any], Any]:
    """The tiles' rules as one, and where each starts. A fixed rule sheds its ample padding."""
    if isinstance(rule[1], np.ndarray):
        used = rule[1] > 0
        return [part[used] for part in rule], np.r_[0, used.sum(axis=1).cumsum()]
    tiles, nodes = rule[1].shape
    return [part.ravel() for part in rule], pt.arange(tiles + 1) * nodes


def grid_of_K(alpha: Any, rate: Any, N: Any, powers: Any, weights: Any) -> tuple[Any, Any]:
    """Nodes in log K, and the logs of terms that sum to the integral over K of

    K^(alpha - 1) exp(-rate K - N * integral of lambda_K).
    """
    alpha, rate, N = alpha[..., None], rate[..., None], N[..., None]

    def log_integrand(t: Any) -> Any:
        return alpha * t - rate * pt.exp(t) - N * _kept(t, powers, weights).sum(axis=-1)

    # At the peak, rate K = alpha + N * integral of u exp(-u), and u exp(-u) lies in [0, 1/e].
    low = pt.log(alpha / rate)
    span = pt.log1p(N * weights.sum(axis=-1, keepdims=True) / (np.e * alpha))
    for _ in range(3):
        best = pt.argmax(log_integrand(low + span * _ZOOM), axis=-1, keepdims=True)
        low, span = low + span * (best - 1.0) * _ZOOM[1], span * 2 * _ZOOM[1]
    peak = low + span / 2
    u = pt.exp(peak) * powers
    curvature = alpha + N * (weights * u**2 * pt.exp(-u)).sum(axis=-1, keepdims=True)
    # The integral does not depend on where its nodes lie, so they carry no gradient.
    peak, scale = disconnected_grad(peak), disconnected_grad(pt.maximum(curvature, 1.0) ** -0.5)
    t = peak + scale * np.sinh(_U)
    return t, log_integrand(t) + pt.log(scale * _STEP * np.cosh(_U))


class CoxLaw(ZeroLaw):
    name = "CoxZeroProcess"
    parameters = ("alpha", "beta", "Q", "N")

    def settings(
        self, arguments: Sequence[Array], rng: np.random.Generator | None
    ) -> Sequence[Any]:
        alpha, beta, Q, N = arguments[:4]
        return alpha / beta if rng is None else rng.gamma(alpha, 1 / beta), Q, N

    def _grid(self, h: Any, present: Any, rule: Any, parameters: Sequence[Any]) -> tuple[Any, Any]:
        alpha, beta, Q, N = parameters
        rate = beta + (present * power(h, Q)).sum(axis=-1)
        return grid_of_K(alpha, rate, N, power(rule[0], Q), pt.as_tensor_variable(rule[1]))

    def score(self, h: Any, present: Any, rule: Any, parameters: Sequence[Any]) -> Any:
        alpha, beta, _, N = parameters
        constant = pt.sum(present, axis=-1) * pt.log(N) + alpha * pt.log(beta) - pt.gammaln(alpha)
        return constant + pt.logsumexp(self._grid(h, present, rule, parameters)[1], axis=-1)

    def tile_scores(self, h: Any, present: Any, rule: Any, parameters: Sequence[Any]) -> Any:
        # Tiles are independent given K, so p(tile | others) = 1 / E[1 / p(tile | K) | all].
        flat = (*present.shape[:-2], -1)
        whole, starts = _end_to_end(rule)
        t, terms = self._grid(h.reshape(flat), present.reshape(flat), whole, parameters)
        kept = _kept(t, power(whole[0], parameters[2]), pt.as_tensor_variable(whole[1]))
        running = pt.concatenate([pt.zeros_like(t)[..., None], kept.cumsum(axis=-1)], axis=-1)
        volumes = pt.diff(running[..., starts], axis=-1).swapaxes(-1, -2)
        t, terms = t[..., None, :], pt.special.log_softmax(terms, axis=-1)[..., None, :]
        Q, N = (p[..., None] for p in parameters[2:])
        given_K = -pt.exp(t) * (present * power(h, Q)).sum(axis=-1)[..., None]
        given_K -= N[..., None] * volumes
        return present.sum(axis=-1) * pt.log(N) - pt.logsumexp(terms - given_K, axis=-1)

    def K_given(self, padded: Array, arguments: Sequence[Any]) -> tuple[Any, Any]:
        """The law of K given an observed pattern: a grid in log K, and the mass at each node."""
        parameters, inputs = self.split(arguments)
        x, present, _ = self._read(pt.constant(padded))
        rule = [part[0] for part in self.height.rule(inputs)]
        t, terms = self._grid(self._heights(x, inputs)[0], present, rule, parameters)
        return t, pt.special.softmax(terms, axis=-1)


class CoxZeroProcess(PointProcess):
    """A `ZeroProcess` whose K is drawn once for each pattern, from Gamma(alpha, beta).

    K is integrated out of the log density, so it is no variable of the model.

    Parameters
    ----------
    name, f, window, Q, N, observed, capacity, nodes, shape, dims, vectorized
        As in `ZeroProcess`.
    alpha, beta : float or tensor
        The shape and the *rate* of K's law, as in ``pm.Gamma``: the mean of K is alpha / beta.

    Examples
    --------
    >>> cox = pz.CoxZeroProcess.dist(np.cos, (-10, 10), alpha=5, beta=2, Q=0.5, N=10)
    >>> sizes = pz.count(pm.draw(cox, 200, random_seed=0))
    >>> bool(sizes.var() > 2 * sizes.mean())
    True
    """

    @classmethod
    def _specify(  # type: ignore[override]
        cls, f: Any, region: Region, data: list[Array], *, alpha: Any, beta: Any, Q: Any, N: Any,
        nodes: int | None = None, vectorized: bool | None = None,
    ) -> tuple[Law, list[Any]]:  # fmt: skip
        parameters = [parameter(*pair) for pair in zip(CoxLaw.parameters, (alpha, beta, Q, N))]
        height = zero_height(f, region, data, nodes, vectorized)
        known = [p.data for p in parameters[:3] if isinstance(p, Constant)]
        if isinstance(height, FixedHeight) and not height.finest and len(known) == 3:
            # With too few points to set a scale, the rule must serve the prior's larger K.
            shape, rate, exponent = (v.ravel() for v in np.broadcast_arrays(*known))
            height.settle((shape + 2 * np.sqrt(shape)) / rate, exponent)
        return CoxLaw(height), parameters
