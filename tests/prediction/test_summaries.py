"""K on thin windows, with a trend and between types, against closed forms and by simulation."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
from scipy import stats
from scipy.spatial.distance import cdist, pdist

import pppz_bayes as pz
from pppz_bayes._core.windows.window import as_region
from pppz_bayes._prediction import summary_functions
from pppz_bayes._prediction.summary_functions import PairCounts

from reference.draws import as_posterior
from tests.process.cases import QUIET, UNIT

TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])
CORNERS = np.random.default_rng(0).uniform(0, 10_000, (30, 2))
# name: (the low corners of equal rectangles, their sides, and the turn that they are given)
THIN = {
    "transects": (np.c_[np.zeros(12), 2 * np.arange(12)], np.array([20, 0.04]), TURN),
    "quadrats": (CORNERS, np.array([20, 20]), np.eye(2)),
}


def thomas(rng, corners, sides, rate, scale):
    """A stationary Thomas process with three children a parent, seen in distant rectangles."""
    wider = sides + 10 * scale
    which = rng.integers(len(corners), size=rng.poisson(rate * len(corners) * wider.prod()))
    parents = rng.random((len(which), 2)) * wider - 5 * scale
    family = np.arange(len(which)).repeat(rng.poisson(3, len(which)))
    x = rng.normal(parents[family], scale)
    return (x + corners[which[family]])[((x > 0) & (x < sides)).all(axis=1)]


@pytest.mark.parametrize("name", THIN)
def test_the_k_of_a_thomas_process_on_a_thin_or_scattered_window(name):
    corners, sides, turn = THIN[name]
    outline = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * sides
    region = as_region(shapely.MultiPolygon(shapely.polygons((corners[:, None] + outline) @ turn)))
    rng, rate, scale = np.random.default_rng(0), 400 / len(corners) / sides.prod(), sides[1] / 8
    patterns = [(thomas(rng, corners, sides, rate, scale) @ turn).T for _ in range(60)]
    curve = PairCounts([region], patterns[:1], "K", across=False)
    mean = np.mean([curve([x])[0] for x in patterns], axis=0)
    exact = np.pi * curve.r**2 - np.expm1(-((curve.r / scale) ** 2) / 4) / rate
    assert curve.r[-1] > 0.7 * sides[1]
    assert mean[4:] == pytest.approx(exact[4:], rel=0.04)


def test_k_when_a_recorder_is_on_part_of_the_time():
    window = pz.Window({"x": (0, 1), "y": (0, 1), "t": (0, 50)}, where=lambda s: s[2] % 1 < 0.25)
    x = np.random.default_rng(0).random((3, 1500)) * [[1], [1], [0.25]]
    curve = PairCounts([as_region(window)], [x], "K", across=False)
    assert curve([x])[0, 15:] == pytest.approx(np.pi * curve.r[15:] ** 2, rel=0.05)


def fitted(table, slopes, draws, window=UNIT):
    """A log-linear trend in x for each kind, whose level fits the data."""
    counts = table.groupby("kind").size().to_numpy()
    levels = np.random.default_rng(1).gamma(counts, size=(draws, len(counts)))
    with pm.Model() as model:
        a = pm.Flat("a", shape=len(counts))
        pz.PoissonProcess("p", lambda s: a + slopes * s[0], window, observed=table, by="kind")
    return as_posterior(a=np.log(levels * slopes / np.expm1(slopes))), model


def trees(rng, slopes, n):
    slope = np.repeat(slopes, n)
    x = np.log1p(rng.random(len(slope)) * np.expm1(slope)) / slope
    return pd.DataFrame(
        {"x": x, "y": rng.random(len(x)), "kind": np.repeat(list("abc"), n)[: len(x)]}
    )


def by_definition(first, second, weights, r):
    """The weighted share of pairs within r on the unit square, with the translation correction."""
    distance = cdist(first, second)
    kept = (1 - abs(first[:, None] - second)).prod(axis=-1)
    weights = weights * (distance > 0)
    return [(weights / kept)[distance <= reach].sum() / weights.sum() for reach in r]


@pytest.fixture(scope="module")
def forest():
    slopes = np.array([2.0, -2.0, 1.0])
    table = trees(np.random.default_rng(0), slopes, 150)
    places = [rows[["x", "y"]].to_numpy() for _, rows in table.groupby("kind")]
    return slopes, places, *fitted(table, slopes, 100)


def test_the_inhomogeneous_k_takes_the_trend_out(forest):
    slopes, places, idata, model = forest
    K = pz.pattern_envelope(idata, statistic="Kinhom", model=model, **QUIET)
    r = K["r"].values
    for slope, x, observed in zip(slopes, places, K["group_observed"].values):
        weights = np.exp(-slope * x[:, 0])
        assert observed == pytest.approx(by_definition(x, x, np.outer(weights, weights), r))
    assert K["group_mean"].values[:, 20:] / (np.pi * r[20:] ** 2) == pytest.approx(1, abs=0.04)
    L = pz.pattern_envelope(idata, statistic="Linhom", draws=20, model=model, **QUIET)
    assert L["observed"].values == pytest.approx(np.sqrt(K["observed"].values / np.pi))


def test_the_cross_k_counts_pairs_of_two_types(forest):
    slopes, places, idata, model = forest
    K = pz.pattern_envelope(idata, statistic="Kcross", model=model, **QUIET)
    assert K["group"].values.tolist() == ["a and b", "a and c", "b and c"]
    for (x, y), observed in zip(itertools.combinations(places, 2), K["group_observed"].values):
        assert observed == pytest.approx(by_definition(x, y, 1.0, K["r"].values))
    # At short distances, independent types have pi r^2 times the overlap of their densities.
    for (b, c), mean in zip(itertools.combinations(slopes, 2), K["group_mean"].values):
        overlap = b * c / np.expm1(b) / np.expm1(c) * (np.expm1(b + c) / (b + c) if b + c else 1)
        assert mean[15] == pytest.approx(np.pi * K["r"].values[15] ** 2 * overlap, rel=0.04)


def test_types_that_attract_each_other_are_seen_only_by_the_cross_k():
    rng, slopes = np.random.default_rng(0), np.array([1.0, 1.0])
    table = trees(rng, slopes, 60)
    table.loc[60:, ["x", "y"]] = rng.normal(table.loc[:59, ["x", "y"]], 0.01).clip(0, 1)
    idata, model = fitted(table, slopes, 100)
    within, across = (
        pz.pattern_envelope(idata, statistic=statistic, model=model, **QUIET)["p_value"]
        for statistic in ("L", "Lcross")
    )
    assert across < 0.03 < within


@pytest.mark.long
@pytest.mark.parametrize("statistic", ["Linhom", "Kcross"])
def test_the_joint_envelope_rejects_a_true_model_at_its_rate(statistic):
    rng, slopes, p = np.random.default_rng(0), np.array([2.0, -2.0, 1.0]), []
    for seed in range(30):
        idata, model = fitted(trees(rng, slopes, 40), slopes, 20)
        result = pz.pattern_envelope(idata, statistic=statistic, model=model, random_seed=seed)
        p.append(float(result["group_p_value"]))
    assert stats.binomtest(int((np.array(p) < 0.2).sum()), len(p), 4 / 21).pvalue > 0.01


def test_a_cross_statistic_needs_types():
    with pm.Model(), pytest.raises(ValueError, match="by="):
        a = pm.Flat("a")
        pz.PoissonProcess("p", lambda t: a, (0, 1), observed=[0.1, 0.5])
        pz.pattern_envelope(as_posterior(a=np.zeros(20)), statistic="Kcross")


def test_the_pairs_of_a_clump_are_counted_exactly_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(summary_functions, "_PAIRS_AT_ONCE", 20_000)
    x = np.sort(np.random.default_rng(0).normal(0.5, 0.01, (1, 1500)))
    curve = PairCounts([as_region((0, 1))], [x], "K", across=False)
    tracemalloc.start()
    K = curve([x])[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    distances = pdist(x.T)
    exact = [(1 / (1 - distances[distances <= r])).sum() / len(distances) for r in curve.r[::9]]
    assert K[::9] == pytest.approx(exact) and peak < distances.nbytes / 2


def test_too_many_close_pairs_are_refused():
    x = np.full((2, 50_000), 0.5)
    with pytest.raises(ValueError, match="limit of 1,000,000,000"):
        PairCounts([as_region(UNIT)], [x], "K", across=False)([x])
