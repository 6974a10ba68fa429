"""`pattern_envelope`: is the observed pattern like those that the fitted model draws?"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import rankdata

from .._core.budget import Progress
from .._core.checks import Array, Seed, one_of, probability, whole
from .._model.draws import spread_rows
from .intensity import intensities
from .prediction import Fit
from .summary_functions import PairCounts, RescaledGaps

MAX_REPLICAS = 100_000
# The cumulative intensity is a mean over this many draws, on this many steps between events.
_RESCALING_DRAWS, _STEPS = 32, 16


def pattern_envelope(
    idata: Any,
    name: str | None = None,
    *,
    statistic: str = "L",
    prob: float = 0.95,
    draws: int = 999,
    group: str = "posterior",
    model: Any = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """A global rank envelope for a summary of the pattern, from replicas drawn by the model.

    The model is rejected if the observed curve leaves the envelope anywhere. Since the data also
    gave the posterior, a true model is rejected less often than ``1 - prob``.

    Parameters
    ----------
    idata
        Draws from the model.
    name : str, optional
        The observed point process, if the model has several. Its patterns are pooled.
    statistic : {"L", "K", "pcf", "rescaled"}
        Ripley's K, its root L, or the pair correlation, each with the translation correction for
        edges; in space and time they are of the places alone. On a line, "rescaled" is the
        time-rescaling test: the law of the gaps in the cumulative intensity, less the uniform one.
    prob : float
    draws : int
        Replicas, one for each of this many evenly spaced draws, or for all if there are fewer.
    group : str
    model : pymc.Model, optional
    random_seed : int or Generator, optional
    progressbar : bool

    Returns
    -------
    xarray.Dataset
        `observed`, the replicas' `mean`, `lower` and `upper`, along `r`; and the global `p_value`.

    Examples
    --------
    >>> in_pairs = np.arange(20).repeat(2) + np.tile([0.5, 0.51], 20)
    >>> with pm.Model():
    ...     rate = pm.Gamma("rate", 40, 20)
    ...     t = pz.PoissonProcess("t", lambda t: pm.math.log(rate), (0, 20), observed=in_pairs)
    ...     prior = pm.sample_prior_predictive(199, var_names=["rate"], random_seed=0)
    ...     envelope = pz.pattern_envelope(prior, group="prior", random_seed=0)
    >>> bool(envelope["p_value"] < 0.05)
    True
    """
    one_of("statistic", statistic, ["L", "K", "pcf", "rescaled"])
    prob = probability("prob", prob)
    if (draws := whole("draws", draws)) > MAX_REPLICAS:
        raise ValueError(f"draws={draws:,} is over the limit of {MAX_REPLICAS:,}. Ask for fewer.")
    fit = Fit(idata, name, group, model, random_seed)
    law, rows = fit.process.law, spread_rows(fit.dataset, draws)
    observed = law.unstack(fit.process.observed())
    if (len(rows) + 1) * (1 - prob) < 1 - 1e-9:
        raise ValueError(
            f"An envelope with prob={prob:g} needs at least "
            f"{np.ceil(1 / (1 - prob) - 1 - 1e-9):.0f} draws, and has {len(rows)}. Sample more, "
            "raise draws=, or lower prob."
        )
    if max(x.shape[1] for x in observed) < 2:
        raise ValueError("A pattern of fewer than two points has no pairs or gaps to compare.")
    curve: PairCounts | RescaledGaps
    if statistic == "rescaled":
        curve = _rescaling(fit, observed)
    else:
        curve = PairCounts(law.region, statistic, max(x.shape[1] for x in observed))
    curves = [curve(observed)]
    with Progress("Replicas", len(rows), progressbar) as bar:
        for batch in fit.arguments(rows):
            curves.append(curve([law.draw_one(fit.rng, given) for given in batch]))
            bar.update(len(curves) - 1)
    lower, upper, p_value = rank_envelope(np.array(curves), prob)
    columns = {
        "observed": curves[0],
        "mean": np.mean(curves[1:], axis=0),
        "lower": lower,
        "upper": upper,
    }
    return xr.Dataset(
        {key: ("r", values) for key, values in columns.items()}
        | {"p_value": ((), np.array(p_value))},
        coords={"r": curve.r},
        attrs={"statistic": statistic, "prob": prob, "draws": len(rows)},
    )


def rank_envelope(curves: Array, prob: float) -> tuple[Array, Array, float]:
    """The envelope of curves `(n, r)`, and the p-value of the first, by extreme rank length.

    Curves are ordered by their most extreme rank at any r, then by their next most, and so on
    (Myllymäki and others, 2017). Ties count against rejection.
    """
    ranks = np.minimum(rankdata(curves, "max", axis=0), rankdata(-curves, "max", axis=0))
    order = np.unique(np.sort(ranks, axis=1), axis=0, return_inverse=True)[1].ravel()
    p_values = rankdata(order, "max") / len(curves)
    usual = curves[p_values > 1 - prob + 1e-12]
    return usual.min(axis=0), usual.max(axis=0), float(p_values[0])


def _rescaling(fit: Fit, observed: list[Array]) -> RescaledGaps:
    region = fit.region
    if region.d != 1:
        raise ValueError('statistic="rescaled" is for a process on a line. Use "L", "K" or "pcf".')
    edges = np.union1d(np.hstack(observed), np.linspace(region.low[0, 0], region.high[0, 0], 513))
    times = np.append(
        edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(_STEPS) / _STEPS) ** 2, edges[-1]
    )
    middles, mean = (times[None, 1:] + times[:-1]) / 2, np.zeros((len(observed), len(times)))
    for part, values in intensities(
        fit.law, fit.draws(spread_rows(fit.dataset, _RESCALING_DRAWS)), middles
    ):
        mean[:, part + 1] = values.mean(axis=0) * np.diff(times)[part]
    return RescaledGaps(times, mean.cumsum(axis=1))
