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


def test_a_models_curve_names_the_axes():
    with pm.Model():
        pm.Deterministic("risk", pm.Normal("b") * pm.Data("age", [1.0, 2.0]))
        draws = as_posterior(b=np.linspace(1, 2, 8))
        result = pz.sample_zeros("risk", (0, 3), draws, wrt="age", level=1, random_seed=0)
    ax = pz.plot_zeros(result)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("age", "risk")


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


def level_model(window, points):
    with pm.Model() as model:
        level = pm.Normal("level")
        pz.PoissonProcess("p", lambda s: level, window, observed=points)
    return model, as_posterior(level=np.log(np.linspace(30, 50, 40)))


def test_the_probability_of_exceeding_a_level():
    model, idata = level_model((0, 1), [0.2, 0.5])
    ax = pz.plot_intensity(idata, threshold=45, model=model)
    assert ax.lines[0].get_ydata() == pytest.approx(0.25)


def test_an_envelope_shows_the_observed_curve():
    model, idata = level_model([(0, 1)] * 2, np.random.default_rng(0).random((40, 2)))
    envelope = pz.pattern_envelope(idata, statistic="K", model=model, random_seed=0)
    curves = [line.get_ydata() for line in pz.plot_envelope(envelope).lines]
    assert any(np.array_equal(curve, envelope["observed"]) for curve in curves)


def test_residuals_are_high_where_the_points_are():
    model, idata = level_model([(0, 1)] * 2, np.random.default_rng(0).random((40, 2)) / 2)
    mesh = pz.plot_residuals(idata, tiles=2, model=model).collections[0]
    assert np.ravel(mesh.get_array().data) == pytest.approx(
        np.array([30, -10, -10, -10]) / 10**0.5, rel=0.05
    )


def test_a_profile_is_the_likelihood():
    with pm.Model():
        pm.Normal("y", pm.Normal("mu", 0, 10), 1, observed=[2.0])
        ax = pz.plot_profile(pz.profile_likelihood("mu", random_seed=0))
    x, y = max((line.get_data() for line in ax.lines), key=lambda data: len(data[0]))
    assert y - y.max() == pytest.approx(-((x - 2) ** 2) / 2, abs=0.02)


def test_zeros_on_a_window_of_dates():
    zeros = pz.find_zeros(lambda days: days - 10, ("1970-01-11", "1970-03-01"), random_seed=0)
    assert dots(pz.plot_zeros(zeros, lambda days: days - 10), "zero") == pytest.approx(
        np.array([[20, 0]])
    )
