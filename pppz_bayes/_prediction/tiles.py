"""A log-likelihood for each tile of the window, so that models can be compared."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from .._compat import arviz_data, group_of, groups_of
from .._core.budget import Progress
from .._core.checks import Array, whole
from .._core.quadrature import tile_boxes
from .._core.window import Region
from .._model.draws import at_draws, current_model
from .check import check_fit
from .lookup import find_process

MAX_TILES = 4096


def tile_log_likelihood(
    idata: Any,
    name: str | None = None,
    *,
    tiles: Any = None,
    model: Any = None,
    progressbar: bool = True,
) -> Any:
    """Add a log-likelihood for each tile of the window, for ``az.loo`` and ``az.compare``.

    A whole pattern is one observation, which cannot be left out; a tile can. For a
    `CoxZeroProcess` each tile's likelihood is conditional on the others, with which it shares K.

    Parameters
    ----------
    idata
        Posterior draws from the model. They are not changed.
    name : str, optional
        The observed point process, if the model has several.
    tiles : int or sequence of int, optional
        Equal parts along each real axis; about 40 tiles in all by default, 4,096 at most. Models
        are comparable only on the same tiles.
    model : pymc.Model, optional
    progressbar : bool

    Returns
    -------
    ArviZ data
        `idata`'s groups, with ``log_likelihood[name]`` over (chain, draw, tile). Along `tile`,
        the window's axes are coordinates that give each tile's centre.

    Examples
    --------
    >>> with pm.Model():
    ...     b = pm.Normal("b")
    ...     t = pz.PoissonProcess("t", lambda t: b * t, (0, 2), observed=[0.4, 1.3])
    ...     prior = pm.sample_prior_predictive(20, var_names=["b"], random_seed=0).prior
    ...     pz.tile_log_likelihood(prior, tiles=8).log_likelihood["t"].shape
    (1, 20, 8)
    """
    model, dataset = current_model(model), group_of(idata, "posterior")
    process = find_process(model, name)
    law, rv, tiles = process.law, process.rv, read_tiles(tiles, process.law.region, 40)
    scores, met = law.tile_logp(process.observed(), process.arguments, tiles)
    check_fit(process, dataset)
    shape, rows = (dataset.sizes["chain"], dataset.sizes["draw"]), []
    with Progress("Draws", shape[0] * shape[1], progressbar) as bar:
        for (row,) in at_draws(model, [scores], dataset):
            rows.append(row[..., met].ravel())
            bar.update(len(rows))
    low, size = tile_boxes(law.region, tiles)
    patterns, (dim, labels) = len(rows[0]) // met.sum(), process.batch()
    about = law.region.columns(np.tile((low + size / 2)[:, met], patterns))
    if patterns > 1:
        about[dim] = np.repeat(labels or range(patterns), met.sum())
    coords = {"chain": dataset.chain, "draw": dataset.draw, "tile": np.arange(len(rows[0]))}
    values = xr.DataArray(np.reshape(rows, (*shape, -1)), coords)
    values = values.assign_coords(
        {_free(k, rv.name): ("tile", np.asarray(getattr(v, "values", v))) for k, v in about.items()}
    )
    groups = {"posterior": dataset} if "draw" in getattr(idata, "dims", ()) else groups_of(idata)
    others = groups.get("log_likelihood", xr.Dataset()).drop_vars(rv.name, errors="ignore")
    if not any("tile" in other.dims for other in others.values()):
        others = others.drop_dims("tile", errors="ignore")
    else:  # Another process has its tiles there.
        values = values.rename({key: f"{rv.name}_{key}" for key in values["tile"].coords})
    return arviz_data(groups | {"log_likelihood": others.assign({rv.name: values})})


def _free(label: str, taken: str) -> str:
    """A coordinate cannot share the name of the variable."""
    return f"{label}_centre" if label == taken else label


def read_tiles(tiles: Any, region: Region, usual: int) -> Array:
    """The number of parts along each axis; by default about `usual` tiles in all."""
    tiles = np.ravel(round(usual ** (1 / region.d)) if tiles is None else tiles)
    if len(tiles) not in (1, region.d):
        raise ValueError(f"tiles must be one count, or one for each of the {region.d} real axes.")
    tiles = np.broadcast_to([whole("tiles", n) for n in tiles], region.d)
    if tiles.prod(dtype=float) > MAX_TILES:
        raise ValueError(f"That makes over {MAX_TILES:,} tiles, the limit. Use fewer.")
    return tiles
