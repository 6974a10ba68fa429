"""Scores on held-out points, and the distances to the nearest point."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
from scipy import stats

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.doubting import doubted
from tests.process.cases import QUIET, UNIT

NOTCHED = shapely.Polygon([(0, 0), (1, 0), (1, 1), (0.5, 0.6), (0, 1)])
TABLE = pd.DataFrame({"t": [0.1, 0.2, 0.3, 0.9], "kind": ["b", "b", "a", "b"]})


def level_model(window, observed, **options):
    with pm.Model() as model:
        a = pm.Normal("a")
        pz.PoissonProcess("p", lambda s: a, window, observed=observed, **options)
    return model


def at_rates(rates):
    return as_posterior(a=np.log(rates))


def test_a_score_is_the_predictive_chance_of_each_count_by_group_and_survey():
    surveyed = {"a": (0, 0.75), "b": (0, 1)}
    model = level_model((0, 1), TABLE[1:], by="kind", surveyed=surveyed, detection=lambda t: 0.5)
    draws = at_rates(stats.gamma.ppf((np.arange(400) + 0.5) / 400, 8))
    score = pz.score_held_out(draws, TABLE, ratio=2, tiles=2, model=model)
    exact = stats.nbinom.logpmf([1, 0, 2, 1], 8, 1 / (1 + np.array([0.5, 0.25, 0.5, 0.5])))
    assert score.values == pytest.approx(exact, abs=0.01)
    assert list(score["kind"]) == list("aabb") and list(score["x"]) == [0.25, 0.75] * 2


def test_a_score_that_few_draws_decide_is_doubted():
    model = level_model((0, 1), [0.5])
    with doubted("rough_score"):
        pz.score_held_out(at_rates([1, 2, 3, 100]), np.linspace(0, 1, 100), model=model)


@pytest.mark.parametrize(
    "points, message",
    [([0.2], "that were fitted"), ([0.9], "outside the surveyed"), ([[0.1], [0.3]], "2 were held")],
)
def test_held_out_points_that_cannot_be_scored(points, message):
    model = level_model((0, 1), [0.2], surveyed=(0, 0.5))
    with pytest.raises(ValueError, match=message):
        pz.score_held_out(at_rates([1, 2]), points, model=model)


def test_events_that_trigger_others_cannot_be_held_out_by_a_coin():
    with pm.Model(), pytest.raises(ValueError, match="later tiles"):
        a = pm.Normal("a")
        pz.HawkesProcess("p", lambda t: a, (0, 1), children=0.5, scale=1, observed=[0.2])
        pz.score_held_out(at_rates([1, 2]), [0.3])


def envelope(window, points, statistic, rate, n=20, **options):
    model = level_model(window, points, **options)
    return pz.pattern_envelope(
        at_rates(np.full(n, rate)), statistic=statistic, model=model, **QUIET
    )


@pytest.mark.parametrize(
    "window, G, F",
    [
        (UNIT, [0.239, 0.556, 0.7741], [0.1676, 0.5132, 0.8116]),
        (NOTCHED, [0.2847, 0.6081, 0.7823], [0.1749, 0.5272, 0.8179]),
    ],
)
def test_f_and_g_are_spatstats(window, G, F):
    """Its Kaplan-Meier `Gest` and `Fest`, of version 3.6, at 0.02, 0.04 and 0.06."""
    i = np.arange(1, 151)
    x = np.column_stack([i**2 * 0.6180339887, i**2 * 0.4142135624 + i * 0.1]) % 1
    x = x[pz.Window(window).contains(x)]
    for statistic, theirs in {"G": G, "F": F, "J": np.subtract(1, G) / np.subtract(1, F)}.items():
        ours = envelope(window, x, statistic, 150)["observed"].interp(r=[0.02, 0.04, 0.06])
        assert ours.values == pytest.approx(theirs, abs=0.08 if statistic == "J" else 0.015)


@pytest.mark.parametrize("statistic", "FG")
def test_poisson_points_have_the_closed_form_in_thin_parts_of_a_window(statistic):
    rng = np.random.default_rng(0)
    spans = [(start, start + 1) for start in range(0, 100, 2)]
    times = rng.random(300) + 2 * rng.integers(50, size=300)
    mean = envelope((0, 100), times, statistic, 6, 60, surveyed=spans)["mean"]
    assert mean.values == pytest.approx(-np.expm1(-12 * mean["r"].values), abs=0.02)
    disc = pz.Window(UNIT, where=lambda s: (s[0] - 0.5) ** 2 + (s[1] - 0.5) ** 2 < 0.25)
    x = rng.random((200, 2))
    mean = envelope(disc, x[disc.contains(x)], statistic, 200, 60)["mean"]
    assert mean.values == pytest.approx(-np.expm1(-200 * np.pi * mean["r"].values ** 2), abs=0.02)
