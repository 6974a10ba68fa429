"""The three processes as distributions: densities, draws, data and bad input."""

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
from scipy import integrate, special, stats

import pppz_bayes as pz

from reference.zeros import SQUARE


def logp(process, *args, **options):
    with pm.Model() as model:
        process("x", *args, **options)
    return float(model.compile_logp(mode="FAST_COMPILE")({}))


@pytest.mark.parametrize(("K", "Q"), [(10, 0.5), (100, 0.5), (15, 2), (1e4, 1)])
def test_the_integral_over_needle_thin_peaks(K, Q):
    """Each of the four zeros of sin has two like sides; t = |sin x|^Q smooths the peak."""
    side = integrate.quad(
        lambda t: np.exp(-K * t) * t ** (1 / Q - 1) / Q / np.sqrt(1 - t ** (2 / Q)),
        0,
        1,
        points=[1 / K, min(30 / K, 0.9)],
    )[0]
    window = (np.pi / 2, 9 * np.pi / 2)
    assert -logp(pz.ZeroProcess, np.sin, window, K=K, Q=Q, N=1, observed=[]) == pytest.approx(
        8 * side, rel=1e-3
    )


@pytest.mark.parametrize(
    ("f", "window", "share"),
    [
        (lambda s: s - 0.3j, (-2 - 2j, 2 + 2j), 1),
        (lambda v: np.hypot(*v), SQUARE, 1),
        (lambda v: np.hypot(*v), shapely.Polygon([(0, 0), (2, 0), (2, 2)]), 1 / 8),
    ],
)
def test_the_integral_in_the_plane(f, window, share):
    assert -logp(pz.ZeroProcess, f, window, K=200, Q=1, N=1, observed=[]) == pytest.approx(
        share * 2 * np.pi / 200**2, rel=1e-3
    )


CUBE = [(-1, 1)] * 3


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("f", "window", "K", "Q", "volume", "power"),
    [
        (lambda v: np.hypot(*v) - 0.6, SQUARE, 100, 0.5, 2.4 * np.pi, 1),
        (lambda v: np.sin(10 * np.pi * v + 1), [(-1, 1)] * 2, 100, 1, 8 / np.pi**2, 2),
        (lambda v: np.hypot(np.hypot(*v[:2]), v[2]) - 0.6, CUBE, 100, 1, 2.88 * np.pi, 1),
        (lambda v: [v[0] - 0.3 * v[2], v[1] + 0.2 * v[2]], CUBE, 1e4, 1, 4, 2),
    ],
    ids=["circle", "400 points", "sphere", "line in space"],
)
def test_the_integral_along_sets_of_zeros(f, window, K, Q, volume, power):
    """Near the zeros, abs(f) < t on a set of measure volume * t**power."""
    exact = volume * special.gamma(1 + power / Q) * K ** (-power / Q)
    found = -logp(pz.ZeroProcess, f, window, K=K, Q=Q, N=1, observed=[])
    assert found == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("process", ["Zero", "CoxZero", "Poisson"])
def test_an_integral_that_cannot_be_trusted_warns(process):
    def f(v):
        return abs(v - 0.1).sum(axis=0)

    arguments = {
        "Zero": (f, {"K": 50, "Q": 1, "N": 1}),
        "CoxZero": (f, {"alpha": 50, "beta": 1, "Q": 1, "N": 1}),
        "Poisson": (lambda v: -50 * f(v), {}),
    }[process]
    with pytest.warns(UserWarning, match="thinner than the quadrature"):
        getattr(pz, f"{process}Process").dist(arguments[0], [(-1, 1)] * 4, **arguments[1])


def test_cox_logp_against_quadrature_over_K():
    points = np.array([-0.3, 0.05, 0.1, 0.4])

    def joint(K):
        return (
            6.0**4
            * np.exp(-K * abs(points).sum() + 12 * np.expm1(-K) / K)
            * stats.gamma.pdf(K, 5, scale=0.5)
        )

    found = logp(
        pz.CoxZeroProcess, lambda x: x, (-1, 1), alpha=5, beta=2, Q=1, N=6, observed=points
    )
    assert found == pytest.approx(np.log(integrate.quad(joint, 0, 60)[0] / 24), abs=1e-3)


@pytest.mark.parametrize(
    ("observed", "patterns"),
    [
        ([0.5, 1], [[0.5, 1]]),
        (pd.Series([0.5, 1]), [[0.5, 1]]),
        (pd.DataFrame({"t": [0.5, 1]}), [[0.5, 1]]),
        ([], [[]]),
        ([[0.5], [], np.array([1, 1.5, 2])], [[0.5], [], [1, 1.5, 2]]),
    ],
)
def test_every_form_of_observed(observed, patterns):
    expected = sum(sum(p) - np.expm1(2) - special.gammaln(len(p) + 1) for p in patterns)
    assert logp(pz.PoissonProcess, lambda x: x, (0, 2), observed=observed) == pytest.approx(
        expected, abs=1e-4
    )


def test_columns_are_matched_by_name():
    table = pd.DataFrame({"id": [7], "north": [1.5], "east": [0.25]})
    found = logp(
        pz.PoissonProcess, lambda v: v[0], {"east": (0, 1), "north": (0, 2)}, observed=table
    )
    assert found == pytest.approx(0.25 - 2 * np.expm1(1), abs=1e-3)


def test_pm_logp_of_a_standalone_variable():
    process = pz.PoissonProcess.dist(lambda x: x, (0, 2))
    assert pm.logp(process, np.array([0.5])).eval() == pytest.approx(0.5 - np.expm1(2), abs=1e-4)
    assert pm.logp(process, np.array([2.5])).eval() == -np.inf


def test_poisson_counts_are_equidispersed_and_cox_counts_are_not():
    poisson = pz.ZeroProcess.dist(lambda x: x, (-9, 9), K=2, Q=1, N=30)
    cox = pz.CoxZeroProcess.dist(lambda x: x, (-30, 30), alpha=5, beta=2, Q=1, N=30)
    n, m = (pz.count(pm.draw(rv, 1000, random_seed=0)) for rv in (poisson, cox))
    assert (n.mean(), n.var()) == pytest.approx((30, 30), rel=0.12)
    assert m.mean() == pytest.approx(30, rel=0.06) and m.var() == pytest.approx(30 + 300, rel=0.35)


def test_draws_of_a_general_intensity_and_a_violated_bound():
    points = np.concatenate(
        pz.patterns(pm.draw(pz.PoissonProcess.dist(lambda x: 3 - x, (0, 9)), 200, random_seed=0))
    )
    assert (
        len(points) / 200 == pytest.approx(np.exp(3), rel=0.05)
        and stats.kstest(points, "expon").pvalue > 0.01
    )
    with pytest.raises(ValueError, match="max_intensity"):
        pm.draw(pz.PoissonProcess.dist(lambda x: 3 - x, (0, 9), max_intensity=5), random_seed=0)


def test_gradients_are_finite_on_a_zero_and_the_model_pickles():
    with pm.Model() as model:
        centre = pm.Normal("centre")
        pz.ZeroProcess(
            "x",
            lambda x: x - centre,
            (-1, 1),
            K=pm.Gamma("K", 2, 1),
            Q=pm.Beta("Q", 2, 2),
            N=5,
            observed=[0, 0.3],
        )
    again, point = cloudpickle.loads(cloudpickle.dumps(model)), model.initial_point()
    assert np.isfinite(model.compile_dlogp()(point)).all()
    assert again.compile_logp()(point) == pytest.approx(model.compile_logp()(point))
    assert (
        "ZeroProcess" in pm.model_to_graphviz(model).source
        or "Pattern" in pm.model_to_graphviz(model).source
    )


def test_a_coarse_rule_is_reported():
    with pm.Model():
        centre = pm.Normal("centre", 0, 0.2)
        pz.ZeroProcess("x", lambda x: x - centre, (-50, 50), K=200, Q=1, N=2000, observed=[0.0])
        prior = pm.sample_prior_predictive(10, var_names=["centre"], random_seed=0)
        with pytest.warns(UserWarning, match="too coarse"):
            pz.check_integral(prior, group="prior")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observed": [0.5, 9]}, "outside the window"),
        ({"observed": [np.nan]}, "NaN"),
        ({"observed": np.ones((3, 2))}, "shape"),
        ({"K": 0}, "K must be positive"),
        ({"Q": -1}, "Q must be positive"),
        ({"N": np.nan}, "N must be positive"),
        ({"observed": [0.1, 0.2, 0.3], "capacity": 2}, "capacity"),
        ({"f": lambda x: np.nan * x}, "undefined"),
        ({"window": (1, 0)}, "reversed"),
        ({"capacity": 10**9}, "limit"),
    ],
)
def test_bad_input_leaves_the_model_empty(options, message):
    with pm.Model() as model, pytest.raises(ValueError, match=message):
        pz.ZeroProcess("x", **{"f": np.cos, "window": (0, 1), "K": 1, "Q": 1, "N": 1} | options)
    assert not model.named_vars


def test_numpy_code_cannot_use_model_variables():
    with pm.Model(), pytest.raises(TypeError, match="(?i)pytensor"):
        a = pm.Normal("a")
        pz.ZeroProcess("x", lambda x: special.airy(x - a)[0], (0, 1), K=1, Q=1, N=1)


def test_a_draw_over_capacity_is_never_truncated():
    with pytest.raises(ValueError, match="capacity"):
        pm.draw(
            pz.PoissonProcess.dist(lambda x: pt.log(100) + 0 * x, (0, 1), capacity=10),
            random_seed=0,
        )
