"""Zeros inside a model, against closed forms and bracketed solutions."""

import math
import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import optimize, special

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.doubting import doubted

QUIET = {"random_seed": 0, "progressbar": False}
long = pytest.mark.long


def bracketed(f, brackets):
    return [optimize.brentq(f, a, b, xtol=1e-15) for a, b in brackets]


def slab(a):
    cells = [(k * np.pi, (k + 0.5) * np.pi - 1e-12) for k in range(8)]
    return bracketed(lambda x: x * np.tan(x) - a, cells)


def sphere(a):
    cells = [(k * np.pi, (k + 0.5) * np.pi - 1e-12) for k in range(1, 13)]
    return bracketed(lambda x: np.tan(x) - a * x, cells)


def free_ligand(a):
    b = 1e-7 + 1e-9 * a - 2e-8
    return [4e-17 * a / (b + np.sqrt(b * b + 8e-17 * a))]


def real_roots(*coefficients):
    roots = np.roots(coefficients)
    return np.sort(roots.real[roots.imag == 0])


# name: (f(x, a), window, a, the zeros as a function of a)
LINES = {
    "heat in a sphere": (lambda x, a: pt.tan(x) - a * x, (2, 40), 3.0, sphere),
    "free ligand": (lambda x, a: x + 1e-7 * x / (1e-9 * a + x) - 2e-8, (0, 1), 2.0, free_ligand),
    "heat in a slab": (lambda x, a: x * pt.tan(x) - a, (0, 25), 40.0, slab),
    "epidemic size": (
        lambda x, a: 1 - x - pt.exp(-a * x), (0, 1), 1.02,
        lambda a: [0, 1 + special.lambertw(-a * np.exp(-a)).real / a],
    ),
    "van der waals": (
        lambda v, a: 8 * a / (3 * v - 1) - 3 / v**2 - 0.6, (0, 30), 0.88,
        lambda a: real_roots(1.8, -0.6 - 8 * a, 9, -3),
    ),
    "tax with a step": (
        lambda x, a: x - a - pt.switch(x > 2, 1.5, 0), (0, 5), 1.2, lambda a: [a, a + 1.5],
    ),
    "half defined": (lambda x, a: pt.sqrt(x - 1) - a, (-4, 9), 0.01, lambda a: [1 + a * a]),
    "lambert": (
        lambda x, a: x * pt.exp(x) + a, (-20, 5), 0.3678,
        lambda a: [special.lambertw(-a, k).real for k in (-1, 0)],
    ),
    "bond yield": (
        lambda r, a: (5 / (1 + r) ** np.arange(1, 3)).sum() + 100 / (1 + r) ** 2 - a, (-1, 9), 97.0,
        lambda a: real_roots(a, -5, -105)[1:] - 1,
    ),
    "fine grating": (
        lambda x, a: pt.sin(a * x), (0.01, 10), 20.1, lambda a: np.arange(1, 64) * np.pi / a,
    ),
}  # fmt: skip


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[long] * (i > 1)) for i, name in enumerate(LINES)]
)
def test_values_and_gradients(name):
    f, window, value, truth = LINES[name]
    a, n, h = pt.dscalar("a"), len(truth(value)), 1e-7 * value
    zeros = pz.zeros_of(lambda x: f(x, a), window, n=n + 1)
    found, slope = pytensor.function([a], [zeros, pt.grad(zeros[:n].sum(), a)])(value)
    assert found[:n] == pytest.approx(truth(value), rel=1e-9, abs=1e-24) and np.isnan(found[n])
    assert slope == pytest.approx(
        (sum(truth(value + h)) - sum(truth(value - h))) / (2 * h), rel=1e-4
    )


def test_random_cubics_and_second_derivatives():
    h, values = pt.dvector("h"), np.random.default_rng(0).uniform(-0.6, 0.6, 300)
    values[:8] = 2 / 27**0.5 + np.outer([-1, 1], 10.0 ** -np.arange(5, 13, 2)).ravel()
    zeros = pz.zeros_of(lambda x: h + x - x**3, (-2, 2), n=3, shape=300)
    first = pt.grad(zeros[:, 0].sum(), h)
    f = pytensor.function([h], [zeros, first, pt.grad(first.sum(), h)])
    found, slope, bend = pickle.loads(pickle.dumps(f))(values)
    for row, value in zip(found, values):
        assert row[~np.isnan(row)] == pytest.approx(real_roots(-1, 0, 1, value), abs=1e-9)
    assert slope == pytest.approx(1 / (3 * found[:, 0] ** 2 - 1))
    assert bend == pytest.approx(-6 * found[:, 0] * slope**3)


@pytest.mark.long
def test_the_equilibria_of_the_lorenz_system():
    r = pt.dscalar("r")

    def lorenz(v):
        return [10 * (v[1] - v[0]), v[0] * (r - v[2]) - v[1], v[0] * v[1] - 8 / 3 * v[2]]

    zeros = pz.zeros_of(lorenz, [(-20, 20), (-20, 20), (0, 50)], n=4)
    f = pytensor.function([r], [zeros, pt.grad(zeros[0].sum(), r)])
    found, slope = f(28.0)
    c = 72**0.5
    assert found[:3] == pytest.approx(np.array([[-c, -c, 27], [0, 0, 0], [c, c, 27]]), abs=1e-10)
    assert np.isnan(found[3]).all() and slope == pytest.approx(1 - 8 / 3 / c)
    assert np.isnan(f(0.5)[0][1:]).all() and f(0.5)[1] == pytest.approx(0)


@pytest.mark.parametrize(
    ("shapes", "mode"),
    [
        ([(2,), (5,), (1,)], None),
        pytest.param([(2, 3), (4, 2)], None, marks=long),
        pytest.param([(2,), (5,)], "JAX", marks=long),
    ],
)
def test_the_equations_follow_the_shape_of_data(shapes, mode):
    if mode == "JAX":
        pytest.importorskip("jax")
    a = pt.dscalar("a")
    with pm.Model():
        dose = pm.Data("dose", np.ones(shapes[0]))
        zeros = pz.zeros_of(lambda x: x**2 - a * dose, (0, 10), n=2, shape=dose.shape)
        f = pytensor.function([a], [zeros, pt.grad(zeros[..., 0].sum(), a)], mode=mode)
        for shape in shapes:
            values = np.random.default_rng(0).uniform(1, 9, shape)
            pm.set_data({"dose": values})
            found, slope = map(np.asarray, f(4.0))
            assert found[..., 0] == pytest.approx(2 * values**0.5) and np.isnan(found[..., 1]).all()
            assert slope == pytest.approx((values**0.5).sum() / 4)
        if mode is None:
            pm.set_data({"dose": np.ones((500_001, *shapes[0][1:]))})
            with pytest.raises(ValueError, match="over 1,000,000 zeros"):
                f(4.0)


@pytest.mark.parametrize("place", ["f", pytest.param("window", marks=long)])
def test_a_fixed_shape_that_the_data_have_left_names_the_cure(place):
    with pm.Model():
        dose = pm.Data("dose", [4.0, 9.0])
        if place == "f":
            zeros = pz.zeros_of(lambda x: x**2 - dose, (0, 10), shape=2)
        else:
            zeros = pz.zeros_of(lambda x: x**2 - 4, (0, dose), shape=2)
        assert zeros.eval()[0] == pytest.approx(2)
        pm.set_data({"dose": [4.0, 9.0, 16.0]})
    with pytest.raises(ValueError, match=r"shape=data\.shape"):
        zeros.eval()


@long
def test_five_variables_and_a_window_that_moves():
    a = pt.dscalar("a")
    corners = pz.zeros_of(lambda v: v**2 - a, [(-3, 2)] * 5, n=32).eval({a: 1.0})
    assert corners == pytest.approx(2 * np.array(list(np.ndindex(*[2] * 5))) - 1.0)
    assert pz.zeros_of(pt.sin, (a, a + 3)).eval({a: 5.0}) == pytest.approx([2 * np.pi])


@long
@pytest.mark.parametrize("sampler", ["pymc", "nutpie", "numpyro"])
def test_samplers_agree_with_the_closed_form(sampler):
    pytest.importorskip(sampler)
    dose = np.linspace(1, 5, 30)
    seen = np.random.default_rng(0).normal(np.sqrt(2 * dose), 0.1)
    with pm.Model():
        root = pm.Normal("root", 1.5, 0.2)
        zeros = pz.zeros_of(lambda x: x**2 - root**2 * dose, (0, 20), n=2, shape=30)
        pm.Normal("y", pm.Deterministic("x", zeros[:, 0]), 0.1, observed=seen)
        idata = pm.sample(600, tune=500, chains=2, nuts_sampler=sampler, **QUIET)
        again = pm.sample_posterior_predictive(idata, **QUIET).posterior_predictive["y"]
        assert pz.check_zeros(idata, draws=5, **QUIET)["checked"].tolist() == [20]
    precision = 25 + 100 * dose.sum()
    mean = (25 * 1.5 + 100 * np.sqrt(dose) @ seen) / precision
    assert float(idata.posterior["root"].mean()) == pytest.approx(mean, abs=0.2 * precision**-0.5)
    assert float(idata.posterior["root"].std()) == pytest.approx(precision**-0.5, rel=0.15)
    assert again.mean(("chain", "draw")).values == pytest.approx(mean * np.sqrt(dose), abs=0.02)


@pytest.mark.parametrize(
    ("f", "cure"),
    [
        (lambda x, a: (x - a) * (x - 5), "Raise n"),
        pytest.param(
            lambda x, a: 1 - 2 * pt.exp(-(((x - a) / 0.01) ** 2)), "Raise grid", marks=long
        ),
    ],
)
def test_the_audit_names_the_setting(f, cure):
    with pm.Model():
        a = pm.Uniform("a", 1, 4)
        pm.Deterministic("z", pz.zeros_of(lambda x: f(x, a), (0, 9), n=1 + ("grid" in cure)))
        idata = pm.sample_prior_predictive(6, random_seed=0)
        with doubted("zeros_of_differs", match=cure):
            assert pz.check_zeros(idata, group="prior", **QUIET)["most"].tolist() == [2]


@pytest.mark.parametrize(
    ("f", "window", "options", "error", "message"),
    [
        (math.sin, (0, 1), {}, TypeError, "PyTensor code"),
        (lambda x: 1.0, (0, 1), {}, TypeError, "PyTensor code"),
        (lambda v: [v[0] - v[1]], [(0, 1)] * 2, {}, ValueError, "square"),
        (lambda v: v[0] - v[1], [(0, 1)] * 2, {}, ValueError, "square"),
        (lambda v: v, [(0, 1)] * 6, {}, ValueError, "limit of 5"),
        (pt.sin, (0, np.inf), {}, ValueError, "finite"),
        (lambda x: x - np.arange(3), (0, 1), {}, ValueError, "shape="),
        (pt.sin, (0, 1), {"n": 0}, ValueError, "n "),
        (pt.sin, (0, 1), {"shape": 10**8}, ValueError, "Split"),
        (pt.sin, (0, 1), {"grid": 10**6 + 1}, ValueError, "limit of 1,000,000"),
        (pt.sin, (0, 1), {"grid": 10**6, "shape": 101}, ValueError, "limit of 100,000,000"),
        (pt.sin, (0, 1), {"shape": pt.dscalar()}, TypeError, "whole numbers"),
    ],
)
def test_bad_input(f, window, options, error, message):
    with pytest.raises(error, match=message):
        pz.zeros_of(f, window, **options)


@pytest.mark.parametrize(
    ("f", "window", "shape", "message"),
    [
        (pt.sin, (np.zeros(2), np.r_[1, np.inf]), 2, "finite window"),
        (pt.sin, (np.zeros(2), np.r_[1, -1]), 2, "below its high end"),
        (pt.sin, [(0, 1)] * 2, 2, "shape goes with an interval"),
        (pt.sin, (0j, 1 + 1j), (), "plain real box"),
        (1.0, (0, 1), (), "Expected a function"),
    ],
)
def test_a_wrong_window_or_function_is_refused(f, window, shape, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pz.zeros_of(f, window, n=1, shape=shape)


def test_a_reversed_window_is_refused():
    with pytest.raises(ValueError, match="low end"):
        pz.zeros_of(lambda x: x - pt.scalar("a"), (np.array([0, 2]), np.array([1, 1])), shape=2)


def test_a_model_without_zeros_has_none_to_check():
    with pm.Model(), pytest.raises(ValueError, match="uses pz.zeros_of"):
        pm.Normal("a")
        pz.check_zeros(as_posterior(a=np.zeros(2)))


def test_the_shapes_of_a_system_and_of_a_window_that_follows_data():
    a = pt.dscalar("a")
    zeros = pz.zeros_of(lambda v: [v[0] - a, v[1] + a], [(-1, 1), (-1, 1)], n=3)
    assert zeros.type.shape == (3, 2) and pt.grad(zeros[0, 0], a).ndim == 0
    with pm.Model():
        ends = pm.Data("ends", np.ones(4))
        assert pz.zeros_of(lambda x: x - a, (0, ends), shape=[ends.shape[0]], n=2).ndim == 2
        assert pz.zeros_of(lambda x: x - a, (0, ends), shape=4, n=2).type.shape == (4, 2)
