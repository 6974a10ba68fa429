"""Warnings that guard against a wrong number, each on a case that needs it."""

import geopandas as gpd
import numpy as np
import pymc as pm
import pytest
import shapely

import pppz_bayes as pz
from pppz_bayes._core.axes import crs

from reference.draws import as_posterior
from tests.doubting import doubted


def test_a_polygon_that_crosses_itself_is_read_as_its_two_halves():
    bow_tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    with doubted("invalid_polygon"):
        window = pz.Window(bow_tie)
    assert window.contains([[0.2, 1], [1.8, 1], [1, 0.2]]).tolist() == [True, True, False]


def test_two_spellings_of_a_crs_are_not_refused_without_pyproj(monkeypatch):
    monkeypatch.setattr(crs, "find_spec", lambda name: None)
    monkeypatch.setattr(crs, "_parsed", lambda text: None)
    monkeypatch.setattr(crs, "_same", crs._same.__wrapped__)
    window = gpd.GeoSeries([shapely.box(0, 0, 900, 900)], crs="EPSG:32633")
    points = gpd.GeoSeries([shapely.Point(400, 500)], crs="+proj=utm +zone=33 +datum=WGS84")
    with doubted("crs_not_compared"):
        assert pz.Window(window).coordinates(points).tolist() == [[400, 500]]


def test_a_peak_above_the_bound_is_reported_and_drawn_again():
    """It moves with a parameter, so the cells, which were made for the prior, do not know of it."""
    with pm.Model() as model:
        centre = pm.Normal("centre", 0.2, 1e-3)
        pz.PoissonProcess(
            "p", lambda t: 11 + 5 * (abs(t - centre) < 1e-4), (0, 1), nodes=16, capacity=200_000
        )
    with doubted("bound_missed"):
        points = pz.patterns(pm.draw(pm.do(model, {centre: 0.7123})["p"], random_seed=0))[0]
    expected = np.exp(16) * 2e-4
    assert (abs(points - 0.7123) < 1e-4).sum() == pytest.approx(expected, abs=4 * expected**0.5)


def test_an_abundance_that_no_rule_can_give_is_reported():
    def log_intensity(v):
        return -50 * (v**2).sum(axis=0) ** 0.5

    with pm.Model(), doubted("thin_peaks"):
        pm.Normal("a")
        pz.PoissonProcess("p", log_intensity, [(-1, 1)] * 4)
        with doubted("rough_abundance", maybe=["thin_peaks"]):
            pz.sample_abundance(as_posterior(a=np.zeros(2)), random_seed=0)
