"""The model of unseen zeros as a PyMC model, for users who bring their own priors."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

from .._core.checks import Array
from .._model.priors import adopt
from .._results import completeness as unseen
from .posterior import read_result

# Four rounds of this reach counts of 16 million.
_GRID = 64


def count_model(
    result: Any, *, basin_shape: Any = None, mean_hits: Any = None, model: Any = None
) -> Any:
    """The model behind `count_posterior`, in PyMC.

    Each zero's expected number of hits is Gamma, with mean `mean_hits` and shape `basin_shape`.
    A small shape means very unequal basins, and so more zeros that no start reached.

    Parameters
    ----------
    result : Zeros, Extrema or Modes
        What a search found. If it is proved complete, `n_unseen` is always 0.
    basin_shape, mean_hits : float, ``.dist()`` or model variable, optional
        Replaces the default prior.
    model : pymc.Model, optional
        By default the model in context, or else a new one.

    Returns
    -------
    pymc.Model
        With `n_zeros` (or `n_extrema`, `n_modes`) and `n_unseen` as deterministics.

    See Also
    --------
    count_posterior : Exact draws under the default priors.

    Examples
    --------
    >>> zeros = pz.find_zeros(np.cos, (-15, 15), random_seed=0)
    >>> model = pz.count_model(zeros, basin_shape=pm.Exponential.dist(1))
    >>> "n_zeros" in model.named_vars
    True
    """
    name, found, hit_counts = read_result(result)
    counts = unseen.tally(hit_counts.hits)
    with model or pm.Model.get_context(error_if_none=False) or pm.Model() as model:
        if basin_shape is None:
            log_shape = _truncated_normal(
                "log_basin_shape", *unseen.SHAPE_PRIOR, *np.log(unseen.SHAPE_RANGE)
            )
            basin_shape = pt.exp(log_shape)
        if mean_hits is None:
            means = unseen.MEAN_RANGE if counts.any() else unseen.blind_means(hit_counts.n_starts)
            mean_hits = pt.exp(pm.Uniform("log_mean_hits", *np.log(means)))
            if counts.any():
                pm.Potential("flat_below_one_hit", -pt.log1p(1 / mean_hits))
        shape, mean = adopt(model, "basin_shape", basin_shape), adopt(model, "mean_hits", mean_hits)
        missed = -shape * pt.log1p(mean / shape)
        if counts.any():
            pm.Potential("hits", _log_likelihood(counts, shape, mean, missed))
        # The counts come from uniform levels by their quantiles, so that NUTS samples everything.
        factor = pm.LogNormal("discrepancy", *unseen.DISCREPANCY)
        levels = pm.Uniform("levels", 0, 1, shape=2)
        chances = [
            1 / (1 + factor * pt.exp(missed) / -pt.expm1(missed)),
            1 / (1 + hit_counts.overlooked[1]),
        ]
        sizes = np.array([max(counts.sum(), 1), hit_counts.overlooked[0]], float)
        n_unseen = _negative_binomial_quantile(levels, sizes, pt.stack(chances)).sum()
        if hit_counts.certain:
            n_unseen = pt.zeros_like(n_unseen)
        n_unseen = pm.Deterministic("n_unseen", n_unseen.astype("int64"))
        pm.Deterministic(name, found + n_unseen)
    return model


def _log_likelihood(counts: Array, shape: Any, mean: Any, missed: Any) -> Any:
    k = np.arange(1.0, 8 * unseen.PLENTY)
    log_pmf = pt.cumsum(pt.log((shape + k - 1) / k * mean / (shape + mean))) + missed
    few, many = log_pmf[: unseen.PLENTY - 1], log_pmf[unseen.PLENTY - 1 :]
    # One minus the rest loses a small tail to rounding, which the sum of its first terms keeps.
    rest = -pt.expm1(missed) - pt.exp(few).sum()
    plenty = pt.switch(rest > 1e-9, pt.log(pt.maximum(rest, 1e-9)), pt.logsumexp(many))
    return (counts[:-1] * few).sum() + counts[-1] * plenty - counts.sum() * pt.log1mexp(missed)


def _truncated_normal(name: str, mu: float, sigma: float, low: float, high: float) -> Any:
    """pm.TruncatedNormal, whose own density needs erfcx, which JAX lacks."""
    log_mass = np.log(np.diff(stats.norm.cdf([low, high], mu, sigma))[0])
    return pm.CustomDist(
        name,
        dist=lambda size: pm.TruncatedNormal.dist(mu, sigma, lower=low, upper=high, size=size),
        logp=lambda value: pm.logp(pm.Normal.dist(mu, sigma), value) - log_mass,
        default_transform=pm.distributions.transforms.Interval(low, high),
    )


def _negative_binomial_quantile(levels: Any, sizes: Array, chances: Any) -> Any:
    """The least count whose cdf reaches each level, by four rounds of a grid, on any back end."""
    below = pt.zeros_like(levels)  # The counts under this all fall short.
    for step in _GRID ** np.arange(3.0, -1, -1):
        counts = below[:, None] + step * np.arange(1, _GRID)
        short = pt.betainc(sizes[:, None], counts, chances[:, None]) < levels[:, None]
        below = below + step * short.sum(axis=1)
    return below
