"""What the checks against the exact density found, and when that calls for a warning."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.checks import Array
from ..._core.doubts import AccuracyWarning, Doubt, IncompleteWarning
from ..joint import Joint

# The accuracy that is promised of a mean, in standard deviations.
_MEAN_ERROR = 0.3
# The relative accuracy that is promised of a standard deviation.
_SD_ERROR = 0.15
# The standard errors that are put down to chance.
CHANCE = 3
# A correction is itself uncertain by about a quarter of its size.
_LARGEST_CORRECTION = 4 * _MEAN_ERROR
# The share of the hyperparameters' probability that interpolation may misplace.
_MISPLACED = 0.2
# A mode with less of the mass than this hardly moves a 94% interval.
ELSEWHERE = 0.03
# Below this acceptance, the exact draws of the latent values stick.
_LEAST_ACCEPTANCE = 0.5
# Fewer effective draws than this misjudge a standard deviation by a third of what is promised.
_LEAST_EFFECTIVE = 200


@dataclass
class Diagnostics:
    skew: float = 0.0  # the error in the gradient of Laplace's normal, in standard deviations
    correction: float = 0.0  # how far the exact density moved the hyperparameters, in the same
    misplaced: float = 0.0  # the share of their probability that interpolation got wrong
    elsewhere: float = 0.0  # the mass at another of their modes, over that at the main one
    effective_draws: float = np.inf  # in the pool from which theirs are picked
    unbounded: bool = False  # whether their density failed to fall in some direction
    acceptance: float = 1.0  # of the exact draws of the latent values
    score: float = 0.0  # as `score_error` gives it
    misses_a_mode: bool = False  # whether a search from the finished draws found one
    shoulders: Sequence[str] = ()  # the variables with far mass that the draws miss

    def faults(self, hyperparameters: str) -> list[str]:
        """Each reason to doubt the draws, as a clause."""
        tests = {
            f"the exact density moves {hyperparameters} by {self.correction:.2g} standard "
            "deviations, too far for the correction to be trusted": (
                self.correction <= _LARGEST_CORRECTION
            ),
            f"the posterior of {hyperparameters} does not fall away in every direction, as "
            "happens with an improper prior": not self.unbounded,
            f"the posterior of {hyperparameters} is too irregular to interpolate": (
                self.misplaced <= _MISPLACED and self.effective_draws >= _LEAST_EFFECTIVE
            ),
            "the latent variables are too far from normal to be drawn accurately": (
                self.acceptance >= _LEAST_ACCEPTANCE and self.score <= 1
            ),
            f"the posterior of {', '.join(self.shoulders)} has a heavy shoulder, far from its "
            "peak, that the draws do not cover": self.misses_a_mode or not self.shoulders,
        }
        return [clause for clause, passed in tests.items() if not passed]

    def doubts(self, joint: Joint) -> Iterator[Doubt]:
        if self.misses_a_mode or not self.elsewhere <= ELSEWHERE:
            yield Doubt(
                "second_mode",
                IncompleteWarning,
                "The posterior has more than one mode, and the draws do not cover them in "
                "proportion. The log evidence may be too low. Use pz.sample_multimodal, or a prior "
                "that settles the sign or the order; pm.sample would stay in one mode too.",
            )
        if faults := self.faults(", ".join(rv.name for rv in joint.kept)):
            yield Doubt(
                "poor_laplace",
                AccuracyWarning,
                f"The Laplace approximation is poor for this model: {'; '.join(faults)}. The "
                "draws and the log evidence may be wrong. Use pm.sample.",
            )


def score_error(joint: Joint, u: Array, z: Array) -> float:
    """How far the finished draws are from Bartlett's identities, over what is tolerated.

    Under the exact posterior, the log density's slope along any latent direction has mean 0, and
    its variance is the mean curvature. The direction raises all that is added to the fields, such
    as an intercept. Its slope is the number of points less the abundance, which the data fix so
    tightly that errors show there first.
    """
    direction = np.ones(u.shape[1])
    for rv in joint.fields:
        direction[joint.slices[rv]] = 0
    if not direction.any():
        direction[0] = 1  # the first field's longest wave
    slopes = []
    curvatures = []
    for row in range(n := len(u)):
        value, slope, product, precision = joint.hessian_product(
            u[row], z[row], np.array(1.0), direction
        )
        if not np.isfinite(value + slope.sum()):
            return np.inf
        slopes.append(slope @ direction)
        curvatures.append((product + precision * direction) @ direction)
    if not (curvature := np.mean(curvatures)) > 0:
        return np.inf if np.any(slopes) else 0.0
    scores = np.array(slopes) / np.sqrt(curvature)
    squares = scores**2 - np.array(curvatures) / curvature
    of_mean = abs(scores.mean()) / (_MEAN_ERROR / 2 + CHANCE / np.sqrt(n))
    of_variance = abs(squares.mean()) / (2 * _SD_ERROR + CHANCE * np.sqrt(2 / n))
    return float(max(of_mean, of_variance))
