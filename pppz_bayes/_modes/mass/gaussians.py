"""Laplace's Gaussian about each maximum, in the unconstrained space."""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array
from ..._numerics.mixture import Components
from ..._numerics.polish import Optimum, polish
from ..peaks.classify import ESTIMATES, PROPER, Kind, Peak
from ..peaks.maxima import Maxima
from ..target.space import SearchSpace

# A variable at its limit climbs back from this far off the prior, on the log or logit scale.
_WITHIN_REACH = 6.0


def gaussians(space: SearchSpace, peaks: list[Peak], moved: bool) -> tuple[Components, list[int]]:
    """The Gaussians, and the estimates that have none.

    `space` has the density of `z`. Its maxima have `moved` from the peaks if the search left out a
    Jacobian, and there even one on a boundary or a spike may be round.
    """
    d = space.layout.d
    known = Maxima(space.layout)
    rows = []
    bare = []
    starts = _climbed(space, peaks) if moved and peaks else np.empty((d, 0))
    for i in sorted(range(len(peaks)), key=lambda i: peaks[i].kind not in PROPER):
        peak = peaks[i]
        proper = peaks[i].kind in PROPER
        best = peak.optimum if proper else None
        if moved and peak.kind != "step":
            optimum = polish(space.density, starts[:, i], space.scale)
            taken = known.holder(optimum.z, optimum.logp) >= 0
            if taken and not proper:
                continue
            usable = optimum.shape == "round" and optimum.resolved and not taken
            # A shallow mode can vanish under the Jacobian, and must not take its neighbour's place.
            if usable and (not proper or _is_near(space, optimum, peak.optimum.z)):
                known.add(Peak(Kind.MODE, optimum, np.zeros(d, bool)))
                best = optimum
        if best is not None:
            # At a proper mode this is Laplace's rule on the natural scale.
            log_mass = _laplace(space, peak.optimum if proper else best)
            rows.append((best.z, _triangular(best.cov_factor), log_mass, i))
        elif peak.kind in ESTIMATES:
            bare.append(i)
    return Components.of(rows, d), bare


def _climbed(space: SearchSpace, peaks: list[Peak]) -> Array:
    """Where each peak climbs to, `(d, peaks)`."""
    starts = np.empty((space.layout.d, len(peaks)))
    for i, peak in enumerate(peaks):
        z = peak.optimum.z
        nearer = np.clip(z, space.centre - _WITHIN_REACH, space.centre + _WITHIN_REACH)
        starts[:, i] = np.where(peak.axes & space.layout.transformed, nearer, z)
    ends = space.ascend(space.to_u(starts))
    starts[:, ends.row] = space.to_z(ends.x)
    return starts


def _is_near(space: SearchSpace, optimum: Optimum, z: Array) -> bool:
    """Whether `z` could be a draw of the Gaussian."""
    offset = np.linalg.solve(optimum.cov_factor, space.layout.wrap(optimum.z - z))
    return bool(np.linalg.norm(offset) < 2 * np.sqrt(len(z)) + 3)


def _laplace(space: SearchSpace, at: Optimum) -> float:
    return (
        space.logp(at.z) + np.linalg.slogdet(at.cov_factor)[1] + len(at.z) / 2 * np.log(2 * np.pi)
    )


def _triangular(cov_factor: Array) -> Array:
    """The Cholesky factor of the same covariance, so that like modes have like axes."""
    lower = np.linalg.qr(cov_factor.T, mode="r").T
    return lower * np.sign(np.diag(lower))
