"""Comparisons and categories in an intensity, and terms that cannot change it."""

import functools
import operator

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
import xarray as xr
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import get_mode
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.blockwise import Blockwise

import pppz_bayes as pz
from pppz_bayes._core.calls.comparing import Comparable
from pppz_bayes._core.windows.window import as_region
from pppz_bayes._process.graph.tracing import at_a_point

from reference.draws import as_posterior
from tests.doubting import doubted
from tests.process.cases import BOX, POINTS, logp, slope_model

CENTRES = {"y": [0.5, 1.5], "x": [0.5, 1.5, 2.5, 3.5]}
COVER = pz.Covariate(xr.DataArray([[1, 2, 3, 2]] * 2, CENTRES), method="nearest")
LABELS = ["sand", "clay", "silt", "clay"]
STRIPS = [shapely.box(x, 0, x + 1, 2) for x in range(4)]
PLACES = np.array([CENTRES["x"], [1] * 4])


def soil(labels=LABELS):
    return pz.Covariate(gpd.GeoDataFrame({"soil": labels}, geometry=STRIPS), column="soil")


SOIL = soil()


@pytest.mark.parametrize(
    "term",
    [
        lambda s: COVER(s) == 2,
        lambda s: np.int64(2) != COVER(s),
        lambda s: 100 * np.where(COVER(s) == 2, 100, 0),
        lambda s: np.where((COVER(s) == 1) | (COVER(s) > 2), s["x"], -1),
        lambda s: np.isin(COVER(s), [1, 3]),
        lambda s: np.isin(COVER(s).astype(int) - 1, [1], invert=True),
        lambda s: np.select([COVER(s) == 1, COVER(s) >= 2, COVER(s) == 3], [5, 6, 7]),
        lambda s: (COVER(s) == [1, 2, 3]) @ np.array([0.5, 0, 2]),
        lambda s: s[0] // 1 % 2 == 1,
        lambda s: np.ndim(s) * (np.floor(s["x"]) == 2),
        lambda s: 0 if s[0] == 0 else 1 / s[0],
        lambda s: np.round(s[0]) == 2,
        lambda s: np.round(s[0] / 7, 1) + np.round(COVER(s).astype(int)),
        lambda s: SOIL(s) == "clay",
        lambda s: SOIL(s) != "clay",
        lambda s: np.isin(SOIL(s), ["sand", "silt"]),
        lambda s: pt.as_tensor([3, 4, 5])[SOIL(s)],
    ],
)
def test_a_comparison_means_on_a_symbol_what_it_means_on_numbers(term):
    region = as_region(BOX)
    point, out = at_a_point(term, region)
    assert not any(isinstance(v, Comparable) for v in ancestors([out]))
    with region.frame.active():
        expected = [pt.as_tensor(term(region.frame.named(x))) for x in PLACES.T]
    expected = [float(value.eval(mode="FAST_COMPILE")) for value in expected]
    assert len(set(expected)) > 1
    assert [float(out.eval({point: x}, mode="FAST_COMPILE")) for x in PLACES.T] == expected


@pytest.mark.parametrize("name", ["lt", "le", "eq", "ne", "ge", "gt"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_threshold_is_met_as_in_the_raster_itself(name, dtype):
    cells = np.array([0.1, 0.2, 0.5, 0.7], dtype)
    depth = pz.Covariate(xr.Dataset({"depth": (("y", "x"), [cells] * 2)}, CENTRES))
    compare = getattr(operator, name)
    levels = [0.2, 0.5, 0.7]
    point, out = at_a_point(lambda s: [compare(depth(s), v) for v in levels], as_region(BOX))
    found = [out.eval({point: x}, mode="FAST_COMPILE") for x in PLACES.T]
    assert np.array_equal(np.transpose(found), [compare(cells, v) for v in levels])


def test_a_symbol_may_be_the_key_of_a_cache():
    seen = {}
    doubled = functools.cache(lambda t: 2 * t)

    def squared(t):
        if t not in seen:
            seen[t] = t**2
        return seen[t]

    point, out = at_a_point(lambda t: {}.get(0, 1) + squared(t) + doubled(t), as_region((0, 4)))
    assert out.eval({point: [3.0]}, mode="FAST_COMPILE") == 16


def test_an_indicator_has_the_likelihood_of_its_area():
    exact = 0.7 * 3 - 4 * np.exp(0.7) - 4 - np.log(6)
    points = POINTS.assign(x=[1.2, 3.3, 3.9])
    model = slope_model(lambda s: np.where(COVER(s) == 2, 1, 0), BOX, points)
    assert logp(model, b=0.7) == pytest.approx(exact)
    with pm.Model() as fixed:
        pz.PoissonProcess("p", lambda s: pt.abs(0.7) * (COVER(s) == 2), BOX, observed=points)
    assert logp(fixed) == pytest.approx(exact)


@pytest.mark.parametrize(
    "term, advice",
    [
        (lambda s: 1 if COVER(s) == 2 else 0, "np.where"),
        (lambda s: COVER(s) in (1, 2), "np.isin"),
        (lambda s: 1 if s[0] // 1 % 7 in {1, 2} else 0.5, "never found in a set"),
        (lambda s: {1: 0.5, 2: 1.5}.get(COVER(s), 1), "never found in a set or a dict"),
        (lambda s: 1 if s[0] > 1 else 0, "not symbolic"),
        (lambda s: SOIL(s) == "loam", "'loam', which is not among"),
    ],
)
def test_a_comparison_that_cannot_work_is_refused(term, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        slope_model(term, BOX, POINTS)


@pytest.mark.parametrize(
    "term, message",
    [
        (lambda s: np.where(pt.floor(s[0]) == 2, 1, 0), "uses b"),
        (lambda s: s[1] * (COVER(s) == 7), "uses b"),
        (lambda s: pt.dot(np.zeros(2), s), "uses b"),
        (lambda s: 1 + (COVER(s) == SOIL(s)), "calls a covariate"),
        (lambda s: 1 + (COVER(s) == "two"), "calls a covariate"),
    ],
)
def test_a_term_that_is_lost_gets_a_warning(term, message):
    with doubted("unused_term", match=message):
        slope_model(term, BOX, POINTS)


@pytest.mark.parametrize("choose", [pt.switch, lambda no, b, c: pt.switch(1 - no, c, b)])
def test_a_branch_that_is_never_taken_gets_a_warning(choose):
    with pm.Model(), doubted("unused_term", match="uses b, but"):
        b, c = pm.Normal("b"), pm.Normal("c")
        pz.PoissonProcess(
            "p", lambda s: choose(int(pt.floor(s[0]) == 2), b, c), BOX, observed=POINTS
        )


def test_a_small_class_with_no_points_is_no_lost_term():
    speck = pz.Covariate(lambda s: np.hypot(s[0] - 2, s[1] - 1) < 0.03)
    with pm.Model():
        b = pm.Normal("b")
        assert not pz.doubts(pz.PoissonProcess.dist(lambda s: b * speck(s), BOX, capacity=9))


def test_pytensor_may_compare_a_point_while_the_function_runs():
    def density(t):
        lognormal = pt.exp(pm.Normal.dist())  # Its density is found by rewriting the graph.
        return pm.logp(lognormal, t) + pt.grad(t**2, t) + int(t == (None,))

    point, out = at_a_point(density, as_region((1, 2)))
    assert out.eval({point: [1.0]}, mode="FAST_COMPILE") == pytest.approx(2 - np.log(2 * np.pi) / 2)


@pytest.mark.parametrize(
    "covariate, places, categories",
    [
        (SOIL, PLACES, ["clay", "sand", "silt"]),
        (soil(pd.Categorical(LABELS, ["silt", "sand", "clay"])), PLACES, ["silt", "sand", "clay"]),
        (pz.Covariate(xr.DataArray([LABELS] * 2, CENTRES)), PLACES, ["clay", "sand", "silt"]),
        (pz.Covariate(pd.Series(LABELS)), np.arange(4) + 0.9, ["clay", "sand", "silt"]),
    ],
)
def test_text_is_a_factor(covariate, places, categories):
    assert covariate.categories == categories
    assert np.array(categories)[covariate(places)].tolist() == LABELS
    assert (covariate(places)[1:] == "clay").tolist() == [True, False, True]
    assert (covariate(places) + 1).max() == 3


def test_numbers_stay_numbers_however_they_are_held():
    for column in (["1.5", "2", " ", "7"], pd.Categorical([1.5, 2, None, 7])):
        assert soil(column).categories is None
        assert soil(column)(PLACES[:, [0, 3]]).tolist() == [1.5, 7]
    assert soil(pd.Categorical(["1", "2", "2", "7"])).categories == ["1", "2", "7"]
    with pytest.raises(ValueError, match="has 'n/a'.*to_numeric"):
        soil(["1.5", "2", "n/a", "7"])
    assert np.isnan(SOIL([np.nan, 1]))


def test_a_factor_that_may_be_misread_gets_a_warning():
    with doubted("similar_labels", match="'clay' and 'clay '"):
        soil(["sand", "clay", "clay ", "sand"])
    with doubted("labels_as_numbers", match="level.soil"):
        slope_model(SOIL, BOX, POINTS)
    slope_model(lambda s: SOIL(s).astype(float), BOX, POINTS)
    with pm.Model(coords={"kind": ["sand", "clay", "silt"]}), doubted("group_order", match="kind"):
        SOIL(pt.vector(shape=(2,)))


def test_levels_are_gathered_for_all_the_points_at_once():
    with pm.Model() as model:
        level = pm.Flat("level", shape=(3, 4))
        code = lambda s: COVER(s).astype(int)  # noqa: E731
        pz.PoissonProcess("p", lambda s: level[SOIL(s), code(s)], BOX, observed=[[0.5, 1]])
    assert not any(isinstance(node.op, Blockwise) for node in toposort([model.logp()]))
    rates = np.arange(1.0, 13).reshape(3, 4)
    assert logp(model, level=np.log(rates)) == pytest.approx(np.log(6) - 2 * (6 + 3 + 12 + 3))


def test_a_scenario_keeps_the_meaning_of_each_label():
    with pm.Model(coords={"soil": SOIL.categories}) as model:
        level = pm.Flat("level", dims="soil")
        pz.PoissonProcess("p", lambda s: level[SOIL(s)], BOX, observed=POINTS)
    rates = np.array([2.0, 3, 5])
    assert logp(model, level=np.log(rates)) == pytest.approx(np.log(2**3 / 6) - 2 * (3 + 2 + 5 + 2))

    def rate(labels):
        idata = as_posterior(level=np.log([rates, rates]))
        return pz.sample_intensity(idata, at=PLACES.T, covariates={SOIL: soil(labels)}, model=model)

    assert rate(["silt", "silt", "sand", "sand"]).values[0, 0] == pytest.approx([5, 5, 3, 3])
    with pytest.raises(ValueError, match="category 'peat'"):
        rate(["peat"] * 4)


@pytest.mark.parametrize(
    "form, empty",
    [
        (lambda b, log: b * log, 0),
        (lambda b, log: pt.switch(log > -np.inf, b * log, 1), np.e),
        (lambda b, log: pt.log(pt.exp(b * log) + 1e-99), 0),
    ],
)
def test_the_log_of_an_empty_cell_has_a_gradient(form, empty):
    people = pz.Covariate(xr.DataArray([[0, 2, 0, 3]] * 2, CENTRES), method="nearest")
    with pm.Model() as model:
        b = pm.Normal("b", 1, 0.1)
        pz.PoissonProcess("p", lambda s: form(b, pt.log(people(s))), BOX, observed=[[1.5, 1]])
    density = rewrite_pregrad(model.logp(model.observed_RVs))
    slope = pt.grad(density, model.value_vars[0])
    mode = get_mode("FAST_COMPILE").excluding("canonicalize", "stabilize")
    with np.errstate(all="ignore"):
        found = model.compile_fn([density, slope], mode=mode)({"b": 1.0})
    exact = [np.log(2) - 10 - 4 * empty, np.log(2) - 2 * (2 * np.log(2) + 3 * np.log(3))]
    assert found == pytest.approx(exact)
