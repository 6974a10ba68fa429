"""Surveys: what was searched, the chance of detection, and the whole population behind them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
from scipy import integrate, special, stats

import pppz_bayes as pz

from reference.draws import as_posterior
from tests.doubting import doubted
from tests.process.cases import BOX, JANUARY, POINTS, QUIET, SQUARE, in_space, logp

LINES = gpd.GeoSeries([shapely.LineString([(x, 0), (x + 1, 10)]) for x in (1, 4, 7)])
STRIPS, LENGTH = LINES.buffer(0.05, cap_style="flat"), LINES.length.sum()
AREA = {"x": (0, 10), "y": (-1, 11)}
AWAY = pz.Covariate.distance_to(LINES)
EVENTS = pd.DataFrame({"id": list("ccaa"), "t": [9.0, 15, 1, 2]})
FOLLOWED = {"a": (0, 3), "b": (2, 6), "c": (8, 20)}


def sightings(n=60):
    """Points beside the lines and their distances. One lies on a line."""
    rng = np.random.default_rng(0)
    off = stats.truncnorm(-2.5, 2.5, scale=0.02).rvs(n, random_state=rng)
    along = rng.random(n)
    off[0], along[0] = 0, 0.5
    on_line = np.c_[rng.choice([1, 4, 7], n) + along, 10 * along]
    return on_line + off[:, None] * np.array([10, -1]) / 101**0.5, np.abs(off)


def level(window, observed, **options):
    with pm.Model() as model:
        a = pm.Normal("a")
        pz.PoissonProcess("p", lambda s: a, window, observed=observed, **options)
    return model


def likelihood(model, sizes, **point):
    value = model.compile_fn(model.observedlogp, mode="FAST_COMPILE")(point)
    return float(value) + special.gammaln(np.add(sizes, 1)).sum()


def effort(window, observed, sizes=None, **options):
    """The surveyed size, which is minus the log-likelihood of an intensity of 1."""
    return -likelihood(level(window, observed, **options), sizes or len(observed), a=0.0)


@pytest.mark.parametrize(
    ("surveyed", "size"),
    [
        ((1, 4), 3),
        ([(1, 2.5), (7, 8)], 2.5),
        (np.array([[7, 8], [1, 2.5], [2, 3]]), 3),
        (pd.IntervalIndex.from_breaks([1, 2, 5]), 4),
        (pd.Interval(-5, 3), 3),
        (pd.DataFrame({"on": [0, 6], "off": [2, 30]}), 6),
        (pz.Window((1, 5), where=lambda t: t < 4), 3),
    ],
)
def test_each_form_of_a_surveyed_time(surveyed, size):
    assert effort((0, 10), [1.5, 2.0], surveyed=surveyed) == pytest.approx(size)


@pytest.mark.parametrize(
    ("surveyed", "size"),
    [
        (shapely.box(0.5, 0, 9, 9), 7),
        ([shapely.box(0, 1, 2, 2), shapely.box(1, 0, 4, 2)], 7),
        (gpd.GeoDataFrame(geometry=[shapely.box(1, 0.5, 4, 2)]), 4.5),
        ({"y": (0.5, 1.5)}, 4),
        ({"y": (0, 1.5), "x": (1, 3.5)}, 3.75),
        ({"x": [(0, 1), (3, 4)], "y": (0.5, 2)}, None),
        ([(1, 4), (0, 1.5)], 4.5),
    ],
)
@pytest.mark.parametrize("window", [BOX, SQUARE], ids=["box", "polygon"])
def test_each_form_of_a_surveyed_area(window, surveyed, size):
    if size is None:
        with pytest.raises(ValueError, match="polygon|one more axis"):
            effort(window, POINTS, surveyed=surveyed)
    else:
        assert effort(window, POINTS, surveyed=surveyed) == pytest.approx(size)


def test_places_and_dates_in_any_order_of_axes():
    table = POINTS.assign(t=pd.to_datetime(["2020-01-02", "2020-01-03", "2020-01-09"]))
    days = [("2020-01-02", "2020-01-03 12:00"), ("2020-01-08", "2020-01-09")]
    plot = shapely.Polygon([(0.5, 2), (4, 2), (4, 0), (2.5, 0)])
    for window in ({"t": JANUARY, "y": (0, 2), "x": (0, 4)}, [SQUARE, JANUARY]):
        assert effort(window, table, surveyed=days) == pytest.approx(8 * 2.5)
        assert effort(window, table, surveyed=plot) == pytest.approx(plot.area * 10)
        assert effort(window, table, surveyed=[plot, days]) == pytest.approx(plot.area * 2.5)


@pytest.mark.parametrize(
    "surveyed",
    [
        FOLLOWED,
        pd.Series(FOLLOWED),
        pd.Series(pd.IntervalIndex.from_tuples([(0, 1), (1, 3), (2, 6), (8, 20)]), list("aabc")),
        pd.DataFrame({"id": list("cba"), "entry": [8, 2, 0], "exit": [20, 6, 3]}),
    ],
)
def test_each_group_has_its_own_time_and_may_be_empty(surveyed):
    with pm.Model() as model:
        a = pm.Normal("a", shape=3)
        options = {"observed": EVENTS, "by": "id", "surveyed": surveyed}
        pz.PoissonProcess("p", lambda t: a + 0.1 * t, (0, 20), **options)
    a = np.array([0.3, -1, 0.5])
    expected = np.exp(a) @ [10 * (np.exp(j / 10) - np.exp(i / 10)) for i, j in FOLLOWED.values()]
    assert model.coords["id"] == ("a", "b", "c")
    assert likelihood(model, [2, 0, 2], a=a) == pytest.approx(1.6 + 2.7 - expected)


def test_polygons_are_shared_unless_they_are_labelled_by_group():
    plots = gpd.GeoSeries([shapely.box(0, 0, 2, 2), shapely.box(2.5, 0, 4, 2)])
    table = POINTS.assign(site=["east", "west", "east"])
    options = {"sizes": [2, 1], "by": "site"}
    assert effort(BOX, table, surveyed=plots, **options) == pytest.approx(14)
    labelled = plots.set_axis(["west", "east"])
    assert effort(BOX, table, surveyed=labelled, **options) == pytest.approx(7)
    numbered = POINTS.assign(site=[1, 0, 1])
    with pytest.raises(ValueError, match="rename_axis"):
        effort(BOX, numbered, surveyed=plots, **options)
    assert effort(BOX, numbered, surveyed=plots.rename_axis("site"), **options) == pytest.approx(7)


@pytest.mark.parametrize("fixed", [True, False])
def test_replicas_tiles_and_abundance_of_groups(fixed):
    with pm.Model() as model:
        a = pm.Normal("a")
        options = {"observed": EVENTS, "by": "id", "surveyed": FOLLOWED}
        log_intensity = (lambda t: 1.0) if fixed else (lambda t: a + 1e-9 * t)
        p = pz.PoissonProcess("p", log_intensity, (0, 20), **options)
        idata = as_posterior(a=np.ones(30))
        assert pz.sample_abundance(idata).values == pytest.approx(20 * np.e)
        tiles = pz.tile_log_likelihood(idata, tiles=1).log_likelihood["p"][0, 0]
    spans = np.array(list(FOLLOWED.values()))
    sizes = np.array([2, 0, 2])
    expected = np.e * np.diff(spans)[:, 0]
    assert tiles.values == pytest.approx(sizes - expected - special.gammaln(sizes + 1))
    draws = pm.draw(pm.do(model, {a: 1.0})[p.name], 200, random_seed=0, mode="FAST_COMPILE")
    assert pz.count(draws).mean(axis=0) == pytest.approx(expected, rel=0.08)
    for j, (start, end) in enumerate(spans):
        times = np.concatenate(pz.patterns(draws[:, j]))
        assert start <= times.min() < start + 0.1 and end - 0.1 < times.max() <= end


DETECTIONS = {
    "half-normal": lambda r, scale, m: m.exp(-((r / scale) ** 2) / 2),
    "hazard": lambda r, scale, m: 1 - m.exp(-((r / scale) ** -2.5)),
    "hazard, inverted": lambda r, scale, m: -m.expm1(-((scale / r) ** 3)),
    "imperfect on the line": lambda r, scale, m: 0.7 * m.exp(-r / scale),
    "logistic": lambda r, scale, m: 1 / (1 + m.exp(r / scale - 1)),
}


def distance_model(name, points):
    with pm.Model() as model:
        b = pm.Normal("b", [5, -4], 1)

        def detection(s):
            return DETECTIONS[name](AWAY(s), pt.exp(b[1]), pt)

        options = {"surveyed": STRIPS, "detection": detection, "observed": points}
        pz.PoissonProcess("p", lambda s: b[0], AREA, **options)
    return model


@pytest.mark.parametrize("name", DETECTIONS)
def test_distance_sampling_has_the_textbook_likelihood_and_a_finite_slope(name):
    points, distances = sightings()
    model, b = distance_model(name, points), np.array([3.5, -3.9])

    def chance(r):
        return DETECTIONS[name](np.maximum(r, 1e-12), np.exp(b[1]), np)

    seen = 2 * LENGTH * integrate.quad(chance, 0, 0.05)[0]
    exact = 60 * b[0] + np.log(chance(distances)).sum() - seen * np.exp(b[0])
    assert likelihood(model, 60, b=b) == pytest.approx(exact, abs=0.15)
    assert np.isfinite(model.compile_fn(model.dlogp(), mode="FAST_COMPILE")({"b": b})).all()


def test_reports_are_of_the_population_and_criticism_is_of_what_was_seen():
    points, _ = sightings(200)
    seen = 2 * LENGTH * 0.02 * (np.pi / 2) ** 0.5 * special.erf(2.5 / 2**0.5)
    idata = as_posterior(b=np.tile([np.log(200 / seen), np.log(0.02)], (40, 1)))
    with distance_model("half-normal", points):
        assert pz.sample_abundance(idata).values == pytest.approx(120 * 200 / seen)
        assert pz.sample_intensity(idata, at=[[0, 0], [4.5, 5]]).values == pytest.approx(200 / seen)
        assert pz.pattern_envelope(idata, draws=39, **QUIET)["p_value"] > 0.05
        residuals = pz.plot_residuals(idata, tiles=[3, 4]).collections[0].get_array()
    assert abs(residuals.mean()) < 0.5 and np.abs(residuals).max() < 3.5


def test_plain_python_serves_for_either_function():
    import math

    def chance(t):
        return 0.5 if t < 4 else math.exp(4 - t) / 2

    seen = 2 + (1 - np.exp(-6)) / 2
    model = level((0, 10), [1.0, 5.0], detection=chance)
    assert likelihood(model, 2, a=0.0) == pytest.approx(2 * np.log(0.5) - 1 - seen, abs=1e-4)
    with pm.Model() as model:
        p = pm.Beta("p", 2, 2, default_transform=None)
        pz.PoissonProcess(
            "t", lambda t: math.log(t + 1), (0, 2), detection=lambda t: p, observed=[1]
        )
        assert pz.sample_abundance(as_posterior(p=np.full(4, 0.3))).values == pytest.approx(4)
    assert likelihood(model, 1, p=0.3) == pytest.approx(np.log(0.6) - 1.2)


def test_each_group_may_have_its_own_detection():
    with pm.Model() as model:
        a = pm.Normal("a")
        options = {"observed": EVENTS, "by": "id", "detection": lambda t: np.array([0.2, 0.5])}
        pz.PoissonProcess("p", lambda t: a, (0, 20), **options)
        assert pz.sample_abundance(as_posterior(a=np.zeros(4))).values == pytest.approx(20)
    assert likelihood(model, [2, 2], a=0.0) == pytest.approx(2 * np.log(0.1) - 14)


def test_a_field_is_integrated_over_the_strips_and_predicted_between_them():
    points, _ = sightings()
    with pm.Model() as model:
        field = pz.GaussianField("field", AREA, sigma=1, lengthscale=4, m=12)
        pz.PoissonProcess("p", lambda s: 3 + field(s), AREA, surveyed=STRIPS, observed=points)
        u = (np.arange(200) + 0.5) / 200
        on_lines = np.hstack([[x + u, 10 * u] for x in (1, 4, 7)])
        everywhere = np.array(np.meshgrid(10 * u, 12 * u - 1)).reshape(2, -1)
        means = [pt.exp(3 + field(x)).mean() for x in (on_lines, everywhere)]
        parts = [model["field_coefficients"], *means, (3 + field(points.T)).sum()]
        coefficients, strips, whole, at_points = pm.draw(parts, random_seed=0, mode="FAST_COMPILE")
        idata = as_posterior(field_coefficients=np.array([coefficients] * 2))
        assert pz.sample_abundance(idata).values == pytest.approx(120 * whole, rel=1e-3)
    fixed = pm.do(model, {"field_coefficients": coefficients})
    assert likelihood(fixed, 60) == pytest.approx(at_points - strips * LENGTH / 10, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"surveyed": shapely.box(2, 0, 4, 2)}, "1 of 3 .* outside the surveyed part .*row 1, x=1"),
        ({"surveyed": shapely.LineString([(0, 0), (4, 2)])}, "no area.*buffer"),
        ({"surveyed": shapely.box(10, 10, 11, 11)}, "None of the surveyed part"),
        ({"surveyed": (0, 4)}, "Name the axis"),
        ({"surveyed": {"oak": (0, 4)}}, "by="),
        ({"surveyed": {"x": (4, 0)}}, "reversed"),
        ({"surveyed": {"x": JANUARY}}, "in numbers"),
        ({"surveyed": "everywhere"}, "Cannot read"),
        ({"detection": 0.5}, "lambda s: chance"),
        ({"detection": lambda s: 80.0}, "between 0 and 1, but it is 80"),
        ({"detection": lambda s: -s[0]}, "between 0 and 1, but it is -3.9"),
        ({"detection": lambda s: 1.0 * (s[0] > 2)}, "detection is 0 at 1 of 3 .*row 1"),
        ({"detection": lambda s: [0.5, 0.5]}, "detection must return one"),
    ],
)
def test_bad_surveys_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        level(BOX, POINTS, **options)


def test_groups_and_coordinate_systems_must_agree():
    with pytest.raises(ValueError, match="no part for the group 'c'"):
        level((0, 20), EVENTS, by="id", surveyed={"a": (0, 3)})
    with pytest.raises(ValueError, match="points of 'c' lie outside.*row 1"):
        level((0, 20), EVENTS, by="id", surveyed={"a": (0, 20), "c": (0, 10)})
    with pytest.raises(ValueError, match="CRS"):
        level(BOX, in_space(POINTS), surveyed=gpd.GeoSeries([SQUARE], crs=32633))
    with doubted("repeated_survey", match="repeats 1 of its pieces"):
        level(BOX, POINTS, surveyed=[SQUARE, SQUARE])


def test_a_chance_above_one_has_no_density_and_no_draws():
    with pm.Model() as model:
        g = pm.Normal("g", 0.6, 0.2)
        pz.PoissonProcess("p", lambda t: 0.0, (0, 2), detection=lambda t: g, observed=[1.0])
    assert np.isfinite(logp(model, g=0.9)) and logp(model, g=1.1) == -np.inf
    with pytest.raises(ValueError, match="between 0 and 1, but it is 1.1"):
        pm.draw(pm.do(model, {"g": 1.1})["p"], mode="FAST_COMPILE")


def test_effort_by_group_is_never_pooled_over_a_near_miss_of_its_labels():
    table = POINTS.assign(year=[2021, 2022, 2021])
    plots = [shapely.box(2.5, 0, 4, 2), shapely.box(0, 0, 2, 2)]
    options = {"sizes": [2, 1], "by": "year"}
    upper_case = gpd.GeoDataFrame({"YEAR": [2021, 2022]}, geometry=plots)
    assert effort(BOX, table, surveyed=upper_case, **options) == pytest.approx(7)
    with pytest.raises(ValueError, match="rename that column to 'year'"):
        effort(BOX, table, surveyed=upper_case.rename(columns={"YEAR": "visit"}), **options)
    with doubted("similar_labels"), pytest.raises(ValueError, match="no part for the group.*2021"):
        effort(BOX, table, surveyed=gpd.GeoSeries(plots, ["2021", "2022"]), **options)
    spans = pd.DataFrame({"subject": ["x"], "start": [0], "end": [20]})
    with pytest.raises(ValueError, match="two columns"):
        level((0, 20), EVENTS, by="id", surveyed=spans)


def test_groups_with_equal_parts_can_be_compared_across_types():
    model = level((0, 30), EVENTS, by="id", surveyed={"a": (0, 20), "c": [(0, 20)]})
    idata = as_posterior(a=np.zeros(20))
    envelope = pz.pattern_envelope(idata, statistic="Kcross", draws=19, model=model, **QUIET)
    assert envelope["mean"].values[-1] == pytest.approx(2 * envelope["r"].values[-1], rel=0.15)


def test_plots_show_what_was_surveyed():
    idata = as_posterior(a=np.zeros(20))
    on_a_map = pz.plot_intensity(
        idata, model=level(BOX, POINTS, surveyed={"x": (1, 3.5), "y": (0, 1.5)})
    )
    (outline,) = (c for c in on_a_map.collections if c.get_label() == "surveyed")
    assert np.ptp(outline.get_segments()[0], axis=0) == pytest.approx([2.5, 1.5])
    on_a_line = pz.plot_residuals(idata, model=level((0, 10), [1.5], surveyed=[(1, 2), (6, 10)]))
    (shade,) = (c for c in on_a_line.collections if c.get_label() == "not surveyed")
    assert [tuple(path.vertices[:2, 0]) for path in shade.get_paths()] == [(0, 1), (2, 6)]
