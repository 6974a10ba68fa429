"""What the plots share: axes, colours, and the window as a frame."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.dates import ConciseDateFormatter

from .._core.polygons import rings
from .._core.quadrature import grid
from .._core.window import Region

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


def axes(ax: Any) -> Any:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def along(region: Region, axis: int, values: Any) -> Any:
    """Coordinates as they are drawn: dates on a date axis."""
    shown = region.frame.shown(axis, values)
    return shown if shown is values else shown.tz_localize(None).values.reshape(np.shape(values))


def frame(ax: Any, region: Region) -> None:
    """Label and limit the axes to the window's first two sides, and outline a polygon."""
    ends = np.hstack([region.low, region.high]) + 0.015 * region.width * [-1, 1]
    for i, (name, axis) in enumerate([("x", ax.xaxis), ("y", ax.yaxis)][: region.d]):
        axis.set_label_text(as_text(region.axis_labels[i]))
        ax.set(**{f"{name}lim": along(region, i, ends[i])})
        if region.frame.origin is not None and region.frame.date_axis == i:
            axis.set_major_formatter(ConciseDateFormatter(axis.get_major_locator()))
    if region.d > 1 and is_map(region):
        ax.set_aspect("equal")
    for ring in rings(region.polygon) if region.polygon is not None else ():
        ax.plot(*ring.T, color="black", lw=0.8)
    if region.has_predicate and region.d == 2:
        sides = [
            np.linspace(low, high, 301) for low, high in zip(region.low[:, 0], region.high[:, 0])
        ]
        allowed = region.allows(grid(sides)).reshape(301, 301).T
        ax.contour(
            *(along(region, *pair) for pair in enumerate(sides)),
            allowed,
            [0.5],
            colors="black",
            linewidths=0.8,
        )


def is_map(region: Region) -> bool:
    """Whether the first two axes are in one unit, as far as can be told."""
    ratio = region.width[0, 0] / region.width[1, 0]
    if region.frame.origin is not None and region.frame.date_axis < 2:
        return False
    named = [label.lower() for label in region.labels[:2]] == ["x", "y"]
    return region.polygon is not None or (1 / 20 < ratio < 20 if named else 1 / 4 < ratio < 4)


def colour_bar(ax: Any, image: Any, label: str) -> None:
    """Beside the axes and as tall as they are, whatever their aspect."""
    ax.figure.colorbar(image, cax=ax.inset_axes([1.03, 0, 0.035, 1]), label=label)


def legend(ax: Any, *others: Any) -> None:
    """Above the axes, where it hides no point."""
    handles = [h for a in (ax, *others) for h in a.get_legend_handles_labels()[0]]
    handles = list({h.get_label(): h for h in handles}.values())
    if handles:
        key = ax.legend(
            handles=handles,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=4 if sum(len(h.get_label()) for h in handles) < 36 else 2,
            frameon=False,
            borderaxespad=0,
        )
        for text in key.get_texts():
            text.set_text(text.get_text().removeprefix(_BEFORE_UNDERSCORE))
        for dot in (h for h in key.legend_handles if hasattr(h, "set_sizes")):
            dot.set(sizes=[30], alpha=1)
