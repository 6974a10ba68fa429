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
from ..._numerics.bridge import bridge
from ..._numerics.summit import Summit, climb, find_summit
from ..joint import Joint
from ..marginal import Laplace
from .correction import Corrections, Station
from .diagnostics import Diagnostics, score_error
from .latent import Chains, Latent
from .surface import Point, Profile, Surface, clusters, resample, weighted_draws

# An evaluation takes about this many products besides its factor. A product takes twice as long
# as the smallest model's once the density reads this many numbers.
_PRODUCTS = 25
_NUMBERS = 50_000
# Evaluations that take fewer of the smallest model's products than this can be afforded freely.
_CHEAP = 80
# Draws of Laplace's normal that test it; and exact draws, if it passes and if it does not.
_TEST_DRAWS = 64
_FEW_EXACT = 48
_MANY_EXACT = 192
# A correction that moves the hyperparameters by more sd than this shows that it is not normal.
_SMALL_CORRECTION = 0.4
# Where the log density has fallen this far, its error is not worth new exact draws.
_IMPROBABLE = 8.0
# The normal passes if its gradient errs by less than the first number, in standard deviations.
# Where exact draws are dear it is tried up to the second, and its draws are tested more closely.
_SURELY_NORMAL = 0.15
_PERHAPS_NORMAL = 0.3
# Normal draws are kept if `score_error` is below this. It is half of what calls for a warning.
_SCORES_AGREE = 0.5
# The draws that it is taken on, where they are dear and little in doubt, and otherwise.
_FEW_SCORED = 150
_MANY_SCORED = 500
# Draws of the hyperparameters are picked from a pool of weighted ones.
_POOL_PER_DRAW = 20
_SMALLEST_POOL = 20_000
_LARGEST_POOL = 200_000
# Anchors are the hyperparameters at which latent values are drawn, to be carried to nearby ones.
_CHEAP_ANCHORS = 24
_DRAWS_A_CHAIN = 30


class Nested:
    """Call `find_mode`, `test_normal`, `draw_hyperparameters` and `draw_latent`, in that order."""

    def __init__(self, joint: Joint, rng: np.random.Generator, tick: Callable[[], None]) -> None:
        """`tick` is called after each piece of work."""
        self.joint = joint
        self.diagnostics = Diagnostics()
        self._rng = rng
        self._tick = tick
        self._laplace = Laplace(joint, for_draws=True)
        self._chains = Chains(rng, tick)
        self._p = len(joint.z_start)
        self._best: Latent | None = None

    def _judge_cost(self) -> None:
        """By the factor at the best point so far."""
        assert self._best is not None
        products = _PRODUCTS + self._best.factor.structure.cost
        self._cheap = products * (1 + self.joint.data_size / _NUMBERS) < _CHEAP

    def _latent(self, z: Array) -> Latent | None:
        if self._best is not None and np.array_equal(z, self._best.at.z):
            return self._best
        self._tick()
        at = self._laplace.at(z)
        return None if at is None else Latent(self._laplace, at)

    def _density(self, z: Array) -> tuple[float, Array]:
        latent = self._latent(z)
        if latent is None or not np.isfinite(latent.marginal_slope).all():
            return -np.inf, np.full_like(z, np.nan)
        if self._best is None or latent.at.log_marginal > self._best.at.log_marginal:
            self._best = latent
        return latent.at.log_marginal, latent.marginal_slope

    def find_mode(self, starts: Array, scale: Array) -> None:
        """Climb from each row of `starts`.

        One climb is enough if they are dear and only the fields' own scales are sought. A second
        mode comes of other things, such as a sign or a period.
        """
        of_fields = set(ancestors(self.joint.fields))
        only_scales = of_fields.issuperset(self.joint.kept)
        self._summits = []
        for start in starts:
            value, slope = self._density(start)
            if np.isfinite(value) and np.isfinite(slope).all():
                first = Summit(start, value, slope, np.diag(scale))
                self._summits.append(climb(self._density, first, scale))
                self._judge_cost()
                if not self._p or (only_scales and not self._cheap):
                    break
        if not self._summits:
            raise ValueError(
                f"The variables {[rv.name for rv in self.joint.latent]} have no smooth peak at "
                "which Laplace's method could be applied. Give each a proper prior, and avoid "
                "steps and corners in the model. Otherwise use pm.sample."
            )
        highest = max(self._summits, key=lambda summit: summit.value)
        self._top = find_summit(self._density, highest, scale)
        self._judge_cost()

    def test_normal(self) -> None:
        """At the mode, decide whether normal draws will do, and correct the evidence."""
        latent = self._latent(self._top.z)
        assert latent is not None
        half = self._rng.standard_normal((len(latent.at.mode), _TEST_DRAWS // 2))
        noise = latent.shift + np.hstack([half, -half])
        excess, slope = latent.excess_and_slope(noise)
        self.diagnostics.skew = latent.gradient_error(slope)
        limit = _SURELY_NORMAL if self._cheap else _PERHAPS_NORMAL
        self._normal = self.diagnostics.skew < limit and np.isfinite(excess).all()
        count = _FEW_EXACT if self._normal else _MANY_EXACT
        self._mode = exact = Station.at(0.0, latent, self._chains, count)
        self._offset = bridge(excess - latent.tilt(noise), exact.excess - latent.tilt(exact.noise))

    def _value(self, x: Array) -> float:
        latent = self._latent(self._top.z + self._top.root @ x)
        return -np.inf if latent is None else latent.at.log_marginal - self._top.value

    def _profile(self, axis: Array) -> Profile:
        top = self._top
        corrections = Corrections(self._mode, self._chains)

        def evaluate(x: float) -> Point:
            if (latent := self._latent(top.z + x * axis)) is None:
                return Point(-np.inf, 0.0)
            value = latent.at.log_marginal - top.value
            may_draw = not self._normal and value > -_IMPROBABLE
            return Point(value, corrections.at(x, latent, may_draw))

        return Profile(evaluate, float(axis @ top.slope))

    def draw_hyperparameters(self, draws: int) -> Array:
        """Draws `x`, as `(draws, p)`. This also sets `log_evidence`."""
        top = self._top
        p = self._p
        found = self.diagnostics
        self.log_evidence = top.value + self._offset
        if not p:
            return np.empty((draws, 0))
        profiles = [self._profile(axis) for axis in top.root.T]
        surface = Surface(profiles)
        least, most = (25 * p, 70 * p) if self._cheap else (1, 20 * p)
        surface.refine(self._value, least, most, self._rng)
        size = max(int(np.clip(_POOL_PER_DRAW * draws, _SMALLEST_POOL, _LARGEST_POOL)), draws)
        x, log_weights = weighted_draws(surface, p, size, self._rng)
        corrected = log_weights + surface.correction(x)
        self.log_evidence += logsumexp(corrected) + np.linalg.slogdet(top.root)[1]

        weights = softmax(corrected)
        before = softmax(log_weights) @ x
        after = weights @ x
        found.correction = np.abs((after - before) / np.sqrt(weights @ (x - after) ** 2)).max()
        if self._normal and found.correction > _SMALL_CORRECTION:
            self._normal = False
            return self.draw_hyperparameters(draws)
        found.misplaced = surface.error
        found.effective_draws = 1 / (weights**2).sum()
        found.unbounded = not all(profile.closed for profile in profiles)
        found.elsewhere = max(self._mass_missed(summit, surface) for summit in self._summits)
        return x[self._rng.permutation(resample(corrected, draws, self._rng))]

    def _mass_missed(self, summit: Summit, surface: Surface) -> float:
        """The mass about the end of a climb, over that about the mode, if the surface lacks it."""
        top = self._top
        x = np.linalg.solve(top.root, summit.z - top.z)
        height = summit.value - top.value
        if surface(x[None])[0] > height - 1:
            return 0.0
        root = find_summit(self._density, summit, np.linalg.norm(top.root, axis=1)).root
        return float(np.exp(height) * abs(np.linalg.det(root) / np.linalg.det(top.root)))

    def draw_latent(self, x: Array) -> tuple[Array, Array]:
        """Latent values `(draws, n)` and their `z`, by the quickest way that passes its test."""
        z = self._top.z + x @ self._top.root.T
        anchors = _CHEAP_ANCHORS if self._cheap else 2 * self._p + 2
        scored = (
            _MANY_SCORED if self._cheap or self.diagnostics.skew > _SURELY_NORMAL else _FEW_SCORED
        )
        ways = [(True, anchors), (False, 2 * anchors)] if self._normal else [(False, anchors)]
        for normal, count in ways:
            u = np.empty((len(x), len(self.joint.u_start)))
            for rows in clusters(x, count, self._rng):
                u[rows] = self._draw_near(z[rows], normal)
            self.diagnostics.score = score_error(self.joint, u[:scored], z[:scored])
            if self.diagnostics.score <= _SCORES_AGREE:
                break
        self.diagnostics.acceptance = self._chains.acceptance
        return u, z

    def _draw_near(self, z: Array, normal: bool) -> Array:
        """Latent values for these rows of hyperparameters, from one anchor among them."""
        latent = self._latent(z.mean(axis=0)) or self._latent(self._top.z)
        assert latent is not None
        if normal:
            noise = latent.shift + self._rng.standard_normal((len(latent.at.mode), len(z)))
        else:
            noise = self._chains.draw(latent, len(z), max(len(z) // _DRAWS_A_CHAIN, 2))
        return latent.carried(noise, z, self._top.root)
