"""How many points the padded storage of a pattern must have room for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.checks import whole
from ..._core.limits import refuse_past
from ..._model.priors import typical_draws
from ..laws.law import Batch, Law

# One draw of this capacity takes 80 MB for each coordinate.
MAX_CAPACITY = 10_000_000
# Numbers in one draw of a whole batch: 1.6 GB.
MAX_NUMBERS = 200_000_000
# A vague prior could ask for any capacity; past this it has to be asked for.
_MOST_FOR_A_PRIOR = 10_000
_FOR_AN_IMPROPER_PRIOR = 1_000
# Replicas have room for this many times the largest observed pattern, and for at least this. A lone
# pattern needs the smaller factor, since no larger one was left out by chance.
_REPLICA_FACTOR = 3
_LONE_FACTOR = 2
_LEAST_FOR_A_REPLICA = 250
# Sizes that are drawn to see how much they vary, and the patterns that settle how much they can.
_SIZES_DRAWN = 200
_SETTLING_PATTERNS = 10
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
    if not law.knows_its_size:
        return max(room_for(8 * observed), _FOR_AN_IMPROPER_PRIOR)
    draws = typical_draws(arguments)
    if draws is None:
        return max(for_data, _FOR_AN_IMPROPER_PRIOR)
    law = law.rough(_NODES)
    rng = np.random.default_rng(0)
    sizes = []
    for values in zip(*draws) if draws else [()]:
        parameters = law.split(values)[0]
        if all(np.all(condition.holds) for condition in law.conditions(parameters)):
            shapes = [p.shape[:ndim] for p, ndim in zip(parameters, law.batch_ndims(parameters))]
            shape = np.broadcast_shapes(*shapes, (law.patterns,))
            sizes.append(
                max(law.mean_size(one, rng) for one in law.each(shape, values)[:_LOOKED_AT])
            )
    sizes_seen = np.nan_to_num(np.array(sizes or [np.inf]), nan=0, posinf=1e30) + 1
    top = min(sizes_seen.max(), 1e30)
    spread = top / min(np.median(sizes_seen), top)
    # Thousands of draws reach further into the tail than these few; in logs, about twice as far.
    limit = max(_MOST_FOR_A_PRIOR, 8 * observed) if spread > 10 else MAX_CAPACITY / 2
    return max(for_data, room_for(min(top * spread, limit if top < limit else _MOST_FOR_A_PRIOR)))


def replica_capacity(law: Law, batch: Batch) -> int:
    """The room that draws need once the data have spoken, as judged by the first of them.

    Draws of a prior, or for other covariates, can be far larger than the data. So a lone pattern
    keeps much room unless this draw looks like a posterior's.
    """
    assert law.data is not None
    largest = max(x.shape[1] for x in law.data.patterns)
    rng = np.random.default_rng(0)
    some = batch[:_LOOKED_AT]
    repeats = 1 if law.is_poisson else _SIZES_DRAWN // len(some)
    sizes = np.array([law.mean_size(one, rng) for one in some for _ in range(repeats)])
    top = np.fmin(max(sizes.max(), largest), law.capacity)
    if len(batch) > 1:
        settled = law.is_poisson or len(batch) >= _SETTLING_PATTERNS
        factor = _REPLICA_FACTOR
    else:
        agrees = (sizes.mean() - largest) ** 2 < 16 * (largest + sizes.var())
        settled = agrees and sizes.std() < largest / 8
        factor = _LONE_FACTOR if settled else _REPLICA_FACTOR
    least = _LEAST_FOR_A_REPLICA if settled else _MOST_FOR_A_PRIOR
    return min(law.capacity, max(room_for(factor * top), least))
