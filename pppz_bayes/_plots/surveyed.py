"""Showing which part of a window was surveyed."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from .._core.windows.polygons import rings
from .._core.windows.window import Region
from .canvas import along

UNSURVEYED = "#DDDDDD"
# More gaps than this, as in a duty cycle, would only tint the whole plot.
_MOST_GAPS = 200


def mark_surveyed(ax: Axes, part: Region, window: Region) -> None:
    """Outline the surveyed ground on a map, or shade the times that were not surveyed on a line."""
    if part.polygon is not None and part.polygon is not window.polygon:
        outline = LineCollection(rings(part.polygon), colors="#333333", lw=0.5, label="surveyed")
        ax.add_collection(outline, autolim=False)
    if window.d == 1 and part.spans is not None:
        gaps = np.concatenate([window.low[0], part.spans.ravel(), window.high[0]]).reshape(-1, 2)
        gaps = gaps[gaps[:, 0] < gaps[:, 1]]
        if 0 < len(gaps) <= _MOST_GAPS:
            gaps = np.asarray(ax.xaxis.convert_units(along(window, 0, gaps)))
            boxes = [[(start, 0), (end, 0), (end, 1), (start, 1)] for start, end in gaps]
            shade = PolyCollection(boxes, fc=UNSURVEYED, lw=0, zorder=0, label="not surveyed")
            shade.set_transform(ax.get_xaxis_transform())
            ax.add_collection(shade, autolim=False)
