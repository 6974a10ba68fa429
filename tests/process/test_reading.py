"""Which axis and which column is which; and what is said when the input does not settle it."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely

import pppz_bayes as pz
from pppz_bayes._core.axes.names import role_of
from pppz_bayes._core.windows.window import as_region
from pppz_bayes._process.observed import read_observed

from tests.doubting import doubted
from tests.process.cases import BOX, DATES, JANUARY, POINTS, SQUARE, in_space, ramp, slope_model

XY, DAYS = POINTS[["x", "y"]].to_numpy(), np.array([2, 4.5, 9])
XYT = np.column_stack([XY, DAYS])
SPACE_TIME, DECADES = [SQUARE, JANUARY], ("1990-01-01", "2020-01-01")


@pytest.mark.parametrize(
    "role, names",
    [
        ("x", "X LONGITUDE decimalLongitude location-long lng POINT_X xcoord x_km utm_e rlon"),
        ("y", "y Lat decimallatitude nav_lat Northing UTM.Y projection_y_coordinate latitude_dd"),
        ("t", "T time eventDate date_time timestamp Year decimal_year valid_time time_s ACQ_DATE"),
        ("z", "z Depth altitude_m"),
        (None, "x0 x_error mag latent lateness timer depthError dateIdentified N xy ts xs"),
    ],
)
def test_the_names_that_people_use(role, names):
    assert {name: role_of(name) for name in names.split()} == dict.fromkeys(names.split(), role)


@pytest.mark.parametrize(
    "window, time, on_map, distances",
    [
        (dict.fromkeys(["year", "lat", "lon"], (0, 1)), 0, (2, 1), [1, 2]),
        (dict.fromkeys(["x", "depth", "y"], (0, 1)), None, (0, 2), [0, 1, 2]),
        (dict.fromkeys(["hour", "time"], (0, 1)), 1, None, [0, 1]),
        ([JANUARY, (0, 1), (0, 1)], 0, (1, 2), [1, 2]),
        ({"x": (0, 1), "onset": JANUARY}, 1, None, [0]),
        ([SQUARE, (0, 1)], 2, (0, 1), [0, 1]),
    ],
)
def test_a_frame_knows_its_axes(window, time, on_map, distances):
    frame = as_region(window).frame
    assert (frame.time_axis, frame.map_axes, frame.distance_axes()) == (time, on_map, distances)


def test_distances_leave_out_an_axis_that_may_be_no_length():
    with doubted("axes_left_out", match="leave out.*mag"):
        assert as_region(BOX | {"mag": (3, 8)}).frame.distance_axes() == [0, 1]


BOTH_SYSTEMS = pd.DataFrame({"lon": 15, "lat": 45, "easting": XY[:, 0], "northing": XY[:, 1]})


@pytest.mark.parametrize(
    "window, points, expected",
    [
        ({"lat": (0, 2), "lon": (0, 4)}, in_space(POINTS), XY[:, ::-1]),
        (gpd.GeoSeries([SQUARE], crs=32633), BOTH_SYSTEMS, XY),
        (SQUARE, pd.DataFrame(XY), XY),
        (BOX, POINTS.set_index(["y", "x"]), XY),
        (BOX | {"depth": (0, 10)}, gpd.GeoSeries(shapely.points(XYT)), XYT),
        (SPACE_TIME, POINTS.assign(mag=3).set_index(DATES), XYT),
        (SPACE_TIME, in_space(POINTS).geometry.set_axis(DATES), XYT),
        (SPACE_TIME, POINTS.assign(T=20, date=DATES), XYT),
        (SPACE_TIME, POINTS.assign(updated=DATES[0], time=DATES), XYT),
        (SPACE_TIME, POINTS.assign(t=DAYS), XYT),
        (SPACE_TIME, [[*xy, str(date)] for xy, date in zip(XY, DATES)], XYT),
        ([SQUARE, (0, 10)], POINTS.assign(mag=3, year=DAYS), XYT),
        (JANUARY, in_space(POINTS.assign(date=DATES)), DAYS),
        (JANUARY, pd.Series(DATES).astype("category"), DAYS),
        (JANUARY, [None] * 9 + ["2020-01-03"], [np.nan] * 9 + [2]),
        (("1500-01-01", "2020-01-01"), DATES[:1].as_unit("ns"), [189_928]),
        ((-1 - 1j, 1 + 1j), [0.5j], [0.5j]),
        (JANUARY, [" 2020-01-03 ", "2020/01/05 12:00", "2020/1/10"], DAYS),
        (("2020-01-01T01:00+01:00", "2020-02-01T00:00Z"), ["2020-01-03 00:00:00 UTC"], [2]),
        (SPACE_TIME, POINTS.assign(date="2020-01-03", mag=3)[:0], XYT[:0]),
        (SPACE_TIME, POINTS.assign(onset=DATES, T=20, year=2020), XYT),
    ],
)
def test_an_input_that_settles_its_meaning_is_read_in_silence(window, points, expected):
    np.testing.assert_array_equal(pz.Window(window).coordinates(points), expected)


@pytest.mark.parametrize(
    "window, points, code, message",
    [
        (SQUARE, POINTS.set_axis(["a", "b"], axis=1), "columns_by_position", "in their order"),
        ([(0, 4), (0, 4)], POINTS, "columns_by_position", "in their order"),
        (SPACE_TIME, POINTS.assign(mag=3), "columns_by_position", "'mag' as days"),
        ([SQUARE, (0, 10)], POINTS.assign(mag=3), "columns_by_position", "'mag' as 't'"),
        (SQUARE, BOTH_SYSTEMS, "ambiguous_column", "any of which"),
        ({"u": (0, 4), "v": (0, 2)}, in_space(POINTS), "axes_by_position", "which is x and y"),
        (DECADES, [1995.5, 2019.9], "years_as_days", "look like years"),
        (JANUARY, pd.Series([3, 0, 1], DATES), "counts_ignored", "dates in its index"),
        (SPACE_TIME, POINTS.assign(t=1.0, date=DATES), "ambiguous_column", "other dates"),
        (
            SPACE_TIME,
            POINTS.assign(entered=DATES[0]).set_index(DATES),
            "ambiguous_column",
            "both in the index",
        ),
        (
            JANUARY,
            pd.DataFrame({"date": ["2020-01-02"], "time": ["14:30"]}),
            "time_of_day",
            "midnight",
        ),
        ((0, 9), pd.DataFrame({"x": [1], "time": [2]}), "ambiguous_column", "has no name"),
        ([SQUARE, (0, 30)], POINTS.assign(T=20, day=DAYS), "ambiguous_column", "'T'.*not 'day'"),
        (
            SPACE_TIME,
            POINTS.assign(eventDate="03/01/2020", modified=DATES),
            "unread_dates",
            "from 'modified'",
        ),
        (
            SPACE_TIME,
            POINTS.assign(date=20200103, modified=DATES),
            "unread_dates",
            "from 'modified'",
        ),
    ],
)
def test_a_guess_gets_a_warning(window, points, code, message):
    with doubted(code, match=message):
        pz.Window(window).coordinates(points)


@pytest.mark.parametrize(
    "window, points, message",
    [
        (DECADES, pd.DataFrame({"year": [1995.5]}), "years in 'year'"),
        (SPACE_TIME, POINTS.assign(year=2020, month=1, day=3), "pd.to_datetime"),
        (SPACE_TIME, POINTS.assign(onset=DATES, report=DATES[2]), "dates in each"),
        ({"easting": (0, 4), "northing": (0, 2)}, BOTH_SYSTEMS[["lon", "lat"]], "no column"),
        ({"year": (0, 9)}, pd.DataFrame({"day": [1]}), "no column"),
        ({"x_km": (0, 4)}, pd.DataFrame({"X (m)": [1]}), "in m and 'x_km' in km"),
        ({"time_s": (0, 4)}, pd.DataFrame({"hour": [1]}), "in hours and 'time_s' in seconds"),
        (BOX | {"depth": (-3, 3)}, POINTS.assign(elevation=-2), "counts down"),
        (JANUARY, pd.DataFrame({"time_h": [5]}), "hours in 'time_h'"),
        (BOX, POINTS[["x", "x", "y"]], "several columns"),
        (JANUARY, ["2020-01-02", "2020-01-02T10:00Z"], "others have none"),
        (JANUARY, ["2020-01-02", "2020-01-02/2020-01-04"], "row 1"),
        ((-1 - 1j, 9 + 9j), POINTS, "complex"),
        (SPACE_TIME, POINTS.assign(date="03/01/2020", mag=3), "'date'.*'03/01/2020'.*format="),
        (BOX, POINTS.assign(x=["1", "1,5", "2"]), "row 1 of 'x' is the text '1,5'"),
    ],
)
def test_an_input_that_cannot_be_read_is_told_its_cure(window, points, message):
    with pytest.raises(ValueError, match=message):
        pz.Window(window).coordinates(points)


def test_unix_time_on_a_window_of_dates_is_shown_as_the_days_that_it_is_read_as():
    with pytest.raises(ValueError, match="row 0, t=1578000000 days from the start"):
        read_observed([1_578_000_000], as_region(JANUARY))


def test_an_instant_is_one_number_at_every_resolution():
    rng = np.random.default_rng(0)
    for start, length in rng.integers(10**13, 10**15, (40, 2)):
        ends = pd.to_datetime([start, start + length], unit="us").as_unit("us")
        window = pz.Window(tuple(ends))
        for form in (ends, ends.as_unit("ns"), ends.astype(str), list(ends.to_pydatetime())):
            assert window.contains(form).all()
            assert (window.coordinates(form) == window.coordinates(ends)).all()
        assert not window.contains([ends[1] + pd.Timedelta(microseconds=1)])[0]


ROAD = gpd.GeoSeries([shapely.LineString([(5e5, 5e6), (6e5, 5e6)])], crs=32633)


def test_every_crs_in_a_model_is_compared():
    road, other = pz.Covariate.distance_to(ROAD), pz.Covariate(ramp().assign_attrs(crs=32632))
    with pytest.raises(ValueError, match="observed points is EPSG:3857.*covariate is EPSG:32633"):
        slope_model(road, BOX, in_space(POINTS))
    with pytest.raises(ValueError, match="CRS"):
        slope_model(lambda s: other(s) + road(s), BOX, [])
    with pytest.raises(ValueError, match="CRS"):
        slope_model(lambda s: 1, BOX, [in_space(POINTS), in_space(POINTS, 32633)])
    with pytest.raises(ValueError, match="CRS"):
        road(in_space(POINTS))
    with doubted("degrees", match="look like longitudes"):
        road([15, 45])


def test_one_crs_has_many_spellings_and_one_window_serves_many_crss():
    wkt = ROAD.crs.to_wkt("WKT1_ESRI")
    raster = ramp().assign_coords(spatial_ref=((), 0, {"crs_wkt": wkt}))
    assert pz.Covariate(raster)(in_space(POINTS, 32633)) == pytest.approx(POINTS["x"])
    window = pz.Window(BOX)
    for crs in (3857, 32633):
        assert read_observed(in_space(POINTS, crs), as_region(window)).patterns[0].shape == (2, 3)


def groups(column, **options):
    table = pd.DataFrame({"t": [0.1, 0.2, 0.3], "dose": column})
    data = read_observed(table, as_region((0, 1)), "dose", **options)
    return [(label, x.shape[1]) for label, x in zip(data.labels, data.patterns)]


def test_the_order_of_groups():
    doses = ["low", "high", "high"]
    ordered = pd.Categorical(doses, ["low", "high"])
    assert groups(doses) == [("high", 2), ("low", 1)]
    assert groups(doses, more_labels=["idle", "low"]) == [("high", 2), ("idle", 0), ("low", 1)]
    assert groups(ordered, coords=("none", "high", "low")) == [("none", 0), ("high", 2), ("low", 1)]
    assert groups(DATES, coords=tuple(DATES[::-1].to_numpy())) == [(d, 1) for d in DATES[::-1]]
    with doubted("group_order", match="order of its categories"):
        assert groups(ordered) == [("low", 1), ("high", 2)]
    with pytest.raises(ValueError, match="'high'.*not among"):
        groups(doses, coords=["low"])


def test_coordinates_under_another_name_that_order_the_groups_otherwise_get_a_warning():
    with pm.Model(coords={"sorted": [1, 2, 10], "other": ["a", "b", "c"], "some": [2, 1, 7]}):
        assert groups([10, 1, 2]) == [(1, 1), (2, 1), (10, 1)]
    with pm.Model(coords={"doses": [10, 1, 2]}), doubted("group_order", match="dims='doses'"):
        groups([10, 1, 2])
    with pytest.raises(ValueError, match="The group 10 of"):
        groups([10, 1, 2], coords=[1, 2])


def test_a_part_of_a_window_is_put_on_its_axes():
    whole = as_region({"time": JANUARY, "lat": (0, 2), "lon": (0, 4)})
    triangle = shapely.Polygon([(0, 0), (4, 0), (0, 2)])
    later = pz.Window([triangle, ("2020-01-06", "2020-01-11")], where=lambda s: s["t"] < 1)
    part = whole.part(as_region(later))
    assert part.bounds.tolist() == [[5, 10], [0, 2], [0, 4]]
    places = np.array([[5.5, 0.2, 3], [5.5, 1.8, 3], [6.5, 0.2, 3]]).T
    assert part.contains(places).tolist() == [True, False, False]


def test_points_are_spread_over_a_millionth_of_the_bounds():
    specks = shapely.MultiPolygon([shapely.box(x, 1, x + 1e-3, 1.001) for x in (1, 3)])
    spans = np.array([[1, 1 + 1e-6], [7, 7 + 3e-6]])
    region = as_region({"t": (0, 10), "y": (0, 2), "x": (0, 4)}).within(specks, (2, 1), spans, 0)
    t, _, x = pickle.loads(pickle.dumps(region)).spread(400)
    assert len(t) == 400 and not region.has_predicate
    assert [np.mean(t > 5), np.mean(x > 2)] == pytest.approx([0.75, 0.5], abs=0.02)


def test_a_field_reads_the_point_by_meaning():
    with pm.Model():
        field = pz.GaussianField("f", {"lat": (0, 2), "lon": (0, 4)}, m=3)
    frame = as_region(SPACE_TIME).frame
    with frame.active():
        inside = field(frame.named(XYT.T))
    both = pm.draw([inside, field(POINTS)], random_seed=0, mode="FAST_COMPILE")
    assert both[0] == pytest.approx(both[1])
