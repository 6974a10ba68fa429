"""Fields, clusters, prediction and criticism, against closed forms and by simulation."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
import xarray as xr
from scipy import integrate, ndimage, special, stats

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.process.test_inputs import BOX, JANUARY, POINTS, QUIET, SQUARE, ramp, slope_model
from tests.process.test_integrals import logp

UNIT = {"x": (0, 1), "y": (0, 1)}
HOLED = shapely.box(0, 0, 1, 1).difference(shapely.Point(0.6, 0.5).buffer(0.25, 4))
KERNELS = {
    "expquad": lambda r: np.exp(-r * r / 2),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r * r / 3) * np.exp(-(5**0.5) * r),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
}


@pytest.mark.parametrize("d", [1, 2, pytest.param(3, marks=pytest.mark.long)])
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_field_has_its_kernel_as_its_covariance(kernel, d):
    x = np.random.default_rng(0).uniform(0, 3, (6, d))
    with pm.Model():
        field = pz.GaussianField("f", [(0, 3)] * d, sigma=2, lengthscale=1.5, kernel=kernel)
    values = pm.draw(
        field(x.T) if d > 1 else field(x[:, 0]), 3000, random_seed=0, mode="FAST_COMPILE"
    )
    exact = KERNELS[kernel](np.linalg.norm(x[:, None] - x, axis=-1) / 1.5)
    assert np.cov(values.T) / 4 == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize(
    "window", [UNIT, HOLED, [HOLED, (0, 1)]], ids=["box", "polygon", "space-time"]
)
@pytest.mark.parametrize("of_zeros", [False, True])
def test_the_density_with_a_field_matches_a_fine_grid(window, of_zeros):
    rng, timed = np.random.default_rng(0), isinstance(window, list)
    points, fine = (
        rng.uniform(0, 0.3, (20, 2 + timed)),
        (np.mgrid[:500, :500].reshape(2, -1) + 0.5) / 500,
    )
    fine = fine if window is UNIT else fine[:, shapely.contains_xy(HOLED, *fine)]
    with pm.Model() as model:
        field = pz.GaussianField("f", UNIT, sigma=1, lengthscale=0.3, m=12)
        if of_zeros:
            p = pz.ZeroProcess("p", field, window, K=1, Q=2, N=np.exp(3), observed=points)
        else:
            p = pz.PoissonProcess("p", lambda s: 3 + field(s), window, observed=points)
    rv = model["f_coefficients"]
    given = {rv: pm.draw(rv, random_seed=1, mode="FAST_COMPILE")}
    at_points, on_grid = (field(x).eval(given, mode="FAST_COMPILE") for x in (points.T[:2], fine))
    at_points, on_grid = (3 - v**2 if of_zeros else 3 + v for v in (at_points, on_grid))
    density = pm.logp(p, model.rvs_to_values[p]).eval(given, mode="FAST_COMPILE")
    assert density == pytest.approx(
        at_points.sum() - np.exp(on_grid).sum() / 500**2 - special.gammaln(21), abs=0.05
    )


def test_more_nodes_give_a_better_rule_for_a_field_beside_a_raster():
    rng, axis = np.random.default_rng(0), np.linspace(0, 1, 41)
    z = pz.Covariate(xr.DataArray(rng.normal(size=(41, 41)), {"y": axis, "x": axis}))
    densities = []
    for nodes in (15_000, 40_000, 160_000):
        with pm.Model() as model:
            field = pz.GaussianField("f", UNIT, sigma=1, lengthscale=0.2, m=12)
            pz.PoissonProcess(
                "p", lambda s, f=field: 8 + z(s) + f(s), UNIT, observed=[[0.5, 0.5]], nodes=nodes
            )
        densities.append(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))
    errors = np.abs(np.diff(densities))
    assert errors[1] < errors[0] < 1 and errors[1] < 0.1


def test_the_rule_resolves_a_field_whose_points_lie_in_clumps():
    rng, fine = np.random.default_rng(0), (np.mgrid[:500, :500].reshape(2, -1) + 0.5) / 500
    with pm.Model() as model:
        field = pz.GaussianField("f", UNIT, sigma=5, lengthscale=0.04, m=30)
        rv = model["f_coefficients"]
        given = {rv: pm.draw(rv, random_seed=1, mode="FAST_COMPILE")}
        log = field(fine).eval(given, mode="FAST_COMPILE")
        level = np.log(500 / np.exp(log).mean())
        points = fine.T[rng.choice(len(log), 500, p=special.softmax(log))]
        p = pz.PoissonProcess("p", lambda s: level + field(s), UNIT, observed=points)
    density = pm.logp(p, model.rvs_to_values[p]) - (level + field(points.T)).sum()
    integral = -density.eval(given, mode="FAST_COMPILE") - special.gammaln(501)
    assert integral == pytest.approx(500, abs=0.1)


def test_hot_spots_and_level_crossings_of_a_field():
    with pm.Model() as model:
        field = pz.GaussianField("f", (0, 10), sigma=1, lengthscale=1, kernel="expquad")
        prior = pm.sample_prior_predictive(300, random_seed=0)
    options = {"group": "prior", "model": model, **QUIET}
    # Rice's formula gives both rates.
    zeros = pz.sample_zeros(field, (0, 10), prior, **options).prior["n_zeros"]
    peaks = pz.sample_extrema(field, (0, 10), prior, kind="maximum", **options).prior["n_extrema"]
    assert float(zeros.mean()) == pytest.approx(10 / np.pi, rel=0.08)
    assert float(peaks.mean()) == pytest.approx(10 * 3**0.5 / (2 * np.pi), rel=0.08)


@pytest.mark.parametrize("window", [UNIT, HOLED, {"y": (0, 1), "x": (0, 1)}])
def test_hot_spots_in_a_plane_are_the_peaks_of_a_fine_grid(window):
    with pm.Model():
        field = pz.GaussianField("f", UNIT, sigma=1, lengthscale=0.15, kernel="expquad", m=(20, 24))
        prior = pm.sample_prior_predictive(3, random_seed=0)
        found = pz.sample_extrema(field, window, prior, kind="maximum", group="prior", **QUIET)
    assert not found.sample_stats["cut_short"].any()
    grid = np.mgrid[:401, :401] / 400
    on_grid = field(grid.reshape(2, -1))
    for values, peaks in zip(prior.prior["f_coefficients"][0], found.prior["extrema"][0]):
        z = on_grid.eval({"f_coefficients": values.values}, mode="FAST_COMPILE").reshape(401, 401)
        exact = grid[:, z == ndimage.maximum_filter(z, 3, mode="constant", cval=np.inf)].T
        exact = exact[shapely.contains_xy(HOLED, *exact.T)] if window is HOLED else exact
        peaks = peaks.dropna("extremum").sel(coord=["x", "y"]).values
        assert len(peaks) == len(exact) > 1
        assert np.abs(peaks[:, None] - exact).max(axis=-1).min(axis=0).max() < 0.01


def test_parents_may_have_a_prior_that_is_too_vague_to_draw():
    with pm.Model() as model:
        slope = pm.Normal("slope", 0, 30)
        parents = pz.PoissonProcess("parents", lambda t: slope * t, (-1, 2))
        pz.ClusterProcess("p", parents, (0, 1), children=2, scale=0.3, observed=[0.2, 0.3])
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))


@pytest.mark.parametrize(
    "length, message", [(0.01, "cannot resolve"), (9.0, "too narrow"), (0.15, None)]
)
def test_a_length_scale_beyond_the_basis_gets_a_warning(length, message, recwarn):
    with pm.Model():
        field = pz.GaussianField("f", (0, 1), sigma=1, m=30)
        pz.PoissonProcess("p", field, (0, 1), observed=[0.5])
        pz.check_integral(
            as_posterior(f_lengthscale=np.full(4, length), f_coefficients=np.zeros((4, 30)))
        )
    assert [message in str(w.message) for w in recwarn if "basis" in str(w.message)] == [
        True
    ] * bool(message)


@pytest.mark.parametrize("window", [UNIT, HOLED])
def test_the_density_and_draws_of_a_cluster_process(window):
    centres, scale = (
        np.array([[0.1, 0.2], [0.95, 0.6], [-0.1, 0.9], [0.0, 0.0]]),
        np.array([0.1, 0.2]),
    )
    x, fine = (
        np.array([[0.2, 0.2], [0.9, 0.7]]),
        (np.mgrid[:600, :600].reshape(2, -1).T + 0.5) / 600,
    )
    fine = fine if window is UNIT else fine[shapely.contains_xy(HOLED, *fine.T)]

    def intensity(x):
        return 30 * stats.norm.pdf(x[:, None], centres, scale).prod(axis=-1).sum(axis=1)

    with pm.Model() as model:
        parents = pz.PoissonProcess("parents", lambda s: 1.0, [(-1, 2)] * 2)
        pz.ClusterProcess("p", parents, window, children=30, scale=scale, observed=x)
    model, mass = (
        pm.do(model, {parents: pz.as_pattern(centres, parents)}),
        intensity(fine).sum() / 600**2,
    )
    assert logp(model) == pytest.approx(np.log(intensity(x)).sum() - mass - np.log(2), abs=0.03)
    assert pz.count(pm.draw(model["p"], 400, random_seed=0)).mean() == pytest.approx(mass, rel=0.03)


@pytest.mark.parametrize(
    "kind", ["even", "sloping", pytest.param("cox", marks=pytest.mark.long), "detected"]
)
def test_the_number_of_parents_has_its_exact_posterior(kind):
    """With two children, the posterior is a sum over whether they are siblings."""
    x, c, seen = (
        np.array([0.3, 0.45]),
        (np.arange(3000) + 0.5) / 1000 - 1,
        0.5 if kind == "detected" else 1,
    )
    with pm.Model():
        if kind == "cox":  # K is all but fixed at 1.
            parents = pz.CoxZeroProcess(
                "c", lambda t: t + 1, (-1, 2), alpha=1e5, beta=1e5, Q=1, N=np.exp(1.5)
            )
        else:
            level = pm.Data("level", 0.5)
            parents = pz.PoissonProcess(
                "c", (lambda t: level - t) if kind == "sloping" else (lambda t: level), (-1, 2)
            )
        pz.ClusterProcess("p", parents, (0, 1), children=1.5, scale=0.1, observed=x)
        if kind == "detected":
            pm.Potential("none_detected", pz.count(parents) * np.log(seen))
        draws = 1500 if kind == "even" else 600
        idata = pm.sample(draws, tune=20, chains=1, compute_convergence_checks=False, **QUIET)
    prior = seen * np.exp(0.5 - c * (kind in ("sloping", "cox"))) / 1000
    barren = prior * np.exp(-1.5 * np.diff(stats.norm.cdf([[0], [1]], c, 0.1), axis=0)[0])
    a, b = 1.5 * stats.norm.pdf(x[:, None], c, 0.1)
    apart = (barren @ a) * (barren @ b)
    exact = barren.sum() + 1 + apart / (apart + barren @ (a * b))
    assert float(pz.count(idata.posterior["c"]).mean()) == pytest.approx(
        exact, abs=4.5 * (barren.sum() / draws) ** 0.5
    )


def test_abundance_in_a_region_and_under_new_covariates():
    x, b = pz.Covariate(ramp()), np.array([0.2, 0.3, 0.4, 0.5])
    options = {"idata": as_posterior(b=b), "model": slope_model(x, SQUARE, POINTS)}
    triangle = shapely.Polygon([(0, 0), (2, 0), (2, 2)])
    in_triangle = [integrate.quad(lambda t, k=k: t * np.exp(k * t), 0, 2)[0] for k in b]
    for extra, exact in [
        ({}, 2 * np.expm1(4 * b) / b),
        ({"region": {"x": (0, 1)}}, 2 * np.expm1(b) / b),
        ({"region": triangle}, in_triangle),
        ({"covariates": {x: 2 * ramp()}}, np.expm1(8 * b) / b),
    ]:
        assert pz.sample_abundance(**options, **extra).values.ravel() == pytest.approx(
            exact, rel=2e-3
        )
    doubled = pz.sample_intensity(
        **options, at=[[1, 1], [9, 1]], covariates={x: lambda s: 2 * s[0]}
    )
    assert (
        doubled.values[..., 0].ravel() == pytest.approx(np.exp(2 * b))
        and doubled[..., 1].isnull().all()
    )
    with pytest.raises(ValueError, match="outside"):
        pz.sample_abundance(**options, region=shapely.box(3, 0, 5, 1))


def test_abundance_between_dates():
    model = slope_model(lambda t: t, JANUARY, ["2020-01-02"])
    part = pz.sample_abundance(
        as_posterior(b=np.full(2, 0.1)), region=("2020-01-03", "2020-01-05"), model=model
    )
    assert part.values == pytest.approx(10 * (np.exp(0.4) - np.exp(0.2)))


def test_draws_of_a_singular_intensity():
    with pm.Model():
        shape = pm.Normal("shape", 0.4, 1e-6)
        p = pz.PoissonProcess("p", lambda t: pt.log(50 * shape) + (shape - 1) * pt.log(t), (0, 1))
    t = np.concatenate(pz.patterns(pm.draw(p, 60, random_seed=0)))
    assert len(t) == pytest.approx(3000, rel=0.06) and stats.kstest(t**0.4, "uniform").pvalue > 0.01


@pytest.mark.parametrize("window", [UNIT, HOLED])
def test_the_mean_k_of_poisson_and_thomas_processes(window):
    with pm.Model():
        pz.PoissonProcess("poisson", lambda s: 5.0, window, observed=[[0.1, 0.1], [0.2, 0.2]])
        parents = pz.PoissonProcess("parents", lambda s: np.log(100), [(-0.1, 1.1)] * 2)
        pz.ClusterProcess(
            "thomas", parents, window, children=3, scale=0.02, observed=[[0.1, 0.1], [0.2, 0.2]]
        )
        prior = pm.sample_prior_predictive(300, var_names=["parents"], random_seed=0)
        poisson, thomas = (
            pz.pattern_envelope(prior, name, statistic="K", group="prior", **QUIET)
            for name in ("poisson", "thomas")
        )
        pcf = pz.pattern_envelope(prior, "poisson", statistic="pcf", group="prior", **QUIET)
    r = poisson["r"].values[8:]
    assert poisson["mean"].values[8:] == pytest.approx(np.pi * r**2, rel=0.03)
    assert thomas["mean"].values[8:] == pytest.approx(
        np.pi * r**2 - np.expm1(-(r**2) / 0.0016) / 100, rel=0.05
    )
    assert pcf["mean"].values[4:] == pytest.approx(1, abs=0.05)


def p_value(points, statistic, seed):
    level = np.log(np.random.default_rng(seed).gamma(len(points), size=100))
    with pm.Model():
        b = pm.Flat("b")
        pz.PoissonProcess("p", lambda s: b, UNIT if points.ndim > 1 else (0, 1), observed=points)
        return float(
            pz.pattern_envelope(as_posterior(b=level), statistic=statistic, random_seed=seed)[
                "p_value"
            ]
        )


@pytest.mark.parametrize("statistic", ["L", "pcf", "rescaled"])
def test_the_envelope_rejects_clustered_points(statistic):
    rng = np.random.default_rng(0)
    points = rng.uniform(0.1, 0.9, (12, 2)).repeat(6, axis=0) + rng.normal(0, 0.005, (72, 2))
    assert p_value(points[:, 0] if statistic == "rescaled" else points, statistic, 0) < 0.03


@pytest.mark.long
@pytest.mark.parametrize("statistic", ["L", "rescaled"])
def test_the_envelope_rejects_a_true_model_at_no_more_than_its_rate(statistic):
    rng, shape = np.random.default_rng(0), () if statistic == "rescaled" else (2,)
    p = np.array([p_value(rng.random((rng.poisson(60), *shape)), statistic, i) for i in range(120)])
    assert stats.binomtest(int((p <= 0.1).sum()), len(p), 0.1, "greater").pvalue > 0.05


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
def test_bad_input_names_its_cause(build, message):
    with pm.Model(), pytest.raises((ValueError, TypeError), match=message):
        build()
