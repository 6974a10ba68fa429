"""What the plots share: axes, colours, and the window as a frame."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt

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
}


def axes(ax: Any) -> Any:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def frame(ax: Any, region: Region) -> None:
    """Label and limit the axes to the window's first two sides, with room for edge markers."""
    low, high = (
        (end + side * 0.015 * region.width)[:, 0]
        for end, side in ((region.low, -1), (region.high, 1))
    )
    ax.set(xlabel=region.axis_labels[0], xlim=(low[0], high[0]))
    if region.d > 1:
        ax.set(ylabel=region.axis_labels[1], ylim=(low[1], high[1]))
        if 0.5 < region.width[0, 0] / region.width[1, 0] < 2:
            ax.set_aspect("equal")


def legend(ax: Any, *others: Any) -> None:
    """Above the axes, where it hides no point."""
    handles = [h for a in (ax, *others) for h in a.get_legend_handles_labels()[0]]
    if handles:
        key = ax.legend(
            handles=handles,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=4,
            frameon=False,
            borderaxespad=0,
        )
        for dot in (h for h in key.legend_handles if hasattr(h, "set_sizes")):
            dot.set(sizes=[30], alpha=1)
