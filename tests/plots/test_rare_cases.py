"""Outlines of windows, rows for levels, and refusals in the plots."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely

import pppz_bayes as pz

from reference.draws import as_posterior

QUIET = {"random_seed": 0, "progressbar": False}
DRAWS = as_posterior(a=np.linspace(1, 2, 8))


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    plt.close(figure)


def test_a_polygon_is_outlined(ax):
    triangle = shapely.Polygon([(0, 0), (1, 0), (0, 1)])
    pz.plot_pattern([[0.2, 0.3]], triangle, ax=ax)
    outlines = [
        shapely.Polygon(line.get_xydata()) for line in ax.lines if len(line.get_xdata()) > 3
    ]
    assert any(outline.equals(triangle) for outline in outlines) and ax.get_aspect() == 1


def test_a_constraint_is_outlined(ax):
    disc = pz.Window([(-1, 1)] * 2, where=lambda v: v[0] ** 2 + v[1] ** 2 < 0.64)
    pz.plot_pattern([[0.2, 0.3]], disc, ax=ax)
    paths = [path for drawn in ax.collections for path in drawn.get_paths() if len(path) > 50]
    assert any(np.allclose(np.hypot(*path.vertices.T), 0.8, atol=0.03) for path in paths)


def test_a_result_across_draws_takes_no_function(ax):
    result = pz.sample_zeros(lambda x, a: a * x, (0, 3), DRAWS, level=[0.5, 1.5], **QUIET)
    with pytest.raises(ValueError, match="Leave the function out"):
        pz.plot_zeros(result, np.sin, ax=ax)


def test_a_plot_refuses_what_is_not_its_result(ax):
    with pytest.raises(TypeError, match="pz.find_modes"):
        pz.plot_modes(DRAWS, ax=ax)
    with pytest.raises(TypeError, match="pz.profile_likelihood"):
        pz.plot_profile(DRAWS, ax=ax)
    with pytest.raises(ValueError, match="hold no count"):
        pz.plot_count(DRAWS, ax=ax)


def test_a_complex_pattern_is_drawn_in_its_plane(ax):
    pz.plot_pattern(np.array([1 + 2j, 3 - 1j]), ax=ax)
    assert ax.collections[0].get_offsets().tolist() == [[1, 2], [3, -1]]


def test_what_is_no_pattern_is_refused(ax):
    with pytest.raises((TypeError, ValueError)):
        pz.plot_pattern(np.zeros((2, 2, 2, 2)), ax=ax)
