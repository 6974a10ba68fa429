"""What callers may ask of a law: its density, a draw, and its intensity given a pattern."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph import Constant
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._core.padding import is_padded, pad, unpad
from ..._core.windows.window import Region
from ..._model.graphs import PythonOp
from ..observed import Observed
from ..predictor.predictor import Places, Predictor

# Candidates from which the points of a starting pattern are picked.
_START_CANDIDATES = 50_000

# Numbers where they are known when the graph is built, and otherwise a tensor.
Values: TypeAlias = Array | TensorVariable
# Numbers for a law's arguments: of one pattern, and of each pattern of a batch.
Arguments: TypeAlias = Sequence[Any]
Batch: TypeAlias = Sequence[Arguments]
# The points of each pattern of a batch, if they are known.
Seen: TypeAlias = Sequence[Places] | None


class Condition(NamedTuple):
    """What a parameter must be, such as "positive", and whether it is."""

    name: str
    must_be: str
    holds: Values


@dataclass
class Latent:
    """What a likelihood sums over, drawn once. Each list has an entry for each pattern."""

    numbers: dict[str, list[float]] = field(default_factory=dict)
    patterns: dict[str, list[Array]] = field(default_factory=dict)  # coordinates `(d, n)`
    marks: dict[str, list[Array]] = field(default_factory=dict)  # a value for each observed point


@dataclass
class Intensity:
    """One pattern's intensity on its law's region, once all that is random in it is drawn."""

    law: Any
    arguments: Arguments

    def log_at(self, places: Places) -> Array:
        """At places within the bounds. NaN stands for an intensity of 0, as -inf does."""
        raise NotImplementedError

    def integral(self, tiles: Array | None = None) -> Array:
        """The expected number of points in each tile."""
        raise NotImplementedError

    def at(self, places: Places) -> Array:
        with np.errstate(over="ignore"):
            return np.fmax(np.exp(self.log_at(places)), 0.0)

    def total(self) -> float:
        """The expected number of points, as the likelihood has it."""
        return float(self.integral()[0])

    def log_total(self) -> float:
        return float(np.log(self.total()))

    def zoned_law(self, whole: Region, zones: Sequence[Region]) -> Law | None:
        """Its law on `whole`, under which `by_zone` gives each zone's integral; if it has one."""
        return None

    def by_zone(self) -> Array:
        raise NotImplementedError

    def peak(self) -> float:
        """The highest value that is known without a search."""
        return 0.0

    @property
    def background(self) -> Intensity:
        """The part that does not depend on the pattern's own points."""
        return self

    def triggered_before(self, patterns: Sequence[Array]) -> Array | float:
        """Had the batch these patterns: the integral of the rest, up to each of its own points."""
        return 0.0

    def under(self, law: Law) -> Self:
        """The same on another region, or with another predictor or rule."""
        return replace(self, law=law)


# By draw and by pattern.
Draws: TypeAlias = Sequence[Sequence[Intensity]]


class Law:
    """A law for patterns. Its arguments are its `parameters`, then the inputs of its predictor.

    A new law defines `scores`, `draw_one` and `typical`. The other methods have defaults that suit
    a pattern that is Poisson given the arguments.
    """

    name: str
    parameters: tuple[str, ...] = ()
    # The trailing axes of a parameter that make one pattern's value, if any. Others are a batch's.
    core_ndims: dict[str, int] = {}
    is_poisson = True  # given the arguments, so that its density follows from its intensity
    has_parents = False  # whether its first argument is a pattern about which its points cluster
    holds_integral = True  # whether the likelihood has an integral that random points can check
    is_fitted_alone = False  # whether a rough fit of `typical` to the data can say where it peaks
    states_its_integral = False  # whether the user gave that integral in closed form
    can_be_rounded = False  # whether resolution= is the cure for rounded points
    is_rounded = False  # whether it has that
    knows_its_size = True  # whether `mean_size` is safe to ask at any draw of a prior

    def __init__(self, region: Region, predictor: Predictor | None = None) -> None:
        self.region = region  # where points can be recorded
        self.predictor = predictor  # the user's function of place, if the law has one
        self.population: Predictor | None = None  # in a survey, the same before any point is missed
        self.capacity = 0
        self.data: Observed | None = None  # what it was built for
        self.shrinks_replicas = False  # whether replicas may take less room than `capacity`
        self.first: Array | None = None  # `(d, n)`: where chains start, if the data chose that

    # ------------------------------------------------------------------ what a law defines

    def scores(
        self, x: Values, present: Values, arguments: Sequence[TensorVariable]
    ) -> tuple[TensorVariable, Values]:
        """The log density without its 1/n! of points `(..., n, d)`, and which are possible."""
        raise NotImplementedError

    def draw_one(self, rng: np.random.Generator, arguments: Arguments) -> Array:
        """One exact draw, as coordinates `(d, n)`."""
        raise NotImplementedError

    def typical(self, arguments: Arguments) -> Intensity:
        """The intensity, or a typical one if it is random."""
        raise NotImplementedError

    # ------------------------------------------------------------------ what it may redefine

    def conditions(self, parameters: Sequence[Values]) -> list[Condition]:
        return [Condition(name, "positive", p > 0) for name, p in zip(self.parameters, parameters)]

    def check_data(self, data: Observed, parameters: Sequence[TensorVariable]) -> None:
        """Refuse or doubt observed patterns, when the process is built."""

    def draw_batch(self, rng: np.random.Generator, batch: Batch) -> list[Array]:
        return [self.draw_one(rng, arguments) for arguments in batch]

    def mean_size(self, arguments: Arguments, rng: np.random.Generator | None = None) -> float:
        """The expected number of points. With `rng`, given a draw of whatever else is random."""
        return self.typical(arguments).total()

    def given(
        self, seen: Sequence[Seen], draws: Sequence[Batch], rng: np.random.Generator
    ) -> Draws:
        """The intensity of what is recorded, at each draw and given the patterns at that draw."""
        return [[self.typical(arguments) for arguments in batch] for batch in draws]

    def extend(self, recorded: Sequence[Intensity], rng: np.random.Generator) -> list[Intensity]:
        """Carry a batch's intensities over to this law, which is `whole` or a scenario of it."""
        return [intensity.under(self) for intensity in recorded]

    def latent(self, seen: Seen, recorded: Sequence[Intensity], rng: np.random.Generator) -> Latent:
        """By default, the points that a survey missed."""
        if self.population is None:
            return Latent()
        whole = self.whole()
        unseen = []
        for intensity, in_all in zip(recorded, whole.extend(recorded, rng)):
            places = Places(whole.draw_one(rng, intensity.arguments))
            missed = rng.random(places.n) * in_all.at(places) >= intensity.at(places)
            unseen.append(places.x[:, missed])
        return Latent(patterns={"unseen": unseen})

    def tile_scores(
        self, seen: Sequence[Places], tile_of: Sequence[Array], batch: Batch, tiles: Array
    ) -> Array:
        """`scores` for each pattern and tile, given the other tiles. `tile_of` is by point."""
        (intensities,) = self.given([seen], [batch], np.random.default_rng(0))
        scores = []
        for intensity, places, tile in zip(intensities, seen, tile_of):
            sums = np.bincount(tile, intensity.log_at(places), tiles.prod())
            scores.append(sums - intensity.integral(tiles))
        return np.array(scores)

    # ------------------------------------------------------------------ its window

    @property
    def window(self) -> Region:
        """The user's window, of which `region` is the surveyed part."""
        return self.region if self.population is None else self.population.region

    @property
    def parts(self) -> Sequence[Region]:
        """Each pattern's own surveyed part, if they differ."""
        return self.predictor.parts if self.predictor else ()

    def region_of(self, pattern: int) -> Region:
        return self.parts[pattern % len(self.parts)] if self.parts else self.region

    def with_predictor(self, predictor: Predictor) -> Self:
        other = copy(self)
        other.predictor = predictor
        other.region = predictor.region
        return other

    def on(self, region: Region) -> Self:
        """The same law on another window within the bounds, with no rule remembered."""
        other = copy(self)
        other.region = region
        other.predictor = self.predictor and self.predictor.on(region)
        return other

    def whole(self) -> Self:
        """The law of the whole population, on the whole window."""
        return self if self.population is None else self.with_predictor(self.population)

    def rough(self, nodes: int) -> Self:
        """The same, for sizes to a few percent."""
        return self.with_predictor(self.predictor.rough(nodes)) if self.predictor else self

    def for_value(self, value: TensorVariable) -> Self:
        """The same law, with a rule that suits this value if it is known."""
        if self.predictor is None or not isinstance(value, Constant):
            return self
        x, present, inside = self.read(value)
        return self.with_predictor(self.predictor.for_data(x[present & inside].T))

    # ------------------------------------------------------------------ its arguments

    @property
    def inputs(self) -> list[TensorVariable]:
        return self.predictor.inputs if self.predictor else []

    @property
    def patterns(self) -> int:
        """How many patterns have a function or a part of their own."""
        return self.predictor.patterns if self.predictor else 1

    def split(self, arguments: Sequence[Any]) -> tuple[Sequence[Any], Sequence[Any]]:
        return arguments[: len(self.parameters)], arguments[len(self.parameters) :]

    def batch_ndims(self, parameters: Sequence[Values]) -> list[int]:
        pairs = zip(self.parameters, parameters)
        return [value.ndim - self.core_ndims.get(name, 0) for name, value in pairs]

    def each(self, shape: tuple[int, ...], arguments: Sequence[Array]) -> list[Arguments]:
        """The arguments for each pattern of a batch."""
        for name, must_be, holds in self.conditions(self.split(arguments)[0]):
            if not np.all(holds):
                raise ValueError(
                    f"{name} must be {must_be}, got {arguments[self.parameters.index(name)]}. Give "
                    "it a prior that keeps it so."
                )
        return [self.of_pattern(shape, arguments, i) for i in range(math.prod(shape))]

    def of_pattern(self, shape: tuple[int, ...], arguments: Sequence[Array], i: int) -> Arguments:
        """The arguments for one pattern of a batch, which is counted flat."""
        parameters, inputs = self.split(arguments)
        own = []
        for value, ndim in zip(parameters, self.batch_ndims(parameters)):
            if ndim:
                for_all = np.broadcast_to(value, (*shape, *value.shape[ndim:]))
                value = for_all[np.unravel_index(i, shape)]
            own.append(value[()])
        return [*own, *(self.predictor.for_pattern(inputs, i) if self.predictor else ())]

    # ------------------------------------------------------------------ padded patterns

    def logp(self, value: TensorVariable, arguments: Sequence[TensorVariable]) -> TensorVariable:
        x, present, inside = self.read(value)
        logp, possible = self.for_value(value).scores(x, present, arguments)
        logp -= pt.gammaln(pt.sum(present, axis=-1) + np.float64(1))
        possible = pt.all(pt.and_(inside, possible) | ~present, axis=-1)
        # +inf can only be an overflow, as of N = count / integral, and a sampler would accept it.
        # NaN fails the same comparison, and so becomes -inf too.
        logp = pt.switch(possible & (logp < np.inf), logp, -np.inf)
        conditions = self.conditions(self.split(arguments)[0])
        if not conditions:
            return logp
        text = ", ".join(f"{name} must be {must_be}" for name, must_be, _ in conditions)
        return check_parameters(logp, *(condition.holds for condition in conditions), msg=text)

    def read(self, value: TensorVariable) -> tuple[Values, Values, Values]:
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
        if region.constrained or self.parts:
            inside = PythonOp(self._contains, "bool", [None] * present.ndim)(rows)
        else:
            inside = pt.all((rows >= region.low[:, 0]) & (rows <= region.high[:, 0]), axis=-1)
        return pt.switch(inside[..., None], rows, safe), present, inside

    def _contains(self, rows: Array) -> Array:
        """Which of the rows `(..., n, d)` lie where their pattern can."""
        regions = self.parts or [self.region]
        by_part = (
            rows.reshape(-1, len(regions), *rows.shape[-2:]) if rows.size else rows[None, None]
        )
        inside = np.empty(by_part.shape[:-1], bool)
        for i, region in enumerate(regions if rows.size else ()):
            x = by_part[:, i].reshape(-1, region.d).T
            inside[:, i] = region.contains(x).reshape(len(by_part), -1)
        return inside.reshape(rows.shape[:-1])

    def draw(self, rng: np.random.Generator, batch: Array, *arguments: Array) -> Array:
        """Padded draws, one for each entry of `batch`."""
        return self.stack(self.draw_batch(rng, self.each(batch.shape, arguments)), batch.shape)

    def start(self, batch: Array, *arguments: Array) -> Array:
        """Padded patterns from which a chain can start."""
        if self.first is not None:
            return self.stack([self.first] * batch.size, batch.shape)
        rng = np.random.default_rng(0)
        return self.stack(self.start_batch(rng, self.each(batch.shape, arguments)), batch.shape)

    def start_batch(self, rng: np.random.Generator, batch: Batch) -> list[Array]:
        """Patterns of typical size and place."""
        places = Places(self.region.spread(_START_CANDIDATES))
        found = []
        for arguments in batch:
            weight = self.typical(arguments).at(places)
            rows = []
            if 0 < weight.sum() < np.inf:
                # At least one point, since children have no density without a parent.
                n = round(np.fmin(self.mean_size(arguments), self.capacity / 2)) or 1
                rows = rng.choice(len(weight), n, p=weight / weight.sum()).tolist()
            found.append(places.x[:, rows])
        return found

    def stack(self, found: Sequence[Array], shape: tuple[int, ...]) -> Array:
        padded = np.array([pad(x, self.region, self.capacity) for x in found])
        return padded.reshape(*shape, self.capacity + 1, self.region.d)

    def unstack(self, padded: Array) -> list[Array]:
        return [unpad(one) for one in padded.reshape(-1, *padded.shape[-2:])]

    def placed(self, padded: Array) -> list[Array]:
        """The same, but a rounded point is moved to a random place in its cell."""
        return self.unstack(padded)


def under(law: Law, draws: Draws) -> Draws:
    return [[intensity.under(law) for intensity in batch] for batch in draws]
