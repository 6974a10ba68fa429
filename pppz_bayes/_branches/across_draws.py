"""The bifurcations of every draw: by the full survey, or by a quick one that it vouches for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.checks import Array
from .._core.records import Points
from .._draws.layout import MAX_ENTRIES
from .._draws.pilot import PILOT_DRAWS, pilot_draws
from .curves.paths import Paths, lay_out
from .quick import QuickSurvey
from .survey import Outcome, Seeding, Survey
from .system.family import Family

FLAGS = ("cut_short", "undefined", "not_isolated", "lost")
# The curves of this many draws are kept for the plot.
SHEAF = 100
# Draws of one variable that are surveyed at once. More would leave the cache.
_FULL_AT_ONCE, _QUICK_AT_ONCE = 512, 4096
_SEEDING = Seeding(starts=12, nodes=32, boxes=512)  # for each draw, in the full survey
# Two surveys agree on a bifurcation if they place it this close, in the unit box.
_AGREEMENT = 1e-5


class Located(Points):
    """Bifurcations in the unit box, sorted by the parameter. `problem` is the draw."""

    kind: Array


class AcrossDraws:
    """Holds the latest survey of each draw. `usable` lists the draws that hold no NaN."""

    def __init__(
        self, family: Family, usable: Array, max_evals: int, rng: np.random.Generator
    ) -> None:
        self._family, self._usable, self._rng = family, usable, rng
        draws = dict(family.function.call.draws)
        self.central = _central_draw(draws, usable)
        spaced = usable[np.linspace(0, len(usable) - 1, SHEAF).astype(int)]
        self._drawn = np.isin(np.arange(family.problems), np.r_[spaced, self.central])
        self._pilot_rows = usable
        if len(usable) > 2 * PILOT_DRAWS:
            self._pilot_rows = np.union1d(pilot_draws(draws, usable), self.central)
        self._pilot = family.at_draws(self._pilot_rows)
        self._survey = Survey(self._pilot, max_evals, rng, len(self._pilot_rows) < len(usable))
        self.chart = self._survey.equations.chart

        self.flags = {name: np.zeros(family.problems, bool) for name in FLAGS}
        self.flags["undefined"] = ~np.isin(np.arange(family.problems), usable)
        self._final = np.zeros(family.problems, bool)  # whether it had the full survey
        self._found: list[tuple[Located, bool]] = []  # each with whether it is from the full survey
        self._paths: list[tuple[Paths, bool]] = []

    def run(self, progress: Callable[[int], None]) -> None:
        pilot = self._survey.run(self._pilot, _SEEDING)
        self._keep(self._pilot_rows, pilot, full=True)
        if len(self._pilot_rows) < len(self._usable) and not self._run_quickly(pilot, progress):
            self._run_fully(self._usable, progress)

    def found(self) -> Located:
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

    def _run_quickly(self, pilot: Outcome, progress: Callable[[int], None]) -> bool:
        """Returns whether the quick survey passed its audit.

        The pilot's draws are audited, and so is each draw whose check finds a new zero. One wrong
        answer that the quick survey did not doubt itself discredits them all.
        """
        quick, done = QuickSurvey(self._survey, pilot, self._rng), 0
        order = np.r_[self._pilot_rows, np.setdiff1d(self._usable, self._pilot_rows)]
        for rows in _parts(order, _QUICK_AT_ONCE // self._family.d):
            outcome, missed = quick.run(self._family.at_draws(rows), self._drawn[rows])
            doubted = outcome.incomplete | outcome.cut_short | outcome.undefined
            doubted |= outcome.not_isolated
            claimed = self._keep(rows, outcome, full=False)
            self._run_fully(rows[doubted | missed], lambda _: None)
            sound = ~np.any([flag[rows] for flag in self.flags.values()], axis=0)
            if not self._agrees(claimed, rows[self._final[rows] & sound & ~doubted]):
                return False
            progress(done := done + len(rows))
        return True

    def _run_fully(self, rows: Array, progress: Callable[[int], None]) -> None:
        for part in _parts(rows[~self._final[rows]], _FULL_AT_ONCE // self._family.d**2):
            self._keep(part, self._survey.run(self._family.at_draws(part), _SEEDING), full=True)
            progress(int(self._final.sum()))

    def _agrees(self, claimed: Located, rows: Array) -> bool:
        """Whether the full survey found the same in these draws."""
        parts = [part[np.isin(part.problem, rows)] for part, full in self._found if full]
        a, b = (
            found[np.argsort(found.problem, kind="stable")]
            for found in (claimed[np.isin(claimed.problem, rows)], parts[0].join(*parts[1:]))
        )
        return (
            np.array_equal(a.problem, b.problem)
            and np.array_equal(a.kind, b.kind)
            and bool((np.abs(a.x[-1] - b.x[-1]) <= _AGREEMENT).all())
        )

    def _keep(self, rows: Array, outcome: Outcome, full: bool) -> Located:
        found = outcome.bifurcations
        most = int(np.bincount(found.problem, minlength=1).max())
        if most * self._family.problems * (self._family.d + 2) > MAX_ENTRIES:
            raise ValueError(
                f"A draw has {most:,} bifurcations. With room for as many in each draw, the result "
                f"would be over the limit of {MAX_ENTRIES:,} entries. Narrow the window or the "
                "range, or select some draws with isel(draw=...)."
            )
        located = Located(found.x, rows[found.problem], found.kind)
        self._found.append((located, full))
        paths = lay_out(outcome.diagram, found, self._drawn[rows] & ~self._final[rows])
        paths.problem = rows[paths.problem]
        self._paths.append((paths, full))
        if full:
            self._final[rows] = True
            flags = outcome.cut_short, outcome.undefined, outcome.not_isolated, outcome.incomplete
            for name, flag in zip(FLAGS, flags):
                self.flags[name][rows] = flag
        return located


def _parts(rows: Array, size: int) -> list[Array]:
    return np.array_split(rows, -(-len(rows) // max(size, 1))) if len(rows) else []


def _central_draw(draws: dict[str, Array], usable: Array) -> int:
    """The draw nearest to the mean, with each variable in units of its standard deviation."""
    distance = np.zeros(len(usable))
    for values in draws.values():
        values = values.reshape(-1, values.shape[-1])[:, usable].real.astype(float)
        scores = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
        distance += np.nansum(scores**2, axis=0)
    return int(usable[distance.argmin()])
