"""What the three processes share in their mathematics: density, draws and typical size."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph import Constant

from ..._core.checks import Array
from ..._core.padding import is_padded, pad, unpad
from ..._core.quadrature import by_tile, tile_of, tile_volumes
from ..._core.window import Region
from ..._model.graphs import PythonOp
from ..height.height import Height, where_defined

# Candidates from which the points of a starting pattern are picked.
_START_CANDIDATES = 50_000


@dataclass(eq=False)
class Law:
    """A law for patterns. Its arguments are its scalar `parameters`, then the height's inputs."""

    height: Height
    capacity: int = 0
    replica_capacity: int = 0  # the room for replicas of the data, if less is needed

    name: ClassVar[str]
    sized_by_data: ClassVar[bool] = True  # whether a fit settles how large its draws are
    parameters: ClassVar[tuple[str, ...]] = ()

    @property
    def region(self) -> Region:
        return self.height.region

    def split(self, arguments: Sequence[Any]) -> tuple[Sequence[Any], Sequence[Any]]:
        return arguments[: len(self.parameters)], arguments[len(self.parameters) :]

    def with_height(self, height: Height) -> Self:
        other = copy(self)
        other.height = height
        return other

    def seeing(self, value: Any) -> Self:
        """The same law, with a rule that suits this value if it is known."""
        if not isinstance(value, Constant):
            return self
        x, present, inside = self._read(value)
        return self.with_height(self.height.seeing([x[present & inside].T]))

    # ------------------------------------------------------------------ what a law defines

    def score(self, h: Any, present: Any, rule: Any, parameters: Sequence[Any]) -> Any:
        """The log density without its 1/n!, for heights `(..., n)` and a rule `(..., nodes)`."""
        raise NotImplementedError

    def intensity(
        self, h: Array, arguments: Sequence[Array], rng: np.random.Generator | None = None
    ) -> Array:
        """The intensity at numeric heights. If random: a draw, or without `rng` a typical one."""
        raise NotImplementedError

    def draw_one(self, rng: np.random.Generator, arguments: Sequence[Array]) -> Array:
        """One exact draw, as coordinates `(d, n)`."""
        raise NotImplementedError

    def tile_scores(self, h: Any, present: Any, rule: Any, parameters: Sequence[Any]) -> Any:
        """`score` for each tile (the last axis but one), given the other tiles."""
        return self.score(h, present, rule, [p[..., None] for p in parameters])

    # ------------------------------------------------------------------ densities

    def scores(self, x: Any, present: Any, arguments: Sequence[Any], finer: int) -> tuple[Any, Any]:
        """`score` for points `(..., n, d)`, and whether the height is defined at each."""
        parameters, inputs = self.split(arguments)
        h, defined = self._heights(x, inputs)
        return self.score(h, present, self.whole_rule(inputs, finer), parameters), defined

    def whole_rule(self, inputs: Sequence[Any], finer: int = 0) -> list[Any]:
        return [part[..., 0, :] for part in self.height.rule(inputs, finer=finer)]

    def logp(self, value: Any, arguments: Sequence[Any], finer: int = 0) -> Any:
        parameters, (x, present, inside) = self.split(arguments)[0], self._read(value)
        logp, defined = self.seeing(value).scores(x, present, arguments, finer)
        logp -= pt.gammaln(pt.sum(present, axis=-1) + np.float64(1))
        possible = pt.all(pt.and_(inside, defined) | ~present, axis=-1)
        # +inf can only be an overflow, as of N = count / integral, and a sampler would accept it.
        # NaN fails the same comparison, and so becomes -inf too.
        logp = pt.switch(possible & (logp < np.inf), logp, -np.inf)
        if not parameters:
            return logp
        names = ", ".join(self.parameters)
        return check_parameters(logp, *(p > 0 for p in parameters), msg=f"{names} > 0")

    def tile_logp(self, padded: Array, arguments: Sequence[Any], tiles: Array) -> tuple[Any, Array]:
        """Each tile's log-likelihood `(..., tiles)`, and which tiles meet the window."""
        parameters, inputs = self.split(arguments)
        x, present, _ = self._read(pt.constant(padded))
        n_tiles, batch = int(tiles.prod()), present.shape[:-1]
        group = tile_of(self.region, tiles, x.reshape(-1, self.region.d).T).reshape(present.shape)
        group += n_tiles * np.arange(np.prod(batch, dtype=int)).reshape(*batch, 1)
        x, weight = by_tile(
            group.ravel(),
            n_tiles * np.prod(batch, dtype=int),
            x.reshape(-1, self.region.d).T,
            present.ravel(),
        )
        present = weight.reshape(*batch, n_tiles, -1) > 0
        h, _ = self._heights(np.moveaxis(x, 0, -1).reshape(*batch, -1, self.region.d), inputs)
        h = h.reshape(present.shape)
        scores = self.tile_scores(h, present, self.height.rule(inputs, tiles), parameters)
        met = tile_volumes(self.region, tiles) > 0
        met |= present.any(axis=-1).reshape(-1, n_tiles).any(axis=0)
        return scores - pt.gammaln(present.sum(axis=-1) + 1.0), met

    def _heights(self, x: Any, inputs: Sequence[Any]) -> tuple[Any, Any]:
        h = self.height.symbolic(x.reshape((-1, self.region.d)), inputs)
        if (k := self.height.patterns) > 1:  # Each pattern takes its own height.
            own = h.reshape((k, -1, k, x.shape[-2]))[np.arange(k), :, np.arange(k)]
            h = own.swapaxes(0, 1)
        return where_defined(h if x.ndim == 2 else h.reshape(x.shape[:-1]))

    def _read(self, value: Any) -> tuple[Any, Any, Any]:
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
        if region.constrained:
            inside = PythonOp(self._contains, "bool", [None] * present.ndim)(rows)
        else:
            inside = pt.all((rows >= region.low[:, 0]) & (rows <= region.high[:, 0]), axis=-1)
        return pt.switch(inside[..., None], rows, safe), present, inside

    def _contains(self, rows: Array) -> Array:
        return self.region.contains(rows.reshape(-1, self.region.d).T).reshape(rows.shape[:-1])

    # ------------------------------------------------------------------ numbers

    def mean_size(
        self, arguments: Sequence[Array], rng: np.random.Generator | None = None
    ) -> float:
        return float(self.expected(arguments, rng=rng)[0])

    def expected(
        self,
        arguments: Sequence[Array],
        tiles: Array | None = None,
        finer: int = 0,
        rng: np.random.Generator | None = None,
    ) -> Array:
        """The expected number of points in each tile, by a rule."""
        heights, weights = self.height.numeric_rule(self.split(arguments)[1], tiles, finer)
        with np.errstate(all="ignore"):
            return (weights * self.intensity(heights, arguments, rng)).sum(
                axis=1, where=weights > 0
            )

    def each(self, shape: tuple[int, ...], arguments: Sequence[Array]) -> list[list[Array]]:
        """The arguments for each pattern of a batch."""
        parameters, inputs = self.split(arguments)
        for name, value in zip(self.parameters, parameters):
            if not (np.asarray(value) > 0).all():
                raise ValueError(f"{name} must be positive, got {value}. Give it a positive prior.")
        spread = [np.broadcast_to(p, shape) for p in parameters]
        own = self.height.patterns > 1
        return [[*(p[i] for p in spread), *inputs, *i[-1:] * own] for i in np.ndindex(shape)]

    def draw(self, rng: np.random.Generator, batch: Array, *arguments: Array) -> Array:
        """Padded draws, one for each entry of `batch`."""
        return self.stack(
            [self.draw_one(rng, a) for a in self.each(batch.shape, arguments)], batch.shape
        )

    def start(self, batch: Array, *arguments: Array) -> Array:
        """Padded patterns of typical size and place, from which a chain can start."""
        rng, x = np.random.default_rng(0), self.region.spread(_START_CANDIDATES)
        found = []
        for given in self.each(batch.shape, arguments):
            weight = self.intensity(self.height.numeric(x, self.split(given)[1]), given)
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
