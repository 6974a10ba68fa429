"""A predictor with no model variable in it, which may be any Python code."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._core.doubts import AccuracyWarning, warn
from ..._core.function import Function
from ..._core.windows.window import Region
from ..._model.graphs import PythonOp
from ..integral.domain import Domain
from ..integral.fine_nodes import compress, pixel_nodes
from ..integral.graded_rule import EFFORTS, graded_nodes
from ..terms.covariates.covariate import edges_of, geometries_of, recording
from .predictor import Predictor

# The relative error that the integral of a fixed predictor is held to.
_ACCURACY = 1e-3
# Nodes for a fixed predictor that reads a raster, and so is rough everywhere.
_ON_PIXELS = 600_000
# Over a cell in which a log-intensity varies by less than this, the cell's own rule is enough.
_FLAT_LOG_INTENSITY = 0.02
# If it is straight there, it may vary by this much: four Lobatto nodes then err by 1e-8.
_GENTLE_LOG_INTENSITY = 0.5


class FixedPredictor(Predictor):
    """`finest` is the least variation of the predictor that matters, or 0 if that is not known."""

    def __init__(self, function: Function, of_zeros: bool, finest: float = 0.0) -> None:
        self.function = function
        self.of_zeros = of_zeros
        self.finest = finest if of_zeros else _FLAT_LOG_INTENSITY
        self.region = function.region
        self.inputs = []
        self._doubts = (0.0, 0.0, False)  # as in fine_nodes.Nodes, once there is a rule
        self._sign = 1 if of_zeros else -1
        self._effort = 1
        self._rules: dict[Any, tuple[Array, Array]] = {}
        self._at_data: dict[bytes, Array] = {}
        with recording() as self.covariates:
            function.probe()
        if not of_zeros and function.complex:
            raise ValueError(
                "log_intensity must return one real number for a point, not a complex one."
            )

    @cached_property
    def domain(self) -> Domain:
        return Domain.of(self.region, districts=geometries_of(self.covariates)[0])

    def numeric(self, x: Array, values: Sequence[Array] = ()) -> Array:
        y = self.function(x)
        return self.function.size(y) if self.of_zeros else y[0]

    def _depth(self, x: Array) -> Array:
        """The predictor, signed so that the intensity is highest where this is lowest."""
        return self._sign * self.numeric(x)

    def symbolic(self, x: Array | TensorVariable, inputs: Sequence[TensorVariable]) -> Any:
        if not isinstance(x, np.ndarray):
            return PythonOp(self._at_rows, "float64", [None])(x)
        key = x.tobytes()
        if key not in self._at_data:
            self._at_data[key] = self.numeric(x.T)
        return pt.constant(self._at_data[key], dtype="float64")

    def _at_rows(self, rows: Array) -> Array:
        return self.numeric(rows.T)

    def at(self, x: Array) -> Callable[[Sequence[Array]], Array]:
        return partial(_whatever_the_values, self.numeric(x))

    def rule(self, inputs: Sequence[TensorVariable], tiles: Array | None = None) -> Any:
        key = None if tiles is None else tuple(tiles)
        if key not in self._rules:
            self._rules[key] = self._build(tiles, finer=False)
        return self._rules[key]

    def numeric_rule(
        self, values: Sequence[Array], tiles: Array | None = None
    ) -> tuple[Array, Array]:
        return self.rule([], tiles)

    def on(self, region: Region, parts: Sequence[Region] = ()) -> Predictor:
        if parts:
            return FixedPredictors([self.on(part) for part in parts], region, parts)
        function = copy(self.function)
        function.region = region
        other = FixedPredictor(function, self.of_zeros, self.finest)
        other.covariates = self.covariates  # They were recorded when the function was probed.
        return other

    def settle(self, K: Array, Q: Array) -> None:
        """Make the rule good for exp(-K depth^Q) at each of these K and Q, or warn."""
        for effort in EFFORTS.get(self.region.d, (1,)):
            self._effort = effort
            self._rules = {}
            change = self._error(K, Q)
            if change <= _ACCURACY / 2:  # The finer rule errs too, and often the same way.
                return
        warn(
            "thin_peaks",
            AccuracyWarning,
            "The peaks of this intensity are thinner than the quadrature can follow: a finer rule "
            f"moves its integral by {change:.2%}, so logp may be off. Widen the peaks (a lower K, "
            "outputs of f on like scales) or shrink the window.",
        )

    def _error(self, K: Array, Q: Array) -> float:
        """Where refining gave up, the relative change under a finer rule with other nodes."""
        lowest = (self._sign * self.rule([])[0]).min()

        def mass(rule: tuple[Array, Array]) -> Array:
            depth = self._sign * rule[0][0]
            weights = rule[1][0]
            return np.exp(-K[:, None] * (depth ** Q[:, None] - lowest ** Q[:, None])) @ weights

        volume, span, sampled = self._doubts
        with np.errstate(all="ignore"):
            usual = mass(self.rule([]))
            rough = (volume * np.minimum(K * span**Q, 1) ** 2 > _ACCURACY * usual).any()
            if not (rough or sampled):
                return 0.0
            return float(np.abs(usual / mass(self._build(None, finer=True)) - 1).max())

    def _build(self, tiles: Array | None, finer: bool) -> tuple[Array, Array]:
        finest, density = (self.finest / 16, 1.4) if finer else (self.finest, 1.0)
        domain = self.domain.with_spans_found(np.empty((self.region.d, 0)))
        edges = edges_of(self.covariates, self.region)
        if any(map(len, edges)) or (domain.sampled and self._is_thin()):
            size = _ON_PIXELS * density**3 * self._effort**0.5
            nodes = pixel_nodes(self._depth, domain, edges, tiles, size)
        else:
            nodes = graded_nodes(
                self._depth,
                domain,
                tiles=tiles,
                finest=finest,
                gentle=0.0 if self.of_zeros else _GENTLE_LOG_INTENSITY,
                density=density,
                effort=self._effort,
            )
        self.function.require_defined()
        if tiles is None and not finer:
            self._doubts = nodes.rough_volume, nodes.rough_range, nodes.sampled
        n_tiles = 1 if tiles is None else int(tiles.prod())
        if self.of_zeros:
            return compress(nodes, n_tiles)
        # Nothing in the integrand can vary, so one node for each tile is exact.
        lowest = nodes.value.min()
        mass = np.bincount(nodes.tile, nodes.weight * np.exp(lowest - nodes.value), n_tiles)
        return np.full((n_tiles, 1), -lowest), mass[:, None]

    def _is_thin(self) -> bool:
        """Whether a `where=` constraint leaves so little that a graded rule would step over it."""
        x = self.region.from_unit(np.random.default_rng(0).random((self.region.d, 2000)))
        return self.region.d <= 3 and bool(self.region.allows(x).mean() < 0.05)


class FixedPredictors(Predictor):
    """A fixed predictor for each pattern."""

    def __init__(
        self, each: Sequence[Predictor], region: Region, parts: Sequence[Region] = ()
    ) -> None:
        self.each = each
        self.region = region
        self.parts = parts
        self.outputs = len(each)
        self.inputs = []
        self.of_zeros = each[0].of_zeros
        self.covariates = each[0].covariates

    def numeric(self, x: Array, values: Sequence[Any] = ()) -> Array:
        return self.each[values[-1]].numeric(x)

    def at(self, x: Array) -> Callable[[Sequence[Any]], Array]:
        of_pattern = cache(lambda i: self.each[i].numeric(x))
        return lambda values: of_pattern(int(values[-1]))

    def symbolic(self, x: Array | TensorVariable, inputs: Sequence[TensorVariable]) -> Any:
        if isinstance(x, np.ndarray):
            return pt.constant(np.array([predictor.numeric(x.T) for predictor in self.each]))
        return pt.stack([predictor.symbolic(x, inputs) for predictor in self.each])

    def rule(self, inputs: Sequence[TensorVariable], tiles: Array | None = None) -> Any:
        rules = [predictor.rule(inputs, tiles) for predictor in self.each]
        most = max(weights.shape[1] for _, weights in rules)
        eta = [np.pad(eta, [(0, 0), (0, most - eta.shape[1])], "edge") for eta, _ in rules]
        weights = [np.pad(w, [(0, 0), (0, most - w.shape[1])]) for _, w in rules]
        return np.array(eta), np.array(weights)

    def numeric_rule(
        self, values: Sequence[Any], tiles: Array | None = None
    ) -> tuple[Array, Array]:
        return self.each[values[-1]].numeric_rule([], tiles)

    def on(self, region: Region, parts: Sequence[Region] = ()) -> Predictor:
        regions = parts or [region] * len(self.each)
        return FixedPredictors([eta.on(r) for eta, r in zip(self.each, regions)], region, parts)


def _whatever_the_values(eta: Array, values: Sequence[Array]) -> Array:
    return eta


def fixed_predictors(predictor: Predictor) -> list[FixedPredictor]:
    each = predictor.each if isinstance(predictor, FixedPredictors) else [predictor]
    return [part for part in each if isinstance(part, FixedPredictor)]
