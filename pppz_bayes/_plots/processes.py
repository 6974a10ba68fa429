"""Pictures of point patterns and their intensity."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.checks import Array, Seed, one_of
from .._core.padding import is_padded, patterns
from .._core.quadrature import grid
from .._core.window import as_region
from .._model.draws import current_model
from .._process.intensity import default_axes, intensity_envelope
from .._process.lookup import find_process, observed_pattern
from .canvas import BLUE, axes, frame, legend

_MOST_ROWS = 40


def plot_intensity(
    idata: Any,
    name: str | None = None,
    *,
    prob: float = 0.95,
    kind: str = "eti",
    statistic: str = "mean",
    group: str = "posterior",
    model: Any = None,
    random_seed: Seed = None,
    ax: Any = None,
) -> Any:
    """Draw an intensity with its observed points: a band on a line, a map in a plane.

    Parameters
    ----------
    idata, name, prob, kind, group, model, random_seed
        As in `intensity_envelope`. The maps of several patterns are averaged.
    statistic : {"mean", "lower", "upper"}
        What a map shows.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> with pm.Model():
    ...     x = pz.ZeroProcess("x", np.sin, (-1, 1), K=pm.Gamma("K", 5, 2), Q=1, N=3)
    ...     prior = pm.sample_prior_predictive(50, var_names=["K"], random_seed=0)
    ...     pz.plot_intensity(prior, group="prior").get_ylabel()
    'intensity'
    """
    one_of("statistic", statistic, ["mean", "lower", "upper"])
    model = current_model(model)
    rv = find_process(model, name)
    law, data = rv.owner.op.law, observed_pattern(model, rv)
    sides = default_axes(law.region)
    if law.region.d == 1 and not law.height.inputs:
        sides = [_with_peaks(law.height, sides[0])]
    envelope = intensity_envelope(
        idata,
        name,
        at=law.region.points(grid(sides)),
        prob=prob,
        kind=kind,
        group=group,
        model=model,
        random_seed=random_seed,
    )
    ax, bands = (
        axes(ax),
        {key: np.atleast_2d(envelope[key].values) for key in ("mean", "lower", "upper")},
    )
    x = np.empty((law.region.d, 0)) if data is None else np.hstack(law.unstack(data))
    observed = {"color": "black", "label": "observed" if x.size else None}
    if law.region.d == 1:
        for i, (mean, lower, upper) in enumerate(zip(*bands.values())):
            (line,) = ax.plot(sides[0], mean, lw=1.2, label=None if i else "mean")
            ax.fill_between(
                sides[0],
                lower,
                upper,
                color=line.get_color(),
                alpha=0.25,
                lw=0,
                label=None if i else f"{100 * prob:g}% band",
            )
        ax.plot(
            x[0], 0 * x[0] + 0.015, "|", alpha=0.5, transform=ax.get_xaxis_transform(), **observed
        )
        ax.set_ylabel("intensity")
    else:
        shown = bands[statistic].mean(axis=0).reshape(len(sides[0]), -1).T
        ax.figure.colorbar(
            ax.contourf(*sides, shown, 14, cmap="Blues"), ax=ax, label=f"intensity ({statistic})"
        )
        ax.scatter(*x, 4, linewidths=0, **observed)
    frame(ax, law.region)
    legend(ax)
    return ax


def _with_peaks(height: Any, x: Array) -> Array:
    """The grid and the tips of the intensity's peaks, which are often too thin for a grid."""
    h = height.numeric(x[None])
    dips = np.flatnonzero((h[1:-1] < h[:-2]) & (h[1:-1] <= h[2:]))
    tips, reach = x[dips + 1], x[1] - x[0]
    for _ in range(8 if len(dips) else 0):
        spots = np.clip(tips[:, None] + reach * np.linspace(-1, 1, 17), x[0], x[-1])
        h = np.nan_to_num(height.numeric(spots.reshape(1, -1)), nan=np.inf).reshape(spots.shape)
        tips, reach = spots[np.arange(len(tips)), h.argmin(axis=1)], reach / 8
    return np.union1d(x, tips)


def plot_pattern(points: Any, window: Any = None, *, ax: Any = None) -> Any:
    """Draw up to forty point patterns: a row of ticks each on a line, a colour each in a plane.

    Parameters
    ----------
    points
        An array or DataFrame of points, a list of such, or stored draws of a point process.
    window : optional
        Sets the limits and labels, and picks a DataFrame's columns.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> points = pz.thin(np.cos, (-15, 15), K=10, Q=0.5, N=100, random_seed=0)
    >>> pz.plot_pattern(points, (-15, 15)).get_xlabel()
    'x'
    """
    if is_padded(points):
        several = patterns(points)
    elif (
        isinstance(points, list) and points and all(hasattr(p, "shape") and p.shape for p in points)
    ):
        several = points
    else:
        several = [points]
    region = None if window is None else as_region(window)
    found = [
        _coordinates(p) if region is None else region.coordinates(p) for p in several[:_MOST_ROWS]
    ]
    ax = axes(ax)
    if len(found[0]) == 1:
        ax.eventplot(
            [x[0] for x in found],
            lineoffsets=np.arange(len(found)),
            linelengths=0.7,
            colors=BLUE,
            linewidths=0.7,
        )
        ax.set(
            xlabel="x",
            ylabel="pattern" * (len(found) > 1),
            yticks=range(0, len(found), 5) if len(found) > 1 else [],
        )
    else:
        for x in found:
            ax.scatter(x[0], x[1], 8, linewidths=0)
        ax.set(**dict(zip(("xlabel", "ylabel"), getattr(several[0], "columns", ()))))
    if region is not None:
        frame(ax, region)
    return ax


def _coordinates(points: Any) -> Array:
    array = np.asarray(points)
    if array.dtype.kind not in "iufc" or array.ndim not in (1, 2):
        raise TypeError(
            "Expected points of shape (n,) or (n, p), a list of such, or draws of a point process."
        )
    array = array if array.ndim == 2 else array[:, None]
    return np.ascontiguousarray(array, complex if array.dtype.kind == "c" else float).view(float).T
