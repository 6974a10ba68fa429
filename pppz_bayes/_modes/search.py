"""The search of a log density: climbs from the prior, offspring about modes, then screening."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.budget import OutOfBudget
from .._core.checks import Array
from .._search import trace
from .._search.solvers.bfgs import State
from .._search.trace import Status
from .._search.unseen import CONFIDENCE, chance_complete
from .classify import ESTIMATES, PROPER, Peak, diagnose, diagnose_kink, on_a_boundary
from .completeness import hidden_mode_rate
from .maxima import Maxima
from .objective import SearchSpace
from .polish import polish
from .steps import on_a_step, stepped_axes

# The modes whose surroundings get offspring, highest first, and the children of each.
_MOTHERS, _CHILDREN = 24, 24
# The evolution strategy is costly, so this many kinks of a wave get it, the highest first.
_KINKS = 6
# Numbers held for the points that climb together.
_WAVE = 2**20
# Starts that are screened by their gradient alone: in a batch, beside one mode, and at the most.
_BATCH, _BESIDE_ONE, _MOST_SCREENED = 2000, 6000, 150_000
_MOST_SPIKE_ENDS = 200


class ModeSearch:
    """Modes more than `depth` nats lighter than the heaviest need not all be found."""

    def __init__(
        self,
        space: SearchSpace,
        pool: Array,
        rng: np.random.Generator,
        depth: float,
        wanted: Callable[[Array], bool],
    ) -> None:
        self.space, self.pool, self.rng, self.depth, self.wanted = space, pool, rng, depth, wanted
        self.known, self.d = Maxima(space.layout), len(pool)
        self.parents = self.screened = self.lost = 0  # `lost` climbs ended at no maximum
        self.defined, self.cut_short, self.interrupted = False, True, False
        self.spike_ends: list[tuple[Array, Array]] = []  # each `z`, with its axes at fault
        self._cost = 40.0 + 2 * self.d  # evaluations for one parent: a guess, then as measured
        self._masses: list[float] = []
        self._mothers: set[int] = set()
        self._stepped: Array | None = None

    def run(self) -> None:
        try:
            n = int(np.clip(4000 / self.d, 24, 200))
            while n := int(min(n, 0.6 * self.space.affordable() / self._cost)):
                self._round(n)
                self._offspring()
                if not (n := self._more_parents()):
                    self._screen()
                    self.cut_short = False
                    return
        except (OutOfBudget, KeyboardInterrupt) as stop:
            self.interrupted = isinstance(stop, KeyboardInterrupt)

    def _matter(self) -> Array:
        """The indices of the maxima that are wanted, and heavy enough."""
        mass = np.array(self._masses)
        return np.flatnonzero(np.isfinite(mass) & (mass >= mass.max(initial=-np.inf) - self.depth))

    def _more_parents(self) -> int:
        hits = self.known.hits[self._matter()]
        # Once a density has shown several maxima, it may well have small basins too.
        least = min(80 * max(self.d, 4), 1000, 40_000 // self.d) if len(self.known.peaks) > 1 else 0
        if self.parents < least:
            return least - self.parents
        if not len(hits):
            return 0 if self.known.peaks or self.parents >= 600 else self.parents
        return 0 if chance_complete(hits[hits > 0], self.parents) >= CONFIDENCE else self.parents

    def _propose(self, n: int) -> Array:
        """The blurred prior: some inflated or shrunk, some opposite known modes or out to far
        ones."""
        rng, centre, scale = self.rng, self.space.centre[:, None], self.space.scale[:, None]
        # Half take each entry from another draw, since the pool itself is small.
        rows = np.where(
            np.arange(n) % 2,
            rng.integers(self.pool.shape[1], size=(self.d, n)),
            rng.integers(self.pool.shape[1], size=n),
        )
        z = np.take_along_axis(self.pool, rows, axis=1) + 0.25 * scale * rng.standard_normal(
            (self.d, n)
        )
        share = rng.random(n)
        z = centre + (z - centre) * np.select(
            [share < 0.2, share < 0.45], [3, rng.uniform(0.3, 1, n)], 1
        )
        if modes := [p.optimum.z for p in self.known.peaks if p.kind in PROPER]:
            offsets = np.array(modes).T - centre
            # In many dimensions a wide basin takes nearly every start. Its far side is the best
            # hope.
            mirrored = (
                centre - offsets[:, rng.integers(len(modes), size=n)] + rng.random(n) * (z - centre)
            )
            z = np.where((share > 0.45) & (share < 0.55), mirrored, z)
            span = np.abs(offsets).max(axis=1, keepdims=True)
            z = np.where(
                (share > 0.75) & (span > 2.5 * scale),
                centre + 2 * span * rng.uniform(-1, 1, z.shape),
                z,
            )
        return z

    def _round(self, n: int) -> None:
        before = self.space.affordable()
        for wave in np.array_split(np.arange(n), n * min(self.d, 24) * self.d // _WAVE + 1):
            z = self._propose(len(wave))
            value = self.space.density(z)[0]
            self.defined |= bool(np.isfinite(value).any())
            # The rank of the density stands in for a distance: the lower half is thinned.
            chance = np.maximum(1.5 - 2 * np.argsort(np.argsort(-value)) / len(value), 0.3)
            self._explore(z[:, np.isfinite(value) & (self.rng.random(len(value)) < chance)], True)
            self.parents += len(wave)
        self._cost = max((before - self.space.affordable()) / n, 1)
        trace.log.debug(
            "round: %d parents so far, %d maxima known", self.parents, len(self.known.peaks)
        )

    def _offspring(self) -> None:
        """Children of the highest modes, for where a vague prior's parents are too sparse."""
        rng, d, peaks = self.rng, self.d, self.known.peaks
        while True:
            rows = sorted(self._matter(), key=lambda i: -peaks[i].optimum.logp)
            mothers = [
                i for i in rows[: max(_MOTHERS * 24 // max(d, 24), 2)] if i not in self._mothers
            ]
            mothers = mothers[: int(self.space.affordable() / (4 * _CHILDREN * self._cost))]
            if not mothers:
                return self._recombine()
            self._mothers.update(mothers)
            children, n = [], _CHILDREN if d <= 50 else _CHILDREN // 3
            for best in (peaks[i].optimum for i in mothers):
                move = best.root @ rng.standard_normal((d, n)) * np.geomspace(1.5, 300, n)
                # Every other child moves one entry alone, as when a mixture's component shifts.
                move[:, ::2] *= np.arange(d)[:, None] == rng.integers(d, size=n // 2)
                reach = np.where(
                    self.space.layout.transformed, 3 * np.minimum(self.space.scale, 1), np.inf
                )
                children.append(best.z[:, None] + np.clip(move, -reach[:, None], reach[:, None]))
            self._explore(np.hstack(children), False)

    def _recombine(self) -> None:
        """Modes that differ in independent ways, such as signs, give others by swapping entries."""
        while (
            len(rows := self._matter()) > 2
            and self.space.affordable() > 20 * len(rows) * self._cost**0.5
        ):
            best = [self.known.peaks[i].optimum for i in rows]
            z, n = np.array([b.z for b in best]).T, min(8 * len(rows), _WAVE // self.d)
            z = np.where(
                self.rng.random((self.d, n)) < 0.5,
                *z[:, self.rng.integers(len(rows), size=(2, n))].swapaxes(0, 1),
            )
            value = self.space.density(z)[0]
            high = value > min(b.logp for b in best) - 2
            z, value = z[:, high], value[high]
            z = z[:, self.known.holding(z, value) < 0]
            self._explore(z[:, : int(self.space.affordable() / self._cost / 2)], False)
            if len(self._matter()) <= len(rows):
                return

    def _screen(self) -> None:
        """Look for narrow modes, by climbing only from starts that no known mode explains."""
        known, found = self.known, len(self.known.peaks)
        most = _MOST_SCREENED if len(self._matter()) > 1 else _BESIDE_ONE
        while (
            0 < len(self._matter()) <= _MOTHERS
            and self.screened < most
            and self.space.affordable() > 3 * _BATCH
        ):
            if hidden_mode_rate(self.parents + self.screened, self.d, found) < 1 - CONFIDENCE:
                break
            z = self._propose(_BATCH if self.screened else _BATCH // 20)
            value, slope = self.space.density(z)
            home = known.explaining(z, slope, _MOTHERS)
            odd = np.flatnonzero(np.isfinite(value) & (home < 0))
            # Where the density is far from normal, its gradients explain nothing.
            if len(odd) > 0.15 * z.shape[1]:
                break
            known.credit(home)
            self._explore(z[:, odd], True)
            self.screened += z.shape[1]
            if len(known.peaks) > found:
                self._offspring()
                found, most = len(known.peaks), _MOST_SCREENED

    def _explore(self, z: Array, counted: bool) -> None:
        self._kinks = _KINKS
        for _ in range(3):  # An end that proves to be on a slope climbs again.
            if z.size:
                z = self._climb(z, counted)
        self.lost += z.shape[1]
        trace.report(Status.STALLED, "the climb reached no maximum", z)

    def _climb(self, z: Array, counted: bool) -> Array:
        """Returns the points from which to climb on."""
        t, home, again = self.space, np.full(z.shape[1], -1), [z[:, :0]]

        def arrived(s: State) -> Array:
            home[s.row] = self.known.holding(t.to_z(s.x), -s.y[0], t.slope_in_z(s.x, s.gradient))
            return home[s.row] >= 0

        ends = t.ascend(t.to_u(z), arrived)
        ends = ends[home[ends.row] < 0]
        ends = ends[np.argsort(ends.y[0])]
        z, logp, row = t.to_z(ends.x), -ends.y[0], ends.row
        try:
            while len(row):
                home[row[0]] = self._settle(z[:, 0], logp[0], again)
                # The ends of one maximum are alike in height, and so come next.
                alike = np.flatnonzero(logp > logp[0] - 0.2)[1:]
                home[row[alike]] = self.known.holding(z[:, alike], logp[alike])
                left = np.flatnonzero(home[row] < 0)
                z, logp, row = (v[..., left[left > 0]] for v in (z, logp, row))
        finally:
            if counted:
                self.known.credit(home)
        return np.hstack(again)

    def _settle(self, z: Array, logp: float, again: list[Array]) -> int:
        """The maximum that an end belongs to, new if need be. Or -1, with a start in `again`."""
        if (index := self._known(z, logp)) >= 0:
            return index
        verdict = on_a_boundary(self.space, z, logp)
        verdict = self._inside(z) if verdict is None else verdict
        if isinstance(verdict, Peak):
            return self._enter(verdict)
        again.append(verdict[:, None])
        return -1

    def _inside(self, z: Array) -> Peak | Array:
        t = self.space
        if self._stepped is not None and self._stepped.any():
            return self._on_a_step(z, self._stepped)
        optimum = polish(t.density, z, t.scale)
        verdict = diagnose(t, optimum)
        if getattr(verdict, "kind", "") not in ("mode", "unbounded") and self._stepped is None:
            self._stepped = stepped_axes(t, optimum.z, self.pool)
            if self._stepped.any():
                return self._on_a_step(optimum.z, self._stepped)
        if isinstance(verdict, Peak) and verdict.kind == "kink":
            self._kinks -= 1
            return diagnose_kink(t, optimum, self.rng) if self._kinks >= 0 else optimum.z
        return verdict

    def _on_a_step(self, z: Array, stepped: Array) -> Peak | Array:
        """Scans are costly, so after a few the ends are taken to lead to the best step known."""
        steps = [peak for peak in self.known.peaks if peak.kind == "step"]
        self._kinks -= 1
        if steps and self._kinks < 0:
            return max(steps, key=lambda peak: peak.optimum.logp)
        return on_a_step(self.space, z, stepped, self.pool) or z

    def _known(self, z: Array, logp: float) -> int:
        """A known maximum that holds `z`, or a kink or edge that it reaches without going down."""
        if (index := self.known.holding(z[:, None], np.array([logp]))[0]) >= 0:
            return int(index)
        for index, peak in enumerate(self.known.peaks):
            best = peak.optimum
            if (peak.kind == "kink" or best.shape == "walled") and best.logp > logp - 1e-5:
                way = z[:, None] + (best.z - z)[:, None] * np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9])
                if (np.diff(np.r_[logp, self.space.density(way)[0], best.logp]) > -1e-5).all():
                    return index
        return -1

    def _enter(self, peak: Peak) -> int:
        best = peak.optimum
        if peak.kind == "unbounded" and len(self.spike_ends) < _MOST_SPIKE_ENDS:
            self.spike_ends.append((best.z, peak.axes))
        if peak.kind in ESTIMATES and (index := self._known(best.z, best.logp)) >= 0:
            trace.report(Status.DUPLICATE, "a known maximum", best.z[:, None])
            return index
        # The points of one ridge or spike differ, so those are known by their kind and height.
        diffuse = peak.kind not in ESTIMATES or (peak.kind == "boundary" and best.shape != "round")
        for index, other in enumerate(self.known.peaks if diffuse else ()):
            alike = other.kind == peak.kind and (
                peak.kind == "ridge" or (other.axes == peak.axes).all()
            )
            if alike and (peak.kind == "unbounded" or abs(other.optimum.logp - best.logp) < 1e-3):
                other.axes = other.axes | peak.axes
                return index
        index, free = self.known.add(peak), np.ix_(~peak.axes, ~peak.axes)
        counts = not diffuse and self.wanted(best.z)
        self._masses.append(
            best.logp + np.linalg.slogdet(best.root[free])[1] if counts else -np.inf
        )
        trace.report(Status.ACCEPTED, peak.kind, best.z[:, None])
        return index
