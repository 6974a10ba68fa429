"""The bifurcations of every draw: by the full survey, or by a quick one that it vouches for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core.checks import Array
from .._core.limits import blocks, refuse_past
from .._core.records import Points
from .._draws.batch import FEWEST_CHUNKS, in_order
from .._draws.layout import MAX_ENTRIES
from .._draws.pilot import PILOT_DRAWS, pilot_draws
from .curves.paths import Paths, lay_out
from .quick import QuickSurvey
from .survey import Closeness, Outcome, Survey
from .system.family import Family

FLAGS = ("cut_short", "undefined", "not_isolated", "lost")
# The curves of this many draws are kept for the plot.
SHEAF = 100
# Draws of one variable in a chunk of each survey: enough to hide Python's overhead, and few enough
# to stay in cache.
_FULL_AT_ONCE = 512
_QUICK_AT_ONCE = 4096
_CLOSENESS = Closeness(guesses=12, nodes=32, boxes=512)  # for each draw, in the full survey
# Two surveys agree on a bifurcation if they place it this close, in the unit box.
_AGREEMENT = 1e-5


class DrawBifurcations(Points):
    """Bifurcations in the unit box, sorted by the parameter. `problem` is the draw."""

    kind: Array


@dataclass
class Surveyed:
    """What is kept of one chunk's survey. Each `problem` is a draw."""

    rows: Array
    found: DrawBifurcations
    paths: Paths
    flags: dict[str, Array]  # for each of `rows`
    missed: Array  # those whose quick check found a zero on no branch

    @classmethod
    def of(cls, outcome: Outcome, rows: Array, drawn: Array, missed: Array) -> Surveyed:
        found = outcome.bifurcations
        paths = lay_out(outcome.diagram, found, drawn)
        paths.problem = rows[paths.problem]
        flags = outcome.cut_short, outcome.undefined, outcome.not_isolated, outcome.incomplete
        located = DrawBifurcations(found.x, rows[found.problem], found.kind)
        return cls(rows, located, paths, dict(zip(FLAGS, flags)), missed)


def _survey_fully(survey: Survey, rows: Array, drawn: Array) -> Surveyed:
    with np.errstate(all="ignore"):
        return Surveyed.of(survey.run(_CLOSENESS), rows, drawn, rows[:0])


def _survey_quickly(quick: QuickSurvey, survey: Survey, rows: Array, drawn: Array) -> Surveyed:
    with np.errstate(all="ignore"):
        outcome, missed = quick.run(survey, drawn)
        return Surveyed.of(outcome, rows, drawn, rows[missed])


class AcrossDraws:
    """Holds the latest survey of each draw. `usable` lists the draws that hold no NaN."""

    def __init__(
        self,
        family: Family,
        usable: Array,
        max_evals: int,
        rng: np.random.Generator,
        executor: Executor | None,
    ) -> None:
        self._family = family
        self._usable = usable
        self._rng = rng
        self._executor = executor
        draws = dict(family.function.call.draws)
        self.central = _central_draw(draws, usable)
        spaced = usable[np.linspace(0, len(usable) - 1, SHEAF).astype(int)]
        self._drawn = np.isin(np.arange(family.problems), np.r_[spaced, self.central])
        self._pilot_rows = usable
        if len(usable) > 2 * PILOT_DRAWS:
            self._pilot_rows = np.union1d(pilot_draws(draws, usable), self.central)
        # The pilot is not split, but its calls are worth sending away if each takes one point.
        singly = family.function.style == "singly"
        pilot = family.at_draws(self._pilot_rows, executor if singly else None)
        self._survey = Survey(pilot, max_evals, rng, len(self._pilot_rows) < len(usable))
        self.chart = self._survey.equations.chart

        self.flags = {name: np.zeros(family.problems, bool) for name in FLAGS}
        self.flags["undefined"] = ~np.isin(np.arange(family.problems), usable)
        self._final = np.zeros(family.problems, bool)  # whether it had the full survey
        self._found: list[
            tuple[DrawBifurcations, bool]
        ] = []  # each with whether it is from the full survey
        self._paths: list[tuple[Paths, bool]] = []

    def run(self, progress: Callable[[int], None]) -> None:
        rows = self._pilot_rows
        if len(rows) < len(self._usable):
            pilot = self._survey.run(_CLOSENESS)
            self._keep(Surveyed.of(pilot, rows, self._drawn[rows], rows[:0]), full=True)
            if self._run_quickly(QuickSurvey(pilot), progress):
                return
        elif self._family.function.style == "together":  # The pilot is then the only chunk.
            job = self._survey, rows, self._drawn[rows]
            (chunk,) = in_order(_survey_fully, [job], self._executor)
            self._keep(chunk, full=True)
        self._run_fully(self._usable, progress)

    def found(self) -> DrawBifurcations:
        """Every draw's bifurcations, in the order of the draws."""
        parts = [part[self._final[part.problem] == full] for part, full in self._found]
        found = parts[0].join(*parts[1:])
        return found[np.argsort(found.problem, kind="stable")]

    def paths(self) -> Paths:
        """The branches of some evenly spaced draws, and of the central one."""
        parts, branches = [], 0
        for part, full in self._paths:
            part = part[self._final[part.problem] == full]
            part.branch = part.branch + branches
            branches = part.branch.max(initial=branches) + 1
            parts.append(part)
        return parts[0].join(*parts[1:])

    def _run_quickly(self, quick: QuickSurvey, progress: Callable[[int], None]) -> bool:
        """Returns whether the quick survey passed its audit.

        The pilot's draws are audited, and so is each draw whose check finds a new zero. One wrong
        answer that the quick survey did not doubt itself discredits them all.
        """
        order = np.r_[self._pilot_rows, np.setdiff1d(self._usable, self._pilot_rows)]
        jobs = self._jobs(order, self._family.d, _QUICK_AT_ONCE)
        doubted = np.zeros(self._family.problems, bool)
        missed = np.zeros(self._family.problems, bool)
        done = 0
        with closing(in_order(partial(_survey_quickly, quick), jobs, self._executor)) as chunks:
            for chunk in chunks:
                self._keep(chunk, full=False)
                doubted[chunk.rows] = np.any(list(chunk.flags.values()), axis=0)
                missed[chunk.missed] = True
                if not self._agrees(chunk.rows[~doubted[chunk.rows]]):
                    return False
                done += len(chunk.rows)
                progress(done)
        self._run_fully(np.flatnonzero(doubted | missed), lambda _: None)
        return self._agrees(np.flatnonzero(missed & ~doubted))

    def _run_fully(self, rows: Array, progress: Callable[[int], None]) -> None:
        jobs = self._jobs(rows[~self._final[rows]], self._family.d**2, _FULL_AT_ONCE)
        with closing(in_order(_survey_fully, jobs, self._executor)) as chunks:
            for chunk in chunks:
                self._keep(chunk, full=True)
                progress(int(self._final.sum()))

    def _jobs(self, rows: Array, width: int, at_once: int) -> Iterator[tuple[Survey, Array, Array]]:
        """The arguments for each chunk's survey. Chunks and their seeds ignore the executor."""
        if not len(rows):
            return
        if self._family.function.style != "together":  # The calls of f then outweigh the overhead.
            at_once = min(at_once, width * math.ceil(len(rows) / FEWEST_CHUNKS))
        parts = [rows[block] for block in blocks(len(rows), width, at_once)]
        seeds = np.random.SeedSequence(self._rng.integers(2**63)).spawn(len(parts))
        for part, seed in zip(parts, seeds):
            survey = self._survey.for_chunk(self._family.at_draws(part), seed)
            yield survey, part, self._drawn[part] & ~self._final[part]

    def _agrees(self, rows: Array) -> bool:
        """Whether the two surveys found the same, in those of `rows` that the full one settled."""
        sound = ~np.any([flag[rows] for flag in self.flags.values()], axis=0)
        rows = rows[self._final[rows] & sound]
        a = self._found_in(rows, full=False)
        b = self._found_in(rows, full=True)
        return (
            np.array_equal(a.problem, b.problem)
            and np.array_equal(a.kind, b.kind)
            and bool((np.abs(a.x[-1] - b.x[-1]) <= _AGREEMENT).all())
        )

    def _found_in(self, rows: Array, full: bool) -> DrawBifurcations:
        parts = [part[np.isin(part.problem, rows)] for part, kind in self._found if kind == full]
        found = parts[0].join(*parts[1:])
        return found[np.argsort(found.problem, kind="stable")]

    def _keep(self, chunk: Surveyed, full: bool) -> None:
        most = int(np.bincount(chunk.found.problem, minlength=1).max())
        refuse_past(
            MAX_ENTRIES,
            most * self._family.problems * (self._family.d + 2),
            "entries in the result",
            f"A draw has {most:,} bifurcations, and each draw needs room for as many. Narrow the "
            "window or the range, or select some draws with isel(draw=...).",
        )
        self._found.append((chunk.found, full))
        self._paths.append((chunk.paths, full))
        if full:
            self._final[chunk.rows] = True
            for name, flag in chunk.flags.items():
                self.flags[name][chunk.rows] = flag


def _central_draw(draws: dict[str, Array], usable: Array) -> int:
    """The draw nearest to the mean, with each variable in units of its standard deviation."""
    distance = np.zeros(len(usable))
    for values in draws.values():
        values = values.reshape(-1, values.shape[-1])[:, usable].real.astype(float)
        scores = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
        distance += np.nansum(scores**2, axis=0)
    return int(usable[distance.argmin()])
