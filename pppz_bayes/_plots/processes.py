"""Pictures of a point process's intensity."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LinearSegmentedColormap, LogNorm, Normalize

from .._core.checks import Array, Seed, one_of, positive, probability
from .._core.windows.quadrature import grid
from .._core.windows.window import Region, kronecker
from .._model.draws import spread_rows
from .._prediction.intensity import default_axes, envelope_of, intensities
from .._prediction.prediction import Fit
from .._prediction.recorded import group_labels
from .._process.audit.audit import backgrounds
from .._process.predictor.predictor import Predictor
from .._process.terms.covariates.covariate import Covariate
from .._results.doubts import keeps_doubts
from .canvas import BLUE, ORANGE, along, as_entry, axes, colour_bar, drawn_axes, frame, legend
from .panels import MOST_PANELS, colour_of, frame_panels, window_panels
from .surveyed import mark_surveyed

# A map whose values span this ratio gets a log scale, which shows at most this ratio.
_DECADES = 100
_WIDEST = 1e4
# The map of a process in space and time has this many places a side, at this many moments.
_SIDE_IN_TIME = 49
_MOMENTS = 12
# A curve is evaluated at up to about this many of the observed points, besides its grid.
_MOST_AT_POINTS = 2000
# And this share of the window later, where an event has raised it.
_JUST_AFTER = 1e-9
# A background is the mean of this many draws.
_BACKGROUND_DRAWS = 100
# The tip of a peak is found by this many rounds, each on a grid this many times finer.
_ZOOMS = 8
_ZOOM = 8
# The height of a row of observed points under the curves, as a share of the plot.
_RUG = 0.03


@keeps_doubts
def plot_intensity(
    idata: Any,
    name: str | None = None,
    *,
    prob: float = 0.95,
    kind: str = "eti",
    statistic: str = "mean",
    threshold: float | None = None,
    covariates: Mapping[Covariate, Any] | None = None,
    group: str = "posterior",
    model: pm.Model | None = None,
    random_seed: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw an intensity with its observed points: a band on a line, a map in a plane.

    Each group has its own colour, and in a plane its own map. Over 20 groups share one map of
    their average. A map in space and time is averaged over time. A `HawkesProcess` also shows its
    background, and beyond the record its band is that of a forecast.

    Parameters
    ----------
    idata : DataTree or InferenceData
        Draws from the model.
    name : str, optional
        The point process, if the model has several.
    prob : float, default 0.95
        The probability in the band.
    kind : {"eti", "hdi"}
        Whether the band has equal tails or the highest density.
    statistic : {"mean", "lower", "upper"}
        What a map shows. Its scale is logarithmic if the values span decades.
    threshold : float, optional
        Draw the probability that the intensity exceeds this.
    covariates : dict, optional
        New values for a scenario: each key is a `Covariate` that the intensity uses, and its value
        is the source that replaces it.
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
        The maps of several groups are its `child_axes`.

    See Also
    --------
    intensity_envelope : The numbers that are drawn.
    plot_residuals : Where the intensity does not fit the points.

    Examples
    --------
    >>> with pm.Model():
    ...     x = pz.ZeroProcess("x", np.sin, (-1, 1), K=pm.Gamma("K", 5, 2), Q=1, N=3)
    ...     prior = pm.sample_prior_predictive(50, var_names=["K"], random_seed=0)
    ...     pz.plot_intensity(prior, group="prior").get_ylabel()
    'intensity'
    """
    one_of("statistic", statistic, ["mean", "lower", "upper"])
    prob = probability("prob", prob)
    one_of("kind", kind, ["eti", "hdi"])
    fit = Fit(idata, name, group, model, random_seed)
    region, data, groups = fit.region, fit.process.data, group_labels(fit)
    observed = [np.empty((region.d, 0))] if data is None else fit.law.unstack(data)
    sides = _sides(fit, np.hstack(observed))

    band = None
    if threshold is None:
        envelope = envelope_of(fit, region.points(grid(sides)), prob, kind, covariates)
        values = np.atleast_2d(envelope["mean" if region.d == 1 else statistic].values)
        band = np.atleast_2d(envelope["lower"].values, envelope["upper"].values)
        label = "intensity" if region.d == 1 else f"intensity ({statistic})"
    else:
        values = _exceedance(fit, grid(sides), positive("threshold", threshold), covariates)
        label = f"P(intensity > {threshold:g})"

    if region.d == 1:
        ax = axes(ax)
        _draw_curves(ax, along(region, 0, sides[0]), values, band, prob, groups)
        if threshold is None:
            _draw_backgrounds(ax, fit, covariates)
        _draw_rugs(ax, region, observed, groups)
        mark_surveyed(ax, fit.law.region, region)
        ax.set_ylabel(label)
        frame(ax, region)
        legend(ax)
        return ax

    ax, panels = window_panels(ax, groups, region, colour_bars=True)
    norm = None if threshold is None else Normalize(0, 1)
    if panels == [ax]:
        _draw_map(ax, region, sides, values.mean(axis=0), label, norm, "YlOrRd")
        _draw_points(ax, region, np.hstack(observed))
    else:
        ax.set_title(label, loc="right", fontsize="medium")
        for k, panel in enumerate(panels):
            shades = LinearSegmentedColormap.from_list(groups[k], ["white", colour_of(k)])
            _draw_map(panel, region, sides, values[k], "", norm, shades)
        for panel, x in zip(panels, observed):
            _draw_points(panel, region, x)
    for k, panel in enumerate(panels):
        mark_surveyed(panel, fit.law.region if panel is ax else fit.law.region_of(k), region)
    frame_panels(ax, panels, region)
    legend(ax, *panels)
    return ax


def _sides(fit: Fit, points: Array) -> list[Array]:
    """The grid to draw. On a line it has the data, and the tips of a fixed predictor's peaks."""
    region = fit.region
    predictor = fit.law.whole().predictor
    time = region.frame.time_axis
    if region.d == 3 and time is not None:
        sides = list(np.linspace(region.low[:, 0], region.high[:, 0], _SIDE_IN_TIME).T)
        if time in drawn_axes(region):
            return sides
        sides[time] = region.low[time] + region.width[time] * kronecker(1, _MOMENTS)[0]
        return sides
    sides = default_axes(region)
    if region.d > 1:
        return sides
    if predictor is not None and not predictor.inputs and predictor.patterns == 1:
        sides = [_with_peaks(predictor, sides[0])]
    times = points[0, :: points.size // _MOST_AT_POINTS + 1]
    just_after = region.clip(times + _JUST_AFTER * region.width)[0]
    return [np.unique(np.concatenate([sides[0], times, just_after]))]


def _with_peaks(predictor: Predictor, x: Array) -> Array:
    """The grid and the tips of the intensity's peaks, which are often too thin for a grid."""
    sign = -1 if predictor.of_zeros else 1
    eta = sign * predictor.numeric(x[None])
    tips = x[1:-1][(eta[1:-1] > eta[:-2]) & (eta[1:-1] >= eta[2:])]
    if not len(tips):
        return x
    reach = x[1] - x[0]
    for _ in range(_ZOOMS):
        spots = np.clip(tips[:, None] + reach * np.linspace(-1, 1, 2 * _ZOOM + 1), x[0], x[-1])
        eta = sign * predictor.numeric(spots.reshape(1, -1))
        eta = np.nan_to_num(eta, nan=-np.inf).reshape(spots.shape)
        tips = spots[np.arange(len(tips)), eta.argmax(axis=1)]
        reach /= _ZOOM
    return np.union1d(x, tips)


def _exceedance(
    fit: Fit, x: Array, threshold: float, covariates: Mapping[Covariate, Any] | None
) -> Array:
    """The probability `(patterns, points)` that the intensity is over the threshold."""
    with fit.population(covariates) as draws:
        chance = np.full((len(draws[0]), x.shape[1]), np.nan)
        for part, values in intensities(draws, x):
            chance[:, part] = (values > threshold).mean(axis=0)
    return chance


def _draw_curves(
    ax: Axes,
    x: Array,
    curves: Array,
    band: tuple[Array, ...] | None,
    prob: float,
    groups: list[str],
) -> None:
    """A curve for each pattern, in its `band` of lower and upper ends."""
    for k, curve in enumerate(curves):
        label = "mean" if band is not None and k == 0 else None
        if 0 < len(groups) <= MOST_PANELS:
            label = as_entry(groups[k])
        colour = colour_of(k) if len(curves) > 1 else BLUE
        ax.plot(x, curve, lw=1.2, label=label, color=colour)
        if band is not None:
            label = f"{100 * prob:g}% band" if k == 0 else None
            ax.fill_between(x, band[0][k], band[1][k], color=colour, alpha=0.25, lw=0, label=label)


def _draw_backgrounds(ax: Axes, fit: Fit, covariates: Mapping[Covariate, Any] | None) -> None:
    """If points trigger others, the mean of the part of the intensity that they did not cause."""
    first = fit.recorded(slice(1))[0][0]
    if first.background is first:
        return
    x = grid(default_axes(fit.region))
    with fit.population(covariates, rows=spread_rows(fit.dataset, _BACKGROUND_DRAWS)) as draws:
        means = np.hstack([block.mean(axis=0) for _, block in intensities(backgrounds(draws), x)])
    for k, curve in enumerate(means):
        colour = colour_of(k) if len(means) > 1 else ORANGE
        label = None if k else "background"
        ax.plot(along(fit.region, 0, x[0]), curve, lw=1.2, ls="--", color=colour, label=label)


def _draw_rugs(ax: Axes, region: Region, observed: list[Array], groups: list[str]) -> None:
    """Ticks for the observed points along the foot of the plot, in a row for each group."""
    apart = 0 < len(groups) <= MOST_PANELS and len(observed) == len(groups)
    rows = observed if apart else [np.hstack(observed)]
    spacing = _RUG * min(1, 8 / len(rows))  # Many rows share the lowest quarter.
    for k, x in enumerate(rows):
        ax.plot(
            along(region, 0, x[0]),
            np.full(x.shape[1], spacing * (k + 0.5)),
            "|",
            alpha=0.5,
            transform=ax.get_xaxis_transform(),
            color=colour_of(k) if apart else "black",
            label="observed" if x.size and k == 0 else None,
        )


def _draw_map(
    ax: Axes,
    region: Region,
    sides: list[Array],
    values: Array,
    label: str,
    norm: Normalize | None,
    colours: Colormap | str,
) -> None:
    """`values` are on the grid of `sides`, and are averaged over an axis that is not drawn."""
    across, up = drawn_axes(region)
    values = np.moveaxis(values.reshape([len(side) for side in sides]), (up, across), (0, 1))
    values = np.ma.masked_invalid(values.reshape(*values.shape[:2], -1)).mean(axis=2)
    if norm is None and values.count():
        low, high = np.quantile(values.compressed(), [0.02, 1])
        if high > _DECADES * low:
            low = max(low, high / _WIDEST)
            norm = LogNorm(low, high, clip=True)
            values = np.ma.maximum(values, low)
    x, y = along(region, across, sides[across]), along(region, up, sides[up])
    colour_bar(ax, ax.pcolormesh(x, y, values, norm=norm, cmap=colours, rasterized=True), label)


def _draw_points(ax: Axes, region: Region, x: Array) -> None:
    size = np.clip(1500 / max(x.shape[1], 1), 0.6, 5)
    across, up = (along(region, i, x[i]) for i in drawn_axes(region))
    ax.scatter(across, up, size, "black", linewidths=0, label="observed" if x.size else None)
