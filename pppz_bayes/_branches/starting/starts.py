"""Where to start: the zeros at some values of the parameter, and the folds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.checks import Array
from ..._core.function import Function
from ..._core.limits import blocks, refuse_past
from ..._core.records import Points
from ..._core.windows.region import Region
from ..._draws.batch import Task, search_chunk
from ..._draws.pilot import least_effort
from ..._numerics.linear import determinant, invert, length, times
from ..._search.field import StartCounts
from ..._search.scales import look_at_every_scale, widened
from ..._search.solvers.differences import stencil
from ..curves.corrector import project
from ..system.equations import Equations
from ..system.family import Family

# Every arc is compared with the starts around it, so the work grows with the square of this.
MAX_ZEROS = 500
_STARTS_AT_ONCE = 2**17
# From afar, Newton's method only halves its distance to a pair of close folds.
_FOLD_ITERATIONS, _FOLD_STEP, _LONGEST_MOVE = 30, 1e-5, 0.25


@dataclass
class Sliced:
    """What the searches at fixed values of the parameter found, and which of them had trouble."""

    zeros: Points  # in the user's coordinates, with the parameter last
    cut_short: Array  # these three hold a flag for each search
    undefined: Array
    not_isolated: Array


@dataclass
class Slicer:
    """The full search for zeros, at fixed values of the parameter."""

    max_evals: int
    region: Region  # the window, stretched where the zeros need that
    effort: StartCounts

    @classmethod
    def fitted_to(
        cls, pilot: Function, max_evals: int, rng: np.random.Generator, thrifty: bool
    ) -> Slicer:
        """Choose the scales and the effort from some slices. `thrifty` allows a lower effort."""
        n = pilot.budget.problems
        few = pilot.at_draws(np.arange(0, n, n // 4 + 1), max_evals)
        look_at_every_scale(few)
        pilot.region = few.region
        effort = widened(StartCounts.default(few.region.d), pilot)
        if thrifty and not few.region.stretches:
            effort = least_effort(pilot, Task(False, None, max_evals), rng)
        return cls(max_evals, few.region, effort)

    def search(
        self, family: Family, values: Array, problem: Array, rng: np.random.Generator
    ) -> Sliced:
        function, n = family.slices(values, problem), len(values)
        function.region = self.region
        task = Task(False, None, self.max_evals, labelled=False)
        parts = [np.arange(n)[block] for block in blocks(n, self.effort.first, _STARTS_AT_ONCE)]
        seeds = np.random.SeedSequence(rng.integers(2**63)).spawn(len(parts))
        chunks = [
            search_chunk(function.at_draws(rows), task, rows, self.effort, seed)
            for rows, seed in zip(parts, seeds)
        ]
        found = chunks[0].found.join(*(chunk.found for chunk in chunks[1:]))
        counts = np.bincount(found.problem, minlength=n)
        refuse_past(
            MAX_ZEROS,
            int(counts.max()),
            f"zeros at {family.parameter.name} = {values[counts.argmax()]:.6g}",
            "Narrow the window.",
        )
        flags = (
            np.isin(np.arange(n), np.concatenate([getattr(chunk, name) for chunk in chunks]))
            for name in ("cut_short", "undefined", "not_isolated")
        )
        zeros = Points(np.vstack([found.x, values[found.problem]]), problem[found.problem])
        return Sliced(zeros, *flags)


def random_guesses(equations: Equations, each: int, rng: np.random.Generator) -> Points:
    problem = np.repeat(np.arange(equations.family.problems), each)
    return Points(rng.random((equations.d + 1, len(problem))), problem)


def folds_from(equations: Equations, guesses: Points) -> Points:
    """Zeros at or near the solutions of f = 0, det J = 0. Every closed loop has some."""
    axes, x, problem = equations.d + 1, guesses.x, guesses.problem
    arrived = [guesses[np.zeros(len(guesses), bool)]]
    for _ in range(_FOLD_ITERATIONS):
        if not len(problem):
            break
        step = np.where(x < 0.5, _FOLD_STEP, -_FOLD_STEP)
        points = stencil(x, x + step, centre=True)
        values, J = equations.linearise(points.reshape(axes, -1), np.tile(problem, axes + 1))
        test, n = determinant(J[:, :-1]).reshape(axes + 1, -1), len(problem)
        extended = np.concatenate([J[..., :n], ((test[1:] - test[0]) / step)[None]])
        correction = times(invert(extended), np.vstack([values[:, :n], test[0]]))
        size = length(correction)
        moved = (x - correction * np.minimum(1, _LONGEST_MOVE / size)).clip(0, 1)
        done = size < _FOLD_STEP / 10
        arrived.append(Points(moved, problem)[done])
        going = ~done & (length(moved - x) > 0.1 * np.minimum(size, _LONGEST_MOVE))
        x, problem = moved[:, going], problem[going]
    return project(equations, arrived[0].join(*arrived[1:]))
