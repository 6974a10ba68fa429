"""Offspring on a line: cells between neighbouring points are split until f's shape is plain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.checks import Array
from ..field import Field
from ..table import Table
from .brackets import EVALUATIONS
from .noisy_cells import DROWNED, known_noise, measure_noise
from .samples import among, crosses, merged

# Safety factors on a cell's estimated bend: f must clear 0 by this many, or rise by this many.
_CLEAR, _MONOTONE = 2.0, 3.0
# With a neighbour on one side only, the bend is a poor guess and is raised by this factor.
_ONE_SIDED = 40.0
# A dip of |f| is followed until it is shallower than this share of |f|: a cusp never is.
_SHALLOW = 0.04
# What an open cell goes on to cost, brackets included, for planning a budget.
_CELL_COST = 20
# Noise that was measured in a cell is taken to hold for this many of its lengths.
_REACH = 64
# A bend this many times those on both sides of it is a blip.
_BLIP = 30.0
_OUTER = (slice(None, -2), slice(2, None))


def is_open(x: Array, y: Array) -> Array:
    """Which cells could hide zeros. The first and last point along axis 0 only lend their slope."""
    h, rise = np.diff(x, axis=0), np.diff(y, axis=0)
    own, up = h[1:-1], rise[1:-1]
    slope = rise / h
    turn = np.abs(np.diff(slope, axis=0)) / (h[1:] + h[:-1])
    bend = np.maximum(turn[1:], turn[:-1])
    lone = np.isnan(bend)
    bend[lone] = _ONE_SIDED * np.fmax(turn[1:][lone], turn[:-1][lone])
    bend *= own * own
    left, right = y[1:-2], y[2:-1]
    margin = np.maximum(np.minimum(left, right), -np.maximum(left, right))  # < 0 across a zero
    still = ~((margin > _CLEAR * bend) | (np.abs(up) > _MONOTONE * bend))

    size = np.abs(y)
    side = np.sign(left)  # f comes towards 0 before a dip, and goes back after it.
    dip = np.nonzero((side * rise[:-2] <= 0) & (side * rise[2:] >= 0) & (margin > 0))
    depth = np.minimum(*(np.abs(slope[i][dip]) * np.maximum(h[i][dip], own[dip]) for i in _OUTER))
    still[dip] |= depth > _SHALLOW * margin[dip]
    if not (size > 0).all():
        rim = ((left == 0) & (y[:-3] == 0)) | ((right == 0) & (y[3:] == 0))
        still |= rim
        still &= (np.fmax(size[1:-2], size[2:-1]) > 0) | (np.isnan(left) != np.isnan(right))
    return still & (own > 0)


def _beside_a_blip(x: Array, y: Array) -> Array:
    """Cells beside a point out of line with a smooth stretch: the rim of a narrow dip, perhaps."""
    h = np.diff(x)
    turn = np.abs(np.diff(np.diff(y) / h)) / (h[1:] + h[:-1])
    blip = np.zeros(len(turn), bool)
    blip[3:-3] = turn[3:-3] > _BLIP * np.maximum(turn[:-6], turn[6:])
    blip &= turn * h[1:] * h[:-1] > 1e-12 * np.abs(y[1:-1])
    return (blip[1:] | blip[:-1]) & np.isfinite(y[1:-2] + y[2:-1])


def open_cells(pattern: Table) -> Table:
    """The open cells of a pattern, each with the point before and the point after it."""
    # A row of NaN between problems keeps each from lending its slope to the next.
    at = np.arange(len(pattern)) + np.r_[0, np.cumsum(np.diff(pattern.problem) != 0)] + 1
    x, y = np.full((2, at[-1] + 3), np.nan)
    x[at], y[at] = pattern.x, pattern.y
    row = np.flatnonzero((is_open(x, y) | _beside_a_blip(x, y))[at - 1])
    stencil = at[row] + np.arange(-1, 3)[:, None]
    return Table(x=x[stencil], y=y[stencil], problem=pattern.problem[row], row=row)


@dataclass
class Refinement:
    pattern: Table
    rough: Table  # cells that never became plain: `x` (their left end), `problem`, `noise`, `reach`
    # Where the budget forced cells to be dropped: an estimate of the sign changes in all cells.
    starved: Array
    estimate: Array
    variance: Array
    dropped: Array  # the zeros that the dropped cells look as if they hide


def refine(
    field: Field,
    pattern: Table,
    settled: Table,
    scale: Array,
    solved: Array,
    rng: np.random.Generator,
) -> Refinement:
    """Split open cells until none is left, but for the rough ones that an earlier round `settled`.

    `scale` is the largest |f| of each problem, and `solved` the number of its known zeros.

    When the budget cannot pay for all, cells are thinned at random and the survivors are followed
    to the end, each standing for several. That keeps the estimate of the count unbiased.
    """
    problems, per_problem = field.budget.problems, field.budget.per_problem
    cells = open_cells(pattern)
    crossing = crosses(pattern.y) & (np.diff(pattern.problem) == 0)
    crossing[cells.row] = False
    estimate = per_problem(pattern.problem[:-1][crossing])
    owed, variance, weight = np.maximum(estimate - solved, 0), np.zeros(problems), np.ones(problems)
    dropped = np.zeros(problems)
    born: list[Table] = []
    rough, noisy = [settled], merged(settled[settled.noise > 0])
    cells = cells[~among(pattern[cells.row], settled)]
    while len(cells):
        finest = cells.x[2] - cells.x[1] <= 2 * field.resolution(cells.x[1:2])[0]
        if finest.any():
            none = np.zeros(finest.sum())
            rough.append(
                Table(x=cells.x[1, finest], problem=cells.problem[finest], noise=none, reach=none)
            )
            stands_for = per_problem(cells.problem[finest]) * (weight - 1) / 4  # cells for a zero
            estimate, variance = estimate + stands_for, variance + stands_for**2 / 2
            cells = cells[~finest]
        wanted = per_problem(cells.problem)
        afforded = (field.budget.left / field.cost - EVALUATIONS * owed) / _CELL_COST
        if (afforded < wanted).any():
            spent = (afforded < np.minimum(wanted, 3)) & (wanted > 0)
            hidden = _hidden(cells)
            guess = spent * weight * per_problem(cells.problem, hidden + crosses(cells.y[1:3])[0])
            estimate, variance = estimate + guess, variance + guess**2
            chance = np.where(spent, 0, np.clip(afforded / np.maximum(wanted, 1), 0, 1))
            weight = weight / np.where(wanted == 0, 1, np.where(spent, 0.99, chance))
            kept = rng.random(len(cells)) < chance[cells.problem]
            dropped += per_problem(cells.problem, hidden * ~kept)
            cells = cells[kept]
        if not len(cells):
            break

        # While the cells are few, a call costs more than its points, so they are cut finer.
        # Most close after a cut or two. The rest may be noise, which takes four parts to see.
        parts = 16 if len(cells) <= 64 and field.room() > 1e5 else 3 if len(born) < 2 else 4
        cuts = (
            np.arange(1, parts)[:, None] + rng.uniform(-0.35, 0.35, (parts - 1, len(cells)))
        ) / parts
        inner = cells.x[1] + (cells.x[2] - cells.x[1]) * cuts
        problem = np.tile(cells.problem, parts - 1)
        values = field(inner.reshape(1, -1), problem).reshape(inner.shape)
        born.append(
            Table(x=inner.T.ravel(), y=values.T.ravel(), problem=cells.problem.repeat(parts - 1))
        )
        x, y = (
            np.vstack([cells.x[:2], inner, cells.x[2:]]),
            np.vstack([cells.y[:2], values, cells.y[2:]]),
        )
        still = is_open(x, y)
        plain = per_problem(cells.problem, (crosses(y[1:-1]) & ~still).sum(axis=0))
        owed, estimate = owed + plain, estimate + plain * weight
        variance += 2 * plain * weight * (weight - 1)  # zeros come in pairs, which doubles it

        y_inner = y[1:-1]
        # Cuts finer than the floats fall on each other and leave no slopes, so the least |f| is
        # judged.
        spent = np.flatnonzero((x[2:-1] == x[1:-2]).any(axis=0))
        if len(spent):
            least = np.nan_to_num(np.abs(y_inner[:-1, spent]), nan=np.inf).argmin(axis=0)
            at = x[least + 1, spent]
            rough.append(
                Table(x=at, problem=cells.problem[spent], noise=0 * at, reach=0 * at)[
                    at < x[-2, spent]
                ]
            )
        noise, reach = known_noise(noisy, cells.x[1], cells.problem)
        noise[~(np.ptp(y_inner, axis=0) <= DROWNED / 2 * noise)] = 0
        fresh = measure_noise(field, x[1:-1], y_inner, cells.problem, still & (noise == 0), scale)
        if (noise := noise + fresh).any():
            reach = np.where(fresh > 0, np.maximum(_REACH * (x[-2] - x[1]), reach), reach)
            part, row = np.nonzero(
                still & (np.abs(y_inner).min(axis=0) <= DROWNED * noise) & (noise > 0)
            )
            rough.append(
                Table(
                    x=x[part + 1, row],
                    problem=cells.problem[row],
                    noise=noise[row],
                    reach=reach[row],
                )
            )
            noisy = merged(
                noisy,
                Table(x=cells.x[1], problem=cells.problem, noise=noise, reach=reach)[fresh > 0],
            )
            still[:, noise > 0] = False
        row, part = np.nonzero(still.T)
        stencil = part + np.arange(4)[:, None]
        cells = Table(x=x[stencil, row], y=y[stencil, row], problem=cells.problem[row])
    variance += (weight - 1) ** 2 / 2  # Seeing none in a sample must not pass for certainty.
    pattern = merged(pattern, *born) if born else pattern
    return Refinement(pattern, rough[0].join(*rough[1:]), weight > 1, estimate, variance, dropped)


def _hidden(cells: Table) -> Array:
    """A guess at the zeros in each cell beyond what its signs show: more, the harder it bends."""
    h = np.diff(cells.x, axis=0)
    turn = np.abs(np.diff(np.diff(cells.y, axis=0) / h, axis=0)) / (h[1:] + h[:-1])
    bend, size = np.fmax(*turn) * h[1] ** 2, np.abs(cells.y[1:3])
    # A parabola through both ends dips to 0 if its bend is the square of the sum of their roots.
    clearance = np.nan_to_num(np.sqrt(size).sum(axis=0) ** 2 / bend, nan=2, posinf=1e9)
    return np.where(crosses(cells.y[1:3])[0], 0.6, 1.6) / (1 + clearance**2)


def missing(refined: Refinement, seen: Array, unsolved: Array, points: Array) -> Array:
    """The mean and variance of the zeros that a starved round left.

    The weighted sample of cells is unbiased but can be wild; the look of the dropped ones is
    steady but rough. They are blended by their precisions.
    """
    # The denser such zeros are, the less f is resolved, and the more its plain cells hide too.
    hidden = refined.dropped * np.minimum(0.4 + 16 * refined.dropped / np.maximum(points, 1), 2.5)
    sampled, counted = np.maximum(refined.estimate - seen, unsolved), hidden + unsolved
    rough = (0.6 * hidden) ** 2 + 2 * hidden + 0.1
    share = rough / (rough + refined.variance)
    mean = share * sampled + (1 - share) * counted + 0.01 * refined.estimate + 0.1
    return np.array(
        [mean, np.minimum(share * refined.variance + (0.3 * mean) ** 2, mean**2 + 2 * mean)]
    )
