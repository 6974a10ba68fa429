"""Credible bands for the intensity of a fitted point process."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from .._compat import group_of, interval
from .._core.checks import Array, Seed, one_of, probability
from .._core.quadrature import grid
from .._core.window import Region, kronecker
from .._model.draws import at_draws, current_model
from .cox import CoxLaw
from .lookup import find_process, observed_pattern
from .zero import ZeroLaw

MAX_POINTS = 1_000_000
# Intensities held at once, as draws times points: 80 MB.
_VALUES_AT_ONCE = 10_000_000


def default_axes(region: Region) -> list[Array]:
    """The grid on which an intensity is shown."""
    if region.d > 2:
        raise ValueError(f"The window has {region.d} real axes; give the points to use with at=.")
    n = 601 if region.d == 1 else 81
    return [np.linspace(low, high, n) for low, high in zip(region.low[:, 0], region.high[:, 0])]


def intensity_envelope(
    idata: Any,
    name: str | None = None,
    *,
    at: Any = None,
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
    model, dataset = current_model(model), group_of(idata, group)
    rv = find_process(model, name)
    law, region = rv.owner.op.law, rv.owner.op.law.region
    if at is not None and np.size(at) > MAX_POINTS * region.p:
        raise ValueError(f"`at` has over {MAX_POINTS:,} points, the limit. Use a coarser grid.")
    x = grid(default_axes(region)) if at is None else region.coordinates(at, "points in `at`")
    draws = _arguments(model, rv, dataset, group == "posterior", np.random.default_rng(random_seed))
    law = ZeroLaw(law.height) if isinstance(law, CoxLaw) else law

    bands = np.full((3, len(draws[0]), x.shape[1]), np.nan)
    inside = np.flatnonzero(region.contains(x))
    step = max(_VALUES_AT_ONCE // (len(draws) * len(draws[0])), 1)
    for start in range(0, len(inside), step):
        part = inside[start : start + step]
        values, h = np.empty((len(draws), len(draws[0]), len(part))), None
        for i, batch in enumerate(draws):
            if h is None or law.height.inputs:
                h = law.height.numeric(x[:, part], law.split(batch[0])[1])
            values[i] = [law.intensity(h, given) for given in batch]
        bands[0][:, part] = values.mean(axis=0)
        bands[1:, :, part] = interval(values.reshape(len(draws), -1), prob, kind).reshape(
            2, -1, len(part)
        )

    points = region.points(x).reshape(-1, region.p)
    envelope = xr.Dataset(
        {key: (("pattern", "point"), band) for key, band in zip(("mean", "lower", "upper"), bands)},
        coords={label: ("point", column) for label, column in zip(region.labels, points.T)},
        attrs={"prob": prob, "kind": kind},
    )
    return envelope if rv.ndim > 2 else envelope.isel(pattern=0)


def _arguments(
    model: Any, rv: Any, dataset: Any, conditional: bool, rng: np.random.Generator
) -> list[list[list[Any]]]:
    """By draw and pattern, the arguments of a Poisson law: a Cox law's K is drawn here."""
    law, inputs, data = rv.owner.op.law, rv.owner.inputs[1:], observed_pattern(model, rv)
    cox = isinstance(law, CoxLaw)
    extra = list(law.K_given(data, inputs[1:])) if cox and conditional and data is not None else []
    rows = list(at_draws(model, [*inputs, *extra], dataset, interpret=True))
    draws = [law.each(row[0].shape, row[1 : len(inputs)]) for row in rows]
    if not cox:
        return draws
    from scipy.special import gammaincinv

    # Evenly spread levels, in place of independent ones, steady the band's edges.
    for level, row, batch in zip((kronecker(1, len(rows))[0] + rng.random()) % 1, rows, draws):
        for j, given in enumerate(batch):
            K = gammaincinv(given[0], level) / given[1]
            if extra:
                t, mass = (part.reshape(len(batch), -1)[j] for part in row[-2:])
                K = np.exp(np.interp(level, mass.cumsum() - mass / 2, t))
            given[:2] = [K]
    return draws
