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
from .audit import Audit, Effort, cost_of_a_point, fitted_values, some_patterns, totals
from .observed_points import is_even, rounding_steps, shift_by_rounding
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
# With a random pattern: the draws of the prior that are looked at, and those that are kept if
# their log counts are this near the data's; and the shift that is reported.
_PRIOR_DRAWS = 48
_NEAREST = 6
_FARTHEST = 2.0
_SURELY_WRONG = 1.0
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
    if not isinstance(predictor, RandomPredictor) or not events:
        return predictor
    if predictor.reads_a_pattern and law.is_fitted_alone:
        return _sound_for_a_pattern(law, predictor, parameters, data, chosen, name)
    if events < _FEWEST_POINTS:
        return predictor
    is_exact = predictor.is_level and not predictor.region.has_predicate
    has_rule = not (is_exact or law.states_its_integral)
    steps = np.zeros(law.region.d)
    if law.can_be_rounded and not predictor.is_level:
        steps = rounding_steps(predictor.data, law.region)
        steps[[is_even(values) for values in predictor.data]] = 0
    if not (law.is_fitted_alone and (has_rule or steps.any())):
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
    if shift > TOLERATED:
        warn("coarse_rule", AccuracyWarning, too_coarse(name, shift, _cure(predictor)))
    return predictor


def _sound_for_a_pattern(
    law: Law,
    predictor: RandomPredictor,
    parameters: Sequence[TensorVariable],
    data: Observed,
    chosen: Array,
    name: str,
) -> Predictor:
    """The same where a random pattern is among the arguments, so that no fit can be climbed to.

    It is judged at the draws of the prior that expect most nearly the observed counts. Those are
    less like a fit, so only a larger shift is reported.
    """
    sizes = np.array([data.patterns[j].shape[1] for j in chosen])
    draws: Draws = [
        [law.typical(law.of_pattern(data.shape, values, j)) for j in chosen]
        for values in typical_values([*parameters, *predictor.inputs])[:_PRIOR_DRAWS]
    ]
    with np.errstate(all="ignore"):
        distances = np.abs(np.log(sizes / totals(draws))).max(axis=1) if draws else np.empty(0)
    draws = [draws[i] for i in np.argsort(distances)[:_NEAREST] if distances[i] < _FARTHEST]
    if not draws:
        return predictor
    audit = Audit(law, draws, predictor.data, sizes.sum(), _EFFORT)
    shift = audit.judge(law, _REFINED).shift
    if law.states_its_integral:
        if shift > _SURELY_WRONG:
            warn("wrong_integral", AccuracyWarning, wrong_integral(name, shift))
        return predictor
    for _ in range(_ROUNDS if predictor.nodes is None else 0):
        if shift > _REFINED:
            predictor = replace(predictor, nodes=min(_GROWTH * predictor.size, FEWEST_NODES))
            shift = audit.judge(law.with_predictor(predictor), _REFINED).shift
    if shift > _SURELY_WRONG:
        warn("coarse_rule", AccuracyWarning, too_coarse(name, shift, "Give integral=."))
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


def wrong_integral(name: str, shift: float) -> str:
    return (
        f"The integral= of {name!r} disagrees with an estimate from random points, which would "
        f"move the posterior by about {shift:.2g} standard deviations. Check its formula. If it "
        "uses sum_over on dates, those count from the start of that pattern's own window."
    )
