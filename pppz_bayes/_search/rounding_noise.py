"""Estimates of the rounding noise in f: how far it is from a cubic on a short segment."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._core.checks import Array
from .field import Field

# A value, or a barrier between two zeros, within this many noise levels cannot be told from 0.
WITHIN_NOISE = 8.0
# A step in f larger than this share of its range is a real jump, however flat f is beside it.
LARGEST_QUANTUM = 1e-4
# Structure finer than this share of the window, where f is tiny, is put down to rounding.
FINE = 1e-7

# Uneven, so that they do not fall in step with a periodic rounding error.
_SPOTS = np.array([0.0, 0.137, 0.301, 0.466, 0.659, 0.842, 1.0]) - 0.5
_NOT_CUBIC = np.linalg.svd(np.vander(_SPOTS, 4))[0][:, 4:]


def noise_at(field: Field, x: Array, problem: Array, span: Array) -> Array:
    """The noise `(m, n)` on segments `span` `(d, n)` centred on `x`; 0 where f is undefined."""
    y = field.around(x, problem, span[:, :, None] * _SPOTS)
    return np.nan_to_num(np.abs((y - y[..., :1]) @ _NOT_CUBIC).max(axis=-1))


def noise_along(
    field: Field, x: Array, problem: Array, way: Array, places: Sequence[float], span: Array
) -> Array:
    """The noise `(places, m, n)` at `x + place * way`.

    The least of them is safe from a pole, jump or kink at one place. The most bounds a barrier.
    """
    centres, k = np.hstack([x + place * way for place in places]), len(places)
    noise = noise_at(field, centres, np.tile(problem, k), np.tile(span, k))
    return np.array(np.split(noise, k, axis=1))
