"""How far Laplace's integral over the latent variables is from the exact one.

Draws of its normal approximation are weighed by the exact density. If that is normal too, every
weight is 1.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import logsumexp

from .._core.checks import Array
from .marginal import Marginal

# Pairs of opposite draws: enough to see that the density is normal, and to measure an error.
_FIRST_PAIRS = 5
_PAIRS = 300
# Log weights that vary less than this are those of a normal density, but for rounding.
_NORMAL = 1e-4
# If their variance is greater, a few weights decide the mean, and their moments are a better guide.
_MOST_VARIANCE = 4.0
_LANCZOS_STEPS = 12


def laplace_error(marginal: Marginal, z: Array, rng: np.random.Generator) -> float:
    """The exact log density at `z` less Laplace's; but 0 if that is within the check's noise."""
    joint = marginal.laplace.joint
    at = marginal.laplace.at(z, jacobian=False)
    if at is None:
        return 0.0
    unit = 1 / np.sqrt(np.abs(at.information + at.precision))
    pairs = []
    for i in range(_PAIRS):
        noise = rng.standard_normal(len(unit))
        move = unit * _root_times(lambda v: at.factor.solve(v / unit) / unit, noise)
        product = joint.curve(at.mode, at.z, at.jacobian, move)[2] + at.precision * move
        exact = [joint.value(at.mode + sign * move, at.z, at.jacobian)[0] for sign in (1, -1)]
        pairs.append(np.array(exact) - at.peak + move @ product / 2)
        if i + 1 == _FIRST_PAIRS and np.abs(pairs).max() < _NORMAL:
            return 0.0
    log_weights = np.nan_to_num(np.array(pairs), nan=-np.inf, neginf=-np.inf)
    estimate = _log_mean(log_weights)
    resampled = [_log_mean(rng.choice(log_weights, len(log_weights))) for _ in range(30)]
    return estimate if abs(estimate) > 2 * np.std(resampled) else 0.0


def _log_mean(log_weights: Array) -> float:
    direct = float(logsumexp(log_weights) - np.log(log_weights.size))
    # The spread of the upper half, since the lower tail is long and holds no weight.
    median, high = np.quantile(np.maximum(log_weights, -1e300), [0.5, 0.8413])
    variance = (high - median) ** 2
    return direct if variance < _MOST_VARIANCE else float(median + variance / 2)


def _root_times(product: Callable[[Array], Array], vector: Array) -> Array:
    """A matrix's square root times a vector, by Lanczos's method from its products alone."""
    length = np.linalg.norm(vector)
    basis = [vector / length]
    diagonal = []
    beside = []
    while True:
        image = product(basis[-1])
        diagonal.append(image @ basis[-1])
        image = image - np.array(basis).T @ (np.array(basis) @ image)
        rest = np.linalg.norm(image)
        if len(basis) == _LANCZOS_STEPS or not rest > 1e-6 * diagonal[0]:
            break
        beside.append(rest)
        basis.append(image / rest)
    values, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside))
    return length * np.array(basis).T @ (vectors @ (np.sqrt(np.abs(values)) * vectors[0]))
