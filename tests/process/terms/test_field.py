"""Gaussian fields, against their kernels and fine grids."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
import xarray as xr
from scipy import ndimage, special

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.doubting import doubted
from tests.process.cases import HOLED, KERNELS, QUIET, UNIT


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


@pytest.mark.parametrize(
    "length, codes", [(0.01, ["coarse_basis"]), (9.0, ["narrow_basis"]), (0.15, [])]
)
def test_a_length_scale_beyond_the_basis_gets_a_warning(length, codes):
    with pm.Model(), doubted(*codes):
        field = pz.GaussianField("f", (0, 1), sigma=1, m=30)
        pz.PoissonProcess("p", field, (0, 1), observed=[0.5])
        pz.check_integral(
            as_posterior(f_lengthscale=np.full(4, length), f_coefficients=np.zeros((4, 30)))
        )


def test_a_basis_too_large_for_memory_is_refused():
    with pm.Model():
        with pytest.raises(ValueError, match="along one axis are over the limit of 8,000"):
            pz.GaussianField("f", (0, 1), m=100_000)
        field = pz.GaussianField("f", (0, 1), m=1000)
        with pytest.raises(ValueError, match="200,000 places.*limit"):
            field(np.linspace(0, 1, 200_000))


@pytest.mark.parametrize("n", [1, 2, 3])
def test_places_are_rows_in_every_form(n):
    places = np.random.default_rng(0).random((n, 2))
    free = pt.tensor(shape=(None, 2))
    with pm.Model():
        field = pz.GaussianField("f", UNIT, m=8, sigma=1, lengthscale=0.5)
        forms = [pd.DataFrame(places, columns=["x", "y"]), places, places.tolist(), free]
        forms += [pm.Data("places", places), list(places.T), places[None]]
        values = [field(form).ravel() for form in forms + ([places.T] if n != 2 else [])]
    given = {field._coefficients: np.arange(64.0).reshape(8, 8), free: places}
    first, *others = pt.stack(values).eval(given, mode="FAST_COMPILE")
    assert np.allclose(others, first)


def test_a_transposed_square_of_places_is_read_if_it_can_be_and_otherwise_doubted():
    places = np.array([[0.1, 5.2], [0.5, 5.9]])
    with pm.Model():
        field = pz.GaussianField("f", [(0, 1), (5, 6)], m=8, sigma=1, lengthscale=0.5)
        both = pm.draw([field(places), field(places.T)], random_seed=0, mode="FAST_COMPILE")
        assert np.array_equal(*both)
        square = pz.GaussianField("g", [(0, 6), (0, 6)], m=8, sigma=1, lengthscale=3)
        for given in places, pm.Data("places", places):
            with doubted("square_places"):
                square(given.T)
