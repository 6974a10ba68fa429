"""The rule on thin and scattered windows, and its check when a process is built."""

import geopandas as gpd
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely

import pppz_bayes as pz
from pppz_bayes._core.windows.window import as_region
from pppz_bayes._process.integral.domain import Domain
from pppz_bayes._process.integral.strata import RandomEstimate

from reference.draws import as_posterior
from reference.patterns import FITS, error_in_sds, model_of
from reference.windows import random_fit
from tests.doubting import doubted
from tests.process.cases import logp, posterior_of


@pytest.mark.parametrize(
    "seed", [*range(200, 204), *(pytest.param(i, marks=pytest.mark.long) for i in range(204, 220))]
)
def test_a_random_window_is_fitted_like_the_exact_likelihood(seed):
    assert error_in_sds(random_fit(seed)[1]) < 0.25


def test_too_few_nodes_are_reported_when_the_process_is_built():
    with doubted("coarse_rule", match="too coarse.*Leave out nodes="):
        model_of(random_fit(1)[1], nodes=60)


def test_a_duty_cycle_given_as_a_constraint_is_measured():
    window = pz.Window((0, 300), where=lambda t: t * 24 % 1 <= 0.1)
    with pm.Model() as model:
        a = pm.Flat("a")
        pz.PoissonProcess("p", lambda t: a + t / 300, window, observed=[])
    assert logp(model, a=0.0) == pytest.approx(-30 * (np.e - 1), rel=1e-4)


def test_an_attribute_of_polygons_is_integrated_exactly():
    corners = np.mgrid[:4, :3].reshape(2, -1) * 1.1
    tracts = gpd.GeoDataFrame(
        {"people": np.arange(12.0)}, geometry=shapely.box(*corners, *corners + 1.1)
    )
    people = pz.Covariate(tracts, column="people")
    with pm.Model() as model:
        a = pm.Flat("a")
        pz.PoissonProcess("p", lambda s: a + pt.log(people(s)), tracts, observed=np.empty((0, 2)))
    assert logp(model, a=0.0) == pytest.approx(-66 * 1.21)


def test_random_points_err_about_as_much_as_they_say():
    """Many Gaussian bumps, well inside a disc, each of which integrates to 1."""
    region = as_region(shapely.Point(0, 0).buffer(2))
    centres = np.random.default_rng(0).uniform(-1, 1, (200, 2, 1))

    def bumps(x):
        for centre in centres:
            yield np.exp(-((x - centre) ** 2).sum(axis=0) / 0.02)[None] / (0.02 * np.pi)

    estimate = RandomEstimate(
        Domain.of(region), np.arange(2), np.empty((2, 0)), bumps, 12_000, 10**5
    )
    z = (estimate.totals - 1) / estimate.errors
    assert abs(z.mean()) < 0.35 and 0.6 < z.std() < 1.2


def test_an_abundance_finds_a_peak_that_no_data_point_to():
    with pm.Model():
        c = pm.Uniform("c", 0, 1)

        def log_intensity(t):
            return pt.log(5 + 1e5 * pt.exp(-(((t - c) / 1e-4) ** 2) / 2))

        pz.PoissonProcess("p", log_intensity, (0, 1))
        draws = as_posterior(c=np.linspace(0.6, 0.7, 8))
        assert pz.sample_abundance(draws).values == pytest.approx(5 + 10 * 2.506628, rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_an_infinite_intensity_raises_no_false_alarm(seed):
    fit = FITS["failures"](np.random.default_rng(seed))
    pz.check_integral(posterior_of(fit), model=model_of(fit))
    assert error_in_sds(fit) < 0.25
