"""A log-likelihood for each tile of the window, so that models can be compared."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from scipy.special import gammaln

from .._compat import arviz_data, groups_of
from .._core.budget import Progress
from .._core.checks import Array, whole
from .._core.limits import refuse_past
from .._core.windows.quadrature import tile_boxes, tile_of
from .._core.windows.window import Region
from .._process.integral.cells import tile_volumes
from .._process.predictor.predictor import Places
from .._results.doubts import keeps_doubts
from .prediction import Fit

MAX_TILES = 4096
# The result has a value for each draw, pattern and tile: 2 GB at this limit.
MAX_VALUES = 250_000_000
# Enough for leave-one-out to have a standard error, while each tile still holds several points.
_USUAL_TILES = 40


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
    draws = math.prod(fit.shape)
    patterns = math.prod(observed.shape[:-2])
    things = f"values ({draws:,} draws of {patterns:,} pattern(s) in {parts.prod():,} tiles)"
    cure = "Use fewer tiles, or thin the draws."
    refuse_past(MAX_VALUES, draws * patterns * parts.prod(dtype=float), things, cure)
    law = fit.law
    seen = [Places(x) for x in law.placed(observed)]
    tile = [tile_of(fit.region, parts, places.x) for places in seen]
    counts = np.array([np.bincount(of_points, minlength=parts.prod()) for of_points in tile])
    in_window = (tile_volumes(law.region, parts) > 0) | counts.any(axis=0)
    orders = gammaln(counts + 1.0)
    rows = np.empty((draws, patterns * in_window.sum()))
    with Progress("Draws", draws, progressbar) as bar, np.errstate(all="ignore"):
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
