"""A cheaper survey for many draws, guided by the full survey of a few.

It takes fewer starts and longer steps, and checks each draw at one fresh value of the parameter.
`across_draws` audits it against the full survey, and falls back on that.
"""

from __future__ import annotations

import numpy as np

from .._core.checks import Array
from .._core.records import Points
from .curves.continuation import Pace
from .curves.corrector import project
from .curves.diagram import Diagram
from .curves.junctions import FOLD
from .starting.grid import ValueGrid
from .starting.starts import folds_from
from .survey import BESIDE_THE_END, CAREFUL, Outcome, Survey

# With one variable there are no Hopf points to step over, and the tangents reveal close folds.
_BRISK = Pace(first=0.1, longest=0.25, turn=0.55)
_NODES = 11  # on each side of the grid
# Of the pilot's places within this distance of each other, one serves as a guess.
_GUIDE_SPACING = 0.05


class QuickSurvey:
    def __init__(self, pilot: Outcome) -> None:
        diagram, found = pilot.diagram, pilot.bifurcations
        apart = _out_of_reach(diagram)
        folds = found[(found.kind == FOLD) & (found.segment >= 0)]
        if diagram.equations.d == 1:  # The grid shows any fold on a curve that reaches an edge.
            folds = folds[apart[folds.segment]]
        self._folds = _thinned(folds.x, _GUIDE_SPACING)
        self._places = _thinned(diagram.segments.start[:, apart], 4 * _GUIDE_SPACING)

    def run(self, survey: Survey, drawn: Array) -> tuple[Outcome, Array]:
        """The outcome, and a mark for each problem whose check found a zero on no branch.

        `drawn` marks the problems whose curves are to be plotted, which takes shorter segments.
        """
        equations = survey.equations
        family = equations.family
        every = np.arange(family.problems)
        if family.d == 1:
            diagram = Diagram(equations, _BRISK, survey.rng, halved=drawn)
        else:
            diagram = Diagram(equations, CAREFUL, survey.rng, halved=np.ones(len(every), bool))
        diagram.add(_starts(survey))
        if self._folds.size:
            diagram.add(folds_from(equations, _for_each(self._folds, every)))
        if self._places.size:
            diagram.add(project(equations, _for_each(self._places, every)))
        found = diagram.bifurcations()

        values, problem = survey.fresh_values(diagram, found, every, 1)
        sliced = survey.slicer.search(family, values, problem, survey.rng)
        zeros, beyond = survey.in_chart(equations, sliced.zeros)
        missed = np.isin(every, beyond.join(diagram.unknown(zeros)).problem)
        flags = sliced.cut_short, sliced.undefined, sliced.not_isolated
        by_problem = [np.isin(every, problem[flag]) for flag in flags]
        return Outcome(diagram, found, diagram.tangled(), *by_problem), missed


def _starts(survey: Survey) -> Points:
    equations = survey.equations
    family = equations.family
    if family.d == 1:
        return ValueGrid(equations, _NODES).starts()
    shares = np.tile([BESIDE_THE_END, 0.5, 1 - BESIDE_THE_END], family.problems)
    problem = np.repeat(np.arange(family.problems), 3)
    sliced = survey.start_search(family, survey.values_at(shares), problem)
    return survey.in_chart(equations, sliced.zeros)[0]


def _out_of_reach(diagram: Diagram) -> Array:
    """The segments of curves that never meet the sides of the box on which starts are sought."""
    segments = diagram.segments
    sides = slice(None) if diagram.equations.d == 1 else slice(-1, None)
    ends = np.vstack([segments.start[sides], segments.end[sides]])
    on_a_side = (np.minimum(ends, 1 - ends) <= diagram.equations.same).any(axis=0)
    component = diagram.connected()
    return ~np.isin(component, component[on_a_side])


def _thinned(x: Array, spacing: float) -> Array:
    """One of the points `(d + 1, n)` from each cell of a grid that holds any."""
    return x[:, np.unique(np.floor(x / spacing), axis=1, return_index=True)[1]]


def _for_each(x: Array, problems: Array) -> Points:
    return Points(np.tile(x, len(problems)), np.repeat(problems, x.shape[1]))
