"""Zeros and extrema across draws: histograms under the curve's band, or a row for each group."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._core.checks import Array
from .._core.windows.window import Region
from .._draws.result import PerDraw, may_be_logarithmic
from .._draws.summary import tracks_of, usual
from .canvas import BLUE, GREEN, GREY, ORANGE, STYLES, along, as_entry, as_text, axes, frame, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS, _BINS = 5000, 160
# With more groups than colours, each group gets a row.
_COLOURS = [BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9"]
_MOST_ROW_LABELS = 40
# An even axis is unreadable if a quarter of what it shows lies within this share of its start.
_CRAMPED = 0.02
# A window that the user gave as three decades or more needs less evidence.
_MANY_DECADES, _CRAMPED_OVER_DECADES = 1e3, 0.15


class _Series(NamedTuple):
    """Points that share a colour."""

    found: PerDraw
    rows: Array
    colour: str
    entry: str  # in the legend


def across_draws(cases: list[PerDraw], f: object, ax: Axes | None) -> Axes:
    if f is not None:
        raise ValueError(
            "A result across draws holds its own band of the function. Leave the function out."
        )
    if cases[0].noun == "bifurcations":
        raise TypeError("This is a result of pz.sample_bifurcations. Use pz.plot_branches.")
    ax, region = axes(ax), cases[0].region
    titles = {k: as_text(v) for k, v in cases[0].constants.attrs.items() if k.endswith("label")}
    groups: dict[str, list[PerDraw]] = {}
    for found in cases:
        groups.setdefault(_name(found), []).append(found)
    if len(groups) > len(_COLOURS):
        _rows(ax, groups)
        frame(ax, Region(np.r_[region.low[0], region.high[0]]) if region.d > 1 else region)
        ax.set_xlabel(titles.get("xlabel", as_text(region.axis_labels[0])))
        scale_axis(ax, "x", region, 0, _places(cases))
        legend(ax)
        return ax
    colours = dict(zip(groups, _COLOURS))
    series = [s for name in groups for found in groups[name] for s in _series(found, colours[name])]
    if region.d > 1:
        _dots(ax, region, series)
        legend(ax)
    else:
        if "band" in cases[0].constants:
            for name, members in groups.items():
                _band(ax, members[0], colours[name] if name else None)
            _levels(ax, cases)
        frame(ax, region)
        scale_axis(ax, "x", region, 0, _places(cases))
        legend(ax, _histograms(ax, series))
    ax.set(**titles)
    return ax


def scale_axis(ax: Axes, name: str, region: Region, axis: int, places: list[Array]) -> None:
    """Make the axis `name` logarithmic, if an even one would squeeze some of `places` together."""
    low, high = float(region.low[axis, 0]), float(region.high[axis, 0])
    positive = [x[x > 0] for x in places if (x > 0).any()]
    if not (may_be_logarithmic(region, axis) and positive):
        return
    cramped = _CRAMPED_OVER_DECADES if 0 < _MANY_DECADES * low <= high else _CRAMPED
    if min(np.quantile(x, 0.25) for x in positive) > low + cramped * (high - low):
        return
    set_scale = ax.set_xscale if name == "x" else ax.set_yscale
    start = low or min(np.quantile(x, 0.01) for x in positive) / 30
    margin = (high / start) ** 0.015
    if any((x == 0).any() for x in places):
        even_below = 10 ** np.ceil(np.log10(start))
        set_scale("symlog", linthresh=even_below)
        ax.set(**{f"{name}lim": (-even_below / 4, high * margin)})
    else:
        set_scale("log")
        ax.set(**{f"{name}lim": (start / margin, high * margin)})


def even_edges(ax: Axes, low: float, high: float, bins: int) -> Array:
    """The edges of bins that look equally wide on the horizontal axis."""
    scale = ax.xaxis.get_transform()
    low = max(low, ax.get_xlim()[0]) if ax.get_xscale() == "log" else low
    ends = scale.transform(np.array([low, high]))
    return np.asarray(scale.inverted().transform(np.linspace(ends[0], ends[1], bins + 1)))


def _places(cases: list[PerDraw]) -> list[Array]:
    """What the first axis must show: each case's points, or else where its curve changes."""
    places = [found.x[0] for found in cases if found.x.size]
    if places or "band" not in cases[0].constants:
        return places
    x, median = cases[0].constants["band_x"].values, cases[0].constants["band"].values[1]
    change = np.nancumsum(np.abs(np.diff(median)))
    return [np.interp(np.linspace(0.1, 0.9, 9) * change[-1], change, x[1:])]


def _name(found: PerDraw) -> str:
    return ", ".join(f"{dim} {_text(label)}" for dim, label in _group(found).items())


def _group(found: PerDraw) -> dict[str, object]:
    return {dim: label for dim, label in found.case.items() if dim != "level"}


def _text(label: object) -> str:
    if not isinstance(label, float):
        return str(label)
    rounded = float(f"{label:.8g}")
    return f"{rounded:.15g}"  # so that 9e7 and 1e8 are written alike


def _kinds(found: PerDraw) -> Array:
    """For each point, the word that sets its style."""
    threshold = found.constants.attrs.get("threshold") and found.directions is not None
    labels = found.directions if threshold else found.labels
    return np.full(len(found.draw), "zero") if labels is None else labels


def _series(found: PerDraw, colour: str) -> Iterator[_Series]:
    if name := _name(found):
        yield _Series(found, np.ones(len(found.draw), bool), colour, as_entry(name))
        return
    kinds = _kinds(found)
    for kind in np.unique(kinds):
        yield _Series(found, kinds == kind, STYLES[kind][0], kind)


def _dots(ax: Axes, region: Region, series: list[_Series]) -> None:
    step = sum(s.rows.sum() for s in series) // _MOST_DOTS + 1
    for found, rows, colour, entry in series:
        across, up = (along(region, i, found.x[i, rows][::step]) for i in (0, 1))
        ax.scatter(across, up, 8, colour, alpha=0.4, linewidths=0, label=entry)
    frame(ax, region)


def _rows(ax: Axes, groups: dict[str, list[PerDraw]]) -> None:
    """The median and 95% interval of each distinct point, paler if it may not exist."""
    for row, members in enumerate(groups.values()):
        for i, found in enumerate(members):
            kinds = _kinds(found)
            height = row + 0.5 * ((i + 0.5) / len(members) - 0.5)
            for track in tracks_of(found):
                entry = usual(kinds[track])
                colour, marker = STYLES[entry]
                if "level" in found.case:
                    colour = _COLOURS[i % len(_COLOURS)]
                    entry = f"level {_text(found.case['level'])}"
                x = along(found.region, 0, np.quantile(found.x[0, track], [0.025, 0.5, 0.975]))
                alpha = 0.15 + 0.85 * len(track) / len(found.counts)
                ax.plot(x[::2], [height, height], color=colour, alpha=alpha, lw=1.5)
                ax.scatter(x[1:2], [height], 22, colour, marker=marker, alpha=alpha, label=entry)
    labels = [_group(members[0]) for members in groups.values()]
    rows = range(0, len(labels), -(-len(labels) // _MOST_ROW_LABELS))
    ax.set_yticks(rows, [as_text(", ".join(map(_text, labels[i].values()))) for i in rows])
    ax.tick_params(axis="y", labelsize="small" if len(rows) <= 25 else "x-small")
    ax.set(ylabel=as_text(", ".join(labels[0])), ylim=(len(labels) - 0.3, -0.7))
    ax.grid(axis="y", color=GREY, alpha=0.15)


def _band(ax: Axes, found: PerDraw, colour: str | None) -> None:
    at = along(found.region, 0, found.constants["band_x"].values)
    low, median, high = found.constants["band"].values
    label = None if colour else "95% band"
    ax.fill_between(at, low, high, color=colour or GREY, alpha=0.25, lw=0, label=label)
    ax.plot(at, median, color=colour or "black", lw=1)


def _levels(ax: Axes, cases: list[PerDraw]) -> None:
    """Draw the levels, and make room for the histograms below the curves."""
    zeros = cases[0].noun == "zeros"
    for level in {float(found.constants["level"]) for found in cases if zeros}:
        ax.axhline(level, color=GREY, lw=0.6)
    bottom, top = ax.get_ylim()
    bottom -= (top - bottom) / 3
    # A curve that is never negative, such as a probability, gets no negative axis.
    if ax.dataLim.y0 >= -1e-9 * top:
        bottom = max(bottom, 0)
    ax.set(ylabel="f" if zeros else "g", ylim=(bottom, top))


def _histograms(ax: Axes, series: list[_Series]) -> Axes:
    bars = ax.twinx()
    for found, rows, colour, entry in series:
        edges = even_edges(ax, found.region.low[0, 0], found.region.high[0, 0], _BINS)
        counts = np.histogram(found.x[0, rows].clip(edges[0], edges[-1]), edges)[0]
        share, edges = counts / max(len(found.counts), 1), along(found.region, 0, edges)
        bars.stairs(share, edges, fill=True, color=colour, alpha=0.75, label=entry)
    bars.set(ylim=(0, 4 * bars.get_ylim()[1]), yticks=[])
    return bars
