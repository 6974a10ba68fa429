"""What is returned for a Bambi model is on the scale of its own `fit`."""

import bambi
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pppz_bayes as pz
from pppz_bayes._compat import group_of

from tests.doubting import doubted

QUIET = {"progressbar": False, "random_seed": 0}
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": RNG.uniform(10, 14, 30), "g": np.tile(list("abc"), 10)})
TABLE["y"] = 2 * TABLE["x"] - 5 + (TABLE["g"] == "b") + RNG.normal(0, 0.5, 30)
DESIGN = np.column_stack([np.ones(30), TABLE["x"], TABLE["g"] == "b", TABLE["g"] == "c"])
LEAST_SQUARES, (RSS,), *_ = np.linalg.lstsq(DESIGN, TABLE["y"])
ERRORS = np.sqrt(np.diag(np.linalg.inv(DESIGN.T @ DESIGN)) * RSS / 30)


def test_the_intercept_its_error_and_its_profile_are_those_of_least_squares():
    model = bambi.Model("y ~ x + g", TABLE)
    window = {"Intercept": (-10, 0)}
    mles = pz.find_modes(model, objective="likelihood", window=window, **QUIET)
    assert mles[0]["Intercept"] == pytest.approx(LEAST_SQUARES[0])
    assert mles.standard_errors[0]["Intercept"] == pytest.approx(ERRORS[0], rel=1e-3)
    stored = pz.Modes.from_xarray(mles.to_xarray())
    assert stored.initvals(1)[0]["Intercept"] == pytest.approx(TABLE["y"].mean())
    profile = pz.profile_likelihood("Intercept", model=model, modes=stored, **QUIET)
    half = ERRORS[0] * np.sqrt(30 * np.expm1(stats.chi2.ppf(0.95, 1) / 30))
    assert profile.intervals.ravel() == pytest.approx(LEAST_SQUARES[0] + [-half, half], rel=1e-4)
    assert model.backend is None


@pytest.mark.long
def test_draws_of_a_distributional_model_with_groups_predict_the_data():
    model = bambi.Model(bambi.Formula("y ~ x + (1 | g)", "sigma ~ x"), TABLE)
    options = {"chains": 1, "compute_convergence_checks": False, "nuts_sampler": "pymc", **QUIET}
    with doubted("no_jumps"):
        idata = pz.sample_multimodal(model=model, draws=200, tune=200, **options)
    names = {"Intercept", "x", "1|g", "1|g_sigma", "sigma_Intercept", "sigma_x"}
    assert set(idata.posterior.data_vars) == names
    model.predict(idata)
    posterior = group_of(idata, "posterior").median(("chain", "draw"))
    assert posterior["mu"].values == pytest.approx(DESIGN @ LEAST_SQUARES, abs=0.4)
    assert posterior["sigma"].values == pytest.approx(0.5, abs=0.35)
