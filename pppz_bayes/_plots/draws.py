"""Zeros and extrema across draws: one colour for each group, or else for each kind of point."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core.checks import Array
from .._draws.result import PerDraw
from .canvas import BLUE, GREEN, GREY, ORANGE, STYLES, along, axes, frame, legend

_MOST_DOTS = 5000
_COLOURS = [BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "black", GREY]


def across_draws(cases: list[PerDraw], f: Any, ax: Any) -> Any:
    if f is not None:
        raise ValueError(
            "A result across draws holds its own band of the function. Leave the function out."
        )
    ax, region = axes(ax), cases[0].region
    names = [_name(found) for found in cases]
    groups = list(dict.fromkeys(names))
    colours = {name: _COLOURS[i % len(_COLOURS)] for i, name in enumerate(groups)}
    series = [s for found, name in zip(cases, names) for s in _series(found, name, colours[name])]
    if region.d > 1:
        for found, rows, colour, label in series:
            x = found.x[:2, rows][:, :: sum(len(v.draw) for v in cases) // _MOST_DOTS + 1]
            places = (along(region, *pair) for pair in enumerate(x))
            ax.scatter(*places, 8, colour, alpha=0.4, linewidths=0, label=label)
        others = []
    else:
        if "band" in cases[0].constants:
            for name in groups:
                _band(ax, cases[names.index(name)], colours[name] if name else None)
            _levels(ax, cases)
        others = [_histograms(ax, series)]
    frame(ax, region)
    ax.set(**{k: v for k, v in cases[0].constants.attrs.items() if k in ("xlabel", "ylabel")})
    if len(groups) <= len(_COLOURS):
        legend(ax, *others)
    return ax


def _name(found: PerDraw) -> str:
    return ", ".join(f"{dim} {label}" for dim, label in found.case.items() if dim != "level")


def _series(found: PerDraw, name: str, colour: str) -> Iterator[tuple[PerDraw, Array, str, str]]:
    """The points that share a colour, with that colour and their entry in the legend."""
    if name:
        yield found, np.ones(len(found.draw), bool), colour, name
        return
    threshold = found.constants.attrs.get("threshold") and found.directions is not None
    labels = found.directions if threshold else found.labels
    labels = np.full(len(found.draw), "zero") if labels is None else labels
    for label in np.unique(labels):
        yield found, labels == label, STYLES[label][0], label


def _band(ax: Any, found: PerDraw, colour: str | None) -> None:
    at = along(found.region, 0, found.constants["band_x"].values)
    low, median, high = found.constants["band"].values
    label = None if colour else "95% band"
    ax.fill_between(at, low, high, color=colour or GREY, alpha=0.25, lw=0, label=label)
    ax.plot(at, median, color=colour or "black", lw=1)


def _levels(ax: Any, cases: list[PerDraw]) -> None:
    """Draw the levels, and make room for the histograms below the curves."""
    zeros = cases[0].noun == "zeros"
    for level in {float(found.constants["level"]) for found in cases if zeros}:
        ax.axhline(level, color=GREY, lw=0.6)
    bottom, top = ax.get_ylim()
    ax.set(ylabel="f" if zeros else "g", ylim=(bottom - (top - bottom) / 3, top))


def _histograms(ax: Any, series: list[tuple[PerDraw, Array, str, str]]) -> Any:
    bars = ax.twinx()
    for found, rows, colour, label in series:
        edges = np.linspace(found.region.low[0, 0], found.region.high[0, 0], 161)
        share = np.histogram(found.x[0, rows], edges)[0] / max(len(found.counts), 1)
        edges = along(found.region, 0, edges)
        bars.stairs(share, edges, fill=True, color=colour, alpha=0.75, label=label)
    bars.set(ylim=(0, 4 * bars.get_ylim()[1]), yticks=[])
    return bars
