"""A user's own process, and sums over a pattern."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.doubting import doubted
from tests.process.cases import DATES, JANUARY, QUIET, logp

SLOW = {"mode": "FAST_COMPILE"}


def poisson_logp(points, rate):
    """Of the intensity rate * t on (0, 2)."""
    return pt.log(rate * points[:, 0]).sum() - 2 * rate


def poisson_draw(rng, rate):
    return 2 * rng.random(rng.poisson(2 * rate)) ** 0.5


POISSON = {
    "window": (0, 2),
    "logp": poisson_logp,
    "random": poisson_draw,
    "log_intensity": lambda t, rate: pt.log(rate * t),
}


def exact(patterns, rates):
    return sum(
        np.log(rate * x).sum() - 2 * rate - special.gammaln(len(x) + 1)
        for x, rate in zip(patterns, np.broadcast_to(rates, len(patterns)))
    )


def some(n):
    rng = np.random.default_rng(0)
    return [poisson_draw(rng, rate) for rate in range(n)]


@pytest.mark.parametrize("n", [3, 7])
@pytest.mark.parametrize("each", [False, True])
def test_a_batch_has_the_density_and_gradient_of_its_patterns(n, each):
    patterns = some(n)
    rates = np.arange(1.0, n + 1) if each else np.float64(2)
    with pm.Model(coords={"site": range(n)}) as model:
        rate = pm.HalfFlat("rate", dims="site" if each else None, default_transform=None)
        pz.CustomProcess("p", rate, observed=patterns, dims="site", **POISSON)
    value, gradient = model.compile_fn([model.logp(), model.dlogp()], **SLOW)({"rate": rates})
    slopes = np.array([len(x) for x in patterns]) / rates - 2
    assert value == pytest.approx(exact(patterns, rates))
    assert gradient == pytest.approx(slopes if each else slopes.sum())
    draws = as_posterior(rate=np.array([rates, rates]))
    abundance = pz.sample_abundance(draws, region=(0, 1), model=model)
    assert abundance[0, 0].values == pytest.approx(np.ones(n) * rates / 2)


def test_a_vector_as_long_as_the_batch_is_read_by_what_logp_does_with_it():
    patterns = some(3)[1:]

    def build(logp):
        with pm.Model() as model:
            pz.CustomProcess("p", [1.0, 3.0], window=(0, 2), logp=logp, observed=patterns)
        return model

    assert logp(build(poisson_logp_of_second)) == pytest.approx(exact(patterns, 3))
    with doubted("parameter_per_pattern"):
        model = build(lambda points, v: poisson_logp(points, v.sum()))
    assert logp(model) == pytest.approx(exact(patterns, [1, 3]))
    with pm.Model(coords={"state": "ab", "site": "cd"}) as model:
        v = pm.Data("v", [1.0, 3.0], dims="state")
        options = {"window": (0, 2), "observed": patterns, "dims": "site"}
        pz.CustomProcess("p", v, logp=lambda x, v: poisson_logp(x, v.sum()), **options)
    assert logp(model) == pytest.approx(exact(patterns, 4))


def poisson_logp_of_second(points, v):
    return poisson_logp(points, v[1])


def test_dates_in_a_table_and_a_variable_that_logp_reads_by_itself():
    table = pd.DataFrame({"date": DATES, "kind": ["a", "b", "a"]})
    with pm.Model() as model:
        b = pm.Flat("b")
        pz.CustomProcess(
            "p", window=JANUARY, logp=lambda x: b * x.sum() - pt.exp(b), observed=table, by="kind"
        )
    assert logp(model, b=0.5) == pytest.approx(0.5 * 15.5 - 2 * np.exp(0.5) - np.log(2))


def test_replicas_envelopes_and_plots():
    x = poisson_draw(np.random.default_rng(0), 50)
    draws = as_posterior(rate=np.full(100, 50.0))
    with pm.Model():
        pz.CustomProcess("p", pm.HalfFlat("rate"), observed=x, **POISSON)
        replicas = pm.sample_posterior_predictive(draws, compile_kwargs=dict(SLOW), **QUIET)
        assert pz.pattern_envelope(draws, statistic="rescaled", **QUIET)["p_value"] > 0.05
        t, mean = pz.plot_intensity(draws).lines[0].get_data()
        with pytest.raises(ValueError, match="does not split into tiles"):
            pz.tile_log_likelihood(draws)
    replicas = replicas.posterior_predictive["p"]
    assert float(pz.count(replicas).mean()) == pytest.approx(100, abs=3)
    assert replicas.shape[-2] < 500 and mean == pytest.approx(50 * t)


def test_an_unobserved_pattern_reaches_logp_in_order():
    """Hard rods: P(n) is in proportion to (z (L - (n - 1) r))^n / n!."""

    def rods(points, z):
        return pt.switch(pt.all(pt.diff(points[:, 0]) > 1), points.shape[0] * pt.log(z), -np.inf)

    with pm.Model() as model:
        pz.CustomProcess("rods", 1.5, window=(0, 3), logp=rods, capacity=5)
        step = pz.BirthDeath(rng=0, proposals=10)
    point = model.initial_point()
    counts = []
    for _ in range(1500):
        point, (statistics,) = step.step(point)
        counts.append(statistics["n_points"])
    n = np.arange(4)
    weights = (1.5 * (3 - (n - 1))) ** n / special.factorial(n)
    assert np.bincount(counts) / 1500 == pytest.approx(weights / weights.sum(), abs=0.04)


def test_a_density_without_its_constant_is_doubted():
    with pm.Model(), doubted("not_normalised"):
        z = pm.LogNormal("z")
        pz.CustomProcess(
            "p", z, window=(0, 2), logp=lambda x, z: x.shape[0] * pt.log(z), observed=[0.5]
        )


def test_a_density_that_takes_its_points_to_be_sorted_is_doubted():
    with pm.Model(), doubted("order_matters"):
        pz.CustomProcess("p", window=(0, 2), logp=lambda x: -x[-1, 0], observed=[1.5, 0.5])


@pytest.mark.parametrize(
    "given, message",
    [
        ({"random": None}, "has no random="),
        ({"random": lambda rng, rate: np.ones((2, 3))}, r"shape \(n, 1\)"),
        ({"random": lambda rng, rate: [1.0, 2.5]}, "outside the window.*x=2.5"),
        ({"logp": lambda x, rate: pt.log(rate * x[:, 0])}, "one number for the whole pattern"),
        ({"logp": lambda x, rate: pm.Normal.dist(x.sum())}, "creates a random variable"),
        ({"logp": None}, "must be a function"),
        ({"window": (0j, 1 + 1j)}, "real axes"),
    ],
)
def test_a_faulty_piece_is_named(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pm.draw(pz.CustomProcess.dist(2.0, **POISSON | given), **SLOW)


def test_a_map_needs_an_intensity_and_parameters_are_numbers():
    with pm.Model(), pytest.raises(ValueError, match="Give it log_intensity"):
        pz.CustomProcess("p", pm.HalfFlat("r"), window=(0, 2), logp=poisson_logp, observed=[1.0])
        pz.sample_abundance(as_posterior(r=np.ones(2)))
    with pytest.raises(TypeError, match="by name"):
        pz.CustomProcess.dist(np.cos, **POISSON)


def test_a_sum_leaves_out_the_padding_of_each_pattern():
    with pm.Model() as model:
        b = pm.Flat("b")
        marked = {"t": (0, 5), "weight": (1, 2)}
        observed = [np.array([[1, 1.5], [2, 2]]), np.empty((0, 2))]
        shots = pz.PoissonProcess("shots", lambda s: 0.0, marked, observed=observed)
        pm.Potential("sum", pz.sum_over(shots, lambda p: pt.log(b * p["weight"]) * p["t"])[0])
        with pytest.raises(TypeError, match="point-process variable"):
            pz.sum_over(b, np.cos)
    both = [model.logp(model.potentials), model.dlogp()]
    value, gradient = model.compile_fn(both, **SLOW)({"b": 2.0})
    assert [value, *gradient] == pytest.approx([np.log(3) + 2 * np.log(4), 1.5])


def shot_noise(lasts, **options):
    """Each shot adds `size` to the intensity for a day. The shots' window starts a day early."""
    with pm.Model() as model:
        size = pm.LogNormal("size")
        early = (JANUARY[0] - pd.Timedelta(days=1), JANUARY[1])
        shots = pz.PoissonProcess("shots", lambda t: -3.0, early, **options)

        def log_rate(t):
            return pt.log(pz.sum_over(shots, lambda u: size * ((u < t) & (t < u + lasts))))

        pz.PoissonProcess("p", log_rate, JANUARY, observed=DATES)
    return model


def test_a_kernel_with_a_hard_edge_starts_with_a_density_and_a_gradient():
    model = shot_noise(1)
    point = model.initial_point() | {"size_log__": np.array(0.0)}
    both = [model.logp(model.observed_RVs), model.dlogp([model["size"]])]
    value, gradient = model.compile_fn(both, inputs=model.value_vars, **SLOW)(point)
    days = pz.patterns(point["shots"])[0] - 1
    ages = np.subtract.outer([2, 4.5, 9], days)
    expected = (np.minimum(days + 1, 10) - np.maximum(days, 0)).sum()
    of_points = np.log(((ages > 0) & (ages < 1)).sum(axis=1)).sum()
    assert value == pytest.approx(of_points - expected - np.log(6), abs=0.05)
    assert gradient == pytest.approx([3 - expected], abs=0.05)


def test_the_rule_is_refined_for_narrow_kernels():
    times = np.random.default_rng(0).uniform(0, 100, 20).repeat(5) + np.tile(np.arange(5) / 90, 20)
    with pm.Model() as model:
        shots = pz.PoissonProcess("shots", lambda t: np.log(0.2), (0, 101))

        def log_rate(t):
            return pt.log(0.01 + pz.sum_over(shots, lambda u: 20 * pt.exp(-(((t - u) / 0.1) ** 2))))

        pz.PoissonProcess("p", log_rate, (0, 101), observed=times)
    centres = np.arange(2.3, 100, 5)
    rates = 0.01 + 20 * np.exp(-((np.subtract.outer(times, centres) / 0.1) ** 2)).sum(axis=1)
    exact = np.log(rates).sum() - 1.01 - 20 * 2 * np.pi**0.5 - special.gammaln(101)
    density = model.compile_fn(model.logp(model.observed_RVs), **SLOW)
    assert density({"shots": pz.as_pattern(centres, shots).data}) == pytest.approx(exact, abs=0.2)


@pytest.mark.parametrize("lasts, options", [(0, {}), (1, {"initval": DATES[:1]})])
def test_a_start_with_no_density_says_what_to_do(lasts, options):
    with shot_noise(lasts, **options) as model, pytest.raises(ValueError, match="an initval="):
        pz.BirthDeath(initial_point=model.initial_point(), compile_kwargs=dict(SLOW))


@pytest.mark.long
@pytest.mark.compat
def test_every_method_fits_a_batch():
    patterns = some(9)
    n = sum(map(len, patterns))
    with pm.Model():
        pz.CustomProcess("p", pm.Gamma("rate", 2, 1), observed=patterns, **POISSON)
        mle = pz.find_modes(objective="likelihood", **QUIET).points[0]["rate"]
        fits = [pz.sample_laplace(**QUIET), pm.sample(500, tune=200, chains=1, **QUIET)]
    assert mle == pytest.approx(n / 18)
    posterior = stats.gamma(2 + n, scale=1 / 19)
    for fit in fits:
        assert abs(fit.posterior["rate"].mean() - posterior.mean()) < 0.25 * posterior.std()


def narrow_shots(width, **options):
    shots = pz.PoissonProcess("shots", lambda t: np.log(0.1), (0, 49))

    def log_rate(t):
        return pt.log(0.1 + pz.sum_over(shots, lambda u: 7 / width * ((u < t) & (t < u + width))))

    return shots, pz.PoissonProcess("p", log_rate, (0, 50), **options)


def test_draws_miss_no_narrow_shot():
    with pm.Model():
        shots, p = narrow_shots(0.002, capacity=1000)
    n, counts = pm.draw([pz.count(shots), pz.count(p)], 60, random_seed=0, **SLOW)
    assert counts.sum() == pytest.approx((5 + 7 * n).sum(), rel=0.06)


@pytest.mark.parametrize(
    "code, width, options",
    [("coarse_rule", 0.002, {}), ("wrong_integral", 0.5, {"integral": 20.0})],
)
def test_an_integral_over_shots_is_checked_when_it_is_built(code, width, options):
    with pm.Model(), doubted(code):
        narrow_shots(width, observed=np.linspace(1, 49, 30), **options)


def test_only_a_density_that_needs_its_constant_is_doubted():
    def beta(points, a):
        return (pt.log(a) + (a - 1) * pt.log(points)).sum()

    with pm.Model():
        a = pm.Uniform("a", 1, 3)
        pz.CustomProcess("of_a_given_size", a, window=(0, 1), logp=beta, observed=[0.5])
        with doubted("not_normalised"):
            pz.CustomProcess("p", a, window=(0, 2), logp=lambda x, a: x.shape[0] * pt.log(a))


def test_a_drawn_table_is_read_by_its_columns():
    table = pd.DataFrame({"y": [0.9], "x": [0.1]})
    window = {"x": (0, 1), "y": (0, 1)}
    process = pz.CustomProcess.dist(window=window, logp=lambda x: 0.0, random=lambda rng: table)
    assert pz.patterns(pm.draw(process, **SLOW))[0].tolist() == [[0.1, 0.9]]
