"""Covariates, maps, dates and groups, and the boundary with PyMC."""

import pickle

import arviz as az
import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import shapely
import xarray as xr
from scipy import special

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.process.test_integrals import logp

QUIET = {"progressbar": False, "random_seed": 0}
SQUARE, BOX = shapely.box(0, 0, 4, 2), {"x": (0, 4), "y": (0, 2)}
POINTS = pd.DataFrame({"y": [0.5, 1.5, 1.0], "x": [3.0, 1.0, 3.5]})
JANUARY = (pd.Timestamp("2020-01-01"), pd.Timestamp("2020-01-11"))
DATES = pd.to_datetime(["2020-01-03 00:00", "2020-01-05 12:00", "2020-01-10 00:00"])


def ramp(dims=("y", "x"), step=1):
    """A raster whose value is x."""
    x, y = np.linspace(0, 4, 9), np.linspace(0, 2, 5)
    return xr.DataArray(x + 0 * y[:, None], {"y": y, "x": x})[::step, ::step].transpose(*dims)


def slope_model(term, window, observed, **options):
    with pm.Model() as model:
        b = pm.Flat("b")
        pz.PoissonProcess("p", lambda s: b * term(s), window, observed=observed, **options)
    return model


ALONG_X = 0.3 * 7.5 - 2 * np.expm1(1.2) / 0.3 - np.log(6)


def in_space(table, crs=3857):
    return gpd.GeoDataFrame(
        table.drop(columns=["x", "y"]), geometry=gpd.points_from_xy(table.x, table.y), crs=crs
    )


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


@pytest.mark.parametrize(
    "window, points",
    [
        (SQUARE, POINTS),
        (SQUARE, POINTS.rename(columns=str.upper).assign(other=1)),
        (SQUARE, POINTS.rename(columns={"y": "lat", "x": "lon"})),
        (SQUARE, POINTS[["x", "y"]].set_axis(["a", "b"], axis=1)),
        (
            gpd.GeoSeries([shapely.box(0, 0, 3, 2), shapely.box(2, 0, 4, 2)], crs=3857),
            in_space(POINTS),
        ),
        (BOX, in_space(POINTS).geometry),
        (pz.Window(BOX, where=lambda s: s["x"] > -1), POINTS),
    ],
)
def test_every_form_of_a_map(window, points):
    model = slope_model(lambda s: s["x"], window, points)
    assert logp(model, b=0.3) == pytest.approx(ALONG_X, abs=1e-6)


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize("form", [pd.Series, list, lambda d: pd.DataFrame({"n": 1, "when": d})])
def test_dates_are_days_from_the_start(zone, form):
    window, exact = [end.tz_localize(zone) for end in JANUARY], 1.55 - np.expm1(1) / 0.1 - np.log(6)
    series = pd.Series(np.arange(-2.0, 14), pd.date_range("2019-12-30", periods=16, tz=zone))
    for term in (lambda t: t, pz.Covariate(series)):
        model = slope_model(term, window, form(DATES.tz_localize(zone)))
        assert logp(model, b=0.1) == pytest.approx(exact)


def test_space_by_dates_goes_in_and_comes_out(tmp_path):
    window, table = [gpd.GeoSeries([SQUARE], crs=3857), JANUARY], in_space(POINTS.assign(day=DATES))
    model = slope_model(lambda s: s["x"] + s["t"] / 10, window, table)
    mass = 2 * np.expm1(1.2) / 0.3 * np.expm1(0.3) / 0.03
    assert logp(model, b=0.3) == pytest.approx(0.3 * (7.5 + 1.55) - mass - np.log(6))
    idata = as_posterior(b=np.full(4, 0.3))
    pm.sample_posterior_predictive(idata, model, **QUIET).to_netcdf(tmp_path / "draws.nc")
    replica = pz.patterns(az.from_netcdf(tmp_path / "draws.nc").posterior_predictive["p"])[0]
    assert list(replica) == ["x", "y", "t"] and replica["t"].between(*JANUARY).all()
    assert (pz.sample_intensity(idata, at=table, model=model)["t"].values == DATES).all()


def test_a_search_gives_dates_and_takes_names(tmp_path):
    zeros = pz.find_zeros(lambda days: days - 4.5, JANUARY, random_seed=0)
    zeros.to_xarray().to_netcdf(tmp_path / "zeros.nc")
    stored = pz.Zeros.from_xarray(xr.load_dataset(tmp_path / "zeros.nc"))
    for result in (zeros, stored, pickle.loads(pickle.dumps(zeros))):
        assert result.points[0] == result.to_dataframe()["t"][0] == DATES[1]
    for xp in (np, pt):
        found = pz.find_zeros(
            lambda s, xp=xp: [xp.sin(s["x"] - 1), s["y"] - 1], SQUARE, random_seed=0
        )
        assert found.points == pytest.approx(np.ones((1, 2)))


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


@pytest.mark.parametrize("fixed", [False, True])
def test_each_group_has_its_own_function(fixed):
    table = pd.DataFrame({"t": [0.1, 0.9, 1.1, 1.9], "kind": ["b", "a", "a", "b"]})
    table["kind"] = pd.Categorical(table["kind"], ["a", "b", "c"])
    centres = np.array([1.0, 0.0, 2.0])
    with pm.Model() as model:
        c = centres if fixed else pm.Flat("c", shape=3)
        pz.ZeroProcess("p", lambda t: t - c, (0, 2), K=1, Q=1, N=2, observed=table, by="kind")
    mass = 2 * (2 * -np.expm1(-1) + 2 * -np.expm1(-2))
    exact = 4 * np.log(2) - 2.2 - mass - 2 * np.log(2)
    assert logp(model, **{} if fixed else {"c": centres}) == pytest.approx(exact, abs=5e-3)
    idata = as_posterior(c=np.tile(centres, (4, 1)))
    assert pz.sample_intensity(idata, at=[0.0], model=model).sel(kind="b").values == pytest.approx(
        2
    )
    assert pz.tile_log_likelihood(idata, tiles=2, model=model).log_likelihood["kind"].size == 6


def test_a_list_of_patterns_has_an_intensity_for_each():
    with pm.Model() as model:
        b = pm.Normal("b", np.log([5, 50]), 1e-6)
        p = pz.PoissonProcess("p", lambda t: b + 0 * t, (0, 1), observed=[[0.5], [0.1, 0.2]])
    assert pz.count(pm.draw(p, 200, random_seed=0)).mean(axis=0) == pytest.approx([5, 50], rel=0.1)
    density = model.compile_fn(model.logp([p]), mode="FAST_COMPILE")({"b": np.array([1.0, 2])})
    assert density == pytest.approx(5 - np.e - np.e**2 - np.log(2))


def test_a_process_keeps_the_function_that_it_was_given():
    def helper(t):
        return t - centre

    with pm.Model() as model:
        for centre in (-1.0, 1.0):
            pz.ZeroProcess(
                f"p{centre}", lambda t: helper(t), (-3, 3), K=5, Q=1, N=50, observed=[centre]
            )
    assert logp(model) == pytest.approx(2 * (np.log(50) - 20), abs=0.01)
    drawn = np.concatenate(pz.patterns(pm.draw(model["p-1.0"], 20, random_seed=0)))
    assert drawn.mean() == pytest.approx(-1, abs=0.1)


def test_replicas_have_little_padding_and_prior_draws_have_room():
    data = list(np.random.default_rng(0).normal(0, 0.3, (10, 30)))
    with pz.hierarchical_model(lambda x: x, (-3, 3), data):
        prior = pm.sample_prior_predictive(30, random_seed=0)
        idata = as_posterior(
            Q_share=np.full(4, 0.5), sharpness=np.ones(4), mean_count=np.full(4, 30.0)
        )
        replicas = pm.sample_posterior_predictive(idata, **QUIET).posterior_predictive["pattern"]
    assert prior.prior_predictive["pattern"].shape[-2] > 8000 and replicas.shape[-2] < 300
    assert float(pz.count(replicas).mean()) == pytest.approx(30, abs=3)


def test_a_proposal_over_the_capacity_may_be_rejected():
    with pm.Model():
        x = pz.PoissonProcess("x", lambda t: 3.0, (0, 1), capacity=4)
        pm.Potential("few", pt.switch(pz.count(x) > 4, -np.inf, 0))
        step = pz.BirthDeath()
        idata = pm.sample(
            400, tune=20, step=step, chains=1, compute_convergence_checks=False, **QUIET
        )
    odds = np.exp(3 * np.arange(5) - special.gammaln(np.arange(1, 6)))
    assert float((pz.count(idata.posterior["x"]) == 4).mean()) == pytest.approx(
        odds[4] / odds.sum(), abs=0.06
    )


def test_a_step_resumes_from_its_sampling_state():
    with pm.Model() as model:
        pz.PoissonProcess("x", lambda t: 2.0, (0, 1))
        step = pz.BirthDeath(rng=1)
    state, point = step.sampling_state, model.initial_point()
    first = step.step(point)[0]["x"]
    step.sampling_state = state
    np.testing.assert_array_equal(step.step(point)[0]["x"], first)


@pytest.mark.long
def test_jax_samples_the_ready_made_models():
    options = {"nuts_sampler": "numpyro", "chains": 1, "draws": 300, "tune": 300, **QUIET}
    points = pz.thin(lambda s: s[0] - 1, BOX, K=3, Q=1, N=100, random_seed=0)
    with pm.Model():
        c, x = pm.Normal("c", 2), pz.Covariate(ramp())
        pz.hierarchical_model(lambda s: x(s) - c, BOX, points)
        assert float(pm.sample(**options).posterior["c"].mean()) == pytest.approx(1, abs=0.1)
    with pz.count_model(pz.find_zeros(np.cos, (-15, 15), random_seed=0)):
        assert float(pm.sample(**options).posterior["n_zeros"].median()) == 10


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


def test_degrees_get_a_warning():
    with pytest.warns(UserWarning, match="degrees"):
        pz.Window(gpd.GeoSeries([SQUARE], crs=4326))


@pytest.mark.parametrize(
    "use", [poisson(), lambda b: pz.find_modes(), lambda b: pz.hierarchical_model(np.cos, (0, 3))]
)
def test_single_precision_is_refused(use):
    with pytensor.config.change_flags(floatX="float32"), pytest.raises(ValueError, match="float64"):
        in_model(use)
