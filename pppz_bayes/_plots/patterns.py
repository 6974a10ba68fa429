"""Pictures of point patterns."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.checks import Array
from .._core.frame import holds_dates
from .._core.padding import is_padded, patterns
from .._core.polygons import is_geometry
from .._core.window import Region, as_region
from .canvas import BLUE, along, as_text, axes, frame

_MOST_ROWS, _MOST_PANELS = 40, 12


def plot_pattern(points: Any, window: Any = None, *, ax: Any = None) -> Any:
    """Draw point patterns: up to forty rows of ticks on a line, or twelve small maps in a plane.

    Parameters
    ----------
    points
        An array or DataFrame of points, a list of such, or stored draws of a point process.
    window : optional
        Sets the limits and labels, and picks a DataFrame's columns.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        Small maps are its `child_axes`.

    Examples
    --------
    >>> points = pz.thin(np.cos, (-15, 15), K=10, Q=0.5, N=100, random_seed=0)
    >>> pz.plot_pattern(points, (-15, 15)).get_xlabel()
    'x'
    """
    listed = isinstance(points, list) and points and all(getattr(p, "shape", ()) for p in points)
    several = (patterns(points) if is_padded(points) else points if listed else [points])[
        :_MOST_ROWS
    ]
    region = _around(several) if window is None else as_region(window)
    found, ax = [region.coordinates(p) for p in several], axes(ax)
    if region.d == 1:
        for row, x in enumerate(found):
            ax.vlines(along(region, 0, x[0]), row - 0.35, row + 0.35, BLUE, linewidths=0.7)
        many = len(found) > 1
        ax.set(ylabel="pattern" * many, yticks=range(0, len(found), 5) if many else [])
        frame(ax, region)
        return ax
    panels = [ax] if len(found) == 1 else _panels(ax, min(len(found), _MOST_PANELS), region)
    for panel, x in zip(panels, found):
        size = np.clip(3000 / max(x.shape[1], 1) / len(panels), 0.8, 10)
        panel.scatter(along(region, 0, x[0]), along(region, 1, x[1]), size, BLUE, linewidths=0)
        frame(panel, region)
        if len(panels) > 1:
            panel.set(xticks=[], yticks=[], xlabel="", ylabel="")
    return ax


def _panels(ax: Any, n: int, region: Region) -> list[Any]:
    """A grid of small axes that fills `ax`, which keeps the labels."""
    ratio = np.clip(region.width[0, 0] / region.width[1, 0], 0.5, 2)
    rows = -(-n // int(np.clip(round((1.33 * n / ratio) ** 0.5), 1, n)))
    columns = -(-n // rows)
    ax.set(
        xticks=[],
        yticks=[],
        xlabel=as_text(region.axis_labels[0]),
        ylabel=as_text(region.axis_labels[1]),
        frame_on=False,
    )
    corners = [(i % columns / columns, 1 - (i // columns + 1) / rows) for i in range(n)]
    return [ax.inset_axes([x, y, 0.96 / columns, 0.96 / rows]) for x, y in corners]


def _around(several: list[Any]) -> Region:
    """A window for points that came without one."""
    first = several[0]
    if is_geometry(first):
        corners = np.array([p.total_bounds for p in several]).reshape(-1, 2)
        return as_region({name: _span(column) for name, column in zip("xy", corners.T)})
    if hasattr(first, "columns"):
        return as_region(
            {str(k): _span(np.concatenate([p[k].values for p in several])) for k in first}
        )
    try:
        array = np.concatenate([np.asarray(p) for p in several])
    except ValueError:
        array = np.empty(())
    if array.dtype.kind not in "iufcM" or array.ndim not in (1, 2):
        raise TypeError(
            "Expected points of shape (n,) or (n, p), a list of such, or draws of a point process."
        )
    return as_region(_span(array) if array.ndim == 1 else [_span(column) for column in array.T])


def _span(values: Array) -> tuple[Any, Any]:
    if values.dtype.kind == "c":
        (a, b), (c, d) = _span(values.real), _span(values.imag)
        return complex(a, c), complex(b, d)
    one = np.timedelta64(1, "D") if holds_dates(values) else 1
    low, high = (np.nanmin(values), np.nanmax(values)) if len(values) else (0, 0)
    return (low, high) if low < high else (low - one, high + one)
