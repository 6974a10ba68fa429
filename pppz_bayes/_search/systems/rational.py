"""Zeros that hide beside poles, located by rational approximation."""

from __future__ import annotations

import numpy as np

from ..._core.checks import EPS, Array
from ..._core.windows.window import kronecker
from ..field import VectorField

_POINTS, _MOST_TERMS = 500, 50
# Each pole is looked at again on circles of these radii, as shares of the window.
_RADII = (1e-2, 1e-4)
_CIRCLE = np.exp(2j * np.pi * np.arange(16) / 16) * np.tile([1, 0.6], 8)
# The error, as a share of the largest value, at which a fit ends. It is SciPy's default.
_CONVERGED = EPS**0.75
COST = _POINTS + _MOST_TERMS * len(_RADII) * len(_CIRCLE)


def zeros_beside_poles(field: VectorField) -> tuple[Array, Array]:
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


def _fit(field: VectorField, z: Array, terms: int) -> tuple[Array, Array]:
    """The zeros and poles of a rational function that matches f at these points."""
    centre, size = z.mean(), np.abs(z - z.mean()).max()
    offsets = np.array([z.real - centre.real, z.imag - centre.imag])[:, None]
    real, imaginary = field.around(
        np.array([[centre.real], [centre.imag]]), np.zeros(1, int), offsets
    )[:, 0]
    if (defined := np.isfinite(real)).sum() < 5 or not (
        top := np.hypot(real, imaginary)[defined].max()
    ):
        return z[:0], z[:0]
    values = (real + 1j * imaginary)[defined] / top
    zeros, poles = _aaa(((z - centre) / size)[defined], values, min(terms, defined.sum() // 2))
    return centre + size * zeros, centre + size * poles


def _aaa(z: Array, values: Array, terms: int) -> tuple[Array, Array]:
    """The zeros and poles of the AAA approximant (Nakatsukasa, Sete and Trefethen, 2018).

    It need not converge to give good leads, and SciPy's cannot be kept from warning of that.
    """
    from scipy.linalg import eigvals

    is_support = np.zeros(len(z), bool)
    error = np.abs(values - values.mean())
    for _ in range(terms):
        is_support[np.flatnonzero(~is_support)[error.argmax()]] = True
        cauchy = 1 / (z[~is_support, None] - z[is_support])
        loewner = (values[~is_support, None] - values[is_support]) * cauchy
        lengths = np.linalg.norm(loewner, axis=0)
        lengths[lengths == 0] = 1
        weights = np.linalg.svd(loewner / lengths, full_matrices=False)[2][-1].conj() / lengths
        fitted = cauchy @ (weights * values[is_support]) / (cauchy @ weights)
        error = np.nan_to_num(np.abs(values[~is_support] - fitted), nan=np.inf)
        if error.max() < _CONVERGED:
            break

    def roots(residues: Array) -> Array:
        """Those of the sum of residue / (z - support point), from an arrowhead pencil."""
        arrowhead = np.diag(np.r_[0, z[is_support]])
        arrowhead[0, 1:] = residues / np.linalg.norm(weights)
        arrowhead[1:, 0] = 1
        found = eigvals(arrowhead, np.diag(np.r_[0, np.ones(len(residues))]))
        return found[np.isfinite(found)]

    return roots(weights * values[is_support]), roots(weights)
