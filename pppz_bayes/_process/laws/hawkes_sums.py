"""Sums of a delay's density over all earlier events, in time that is linear in the events.

A sum of exponentials is carried from one event to the next. A power law is a mixture of them:
(scale + t)^-p Gamma(p) is the integral of rate^p exp(-rate (scale + t)) over log rate, which the
trapezoid rule gives to about 1e-8.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import njit
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from .compiled import IN_ANY_ORDER, KernelOp, decay

# A rate below this over the longest age is as good as the slowest one that is kept.
_SLOWEST = 1e-3
# Weights this far below the highest, in logs, are lost in its rounding.
_NEGLIGIBLE = 36.0
# The rates are a multiple of this many, which the processor takes at once.
_LANES = 8
_MOST_RATES = 4096
# exp(-x) is taken as 0 from here, since products near the smallest number are very slow.
_FADED = 200.0

Outputs = tuple[Array, Array, Array]


@njit(cache=True)
def mixture(scale: float, exponent: float, span: float) -> tuple[Array, int, float]:
    """Falling log rates, how many of them differ over ages up to `span`, and their step."""
    root = np.sqrt(exponent)
    step = 2 * np.pi / (8 + 6 * root)  # The rule errs by |Gamma(p + 2 pi i / step)| / Gamma(p).
    top = np.log((exponent + 7 * root + 22) / scale)
    depth = _NEGLIGIBLE / exponent + 9 / root
    bottom = np.log(exponent / scale) - depth
    slowest = np.log(_SLOWEST / max(span, scale))
    distinct = min(int((top - max(bottom, slowest)) / step) + _LANES, _MOST_RATES)
    distinct -= distinct % _LANES
    return top - step * np.arange(max(distinct, int((top - bottom) / step))), distinct, step


@njit(fastmath=IN_ANY_ORDER, inline="always")
def _faded(x: float) -> float:
    return decay(x) if x < _FADED else 0.0


@njit(cache=True, fastmath=IN_ANY_ORDER)
def decayed(sources: Array, targets: Array, rates: Array, weights: Array, out: Outputs) -> None:
    """Set `out` to sums of `weights` `(3, rates)` times exp(-rate * age).

    The sum is over the rates, and over the sources before each target. Both are sorted.
    """
    state = np.zeros(len(rates))
    now = -np.inf
    waiting = 0.0  # sources at the time `now`
    j = 0
    for i in range(len(targets)):
        while j < len(sources) and sources[j] < targets[i]:
            if sources[j] > now:
                gap = sources[j] - now
                for m in range(len(rates)):
                    state[m] = (state[m] + waiting) * _faded(rates[m] * gap)
                waiting = 0.0
                now = sources[j]
            waiting += 1
            j += 1
        gap = targets[i] - now
        first = 0.0
        second = 0.0
        third = 0.0
        for m in range(len(rates)):
            value = (state[m] + waiting) * _faded(rates[m] * gap)
            state[m] = value
            first += weights[0, m] * value
            second += weights[1, m] * value
            third += weights[2, m] * value
        waiting = 0.0
        now = targets[i]
        out[0][i] = first
        out[1][i] = second
        out[2][i] = third


@njit(cache=True)
def _exponential(sources: Array, targets: Array, rate: float, order: int, out: Outputs) -> None:
    """Set `out` to the sums of exp(-rate * age) (-age)^r, for r = order and order + 1."""
    state = np.zeros(order + 2)
    now = min(sources[0], targets[0])
    i = 0
    j = 0
    while i < len(targets):
        is_source = j < len(sources) and sources[j] < targets[i]
        time = sources[j] if is_source else targets[i]
        if time > now:
            gap = time - now
            for low in range(order + 1):  # The binomial theorem, by Pascal's triangle.
                for r in range(order + 1, low, -1):
                    state[r] -= gap * state[r - 1]
            factor = np.exp(-rate * gap)
            for r in range(order + 2):
                state[r] *= factor
            now = time
        if is_source:
            state[0] += 1
            j += 1
        else:
            out[0][i] = state[order]
            out[1][i] = state[order + 1]
            i += 1


@njit(cache=True, fastmath=IN_ANY_ORDER)
def _own_exponential(times: Array, rate: float, out: Outputs) -> None:
    """`_exponential` of order 0 for events that trigger their own kind, which is the usual case."""
    sums, slopes, _ = out
    for i in range(1, len(times)):
        sums[i] = _faded(rate * (times[i] - times[i - 1]))
    total = 0.0
    slope = 0.0
    waiting = 1.0
    for i in range(1, len(times)):
        gap = times[i] - times[i - 1]
        if gap > 0:
            total = sums[i] * total + sums[i] * waiting
            slope = sums[i] * slope - gap * total
            waiting = 0.0
        waiting += 1
        sums[i] = total
        slopes[i] = slope


@njit(cache=True)
def _sums(times: Array, parameters: Array, options: Array) -> Outputs:
    types, is_power, by_first, by_second = options[0], options[1], options[2], options[3]
    sums = np.zeros((len(parameters), times.shape[1]))
    first_slopes = np.zeros_like(sums)
    second_slopes = np.zeros((len(parameters), times.shape[1] * is_power))
    for pair in range(len(parameters)):
        source = pair // types
        target = source - source % types + pair % types
        sources = times[source, : np.searchsorted(times[source], np.inf)]
        targets = times[target, : np.searchsorted(times[target], np.inf)]
        first, second, level = parameters[pair, 0], parameters[pair, 1], parameters[pair, 2]
        if not (len(sources) and len(targets) and 0 < first < np.inf):
            continue
        out = sums[pair], first_slopes[pair], second_slopes[pair]
        if source == target and not (is_power or by_first):
            _own_exponential(targets, first, out)
        elif not is_power:
            _exponential(sources, targets, first, by_first, out)
        elif 1 < second < np.inf:
            logs, distinct, step = mixture(first, second, targets[-1] - sources[0])
            rates = np.empty(distinct)
            weights = np.zeros((3, distinct))
            for m in range(len(logs)):
                rate = np.exp(logs[m])
                weight = step * np.exp(level + second * logs[m] - first * rate)
                weight *= (-rate) ** by_first * logs[m] ** by_second
                if m < distinct:
                    rates[m] = rate
                slot = min(m, distinct - 1)
                weights[0, slot] += weight
                weights[1, slot] -= weight * rate
                weights[2, slot] += weight * logs[m]
            decayed(sources, targets, rates, weights, out)
    return sums, first_slopes, second_slopes


@njit(cache=True)
def _kernel(times: Array, parameters: Array, options: Array) -> Outputs:
    """With one memory layout, so that the loops compile once."""
    return _sums(np.ascontiguousarray(times), parameters.copy(), options.copy())


class _Sums(KernelOp):
    """For each pair of patterns and each event of the second, a sum and its two derivatives.

    `times` are `(patterns, n)`. `parameters` are `(pairs, 3)`: a rate; or a scale, an exponent and
    the log of a factor. `options` are the number of types, whether the delay is a power law,
    and how often the sum itself is differentiated in each of the two parameters.
    """

    __props__ = ("is_power",)
    kernel = staticmethod(_kernel)

    def __init__(self, is_power: bool) -> None:
        self.is_power = is_power

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, list(inputs), pt.dmatrices(3))

    def infer_shape(self, *given: Any) -> list[tuple[Any, ...]]:
        times, parameters, _ = given[-1]
        shape = parameters[0], times[1]
        return [shape, shape, (parameters[0], times[1] * int(self.is_power))]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i == 1] * 3 for i in range(3)]

    def pullback(
        self, inputs: Sequence[TensorVariable], outputs: Sequence[TensorVariable], cotangents: Any
    ) -> list[Any]:
        times, parameters, options = inputs
        gradient = pt.zeros_like(parameters)
        for i, cotangent in enumerate(cotangents):
            if isinstance(cotangent.type, DisconnectedType):
                continue
            raised = options + np.eye(4, dtype="int64")[1 + i]
            _, *partials = self(times, parameters, raised) if i else outputs
            # The derivative in the log of a factor is the sum itself.
            for j, partial in enumerate([*partials, outputs[i]] if self.is_power else partials[:1]):
                gradient += (cotangent * partial).sum(axis=1)[:, None] * np.eye(3)[j]
        return [DisconnectedType()(), gradient, DisconnectedType()()]


def triggered_rates(
    times: TensorVariable,
    types: int,
    children: TensorVariable,
    scale: TensorVariable,
    exponent: TensorVariable | None = None,
) -> TensorVariable:
    """At each event, the intensity that the earlier events of one type add.

    `times` `(patterns, n)` are sorted, with inf for no event. Each run of `types` patterns is one
    sequence. The parameters are `(pairs,)` and the result `(pairs, n)`, where a pair is a sequence,
    the type that triggers, and the type that is triggered.
    """
    options = pt.constant(np.array([types, exponent is not None, 0, 0], "int64"))
    if exponent is None:
        rate = 1 / scale
        parameters = pt.stack([rate, pt.zeros_like(rate), pt.zeros_like(rate)], axis=1)
        return (children * rate)[:, None] * _Sums(False)(times, parameters, options)[0]
    level = pt.log(exponent - 1) + (exponent - 1) * pt.log(scale) - pt.gammaln(exponent)
    sums = _Sums(True)(times, pt.stack([scale, exponent, level], axis=1), options)[0]
    return children[:, None] * sums
