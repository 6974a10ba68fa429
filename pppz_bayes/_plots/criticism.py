"""Pictures that show where a point-process model is wrong."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from .._core.checks import Seed
from .._core.quadrature import tile_of
from .._model.draws import spread_rows
from .._prediction.envelope import pattern_envelope
from .._prediction.prediction import Fit
from .._prediction.tiles import read_tiles
from .canvas import BLUE, GREY, ORANGE, along, axes, colour_bar, frame, legend

_DRAWS = 100
_LABELS = {
    "K": ("distance r", "K(r)"),
    "L": ("distance r", "L(r) - r"),
    "pcf": ("distance r", "pair correlation"),
    "rescaled": ("quantile of the rescaled gaps", "share of gaps below it, less the quantile"),
}


def plot_envelope(result: Any, name: str | None = None, *, ax: Any = None, **options: Any) -> Any:
    """Draw a global envelope with the observed curve, marked where it leaves the envelope.

    Parameters
    ----------
    result
        From `pattern_envelope`; or draws, which go to it with `name` and `options`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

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
    ax, r, statistic = axes(ax), result["r"].values, result.attrs["statistic"]
    observed, mean, lower, upper = (
        result[key].values - r * (statistic == "L")
        for key in ("observed", "mean", "lower", "upper")
    )
    label = f"{100 * result.attrs['prob']:g}% envelope (p = {float(result['p_value']):.3f})"
    ax.fill_between(r, lower, upper, color=BLUE, alpha=0.2, lw=0, label=label)
    ax.plot(r, mean, color=BLUE, lw=1, ls="--", label="replicas")
    ax.plot(r, observed, color="black", lw=1.3, label="observed")
    outside = (observed < lower) | (observed > upper)
    ax.scatter(r[outside], observed[outside], 14, ORANGE, zorder=3, linewidths=0)
    ax.set(xlabel=_LABELS[statistic][0], ylabel=_LABELS[statistic][1], xlim=(0, r[-1]))
    legend(ax)
    return ax


def plot_residuals(
    idata: Any,
    name: str | None = None,
    *,
    tiles: Any = None,
    group: str = "posterior",
    model: Any = None,
    random_seed: Seed = None,
    ax: Any = None,
) -> Any:
    """Draw Pearson residuals by tile: ``(observed - expected) / sqrt(expected)``.

    Under the right model they have no pattern, and few are beyond 2. Several patterns are summed,
    and so are axes after the second.

    Parameters
    ----------
    idata, name, group, model, random_seed
        As in `intensity_envelope`.
    tiles : int or sequence of int, optional
        Equal parts along each real axis; by default enough for about ten points in each.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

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
    region, x = fit.region, np.hstack(fit.law.unstack(fit.process.observed()))
    if tiles is None:
        shown = min(region.d, 2)
        count = np.clip(x.shape[1] / 10, 4**shown, 40 if shown == 1 else 400) ** (1 / shown)
        tiles = [round(count)] * shown + [1] * (region.d - shown)
    tiles = read_tiles(tiles, region, 0)
    draws = fit.draws(spread_rows(fit.dataset, _DRAWS))
    expected = sum(fit.law.expected(given, tiles) for batch in draws for given in batch) / len(
        draws
    )
    seen = np.bincount(tile_of(region, tiles, x), minlength=tiles.prod())
    seen, expected = (np.reshape(v, (*tiles[:2], -1)).sum(axis=-1) for v in (seen, expected))
    residuals = (seen - expected) / np.sqrt(np.where(expected > 0, expected, np.nan))
    edges = [
        along(region, i, np.linspace(region.low[i, 0], region.high[i, 0], n + 1))
        for i, n in enumerate(tiles[:2])
    ]
    ax = axes(ax)
    if region.d == 1:
        ax.stairs(np.nan_to_num(residuals), edges[0], fill=True, color=BLUE)
        for level in (-2, 2):
            ax.axhline(level, color=GREY, lw=0.8, ls="--")
        ax.set_ylabel("Pearson residual")
    else:
        limit = np.clip(np.nanmax(np.abs(residuals)), 3, 8)
        image = ax.pcolormesh(*edges, residuals.T, cmap="RdBu_r", vmin=-limit, vmax=limit)
        colour_bar(ax, image, "Pearson residual")
    frame(ax, region)
    return ax
