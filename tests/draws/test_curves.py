"""Groups, levels and derivatives, with the curve taken from wherever an analyst has it."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.special import erf, expit, logit

import pppz_bayes as pz
from pppz_bayes._compat import arviz_data, group_of

from reference.draws import as_posterior
from tests.doubting import doubted

rng = np.random.default_rng(0)
SITES = ["north", "south", "east"]
A, B = rng.normal([-3, -4, -5], 0.1, (20, 3)), rng.normal([1, 1.5, 2], 0.03, (20, 3))
QUIET = {"random_seed": 0, "progressbar": False}


def posterior(coords=None, **draws):
    """Each variable is its values, or a dim and its values."""
    variables = {
        k: (("chain", "draw", v[0]), v[1][None])
        if isinstance(v, tuple)
        else (("chain", "draw"), v[None])
        for k, v in draws.items()
    }
    return arviz_data({"posterior": xr.Dataset(variables, coords)})


BY_SITE = posterior({"site": SITES}, a=("site", A), b=("site", B))
ONE = posterior(a=A[:, 0], b=B[:, 0])


def zeros(result):
    return result.posterior["zeros"].values[0, ..., 0]


def germination(form):
    with pm.Model(coords={"site": SITES, "obs": range(6)}) as model:
        if form == "dims":
            import pymc.dims as pmd

            x = pmd.Data("x", np.arange(6.0), dims="obs")
            eta = pmd.Normal("a", dims="site") + pmd.Normal("b", dims="site") * x
            pmd.Deterministic("p", pmd.math.sigmoid(eta))
            return model
        x = pm.Data("x", np.arange(6.0), dims="obs")
        a, b = pm.Normal("a", dims="site"), pm.Normal("b", dims="site")
        if form == "columns":
            pm.Deterministic("p", pt.sigmoid(a + b * x[:, None]), dims=("obs", "site"))
        else:
            i = pm.Data("i", [0, 1, 2] * 2, dims="obs")
            pm.Bernoulli("p", logit_p=a[i] + b[i] * x, observed=[0, 1] * 3, dims="obs")
    return model


@pytest.mark.filterwarnings("ignore:.*experimental")
@pytest.mark.parametrize("form", ["columns", "index", "dims"])
def test_groups_and_levels_of_a_model(form):
    ask = {"wrt": "x", "model": germination(form), **QUIET}
    result = pz.sample_zeros("p", (0, 9), BY_SITE, by="site", level=[0.5, 0.9], **ask)
    assert zeros(result) == pytest.approx((logit([0.5, 0.9]) - A[..., None]) / B[..., None])
    table = pz.summarize_zeros(result)
    assert table["site"].tolist() == np.repeat(SITES, 2).tolist()
    assert table["level"].tolist() == [0.5, 0.9] * 3 and set(table["direction"]) == {"rising"}
    bend = pz.sample_zeros("p", (0, 9), BY_SITE, fixed={"site": "south"}, derivative=2, **ask)
    assert zeros(bend) == pytest.approx(-A[:, 1] / B[:, 1], rel=1e-10)


def test_an_index_takes_a_label_or_a_number():
    for value in ("east", 2):
        result = pz.sample_zeros(
            "p", (0, 9), BY_SITE, wrt="x", fixed={"i": value}, level=0.5, model=germination("index")
        )
        assert zeros(result) == pytest.approx(-A[:, 2] / B[:, 2])


def test_two_indices_into_dims_of_one_size():
    with pm.Model(coords={"diet": ["a", "b"], "sex": ["F", "M"]}):
        top = pm.Normal("top", dims=("diet", "sex"))
        mean = top[pm.Data("i", [0, 1]), pm.Data("j", [1, 0])] - pm.Data("x", [0.0, 1])
        pm.Deterministic("mu", mean)
        draws = xr.Dataset({"top": (("chain", "draw", "diet", "sex"), [[[[1.0, 2], [3, 4]]]])})
        result = pz.sample_zeros("mu", (0, 9), draws, wrt="x", by=["sex", "diet"])
    assert zeros(result)[0] == pytest.approx(np.array([[1, 3], [2, 4]]))


def test_groups_taken_for_a_system_name_the_cure():
    with doubted("outputs_as_system", match="by="):
        pz.sample_zeros(lambda x, a, b: a + b * x, (0, 9), BY_SITE, **QUIET)


def test_a_group_without_zeros_stays_in_the_table_and_the_file(tmp_path):
    result = pz.sample_zeros(lambda x, a, b: a + b * x, (2.82, 2.83), BY_SITE, by="site", **QUIET)
    result.to_netcdf(tmp_path / "r.nc")
    import arviz as az

    table = pz.summarize_zeros(az.from_netcdf(tmp_path / "r.nc")).set_index("site")
    assert table.loc["east", "probability"] == 0 and len(table) == 3


def test_extrema_by_group_are_drawn_in_their_own_colours():
    result = pz.sample_extrema(
        lambda x, a, b: a * x + b * x * x, (0, 3), BY_SITE, by="site", **QUIET
    )
    assert result.posterior["extrema"].values[0, ..., 0] == pytest.approx(-A / B / 2, abs=1e-6)
    labels = [t.get_text() for t in pz.plot_extrema(result).get_legend().get_texts()]
    assert labels == [f"site {s}" for s in SITES]
    plt.close("all")


@pytest.mark.parametrize(
    ("f", "window", "order", "level", "truth"),
    [
        (lambda t, b: np.exp(-3 * np.exp(-b * t)), (0, 50), 2, 0, np.log(3) / B[:, 0]),
        (lambda t, b: t * np.exp(-b * t), (0, 1e5), 1, 0, 1 / B[:, 0]),
        (lambda t, b: expit(b * t - 8), (0, 1e4), 2, 0, 8 / B[:, 0]),
        (lambda q, b: b * np.sqrt(q), (0, 100), 1, 0.1, 25 * B[:, 0] ** 2),
        (lambda t, b: pt.log(t) - b * t, (-5, 5), 1, 0, 1 / B[:, 0]),
        (lambda t, b: np.float32(np.sin(b * t)), (0, 3), 1, 0, np.pi / 2 / B[:, 0]),
    ],
)
def test_derivatives(f, window, order, level, truth):
    result = pz.sample_zeros(f, window, ONE, derivative=order, level=level, **QUIET)
    assert (result.posterior["n_zeros"] == 1).all()
    assert zeros(result) == pytest.approx(truth, rel=2e-5)


@pytest.mark.parametrize(
    "curve", [lambda u: 130 + 34 * np.exp(-np.exp(-u)), lambda u: 170 * erf(2 * u), expit]
)
def test_a_flat_tail_has_no_inflection(curve):
    rng = np.random.default_rng(0)
    rate, age = rng.uniform(0.8, 3, 100), rng.uniform(8.1, 19.9, 100)
    result = pz.sample_zeros(
        lambda t, rate, age: curve(rate * (t - age)),
        (8, 20),
        as_posterior(rate=rate, age=age),
        derivative=2,
        **QUIET,
    )
    assert result.posterior["zeros"].values.ravel() == pytest.approx(age, abs=1e-5)


def test_the_mean_ignores_known_errors_of_each_row():
    with pm.Model():
        mean = pm.Normal("a") + pm.Normal("b") * pm.Data("x", np.arange(5.0))
        pm.Normal("y", mean, np.arange(1.0, 6), observed=np.zeros(5))
        pm.LogNormal("z", mean, 1, observed=np.ones(5))
        assert zeros(pz.sample_zeros("y", (0, 9), ONE, wrt="x")) == pytest.approx(
            -A[:, 0] / B[:, 0]
        )
        found = zeros(pz.sample_zeros("z", (0, 9), ONE, wrt="x", level=1))
    assert found == pytest.approx((-0.5 - A[:, 0]) / B[:, 0])


def test_names_that_are_not_identifiers():
    idata = posterior(**{"dose::a": A[:, 0], "log(b)": B[:, 0]})
    result = pz.sample_zeros(lambda x, **d: d["dose::a"] + d["log(b)"] * x, (0, 9), idata, **QUIET)
    assert zeros(result) == pytest.approx(-A[:, 0] / B[:, 0])


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
def test_dates(zone):
    start = pd.Timestamp("2021-05-01", tz=zone)
    window = (start, start + pd.Timedelta(days=9))
    result = pz.sample_zeros(lambda t, a, b: a + b * t, window, ONE, **QUIET)
    assert result.posterior["zeros"].dtype.kind == "M"
    row, days = pz.summarize_zeros(result).iloc[0], -A[:, 0] / B[:, 0]
    assert (row["mean"] - start) / pd.Timedelta(days=1) == pytest.approx(days.mean())
    assert row["sd"] / pd.Timedelta(days=1) == pytest.approx(days.std())
    assert "rising" in [t.get_text() for t in pz.plot_zeros(result).get_legend().get_texts()]
    plt.close("all")


def test_a_design_matrix_is_built_for_many_points_at_once():
    calls = []

    def curve(x, beta):
        calls.append(1)
        return np.vander(np.atleast_1d(x), 3, increasing=True) @ beta

    result = pz.sample_zeros(curve, (0, 9), posterior(beta=("k", A[:4] * [-1, 0, 1])), **QUIET)
    assert zeros(result) == pytest.approx(np.sqrt(A[:4, 0] / A[:4, 2])) and len(calls) < 400


@pytest.mark.long
@pytest.mark.parametrize("kind", ["Marginal", "Latent"])
def test_the_recipe_for_a_gaussian_process(kind):
    x, grid = np.linspace(0, 7, 25), np.linspace(0.5, 6.8, 60)
    y = np.random.default_rng(1).normal(np.sin(x), 0.1)
    with pm.Model():
        gp = getattr(pm.gp, kind)(cov_func=pm.gp.cov.ExpQuad(1, pm.Gamma("length", 30, 20)))
        if kind == "Marginal":
            gp.marginal_likelihood("y", x[:, None], y, sigma=0.1)
        else:
            pm.Normal("y", gp.prior("f", x[:, None]), 0.1, observed=y)
        idata = pm.sample(200, tune=300, chains=1, **QUIET)
        gp.conditional("curve", grid[:, None])
        curves = pm.sample_posterior_predictive(idata, var_names=["curve"], **QUIET)
    result = pz.sample_zeros(
        lambda x, curve: CubicSpline(grid, curve)(x), (0.5, 6.8), curves,
        group="posterior_predictive", **QUIET,
    )  # fmt: skip
    table = pz.summarize_zeros(result)
    assert (np.abs(table["mean"] - [np.pi, 2 * np.pi]) < 3 * table["sd"]).all()
    assert table["sd"].between(0.02, 0.12).all()


@pytest.fixture(scope="module")
def survival():
    bambi = pytest.importorskip("bambi")
    rng = np.random.default_rng(2)
    data = pd.DataFrame(
        {"dose": rng.uniform(1, 30, 90), "sex": ["M", "F"] * 45, "tank": [0, 1, 2] * 30}
    )
    data["dead"] = rng.binomial(1, expit(np.log(data["dose"] / 8) * 2))
    model = bambi.Model("dead ~ np.log(dose) + sex + (1|tank)", data, family="bernoulli")
    model.build()
    prior = group_of(model.prior_predictive(12, random_seed=0), "prior")
    prior["np.log(dose)"] = 2 + 0.01 * prior["np.log(dose)"]
    for name in ("Intercept", "sex", "1|tank"):
        prior[name] = np.tanh(prior[name]) - 4 * (name == "Intercept")
    return model, prior


def test_a_bambi_model(survival):
    model, draws = survival
    before = draws.copy(deep=True)
    ask = {"wrt": "dose", "level": 0.5, "by": "sex", "model": model, **QUIET}
    for tank, name in ((None, "p"), (1, "dead")):
        result = pz.sample_zeros(name, (0.5, 100), draws, fixed={"tank": tank}, **ask)
        eta = draws["Intercept"].values[0] + (draws["1|tank"].values[0, :, 1] if tank else 0)
        eta = np.column_stack([eta, eta + draws["sex"].values.ravel()])
        truth = np.exp(-eta / draws["np.log(dose)"].values.T)
        assert zeros(result) == pytest.approx(truth, rel=1e-7)
    assert draws.identical(before)
    with pytest.raises(ValueError, match=r"also depends on \['tank'\]"):
        pz.sample_zeros("p", (1, 30), draws, **ask)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "sex"}, "not among them"),
        ({"fixed": {"site": "west"}}, "not a label"),
        ({"by": "site", "fixed": {"site": "east"}}, "twice"),
        ({"derivative": 1}, "one real output"),
        ({"derivative": 3}, "derivative"),
        ({"by": "site", "level": [0, np.nan]}, "finite"),
    ],
)
def test_bad_questions(options, message):
    with pytest.raises(ValueError, match=message):
        pz.sample_zeros(lambda x, a, b: a + b * x, (0, 9), BY_SITE, **options)


def test_no_draws_are_refused():
    with pytest.raises(ValueError, match="0 draws"):
        pz.sample_zeros(lambda x, a: x - a, (0, 1), as_posterior(a=np.ones(2)).isel(draw=[]))


def test_a_field_takes_no_options_of_a_formula():
    with pm.Model():
        field = pz.GaussianField("f", (0, 1), sigma=1, lengthscale=0.3, m=8)
    draws = as_posterior(f_coefficients=np.ones((2, 4)))
    with pytest.raises(ValueError, match="takes no wrt"):
        pz.sample_zeros(field, (0, 1), draws, wrt="x")
