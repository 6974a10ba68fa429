"""Each plot puts the right numbers on the axes."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest

import pppz_bayes as pz

from reference.draws import as_posterior
from reference.zeros import COS_ZEROS, PLANE, SQUARE
from tests import stored


def dots(ax, label):
    return np.asarray(next(c for c in ax.collections if c.get_label() == label).get_offsets())


@pytest.mark.parametrize("backdrop", [True, False])
@pytest.mark.parametrize(
    ("f", "window", "expected"),
    [
        (np.cos, (-15, 15), np.c_[COS_ZEROS, 0 * COS_ZEROS]),
        (lambda s: s - 1j, PLANE, [[0, 1]]),
        (lambda v: [v[0] - 1, v[1] + 1], SQUARE, [[1, -1]]),
        (lambda v: v - 0.5, [(0, 1)] * 3, [[0.5, 0.5]]),
    ],
)
def test_zeros(f, window, expected, backdrop):
    ax = plt.subplots()[1]
    assert (
        pz.plot_zeros(pz.find_zeros(f, window, random_seed=0), f if backdrop else None, ax=ax) is ax
    )
    assert dots(ax, "zero") == pytest.approx(np.array(expected), abs=1e-9)


def test_extrema():
    assert dots(pz.plot_extrema(stored.extrema(), np.cos), "minimum") == pytest.approx(
        np.array([[-1, np.cos(1)], [np.pi, -1]])
    )
    with pytest.raises(TypeError, match="find_extrema"):
        pz.plot_extrema(np.cos)


def test_results_across_draws():
    result = stored.across_draws()
    assert [bar.get_height() for bar in pz.plot_count(result).patches] == [0.25, 0, 0.75]
    bars = pz.plot_zeros(result).figure.axes[1].patches
    assert {bar.get_label(): bar.get_data().values.sum() for bar in bars} == {
        "stable": 0.75,
        "unstable": 0.75,
    }
    plane = pz.sample_zeros(
        lambda v, a: [a - v[0], -v[1]], SQUARE, as_posterior(a=np.array([0.5, 1])), random_seed=0
    )
    assert dots(pz.plot_zeros(plane), "stable")[:, 0] == pytest.approx([0.5, 1])


def test_the_count_of_a_search():
    bar = pz.plot_count(stored.zeros()).patches[0]
    assert bar.get_center()[0] == pytest.approx(2) and bar.get_height() > 0.98


def test_modes():
    assert np.asarray(
        pz.plot_modes(stored.modes(), ["x", "w[0]"]).collections[-1].get_offsets()
    ) == pytest.approx(np.array([[20, 1 / 3], [-20, 1 / 3]]))


def test_patterns_and_intensities():
    points = np.array([[0.5, 0.2], [-1, 1]])
    assert np.array_equal(pz.plot_pattern(points, SQUARE).collections[0].get_offsets(), points)
    with pm.Model():
        N = pm.Gamma("N", 50, 10)
        pz.ZeroProcess("line", np.sin, (-1, 1), K=1, Q=1, N=N)
        pz.ZeroProcess("plane", lambda v: v[0], SQUARE, K=1, Q=1, N=N, observed=points)
        prior = pm.sample_prior_predictive(7, random_seed=0)
        x, y = pz.plot_intensity(prior, "line", group="prior").lines[0].get_data()
        assert np.array_equal(
            dots(pz.plot_intensity(prior, "plane", group="prior"), "observed"), points
        )
    assert y == pytest.approx(float(prior.prior["N"].mean()) * np.exp(-abs(np.sin(x))))
    assert len(pz.plot_pattern(prior.prior["line"]).collections) == 7
