"""Finding every branch: find starts, follow them, and check at fresh values of the parameter."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from .._core.checks import Array
from .._core.records import Points
from .._draws.batch import ranks
from .._draws.pilot import PILOT_DRAWS
from .._search.field import StartCounts
from .curves.bifurcations import Bifurcations
from .curves.continuation import Pace
from .curves.corrector import project
from .curves.diagram import Diagram
from .starting.fold_boxes import fold_program, guesses_for_folds
from .starting.grid import ValueGrid
from .starting.starts import Sliced, Slicer, folds_from, random_guesses
from .system.chart import chart_around, chart_of_the_parameter
from .system.equations import Equations
from .system.family import Family

CAREFUL = Pace(first=0.004, longest=0.04, turn=0.2)
# If arcs get in a tangle, all are followed once more like this.
_SLOW = Pace(first=1e-4, longest=0.005, turn=0.05)
# The starts come from this many values of the parameter, and from two beside the ends of its range,
# at which many models are degenerate.
_SLICES, BESIDE_THE_END = 8, 1e-4
# In a box they need only a light search, since the check that follows is a full one.
_LIGHT, _LIGHT_EVALS = StartCounts(64, 64), 10_000
_MOST_CHECKS, _MOST_CHECK_SLICES = 8, 64
# The check leaves no gap in the parameter wider than this, and enters none narrower than that.
_WIDEST_GAP, _NARROWEST_GAP = 1 / 3, 1e-6
# With more variables than this a search is so costly that each gap gets only one.
_FEW_VARIABLES = 4
_CALIBRATION_STARTS = 64


@dataclass(frozen=True)
class Closeness:
    """How closely each problem is searched for small curves."""

    guesses: int  # random ones, each towards the nearest curve and towards a fold
    nodes: int  # on each side of the grid, if there is one variable
    boxes: int  # the most that interval arithmetic bounds at once, if f is a formula


@dataclass
class Outcome:
    """The branches of each problem, with flags for each."""

    diagram: Diagram
    bifurcations: Bifurcations
    lost: Points  # in the unit box: zeros on no branch, and places where a branch broke off
    cut_short: Array  # a search ran out of its budget
    undefined: Array
    not_isolated: Array

    @property
    def incomplete(self) -> Array:
        lost = np.bincount(self.lost.problem, minlength=len(self.cut_short)) > 0
        return np.asarray(lost | self.diagram.torn)


class Survey:
    """Chooses the chart and the effort of the searches from `family`, and keeps them for others."""

    def __init__(
        self, family: Family, max_evals: int, rng: np.random.Generator, thrifty: bool = False
    ) -> None:
        self.rng = rng
        self._folds = fold_program(family.formula)
        self.parameter = chart_of_the_parameter(family)
        values, problem = self._start_slices(family)
        some = rng.permutation(len(values))[:PILOT_DRAWS]
        pilot = family.slices(values[some], problem[some])
        self.slicer = Slicer.fitted_to(pilot, max_evals, rng, thrifty)
        self._first: Sliced | None = self.start_search(family, values, problem)
        zeros = self._first.zeros
        chart = chart_around(family, zeros.x[:-1], self.parameter)
        zeros = zeros[rng.permutation(len(zeros))[:_CALIBRATION_STARTS]]
        self.equations = Equations(family, chart, chart.to_unit(zeros.x), zeros.problem)

    def for_chunk(self, family: Family, seed: np.random.SeedSequence) -> Survey:
        """A survey of other draws, which shares nothing that changes, and so can run elsewhere."""
        other = copy(self)
        other.rng = np.random.default_rng(seed)
        other.equations = self.equations.at_draws(family)
        other._first = None
        return other

    def run(self, closeness: Closeness, progress: Callable[[], None] = lambda: None) -> Outcome:
        """Every branch of each problem."""
        equations = self.equations
        family = equations.family
        first = self._first
        if first is None:
            first = self.start_search(family, *self._start_slices(family))
        progress()
        starts = self.in_chart(equations, first.zeros)[0]
        for pace in (CAREFUL, _SLOW):
            diagram = Diagram(equations, pace, self.rng, np.ones(family.problems, bool))
            diagram.add(starts)
            diagram.add(self._further_starts(equations, closeness))
            progress()
            outcome = self._check(diagram, first, progress)
            if not (len(diagram.tangled()) or diagram.torn.any()):
                break
            starts = diagram.starts  # No step passes a start that is known from the start.
        return outcome

    def values_at(self, shares: Array) -> Array:
        return np.asarray(self.parameter.to_user(shares[None])[0])

    def in_chart(self, equations: Equations, zeros: Points) -> tuple[Points, Points]:
        """Zeros in the unit box; and those that lie beyond it, towards an infinite end."""
        zeros = Points(equations.chart.to_unit(zeros.x), zeros.problem)
        inside = (np.abs(zeros.x - 0.5) <= 0.5 + equations.tolerance).all(axis=0)
        zeros.x = zeros.x.clip(0, 1)
        return zeros[inside], zeros[~inside]

    def _further_starts(self, equations: Equations, closeness: Closeness) -> Points:
        """Zeros on the curves that may lie between the first values of the parameter."""
        anywhere = random_guesses(equations, closeness.guesses, self.rng)
        if self._folds is not None:
            near = guesses_for_folds(
                equations, self._folds, closeness.boxes, closeness.guesses, self.rng
            )
            anywhere = anywhere.join(near)
        starts = project(equations, anywhere).join(folds_from(equations, anywhere))
        if equations.d == 1:
            starts = starts.join(ValueGrid(equations, closeness.nodes).starts())
        return starts

    def _start_slices(self, family: Family) -> tuple[Array, Array]:
        n = family.problems
        shares = (np.arange(_SLICES) + self.rng.uniform(0.1, 0.9, (n, _SLICES))) / _SLICES
        shares = np.hstack([shares, np.tile([BESIDE_THE_END, 1 - BESIDE_THE_END], (n, 1))])
        return self.values_at(shares.ravel()), np.repeat(np.arange(n), _SLICES + 2)

    def start_search(self, family: Family, values: Array, problem: Array) -> Sliced:
        """The zeros at these values, by a search that may be lighter than the check's."""
        slicer = self.slicer
        if family.d > 1 and not slicer.region.stretches:
            slicer = replace(slicer, effort=_LIGHT)
        if family.d > 1:
            slicer = replace(slicer, max_evals=min(slicer.max_evals, _LIGHT_EVALS * (family.d + 1)))
        return slicer.search(family, values, problem, self.rng)

    def _check(self, diagram: Diagram, first: Sliced, progress: Callable[[], None]) -> Outcome:
        """Search between the bifurcations and ends, and follow what is new, until nothing is.

        Between two such values of the parameter the number of zeros is constant. So one search in
        each gap meets every branch that begins or ends where a known one does.
        """
        equations, family = diagram.equations, diagram.equations.family
        cut_short = np.zeros(family.problems, bool)
        undefined = first.undefined.reshape(family.problems, -1).all(axis=1)
        not_isolated = first.not_isolated.reshape(family.problems, -1)[:, :_SLICES].any(axis=1)
        unsettled = np.arange(family.problems)
        lost = first.zeros[np.zeros(len(first.zeros), bool)]
        found = diagram.bifurcations()
        for _ in range(_MOST_CHECKS):
            values, problem = self.fresh_values(diagram, found, unsettled, _MOST_CHECK_SLICES)
            sliced = self.slicer.search(family, values, problem, self.rng)
            cut_short[problem[sliced.cut_short]] = True
            not_isolated[problem[sliced.not_isolated]] = True
            undefined[problem[~sliced.undefined]] = False
            zeros, beyond = self.in_chart(equations, sliced.zeros)
            known = len(diagram.segments)
            lost = lost.join(beyond, diagram.add(zeros))
            unsettled = np.unique(diagram.segments.problem[known:])
            progress()
            if not len(unsettled):
                break
            found = diagram.bifurcations()
        lost = diagram.unknown(lost).join(diagram.tangled())
        # Where the last check still found new curves, there may be more.
        lost = lost.join(zeros[np.isin(zeros.problem, unsettled)])
        return Outcome(diagram, found, lost, cut_short, undefined, not_isolated)

    def fresh_values(
        self, diagram: Diagram, found: Bifurcations, problems: Array, most: int
    ) -> tuple[Array, Array]:
        """A random value in each gap between bifurcations and ends, and several in a wide one.

        Returns up to `most` for each of these problems, and the problem of each.
        """
        marks = Points.join(Points(found.x, found.problem), diagram.ends)
        marks = marks[np.isin(marks.problem, problems)]
        owner = np.r_[problems, problems, marks.problem]
        place = np.r_[np.zeros(len(problems)), np.ones(len(problems)), marks.x[-1]]
        order = np.lexsort((place, owner))
        owner, place = owner[order], place[order]
        gaps = np.diff(place)  # negative from one problem to the next
        widest = _WIDEST_GAP if diagram.equations.d <= _FEW_VARIABLES else 1
        pieces = np.where(gaps > _NARROWEST_GAP, np.ceil(gaps / widest), 0).astype(int)
        gap = np.repeat(np.arange(len(gaps)), pieces)
        shares = (ranks(gap) + self.rng.uniform(0.25, 0.75, len(gap))) / pieces[gap]
        shuffled = np.argsort(owner[gap] + self.rng.random(len(gap)))
        chosen = shuffled[ranks(owner[gap]) < most]
        return self.values_at((place[gap] + shares * gaps[gap])[chosen]), owner[gap][chosen]
