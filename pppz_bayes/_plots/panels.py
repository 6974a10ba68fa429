"""A panel and a colour for each group, within the one axes that a plot takes and returns."""

from __future__ import annotations

import math
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._core.windows.window import Region
from .canvas import BLUE, GREEN, GREY, ORANGE, as_text, aspect, drawn_axes, frame

# More panels than this cannot be read. Such groups are drawn together.
MOST_PANELS = 20
# Okabe and Ito's colours, without the yellow that is lost on white.
_COLOURS = [BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "#332288", GREY]
# In inches: the side of a panel in a new figure, and the room for its ticks, title and colour bar.
_SIDE, _TICKS, _TITLE, _COLOUR_BAR = 2.6, 0.45, 0.25, 0.55
# No margin takes more than this share of a panel, however small the axes that the user gave.
_WIDEST_MARGIN = 0.27


def colour_of(group: int) -> str:
    return _COLOURS[group % len(_COLOURS)]


def grid_shape(n: int, ratio: float) -> tuple[int, int]:
    """Rows and columns that fit `n` panels, each `ratio` times as wide as high, in a figure."""
    ideal_columns = round((4 / 3 * n / np.clip(ratio, 0.5, 2)) ** 0.5)
    rows = math.ceil(n / min(max(ideal_columns, 1), n))
    return rows, math.ceil(n / rows)


def group_panels(
    ax: Axes | None, labels: Sequence[str], ratio: float = 1.3, colour_bars: bool = False
) -> tuple[Axes, list[Axes]]:
    """The axes to return, and in it a panel for each label, titled in the group's colour.

    Without groups, or with too many, the one panel is the axes itself.
    """
    if not 0 < len(labels) <= MOST_PANELS:
        ax = plt.subplots(layout="constrained")[1] if ax is None else ax
        if labels:
            ax.set_title(f"all {len(labels):,} groups", loc="right", fontsize="medium")
        return ax, [ax]
    rows, columns = grid_shape(len(labels), ratio)
    right = _COLOUR_BAR if colour_bars else 0.1
    if ax is None:
        stretch = float(np.clip(ratio, 0.5, 2)) ** 0.5
        width = columns * (_SIDE * stretch + _TICKS + right)
        height = rows * (_SIDE / stretch + _TICKS + _TITLE)
        ax = plt.subplots(figsize=(width + 0.5, height + 0.5), layout="constrained")[1]
    ax.set(xticks=[], yticks=[], frame_on=False)

    # Margins, as shares of a cell of the grid.
    cell_inches = np.array(ax.bbox.size) / ax.figure.dpi / [columns, rows]
    before = np.minimum([_TICKS, 0.7 * _TICKS] / cell_inches, _WIDEST_MARGIN)
    after = np.minimum([right, _TITLE] / cell_inches, _WIDEST_MARGIN)
    panels = []
    for group, label in enumerate(labels):
        row, column = divmod(group, columns)
        corner = (before + np.array([column, rows - 1 - row])) / [columns, rows]
        size = (1 - before - after) / [columns, rows]
        panel = ax.inset_axes((*corner, *size))
        panel.set_title(as_text(label), color=colour_of(group), fontsize="medium", pad=3)
        panel.tick_params(labelsize="small")
        panels.append(panel)
    return ax, panels


def window_panels(
    ax: Axes | None, labels: Sequence[str], region: Region, colour_bars: bool = False
) -> tuple[Axes, list[Axes]]:
    """`group_panels` in the shape of a window."""
    ratio = 2 if region.d == 1 else aspect(region, drawn_axes(region))
    return group_panels(ax, labels, ratio, colour_bars)


def frame_panels(ax: Axes, panels: Sequence[Axes], region: Region) -> None:
    """Draw the window on each panel. The names of its axes stand once, on `ax`."""
    for panel in panels:
        frame(panel, region, drawn_axes(region))
        if panel is not ax:
            ax.set(xlabel=panel.get_xlabel(), ylabel=panel.get_ylabel())
            panel.set(xlabel="", ylabel="")
