"""Each group has its own panel and colour, and maps have x across and y up."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib.colors import to_hex

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.process.cases import QUIET, UNIT

SLOPES = np.array([2.0, -2.0])


def two_species(window, slopes):
    """Ash has 30 points at x = 0.75, and oak 10 at x = 0.25."""
    trees = pd.DataFrame(
        {
            "x": np.repeat([0.75, 0.25], [30, 10]),
            "y": np.linspace(0.01, 0.99, 40),
            "kind": np.repeat(["ash", "oak"], [30, 10]),
        }
    )[[*window, "kind"]]
    with pm.Model() as model:
        b = pm.Normal("b", shape=2)
        pz.PoissonProcess("p", lambda s: 3 + b * s["x"], window, observed=trees, by="kind")
    return model, as_posterior(b=np.tile(slopes, (20, 1))), trees


def titles(ax):
    panels = ax.child_axes
    assert len({to_hex(panel.title.get_color()) for panel in panels}) == len(panels)
    return [panel.get_title() for panel in panels]


@pytest.mark.parametrize("order", ["xy", "yx"])
def test_opposite_responses_do_not_cancel_in_maps(order):
    model, idata, _ = two_species(dict.fromkeys(order, (0, 1)), SLOPES)
    given = plt.subplots()[1]
    ax = pz.plot_intensity(idata, model=model, ax=given)
    assert ax is given and titles(ax) == ["ash", "oak"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")
    for panel, slope, x in zip(ax.child_axes, SLOPES, [0.75, 0.25]):
        mesh, points = panel.collections
        across = np.exp(3 + slope * np.linspace(0, 1, 81))
        assert mesh.get_array().data == pytest.approx(np.tile(across, (81, 1)))
        assert (points.get_offsets()[:, 0] == x).all()


@pytest.mark.parametrize("order", ["xy", "yx", "x"])
def test_each_group_has_its_own_residuals(order):
    window = dict.fromkeys(order, (0, 1))
    model, idata, _ = two_species(window, [0.0, 0.0])
    ax = pz.plot_residuals(idata, tiles=[2 if axis == "x" else 1 for axis in order], model=model)
    assert titles(ax) == ["ash", "oak"]
    for panel, seen in zip(ax.child_axes, np.array([[0, 30], [10, 0]])):
        drawn = (
            panel.patches[0].get_data()[0] if order == "x" else panel.collections[0].get_array()[0]
        )
        assert np.asarray(drawn) == pytest.approx((seen - np.e**3 / 2) / (np.e**3 / 2) ** 0.5)


@pytest.mark.parametrize(
    ("statistic", "names"), [("K", ["ash", "oak"]), ("Kcross", ["ash and oak"])]
)
def test_each_group_has_its_own_envelope(statistic, names):
    model, idata, _ = two_species(UNIT, SLOPES)
    result = pz.pattern_envelope(idata, statistic=statistic, model=model, **QUIET)
    ax = pz.plot_envelope(result)
    assert titles(ax) == names
    for panel, curve in zip(ax.child_axes, result["group_observed"]):
        assert np.array_equal(panel.lines[1].get_ydata(), curve)
    assert titles(pz.plot_envelope(result.sel(group=names[-1]))) == names[-1:]


def test_patterns_by_group():
    model, _, trees = two_species(UNIT, SLOPES)
    with model:
        prior = pm.sample_prior_predictive(3, random_seed=0)
    for ax in pz.plot_pattern(trees, by="kind"), pz.plot_pattern(prior.observed_data["p"]):
        assert titles(ax) == ["ash", "oak"]
        assert [len(panel.collections[0].get_offsets()) for panel in ax.child_axes] == [30, 10]
    replicas = pz.plot_pattern(prior.prior_predictive["p"]).child_axes
    assert [panel.get_title() for panel in replicas] == ["ash", "oak"] * 3
    rows = pz.plot_pattern(trees, {"x": (0, 1)}, by="kind")
    assert [label.get_text() for label in rows.get_yticklabels()] == ["ash", "oak"]
    with pytest.raises(ValueError, match="must name a column"):
        pz.plot_pattern(trees, by="species")


def test_too_many_groups_are_drawn_together_and_the_plot_says_so():
    table = pd.DataFrame({"x": np.arange(30), "y": np.arange(30), "id": np.arange(30)})
    ax = pz.plot_pattern(table, by="id")
    assert len(ax.collections[0].get_offsets()) == 30 and ax.get_title("right") == "all 30 groups"


def test_a_map_is_averaged_over_time_wherever_that_axis_stands():
    window = {"year": (0, 1), "northing": (0, 2), "easting": (0, 3)}
    with pm.Model():
        b = pm.Normal("b")
        pz.PoissonProcess("p", lambda s: b * s["easting"], window, observed=[[0.5, 1.5, 2.5]])
        ax = pz.plot_intensity(as_posterior(b=np.ones(2)))
    mesh, points = ax.collections
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("easting", "northing")
    assert mesh.get_array().data[7] == pytest.approx(np.exp(np.linspace(0, 3, 49)))
    assert points.get_offsets().tolist() == [[2.5, 1.5]]
