"""Scores for each tile of the window, by which models can be compared."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from scipy.special import gammaln, logsumexp, xlogy

from .._compat import arviz_data, groups_of
from .._core.budget import Progress
from .._core.checks import Array, Seed, positive, whole
from .._core.doubts import AccuracyWarning, warn
from .._core.limits import refuse_past
from .._core.padding import pad
from .._core.windows.quadrature import tile_boxes, tile_of
from .._core.windows.window import PointsLike, Region
from .._process.integral.cells import tile_volumes
from .._process.observed import read_observed
from .._process.predictor.predictor import Places
from .._results.doubts import inheriting, keeps_doubts
from .prediction import Fit

MAX_TILES = 4096
# The result has a value for each draw, pattern and tile: 2 GB at this limit.
MAX_VALUES = 250_000_000
# Enough for leave-one-out to have a standard error, while each tile still holds several points.
_USUAL_TILES = 40
# Held-out points get about one tile each, within these limits.
_HELD_OUT_TILES = (16, 1024)
# A score is doubted if its Monte Carlo error is above this. Smaller differences decide nothing.
_ROUGH_SCORE = 1.0


@keeps_doubts
def tile_log_likelihood(
    idata: Any,
    name: str | None = None,
    *,
    tiles: int | Sequence[int] | None = None,
    model: pm.Model | None = None,
    progressbar: bool = True,
) -> Any:
    """Add a log-likelihood for each tile of the window, for ``az.loo`` and ``az.compare``.

    A whole pattern is one observation, which cannot be left out; a tile can. For a
    `CoxZeroProcess` each tile's likelihood is conditional on the others, with which it shares K.

    Parameters
    ----------
    idata : DataTree or InferenceData
        Posterior draws from the model. They are not changed.
    name : str, optional
        The observed point process, if the model has several.
    tiles : int or sequence of int, optional
        Equal parts along each real axis; about 40 tiles in all by default, 4,096 at most. Models
        are comparable only on the same tiles. Draws times patterns times tiles may be at most
        250,000,000.
    model : pymc.Model, optional
        By default the model in context.
    progressbar : bool, default True
        Whether to show progress if the work takes long.

    Returns
    -------
    DataTree or InferenceData
        `idata`'s groups, with ``log_likelihood[name]`` over (chain, draw, tile). Along `tile`,
        the window's axes are coordinates that give each tile's centre. Tiles that miss the window
        are left out.

    See Also
    --------
    plot_residuals : The observed count in each tile against the expected one.

    Examples
    --------
    >>> with pm.Model():
    ...     b = pm.Normal("b")
    ...     t = pz.PoissonProcess("t", lambda t: b * t, (0, 2), observed=[0.4, 1.3])
    ...     prior = pm.sample_prior_predictive(20, var_names=["b"], random_seed=0).prior
    ...     pz.tile_log_likelihood(prior, tiles=8).log_likelihood["t"].shape
    (1, 20, 8)
    """
    fit = Fit(idata, name, "posterior", model, None)
    process = fit.process
    variable = fit.process.rv.name
    parts = read_tiles(tiles, fit.region, _USUAL_TILES)
    observed = process.observed()
    law = fit.law
    seen = [Places(x) for x in law.placed(observed)]
    tile, counts, in_window = _counted(fit, [places.x for places in seen], parts)
    orders = gammaln(counts + 1.0)
    rows = np.empty((math.prod(fit.shape), counts[:, in_window].size))
    with Progress("Draws", len(rows), progressbar) as bar, np.errstate(all="ignore"):
        for i, batch in enumerate(fit.arguments()):
            rows[i] = (law.tile_scores(seen, tile, batch, parts) - orders)[:, in_window].ravel()
            bar.update(i + 1)
    values = _labelled(fit, rows, parts, in_window)

    is_bare_group = "draw" in getattr(idata, "dims", ())
    groups = {"posterior": fit.dataset} if is_bare_group else groups_of(idata)
    others = groups.get("log_likelihood", xr.Dataset()).drop_vars(variable, errors="ignore")
    if any("tile" in other.dims for other in others.values()):  # Another process has its tiles.
        values = values.rename({key: f"{variable}_{key}" for key in values["tile"].coords})
    else:
        others = others.drop_dims("tile", errors="ignore")
    return arviz_data(groups | {"log_likelihood": others.assign({variable: values})})


@keeps_doubts
def score_held_out(
    idata: Any,
    points: PointsLike,
    name: str | None = None,
    *,
    ratio: float = 1,
    tiles: int | Sequence[int] | None = None,
    model: pm.Model | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Score a fit on points that were held out of it by a coin.

    Given the intensity, the two halves of a Cox process are independent Poisson patterns, whatever
    made that intensity. So this compares fields, clusters and other families alike. It does not
    hold for points that trigger or repel each other.

    Parameters
    ----------
    idata : DataTree or InferenceData
        Posterior draws from the model, which was fitted without `points`.
    points : array_like, DataFrame or GeoDataFrame, or a list of these
        The held-out points, in the form of `observed`.
    name : str, optional
        The observed point process, if the model has several.
    ratio : float, default 1
        Their intensity over the fitted one: ``p / (1 - p)`` if each was held out with chance p.
    tiles : int or sequence of int, optional
        Equal parts along each real axis; by default about one tile for each held-out point, and
        4,096 at most. Scores are comparable only on the same tiles.
    model : pymc.Model, optional
        By default the model in context.
    random_seed : int or numpy.random.Generator, optional
        For the K of a `CoxZeroProcess`.
    progressbar : bool, default True
        Whether to show progress if the work takes long.

    Returns
    -------
    xarray.DataArray
        Along `tile`, the log predictive probability of each tile's count. A higher sum is better.
        The coordinates give each tile's centre and group. Tiles that miss the window are left out.

    See Also
    --------
    tile_log_likelihood : Compare smooth intensities without holding points out.

    Examples
    --------
    >>> with pm.Model():
    ...     b = pm.Normal("b")
    ...     t = pz.PoissonProcess("t", lambda t: b * t, (0, 2), observed=[0.4, 1.3])
    ...     prior = pm.sample_prior_predictive(200, var_names=["b"], random_seed=0).prior
    ...     pz.score_held_out(prior, [0.9, 1.7], tiles=4).shape
    (4,)
    """
    ratio = positive("ratio", ratio)
    fit = Fit(idata, name, "posterior", model, random_seed)
    held_out = _read_held_out(fit, points)
    usual = np.clip(np.mean([x.shape[1] for x in held_out]), *_HELD_OUT_TILES)
    parts = read_tiles(tiles, fit.region, int(usual))
    _, counts, in_window = _counted(fit, held_out, parts)
    counts = counts[:, in_window].ravel()
    draws = fit.recorded()
    if draws[0][0].background is not draws[0][0]:
        raise ValueError(
            "Events that trigger others cannot be held out by a coin. Fit an early span, give its "
            "draws to pz.tile_log_likelihood with a model of the whole record, and compare the "
            "later tiles."
        )
    logs = np.empty((len(draws), len(counts)))
    with Progress("Draws", len(draws), progressbar) as bar:
        for i, batch in enumerate(draws):
            means = ratio * np.concatenate([v.integral(parts)[in_window] for v in batch]).clip(0)
            logs[i] = xlogy(counts, means) - means
            bar.update(i + 1)
    with np.errstate(all="ignore"):
        totals = logsumexp(logs, axis=0)
        variance = (np.exp(2 * (logs - totals)).sum(axis=0) - 1 / len(draws)).sum()
    if not variance < _ROUGH_SCORE**2:
        warn(
            "rough_score",
            AccuracyWarning,
            f"In some tiles few of the {len(draws)} draws, or none, allow the held-out count, so "
            "the score is rough and too low. Use more draws, or fewer tiles.",
        )
    scores = totals - np.log(len(draws)) - gammaln(counts + 1.0)
    labelled = _labelled(fit, np.broadcast_to(scores, logs.shape), parts, in_window)
    return inheriting(labelled.isel(chain=0, draw=0, drop=True).copy().rename("score"), fit.dataset)


def _read_held_out(fit: Fit, points: PointsLike) -> list[Array]:
    """One pattern for each of the fitted ones."""
    fitted = fit.law.unstack(fit.process.observed())
    dim, labels = fit.process.batch()
    by = getattr(fit.law.data, "by", None) or dim
    is_table = labels is not None and not isinstance(points, (list, tuple))
    data = read_observed(points, fit.region, by if is_table else None, coords=labels)
    if len(data.patterns) != len(fitted):
        raise ValueError(
            f"The fit has {len(fitted)} pattern(s), and {len(data.patterns)} were held out. Give "
            "the points in the form of observed=."
        )
    for i, x in enumerate(data.patterns):
        if len(outside := np.flatnonzero(~fit.law.region_of(i).contains(x))):
            raise ValueError(
                f"{len(outside)} held-out points lie outside the surveyed part (first: "
                f"{data.name(i, outside[0])}). Hold points out of the same survey."
            )
    if not fit.law.is_rounded and all(map(np.array_equal, fitted, data.patterns)):
        raise ValueError("These are the points that were fitted. Fit some, and score the others.")
    most = max(x.shape[1] for x in data.patterns)
    return fit.law.placed(np.array([pad(x, fit.region, most) for x in data.patterns]))


def _counted(fit: Fit, patterns: list[Array], tiles: Array) -> tuple[list[Array], Array, Array]:
    """Each point's tile, the counts `(patterns, tiles)`, and which tiles meet the window."""
    draws = math.prod(fit.shape)
    things = f"values ({draws:,} draws of {len(patterns):,} pattern(s) in {tiles.prod():,} tiles)"
    size = draws * len(patterns) * tiles.prod(dtype=float)
    refuse_past(MAX_VALUES, size, things, "Use fewer tiles, or thin the draws.")
    tile = [tile_of(fit.region, tiles, x) for x in patterns]
    counts = np.array([np.bincount(of_points, minlength=tiles.prod()) for of_points in tile])
    return tile, counts, (tile_volumes(fit.law.region, tiles) > 0) | counts.any(axis=0)


def _labelled(fit: Fit, rows: Array, tiles: Array, in_window: Array) -> xr.DataArray:
    """Values `(draws, patterns * tiles)`, with the centre and the pattern of each tile."""
    low, size = tile_boxes(fit.region, tiles)
    centres = (low + size / 2)[:, in_window]
    patterns = rows.shape[1] // centres.shape[1]
    columns = fit.region.columns(np.tile(centres, patterns))
    if patterns > 1:
        dim, labels = fit.process.batch()
        columns[dim] = np.array(labels or range(patterns)).repeat(centres.shape[1])
    values = xr.DataArray(
        rows.reshape(*fit.shape, -1),
        {"chain": fit.dataset.chain, "draw": fit.dataset.draw, "tile": np.arange(rows.shape[1])},
    )
    for label, column in columns.items():
        # A coordinate cannot share the name of the variable.
        key = f"{label}_centre" if label == fit.process.rv.name else label
        values.coords[key] = ("tile", np.asarray(getattr(column, "values", column)))
    return values


def read_tiles(tiles: int | Sequence[int] | None, region: Region, usual: int) -> Array:
    """The number of parts along each axis; by default about `usual` tiles in all."""
    counts = np.ravel(round(usual ** (1 / region.d)) if tiles is None else tiles)
    if len(counts) not in (1, region.d):
        raise ValueError(f"tiles must be one count, or one for each of the {region.d} real axes.")
    counts = np.broadcast_to([whole("tiles", n) for n in counts], region.d)
    refuse_past(MAX_TILES, counts.prod(dtype=float), "tiles", "Use fewer.")
    return counts
