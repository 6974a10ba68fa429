"""Splitting the open cells of a line until the shape of f is plain in each."""

from __future__ import annotations

import numpy as np

from ..._core import trace
from ..._core.checks import Array
from ..._core.trace import Status
from ..field import VectorField
from .brackets import EVALUATIONS
from .cells import SampleCells, hidden_zeros, is_open, open_cells
from .noisy_cells import ONLY_NOISE, known_noise, measure_noise
from .samples import RoughCells, Samples, among, crosses, merged

# What an open cell goes on to cost, brackets included, for planning a budget.
_CELL_COST = 20
# Noise that was measured in a cell is taken to hold for this many of its lengths.
_REACH = 64


class Census:
    """An estimate of each problem's sign changes, for when the budget cannot pay for every cell.

    SampleCells are then thinned at random, and each survivor is followed to the end and stands for
    `weight` of them. That keeps the estimate unbiased.
    """

    def __init__(self, seen: Array, solved: Array) -> None:
        self.estimate, self.unsolved = seen, np.maximum(seen - solved, 0)
        self.variance, self.weight = np.zeros(len(seen)), np.ones(len(seen))
        self.dropped = np.zeros(len(seen))  # the zeros that the dropped cells seem to hide

    def count(self, changes: Array) -> None:
        self.unsolved, self.estimate = (
            self.unsolved + changes,
            self.estimate + changes * self.weight,
        )
        self.variance += 2 * changes * self.weight * (self.weight - 1)  # They come in pairs.

    def guess(self, zeros: Array, variance: Array) -> None:
        self.estimate, self.variance = self.estimate + zeros, self.variance + variance

    def missing(self, seen: Array, unsolved: Array, samples: Array) -> Array:
        """The mean and variance of the number of zeros that were left.

        The weighted sample of cells is unbiased but variable, and the guess from the dropped ones
        is steady but rough. They are blended by their precisions.
        """
        variance = self.variance + (self.weight - 1) ** 2 / 2  # Seeing none is not certainty.
        # The denser such zeros are, the less f is resolved, and the more its plain cells hide too.
        hidden = self.dropped * np.minimum(0.4 + 16 * self.dropped / np.maximum(samples, 1), 2.5)
        sampled, guessed = np.maximum(self.estimate - seen, unsolved), hidden + unsolved
        rough = (0.6 * hidden) ** 2 + 2 * hidden + 0.1
        share = rough / (rough + variance)
        mean = share * sampled + (1 - share) * guessed + 0.01 * self.estimate + 0.1
        return np.array(
            [mean, np.minimum(share * variance + (0.3 * mean) ** 2, mean**2 + 2 * mean)]
        )


class Subdivision:
    """One round of splitting. `scale` is the largest |f| of each problem."""

    def __init__(self, field: VectorField, scale: Array, rng: np.random.Generator) -> None:
        self.field, self.scale, self.rng, self._count = field, scale, rng, field.budget.per_problem

    def run(
        self, samples: Samples, settled: RoughCells, solved: Array
    ) -> tuple[Samples, RoughCells, Census]:
        """Split all open cells but the `settled` ones. `solved` counts the known zeros."""
        cells, rows = open_cells(samples)
        closed = np.setdiff1d(samples.sign_changes(), rows, assume_unique=True)
        self._census = Census(self._count(samples.problem[closed]), solved)
        self._rough, self._noisy = [settled], merged(settled[settled.noise > 0])
        cells, new = cells[~among(samples[rows], settled)], list[Samples]()
        while len(cells) and len(cells := self._within_budget(self._wider_than_rounding(cells))):
            x, y, inner = self._split(cells, len(new))
            new.append(inner)
            still = is_open(x, y)
            self._census.count(self._count(cells.problem, (crosses(y[1:-1]) & ~still).sum(axis=0)))
            self._note_exhausted(x[1:-1], y[1:-1], cells.problem)
            still[:, self._note_noise(x[1:-1], y[1:-1], cells.problem, still)] = False
            row, part = np.nonzero(still.T)
            stencil = part + np.arange(4)[:, None]
            cells = SampleCells(x[stencil, row], y[stencil, row], cells.problem[row])
        samples = merged(samples, *new) if new else samples
        return samples, settled.join(*self._rough[1:]), self._census

    def _wider_than_rounding(self, cells: SampleCells) -> SampleCells:
        finest = cells.x[2] - cells.x[1] <= 2 * self.field.resolution(cells.x[1:2])[0]
        if not finest.any():
            return cells
        self._rough.append(RoughCells.at(cells.x[1, finest], cells.problem[finest]))
        # About four such cells surround one zero.
        unseen = self._count(cells.problem[finest]) * (self._census.weight - 1) / 4
        self._census.guess(unseen, unseen**2 / 2)
        return cells[~finest]

    def _within_budget(self, cells: SampleCells) -> SampleCells:
        field, census, wanted = self.field, self._census, self._count(cells.problem)
        afforded = (field.budget.left / field.cost - EVALUATIONS * census.unsolved) / _CELL_COST
        if not (afforded < wanted).any():
            return cells
        spent, hidden = (afforded < np.minimum(wanted, 3)) & (wanted > 0), hidden_zeros(cells)
        zeros = (
            spent * census.weight * self._count(cells.problem, hidden + crosses(cells.y[1:3])[0])
        )
        census.guess(zeros, zeros**2)
        chance = np.where(spent, 0, np.clip(afforded / np.maximum(wanted, 1), 0, 1))
        census.weight = census.weight / np.where(wanted == 0, 1, np.where(spent, 0.99, chance))
        kept = self.rng.random(len(cells)) < chance[cells.problem]
        census.dropped += self._count(cells.problem, hidden * ~kept)
        trace.report(Status.OUT_OF_BUDGET, "cell left open", cells.x[1], ~kept)
        return cells[kept]

    def _split(self, cells: SampleCells, depth: int) -> tuple[Array, Array, Samples]:
        """`x` and `y` of the cells with new points between their ends, and those points."""
        # While the cells are few, a call costs more than its points, so they are cut finer.
        # Most close after a cut or two. The rest may be noise, which takes four parts to see.
        parts = 16 if len(cells) <= 64 and self.field.affordable() > 1e5 else 3 if depth < 2 else 4
        jitter = self.rng.uniform(-0.35, 0.35, (parts - 1, len(cells)))
        cuts = (np.arange(1, parts)[:, None] + jitter) / parts
        x = cells.x[1] + (cells.x[2] - cells.x[1]) * cuts
        y = self.field(x.reshape(1, -1), np.tile(cells.problem, parts - 1)).reshape(x.shape)
        new = Samples(x.T.ravel(), cells.problem.repeat(parts - 1), y.T.ravel())
        return (
            np.vstack([cells.x[:2], x, cells.x[2:]]),
            np.vstack([cells.y[:2], y, cells.y[2:]]),
            new,
        )

    def _note_exhausted(self, x: Array, y: Array, problem: Array) -> None:
        """Cuts finer than the floats coincide and give no slopes, so the least |f| is marked."""
        if len(rows := np.flatnonzero((x[1:] == x[:-1]).any(axis=0))):
            at = x[np.nan_to_num(np.abs(y[:-1, rows]), nan=np.inf).argmin(axis=0), rows]
            self._rough.append(RoughCells.at(at, problem[rows])[at < x[-1, rows]])

    def _note_noise(self, x: Array, y: Array, problem: Array, still: Array) -> Array:
        """Which split cells hold only noise. Their open parts are rough if they come near 0."""
        noise, reach = known_noise(self._noisy, x[0], problem)
        noise[~(np.ptp(y, axis=0) <= ONLY_NOISE / 2 * noise)] = 0
        fresh = measure_noise(self.field, x, y, problem, still & (noise == 0), self.scale)
        if (noise := noise + fresh).any():
            reach = np.where(fresh > 0, np.maximum(_REACH * (x[-1] - x[0]), reach), reach)
            near_zero = (np.abs(y).min(axis=0) <= ONLY_NOISE * noise) & (noise > 0)
            part, row = np.nonzero(still & near_zero)
            self._rough.append(RoughCells(x[part, row], problem[row], noise[row], reach[row]))
            self._noisy = merged(self._noisy, RoughCells(x[0], problem, noise, reach)[fresh > 0])
        return noise > 0
