"""Covariates from rasters, series, geometry and functions."""

import numpy as np
import pymc as pm
import pytest
import shapely

import pppz_bayes as pz

from tests.process.cases import BOX, POINTS, logp, ramp, slope_model

ALONG_X = 0.3 * 7.5 - 2 * np.expm1(1.2) / 0.3 - np.log(6)


@pytest.mark.parametrize(
    "source",
    [
        ramp(),
        ramp(("x", "y")),
        ramp(step=-1),
        lambda s: s[0],
        lambda s: max(float(s["x"]), 0),
        None,
    ],
)
def test_every_source_of_a_covariate(source):
    left = shapely.LineString([(0, -1), (0, 3)])
    covariate = pz.Covariate.distance_to(left) if source is None else pz.Covariate(source)
    assert logp(slope_model(covariate, BOX, POINTS), b=0.3) == pytest.approx(ALONG_X, abs=1e-3)


@pytest.mark.parametrize("build", [pz.ZeroProcess, pz.CoxZeroProcess, pz.PoissonProcess])
@pytest.mark.parametrize("random", [False, True])
def test_a_covariate_acts_as_the_function_that_it_holds(build, random):
    options = {
        pz.ZeroProcess: dict(K=2, Q=1, N=5),
        pz.CoxZeroProcess: dict(alpha=3, beta=1, Q=1, N=5),
    }

    def density(term):
        with pm.Model() as model:
            c = pm.Flat("c") if random else 1.25
            build("p", lambda s: term(s) - c, BOX, observed=POINTS, **options.get(build, {}))
        return logp(model, **{"c": 1.25} if random else {})

    assert density(pz.Covariate(ramp())) == pytest.approx(density(lambda s: s[0]), abs=0.03)


def test_missing_cells_are_filled_within_two_cells_and_named_beyond():
    holed = ramp().where(ramp().x != 2)
    assert abs(pz.Covariate(holed, method="nearest")([2, 1]) - 2) == 0.5
    with pytest.raises(ValueError, match=r"no value at x=[34]"):
        slope_model(pz.Covariate(ramp().where(ramp().x < 2)), BOX, POINTS[1:2])
    left = shapely.Polygon([(0, 0), (2, 0), (0, 2)])
    assert np.isfinite(logp(slope_model(pz.Covariate(ramp().where(ramp().x < 2)), left, []), b=1.0))
