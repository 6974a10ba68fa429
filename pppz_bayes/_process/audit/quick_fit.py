"""A rough fit of one process by itself, in a fraction of a second and with no compiler.

It is good enough to say where the integral must be right. The law's arguments are taken to be
jointly normal, on the scale that their prior draws suggest. Each pattern's level is left free, so
that only the shape of its intensity is fitted.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._core.checks import Array
from ..laws.law import Draws, Intensity, Law
from ..predictor.predictor import Places
from .audit import totals

# The directions of the prior that are fitted, and those of the posterior that are checked.
_MOST_FITTED = 24
_MOST_CHECKED = 5
# Fewer sets of values than this are starting points under a flat prior, which is then far wider.
_FEWEST_PRIOR_DRAWS = 20
_FLAT_PRIOR = 100.0
_STARTS = 24
_MOST_STEPS = 30
_SHORTENINGS = 8
# The fit ends when a step would gain less than this in log density.
_CLOSE_ENOUGH = 0.1
_DIFFERENCE = 1e-6
# A direction is the data's if they hold this many times the prior's information on it.
_INFORMED = 3.0
# The points of each pattern that the fit uses.
_MOST_POINTS = 4000
# And the most nodes of the rule.
FITTING_NODES = 16_000


class NormalPrior:
    """Arguments as a function of standard normal `z`. Those that are `held` stay at 0."""

    def __init__(self, typical: Sequence[Sequence[Array]], held: Collection[int]) -> None:
        columns = [np.array(column) for column in zip(*typical)]
        self.medians = [np.array(np.sort(c, axis=0)[len(c) // 2]) for c in columns]
        self.free = [i for i, c in enumerate(columns) if c.dtype.kind == "f" and i not in held]
        for i in held:
            self.medians[i] = np.zeros_like(self.medians[i])
        flat = np.hstack(
            [
                np.empty((len(typical), 0)),
                *(columns[i].reshape(len(typical), -1) for i in self.free),
            ]
        )
        positive = (flat > 0).all(axis=0)
        negative = (flat < 0).all(axis=0)
        self.share = positive & (flat < 1).all(axis=0) & (flat.max(axis=0, initial=0) > 0.5)
        self.sign = np.where(self.share, 0, positive.astype(int) - negative)
        with np.errstate(all="ignore"):
            u = np.where(self.sign != 0, np.log(np.abs(flat)), flat)
            u = np.where(self.share, special.logit(flat), u)
        low, self.centre, high = np.quantile(np.nan_to_num(u), [0.16, 0.5, 0.84], axis=0)
        spread = (high - low) / 2
        with np.errstate(all="ignore"):
            scores = np.nan_to_num((u - self.centre) / spread, posinf=0, neginf=0).clip(-4, 4)
        left, sizes, right = np.linalg.svd(scores / len(u) ** 0.5, full_matrices=False)
        rank = min(int((sizes > 1e-6).sum()), _MOST_FITTED)
        widen = _FLAT_PRIOR if len(typical) < _FEWEST_PRIOR_DRAWS else 1.0
        self.loadings = widen * sizes[:rank, None] * right[:rank] * spread  # (rank, entries)
        self.draws = left[:, :rank] * len(u) ** 0.5 / widen  # the typical values, as z

    def __call__(self, z: Array) -> list[Array]:
        u = self.centre + z @ self.loadings
        with np.errstate(all="ignore"):
            flat = np.where(self.sign != 0, self.sign * np.exp(u), u)
        flat = np.where(self.share, special.expit(u), flat)
        arguments = list(self.medians)
        start = 0
        for i in self.free:
            end = start + arguments[i].size
            arguments[i] = flat[start:end].reshape(arguments[i].shape)
            start = end
        return arguments


@dataclass
class _Value:
    z: Array
    log_density: float
    of_points: Array  # the log density of each point, given the size of its pattern


class QuickFit:
    """Of the `chosen` among the observed `patterns` of a batch."""

    def __init__(
        self,
        law: Law,
        prior: NormalPrior,
        patterns: Sequence[Array],
        chosen: Array,
        shape: tuple[int, ...],
    ) -> None:
        self.law = law
        self.prior = prior
        self.chosen = chosen
        self.shape = shape
        self.sizes = np.array([patterns[j].shape[1] for j in chosen])
        used = [patterns[j][:, :: patterns[j].shape[1] // _MOST_POINTS + 1] for j in chosen]
        self._rough = law.rough(FITTING_NODES)
        self._places = [Places(x) for x in used]
        counts = [x.shape[1] for x in used]
        self._weights = np.repeat(self.sizes / counts, counts)

    def intensities(self, z: Array) -> list[Intensity]:
        """Of the chosen patterns."""
        values = self.prior(z)
        return [self.law.typical(self.law.of_pattern(self.shape, values, j)) for j in self.chosen]

    def draws(self, evaluations: int) -> tuple[Draws, Array] | None:
        """Intensities about the mode, with the spread of the posterior where the data set it; and
        the factors `(draws, patterns)` that make the rule expect just the observed counts."""
        with np.errstate(all="ignore"):
            found = self._climb(evaluations)
            if found is None:
                return None
            z, information = found
            precisions, directions = np.linalg.eigh(information)
            informed = np.flatnonzero(precisions > 1 + _INFORMED)[-_MOST_CHECKED:]
            steps = (directions[:, informed] / precisions[informed] ** 0.5).T
            # Along each direction, the variance over all these draws is then the posterior's.
            steps *= (len(informed) + 0.5) ** 0.5
            draws = [self.intensities(place) for place in [z, *(z + steps), *(z - steps)]]
            scales = self.sizes / totals(draws)
        usable = (np.isfinite(scales) & (scales > 0)).all(axis=1)
        if not usable[0]:
            return None
        return [batch for batch, keep in zip(draws, usable) if keep], scales[usable]

    def _value(self, z: Array) -> _Value:
        parts = []
        for places, intensity in zip(self._places, self.intensities(z)):
            parts.append(intensity.log_at(places) - intensity.under(self._rough).log_total())
        of_points = np.concatenate(parts)
        total = float(self._weights @ of_points - z @ z / 2)
        return _Value(z, total if np.isfinite(total) else -np.inf, of_points)

    def _climb(self, evaluations: int) -> tuple[Array, Array] | None:
        """The mode and the information there, by the method of Berndt, Hall, Hall and Hausman."""
        k = len(self.prior.loadings)
        starts = [np.zeros(k), *self.prior.draws[: min(_STARTS, evaluations // 4) if k else 0]]
        best = max(map(self._value, starts), key=lambda value: value.log_density)
        if best.log_density == -np.inf:
            return None
        information = np.eye(k)
        for _ in range(min(_MOST_STEPS, (evaluations - len(starts)) // (k + 3)) if k else 0):
            moved = [self._value(best.z + step).of_points for step in _DIFFERENCE * np.eye(k)]
            gradients = np.nan_to_num((moved - best.of_points) / _DIFFERENCE, posinf=0, neginf=0)
            score = gradients @ self._weights - best.z
            # About their mean, since far from the mode all the points pull the same way.
            centred = gradients - (gradients @ self._weights / self._weights.sum())[:, None]
            information = (centred * self._weights) @ centred.T + np.eye(k)
            if not np.isfinite(information).all():
                return None
            step = np.linalg.lstsq(information, score)[0]
            if score @ step / 2 < _CLOSE_ENOUGH:
                return best.z, information
            step /= max(np.abs(step).max() / 2, 1)
            tries = (self._value(best.z + step / 3**i) for i in range(_SHORTENINGS))
            better = next((value for value in tries if value.log_density > best.log_density), None)
            if better is None:
                break
            best = better
        return best.z, information
