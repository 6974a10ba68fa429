"""Gaussians about the maxima of a model: their masses, and covariances on the natural scale."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._core.budget import Budget
from .._core.checks import Array
from .classify import Peak
from .density import Density
from .objective import Terrain
from .polish import Summit, examine
from .result import Components

# A sampler's cost grows with the number of components, and the lightest hold next to nothing.
_MOST_COMPONENTS = 200


def log_mass(density: Density, z: Array, root: Array) -> float:
    """Up to a constant. At a mode, this is Laplace's rule on the natural scale."""
    return float(density(z[:, None], jacobian=True)[0][0] + np.linalg.slogdet(root)[1])


def natural_covariance(natural: Callable[[Array], Array], summit: Summit) -> Array:
    """By the delta method."""
    h = 1e-4
    root = np.array(
        [natural(summit.z + h * axis) - natural(summit.z - h * axis) for axis in summit.root.T]
    ) / (2 * h)
    return root.T @ root


def components(
    density: Density, modes: list[Peak], improper: list[Peak], pool: Array
) -> Components:
    """Centred on the maxima of the density of `z`, where a maximum on a boundary is round too."""
    terrain = Terrain(partial(density, jacobian=True), pool, Budget())
    masses = [log_mass(density, peak.summit.z, peak.summit.root) for peak in modes]
    heaviest = np.argsort(masses)[::-1][:_MOST_COMPONENTS].tolist()
    peaks = [*(modes[i] for i in heaviest), *improper[:_MOST_COMPONENTS]]
    d = len(pool)
    ends = (
        terrain.ascend(terrain.to_u(np.reshape([p.summit.z for p in peaks], (-1, d)).T))
        if peaks
        else None
    )
    found: list[tuple[Array, Array, float, int]] = []
    for row, (index, peak) in enumerate(zip(heaviest + [-1] * len(improper), peaks)):
        assert ends is not None
        best = peak.summit
        for u in ends.x.T[ends.row == row]:
            moved = examine(terrain.density, terrain.to_z(u[:, None])[:, 0], terrain.scale)
            known = any(
                np.linalg.norm(np.linalg.solve(root, moved.z - z)) < 0.01 for z, root, *_ in found
            )
            # A shallow mode can vanish under the Jacobian, and must not take its neighbour's place.
            stayed = (
                index < 0
                or np.linalg.norm(np.linalg.solve(moved.root, moved.z - best.z)) < 2 * d**0.5 + 3
            )
            best = moved if moved.shape == "round" and stayed and not known else best
        if index >= 0 or best is not peak.summit:
            root = np.linalg.qr(best.root.T, mode="r").T
            found.append(
                (best.z, root * np.sign(np.diag(root)), log_mass(density, best.z, root), index)
            )
    centre, roots, mass, mode = zip(*found) if found else [()] * 4
    return Components(
        np.reshape(centre, (-1, d)),
        np.reshape(roots, (-1, d, d)),
        np.array(mass, float),
        np.array(mode, int),
    )
