"""Whether the finished draws give each mode of the posterior its share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._core.checks import Array
from ..._numerics.climb import RoughMode, climb, pointwise, refine
from ..conditional import Conditional, Newton
from ..joint import Joint
from ..marginal import Laplace
from .diagnostics import CHANCE, ELSEWHERE
from .starts import OtherStarts

# Random starts cost about this many products at each of Newton's steps, within these counts.
_PRODUCTS = 1000
_FEWEST_RANDOM = 2
_MOST_RANDOM = 24
# The best of the starts, from which the hyperparameters climb too.
_MOST_CLIMBS = 6
# In standard deviations: how closely a latent mode is found, and within what two are the same.
_TOLERANCE = 1e-3
_SAME = 0.1
# Laplace's method may misjudge a mode's share by this much.
_SHARE_ERROR = 0.1


class Mode(NamedTuple):
    at: Conditional
    log_mass: float

    @property
    def x(self) -> Array:
        return np.r_[self.at.mode, self.at.z]


def misses_a_mode(joint: Joint, u: Array, z: Array, scale: Array, rng: np.random.Generator) -> bool:
    """For draws `u` and `z`, as rows. `scale` is the hyperparameters' spread under their prior."""
    starts = OtherStarts(joint, u[0], z[0], rng).find(_MOST_RANDOM)
    if not starts.likely:
        return False
    climber = _Climber(joint, scale)
    first = climber.conditional(u[0], z[0])
    if first is None:  # A draw with no peak near it is for the other checks to report.
        return False
    n_random = max(int(_PRODUCTS / climber.laplace.structure.cost), _FEWEST_RANDOM)
    found = [first]
    for start in [*starts.likely, *starts.random[:n_random]]:
        at = climber.conditional(*np.split(start, [u.shape[1]]))
        if at is not None and not any(climber.coincide(at, other) for other in found):
            found.append(at)
    if len(found) == 1:
        return False
    main = climber.mode(first)
    draws = np.hstack([u, z])
    for at in sorted(found[1:], key=lambda at: -at.log_marginal)[:_MOST_CLIMBS]:
        other = climber.mode(at)
        if _is_misdrawn(draws, main, other) and climber.are_apart(main.at, other.at):
            return True
    return False


def _is_misdrawn(draws: Array, main: Mode, other: Mode) -> bool:
    """Whether the share of the draws that are nearer to `other` is far from its share of mass."""
    due = expit(other.log_mass - main.log_mass)
    variance = draws.var(axis=0)
    variance[variance == 0] = 1
    drawn = np.mean((draws - (main.x + other.x) / 2) @ ((other.x - main.x) / variance) > 0)
    allowed = _SHARE_ERROR + CHANCE * np.sqrt(due * (1 - due) / len(draws))
    return bool(due > ELSEWHERE and (drawn < due / 2 or abs(drawn - due) > allowed))


class _Climber:
    """Climbs that stay with the latent mode at which they begin."""

    def __init__(self, joint: Joint, scale: Array) -> None:
        self._joint = joint
        self._scale = scale
        self.laplace = Laplace(joint, for_draws=True)

    def conditional(self, u: Array, z: Array) -> Conditional | None:
        newton = Newton(self._joint, self.laplace.structure, z, True, _TOLERANCE)
        try:
            return newton.run(u, None)
        except (np.linalg.LinAlgError, ZeroDivisionError):
            return None

    def coincide(self, a: Conditional, b: Conditional) -> bool:
        step = b.mode - a.mode
        _, _, product, precision = self._joint.hessian_product(a.mode, a.z, a.jacobian, step)
        return np.array_equal(a.z, b.z) and step @ (product + precision * step) < _SAME**2

    def mode(self, start: Conditional) -> Mode:
        best = start

        def density(z: Array) -> tuple[float, Array]:
            nonlocal best
            if (at := self.conditional(best.mode, z)) is None:
                return -np.inf, np.full_like(z, np.nan)
            if at.log_marginal > best.log_marginal:
                best = at
            return at.log_marginal, self.laplace.gradient(at)[0]

        if not len(start.z):
            return Mode(start, start.log_marginal)
        # Short first steps keep the climb on its own peak. They grow if they may.
        scale = self._scale / 100
        first = RoughMode(start.z, *density(start.z), np.diag(scale))
        end = refine(pointwise(density), climb(pointwise(density), first, scale), self._scale)
        return Mode(best, end.logp + np.linalg.slogdet(end.cov_factor)[1])

    def are_apart(self, a: Conditional, b: Conditional) -> bool:
        """Whether the latent values have two modes, or a valley parts the hyperparameters'."""
        carried = self.conditional(b.mode, a.z)
        if carried is not None and not self.coincide(a, carried):
            return True
        lower = min(a.log_marginal, b.log_marginal)
        for share in (0.5, 0.3, 0.7):
            between = self.conditional(a.mode, a.z + share * (b.z - a.z))
            if between is None or between.log_marginal < lower - _SHARE_ERROR:
                return True
        return False
