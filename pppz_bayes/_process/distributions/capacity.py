"""How many points the padded storage of a pattern must have room for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.checks import whole
from ..._core.limits import refuse_past
from ..._model.priors import typical_draws
from ..laws.law import Law

# One draw of this capacity takes 80 MB for each coordinate.
MAX_CAPACITY = 10_000_000
# Numbers in one draw of a whole batch: 1.6 GB.
MAX_NUMBERS = 200_000_000
# A vague prior could ask for any capacity; past this it has to be asked for.
_MOST_FOR_A_PRIOR = 10_000
_FOR_AN_IMPROPER_PRIOR = 1_000
# Replicas of several patterns have room for this many times the largest, and for at least this.
_REPLICA_FACTOR = 3
_LEAST_FOR_A_REPLICA = 250
# Patterns of a batch at which the prior's sizes are looked at.
_LOOKED_AT = 16
# The nodes with which those sizes are estimated.
_NODES = 4000


def check_size(capacity: int | None, patterns: float, d: int) -> None:
    if capacity is not None:
        refuse_past(MAX_CAPACITY, whole("capacity", capacity), "points", "Lower capacity=.")
    room = capacity or room_for(0)
    things = f"numbers a draw ({patterns:,.0f} pattern(s) with a capacity of {room:,})"
    refuse_past(MAX_NUMBERS, patterns * (room + 1.0) * d, things, "Lower shape or capacity.")


def room_for(mean: float) -> int:
    """A capacity that a Poisson count of this mean passes less than once in 1e12 draws."""
    return int(mean + 8 * np.sqrt(mean) + 30)


def choose_capacity(law: Law, arguments: Sequence[Any], observed: int) -> int:
    """Room for replicas of the data, and within reason for what the prior can produce."""
    for_data = room_for(2 * observed)
    draws = typical_draws(arguments)
    if draws is None:
        return max(for_data, _FOR_AN_IMPROPER_PRIOR)
    if "integral" not in law.parameters:
        law = law.with_predictor(law.predictor.rough(_NODES))
    rng = np.random.default_rng(0)
    sizes = []
    for values in zip(*draws) if draws else [()]:
        parameters = law.split(values)[0]
        if all((p > 0).all() for p in parameters):
            shape = np.broadcast_shapes(*map(np.shape, parameters), (law.predictor.patterns,))
            sizes.append(
                max(law.mean_size(one, rng) for one in law.each(shape, values)[:_LOOKED_AT])
            )
    sizes_seen = np.nan_to_num(np.array(sizes or [np.inf]), nan=0, posinf=1e30) + 1
    top = min(sizes_seen.max(), 1e30)
    spread = top / min(np.median(sizes_seen), top)
    # Thousands of draws reach further into the tail than these few; in logs, about twice as far.
    limit = max(_MOST_FOR_A_PRIOR, 8 * observed) if spread > 10 else MAX_CAPACITY / 2
    return max(for_data, room_for(min(top * spread, limit if top < limit else _MOST_FOR_A_PRIOR)))


def replica_capacity(capacity: int, observed: int, patterns: int) -> int:
    """The room that draws need once the data have spoken. A single pattern can afford far more."""
    least = _LEAST_FOR_A_REPLICA if patterns > 1 else _MOST_FOR_A_PRIOR
    return min(capacity, max(room_for(_REPLICA_FACTOR * observed), least))
