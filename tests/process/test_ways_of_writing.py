"""Unusual ways to write one model give the same density as the usual way."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest

import pppz_bayes as pz

from tests.process.cases import BOX, DATES, JANUARY, POINTS, logp, slope_model

TIMES = np.array([0.2, 0.9, 1.7])
# Of the log-intensity b t on (0, 2) at b = 0.5, under a flat prior.
SLOPE = 0.5 * TIMES.sum() - np.expm1(1) / 0.5 - np.log(6)


def test_a_function_of_many_points_at_once():
    model = slope_model(lambda t: (t[:, None] * np.ones(1)).sum(axis=1), (0, 2), TIMES)
    assert logp(model, b=0.5) == pytest.approx(SLOPE)


def test_a_function_of_many_points_with_a_logistic_detection():
    with pm.Model() as model:
        b = pm.Flat("b")
        pz.PoissonProcess(
            "p",
            lambda t: b * (t[:, None] * np.ones(1)).sum(axis=1) + np.log(2),
            (0, 2),
            detection=lambda t: pm.math.sigmoid(0 * b * t),
            observed=TIMES,
        )
    assert logp(model, b=0.5) == pytest.approx(SLOPE)


def test_a_stored_draw_as_data():
    drawn = pm.draw(pz.PoissonProcess.dist(lambda t: 1.0, (0, 2)), random_seed=0)
    stored, plain = (slope_model(lambda t: t, (0, 2), x) for x in (drawn, pz.patterns(drawn)[0]))
    assert logp(stored, b=0.5) == logp(plain, b=0.5)


def test_groups_in_the_index():
    table = POINTS.assign(kind=["a", "b", "a"])
    column, index = (
        slope_model(lambda s: s[0], BOX, t, by="kind", surveyed={"x": (0.5, 4)})
        for t in (table, table.set_index("kind"))
    )
    assert logp(column, b=0.5) == logp(index, b=0.5)


def test_a_chain_starts_from_the_points_that_it_is_given():
    with pm.Model() as model:
        pz.PoissonProcess("p", lambda t: 0.0, (0, 2), initval=TIMES)
    assert pz.patterns(model.initial_point()["p"])[0].tolist() == TIMES.tolist()


def test_the_density_of_a_batch_of_symbolic_patterns():
    process = pz.PoissonProcess.dist(lambda t: 0.5 * t, (0, 2), surveyed=(0, 1.8), shape=2)
    padded = pz.as_pattern([TIMES, [1.9]], pz.PoissonProcess.dist(np.cos, (0, 2), shape=2))
    value = pt.tensor3()
    got = pm.logp(process, value).eval({value: padded.data}, mode="FAST_COMPILE")
    exact = 0.5 * TIMES.sum() - np.expm1(0.9) / 0.5 - np.log(6)
    assert got == pytest.approx([exact, -np.inf], abs=1e-3)


def test_a_field_on_dates_that_start_earlier():
    earlier = (JANUARY[0] - pd.Timedelta(days=5), JANUARY[1])
    with pm.Model() as model:
        field = pz.GaussianField("f", earlier, sigma=1, lengthscale=3, m=12)
        pz.PoissonProcess("p", field, JANUARY, observed=DATES)
        prior = pm.sample_prior_predictive(
            2, var_names=["f_coefficients"], random_seed=0, compile_kwargs={"mode": "FAST_COMPILE"}
        )
        intensity = pz.sample_intensity(prior, at=DATES, group="prior").values[0, 0]
    coefficients = {model["f_coefficients"]: prior.prior["f_coefficients"].values[0, 0]}
    assert np.log(intensity) == pytest.approx(field(DATES).eval(coefficients, mode="FAST_COMPILE"))
