"""The log evidence: the posterior's total mass, over that of the prior."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._model.priors import prior_mass
from ..search.search import ModeSearch
from ..target.problem import Problem
from .masses import Masses

# With a standard error over this, in nats, a Bayes factor is out by over a tenth.
_ROUGH = 0.1
# Over this the evidence is withheld, since the estimate of such an error is itself too low.
_USELESS = 0.3
_CURE = "Try jacobian=True, a non-centred form, integrate= for random effects, or pm.sample_smc."


class LogEvidence(NamedTuple):
    value: float = np.nan
    error: float = np.nan
    caveat: str = ""  # the warning for whoever reads the value


def log_evidence(problem: Problem, masses: Masses, search: ModeSearch) -> LogEvidence:
    prior = prior_mass(problem.model, search.rng)
    if prior.reason:
        return _none(prior.reason)
    if np.isfinite(search.unlisted):
        return _none("there are too many symmetric copies of the modes to list. Order the labels.")
    if not np.isfinite(masses.log_total):
        return _none(f"the search found no maximum about which to measure the mass. {_CURE}")
    value = masses.log_total - prior.log_mass
    error = float(np.hypot(masses.error, prior.error))
    if not error < _USELESS:
        return _none(
            "the posterior is so far from normal about its modes that neither importance sampling "
            f"nor bridge sampling could measure its mass. {_CURE}"
        )
    caveat = ""
    heaviest = masses.components.centre[masses.components.log_mass.argmax()]
    if abs(bias := problem.laplace_error(heaviest, search.rng)) > _ROUGH:
        error = float(np.hypot(error, bias))
        caveat = (
            f"The log evidence is too {'low' if bias > 0 else 'high'} by roughly {abs(bias):.1g}, "
            "the error of Laplace's method for the latent variables. Leave out integrate=."
        )
    elif error > _ROUGH:
        caveat = f"The log evidence is rough: its standard error is at least {error:.2f}. {_CURE}"
    elif search.cut_short or masses.unvisited:
        caveat = "The log evidence may be too low, since the search may have missed some modes."
    return LogEvidence(value, error, caveat)


def _none(reason: str) -> LogEvidence:
    return LogEvidence(caveat=f"There is no log evidence: {reason}")
