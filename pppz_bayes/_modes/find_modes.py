"""`find_modes`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import softmax

from .._core.budget import Budget, Progress
from .._core.checks import Array, Seed, one_of, warn, whole
from .._model.draws import current_model
from .._model.flat import Layout
from .._search.run import warn_if_cut_short
from .._search.unseen import Evidence
from . import laplace
from .classify import PROPER, Peak
from .density import Density, flat_view
from .result import Improper, Modes
from .search import MOST_MAXIMA, ModeSearch
from .starts import draw_pool, read_window

DEFAULT_EVALS = 1_000_000
# An improper maximum this many nats below the best mode is listed, but needs no warning.
_NEGLIGIBLE = 10.0
# The modes that no parent reached, for each one that offspring alone found.
_RISK_OF_A_CHILD = 0.3
_IMPROPER = {
    "ridge": (
        "has a flat ridge or plateau in {names}, so the data do not identify a point. "
        "Fix a parameter, or add a prior"
    ),
    "boundary": "has a maximum on the boundary of {names}. A prior that is 0 there removes it",
    "unbounded": (
        "is unbounded in {names}: a spike, as when a mixture's component collapses or in a "
        "funnel's neck. Keep the scale from 0 by its prior, or use a non-centred form"
    ),
}


def find_modes(
    model: Any = None,
    *,
    objective: str = "posterior",
    window: Mapping[str, Any] | None = None,
    max_evals: int = DEFAULT_EVALS,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Modes:
    """Find every local maximum of a model's posterior or likelihood.

    A flat ridge, a maximum on a boundary and an unbounded spike are not modes: they are listed in
    `improper`, with a warning unless they are far below the best mode.

    Parameters
    ----------
    model : pymc.Model, optional
        By default the model in context. Its free variables must be continuous, and have at most
        100 entries in all.
    objective : {"posterior", "likelihood"}
        The likelihood is that of the observed variables and the potentials. Either way the
        climbs start from the prior.
    window : dict, optional
        ``{name: (low, high)}`` on the natural scale. These variables start from the window in
        place of their prior, and modes outside it are left out.
    max_evals : int
        A cap on the search's evaluations of the log density with its gradient.
    random_seed : int or Generator, optional
    progressbar : bool

    Returns
    -------
    Modes

    Examples
    --------
    >>> with pm.Model():
    ...     y = pm.Normal("y", pm.Normal("a", 0, 3) ** 2, 0.5, observed=[3.9, 4.1])
    ...     modes = pz.find_modes(objective="likelihood", random_seed=0)
    >>> sorted(round(float(point["a"]), 6) for point in modes.points)
    [-2.0, 2.0]
    """
    one_of("objective", objective, ["posterior", "likelihood"])
    max_evals, rng = whole("max_evals", max_evals), np.random.default_rng(random_seed)
    layout = flat_view(current_model(model))
    bounds = read_window({} if window is None else window, layout)
    return search_model(layout, objective, bounds, max_evals, rng, progressbar)


def search_model(
    layout: Layout, objective: str, bounds: Mapping[str, tuple[Array, Array]], max_evals: int,
    rng: np.random.Generator, progressbar: bool, depth: float = np.inf,
) -> Modes:  # fmt: skip
    """It may stop once it is sure of the modes within `depth` nats of the heaviest."""
    density, pool = Density(layout, objective), draw_pool(layout, bounds, rng)
    free, model = layout.natural(layout.rvs), layout.model

    def wanted(z: Array) -> bool:
        point = dict(zip((rv.name for rv in layout.rvs), free(z))) if bounds else {}
        return all(
            ((point[k] >= low) & (point[k] <= high)).all() for k, (low, high) in bounds.items()
        )

    with Progress("Evaluations", max_evals, progressbar) as bar, np.errstate(all="ignore"):
        search = ModeSearch(
            density, pool, layout.transformed, Budget(max_evals, 1, bar), rng, depth, wanted
        )
        findings = search.run()
    if not search.defined and findings.parents[0] >= 100:
        raise ValueError(
            "The log density or its gradient is not finite at any starting point. Run "
            "model.debug(), or pass a window= in which the model is defined."
        )

    variables = [*layout.rvs, *model.deterministics]
    everything = layout.natural(variables)
    with np.errstate(all="ignore"):
        points = [
            {v.name: np.array(x) for v, x in zip(variables, everything(p.summit.z))}
            for p in search.peaks
        ]
        order = sorted(range(len(points)), key=lambda i: -search.peaks[i].summit.logp)
        inside = [i for i in order if wanted(search.peaks[i].summit.z)]
        rows, others = (
            [i for i in inside if (search.peaks[i].kind in PROPER) == proper]
            for proper in (True, False)
        )
        peaks, shapes = (
            [search.peaks[i] for i in rows],
            {v.name: x.shape for v, x in zip(layout.rvs, free(pool[:, 0]))},
        )
        labels = _labels(model, shapes)
        covariances = [
            laplace.natural_covariance(lambda z: np.concatenate(free(z), axis=None), p.summit)
            for p in peaks
        ]
        masses = [laplace.log_mass(density, p.summit.z, p.summit.root) for p in peaks]
        components = laplace.components(density, peaks, [search.peaks[i] for i in others], pool)
    hits = search.known.entries.hits[rows]
    unreached = _RISK_OF_A_CHILD * np.sum(hits == 0) + search.lost / max(findings.parents[0], 1)
    modes = Modes(
        points=[points[i] for i in rows],
        logp=np.array([p.summit.logp for p in peaks]),
        weights=softmax(masses) if peaks else np.empty(0),
        covariances=np.reshape(covariances, (-1, len(labels), len(labels))),
        labels=labels,
        improper=tuple(_improper(search.peaks[i], points[i], layout) for i in others),
        objective=objective,
        hits=hits,
        n_evals=search.budget.total,
        cut_short=bool(findings.cut_short[0]),
        _free=shapes,
        _components=components,
        _evidence=Evidence(hits[hits > 0], float(findings.parents[0]), unreached, unreached**2),
    )
    findings.found = findings.found[findings.found.isolated]
    if len(search.peaks) >= MOST_MAXIMA:
        warn(
            f"The search stopped at its limit of {MOST_MAXIMA:,} maxima, and there may be more. "
            "Narrow it with window=."
        )
    else:
        warn_if_cut_short(findings, search.budget, "modes")
    heights = np.array([p.summit.logp for p in search.peaks])
    _warn(
        modes,
        peaks,
        search,
        heights.max(initial=-np.inf) > heights[inside].max(initial=-np.inf) + 1e-6,
    )
    return modes


def _improper(peak: Peak, point: dict[str, Array], layout: Layout) -> Improper:
    return Improper(
        peak.kind, tuple(dict.fromkeys(layout.owner[peak.axes].tolist())), peak.summit.logp, point
    )


def _labels(model: Any, shapes: Mapping[str, tuple[int, ...]]) -> tuple[str, ...]:
    """A name for each scalar parameter, from the model's coordinates where it has them."""
    labels = []
    for name, shape in shapes.items():
        dims = model.named_vars_to_dims.get(name) or [None] * len(shape)
        axes = [
            range(n) if model.coords.get(dim) is None else model.coords[dim]
            for dim, n in zip(dims, shape)
        ]
        for index in np.ndindex(shape):
            labels.append(
                f"{name}[{', '.join(str(axis[i]) for axis, i in zip(axes, index))}]"
                if index
                else name
            )
    return tuple(labels)


def _warn(modes: Modes, peaks: list[Peak], search: ModeSearch, higher_outside: bool) -> None:
    floor = modes.logp.max(initial=-np.inf) - _NEGLIGIBLE
    for kind, text in _IMPROPER.items():
        notable = [
            p for p in modes.improper if p.kind == kind and (p.logp > floor or kind == "unbounded")
        ]
        if notable:
            names = ", ".join(dict.fromkeys(name for p in notable for name in p.variables))
            warn(
                f"The {modes.objective} {text.format(names=names)}. This is no proper mode and "
                "has no weight; see result.improper."
            )
    if kinks := sum(peak.kind == "kink" for peak in peaks):
        warn(
            f"{kinks} of the modes lie on a kink, so their covariances and weights are rough. "
            "Sample to measure them."
        )
    if higher_outside:
        warn(
            "The highest maximum that was met lies outside the window, and is left out. Widen "
            "the window to see it."
        )
    if search.lost > 0.2 * search.parents[0]:
        warn(
            f"{search.lost:,} climbs ended at no maximum, so modes may be missing. The density "
            "may be noisy or badly scaled: standardise the data, or narrow the search with "
            "window=."
        )
