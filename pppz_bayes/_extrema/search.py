"""All the extrema of a batch: zeros of the gradient, classified, and climbs for the boundary."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .._core.budget import OutOfBudget
from .._core.checks import Array
from .._core.function import Function
from .._search.field import Effort, Findings
from .._search.interval.samples import key
from .._search.interval.search import LineSearch
from .._search.multistart.found_points import Catalogue
from .._search.systems.search import RootSearch
from .._search.table import Table
from .._search.unseen import chance_complete
from . import classify
from .gradient import Gradient
from .minima import Peaks

SIGNS = {"minimum": 1, "maximum": -1}
# Of the budget that is left, a search may take this share; the rest is for classifying its finds.
_FOR_SEARCHING = 0.8
_FOR_EACH_CLIMB = 0.25


class ExtremaSearch:
    """In the findings `y` is the value of g, beside `kind`, `on_boundary` and `slope`."""

    def __init__(self, function: Function, effort: Effort, rng: np.random.Generator) -> None:
        self.function, self.effort, self.rng = function, effort, rng
        self.region, self.budget = function.region, function.budget
        self.poles = np.zeros(self.budget.problems, bool)

    def run(self, kind: str | None, boundary: bool = True) -> Findings:
        with np.errstate(all="ignore"):
            self.gradient = Gradient(self.function)
            if self.region.d == 1:
                result = self._on_a_line(boundary)
            elif kind is not None:
                result = self._climb(SIGNS[kind], 0.97)
            else:
                result = self._in_a_box(boundary)
        found = result.found
        wanted = (
            np.full(len(found), True)
            if kind is None
            else found.kind == classify.kind_of(SIGNS[kind])
        )
        result.found = found[wanted & (boundary | ~found.on_boundary)]
        return result

    def _on_a_line(self, boundary: bool) -> Findings:
        search, problems = LineSearch(self.gradient, self.effort, self.rng), self.budget.problems
        with self.budget.share(_FOR_SEARCHING):
            result = search.run()
        if boundary:
            x = np.r_[
                np.tile([self.region.low[0, 0], self.region.high[0, 0]], problems), search.edges.x
            ]
            problem, none = (
                np.r_[np.arange(problems).repeat(2), search.edges.problem],
                np.zeros(len(x), int),
            )
            ends = Table(
                x=x[None], y=x[None], problem=problem, isolated=none == 0, hits=none, evidence=none
            )
            result.found = result.found.join(ends)
        else:
            result.found = result.found[~self._level_to_an_end(result.found)]
        result = self._classify(result)
        if not result.interrupted:
            with suppress(OutOfBudget):
                self._add_unexplained(result)
        return result

    def _level_to_an_end(self, found: Table) -> Array:
        """Samples of a level stretch that runs off the window, as a peak's tail does in floats."""
        level = np.zeros(len(found), bool)
        for sign, end in ((1, self.region.low[0, 0]), (-1, self.region.high[0, 0])):
            order = np.lexsort((sign * found.x[0], found.problem))
            first = np.searchsorted(found.problem[order], found.problem[order])
            isolated = np.r_[0, found.isolated[order].cumsum()]
            level[order] |= (isolated[1:] == isolated[first]) & (found.x[0, order[first]] == end)
        return level

    def _add_unexplained(self, result: Findings) -> None:
        """A jump or a pole can make an extremum that the gradient does not show. Values do."""
        found, region, problems = result.found, self.region, self.budget.problems
        n = int(min(self.effort.first, self.gradient.values.room() / problems / 4))
        if n < 16 or result.cut_short.all():
            return
        x = region.from_unit((np.arange(n) + self.rng.random((problems, n))).reshape(1, -1) / n)
        x[0, ::n], x[0, n - 1 :: n] = region.low[0], region.high[0]
        x, y = (
            x.reshape(problems, n),
            self.function(x, np.arange(problems).repeat(n)).reshape(problems, n),
        )
        margin = 1e-6 * np.fmax.reduce(np.abs(y), axis=1, keepdims=True)
        for sign in SIGNS.values():
            rise = sign * np.diff(y)
            problem, at = np.nonzero(
                (rise[:, :-1] < -margin) & (rise[:, 1:] > margin) & ~result.cut_short[:, None]
            )
            low, high = x[problem, at], x[problem, at + 2]
            known = found[found.kind == classify.kind_of(sign)]
            keys = np.sort(key(known.problem, known.x[0]))
            new = np.searchsorted(keys, key(problem, low)) == np.searchsorted(
                keys, key(problem, high), "right"
            )
            if not new.any():
                continue
            problem, low, high, rows = problem[new], low[new], high[new], np.arange(new.sum())
            for _ in range(17):
                spots = np.linspace(low, high, 17).T
                values = sign * self.function(spots.reshape(1, -1), problem.repeat(17)).reshape(
                    -1, 17
                )
                best = np.nan_to_num(values, nan=np.inf).argmin(axis=1)
                low, high = (
                    spots[rows, np.maximum(best - 1, 0)],
                    spots[rows, np.minimum(best + 1, 16)],
                )
            none = 0 * rows
            points = Table(
                x=spots[None, rows, best],
                problem=problem,
                isolated=none == 0,
                hits=none,
                evidence=none,
                on_boundary=none > 0,
                slope=none + np.nan,
            )
            points = self._felt(points, np.ones((1, 1, len(rows))))
            self.poles[problem[points.kind == classify.POLE]] = True
            result.found = self._distinct(
                result.found.join(points[points.kind == classify.kind_of(sign)])
            )

    def _in_a_box(self, boundary: bool) -> Findings:
        climbs: list[Findings] = []
        for sign in SIGNS.values() if boundary else ():
            climbs.append(self._climb(sign, _FOR_EACH_CLIMB))
            if climbs[-1].interrupted:
                climbs[-1].found = self._distinct(climbs[0].found.join(climbs[-1].found))
                return climbs[-1]
        with self.budget.share(_FOR_SEARCHING):
            result = RootSearch(self.gradient, self.effort, self.rng).run()
        result = self._classify(result)
        for climb in climbs:
            found = climb.found
            # The search of the gradient speaks for the interior, and each climb for the boundary.
            if climb.cut_short.any():
                result.cut_short |= climb.cut_short
                result.overlooked -= np.log(
                    chance_complete(found.evidence[found.on_boundary], climb.parents.sum()) + 1e-9
                )
            found.evidence = 0 * found.evidence
            result.found = result.found.join(found)
        result.found = self._distinct(result.found)
        return result

    def _climb(self, sign: int, share: float) -> Findings:
        search = Peaks(self.gradient, sign, self.budget, self.effort, self.rng)
        with self.budget.share(share):
            result = search.run()
        self.poles |= search.poles
        found, region = result.found, self.region
        found.y, found.kind = sign * found.y, np.full(len(found), classify.kind_of(sign))
        found.on_boundary = ((found.x <= region.low) | (found.x >= region.high)).any(axis=0)
        found.slope = np.full(len(found), np.nan)
        try:
            slope = self.gradient(found.x, found.problem)
            found.slope = np.abs(slope).sum(axis=0)
            found.on_boundary |= self._walled(found)
        except OutOfBudget:
            result.cut_short[:] = True
        return result

    def _walled(self, found: Table) -> Array:
        """Whether undefined ground, or a constraint's edge, lies right beside each point."""
        axes = np.eye(self.region.d)[:, None] * self.gradient.step(found.x)[..., None]
        return np.isnan(
            self.gradient.values.around(found.x, found.problem, np.dstack([axes, -axes]))[0]
        ).any(axis=1)

    def _classify(self, result: Findings) -> Findings:
        """Give each point its kind, and drop those that are nothing."""
        gradient, found, region = self.gradient, result.found, self.region
        n, d = len(found), region.d
        found.kind, found.y, found.slope = (
            np.full(n, classify.NOTHING),
            np.full((1, n), np.nan),
            np.full(n, np.nan),
        )
        found.on_boundary = ((found.x <= region.low) | (found.x >= region.high)).any(axis=0)
        paid = np.argsort(~found.on_boundary, kind="stable")[
            : int(min(gradient.room() / (2 * d + 2), n))
        ]
        result.cut_short[np.delete(found.problem, paid)] = True
        result.overlooked[0] += self.budget.per_problem(np.delete(found.problem, paid))
        found = found[paid]
        try:
            local = classify.curvature(gradient, found.x, found.problem)
            plain = (local.kind != classify.NOTHING) & ~found.on_boundary & found.isolated
            found.x, found.slope = (
                np.where(plain, local.x, found.x),
                np.abs(local.slope).sum(axis=0),
            )
            found.y = self.function(found.x, found.problem)
            found.kind = np.where(plain, local.kind, classify.NOTHING)
            if not plain.all():
                found = found[plain].join(self._awkward(found[~plain], local.axes[..., ~plain]))
        except (OutOfBudget, KeyboardInterrupt) as stop:
            result.cut_short[:], result.interrupted = (
                True,
                result.interrupted or isinstance(stop, KeyboardInterrupt),
            )
            result.overlooked[0] += self.budget.per_problem(
                found.problem, found.kind == classify.NOTHING
            )
        self.poles[found.problem[found.kind == classify.POLE]] = True
        result.found = self._distinct(found[found.kind < classify.NOTHING])
        return result

    def _awkward(self, points: Table, axes: Array) -> Table:
        """Kinds of points that are flat, kinked or on an edge. One at a jump can be of two."""
        gradient, leash, parts = self.gradient, self.gradient.fine, []
        on_bound = points.on_boundary
        lost = np.ones(len(points), bool)
        # Differences blur a kink over a few steps, so its place is found again from values.
        rows = np.flatnonzero(~on_bound & points.isolated)
        for sign in SIGNS.values() if len(rows) else ():
            p = points[rows]
            x, moved = classify.sharpen(
                gradient, sign, p.x, p.problem, np.full(len(p), leash / 4), leash, self.rng
            )
            moved &= (np.abs(x - p.x) < 0.9 * leash * self.region.width).all(axis=0)
            p.x = x
            p = self._felt(p[moved], axes[..., rows[moved]])
            held = (p.kind == classify.kind_of(sign)) | (p.kind == classify.POLE)
            lost[rows[moved][held]] = False
            parts.append(p[held])
        rest = self._felt(points[lost], axes[..., lost])
        rest.kind[~rest.isolated & (rest.kind >= classify.SADDLE)] = classify.DEGENERATE
        return rest.join(*parts)

    def _felt(self, points: Table, axes: Array) -> Table:
        felt = classify.feel(self.gradient, points.x, points.problem, axes, self.rng)
        points.y, points.on_boundary = felt.value[None], points.on_boundary | felt.walled
        # Where a tail sinks into rounding, the gradient has stray zeros that are level on one side.
        stray = felt.level & points.isolated & ~points.on_boundary
        points.kind = np.where(stray, classify.NOTHING, felt.kind)
        return points

    def _distinct(self, found: Table) -> Table:
        """Drop later copies of a point: they have its kind and value, and lie close to it."""
        near, region = Catalogue(self.region, 1), self.region
        copy = np.zeros(len(found), bool)
        for kind in np.unique(found.kind):
            rows = np.flatnonzero(found.kind == kind)
            p = found[rows]
            distance, other = near.tree(p).query(
                near.places(p), 4, p=np.inf, distance_upper_bound=1e-2
            )
            own, other, distance = (
                np.nonzero(other < np.arange(len(p))[:, None])[0],
                other[other < np.arange(len(p))[:, None]],
                distance[other < np.arange(len(p))[:, None]],
            )
            a, b = p[own], p[other]
            same = (np.abs(a.x - b.x) < 2 * self.gradient.step(a.x)).all(axis=0) | (
                a.isolated & ~b.isolated
            )
            level = np.abs(a.y - b.y)[0] <= 1e-13 * np.abs(a.y[0])
            asked = np.flatnonzero(level & ~same & a.isolated)[
                : int(min(self.gradient.values.room(), len(a)))
            ]
            between = self.function(
                region.clip(0.62 * a.x[:, asked] + 0.38 * b.x[:, asked]), a.problem[asked]
            )[0]
            same[asked] = np.abs(between - a.y[0, asked]) <= 1e-13 * np.abs(a.y[0, asked])
            copy[rows[own[same]]] = True
        return found[~copy]
