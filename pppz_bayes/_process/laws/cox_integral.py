"""The integral over K of K^(alpha - 1) exp(-rate K - N sum(weights exp(-K powers))).

In t = log K the integrand has one peak. A compiled loop halves the step of a trapezoid rule about
it, on a lattice that all patterns share, so they share the costly sum over the nodes too. Second
derivatives and JAX use a graph with a fixed number of steps, which is as accurate and far slower.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import njit
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, disconnected_grad, grad
from pytensor.graph import Apply, Constant, FunctionGraph
from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._model.graphs import substitute
from .compiled import IN_ANY_ORDER, KernelOp, decay

# Where K changes the log integrand by less than this, the integrand is exp(alpha t) times a number.
_AS_GOOD_AS_0 = 1e-8
# Terms this far below the highest, in logs, add less than 1e-10.
_NEGLIGIBLE = 24.0
_FIRST_STEP = 2.0
# No floating-point number has a log beyond this.
_LOG_RANGE = 750.0
_MOST_HALVINGS = 24
# Sums are remembered by t, in units of 1 / _SLOTS_A_UNIT, modulo a prime number of slots.
_SLOTS = 509
_SLOTS_A_UNIT = 256

# For the graph: three rounds of this grid locate the peak to 1/1500 of its range.
_ZOOM = np.linspace(0, 1, 24)
# A trapezoid rule through sinh: fine at the peak, and long on the left, where K^alpha dies slowly.
_STEP = 0.1
_U = np.arange(-6, 4, _STEP)


@njit(cache=True, fastmath=IN_ANY_ORDER)
def _kept(K: float, powers: Array, weights: Array) -> float:
    """The integral of lambda_K."""
    total = 0.0
    for j in range(len(powers)):
        total += weights[j] * decay(K * powers[j])
    return total


@njit(inline="always")
def _recall(t: float, powers: Array, weights: Array, known: Array) -> tuple[float, float]:
    """K and `_kept`. `known` `(3, slots)` holds earlier t, with those two."""
    slot = int((t + _LOG_RANGE) * _SLOTS_A_UNIT) % _SLOTS
    if known[0, slot] != t:
        known[0, slot] = t
        known[1, slot] = np.exp(t)
        known[2, slot] = _kept(known[1, slot], powers, weights)
    return known[1, slot], known[2, slot]


@njit(cache=True)
def _range_of_t(
    alpha: float, rate: float, N: float, volume: float, moment: float
) -> tuple[float, float]:
    """At the peak, rate K = alpha + N * integral of u exp(-u), where u exp(-u) is at most 1/e."""
    level = np.log(_AS_GOOD_AS_0 / (rate + N * moment))
    low = max(level, np.log(alpha / rate) - 1 - _NEGLIGIBLE / alpha)
    high = np.log(2 * (alpha + N * volume * np.exp(-1.0) + _NEGLIGIBLE) / rate)
    return np.floor(low / _FIRST_STEP) * _FIRST_STEP, high + _FIRST_STEP


@njit(cache=True)
def _lattice(
    parameters: tuple[float, float, float],
    ends: tuple[float, float],
    powers: Array,
    weights: Array,
    known: Array,
    coarsest: float,
) -> tuple[float, float, Array]:
    """The first t, the step, and the log integrand at each t that matters."""
    alpha, rate, N = parameters
    low, high = ends
    step = _FIRST_STEP
    for halving in range(_MOST_HALVINGS):
        logs = np.empty(int((high - low) / step) + 1)
        top = -np.inf
        for i in range(len(logs)):
            t = low + i * step
            K, kept = _recall(t, powers, weights, known)
            logs[i] = alpha * t - rate * K - N * kept
            top = max(top, logs[i])
        first = len(logs)
        last = 0
        resolved = True
        for i in range(len(logs)):
            drop = top - logs[i]
            if drop < _NEGLIGIBLE:
                first = min(first, i)
                last = i
                if 0 < i < len(logs) - 1:
                    # Such second differences leave errors below 1e-8, for a normal or a Gamma peak.
                    bend = abs(logs[i - 1] - 2 * logs[i] + logs[i + 1])
                    resolved &= bend <= coarsest * (1 + 0.25 * drop)
        if resolved or halving == _MOST_HALVINGS - 1:
            break
        high = low + min(last + 1, len(logs) - 1) * step
        low += max(first - 1, 0) * step
        step /= 2
    return low, step, logs


@njit(cache=True, fastmath=IN_ANY_ORDER)
def _integrals(
    alpha: Array, rate: Array, N: Array, powers: Array, weights: Array, of_powers: bool
) -> tuple[Array, Array, Array, Array, Array]:
    n = len(alpha)
    value = np.full(n, np.nan)
    by_alpha = np.zeros(n)
    by_rate = np.zeros(n)
    by_N = np.zeros(n)
    by_powers = np.zeros((n, powers.shape[1] if of_powers else 0))
    known = np.empty((3, _SLOTS))
    for i in range(n):
        p = powers[i % len(powers)]
        w = weights[i % len(powers)]
        if i < len(powers):
            known[0] = np.nan
            volume = 0.0
            moment = 0.0
            for j in range(len(p)):
                volume += w[j]
                moment += w[j] * min(p[j], 1e200)
        ends = _range_of_t(alpha[i], rate[i], N[i], volume, moment)
        if not (alpha[i] > 0 and N[i] > 0 and -_LOG_RANGE < ends[0] < ends[1] < _LOG_RANGE):
            continue
        low, step, logs = _lattice((alpha[i], rate[i], N[i]), ends, p, w, known, 1.0)
        top = logs.max()
        # The lattice goes on for ever to the left, as a geometric series.
        ratio = -np.expm1(-alpha[i] * step)
        total = 0.0
        for k in range(len(logs)):
            t = low + k * step
            term = decay(top - logs[k]) / (1.0 if k else ratio)
            total += term
            by_alpha[i] += term * (t if k else t + step - step / ratio)
            K, kept = _recall(t, p, w, known)
            by_rate[i] -= term * K
            by_N[i] -= term * kept
            if of_powers and term > 1e-9:
                row = by_powers[i]
                for j in range(len(p)):
                    row[j] += term * K * decay(K * p[j])
        value[i] = top + np.log(total * step)
        by_alpha[i] /= total
        by_rate[i] /= total
        by_N[i] /= total
        for j in range(by_powers.shape[1]):
            by_powers[i, j] *= N[i] * w[j] / total
    return value, by_alpha, by_rate, by_N, by_powers


@njit(cache=True)
def _kernel(
    alpha: Array, rate: Array, N: Array, powers: Array, weights: Array, options: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Copies have one memory layout, so that the loops compile once."""
    return _integrals(
        alpha.copy(), rate.copy(), N.copy(), powers.copy(), weights.copy(), options[0] > 0
    )


def quantile_of_K(
    level: float, alpha: float, rate: float, N: float, powers: Array, weights: Array
) -> float:
    """Of the law to which the integrand is in proportion."""
    powers = np.array(np.minimum(powers, 1e200))
    weights = np.array(weights, float)
    parameters = (float(alpha), float(rate), float(N))
    ends = _range_of_t(*parameters, weights.sum(), weights @ powers)
    if not np.isfinite(ends).all():
        return np.nan
    known = np.full((3, _SLOTS), np.nan)
    # A quarter of the usual step: each term is spread evenly over its own.
    low, step, logs = _lattice(parameters, ends, powers, weights, known, 1 / 16)
    terms = np.exp(logs - logs.max())
    tail = terms[0] / np.expm1(min(alpha * step, _NEGLIGIBLE))
    below = np.cumsum(np.append(tail, terms))
    mass = level * below[-1]
    if mass < tail:
        return float(np.exp(low - step / 2 + np.log(mass / tail) / alpha))
    return float(np.exp(np.interp(mass, below, low + step * (np.arange(len(below)) - 0.5))))


class _OverK(KernelOp):
    """The log integral for each of n patterns, and its derivatives in alpha, rate, N and powers.

    `powers` and `weights` have one row for all the patterns, or one for each.
    """

    kernel = staticmethod(_kernel)

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, list(inputs), [*pt.dvectors(4), pt.dmatrix()])

    def infer_shape(self, *given: Any) -> list[tuple[Any, ...]]:
        node, shapes = given[-2:]
        return [shapes[0]] * 4 + [(shapes[0][0], shapes[3][1] * node.inputs[5][0])]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i < 4] * 5 for i in range(6)]

    def pullback(
        self, inputs: Sequence[TensorVariable], outputs: Sequence[TensorVariable], cotangents: Any
    ) -> list[Any]:
        used = [i for i, v in enumerate(cotangents) if not isinstance(v.type, DisconnectedType)]
        if used == [0]:
            weight = cotangents[0]
            by_powers = weight[:, None] * outputs[4]
            if inputs[3].type.shape[0] == 1:
                by_powers = by_powers.sum(axis=0, keepdims=True)
            if _is_fixed(inputs[3]):
                by_powers = pt.zeros_like(inputs[3])
            gradients = [*(weight * partial for partial in outputs[1:4]), by_powers]
        else:
            fresh = [v.type() for v in inputs[:5]]
            slow = _as_graph(*fresh)
            holes = [cotangents[i].type() for i in used]
            cost = sum((slow[i] * hole).sum() for i, hole in zip(used, holes))
            old = [*fresh, *holes]
            new = [*inputs[:5], *(cotangents[i] for i in used)]
            gradients = [substitute(g, old, new) for g in grad(cost, fresh[:4])]
        return [*gradients, DisconnectedType()(), DisconnectedType()()]


def _is_fixed(value: TensorVariable) -> bool:
    return all(isinstance(root, Constant) for root in graph_inputs([value]))


def log_integral(
    alpha: TensorVariable,
    rate: TensorVariable,
    N: TensorVariable,
    powers: TensorVariable,
    weights: TensorVariable,
) -> TensorVariable:
    """For parameters `(...)`, and a rule `(..., nodes)`."""
    powers, weights = pt.broadcast_arrays(powers, weights)
    batch = pt.zeros_like(alpha + rate + N + powers[..., 0])
    if all(powers.type.broadcastable[:-1]):
        rule = [v.ravel()[None] for v in (powers, weights)]
    else:
        rule = [(v + batch[..., None]).reshape((-1, v.shape[-1])) for v in (powers, weights)]
    parameters = [(v + batch).ravel() for v in (alpha, rate, N)]
    options = pt.constant(np.array([not _is_fixed(rule[0])], "int64"))
    return _OverK()(*parameters, *rule, options)[0].reshape(batch.shape, ndim=batch.ndim)


def _as_graph(
    alpha: TensorVariable,
    rate: TensorVariable,
    N: TensorVariable,
    powers: TensorVariable,
    weights: TensorVariable,
) -> list[TensorVariable]:
    """The outputs of the Op, from ordinary operations."""
    alpha = alpha[:, None]
    rate = rate[:, None]
    N = N[:, None]

    def decays(t: TensorVariable) -> TensorVariable:
        """`(patterns, t, nodes)`"""
        return weights[:, None] * pt.exp(-pt.exp(t)[..., None] * powers[:, None])

    def log_integrand(t: TensorVariable) -> TensorVariable:
        return alpha * t - rate * pt.exp(t) - N * decays(t).sum(axis=-1)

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
    scale = disconnected_grad(pt.maximum(curvature, 1.0) ** -0.5)
    t = disconnected_grad(peak) + scale * np.sinh(_U)
    # Left of the grid K is as good as 0, and the integrand is exp(alpha t) times a constant.
    is_first = np.arange(len(_U)) == 0
    tail = pt.where(is_first, 1 / alpha, 0)
    weight = scale * _STEP * np.cosh(_U) * np.where(is_first, 0.5, 1) + tail
    terms = log_integrand(t) + pt.log(weight)
    mass = pt.special.softmax(terms, axis=-1)
    return [
        pt.logsumexp(terms, axis=-1),
        (mass * (t - tail**2 / weight)).sum(axis=-1),
        -(mass * pt.exp(t)).sum(axis=-1),
        -(mass * decays(t).sum(axis=-1)).sum(axis=-1),
        N * ((mass * pt.exp(t))[..., None] * decays(t)).sum(axis=1),
    ]


@node_rewriter([_OverK])
def _for_jax(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable]:
    return _as_graph(*node.inputs[:5])


optdb.register("pppz_bayes_cox_for_jax", dfs_rewriter(_for_jax), "jax", position=-20)
