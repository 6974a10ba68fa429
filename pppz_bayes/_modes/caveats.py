"""Doubts about a search for modes, and about what it found."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from .._core.doubts import AccuracyWarning, Doubt, IncompleteWarning
from .mass.masses import Masses
from .peaks.classify import ESTIMATES, Kind, Peak
from .result import Modes
from .search.search import ModeSearch

# A maximum this many nats below the best estimate is listed, but needs no warning. A lower mode of
# a posterior may still hold mass. In a likelihood, it lies outside every 99% confidence set.
_NEGLIGIBLE = {"posterior": 10.0, "likelihood": 3.3}
# A stalled climb this many nats above the best maximum shows that it is not the best.
_HIGHER = 0.01
# If more than this share of the climbs stall, modes may be missing.
_MANY_STALLED = 0.2
# Those stalls do not matter if the best maximum was reached this many times.
_ENOUGH_HITS = 4
# A share of the mass below this changes no weight in its first two decimals.
_NEGLIGIBLE_SHARE = 0.01
# An error of this many nats moves AIC by half the cost of a parameter.
_ROUGH_INTEGRAL = 0.5
_RESCALE = (
    "The density may be noisy or badly scaled: standardise the data, or narrow the search with "
    "window=."
)
_IMPROPER = {
    Kind.RIDGE: (
        "has a flat ridge or plateau in {names}, so the data do not identify a point. Fix a "
        "parameter, or add a prior. See result.improper"
    ),
    Kind.BOUNDARY: (
        "has a maximum on the boundary of {names}. It is an estimate, marked in result.kinds, but "
        "has no standard error there: use pz.profile_likelihood, or jacobian=True"
    ),
    Kind.STEP: (
        "has a maximum on a step in {names}, as with a hard change point. Other values on that "
        "step do as well, and it has no standard error. Lower steps are not listed"
    ),
    Kind.UNBOUNDED: (
        "is unbounded in {names}: a spike, as when a mixture's component collapses or in a "
        "funnel's neck. Keep the scale from 0 by its prior, or use a non-centred form. See "
        "result.improper"
    ),
}
_LOWER_RIDGE = (
    "has a flat ridge or plateau in {names}, only {below:.2g} below its best maximum, so standard "
    "errors understate the uncertainty. Use pz.profile_likelihood, or sample. See result.improper"
)


def about_the_search(search: ModeSearch, inside: list[Peak], max_evals: int) -> Iterator[Doubt]:
    """`inside` are the maxima that lie in the user's window."""
    peaks = search.known.peaks
    if not search.defined and search.n_starts >= 100:
        raise ValueError(
            "The log density or its gradient is not finite at any starting point. Run "
            "model.debug(), or pass a window= in which the model is defined."
        )
    if search.interrupted:
        yield Doubt(
            "interrupted",
            IncompleteWarning,
            f"The search was interrupted. It returns the {len(inside):,} maxima found so far.",
        )
    elif len(peaks) >= search.known.limit or np.isfinite(search.unlisted):
        yield Doubt(
            "too_many_maxima",
            IncompleteWarning,
            f"The search stopped at its limit of {len(peaks):,} maxima, and there may be more, "
            "with mass of their own. Narrow it with window=, or remove the model's symmetries.",
        )
    elif search.cut_short:
        yield Doubt(
            "cut_short",
            IncompleteWarning,
            f"The search ran out of max_evals={max_evals:,} with {len(inside):,} maxima found, and "
            "there may be more. Raise max_evals or narrow the window; pz.count_posterior(result) "
            "estimates how many there are.",
        )
    best = _highest(peaks)
    if best > _highest(inside) + 1e-6:
        yield Doubt(
            "best_outside_window",
            IncompleteWarning,
            "The highest maximum that was met lies outside the window, and is left out. Widen "
            "the window to see it.",
        )
    climbs = search.climbs
    if climbs.highest_stalled > best + _HIGHER:
        yield Doubt(
            "best_missing",
            IncompleteWarning,
            f"A climb stalled at a log density of {climbs.highest_stalled:.6g}, above every "
            f"maximum that was found, so the best one is missing. {_RESCALE}",
        )
    elif climbs.stalled > _MANY_STALLED * search.n_starts and not _is_settled(search):
        yield Doubt(
            "climbs_stalled",
            IncompleteWarning,
            f"{climbs.stalled:,} climbs ended at no maximum, so modes may be missing. {_RESCALE}",
        )


def _highest(peaks: list[Peak]) -> float:
    logps = [np.inf if peak.kind is Kind.UNBOUNDED else peak.optimum.logp for peak in peaks]
    return max(logps, default=-np.inf)


def _is_settled(search: ModeSearch) -> bool:
    """Whether enough climbs did arrive at the best maximum for the stalled ones not to matter."""
    peaks = search.known.peaks
    estimates = [i for i, peak in enumerate(peaks) if peak.kind in ESTIMATES]
    if not estimates:
        return False
    best = max(estimates, key=lambda i: peaks[i].optimum.logp)
    return bool(search.known.family_hits(np.array([best]))[0] >= _ENOUGH_HITS)


def about_the_maxima(modes: Modes, peaks: list[Peak], masses: Masses) -> Iterator[Doubt]:
    floor = modes.logp.max(initial=-np.inf) - _NEGLIGIBLE[modes.objective]
    components = modes._components
    unlisted = 1.0  # the share of the mass that belongs to no estimate
    if len(components.mode):
        unlisted = softmax(components.log_mass)[components.mode < 0].sum()
    # A spike in a posterior matters if mass lies about it. In a likelihood it denies the MLE.
    spikes_matter = modes.objective == "likelihood" or unlisted > _NEGLIGIBLE_SHARE
    for kind, text in _IMPROPER.items():
        notable = [p for p in modes.improper if p.kind == kind]
        if kind is not Kind.UNBOUNDED:
            notable = [p for p in notable if p.logp > floor]
        elif not spikes_matter:
            continue
        if notable:
            names = ", ".join(dict.fromkeys(name for p in notable for name in p.variables))
            below = modes.logp.max(initial=-np.inf) - max(p.logp for p in notable)
            if kind is Kind.RIDGE and below > _HIGHER:
                text = _LOWER_RIDGE
            elif kind is Kind.RIDGE and len(modes) and below < -_HIGHER:
                text += ". It is higher than every listed maximum, so the first is not the best"
            yield Doubt(
                kind.value,
                AccuracyWarning,
                f"The {modes.objective} {text.format(names=names, below=below)}.",
            )
    if len(modes) and len(components.mode) and unlisted > _NEGLIGIBLE_SHARE:
        yield Doubt(
            "mass_unlisted",
            IncompleteWarning,
            f"About {unlisted:.0%} of the mass lies about improper maxima, and is in no weight.",
        )
    if kinks := [peak for peak in peaks if peak.kind is Kind.KINK and peak.optimum.logp > floor]:
        yield Doubt(
            "kink",
            AccuracyWarning,
            f"{len(kinks)} of the modes lie on a kink, so their covariances are rough. Sample to "
            "measure them.",
        )
    if not masses.reliable and len(modes) > 1:
        yield Doubt(
            "rough_weights",
            AccuracyWarning,
            "The posterior is far from normal about its modes, so their weights are rough. "
            "pz.sample_multimodal measures them.",
        )
    yield from about_the_masses(masses)


def about_the_integral(error: float) -> Iterator[Doubt]:
    """`error` is that of Laplace's method at the best maximum, in nats."""
    if abs(error) > _ROUGH_INTEGRAL:
        yield Doubt(
            "rough_marginal",
            AccuracyWarning,
            "Laplace's method is rough for these latent variables: the log-likelihood is about "
            f"{abs(error):.2g} too {'low' if error > 0 else 'high'} at the best maximum, and the "
            "estimates of their spread may be biased. Each has too little data to be nearly "
            "normal. Check the result with pm.sample.",
        )


def about_the_masses(masses: Masses) -> Iterator[Doubt]:
    if masses.unvisited:
        yield Doubt(
            "mass_unvisited",
            IncompleteWarning,
            f"The mass about {masses.unvisited} more spike(s) or boundary point(s) was not looked "
            "for, and may be missing. Use a non-centred form, or keep scales from 0 by their "
            "priors.",
        )
