"""What the plots share: axes, colours, and the window as a frame."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.dates import ConciseDateFormatter
from matplotlib.path import Path
from matplotlib.ticker import AutoLocator, MaxNLocator

from .._core.checks import Array
from .._core.windows.polygons import rings
from .._core.windows.quadrature import grid
from .._core.windows.window import Region

# Colour and marker by kind or stability. The colours are Okabe and Ito's, safe for colour-blind
# eyes.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#777777"
STYLES = {
    "zero": (ORANGE, "o"),
    "not isolated": (GREY, "."),
    "minimum": (BLUE, "v"),
    "maximum": (ORANGE, "^"),
    "saddle": (GREEN, "X"),
    "degenerate": (GREY, "s"),
    "stable": (BLUE, "o"),
    "unstable": (ORANGE, "D"),
    "marginal": (GREY, "s"),
    "falling": (BLUE, "v"),
    "rising": (ORANGE, "^"),
    "touching": (GREY, "s"),
}

# The space about a window, as a share of it.
_MARGIN = 0.015
# Points along each side of the grid on which a `where=` constraint is outlined.
_OUTLINE_SIDE = 301
# Sides that differ by more than this factor are taken to be in different units. The second is for
# axes that are named as those of a map.
_LONGEST_MAP, _LONGEST_NAMED_MAP = 4, 20
# The width of a digit in matplotlib's font, and the least gap between two labels, in ems.
_DIGIT = 0.64
_GAP = 0.8
# What a legend of four columns has room for.
_CHARACTERS_IN_A_ROW = 36
# Matplotlib leaves a label that starts with "_" out of a legend. This character has no width.
_BEFORE_UNDERSCORE = "\N{ZERO WIDTH SPACE}"
_TEX_ESCAPES = {sign: "\\" + sign for sign in "$%&#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
}


def as_text(name: object) -> str:
    """A name of the user's, escaped so that an axis label or a title shows it as it is written."""
    if plt.rcParams["text.usetex"]:
        return str(name).translate(str.maketrans(_TEX_ESCAPES))
    if plt.rcParams["text.parse_math"]:
        return str(name).replace("$", r"\$")
    return str(name)


def as_entry(name: object) -> str:
    """`as_text` for the `label=` of an artist, which `legend` is to list."""
    text = as_text(name)
    return _BEFORE_UNDERSCORE + text if text.startswith("_") else text


def axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def along(region: Region, axis: int, values: Array) -> Array:
    """Coordinates as they are drawn: dates on a date axis, by the clock of the window's zone."""
    shown = region.frame.shown(axis, values)
    if shown is values:
        return values
    return shown.tz_localize(None).to_numpy().reshape(np.shape(values))


def drawn_axes(region: Region) -> tuple[int, ...]:
    """The real axes that go across and up: x and y if the window has them, else the first two."""
    if region.d == 1:
        return (0,)
    if region.complex or region.frame.map_axes is None:
        return (0, 1)
    return region.frame.map_axes


def frame(ax: Axes, region: Region, shown: Sequence[int] = (0, 1)) -> None:
    """Label and limit the plot to the window's axes that are `shown`, and outline a constraint."""
    shown = list(shown[: region.d])
    ends = np.hstack([region.low, region.high]) + _MARGIN * region.width * [-1, 1]
    for i, axis, limits in zip(shown, (ax.xaxis, ax.yaxis), ("xlim", "ylim")):
        axis.set_label_text(as_text(region.axis_labels[i]))
        ax.set(**{limits: tuple(along(region, i, ends[i]))})
        if region.frame.origin is not None and region.frame.date_axis == i:
            axis.set_major_formatter(ConciseDateFormatter(axis.get_major_locator()))
    if type(ax.xaxis.get_major_locator()) is AutoLocator:
        ax.xaxis.set_major_locator(_RoomyLocator())
    if region.d > 1 and is_map(region, shown):
        ax.set_aspect("equal")
    if region.polygon is not None:
        for ring in rings(region.polygon):
            ax.plot(*ring.T, color="black", lw=0.8)
    if region.has_predicate and region.d == 2:
        sides = np.linspace(region.low[:, 0], region.high[:, 0], _OUTLINE_SIDE).T
        allowed = region.allows(grid(list(sides))).reshape(_OUTLINE_SIDE, _OUTLINE_SIDE)
        across, up = (along(region, i, sides[i]) for i in shown)
        ax.contour(across, up, allowed.transpose(shown[::-1]), [0.5], colors="k", linewidths=0.8)


class _RoomyLocator(AutoLocator):
    """Matplotlib leaves three ems for each label, which is too little for metres in UTM."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = axis.get_view_interval()
        ems_a_unit = 3 * axis.get_tick_space() / abs(high - low)
        ticks = super().__call__()
        for bins in range(len(ticks) - 2, 0, -1):
            labels = axis.get_major_formatter().format_ticks(ticks)
            digits = max(len(re.sub(r"[\\${}a-z]", "", label)) for label in labels)
            if _DIGIT * digits + _GAP <= ems_a_unit * (ticks[1] - ticks[0]):
                break
            fewer = MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10], min_n_ticks=1)
            ticks = fewer.tick_values(low, high)
        return ticks


def clip_to_window(artist: Artist, ax: Axes, region: Region) -> None:
    """Hide whatever lies outside the window's polygon."""
    if region.polygon is not None:
        outlines = [Path(ring, closed=True) for ring in rings(region.polygon)]
        artist.set_clip_path(Path.make_compound_path(*outlines), ax.transData)


def is_map(region: Region, shown: Sequence[int] = (0, 1)) -> bool:
    """Whether these two axes are in one unit, as far as can be told."""
    if region.frame.time_axis in shown:
        return False
    if region.polygon is not None:
        return True
    named = region.names is not None and set(region.frame.map_axes or ()) == set(shown)
    longest = _LONGEST_NAMED_MAP if named else _LONGEST_MAP
    return bool(1 / longest < aspect(region, shown) < longest)


def aspect(region: Region, shown: Sequence[int]) -> float:
    """The window's width over its height."""
    return float(region.width[shown[0], 0] / region.width[shown[1], 0])


def colour_bar(ax: Axes, image: ScalarMappable, label: str) -> None:
    """Beside the axes and as tall as they are, whatever their aspect."""
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=label)


def legend(ax: Axes, *others: Axes) -> None:
    """Above the axes, where it hides no point. It lists the entries of `others` too, each once."""
    entries = {
        label: handle
        for each in (ax, *others)
        for handle, label in zip(*each.get_legend_handles_labels())
    }
    if not entries:
        return
    key = ax.legend(
        handles=list(entries.values()),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=4 if sum(map(len, entries)) < _CHARACTERS_IN_A_ROW else 2,
        frameon=False,
        borderaxespad=0,
    )
    for text in key.get_texts():
        text.set_text(text.get_text().removeprefix(_BEFORE_UNDERSCORE))
    for handle in key.legend_handles:
        if isinstance(handle, PathCollection):  # A dot is legible, however faint the plot's are.
            handle.set(sizes=[30], alpha=1)
