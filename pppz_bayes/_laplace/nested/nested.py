"""The nested approximation: hyperparameters on a surface, and latent values given them.

`z` holds the hyperparameters, unconstrained, and `x` the same in standard deviations from their
mode. Each part is set against the exact density and corrected, and what that shows goes into
`Diagnostics`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from pytensor.graph.traversal import ancestors
from scipy.special import logsumexp, softmax

from ..._core.checks import Array
from ..._numerics.climb import RoughMode, climb, pointwise, refine
from ..._numerics.hmc import NearNormalChains
from ..._numerics.importance import adapted_sample, resample
from ..._numerics.mixture import k_means
from ..error import integral_error
from ..joint import Joint
from ..latent import Latent, NoiseDraws
from ..marginal import Laplace
from .correction import Corrections, Station
from .diagnostics import Diagnostics, score_error
from .shoulders import has_latent_shoulder, has_shoulder
from .starts import off_saddle
from .surface import AxisProfile, AxisValue, DensitySurface

# An evaluation takes about this many products besides its factor.
_PRODUCTS = 25
# A product takes twice as long as the smallest model's once the density reads this many numbers.
_NUMBERS = 50_000
# Evaluations that take fewer of the smallest model's products than this can be afforded freely.
_CHEAP = 80
# Pairs of draws of Laplace's normal that test it.
_TEST_PAIRS = 32
# Exact draws at the mode, if it passes and if it does not.
_FEW_EXACT = 48
_MANY_EXACT = 192
# A correction that moves the hyperparameters by more sd than this shows that it is not normal.
_SMALL_CORRECTION = 0.4
# Where the log density has fallen this far, its error is not worth new exact draws.
_IMPROBABLE = 8.0
# The normal passes if its gradient errs by less than this, in standard deviations.
_SURELY_NORMAL = 0.15
# Where exact draws are expensive it is tried up to this, and its draws are tested more closely.
_PERHAPS_NORMAL = 0.3
# Normal draws are kept if `score_error` is below this. It is half of what calls for a warning.
_SCORES_AGREE = 0.5
# The draws that it is taken on, where they are expensive and little in doubt, and otherwise.
_FEW_SCORED = 150
_MANY_SCORED = 500
# Draws of the hyperparameters are picked from a pool of weighted ones.
_POOL_PER_DRAW = 20
_SMALLEST_POOL = 20_000
_LARGEST_POOL = 200_000
# Anchors are the hyperparameters at which latent values are drawn, to be carried to nearby ones.
_CHEAP_ANCHORS = 24
_DRAWS_A_CHAIN = 30
# Within this many standard deviations the surface has been tested, and stands for the density.
_TESTED = 3.0


class Nested:
    """Call `find_mode`, `test_normal`, `draw_hyperparameters` and `draw_latent`, in that order."""

    def __init__(self, joint: Joint, rng: np.random.Generator, tick: Callable[[], None]) -> None:
        """`tick` is called after each piece of work."""
        self.joint = joint
        self.diagnostics = Diagnostics()
        self._rng = rng
        self._tick = tick
        self._laplace = Laplace(joint, for_draws=True)
        self._chains = NearNormalChains(rng, tick)
        self._p = len(joint.z_start)
        self._best: Latent | None = None
        self._spares = off_saddle(joint)
        products = _PRODUCTS + self._laplace.structure.cost
        self._cheap = products * (1 + joint.data_size / _NUMBERS) < _CHEAP

    def _latent(self, z: Array) -> Latent | None:
        if self._best is not None and np.array_equal(z, self._best.at.z):
            return self._best
        self._tick()
        at = self._laplace.at(z, spares=self._spares if self._best is None else self._spares[:1])
        return None if at is None else Latent(self._laplace, at)

    def _log_marginal(self, z: Array) -> tuple[float, Array]:
        latent = self._latent(z)
        if latent is None or not np.isfinite(latent.marginal_gradient).all():
            return -np.inf, np.full_like(z, np.nan)
        if self._best is None or latent.at.log_marginal > self._best.at.log_marginal:
            self._best = latent
        return latent.at.log_marginal, latent.marginal_gradient

    def find_mode(self, starts: Array, scale: Array) -> None:
        """Climb from each row of `starts`.

        One climb is enough if they are expensive and only the fields' own scales are sought. A
        second mode comes of other things, such as a sign or a period.
        """
        of_fields = set(ancestors(self.joint.fields))
        only_scales = of_fields.issuperset(self.joint.kept)
        self._climb_ends = []
        for start in starts:
            logp, gradient = self._log_marginal(start)
            if np.isfinite(logp):
                first = RoughMode(start, logp, gradient, np.diag(scale))
                self._climb_ends.append(climb(pointwise(self._log_marginal), first, scale))
                if not self._p or (only_scales and not self._cheap):
                    break
        if not self._climb_ends:
            raise ValueError(
                f"The variables {[rv.name for rv in self.joint.latent]} have no smooth peak at "
                "which Laplace's method could be applied. Give each a proper prior, and avoid "
                "steps and corners in the model. Otherwise use pm.sample."
            )
        highest = max(self._climb_ends, key=lambda end: end.logp)
        self._mode = refine(pointwise(self._log_marginal), highest, scale)

    def test_normal(self) -> None:
        """At the mode, decide whether normal draws will do, and correct the evidence."""
        latent = self._latent(self._mode.z)
        assert latent is not None
        noise = latent.normal_noise(_TEST_PAIRS, self._rng)
        excess, gradient = latent.excess_and_gradient(noise)
        self.diagnostics.skew = latent.gradient_error(gradient)
        limit = _SURELY_NORMAL if self._cheap else _PERHAPS_NORMAL
        self._normal = self.diagnostics.skew < limit and np.isfinite(excess).all()
        count = _FEW_EXACT if self._normal else _MANY_EXACT
        exact = latent.with_excess(latent.exact_noise(self._chains, count))
        self._station = Station(0.0, latent, exact, correction=0.0)
        self._offset = integral_error(latent, NoiseDraws(noise, excess), exact).value

    def _value(self, x: Array) -> float:
        latent = self._latent(self._mode.z + self._mode.cov_factor @ x)
        return -np.inf if latent is None else latent.at.log_marginal - self._mode.logp

    def _profile(self, axis: Array) -> AxisProfile:
        mode = self._mode
        corrections = Corrections(self._station, self._chains)

        def along_axis(x: float) -> AxisValue:
            if (latent := self._latent(mode.z + x * axis)) is None:
                return AxisValue(-np.inf, 0.0)
            value = latent.at.log_marginal - mode.logp
            may_draw = not self._normal and value > -_IMPROBABLE
            return AxisValue(value, corrections.at(x, latent, may_draw))

        return AxisProfile(along_axis, float(axis @ mode.gradient))

    def draw_hyperparameters(self, draws: int) -> Array:
        """Draws `x`, as `(draws, p)`. This also sets `log_evidence`."""
        mode = self._mode
        p = self._p
        found = self.diagnostics
        self.log_evidence = mode.logp + self._offset
        if not p:
            return np.empty((draws, 0))
        profiles = [self._profile(axis) for axis in mode.cov_factor.T]
        self._surface = surface = DensitySurface(profiles)
        least, most = (25 * p, 70 * p) if self._cheap else (1, 20 * p)
        surface.refine(self._value, least, most, self._rng)
        size = max(int(np.clip(_POOL_PER_DRAW * draws, _SMALLEST_POOL, _LARGEST_POOL)), draws)
        self._pool = pool = adapted_sample(lambda x: surface(x.T), p, size, self._rng)
        x = pool.z.T
        corrected = np.log(pool.weights) + surface.correction(x)
        log_volume = np.linalg.slogdet(mode.cov_factor)[1]
        self.log_evidence += pool.log_evidence + logsumexp(corrected) + log_volume

        weights = softmax(corrected)
        before = pool.weights @ x
        after = weights @ x
        found.correction = np.abs((after - before) / np.sqrt(weights @ (x - after) ** 2)).max()
        if self._normal and found.correction > _SMALL_CORRECTION:
            self._normal = False
            return self.draw_hyperparameters(draws)
        found.misplaced = surface.error
        found.effective_draws = 1 / (weights**2).sum()
        found.unbounded = not all(profile.closed for profile in profiles)
        found.elsewhere = max(self._mass_missed(end, surface) for end in self._climb_ends)
        return x[self._rng.permutation(resample(weights, draws, self._rng))]

    def _mass_missed(self, end: RoughMode, surface: DensitySurface) -> float:
        """The mass about the end of a climb, over that about the mode, if the surface lacks it."""
        mode = self._mode
        x = np.linalg.solve(mode.cov_factor, end.z - mode.z)
        relative_logp = end.logp - mode.logp
        if surface(x[None])[0] > relative_logp - 1:
            return 0.0
        cov_factor = refine(
            pointwise(self._log_marginal), end, np.linalg.norm(mode.cov_factor, axis=1)
        ).cov_factor
        return float(
            np.exp(relative_logp) * abs(np.linalg.det(cov_factor) / np.linalg.det(mode.cov_factor))
        )

    def draw_latent(self, x: Array) -> tuple[Array, Array]:
        """Latent values `(draws, n)` and their `z`, by the quickest way that passes its test."""
        z = self._mode.z + x @ self._mode.cov_factor.T
        anchors = _CHEAP_ANCHORS if self._cheap else 2 * self._p + 2
        scored = (
            _MANY_SCORED if self._cheap or self.diagnostics.skew > _SURELY_NORMAL else _FEW_SCORED
        )
        ways = [(True, anchors), (False, 2 * anchors)] if self._normal else [(False, anchors)]
        for normal, count in ways:
            u = np.empty((len(x), len(self.joint.u_start)))
            cluster = k_means(x.T, count, self._rng)
            for label in np.unique(cluster):
                rows = np.flatnonzero(cluster == label)
                u[rows] = self._draw_near(z[rows], normal)
            self.diagnostics.score = score_error(self.joint, u[:scored], z[:scored])
            if self.diagnostics.score <= _SCORES_AGREE:
                break
        self.diagnostics.acceptance = self._chains.acceptance
        return u, z

    def find_shoulders(self) -> list[str]:
        """The variables with mass that the draws miss. Fields and their scales are left out."""
        joint = self.joint
        of_fields = set(ancestors(joint.fields))
        names = []
        for rv in [rv for rv in joint.model.free_RVs if rv not in of_fields]:
            if rv in joint.latent:
                entries = np.arange(len(joint.u_start))[joint.slices[rv]]
                found = has_latent_shoulder(self._station.latent, entries)
            else:
                found = any(map(self._lacks_shoulder, self._mode.cov_factor[joint.slices[rv]]))
            if found:
                names.append(rv.name)
        return names

    def _lacks_shoulder(self, row: Array) -> bool:
        """Whether the pool does, along the hyperparameter with this row of `cov_factor`."""
        axis = row / np.linalg.norm(row)
        along = axis @ self._pool.z

        def log_density(x: float) -> float:
            return self._surface(x * axis[None])[0] if abs(x) < _TESTED else self._value(x * axis)

        return has_shoulder(log_density, lambda x: self._pool.weights[along / x > 1].sum())

    def _draw_near(self, z: Array, normal: bool) -> Array:
        """Latent values for these rows of hyperparameters, from one anchor among them."""
        latent = self._latent(z.mean(axis=0)) or self._latent(self._mode.z)
        assert latent is not None
        if normal:
            noise = latent.shift + self._rng.standard_normal((len(latent.at.mode), len(z)))
        else:
            noise = latent.exact_noise(self._chains, len(z), max(len(z) // _DRAWS_A_CHAIN, 2))
        return latent.carried(noise, z, self._mode.cov_factor)
