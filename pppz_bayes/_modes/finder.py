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
from .mass.evidence import LogEvidence, log_evidence
from .mass.gaussians import gaussians
from .mass.masses import Masses, Place, Weighing
from .peaks.classify import ESTIMATES, PROPER, Kind, Peak
from .result import Improper, Modes
from .search.completeness import hidden_mode_rate
from .search.search import ModeSearch
from .target.problem import Problem, entry_labels
from .target.space import SearchSpace
from .target.starts import Bounds, draw_pool

DEFAULT_EVALS = 1_000_000
# The expected number of missed modes, for each one that only a local start found.
_MISSED_PER_LOCAL_FIND = 0.3
# A proportion below this is on a face of its simplex.
_ON_A_FACE = 1e-6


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
            search.run()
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
        places = [peak.optimum.z for peak in peaks]
        with np.errstate(all="ignore"):
            points = problem.points(places)
            matrices = [_covariance(problem, peak) for peak in estimates] if evidence else []
            example = problem.parameters(self.pool[:, 0])
        shapes = {name: value.shape for name, value in zip(layout.names, example)}
        labels = entry_labels(problem.model, shapes)
        logp = np.array([peak.optimum.logp for peak in estimates])
        mode = masses.components.mode
        components = masses.components._replace(mode=np.where(mode < n, mode, -1))
        improper = [
            Improper(peak.kind.value, _variables_at_fault(problem, peak), peak.optimum.logp, point)
            for peak, point in zip(peaks, points)
            if peak.kind not in PROPER
        ]
        evidence = evidence or LogEvidence()
        return Modes(
            points=points[:n],
            logp=logp,
            weights=_weights(components, logp),
            covariances=np.reshape(matrices, (-1, len(labels), len(labels))),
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
            _places=self._places(),
            _integrated=tuple(rv.name for rv in problem.latent),
            _centred=[problem.centred_intercepts(z) for z in places[:n]] if problem.shifts else [],
        )

    def _places(self) -> Array:
        """`z` for each of `Modes.points`, then for each of `Modes.improper`."""
        listed = [peak for peak in self.peaks if peak.kind in ESTIMATES]
        listed += [peak for peak in self.peaks if peak.kind not in PROPER]
        return np.reshape([peak.optimum.z for peak in listed], (-1, self.layout.d))

    def _completeness(self, n: int) -> HitCounts:
        """What the hits on the first `n` peaks say of missed ones. Copies are found together."""
        search = self._search
        single = np.array([not peak.extended for peak in self.peaks[:n]], bool)
        rows = self._rows[:n]
        if single.any():
            rows = rows[single]
        hits = search.known.family_hits(rows)
        n_starts = search.n_starts + search.screened
        stalled = search.climbs.stalled / max(search.n_starts, 1)
        unreached = _MISSED_PER_LOCAL_FIND * np.count_nonzero(hits == 0) + stalled
        hidden = hidden_mode_rate(n_starts, self.layout.d, n)
        return HitCounts(hits[hits > 0], float(n_starts), unreached + hidden, unreached**2)


def _variables_at_fault(problem: Problem, peak: Peak) -> tuple[str, ...]:
    return tuple(dict.fromkeys(problem.layout.owner[peak.axes].tolist()))


def _weights(components: Components, logp: Array) -> Array:
    """The modes' shares of the mass; or of the density, if they have no mass."""
    owned = components.mode >= 0
    if not owned.any():
        return softmax(logp) if len(logp) else logp
    log_mass = np.full(len(logp), -np.inf)
    log_mass[components.mode[owned]] = components.log_mass[owned]
    return softmax(log_mass)


def _covariance(problem: Problem, peak: Peak) -> Array:
    """On the natural scale, by the delta method; NaN for what is at a boundary or a step."""
    best = peak.optimum
    layout = problem.layout
    step = 1e-5 * np.maximum(best.spread, 1e-3) + 1e-9 * np.abs(best.z)

    def natural(z: Array) -> Array:
        return np.concatenate(problem.parameters(z), axis=None)

    moves = np.diag(step)
    difference = np.array([natural(best.z + move) - natural(best.z - move) for move in moves]).T
    wrapped = layout.periodic & (np.abs(np.abs(difference) - 2 * np.pi) < 1e-3)
    cov_factor = np.where(wrapped, 1, difference / (2 * step)) @ best.cov_factor
    if peak.kind is Kind.BOUNDARY and best.shape not in ("round", "walled"):
        cov_factor[:] = np.nan  # It lies on a ridge as well, so no parabola fits.
    at_fault = []
    for value, part in zip(problem.parameters(best.z), layout.slices):
        axes = peak.axes[part]
        if value.size != len(axes):  # A simplex has one entry more than its part of z.
            on_a_face = np.abs(value.ravel()) < _ON_A_FACE
            axes = axes.any() & (on_a_face | ~on_a_face.any())
        at_fault.append(axes)
    cov_factor[np.concatenate(at_fault)] = np.nan
    return cov_factor @ cov_factor.T
