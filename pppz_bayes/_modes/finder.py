"""The steps of `find_modes`: search, weigh, report. Its neighbours need only some of them."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.special import softmax

from .._core.budget import Budget, Progress
from .._core.checks import Array
from .._core.doubts import report
from .._numerics.mixture import Components
from .._results.completeness import HitCounts
from . import caveats
from .errors import errors_at
from .mass.evidence import LogEvidence, log_evidence
from .mass.gaussians import gaussians
from .mass.masses import Masses, Place, Weighing
from .peaks.classify import ESTIMATES, PROPER, Kind, Peak
from .peaks.limits import way_to_infinity
from .result import Improper, Modes
from .search.completeness import hidden_mode_rate
from .search.search import NEGLIGIBLE, ModeSearch
from .target.problem import Point, Problem, entry_labels
from .target.space import SearchSpace
from .target.starts import Bounds, draw_pool

DEFAULT_EVALS = 1_000_000
# The expected number of missed modes, for each one that only a local start found.
_MISSED_PER_LOCAL_FIND = 0.3
# An entry that stays this near 0 along a ridge moves only by the error in the ridge's direction.
_STILL = 1e-3


class Finder:
    """After `search`, `peaks` holds the estimates in the window, highest first, then the rest."""

    def __init__(
        self, problem: Problem, jacobian: bool, bounds: Bounds, rng: np.random.Generator
    ) -> None:
        self.problem = problem
        self.layout = problem.layout
        self.jacobian = jacobian
        self.bounds = bounds
        self.rng = rng
        self.density = problem.density
        self.pool = draw_pool(problem, bounds, rng)

    def space(self, jacobian: bool, budget: Budget | None = None) -> SearchSpace:
        density = partial(self.density, jacobian=jacobian)
        return SearchSpace(density, self.pool, budget or Budget(), self.layout)

    def _in_window(self, z: Array) -> bool:
        if not self.bounds:
            return True
        point = dict(zip(self.layout.names, self.problem.parameters(z)))
        return all(
            ((point[name] >= low) & (point[name] <= high)).all()
            for name, (low, high) in self.bounds.items()
        )

    def search(self, max_evals: int, progressbar: bool, depth: float = np.inf) -> None:
        with Progress("Evaluations", max_evals, progressbar) as bar, np.errstate(all="ignore"):
            space = self.space(self.jacobian, Budget(max_evals, 1, bar))
            search = ModeSearch(space, self.rng, self._in_window, depth, self.problem.effort)
            # A Jacobian can spoil the concavity of a regression's likelihood in its scale.
            spoilt = self.jacobian and self.problem.objective == "likelihood"
            search.run(self.problem.is_concave and not spoilt)
            found = search.known.peaks
            rows = [i for i, peak in enumerate(found) if self._in_window(peak.optimum.z)]
        rows.sort(key=lambda i: (found[i].kind not in ESTIMATES, -found[i].optimum.logp))
        self._search = search
        self._rows = np.array(rows, int)
        self.peaks = [found[i] for i in rows]
        report(caveats.about_the_search(search, self.peaks, max_evals))

    def weigh(self, evidence: bool = True) -> Masses:
        """Without `evidence`, the masses need only be good enough to propose jumps."""
        if self.problem.objective == "likelihood":
            return Masses(Components.of([], self.layout.d))
        space = self.space(jacobian=True)
        peaks = self.peaks
        moved = not self.jacobian and bool(self.layout.transformed.any())
        with np.errstate(all="ignore"):
            components, bare = gaussians(space, peaks, moved)
            others = [Place(peaks[i].optimum.z, peaks[i].axes, i) for i in bare]
            for z, axes in self._search.climbs.spike_ends:
                if self._in_window(z):
                    others.append(Place(z, axes, -1))
            if not evidence and len(components.mode) + len(others) <= 1:
                return Masses(components)
            families = self._search.known.family[self._rows]
            weighing = Weighing(space, self.rng, self.problem.effort, may_bridge=evidence)
            return weighing.run(components, others, families)

    def evidence(self, masses: Masses) -> LogEvidence:
        if self.problem.objective == "likelihood":
            return LogEvidence()
        with np.errstate(all="ignore"):
            return log_evidence(self.problem, masses, self._search)

    def result(self, masses: Masses, evidence: LogEvidence | None) -> Modes:
        """Without `evidence` the result is for sampling alone, and has no covariances either."""
        problem = self.problem
        layout = self.layout
        peaks = self.peaks
        estimates = [peak for peak in peaks if peak.kind in ESTIMATES]
        n = len(estimates)
        others = [peak for peak in peaks if peak.kind not in PROPER]
        # Far below the estimates, level ground is where a model saturates or its digits run out.
        floor = max((peak.optimum.logp for peak in estimates), default=-np.inf) - NEGLIGIBLE
        others = [p for p in others if p.kind is not Kind.RIDGE or p.optimum.logp > floor]
        places = [peak.optimum.z for peak in [*estimates, *others]]
        space = self.space(self.jacobian)
        with np.errstate(all="ignore"):
            points = [problem.point(z) for z in places[:n]]
            errors = [errors_at(problem, space, peak) for peak in estimates] if evidence else []
            improper = [_as_improper(problem, space, peak) for peak in others]
            example = problem.parameters(self.pool[:, 0])
        shapes = {name: value.shape for name, value in zip(layout.names, example)}
        labels = entry_labels(problem.model, shapes)
        logp = np.array([peak.optimum.logp for peak in estimates])
        mode = masses.components.mode
        components = masses.components._replace(mode=np.where(mode < n, mode, -1))
        evidence = evidence or LogEvidence()
        return Modes(
            points=points,
            logp=logp,
            weights=_weights(components, logp),
            covariances=np.reshape([each[0] for each in errors], (-1, len(labels), len(labels))),
            labels=labels,
            improper=tuple(improper),
            objective=problem.objective,
            jacobian=self.jacobian,
            hits=self._search.known.hits[self._rows[:n]],
            n_evals=self._search.space.budget.total,
            cut_short=self._search.cut_short,
            log_evidence_error=evidence.error,
            pareto_k=masses.pareto_k,
            _log_evidence=evidence.value,
            _evidence_caveat=evidence.caveat,
            _kinds=tuple("mode" if peak.kind in PROPER else peak.kind.value for peak in estimates),
            _free=shapes,
            _components=components,
            _evidence=self._completeness(n),
            _places=np.reshape(places, (-1, layout.d)),
            _errors=[each[1] for each in errors],
            _integrated=tuple(rv.name for rv in problem.latent),
            _centred=[problem.centred_intercepts(z) for z in places[:n]] if problem.shifts else [],
        )

    def _completeness(self, n: int) -> HitCounts:
        """What the hits on the first `n` peaks say of missed ones. Copies are found together."""
        search = self._search
        if search.certain:
            return HitCounts(search.known.hits[self._rows], 1.0, certain=True)
        single = np.array([not peak.extended for peak in self.peaks[:n]], bool)
        rows = self._rows[:n]
        if single.any():
            rows = rows[single]
        hits = search.known.family_hits(rows)
        n_starts = search.n_starts + search.screened
        # Stalled climbs may lead to as many maxima, for their number, as those that arrived.
        stalled = search.climbs.stalled / max(hits.sum(), 1)
        unreached = _MISSED_PER_LOCAL_FIND * np.count_nonzero(hits == 0) + stalled
        hidden = hidden_mode_rate(n_starts, self.layout.d, n)
        return HitCounts(
            hits[hits > 0], float(n_starts), unreached + hidden, min(unreached, 1) ** 2
        )


def _as_improper(problem: Problem, space: SearchSpace, peak: Peak) -> Improper:
    z = peak.optimum.z
    point = problem.point(z)
    if peak.kind is Kind.RIDGE and (way := way_to_infinity(space, peak)) is not None:
        point = _at_infinity(point, problem.point(z + way))
    variables = tuple(dict.fromkeys(problem.layout.owner[peak.axes].tolist()))
    return Improper(peak.kind.value, variables, peak.optimum.logp, point)


def _at_infinity(near: Point, far: Point) -> Point:
    """The limit of a point that is on its way out. What has not doubled is left where it was."""
    limit = {}
    for name, value in near.items():
        runs_off = np.abs(far[name]) > 2 * np.abs(value) + _STILL
        limit[name] = np.where(runs_off, np.copysign(np.inf, far[name]), value)
    return limit


def _weights(components: Components, logp: Array) -> Array:
    """The modes' shares of the mass; or of the density, if they have no mass."""
    owned = components.mode >= 0
    if not owned.any():
        return softmax(logp) if len(logp) else logp
    log_mass = np.full(len(logp), -np.inf)
    log_mass[components.mode[owned]] = components.log_mass[owned]
    return softmax(log_mass)
