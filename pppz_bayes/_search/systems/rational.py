"""Zeros that hide beside poles, located by rational approximation (SciPy's AAA)."""

from __future__ import annotations

import warnings

import numpy as np

from ..._core.checks import Array
from ..._core.windows.window import kronecker
from ..field import Field

_POINTS, _MOST_TERMS = 500, 50
# Each pole is looked at again on circles of these radii, as shares of the window.
_RADII = (1e-2, 1e-4)
_CIRCLE = np.exp(2j * np.pi * np.arange(16) / 16) * np.tile([1, 0.6], 8)
COST = _POINTS + _MOST_TERMS * len(_RADII) * len(_CIRCLE)


def zeros_beside_poles(field: Field) -> tuple[Array, Array]:
    """Estimates of such zeros, and the distance from each to its pole."""
    region = field.region
    x, side = region.from_unit(kronecker(2, _POINTS)), region.width.max()
    poles, found = _fit(field, x[0] + 1j * x[1], _MOST_TERMS)[1], []
    for pole in poles[region.contains(np.array([poles.real, poles.imag]))]:
        for radius in np.multiply(_RADII, side):
            zeros, near = _fit(field, pole + radius * _CIRCLE, 6)
            if not len(zeros) or not len(near) or np.abs(near - pole).min() > radius:
                break
            pole = near[np.abs(near - pole).argmin()]
            zero = zeros[np.abs(zeros - pole).argmin()]
            if abs(zero - pole) > radius / 30 or radius == _RADII[-1] * side:
                found.append((zero, abs(zero - pole)))
                break
    places, gaps = np.reshape(found, (-1, 2)).T
    return places, gaps.real


def _fit(field: Field, z: Array, terms: int) -> tuple[Array, Array]:
    """The zeros and poles of a rational function that matches f at these points."""
    from scipy.interpolate import AAA

    centre, size = z.mean(), np.abs(z - z.mean()).max()
    offsets = np.array([z.real - centre.real, z.imag - centre.imag])[:, None]
    real, imaginary = field.around(
        np.array([[centre.real], [centre.imag]]), np.zeros(1, int), offsets
    )[:, 0]
    if (defined := np.isfinite(real)).sum() < 5 or not (
        top := np.hypot(real, imaginary)[defined].max()
    ):
        return z[:0], z[:0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # It need not converge to give good leads.
        values = (real + 1j * imaginary)[defined] / top
        fit = AAA(
            ((z - centre) / size)[defined],
            values,
            max_terms=min(terms, defined.sum() // 2),
            clean_up=False,
        )
        return centre + size * fit.roots(), centre + size * fit.poles()
