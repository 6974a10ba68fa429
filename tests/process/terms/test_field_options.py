"""A field's `dims=`, `rho=` and `kernel=`, and what is said of a basis that is too small."""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import special, stats

import pppz_bayes as pz

from tests.doubting import doubted
from tests.process.cases import QUIET, UNIT

FAST = {"mode": "FAST_COMPILE"}
YEARS = {"year": [2020, 2021, 2022]}
cov = pm.gp.cov


def covariance(field, x):
    """Of the field's values, exactly: they are linear in independent coefficients."""
    rv = field._coefficients
    units = np.eye(np.prod(field._basis.m)) * rv.owner.inputs[-1].eval(**FAST).ravel()
    columns = np.array([field._basis.at(u.reshape(field._basis.m), list(x.T)) for u in units])
    return columns.T @ columns


@pytest.mark.parametrize("d", [1, 2])
def test_a_sum_of_kernels_has_its_covariance(d):
    def kernel(length):
        return 2 * cov.ExpQuad(d, ls=2 * length) + cov.Matern32(d, ls=length)

    x = np.random.default_rng(0).uniform(0, 3, (5, d))
    with pm.Model():
        field = pz.GaussianField("f", [(0, 3)] * d, sigma=2, lengthscale=1.5, kernel=kernel)
    assert covariance(field, x) / 4 == pytest.approx(kernel(1.5)(x).eval(**FAST), abs=0.04)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_kernel_given_as_a_class_gets_the_margin_that_its_name_does(d):
    with pm.Model():
        named, given = (
            pz.GaussianField(name, [(0, 1)] * d, sigma=1, lengthscale=0.5, kernel=kernel)._basis
            for name, kernel in {"f": "matern52", "g": cov.Matern52}.items()
        )
    assert given.margin == pytest.approx(named.margin, rel=0.06)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"kernel": lambda ls: cov.Periodic(1, 2, ls=ls)}, "spectral density"),
        ({"kernel": lambda ls: cov.ExpQuad(1, ls=ls) * cov.Matern32(1, ls=ls)}, "products"),
        ({"kernel": lambda ls: cov.ExpQuad(1, ls=ls) + pt.constant(1.0)}, "constant"),
        ({"kernel": lambda ls: cov.ExpQuad(2, ls=ls)}, "1 axes"),
        ({"kernel": lambda ls: pm.HalfFlat.dist() * cov.ExpQuad(1, ls=ls)}, "proper"),
        ({"kernel": cov.ExpQuad(1, ls=1)}, "a name or a function"),
        ({"dims": "site"}, "coords"),
        ({"rho": 0.5}, "dims="),
        ({"dims": "year", "rho": 1}, "between -1 and 1"),
        ({"dims": "year", "rho": pm.Normal.dist()}, "between -1 and 1"),
    ],
)
def test_bad_options_leave_the_model_as_it_was(options, message):
    with pm.Model(coords=YEARS) as model, pytest.raises((ValueError, TypeError), match=message):
        pz.GaussianField("f", (0, 1), **options)
    assert not model.named_vars


def test_a_capped_basis_names_the_m_that_would_do():
    with pm.Model() as model:
        with doubted("coarse_basis", match="holds 6.%") as found:
            pz.GaussianField("f", UNIT, sigma=1, lengthscale=0.01)
        m = int(re.search(r"m=\((\d+)", found[0].message)[1])
        pz.GaussianField("g", UNIT, sigma=1, lengthscale=0.01, m=m)
        pz.GaussianField("h", UNIT, lengthscale=pm.LogNormal.dist(np.log(0.01), 0.5))
        assert pz.doubts(model) == tuple(found)
        with doubted("coarse_basis", match="over the limit"):
            pz.GaussianField("i", UNIT, lengthscale=0.001)


@pytest.mark.parametrize("rho", [None, 0.7, -0.4])
def test_the_density_of_a_field_by_year(rho):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((12, 2)), columns=["x", "y"]).assign(year=YEARS["year"] * 4)
    with pm.Model(coords=YEARS) as model:
        options = {"sigma": 0.7, "lengthscale": 0.5, "m": (8, 7)}
        field = pz.GaussianField("f", UNIT, dims="year", rho=rho, **options)
        pz.PoissonProcess("p", lambda s: 2 + field(s), UNIT, observed=table, by="year")
    with pm.Model():
        single = pz.GaussianField("f", UNIT, **options)
    rv, sd = field._coefficients, single._coefficients.owner.inputs[-1].eval(**FAST)[..., None]
    value = sd * rng.normal(size=(8, 7, 3))

    def log_intensity(x, year):
        return 2 + single._basis.at(value[..., year], list(x))

    fine = (np.mgrid[:200, :200].reshape(2, -1) + 0.5) / 200
    totals = np.array([np.exp(log_intensity(fine, year)).mean() for year in range(3)])
    at_points = [log_intensity(table[["x", "y"]].values[i::3].T, i).sum() for i in range(3)]
    likelihood = sum(at_points) - totals.sum() - 3 * special.gammaln(5)
    lags = np.abs(np.subtract.outer(np.arange(3), np.arange(3)))
    prior = stats.multivariate_normal(cov=(rho or 0.0) ** lags).logpdf(value / sd).sum()
    prior -= 3 * np.log(sd).sum()

    transform = model.rvs_to_transforms[rv]
    z = transform.forward(pt.constant(value), *rv.owner.inputs).eval(**FAST)
    point = {"f_coefficients_scaled__": z}
    logp = model.compile_logp(jacobian=False, **FAST)(point)
    assert logp == pytest.approx(prior + likelihood, abs=0.01)
    slot = pt.constant(z).type()
    back = transform.backward(slot, *rv.owner.inputs)
    # Waves do not mix, so one step along each layer gives every wave's Jacobian.
    columns = [back.eval({slot: np.broadcast_to(e, z.shape)}, **FAST) for e in np.eye(3)]
    log_det = np.linalg.slogdet(np.stack(columns, axis=-1))[1].sum()
    assert model.compile_logp(**FAST)(point) - logp == pytest.approx(log_det)

    dims = ("chain", "draw", *model.named_vars_to_dims[rv.name])
    draws = xr.Dataset({rv.name: (dims, value[None, None])}, YEARS).isel(year=[2, 0, 1])
    assert pz.sample_abundance(draws, model=model).values[0, 0] == pytest.approx(totals, rel=1e-3)


def test_the_zeros_of_a_field_are_sought_by_label():
    with pm.Model(coords=YEARS):
        field = pz.GaussianField("f", (0, 10), sigma=1, lengthscale=2, m=12, dims="year")
    waves = np.eye(12)[:, [1, 3, 5]]  # with 1, 1 and 3 zeros in the window
    dims = ("chain", "draw", "wave", "year")
    draws = xr.Dataset({"f_coefficients": (dims, waves[None, None])}, YEARS | {"draw": [0]})
    found = pz.sample_zeros(field, (0.5, 9.4), draws, by="year", **QUIET).posterior["n_zeros"]
    assert found.values.ravel().tolist() == [1, 1, 3]
    with pytest.raises(ValueError, match="one for each 'year'"):
        pz.sample_zeros(field, (0, 10), draws)


def test_a_year_with_no_survey_says_nothing_of_its_field():
    table = pd.DataFrame({"t": np.linspace(0.1, 9.9, 24), "year": [2020, 2021] * 12})

    def log_likelihood(**survey):
        with pm.Model(coords=YEARS) as model:
            field = pz.GaussianField("f", (0, 10), sigma=1, lengthscale=3, dims="year", rho=0.5)
            pz.PoissonProcess("p", field, (0, 10), observed=table, by="year", **survey)
        return model.compile_logp(model["p"], sum=False, **FAST)(model.initial_point())[0]

    with doubted("empty_step", match="2022"):
        assert log_likelihood()[2] == pytest.approx(-10)
    seen = -10 - special.gammaln(13)
    surveyed = dict.fromkeys([2020, 2021], (0, 10))
    assert log_likelihood(surveyed=surveyed) == pytest.approx([seen, seen, 0])


def test_a_factor_beside_a_field_is_one_look_up_on_the_same_nodes():
    def build(term):
        with pm.Model():
            b, field = pm.Normal("b", shape=2), pz.GaussianField("f", UNIT, m=6)
            p = pz.PoissonProcess("p", lambda s: term(b, s) + field(s), UNIT, observed=[[0.7, 0.2]])
        return p.owner.op.law.predictor

    plain, factor = build(lambda b, s: b[0]), build(lambda b, s: b[(s[0] > 0.5).astype(int)])
    assert factor.size < 3 * plain.size
    eta = factor.symbolic(np.array([[0.2, 0.2], [0.7, 0.2]]), factor.inputs)
    given = {v: np.zeros((6, 6)) if v.ndim == 2 else [3.0, 5.0] for v in factor.inputs}
    assert eta.eval(given, **FAST).tolist() == [3, 5]
    assert "Blockwise{Subtensor" not in eta.dprint(file="str")


def test_gaps_between_tied_labels_are_doubted():
    with pm.Model(coords={"year": [2018, 2020, 2021]}), doubted("uneven_labels"):
        pz.GaussianField("f", (0, 1), m=8, dims="year", rho=pm.Beta.dist(2, 2))
