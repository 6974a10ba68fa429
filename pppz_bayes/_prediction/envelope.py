"""`pattern_envelope`: is the observed pattern like those that the fitted model draws?"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from scipy.stats import rankdata

from .._core.budget import Progress
from .._core.checks import Array, Seed, one_of, probability, whole
from .._core.doubts import InputWarning, warn
from .._core.limits import refuse_past
from .._model.draws import spread_rows
from .._results.doubts import inheriting, keeps_doubts
from .neighbours import NearestDistances
from .prediction import Fit
from .recorded import InverseIntensity, group_labels, rescaled_gaps
from .summary_functions import PairCounts

MAX_REPLICAS = 100_000
# The pairs of this many types have 300,000 rings between them, which every replica fills.
MAX_TYPES = 100
# Each group's curves are kept if replicas times groups is within this: 150 MB.
_MOST_GROUP_CURVES = 300_000
# Replicas are summarised together, until they have this many points.
_POINTS_AT_ONCE = 20_000
# Ties among a smaller share of the points seldom decide a test.
_FEW_TIES = 0.01
STATISTICS = ["L", "K", "pcf", "rescaled", "Linhom", "Kinhom", "Lcross", "Kcross", "F", "G", "J"]

Replica = Sequence[Array]  # a pattern `(d, n)` for each group


class _Summary(NamedTuple):
    r: Array
    groups: list[str]  # the names of the curves that follow the pooled one, if they are groups
    curves: Callable[[Sequence[Replica]], list[Array]]  # `(1 + groups, r)` for each replica


@keeps_doubts
def pattern_envelope(
    idata: Any,
    name: str | None = None,
    *,
    statistic: str = "L",
    prob: float = 0.95,
    draws: int = 999,
    group: str = "posterior",
    model: pm.Model | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Compare a summary of the pattern with a global envelope of replicas drawn by the model.

    The model is rejected if the observed curve leaves the envelope anywhere. Since the data also
    gave the posterior, a true model is rejected less often than ``1 - prob``.

    Parameters
    ----------
    idata : DataTree or InferenceData
        Draws from the model.
    name : str, optional
        The observed point process, if the model has several.
    statistic : {"L", "K", "pcf", "rescaled", "Linhom", "Kinhom", "Lcross", "Kcross", "F", "G", "J"}
        Ripley's K, its root L, or the pair correlation, corrected for edges; in space and time
        they are of the places alone. "Kinhom" and "Linhom" weigh each point by the inverse of the
        mean intensity, so that a trend does not look like clustering. "Kcross" and "Lcross" count
        pairs of points from two different groups. On a line, "rescaled" is the time-rescaling
        test: the law of the gaps in the cumulative intensity, less the uniform one. "F" and "G"
        are the laws of the distance to the nearest point, from a place and from another point, and
        "J" is (1 - G) / (1 - F); all are corrected for edges.
    prob : float, default 0.95
        The share of replicas that lie wholly within the envelope.
    draws : int, default 999
        Replicas, one for each of this many evenly spaced draws, or for all if there are fewer. At
        most 100,000.
    group : str, default "posterior"
        The group of `idata` that holds the draws.
    model : pymc.Model, optional
        By default the model in context.
    random_seed : int or numpy.random.Generator, optional
        For the replicas.
    progressbar : bool, default True
        Whether to show progress if the work takes long.

    Returns
    -------
    xarray.Dataset
        `observed`, the replicas' `mean`, `lower` and `upper`, along `r`; and the global `p_value`.
        Several patterns are pooled in these. If they are groups, as with `by=`, there are also
        `group_observed`, `group_mean`, `group_lower` and `group_upper` along `group` and `r`. That
        envelope holds for all the groups at once, and its test is `group_p_value`. It is left out
        if groups times replicas is over 300,000.

    See Also
    --------
    plot_envelope : Draw the result.
    plot_residuals : Where in the window the model has too many or too few points.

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
    one_of("statistic", statistic, STATISTICS)
    prob = probability("prob", prob)
    draws = whole("draws", draws)
    refuse_past(MAX_REPLICAS, draws, "draws", "Ask for fewer.")
    fit = Fit(idata, name, group, model, random_seed)
    rows = spread_rows(fit.dataset, draws)
    observed = fit.law.unstack(fit.process.observed())
    fewest = np.ceil(1 / (1 - prob) - 1 - 1e-9)
    if len(rows) < fewest:
        raise ValueError(
            f"An envelope with prob={prob:g} needs at least {fewest:.0f} draws, and has "
            f"{len(rows)}. Sample more, raise draws=, or lower prob."
        )

    summary = _summary(fit, observed, statistic)
    groups = summary.groups if len(summary.groups) * len(rows) <= _MOST_GROUP_CURVES else []
    curves = np.empty((1 + len(rows), 1 + len(groups), len(summary.r)))
    curves[0] = summary.curves([observed])[0][: 1 + len(groups)]
    done = 0
    with Progress("Replicas", len(rows), progressbar) as bar:
        for replicas in _replicas(fit, rows):
            for replica_curves in summary.curves(replicas):
                done += 1
                curves[done] = replica_curves[: 1 + len(groups)]
            bar.update(done)

    result = _envelope(curves[:, 0], prob, ("r",))
    if result["p_value"] <= 1 - prob and not fit.law.is_rounded:
        _warn_of_ties(observed)
    if groups:
        by_group = _envelope(curves[:, 1:], prob, ("group", "r")).assign_coords(group=groups)
        result = result.assign({f"group_{key}": value for key, value in by_group.items()})
    result = result.assign_coords(r=summary.r)
    result = result.assign_attrs(statistic=statistic, prob=prob, draws=len(rows))
    return inheriting(result, fit.dataset)


def _summary(fit: Fit, observed: Replica, statistic: str) -> _Summary:
    groups = group_labels(fit)
    across = statistic.endswith("cross")
    regions = [fit.law.region_of(k) for k in range(len(observed))]
    if across:
        _require_types(observed, shared_region=len(set(regions)) == 1)
        types = groups or [f"pattern {k}" for k in range(len(observed))]
        groups = [f"{first} and {second}" for first, second in combinations(types, 2)]
    elif max(x.shape[1] for x in observed) < 2:
        raise ValueError("A pattern of fewer than two points has no pairs or gaps to compare.")

    if statistic == "rescaled":
        gaps = rescaled_gaps(fit, observed)
        return _Summary(gaps.r, groups, lambda replicas: list(map(gaps, replicas)))
    if statistic in ("F", "G", "J"):
        nearest = NearestDistances(regions, observed, statistic)
        return _Summary(nearest.r, groups, lambda replicas: list(map(nearest, replicas)))
    form = statistic.removesuffix("inhom").removesuffix("cross")
    pairs = PairCounts(regions, observed, form, across)
    if not statistic.endswith("inhom"):
        return _Summary(pairs.r, groups, lambda replicas: list(map(pairs, replicas)))
    weights = InverseIntensity(fit, observed)
    return _Summary(pairs.r, groups, lambda replicas: list(map(pairs, replicas, weights(replicas))))


def _warn_of_ties(observed: Replica) -> None:
    points = sum(x.shape[1] for x in observed)
    repeats = points - sum(np.unique(x, axis=1).shape[1] for x in observed)
    if repeats > _FEW_TIES * points:
        warn(
            "tied_points",
            InputWarning,
            f"{repeats} of the {points} observed points repeat another exactly, as no replica's "
            "do, and that alone can reject the model. If they were rounded, as to whole days, "
            "move each to a random place within its day or cell, and test those.",
        )


def _require_types(observed: Replica, shared_region: bool) -> None:
    if sum(x.shape[1] > 0 for x in observed) < 2:
        raise ValueError(
            "A cross-type statistic needs points of at least two types. Give the process by= with "
            'the column of types, or use statistic="K" or "L".'
        )
    things = "types in a cross-type statistic"
    refuse_past(MAX_TYPES, len(observed), things, "Merge the rarer ones.")
    if not shared_region:
        raise ValueError(
            "A cross-type statistic needs all the types to be surveyed in the same part of the "
            "window. Give surveyed= one part for all, or use a statistic within each type."
        )


def _replicas(fit: Fit, rows: Array) -> Iterator[list[Replica]]:
    """A replica of the data at each of these draws, a few at a time."""
    replicas: list[Replica] = []
    points = 0
    for batch in fit.arguments(rows):
        replicas.append(fit.law.draw_batch(fit.rng, batch))
        points += sum(x.shape[1] + 1 for x in replicas[-1])
        if points >= _POINTS_AT_ONCE:
            yield replicas
            replicas = []
            points = 0
    if replicas:
        yield replicas


def _envelope(curves: Array, prob: float, dims: tuple[str, ...]) -> xr.Dataset:
    """The result for curves `(1 + replicas, *dims)`, of which the first is the observed one."""
    lower, upper, p_value = rank_envelope(curves.reshape(len(curves), -1), prob)
    return xr.Dataset(
        {
            "observed": (dims, curves[0].copy()),
            "mean": (dims, curves[1:].mean(axis=0)),
            "lower": (dims, lower.reshape(curves.shape[1:])),
            "upper": (dims, upper.reshape(curves.shape[1:])),
            "p_value": ((), np.array(p_value)),
        }
    )


def rank_envelope(curves: Array, prob: float) -> tuple[Array, Array, float]:
    """The envelope of curves `(n, r)`, and the p-value of the first, by extreme rank length.

    Curves are ordered by their most extreme rank at any r, then by their next most, and so on
    (Myllymäki and others, 2017). Ties count against rejection.
    """
    from_below = rankdata(curves, "max", axis=0)
    from_above = rankdata(-curves, "max", axis=0)
    ranks = np.sort(np.minimum(from_below, from_above), axis=1)
    order = np.unique(ranks, axis=0, return_inverse=True)[1].ravel()
    p_values = rankdata(order, "max") / len(curves)
    usual = curves[p_values > 1 - prob + 1e-12]
    return usual.min(axis=0), usual.max(axis=0), float(p_values[0])
