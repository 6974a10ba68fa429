"""Pictures of point patterns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._core.axes.dates import holds_dates
from .._core.checks import Array
from .._core.padding import is_padded, patterns
from .._core.windows.polygons import is_geometry
from .._core.windows.window import PointsLike, Region, WindowLike, as_region
from .canvas import BLUE, along, as_text, aspect, axes, drawn_axes, frame
from .panels import MOST_PANELS, colour_of, frame_panels, grid_shape, window_panels

_MOST_ROWS, _MOST_SMALL_MAPS = 40, 12


def plot_pattern(
    points: PointsLike | Sequence[PointsLike] | xr.DataArray,
    window: WindowLike | None = None,
    *,
    by: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw point patterns: up to forty rows of ticks on a line, or twelve small maps in a plane.

    Parameters
    ----------
    points : array_like, DataFrame, list of these, or xarray.DataArray
        A pattern, several patterns, or stored draws of a point process. In the draws of a process
        with groups, each pattern has the name and colour of its group.
    window : tuple, list, dict, polygon or Window, optional
        Sets the limits and labels, and picks a DataFrame's columns.
    by : str, optional
        The column of a DataFrame that holds each point's group. Each group gets its own colour,
        and its own row or map. With over 40 rows or 20 maps, the groups are drawn together.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Small maps are its `child_axes`.

    See Also
    --------
    plot_intensity : The observed points over a fitted intensity.
    patterns : Stored draws as arrays of points.

    Examples
    --------
    >>> points = pz.thin(np.cos, (-15, 15), K=10, Q=0.5, N=100, random_seed=0)
    >>> pz.plot_pattern(points, (-15, 15)).get_xlabel()
    'x'
    """
    several, groups = _read(points) if by is None else _split(points, by)
    region = _around(several) if window is None else as_region(window)
    found = [region.coordinates(pattern) for pattern in several]
    if region.d == 1:
        return _draw_rows(axes(ax), region, found, groups)

    if by is not None or len(set(groups)) == len(found) <= MOST_PANELS:
        ax, panels = window_panels(ax, groups, region)
        if len(panels) < len(found):
            found, groups = [np.hstack(found)], []
        frame_panels(ax, panels, region)
    else:
        ax = axes(ax)
        panels = _small_maps(ax, min(len(found), _MOST_SMALL_MAPS), region, groups)
    across, up = drawn_axes(region)
    for panel, x, colour in zip(panels, found, _colours(groups, len(found))):
        size = np.clip(3000 / max(x.shape[1], 1) / len(panels), 0.8, 10)
        places = along(region, across, x[across]), along(region, up, x[up])
        panel.scatter(*places, size, colour, linewidths=0)
    return ax


def _read(points: Any) -> tuple[list[Any], list[str]]:
    """The patterns to draw, and the group of each if they have groups."""
    if not is_padded(points):
        is_list = isinstance(points, list) and points
        several = points if is_list and all(getattr(p, "shape", ()) for p in points) else [points]
        return several[:_MOST_ROWS], []
    several = patterns(points)[:_MOST_ROWS]
    # Stored patterns lie along (chain, draw, group), before the two dims of a pattern itself.
    dims = getattr(points, "dims", ())[:-2]
    if not dims or dims[-1] in ("chain", "draw", "sample") or dims[-1] not in points.indexes:
        return several, []
    labels = points.indexes[dims[-1]]
    return several, [str(labels[i % len(labels)]) for i in range(len(several))]


def _split(table: Any, by: str) -> tuple[list[Any], list[str]]:
    """The points of each group, in pandas's order, and the groups' names."""
    if by not in getattr(table, "columns", ()):
        raise ValueError(f"by={by!r} must name a column of a DataFrame of points.")
    if table[by].isna().any():
        raise ValueError(f"Some points have no {by!r}. Fill that column in, or drop those rows.")
    groups = list(table.groupby(by, observed=False)) or [("no points", table)]
    return [rows.drop(columns=by) for _, rows in groups], [str(label) for label, _ in groups]


def _colours(groups: Sequence[str], n: int) -> list[str]:
    """The colour of each of `n` patterns."""
    index = {label: i for i, label in enumerate(dict.fromkeys(groups))}
    return [colour_of(index[label]) for label in groups] if groups else [BLUE] * n


def _draw_rows(ax: Axes, region: Region, found: list[Array], groups: list[str]) -> Axes:
    if len(found) > _MOST_ROWS:
        ax.set_title(f"all {len(found):,} groups", loc="right", fontsize="medium")
        found, groups = [np.hstack(found)], []
    for row, (x, colour) in enumerate(zip(found, _colours(groups, len(found)))):
        ax.vlines(along(region, 0, x[0]), row - 0.35, row + 0.35, colour, linewidths=0.7)
    if groups:
        size = "medium" if len(groups) <= MOST_PANELS else "x-small"
        ax.set_yticks(range(len(groups)), map(as_text, groups), fontsize=size)
    elif len(found) > 1:
        ax.set(ylabel="pattern", yticks=range(0, len(found), 5))
    else:
        ax.set(ylabel="", yticks=[])
    frame(ax, region)
    return ax


def _small_maps(ax: Axes, n: int, region: Region, groups: Sequence[str]) -> list[Axes]:
    """A tight grid of maps without ticks that fills `ax`, or `ax` itself for one."""
    if n == 1:
        frame_panels(ax, [ax], region)
        return [ax]
    rows, columns = grid_shape(n, aspect(region, drawn_axes(region)))
    height = 0.82 if groups else 0.96  # A title needs room.
    panels = []
    for i in range(n):
        row, column = divmod(i, columns)
        bounds = (column / columns, 1 - (row + 1) / rows, 0.96 / columns, height / rows)
        panels.append(ax.inset_axes(bounds))
    frame_panels(ax, panels, region)
    for each in (ax, *panels):
        each.set(xticks=[], yticks=[], frame_on=each is not ax)
    for panel, label, colour in zip(panels, groups, _colours(groups, n)):
        panel.set_title(as_text(label), color=colour, fontsize="small", pad=2)
    return panels


def _around(several: list[Any]) -> Region:
    """A window for points that came without one."""
    first = several[0]
    if is_geometry(first):
        corners = np.array([pattern.total_bounds for pattern in several]).reshape(-1, 2)
        return as_region({name: _span(column) for name, column in zip("xy", corners.T)})
    if hasattr(first, "columns"):
        columns = {name: np.concatenate([p[name].values for p in several]) for name in first}
        return as_region({str(name): _span(values) for name, values in columns.items()})
    try:
        array = np.concatenate([np.asarray(pattern) for pattern in several])
    except ValueError:
        array = np.empty(())
    if array.dtype.kind not in "iufcM" or array.ndim not in (1, 2):
        raise TypeError(
            "Expected points of shape (n,) or (n, p), a list of such, or draws of a point process."
        )
    return as_region(_span(array) if array.ndim == 1 else [_span(column) for column in array.T])


def _span(values: Array) -> tuple[Any, Any]:
    """The least and greatest of some numbers or dates, moved apart if they are equal."""
    if values.dtype.kind == "c":
        (left, right), (bottom, top) = _span(values.real), _span(values.imag)
        return complex(left, bottom), complex(right, top)
    one = np.timedelta64(1, "D") if holds_dates(values) else 1
    low, high = (np.nanmin(values), np.nanmax(values)) if len(values) else (0, 0)
    return (low, high) if low < high else (low - one, high + one)
