"""The default search on an interval, where neighbours give slopes and brackets for free."""

from __future__ import annotations

import numpy as np

from ..._core.budget import OutOfBudget
from ..._core.checks import Array
from ..field import Effort, Field, Findings
from ..table import Table
from ..unseen import CONFIDENCE, PLENTY, chance_complete
from . import brackets, multiple_zeros, subdivide
from .noisy_cells import known_noise
from .samples import among, crosses, key, merged

# Later rounds bring every basin up to at least this many points.
_FEWEST_IN_A_BASIN = 16
# The chance of one more miss, for each zero that the latest round uncovered.
_RISK_OF_A_LATE_FIND = 0.02
# A batch has a rate that just resolves f, so there one late pair is no surprise.
_RISK_IN_A_BATCH = 0.003
_BRACKETS_AT_ONCE = 2**15
_MANY_DECADES = 1e3
_IDLE_ROUNDS = 4


class LineSearch:
    """Zeros of a real function of one variable, for every problem of a batch."""

    def __init__(self, field: Field, effort: Effort, rng: np.random.Generator) -> None:
        self.field, self.effort, self.rng = field, effort, rng
        self.problems, self._count = field.budget.problems, field.budget.per_problem
        self.result = Findings.empty(1, 1, self.problems)
        self.simple = Table(x=np.empty(0), y=np.empty(0), problem=np.empty(0, int))
        self.edges = self.simple  # the last defined points before a region of NaN
        self.crossings = np.zeros(self.problems)
        self.scale = np.zeros(self.problems)

    def run(self) -> Findings:
        try:
            self._rounds()
        except (OutOfBudget, KeyboardInterrupt) as stop:
            self.result.interrupted = isinstance(stop, KeyboardInterrupt)
            self._salvage()
        return self.result

    def _rounds(self) -> None:
        result, field = self.result, self.field
        pattern = self._parents()
        self.crossings = self._count(pattern.problem[self._sign_changes(pattern)])
        if self.problems == 1:
            # Any sign change may hold a zero: try them now, to have some if the search is stopped.
            self._solve(
                pattern, self._sign_changes(pattern)[: int(min(field.room(), 1e9) / 50)], limit=12
            )
        rough = Table(x=np.empty(0), problem=np.empty(0, int), noise=np.empty(0), reach=np.empty(0))
        gathered, idle = np.zeros((2, self.problems))
        while True:
            starts = np.flatnonzero(np.r_[True, np.diff(pattern.problem) != 0])
            active = self._count(pattern.problem[starts]) > 0
            self.scale[active] = np.nan_to_num(np.fmax.reduceat(np.abs(pattern.y), starts))
            rough, solved = rough[active[rough.problem]], self._count(self.simple.problem)
            room = field.room()
            refined = subdivide.refine(field, pattern, rough, self.scale, solved, self.rng)
            pattern, rough = refined.pattern, refined.rough
            basin = self._basins(pattern)
            starved = self._harvest(refined, basin, active)

            found = result.found
            # Cells are dropped with caution, so a search that is nearly there can often go on.
            if (
                self.problems == 1
                and starved[0]
                and result.overlooked[0, 0] < 2 * len(found)
                and field.room() < 0.8 * room
            ):
                continue
            sure = chance_complete(found.evidence, result.parents.sum(), self.problems)
            again = active & ~starved & (sure * np.exp(-result.overlooked[0]) < CONFIDENCE)
            result.cut_short[active] = (starved | again)[active]
            if not again.any():
                return
            if not again.all():
                kept = again[pattern.problem]
                pattern, basin = (
                    pattern[kept],
                    np.cumsum(np.diff(basin[kept], prepend=basin[kept][0]) != 0),
                )
            noise, _ = known_noise(merged(rough[rough.noise > 0]), pattern.x, pattern.problem)
            worthwhile = ~among(pattern, rough) & ~(np.abs(pattern.y) < 1e3 * noise)
            rate = self._rates(pattern, basin) * worthwhile
            planned = self._count(pattern.problem, rate)
            # When rounds add nothing to the evidence, as in noise, more of them will not either.
            before, gathered = (
                gathered,
                self._count(found.problem, np.minimum(found.evidence, PLENTY)),
            )
            idle = (idle + 1) * (gathered == before)
            futile = again & (idle >= _IDLE_ROUNDS)
            result.cut_short[futile] = False
            again &= ~futile & (1.2 * planned < field.budget.left / field.cost)
            if not again.any():
                return
            kept = again[pattern.problem]
            pattern = self._more_parents(pattern[kept], rate[kept])

    def _parents(self) -> Table:
        """A Poisson pattern for each problem, in order, and both ends of the window."""
        field, rng = self.field, self.rng
        mean = min(self.effort.first, field.room() / self.problems / 6)
        sizes = rng.poisson(mean, self.problems) + 3
        problem, ends = np.arange(self.problems).repeat(sizes), sizes.cumsum()
        u = rng.standard_exponential(ends[-1]).cumsum()
        u = (u - u[ends - sizes][problem]) / (u[ends - 1] - u[ends - sizes])[problem]
        x = field.region.from_unit(u[None])
        x[:, ends - 1] = field.region.high
        (low,), (high,) = field.region.low[0], field.region.high[0]
        if 0 < low < high / _MANY_DECADES:
            # Such a window suggests a logarithmic scale, so a fifth of the parents follow one.
            moved = np.flatnonzero((rng.random(len(u)) < 0.2) & (u > 0) & (u < 1))
            x[0, moved] = np.clip(low * (high / low) ** u[moved], low, high)
            x = x[:, np.lexsort((x[0], problem))]
        return Table(x=x[0], y=field(x, problem)[0], problem=problem)

    def _rates(self, pattern: Table, basin: Array) -> Array:
        """The mean number of new parents in the cell after each point: most where few are."""
        found = self.result.found
        fewest = np.full(self.problems, np.inf)
        np.minimum.at(fewest, found.problem[found.evidence > 0], found.evidence[found.evidence > 0])
        if self.problems > 1 and np.isfinite(fewest).any():
            fewest = np.minimum(fewest, np.median(fewest[np.isfinite(fewest)]))
        target = np.maximum(2 * fewest, _FEWEST_IN_A_BASIN)[pattern.problem]
        rate = np.clip(target / np.bincount(basin)[basin] - 1, 0.1, 2)
        # A cell as wide as the basins about it could hold one of its own, whatever its slopes say.
        cell = np.maximum(np.diff(pattern.x, append=-np.inf), 0)
        widths = np.pad(np.bincount(basin, cell), 2, "reflect")
        usual = np.convolve(widths, np.full(5, 0.2), "valid")
        rate = np.fmax(rate, np.minimum(8 * cell / usual[basin], 8))
        # Cells that were zoomed in on need no more, and the last point of a problem has no cell.
        stretch = np.searchsorted(
            np.sort(key(found.problem, found.x[0])), key(pattern.problem, pattern.x)
        )
        stretch += pattern.problem
        least = np.maximum(
            1e-5 * np.bincount(stretch, cell)[stretch],
            4096 * self.field.resolution(pattern.x[None])[0],
        )
        return rate * (cell > least)

    def _more_parents(self, pattern: Table, rate: Array) -> Table:
        cell = np.arange(len(pattern)).repeat(self.rng.poisson(rate))
        x = pattern.x[cell] + (pattern.x[cell + 1] - pattern.x[cell]) * self.rng.random(len(cell))
        problem = pattern.problem[cell]
        return merged(pattern, Table(x=x, y=self.field(x[None], problem)[0], problem=problem))

    @staticmethod
    def _sign_changes(pattern: Table) -> Array:
        return np.flatnonzero(crosses(pattern.y) & (np.diff(pattern.problem) == 0))

    @staticmethod
    def _basins(pattern: Table) -> Array:
        """A label for each point, shared by those that descend to the same dip of |f|."""
        size, crossing = np.abs(pattern.y), crosses(pattern.y)
        rising = size[1:] > size[:-1] * (1 + 1e-6)  # Rounding must not break up a plateau.
        peak = (rising | crossing)[:-1] & (~rising | crossing)[1:]
        return np.cumsum(np.r_[False, np.r_[peak, False] | (np.diff(pattern.problem) != 0)])

    def _solve(self, pattern: Table, at: Array, limit: int) -> Table:
        """Close the brackets that start at `at`, keeping simple zeros as they come."""
        parts = []
        for block in np.array_split(at, len(at) // _BRACKETS_AT_ONCE + 1):
            left, right = pattern[block], pattern[block + 1]
            opened = Table(x0=left.x, y0=left.y, x1=right.x, y1=right.y, problem=left.problem)
            closed = brackets.close(self.field, opened, limit)
            closed.row = block[closed.row]
            self.simple = merged(self.simple, closed[closed.clean])
            parts.append(closed)
        return parts[0].join(*parts[1:])

    def _brackets(self, pattern: Table, rough: Table) -> tuple[Table, Array]:
        """A point for each sign change outside the rough cells, and how many were left unsolved."""
        at = self._sign_changes(pattern)
        at = at[~among(pattern[at], rough)]
        keys = key(pattern.problem[at], pattern.x[at])
        known = self.simple
        index = np.searchsorted(key(known.problem, known.x), keys)
        has = np.flatnonzero(index < len(known))
        known = known[index[has]]
        known.row, known.clean = at[has], has >= 0
        left, right = pattern[known.row], pattern[known.row + 1]
        slope = np.abs(right.y - left.y) / (right.x - left.x)
        slack = 4 * self.field.resolution(known.x[None])[0] + 1e-11 * (right.x - left.x)
        fits = (
            (known.problem == left.problem)
            & (known.x <= right.x)
            & (np.abs(known.y) <= slope * slack)
        )
        todo = np.delete(at, has[fits])
        afforded = self.field.budget.left / self.field.cost / (brackets.EVALUATIONS - 1)
        chance = afforded / np.maximum(self._count(pattern.problem[todo]), 1)
        if (chance < 1).any():
            todo = todo[self.rng.random(len(todo)) < chance[pattern.problem[todo]]]
        closed = known[fits].join(self._solve(pattern, todo, limit=250))
        return closed, self._count(pattern.problem[at]) - self._count(closed.problem)

    def _harvest(self, refined: subdivide.Refinement, basin: Array, active: Array) -> Array:
        """Record the zeros that the pattern shows. Returns which problems the budget cut short."""
        pattern, rough, result = refined.pattern, refined.rough, self.result
        closed, unsolved = self._brackets(pattern, rough)
        closed = closed[~np.isnan(closed.y)]
        found = Table(
            x=closed.x,
            y=closed.y,
            problem=closed.problem,
            first=closed.row,
            last=closed.row,
            isolated=closed.clean,
            noisy=~closed.clean,
        )
        doubtful = len(rough) or len(multiple_zeros.rounded_floors(pattern, self.scale))
        if doubtful or not closed.clean.all() or self._nearly_vanishes(pattern):
            closed = closed[np.argsort(closed.row)]
            at = closed.row + 1 + np.arange(len(closed))
            full = Table(
                **{
                    k: np.insert(v, closed.row + 1, getattr(closed, k))
                    for k, v in vars(pattern).items()
                }
            )
            basin = np.insert(basin, closed.row + 1, basin[closed.row])
            floors = multiple_zeros.rounded_floors(full, self.scale)
            maybe = multiple_zeros.candidates(full, rough, at[~closed.clean], floors)
            found = multiple_zeros.settle(
                self.field, full, maybe, at[closed.clean], self.scale, self.rng
            )
            gap = np.flatnonzero(np.diff(np.isnan(full.y)) & (np.diff(full.problem) == 0))
            self.edges = self.edges[~active[self.edges.problem]].join(
                full[gap + np.isnan(full.y[gap])]
            )

        before = np.r_[0, np.bincount(basin).cumsum()]
        found.hits = before[basin[found.last] + 1] - before[basin[found.first]]
        # Noise breaks a basin into crumbs, which say nothing of how easy the zero was to find.
        if self.field.jumps_count:  # So do differences across a kink.
            x = (full if len(basin) > len(pattern) else pattern).x
            span = x[before[basin[found.last] + 1] - 1] - x[before[basin[found.first]]]
            found.noisy |= span < self.field.fine * self.field.region.width[0]
        found.evidence = np.maximum(found.hits, PLENTY * found.noisy) * found.isolated
        total = self._count(found.problem[found.isolated])
        risk = (_RISK_OF_A_LATE_FIND if self.problems == 1 else _RISK_IN_A_BATCH) * np.maximum(
            total - self.crossings, 0
        )
        overlooked, starved = np.array([risk, risk]), active & (refined.starved | (unsolved > 0))
        if starved.any():
            # What was not looked at is estimated from what was; hits would count it a second time.
            found.evidence = found.evidence * ~starved[found.problem]
            seen = self._count(closed.problem)
            overlooked[:, starved] = subdivide.missing(
                refined, seen, unsolved, self._count(pattern.problem)
            )[:, starved]
        self.crossings = np.where(active, total, self.crossings)
        found.x, found.y = found.x[None], found.y[None]
        result.found = result.found[~active[result.found.problem]].join(found)
        result.overlooked[:, active] = overlooked[:, active]
        result.parents[active] = self._count(pattern.problem)[active]
        return starved

    @staticmethod
    def _nearly_vanishes(pattern: Table) -> bool:
        """Whether f is 0 at a point of the pattern, or nearly so at an end."""
        last = np.flatnonzero(np.r_[np.diff(pattern.problem) != 0, True])
        first = np.r_[0, last[:-1] + 1]
        end, inner = (
            np.abs(pattern.y[np.r_[first, last]]),
            np.abs(pattern.y[np.r_[first + 1, last - 1]]),
        )
        return bool((end < 1e-6 * inner).any() or (pattern.y == 0).any())

    def _salvage(self) -> None:
        """After a stop in mid-round, list the simple zeros in hand if they are more."""
        result, simple = self.result, self.simple
        simple = simple[
            np.r_[True, np.diff(simple.x) > 1e-9 * self.field.region.width[0]][: len(simple)]
            | (np.diff(simple.problem, prepend=-1) != 0)
        ]
        listed = self._count(result.found.problem)
        fresh = result.cut_short & (self._count(simple.problem) >= listed)
        simple = simple[fresh[simple.problem]]
        none = np.zeros(len(simple), int)
        result.found = result.found[~fresh[result.found.problem]].join(
            Table(
                x=simple.x[None],
                y=simple.y[None],
                problem=simple.problem,
                isolated=none == 0,
                hits=none,
                evidence=none,
            )
        )
        listed = self._count(result.found.problem)
        missing = (
            np.maximum(self.crossings - listed, 0) + np.maximum(self.crossings, listed) / 2 + 1
        )
        result.overlooked[:, result.cut_short] = np.array([missing, missing**2])[
            :, result.cut_short
        ]
