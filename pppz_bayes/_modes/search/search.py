"""The search of a log density: climbs from the prior, then from about its modes, then screening.

Starts from the prior are independent, so how often they hit each maximum tells how likely it is
that another was missed. *Local* starts lie about known modes, and count as no hits.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core import trace
from ..._core.budget import OutOfBudget
from ..._core.checks import Array
from ..._core.limits import AT_ONCE, blocks
from ..._results.completeness import CONFIDENCE, chance_complete
from ..peaks.classify import ESTIMATES, PROPER, Kind
from ..target.space import SearchSpace
from ..target.starts import propose
from .climbs import Climbs
from .completeness import hidden_mode_rate

# This many of the highest modes get local starts, and explain gradients in the screening.
_MAX_CENTRES = 24
# The local starts about each of them.
_N_LOCAL_STARTS = 24
# The starts in one batch of the screening, which judges them by their gradient alone.
_BATCH = 2000
# The most starts that are screened beside a lone mode.
_BESIDE_ONE = 6000
# The most that are screened beside several.
_MOST_SCREENED = 150_000
# Once this share of the budget is spent, the search no longer goes on for negligible modes.
_PATIENCE = 0.15
# A mode this many nats lighter than the heaviest holds under 1e-5 of its mass.
NEGLIGIBLE = 12.0
# The fewest starts in a batch.
_MIN_STARTS = 10
# An expensive search ends once this many climbs have all reached one maximum. A basin that takes
# a third of the starts would have been met, with probability 0.99.
_UNANIMOUS = 12
# The starts of its first round, about a third of which are thinned out.
_FEW_STARTS = 20
# The search gives up after this many starts that find nothing.
_MOST_IN_VAIN = 600
# Once every mode has this many hits, one that attracts as many starts would have been met.
_SEVERAL_HITS = 4


class ModeSearch:
    """Modes more than `depth` nats lighter than the heaviest need not all be found.

    `effort`, at most 1, scales the numbers of starts down for an expensive density.
    """

    def __init__(
        self,
        space: SearchSpace,
        rng: np.random.Generator,
        wanted: Callable[[Array], bool],
        depth: float,
        effort: float,
    ) -> None:
        self.space = space
        self.rng = rng
        self.depth = depth
        self.effort = effort
        self.climbs = Climbs(space, rng, wanted, cheap=effort == 1)
        self.known = self.climbs.known
        self.d = space.layout.d
        self.n_starts = 0  # from the prior
        self.screened = 0
        self.defined = False  # whether the density was finite at any start
        self.cut_short = True
        self.interrupted = False
        self.certain = False  # whether there can be no other maximum
        self.unlisted = -np.inf  # the logp of the best mode whose copies are not all listed
        self._cost = 40.0 + 2 * self.d  # evaluations for one start: a guess, then as measured
        self._centres: set[int] = set()  # the modes that have had local starts

    def run(self, is_concave: bool) -> None:
        try:
            if is_concave:
                self._climb_once()
            if not self.certain:
                self._rounds(few=is_concave or self.effort < 1)
        except (OutOfBudget, KeyboardInterrupt) as stop:
            self.interrupted = isinstance(stop, KeyboardInterrupt)
        self.climbs.demote_ends_of_ridges()
        self.climbs.demote_low_plateaus()
        for index in self._highest_first(np.unique(self.known.family)):
            if not self.climbs.add_copies(index, room=1):
                self.unlisted = self.known.peaks[index].optimum.logp
                break

    def _climb_once(self) -> None:
        """A mode of a concave density is its only maximum. Any other end needs more climbs."""
        z = np.column_stack([self.space.centre, self._propose(_MIN_STARTS)])
        value = np.nan_to_num(self.space.density(z)[0], nan=-np.inf)
        self.climbs.explore(z[:, [value.argmax()]], counted=True)
        self.n_starts = 1
        self.certain = [peak.kind for peak in self.known.peaks] == [Kind.MODE]
        self.cut_short = not self.certain

    def _rounds(self, few: bool) -> None:
        wanted = _FEW_STARTS if few else np.clip(4000 / self.d, 24, 200)
        while n := int(min(wanted, 0.6 * self.space.affordable() / self._cost)):
            self._round(n)
            self._search_locally()
            budget = self.space.budget
            if budget.total + self.n_starts * self._cost > _PATIENCE * self.effort * budget.cap:
                self.depth = min(self.depth, NEGLIGIBLE)
            wanted = self._more_starts()
            if not wanted:
                self._screen()
                self.cut_short = False
                return

    def _heavy(self) -> Array:
        """The indices of the maxima that are wanted, and heavy enough to matter."""
        mass = np.array(self.climbs.log_masses)
        return np.flatnonzero(np.isfinite(mass) & (mass >= mass.max(initial=-np.inf) - self.depth))

    def _highest_first(self, index: Array) -> list[int]:
        return sorted(index.tolist(), key=lambda i: -self.known.peaks[i].optimum.logp)

    def _more_starts(self) -> int:
        """How many starts the next round needs: none if the list seems complete."""
        peaks = self.known.peaks
        floor = max((peak.optimum.logp for peak in peaks), default=-np.inf) - NEGLIGIBLE
        notable = [peak for peak in peaks if not peak.extended or peak.optimum.logp > floor]
        if self.effort < 1 and [peak.kind in ESTIMATES for peak in notable] == [True]:
            lacking = _UNANIMOUS - int(self.known.hits[self._heavy()].sum())
            if lacking < _UNANIMOUS / 2:
                return 2 * max(lacking, 0)
        elif len(notable) > 1:  # A density with several maxima may have small basins too.
            least = int(min(80 * max(self.d, 4), 1000, 40_000 // self.d) * self.effort**1.5)
            if self.n_starts < least:
                return least - self.n_starts
        hits = self.known.family_hits(self._heavy())
        if len(hits):
            done = chance_complete(hits[hits > 0], self.n_starts) >= CONFIDENCE
            # If most climbs stall, more of them show little. `prob_complete` counts the stalls.
            futile = self.climbs.stalled > hits.sum() and self.n_starts >= _MOST_IN_VAIN
            done = done or (futile and hits.min() >= _SEVERAL_HITS)
        else:
            done = bool(self.known.peaks) or self.n_starts >= _MOST_IN_VAIN * self.effort
        return 0 if done else self.n_starts

    def _propose(self, n: int) -> Array:
        modes = [peak.optimum.z for peak in self.known.peaks if peak.kind in PROPER]
        return propose(self.space, modes, n, self.rng)

    def _round(self, n: int) -> None:
        before = self.space.affordable()
        for block in blocks(n, width=min(self.d, 24) * self.d):
            z = self._propose(block.stop - block.start)
            value = self.space.density(z)[0]
            self.defined |= bool(np.isfinite(value).any())
            # The rank of the density stands in for a distance: the lower half is thinned.
            rank = np.argsort(np.argsort(-value)) / len(value)
            kept = self.rng.random(len(value)) < np.maximum(1.5 - 2 * rank, 0.3)
            kept &= np.isfinite(value)
            if self.effort < 1 and not self.known.peaks:
                # Where climbs are expensive one goes ahead, so that the rest can stop early.
                self.climbs.explore(z[:, kept & (rank == 0)], counted=True)
                kept &= rank > 0
            self.climbs.explore(z[:, kept], counted=True)
            self.n_starts += z.shape[1]
        self._cost = max((before - self.space.affordable()) / n, 1)
        trace.log.debug(
            "round: %d starts so far, %d maxima known", self.n_starts, len(self.known.peaks)
        )

    def _heavy_families(self) -> list[int]:
        """One of each family of heavy maxima, highest first."""
        heavy = self._heavy()
        first = np.unique(self.known.family[heavy], return_index=True)[1]
        return self._highest_first(heavy[first])

    def _search_locally(self) -> None:
        """Climb from about the highest modes, where a vague prior's starts are too sparse."""
        most = max(_MAX_CENTRES * 24 // max(self.d, 24), 2)
        while True:
            centres = [i for i in self._heavy_families()[:most] if i not in self._centres]
            centres = centres[: int(self.space.affordable() / (4 * _N_LOCAL_STARTS * self._cost))]
            if not centres:
                break
            self._centres.update(centres)
            self.climbs.explore(np.hstack([self._local_starts(i) for i in centres]), counted=False)
        self._recombine()

    def _local_starts(self, index: int) -> Array:
        """Starts from 1.5 to 300 standard deviations from a mode; nearer if climbs are costly."""
        best = self.known.peaks[index].optimum
        d = self.d
        n = _N_LOCAL_STARTS if d <= 50 and self.effort == 1 else _N_LOCAL_STARTS // 3
        distance = np.geomspace(1.5, max(300 * self.effort, 10), n)
        move = best.cov_factor @ self.rng.standard_normal((d, n)) * distance
        # Every other start moves one entry alone, as when a mixture's component shifts.
        chosen = np.arange(d)[:, None] == self.rng.integers(d, size=n // 2)
        move[:, ::2] = np.where(chosen, move[:, ::2], 0)
        reach = np.where(self.space.layout.transformed, 3 * np.minimum(self.space.scale, 1), np.inf)
        return best.z[:, None] + np.clip(move, -reach[:, None], reach[:, None])

    def _recombine(self) -> None:
        """Modes that differ in independent ways, such as signs, give others by swapping entries."""
        while len(heavy := self._heavy()) > 2:
            families = len(self._heavy_families())
            if self.space.affordable() < 20 * families * self._cost**0.5:
                return
            modes = [self.known.peaks[i].optimum for i in heavy]
            places = np.array([mode.z for mode in modes]).T
            n = min(8 * families, AT_ONCE // self.d)
            first, second = self.rng.integers(len(heavy), size=(2, n))
            z = np.where(self.rng.random((self.d, n)) < 0.5, places[:, first], places[:, second])
            value = self.space.density(z)[0]
            high = value > min(mode.logp for mode in modes) - 2
            z = z[:, high & (self.known.holding(z, value) < 0)]
            affordable = int(self.space.affordable() / self._cost / 2)
            self.climbs.explore(z[:, :affordable], counted=False)
            if len(self._heavy()) <= len(heavy):
                return

    def _screen(self) -> None:
        """Look for narrow modes, by climbing only from starts that no known mode explains."""
        known = self.known
        found = len(self.known.peaks)
        most = _MOST_SCREENED if len(self._heavy()) > 1 else _BESIDE_ONE
        while (
            0 < len(self._heavy()) <= _MAX_CENTRES
            and self.screened < most * self.effort**2
            and self.space.affordable() > 3 * _BATCH
            and hidden_mode_rate(self.n_starts + self.screened, self.d, found) >= 1 - CONFIDENCE
        ):
            batch = _BATCH if self.screened else _BATCH // 20
            z = self._propose(max(int(batch * self.effort), _MIN_STARTS))
            value, gradient = self.space.density(z)
            holder = known.explaining(z, gradient, _MAX_CENTRES)
            unexplained = np.flatnonzero(np.isfinite(value) & (holder < 0))
            # Where the density is far from normal, its gradients explain nothing.
            if len(unexplained) > 0.15 * z.shape[1]:
                break
            known.credit(holder)
            self.climbs.explore(z[:, unexplained], counted=True)
            self.screened += z.shape[1]
            if len(known.peaks) > found:
                self._search_locally()
                found = len(known.peaks)
                most = _MOST_SCREENED
