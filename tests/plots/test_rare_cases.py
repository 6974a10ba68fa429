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


def shifted(v):
    return v - 0.25


def test_a_polygon_is_outlined_and_clips_the_function(ax):
    triangle = shapely.Polygon([(0, 0), (1, 0), (0, 1)])
    pz.plot_zeros(pz.find_zeros(shifted, triangle, prove=False, **QUIET), shifted, ax=ax)
    outlines = [
        shapely.Polygon(line.get_xydata()) for line in ax.lines if len(line.get_xdata()) > 3
    ]
    assert any(outline.equals(triangle) for outline in outlines) and ax.get_aspect() == 1


def test_a_constraint_is_outlined(ax):
    disc = pz.Window([(-1, 1)] * 2, where=lambda v: v[0] ** 2 + v[1] ** 2 < 0.64)
    pz.plot_zeros(pz.find_zeros(shifted, disc, prove=False, **QUIET), shifted, ax=ax)
    paths = [path for drawn in ax.collections for path in drawn.get_paths() if len(path) > 50]
    assert any(np.allclose(np.hypot(*path.vertices.T), 0.8, atol=0.03) for path in paths)


def test_each_level_is_named_in_the_legend(ax):
    result = pz.sample_zeros(lambda x, a: a * x, (0, 3), DRAWS, level=[0.5, 1.5], **QUIET)
    pz.plot_zeros(result, ax=ax)
    assert {"level 0.5", "level 1.5"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    with pytest.raises(ValueError, match="Leave the function out"):
        pz.plot_zeros(result, np.sin, ax=ax)


def test_a_plot_refuses_what_is_not_its_result(ax):
    with pytest.raises(TypeError, match="pz.find_modes"):
        pz.plot_modes(DRAWS, ax=ax)
    with pytest.raises(TypeError, match="pz.profile_likelihood"):
        pz.plot_profile(DRAWS, ax=ax)
    with pytest.raises(ValueError, match="hold no count"):
        pz.plot_count(DRAWS, ax=ax)
