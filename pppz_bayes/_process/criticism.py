"""After sampling a point process: was its integral good enough, and how well does it predict?"""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from .._compat import arviz_data, group_of, groups_of
from .._core.budget import Progress
from .._core.checks import warn, whole
from .._model.draws import at_draws, current_model
from .lookup import find_process, observed_pattern

MAX_TILES = 4096
# An error of this size in logp changes posterior densities by a tenth.
_TOLERATED_LOGP_ERROR = 0.1
_DRAWS_CHECKED = 40


def check_integral(
    idata: Any, name: str | None = None, *, group: str = "posterior", model: Any = None
) -> float:
    """Warn if a finer quadrature rule would move a point process's log density.

    Call it after sampling whenever `f` or the log-intensity uses model variables.

    Parameters
    ----------
    idata
        Draws from the model. Forty of them, evenly spaced, are checked.
    name : str, optional
        The point process, if the model has several.
    group : str
    model : pymc.Model, optional

    Returns
    -------
    float
        The largest change in logp. Above 0.1 there is a warning.

    Examples
    --------
    >>> with pm.Model():
    ...     b = pm.Normal("b")
    ...     t = pz.PoissonProcess("t", lambda t: b * t, (0, 2), observed=[0.4, 1.3])
    ...     prior = pm.sample_prior_predictive(20, var_names=["b"], random_seed=0)
    ...     pz.check_integral(prior, group="prior") < 1e-9
    True
    """
    model, dataset = current_model(model), group_of(idata, group)
    rv = find_process(model, name)
    law, arguments, data = rv.owner.op.law, rv.owner.inputs[2:], observed_pattern(model, rv)
    value = rv if data is None else pt.constant(data)
    change = law.logp(value, arguments, finer=True) - law.logp(value, arguments)
    n = dataset.sizes["chain"] * dataset.sizes["draw"]
    rows = np.unique(np.linspace(0, n - 1, _DRAWS_CHECKED).astype(int))
    worst = float(
        np.max([abs(c.sum()) for (c,) in at_draws(model, [change], dataset, rows, interpret=True)])
    )
    if not worst <= _TOLERATED_LOGP_ERROR:
        nodes = getattr(law.height, "n_nodes", None)
        cure = f"Pass nodes={8 * nodes} and sample again." if nodes else "Shrink the window."
        warn(
            f"The quadrature rule of {rv.name!r} is too coarse: a finer one moves the integral, "
            f"and so logp, by up to {worst:.3g}. {cure}"
        )
    return worst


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
        `idata`'s groups, with ``log_likelihood[name]`` over (chain, draw, tile).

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
    rv = find_process(model, name)
    law, data = rv.owner.op.law, observed_pattern(model, rv)
    if data is None:
        raise ValueError(f"{rv.name!r} has no observed points, and so no likelihood.")
    d = law.region.d
    tiles = np.ravel(round(40 ** (1 / d)) if tiles is None else tiles)
    if len(tiles) not in (1, d):
        raise ValueError(f"tiles must be one count, or one for each of the {d} real axes.")
    tiles = np.broadcast_to([whole("tiles", n) for n in tiles], d)
    if tiles.prod(dtype=float) > MAX_TILES:
        raise ValueError(f"That makes over {MAX_TILES:,} tiles, the limit. Use fewer.")
    scores, met = law.tile_logp(data, rv.owner.inputs[2:], tiles)
    shape, rows = (dataset.sizes["chain"], dataset.sizes["draw"]), []
    with Progress("Draws", shape[0] * shape[1], progressbar) as bar:
        for (row,) in at_draws(model, [scores], dataset):
            rows.append(row[..., met].ravel())
            bar.update(len(rows))
    values = xr.DataArray(
        np.reshape(rows, (*shape, -1)),
        coords={"chain": dataset.chain, "draw": dataset.draw, "tile": np.arange(len(rows[0]))},
    )
    groups = {"posterior": dataset} if "draw" in getattr(idata, "dims", ()) else groups_of(idata)
    others = groups.get("log_likelihood", xr.Dataset()).drop_vars(rv.name, errors="ignore")
    return arviz_data(groups | {"log_likelihood": others.assign({rv.name: values})})
