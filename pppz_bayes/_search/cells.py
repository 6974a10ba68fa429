"""Offspring on a line: cells between neighbouring points are split until f's shape is plain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.checks import Array
from .bracketing import EVALUATIONS
from .field import Field
from .noise import FINE, LARGEST_QUANTUM, roughness
from .table import Table

# Safety factors on a cell's estimated bend: f must clear 0 by this many, or rise by this many.
_CLEAR, _MONOTONE = 2.0, 3.0
# With a neighbour on one side only, the bend is a poor guess and is raised by this factor.
_ONE_SIDED = 40.0
# A dip of |f| is followed until it is shallower than this share of |f|: a cusp never is.
_SHALLOW = 0.04
# A cell that stays within this many noise levels of 0 has nothing more to show.
_DROWNED = 32.0
# What an open cell goes on to cost, brackets included, for planning a budget.
_CELL_COST = 20
# Noise that was measured in a cell is taken to hold for this many of its lengths.
_REACH = 64
# A bend this many times those on both sides of it is a blip.
_BLIP = 30.0
_OUTER = (slice(None, -2), slice(2, None))


def key(problem: Array, x: Array) -> Array:
    """Numbers that sort by problem and then by x."""
    out = np.empty(len(x), complex)
    out.real, out.imag = problem, x
    return out


def merged(*patterns: Table) -> Table:
    """Points (`x`, `y`, `problem`) together, in order."""
    both = patterns[0].join(*patterns[1:])
    return both[np.argsort(key(both.problem, both.x), kind="stable")]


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
    growth = np.diff(size, axis=0)
    dip = np.nonzero((growth[:-2] <= 0) & (growth[2:] >= 0) & (margin > 0))
    depth = np.minimum(*(np.abs(slope[i][dip]) * np.maximum(h[i][dip], own[dip]) for i in _OUTER))
    still[dip] |= depth > _SHALLOW * margin[dip]
    if not (size > 0).all():
        rim = ((left == 0) & (y[:-3] == 0)) | ((right == 0) & (y[3:] == 0))
        still |= rim
        still &= (np.fmax(size[1:-2], size[2:-1]) > 0) | (np.isnan(left) != np.isnan(right))
    return still & (own > 0)


def crosses(y: Array) -> Array:
    """Which neighbours along axis 0 have opposite signs."""
    above, below = y > 0, y < 0
    return (above[:-1] & below[1:]) | (below[:-1] & above[1:])


def _beside_a_blip(x: Array, y: Array) -> Array:
    """Cells beside a point that is out of line with a smooth stretch: it may be the rim of a narrow dip."""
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


def among(points: Table, others: Table) -> Array:
    """Which of `points` are also in `others`."""
    if not len(others):
        return np.zeros(len(points), bool)
    return np.isin(key(points.problem, points.x), key(others.problem, others.x))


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
    problems = field.budget.problems

    def per_problem(problem: Array, values: Array | None = None) -> Array:
        return np.bincount(problem, values, problems).astype(float)

    cells = open_cells(pattern)
    crossing = crosses(pattern.y) & (np.diff(pattern.problem) == 0)
    crossing[cells.row] = False
    estimate = per_problem(pattern.problem[:-1][crossing])
    owed, variance, weight = np.maximum(estimate - solved, 0), np.zeros(problems), np.ones(problems)
    dropped = np.zeros(problems)
    born, rough, noisy = [], [settled], merged(settled[settled.noise > 0])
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
        # Cuts finer than the floats fall on each other and leave no slopes, so the least |f| is judged.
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
        noise[~(np.ptp(y_inner, axis=0) <= _DROWNED / 2 * noise)] = 0
        fresh = measure_noise(field, x[1:-1], y_inner, cells.problem, still & (noise == 0), scale)
        if (noise := noise + fresh).any():
            reach = np.where(fresh > 0, np.maximum(_REACH * (x[-2] - x[1]), reach), reach)
            part, row = np.nonzero(
                still & (np.abs(y_inner).min(axis=0) <= _DROWNED * noise) & (noise > 0)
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


def known_noise(noisy: Table, x: Array, problem: Array) -> tuple[Array, Array]:
    """The noise measured within reach of each point, or 0, and that reach. `noisy` is in order."""
    noise, reach = np.zeros((2, len(x)))
    if len(noisy):
        after = np.searchsorted(key(noisy.problem, noisy.x), key(problem, x))
        for near in (noisy[np.maximum(after - 1, 0)], noisy[np.minimum(after, len(noisy) - 1)]):
            within = (near.problem == problem) & (np.abs(near.x - x) <= near.reach)
            noise, reach = (
                np.maximum(noise, near.noise * within),
                np.maximum(reach, near.reach * within),
            )
    return noise, reach


def measure_noise(
    field: Field, x: Array, y: Array, problem: Array, still: Array, scale: Array
) -> Array:
    """The noise level of each split cell in which f is nothing but noise, and 0 for the others."""
    noise = np.zeros(len(problem))
    rows = np.flatnonzero(
        still.sum(axis=0) >= np.minimum(3, (np.diff(y, axis=0) != 0).sum(axis=0).clip(2))
    )
    if not len(rows):
        return noise
    x, y = x[:, rows], y[:, rows]
    length, size, resolution = x[-1] - x[0], np.abs(y).max(axis=0), field.resolution(x[:1])[0]
    zigzag = np.abs(np.diff(y, axis=0)).sum(axis=0) > 1.2 * np.ptp(y, axis=0)
    tiny = size < LARGEST_QUANTUM * scale[problem[rows]]
    # Cancellation leaves only a few values, so they recur.
    ordered, spread = np.sort(y, axis=0), np.ptp(y, axis=0)
    steps = np.diff(ordered, axis=0)
    tied = steps <= np.minimum(1e-6 * spread, 1e-2 * np.abs(ordered[1:]))
    quantum = np.where(tied, np.inf, steps).min(axis=0)
    few = zigzag & (2 * tied.sum(axis=0) >= len(tied)) & (size <= 1e3 * quantum)
    plain = few & tiny & (length < 1e-3 * field.region.width[0])
    noise[rows[plain]] = quantum[plain]
    suspect = zigzag & (length > 2048 * resolution) & ~plain
    # Fast oscillation is smooth at a small enough scale. Where f is not tiny, we look at the least.
    span = np.maximum(
        np.where(tiny, np.minimum(length / 16, FINE * field.region.width[0]), 0), 128 * resolution
    )

    def probe(which: Array) -> bool:
        if not 0 < 14 * len(which) <= field.room() / 4:
            return False
        # Two places, and the quieter counts: one of them may hold a pole or a jump.
        places = (x[0, which] + length[which] * np.array([[0.27], [0.71]])).reshape(1, -1)
        level = roughness(
            field, places, np.tile(problem[rows[which]], 2), np.tile(span[which], 2)[None]
        )
        level = np.where(
            few[which], level.reshape(2, -1).max(axis=0), level.reshape(2, -1).min(axis=0)
        )
        drowned = np.where(tiny[which], spread[which] * 2, size[which]) <= _DROWNED * level
        noise[rows[which]] = np.where(drowned, level, 0)
        return bool(noise[rows[which]].any())

    probe(np.flatnonzero(suspect & tiny))
    loud = np.flatnonzero(suspect & ~tiny)
    if len(loud) >= 32 and probe(loud[:: len(loud) // 8]):
        probe(loud)
    return noise
