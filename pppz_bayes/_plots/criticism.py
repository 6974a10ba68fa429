"""Pictures that show where a point-process model is wrong."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from .._core.checks import Array, Seed
from .._core.windows.quadrature import tile_of
from .._core.windows.window import Region
from .._model.draws import spread_rows
from .._prediction.envelope import pattern_envelope
from .._prediction.prediction import Fit
from .._prediction.recorded import group_labels
from .._prediction.tiles import read_tiles
from .._results.doubts import keeps_doubts
from .canvas import BLUE, GREY, ORANGE, along, clip_to_window, colour_bar, drawn_axes, legend
from .panels import MOST_PANELS, colour_of, frame_panels, group_panels, window_panels
from .surveyed import UNSURVEYED, mark_surveyed

# Expected counts are a mean over this many draws.
_DRAWS = 100
# By default a tile has about this many points, so that its residual is near normal. The number of
# tiles is kept within these limits, on a line and on a map.
_POINTS_IN_A_TILE = 10
_TILES = {1: (4, 40), 2: (16, 400)}
# The colours of a map end at the largest residual, but within these limits.
_COLOUR_LIMITS = (3, 8)
_LABELS = {
    "K": ("distance r", "K(r)"),
    "L": ("distance r", "L(r) - r"),
    "Kinhom": ("distance r", "inhomogeneous K(r)"),
    "Linhom": ("distance r", "inhomogeneous L(r) - r"),
    "Kcross": ("distance r", "cross-type K(r)"),
    "Lcross": ("distance r", "cross-type L(r) - r"),
    "F": ("distance r", "empty-space F(r)"),
    "G": ("distance r", "nearest-neighbour G(r)"),
    "J": ("distance r", "J(r)"),
    "pcf": ("distance r", "pair correlation"),
    "rescaled": ("quantile of the rescaled gaps", "share of gaps below it, less the quantile"),
}


@keeps_doubts
def plot_envelope(
    result: Any, name: str | None = None, *, ax: Axes | None = None, **options: Any
) -> Axes:
    """Draw a global envelope with the observed curve, marked where it leaves the envelope.

    Each group, or pair of groups for a cross-type statistic, has its own panel and colour. Over 20
    are pooled in one.

    Parameters
    ----------
    result : xarray.Dataset, DataTree or InferenceData
        From `pattern_envelope`; or draws, which go to it with `name` and `options`.
    name : str, optional
        With draws: the observed point process, if the model has several.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default in a new figure.
    **options : dict
        With draws: other arguments of `pattern_envelope`.

    Returns
    -------
    matplotlib.axes.Axes
        The panels of several groups are its `child_axes`.

    See Also
    --------
    pattern_envelope : The numbers that are drawn.
    plot_residuals : Where in the window the model has too many or too few points.

    Examples
    --------
    >>> with pm.Model():
    ...     rate = pm.Gamma("rate", 40, 20)
    ...     t = pz.PoissonProcess("t", lambda t: pm.math.log(rate), (0, 20), observed=range(20))
    ...     prior = pm.sample_prior_predictive(99, var_names=["rate"], random_seed=0)
    ...     pz.plot_envelope(prior, group="prior", random_seed=0).get_ylabel()
    'L(r) - r'
    """
    if not (isinstance(result, xr.Dataset) and "p_value" in result):
        result = pattern_envelope(result, name, **options)
    elif options or name:
        raise TypeError("This envelope is already computed. Give the options to pattern_envelope.")
    if "group" in result.coords and "group" not in result.dims:  # One was selected.
        result = result.expand_dims("group")
    groups = [str(label) for label in result["group"].values] if "group" in result.dims else []
    ax, panels = group_panels(ax, groups)
    if panels == [ax]:
        _draw_envelope(ax, result, "", BLUE, ORANGE)
    else:
        for k, panel in enumerate(panels):
            _draw_envelope(panel, result.isel(group=k), "group_", colour_of(k), "black")
    xlabel, ylabel = _LABELS[result.attrs["statistic"]]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    legend(ax, panels[0])
    return ax


def _draw_envelope(ax: Axes, result: xr.Dataset, prefix: str, colour: str, alarm: str) -> None:
    """Draw the variables whose names have this prefix, with dots of `alarm` where it is left."""
    r = result["r"].values
    baseline = r if result.attrs["statistic"].startswith("L") else 0
    observed, mean, lower, upper = (
        result[prefix + key].values - baseline for key in ("observed", "mean", "lower", "upper")
    )
    p_value = float(result[prefix + "p_value"])
    scope = "joint envelope" if prefix else "envelope"
    label = f"{100 * result.attrs['prob']:g}% {scope} (p = {p_value:.3f})"
    ax.fill_between(r, lower, upper, color=colour, alpha=0.2, lw=0, label=label)
    ax.plot(r, mean, color=colour, lw=1, ls="--", label="replicas")
    ax.plot(r, observed, color="black", lw=1.3, label="observed")
    outside = (observed < lower) | (observed > upper)
    ax.scatter(r[outside], observed[outside], 14, alarm, zorder=3, linewidths=0)
    ax.set_xlim(0, r[-1])


@keeps_doubts
def plot_residuals(
    idata: Any,
    name: str | None = None,
    *,
    tiles: int | Sequence[int] | None = None,
    group: str = "posterior",
    model: pm.Model | None = None,
    random_seed: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw Pearson residuals by tile: ``(observed - expected) / sqrt(expected)``.

    Under the right model they have no pattern, and few are beyond 2. Each group has its own panel.
    Counts are summed over replicates, over more than 20 groups, and over axes that are not drawn.

    Parameters
    ----------
    idata : DataTree or InferenceData
        Draws from the model.
    name : str, optional
        The observed point process, if the model has several.
    tiles : int or sequence of int, optional
        Equal parts along each real axis; by default enough for about ten points in each. At most
        4,096 tiles.
    group : str, default "posterior"
        The group of `idata` that holds the draws.
    model : pymc.Model, optional
        By default the model in context.
    random_seed : int or numpy.random.Generator, optional
        For the K of a `CoxZeroProcess`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The panels of several groups are its `child_axes`.

    See Also
    --------
    plot_envelope : Whether points are more clustered or more regular than the model's.
    tile_log_likelihood : Compare models on tiles.

    Examples
    --------
    >>> with pm.Model():
    ...     rate = pm.Gamma("rate", 40, 20)
    ...     t = pz.PoissonProcess("t", lambda t: pm.math.log(rate), (0, 20), observed=range(20))
    ...     prior = pm.sample_prior_predictive(20, var_names=["rate"], random_seed=0)
    ...     pz.plot_residuals(prior, group="prior").get_ylabel()
    'Pearson residual'
    """
    fit = Fit(idata, name, group, model, random_seed)
    region, groups, shown = fit.region, group_labels(fit), drawn_axes(fit.region)
    observed = fit.law.placed(fit.process.observed())
    n_panels = len(groups) if 0 < len(groups) <= MOST_PANELS else 1
    if tiles is None:
        tiles = _usual_tiles(region, sum(x.shape[1] for x in observed) / n_panels)
    parts = read_tiles(tiles, region, 0)
    residuals = _residuals(fit, observed, parts, n_panels)
    edges = [
        along(region, i, np.linspace(region.low[i, 0], region.high[i, 0], parts[i] + 1))
        for i in shown
    ]

    ax, panels = window_panels(ax, groups, region)
    limit = np.clip(np.abs(np.nan_to_num(residuals)).max(), *_COLOUR_LIMITS)
    colours = colormaps["RdBu_r"].with_extremes(bad=UNSURVEYED)
    for k, (panel, values) in enumerate(zip(panels, residuals)):
        if region.d == 1:
            panel.stairs(np.nan_to_num(values), edges[0], fill=True, color=colour_of(k))
            for level in (-2, 2):
                panel.axhline(level, color=GREY, lw=0.8, ls="--")
            panel.set_ylabel("Pearson residual")
        else:
            image = panel.pcolormesh(*edges, values.T, cmap=colours, vmin=-limit, vmax=limit)
            clip_to_window(image, panel, region)
        mark_surveyed(panel, fit.law.region if panel is ax else fit.law.region_of(k), region)
    if region.d > 1:  # One scale for all the groups, on the last panel's right.
        colour_bar(panels[-1], image, "Pearson residual")
    frame_panels(ax, panels, region)
    return ax


def _usual_tiles(region: Region, points: float) -> list[int]:
    shown = drawn_axes(region)
    total = np.clip(points / _POINTS_IN_A_TILE, *_TILES[len(shown)])
    return [round(total ** (1 / len(shown))) if i in shown else 1 for i in range(region.d)]


def _residuals(fit: Fit, observed: list[Array], tiles: Array, n_panels: int) -> Array:
    """By panel and by tile along the drawn axes; NaN where no point is expected."""
    region, shown = fit.region, drawn_axes(fit.region)
    draws = fit.recorded(spread_rows(fit.dataset, _DRAWS))
    seen, expected = np.zeros((2, n_panels, tiles.prod()))
    for k, x in enumerate(observed):
        seen[k % n_panels] += np.bincount(tile_of(region, tiles, x), minlength=tiles.prod())
        for batch in draws:
            expected[k % n_panels] += batch[k].integral(tiles) / len(draws)

    def on_drawn_axes(counts: Array) -> Array:
        drawn = [1 + axis for axis in shown]
        counts = np.moveaxis(counts.reshape(n_panels, *tiles), drawn, range(1, 1 + len(drawn)))
        return counts.reshape(*counts.shape[: 1 + len(drawn)], -1).sum(axis=-1)

    seen, expected = on_drawn_axes(seen), on_drawn_axes(expected)
    return (seen - expected) / np.sqrt(np.where(expected > 0, expected, np.nan))
