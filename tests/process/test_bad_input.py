"""Bad input gets an error that names its cause."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.process.cases import (
    BOX,
    DATES,
    JANUARY,
    POINTS,
    SQUARE,
    UNIT,
    in_space,
    ramp,
    slope_model,
)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: pz.GaussianField("f", UNIT)([2.0, 0.5]), "outside its window"),
        (
            lambda: pz.PoissonProcess("p", pz.GaussianField("f", UNIT, m=5), BOX, observed=POINTS),
            "outside its window",
        ),
        (lambda: pz.GaussianField("f", [(0, 1)] * 4), "one to three"),
        (lambda: pz.GaussianField("f", UNIT, m=10_000), "the limit"),
        (
            lambda: pz.ClusterProcess(
                "p", pz.PoissonProcess("c", np.cos, (0, 1)), UNIT, children=1, scale=1
            ),
            "one dimension",
        ),
        (
            lambda: pz.ClusterProcess("p", POINTS, BOX, children=1, scale=1),
            "point-process variable",
        ),
        (
            lambda: pz.pattern_envelope(
                as_posterior(b=np.ones(10)), model=slope_model(lambda s: 1, BOX, POINTS)
            ),
            "at least 19",
        ),
    ],
)
def test_bad_input_to_a_cox_variant_names_its_cause(build, message):
    with pm.Model(), pytest.raises((ValueError, TypeError), match=message):
        build()


def in_model(build):
    with pm.Model():
        b = pm.Normal("b")
        build(b)


def poisson(f=None, window=BOX, **options):
    return lambda b: pz.PoissonProcess("p", lambda s: b * (f(s) if f else 1), window, **options)


@pytest.mark.parametrize(
    "build, message",
    [
        (poisson(lambda s: ramp().interp(x=s[0], y=s[1]).item()), "pz.Covariate"),
        (poisson(lambda s: pt.log(s[0] - 2), observed=POINTS), "row 1, x=1"),
        (poisson(lambda s: s["z"]), "no coordinate 'z'"),
        (poisson(window=gpd.GeoSeries([SQUARE], crs=32633), observed=in_space(POINTS)), "CRS"),
        (poisson(window=JANUARY, observed=DATES + pd.Timedelta(days=3)), "2020-01-13"),
        (poisson(window=JANUARY, observed=DATES.tz_localize("UTC")), "time zone"),
        (poisson(window=(0, 10), observed=DATES), "two dates"),
        (poisson(observed=POINTS, shape=3), "patterns, not points"),
        (poisson(observed=POINTS, by="kind"), "must name a column"),
        (poisson(lambda s: s, observed=POINTS), "one for each"),
        (poisson(window=[(0, 1)] * 500), "limit of 100"),
        (poisson(shape=10**6, capacity=10**6), "over the limit"),
        (
            lambda b: pz.PoissonProcess("p", lambda s: pz.Covariate(ramp())(s + b), BOX),
            "depends on the model",
        ),
        (lambda b: pz.BirthDeath([poisson()(b)], proposals=1e9), "over the limit"),
        (lambda b: pz.thin(np.sum, [(0, 1)] * 5000, K=1, Q=1, N=1), "limit of 100"),
        (lambda b: pz.Covariate(np.ones((3, 3))), "DataArray"),
        (lambda b: pz.as_pattern([POINTS, POINTS], poisson()(b)), "batch"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        in_model(build)


@pytest.mark.parametrize(
    "use", [poisson(), lambda b: pz.find_modes(), lambda b: pz.hierarchical_model(np.cos, (0, 3))]
)
def test_single_precision_is_refused(use):
    with pytensor.config.change_flags(floatX="float32"), pytest.raises(ValueError, match="float64"):
        in_model(use)
