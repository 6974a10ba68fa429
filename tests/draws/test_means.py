"""The name of an observed variable, or of a Bambi response, stands for its mean."""

import bambi
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import special, stats

import pppz_bayes as pz
from pppz_bayes._core.calls.symbolic import Compiled
from pppz_bayes._model.means import with_mean

from tests.doubting import doubted

QUIET = {"progressbar": False, "random_seed": 0}
# For each likelihood: its law at `m`, for data of another length; and its mean by SciPy.
LAWS = {
    "weibull": (lambda m: pm.Weibull.dist(2, m, size=8), lambda m: stats.weibull_min.mean(2, 0, m)),
    "zero-inflated": (
        lambda m: pm.ZeroInflatedNegativeBinomial.dist(0.7, mu=m, alpha=2, size=8),
        lambda m: 0.7 * m,
    ),
    "hurdle poisson": (
        lambda m: pm.HurdlePoisson.dist(0.7, m, size=8),
        lambda m: 0.7 * m / stats.poisson.sf(0, m),
    ),
    "hurdle lognormal": (
        lambda m: pm.HurdleLogNormal.dist(0.7, mu=m, sigma=0.5, size=8),
        lambda m: 0.7 * stats.lognorm.mean(0.5, 0, np.exp(m)),
    ),
    "mixture": (
        lambda m: pm.Mixture.dist([0.2, 0.8], [pm.Normal.dist(m), pm.Gamma.dist(m, 2)], size=8),
        lambda m: 0.6 * m,
    ),
    "normal mixture": (
        lambda m: pm.NormalMixture.dist([0.2, 0.8], pt.stack([m, 2 * m], 1), 1, size=8),
        lambda m: 1.8 * m,
    ),
    "ordinal": (
        lambda m: pm.OrderedLogistic.dist(m, cutpoints=[0.0, 2.0], size=8),
        lambda m: special.expit(m) + special.expit(m - 2),
    ),
    "truncated normal": (
        lambda m: pm.TruncatedNormal.dist(m, 2, lower=1, size=8),
        lambda m: stats.truncnorm.mean((1 - m) / 2, np.inf, m, 2),
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_the_mean_at_new_rows(name):
    law, exact = LAWS[name]
    m, values = pt.vector("m"), np.array([0.5, 1.0, 3.0])
    (mean,) = Compiled([m], [with_mean(law(m), "y")], interpret=True)(values)
    assert mean == pytest.approx(exact(values))


@pytest.mark.parametrize(
    "law",
    [
        lambda m: pm.Cauchy.dist(m, 1),
        lambda m: pm.Censored.dist(pm.Normal.dist(m), 0, None),
        lambda m: pm.Truncated.dist(pm.Gamma.dist(m, 1), upper=3),
        lambda m: pm.CustomDist.dist(m, logp=lambda value, m: -((value - m) ** 2)),
    ],
)
def test_without_a_mean_the_error_says_what_to_name(law):
    with pytest.raises(ValueError, match="mean of 'y'.*pm.Deterministic"):
        with_mean(law(pt.vector("m")), "y")


TABLE = pd.DataFrame({"x": np.linspace(0, 2, 12), "z": np.arange(12.0) % 5, "y": np.arange(12) % 4})


def crossing(model, name, level, fixed=None, **values):
    draws = xr.Dataset(
        {k: (("chain", "draw"), np.full((1, 2), float(v))) for k, v in values.items()}
    )
    draws = draws.assign_coords(chain=[0], draw=[0, 1])
    options = {"model": model, "wrt": "x", "level": level, "fixed": fixed, **QUIET}
    return pz.sample_zeros(name, (0, 2), draws, **options).posterior["zeros"].values


def test_a_bambi_hurdle_with_a_fixed_parameter():
    model = bambi.Model("y ~ x", TABLE, family="hurdle_poisson", priors={"psi": 0.5})
    level = 0.5 * np.e / stats.poisson.sf(0, np.e)
    assert crossing(model, "y", level, Intercept=0, x=1) == pytest.approx(1)


def test_a_transformed_bambi_response_has_no_mean():
    model = bambi.Model("np.exp(y) ~ x", TABLE)
    assert crossing(model, "np.exp(y)", 1.5, Intercept=0, x=1, sigma=1) == pytest.approx(1.5)
    with pytest.raises(ValueError, match="mean of 'y'.*'mu'"):
        crossing(model, "y", 1.5, Intercept=0, x=1, sigma=1)


def test_rows_that_depend_on_each_other_in_a_column_that_is_held():
    model = bambi.Model("y ~ x + I(z - np.max(z))", TABLE)
    with pytest.raises(ValueError, match="other rows"):
        crossing(model, "mu", 1, {"z": 2}, Intercept=0, x=1, sigma=1, **{"I(z - np.max(z))": 1})


def test_the_successes_of_a_bambi_binomial_stand_for_their_proportion():
    model = bambi.Model("p(y, n) ~ x", TABLE.assign(n=4), family="binomial")
    with doubted("mean_of_proportion"):
        assert crossing(model, "y", special.expit(0.5), Intercept=-1, x=1) == pytest.approx(1.5)
