"""Pictures of zeros and extrema: of one function, or across draws."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from .._core.checks import Array
from .._core.function import Function
from .._core.windows.quadrature import grid
from .._core.windows.window import Region
from .._draws.result import is_per_draw, read_per_draw
from .._extrema.result import Extrema
from .._search.results import Zeros
from .canvas import BLUE, GREEN, GREY, STYLES, along, axes, frame, legend
from .draws import across_draws

_CURVE_POINTS, _MAP_SIDE = 2001, 201
# Undecided boxes are in Okabe and Ito's purple, and at least this share of the window wide.
# In a plane they must show from behind a marker.
_UNDECIDED, _LEAST_ON_A_LINE, _LEAST_IN_A_PLANE = "#CC79A7", 0.012, 0.05


def plot_zeros(
    result: Any, f: Callable[..., Any] | None = None, *, args: tuple[Any, ...] = (), ax: Any = None
) -> Any:
    """Draw zeros in their window. Beyond two real axes, the first two are shown.

    Parameters
    ----------
    result : Zeros or ArviZ data
        From `find_zeros`, with any boxes that its proof left undecided shaded; or from
        `sample_zeros`, which on a line is drawn as a histogram of the zeros under
        the function's median and 95% band.
    f : callable, optional
        Drawn behind a result of `find_zeros`: as a curve, as the lines on which each real output
        is 0, or as a map of its modulus.
    args : tuple
        Further arguments for `f`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    find_zeros : Find the zeros of one function.
    sample_zeros : Find those of each posterior draw.

    Examples
    --------
    >>> pz.plot_zeros(pz.find_zeros(np.cos, (-15, 15), random_seed=0), np.cos).get_ylabel()
    'f'
    """
    if is_per_draw(result):
        return across_draws(read_per_draw(result), f, ax)
    _require(result, Zeros, "pz.find_zeros or pz.sample_zeros")
    ax, region = axes(ax), result._region.finite_about(result._x)
    if f is not None and region.d <= 2:
        _backdrop(ax, Function(f, region, args=args), zeros=True)
    if region.d == 1:
        ax.axhline(0, color=GREY, lw=0.6)
        ax.set(ylabel="f") if f is not None else ax.set(yticks=[])
    _shade_undecided(ax, region, result._undecided)
    _marks(
        ax,
        region,
        result.points,
        np.zeros(len(result)),
        np.where(result.isolated, "zero", "not isolated"),
    )
    return ax


def plot_extrema(
    result: Any, g: Callable[..., Any] | None = None, *, args: tuple[Any, ...] = (), ax: Any = None
) -> Any:
    """Draw extrema by their kind. Beyond two real axes, the first two are shown.

    Parameters
    ----------
    result : Extrema or ArviZ data
        From `find_extrema` or `sample_extrema`.
    g : callable, optional
        Drawn behind a result of `find_extrema`, as a curve or a map.
    args : tuple
        Further arguments for `g`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    find_extrema : Find the extrema of one function.
    sample_extrema : Find those of each posterior draw.

    Examples
    --------
    >>> pz.plot_extrema(pz.find_extrema(np.cos, (-1, 8), random_seed=0), np.cos).get_ylabel()
    'g'
    """
    if is_per_draw(result):
        return across_draws(read_per_draw(result), g, ax)
    _require(result, Extrema, "pz.find_extrema or pz.sample_extrema")
    ax, region = axes(ax), result._region.finite_about(result._x)
    if g is not None and region.d <= 2:
        _backdrop(ax, Function(g, region, args=args), zeros=False)
    ax.set_ylabel("g")
    _marks(ax, region, result.points, result.values, result.kinds)
    return ax


def _require(result: Any, kind: type, makers: str) -> None:
    if not isinstance(result, kind):
        raise TypeError(f"Expected the result of {makers} first, got {type(result).__name__}.")


def _shade_undecided(ax: Any, region: Region, boxes: Array | None) -> None:
    """The boxes that a proof left open, widened where they would be too small to see."""
    if boxes is None or not boxes.size:
        return
    low, high = np.clip(boxes, region.low, region.high)
    least = _LEAST_ON_A_LINE if region.d == 1 else _LEAST_IN_A_PLANE
    margin = np.maximum(least * region.width - (high - low), 0) / 2
    low, high = low - margin, high + margin
    # One path for them all, so that boxes which overlap are no darker.
    ax.xaxis.update_units(along(region, 0, low[0]))
    left, right = (ax.convert_xunits(along(region, 0, ends[0])) for ends in (low, high))
    bottom, top, transform = 0 * left, 0 * left + 1, ax.get_xaxis_transform()
    if region.d > 1:
        ax.yaxis.update_units(along(region, 1, low[1]))
        bottom, top = (ax.convert_yunits(along(region, 1, ends[1])) for ends in (low, high))
        transform = ax.transData
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    path = Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))
    style = {"facecolor": _UNDECIDED, "alpha": 0.5, "linewidth": 0, "label": "undecided"}
    ax.add_artist(PathPatch(path, transform=transform, **style))


def _marks(ax: Any, region: Region, points: Array, heights: Array, labels: Array) -> None:
    x = region.coordinates(points)
    y, size = heights if region.d == 1 else along(region, 1, x[1]), 40 if len(points) < 100 else 16
    for label in np.unique(labels):
        colour, marker = STYLES[label]
        ax.scatter(
            along(region, 0, x[0, labels == label]),
            y[labels == label],
            size,
            colour,
            marker=marker,
            label=label,
            zorder=3,
            linewidths=0,
        )
    frame(ax, region)
    legend(ax)


def _backdrop(ax: Any, function: Function, zeros: bool) -> None:
    region = function.region
    sides = [
        np.linspace(a, b, _CURVE_POINTS if region.d == 1 else _MAP_SIDE)
        for a, b in zip(region.low[:, 0], region.high[:, 0])
    ]
    values = function(grid(sides))
    sides = [along(region, *pair) for pair in enumerate(sides)]
    if region.d == 1:
        ax.plot(sides[0], values.T, color=BLUE if zeros else "black", lw=1)
        low, high = np.nanquantile(values, [0.02, 0.98])
        if (
            np.nanmax(values) - np.nanmin(values) > 10 * (high - low) > 0
        ):  # A pole would flatten the rest.
            ax.set_ylim(min(low, 0) - (high - low) / 4, max(high, 0) + (high - low) / 4)
        return
    crossing = (np.nanmin(values, axis=1) < 0) & (np.nanmax(values, axis=1) > 0)
    if zeros and not function.complex and crossing.all():
        for output, colour in zip(values, [BLUE, GREEN, GREY] * len(values)):
            ax.contour(*sides, output.reshape(_MAP_SIDE, -1).T, [0], colors=colour, linewidths=0.9)
        return
    with np.errstate(divide="ignore"):
        shown = np.log10(function.size(values)) if zeros else values[0]
    image = ax.contourf(
        *sides,
        np.ma.masked_invalid(shown.reshape(_MAP_SIDE, -1).T),
        16,
        cmap="Greys_r" if zeros else "Greys",
        alpha=0.55,
    )
    ax.figure.colorbar(image, ax=ax, label="log10 |f|" if zeros else "g")
