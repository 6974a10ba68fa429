"""Intensity and abundance, against closed forms."""

import numpy as np
import pymc as pm
import pytest
import shapely
from scipy import integrate, stats

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.process.cases import JANUARY, POINTS, SQUARE, ramp, slope_model


def test_abundance_in_a_region_and_under_new_covariates():
    x, b = pz.Covariate(ramp()), np.array([0.2, 0.3, 0.4, 0.5])
    options = {"idata": as_posterior(b=b), "model": slope_model(x, SQUARE, POINTS)}
    triangle = shapely.Polygon([(0, 0), (2, 0), (2, 2)])
    in_triangle = [integrate.quad(lambda t, k=k: t * np.exp(k * t), 0, 2)[0] for k in b]
    for extra, exact in [
        ({}, 2 * np.expm1(4 * b) / b),
        ({"region": {"x": (0, 1)}}, 2 * np.expm1(b) / b),
        ({"region": triangle}, in_triangle),
        ({"covariates": {x: 2 * ramp()}}, np.expm1(8 * b) / b),
    ]:
        assert pz.sample_abundance(**options, **extra).values.ravel() == pytest.approx(
            exact, rel=2e-3
        )
    doubled = pz.sample_intensity(
        **options, at=[[1, 1], [9, 1]], covariates={x: lambda s: 2 * s[0]}
    )
    assert (
        doubled.values[..., 0].ravel() == pytest.approx(np.exp(2 * b))
        and doubled[..., 1].isnull().all()
    )
    with pytest.raises(ValueError, match="outside"):
        pz.sample_abundance(**options, region=shapely.box(3, 0, 5, 1))


def test_abundance_between_dates():
    model = slope_model(lambda t: t, JANUARY, ["2020-01-02"])
    part = pz.sample_abundance(
        as_posterior(b=np.full(2, 0.1)), region=("2020-01-03", "2020-01-05"), model=model
    )
    assert part.values == pytest.approx(10 * (np.exp(0.4) - np.exp(0.2)))


def test_the_cox_envelope_has_its_closed_form():
    at = np.linspace(-10, 10, 41)
    with pm.Model():
        pz.CoxZeroProcess("x", np.cos, (-10, 10), alpha=5, beta=2, Q=0.5, N=1)
        envelope = pz.intensity_envelope(
            pm.sample_prior_predictive(1000, random_seed=0), at=at, group="prior", random_seed=0
        )
    height, (low, high) = abs(np.cos(at)) ** 0.5, stats.gamma.ppf([0.025, 0.975], 5, scale=0.5)
    expected = [(1 + height / 2) ** -5, np.exp(-high * height), np.exp(-low * height)]
    assert envelope[["mean", "lower", "upper"]].to_dataarray().values == pytest.approx(
        np.array(expected), abs=0.01
    )


@pytest.mark.parametrize("names", ["lat lon", "northing time easting", "t y x", "x y t"])
def test_a_polygon_region_lies_on_the_axes_of_the_map(names):
    window = dict.fromkeys(names.split(), (0, 3))
    east = next(name for name in window if name in ("lon", "easting", "x"))
    plot, years = shapely.box(0, 0, 1, 2), 2.5 if len(window) > 2 else 1
    with pm.Model():
        a = pm.Flat("a")
        pz.PoissonProcess("p", lambda s: a + s[east], window)
        region = [plot, (0, years)] if len(window) > 2 else plot
        abundance = pz.sample_abundance(as_posterior(a=np.zeros(2)), region=region)
    assert abundance.values == pytest.approx(2 * (np.e - 1) * years)
