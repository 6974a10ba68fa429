"""Mass that lies far from the peak, on a shoulder, as under a Cauchy or a spike-and-slab prior.

Checks at the draws cannot see it, since the draws seldom go there. So the density is followed out
from the peak, and set against its steepest fall so far, above which no log-concave density rises.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import cumulative_trapezoid, trapezoid

from ..._core.checks import Array
from ..hessian.waves import unit_vectors
from ..latent import Latent
from .diagnostics import ELSEWHERE

# A walk ends where the log density has fallen this far: below a slab a million times as wide as
# its spike. The distances, in standard deviations, reach as far.
_DEPTH = 15.0
_DISTANCES = 2.0 ** np.arange(-1, 23)
# A shoulder that would get three of 1,000 draws counts too, if it holds this share of the
# variance: losing that makes a standard deviation 15% too small.
_SLIGHT = 0.003
_OF_VARIANCE = 0.28
# A normal falls by 1/8 in the first step. After a fall like this, its width is the shoulder's.
_NEEDLE = 5.0


def has_shoulder(
    log_density: Callable[[float], float], drawn_beyond: Callable[[float], float] = lambda x: 0.0
) -> bool:
    """Along one line, with the peak at 0 and a log density of 0 there.

    `drawn_beyond` gives the share of the draws that lie further out. Half of what is due will do.
    """
    whole = np.zeros((2, 1))  # the mass, and the second moment
    beyond = []  # the same of the shoulder, past each point
    drawn = []
    first_steps = []
    for sign in (-1, 1):
        values = [0.0]
        for distance in _DISTANCES:
            values.append(np.fmax(log_density(sign * distance), -_DEPTH))
            if values[-1] == -_DEPTH:
                break
        x = np.r_[0, _DISTANCES][: len(values)]
        steepest = np.minimum.accumulate(np.diff(values) / np.diff(x))
        concave = np.r_[0, np.cumsum(steepest * np.diff(x))]
        powers = np.array([x**0, x**2])
        whole += trapezoid(powers * np.exp(values), x)[:, None]
        within = cumulative_trapezoid(powers * (np.exp(values) - np.exp(concave)), x)
        beyond.append(within[:, -1:] - within)
        drawn += [drawn_beyond(sign * distance) for distance in x[1:]]
        first_steps.append(values[1])
    mass, variance = np.hstack(beyond) / whole
    counts = (mass > ELSEWHERE) | ((mass > _SLIGHT) & (variance > _OF_VARIANCE))
    return bool((counts & (mass > 2 * np.array(drawn))).any() or max(first_steps) < -_NEEDLE)


def has_latent_shoulder(latent: Latent, entries: Array) -> bool:
    """Along any of these entries, while the others follow it as they do under Laplace's normal."""
    at = latent.at

    def along(direction: Array, x: float) -> float:
        return float(latent.joint.value(at.mode + x * direction, at.z, at.jacobian)[0] - at.logp)

    covariances = latent.factor.solve(unit_vectors(entries, len(at.mode)).T).T
    directions = (row / np.sqrt(row[entry]) for entry, row in zip(entries, covariances))
    return any(has_shoulder(partial(along, direction)) for direction in directions)
