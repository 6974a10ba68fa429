"""Starts for folds from interval arithmetic, which sees a loop however small and well hidden.

Every closed loop has a fold, where f = 0 and det J = 0. The box is cut again and again, and each
part on which the bounds of those exclude 0 is dropped. The centres of the rest are the guesses.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from ..._core.checks import Array
from ..._core.records import Points
from ..._draws.batch import ranks
from ..._proof.derivatives import jacobian
from ..._proof.formula import Formula
from ..._proof.intervals.enclosure import enclose
from ..._proof.intervals.regularity import UNDEFINED
from ..._proof.program import Program
from ..._proof.tape import CannotFollow, Term, total
from ..system.equations import Equations

# Each cut makes 2 ** (d + 1) parts, and the determinant has d! terms.
_MOST_VARIABLES = 3
# Newton's method sees a loop from this distance.
_FINEST = 2e-4
# A formula with more terms than this gets fewer boxes, in proportion.
_USUAL_TERMS = 100


def fold_program(formula: Formula | None) -> Program | None:
    """The values of f and the determinant of its Jacobian in the state, if those can be had."""
    if formula is None or formula.m > _MOST_VARIABLES:
        return None
    d = formula.m
    try:
        entries = jacobian(formula.outputs, formula.inputs[:d])
        rows = [entries[i * d : (i + 1) * d] for i in range(d)]
        return Program([*formula.outputs, _determinant(rows)])
    except CannotFollow:
        return None


def _determinant(rows: list[list[Term]]) -> Term:
    if len(rows) == 1:
        return rows[0][0]
    minors = ([row[:j] + row[j + 1 :] for row in rows[1:]] for j in range(len(rows)))
    return total([(-1) ** j * rows[0][j] * _determinant(minor) for j, minor in enumerate(minors)])


def guesses_for_folds(
    equations: Equations, program: Program, most: int, keep: int, rng: np.random.Generator
) -> Points:
    """Up to `keep` guesses for each problem, whose cutting ends before it passes `most` boxes."""
    axes, problems = equations.d + 1, equations.family.problems
    most = min(most, most * _USUAL_TERMS // program.size)
    corners = np.array(list(product([0, 1], repeat=axes))).T
    low, side = Points(np.zeros((axes, problems)), np.arange(problems)), 1.0
    centres = []
    while len(low):
        ended = np.bincount(low.problem)[low.problem] * corners.shape[1] > most
        ended |= side < _FINEST
        centres.append(Points(low.x + side / 2, low.problem)[ended])
        low, side = low[~ended], side / 2
        parts = low.x[..., None] + side * corners[:, None]
        low = Points(parts.reshape(axes, -1), low.problem.repeat(corners.shape[1]))
        low = low[_may_hold_a_fold(equations, program, low, side)]
    guesses = centres[0].join(*centres[1:])
    guesses = guesses[np.argsort(guesses.problem + rng.random(len(guesses)))]
    return guesses[ranks(guesses.problem) < keep]


def _may_hold_a_fold(equations: Equations, program: Program, low: Points, side: float) -> Array:
    family, chart = equations.family, equations.chart
    boxes = np.array([family.inputs(chart.to_user(x), low.problem) for x in (low.x, low.x + side)])
    (least, greatest), grade = enclose(program, boxes)
    return ~((least > 0) | (greatest < 0) | (grade == UNDEFINED)).any(axis=0)
