"""`sample_abundance`: the integral of a fitted intensity over a region."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._core.budget import Progress
from .._core.checks import Array, Seed
from .._core.doubts import AccuracyWarning, warn
from .._core.limits import refuse_past
from .._core.windows.window import WindowLike
from .._process.audit.audit import (
    MOST_PATTERNS,
    Effort,
    backgrounds,
    fitted_values,
    improved,
    random_estimate,
    totals,
)
from .._process.laws.law import Draws, Law, under
from .._process.predictor.random import RandomPredictor
from .._process.surveyed.regions import Regions, RegionsLike, read_regions
from .._process.terms.covariates.covariate import Covariate
from .._results.doubts import keeps_doubts
from .intensity import MAX_VALUES
from .prediction import Fit, part_of

# The rule is compared with random points at this many draws.
_CHECKED = 8
_EFFORT = Effort(points=2**16, work=4e8)
# It may err by this share of the abundance, or by this share of its spread across draws.
_RELATIVE = 5e-3
_OF_THE_SPREAD = 0.1
# An error is believed if it is this many standard errors of the random points.
_SURE = 4.5
# Each finer rule has this many times the nodes. All its draws take at most this many values.
_FINER = 5
_MOST_VALUES = 2e9


@keeps_doubts
def sample_abundance(
    idata: Any,
    name: str | None = None,
    *,
    region: WindowLike | None = None,
    regions: RegionsLike | None = None,
    covariates: Mapping[Covariate, Any] | None = None,
    group: str = "posterior",
    model: pm.Model | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Give the expected number of points in a region, at each draw.

    In a survey it is that of the whole population, recorded or not. The integral is checked
    against random points, and made finer if it errs by over 0.5% and a tenth of its spread.

    Parameters
    ----------
    idata : DataTree or InferenceData
        Draws from the model.
    name : str, optional
        The point process, if the model has several.
    region : window, optional
        A window within the process's own, which is the default. Axes that it leaves out are taken
        whole, and a box is cut to a polygon window.
    regions : GeoDataFrame, GeoSeries, IntervalIndex, or list or dict of windows, optional
        In place of `region`, up to 10,000 of them, each of which gets its own count. They may
        overlap. The check is of their total.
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
        Over (chain, draw), with a further dim if there are several patterns. With `regions` the
        last dim is `region`, whose labels are the table's index or the dict's keys.

    See Also
    --------
    sample_intensity : The intensity that is integrated.

    Examples
    --------
    >>> with pm.Model():
    ...     rate = pm.Gamma("rate", 300, 100)
    ...     t = pz.PoissonProcess("t", lambda t: pm.math.log(rate), (0, 10))
    ...     prior = pm.sample_prior_predictive(50, var_names=["rate"], random_seed=0)
    ...     round(float(pz.sample_abundance(prior, region=(0, 2), group="prior").mean()))
    6
    """
    if region is not None and regions is not None:
        raise ValueError("Give region= for one total, or regions= for one in each row; not both.")
    fit = Fit(idata, name, group, model, random_seed)
    if regions is not None:
        return _by_region(fit, read_regions(regions), covariates, progressbar)
    part = None if region is None else part_of(fit.region, region)
    with fit.population(covariates, part) as draws:
        return fit.labelled(_integrals(draws, progressbar)).rename("abundance")


def _integrals(draws: Draws, progressbar: bool, by_zone: bool = False) -> Array:
    """`(draws, patterns)`, with a further axis if they are `by_zone`."""
    law = draws[0][0].law
    if law.predictor is not None and not law.states_its_integral:
        draws = under(_accurate(law, draws), draws)
    values = []
    with Progress("Draws", len(draws), progressbar) as bar:
        for i, batch in enumerate(draws):
            values.append(np.array([one.by_zone() if by_zone else one.total() for one in batch]))
            bar.update(i)
    return np.array(values)


def _by_region(
    fit: Fit, regions: Regions, covariates: Mapping[Covariate, Any] | None, progressbar: bool
) -> xr.DataArray:
    """In one pass over the draws if one rule can serve all the regions, and otherwise in turn."""
    parts = [
        part_of(fit.region, row, f"region {label!r}") for label, row in zip(*regions, strict=True)
    ]
    size = len(parts) * np.prod(fit.shape, dtype=float) * len(fit.arguments(slice(1))[0])
    refuse_past(MAX_VALUES, size, "values", "Use fewer regions or draws.")
    with fit.population(covariates) as draws:
        law = draws[0][0].law
        zoned = None
        if not (regions.has_predicate or law.region.complex or law.region.d > 3):
            zoned = draws[0][0].zoned_law(*regions.zones(law.region))
        if zoned is None:
            each = [_integrals(under(law.on(part), draws), progressbar) for part in parts]
            values = np.stack(each, axis=-1)
        else:
            values = _integrals(under(zoned, draws), progressbar, by_zone=True)
    dim = "region" if fit.process.batch()[0] != "region" else "subregion"
    return (
        fit.labelled(values, (dim,)).assign_coords({dim: regions.labels.values}).rename("abundance")
    )


def _accurate(law: Law, draws: Draws) -> Law:
    """The law with a rule that random points agree with; or a warning, if none is affordable."""
    rows = np.unique(np.linspace(0, len(draws) - 1, _CHECKED).astype(int))
    some = backgrounds([draws[i][:MOST_PATTERNS] for i in rows])
    predictor = law.predictor
    data = predictor.data if isinstance(predictor, RandomPredictor) else np.empty((law.region.d, 0))
    estimate, most = random_estimate(law, some, data, _EFFORT)

    def relative_error(law: Law) -> float:
        """The largest that is both believed and too large; otherwise 0."""
        by_rule = totals(under(law, some))
        while True:
            off = np.abs(estimate.totals - by_rule)
            noise = _SURE * estimate.errors
            allowed = np.maximum(_RELATIVE * by_rule, _OF_THE_SPREAD * by_rule.std(axis=0))
            wrong = (off > allowed) & (off > noise)
            in_doubt = off + noise / 2 > allowed
            settled = estimate.improved if wrong.any() else not in_doubt.any()
            if settled or not improved(estimate, most):
                return float((off / estimate.totals).max(initial=0, where=wrong))

    with np.errstate(all="ignore"):
        while error := relative_error(law):
            finer = _finer(law, some, len(draws))
            if finer is None:
                warn(
                    "rough_abundance",
                    AccuracyWarning,
                    f"An estimate from random points differs from this abundance by up to "
                    f"{error:.1%}, and no affordable integration rule does better. Use a smaller "
                    "region or fewer draws, or give the process more nodes=.",
                )
                break
            law = finer
    return law


def _finer(law: Law, some: Draws, n_draws: int) -> Law | None:
    predictor = law.predictor
    if not isinstance(predictor, RandomPredictor):
        return None
    size = max(predictor.size, predictor.nodes or 0)
    nodes = int(min(_FINER * size, predictor.most_nodes, _MOST_VALUES / n_draws))
    if nodes < 2 * size:
        return None
    fitted = fitted_values(predictor, some)
    return law.with_predictor(replace(predictor, nodes=nodes, fitted=fitted))
