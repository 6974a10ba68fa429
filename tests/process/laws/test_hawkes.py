"""Events that trigger others, against the definition and closed forms."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, optimize, special, stats

import pppz_bayes as pz
from pppz_bayes._process.laws.compiled import decay
from pppz_bayes._process.laws.hawkes_sums import triggered_rates

from reference import hawkes
from reference.draws import as_posterior
from tests.doubting import doubted
from tests.process.cases import QUIET, logp

SLOW = {"mode": "FAST_COMPILE"}
PAST = np.array([19.5, 1.0, 5.0, 19.2, 19.6, 19.9])
ROWS = pd.DataFrame({"t": [2.0, 1.0, 1.5, 2.5], "kind": ["b", "a", "b", "a"]})


def options(exponent):
    return {} if exponent is None else {"kernel": "power", "exponent": exponent}


def model_of(window=(0, 30), **given):
    with pm.Model() as model:
        a = pm.Normal("a")
        pz.HawkesProcess("p", lambda t: a, window, **{"children": 0.6, "scale": 0.5} | given)
    return model


def log_likelihood(model, sizes, a):
    return logp(model, a=a) - stats.norm.logpdf(a) + special.gammaln(np.add(sizes, 1)).sum()


def at_level(rate, n):
    return as_posterior(a=np.full(n, np.log(rate)))


def test_the_fast_exponential():
    x = np.r_[0, np.geomspace(1e-12, 699, 500)]
    assert [decay(v) for v in x] == pytest.approx(np.exp(-x), rel=1e-12, abs=0)
    assert decay(np.inf) == 0


def test_sums_over_the_past_at_any_scale_and_exponent():
    rng = np.random.default_rng(0)
    times, scale, exponent = pt.dmatrix(), pt.dvector(), pt.dvector()
    both = [
        triggered_rates(times, 1, pt.ones(1), scale),
        triggered_rates(times, 1, pt.ones(1), scale, exponent),
    ]
    sums = pytensor.function([times, scale, exponent], both, **SLOW)
    for _ in range(60):
        t = np.sort(rng.lognormal(0, 2, 40).round(2))  # with ties
        c, p = 10 ** rng.uniform(-4, 4), 1 + 10 ** rng.uniform(-2, 3)
        for got, law in zip(sums(t[None], [c], [p]), [hawkes.delay(c), hawkes.delay(c, p)]):
            exact = hawkes.triggered(t, t, 1, law)
            assert got[0] == pytest.approx(exact, rel=2e-6, abs=1e-14 * law.pdf(0))


@pytest.mark.parametrize("exponent", [None, 1.7])
def test_the_likelihood_with_its_first_and_second_derivatives(exponent):
    times = hawkes.simulate(np.random.default_rng(0), 1, 0.5, hawkes.delay(0.3), 30)
    times = np.r_[times, times[:3]]  # Ties do not trigger each other.
    with pm.Model() as model:
        v = pm.Flat("v", shape=4, initval=np.full(4, 2.0))
        kernel = options(exponent and v[3])
        pz.HawkesProcess(
            "p", lambda t: v[0], (0, 30), children=v[1], scale=v[2], observed=times, **kernel
        )

    def exact(v):
        law = hawkes.delay(v[2], exponent and v[3])
        return hawkes.log_likelihood(times, np.exp(v[0]), v[1], law, 30)

    (value,) = model.value_vars
    gradient = model.dlogp()
    outputs = [model.logp(), gradient, pt.grad(gradient[2] + gradient[3], value)]
    at = np.array([-0.2, 0.6, 0.4, 1.7])
    got = pytensor.function([value], outputs, **SLOW)(at)
    steps = 1e-4 * np.eye(4)

    def slopes(v):
        return np.array([exact(v + h) - exact(v - h) for h in steps]) / 2e-4

    both = steps[2] + steps[3]
    assert got[0] + special.gammaln(len(times) + 1) == pytest.approx(exact(at), abs=1e-6)
    assert got[1] == pytest.approx(slopes(at), abs=1e-4)
    assert got[2] == pytest.approx((slopes(at + both) - slopes(at - both)) / 2e-4, abs=2e-3)


@pytest.mark.parametrize("exponent", [None, 2.5])
def test_types_trigger_each_other_each_pair_at_its_own_scale(exponent):
    children, scale = np.array([[0.1, 0.7], [0.0, 0.2]]), np.array([[1.0, 0.5], [2.0, 0.3]])
    given = {"children": children, "scale": scale, "observed": ROWS, "by": "kind"}
    model = model_of((0, 3), **given, **options(exponent))
    times = [ROWS.t[ROWS.kind == kind].values for kind in "ab"]
    exact = -2 * 3.0
    for j in range(2):
        laws = [hawkes.delay(scale[i, j], exponent) for i in range(2)]
        each = [hawkes.triggered(times[j], times[i], children[i, j], laws[i]) for i in range(2)]
        exact += np.log(1 + sum(each)).sum()
        exact -= sum(children[i, j] * laws[i].cdf(3 - times[i]).sum() for i in range(2))
    assert log_likelihood(model, [2, 2], 0.0) == pytest.approx(exact)
    tiles = pz.tile_log_likelihood(at_level(1, 2), tiles=1, model=model).log_likelihood["p"]
    assert float(tiles[0, 0].sum()) + 2 * np.log(2) == pytest.approx(exact, abs=1e-5)


def test_independent_sequences_with_their_own_parameters_and_records():
    ends = {"a": 2.8, "b": 2.2, "c": 1.0}
    surveyed = {kind: (0, end) for kind, end in ends.items()}
    children = [0.3, 0.8, 0.5]
    model = model_of((0, 3), children=children, observed=ROWS, by="kind", surveyed=surveyed)
    exact = sum(
        hawkes.log_likelihood(ROWS.t[ROWS.kind == k].values, 1, n, hawkes.delay(0.5), end)
        for (k, end), n in zip(ends.items(), children)
    )
    assert log_likelihood(model, [2, 2, 0], 0.0) == pytest.approx(exact)
    futures = pz.patterns(pz.sample_latent(at_level(9, 2), model=model, **QUIET)["unseen"])
    assert all(end < x.min() < end + 1 for x, end in zip(futures, ends.values()))


def test_an_unobserved_sequence_has_the_same_density():
    process = pz.HawkesProcess.dist(lambda t: 0.0, (0, 30), children=0.6, scale=0.5, capacity=9)
    value = pt.dmatrix()
    got = pm.logp(process, value).eval({value: pz.as_pattern(PAST, process).data}, **SLOW)
    exact = hawkes.log_likelihood(PAST, 1, 0.6, hawkes.delay(0.5), 30)
    assert got + special.gammaln(7) == pytest.approx(exact)


def test_draws_have_the_counts_of_a_plain_simulation():
    rng = np.random.default_rng(0)
    process = pz.HawkesProcess.dist(lambda t: 0.0, (0, 20), children=0.7, scale=0.5, **options(1.5))
    ours = pz.count(pm.draw(process, 1000, random_seed=0, **SLOW))
    plain = [len(hawkes.simulate(rng, 1, 0.7, hawkes.delay(0.5, 1.5), 20)) for _ in range(1000)]
    assert stats.ks_2samp(ours, plain).pvalue > 0.01


def test_draws_of_types_have_the_steady_rates():
    children = np.array([[0.1, 0.6], [0.0, 0.3]])
    process = pz.HawkesProcess.dist(
        lambda t: np.log([2, 0.5]), (0, 500), children=children, scale=0.1
    )
    counts = pz.count(pm.draw(process, 40, random_seed=0, **SLOW))
    rates = np.linalg.solve(np.eye(2) - children.T, [2, 0.5])
    assert counts.mean(axis=0) == pytest.approx(500 * rates, rel=0.03)


@pytest.mark.parametrize("given", [{"children": 3}, {"children": 0.9, "capacity": 20}])
def test_an_explosion_names_children(given):
    process = pz.HawkesProcess.dist(lambda t: 0.0, (0, 100), scale=0.1, **given)
    with pytest.raises(ValueError, match="Give `children` a prior"):
        pm.draw(process, random_seed=0, **SLOW)


def test_a_forecast_continues_the_record():
    model = model_of(surveyed=(0, 20), observed=PAST, children=0.5, scale=1.0)
    draws = at_level(1, 1000)

    def mean_rate(t):
        return 2 + (0.5 * np.exp(PAST - 20).sum() - 1) * np.exp(-0.5 * (t - 20))

    with model:
        later = pz.sample_abundance(draws, region=(22, 30), **QUIET)
        future = pz.sample_latent(draws, **QUIET)["unseen"]
        rate = pz.sample_intensity(draws, at=[21, 19.55], **QUIET)
    assert float(later.mean()) == pytest.approx(integrate.quad(mean_rate, 22, 30)[0], rel=0.03)
    exact = integrate.quad(mean_rate, 20, 30)[0]
    assert float(pz.count(future).mean()) == pytest.approx(exact, rel=0.04)
    assert float(rate[..., 0].mean()) == pytest.approx(mean_rate(21), rel=0.04)
    assert rate[..., 1].values == pytest.approx(1 + hawkes.triggered(19.55, PAST, 0.5, stats.expon))


def test_which_events_were_triggered_in_the_order_of_the_table():
    start = pd.Timestamp("2020-01-01")
    table = pd.DataFrame({"date": start + pd.to_timedelta(ROWS.t, "D"), "kind": ROWS.kind})
    model = model_of((start, "2020-01-04"), observed=table, by="kind", **options(2.0))
    triggered = pz.sample_latent(at_level(0.2, 1000), model=model, **QUIET)["triggered"]
    added = [0.6 * hawkes.delay(0.5, 2.0).pdf(age) if age else 0 for age in (0.5, 0, 0, 1.5)]
    assert triggered.mean(["chain", "draw"]).values == pytest.approx(
        np.divide(added, np.add(added, 0.2)), abs=0.04
    )
    assert list(triggered["event_kind"]) == list(table.kind)
    assert (triggered["t"].values == table.date.values).all()


def test_the_rescaled_envelope_passes_the_truth_and_rejects_another_delay():
    times = hawkes.simulate(np.random.default_rng(1), 1, 0.6, hawkes.delay(0.05), 200)
    p_values = [
        pz.pattern_envelope(
            at_level(1, 40),
            statistic="rescaled",
            model=model_of((0, 200), scale=scale, observed=times),
            **QUIET,
        )["p_value"]
        for scale in (0.05, 3)
    ]
    assert p_values[0] > 0.05 > p_values[1]


def test_the_plots_show_the_background_and_use_the_conditional_intensity():
    with model_of(surveyed=(0, 20), observed=PAST):
        ax = pz.plot_intensity(at_level(0.2, 20), random_seed=0)
        residuals = pz.plot_residuals(at_level(0.2, 2), tiles=3)
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert lines["background"] == pytest.approx(0.2) and lines["mean"].max() > 2.5
    expected = 2 + 0.6 * hawkes.delay(0.5).cdf(10 - np.array([1, 5])).sum()
    first = residuals.patches[0].get_data().values[0]
    assert first == pytest.approx((2 - expected) / expected**0.5)


def test_a_prior_draw_has_an_intensity_given_its_own_events():
    prior = as_posterior(group="prior", a=np.zeros(300))
    total = pz.sample_abundance(prior, group="prior", model=model_of(children=0.5), **QUIET)
    assert float(total.mean()) == pytest.approx(59, rel=0.04)


MATRIX = {"children": np.eye(2) / 2, "observed": ROWS, "by": "kind"}


@pytest.mark.parametrize(
    "given, message",
    [
        ({"window": [(0, 1), (0, 1)]}, "one span of time"),
        ({"surveyed": [(0, 5), (6, 9)]}, "cannot have a gap"),
        ({"surveyed": (1, 9)}, "cannot have a gap"),
        (MATRIX | {"surveyed": {"a": (0, 5), "b": (0, 6)}}, "the same span"),
        (MATRIX | {"scale": [1, 2]}, r"scale\[:, None\]"),
        ({"children": np.eye(2), "observed": PAST}, "a row and a column for each type"),
        ({"children": -1}, "at least 0"),
        ({"exponent": 2}, "go together"),
        (options(0.5), "above 1"),
    ],
)
def test_bad_input_names_its_cause(given, message):
    with pytest.raises(ValueError, match=message):
        model_of(**given)


def test_only_a_first_event_needs_a_background():
    def early(t):
        return np.where(t < 2, 0.0, -np.inf)

    with pm.Model() as model:
        pz.HawkesProcess("p", early, (0, 9), children=0.5, scale=1, observed=[3.0, 1.0])
        with pytest.raises(ValueError, match="row 1, x=3"):
            pz.HawkesProcess("q", early, (0, 9), children=0.5, scale=1, observed=[4.0, 3.0])
    exact = np.log(0.5) - 2 - 2 - 0.5 * (2 - np.exp(-8) - np.exp(-6)) - np.log(2)
    assert logp(model) == pytest.approx(exact, abs=3e-3)


@pytest.mark.parametrize("symbolic", [True, False])
def test_the_recipe_by_hand_warns_when_it_is_simulated(symbolic):
    past = np.sort(np.random.default_rng(0).uniform(0, 20, 8))
    effect = pz.Covariate(lambda t: np.where(t > past, np.exp(-np.abs(t - past)), 0).sum())
    with pm.Model() as model:
        a = pm.Normal("a")

        def log_rate(t):
            added = pt.where(t > past, pt.exp(-abs(t - past)), 0).sum() if symbolic else effect(t)
            return pt.log(pt.exp(a) + added)

        p = pz.PoissonProcess("p", log_rate, (0, 30), surveyed=(0, 20), observed=past)
    pz.plot_residuals(at_level(1, 2), model=model)
    with doubted("reads_its_points", match="HawkesProcess"):
        pm.draw(p, random_seed=0, **SLOW)
    with doubted("reads_its_points"):
        pz.sample_abundance(at_level(1, 2), region=(20, 30), model=model)


@pytest.mark.long
@pytest.mark.parametrize("exponent", [None, 1.6])
def test_posteriors_and_forecasts_are_calibrated(exponent):
    for name, ranks in hawkes.calibration(80, 0, exponent).items():
        assert stats.kstest(ranks, "uniform").pvalue > 0.005, name


@pytest.mark.long
@pytest.mark.compat
def test_every_method_fits_it():
    times = hawkes.simulate(np.random.default_rng(1), 1, 0.6, hawkes.delay(0.2), 200)

    def cost(v):
        return -hawkes.log_likelihood(times, np.exp(v[0]), v[1], hawkes.delay(v[2]), 200)

    best = optimize.minimize(cost, [0, 0.5, 0.2], method="Nelder-Mead", tol=1e-6).x
    with pm.Model():
        a, children, scale = pm.Normal("a"), pm.Beta("children", 2, 2), pm.LogNormal("scale", -1, 1)
        pz.HawkesProcess("p", lambda t: a, (0, 200), children=children, scale=scale, observed=times)
        mle = pz.find_modes(objective="likelihood", **QUIET).points[0]
        fits = [
            pz.sample_laplace(**QUIET),
            pm.sample(300, chains=1, nuts_sampler="nutpie", **QUIET),
        ]
    for name, value in zip(("a", "children", "scale"), best):
        assert mle[name] == pytest.approx(value, abs=1e-4)
        for fit in fits:
            assert abs(fit.posterior[name].mean() - value) < 0.5 * fit.posterior[name].std()


def test_whole_days_are_doubted():
    times = hawkes.simulate(np.random.default_rng(0), 1, 0.5, hawkes.delay(0.5), 30)
    with doubted("tied_points", match="within its day"):
        model_of(observed=np.floor(times))


def test_parameters_are_read_by_their_labels_and_units():
    table = ROWS.assign(t=pd.Timestamp("2020-01-01") + pd.to_timedelta(ROWS.t, "D"))
    given = {"window": ("2020-01-01", "2020-01-04"), "observed": table, "by": "kind"}
    matrix = pd.DataFrame([[0.1, 0.6], [0, 0.2]], ["a", "b"], ["a", "b"])
    plain = logp(model_of(children=matrix.values, scale=0.5, **given), a=0.0)
    for scale in (np.timedelta64(12, "h"), pd.Timedelta("12h"), "12h"):
        assert logp(model_of(children=matrix.iloc[::-1], scale=scale, **given), a=0.0) == plain
    with pytest.raises(ValueError, match="one value for each"):
        model_of(children=pd.Series({"a": 0.1, "z": 0.2}), **given)
    with pytest.raises(ValueError, match="scale must be one too"):
        model_of(scale="12h")


def test_an_explosive_draw_spoils_no_question_about_the_near_future():
    with model_of((0, 200), surveyed=(0, 20), observed=PAST, children=1.5):
        assert pz.sample_abundance(at_level(1, 2), region=(20, 21), **QUIET).max() < 100
        with pytest.raises(ValueError, match="explodes"):
            pz.sample_abundance(at_level(1, 2), **QUIET)
