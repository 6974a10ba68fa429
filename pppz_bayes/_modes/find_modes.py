"""`find_modes`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.special import softmax

from .._core.budget import Budget, Progress
from .._core.checks import Array, Seed, one_of, whole
from .._model.draws import current_model
from .._model.flat import Layout
from .._search.unseen import Evidence
from . import caveats
from .classify import ESTIMATES, PROPER, Peak
from .completeness import hidden_mode_rate
from .density import Density, flat_view
from .masses import Masses, Weighing, gaussians
from .objective import SearchSpace
from .result import Improper, Modes
from .search import ModeSearch
from .starts import draw_pool, read_window

DEFAULT_EVALS = 1_000_000
# The modes that no parent reached, for each one that offspring alone found.
_RISK_OF_A_CHILD = 0.3


def find_modes(
    model: Any = None,
    *,
    objective: str = "posterior",
    jacobian: bool = False,
    window: Mapping[str, Any] | None = None,
    max_evals: int = DEFAULT_EVALS,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Modes:
    """Find every local maximum of a model's posterior or likelihood.

    A maximum on a boundary, or on the step of a hard change point, is an estimate and is marked as
    such. A flat ridge and an unbounded spike are not: they are listed in `improper`, with a warning
    if they matter.

    Parameters
    ----------
    model : pymc.Model or bambi.Model, optional
        By default the model in context. Its free variables must be continuous, and have at most
        2,000 entries in all.
    objective : {"posterior", "likelihood"}
        The likelihood is that of the observed variables and the potentials. Either way the
        climbs start from the prior.
    jacobian : bool
        Find the maxima of the density that NUTS sees, in the unconstrained space. A scale then
        has none on its boundary.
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
    one_of("jacobian", jacobian, [False, True])
    max_evals, rng = whole("max_evals", max_evals), np.random.default_rng(random_seed)
    layout = flat_view(current_model(model))
    finder = Finder(
        layout,
        objective,
        bool(jacobian),
        read_window({} if window is None else window, layout),
        rng,
    )
    finder.search(max_evals, progressbar)
    masses = finder.weigh()
    modes = finder.result(masses)
    caveats.about_the_maxima(modes, finder.peaks, masses)
    return modes


class Finder:
    """The steps of `find_modes`, for the functions that need only some of them."""

    def __init__(
        self,
        layout: Layout,
        objective: str,
        jacobian: bool,
        bounds: Mapping[str, tuple[Array, Array]],
        rng: np.random.Generator,
    ) -> None:
        self.layout, self.objective, self.jacobian, self.bounds, self.rng = (
            layout,
            objective,
            jacobian,
            bounds,
            rng,
        )
        self.density, self.pool = Density(layout, objective), draw_pool(layout, bounds, rng)

    def space(self, jacobian: bool, budget: Budget | None = None) -> SearchSpace:
        return SearchSpace(
            partial(self.density, jacobian=jacobian), self.pool, budget or Budget(), self.layout
        )

    def _wanted(self, z: Array) -> bool:
        point = (
            dict(zip((rv.name for rv in self.layout.rvs), self.layout.free(z)))
            if self.bounds
            else {}
        )
        return all(
            ((point[k] >= low) & (point[k] <= high)).all() for k, (low, high) in self.bounds.items()
        )

    def search(self, max_evals: int, progressbar: bool, depth: float = np.inf) -> None:
        """Set `peaks`: the estimates in the window, highest first, then its other maxima."""
        with Progress("Evaluations", max_evals, progressbar) as bar, np.errstate(all="ignore"):
            self.budget = Budget(max_evals, 1, bar)
            self._search = search = ModeSearch(
                self.space(self.jacobian, self.budget), self.pool, self.rng, depth, self._wanted
            )
            search.run()
            found = search.known.peaks
            rows = [i for i, peak in enumerate(found) if self._wanted(peak.optimum.z)]
        rows.sort(key=lambda i: (found[i].kind not in ESTIMATES, -found[i].optimum.logp))
        self.peaks, self.hits = [found[i] for i in rows], search.known.hits[rows]
        caveats.about_the_search(search, self.peaks, max_evals)

    def weigh(self, evidence: bool = True) -> Masses:
        """Without `evidence`, a lone mode is left as Laplace has it."""
        space, peaks = self.space(True), self.peaks
        with np.errstate(all="ignore"):
            moved = not self.jacobian and bool(self.layout.transformed.any())
            components, bare = gaussians(space, [p for p in peaks if p.kind != "unbounded"], moved)
            index = np.flatnonzero([p.kind != "unbounded" for p in peaks])
            components = components._replace(mode=index[components.mode])
            others = [
                (peaks[i].optimum.z, peaks[i].axes, i)
                for i in index[bare]
                if peaks[i].kind in ESTIMATES
            ]
            others += [(z, axes, -1) for z, axes in self._search.spike_ends if self._wanted(z)]
            if self.objective == "likelihood" or not (
                evidence or len(components.mode) + len(others) > 1
            ):
                return Masses(components)
            return Weighing(space, self.rng).run(components, others)

    def result(self, masses: Masses, covariances: bool = True) -> Modes:
        layout, search, peaks = self.layout, self._search, self.peaks
        variables, n = (
            [*layout.rvs, *layout.model.deterministics],
            sum(p.kind in ESTIMATES for p in peaks),
        )
        values = layout.natural(variables) if layout.model.deterministics else layout.free
        with np.errstate(all="ignore"):
            points = [
                {v.name: np.array(x) for v, x in zip(variables, values(p.optimum.z))} for p in peaks
            ]
            matrices = [_covariance(layout, peak) for peak in peaks[: n * covariances]]
            shapes = {rv.name: x.shape for rv, x in zip(layout.rvs, layout.free(self.pool[:, 0]))}
        components = masses.components
        components = components._replace(mode=np.where(components.mode < n, components.mode, -1))
        mass, owned = np.full(n, -np.inf), components.mode >= 0
        mass[components.mode[owned]] = components.log_mass[owned]
        labels, hits, parents = (
            labels_of(layout.model, shapes),
            self.hits[:n],
            search.parents + search.screened,
        )
        unreached = _RISK_OF_A_CHILD * np.sum(hits == 0) + search.lost / max(search.parents, 1)
        hidden = hidden_mode_rate(parents, layout.d, n)
        return Modes(
            points=points[:n],
            logp=np.array([p.optimum.logp for p in peaks[:n]]),
            weights=softmax(mass if owned.any() else [p.optimum.logp for p in peaks[:n]])
            if n
            else np.empty(0),
            covariances=np.reshape(matrices, (-1, len(labels), len(labels))),
            labels=labels,
            improper=tuple(
                Improper(
                    p.kind,
                    tuple(dict.fromkeys(layout.owner[p.axes].tolist())),
                    p.optimum.logp,
                    point,
                )
                for p, point in zip(peaks, points)
                if p.kind not in PROPER
            ),
            objective=self.objective,
            jacobian=self.jacobian,
            hits=hits,
            n_evals=self.budget.total,
            cut_short=search.cut_short,
            log_evidence_error=masses.error,
            pareto_k=masses.pareto_k,
            _log_evidence=masses.log_evidence,
            _kinds=tuple("mode" if p.kind in PROPER else p.kind for p in peaks[:n]),
            _free=shapes,
            _components=components,
            _evidence=Evidence(hits[hits > 0], float(parents), unreached + hidden, unreached**2),
        )


def _covariance(layout: Layout, peak: Peak) -> Array:
    """On the natural scale, by the delta method; NaN for what is at a boundary or a step."""
    best, h = peak.optimum, 1e-5 * np.maximum(np.linalg.norm(peak.optimum.root, axis=1), 1e-3)

    def natural(z: Array) -> Array:
        return np.concatenate(layout.free(z), axis=None)

    steps = h * np.eye(layout.d)
    J = np.array([natural(best.z + step) - natural(best.z - step) for step in steps]).T
    J = np.where(np.abs(np.abs(J) - 2 * np.pi) < 1e-3, 2 * h, J) / (
        2 * h
    )  # An angle may have wrapped.
    root = J @ best.root
    if len(J) == layout.d:
        root[peak.axes] = np.nan
    return root @ root.T


def labels_of(model: Any, shapes: Mapping[str, tuple[int, ...]]) -> tuple[str, ...]:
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
