"""The height that shapes an intensity: |f| for a process of zeros, else minus the log-intensity.

A fixed height is any Python code. A random one, in `random_height`, is a graph of model variables.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..._core.checks import Array, warn
from ..._core.function import Function
from ..._core.window import Region
from ..._model.graphs import PythonOp
from ..integral.graded_rule import EFFORTS, compress, graded_nodes, pixel_nodes
from ..terms.covariate import Covariate, edges_of, recording

# The relative error that the integral of a fixed height is held to.
_ACCURACY = 1e-3
# Nodes for a fixed height that reads a raster, and so is rough everywhere.
_ON_PIXELS = 600_000


class Height:
    """`values` below are numbers for `inputs`; symbolic methods take variables in their place.

    If each of several `patterns` has a height of its own, symbolic results have a first axis for
    them, and `values` end with the index of one.
    """

    region: Region
    inputs: list[Any]
    of_zeros: bool
    patterns = 1
    covariates: set[Covariate] = set()
    typical: list[list[Array]] = [[]]  # sets of values, from the prior of the inputs

    def for_pattern(self, values: Sequence[Array], pattern: int) -> list[Any]:
        """Numbers for the inputs, as the `values` of one pattern of a batch."""
        return [*values, pattern % self.patterns] if self.patterns > 1 else list(values)

    def numeric(self, x: Array, values: Sequence[Array] = ()) -> Array:
        """The height at `(d, n)` points within the bounds, NaN where it is undefined."""
        raise NotImplementedError

    def at(self, x: Array) -> Callable[[Sequence[Array]], Array]:
        """`numeric` at fixed points, for many sets of values."""
        return partial(self.numeric, x)

    def symbolic(self, x: Any, inputs: Sequence[Any]) -> Any:
        """The height at `(n, d)` points of the window."""
        raise NotImplementedError

    def rule(self, inputs: Sequence[Any], tiles: Array | None = None, finer: int = 0) -> Any:
        """Heights and weights, each `(tiles, nodes)`, that integrate a function of the height.

        With `finer`, it is an independent rule with that many times the nodes.
        """
        raise NotImplementedError

    def numeric_rule(
        self, values: Sequence[Array], tiles: Array | None = None, finer: int = 0
    ) -> tuple[Array, Array]:
        """The same as numbers, for one pattern."""
        raise NotImplementedError

    def on(self, region: Region) -> Height:
        """The same function on a part of the window, with nothing remembered."""
        raise NotImplementedError

    def seeing(self, data: Sequence[Array]) -> Height:
        """The same height, with a rule that suits these patterns."""
        return self


class FixedHeight(Height):
    def __init__(self, function: Function, of_zeros: bool, finest: float = 0.0) -> None:
        self.function, self.of_zeros, self.finest = function, of_zeros, finest
        self.region, self.inputs = function.region, []
        self._doubts = (0.0, 0.0, False)  # as in graded_rule.Nodes, once there is a rule
        self._effort = 1
        self._rules: dict[Any, tuple[Array, Array]] = {}
        self._seen: dict[bytes, Array] = {}
        with recording() as self.covariates:
            function.probe()
        if not of_zeros and function.complex:
            raise ValueError(
                "log_intensity must return one real number for a point, not a complex one."
            )

    def numeric(self, x: Array, values: Sequence[Array] = ()) -> Array:
        y = self.function(x)
        return self.function.size(y) if self.of_zeros else -y[0]

    def symbolic(self, x: Any, inputs: Sequence[Any]) -> Any:
        if isinstance(x, np.ndarray):
            if (key := x.tobytes()) not in self._seen:
                self._seen[key] = self.numeric(x.T)
            return pt.constant(self._seen[key], dtype="float64")
        return PythonOp(self._at_rows, "float64", [None])(x)

    def _at_rows(self, rows: Array) -> Array:
        return self.numeric(rows.T)

    def at(self, x: Array) -> Callable[[Sequence[Array]], Array]:
        return partial(_whatever_the_values, self.numeric(x))

    def rule(self, inputs: Sequence[Any], tiles: Array | None = None, finer: int = 0) -> Any:
        key = (None if tiles is None else tuple(tiles), finer := bool(finer))
        if key not in self._rules:
            self._rules[key] = self._build(tiles, finer)
        return self._rules[key]

    def numeric_rule(
        self, values: Sequence[Array], tiles: Array | None = None, finer: int = 0
    ) -> tuple[Array, Array]:
        return self.rule([], tiles, finer)

    def on(self, region: Region) -> Height:
        function = copy(self.function)
        function.region = region
        return FixedHeight(function, self.of_zeros, self.finest)

    def settle(self, K: Array, Q: Array) -> None:
        """Make the rule good for exp(-K height^Q) at each of these K and Q, or warn."""
        for effort in EFFORTS.get(self.region.d, (1,)):
            self._effort, self._rules = effort, {}
            # The finer rule errs too, and often the same way.
            if (change := self._error(K, Q)) <= _ACCURACY / 2:
                return
        warn(
            "The peaks of this intensity are thinner than the quadrature can follow: a finer rule "
            f"moves its integral by {change:.2%}, so logp may be off. Widen the peaks (a lower K, "
            "outputs of f on like scales) or shrink the window."
        )

    def _error(self, K: Array, Q: Array) -> float:
        """Where refining gave up, the relative change under a finer rule with other nodes."""
        lowest = self.numeric_rule([])[0].min()

        def mass(finer: bool) -> Array:
            heights, weights = (part[0] for part in self.rule([], finer=finer))
            return np.exp(-K[:, None] * (heights ** Q[:, None] - lowest ** Q[:, None])) @ weights

        volume, span, sampled = self._doubts
        with np.errstate(all="ignore"):
            usual = mass(False)
            rough = (volume * np.minimum(K * span**Q, 1) ** 2 > _ACCURACY * usual).any()
            return float(np.abs(usual / mass(True) - 1).max()) if rough or sampled else 0.0

    def _build(self, tiles: Array | None, finer: bool) -> tuple[Array, Array]:
        finest, density = (self.finest / 16, 1.4) if finer else (self.finest, 1.0)
        if any(map(len, edges := edges_of(self.covariates, self.region))):
            size = _ON_PIXELS * density**3 * self._effort**0.5
            nodes = pixel_nodes(self.numeric, self.region, edges, tiles, size)
        else:
            nodes = graded_nodes(
                self.numeric,
                self.region,
                tiles=tiles,
                finest=finest,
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
        lowest = nodes.height.min()
        mass = np.bincount(nodes.tile, nodes.weight * np.exp(lowest - nodes.height), n_tiles)
        return np.full((n_tiles, 1), lowest), mass[:, None]


class FixedHeights(Height):
    """A fixed height for each pattern."""

    def __init__(self, each: Sequence[Height]) -> None:
        self.each, self.patterns, self.inputs = each, len(each), []
        self.region, self.of_zeros, self.covariates = (
            each[0].region,
            each[0].of_zeros,
            each[0].covariates,
        )

    def numeric(self, x: Array, values: Sequence[Any] = ()) -> Array:
        return self.each[values[-1]].numeric(x)

    def symbolic(self, x: Any, inputs: Sequence[Any]) -> Any:
        return pt.stack([height.symbolic(x, inputs) for height in self.each])

    def rule(self, inputs: Sequence[Any], tiles: Array | None = None, finer: int = 0) -> Any:
        rules = [height.rule(inputs, tiles, finer) for height in self.each]
        most = max(weights.shape[1] for _, weights in rules)
        return tuple(
            np.array([np.pad(a, [(0, 0), (0, most - a.shape[1])], mode) for a in part])  # type: ignore[call-overload]
            for part, mode in zip(zip(*rules), ("edge", "constant"))
        )

    def numeric_rule(
        self, values: Sequence[Any], tiles: Array | None = None, finer: int = 0
    ) -> tuple[Array, Array]:
        return self.each[values[-1]].numeric_rule([], tiles, finer)

    def on(self, region: Region) -> Height:
        return FixedHeights([height.on(region) for height in self.each])


def _whatever_the_values(h: Array, values: Sequence[Array]) -> Array:
    return h


def fixed_heights(height: Height) -> list[FixedHeight]:
    each = height.each if isinstance(height, FixedHeights) else [height]
    return [part for part in each if isinstance(part, FixedHeight)]


def where_defined(h: Any) -> tuple[Any, Any]:
    """Heights with a harmless number wherever they are undefined, and where they are defined."""
    defined = pt.lt(abs(h), np.inf)
    return pt.switch(defined, h, 1.0), defined
