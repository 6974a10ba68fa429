"""Checking a new process's rule at parameters that fit its data, to refine it or warn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pytensor.tensor import TensorVariable

from ..._core.doubts import AccuracyWarning, warn
from ..integral.mesh import FEWEST_NODES
from ..laws.law import Draws, Law
from ..observed import Observed
from ..predictor.predictor import Predictor
from ..predictor.random import RandomPredictor
from ..predictor.typical import typical_values
from .audit import Audit, Effort, cost_of_a_point, fitted_values, some_patterns
from .quick_fit import FITTING_NODES, NormalPrior, QuickFit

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
    if is_exact or law.states_its_integral or not law.is_fitted_alone:
        return predictor
    typical = typical_values([*parameters, *predictor.inputs]) if parameters else predictor.typical
    if not typical:
        return predictor
    held = {len(parameters) + use.coefficients for use in predictor.traced.fields}
    prior = NormalPrior(typical, held)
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
        fit = QuickFit(law, prior, data.patterns, chosen, data.shape)
        found = fit.draws(int(max(evaluations, _FEWEST_EVALUATIONS)))
        if found is None:
            return predictor
        draws, scales = found
        audit = Audit(law, draws, predictor.data, events, _EFFORT, weight, scales)
        shift = audit.judge(law, _REFINED).shift
        if shift <= _REFINED or round_ == _ROUNDS:
            break
        finer = _finer(predictor, draws)
        if finer is None:
            break
        predictor = finer
    if shift > TOLERATED:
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


def too_coarse(name: str, shift: float, cure: str) -> str:
    return (
        f"The integration rule of {name!r} is too coarse: beside an estimate from random points, "
        f"it would move the posterior by about {shift:.2g} standard deviations. {cure}"
    )
