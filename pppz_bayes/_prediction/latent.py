"""`sample_latent`: what a likelihood sums over, drawn for each posterior draw."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._core.axes.dates import as_numpy
from .._core.budget import Progress
from .._core.checks import Array, Seed
from .._core.limits import refuse_past
from .._core.padding import axis_labels, pad
from .._results.doubts import inheriting, keeps_doubts
from .prediction import Fit

# Numbers in the result, padding included: 2 GB.
MAX_VALUES = 250_000_000


@keeps_doubts
def sample_latent(
    idata: Any,
    name: str | None = None,
    *,
    group: str = "posterior",
    model: pm.Model | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Draw what the likelihood of a point process sums over, once for each posterior draw.

    The result may hold at most 250,000,000 numbers.

    Parameters
    ----------
    idata : DataTree or InferenceData
        Draws from the model.
    name : str, optional
        The point process, if the model has several.
    group : str, default "posterior"
        The group of `idata` that holds the draws. Only a posterior's are given the observed points.
    model : pymc.Model, optional
        By default the model in context.
    random_seed : int or numpy.random.Generator, optional
        Makes the draws repeatable.
    progressbar : bool, default True
        Whether to show progress if the work takes long.

    Returns
    -------
    xarray.Dataset
        Over (chain, draw), those of these that the process has. `K`, of each pattern of a
        `CoxZeroProcess`. `unseen`, the pattern that a survey missed or that is still to come; read
        it with `patterns` or `count`. `triggered`, whether each event of a `HawkesProcess` was
        triggered by another, along `event` in the order of the observed rows.

    See Also
    --------
    sample_abundance : The expected number of points, where `unseen` has the points themselves.

    Examples
    --------
    >>> with pm.Model():
    ...     rate = pm.Gamma("rate", 300, 100)
    ...     t = pz.PoissonProcess("t", lambda t: pm.math.log(rate), (0, 10), surveyed=(0, 8))
    ...     prior = pm.sample_prior_predictive(200, var_names=["rate"], random_seed=0)
    ...     unseen = pz.sample_latent(prior, group="prior", random_seed=0)["unseen"]
    >>> round(float(pz.count(unseen).mean()))
    6
    """
    fit = Fit(idata, name, group, model, random_seed)
    seen = fit.process.seen(fit.dataset, slice(None), fit.posterior)
    recorded = fit.law.given(seen, fit.arguments(), fit.rng)
    if fit.process.data is None:  # Its points differ between draws, so no mark can follow one.
        seen = [None] * len(seen)
    drawn = []
    with Progress("Draws", len(recorded), progressbar) as bar:
        for patterns, batch in zip(seen, recorded):
            drawn.append(latent := fit.law.latent(patterns, batch, fit.rng))
            size = sum(x.size for xs in latent.marks.values() for x in xs)
            size += sum(len(xs) * max(x.size for x in xs) for xs in latent.patterns.values())
            refuse_past(MAX_VALUES, size * len(recorded), "numbers", "Thin the draws.")
            if not (latent.numbers or latent.patterns or latent.marks):
                raise ValueError(
                    f"The likelihood of {fit.process.rv.name!r} sums over nothing that could be "
                    "drawn. sample_latent is for a CoxZeroProcess, an observed HawkesProcess, or a "
                    "process with surveyed= or detection=."
                )
            bar.update(len(drawn))
    first = drawn[0]
    found = {key: fit.labelled(np.array([v.numbers[key] for v in drawn])) for key in first.numbers}
    found |= {key: _padded(fit, key, [v.patterns[key] for v in drawn]) for key in first.patterns}
    found |= {key: _by_event(fit, [v.marks[key] for v in drawn]) for key in first.marks}
    return inheriting(xr.Dataset(found), fit.dataset)


def _padded(fit: Fit, key: str, draws: Sequence[Sequence[Array]]) -> xr.DataArray:
    most = max(x.shape[1] for batch in draws for x in batch)
    values = np.array([[pad(x, fit.region, most) for x in batch] for batch in draws])
    array = fit.labelled(values, (f"{key}_slot", f"{key}_axis"))
    return array.assign_coords({f"{key}_axis": axis_labels(fit.region)})


def _by_event(fit: Fit, draws: Sequence[Sequence[Array]]) -> xr.DataArray:
    """A value for each observed point, with its place and its group."""
    patterns = fit.law.unstack(fit.process.observed())
    columns = fit.region.columns(np.hstack(patterns))
    sizes = [x.shape[1] for x in patterns]
    if fit.process.rv.ndim > 2:
        dim, labels = fit.process.batch()
        columns[f"event_{dim}"] = np.array(labels or range(len(sizes))).repeat(sizes)
    coords = {
        k: ("event", v if isinstance(v, np.ndarray) else as_numpy(v)) for k, v in columns.items()
    }
    values = np.array([np.concatenate(batch) for batch in draws]).reshape(*fit.shape, -1)
    coords |= {"chain": fit.dataset.chain, "draw": fit.dataset.draw}
    array = xr.DataArray(values, coords, ("chain", "draw", "event"))
    data = fit.law.data
    if data and data.by and data.rows and list(map(len, data.rows)) == sizes:
        array = array.isel(event=np.argsort(np.concatenate(data.rows)))
    return array
