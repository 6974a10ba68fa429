"""The equations of the branches in the unit box: their values, derivatives and precision."""

from __future__ import annotations

from copy import copy

import numpy as np

from ..._core.checks import EPS, Array
from ..._search.solvers.differences import one_sided, stencil
from .chart import Chart
from .family import Family

# Newton's method stops at a correction this small. It still makes that one, so the error is less.
_TOLERANCE = 1e-9
# Anything within this many times the rounding error may be rounding error.
_MARGIN = 30
# The step of a central difference, at which rounding and curvature each cost about 1e-10.
_DIFFERENCE = 2e-6
# The least step from 0 whose square is still a float.
_HAIR = 1e-150
# A slope beyond this is on its way to infinity, as that of sqrt(x) at 0.
_VERTICAL = 1e6
# Rounding is read from a fourth difference, over a span in which curvature adds nothing to it.
_NOISE_SPAN, _FOURTH_DIFFERENCE = 1.37e-5, np.array([1, -4, 6, -4, 1]) / 8


class Equations:
    """Points are `(d + 1, n)`, values `(d, n)` and Jacobians `(d, d + 1, n)`.

    Each equation is divided by the usual size of its gradient, so that none outweighs another.
    """

    def __init__(self, family: Family, chart: Chart, starts: Array, problem: Array) -> None:
        self.family, self.chart, self.d = family, chart, family.d
        self.exact = family.formula is not None  # whether the derivatives are
        self.scale = np.ones((self.d, 1))
        self.noise = EPS  # how far rounding moves a zero
        self._fractional = np.zeros((self.d, self.d), bool)
        if len(problem):
            self._calibrate(starts, problem)
            if not self.exact:
                self._fractional = self._fractional_powers(starts.clip(0, 1), problem)

    @property
    def rounding(self) -> float:
        """A length below this may be rounding error."""
        return _MARGIN * self.noise

    @property
    def tolerance(self) -> float:
        return max(_TOLERANCE, self.rounding)

    @property
    def same(self) -> float:
        """Points closer than this are one point, and a slope below it cannot be told from 0."""
        return _MARGIN * self.tolerance

    def at_draws(self, family: Family) -> Equations:
        other = copy(self)
        other.family = family
        return other

    def values(self, u: Array, problem: Array) -> Array:
        return self.family(self.chart.to_user(u), problem) / self.scale

    def linearise(
        self, u: Array, problem: Array, detail: Array | float = 1.0
    ) -> tuple[Array, Array]:
        """Values and Jacobians. Differences keep well within `detail`, the length of interest."""
        if not self.exact:
            return self._differences(u, problem, self._step(detail, len(problem)))
        x = self.chart.to_user(u)
        values, J = self.family.linearise(x, problem)
        # A formula may have no derivative at a point where it has a value, as x * sqrt(x) at 0.
        rough = ~np.isfinite(J).all(axis=(0, 1)) & ~np.isnan(values[0])
        if rough.any():  # Its limit comes first, since differences err by the root of their step.
            hair = np.maximum(np.spacing(np.abs(x[:, rough])), _HAIR)
            beside = x[:, rough] + np.copysign(hair, 0.5 - u[:, rough])
            J[..., rough] = self.family.linearise(beside, problem[rough])[1]
        J *= self.chart.slopes(u) / self.scale[..., None]
        rough &= ~(np.abs(J) < _VERTICAL).all(axis=(0, 1))
        if rough.any():
            step = self._step(detail, len(problem))[rough]
            J[..., rough] = self._differences(u[:, rough], problem[rough], step)[1]
        return values / self.scale, J

    def slope_error(self, detail: Array) -> Array:
        """A bound on the relative error of the Jacobians that `linearise` gives."""
        if self.exact:
            return np.zeros(len(detail))
        step = self._step(detail, len(detail))
        return np.asarray(_MARGIN * (self.noise / step + step**2))

    def _step(self, detail: Array | float, n: int) -> Array:
        longest = max(_DIFFERENCE, (self.noise / _MARGIN) ** (1 / 3))
        step = np.clip(np.divide(detail, _MARGIN), 10 * self.tolerance, longest)
        return np.broadcast_to(step, n)

    def eigenvalues(self, u: Array, problem: Array, detail: Array | float = 1.0) -> Array:
        """Those of the Jacobian in the user's states, `(d, n)`, by increasing real part."""
        J = self.linearise(u, problem, detail)[1]
        J = (J * self.scale[..., None] / self.chart.slopes(u))[:, :-1]
        if self.d == 1:
            return J[0]
        J = np.nan_to_num(J, posinf=0, neginf=0).transpose(2, 0, 1)
        return np.sort(np.linalg.eigvals(J), axis=1).T

    def growth_rates(self, u: Array, problem: Array, detail: Array) -> Array:
        """Their real parts, `(d, n)`, with 0 for one that cannot be told from 0."""
        values = self.eigenvalues(u, problem, detail)
        size = np.abs(values)
        noise = 1e3 * self.noise * size.max(axis=0) + self.slope_error(detail) * size
        return np.where(np.abs(values.real) > noise, values.real, 0)

    def _differences(self, u: Array, problem: Array, step: Array) -> tuple[Array, Array]:
        """Central differences, and one-sided ones of the same order where only one side exists."""
        axes, n = u.shape
        points = stencil(u, u + step, u - step, centre=True)
        y = self._inside(points.reshape(axes, -1), np.tile(problem, 2 * axes + 1))
        y = y.reshape(self.d, 2 * axes + 1, n)
        centre = y[:, 0]
        ahead, behind = np.split(y[:, 1:], 2, axis=1)
        J = (ahead - behind) / (2 * step)
        axis, point = np.nonzero(np.isnan(J[0]) & ~np.isnan(centre[0]))
        if len(point):
            forward = ~np.isnan(ahead[0, axis, point])
            signed = np.where(forward, step[point], -step[point])
            further = u[:, point]
            further[axis, np.arange(len(point))] += 2 * signed
            near = np.where(forward, ahead[:, axis, point], behind[:, axis, point])
            far = self._inside(further, problem[point])
            here = centre[:, point]
            J[:, axis, point] = one_sided((near - here) / signed, (far - here) / (2 * signed), 2)
        for axis in np.flatnonzero(self._fractional.any(axis=0)):
            rows, near = self._fractional[:, axis], np.flatnonzero(u[axis] < 1e4 * step)
            lower, upper = u[:, near], u[:, near]
            lower[axis], upper[axis] = np.outer([0.9999, 1.0001], np.maximum(u[axis, near], _HAIR))
            rise = self.values(upper, problem[near]) - self.values(lower, problem[near])
            J[np.ix_(rows, [axis], near)] = (rise / (upper - lower)[axis])[rows, None]
        return centre, J

    def _fractional_powers(self, u: Array, problem: Array) -> Array:
        """Which equations `(d, d)` are 0 where a state is, and leave 0 as x + x**1.5 does.

        Differences near there must shrink with that state. Code that cancels would not bear that.
        """
        marks, steps = np.zeros((self.d, self.d), bool), np.array([0, 1e-6, 1e-9, _HAIR])
        for axis in np.flatnonzero(self.family.bounds[:-1, 0] == 0):
            points = np.tile(u, len(steps))
            points[axis] = steps.repeat(len(problem))
            y = self.values(points, np.tile(problem, len(steps))).reshape(self.d, len(steps), -1)
            far, near, limit = (y[:, 1:] / steps[1:, None]).transpose(1, 0, 2)
            share = (near - limit) / (far - limit)  # 1e-3 if f is smooth, and 1 if it cancels
            usual = np.mean((share > 1.2e-3) & (share < 0.95), axis=1) > 0.5
            marks[:, axis] = usual & ~y[:, 0].any(axis=1)
        return marks

    def _inside(self, u: Array, problem: Array) -> Array:
        """Values, with NaN outside the box."""
        values = self.values(u.clip(0, 1), problem)
        values[:, ((u < 0) | (u > 1)).any(axis=0)] = np.nan
        return values

    def _calibrate(self, u: Array, problem: Array) -> None:
        u = u.clip(1e-3, 1 - 1e-3)
        J = self._differences(u, problem, np.full(len(problem), 1e-4))[1]
        size = np.linalg.norm(J, axis=1)
        usable = (size > 0).all(axis=0) & np.isfinite(size).all(axis=0)
        if not usable.any():
            return
        u, problem, size = u[:, usable], problem[usable], size[:, usable]
        way = _NOISE_SPAN / np.sqrt(np.arange(1, self.d + 2))[:, None]
        y = np.array([self.values(u + k * way, problem) for k in range(-2, 3)])
        noise = np.nan_to_num(np.abs(np.tensordot(_FOURTH_DIFFERENCE, y, 1)) / size).max(axis=0)
        self.noise = max(EPS, 2 * float(np.median(noise)))
        self.scale = np.median(size, axis=1, keepdims=True)
