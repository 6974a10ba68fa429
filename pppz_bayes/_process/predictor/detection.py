"""`detection=`: the chance that a point is recorded, by which an intensity is thinned."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._core.windows.window import Region
from ..._model.graphs import substitute
from ..graph.preparing import prepared, soften_poles, split_exponentials
from ..graph.traced import Traced
from ..graph.tracing import at_a_point, at_rows, graph_of
from ..observed import Observed
from ..terms.covariates.covariate import Covariate, recording
from .capture import (
    all_points,
    checked,
    count_outputs,
    count_patterns,
    cut_out_the_model,
    fixed_outputs,
    one_output,
    read_function,
    read_nodes,
)
from .random import RandomPredictor
from .typical import typical_values

# A chance is watched at this many spread places, and at as many of the observed points.
_WATCHED = 128
_ROUNDING = 1e-9
# A chance of 0 is taken to be this, since an infinite log would spoil the gradient.
_LEAST_CHANCE = 1e-300
# The sets of prior values at which it is tried when the process is built.
_TRIED = 40


class Detection:
    """The chance of being recorded, at some places where it must lie between 0 and 1."""

    def __init__(self, traced: Traced, region: Region, points: Array) -> None:
        self.traced = traced
        self.region = region
        self.x = np.hstack([region.spread(_WATCHED), points[:, :: points.shape[1] // _WATCHED + 1]])
        self.sites = traced.sites(self.x)

    def in_range(self, inputs: Sequence[TensorVariable]) -> TensorVariable:
        chance = self.sites.symbolic(inputs)
        return ~pt.any((chance < -_ROUNDING) | (chance > 1 + _ROUNDING))

    def complaint(self, values: Sequence[Array]) -> str | None:
        """What is wrong at these values of the predictor's inputs, if anything."""
        chance = self.sites.numeric(values[: len(self.traced.placeholders)])
        excess = np.nan_to_num(np.maximum(chance - 1, -chance), nan=0)
        if excess.max() <= _ROUNDING:
            return None
        worst = np.unravel_index(excess.argmax(), excess.shape)
        return (
            f"detection must be a chance between 0 and 1, but it is {chance[worst]:.6g} at "
            f"{self.region.describe(self.x[:, worst[0]])}. Return the chance itself, not its log "
            "or a percentage, and give its variables priors that keep it in range. Effort that "
            "may exceed 1 belongs in log_intensity."
        )

    def check_prior(self, typical: Sequence[Sequence[Array]]) -> None:
        """Refuse a chance that is out of range for most of the prior."""
        complaints = [text for text in map(self.complaint, typical) if text is not None]
        if 2 * len(complaints) > len(typical):
            raise ValueError(complaints[0])


@dataclass
class Thinned:
    recorded: RandomPredictor  # on the surveyed part
    population: RandomPredictor  # on the whole window
    detection: Detection


def capture_thinned(
    log_intensity: Callable[..., Any] | None,
    detection: Callable[..., Any],
    window: Region,
    surveyed: Region,
    data: Observed,
    nodes: int | None,
    vectorized: bool | None,
    what: str = "log_intensity",
) -> Thinned:
    """The predictors with and without detection. They have the same inputs.

    If the first function is not the `log_intensity`, it is a factor of the intensity itself.
    """
    if not callable(detection):
        raise TypeError(
            f"detection must be a function of a point, got {detection!r}. For a constant chance, "
            "write lambda s: chance."
        )
    nodes = read_nodes(nodes)
    points = all_points(data, window)
    functions = [read_function(log_intensity), read_function(detection)]
    x, outs, hidden = _graphs(functions, surveyed, vectorized)
    (log, chance), placeholders, inputs = cut_out_the_model(outs, x)
    typical = typical_values(inputs)

    def patterns_of(out: TensorVariable, what: str) -> int:
        outputs = count_outputs(x, out, placeholders, surveyed, typical)
        return count_patterns(outputs, data, False, what)

    def traced(out: TensorVariable, patterns: int) -> Traced:
        if out.ndim == x.ndim and patterns == 1:
            out = out.sum(axis=-1)
        return Traced(x, prepared(x, out, placeholders), placeholders)

    def predictor(
        out: TensorVariable, region: Region, patterns: int, called: set[Covariate]
    ) -> RandomPredictor:
        graph = traced(out, patterns)
        graph.covariates |= called
        return RandomPredictor(graph, inputs, region, False, points, typical, nodes, patterns)

    intensities = patterns_of(log, what)
    if what != "log_intensity":
        _check_not_negative(traced(log, intensities), typical[:_TRIED], window, what)
        log = _log_of(log)
    chances = patterns_of(chance, "detection")
    chance = soften_poles(chance, placeholders)
    watched = Detection(traced(chance, chances), surveyed, points)
    watched.check_prior(typical[:_TRIED])

    logs, rest = split_exponentials(chance)
    if rest is not None:
        factor = traced(rest, patterns_of(rest, "detection"))
        _check_recordable(factor, typical[:_TRIED], data, window)
        logs.append(pt.log(pt.maximum(rest, _LEAST_CHANCE)))
    recorded = predictor(
        sum(logs, log), surveyed, max(intensities, chances), {*hidden[0], *hidden[1]}
    )
    return Thinned(checked(recorded), predictor(log, window, intensities, hidden[0]), watched)


def _log_of(factor: TensorVariable) -> TensorVariable:
    """Undefined where the factor is not positive, with a finite gradient all the same."""
    logs, rest = split_exponentials(factor)
    if rest is not None:
        logs.append(pt.log(pt.maximum(rest, _LEAST_CHANCE)) + pt.switch(rest > 0, 0.0, -np.inf))
    return sum(logs[1:], logs[0])


def _check_not_negative(
    factor: Traced, typical: Sequence[Sequence[Array]], window: Region, what: str
) -> None:
    """Refuse a function that is negative somewhere for most of the prior."""
    sites = factor.sites(window.spread(_WATCHED))
    if 2 * sum(bool((sites.numeric(values) < 0).any()) for values in typical) > len(typical):
        raise ValueError(
            f"{what} is negative in part of the window. Return the number itself and not its log, "
            "as in size * exp(b * covariate(s))."
        )


def _check_recordable(
    factor: Traced, typical: Sequence[Sequence[Array]], data: Observed, window: Region
) -> None:
    """Refuse an observed point at which a factor of the chance is 0 for all these values."""
    for i, x in enumerate(data.patterns if typical else ()):
        unseen = np.arange(x.shape[1])
        for values in typical:
            if not len(unseen):
                break
            chance = factor.sites(x[:, unseen]).numeric(values).reshape(len(unseen), -1)
            unseen = unseen[chance[:, i % chance.shape[1]] == 0]
        if len(unseen):
            raise ValueError(
                f"detection is 0 at {len(unseen)} of {x.shape[1]} observed points (first: "
                f"{data.name(i, unseen[0])}, {window.describe(x[:, unseen[0]])}), so they could "
                "not have been recorded. Mend it or drop them."
            )


def _graphs(
    functions: Sequence[Callable[..., Any]], region: Region, vectorized: bool | None
) -> tuple[TensorVariable, list[TensorVariable], list[set[Covariate]]]:
    """The graphs of several functions at one symbolic point, or else at the same symbolic rows.

    Ordinary Python code enters as a covariate. Its graph then hides the covariates that it calls
    itself, so those are returned too.
    """
    symbolic = []
    graphs = []
    hidden = []
    for f in functions:
        graph = graph_of(f, region)
        with recording() as called:
            if graph is None:
                f = _as_covariates(f, fixed_outputs(f, region, vectorized))
                graph = at_a_point(f, region)
        symbolic.append(f)
        graphs.append(graph)
        hidden.append(called)
    x = max((x for x, _ in graphs), key=lambda x: x.ndim)
    if x.ndim > 1:
        return x, [at_rows(f, region, x) for f in symbolic], hidden
    return x, [substitute(out, [point], [x]) for point, out in graphs], hidden


def _as_covariates(f: Callable[..., Any], outputs: int) -> Callable[..., Any]:
    if outputs == 1:
        return Covariate(f)
    each = [Covariate(partial(one_output, f, i)) for i in range(outputs)]
    return lambda s: [covariate(s) for covariate in each]
