"""The density and the draws of the Poisson process of zeros."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._core.thinning import keep_chance, thinned
from ..graph.preparing import TINY
from .law import Law, Nodes, TileSums, Values


def power(eta: Values, Q: TensorVariable) -> TensorVariable:
    """|f|^Q along a new last axis of Q, with finite gradients where f is 0."""
    return pt.exp(Q[..., None] * pt.log(eta + np.float64(TINY)))


def kept_volume(rule: Nodes, K: TensorVariable, Q: TensorVariable) -> TensorVariable:
    """The integral of exp(-K |f|^Q), which the paper calls lambda_K."""
    eta, weights = rule
    return (weights * pt.exp(-K[..., None] * power(eta, Q))).sum(axis=-1)


class ZeroLaw(Law):
    name = "ZeroProcess"
    parameters: ClassVar[tuple[str, ...]] = ("K", "Q", "N")

    def settings(
        self, arguments: Sequence[Array], rng: np.random.Generator | None
    ) -> Sequence[Any]:
        """K, Q and N for one pattern."""
        return arguments[:3]

    def score(
        self,
        eta: TensorVariable,
        present: Values,
        rule: Nodes,
        parameters: Sequence[TensorVariable],
    ) -> TensorVariable:
        K, Q, N = parameters
        points = pt.sum(present, axis=-1) * pt.log(N) - K * (present * power(eta, Q)).sum(axis=-1)
        return points - N * kept_volume(rule, K, Q)

    def tile_scores(
        self,
        eta: TensorVariable,
        counts: Array,
        tile_sums: TileSums,
        rule: Nodes,
        parameters: Sequence[TensorVariable],
    ) -> TensorVariable:
        sums = tile_sums(power(eta, parameters[1]))
        K, Q, N = (p[..., None] for p in parameters)
        return counts * pt.log(N) - K * sums - N * kept_volume(rule, K, Q)

    def log_intensity(self, eta: Array, arguments: Sequence[Array]) -> Array:
        K, Q, N = self.settings(arguments, None)
        return np.log(N) - K * eta**Q

    def intensity(
        self, eta: Array, arguments: Sequence[Array], rng: np.random.Generator | None = None
    ) -> Array:
        K, Q, N = self.settings(arguments, rng)
        return N * keep_chance(eta, K, Q)

    def draw_one(self, rng: np.random.Generator, arguments: Sequence[Array]) -> Array:
        K, Q, N = self.settings(arguments, rng)
        values = self.split(arguments)[1]
        return thinned(
            self.region, N, lambda x: keep_chance(self.predictor.numeric(x, values), K, Q), rng
        )
