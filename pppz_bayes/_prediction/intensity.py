"""The intensity of a fitted point process: its draws, and its credible band."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._compat import interval
from .._core.axes.dates import as_numpy
from .._core.budget import Progress
from .._core.checks import Array, Seed, one_of, probability
from .._core.limits import blocks, refuse_past
from .._core.windows.quadrature import grid
from .._core.windows.window import PointsLike, Region
from .._process.laws.law import Draws
from .._process.predictor.predictor import Places
from .._process.terms.covariates.covariate import Covariate
from .._results.doubts import inheriting, keeps_doubts
from .prediction import Fit
from .raster import Raster

MAX_POINTS = 1_000_000
# Draws times points that `sample_intensity` returns: 2 GB.
MAX_VALUES = 250_000_000
# Intensities held at once, as draws times points: 160 MB.
_AT_ONCE = 20_000_000


def default_axes(region: Region) -> list[Array]:
    """The grid on which an intensity is shown."""
    if region.d > 2:
        raise ValueError(f"The window has {region.d} real axes; give the points to use with at=.")
    n = 601 if region.d == 1 else 81
    return [np.linspace(low, high, n) for low, high in zip(region.low[:, 0], region.high[:, 0])]


def _as_places(at: Any, region: Region) -> tuple[Raster | None, PointsLike | None]:
    if (raster := Raster.of(at, region)) is None:
        return None, at
    cells = np.prod(list(raster.sizes.values()), dtype=float)
    refuse_past(MAX_POINTS, cells, "cells in `at`", "Use coarsen, or take the raster in parts.")
    return raster, raster.cells(region)


def _read_at(at: PointsLike | None, region: Region) -> Array:
    if at is not None and np.ndim(at):
        refuse_past(MAX_POINTS, np.shape(at)[0], "points in `at`", "Use a coarser grid.")
    return grid(default_axes(region)) if at is None else region.coordinates(at, "points in `at`")


def _places(region: Region, x: Array) -> dict[str, Any]:
    return {
        k: ("point", v if isinstance(v, np.ndarray) else as_numpy(v))
        for k, v in region.columns(x).items()
    }


def intensities(draws: Draws, x: Array, show: bool = False) -> Iterator[tuple[Array, Array]]:
    """Blocks of the points that lie in the window, with values `(draws, patterns, points)`."""
    inside = np.flatnonzero(draws[0][0].law.region.contains(x))
    if not len(inside):
        return
    parts = [inside[rows] for rows in blocks(len(inside), len(draws) * len(draws[0]), _AT_ONCE)]
    with Progress("Draws", len(parts) * len(draws), show) as bar:
        for done, part in enumerate(parts):
            places = Places(x[:, part])
            values = np.empty((len(draws), len(draws[0]), len(part)))
            for i, batch in enumerate(draws):
                values[i] = [intensity.at(places) for intensity in batch]
                bar.update(done * len(draws) + i)
            yield part, values


@keeps_doubts
def sample_intensity(
    idata: Any,
    name: str | None = None,
    *,
    at: PointsLike | None = None,
    covariates: Mapping[Covariate, Any] | None = None,
    group: str = "posterior",
    model: pm.Model | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Give the intensity of a point process at each draw.

    In a survey it is that of the whole population. Draws times places may be at most 250,000,000.

    Parameters
    ----------
    idata : DataTree or InferenceData
        Draws from the model.
    name : str, optional
        The point process, if the model has several.
    at : array_like, DataFrame, GeoDataFrame or raster, optional
        Places, one to a row, and at most 1,000,000; by default a grid over the window. Outside
        the window the result is NaN. For a raster, which is a DataArray or Dataset over the
        window's axes, the result has its dims, coordinates and CRS in place of `point`.
    covariates : dict, optional
        New values for a scenario: ``{covariate: new}``, where `new` is a `Covariate` or its source.
    group : str, default "posterior"
        The group of `idata` that holds the draws.
    model : pymc.Model, optional
        By default the model in context.
    random_seed : int or numpy.random.Generator, optional
        For the K of a `CoxZeroProcess`.
    progressbar : bool, default True
        Whether to show progress if the work takes long.

    Returns
    -------
    xarray.DataArray
        Over (chain, draw, point), with a dim before `point` if there are several patterns.

    See Also
    --------
    intensity_envelope : Its mean and a credible band, which need less memory.
    sample_abundance : Its integral over a region.

    Examples
    --------
    >>> with pm.Model():
    ...     x = pz.ZeroProcess("x", np.sin, (-1, 1), K=pm.Gamma("K", 5, 2), Q=1, N=3)
    ...     prior = pm.sample_prior_predictive(50, var_names=["K"], random_seed=0)
    ...     pz.sample_intensity(prior, at=[0, 0.5], group="prior").shape
    (1, 50, 2)
    """
    fit = Fit(idata, name, group, model, random_seed)
    raster, at = _as_places(at, fit.region)
    x = _read_at(at, fit.region)
    patterns = len(fit.arguments(slice(1))[0])
    size = x.shape[1] * np.prod(fit.shape, dtype=float) * patterns
    refuse_past(MAX_VALUES, size, "values", "Use fewer points or draws, or pz.intensity_envelope.")
    with fit.population(covariates) as draws:
        values = np.full((len(draws), len(draws[0]), x.shape[1]), np.nan)
        for part, block in intensities(draws, x, progressbar):
            values[..., part] = block
    intensity = fit.labelled(values, ("point",)).rename("intensity")
    return raster.shaped(intensity) if raster else intensity.assign_coords(_places(fit.region, x))


@keeps_doubts
def intensity_envelope(
    idata: Any,
    name: str | None = None,
    *,
    at: PointsLike | None = None,
    covariates: Mapping[Covariate, Any] | None = None,
    prob: float = 0.95,
    kind: str = "eti",
    group: str = "posterior",
    model: pm.Model | None = None,
    random_seed: Seed = None,
) -> xr.Dataset:
    """Give the mean of a point process's intensity across draws, and a pointwise credible band.

    For a `CoxZeroProcess` the band includes the randomness of K: given the observed pattern in
    the posterior, and from its Gamma law otherwise.

    Parameters
    ----------
    idata : DataTree or InferenceData
        Draws from the model.
    name : str, optional
        The point process, if the model has several.
    at : array_like, DataFrame, GeoDataFrame or raster, optional
        Places, one to a row, and at most 1,000,000; by default a grid over the window. Outside
        the window the result is NaN. For a raster, which is a DataArray or Dataset over the
        window's axes, the result has its dims, coordinates and CRS in place of `point`.
    covariates : dict, optional
        New values for a scenario: ``{covariate: new}``, where `new` is a `Covariate` or its source.
    prob : float, default 0.95
        The probability that the band holds at each place.
    kind : {"eti", "hdi"}, default "eti"
        Equal tails or highest density.
    group : str, default "posterior"
        The group of `idata` that holds the draws.
    model : pymc.Model, optional
        By default the model in context.
    random_seed : int or numpy.random.Generator, optional
        For the K of a `CoxZeroProcess`.

    Returns
    -------
    xarray.Dataset
        `mean`, `lower` and `upper` along `point` (and `pattern`, if there are several).

    See Also
    --------
    plot_intensity : Draw it.
    sample_intensity : The intensity at each draw.

    Examples
    --------
    >>> with pm.Model():
    ...     x = pz.ZeroProcess("x", np.sin, (-1, 1), K=pm.Gamma("K", 5, 2), Q=1, N=3)
    ...     prior = pm.sample_prior_predictive(50, var_names=["K"], random_seed=0)
    ...     float(pz.intensity_envelope(prior, at=[0], group="prior")["mean"][0])
    3.0
    """
    prob = probability("prob", prob)
    one_of("kind", kind, ["eti", "hdi"])
    fit = Fit(idata, name, group, model, random_seed)
    raster, at = _as_places(at, fit.region)
    envelope = envelope_of(fit, at, prob, kind, covariates)
    return raster.shaped(envelope) if raster else envelope


def envelope_of(
    fit: Fit,
    at: PointsLike | None,
    prob: float,
    kind: str,
    covariates: Mapping[Covariate, Any] | None,
) -> xr.Dataset:
    x = _read_at(at, fit.region)
    with fit.population(covariates) as draws:
        bands = np.full((3, len(draws[0]), x.shape[1]), np.nan)
        for part, values in intensities(draws, x):
            bands[0][:, part] = values.mean(axis=0)
            bounds = interval(values.reshape(len(draws), -1), prob, kind)
            bands[1:, :, part] = bounds.reshape(2, -1, len(part))
    dim, labels = fit.process.batch()
    envelope = xr.Dataset(
        {key: (("pattern", "point"), band) for key, band in zip(("mean", "lower", "upper"), bands)},
        coords=_places(fit.region, x) | ({} if labels is None else {dim: ("pattern", labels)}),
        attrs={"prob": prob, "kind": kind},
    )
    if labels is not None and dim != "pattern":
        envelope = envelope.set_xindex(dim)
    envelope = envelope if fit.process.rv.ndim > 2 else envelope.isel(pattern=0)
    return inheriting(envelope, fit.dataset)
