"""What has a climb of a log density reached? Its units are nats, so no scale of `z` matters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.checks import Array

# Values `(n,)` and gradients `(d, n)` at points `(d, n)`; NaN where undefined.
LogDensity = Callable[[Array], tuple[Array, Array]]

# In standard deviations: the step of the differences, and where the parabola is put to the test.
_STEP, _TEST = 1e-3, 1e-2
_NEWTON_STEPS = 14
_SHORTER = 0.25 ** np.arange(6)


@dataclass
class Optimum:
    """`shape` is "round" (a proper maximum), "flat", "sharp", "walled" or "sloping"."""

    z: Array
    logp: float
    slope: Array
    root: Array  # its product with its transpose is the covariance
    shape: str


def polish(density: LogDensity, z: Array, scale: Array) -> Optimum:
    """Polish a point by Newton's method, redrawing the axes until the Hessian is the identity."""
    root, longest = np.diag(0.1 * np.minimum(scale, 1)), 1e5 * (scale + np.abs(z))
    (logp,), slope = density(z[:, None])
    slope, settled, blocked, stalled, step = slope[:, 0], False, 0, 0, np.zeros(len(z))
    noise = 1e-13 * (1 + abs(logp))
    for _ in range(_NEWTON_STEPS):
        curvature = _curvature(density, z, root, _STEP)
        if curvature is None:
            root, blocked = root / 100, blocked + 1
            if blocked > 3:
                break
            continue
        values, vectors = np.linalg.eigh(curvature)
        root = root @ vectors / np.sqrt(np.maximum(np.abs(values), 1e-4))
        root /= np.maximum((np.abs(root) / longest[:, None]).max(axis=0), 1)
        step = root.T @ slope
        settled = bool((np.abs(values - 1) < 0.1).all())
        if values[0] < -0.5:  # On a saddle the slope is no guide.
            step[0] += np.copysign(0.1, step[0])
        move = root @ step / max(np.abs(step).max() / 3, 1)
        trial = z[:, None] + move[:, None] * _SHORTER[: 1 if step @ step < 1e-6 else None]
        heights, slopes = density(trial)
        best = int(np.nan_to_num(heights, nan=-np.inf).argmax())
        stalled = 0 if heights[best] > logp + 1e-9 else stalled + 1
        if heights[best] >= logp - noise:
            z, logp, slope = trial[:, best], heights[best], slopes[:, best]
        if (settled and step @ step < 1e-10) or stalled > 4:
            break
    # A parabola would fall by the same amount along every axis.
    reach = max(_TEST, np.sqrt(1e3 * noise))
    falls = (logp - density(z[:, None] + reach * np.hstack([root, -root]))[0]).reshape(2, -1) / (
        reach**2 / 2
    )
    fall, level = falls.mean(axis=0), (root.T @ slope) @ (root.T @ slope) < 1e-6
    if ((fall > 0.7) & (fall < 1.4)).all() or noise > 1e-3:
        shape = "round" if settled and level and noise <= 1e-3 else "sloping"
    elif blocked > 3:
        shape = "walled"
    elif ((fall > 0.01) & (fall < 0.7) & (falls > 0).all(axis=0)).any() or (stalled and not level):
        shape = _sharp_or_smooth(density, z, slope, scale)
    else:
        shape = "flat" if level and not (falls < -0.1).any() else "sloping"
    return Optimum(z, float(logp), slope, root, shape)


def polish_with(density: LogDensity, z: Array, scale: Array, pinned: Array) -> Optimum:
    """The same with some entries held where they are. Their rows and columns of `root` are 0."""
    free, root = np.flatnonzero(~pinned), np.zeros((len(z), len(z)))

    def restricted(part: Array) -> tuple[Array, Array]:
        whole = np.repeat(z[:, None], part.shape[1], axis=1)
        whole[free] = part
        value, slope = density(whole)
        return value, slope[free]

    shape, z = "round", z.copy()
    if len(free):
        best = polish(restricted, z[free], scale[free])
        shape, z[free], root[np.ix_(free, free)] = best.shape, best.z, best.root
    (logp,), slope = density(z[:, None])
    return Optimum(z, float(logp), slope[:, 0], root, shape)


def _sharp_or_smooth(density: LogDensity, z: Array, slope: Array, scale: Array) -> str:
    """Newton's method fails on a curved ridge as at a kink, but a ridge's slope has no jump."""
    root = wide_root(density, z, scale)
    close = None if root is None else _curvature(density, z, root, _TEST)
    if close is None or np.abs(close).max() > 5:
        return "sharp" if np.abs(slope * scale).max() > 1e-4 or root is not None else "flat"
    assert root is not None
    return (
        "flat"
        if np.abs(root.T @ slope).max() < 1e-3 and np.abs(np.linalg.eigvalsh(close)).min() < 0.02
        else "sloping"
    )


def _curvature(density: LogDensity, z: Array, root: Array, step: float) -> Array | None:
    """Minus the Hessian along the columns of `root`; None if the density is undefined nearby."""
    slopes = root.T @ density(z[:, None] + step * np.hstack([root, -root]))[1]
    change = (slopes[:, len(z) :] - slopes[:, : len(z)]) / (2 * step)
    return (change + change.T) / 2 if np.isfinite(change).all() else None


def wide_root(density: LogDensity, z: Array, scale: Array) -> Array | None:
    """At a kink, the covariance's root from slopes a whole sd apart. None on a ridge."""
    root = np.diag(0.1 * np.minimum(scale, 1))
    for _ in range(30):
        curvature = _curvature(density, z, root, 1.0)
        if curvature is None:
            root = root / 3
            continue
        values, vectors = np.linalg.eigh(curvature)
        if (np.abs(values - 1) < 0.2).all():
            return root
        root = root @ vectors / np.maximum(np.abs(values), 1e-3) ** 0.4
    return None
