"""The density and the draws of the Poisson process of zeros."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._core.thinning import keep_chance, thinned
from ..graph.preparing import TINY
from ..predictor.predictor import Places
from .law import Arguments, Values
from .ruled import Nodes, RuledIntensity, RuledLaw


def power(eta: Values, Q: TensorVariable) -> TensorVariable:
    """|f|^Q along a new last axis of Q, with finite gradients where f is 0."""
    return pt.exp(Q[..., None] * pt.log(eta + np.float64(TINY)))


def kept_volume(rule: Nodes, K: TensorVariable, Q: TensorVariable) -> TensorVariable:
    """The integral of exp(-K |f|^Q), which the paper calls lambda_K."""
    eta, weights = rule
    return (weights * pt.exp(-K[..., None] * power(eta, Q))).sum(axis=-1)


@dataclass
class ZeroIntensity(RuledIntensity):
    K: float
    Q: float
    N: float

    def log_of(self, eta: Array) -> Array:
        return np.log(self.N) - self.K * eta**self.Q

    def of(self, eta: Array) -> Array:
        return self.N * keep_chance(eta, self.K, self.Q)

    def draw(self, rng: np.random.Generator) -> Array:
        return thinned(self.law.region, self.N, lambda x: self.at(Places(x)) / self.N, rng)


class ZeroLaw(RuledLaw):
    name = "ZeroProcess"
    parameters = ("K", "Q", "N")

    def scores(
        self, x: Values, present: Values, arguments: Sequence[TensorVariable]
    ) -> tuple[TensorVariable, Values]:
        (K, Q, N), inputs = self.split(arguments)
        eta, defined = self.predictor_at(x, inputs)
        points = pt.sum(present, axis=-1) * pt.log(N) - K * (present * power(eta, Q)).sum(axis=-1)
        return points - N * kept_volume(self.whole_rule(inputs), K, Q), defined

    def typical(self, arguments: Arguments) -> ZeroIntensity:
        return ZeroIntensity(self, arguments, *arguments[:3])

    def draw_one(self, rng: np.random.Generator, arguments: Arguments) -> Array:
        return self.typical(arguments).draw(rng)
