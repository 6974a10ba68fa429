"""Kac's counting formula: the integral of lambda_K |det J| / Z, as K grows.

Q is 2, so lambda_K / Z is a normal density. The integral is stratified over cells that are halved
where the kernel could have mass. Each output of f is first divided by its variation over the
starting cell: that moves no zero, and it lets one K suit a function of any scale.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.budget import OutOfBudget
from .._core.checks import Array, Seed
from .._core.doubts import AccuracyWarning, warn
from .._core.function import Function
from .._core.limits import refuse_past
from .._core.records import Rows
from .._core.windows.quadrature import grid
from .._core.windows.window import as_region
from .._numerics.linear import determinant
from .._results.doubts import HasDoubts, keeps_doubts
from .._search.field import VectorField
from .._search.run import budgeted
from .._search.solvers.differences import forward, safe_step

# The kernel's widths, (2K)^(-1/2), in the order in which they are tried.
_WIDTHS = (1e-2, 1e-4, 1e-6)
_REPLICATES = 8
_FIRST_CELLS = 4096
# Open cells take about 200 bytes each.
_MOST_CELLS = 2_000_000
MAX_DIMENSION = 4
# The kernel is cut off at this many widths, where under 1e-4 of its mass is left.
_REACH = 5.0
# A cell whose point is undefined may be partly defined, so it is halved this many more times.
_LIVES = 3
# By dimension, how many kernel widths f may vary over a final cell.
_LEAF = {1: 0.2, 2: 0.8, 3: 2.2, 4: 4.0}


@dataclass(frozen=True, repr=False)
class CountEstimate(HasDoubts):
    """Kac's estimate of the number of zeros.

    Attributes
    ----------
    value, error : float
        The estimate and its Monte Carlo standard error.
    settled : bool
        Whether the estimate had stopped changing as K grew.
    n_evals : int
        Every point that was passed to `f`.

    See Also
    --------
    expected_count : Makes this result.

    Examples
    --------
    >>> round(pz.expected_count(np.cos, (0, 9), random_seed=0).value)
    3
    """

    value: float
    error: float
    settled: bool
    n_evals: int


CountEstimate.__module__ = "pppz_bayes"  # the name that pickles hold


@keeps_doubts
def expected_count(
    f: Callable[..., Any],
    window: Any,
    *,
    args: tuple[Any, ...] = (),
    max_evals: int = 50_000_000,
    vectorized: bool | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> CountEstimate:
    """Estimate the number of zeros by Kac's formula, as a check on `find_zeros`.

    It counts simple zeros inside the window. An analytic zero counts by its multiplicity, and a
    zero on the boundary by a fraction. It warns if the estimate has not settled as K grows.

    Parameters
    ----------
    f : callable
        A real or complex function with as many outputs as variables, on at most 4 real axes.
    window : tuple, list, dict, Window or polygon
        Where to look, as in `find_zeros`. It must be finite.
    args : tuple
        Further arguments for `f`.
    max_evals : int
        A hard cap on the points passed to `f`.
    vectorized : bool, optional
        Whether `f` takes many points on a trailing axis. By default a probe finds out.
    random_seed : int or Generator, optional
        Makes the result repeatable.
    progressbar : bool
        Whether to show the progress of long work.

    Returns
    -------
    CountEstimate
        The estimate's `value` and Monte Carlo `error`, whether it had `settled`, and `n_evals`.

    See Also
    --------
    count_posterior : An estimate from the record of a search.

    Examples
    --------
    >>> round(pz.expected_count(np.cos, (-15, 15), random_seed=0).value, 1)
    10.0
    """
    region, rng = as_region(window), np.random.default_rng(random_seed)
    refuse_past(
        MAX_DIMENSION,
        region.d,
        "real axes for this integral",
        "Use pz.count_posterior(pz.find_zeros(f, window)).",
    )
    runs: list[Array] = []
    with budgeted(region, max_evals, progressbar) as budget:
        function = Function(f, region, args=args, vectorized=vectorized, budget=budget)
        try:
            field = VectorField(function)
            if field.m != region.d:
                raise ValueError(
                    f"Kac's formula needs a square system, but f has {field.m} real output(s) for "
                    f"{region.d} real variable(s). Use pz.count_posterior(pz.find_zeros(f, "
                    "window))."
                )
            for _ in range(_REPLICATES):
                runs.append(_integrals(field, rng))
        except OutOfBudget:
            if len(runs) < 3:
                raise ValueError(
                    f"The integral needs more than max_evals={max_evals:,} or {_MOST_CELLS:,} "
                    "cells. The zeros may be very many, or not isolated. Raise max_evals or "
                    "narrow the window."
                ) from None
    function.require_defined()
    means, errors = np.mean(runs, axis=0), np.std(runs, axis=0, ddof=1) / len(runs) ** 0.5
    settled = bool(abs(means[-1] - means[-2]) <= 0.1 + 4 * np.hypot(*errors[-2:]))
    if not settled:
        warn(
            "count_unsettled",
            AccuracyWarning,
            f"The estimate has not settled as K grows: it went from {means[-2]:.2f} to "
            f"{means[-1]:.2f}. f has near misses, or zeros that are multiple, very close or lost "
            "in rounding. Trust pz.find_zeros over this.",
        )
    return CountEstimate(float(means[-1]), float(errors[-1]), settled, function.budget.total)


class _Cells(Rows):
    """Boxes in the unit cube, each with f and its Jacobian at one random point `u`."""

    corner: Array
    side: Array
    u: Array
    y: Array
    J: Array
    bend: Array  # (m, n): how far f is from linear on the cell
    scale: Array  # (m, n): the variation of f over the starting cell
    depth: Array
    lives: Array


def _integrals(field: VectorField, rng: np.random.Generator) -> Array:
    """One estimate for each width."""
    d = field.region.d
    n = round(_FIRST_CELLS ** (1 / d) * rng.uniform(0.9, 1.1))
    corner = grid([np.arange(n) / n] * d)
    count = corner.shape[1]
    side, zero = np.full((d, count), 1 / n), np.zeros((d, count))
    sample, depth = _sample(field, corner, side, rng), np.zeros(count, int)
    cells = _Cells(corner, side, *sample, bend=zero, scale=zero, depth=depth, lives=depth + _LIVES)
    # The first halving measures how f bends, which a scale needs where the slope is 0.
    cells = _halve(field, cells, rng)
    totals = []
    for width in _WIDTHS:
        leaves = []
        while len(cells):
            rise = np.einsum("mdn,dn->mn", np.abs(cells.J), cells.side)
            unset = ~(cells.scale > 0)
            cells.scale[unset] = (rise + cells.bend)[unset]
            sigma = width * cells.scale
            gap = np.maximum(np.abs(cells.y) - 1.5 * rise - 2 * cells.bend, 0) / sigma
            defined = np.isfinite(rise + cells.y).all(axis=0)
            near = np.where(defined, (gap**2).sum(axis=0) < _REACH**2, cells.lives > 0)
            fine = (rise + cells.bend <= _LEAF[d] * sigma).all(axis=0)
            rounding = 256 * field.resolution(field.region.from_unit(cells.u))
            fine |= (cells.side * field.region.width < rounding).any(axis=0)
            fine |= cells.depth > 60 * d
            leaves.append(cells[near & fine])
            if 2 * np.sum(near & ~fine) + sum(map(len, leaves)) > _MOST_CELLS:
                raise OutOfBudget
            cells = _halve(field, cells[near & ~fine], rng)
        cells = cells.join(*leaves)
        # Fresh points, because the old ones decided which cells became leaves.
        _, y, J = _sample(field, cells.corner, cells.side, rng)
        sigma = width * cells.scale
        volume = np.abs(determinant(np.nan_to_num(J * cells.side / sigma[:, None])))
        totals.append(np.nansum(volume * np.exp(-0.5 * ((y / sigma) ** 2).sum(axis=0))))
    return np.array(totals) / (2 * np.pi) ** (d / 2)


def _sample(
    field: VectorField, corner: Array, side: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """A random point of each cell, with f and its Jacobian there."""
    u = corner + side * rng.random(side.shape)
    x, h = field.region.from_unit(u), np.minimum(side.min(axis=0) / 64, 1e-7)
    return u, *forward(field, x, np.zeros(len(h), int), safe_step(field, x, h))


def _halve(field: VectorField, cells: _Cells, rng: np.random.Generator) -> _Cells:
    d, n = cells.corner.shape
    cut = cells.side / 2 * (np.arange(d)[:, None] == cells.depth % d)
    halves = cells.join(cells)
    halves.corner[:, n:] += cut
    halves.side, halves.depth = halves.side - np.tile(cut, 2), halves.depth + 1
    u, y, J = halves.u, halves.y, halves.J
    halves.u, halves.y, halves.J = _sample(field, halves.corner, halves.side, rng)
    # The change of slope, times the cell's size, sees a bend even between points that are close.
    missed = np.abs(halves.y - y - np.einsum("mdn,dn->mn", J, halves.u - u))
    turned = np.einsum("mdn,dn->mn", np.abs(halves.J - J), halves.side) / 2
    halves.bend = np.fmax(np.maximum(missed, turned), halves.bend * 0.35 ** (1 / d))
    halves.lives = np.where(np.isfinite(halves.y[0]), _LIVES, halves.lives - 1)
    return halves
