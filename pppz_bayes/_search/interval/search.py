"""The default search on an interval, where neighbours give slopes and brackets for free."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._core import trace
from ..._core.budget import OutOfBudget
from ..._core.checks import Array
from ..._core.limits import blocks
from ..._core.records import Found
from ..._core.trace import Status
from ..._results.completeness import CONFIDENCE, PLENTY, chance_complete
from ..faults import repair_near
from ..field import Findings, StartCounts, VectorField
from ..rounding_noise import noise_along
from .brackets import EVALUATIONS, Closed, close
from .hidden_poles import uncover
from .multiple_zeros import CoveringZeros, MultipleZeros, rounded_floors, vanishing_ends
from .noisy_cells import known_noise
from .samples import Places, RoughCells, Samples, among, crosses, key, merged
from .subdivide import Census, Subdivision
from .underflow import Underflows, without_underflow

# Later rounds bring every basin up to at least this many points.
_FEWEST_IN_A_BASIN = 16
# The chance of one more miss, for each zero that the latest round uncovered.
_RISK_OF_A_LATE_FIND = 0.02
# A batch has a rate that just resolves f, so there one late pair is no surprise.
_RISK_IN_A_BATCH = 0.003
# The chance of a miss beside each pole that the budget did not let us examine.
_RISK_BESIDE_A_POLE = 0.5
_BRACKETS_AT_ONCE = 2**15
_MANY_DECADES = 1e3
_IDLE_ROUNDS = 4
# Cells below this share of the window come from closing in on something, and are no fair sample.
_MINUTE = 1e-5
# With this many starts, more go at these shares of the window from each end.
_AMPLE, _TO_AN_END = 1000, 4e-3 * 0.6 ** np.arange(20)
# Where f jumps, a cell wider than this share of the gaps between its zeros could hide a whole
# tooth.
_WIDEST_CELL = 0.3
# Up to this many crossings are tested for noise so many times louder than it is further off.
_MOST_EXAMINED, _LOUDER, _AMPLE_BUDGET = 64, 30, 20_000
_ROUND = "round: %d samples, %d zeros, %d evaluations"


class IntervalSearch:
    """Zeros of a real function of one variable, for every problem of a batch."""

    def __init__(self, field: VectorField, effort: StartCounts, rng: np.random.Generator) -> None:
        self.field, self.effort, self.rng = field, effort, rng
        self.problems, self._count = field.budget.problems, field.budget.per_problem
        self.result = Findings.empty(1, 1, self.problems)
        self.simple = Samples.empty()
        self.edges = self.simple  # the last defined points before a region of NaN
        self.underflows = Underflows.none()
        self.crossings = np.zeros(self.problems)
        self.scale = np.zeros(self.problems)  # the largest |f|, away from poles
        self._fair_hits, self._idle, self._unpaid = np.zeros((3, self.problems))

    def run(self) -> Findings[Found]:
        try:
            self._rounds()
        except (OutOfBudget, KeyboardInterrupt) as stop:
            self.result.interrupted = isinstance(stop, KeyboardInterrupt)
            self._salvage()
        if self.problems == 1 and self._unpaid.any():
            rate = _RISK_BESIDE_A_POLE * self._unpaid
            self.result.overlooked += [rate, rate + rate**2]
            self.result.cut_short[:] = True
        self.result.doubt_underflow(self.underflows.problem[self.underflows.doubtful])
        return self.result

    def _rounds(self) -> None:
        result, field, alone = self.result, self.field, self.problems == 1
        samples = self._first_samples()
        if (alone or field.jumps_count) and self._repairs_at_crossings(samples):
            samples.y = field(samples.x[None], samples.problem)[0]
        samples, self._unpaid = uncover(field, samples)
        changes = samples.sign_changes()
        self.crossings = self._count(samples.problem[changes])
        if alone:  # Solve these now, to have some zeros if the search is stopped.
            self._solve(samples, changes[: int(min(field.affordable(), 1e9) / 50)], limit=12)
        rough = RoughCells.at(np.empty(0), np.empty(0, int))
        while len(samples):
            starts = samples.ends()[0]
            active, before = self._count(samples.problem[starts]) > 0, field.affordable()
            self.scale[active] = np.maximum(self.scale[active], self._scale_of(samples, starts))
            samples, rough, census = Subdivision(field, self.scale, self.rng).run(
                samples, rough[active[rough.problem]], self._count(self.simple.problem)
            )
            basin = _basins(samples)
            short = self._record(samples, rough, census, basin, active)
            found = result.found
            trace.log.debug(_ROUND, len(samples), len(found), field.budget.total)
            # Cells are dropped with caution, so a search that is nearly there can often go on.
            nearly_there = result.overlooked[0, 0] < 2 * len(found)
            if alone and short[0] and nearly_there and field.affordable() < 0.8 * before:
                continue
            sure = chance_complete(found.fair_hits, result.n_starts.sum(), self.problems)
            unsure = sure * np.exp(-result.overlooked[0]) < CONFIDENCE
            too_wide = self._too_wide(samples, rough)
            again = active & ~short & (unsure | (self._count(samples.problem, too_wide) > 0))
            result.cut_short[active] = (short | again)[active]
            if not again.any():
                return
            kept = again[samples.problem]
            basin = np.cumsum(np.diff(basin[kept], prepend=basin[kept][0]) != 0)
            samples = self._next_round(samples[kept], rough, basin, again, too_wide[kept])

    def _repairs_at_crossings(self, samples: Samples) -> bool:
        """Bridge any 0/0 on which a bracket would close, as symmetry often has it.

        In a batch, the first problem stands for all.
        """
        function, at = self.field.function, samples.sign_changes()
        at = at[samples.problem[at] == 0]
        at = at[np.abs(samples.y[at]) < np.abs(samples.y[np.maximum(at - 4, 0)])]  # not at a pole
        if not 0 < len(at) <= _MOST_EXAMINED or self.field.affordable() < _AMPLE_BUDGET:
            return False
        x, off = samples.x[None, at], np.full((1, len(at)), 0.07 * self.field.region.width[0])
        noise = noise_along(VectorField(function), x, 0 * at, off, (0, -1, 1), off / 1e4)[:, 0]
        before = function.region
        for i in at[noise[0] > _LOUDER * noise[1:].max(axis=0)]:
            left, right = before.unstretched(samples.x[None, i : i + 2]).T[..., None]
            repair_near(function, (left + right) / 2, right - left)
        return function.region is not before

    def _scale_of(self, samples: Samples, starts: Array) -> Array:
        """For each problem, the largest |f| at both ends of a cell that is not minute.

        Samples close in on poles. Beside the values there, all else would pass for rounding noise.
        """
        size, least = np.abs(samples.y), min(_MINUTE, 0.1 / self.effort.first)
        wide = np.diff(samples.x) > least * self.field.region.width[0]
        held = np.append(np.where(wide, np.minimum(size[1:], size[:-1]), 0), 0)
        return np.nan_to_num(np.fmax.reduceat(held, starts))

    def _next_round(
        self, samples: Samples, rough: RoughCells, basin: Array, again: Array, too_wide: Array
    ) -> Samples:
        """The samples, with new starts, of the problems that can use and afford them."""
        found, field = self.result.found, self.field
        noise, _ = known_noise(merged(rough[rough.noise > 0]), samples.x, samples.problem)
        worthwhile = ~among(samples, rough) & ~(np.abs(samples.y) < 1e3 * noise)
        rate = np.maximum(self._rates(samples, basin) * worthwhile, 8 * too_wide)
        # When rounds add no hits, as in noise, more of them will not either.
        fair_hits = self._count(found.problem, np.minimum(found.fair_hits, PLENTY))
        self._idle, self._fair_hits = (self._idle + 1) * (fair_hits == self._fair_hits), fair_hits
        futile = again & (self._idle >= _IDLE_ROUNDS)
        self.result.cut_short[futile] = False
        afforded = 1.2 * self._count(samples.problem, rate) < field.budget.left / field.cost
        kept = (~futile & afforded)[samples.problem]
        return self._more_starts(samples[kept], rate[kept])

    def _too_wide(self, samples: Samples, rough: RoughCells) -> Array:
        """Which samples start a cell that slopes cannot vouch for, among many jumps or poles."""
        found, broken = self.result.found, self._count(rough.problem[rough.noise == 0]) > 0
        zeros = merged(Places(found.x[0], found.problem)[found.isolated & broken[found.problem]])
        if len(zeros) < 6:
            return np.zeros(len(samples), bool)
        gaps = np.where(np.diff(zeros.problem) == 0, np.diff(zeros.x), np.inf)
        usual = np.sort(sliding_window_view(np.pad(gaps, 2, "reflect"), 5), axis=1)[:, 1]
        at = (zeros.keys.searchsorted(samples.keys) - 1).clip(0, len(gaps) - 1)
        # Only among evenly spaced zeros: a long gap beside a cluster hides nothing.
        even = (zeros.problem[at] == samples.problem) & (gaps[at] < 4 * usual[at])
        even &= (samples.x > zeros.x[at] - gaps[at]) & (samples.x < zeros.x[at + 1] + gaps[at])
        return (
            even
            & (np.diff(samples.x, append=-np.inf) > _WIDEST_CELL * usual[at])
            & ~np.isnan(samples.y)
        )

    def _first_samples(self) -> Samples:
        """A Poisson pattern for each problem, in order, and both ends of the window."""
        field, rng = self.field, self.rng
        mean = min(self.effort.first, field.affordable() / self.problems / 6)
        sizes = rng.poisson(mean, self.problems) + 3
        problem, ends = np.arange(self.problems).repeat(sizes), sizes.cumsum()
        u = rng.standard_exponential(ends[-1]).cumsum()
        u = (u - u[ends - sizes][problem]) / (u[ends - 1] - u[ends - sizes])[problem]
        x = field.region.from_unit(u[None])
        x[:, ends - 1] = field.region.high
        (low,), (high,) = field.region.low[0], field.region.high[0]
        if 0 < low < high / _MANY_DECADES:
            # Such a window suggests a logarithmic scale, so a fifth of the starts follow one.
            moved = np.flatnonzero((rng.random(len(u)) < 0.2) & (u > 0) & (u < 1))
            x[0, moved] = np.clip(low * (high / low) ** u[moved], low, high)
            x = x[:, np.lexsort((x[0], problem))]
        if mean >= _AMPLE:  # A sample beside an end has neighbours on one side only.
            ends = np.tile(
                field.region.from_unit(np.r_[_TO_AN_END, 1 - _TO_AN_END][None])[0], self.problems
            )
            places = merged(
                Places(x[0], problem),
                Places(ends, np.arange(self.problems).repeat(2 * len(_TO_AN_END))),
            )
            x, problem = places.x[None], places.problem
        return Samples(x[0], problem, field(x, problem)[0])

    def _rates(self, samples: Samples, basin: Array) -> Array:
        """The mean number of new starts in the cell after each point: most where few are."""
        found = self.result.found
        fewest = np.full(self.problems, np.inf)
        np.minimum.at(
            fewest, found.problem[found.fair_hits > 0], found.fair_hits[found.fair_hits > 0]
        )
        if self.problems > 1 and np.isfinite(fewest).any():
            fewest = np.minimum(fewest, np.median(fewest[np.isfinite(fewest)]))
        target = np.maximum(2 * fewest, _FEWEST_IN_A_BASIN)[samples.problem]
        rate = np.clip(target / np.bincount(basin)[basin] - 1, 0.1, 2)
        # A cell as wide as the basins about it could hold one of its own, whatever its slopes say.
        cell = np.maximum(np.diff(samples.x, append=-np.inf), 0)
        widths = np.pad(np.bincount(basin, cell), 2, "reflect")
        usual = np.convolve(widths, np.full(5, 0.2), "valid")
        rate = np.fmax(rate, np.minimum(8 * cell / usual[basin], 8))
        # Cells that were zoomed in on need no more, and the last point of a problem has no cell.
        stretch = np.searchsorted(np.sort(key(found.problem, found.x[0])), samples.keys)
        stretch += samples.problem
        least = np.maximum(
            1e-5 * np.bincount(stretch, cell)[stretch],
            4096 * self.field.resolution(samples.x[None])[0],
        )
        return rate * (cell > least)

    def _more_starts(self, samples: Samples, rate: Array) -> Samples:
        cell = np.arange(len(samples)).repeat(self.rng.poisson(rate))
        x = samples.x[cell] + (samples.x[cell + 1] - samples.x[cell]) * self.rng.random(len(cell))
        problem = samples.problem[cell]
        return merged(samples, Samples(x, problem, self.field(x[None], problem)[0]))

    def _solve(self, samples: Samples, at: Array, limit: int) -> Closed:
        """Close the brackets that start at `at`, keeping simple zeros as they come."""
        parts = []
        for block in blocks(len(at), at_once=_BRACKETS_AT_ONCE):
            parts.append(closed := close(self.field, samples, at[block], limit))
            self.simple = merged(self.simple, closed[closed.clean])
        return parts[0].join(*parts[1:])

    def _brackets(self, samples: Samples, rough: RoughCells) -> tuple[Closed, Array]:
        """A point for each sign change outside the rough cells, and how many were left unsolved."""
        field, at = self.field, samples.sign_changes()
        at = at[~among(samples[at], rough)]
        index = np.searchsorted(self.simple.keys, samples[at].keys)
        has = np.flatnonzero(index < len(self.simple))
        known, left, right = self.simple[index[has]], samples[at[has]], samples[at[has] + 1]
        slope = np.abs(right.y - left.y) / (right.x - left.x)
        slack = 4 * field.resolution(known.x[None])[0] + 1e-11 * (right.x - left.x)
        fits = (known.problem == left.problem) & (known.x <= right.x)
        fits &= np.abs(known.y) <= slope * slack
        todo = np.delete(at, has[fits])
        afforded = field.budget.left / field.cost / (EVALUATIONS - 1)
        chance = afforded / np.maximum(self._count(samples.problem[todo]), 1)
        if (chance < 1).any():
            paid = self.rng.random(len(todo)) < chance[samples.problem[todo]]
            trace.report(Status.OUT_OF_BUDGET, "bracket left open", samples.x, todo[~paid])
            todo = todo[paid]
        closed = Closed(known.x, known.problem, known.y, at[has], fits)[fits]
        closed = closed.join(self._solve(samples, todo, limit=250))
        unsolved = self._count(samples.problem[at]) - self._count(closed.problem)
        trace.report(Status.POLE, "f is undefined there", closed.x, np.isnan(closed.y))
        return closed[~np.isnan(closed.y)], unsolved

    def _zeros(
        self, samples: Samples, rough: RoughCells, closed: Closed, basin: Array, active: Array
    ) -> Found:
        """The zeros that the samples and the closed brackets show."""
        plain = closed.clean.all() and not len(rough) and samples.y.all()
        if plain and not len(rounded_floors(samples, self.scale)) + len(vanishing_ends(samples)):
            c = closed
            zeros = CoveringZeros(
                c.x, c.problem, c.y, c.row, c.row, isolated=c.clean, noisy=~c.clean
            )
            return self._with_hits(zeros, samples, basin)
        closed = closed[np.argsort(closed.row)]
        order = np.insert(np.arange(len(samples)), closed.row + 1, closed.row)
        samples, at = samples[order], closed.row + 1 + np.arange(len(closed))
        samples[at] = closed
        gap = np.flatnonzero(np.diff(np.isnan(samples.y)) & (np.diff(samples.problem) == 0))
        edges = samples[gap + np.isnan(samples.y[gap])]
        huge = np.abs(edges.y) > self.scale[edges.problem]
        trace.report(Status.POLE, "f grows until it is undefined", edges.x, huge)
        self.edges = self.edges[~active[self.edges.problem]].join(edges)
        multiple = MultipleZeros(self.field, samples, self.scale)
        zeros = multiple.locate(rough, at[~closed.clean], at[closed.clean], self.rng)
        return self._with_hits(zeros, samples, basin[order])

    def _with_hits(self, zeros: CoveringZeros, samples: Samples, basin: Array) -> Found:
        """A zero's hits are the samples in its basin."""
        before = np.r_[0, np.bincount(basin).cumsum()]
        first, end = before[basin[zeros.first]], before[basin[zeros.last] + 1]
        # Noise breaks a basin into pieces, whose sizes do not say how easy the zero was to find.
        broken = zeros.noisy
        if self.field.jumps_count:  # Finite differences across a kink do the same.
            span = samples.x[end - 1] - samples.x[first]
            broken = broken | (span < self.field.fine * self.field.region.width[0])
        fair_hits = np.maximum(end - first, PLENTY * broken) * zeros.isolated
        x, y = zeros.x[None], zeros.y[None]
        return Found(x, zeros.problem, y, zeros.isolated, end - first, fair_hits)

    def _record(
        self, samples: Samples, rough: RoughCells, census: Census, basin: Array, active: Array
    ) -> Array:
        """Update the result of the active problems. Returns those that the budget cut short."""
        result, size = self.result, self._count(samples.problem)
        closed, unsolved = self._brackets(samples, rough)
        found = self._zeros(samples, rough, closed, basin, active)
        found, underflows = without_underflow(self.field, samples, self.scale, found)
        self.underflows = self.underflows[~active[self.underflows.problem]].join(underflows)
        total = self._count(found.problem[found.isolated])
        each = _RISK_OF_A_LATE_FIND if self.problems == 1 else _RISK_IN_A_BATCH
        result.overlooked[:, active] = each * np.maximum(total - self.crossings, 0)[active]
        if (short := active & ((census.weight > 1) | (unsolved > 0))).any():
            # What was not looked at is estimated from what was; hits would count it a second time.
            found.fair_hits = found.fair_hits * ~short[found.problem]
            missing = census.missing(self._count(closed.problem), unsolved, size)
            result.overlooked[:, short] = missing[:, short]
        self.crossings = np.where(active, total, self.crossings)
        result.found = result.found[~active[result.found.problem]].join(found)
        result.n_starts[active] = size[active]
        return short

    def _salvage(self) -> None:
        """After a stop in mid-round, list the simple zeros in hand if they are more."""
        result, simple, short = self.result, self.simple, self.result.cut_short
        apart = np.diff(simple.x, prepend=-np.inf) > 1e-9 * self.field.region.width[0]
        simple = simple[apart | (np.diff(simple.problem, prepend=-1) != 0)]
        more = short & (self._count(simple.problem) >= self._count(result.found.problem))
        new = Found.without_hits(simple.x[None], simple.problem, simple.y[None])
        result.found = result.found[~more[result.found.problem]].join(new[more[new.problem]])
        listed, seen = self._count(result.found.problem), self.crossings
        missing = np.maximum(seen - listed, 0) + np.maximum(seen, listed) / 2 + 1
        # The changes of sign that are not listed may all be poles or jumps, so 0 stays plausible.
        result.overlooked[:, short] = missing[short], 3 * missing[short] ** 2


def _basins(samples: Samples) -> Array:
    """A label for each point, shared by those that descend to the same dip of |f|."""
    size, crossing = np.abs(samples.y), crosses(samples.y)
    rising = size[1:] > size[:-1] * (1 + 1e-6)  # Rounding must not break up a plateau.
    peak = (rising | crossing)[:-1] & (~rising | crossing)[1:]
    return np.cumsum(np.r_[False, np.r_[peak, False] | (np.diff(samples.problem) != 0)])
