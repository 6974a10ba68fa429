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


def table(kind):
    return POINTS.assign(kind=kind)


def surveyed(part, window=BOX, **options):
    return poisson(window=window, surveyed=part, **options)


def raster(source, **options):
    return lambda b: pz.Covariate(source, **options)


def with_coords(coords):
    def build(b):
        pm.modelcontext(None).add_coord("kind", coords)
        poisson(observed=table(list("aab")), by="kind")(b)

    return build


def twice(build):
    return lambda b: (build(), build())


TWO_SPANS = [(0, 0.5), (1, 1.5)]
DISC = pz.Window(BOX, where=lambda s: s[0] ** 2 + s[1] ** 2 < 4)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda b: pz.PoissonProcess(np.cos, (0, 1), (0, 1)), "takes a name first"),
        (lambda b: pz.PoissonProcess("p", 3.0, (0, 1)), "For a constant, write"),
        (lambda b: pz.PoissonProcess("p", lambda t: 1j * t, (0, 1)), "not a complex one"),
        (lambda b: pz.PoissonProcess("p", lambda t: pm.Normal.dist(t), (0, 1)), "creates a random"),
        (lambda b: pz.PoissonProcess("p", lambda t: b * np.nan * t, (0, 1)), "throughout the wi"),
        (
            lambda b: pz.PoissonProcess("p", lambda t: b * (t - t[:, None].mean()), (0, 1)),
            "depends on the other points",
        ),
        (
            lambda b: pz.ZeroProcess("p", np.sin, (0, 1), K=[1, 2], Q=1, N=1, observed=[0.5]),
            "K has shape",
        ),
        (lambda b: pz.as_pattern([0.5], b), "point-process variable"),
        (lambda b: pz.BirthDeath([b]), "one point pattern at a time"),
        (lambda b: pz.hierarchical_model(lambda x: 0 * x, (0, 1)), "f is 0 throughout"),
        (lambda b: (pm.Normal("K"), pz.hierarchical_model(np.cos, (0, 3))), "already has"),
        (lambda b: poisson(observed=pm.Data("points", POINTS.values))(b), "not pm.Data"),
        (poisson(observed=POINTS.values, by="kind"), "must name a column"),
        (poisson(observed=table(["a", None, "b"]), by="kind"), "missing values"),
        (poisson(observed=table("a")[:0], by="kind"), "has no groups"),
        (with_coords(["a", "b", "a"]), "repeat 'a'"),
        (poisson(window=DISC, observed=POINTS), "fails the constraint"),
        (surveyed((0, 1), window=(0j, 1 + 1j)), "needs real axes"),
        (surveyed({"x": TWO_SPANS, "y": TWO_SPANS}), "Only one axis"),
        (surveyed((2, 3), window=(0, 1)), "window"),
        (surveyed(pz.Window([(5, 6), (0, 1)])), "window"),
        (surveyed({"x": TWO_SPANS}, window=SQUARE), "x, y and one more axis|polygon"),
        (surveyed({}, observed=table("a"), by="kind"), "surveyed"),
        (surveyed({"a": DISC, "b": SQUARE}, observed=table("b"), by="kind"), "cannot have where="),
        (
            surveyed(
                {"a": {"x": TWO_SPANS}, "b": {"y": TWO_SPANS}}, observed=table("b"), by="kind"
            ),
            "different axes",
        ),
        (raster(pd.Series([1.0, 2.0], pd.MultiIndex.from_tuples([(0, 0), (0, 1)]))), "ndex"),
        (raster(pd.Series([1.0], [0.0])), "two|distinct"),
        (raster(pd.Series(DATES, [0.0, 1.0, 2.0])), "number"),
        (raster(ramp() * np.nan), "Every value of the covariate is missing"),
        (raster(ramp(), column="depth"), "column"),
        (lambda b: pz.GaussianField("f", UNIT, sigma=[1, 2]), "sigma"),
        (lambda b: pz.GaussianField("f", UNIT, lengthscale=[1, 2, 3]), "lengthscale"),
        (lambda b: pz.GaussianField("f", UNIT, m=[4, 4, 4]), "m "),
        (twice(lambda: pz.GaussianField("f", UNIT, m=4)), "already"),
        (lambda b: pz.Window(BOX, where=True), "must be a function"),
        (lambda b: pz.Window((1e9, 1e9 + 1e-6)), "too narrow"),
        (lambda b: pz.Window(JANUARY[::-1]), "earlier date first"),
        (lambda b: pz.patterns(np.zeros((3, 2))), "not draws of a point process"),
        (poisson(capacity=2.5), "whole"),
    ],
)
def test_a_refusal_names_its_cause(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        in_model(build)
