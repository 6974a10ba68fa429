"""Checking a new process's rule at parameters that fit its data, to refine it or warn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._core.doubts import AccuracyWarning, InputWarning, warn
from ..._core.windows.window import Region
from ..integral.mesh import FEWEST_NODES
from ..laws.law import Draws, Law
from ..observed import Observed
from ..predictor.predictor import Predictor
from ..predictor.random import RandomPredictor
from ..predictor.typical import typical_values
from .audit import Audit, Effort, cost_of_a_point, fitted_values, some_patterns
from .observed_points import rounding_steps, shift_by_rounding
from .quick_fit import FITTING_NODES, NormalPrior, QuickFit, nearest_in_size

# A rule is refined above the first shift, in posterior standard deviations, and reported above the
# second.
_REFINED = 0.12
TOLERATED = 0.25
_EFFORT = Effort(points=2**13, work=4e7)
# The multiplications that a fit may take. One that could not have this many values is not made.
_FIT_WORK = 4e8
_FEWEST_EVALUATIONS = 40
# What a call costs besides its points, in the same units.
_CALL = 50_000
# With fewer points, the prior decides the fit, and only `check_integral` can know where.
_FEWEST_POINTS = 10
_ROUNDS = 3
_GROWTH = 4
# Beyond this size each gradient is slow, so the user should choose.
_MOST_NODES = 500_000


def sound_predictor(
    law: Law, parameters: Sequence[TensorVariable], data: Observed, name: str
) -> Predictor | None:
    """The law's predictor, with a finer rule if its own would move the posterior."""
    predictor = law.predictor
    sizes = [x.shape[1] for x in data.patterns]
    chosen = np.array([j for j in some_patterns(sizes) if sizes[j]], int)
    events = sum(sizes[j] for j in chosen)
    if not isinstance(predictor, RandomPredictor) or events < _FEWEST_POINTS:
        return predictor
    is_exact = predictor.is_level and not predictor.region.has_predicate
    has_rule = not (is_exact or law.states_its_integral)
    steps = np.zeros(law.region.d)
    if law.can_be_rounded and not (predictor.is_level or predictor.reads_a_pattern):
        steps = rounding_steps(predictor.data, law.region)
    if not (law.is_fitted_alone and (has_rule or steps.any())):
        return predictor
    typical = typical_values([*parameters, *predictor.inputs]) if parameters else predictor.typical
    if not typical:
        return predictor
    held = {len(parameters) + use.coefficients for use in predictor.traced.fields}
    prior = None if predictor.reads_a_pattern else NormalPrior(typical, held)
    # Errors in the patterns that are left out are taken to be of the same sign.
    weight = (sum(sizes) / events) ** 0.5

    for round_ in range(_ROUNDS + 1):
        law = law.with_predictor(predictor)
        nodes = sum(rule.sites.n for rule in predictor.rough(FITTING_NODES).factors())
        evaluations = _FIT_WORK / (
            (nodes + events) * cost_of_a_point(predictor) + _CALL * len(chosen)
        )
        if evaluations < _FEWEST_EVALUATIONS and not round_:
            return predictor
        if prior is None:
            found = nearest_in_size(law, typical, data, chosen)
        else:
            fit = QuickFit(law, prior, data.patterns, chosen, data.shape)
            found = fit.draws(int(max(evaluations, _FEWEST_EVALUATIONS)))
        if found is None:
            return predictor
        draws, scales = found
        if steps.any() and not round_:
            moved = weight * shift_by_rounding(draws, [data.patterns[j] for j in chosen], steps)
            if moved > TOLERATED:
                warn("rounded_points", InputWarning, _rounded(law.region, steps, moved))
        if not has_rule:
            return predictor
        audit = Audit(law, draws, predictor.data, events, _EFFORT, weight, scales)
        shift = audit.judge(law, _REFINED).shift
        if shift <= _REFINED or round_ == _ROUNDS:
            break
        finer = _finer(predictor, draws)
        if finer is None:
            break
        predictor = finer
    if shift > TOLERATED and prior is not None:  # Draws of a prior are too unlike a fit to warn by.
        warn("coarse_rule", AccuracyWarning, too_coarse(name, shift, _cure(predictor)))
    return predictor


def _finer(predictor: RandomPredictor, draws: Draws) -> RandomPredictor | None:
    """First let the rule follow the fitted intensity, and then give it more nodes."""
    if predictor.nodes is not None and not predictor.fitted:  # The user chose its size.
        return None
    fitted = fitted_values(predictor, draws)
    if not predictor.fitted and not (predictor.traced.affine or predictor.traced.fields):
        return replace(predictor, fitted=fitted)
    nodes = min(
        _GROWTH * max(predictor.size, predictor.nodes or 0), predictor.most_nodes, _MOST_NODES
    )
    return replace(predictor, fitted=fitted, nodes=nodes) if nodes > 1.5 * predictor.size else None


def _cure(predictor: RandomPredictor) -> str:
    if predictor.nodes is not None and not predictor.fitted and predictor.nodes < FEWEST_NODES:
        return "Leave out nodes=, so that the rule can follow the data."
    nodes = min(_GROWTH * max(predictor.size, predictor.nodes or 0), predictor.most_nodes)
    if nodes <= predictor.size:
        return "More nodes are over the limit: give integral=, or shrink the window."
    return f"Try nodes={nodes} or more, or give integral=."


def _rounded(region: Region, steps: Array, shift: float) -> str:
    found = " and ".join(f"{s:.4g} along {name}" for name, s in zip(region.axis_labels, steps) if s)
    return (
        f"The observed points seem to be rounded, to steps of {found}. Taking them as exact moves "
        f"the posterior by about {shift:.2g} standard deviations. Pass resolution= with that step, "
        "such as 1 for whole years or '1D' for whole days."
    )


def too_coarse(name: str, shift: float, cure: str) -> str:
    return (
        f"The integration rule of {name!r} is too coarse: beside an estimate from random points, "
        f"it would move the posterior by about {shift:.2g} standard deviations. {cure}"
    )
