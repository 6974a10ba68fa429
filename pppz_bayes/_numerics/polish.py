"""What has a climb of a log density reached? Its units are nats, so no scale of `z` matters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.checks import EPS, Array

# Values `(n,)` and gradients `(d, n)` at points `(d, n)`; NaN where undefined.
LogDensity = Callable[[Array], tuple[Array, Array]]

# In standard deviations: the step of the differences, and where the parabola is put to the test.
_STEP = 1e-3
_TEST = 1e-2
# Enough for any smooth peak that a climb has all but reached.
_NEWTON_STEPS = 14
# A step is cut to this many standard deviations, and these shares of it are tried.
_LONGEST = 3.0
_SHARES = 0.25 ** np.arange(6)
# Newton's method gives up after this many steps without gain, or against undefined points.
_MOST_STALLED = 4
_MOST_BLOCKED = 3
# A peak must be this many roundings of `z` wide, or it is the tip of a spike.
_ROUNDINGS = 1e3


@dataclass
class Optimum:
    """Where Newton's method stopped.

    `shape` is "round" (a proper maximum), "flat", "sharp" (a kink), "walled" (by points where the
    density is undefined) or "sloping" (no maximum yet).
    """

    z: Array
    logp: float
    slope: Array
    root: Array  # its product with its transpose is the covariance
    shape: str
    gaining: bool = False  # whether it was still rising when its steps ran out

    @property
    def spread(self) -> Array:
        """The standard deviation of each entry."""
        return np.linalg.norm(self.root, axis=1)

    @property
    def resolved(self) -> bool:
        """Whether the peak is much wider than the rounding of `z`, in the entries that are free."""
        spread = self.spread
        return bool(((spread == 0) | (spread > _ROUNDINGS * EPS * np.abs(self.z))).all())

    def has_a_slope(self, scale: Array) -> bool:
        """A kink has that of one of its sides, while a smooth ridge has none on its crest."""
        return not (np.abs(self.slope * np.minimum(scale, 1)) < 1e-3).all()


def polish(
    density: LogDensity,
    z: Array,
    scale: Array,
    root: Array | None = None,
    steps: int = _NEWTON_STEPS,
    difference: float = _STEP,
) -> Optimum:
    """Polish a point by Newton's method, redrawing the axes until the Hessian is the identity.

    `scale` is the prior's, and `root` a guess at the peak's own axes.
    """
    root = np.diag(0.1 * np.minimum(scale, 1)) if root is None else root
    longest_axis = 1e5 * (scale + np.abs(z))
    (logp,), slopes = density(z[:, None])
    slope = slopes[:, 0]
    settled = False
    blocked = 0
    stalled = 0
    for _ in range(steps):
        curvature = _curvature(density, z, root, difference)
        if curvature is None:
            root = root / 100
            blocked += 1
            if blocked > _MOST_BLOCKED:
                break
            continue
        values, vectors = np.linalg.eigh(curvature)
        settled = bool((np.abs(values - 1) < 0.1).all())
        root = root @ vectors / np.sqrt(np.maximum(np.abs(values), 1e-4))
        root /= np.maximum((np.abs(root) / longest_axis[:, None]).max(axis=0), 1)
        step = root.T @ slope
        if values[0] < -0.5:  # On a saddle the slope is no guide.
            step[0] += np.copysign(0.1, step[0])
        trial, height, trial_slope = _best_along(density, z, root, step)
        stalled = 0 if height > logp + 1e-9 else stalled + 1
        if height >= logp - _noise(logp):
            z = trial
            logp = height
            slope = trial_slope
        if (settled and step @ step < 1e-10) or stalled > _MOST_STALLED:
            break
    best = Optimum(z, float(logp), slope, root, "")
    best.shape = _shape(density, best, scale, settled, stalled > 0, blocked > _MOST_BLOCKED)
    best.gaining = best.shape not in ("round", "walled") and not stalled
    return best


def _noise(logp: float) -> float:
    """The rounding error of a log density of this size."""
    return 1e-13 * (1 + abs(logp))


def _best_along(
    density: LogDensity, z: Array, root: Array, step: Array
) -> tuple[Array, float, Array]:
    """The highest of some points along a step, with its value and its gradient."""
    move = root @ step / max(np.abs(step).max() / _LONGEST, 1)
    shares = _SHARES[:1] if step @ step < 1e-6 else _SHARES
    trials = z[:, None] + move[:, None] * shares
    heights, slopes = density(trials)
    best = int(np.nan_to_num(heights, nan=-np.inf).argmax())
    return trials[:, best], heights[best], slopes[:, best]


def _shape(
    density: LogDensity, best: Optimum, scale: Array, settled: bool, stalled: bool, blocked: bool
) -> str:
    """Compare the density's fall on both sides of each axis with the parabola's, which is 1."""
    noise = _noise(best.logp)
    if noise > 1e-3:  # So far down, rounding hides any peak.
        return "sloping"
    reach = max(_TEST, np.sqrt(1e3 * noise))
    heights = density(best.z[:, None] + reach * np.hstack([best.root, -best.root]))[0]
    falls = (best.logp - heights).reshape(2, -1) / (reach**2 / 2)
    fall = falls.mean(axis=0)
    level = ((best.root.T @ best.slope) ** 2).sum() < 1e-6
    if ((fall > 0.7) & (fall < 1.4)).all():
        return "round" if settled and level else "sloping"
    if blocked:
        return "walled"
    falls_too_little = (fall > 0.01) & (fall < 0.7) & (falls > 0).all(axis=0)
    falls_too_much = (fall > 0.7).all() and best.has_a_slope(scale)
    if falls_too_little.any() or (level and falls_too_much) or (stalled and not level):
        return _sharp_or_smooth(density, best.z, best.slope, scale)
    return "flat" if level and not (falls < -0.1).any() else "sloping"


def polish_with(
    density: LogDensity,
    z: Array,
    scale: Array,
    pinned: Array,
    root: Array | None = None,
    steps: int = _NEWTON_STEPS,
) -> Optimum:
    """The same with some entries held where they are. Their rows and columns of `root` are 0."""
    free = np.flatnonzero(~pinned)
    block = np.ix_(free, free)

    def restricted(part: Array) -> tuple[Array, Array]:
        whole = np.repeat(z[:, None], part.shape[1], axis=1)
        whole[free] = part
        value, slope = density(whole)
        return value, slope[free]

    found = z.copy()
    whole_root = np.zeros((len(z), len(z)))
    shape = "round"
    gaining = False
    if len(free):
        guess = None if root is None else root[block]
        best = polish(restricted, z[free], scale[free], guess, steps)
        found[free] = best.z
        whole_root[block] = best.root
        shape = best.shape
        gaining = best.gaining
    (logp,), slope = density(found[:, None])
    return Optimum(found, float(logp), slope[:, 0], whole_root, shape, gaining)


def _sharp_or_smooth(density: LogDensity, z: Array, slope: Array, scale: Array) -> str:
    """Newton's method fails on a curved ridge as at a kink, but a ridge's slope has no jump."""
    root = wide_root(density, z, scale)
    if root is None:
        return "sharp" if np.abs(slope * scale).max() > 1e-4 else "flat"
    close = _curvature(density, z, root, _TEST)
    if close is None or np.abs(close).max() > 5:
        return "sharp"
    level = np.abs(root.T @ slope).max() < 1e-3
    straight = np.abs(np.linalg.eigvalsh(close)).min() < 0.02
    return "flat" if level and straight else "sloping"


def _curvature(density: LogDensity, z: Array, root: Array, step: float) -> Array | None:
    """Minus the Hessian along the columns of `root`; None if the density is undefined nearby."""
    slopes = root.T @ density(z[:, None] + step * np.hstack([root, -root]))[1]
    change = (slopes[:, len(z) :] - slopes[:, : len(z)]) / (2 * step)
    return (change + change.T) / 2 if (np.abs(change) < 1e150).all() else None


def wide_root(density: LogDensity, z: Array, scale: Array, within: float = 0.2) -> Array | None:
    """At a kink, the covariance's root from slopes a whole sd apart. None on a ridge.

    The curvature along each of its columns is 1, to `within` this much.
    """
    root = np.diag(0.1 * np.minimum(scale, 1))
    for _ in range(30):
        curvature = _curvature(density, z, root, 1.0)
        if curvature is None:
            root = root / 3
            continue
        values, vectors = np.linalg.eigh(curvature)
        if (np.abs(values - 1) < within).all():
            return root
        root = root @ vectors / np.maximum(np.abs(values), 1e-3) ** 0.4
    return None


def widths(density: LogDensity, z: Array, logp: float, scale: Array, sign: int = 1) -> Array:
    """How far each entry can move alone, up or down by `sign`, before half a nat is lost or gained.

    It uses values only, and so sees a spike that is narrower than the step of the differences.
    """
    width = np.minimum(scale, 1)
    todo = np.arange(len(z))
    while len(todo):
        moves = np.zeros((len(z), len(todo)))
        moves[todo, np.arange(len(todo))] = sign * width[todo]
        change = np.abs(density(z[:, None] + moves)[0] - logp)
        todo = todo[~(change < 0.5) & (width[todo] > 1e-30)]
        width[todo] /= 10
    return width
