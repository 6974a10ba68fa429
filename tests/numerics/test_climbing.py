"""Climbers, curvature and small solves, beside closed forms."""

import numpy as np
import pytest

from pppz_bayes._core.records import Starts
from pppz_bayes._core.windows.window import Region
from pppz_bayes._numerics.bfgs import minimize
from pppz_bayes._numerics.climb import RoughMode, climb, evaluate, maximise, refine
from pppz_bayes._numerics.curvature import curvature_along, whitened
from pppz_bayes._numerics.evolution_strategy import evolve
from pppz_bayes._numerics.linear import least_singular_value, solve
from pppz_bayes._numerics.polish import polish, polish_with, wide_cov_factor, widths

from .densities import COVARIANCE, MEAN, SD, log_gamma, normal, walled

ONE = np.ones(1)


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def rough_mode(density, z, scale):
    start = RoughMode(z, *evaluate(density, z), np.diag(scale))
    return refine(density, climb(density, start, scale), scale)


@pytest.mark.parametrize("one_sided", [False, True])
def test_a_normal_is_whitened_to_its_covariance(one_sided):
    z = MEAN + SD
    axes = np.diag([1, 1, 0.01])
    gradient = evaluate(normal, z)[1] if one_sided else None
    curvature = curvature_along(normal, z, axes, 0.5, gradient)
    cov_factor, _ = whitened(axes, curvature, floor=1e-9)
    assert cov_factor @ cov_factor.T == pytest.approx(COVARIANCE)
    assert curvature_along(walled(normal, z[0]), z, axes, 0.5, gradient) is None


def test_the_rough_and_the_exact_route_reach_one_mode_and_the_rough_one_sooner():
    shape = np.array([[3.0], [20.0], [400.0]])
    sd = shape[:, 0] ** -0.5
    points = []

    def density(z):
        points.append(z.shape[1])
        return log_gamma(shape)(z)

    rough = rough_mode(density, np.zeros(3), np.full(3, 2.0))
    rough_cost = sum(points)
    exact = polish(density, maximise(density, np.zeros(3), np.eye(3)), np.full(3, 2.0))
    assert exact.shape == "round" and exact.z == pytest.approx(np.log(shape[:, 0]))
    assert exact.spread == pytest.approx(sd, rel=1e-4)
    assert np.linalg.norm((rough.z - exact.z) / sd) < 0.2
    assert np.linalg.norm(rough.cov_factor, axis=1) == pytest.approx(sd, rel=0.15)
    assert rough_cost < (sum(points) - rough_cost) / 2


def test_many_parameters_are_maximised_with_limited_memory():
    shape = np.linspace(1, 9, 70)
    found = maximise(log_gamma(shape[:, None]), np.zeros(70), np.eye(70))
    assert found == pytest.approx(np.log(shape), abs=1e-4)


def test_a_rough_mode_beside_a_wall_has_its_covariance():
    found = rough_mode(walled(normal, MEAN[0] + 0.1 * SD[0]), MEAN - SD, 3 * SD)
    assert found.logp > -(0.5**2) / 2  # within half a standard deviation
    assert found.cov_factor @ found.cov_factor.T == pytest.approx(COVARIANCE)


def test_a_rough_climb_crosses_a_convex_tail():
    found = rough_mode(lambda z: (-3 * np.log1p(z[0] ** 2), -6 * z / (1 + z**2)), 9 * ONE, ONE)
    assert found.z == pytest.approx(0, abs=0.1)
    assert found.cov_factor == pytest.approx(6**-0.5, rel=0.1)


def test_a_point_with_no_neighbours_is_left_where_it_is():
    def density(z):
        return np.where(z[0] == 0, 0, np.nan), np.where(z == 0, 1, np.nan)

    assert rough_mode(density, 0 * ONE, ONE).z == 0
    assert polish(density, 0 * ONE, ONE).shape == "walled"
    assert wide_cov_factor(density, 0 * ONE, ONE) is None


@pytest.mark.parametrize(
    "density, shape",
    [
        (lambda z: (-np.abs(z).sum(axis=0), -np.sign(z)), "sharp"),
        (lambda z: (-(z.sum(axis=0) ** 2) / 2, 0 * z - z.sum(axis=0)), "flat"),
        (lambda z: (z.sum(axis=0), 1 + 0 * z), "sloping"),
        (lambda z: (-1e12 - (z**2).sum(axis=0) / 2, -z), "sloping"),
    ],
)
def test_newton_names_what_is_not_a_proper_maximum(density, shape):
    assert polish(density, np.array([1e-7, -2e-7]), np.ones(2)).shape == shape


def test_newton_leaves_a_saddle():
    found = polish(lambda z: (z[0] ** 2 / 2 - z[0] ** 4 / 4, z - z**3), 0 * ONE, ONE)
    assert found.shape == "round" and np.abs(found.z) == pytest.approx(1)


def test_pinned_entries_give_the_conditional_normal():
    found = polish_with(normal, MEAN + SD, SD, np.array([True, False, False]))
    regression = COVARIANCE[0] / COVARIANCE[0, 0]
    assert found.z == pytest.approx(MEAN + regression * SD[0])
    conditional = COVARIANCE - np.outer(regression, COVARIANCE[0])
    assert found.cov_factor @ found.cov_factor.T == pytest.approx(conditional, abs=1e-9)
    assert polish_with(normal, MEAN, SD, np.ones(3, bool)).logp == 0


def test_widths_see_a_narrow_axis():
    assert widths(normal, MEAN, 0.0, np.ones(3)) == pytest.approx([0.1, 1, 1e-4])


@pytest.mark.parametrize("m, d", [(1, 1), (2, 2), (3, 3), (1, 3), (2, 4), (5, 2)])
def test_small_systems_have_numpys_solutions(m, d):
    rng = np.random.default_rng(m + d)
    J = rng.normal(size=(m, d, 20)) * 10.0 ** rng.uniform(-9, 9, 20)
    y = np.einsum("mdn,dn->mn", J, rng.normal(size=(d, 20)))
    matrices = J.transpose(2, 0, 1)
    assert solve(J, y) == pytest.approx(np.einsum("ndm,mn->dn", np.linalg.pinv(matrices), y))
    assert least_singular_value(J) == pytest.approx(np.linalg.svd(matrices)[1][:, -1])


def test_a_system_near_overflow_is_scaled():
    J = 1e200 * np.array([[2.0, 1], [1, 3]])[..., None]
    assert solve(J, 1e200 * np.array([[4.0], [7]]))[:, 0] == pytest.approx([1, 2])


class Bowl:
    """A quadratic whose minimum is beyond the box along the first axis."""

    def __init__(self, d, gives_gradients, budget=np.inf):
        self.region = Region(np.tile([0.0, 1.0], (d, 1)))
        self.minimum = np.r_[1.5, np.linspace(0.2, 0.8, d - 1)][:, None]
        self._stiffness = np.geomspace(1, 100, d)[:, None]
        self._gives_gradients = gives_gradients
        self._budget = budget

    def evaluate(self, x, problem):
        self._budget -= x.shape[1]
        value = (self._stiffness * (x - self.minimum) ** 2).sum(axis=0) / 2
        return value, self.gradient_at(x) if self._gives_gradients else None

    def gradient_at(self, x, *unused):
        return self._stiffness * (x - self.minimum)

    def affordable(self):
        return self._budget


@pytest.mark.parametrize("d, gives_gradients", [(3, True), (3, False), (30, True)])
def test_many_descents_end_at_the_minimum_within_the_box(d, gives_gradients):
    bowl = Bowl(d, gives_gradients)
    x = np.random.default_rng(0).random((d, 10))
    ends = minimize(bowl, Starts(x, np.zeros(10, int), np.full(10, 0.1)), 1e-9)
    assert sorted(ends.row) == list(range(10))
    assert np.abs(ends.x - np.minimum(bowl.minimum, 1)).max() < 1e-5
    assert np.abs(ends.projected_gradient).max() < 1e-4


def test_descents_that_the_budget_cuts_off_are_left_out():
    x = np.random.default_rng(0).random((3, 10))
    assert not minimize(
        Bowl(3, True, budget=25), Starts(x, np.zeros(10, int), np.full(10, 0.1)), 1e-9
    )


def test_evolution_finds_a_cusp():
    def cusp(x, rows):
        return np.sqrt(np.abs(x - 0.3).sum(axis=0))

    rng = np.random.default_rng(0)
    finest = np.full((2, 3), 1e-9)
    best, _ = evolve(
        cusp, Region(np.tile([0.0, 1.0], (2, 1))), rng.random((2, 3)), np.full(3, 0.2), finest, rng
    )
    assert best == pytest.approx(0.3, abs=1e-6)
