"""The density, the draws and the forecasts of a process whose events trigger others."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from types import ModuleType
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import gammaln

from ..._core.checks import Array, TooManyPoints
from ..._core.doubts import InputWarning, warn
from ..observed import Observed
from ..predictor.predictor import Places, Predictor
from .hawkes_sums import decayed, mixture, triggered_rates
from .law import Arguments, Batch, Condition, Draws, Intensity, Latent, Seen, Values
from .poisson import PoissonLaw

# A simulation is stopped at this many triggered events, or at the capacity if that is more.
_MOST_TRIGGERED = 1_000_000
# An exponential delay passes this many times its scale with a chance of 4e-18.
_RECENT = 40
# Each tie hides about one trigger. This many, and this share, are within the posterior's spread.
_FEW_TIES = 4
_TIED_SHARE = 0.02
# Sorted times, for each type of a sequence.
Events = Sequence[Array]


@dataclass
class Trigger:
    """What one event adds: `children` on average, after a delay. With no exponent, exponential."""

    children: Any
    scale: Any
    exponent: Any = None

    def survival(self, age: Values, xp: ModuleType = np) -> Values:
        if self.exponent is None:
            return xp.exp(-age / self.scale)
        return xp.exp((1 - self.exponent) * xp.log1p(age / self.scale))

    def age_at(self, survival: Array) -> Array:
        if self.exponent is None:
            return -self.scale * np.log(survival)
        return self.scale * np.expm1(np.log(survival) / (1 - self.exponent))

    def effect(self, events: Array, times: Array) -> tuple[Array, Array]:
        """At sorted times, the intensity that sorted events add, and its integral so far."""
        sums = np.zeros((3, len(times)))
        if not (len(events) and len(times)):
            return sums[0], sums[1]
        rates = weights = np.array([1 / self.scale])
        if (p := self.exponent) is not None:
            logs, distinct, step = mixture(float(self.scale), float(p), times[-1] - events[0])
            level = np.log((p - 1) * step) + (p - 1) * np.log(self.scale) - gammaln(p)
            rates = np.exp(logs)
            slots = np.minimum(np.arange(len(logs)), distinct - 1)
            weights = np.bincount(slots, np.exp(level + p * logs - self.scale * rates))
            rates = rates[:distinct]
        masses = weights / rates
        decayed(events, times, rates, np.array([weights, masses, 0 * rates]), tuple(sums))
        so_far = masses.sum() * events.searchsorted(times) - sums[1]
        return self.children * sums[0], self.children * so_far


class Future:
    """One sequence after its record. It is drawn only as far as is asked, since it may explode."""

    def __init__(self, law: HawkesLaw, batch: Batch, record: Events, seed: np.integer) -> None:
        self.law = law  # on the rest of the window
        self.batch = batch
        self.record = record
        self.seed = seed
        self.now = float(law.region.low[0, 0])
        self.events: Events = [np.empty(0)] * len(record)

    @cached_property
    def _source(self) -> tuple[np.random.Generator, Events]:
        """A generator, and all the events of the background."""
        rng = np.random.default_rng(self.seed)
        return rng, self.law.immigrants(rng, self.batch)

    def until(self, time: float) -> Events:
        if time > self.now:
            rng, immigrants = self._source
            new = [times[(times > self.now) & (times <= time)] for times in immigrants]
            parents = _joined(self.record, self.events, new)
            born = self.law.descendants(rng, self.batch[0], parents, (self.now, time))
            self.events = list(map(np.sort, _joined(self.events, new, born)))
            self.now = time
        return self.events


def _joined(*pieces: Events) -> list[Array]:
    return [np.concatenate(of_type) for of_type in zip(*pieces)]


@dataclass
class HawkesIntensity(Intensity):
    """It is known up to the time `end`, from the record and perhaps a drawn future."""

    pattern: int
    end: float
    record: Events
    future: Future | None = None

    @property
    def background(self) -> Intensity:
        return self.law.typical(self.arguments)

    def _effect(self, pieces: Sequence[Events], times: Array) -> Array:
        """`Trigger.effect`, `(2, times)`, of all the types."""
        triggers = self.law.triggers(self.arguments)
        total = np.zeros((2, len(times)))
        for piece in pieces:
            for row, events in zip(triggers, piece):
                total += row[self.pattern % len(row)].effect(events, times)
        return total

    def _known(self, times: Array) -> list[Events]:
        if self.future is None:
            return [self.record]
        return [self.record, self.future.until(min(times.max(initial=-np.inf), self.end))]

    def at(self, places: Places) -> Array:
        order = np.argsort(places.x[0])
        times = places.x[0, order]
        total = self.background.at(places)
        total[order] += self._effect(self._known(times), times)[0] * (times <= self.end)
        return total

    def log_at(self, places: Places) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.at(places))

    def integral(self, tiles: Array | None = None) -> Array:
        region = self.law.region
        if region.has_predicate:
            raise ValueError("A HawkesProcess needs a region of (start, end), without where=.")
        edges = np.linspace(
            region.low[0, 0], region.high[0, 0], 2 if tiles is None else tiles[0] + 1
        )
        so_far = self._effect(self._known(edges), np.minimum(edges, self.end))[1]
        return self.background.integral(tiles) + np.diff(so_far)

    def triggered_before(self, patterns: Sequence[Array]) -> Array:
        first = self.pattern - self.pattern % self.law.types
        events = [np.sort(x[0]) for x in patterns[first : first + self.law.types]]
        return self._effect([events], events[self.pattern - first])[1]


class HawkesLaw(PoissonLaw):
    """Its predictor is the log of the background.

    Each run of `types` patterns is one sequence, in which all trigger all, and the parameters are
    then matrices. Otherwise `types` is 1, and each pattern is a sequence.
    """

    name = "HawkesProcess"
    is_poisson = False
    can_be_rounded = False

    def __init__(
        self, predictor: Predictor, parameters: tuple[str, ...], types: int | None
    ) -> None:
        super().__init__(predictor, parameters)
        self.types = types or 1
        self.core_ndims = {} if types is None else dict.fromkeys(parameters, 2)
        self.is_fitted_alone = True
        self.start_time = float(self.region.low[0, 0])
        self.last_time = float(self.region.high[0, 0])
        parts = self.parts or [self.region]
        self.ends = [self.last_time if p.spans is None else float(p.spans[0, 1]) for p in parts]
        self._ahead: dict[tuple[Predictor, float], Self] = {}

    def end_of(self, pattern: int) -> float:
        """Of its record."""
        return self.ends[pattern % len(self.ends)]

    def triggers(self, arguments: Arguments) -> list[list[Trigger]]:
        """By the type that triggers, and the type that is triggered."""
        matrices = [np.reshape(p, (self.types, self.types)) for p in self.split(arguments)[0]]
        return [[Trigger(*entry) for entry in zip(*rows)] for rows in zip(*matrices)]

    def _sequences(self, patterns: int) -> Iterator[slice]:
        return (slice(i, i + self.types) for i in range(0, patterns, self.types))

    # ------------------------------------------------------------------ the density

    def conditions(self, parameters: Sequence[Values]) -> list[Condition]:
        children, scale, *exponent = parameters
        return [
            Condition("children", "at least 0", children >= 0),
            Condition("scale", "positive", scale > 0),
            *(Condition("exponent", "above 1", p > 1) for p in exponent),
        ]

    def check_data(self, data: Observed, parameters: Sequence[TensorVariable]) -> None:
        """Doubt many ties. Only the first event of a sequence must come from the background."""
        n = sum(x.size for x in data.patterns)
        ties = n - sum(len(np.unique(x)) for x in data.patterns)
        if ties > _FEW_TIES + _TIED_SHARE * n:
            warn(
                "tied_points",
                InputWarning,
                f"{ties} of the {n} events repeat the time of another, as if rounded. Tied events "
                "do not trigger each other, so `children` will be too low and `scale` too long. "
                "Move each event to a random time within its day, or whatever the step is.",
            )
        firsts = []
        for rows in self._sequences(len(data.patterns)):
            earliest = min(x.min(initial=np.inf) for x in data.patterns[rows])
            firsts += [np.flatnonzero(x[0] == earliest) for x in data.patterns[rows]]
        patterns = [x[:, i] for x, i in zip(data.patterns, firsts)]
        names = firsts if data.rows is None else [r[i] for r, i in zip(data.rows, firsts)]
        super().check_data(replace(data, patterns=patterns, rows=names), parameters)

    def scores(
        self, x: Values, present: Values, arguments: Sequence[TensorVariable]
    ) -> tuple[TensorVariable, Values]:
        parameters, inputs = self.split(arguments)
        xp = np if isinstance(x, np.ndarray) else pt
        times = xp.where(present, x[..., 0], np.inf)
        if xp is pt:  # One more row, so that there always is one.
            times = pt.concatenate([times, pt.full((*times.shape[:-1], 1), np.inf)], axis=-1)
        times = xp.sort(times, axis=-1)
        present = times < np.inf
        moments = xp.where(present, times, self.start_time)
        eta, defined = self.predictor_at(moments[..., None], inputs)

        # From here on the axes are: sequence, type that triggers, type that is triggered, event.
        k = self.types
        n = times.shape[-1]
        patterns = xp.prod(times.shape[:-1]).astype("int64") if times.ndim > 1 else 1
        pairs = (patterns // k, k, k)
        if not self.core_ndims:
            parameters = [(p + xp.zeros(times.shape[:-1])).reshape(pairs) for p in parameters]
        children, *delay = (pt.broadcast_to(p, pairs) for p in parameters)
        by_pattern = pt.as_tensor_variable(times.reshape((patterns, n)))
        triggered = triggered_rates(by_pattern, k, *(p.ravel() for p in (children, *delay)))
        triggered = triggered.reshape((*pairs, n)).sum(axis=1)
        rate = pt.switch(defined, pt.exp(eta), 0) + triggered.reshape(times.shape, ndim=times.ndim)
        of_events = pt.log(pt.switch(present, rate, 1)).sum(axis=-1)

        ends = np.array(self.ends)[:, None] if len(self.ends) > 1 else self.ends[0]
        left = xp.where(present, ends - moments, 0).reshape((patterns // k, k, 1, n))
        trigger = Trigger(children, *(p[..., None] for p in delay))
        if trigger.exponent is None:  # Only recent events can have children after the end.
            is_recent = pt.lt(left.min(axis=(0, 1, 2)), _RECENT * trigger.scale.max())
            left = pt.as_tensor_variable(left)[..., pt.argmax(is_recent) :]
        born = (children * (n - trigger.survival(left, pt).sum(axis=-1))).sum(axis=1)
        born = born.reshape(times.shape[:-1], ndim=times.ndim - 1)
        return of_events - born - self.integral(arguments), np.True_

    # ------------------------------------------------------------------ draws

    def descendants(
        self, rng: np.random.Generator, arguments: Arguments, parents: Events, span: Sequence[float]
    ) -> list[Array]:
        """Within a span of time, a generation at a time."""
        triggers = self.triggers(arguments)
        found: list[list[Array]] = [[np.empty(0)] for _ in parents]
        room = max(self.capacity, _MOST_TRIGGERED)
        while any(map(len, parents)):
            born: list[list[Array]] = [[np.empty(0)] for _ in parents]
            for i, j in product(range(self.types), repeat=2):
                trigger = triggers[i][j]
                first = trigger.survival(np.maximum(span[0] - parents[i], 0))
                last = trigger.survival(span[1] - parents[i])
                means = trigger.children * (first - last)
                if not (room := room - means.sum()) > 0:
                    raise TooManyPoints(f"A simulation explodes. {self._cure(arguments[0])}")
                of = np.arange(len(means)).repeat(rng.poisson(means))
                survival = first[of] - (first - last)[of] * rng.random(len(of))
                born[j].append((parents[i][of] + trigger.age_at(survival)).clip(span[0], span[1]))
            parents = [np.concatenate(parts) for parts in born]
            for parts, times in zip(found, parents):
                parts.append(times)
        return [np.concatenate(parts) for parts in found]

    def _growth(self, children: Array) -> float:
        """The factor from one generation to the next."""
        if self.core_ndims:
            return float(np.abs(np.linalg.eigvals(children)).max())
        return float(np.max(children))

    def _cure(self, children: Array) -> str:
        return (
            f"Each event has {self._growth(children):.3g} children, and from 1 upwards their "
            "number grows without end. Give `children` a prior that stays below 1, such as a Beta; "
            "or, if it may be more, ask about a shorter span of time."
        )

    def immigrants(self, rng: np.random.Generator, batch: Batch) -> list[Array]:
        """The events of the background."""
        return [PoissonLaw.draw_one(self, rng, arguments)[0] for arguments in batch]

    def draw_batch(self, rng: np.random.Generator, batch: Batch) -> list[Array]:
        found = []
        for rows in self._sequences(len(batch)):
            first = self.immigrants(rng, batch[rows])
            span = self.start_time, self.end_of(rows.start)
            found += _joined(first, self.descendants(rng, batch[rows.start], first, span))
        return [np.sort(times)[None] for times in found]

    def draw(self, rng: np.random.Generator, batch: Array, *arguments: Array) -> Array:
        found = self.draw_batch(rng, self.each(batch.shape, arguments))
        try:
            return self.stack(found, batch.shape)
        except TooManyPoints as error:
            raise TooManyPoints(f"{error} {self._cure(arguments[0])}") from None

    def mean_size(self, arguments: Arguments, rng: np.random.Generator | None = None) -> float:
        """At most, and of the commonest type. With `rng`, from a Gamma of the count's spread."""
        parameters, values = self.split(arguments)
        inputs = values[: len(self.inputs)]
        each = (
            [values]
            if self.types == 1
            else [self.predictor.for_pattern(inputs, j) for j in range(self.types)]
        )
        immigrants = [self.typical([*parameters, *given]).total() for given in each]
        trigger = Trigger(*parameters)
        children = trigger.children * (1 - trigger.survival(self.last_time - self.start_time))
        spare = 1 - self._growth(children)
        if not (spare > 0 and np.isfinite(immigrants).all()):
            return np.inf
        mean = np.linalg.solve(np.eye(self.types) - np.transpose(children), immigrants).max()
        return float(mean if rng is None else rng.gamma(mean * spare**2, spare**-2))

    # ------------------------------------------------------------------ given the record

    def given(
        self, seen: Sequence[Seen], draws: Sequence[Batch], rng: np.random.Generator
    ) -> Draws:
        found = []
        sorted_for = None
        for patterns, batch in zip(seen, draws):
            if patterns is None:
                times = [x[0] for x in self.draw_batch(rng, batch)]
            elif patterns is not sorted_for:
                times = [np.sort(places.x[0]) for places in patterns]
                sorted_for = patterns
            records = [times[rows] for rows in self._sequences(len(batch))]
            found.append(
                [
                    HawkesIntensity(self, arguments, i, self.end_of(i), records[i // self.types])
                    for i, arguments in enumerate(batch)
                ]
            )
        return found

    def _after(self, end: float) -> Self:
        """The law on the rest of the window."""
        if (self.predictor, end) not in self._ahead:
            bounds = np.reshape([end, self.last_time], self.region.bounds.shape)
            self._ahead[self.predictor, end] = self.on(replace(self.region, bounds=bounds))
        return self._ahead[self.predictor, end]

    def extend(self, recorded: Sequence[Any], rng: np.random.Generator) -> list[Intensity]:
        """Beyond the record, each intensity is given one drawn future."""
        found: list[Intensity] = []
        for rows in self._sequences(len(recorded)):
            first = recorded[rows.start]
            future = None
            if first.end < self.last_time:
                batch = [intensity.arguments for intensity in recorded[rows]]
                future = Future(self._after(first.end), batch, first.record, rng.integers(2**63))
            found += [
                replace(v, law=self, end=self.last_time, future=future) for v in recorded[rows]
            ]
        return found

    def latent(self, seen: Seen, recorded: Sequence[Any], rng: np.random.Generator) -> Latent:
        found = Latent()
        if seen is not None:
            found.marks["triggered"] = [
                rng.random(places.n) * intensity.at(places) > intensity.background.at(places)
                for intensity, places in zip(recorded, seen)
            ]
        if min(self.ends) < self.last_time:
            extended: Any = self.whole().extend(recorded, rng)
            futures = [
                v.future.until(self.last_time)[v.pattern % self.types] if v.future else ()
                for v in extended
            ]
            found.patterns["unseen"] = [np.reshape(times, (1, -1)) for times in futures]
        return found
