"""The intensity of a fitted point process: its draws, its credible band, and its integral."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._compat import interval
from .._core.budget import Progress
from .._core.checks import Array, Seed, one_of, probability, warn
from .._core.quadrature import grid
from .._core.window import Region
from .._process.distributions.law import Law
from .prediction import Fit, part_of

MAX_POINTS = 1_000_000
# Draws times points that `sample_intensity` returns: 2 GB.
MAX_VALUES = 250_000_000
# Intensities held at once, as draws times points: 160 MB.
_VALUES_AT_ONCE = 20_000_000
# An abundance is checked against a finer rule at this many draws, to this relative error.
_CHECKED, _ACCURACY = 8, 5e-3


def default_axes(region: Region) -> list[Array]:
    """The grid on which an intensity is shown."""
    if region.d > 2:
        raise ValueError(f"The window has {region.d} real axes; give the points to use with at=.")
    n = 601 if region.d == 1 else 81
    return [np.linspace(low, high, n) for low, high in zip(region.low[:, 0], region.high[:, 0])]


def _read_at(at: Any, region: Region) -> Array:
    if at is not None and np.ndim(at) and len(at) > MAX_POINTS:
        raise ValueError(f"`at` has over {MAX_POINTS:,} points, the limit. Use a coarser grid.")
    return grid(default_axes(region)) if at is None else region.coordinates(at, "points in `at`")


def _places(region: Region, x: Array) -> dict[str, Any]:
    return {k: ("point", getattr(v, "values", v)) for k, v in region.columns(x).items()}


def intensities(
    law: Law, draws: list[Any], x: Array, show: bool = False
) -> Iterator[tuple[Array, Array]]:
    """Blocks of the points that lie in the window, with values `(draws, patterns, points)`."""
    inside = np.flatnonzero(law.region.contains(x))
    blocks = len(inside) * len(draws) * len(draws[0]) // _VALUES_AT_ONCE + 1
    with Progress("Draws", blocks * len(draws), show) as bar:
        for done, part in enumerate(
            np.array_split(inside, min(blocks, len(inside))) if len(inside) else ()
        ):
            height, values = (
                law.height.at(x[:, part]),
                np.empty((len(draws), len(draws[0]), len(part))),
            )
            for i, batch in enumerate(draws):
                values[i] = [law.intensity(height(law.split(given)[1]), given) for given in batch]
                bar.update(done * len(draws) + i)
            yield part, values


def sample_intensity(
    idata: Any,
    name: str | None = None,
    *,
    at: Any = None,
    covariates: Mapping[Any, Any] | None = None,
    group: str = "posterior",
    model: Any = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """The intensity of a point process at each draw.

    Parameters
    ----------
    idata, name, at, covariates, group, model, random_seed
        As in `intensity_envelope`. Draws times points may be at most 250,000,000.
    progressbar : bool

    Returns
    -------
    xarray.DataArray
        Over (chain, draw, point), with a dim before `point` if there are several patterns.

    Examples
    --------
    >>> with pm.Model():
    ...     x = pz.ZeroProcess("x", np.sin, (-1, 1), K=pm.Gamma("K", 5, 2), Q=1, N=3)
    ...     prior = pm.sample_prior_predictive(50, var_names=["K"], random_seed=0)
    ...     pz.sample_intensity(prior, at=[0, 0.5], group="prior").shape
    (1, 50, 2)
    """
    fit = Fit(idata, name, group, model, random_seed)
    x = _read_at(at, fit.region)
    if (
        size := x.shape[1] * np.prod(fit.shape, dtype=float) * len(fit.arguments([0])[0])
    ) > MAX_VALUES:
        raise ValueError(
            f"That makes {size:.3g} values, over the limit of {MAX_VALUES:,}. Use fewer points or "
            "draws, or pz.intensity_envelope."
        )
    draws = fit.draws()
    values = np.full((len(draws), len(draws[0]), x.shape[1]), np.nan)
    with fit.under(covariates) as law:
        for part, block in intensities(law, draws, x, progressbar):
            values[..., part] = block
    return (
        fit.labelled(values, ("point",)).assign_coords(_places(fit.region, x)).rename("intensity")
    )


def sample_abundance(
    idata: Any,
    name: str | None = None,
    *,
    region: Any = None,
    covariates: Mapping[Any, Any] | None = None,
    group: str = "posterior",
    model: Any = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """The expected number of points in a region, at each draw.

    Parameters
    ----------
    region : optional
        A window within the process's own, which is the default. Axes that it leaves out are taken
        whole, and a box is cut to a polygon window.
    idata, name, covariates, group, model, random_seed
        As in `intensity_envelope`.
    progressbar : bool

    Returns
    -------
    xarray.DataArray
        Over (chain, draw), with a further dim if there are several patterns.

    Examples
    --------
    >>> with pm.Model():
    ...     rate = pm.Gamma("rate", 300, 100)
    ...     t = pz.PoissonProcess("t", lambda t: pm.math.log(rate), (0, 10))
    ...     prior = pm.sample_prior_predictive(50, var_names=["rate"], random_seed=0)
    ...     round(float(pz.sample_abundance(prior, region=(0, 2), group="prior").mean()))
    6
    """
    fit = Fit(idata, name, group, model, random_seed)
    part, draws = None if region is None else part_of(fit.region, region), fit.draws()
    with fit.under(covariates, part) as law, Progress("Draws", len(draws), progressbar) as bar:
        values = np.empty((len(draws), len(draws[0])))
        for i, batch in enumerate(draws):
            values[i] = [law.mean_size(g) if law is fit.law else law.expected(g)[0] for g in batch]
            bar.update(i)
        rows = np.linspace(0, len(draws) - 1, _CHECKED).astype(int)
        finer = np.array([[law.expected(given, finer=5)[0] for given in draws[i]] for i in rows])
    with np.errstate(invalid="ignore"):
        allowed = np.maximum(_ACCURACY * finer, 0.1 * values.std(axis=0))
    if (np.abs(finer - values[rows]) > allowed).any():
        change = np.nanmax(np.abs(values[rows] / finer - 1))
        warn(
            f"A finer rule moves this abundance by up to {change:.1%}. Give the process more "
            "nodes=."
        )
    return fit.labelled(values).rename("abundance")


def intensity_envelope(
    idata: Any,
    name: str | None = None,
    *,
    at: Any = None,
    covariates: Mapping[Any, Any] | None = None,
    prob: float = 0.95,
    kind: str = "eti",
    group: str = "posterior",
    model: Any = None,
    random_seed: Seed = None,
) -> xr.Dataset:
    """The mean of a point process's intensity across draws, and a pointwise credible band.

    For a `CoxZeroProcess` the band includes the randomness of K: given the observed pattern in
    the posterior, and from its Gamma law otherwise.

    Parameters
    ----------
    idata
        Draws from the model.
    name : str, optional
        The point process, if the model has several.
    at : array_like, optional
        Points, ``(n,)`` or ``(n, p)``; by default a grid over the window. At most 1,000,000.
        Outside the window the result is NaN.
    covariates : dict, optional
        New values for a scenario: ``{covariate: new}``, where `new` is a `Covariate` or its source.
    prob : float
    kind : {"eti", "hdi"}
        Equal tails or highest density.
    group : str
    model : pymc.Model, optional
    random_seed : int or Generator, optional
        For the K of a `CoxZeroProcess`.

    Returns
    -------
    xarray.Dataset
        `mean`, `lower` and `upper` along `point` (and `pattern`, if there are several).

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
    return envelope_of(Fit(idata, name, group, model, random_seed), at, prob, kind, covariates)


def envelope_of(fit: Fit, at: Any, prob: float, kind: str, covariates: Any) -> xr.Dataset:
    x, draws = _read_at(at, fit.region), fit.draws()
    bands = np.full((3, len(draws[0]), x.shape[1]), np.nan)
    with fit.under(covariates) as law:
        for part, values in intensities(law, draws, x):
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
    return envelope if fit.process.rv.ndim > 2 else envelope.isel(pattern=0)
