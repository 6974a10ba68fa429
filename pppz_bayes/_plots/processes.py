"""Pictures of a point process's intensity."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from .._core.checks import Array, Seed, one_of, positive, probability
from .._core.quadrature import grid
from .._core.window import Region, kronecker
from .._prediction.intensity import default_axes, envelope_of, intensities
from .._prediction.prediction import Fit
from .canvas import BLUE, along, as_entry, axes, colour_bar, frame, legend

# A map whose values span this ratio gets a log scale, which shows at most this ratio.
_DECADES, _WIDEST = 100, 1e4
# Moments over which the map of a process in space and time is averaged.
_MOMENTS = 12


def plot_intensity(
    idata: Any,
    name: str | None = None,
    *,
    prob: float = 0.95,
    kind: str = "eti",
    statistic: str = "mean",
    threshold: float | None = None,
    covariates: Mapping[Any, Any] | None = None,
    group: str = "posterior",
    model: Any = None,
    random_seed: Seed = None,
    ax: Any = None,
) -> Any:
    """Draw an intensity with its observed points: a band on a line, a map in a plane.

    Parameters
    ----------
    idata, name, prob, kind, covariates, group, model, random_seed
        As in `intensity_envelope`. A map is averaged over several patterns, and over time.
    statistic : {"mean", "lower", "upper"}
        What a map shows. Its scale is logarithmic if the values span decades.
    threshold : float, optional
        Draw the probability that the intensity exceeds this.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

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
    law, region, data = fit.law, fit.region, fit.process.data
    x = np.empty((region.d, 0)) if data is None else np.hstack(law.unstack(data))
    sides = _sides(fit, x)
    if threshold is None:
        envelope = envelope_of(fit, region.points(grid(sides)), prob, kind, covariates)
        curves = {key: np.atleast_2d(envelope[key].values) for key in ("mean", "lower", "upper")}
        label = "intensity" if region.d == 1 else f"intensity ({statistic})"
    else:
        curves = {
            statistic: _exceedance(fit, grid(sides), positive("threshold", threshold), covariates)
        }
        label = f"P(intensity > {threshold:g})"
    ax, observed = axes(ax), {"color": "black", "label": "observed" if x.size else None}
    if region.d == 1:
        _draw_curves(ax, along(region, 0, sides[0]), curves, prob, fit.process.batch()[1])
        rug = ax.get_xaxis_transform()
        ax.plot(along(region, 0, x[0]), 0 * x[0] + 0.015, "|", alpha=0.5, transform=rug, **observed)
        ax.set_ylabel(label)
    else:
        values = (
            curves[statistic].mean(axis=0).reshape(len(sides[0]), len(sides[1]), -1).mean(axis=2)
        )
        _draw_map(ax, region, sides, values, label, None if threshold is None else Normalize(0, 1))
        size = np.clip(1500 / max(x.shape[1], 1), 0.6, 5)
        ax.scatter(along(region, 0, x[0]), along(region, 1, x[1]), size, linewidths=0, **observed)
    frame(ax, region)
    legend(ax)
    return ax


def _sides(fit: Fit, points: Array) -> list[Array]:
    """The grid to draw. On a line it has the data and the tips of a fixed height's peaks."""
    region, height = fit.region, fit.law.height
    if region.d == 3 and (region.frame.origin is not None or region.labels[-1] == "t"):
        moments = region.low[2] + region.width[2] * kronecker(1, _MOMENTS)[0]
        return [*(np.linspace(region.low[i, 0], region.high[i, 0], 49) for i in (0, 1)), moments]
    sides = default_axes(region)
    if region.d > 1:
        return sides
    fixed = not height.inputs and height.patterns == 1
    return [
        _with_peaks(height, sides[0])
        if fixed
        else np.union1d(sides[0], points[0, :: points.size // 2000 + 1])
    ]


def _exceedance(fit: Fit, x: Array, threshold: float, covariates: Any) -> Array:
    draws = fit.draws()
    chance = np.full((len(draws[0]), x.shape[1]), np.nan)
    with fit.under(covariates) as law:
        for part, values in intensities(law, draws, x):
            chance[:, part] = (values > threshold).mean(axis=0)
    return chance


def _draw_curves(ax: Any, x: Array, curves: dict[str, Array], prob: float, labels: Any) -> None:
    middle, *band = curves.values()
    for i, curve in enumerate(middle):
        label = as_entry(labels[i]) if labels else "mean" if band and not i else None
        (line,) = ax.plot(x, curve, lw=1.2, label=label, color=BLUE if len(middle) == 1 else None)
        if band:
            label = None if i else f"{100 * prob:g}% band"
            ax.fill_between(
                x, band[0][i], band[1][i], color=line.get_color(), alpha=0.25, lw=0, label=label
            )


def _draw_map(
    ax: Any, region: Region, sides: list[Array], values: Array, label: str, norm: Any
) -> None:
    low, high = np.nanquantile(values, 0.02), np.nanmax(values)
    if norm is None and high > _DECADES * low:
        norm = LogNorm(max(low, high / _WIDEST), high, clip=True)
        values = np.maximum(values, norm.vmin)
    x, y = along(region, 0, sides[0]), along(region, 1, sides[1])
    colour_bar(ax, ax.pcolormesh(x, y, values.T, norm=norm, cmap="YlOrRd", rasterized=True), label)


def _with_peaks(height: Any, x: Array) -> Array:
    """The grid and the tips of the intensity's peaks, which are often too thin for a grid."""
    h = height.numeric(x[None])
    dips = np.flatnonzero((h[1:-1] < h[:-2]) & (h[1:-1] <= h[2:]))
    tips, reach = x[dips + 1], x[1] - x[0]
    for _ in range(8 if len(dips) else 0):
        spots = np.clip(tips[:, None] + reach * np.linspace(-1, 1, 17), x[0], x[-1])
        h = np.nan_to_num(height.numeric(spots.reshape(1, -1)), nan=np.inf).reshape(spots.shape)
        tips, reach = spots[np.arange(len(tips)), h.argmin(axis=1)], reach / 8
    return np.union1d(x, tips)
