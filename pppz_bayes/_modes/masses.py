"""Where the posterior's mass lies about each maximum, and how much of it there is.

Laplace's Gaussians come first. Importance sampling corrects them, and a short run takes the place
of those that prove far off, and of those that a spike does not have.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from .._core.checks import Array
from .classify import PROPER, Peak
from .importance import Sample
from .maxima import Maxima
from .mixture import Mixture
from .objective import SearchSpace
from .polish import polish
from .result import Components, is_reliable
from .short_run import short_run

# Draws for adapting the mixture, and for the estimates with one component and with several.
_TO_ADAPT, _FOR_ONE, _FOR_SEVERAL = 1500, 3000, 12_000
# Beyond this many parameters, importance sampling cannot learn a covariance.
_MOST_TO_ADAPT = 30
# A mixture is good, or poor, if this share of its draws is effective.
_GOOD, _POOR = 0.3, 0.03
MOST_RUNS = 16
# A component this many nats lighter than the heaviest is not worth a run.
_LIGHT = 12.0


@dataclass
class Masses:
    components: Components  # `mode` indexes the peaks that were given, or is -1
    log_evidence: float = np.nan
    error: float = np.nan
    pareto_k: float = np.nan
    reliable: bool = True  # of the components' shares
    unvisited: int = 0  # places that may hold mass, beyond the limit on runs


def gaussians(space: SearchSpace, peaks: list[Peak], moved: bool) -> tuple[Components, Array]:
    """A Gaussian at the maximum that each peak climbs to in `space`, if that has `moved`.

    `space` has the density of `z`, in which a maximum on a boundary is round too. Also returns the
    peaks that have no Gaussian.
    """
    d, known, found, bare = len(space.centre), Maxima(space.layout), [], []
    starts = np.reshape(
        [
            np.where(
                p.axes & space.layout.transformed,
                np.clip(p.optimum.z, space.centre - 6, space.centre + 6),
                p.optimum.z,
            )
            for p in peaks
        ],
        (-1, d),
    ).T
    if moved and peaks:
        ends = space.ascend(space.to_u(starts))
        starts[:, ends.row] = space.to_z(ends.x)
    for i in sorted(range(len(peaks)), key=lambda i: peaks[i].kind not in PROPER):
        peak, best = peaks[i], peaks[i].optimum
        if moved and peak.kind != "step":
            top = polish(space.density, starts[:, i], space.scale)
            taken = known.holding(top.z[:, None], np.array([top.logp]))[0] >= 0
            if taken and peak.kind not in PROPER:
                continue
            # A shallow mode can vanish under the Jacobian, and must not take its neighbour's place.
            away = np.linalg.norm(np.linalg.solve(top.root, space.layout.wrap(top.z - best.z)))
            if (
                top.shape == "round"
                and not taken
                and (peak.kind not in PROPER or away < 2 * d**0.5 + 3)
            ):
                known.add(Peak("mode", best := top, np.zeros(d, bool)))
        if best is peak.optimum and peak.kind not in PROPER:
            bare.append(i)
            continue
        # At a proper mode this is Laplace's rule on the natural scale.
        at = peak.optimum if peak.kind in PROPER else best
        mass = (
            space.density(at.z[:, None])[0][0]
            + np.linalg.slogdet(at.root)[1]
            + d / 2 * np.log(2 * np.pi)
        )
        root = np.linalg.qr(best.root.T, mode="r").T
        found.append((best.z, root * np.sign(np.diag(root)), mass, i))
    return _components(found, d), np.array(bare, int)


def _components(rows: list[tuple[Array, Array, float, int]], d: int) -> Components:
    centre, root, mass, mode = zip(*rows) if rows else [()] * 4
    return Components(
        np.reshape(centre, (-1, d)),
        np.reshape(root, (-1, d, d)),
        np.array(mass, float),
        np.array(mode, int),
    )


class Weighing:
    def __init__(self, space: SearchSpace, rng: np.random.Generator) -> None:
        self.space, self.rng, self.wrap, self.d = space, rng, space.layout.wrap, len(space.centre)
        self._runs: dict[int, Array] = {}  # the draws about each component that has had a run

    def run(self, components: Components, others: list[tuple[Array, Array, int]]) -> Masses:
        """`others` are places with no Gaussian: each `z`, its axes at fault, and its peak or -1."""
        laplace, sample = components.log_mass, None
        if len(laplace):
            components, sample = self._adapted(components)
            poor = sample.effective_size < _POOR * len(sample.weights)
            if poor and (len(laplace) + len(others) > 1 or self.d <= _MOST_TO_ADAPT):
                heavy = np.argsort(-laplace)[
                    : min((laplace > laplace.max() - _LIGHT).sum(), MOST_RUNS)
                ]
                for k in heavy:
                    components = self._replaced(components, k)
        components, unvisited = self._with_others(components, others)
        if not len(components.mode):
            return Masses(components)
        if self._runs:
            components = self._alike(components)
            adapted, sample = self._adapted(components)
            components = (
                adapted if sample.effective_size > _POOR * len(sample.weights) else components
            )
        n = (
            _FOR_SEVERAL + 20 * len(laplace)
            if (softmax(components.log_mass) > 1e-4).sum() > 1
            else _FOR_ONE
        )
        if sample is None or n > _FOR_ONE or self.d <= _MOST_TO_ADAPT:
            sample = Sample.draw(self.space.density, Mixture(components, self.wrap), n, self.rng)
        mass, reliable = self._shares(components, sample, laplace)
        return Masses(
            components._replace(log_mass=mass),
            sample.log_evidence,
            sample.error,
            sample.pareto_k,
            reliable,
            unvisited,
        )

    def _adapted(self, components: Components) -> tuple[Components, Sample]:
        n = _TO_ADAPT * min((softmax(components.log_mass) > 1e-3).sum(), 6)
        for turn in range(4 if self.d <= _MOST_TO_ADAPT else 1):
            mixture = Mixture(components, self.wrap)
            sample = Sample.draw(self.space.density, mixture, n, self.rng)
            if self.d > _MOST_TO_ADAPT or (
                sample.effective_size > _GOOD * n and (turn or sample.pareto_k < 0.5)
            ):
                break
            components = sample.refitted(mixture)
        return components, sample

    def _shares(self, components: Components, sample: Sample, laplace: Array) -> tuple[Array, bool]:
        """The log masses: by sampling, unless that cannot tell them from Laplace's or is poor."""
        mass, error = sample.masses()
        usual, measured = components.log_mass, np.isfinite(error)
        if is_reliable(sample.pareto_k, sample.error):
            shares, change = softmax(usual), np.where(measured, mass, 0)
            if len(laplace) == len(mass) and not self._runs:
                change = np.where(measured, mass - laplace, 0)
                change -= shares @ change / shares[measured].sum() if measured.any() else 0
                if (np.abs(change) < (3.5 + (len(mass) > 30)) * error).all():
                    return laplace, True
            return np.where(measured, mass, usual), True
        if len(self._runs) > 1 and (mapped := self._by_maps(components)) is not None:
            return mapped, True
        return usual, bool(softmax(usual).max() > 0.99)

    def _by_maps(self, components: Components) -> Array | None:
        """Masses beside the first run's, from how its draws fare when mapped onto each other's."""
        (first, z), *_ = self._runs.items()
        mixture, mass = Mixture(components, self.wrap), np.full(len(components.mode), -np.inf)
        offsets, logp = mixture.offsets(z)[first], self.space.density(z)[0]
        volume = np.linalg.slogdet(components.root)[1]
        for k in self._runs:
            ratio = np.nan_to_num(
                self.space.density(mixture.place(k, offsets))[0] - logp, nan=-1e300
            )
            if 1 / (softmax(ratio) ** 2).sum() < len(ratio) / 3:
                return None
            mass[k] = logsumexp(ratio) - np.log(len(ratio)) + volume[k] - volume[first]
        base = components.log_mass[first]
        return np.where(np.isfinite(mass), mass + base, components.log_mass)

    def _fit(self, z: Array, scale: Array) -> tuple[Array, Array, float, Array]:
        """The centre, root and rough log mass of a short run, and its draws."""
        draws = short_run(self.space.density, z, scale, self.rng)
        sd = np.maximum(draws.std(axis=1), 1e-3 * scale)
        entropy = np.log(2 * np.pi * sd**2).sum() / 2 + len(sd) / 2
        mass = np.mean(self.space.density(draws[:, ::4])[0]) + entropy
        return draws.mean(axis=1), np.diag(sd), float(mass), draws

    def _near(self, components: Components, centre: Array, root: Array) -> Array:
        """How far each component is from a run, in their standard deviations on the worst axis."""
        spread = np.sqrt((components.root**2).sum(axis=2) + np.diag(root) ** 2)
        return (np.abs(self.wrap(components.centre.T - centre[:, None]).T) / spread).max(axis=1)

    def _replaced(self, components: Components, k: int) -> Components:
        centre, root, _, draws = self._fit(
            components.centre[k], np.linalg.norm(components.root[k], axis=1)
        )
        if self._near(components, centre, root).argmin() == k:  # It has not left for another mode.
            components.centre[k], components.root[k], self._runs[k] = centre, root, draws
        return components

    def _with_others(
        self, components: Components, others: list[tuple[Array, Array, int]]
    ) -> tuple[Components, int]:
        """Add a component for each place whose run does not end at a known one."""
        space, rows, runs = self.space, list(zip(*components)), 0
        tried = [*components.centre] if not any(i >= 0 for *_, i in others) else []
        for z, axes, index in others:
            gaps = [
                (np.abs(self.wrap(z - other)) / space.scale)[~axes].max(initial=0)
                for other in tried
            ]
            if index < 0 and min(gaps, default=1) < 0.5:
                continue
            tried.append(z)
            if (runs := runs + 1) > MOST_RUNS:
                continue
            start = np.where(
                axes & space.layout.transformed, np.clip(z, space.centre - 2, space.centre + 2), z
            )
            start = start if np.isfinite(space.density(start[:, None])[0][0]) else z
            centre, root, mass, draws = self._fit(start, 0.05 * np.minimum(space.scale, 1))
            if (
                np.isfinite(mass)
                and not (self._near(_components(rows, self.d), centre, root) < 1.2).any()
            ):
                self._runs[len(rows)] = draws
                rows.append((centre, root, mass, index))
        return _components(rows, self.d), max(runs - MOST_RUNS, 0)

    def _alike(self, components: Components) -> Components:
        """Where runs agree within their noise, or mirror each other, make them do so exactly.

        A jump in many dimensions is accepted only if it leaves most entries as they are.
        """
        first, *others = self._runs
        centre, sd = components.centre[first], np.diag(components.root[first])
        for k in others:
            own, spread = components.centre[k], np.diag(components.root[k])
            similar = np.abs(np.log(spread / sd)) < 0.7
            same, mirrored = (
                similar & (np.abs(own - sign * centre) < 1.2 * sd) for sign in (1, -1)
            )
            components.centre[k] = np.select([same, mirrored], [centre, -centre], own)
            components.root[k] = np.diag(np.select([same, mirrored], [sd, -sd], spread))
        return components
