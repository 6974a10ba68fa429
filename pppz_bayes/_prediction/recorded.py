"""The posterior mean intensity of what is recorded, as the summaries of a pattern need it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._core.checks import Array
from .._core.limits import refuse_past
from .._model.draws import spread_rows
from .intensity import intensities
from .prediction import Fit
from .summary_functions import RescaledGaps

# The mean is over this many draws. The data and the replicas share it, so its error is no bias.
_DRAWS = 32
# What events add to the intensity is worked out anew for each replica, at this many of those.
_TRIGGERING_DRAWS = 8
# The cumulative intensity is summed over this many equal parts of the line, or over the larger
# number if a `where=` constraint cuts it at unknown places. Events cut the parts further.
_PARTS = 512
_PARTS_UNDER_CONSTRAINT = 2**15
# Each part has up to this many steps, the shortest first, as an event may start a steep decay.
_STEPS = 16
# The most values of the cumulative intensity, as patterns times steps: 800 MB.
MAX_CUMULATIVE = 100_000_000
# The intensity is raised to this share of its highest value in the data, to keep weights finite.
_FLOOR = 1e-12


def group_labels(fit: Fit) -> list[str]:
    """A name for each pattern if they are distinct groups, and none if they are mere replicates."""
    labels = fit.process.batch()[1]
    if labels is None:
        labels = [f"pattern {i}" for i in range(fit.law.patterns)]
    return [str(label) for label in labels] if len(labels) > 1 else []


class MeanIntensity:
    """The mean over a few draws, for each pattern, of the part that its points do not trigger."""

    def __init__(self, fit: Fit) -> None:
        self.draws = fit.recorded(spread_rows(fit.dataset, _DRAWS))

    def __call__(self, pattern: int, x: Array) -> Array:
        """At places `(d, n)`. It is 0 outside the window."""
        mean = np.zeros(x.shape[1])
        for part, values in intensities([[batch[pattern].background] for batch in self.draws], x):
            mean[part] = values[:, 0].mean(axis=0)
        return mean


class InverseIntensity:
    """The weights of points in the inhomogeneous K."""

    def __init__(self, fit: Fit, observed: Sequence[Array]) -> None:
        self.mean = MeanIntensity(fit)
        highest = max(self.mean(k, x).max(initial=0) for k, x in enumerate(observed))
        if not 0 < highest < np.inf:
            raise ValueError(
                f"The mean intensity at the observed points is at most {highest}, so they cannot "
                "be weighed by it. Use draws that fit the data."
            )
        self.highest = highest

    def __call__(self, replicas: Sequence[Sequence[Array]]) -> list[tuple[Array, ...]]:
        """Weights by replica and pattern. Many replicas at once share the cost of each call."""
        by_pattern = []
        for k, patterns in enumerate(zip(*replicas)):
            relative = self.mean(k, np.hstack(patterns)) / self.highest
            ends = np.cumsum([x.shape[1] for x in patterns])
            by_pattern.append(np.split(1 / np.maximum(relative, _FLOOR), ends[:-1]))
        return list(zip(*by_pattern))


def rescaled_gaps(fit: Fit, observed: Sequence[Array]) -> RescaledGaps:
    """The summary that measures time by each pattern's cumulative intensity."""
    region = fit.region
    if region.d != 1:
        raise ValueError('statistic="rescaled" is for a process on a line. Use "L", "K" or "pcf".')
    parts = _PARTS_UNDER_CONSTRAINT if region.has_predicate else _PARTS
    even = np.linspace(region.low[0, 0], region.high[0, 0], parts + 1)
    ends = [part.spans for part in fit.law.parts or [fit.law.region] if part.spans is not None]
    edges = np.unique(np.concatenate([even, *observed, *ends], axis=None))
    moments = len(observed) * len(edges)
    things = 'moments in all the patterns, for statistic="rescaled",'
    refuse_past(MAX_CUMULATIVE, moments, things, "Check a model of some of the patterns.")
    steps = min(_STEPS, MAX_CUMULATIVE // moments)
    times = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(steps) / steps) ** 2
    times = np.append(times, edges[-1])
    middles = (times[None, 1:] + times[None, :-1]) / 2
    mean = MeanIntensity(fit)
    cumulative = np.zeros((len(observed), len(times)))
    for k in range(len(observed)):
        cumulative[k, 1:] = np.cumsum(mean(k, middles) * np.diff(times))
    some = mean.draws[:: max(len(mean.draws) // _TRIGGERING_DRAWS, 1)]

    def rescale(patterns: Sequence[Array], k: int) -> Array:
        triggered = sum(batch[k].triggered_before(patterns) for batch in some) / len(some)
        return np.interp(np.sort(patterns[k][0]), times, cumulative[k]) + triggered

    return RescaledGaps(rescale)
