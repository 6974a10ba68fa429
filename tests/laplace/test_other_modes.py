"""A posterior with several modes is drawn in proportion or doubted; one with a single is not."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import pppz_bayes as pz

from tests.doubting import doubted

QUIET = {"random_seed": 1, "progressbar": False}
NOISE = np.random.default_rng(0).normal(size=60)
TIMES = np.linspace(0, 20, 60)
GROUP = np.arange(60) // 2


def cauchy():
    pm.Cauchy("y", pm.Normal("centre", 0, 10), 0.5, observed=[-8.0, -7.5, 6.0, 6.2])


def square(spread=3):
    pm.Normal("y", pm.Normal("b", 0, spread, initval=1.0) ** 2, 0.3, observed=[3.9, 4.2, 4.0])


def square_under_a_vague_prior():
    square(1000)


def product():
    pm.Normal("y", pm.Normal("a", initval=1) * pm.Normal("b", initval=1), 0.5, observed=4 + NOISE)


def loading():
    effects = pm.Normal("loading", initval=1) * pm.Normal("effects", shape=30)
    pm.Normal("y", effects[GROUP], 0.5, observed=NOISE[GROUP])


def phase():
    mean = pt.sin(TIMES + pm.Normal("phase", 0, 5))
    pm.Normal("y", mean, pm.HalfNormal("s"), observed=np.sin(TIMES + 1) + NOISE / 3)


def aliased_frequency():
    """At these times a frequency cannot be told from 2 pi less itself."""
    times = np.arange(60.0)
    mean = pm.Normal("a") + pt.cos(pm.Uniform("w", 0, 2 * np.pi) * times)
    pm.Normal("y", mean, 0.3, observed=np.cos(1.1 * times) + 0.3 * NOISE)


def one_group_with_an_outlier():
    y = 0.1 * NOISE + NOISE[GROUP]
    y[14:16] = [-2, 2]
    effects = pm.Normal("effects", 0, pm.HalfNormal("s"), shape=30)
    pm.StudentT("y", 3, mu=effects[GROUP], sigma=0.1, observed=y)


def mixture_means():
    means = pm.Normal("means", 0, 5, shape=2, initval=[-1, 1])
    pm.NormalMixture("y", [0.5, 0.5], means, 1, observed=NOISE + np.tile([-3, 3], 30))


def square_from_its_saddle():
    pm.Normal("y", pm.Normal("b") ** 2, 0.3, observed=[3.9, 4.1])


def square_with_unknown_noise():
    pm.Normal("y", pm.Normal("b") ** 2, pm.HalfCauchy("s", 50), observed=4 + NOISE / 3)


def mixture_from_its_saddle():
    means = pm.Normal("means", 0, 3, shape=2)
    pm.NormalMixture("y", [0.5, 0.5], means, 1, observed=NOISE + np.tile([-2, 2], 30))


def squared_field():
    field = pz.GaussianField("f", (0, 20), sigma=1, lengthscale=10, m=6)
    pm.Normal("y", (0.01 + field(TIMES)) ** 2, 0.5, observed=4 + NOISE / 2)


def long(*builds):
    return [pytest.param(build, marks=pytest.mark.long) for build in builds]


@pytest.mark.parametrize(
    "build",
    [
        cauchy,
        square_from_its_saddle,
        *long(square_with_unknown_noise, mixture_from_its_saddle),
        *long(square, square_under_a_vague_prior, product, loading, phase, aliased_frequency),
        *long(one_group_with_an_outlier, mixture_means, squared_field),
    ],
)
def test_a_mode_that_the_draws_lack_is_reported(build):
    with pm.Model(), doubted("second_mode", maybe=["poor_laplace"]):
        build()
        idata = pz.sample_laplace(300, **QUIET)
    assert "second_mode" in [doubt.code for doubt in pz.doubts(idata)]


def robust_regression():
    y = 1 + TIMES / 10 + NOISE / 3
    y[[5, 40]] += 15
    mean = pm.Normal("a", 0, 5) + pm.Normal("b") * TIMES
    pm.StudentT("y", 3, mu=mean, sigma=pm.HalfNormal("s"), observed=y)


def a_sign_that_the_prior_settles():
    pm.Normal("y", pm.Normal("b", 2, 1) ** 2, 0.3, observed=[3.9, 4.2, 4.0])


def a_frequency_that_the_data_settle():
    mean = pm.Normal("a") + pt.sin(pm.Normal("w", 1, 0.5) * TIMES)
    pm.Normal("y", mean, 0.3, observed=np.sin(1.02 * TIMES) + 0.3 * NOISE)


def counts_in_groups():
    effects = pm.HalfNormal("s") * pm.Normal("effects", shape=30)
    rate = pt.exp(pm.Normal("a", 0, 3) + pm.Normal("b") * NOISE + effects[GROUP])
    pm.Poisson("y", rate, observed=np.round(np.exp(2 + NOISE[GROUP] / 2)))


@pytest.mark.long
@pytest.mark.parametrize(
    "build",
    [
        robust_regression,
        a_sign_that_the_prior_settles,
        a_frequency_that_the_data_settle,
        counts_in_groups,
    ],
)
def test_one_mode_that_holds_the_mass_is_not_doubted(build):
    with pm.Model():
        build()
        assert pz.doubts(pz.sample_laplace(300, **QUIET)) == ()


@pytest.mark.long
@pytest.mark.parametrize("y", [0.7, 1.0, 1.5])
def test_shallow_modes_are_doubted_only_if_they_are_misdrawn(y):
    with pm.Model(), doubted(maybe=["second_mode", "poor_laplace"]) as found:
        pm.Normal("y", pm.Normal("b", initval=1.0) ** 2, 1, observed=y)
        positive = float((pz.sample_laplace(2000, **QUIET).posterior["b"] > 0).mean())
    if "second_mode" in [doubt.code for doubt in found]:
        assert abs(positive - 0.5) > 0.1
    else:
        assert abs(positive - 0.5) < 0.15
