"""A table of the distinct zeros, or extrema, across draws."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._compat import interval
from .._core.checks import one_of, probability
from .matching import match
from .result import read_per_draw


def summarize_zeros(result: Any, *, prob: float = 0.95, kind: str = "eti") -> pd.DataFrame:
    """One row for each distinct zero (or extremum), matched across draws.

    Matching goes by place and by stability or kind. Where the clouds of like zeros overlap, as
    for a curve with no fixed phase, the rows are a convention and only the count is certain.

    Parameters
    ----------
    result
        From `sample_zeros` or `sample_extrema`. Draws whose count is NaN are left out.
    prob : float
    kind : {"eti", "hdi"}
        The interval: equal tails or highest density.

    Returns
    -------
    pandas.DataFrame
        The `probability` that each exists; then, given that it does, `mean`, `sd`, `lower` and
        `upper`, with the axis's name in front if there are several. Equilibria have their usual
        `stability` and `prob_stable`; extrema have `kind` and the same statistics of `value`.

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
    found = read_per_draw(result)
    region, extrema = found.region, found.noun == "extrema"
    prefixes = (
        [""] if region.d == 1 else [f"{label.replace(' ', '_')}_" for label in region.axis_labels]
    )
    numbers = np.vstack([found.x, found.values]) if found.values is not None else found.x
    columns = ["probability"]
    columns += [
        p + s for p in prefixes + ["value_"] * extrema for s in ("mean", "sd", "lower", "upper")
    ]
    columns += ["kind"] if extrema else ["stability", "prob_stable"] * (found.labels is not None)
    rows = []
    if len(found.draw):
        labels = np.zeros(len(found.draw)) if found.labels is None else found.labels
        names, codes = np.unique(labels, return_inverse=True)
        track = match(
            ((found.x - region.low) / region.width).T, found.draw, codes, len(found.counts), extrema
        )
        for members in (track == i for i in np.unique(track)):
            own = numbers[:, members]
            bounds = (
                interval(own.T, prob, kind)
                if members.sum() > 3
                else [own.min(axis=1), own.max(axis=1)]
            )
            statistics = np.array([own.mean(axis=1), own.std(axis=1), *bounds]).T.ravel()
            usual, stable = (
                names[np.bincount(codes[members]).argmax()],
                np.mean(labels[members] == "stable"),
            )
            rows.append(
                [members.sum() / len(found.counts), *statistics, usual, stable][: len(columns)]
            )
    table = pd.DataFrame(rows, columns=columns).sort_values(
        [p + "mean" for p in prefixes], ignore_index=True
    )
    return table.rename_axis("extremum" if extrema else "zero")
