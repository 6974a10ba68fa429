"""Where the posterior's mass lies about each maximum, and how much of it there is.

Laplace's Gaussians come first. Importance sampling corrects them, and a short run takes the place
of those that prove far off, and of those that a spike does not have. If the importance weights
are still unreliable, bridge sampling measures the heavy components one by one.
"""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ..._core.checks import Array
from ..._numerics.bridge import CHAINS, Bridge
from ..._numerics.hmc import short_run
from ..._numerics.importance import Sample
from ..._numerics.mixture import Components, Mixture
from ..result import is_reliable
from ..target.space import SearchSpace

# Draws for adapting the mixture, for each heavy component.
_DRAWS_TO_ADAPT = 1500
# Draws for the estimates, with one component and with several.
_DRAWS_FOR_ONE = 3000
_DRAWS_FOR_SEVERAL = 12_000
# However costly the density, it gets this share of those draws.
_LEAST_EFFORT = 0.25
# Beyond this many parameters, importance sampling cannot learn a covariance.
_MOST_TO_ADAPT = 30
# A mixture with this effective share of its draws needs no more adapting.
_GOOD_EFFICIENCY = 0.3
# One with less than this share is replaced by runs of HMC.
_POOR_EFFICIENCY = 0.03
_MOST_RUNS = 16
_MOST_BRIDGES = 8
# exp(-12) is 6e-6 of the heaviest component, far below the Monte Carlo error of a weight.
_MAX_LOG_MASS_GAP_FOR_HMC = 12.0
# A component with less than this share of the mass is not worth a bridge.
_LEAST_SHARE_FOR_BRIDGE = 2e-3
# A run starts this far from the prior's centre at most, on the log or logit scale.
_RUN_FROM = 2.0
# Two runs agree on an entry if its means are within this many standard deviations.
_AGREEING = 1.2
# The standard error of a log mass that was not measured.
_UNMEASURED = 1.0
# That of one which is good enough for a weight.
_GOOD_WEIGHT = 0.15


class Place(NamedTuple):
    """A maximum that has no Gaussian, about which there may be mass."""

    z: Array
    axes: Array  # those at fault
    peak: int  # or -1 for one of the many ends on a spike


@dataclass
class Masses:
    components: Components  # `mode` indexes the peaks that were given, or is -1
    log_total: float = np.nan
    error: float = np.nan
    pareto_k: float = np.nan
    reliable: bool = True  # of the components' shares
    unvisited: int = 0  # places that may hold mass, beyond the limit on runs


class Weighing:
    """`effort`, at most 1, scales the numbers of draws down for a costly density."""

    def __init__(
        self,
        space: SearchSpace,
        rng: np.random.Generator,
        effort: float = 1.0,
        may_bridge: bool = True,
    ) -> None:
        self.space = space
        self.rng = rng
        self.wrap = space.layout.wrap
        self.d = space.layout.d
        self._effort = effort
        self._may_bridge = may_bridge
        self._runs: dict[int, Array] = {}  # the draws about each component that has had a run

    def run(self, components: Components, others: list[Place], families: Array) -> Masses:
        """`families` has a number for each peak, which its symmetric copies share."""
        laplace = components.log_mass
        untouched = deepcopy(components)
        components, sample, unvisited = self._located(components, others)
        if not len(components.mode):
            return Masses(components)
        first_guess = np.append(laplace, components.log_mass[len(laplace) :])
        several = (softmax(components.log_mass) > 1e-4).sum() > 1
        if sample is None or several or self.d <= _MOST_TO_ADAPT:
            n = _DRAWS_FOR_SEVERAL + 20 * len(laplace) if several else _DRAWS_FOR_ONE
            sample = self._sample(components, n)
        # A component that belongs to no peak is a family by itself.
        family = -1 - np.arange(len(components.mode))
        family[components.mode >= 0] = families[components.mode[components.mode >= 0]]
        log_total = sample.log_evidence
        error = sample.error
        if is_reliable(sample.pareto_k, error):
            mass = self._by_importance(components, sample, laplace)
            reliable = True
        elif self._may_bridge:
            # One copy can stand for the rest only if their cells are alike, as Laplace's are.
            copied = len(set(family)) < len(family) == len(laplace)
            cells = Mixture(untouched if copied else components, self.wrap)
            sample = replace(sample, owner=cells.owner(sample.z))
            mass, error = self._by_bridges(components, cells, sample, family)
            log_total = logsumexp(mass)
            reliable = error < _GOOD_WEIGHT
        else:
            mapped = self._by_maps(components) if len(self._runs) > 1 else None
            reliable = mapped is not None
            mass = components.log_mass if mapped is None else mapped
        mass = _shared_equally(mass, family)
        if not reliable:
            # Poor masses can make any mode look dominant, so the first guesses must agree.
            heaviest = family == family[mass.argmax()]
            reliable = _dominates(heaviest, mass) and _dominates(heaviest, first_guess)
        components = components._replace(log_mass=mass)
        return Masses(components, log_total, error, sample.pareto_k, reliable, unvisited)

    def _located(
        self, components: Components, others: list[Place]
    ) -> tuple[Components, Sample | None, int]:
        """Components where the mass is, a sample from them, and the places left unvisited."""
        laplace = components.log_mass
        sample = None
        if len(laplace):
            components, sample = self._adapted(components)
            worth_runs = len(laplace) + len(others) > 1 or self.d <= _MOST_TO_ADAPT
            if sample.efficiency < _POOR_EFFICIENCY and worth_runs:
                heavy = min((laplace > laplace.max() - _MAX_LOG_MASS_GAP_FOR_HMC).sum(), _MOST_RUNS)
                for k in np.argsort(-laplace)[:heavy]:
                    self._replace_by_a_run(components, k)
        components, unvisited = self._with_others(components, others)
        if self._runs:
            self._make_runs_alike(components)
            adapted, sample = self._adapted(components)
            components = adapted if sample.efficiency > _POOR_EFFICIENCY else components
        return components, sample, unvisited

    def _sample(self, components: Components, n: int) -> Sample:
        n = int(n * max(self._effort, _LEAST_EFFORT))
        mixture = Mixture(components, self.wrap)
        return Sample.draw(lambda z: self.space.density(z)[0], mixture, n, self.rng)

    def _adapted(self, components: Components) -> tuple[Components, Sample]:
        n = _DRAWS_TO_ADAPT * min((softmax(components.log_mass) > 1e-3).sum(), 6)
        for turn in range(4):
            sample = self._sample(components, n)
            good = sample.efficiency > _GOOD_EFFICIENCY and (turn > 0 or sample.pareto_k < 0.5)
            if good or self.d > _MOST_TO_ADAPT:
                break
            components = sample.refitted(Mixture(components, self.wrap))
        return components, sample

    def _by_importance(self, components: Components, sample: Sample, laplace: Array) -> Array:
        """The log masses. Laplace's have no noise, and stay unless the sample can refute them."""
        mass, error = sample.masses()
        measured = np.isfinite(error)
        if len(laplace) == len(mass) and not self._runs and measured.any():
            change = (mass - laplace)[measured]
            change -= softmax(components.log_mass[measured]) @ change
            bound = 4.5 if len(mass) > 30 else 3.5  # standard errors, for so many comparisons
            if (np.abs(change) < bound * error[measured]).all():
                return laplace
        return np.where(measured, mass, components.log_mass)

    def _by_bridges(
        self, components: Components, cells: Mixture, sample: Sample, family: Array
    ) -> tuple[Array, float]:
        """The log masses, and the standard error of their total. One copy stands for a family."""
        sampled, error = sample.masses()
        # Either estimate may be far too low, so the greater decides what is worth a bridge.
        hopeful = np.fmax(sampled, components.log_mass)
        mass = np.where(np.isfinite(error), sampled, components.log_mass)
        error = np.full(len(mass), _UNMEASURED)
        todo = np.ones(len(mass), bool)
        for _ in range(_MOST_BRIDGES):
            k = int(np.where(todo, hopeful, -np.inf).argmax())
            copies = family == family[k]
            if not todo.any() or softmax(hopeful)[copies].sum() < _LEAST_SHARE_FOR_BRIDGE:
                break
            todo &= ~copies
            found, its_error = self._bridged(components, cells, sample, k)
            if np.isfinite(found):
                mass[copies] = found
                hopeful[copies] = found
                error[copies] = its_error
        # The errors of copies add up, and those of families are independent.
        by_family = np.bincount(np.unique(family, return_inverse=True)[1], softmax(mass) * error)
        return mass, float(np.linalg.norm(by_family))

    def _bridged(
        self, components: Components, cells: Mixture, sample: Sample, k: int
    ) -> tuple[float, float]:
        """The mass in the cell of component `k`, with its standard error."""
        centre = components.centre[k]

        def inside(z: Array) -> Array:
            offset = z - centre[:, None]
            within_a_turn = (np.abs(self.wrap(offset) - offset) < 1).all(axis=0)
            return within_a_turn & (cells.owner(z) == k)

        candidates = self._runs.get(k, np.empty((self.d, 0)))
        if not (usable := np.flatnonzero(inside(candidates))).size:
            candidates = sample.z[:, np.argsort(-sample.weights)[: len(sample.weights) // 2]]
            usable = np.flatnonzero(inside(candidates))[: 2 * CHAINS]
            usable = usable[np.isfinite(self.space.density(candidates[:, usable])[0])]
        if not usable.size:
            return np.nan, np.inf
        starts = candidates[:, self.rng.choice(usable, CHAINS, replace=len(usable) < CHAINS)]
        bridge = Bridge(self.space.density, inside, centre, components.cov_factor[k], self.rng)
        return bridge.log_mass(starts, self._effort**2)

    def _by_maps(self, components: Components) -> Array | None:
        """Masses beside the first run's, from how its draws fare when mapped onto each other's."""
        first, z = next(iter(self._runs.items()))
        mixture = Mixture(components, self.wrap)
        mass = components.log_mass.copy()
        offsets = mixture.offsets(z)[first]
        logp = self.space.density(z)[0]
        volume = np.linalg.slogdet(components.cov_factor)[1]
        for k in self._runs:
            mapped = self.space.density(mixture.place(k, offsets))[0]
            ratio = np.nan_to_num(mapped - logp, nan=-1e300)
            if 1 / (softmax(ratio) ** 2).sum() < len(ratio) / 3:
                return None
            excess = logsumexp(ratio) - np.log(len(ratio)) + volume[k] - volume[first]
            mass[k] = components.log_mass[first] + excess
        return mass

    def _fit(self, z: Array, scale: Array) -> tuple[Array, Array, float, Array]:
        """The centre, covariance factor and rough log mass of a short run, and its draws."""
        draws = short_run(self.space.density, z, scale, self.rng)
        sd = np.maximum(draws.std(axis=1), 1e-3 * scale)
        entropy = np.log(2 * np.pi * sd**2).sum() / 2 + len(sd) / 2
        mass = np.mean(self.space.density(draws[:, ::4])[0]) + entropy
        return draws.mean(axis=1), np.diag(sd), float(mass), draws

    def _distances(self, components: Components, centre: Array, cov_factor: Array) -> Array:
        """How far each component is from a run, in their standard deviations on the worst axis."""
        spread = np.sqrt((components.cov_factor**2).sum(axis=2) + np.diag(cov_factor) ** 2)
        offsets = self.wrap(components.centre.T - centre[:, None]).T
        return (np.abs(offsets) / spread).max(axis=1)

    def _replace_by_a_run(self, components: Components, k: int) -> None:
        spread = np.linalg.norm(components.cov_factor[k], axis=1)
        centre, cov_factor, _, draws = self._fit(components.centre[k], spread)
        stayed = self._distances(components, centre, cov_factor).argmin() == k
        if stayed:
            components.centre[k] = centre
            components.cov_factor[k] = cov_factor
            self._runs[k] = draws

    def _with_others(self, components: Components, others: list[Place]) -> tuple[Components, int]:
        """Add a component for each place whose run does not end at a known one."""
        space = self.space
        rows = list(zip(*components))
        runs = 0
        tried = [] if any(place.peak >= 0 for place in others) else list(components.centre)
        for z, axes, peak in others:
            gaps = [np.abs(self.wrap(z - other) / space.scale)[~axes] for other in tried]
            if peak < 0 and any((gap < 0.5).all() for gap in gaps):
                continue
            tried.append(z)
            runs += 1
            if runs > _MOST_RUNS:
                continue
            nearer = np.clip(z, space.centre - _RUN_FROM, space.centre + _RUN_FROM)
            start = np.where(axes & space.layout.transformed, nearer, z)
            start = start if np.isfinite(space.logp(start)) else z
            centre, cov_factor, mass, draws = self._fit(start, 0.05 * np.minimum(space.scale, 1))
            distances = self._distances(Components.of(rows, self.d), centre, cov_factor)
            if np.isfinite(mass) and not (distances < _AGREEING).any():
                self._runs[len(rows)] = draws
                rows.append((centre, cov_factor, mass, peak))
        return Components.of(rows, self.d), max(runs - _MOST_RUNS, 0)

    def _make_runs_alike(self, components: Components) -> None:
        """Where runs agree within their noise, or mirror each other, make them do so exactly.

        A jump in many dimensions is accepted only if it leaves most entries as they are.
        """
        first, *others = self._runs
        centre = components.centre[first]
        sd = np.diag(components.cov_factor[first])
        for k in others:
            mean = components.centre[k]
            spread = np.diag(components.cov_factor[k])
            similar = np.abs(np.log(spread / sd)) < 0.7
            same = similar & (np.abs(mean - centre) < _AGREEING * sd)
            mirrored = similar & (np.abs(mean + centre) < _AGREEING * sd)
            components.centre[k] = np.select([same, mirrored], [centre, -centre], mean)
            components.cov_factor[k] = np.diag(np.select([same, mirrored], [sd, -sd], spread))


def _dominates(chosen: Array, log_mass: Array) -> bool:
    """Whether the chosen components hold all of the mass, to two decimals."""
    return bool(softmax(log_mass)[chosen].sum() > 0.99)


def _shared_equally(log_mass: Array, family: Array) -> Array:
    """Symmetric copies have the same mass, so each gets the mean of their estimates."""
    shared = log_mass.copy()
    for each in np.unique(family):
        copies = family == each
        shared[copies] = logsumexp(log_mass[copies]) - np.log(copies.sum())
    return shared
