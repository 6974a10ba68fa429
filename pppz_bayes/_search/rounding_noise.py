"""Estimates of the rounding noise in f: how far it is from a cubic on a short segment."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._core.checks import EPS, Array
from .._core.windows.window import kronecker
from .field import VectorField

# A value, or a barrier between two zeros, within this many noise levels cannot be told from 0.
WITHIN_NOISE = 8.0
# A step in f larger than this share of its range is a real jump, however flat f is beside it.
LARGEST_QUANTUM = 1e-4
# Structure finer than this share of the window, where f is tiny, is put down to rounding.
FINE = 1e-7

# Uneven, so that they do not fall in step with a periodic rounding error.
SPOTS = np.array([0.0, 0.137, 0.301, 0.466, 0.659, 0.842, 1.0]) - 0.5
_NOT_CUBIC = np.linalg.svd(np.vander(SPOTS, 4))[0][:, 4:]
# For a function as a whole: segments, their lengths as shares of the window, and points on each.
_SEGMENTS, _SPANS = 12, np.array([2e-2, 5e-4])
_LONG = np.linspace(-0.5, 0.5, 17) + 0.011 * np.sin(2.0 * np.arange(-8, 9)) * (
    np.abs(np.arange(-8, 9)) < 8
)
_LEGENDRE = np.linalg.qr(np.polynomial.legendre.legvander(2 * _LONG, 16))[0]
# Anything rougher than this share of a function's range is taken to be the function itself.
_LOUDEST = 3e-4


def noise_at(field: VectorField, x: Array, problem: Array, span: Array) -> Array:
    """The noise `(m, n)` on segments `span` `(d, n)` centred on `x`; 0 where f is undefined."""
    return misfit_of_a_cubic(field.around(x, problem, span[:, :, None] * SPOTS))


def misfit_of_a_cubic(y: Array) -> Array:
    """For values at `SPOTS`, along their last axis."""
    return np.nan_to_num(np.abs((y - y[..., :1]) @ _NOT_CUBIC).max(axis=-1))


def noise_along(
    field: VectorField, x: Array, problem: Array, way: Array, places: Sequence[float], span: Array
) -> Array:
    """The noise `(places, m, n)` at `x + place * way`.

    The least of them is safe from a pole, jump or kink at one place. The most bounds a barrier.
    """
    centres, k = np.hstack([x + place * way for place in places]), len(places)
    noise = noise_at(field, centres, np.tile(problem, k), np.tile(span, k))
    return np.array(np.split(noise, k, axis=1))


def noise_throughout(field: VectorField) -> tuple[float, float]:
    """The noise of a function that is rougher than float64, or else 0; and its usual curvature.

    On a segment, noise is what a polynomial misses whatever its degree. The curvature is per side
    of the window, squared.
    """
    region, x = field.region, field.region.spread(_SEGMENTS)
    x, way = (
        region.centre + 0.95 * (x - region.centre),
        (kronecker(region.d, x.shape[1]) + 0.5) * region.width / 1.5,
    )
    offsets = way[..., None, None] * np.outer(_SPANS, _LONG)
    y = field.around(x, np.zeros(x.shape[1], int), offsets)[0]
    if not (defined := np.isfinite(y).all(axis=(1, 2))).sum() > 3:
        return 0.0, 0.0
    y, extent = y[defined], np.ptp(y[defined])
    coefficients = np.abs((y - y[..., :1]) @ _LEGENDRE)
    middle, high = (
        np.sqrt((coefficients[..., part] ** 2).mean(axis=-1))
        for part in (slice(6, 10), slice(11, None))
    )
    noisy = (
        (middle < 10 * high)
        & (high > 1e3 * EPS * np.abs(y).max(axis=-1))
        & (high < _LOUDEST * extent)
    )
    noise = np.quantile(np.where(noisy, high, 0), 0.75, axis=0).max()
    second = np.abs(y[:, 0, 0] - 2 * y[:, 0, len(_LONG) // 2] + y[:, 0, -1]) / (_SPANS[0] / 2) ** 2
    return 3 * float(noise), max(float(np.median(second)), extent)
