"""Pictures of a count's posterior, and of a model's modes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._compat import groups_of
from .._core.checks import Seed
from .._counting.posterior import count_posterior
from .._modes.profile.profile import Profile
from .._modes.result import Modes
from .canvas import BLUE, ORANGE, as_text, axes, legend

_MOST_BARS = 80


def plot_count(result: Any, *, random_seed: Seed = 0, ax: Axes | None = None) -> Axes:
    """Draw the posterior of the number of zeros, extrema or modes.

    Parameters
    ----------
    result : Zeros, Extrema, Modes or ArviZ data
        From a search, from `count_posterior`, or from `sample_zeros` or `sample_extrema`.
    random_seed : int or numpy.random.Generator, default 0
        For `count_posterior`, if `result` is that of a search.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    count_posterior : The draws of the count after a search.

    Examples
    --------
    >>> pz.plot_count(pz.find_zeros(np.cos, (-15, 15), random_seed=0)).get_xlabel()
    'number of zeros'
    """
    if hasattr(result, "_evidence"):
        result = count_posterior(result, random_seed=random_seed)
    groups = groups_of(result)
    held = [
        (noun, g)
        for g in groups.values()
        for noun in ("zeros", "extrema", "modes")
        if f"n_{noun}" in g
    ]
    if not held:
        raise ValueError(
            "These data hold no count. Pass a search's result, or that of pz.count_posterior or "
            "pz.sample_zeros."
        )
    noun, group = held[0]
    counts = group[f"n_{noun}"].values.ravel()
    counts = counts[~np.isnan(counts)]
    # A long tail is cut off, so that it does not squeeze the rest.
    low, high = counts.min(), np.quantile(counts, 0.995, method="higher")
    width = (high - low) // _MOST_BARS + 1
    edges = np.arange(low - 0.5, high + width, width)
    ax = axes(ax)
    ax.bar(
        edges[:-1] + width / 2,
        np.histogram(counts, edges)[0] / len(counts),
        0.85 * width,
        color=BLUE,
    )
    if "n_unseen" in group:
        found = int(counts[0] - group["n_unseen"].values.flat[0])
        ax.axvline(found, color=ORANGE, ls="--", label=f"{found:,} found")
        low = min(low, found)
        legend(ax)
    ax.set(
        xlabel=f"number of {noun}",
        ylabel="probability",
        xlim=(low - 1.5 * width, high + 1.5 * width),
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def plot_modes(
    modes: Modes, parameters: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw modes with areas that follow their weights, and bars of two standard errors.

    Parameters
    ----------
    modes : Modes
        From `find_modes`.
    parameters : str or pair of str, optional
        From ``modes.labels``. One is drawn against the log density, two against each other. By
        default, the one that best tells the modes apart.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    find_modes : The search for the modes.

    Examples
    --------
    >>> with pm.Model():
    ...     x = pm.NormalMixture("x", [0.3, 0.7], [-20, 20], 1)
    ...     pz.plot_modes(pz.find_modes(random_seed=0)).get_ylabel()
    'log posterior'
    """
    if not isinstance(modes, Modes):
        raise TypeError(f"Expected the result of pz.find_modes, got {type(modes).__name__}.")
    if not len(modes):
        raise ValueError("There is no proper mode to draw; see modes.improper.")
    table = modes.to_dataframe()
    if parameters is None:
        parameters = max(
            modes.labels,
            key=lambda k: np.nan_to_num(np.ptp(table[k]) / (table[f"se({k})"].median() + 1e-300)),
        )
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    if len(names) not in (1, 2) or not set(names) <= set(modes.labels):
        raise ValueError(
            f"parameters must be one or two of {list(modes.labels)}, got {parameters!r}."
        )
    ax, x, y = axes(ax), table[names[0]], table[names[1]] if names[1:] else modes.logp
    errors = {axis: 2 * table[f"se({name})"] for axis, name in zip(("xerr", "yerr"), names)}
    ax.errorbar(x, y, **errors, fmt="none", color=BLUE, lw=0.8)
    ax.scatter(x, y, 12 + 350 * modes.weights, BLUE, alpha=0.7, linewidths=0)
    for i in np.flatnonzero(modes.weights > 0.05)[:8]:
        ax.annotate(f"{modes.weights[i]:.2f}", (x[i], y[i]), (10, 6), textcoords="offset points")
    ylabel = as_text(names[1]) if names[1:] else f"log {modes.objective}"
    ax.set(xlabel=as_text(names[0]), ylabel=ylabel)
    ax.margins(0.1)
    return ax


def plot_profile(profile: Profile, *, ax: Axes | None = None) -> Axes:
    """Draw a profile likelihood, with its cut-off and its confidence set.

    Parameters
    ----------
    profile : Profile
        From `profile_likelihood`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    profile_likelihood : The profile and its confidence set.

    Examples
    --------
    >>> with pm.Model():
    ...     y = pm.Normal("y", pm.Normal("a", 0, 3), 0.5, observed=[3.9, 4.1])
    ...     pz.plot_profile(pz.profile_likelihood("a", random_seed=0)).get_xlabel()
    'a'
    """
    if not isinstance(profile, Profile):
        raise TypeError(
            f"Expected the result of pz.profile_likelihood, got {type(profile).__name__}."
        )
    ax, x, y = axes(ax), profile.values, profile.logp - profile.logp.max()
    cut = profile.cutoff - profile.logp.max()
    # A side that goes on for ever is shown only as far as it changes.
    changing = np.flatnonzero(np.abs(np.diff(y)) > 0.02)
    rows = slice(max(changing[0] - 1, 0), changing[-1] + 3) if len(changing) else slice(None)
    x, y = x[rows], y[rows]
    # The curve is broken between branches, where it was not followed.
    low = (y[:-1] < cut - 1) & (y[1:] < cut - 1)
    apart = 1 + np.flatnonzero(low & (np.diff(x) > 4 * np.median(np.diff(x))) & (np.diff(y) != 0))
    ax.plot(np.insert(x, apart, np.nan), np.insert(y, apart, np.nan), color=BLUE)
    ax.axhline(cut, color=ORANGE, ls="--", lw=1)
    for i, ends in enumerate(profile.intervals.clip(x[0], x[-1])):
        label = None if i else f"{100 * profile.prob:g}% confidence set"
        ax.axvspan(*ends, color=BLUE, alpha=0.15, lw=0, label=label)
    ax.set(xlabel=as_text(profile.name), ylabel="log-likelihood, from its maximum")
    ax.set_ylim(cut - 2.5, 0.25)
    legend(ax)
    return ax
