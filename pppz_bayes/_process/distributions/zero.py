"""The Poisson process of zeros."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Constant

from ..._core.checks import Array
from ..._core.thinning import keep_chance, thinned
from ..._core.window import Region
from ..._model.priors import parameter
from ..height.capture import TINY, capture
from ..height.height import Height, fixed_heights
from ..observed import Observed
from .distribution import PointProcess
from .law import Law


def power(h: Any, Q: Any) -> Any:
    """|f|^Q along a new last axis of Q, with finite gradients where f is 0."""
    return pt.exp(Q[..., None] * pt.log(h + np.float64(TINY)))


def kept_volume(rule: Any, K: Any, Q: Any) -> Any:
    """The integral of lambda_K."""
    heights, weights = rule
    return (weights * pt.exp(-K[..., None] * power(heights, Q))).sum(axis=-1)


class ZeroLaw(Law):
    name = "ZeroProcess"
    parameters: ClassVar[tuple[str, ...]] = ("K", "Q", "N")

    def settings(
        self, arguments: Sequence[Array], rng: np.random.Generator | None
    ) -> Sequence[Any]:
        """K, Q and N for one pattern."""
        return arguments[:3]

    def score(self, h: Any, present: Any, rule: Any, parameters: Sequence[Any]) -> Any:
        K, Q, N = parameters
        points = pt.sum(present, axis=-1) * pt.log(N) - K * (present * power(h, Q)).sum(axis=-1)
        return points - N * kept_volume(rule, K, Q)

    def intensity(
        self, h: Array, arguments: Sequence[Array], rng: np.random.Generator | None = None
    ) -> Array:
        K, Q, N = self.settings(arguments, rng)
        return N * keep_chance(h, K, Q)

    def draw_one(self, rng: np.random.Generator, arguments: Sequence[Array]) -> Array:
        (K, Q, N), values = self.settings(arguments, rng), self.split(arguments)[1]
        return thinned(
            self.region, N, lambda x: keep_chance(self.height.numeric(x, values), K, Q), rng
        )


def zero_height(
    f: Any, region: Region, data: Observed, nodes: int | None = None,
    vectorized: bool | None = None, K: Any = None, Q: Any = None,
) -> Height:  # fmt: skip
    """|f|, with a rule made for the scale that K and Q, or else the data, point to."""
    height = capture(f, region, data, of_zeros=True, nodes=nodes, vectorized=vectorized)
    for i, part in enumerate([] if height is f else fixed_heights(height)):
        if isinstance(K, Constant) and isinstance(Q, Constant):
            ks, qs = (v.ravel() for v in np.broadcast_arrays(K.data, Q.data))
            part.finest = float(((0.02 / ks) ** (1 / qs)).min())
            part.settle(ks, qs)
            continue
        own = data.patterns[i :: height.patterns]
        seen = np.concatenate([np.empty(0), *map(part.numeric, own)])
        if len(seen) >= 20 and not np.isnan(seen).any():
            part.finest = float(np.quantile(seen, 0.25)) / 20
        if part.finest > 0:
            part.settle(np.array([1 / np.median(seen)]), np.ones(1))
    return height


class ZeroProcess(PointProcess):
    """The Poisson process of zeros, with intensity ``N * exp(-K * abs(f(x))**Q)``.

    Parameters
    ----------
    name : str
    f : callable
        Written for one point, as for `find_zeros`. A fixed `f` may be any Python code. One that
        uses model variables must be PyTensor code.
    window
        Where the pattern was observed; see `Window`.
    K, Q, N : float or tensor
        Positive. N is the intensity on a zero. Give arrays for several patterns.
    observed : array_like, DataFrame, GeoDataFrame, Series, or a list of these, optional
        The points, ``(n,)`` or ``(n, p)``. A list of such is several independent patterns.
    by : str, optional
        A column of the observed table: each of its values, in sorted order, is one pattern, and
        the column's name is their dim. `f` may then return one value for each pattern.
    capacity : int, optional
        The most points that a draw can hold; a larger draw is an error. By default it follows
        from the data and the prior. At most 10,000,000.
    nodes : int, optional
        The size of the integration rule when `f` uses model variables. By default it follows from
        `f` and the data; `check_integral` says when more are needed.
    shape, dims : optional
        The shape or dimensions of a batch of independent patterns.
    vectorized : bool, optional
        As in `find_zeros`, for a fixed `f`.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     K = pm.Gamma("K", 5, 0.5)
    ...     x = pz.ZeroProcess("x", np.cos, (0, 6), K=K, Q=0.5, N=50, observed=[1.5, 1.6, 4.7])
    >>> model.observed_RVs
    [x]
    """

    @classmethod
    def _specify(  # type: ignore[override]
        cls, f: Any, region: Region, data: Observed, *, K: Any, Q: Any, N: Any,
        nodes: int | None = None, vectorized: bool | None = None,
    ) -> tuple[Law, list[Any]]:  # fmt: skip
        K, Q, N = parameter("K", K), parameter("Q", Q), parameter("N", N)
        return ZeroLaw(zero_height(f, region, data, nodes, vectorized, K, Q)), [K, Q, N]
