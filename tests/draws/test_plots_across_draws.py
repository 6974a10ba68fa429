"""Scales, rows and limits in the plots across draws."""

import numpy as np
import pytest

import pppz_bayes as pz

from reference.draws import as_posterior

QUIET = {"random_seed": 0, "progressbar": False}
ED50 = np.random.default_rng(0).lognormal(0, 0.2, 20)


def response(dose, ed50):
    return dose / (dose + ed50)


@pytest.mark.parametrize(
    "window, scale",
    [((1e-3, 1e3), "log"), ((0, 1e4), "log"), ((0, 5), "linear"), ((1e-9, 2), "linear")],
)
def test_the_axis_is_logarithmic_if_an_even_one_would_be_cramped(window, scale):
    result = pz.sample_zeros(response, window, as_posterior(ed50=ED50), level=0.5, **QUIET)
    ax = pz.plot_zeros(result)
    assert ax.get_xscale() == scale
    assert ax.get_ylim()[0] == 0  # The curve is a probability.
    (bars,) = ax.figure.axes[1].patches
    assert bars.get_data().values.sum() == pytest.approx(1)
    assert np.count_nonzero(bars.get_data().values) > 3


def test_a_peak_at_a_low_dose_is_drawn():
    def bell(dose, ed50):
        return np.exp(-(np.log(dose / (0.01 * ed50)) ** 2))

    ax = pz.plot_extrema(pz.sample_extrema(bell, (1e-4, 1e3), as_posterior(ed50=ED50), **QUIET))
    assert ax.get_xscale() == "log" and ax.lines[0].get_ydata().max() > 0.95


def test_many_groups_get_a_row_each():
    ed50 = ED50[:4, None] + np.arange(8)
    draws = as_posterior(ed50=ed50)
    ax = pz.plot_zeros(pz.sample_zeros(response, (0, 20), draws, by="ed50_0", level=0.5, **QUIET))
    assert [label.get_text() for label in ax.get_yticklabels()] == list("01234567")
    intervals = np.array([line.get_xdata() for line in ax.lines])
    assert intervals == pytest.approx(np.quantile(ed50, [0.025, 0.975], axis=0).T)
    assert [line.get_ydata()[0] for line in ax.lines] == list(range(8))
