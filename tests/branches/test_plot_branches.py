"""What the bifurcation diagrams show."""

import numpy as np
import pytest

import pppz_bayes as pz

from reference.branches import KNOWN, TIP, cubic
from reference.draws import as_posterior


def diagram(name, **options):
    known = KNOWN[name]
    branches = pz.find_branches(known.f, known.window, over={"c": known.range}, random_seed=0)
    ax = pz.plot_branches(branches, **options)
    ax.figure.canvas.draw()
    return ax


def test_stable_parts_are_solid_and_folds_are_marked():
    ax = diagram("S-curve")
    for line in ax.lines:
        outer = np.abs(line.get_ydata()).mean() > 3**-0.5
        assert line.get_linestyle() == ("-" if outer else "--")
    assert len(ax.lines) == 3
    assert ax.collections[0].get_offsets()[:, 0].tolist() == pytest.approx([-TIP, TIP])
    assert [t.get_text() for t in ax.get_legend().get_texts()] == ["stable", "unstable", "fold"]


def test_the_variable_on_the_vertical_axis_can_be_chosen():
    assert diagram("Brusselator", state="x1").get_ylabel() == "x1"
    with pytest.raises(ValueError, match=r"one of \['x'\]"):
        diagram("S-curve", state=1)


def test_axes_suit_decades_and_infinite_windows():
    ax = diagram("decades")
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert np.abs(diagram("to infinity").get_ylim()).max() < 100
    assert not diagram("no zeros").lines


def test_a_branch_at_zero_does_not_prevent_a_logarithmic_axis():
    def outbreak(x, c):
        return c * x * (1 - x / 500) - x**2 / (1 + x**2)

    branches = pz.find_branches(outbreak, (0, 600), over={"c": (0.1, 0.8)}, random_seed=0)
    assert pz.plot_branches(branches).get_yscale() == "symlog"
    assert diagram("epidemic").get_yscale() == "linear"


def test_draws_give_a_band_intervals_and_histograms():
    shift = np.random.default_rng(0).normal(0, 0.05, 200)
    result = pz.sample_bifurcations(
        lambda x, c, s: cubic(x, c - s), (-2, 2), as_posterior(s=shift), over={"c": (-1, 1)}
    )
    ax = pz.plot_branches(result)
    intervals = [line.get_xdata() for line in ax.lines if line.get_zorder() == 3]
    quantiles = np.quantile(shift, [0.025, 0.975])
    np.testing.assert_allclose(intervals, [quantiles - TIP, quantiles + TIP])
    assert len(ax.lines) > 300 and len(ax.collections) == 4
    with pytest.raises(TypeError, match=r"Use pz\.plot_branches"):
        pz.plot_zeros(result)


def test_another_result_is_refused():
    with pytest.raises(TypeError, match=r"use pz\.plot_zeros"):
        pz.plot_branches(pz.find_zeros(np.sin, (1, 4)))
