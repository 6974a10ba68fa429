"""What the three processes share in their mathematics: density, draws and typical size."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph import Constant
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._core.padding import is_padded, pad, unpad
from ..._core.windows.quadrature import tile_of
from ..._core.windows.window import Region
from ..._model.graphs import PythonOp
from ..integral.cells import tile_volumes
from ..predictor.predictor import Predictor, where_defined

# Candidates from which the points of a starting pattern are picked.
_START_CANDIDATES = 50_000

# Numbers where they are known when the graph is built, and otherwise a tensor.
Values: TypeAlias = Array | TensorVariable
# The predictor's values and their weights, `(..., nodes)`, which integrate any function of it.
Nodes: TypeAlias = Sequence[Values]
# From a number for each point, `(..., n)`, to their sum in each tile, `(..., tiles)`.
TileSums: TypeAlias = Callable[[TensorVariable], TensorVariable]


@dataclass(eq=False)
class Law:
    """A law for patterns. Its arguments are scalar `parameters`, then the predictor's inputs."""

    predictor: Predictor
    capacity: int = 0
    replica_capacity: int = 0  # the room for replicas of the data, if less is needed
    population: Predictor | None = None  # in a survey, the predictor before any point is missed

    name: ClassVar[str]
    sized_by_data: ClassVar[bool] = True  # whether a fit settles how large its draws are
    parameters: ClassVar[tuple[str, ...]] = ()

    @property
    def region(self) -> Region:
        return self.predictor.region

    @property
    def window(self) -> Region:
        """The user's window, of which `region` is the surveyed part."""
        return (self.population or self.predictor).region

    def split(self, arguments: Sequence[Any]) -> tuple[Sequence[Any], Sequence[Any]]:
        return arguments[: len(self.parameters)], arguments[len(self.parameters) :]

    def with_predictor(self, predictor: Predictor) -> Self:
        other = copy(self)
        other.predictor = predictor
        return other

    def for_value(self, value: TensorVariable) -> Self:
        """The same law, with a rule that suits this value if it is known."""
        if not isinstance(value, Constant):
            return self
        x, present, inside = self._read(value)
        return self.with_predictor(self.predictor.for_data(x[present & inside].T))

    # ------------------------------------------------------------------ what a law defines

    def score(
        self,
        eta: TensorVariable,
        present: Values,
        rule: Nodes,
        parameters: Sequence[TensorVariable],
    ) -> TensorVariable:
        """The log density without its 1/n!, for `eta` `(..., n)` and a rule `(..., nodes)`."""
        raise NotImplementedError

    def tile_scores(
        self,
        eta: TensorVariable,
        counts: Array,
        tile_sums: TileSums,
        rule: Nodes,
        parameters: Sequence[TensorVariable],
    ) -> TensorVariable:
        """`score` for each tile, given the other tiles. The rule is `(..., tiles, nodes)`."""
        raise NotImplementedError

    def log_intensity(self, eta: Array, arguments: Sequence[Array]) -> Array:
        """At numeric `eta`. If the intensity is random, a typical one."""
        raise NotImplementedError

    def intensity(
        self, eta: Array, arguments: Sequence[Array], rng: np.random.Generator | None = None
    ) -> Array:
        """At numeric `eta`. If the intensity is random: a draw, or without `rng` a typical one."""
        raise NotImplementedError

    def draw_one(self, rng: np.random.Generator, arguments: Sequence[Array]) -> Array:
        """One exact draw, as coordinates `(d, n)`."""
        raise NotImplementedError

    # ------------------------------------------------------------------ densities

    def scores(
        self, x: Values, present: Values, arguments: Sequence[TensorVariable]
    ) -> tuple[TensorVariable, TensorVariable]:
        """`score` for points `(..., n, d)`, and whether the predictor is defined at each."""
        parameters, inputs = self.split(arguments)
        eta, defined = self._predictor_at(x, inputs)
        return self.score(eta, present, self.whole_rule(inputs), parameters), defined

    def whole_rule(self, inputs: Sequence[TensorVariable]) -> Nodes:
        return [part[..., 0, :] for part in self.predictor.rule(inputs)]

    def logp(self, value: TensorVariable, arguments: Sequence[TensorVariable]) -> TensorVariable:
        parameters = self.split(arguments)[0]
        x, present, inside = self._read(value)
        logp, defined = self.for_value(value).scores(x, present, arguments)
        logp -= pt.gammaln(pt.sum(present, axis=-1) + np.float64(1))
        possible = pt.all(pt.and_(inside, defined) | ~present, axis=-1)
        # +inf can only be an overflow, as of N = count / integral, and a sampler would accept it.
        # NaN fails the same comparison, and so becomes -inf too.
        logp = pt.switch(possible & (logp < np.inf), logp, -np.inf)
        if not parameters:
            return logp
        names = ", ".join(self.parameters)
        return check_parameters(logp, *(p > 0 for p in parameters), msg=f"{names} > 0")

    def tile_logp(
        self, padded: Array, arguments: Sequence[TensorVariable], tiles: Array
    ) -> tuple[TensorVariable, Array]:
        """Each tile's log-likelihood `(..., tiles)`, and which tiles meet the window."""
        parameters, inputs = self.split(arguments)
        x, present, _ = self._read(pt.constant(padded))
        shape = (*present.shape[:-1], int(tiles.prod()))
        rows = np.flatnonzero(present)
        pattern = rows // present.shape[-1]
        tile = tile_of(self.region, tiles, x.reshape(-1, self.region.d)[rows].T)
        slot = pattern * shape[-1] + tile
        counts = np.bincount(slot, minlength=np.prod(shape)).reshape(shape)

        def tile_sums(values: TensorVariable) -> TensorVariable:
            sums = pt.inc_subtensor(pt.zeros(counts.size)[slot], values.ravel()[rows])
            return sums.reshape(shape)

        eta = self._predictor_at(x, inputs)[0]
        rule = self.predictor.rule(inputs, tiles)
        scores = self.tile_scores(eta, counts, tile_sums, rule, parameters)
        met = tile_volumes(self.region, tiles) > 0
        met[tile] = True
        return scores - pt.gammaln(counts + 1.0), met

    def _predictor_at(
        self, x: Values, inputs: Sequence[TensorVariable]
    ) -> tuple[TensorVariable, TensorVariable]:
        """At points `(..., n, d)`, and whether each is defined."""
        eta = self.predictor.symbolic(x.reshape((-1, self.region.d)), inputs)
        if (k := self.predictor.outputs) > 1:  # Of the k outputs, pattern i takes the i-th.
            by_output_and_pattern = eta.reshape((k, -1, k, x.shape[-2]))
            eta = by_output_and_pattern[np.arange(k), :, np.arange(k)].swapaxes(0, 1)
        return where_defined(eta if x.ndim == 2 else eta.reshape(x.shape[:-1]))

    def _read(self, value: TensorVariable) -> tuple[Values, Values, Values]:
        """Points `(..., n, d)`, which rows are present, and which lie in the window.

        Other rows are moved to a point of the window: f never sees them, nor do gradients.
        """
        region = self.region
        safe = region.spread(1)[:, 0]
        if isinstance(value, Constant):
            rows = value.data
            if is_padded(rows):
                most = np.isfinite(rows[..., 0]).sum(axis=-1).max()
                rows = rows[..., : max(most, 1), :]
                present = np.isfinite(rows[..., 0])
            else:
                rows = np.vstack([region.coordinates(rows).T, safe])
                present = np.arange(len(rows)) < len(rows) - 1
            inside = self._contains(rows)
            return np.where(inside[..., None], rows, safe), present, inside
        rows = value[:, None] if value.ndim == 1 else value
        present = pt.lt(abs(rows[..., 0]), np.inf)
        if rows.ndim == 2:  # Most of a latent pattern's storage is padding: skip it.
            rows = rows[present]
            present = pt.ones_like(rows[:, 0], dtype="bool")
        if region.constrained or self.predictor.parts:
            inside = PythonOp(self._contains, "bool", [None] * present.ndim)(rows)
        else:
            inside = pt.all((rows >= region.low[:, 0]) & (rows <= region.high[:, 0]), axis=-1)
        return pt.switch(inside[..., None], rows, safe), present, inside

    def _contains(self, rows: Array) -> Array:
        """Which of the rows `(..., n, d)` lie where their pattern can."""
        regions = self.predictor.parts or [self.region]
        by_part = (
            rows.reshape(-1, len(regions), *rows.shape[-2:]) if rows.size else rows[None, None]
        )
        inside = np.empty(by_part.shape[:-1], bool)
        for i, region in enumerate(regions if rows.size else ()):
            x = by_part[:, i].reshape(-1, region.d).T
            inside[:, i] = region.contains(x).reshape(len(by_part), -1)
        return inside.reshape(rows.shape[:-1])

    # ------------------------------------------------------------------ numbers

    def mean_size(
        self, arguments: Sequence[Array], rng: np.random.Generator | None = None
    ) -> float:
        return float(self.expected(arguments, rng=rng)[0])

    def expected(
        self,
        arguments: Sequence[Array],
        tiles: Array | None = None,
        rng: np.random.Generator | None = None,
    ) -> Array:
        """The expected number of points in each tile, by a rule."""
        eta, weights = self.predictor.numeric_rule(self.split(arguments)[1], tiles)
        with np.errstate(all="ignore"):
            intensity = self.intensity(eta, arguments, rng)
            totals = np.vecdot(weights, intensity)
            if np.isnan(totals).any():  # A node of no weight may have overflowed.
                totals = (weights * intensity).sum(axis=1, where=weights > 0)
        return totals

    def each(self, shape: tuple[int, ...], arguments: Sequence[Array]) -> list[list[Array]]:
        """The arguments for each pattern of a batch."""
        for name, value in zip(self.parameters, arguments):
            if not (np.asarray(value) > 0).all():
                raise ValueError(f"{name} must be positive, got {value}. Give it a positive prior.")
        return [self.of_pattern(shape, arguments, i) for i in range(math.prod(shape))]

    def of_pattern(self, shape: tuple[int, ...], arguments: Sequence[Array], i: int) -> list[Array]:
        """The arguments for one pattern of a batch, which is counted flat."""
        parameters, inputs = self.split(arguments)
        scalars = [np.broadcast_to(p, shape).flat[i] for p in parameters]
        return [*scalars, *self.predictor.for_pattern(inputs, i)]

    def draw(self, rng: np.random.Generator, batch: Array, *arguments: Array) -> Array:
        """Padded draws, one for each entry of `batch`."""
        return self.stack(
            [self.draw_one(rng, a) for a in self.each(batch.shape, arguments)], batch.shape
        )

    def start(self, batch: Array, *arguments: Array) -> Array:
        """Padded patterns of typical size and place, from which a chain can start."""
        rng = np.random.default_rng(0)
        x = self.region.spread(_START_CANDIDATES)
        found = []
        for given in self.each(batch.shape, arguments):
            weight = self.intensity(self.predictor.numeric(x, self.split(given)[1]), given)
            # At least one point, since children have no density without a parent.
            n = round(np.fmin(self.mean_size(given), self.capacity / 2)) or 1
            n = n if 0 < weight.sum() < np.inf else 0
            found.append(x[:, rng.choice(len(weight), n, p=weight / weight.sum()) if n else []])
        return self.stack(found, batch.shape)

    def stack(self, found: Sequence[Array], shape: tuple[int, ...]) -> Array:
        padded = np.array([pad(x, self.region, self.capacity) for x in found])
        return padded.reshape(*shape, self.capacity + 1, self.region.d)

    def unstack(self, padded: Array) -> list[Array]:
        return [unpad(one) for one in padded.reshape(-1, *padded.shape[-2:])]
