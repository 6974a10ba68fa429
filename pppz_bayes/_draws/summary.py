"""A table of the distinct zeros, extrema or bifurcations across draws."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._compat import interval
from .._core.checks import Array, one_of, probability
from .._results.doubts import inheriting
from .matching import match
from .result import NOUNS, PerDraw, read_per_draw

_STATISTICS = ("mean", "sd", "lower", "upper")


def summarize_zeros(result: Any, *, prob: float = 0.95, kind: str = "eti") -> pd.DataFrame:
    """Tabulate the zeros, extrema or bifurcations across draws, with one row for each.

    They are matched from draw to draw by their place, and by their stability or kind. If two have
    overlapping posteriors, as for a curve with no fixed phase, which draw belongs to which row is
    arbitrary. Their number is still right.

    Parameters
    ----------
    result : InferenceData or DataTree
        From `sample_zeros`, `sample_extrema` or `sample_bifurcations`. Draws whose count is NaN are
        left out.
    prob : float
        The probability within each interval.
    kind : {"eti", "hdi"}
        The interval: equal tails or highest density.

    Returns
    -------
    pandas.DataFrame
        The `probability` that each exists; then, given that it does, `mean`, `sd`, `lower` and
        `upper`, with the axis's name in front if there are several. Groups and levels come
        first. Extrema have `kind` and the same statistics of `value`. Bifurcations have `kind`, and
        their axes are the parameter and the state. On an interval, zeros have their usual
        `direction`; `stability` and `prob_stable` apply if the function is dx/dt.

    See Also
    --------
    sample_zeros : Finds the zeros at every draw.
    sample_extrema : Finds the extrema.
    sample_bifurcations : Finds the tipping points.

    Examples
    --------
    >>> with pm.Model():
    ...     a = pm.Uniform("a", 1, 4)
    ...     idata = pm.sample_prior_predictive(50, random_seed=0)
    >>> result = pz.sample_zeros(lambda x, a: x**2 - a, (-3, 3), idata, group="prior")
    >>> pz.summarize_zeros(result)["stability"].tolist()
    ['stable', 'unstable']
    """
    prob = probability("prob", prob)
    one_of("kind", kind, ["eti", "hdi"])
    tables = [_table(found, prob, kind) for found in read_per_draw(result)]
    table = pd.concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)
    return inheriting(table.rename_axis(tables[0].index.name), result)


def _table(found: PerDraw, prob: float, kind: str) -> pd.DataFrame:
    region, extrema = found.region, found.noun == "extrema"
    axes = [""] if region.d == 1 else [f"{v.replace(' ', '_')}_" for v in region.axis_labels]
    statistics = [p + s for p in axes + ["value_"] * extrema for s in _STATISTICS]
    numbers = np.vstack([found.x, found.values]) if found.values is not None else found.x
    tracks = tracks_of(found)
    table = pd.DataFrame(
        [_statistics(numbers[:, own], prob, kind) for own in tracks],
        columns=statistics,
        dtype=float,
    )
    table.insert(0, "probability", [len(own) / len(found.counts) for own in tracks])
    if found.labels is not None:
        zeros = found.noun == "zeros"
        table["stability" if zeros else "kind"] = [usual(found.labels[own]) for own in tracks]
        if zeros:
            table["prob_stable"] = [np.mean(found.labels[own] == "stable") for own in tracks]
    if (directions := found.directions) is not None:
        table["direction"] = [usual(directions[own]) for own in tracks]
    table = table.sort_values([p + "mean" for p in axes], ignore_index=True)
    if found.case and not len(table):  # A group without zeros must not vanish from the table.
        table = table.reindex([0]).assign(probability=0.0 if len(found.counts) else np.nan)
    if region.frame.origin is not None:
        p = axes[region.frame.date_axis]
        table[p + "sd"] = pd.to_timedelta(table[p + "sd"], "D").dt.round("us")
        for name in ("mean", "lower", "upper"):
            table[p + name] = region.frame.dates(table[p + name].to_numpy())
    for i, (name, label) in enumerate(found.case.items()):
        table.insert(i, name, label)
    return table.rename_axis(NOUNS[found.noun])


def tracks_of(found: PerDraw) -> list[Array]:
    """For each distinct zero, the indices of its points."""
    if not len(found.draw):
        return []
    labels = np.zeros(len(found.draw)) if found.labels is None else found.labels
    codes = np.unique(labels, return_inverse=True)[1]
    # In a window far wider than its zeros need, their own extent sets the scale.
    spread = np.abs(found.x - found.x.mean(axis=1, keepdims=True)).max(axis=1, keepdims=True)
    size = np.abs(found.x).max(axis=1, keepdims=True)
    extent = np.minimum(found.region.width, 100 * spread + 1e-6 * size + 1e-300)
    track = match((found.x / extent).T, found.draw, codes, len(found.counts), found.noun != "zeros")
    return [np.flatnonzero(track == i) for i in np.unique(track)]


def _statistics(own: Array, prob: float, kind: str) -> Array:
    bounds = interval(own.T, prob, kind) if own.shape[1] > 3 else [own.min(axis=1), own.max(axis=1)]
    return np.array([own.mean(axis=1), own.std(axis=1), *bounds]).T.ravel()


def usual(labels: Array) -> str:
    names, counts = np.unique(labels, return_counts=True)
    return str(names[counts.argmax()])
