"""The height that shapes an intensity: |f| for a process of zeros, else minus the log-intensity.

A fixed height is any Python code. A random one is a PyTensor graph over model variables.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from .._core.checks import Array, warn
from .._core.function import CHUNK, Function
from .._core.levels import EFFORTS, compress, graded_nodes
from .._core.quadrature import DEFAULT_NODES, SOBOL_NODES, by_tile, fixed_rule, tile_of
from .._core.symbolic import Compiled
from .._core.window import Region
from .._model.graphs import PythonOp, prior_draws, substitute

# Enough draws to see a prior's bulk and the start of its tail.
PRIOR_DRAWS = 200
# The relative error that the integral of a fixed height is held to.
_ACCURACY = 1e-3


class Height:
    """`values` below are numbers for `inputs`; symbolic methods take variables in their place."""

    region: Region
    inputs: list[Any]
    of_zeros: bool

    def numeric(self, x: Array, values: Sequence[Array] = ()) -> Array:
        """The height at `(d, n)` points within the bounds, NaN where it is undefined."""
        raise NotImplementedError

    def symbolic(self, x: Any, inputs: Sequence[Any]) -> Any:
        """The height at `(n, d)` points of the window."""
        raise NotImplementedError

    def rule(self, inputs: Sequence[Any], tiles: Array | None = None, finer: bool = False) -> Any:
        """Heights and weights, each `(tiles, nodes)`, that integrate a function of the height."""
        raise NotImplementedError

    def numeric_rule(self, values: Sequence[Array]) -> tuple[Array, Array]:
        """The default rule's heights and weights, as numbers."""
        raise NotImplementedError


class FixedHeight(Height):
    def __init__(self, function: Function, of_zeros: bool, finest: float = 0.0) -> None:
        self.function, self.of_zeros, self.finest = function, of_zeros, finest
        self.region, self.inputs = function.region, []
        self._doubts = (0.0, 0.0, False)  # as in levels.Nodes, once there is a rule
        self._effort = 1
        self._rules: dict[Any, tuple[Array, Array]] = {}
        function.probe()
        if not of_zeros and function.m != 1:
            raise ValueError(
                f"log_intensity must return one real number for a point, not {function.m}."
            )

    def numeric(self, x: Array, values: Sequence[Array] = ()) -> Array:
        y = self.function(x)
        return self.function.size(y) if self.of_zeros else -y[0]

    def symbolic(self, x: Any, inputs: Sequence[Any]) -> Any:
        if isinstance(x, np.ndarray):
            return pt.constant(self.numeric(x.T), dtype="float64")
        return PythonOp(self._at_rows, "float64", [None])(x)

    def _at_rows(self, rows: Array) -> Array:
        return self.numeric(rows.T)

    def rule(self, inputs: Sequence[Any], tiles: Array | None = None, finer: bool = False) -> Any:
        key = (None if tiles is None else tuple(tiles), finer)
        if key not in self._rules:
            self._rules[key] = self._build(tiles, finer)
        return self._rules[key]

    def numeric_rule(self, values: Sequence[Array]) -> tuple[Array, Array]:
        heights, weights = self.rule([])
        return heights[0], weights[0]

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


class RandomHeight(Height):
    def __init__(
        self, x: Any, out: Any, holes: list[Any], inputs: list[Any], region: Region,
        of_zeros: bool, nodes: int | None,
    ) -> None:  # fmt: skip
        self.region, self.inputs, self.of_zeros = region, inputs, of_zeros
        self.n_nodes = nodes or DEFAULT_NODES.get(region.d, SOBOL_NODES)
        self.nodes, self.weights = fixed_rule(region, self.n_nodes)
        self._x, self._out, self._holes = x, out, holes
        self._compiled = Compiled([x, *holes], [out], interpret=True)

    def numeric(self, x: Array, values: Sequence[Array] = ()) -> Array:
        with np.errstate(all="ignore"):
            parts = [
                self._compiled(x[:, i : i + CHUNK].T, *values)[0]
                for i in range(0, x.shape[1], CHUNK)
            ]
        h = np.concatenate([np.empty(0), *parts])
        return np.where(np.isfinite(h) & self.region.allows(x), h, np.nan)

    def symbolic(self, x: Any, inputs: Sequence[Any]) -> Any:
        given = [pt.as_tensor_variable(x), *inputs]
        return substitute(self._out, [self._x, *self._holes], given)

    def rule(self, inputs: Sequence[Any], tiles: Array | None = None, finer: bool = False) -> Any:
        x, w = self.nodes[:, None], self.weights[None]
        if tiles is not None or finer:
            # No whole multiple, so that the two rules share no panel edges.
            n = (
                round(self.n_nodes * {1: 16.25, 2: 11.1}.get(self.region.d, 5))
                if finer
                else self.n_nodes
            )
            x, w = fixed_rule(self.region, n, tiles)
            tiles = np.ones(self.region.d, int) if tiles is None else tiles
            x, w = by_tile(tile_of(self.region, tiles, x), int(tiles.prod()), x, w)
        h = self.symbolic(x.reshape(len(x), -1).T, inputs)
        h, defined = where_defined(h[None] if len(w) == 1 else h.reshape(w.shape))
        return h, w * defined

    def numeric_rule(self, values: Sequence[Array]) -> tuple[Array, Array]:
        h = self.numeric(self.nodes, values)
        return h[~np.isnan(h)], self.weights[~np.isnan(h)]


def where_defined(h: Any) -> tuple[Any, Any]:
    """Heights with a harmless number wherever they are undefined, and where they are defined."""
    defined = pt.lt(abs(h), np.inf)
    return pt.switch(defined, h, 1.0), defined


def typical_draws(variables: Sequence[Any]) -> list[Array] | None:
    """Prior draws of `variables`, the same every time; None if a prior is improper."""
    try:
        return prior_draws(variables, PRIOR_DRAWS, seed=0)
    except NotImplementedError:
        return None
