"""Warnings for a covariate whose use does not suit its values: steps, codes or labels."""

from __future__ import annotations

import reprlib
from collections.abc import Hashable, Iterable

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle

from ...._core.checks import Array
from ...._core.doubts import InputWarning, warn
from ...._core.windows.window import Region
from ..places import as_axes
from .covariate import Covariate, CovariateOp
from .grids import Grid

# Fewer points than this may lie on the ticks by chance.
_FEWEST_POINTS = 10
# A point is on a tick within this share of a cell.
_ON_A_TICK = 1e-4
# Interpolation takes variance from the integral alone, and a slope errs by about that share.
_HARMLESS_LOSS = 0.005
# What may stand between a code and its use: a shift, as from 1 to 0, or rounding.
_KEEPS_CODES = (ps.Add, ps.Sub, ps.RoundHalfToEven, ps.RoundHalfAwayFromZero, ps.Floor, ps.Ceil)


def warn_of_rounded_points(covariates: Iterable[Covariate], region: Region, x: Array) -> None:
    """Points `(d, n)` on the ticks never meet the values between them, as the integral does."""
    if x.shape[1] < _FEWEST_POINTS:
        return
    for grid in (covariate._original for covariate in covariates):
        if not isinstance(grid, Grid) or len(grid.grid_axes) > region.p:
            continue
        in_window = region.frame.likeliest(as_axes(grid.axes or (), region.frame))[0]
        for i, axis in enumerate(grid.grid_axes):
            if axis.method != "linear":
                continue
            places = axis.places(region.frame)
            index = np.interp(x[in_window[i]], places, np.arange(len(places)), 0.5, 0.5)
            if not (np.abs(index - index.round()) < _ON_A_TICK).all():
                continue
            values = grid.cells.filled.astype(float)
            if np.mean(np.diff(values, axis=i) ** 2) / 6 > _HARMLESS_LOSS * values.var():
                warn(
                    "rounded_points",
                    InputWarning,
                    f"Every observed point lies exactly on one of a covariate's coordinates along "
                    f"{axis.name!r}, so the points look rounded, as dates without a time of day "
                    "are. Interpolating between those coordinates then biases the covariate's "
                    "effect. Give it one value for each step of the rounding, with "
                    "method='previous' for dates, or method='nearest' for the centres of cells.",
                )
                break


def warn_of_interpolated_codes(out: TensorVariable) -> None:
    """Between the codes 1 and 3, interpolation passes through 2, which is another category."""
    for node in toposort([out]):
        op = getattr(node.op, "scalar_op", None)
        is_whole = isinstance(op, ps.Cast) and node.outputs[0].dtype.startswith(("int", "uint"))
        if (is_whole or isinstance(op, (ps.EQ, ps.NEQ))) and any(map(_are_codes, node.inputs)):
            warn(
                "interpolated_categories",
                InputWarning,
                "A covariate of whole numbers is used as a category, but it is interpolated, so "
                "places between two cells get a category that neither has. Make it with "
                "method='nearest', or method='previous' for a series.",
            )
            return


def warn_of_labels_as_numbers(out: TensorVariable) -> None:
    """Two categories make an indicator, but the positions of more have no size."""
    for node in toposort([out]):
        is_arithmetic = node.op in (pt.add, pt.sub, pt.mul, pt.true_div)
        for value in node.inputs if is_arithmetic and node.outputs[0].dtype[0] == "f" else ():
            if len(categories := _categories_of(value)) > 2:
                warn(
                    "labels_as_numbers",
                    InputWarning,
                    f"A covariate with the categories {reprlib.repr(categories)} is used as a "
                    "number, which is its label's position. Index with it, as in level[soil(s)], "
                    "or convert its source to numbers. If the position is meant, write "
                    "soil(s).astype(float).",
                )


def factors_in(out: TensorVariable) -> list[list[str]]:
    """The categories of each covariate that is used by position, and not only compared."""
    nodes = [node for node in toposort([out]) if not isinstance(node.op, DimShuffle)]
    used = [v for node in nodes if node.op not in (pt.eq, pt.neq) for v in node.inputs]
    return sorted(map(list, {tuple(map(str, _categories_of(v))) for v in used} - {()}))


def _categories_of(value: TensorVariable) -> list[Hashable]:
    while value.owner and isinstance(value.owner.op, DimShuffle):
        value = value.owner.inputs[0]
    return getattr(value.tag, "categories", [])


def _are_codes(value: TensorVariable) -> bool:
    """Whether this is an interpolated grid of whole numbers, or such a grid shifted or rounded."""
    if value.owner is None:
        return False
    op = value.owner.op
    if isinstance(op, CovariateOp):
        grid = op.covariate._original
        if not isinstance(grid, Grid) or all(axis.method != "linear" for axis in grid.grid_axes):
            return False
        values = grid.cells.filled
        return bool(values.min() < values.max() and (values % 1 == 0).all())
    if isinstance(op, DimShuffle) or isinstance(getattr(op, "scalar_op", None), _KEEPS_CODES):
        varying = [v for v in value.owner.inputs if not isinstance(v, Constant)]
        return len(varying) == 1 and _are_codes(varying[0])
    return False
