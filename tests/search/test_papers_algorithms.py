"""Windows, thinning and the adaptive algorithm."""

import numpy as np
import pytest
import shapely
from scipy import stats

import pppz_bayes as pz

from reference.zeros import PAPER, SQUARE, assert_matches


def test_thinning_gives_a_poisson_count_and_the_right_law():
    """With f = x and Q = 2 the points are normal, and their mean number is N sqrt(pi / K)."""
    drawn = [pz.thin(lambda x: x, (-4, 4), K=2, Q=2, N=40, random_seed=seed) for seed in range(500)]
    counts = np.array([len(points) for points in drawn])
    assert counts.mean() == pytest.approx(40 * np.sqrt(np.pi / 2), abs=1)
    assert counts.var() / counts.mean() == pytest.approx(1, abs=0.2)
    assert stats.kstest(np.concatenate(drawn), stats.norm(0, 0.5).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("window", "area"),
    [
        ((0j, 2 + 1j), 2),
        ({"a": (0, 1), "b": (0, 3)}, 3),
        (shapely.Polygon([(0, 0), (2, 0), (0, 1)]), 1),
        (pz.Window(SQUARE, where=lambda v: v[0] ** 2 + v[1] ** 2 < 1), np.pi),
        ([(0j, 1 + 1j)] * 2, 1),
    ],
)
def test_every_form_of_window_has_its_area(window, area):
    points = pz.thin(lambda x: 0.0, window, K=1, Q=1, N=5000, random_seed=0)
    assert len(points) / 5000 == pytest.approx(area, rel=0.05)
    assert pz.Window(window).contains(points).all()


def test_too_many_proposals_are_refused_with_the_limit():
    with pytest.raises(ValueError, match="limit is 100,000,000"):
        pz.thin(np.cos, (0, 1e6), K=1, Q=1, N=1e6)


@pytest.mark.parametrize("name", "KQN")
def test_settings_must_be_positive(name):
    with pytest.raises(ValueError, match=f"{name} must be positive"):
        pz.thin(np.cos, (0, 1), **{"K": 1, "Q": 1, "N": 1, name: -1})


@pytest.mark.parametrize("name", ["cos", "wave", "ten roots", "sphere 2"])
def test_the_adaptive_algorithm(name):
    case = PAPER[name]
    zeros = pz.find_zeros(case.f, case.window, method="adaptive", random_seed=0)
    assert_matches(zeros.points, case.zeros, 1e-4)
    assert zeros.residuals.max() < 1e-10


def test_the_adaptive_algorithm_on_a_system_and_at_a_near_miss():
    zeros = pz.find_zeros(
        lambda v: [v[0] ** 2 - 1, v[0] - v[1]], SQUARE, method="adaptive", random_seed=0
    )
    assert_matches(zeros.points, [[1, 1], [-1, -1]], 1e-9)
    assert not len(pz.find_zeros(lambda x: x**2 + 1e-4, (-1, 1), method="adaptive", random_seed=0))


def test_max_iter_stops_at_that_tolerance():
    zeros = pz.find_zeros(np.cos, (0, 3), method="adaptive", max_iter=3, random_seed=0)
    assert len(zeros) == 1 and 1e-10 < zeros.residuals[0] < 1e-3
