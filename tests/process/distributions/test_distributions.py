"""The three processes as distributions: densities, draws and bad input."""

import inspect

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, special, stats

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.process.cases import QUIET, logp, logp_of


def test_draws_of_a_singular_intensity():
    with pm.Model():
        shape = pm.Normal("shape", 0.4, 1e-6)
        p = pz.PoissonProcess("p", lambda t: pt.log(50 * shape) + (shape - 1) * pt.log(t), (0, 1))
    t = np.concatenate(pz.patterns(pm.draw(p, 60, random_seed=0)))
    assert len(t) == pytest.approx(3000, rel=0.06) and stats.kstest(t**0.4, "uniform").pvalue > 0.01


def test_cox_logp_against_quadrature_over_K():
    points = np.array([-0.3, 0.05, 0.1, 0.4])

    def joint(K):
        return (
            6.0**4
            * np.exp(-K * abs(points).sum() + 12 * np.expm1(-K) / K)
            * stats.gamma.pdf(K, 5, scale=0.5)
        )

    found = logp_of(
        pz.CoxZeroProcess, lambda x: x, (-1, 1), alpha=5, beta=2, Q=1, N=6, observed=points
    )
    assert found == pytest.approx(np.log(integrate.quad(joint, 0, 60)[0] / 24), abs=1e-3)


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


def cox_marginal(points, low, high, alpha, beta, N):
    """For f(x) = x and Q = 1 on (low, high), with 0 <= low."""

    def log_joint(t):
        K = np.exp(t)
        kept = (high - low) * np.exp(-K * low) * special.exprel(-K * (high - low))
        return alpha * t - K * (beta + np.sum(points)) - N * kept

    top = log_joint(np.linspace(-40, 20, 6001)).max()
    total = integrate.quad(
        lambda t: np.exp(log_joint(t) - top), -40, 20, points=range(-20, 20), limit=500
    )[0]
    total += np.exp(log_joint(-40.0) - top) / alpha
    return (
        len(points) * np.log(N)
        + alpha * np.log(beta)
        - special.gammaln(alpha)
        + top
        + np.log(total)
    )


@pytest.mark.parametrize("alpha, beta", [(0.001, 0.001), (0.01, 10), (0.3, 1e-4), (50, 2)])
@pytest.mark.parametrize("points, N", [([], 0.2), ([], 30), ([0.1, 0.5], 3)])
def test_the_cox_density_under_vague_priors(alpha, beta, points, N):
    with pm.Model() as model:
        pz.CoxZeroProcess(
            "x", lambda x: x, (0, 1), alpha=alpha, beta=beta, Q=1, N=N, observed=points
        )
    exact = cox_marginal(points, 0, 1, alpha, beta, N) - special.gammaln(len(points) + 1)
    assert logp(model) == pytest.approx(exact, abs=3e-3)


@pytest.mark.parametrize(
    "process, keywords",
    [
        (pz.PoissonProcess, "log_intensity window integral"),
        (pz.ZeroProcess, "f window K Q N"),
        (pz.CoxZeroProcess, "f window alpha beta Q N"),
        (pz.ClusterProcess, "parents window children scale"),
    ],
)
def test_an_editor_can_show_the_arguments(process, keywords):
    in_a_model, alone = (set(inspect.signature(f).parameters) for f in (process, process.dist))
    assert set(keywords.split()) <= alone
    assert in_a_model - alone == {"name", "observed", "dims", "initval"}


def test_the_older_names_of_arguments_still_work():
    process = pz.PoissonProcess.dist(f=lambda x: x, window=(0, 2), size=2)
    assert pz.count(pm.draw(process, random_seed=0)).shape == (2,)
