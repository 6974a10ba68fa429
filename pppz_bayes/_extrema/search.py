"""All the extrema of a batch: zeros of the gradient, classified, and descents for the boundary."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .._core import trace
from .._core.budget import OutOfBudget
from .._core.calls.calling import Smooth
from .._core.checks import Array
from .._core.function import Function
from .._core.records import Found, Starts
from .._core.trace import Status
from .._results.completeness import CONFIDENCE, chance_complete
from .._search.field import Findings, StartCounts
from .._search.float_range import leaves_the_range, without_underflow_in_a_box
from .._search.interval.samples import key
from .._search.interval.search import IntervalSearch
from .._search.interval.underflow import Underflows
from .._search.multistart.found_points import FoundPoints
from .._search.run import level_to_infinity
from .._search.solvers.differences import along_axes
from .._search.systems.search import SystemSearch
from . import classify, nonsmooth
from .classify import DEGENERATE, MAXIMUM, MINIMUM, NOTHING, POLE, SADDLE, kind_of
from .gradient import Gradient
from .minima import MinimaSearch

SIGNS = {"minimum": 1, "maximum": -1}
# Of the budget that is left, a search may take this share; the rest is for classifying its finds.
_FOR_SEARCHING = 0.8
_FOR_EACH_KIND = 0.25
# Where a search has seen no value of g but 0.0, so many points confirm that.
_CONFIRMING = 8


class FoundExtrema(Found):
    """`y` is the value of g."""

    kind: Array
    on_boundary: Array
    slope: Array  # the summed absolute gradient

    @staticmethod
    def unclassified(found: Found, on_boundary: Array) -> FoundExtrema:
        f, n = found, len(found)
        y, kind, slope = np.full((1, n), np.nan), np.full(n, NOTHING), np.full(n, np.nan)
        return FoundExtrema(
            f.x, f.problem, y, f.isolated, f.hits, f.fair_hits, kind, on_boundary, slope
        )


Result = Findings[FoundExtrema]


def no_extrema(d: int, problems: int) -> Result:
    nothing = Findings.empty(d, 1, problems)
    return nothing.listing(FoundExtrema.unclassified(nothing.found, np.empty(0, bool)))


def of_the_kind(result: Result, kind: str | None, boundary: bool) -> Result:
    found = result.found
    wanted = np.ones(len(found), bool) if kind is None else found.kind == kind_of(SIGNS[kind])
    return result.listing(found[wanted & (boundary | ~found.on_boundary)])


class ExtremaSearch:
    def __init__(self, function: Function, effort: StartCounts, rng: np.random.Generator) -> None:
        self.function, self.effort, self.rng = function, effort, rng
        self.budget = function.budget
        self.poles = np.zeros(self.budget.problems, bool)

    def run(self, kind: str | None, boundary: bool = True) -> Result:
        with np.errstate(all="ignore"):
            self.region, self.gradient = self.function.region, Gradient(self.function)
            if self.region.d == 1:
                result = self._on_a_line(boundary)
            # Descents cope with kinks and level tails. Without those, Newton's method costs less.
            elif kind is not None and not isinstance(self.function.call.f, Smooth):
                result = self._one_kind(self._descents(SIGNS[kind]), 0.97)
            else:
                result = self._in_a_box(boundary)
            if self.region.d > 1:
                self._drop_underflow(result, kind, boundary)
            with suppress(OutOfBudget):
                self._doubt_if_all_underflows(result, sure=boundary and kind is not None)
        found = result.found
        found.slope = (
            found.slope
            if not self.region.stretches
            else found.slope / self.region.slopes(found.x).min(axis=0)
        )
        result.found = found[~level_to_infinity(self.function, found)]
        return of_the_kind(result, kind, boundary)

    def _drop_underflow(self, result: Result, kind: str | None, boundary: bool) -> None:
        """In a box, nothing tells where on the edge a function that fades away is least."""
        problems = without_underflow_in_a_box(self.function, self.region, result)
        if boundary and len(problems) and np.isfinite(self.function.window.width).any():
            sign = np.sign(result.found.y.sum())
            if kind is None or SIGNS[kind] != -sign:
                result.doubt_underflow(problems)

    def _doubt_if_all_underflows(self, result: Result, sure: bool) -> None:
        """As a likelihood of many data does. Unless `sure`, g must report its underflow."""
        found, region, least = result.found, self.region, np.finfo(float).tiny
        seen = self.budget.per_problem(found.problem, np.abs(found.y[0]) >= least) > 0
        rows, x = np.flatnonzero(~seen & ~result.cut_short), region.spread(_CONFIRMING)
        y = self.function(np.tile(x, len(rows)), rows.repeat(x.shape[1])).reshape(-1, x.shape[1])
        faint = np.fmax.reduce(np.abs(y), axis=1) < least
        for i, at in zip(rows[faint], np.isfinite(y[faint]).argmax(axis=1)):
            if sure or leaves_the_range(self.function, region.unstretched(x)[:, at], i, "under"):
                result.doubt_underflow(np.array([i]))

    def _unclassified(self, found: Found) -> FoundExtrema:
        at_bound = (found.x <= self.region.low) | (found.x >= self.region.high)
        return FoundExtrema.unclassified(found, at_bound.any(axis=0))

    def _on_a_line(self, boundary: bool) -> Result:
        search, problems = (
            IntervalSearch(self.gradient, self.effort, self.rng),
            self.budget.problems,
        )
        with self.budget.share(_FOR_SEARCHING):
            zeros = search.run()
        if boundary:
            x = np.r_[np.tile(self.region.bounds.ravel(), problems), search.edges.x][None]
            problem = np.r_[np.arange(problems).repeat(2), search.edges.problem]
            zeros.found = zeros.found.join(Found.without_hits(x, problem, x))
        else:
            zeros.found = zeros.found[~self._level_to_an_end(zeros.found)]
        result = self._classify(zeros)
        if not result.interrupted:
            with suppress(OutOfBudget):
                self._add_unexplained(result)
                self._add_between_like_neighbours(result)
        return self._past_underflow(result, search.underflows)

    def _past_underflow(self, result: Result, underflows: Underflows) -> Result:
        """Where g has underflowed it has one extremum, on the edge. Its slope gives the kind."""
        found, index = result.found, underflows.holding(result.found)
        rows = np.flatnonzero(index >= 0)
        held = underflows[index[rows]]
        at_first = np.isnan(held.before)
        rising = np.where(at_first, held.after, -held.before)
        found.kind[rows] = np.where(rising > 0, MINIMUM, MAXIMUM)
        outermost = found.x[0, rows] == np.where(at_first, held.x, held.last)
        index[rows[outermost & found.on_boundary[rows]]] = -1
        return result.listing(found[index < 0])

    def _level_to_an_end(self, found: Found) -> Array:
        """Samples of a level stretch that runs off the window, as a peak's tail does in floats."""
        level = np.zeros(len(found), bool)
        for sign, end in ((1, self.region.low[0, 0]), (-1, self.region.high[0, 0])):
            order = np.lexsort((sign * found.x[0], found.problem))
            first = np.searchsorted(found.problem[order], found.problem[order])
            isolated = np.r_[0, found.isolated[order].cumsum()]
            level[order] |= (isolated[1:] == isolated[first]) & (found.x[0, order[first]] == end)
        return level

    def _add_unexplained(self, result: Result) -> None:
        """A jump or a pole can make an extremum that the gradient does not show. Values do."""
        found, region, problems = result.found, self.region, self.budget.problems
        n = int(min(self.effort.first, self.gradient.values.affordable() / problems / 4))
        if n < 16 or result.cut_short.all():
            return
        x = region.from_unit((np.arange(n) + self.rng.random((problems, n))) / n)
        x[:, 0], x[:, -1] = region.bounds.ravel()
        y = self.function(x.reshape(1, -1), np.arange(problems).repeat(n)).reshape(x.shape)
        margin = 1e-6 * np.fmax.reduce(np.abs(y), axis=1, keepdims=True) + 4 * self.gradient.noise
        for sign in SIGNS.values():
            rise = sign * np.diff(y)
            dips = (rise[:, :-1] < -margin) & (rise[:, 1:] > margin) & ~result.cut_short[:, None]
            problem, at = np.nonzero(dips)
            low, high, known = (
                x[problem, at],
                x[problem, at + 2],
                found[found.kind == kind_of(sign)],
            )
            keys = np.sort(key(known.problem, known.x[0]))
            new = keys.searchsorted(key(problem, low)) == keys.searchsorted(
                key(problem, high), "right"
            )
            self._add_least(result, sign, low[new], high[new], problem[new])

    def _add_between_like_neighbours(self, result: Result) -> None:
        """Two minima with no maximum between them prove a miss, and so do two maxima."""
        found = result.found[np.lexsort((result.found.x[0], result.found.problem))]
        found = found[(found.kind != DEGENERATE) | ~found.isolated]
        alike = (
            (np.diff(found.kind) == 0)
            & (np.diff(found.problem) == 0)
            & found.isolated[1:]
            & found.isolated[:-1]
        )
        for sign in SIGNS.values():
            at = np.flatnonzero(
                alike & (found.kind[1:] == kind_of(-sign)) & ~result.cut_short[found.problem[1:]]
            )
            self._add_least(result, sign, found.x[0, at], found.x[0, at + 1], found.problem[at])

    def _add_least(
        self, result: Result, sign: int, low: Array, high: Array, problem: Array
    ) -> None:
        if len(problem):
            best = self._least_between(sign, low, high, problem)
            points = FoundExtrema.unclassified(Found.without_hits(best, problem, best), problem < 0)
            points = self._by_values(points, np.ones((1, 1, len(points))))
            self.poles[problem[points.kind == POLE]] = True
            result.found = self._distinct(result.found.join(points[points.kind == kind_of(sign)]))

    def _least_between(self, sign: int, low: Array, high: Array, problem: Array) -> Array:
        """Where `(1, n)` sign times g is least in each interval, by ever finer grids."""
        rows = np.arange(len(low))
        for _ in range(17):
            spots = np.linspace(low, high, 17).T
            values = sign * self.function(spots.reshape(1, -1), problem.repeat(17))
            best = np.nan_to_num(values, nan=np.inf).reshape(-1, 17).argmin(axis=1)
            low, high = spots[rows, np.maximum(best - 1, 0)], spots[rows, np.minimum(best + 1, 16)]
        return spots[None, rows, best]

    def _in_a_box(self, boundary: bool) -> Result:
        searches = [self._descents(sign) for sign in SIGNS.values()] if boundary else []
        kinds: list[Result] = []
        for search in searches:
            kinds.append(self._one_kind(search, _FOR_EACH_KIND))
            if kinds[-1].interrupted:
                return kinds[-1].listing(self._distinct(kinds[0].found.join(kinds[-1].found)))
        with self.budget.share(_FOR_SEARCHING):
            zeros = SystemSearch(self.gradient, self.effort, self.rng).run()
        result = self._classify(zeros)
        # The search of the gradient speaks for the interior, and these for the boundary.
        for i, search in enumerate(searches):
            if kinds[i].cut_short.all() and not (result.cut_short.any() or result.interrupted):
                kinds[i] = self._one_kind(search, _FOR_SEARCHING)  # with what the others left
            one = kinds[i]
            hits = one.found.fair_hits[one.found.on_boundary]
            chance = chance_complete(hits, one.n_starts.sum(), self.budget.problems)
            if one.cut_short.any() or chance < CONFIDENCE:
                result.overlooked -= np.log(chance + 1e-9)
            result.cut_short |= one.cut_short
            result.interrupted |= one.interrupted
            one.found.fair_hits = 0 * one.found.fair_hits
        return result.listing(self._distinct(result.found.join(*(one.found for one in kinds))))

    def _descents(self, sign: int) -> MinimaSearch:
        return MinimaSearch(self.gradient, sign, self.effort, self.rng)

    def _one_kind(self, search: MinimaSearch, share: float) -> Result:
        """Run `search`, or go on with it, for this share of the budget that is left."""
        gradient, sign = self.gradient, search.sign
        with self.budget.share(share):
            minima = search.run()
        self.poles |= search.poles
        found = self._unclassified(minima.found)
        found.y, found.kind[:] = sign * minima.found.y, kind_of(sign)
        try:
            found.slope = np.abs(gradient(found.x, found.problem)).sum(axis=0)
            sides = along_axes(
                gradient.values, found.x, found.problem, gradient.step(found.x), (1, -1)
            )
            found.on_boundary |= np.isnan(sides).any(axis=(0, 1, 2))
        except OutOfBudget:
            minima.cut_short[:] = True
        return minima.listing(found)

    def _classify(self, zeros: Findings[Found]) -> Result:
        """Give each zero of the gradient its kind, and drop those that have none."""
        gradient, found, count = (
            self.gradient,
            self._unclassified(zeros.found),
            self.budget.per_problem,
        )
        afforded = int(min(gradient.affordable() / (2 * self.region.d + 2), len(found)))
        paid, left = np.split(np.argsort(~found.on_boundary, kind="stable"), [afforded])
        trace.report(Status.OUT_OF_BUDGET, "left unclassified", found.x, left)
        zeros.cut_short[found.problem[left]] = True
        zeros.overlooked[0] += count(found.problem[left])
        found = found[paid]
        try:
            local = classify.by_hessian(gradient, found)
            plain = (local.kind != NOTHING) & ~found.on_boundary & found.isolated
            found.x, found.slope = (
                np.where(plain, local.x, found.x),
                np.abs(local.slope).sum(axis=0),
            )
            found.y = self.function(found.x, found.problem)
            found.kind = np.where(plain, local.kind, NOTHING)
            if not plain.all():
                found = found[plain].join(self._nonsmooth(found[~plain], local.axes[..., ~plain]))
        except (OutOfBudget, KeyboardInterrupt) as stop:
            zeros.cut_short[:] = True
            zeros.interrupted |= isinstance(stop, KeyboardInterrupt)
            zeros.overlooked[0] += count(found.problem, found.kind == NOTHING)
        classify.report_rejected(found.x, found.kind)
        self.poles[found.problem[found.kind == POLE]] = True
        return zeros.listing(self._distinct(found[found.kind < NOTHING]))

    def _nonsmooth(self, points: FoundExtrema, axes: Array) -> FoundExtrema:
        """Kinds of points that are flat, kinked or on an edge. One at a jump can be of two."""
        gradient, leash, parts = self.gradient, self.gradient.fine, []
        lost = np.ones(len(points), bool)
        # Differences blur a kink over a few steps, so its place is found again from values.
        rows = np.flatnonzero(~points.on_boundary & points.isolated)
        for sign in SIGNS.values() if len(rows) else ():
            p = points[rows]
            start = Starts(p.x, p.problem, np.full(len(p), leash / 4))
            p.x, moved = nonsmooth.locate(gradient, sign, start, leash, self.rng)
            moved &= (np.abs(p.x - start.x) < 0.9 * leash * self.region.width).all(axis=0)
            p = self._by_values(p[moved], axes[..., rows[moved]])
            held = (p.kind == kind_of(sign)) | (p.kind == POLE)
            lost[rows[moved][held]] = False
            parts.append(p[held])
        rest = self._by_values(points[lost], axes[..., lost])
        rest.kind[~rest.isolated & (rest.kind >= SADDLE)] = DEGENERATE
        return rest.join(*parts)

    def _by_values(self, points: FoundExtrema, axes: Array) -> FoundExtrema:
        seen = classify.by_values(self.gradient, points, axes, self.rng)
        points.y, points.on_boundary = seen.value[None], points.on_boundary | seen.on_an_edge
        # Where a tail sinks into rounding, the gradient has stray zeros that are level on one side.
        stray = seen.level_side & points.isolated & ~points.on_boundary
        points.kind = np.where(stray, NOTHING, seen.kind)
        return points

    def _distinct(self, found: FoundExtrema) -> FoundExtrema:
        """Drop later copies of a point: they have its kind and value, and lie close to it."""
        near, copy = FoundPoints(self.region, 1), np.zeros(len(found), bool)
        for kind in np.unique(found.kind):
            rows = np.flatnonzero(found.kind == kind)
            p = found[rows]
            other = near.tree(p).query(near.places(p), 4, p=np.inf, distance_upper_bound=1e-2)[1]
            own, rank = np.nonzero(other < np.arange(len(p))[:, None])
            a, b = p[own], p[other[own, rank]]
            same = (np.abs(a.x - b.x) < 2 * self.gradient.step(a.x)).all(axis=0)
            same |= a.isolated & ~b.isolated
            slack = 1e-13 * np.abs(a.y[0]) + 2 * self.gradient.noise
            # Of two close points, one may only be less polished. Distinct ones have a barrier.
            close = (np.abs(a.x - b.x) < 30 * self.gradient.step(a.x)).all(axis=0)
            slack = slack + close * np.abs(a.y - b.y)[0]
            asked = np.flatnonzero((np.abs(a.y - b.y)[0] <= slack) & ~same & a.isolated)
            asked = asked[: int(min(self.gradient.values.affordable(), len(a)))]
            between = self.region.clip(0.62 * a.x[:, asked] + 0.38 * b.x[:, asked])
            change = self.function(between, a.problem[asked])[0] - a.y[0, asked]
            same[asked] = np.abs(change) <= slack[asked]
            copy[rows[own[same]]] = True
        trace.report(Status.DUPLICATE, "level with a neighbour of its kind", found.x, copy)
        return found[~copy]
