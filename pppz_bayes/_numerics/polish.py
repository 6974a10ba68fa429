"""What has a climb of a log density reached? Its units are nats, so no scale of `z` matters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.checks import EPS, Array
from .curvature import LogDensity, curvature_along, whitened

# The step of the differences, in standard deviations.
_STEP = 1e-3
# The parabola is put to the test this many standard deviations from its top.
_TEST = 1e-2
# Enough for any smooth peak that a climb has all but reached.
_NEWTON_STEPS = 14
# A step is cut to this many standard deviations.
_LONGEST = 3.0
# The shares of a step that are tried.
_SHARES = 0.25 ** np.arange(6)
# Newton's method gives up after this many steps without gain.
_MOST_STALLED = 4
# It also does once its differences have met undefined points this often.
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
    gradient: Array
    cov_factor: Array  # its product with its transpose is the covariance
    shape: str
    gaining: bool = False  # whether it was still rising when its steps ran out

    @property
    def spread(self) -> Array:
        """The standard deviation of each entry."""
        return np.linalg.norm(self.cov_factor, axis=1)

    @property
    def resolved(self) -> bool:
        """Whether the peak is much wider than the rounding of `z`, in the entries that are free."""
        spread = self.spread
        return bool(((spread == 0) | (spread > _ROUNDINGS * EPS * np.abs(self.z))).all())

    def has_gradient(self, scale: Array) -> bool:
        """A kink has that of one of its sides, while a smooth ridge has none on its crest."""
        return not (np.abs(self.gradient * np.minimum(scale, 1)) < 1e-3).all()


def polish(
    density: LogDensity,
    z: Array,
    scale: Array,
    cov_factor: Array | None = None,
    steps: int = _NEWTON_STEPS,
    difference: float = _STEP,
) -> Optimum:
    """Polish a point by Newton's method, redrawing the axes until the Hessian is the identity.

    `scale` is the prior's, and `cov_factor` a guess at the peak's own axes.
    """
    cov_factor = np.diag(0.1 * np.minimum(scale, 1)) if cov_factor is None else cov_factor
    longest_axis = 1e5 * (scale + np.abs(z))
    (logp,), gradients = density(z[:, None])
    gradient = gradients[:, 0]
    settled = False
    blocked = 0
    stalled = 0
    for _ in range(steps):
        curvature = curvature_along(density, z, cov_factor, difference)
        if curvature is None:
            cov_factor = cov_factor / 100
            blocked += 1
            if blocked > _MOST_BLOCKED:
                break
            continue
        cov_factor, values = whitened(cov_factor, curvature, floor=1e-4)
        settled = bool((np.abs(values - 1) < 0.1).all())
        cov_factor /= np.maximum((np.abs(cov_factor) / longest_axis[:, None]).max(axis=0), 1)
        step = cov_factor.T @ gradient
        if values[0] < -0.5:  # On a saddle the gradient is no guide.
            step[0] += np.copysign(0.1, step[0])
        trial, trial_logp, trial_gradient = _best_along(density, z, cov_factor, step)
        stalled = 0 if trial_logp > logp + 1e-9 else stalled + 1
        if trial_logp >= logp - _noise(logp):
            z = trial
            logp = trial_logp
            gradient = trial_gradient
        if (settled and step @ step < 1e-10) or stalled > _MOST_STALLED:
            break
    best = Optimum(z, float(logp), gradient, cov_factor, "")
    best.shape = _shape(density, best, scale, settled, stalled > 0, blocked > _MOST_BLOCKED)
    best.gaining = best.shape not in ("round", "walled") and not stalled
    return best


def _noise(logp: float) -> float:
    """The rounding error of a log density of this size."""
    return 1e-13 * (1 + abs(logp))


def _best_along(
    density: LogDensity, z: Array, cov_factor: Array, step: Array
) -> tuple[Array, float, Array]:
    """The highest of some points along a step, with its value and its gradient."""
    move = cov_factor @ step / max(np.abs(step).max() / _LONGEST, 1)
    shares = _SHARES[:1] if step @ step < 1e-6 else _SHARES
    trials = z[:, None] + move[:, None] * shares
    logps, gradients = density(trials)
    best = int(np.nan_to_num(logps, nan=-np.inf).argmax())
    return trials[:, best], logps[best], gradients[:, best]


def _shape(
    density: LogDensity, best: Optimum, scale: Array, settled: bool, stalled: bool, blocked: bool
) -> str:
    """Compare the density's fall on both sides of each axis with the parabola's, which is 1."""
    noise = _noise(best.logp)
    if noise > 1e-3:  # So far down, rounding hides any peak.
        return "sloping"
    reach = max(_TEST, np.sqrt(1e3 * noise))
    logps = density(best.z[:, None] + reach * np.hstack([best.cov_factor, -best.cov_factor]))[0]
    falls = (best.logp - logps).reshape(2, -1) / (reach**2 / 2)
    fall = falls.mean(axis=0)
    level = ((best.cov_factor.T @ best.gradient) ** 2).sum() < 1e-6
    if ((fall > 0.7) & (fall < 1.4)).all():
        return "round" if settled and level else "sloping"
    if blocked:
        return "walled"
    falls_too_little = (fall > 0.01) & (fall < 0.7) & (falls > 0).all(axis=0)
    falls_too_much = (fall > 0.7).all() and best.has_gradient(scale)
    if falls_too_little.any() or (level and falls_too_much) or (stalled and not level):
        return _sharp_or_smooth(density, best.z, best.gradient, scale)
    return "flat" if level and not (falls < -0.1).any() else "sloping"


def polish_with(
    density: LogDensity,
    z: Array,
    scale: Array,
    pinned: Array,
    cov_factor: Array | None = None,
    steps: int = _NEWTON_STEPS,
) -> Optimum:
    """The same with some entries held fixed. Their rows and columns of `cov_factor` are 0."""
    free = np.flatnonzero(~pinned)
    block = np.ix_(free, free)

    def restricted(part: Array) -> tuple[Array, Array]:
        whole = np.repeat(z[:, None], part.shape[1], axis=1)
        whole[free] = part
        value, gradient = density(whole)
        return value, gradient[free]

    found = z.copy()
    whole_cov_factor = np.zeros((len(z), len(z)))
    shape = "round"
    gaining = False
    if len(free):
        guess = None if cov_factor is None else cov_factor[block]
        best = polish(restricted, z[free], scale[free], guess, steps)
        found[free] = best.z
        whole_cov_factor[block] = best.cov_factor
        shape = best.shape
        gaining = best.gaining
    (logp,), gradient = density(found[:, None])
    return Optimum(found, float(logp), gradient[:, 0], whole_cov_factor, shape, gaining)


def _sharp_or_smooth(density: LogDensity, z: Array, gradient: Array, scale: Array) -> str:
    """Newton's method fails on a curved ridge as at a kink, but a ridge's gradient has no jump."""
    cov_factor = wide_cov_factor(density, z, scale)
    if cov_factor is None:
        return "sharp" if np.abs(gradient * scale).max() > 1e-4 else "flat"
    close = curvature_along(density, z, cov_factor, _TEST)
    if close is None or np.abs(close).max() > 5:
        return "sharp"
    level = np.abs(cov_factor.T @ gradient).max() < 1e-3
    straight = np.abs(np.linalg.eigvalsh(close)).min() < 0.02
    return "flat" if level and straight else "sloping"


def wide_cov_factor(
    density: LogDensity, z: Array, scale: Array, within: float = 0.2
) -> Array | None:
    """At a kink, the covariance's factor from gradients a whole sd apart. None on a ridge.

    The curvature along each of its columns is 1, to `within` this much.
    """
    cov_factor = np.diag(0.1 * np.minimum(scale, 1))
    for _ in range(30):
        curvature = curvature_along(density, z, cov_factor, 1.0)
        if curvature is None:
            cov_factor = cov_factor / 3
            continue
        rounder, values = whitened(cov_factor, curvature, floor=1e-3, power=0.4)
        if (np.abs(values - 1) < within).all():
            return cov_factor
        cov_factor = rounder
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
