"""Mistakes that the observed points reveal: they were rounded, or the intensity reads them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.graph import Constant
from pytensor.graph.traversal import graph_inputs
from scipy.special import logsumexp

from ..._core.checks import Array
from ..._core.windows.quadrature import gauss
from ..._core.windows.window import Region
from ..laws.law import Draws
from ..laws.rounded import ON_AN_EDGE
from ..predictor.predictor import Places, Predictor
from ..predictor.random import RandomPredictor

# A step below this share of the window is too fine to matter, or to be told from rounding error.
_FINEST = 1e-6
# The points of a pattern that are looked at.
_MOST_POINTS = 2000
_MOST_JUMPS = 64
# The intensity is read this share of the window before and after an event. It jumps there if its
# log rises by this much, and far more than over the next such step.
_BESIDE = 1e-9
_JUMP = 1e-4


def rounding_steps(x: Array, region: Region) -> Array:
    """For each axis, the step that the points `(d, n)` seem to be rounded to, or 0."""
    steps = np.zeros(region.d)
    frame = region.frame
    for axis, values in enumerate(map(np.unique, x)):
        if frame.origin is not None and axis == frame.date_axis:
            dates = frame.dates(values).round("s", ambiguous=False, nonexistent="shift_forward")
            if (dates == dates.normalize()).all():  # Months and local days differ in length.
                is_monthly = (dates.day == 1).all()
                whole = (
                    dates.year * 12 + dates.month if is_monthly else np.round(values - values[0])
                )
                count = np.gcd.reduce(np.diff(np.asarray(whole, int)), initial=0)
                steps[axis] = count * (30.44 if is_monthly else 1)
                continue
        steps[axis] = _common_step(values, _FINEST * region.width[axis, 0])
    return steps


def is_even(values: Array) -> bool:
    """Whether they lie once each on a grid, as a design does and rounded random points do not."""
    gaps = np.diff(np.sort(values))
    return bool(np.ptp(gaps) < ON_AN_EDGE * gaps.max())


def _common_step(values: Array, finest: float) -> float:
    """Of sorted, distinct values, by Euclid's algorithm."""
    gaps = np.diff(values)
    step = gaps.min() if len(gaps) > 1 else 0.0
    while step > finest:
        rests = np.abs(gaps - step * np.round(gaps / step))
        if not len(rests := rests[rests > 100 * ON_AN_EDGE * step]):
            return float(step)
        step = rests.min()
    return 0.0


def shift_by_rounding(draws: Draws, patterns: Sequence[Array], steps: Array) -> float:
    """How far the exact likelihood would move `draws` that spread as the posterior, in its sds."""
    region = draws[0][0].law.region
    points = np.hstack(patterns)
    with np.errstate(all="ignore"):
        phases = np.nan_to_num([points[:, 0] / steps, (points - region.low)[:, 0] / steps])
    is_aligned = (np.abs(phases - phases.round()) < 0.05).any(axis=0)
    if region.frame.origin is not None:
        is_aligned[region.frame.date_axis] = True
    # Otherwise the points are the centres of their cells, as they must be if one ends the window.
    rounded_down = is_aligned & (points.max(axis=1) < region.high[:, 0])
    unit, weights = gauss([8 // int(np.count_nonzero(steps)) + 1 if step else 1 for step in steps])
    changes = np.zeros(len(draws))
    for j, pattern in enumerate(patterns):
        x = pattern[:, :: pattern.shape[1] // _MOST_POINTS + 1]
        low = x - np.where(rounded_down, 0, steps / 2)[:, None]
        high = region.clip(low + steps[:, None])
        low = region.clip(low)
        nodes = Places(
            (low[..., None] + (high - low)[..., None] * unit[:, None]).reshape(len(x), -1)
        )
        places = Places(x)
        for i, batch in enumerate(draws):
            logs = np.fmax(batch[j].log_at(nodes), -np.inf).reshape(-1, len(weights))
            change = logsumexp(logs, axis=1, b=weights) - batch[j].log_at(places)
            changes[i] += change.sum(where=np.isfinite(change)) * pattern.shape[1] / places.n
    return float(changes.std())


def reads_its_points(predictor: Predictor, patterns: Sequence[Array]) -> bool:
    """Whether a function of time holds the observed times, or jumps up at each of them."""
    region = predictor.region
    axis = 0 if region.d == 1 else region.frame.time_axis
    pattern = int(np.argmax([x.shape[1] for x in patterns]))
    x = patterns[pattern]
    if axis is None or predictor.is_level or x.shape[1] < 3:
        return False
    beside = _BESIDE * region.width[axis, 0]
    if isinstance(predictor, RandomPredictor):
        records = [np.sort(x[axis]), np.sort(np.hstack(patterns)[axis])]
        for root in graph_inputs([predictor.traced.out, *predictor.inputs]):
            if not (isinstance(root, (Constant, SharedVariable)) and hasattr(root, "ndim")):
                continue
            held = root.data if isinstance(root, Constant) else root.get_value(borrow=True)
            for times in records:
                if np.size(held) == len(times) and held.dtype.kind in "iuf":
                    is_record = np.allclose(np.sort(held, axis=None), times, rtol=0, atol=beside)
                    if is_record and not is_even(times):  # Even ones may be knots.
                        return True
    if rounding_steps(x, region)[axis]:  # Effects of days or years jump at such times too.
        return False
    x = x[:, :: x.shape[1] // _MOST_JUMPS + 1]
    step = beside * np.eye(region.d)[:, [axis]]
    places = Places(region.clip(np.hstack([x - step, x + step, x + 3 * step])))
    for values in predictor.typical[:3]:
        eta = places.eta(predictor, predictor.for_pattern(values, pattern))
        rise, next_rise = np.diff(eta.reshape(3, -1), axis=0)
        if np.mean(rise > _JUMP + 100 * np.abs(next_rise)) > 0.9:
            return True
    return False
