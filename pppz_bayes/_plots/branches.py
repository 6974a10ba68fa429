"""Bifurcation diagrams, of one function or of many draws."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgba

from .._branches.result import Branches
from .._core.checks import Array
from .._core.windows.region import Region
from .._draws.result import PerDraw, is_per_draw, read_per_draw, with_parameter
from .._draws.stability import STABILITIES
from .._draws.summary import tracks_of, usual
from .._results.storage import read_region
from .canvas import BLUE, GREEN, GREY, ORANGE, along, as_text, axes, legend
from .draws import even_edges, scale_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PURPLE = "#CC79A7"
# Branches of several variables can coincide in the picture. Stable ones then go on top, and white
# gaps keep the dashes of two others from merging into a solid line.
_LINES: dict[str, dict[str, Any]] = {
    "stable": {"color": BLUE, "linestyle": "solid", "zorder": 2.5},
    "unstable": {"color": ORANGE, "linestyle": "dashed", "gapcolor": "white"},
    "saddle": {"color": ORANGE, "linestyle": "dashdot", "gapcolor": "white"},
    "marginal": {"color": GREY, "linestyle": "dotted", "gapcolor": "white"},
}
_MARKS = {"fold": ("black", "o"), "branch point": (GREEN, "s"), "hopf": (_PURPLE, "D")}
_BINS = 120
# The histograms take this share of the height, below the diagram.
_STRIP = 0.2
# A state this many times as far out as those of most of the range is on its way to infinity.
_FAR = 10
_ROUNDING = 1e-13


class _Curves(NamedTuple):
    """Points in order along each branch."""

    x: Array  # (1 + d, n), with the parameter first
    branch: Array
    stability: Array


def plot_branches(result: Any, *, state: str | int = 0, ax: Axes | None = None) -> Axes:
    """Draw a bifurcation diagram: the zeros against the parameter, with stable parts solid.

    For a result across draws, the branches of 100 draws form a pale band around those of the most
    central draw. Each tipping point has its median and 95% interval, and a histogram below shows
    where it falls. An axis is logarithmic if the diagram spans decades on it.

    Parameters
    ----------
    result : Branches, InferenceData or DataTree
        From `find_branches` or `sample_bifurcations`.
    state : str or int
        The name or position of the variable on the vertical axis, if there are several.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the diagram.

    See Also
    --------
    find_branches : Follows the zeros of one function.
    sample_bifurcations : The same for every draw of a fitted model.

    Examples
    --------
    >>> branches = pz.find_branches(lambda x, h: h + x - x**3, (-2, 2), over={"h": (-1, 1)})
    >>> pz.plot_branches(branches).get_xlabel()
    'h'
    """
    if isinstance(result, Branches):
        return _of_one_function(result, state, ax)
    if is_per_draw(result) and (found := read_per_draw(result)[0]).noun == "bifurcations":
        return _across_draws(found, state, ax)
    raise TypeError(
        "Expected the whole result of pz.find_branches or pz.sample_bifurcations, got "
        f"{type(result).__name__}. For zeros at fixed values of a parameter, use pz.plot_zeros."
    )


def _of_one_function(result: Branches, state: str | int, ax: Axes | None) -> Axes:
    over = result._parameter
    region = with_parameter(result._region, over.name, [over.low, over.high])
    axis, ax = _axis_of(state, region), axes(ax)
    curves = _Curves(np.roll(result._points, 1, axis=0), result._branch, result._stability)
    special = np.roll(result._special, 1, axis=0)
    _draw_curves(ax, region, axis, curves, lw=1.8)
    for kind in np.unique(result._kind):
        _mark(ax, region, axis, special[:, result._kind == kind], kind)
    _frame(ax, region, axis, curves, list(special.T[..., None]))
    legend(ax)
    return ax


def _across_draws(found: PerDraw, state: str | int, ax: Axes | None) -> Axes:
    stored = found.constants
    region = with_parameter(read_region(stored), found.region.labels[0], stored["range"].values)
    axis, ax = _axis_of(state, region), axes(ax)
    sheaf = _Curves(
        np.vstack([stored["sheaf_value"], stored["sheaf_state"].transpose("axis", ...)]),
        stored["sheaf_branch"].values,
        STABILITIES[stored["sheaf_stability"].values.astype(int)],
    )
    draw = stored["sheaf_draw"].values
    alpha = float(np.clip(10 / max(len(np.unique(draw)), 1), 0.1, 0.4))
    pale = {"alpha": alpha, "linestyle": "solid", "gapcolor": None, "zorder": 1, "label": None}
    _draw_curves(ax, region, axis, sheaf, lw=1.5, solid_capstyle="butt", **pale)
    central = draw == stored.attrs["central_draw"]
    curves = _Curves(*(column[..., central] for column in sheaf))
    _draw_curves(ax, region, axis, curves, lw=2)

    assert found.labels is not None
    tracks = tracks_of(found)
    for track in tracks:
        kind, alpha = usual(found.labels[track]), 0.2 + 0.8 * len(track) / len(found.counts)
        low, median, high = np.quantile(found.x[:, track], [0.025, 0.5, 0.975], axis=1)
        height = along(region, axis, median[[axis, axis]])
        ax.plot([low[0], high[0]], height, color=_MARKS[kind][0], alpha=alpha, lw=1.5, zorder=3)
        _mark(ax, region, axis, median[:, None], kind, alpha)
    _frame(ax, region, axis, sheaf, [found.x[:, track] for track in tracks])
    if tracks:
        _histograms(ax, region, found, tracks)
    legend(ax)
    return ax


def _axis_of(state: str | int, region: Region) -> int:
    names = region.labels[1:]
    if state in names:
        return 1 + names.index(str(state))
    if isinstance(state, int | np.integer) and -len(names) <= state < len(names):
        return 1 + int(state) % len(names)
    raise ValueError(f"state must be one of {names}, or a position among them; got {state!r}.")


def _draw_curves(ax: Axes, region: Region, axis: int, curves: _Curves, **style: Any) -> None:
    """One line for each stability. A piece that ends at a marginal point takes its other end's."""
    x, branch, stability = curves
    pieces = np.where(stability[:-1] == "marginal", stability[1:], stability[:-1])
    pieces = np.where(branch[:-1] == branch[1:], pieces, "")
    for name, usual_style in _LINES.items():
        edges = np.flatnonzero(np.diff(np.r_[False, pieces == name, False])).reshape(-1, 2)
        for start, stop in edges:
            run = x[:, start : stop + 1]
            options: dict[str, Any] = usual_style | {"label": name} | style
            ax.plot(run[0], along(region, axis, run[axis]), **options)


def _mark(ax: Axes, region: Region, axis: int, x: Array, kind: str, alpha: float = 1.0) -> None:
    colour, marker = _MARKS[kind]
    ax.scatter(
        x[0], along(region, axis, x[axis]), 42, colour, marker=marker, alpha=alpha,
        edgecolors="white", linewidths=0.7, zorder=4, label="Hopf" if kind == "hopf" else kind,
    )  # fmt: skip


def _frame(ax: Axes, region: Region, axis: int, curves: _Curves, special: list[Array]) -> None:
    """The whole range of the parameter, and as much of the state's axis as the curves need.

    `special` holds the places `(1 + d, n)` of each bifurcation.
    """
    low, high = region.bounds[0]
    ax.set(xlabel=as_text(region.labels[0]), ylabel=as_text(region.labels[axis]))
    ax.set_xlim(low - 0.015 * (high - low), high + 0.015 * (high - low))
    if not curves.branch.size:
        return
    if special or low > 0:
        places = [_snapped(x[0], high) for x in special] or [curves.x[0]]
        scale_axis(ax, "x", region, 0, places)
    states = curves.x[axis]
    if np.isinf(region.width[axis, 0]):
        states = _short_of_infinity(ax, curves, axis, np.hstack([curves.x[:, :0], *special]))
    size = np.abs(states).max()
    states = _snapped(states, size)
    bounds = region.bounds.copy()
    bounds[axis] = states.min(), states.max()
    if np.ptp(states) > 1e-9 * size:
        margin = 0.05 * np.ptp(states) * np.array([-1, 1])
        ax.set_ylim(*along(region, axis, bounds[axis] + margin))
        places = [_at_even_values(ax, curves, axis), *(x[axis] for x in special)]
        places = [np.r_[_snapped(x, size), states[states == 0][:1]] for x in places]
        scale_axis(ax, "y", replace(region, bounds=bounds), axis, places)


def _snapped(values: Array, size: float) -> Array:
    """With 0 in place of its rounding error, which would stretch a logarithmic axis."""
    return np.where(np.abs(values) < _ROUNDING * size, 0, values)


def _at_even_values(ax: Axes, curves: _Curves, axis: int) -> Array:
    """The states at which the curves pass some evenly spaced places of the horizontal axis."""
    edges = even_edges(ax, curves.x[0].min(), curves.x[0].max(), 41)
    cell = edges.searchsorted(curves.x[0]).clip(1, len(edges) - 1)
    passed = np.abs(np.diff(cell)) * (np.diff(curves.branch) == 0)
    return np.repeat(curves.x[axis, 1:], passed) if passed.any() else curves.x[axis]


def _short_of_infinity(ax: Axes, curves: _Curves, axis: int, special: Array) -> Array:
    """The states, without those of a branch on its way to infinity."""
    states = curves.x[axis]
    usual_states = np.r_[
        np.quantile(_at_even_values(ax, curves, axis), [0.05, 0.95]), special[axis]
    ]
    low, high = usual_states.min(), usual_states.max()
    span = high - low or np.inf
    return np.asarray(
        states.clip(
            low - span / 2 if states.min() < low - _FAR * span else None,
            high + span / 2 if states.max() > high + _FAR * span else np.inf,
        )
    )


def _histograms(ax: Axes, region: Region, found: PerDraw, tracks: list[Array]) -> None:
    """Where each tipping point falls, in a strip below the curves.

    The height of a histogram follows its probability, so that a sharp one flattens no other.
    """
    scale = ax.yaxis.get_transform()
    limits = np.array(ax.get_ylim())
    ticks = [tick for tick in ax.get_yticks() if limits[0] <= tick <= limits[1]]
    bottom, top = scale.transform(limits)
    bottom -= (top - bottom) * _STRIP / (1 - _STRIP)
    ax.set(ylim=scale.inverted().transform(np.array([bottom, top])), yticks=ticks)
    ax.tick_params(axis="y", which="minor", left=False, labelleft=False)
    ax.axhline(limits[0], color="black", lw=0.6)

    assert found.labels is not None
    low, high = region.bounds[0]
    edges = even_edges(ax, low, high, min(_BINS, int(4 * len(found.counts) ** 0.5) + 20))
    values = found.x[0].clip(edges[0], edges[-1])
    commonest = max(map(len, tracks))
    for track in tracks:
        count = np.histogram(values[track], edges)[0]
        kind = usual(found.labels[track])
        heights = 0.9 * _STRIP * len(track) / commonest * np.r_[count, count[-1]] / count.max()
        ax.fill_between(
            edges, heights, step="post", where=heights + np.roll(heights, 1) > 0, lw=0.7,
            facecolor=to_rgba(_MARKS[kind][0], 0.3), edgecolor=_MARKS[kind][0],
            transform=ax.get_xaxis_transform(),
        )  # fmt: skip
