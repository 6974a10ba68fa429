"""Tables as people hold them: other libraries, spellings of dates, stray rows and labels."""

import datetime
import pickle
from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pymc as pm
import pytest
import shapely
import xarray as xr

import pppz_bayes as pz
from pppz_bayes import _compat
from pppz_bayes._core.windows import foreign
from pppz_bayes._core.windows.window import as_region
from pppz_bayes._plots.canvas import axes, frame
from pppz_bayes._process.observed import read_observed
from pppz_bayes._process.surveyed.groups import read_surveyed
from pppz_bayes._process.surveyed.regions import read_regions

from tests.doubting import doubted
from tests.process.cases import BOX, DATES, JANUARY, POINTS, SQUARE, in_space, ramp, slope_model

EVENTS = POINTS.assign(date=DATES, kind=["oak", "fern", "oak"])
SPACE_TIME = as_region([SQUARE, JANUARY])
HELD_AS = {
    "polars": pl.from_pandas,
    "lazy polars": lambda table: pl.from_pandas(table).lazy(),
    "arrow": pa.Table.from_pandas,
    "dataset": xr.Dataset.from_dataframe,
    "dataset along a bare dim": lambda table: xr.Dataset({k: ("t", v) for k, v in table.items()}),
    "records": lambda table: table.to_records(index=False),
}


def read(points, region=SPACE_TIME, by=None):
    return [x.tolist() for x in read_observed(points, region, by).patterns]


@pytest.mark.parametrize("convert", HELD_AS.values(), ids=HELD_AS)
def test_every_table_is_read_like_pandas(convert):
    table = convert(EVENTS)
    assert read(table) == read(EVENTS) and read([table, table]) == 2 * read(EVENTS)
    assert read(table, by="kind") == read(EVENTS, by="kind")
    assert pz.Covariate(ramp())(table) == pytest.approx(POINTS["x"])
    shifts = convert(pd.DataFrame({"kind": ["oak", "fern"], "start": [1, 4], "end": [2, 9]}))
    parts = read_surveyed(shifts, as_region((0, 9)), "kind", table).by_label
    assert parts["fern"].spans.tolist() == [[4, 9]]


def test_polars_needs_no_arrow_and_keeps_its_zone(monkeypatch):
    table = pl.from_pandas(pd.DataFrame({"date": DATES.tz_localize("Asia/Tokyo")}))
    window = pz.Window([end.tz_localize("Asia/Tokyo") for end in JANUARY])
    monkeypatch.setattr(foreign, "find_spec", lambda name: None)
    for points in (table, table["date"]):
        assert window.coordinates(points).tolist() == [2, 4.5, 9]


def test_a_dataarray_is_read_by_its_labels():
    labelled = xr.DataArray(POINTS.set_axis(["a", "b", "t"]))
    for array in (labelled, labelled.T, labelled[:2], xr.DataArray(POINTS[["x", "y"]].values)):
        assert (pz.Window(BOX).coordinates(array)[:2] == [[3, 0.5], [1, 1.5]]).all()
    named = xr.DataArray(POINTS.set_axis(["v", "u"], axis=1))
    assert pz.Window({"u": (0, 4), "v": (0, 2)}).coordinates(named)[0].tolist() == [3, 0.5]
    with pytest.raises(ValueError, match="one dim"):
        pz.Window(BOX).coordinates(ramp().to_dataset(name="height"))


@pytest.mark.parametrize(
    "form",
    [
        "%d %B %Y %H:%M",
        "%b %d, %Y %I:%M %p",
        "%A, %B %dth %Y at %I:%M:%S%p",
        "%d-%b-%Y %H:%M:%S",
        "%d%b%Y:%H:%M",
        "%Y %b %d %H:%M",
        "%Y-%m-%d %I:%M %p",
        "%Y/%m/%d %I:%M:%S %p",
        "%Y%m%dT%H%M",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%d %b %Y %I:%M %p +0000",
    ],
)
def test_dates_survive_every_spelling(form):
    minutes = np.sort([0, 720, *np.random.default_rng(0).integers(0, 500_000, 60)])
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(minutes, "min")
    for text in (dates.strftime(form), dates.strftime(form).str.upper()):
        assert pz.Window((text[0], text[-1])).coordinates(text) == pytest.approx(minutes / 1440)


@pytest.mark.parametrize("text", ["02-May-24", "31 June 2024", "2 May 2024 13:00 PM", "May 2024"])
def test_a_date_that_is_not_sure_is_refused(text):
    with pytest.raises(ValueError, match="date"):
        pz.Window(("2024-01-01", "2025-01-01")).coordinates(pd.DataFrame({"date": [text], "n": 1}))


@pytest.mark.parametrize("axis", ["date", "t"])
@pytest.mark.parametrize(
    "clock",
    [
        {"time": ["6 pm", "12:00"]},
        {"start_time": [datetime.time(18), datetime.time(12)]},
        {"time": pd.to_timedelta([18, 12], "h")},
        {"hour": [18, 12]},
        {"acq_time": [1830, 45]},
    ],
)
def test_times_of_day_are_never_ignored_in_silence(axis, clock):
    window = pz.Window({axis: JANUARY})
    with doubted("time_of_day"):
        window.coordinates(pd.DataFrame({"date": DATES[::2], **clock}))
    assert window.coordinates(pd.DataFrame({"date": DATES[:2], **clock})).tolist() == [[2], [4.5]]


def test_other_columns_are_no_times_of_day():
    others = {"year": 2020, "handling_time": 130, "hours": 30, "lap": "1:30", "time": 7.5}
    table = pd.DataFrame({"date": DATES[::2], **others})
    assert pz.Window({"date": JANUARY}).coordinates(table).tolist() == [[2], [9]]


@pytest.mark.parametrize("form", [lambda t: t, in_space, lambda t: t.astype(str).fillna(" ")])
@pytest.mark.parametrize("by", [None, "kind"])
def test_empty_rows_are_passed_over_and_still_counted(form, by):
    gappy = EVENTS.set_axis([1, 2, 4]).reindex(range(6))
    table = form(gappy).replace(["nan", "NaT"], " ")
    assert read(table, by=by) == read(EVENTS, by=by)
    with pytest.raises(ValueError, match="outside the window .first: row 4"):
        read(table, as_region([shapely.box(0, 0, 3.2, 2), JANUARY]), by)
    with pytest.raises(ValueError, match="NaN .first: row 0"):
        read(form(gappy.assign(kind="oak")).replace(["nan", "NaT"], " "), by=by)


def test_a_gap_in_a_lone_column_is_a_missing_value():
    with pytest.raises(ValueError, match="NaN"):
        read(pd.DataFrame({"t": [1, None]}), as_region((0, 2)))


@pytest.mark.parametrize("other", ["oak ", "Oak", "\N{NO-BREAK SPACE}oak"])
def test_labels_that_nearly_agree_get_a_warning(other):
    with doubted("similar_labels"):
        read(EVENTS.assign(kind=["oak", "fern", other]), by="kind")
    assert len(read(EVENTS.assign(kind=["AA", "Aa", "aa"]), by="kind")) == 3


def spans(window, by=None, **columns):
    return read_surveyed(pd.DataFrame(columns), as_region(window), by, None).whole.spans.tolist()


@pytest.mark.parametrize(
    "window, columns",
    [
        ((0, 10), {"start": [2, 6], "duration": [2, 3]}),
        ((0, 10), {"Length": [2, 3], "startTime": [2, 6]}),
        ((0, 10), {"endtime": [4, 9], "starttime": [2, 6]}),
        ((0, 10), {"t0": [2, None, 6], "t1": [4, None, 9]}),
        ((0, 10), {"start_h": [2, 6], "hours": [2, 3]}),
        ({"x": (0, 1), "day": (0, 10)}, {"start": [2, 6], "duration_days": [2, 3]}),
        (JANUARY, {"date": ["2020-01-03", "7 Jan 2020"], "effort (hrs)": [48, 72]}),
        (JANUARY, {"for": pd.to_timedelta([2, 3], "D"), "date": ["2020-01-03", "2020-01-07"]}),
        (JANUARY, {"set": ["2020-01-03", "2020-01-07"], "got": ["2020-01-05", "2020-01-10"]}),
    ],
)
def test_a_table_of_effort_is_read_by_its_names(window, columns):
    assert spans(window, **columns) == [[2, 4], [6, 9]]


def test_a_table_of_effort_that_is_not_sure():
    with doubted("columns_by_position", match="'end' or 'duration'"):
        spans((0, 10), start=[1], listened=[3])
    for window, start, name in [((0, 99), 1, "minutes"), (JANUARY, "2020-01-02", "duration")]:
        with pytest.raises(ValueError, match="another unit"):
            spans(window, start=[start], **{name: [30]})
    for label in (None, " "):
        with pytest.raises(ValueError, match="no label of 'site' .first: row 1"):
            spans((0, 10), "site", start=[0, 4], end=[2, 6], site=["a", label])
    assert spans((0, 10), "site", start=[0, None], end=[2, None], site=["a", None]) == [[0, 2]]
    visits = gpd.GeoDataFrame({"date": DATES[:1]}, geometry=[SQUARE])
    with pytest.raises(ValueError, match="polygons alone stand for all times"):
        read_surveyed(visits, SPACE_TIME, None, None)


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
@pytest.mark.parametrize(
    "every, days, closed, codes",
    [
        (7, 6, "right", ["last_day_left_out"]),
        (7, 2, "both", ["last_day_left_out"]),
        (7, 6, "left", []),
        (7, 7, "right", []),
        (7, 5.5, "both", []),
        (2, 1, "right", []),
    ],
)
def test_spans_that_seem_to_lose_their_last_day(every, days, closed, codes, zone):
    starts = pd.date_range("2020-03-16", periods=3, freq=f"{every}D")
    ends = (starts + pd.Timedelta(days=days)).tz_localize(zone)
    weeks = pd.IntervalIndex.from_arrays(starts.tz_localize(zone), ends, closed)[::-1]
    with doubted(*codes):
        read_surveyed(weeks, as_region((weeks.left.min(), ends.max())), None, None)
    with doubted(*codes):
        read_regions(list(weeks))


def test_a_month_alone_among_fuller_dates():
    window = pz.Window(JANUARY)
    for dates in (["2020-01-05", "2020-01"], ["2020-01", "2020"]):
        with doubted("partial_dates", match=repr(dates[1])):
            assert window.coordinates(dates).ravel()[1] == 0
    assert not window.coordinates(["2020-01", "2020-01"]).any()


def test_what_is_no_date_or_duration_is_named():
    window = pz.Window(JANUARY)
    with pytest.raises(ValueError, match="'13/01/2020', not a number or a date"):
        window.coordinates(pd.DataFrame({"date": ["13/01/2020"]}))
    with pytest.raises(ValueError, match="periods.*to_timestamp"):
        window.coordinates(pd.period_range("2020", periods=1, freq="Y"))
    assert window.coordinates(["1.5", "2"]).ravel().tolist() == [1.5, 2]
    with pytest.raises(ValueError, match="to_timedelta, which text"):
        spans(JANUARY, start=["2020-01-02"], duration=["01:00:00"])
    with pytest.raises(ValueError, match="its starts 'start'"):
        spans(JANUARY, start=["2020-01-02"], duration=[1])


NORTH = POINTS.assign(y=POINTS["y"] + 50)
FAR_NORTH = {"x": (0, 4), "y": (50, 52)}
LON_LAT = {"x": "lon", "y": "lat"}


@pytest.mark.parametrize(
    "window, points, term",
    [
        ({"lat": (50, 52), "lon": (0, 4)}, None, lambda s: s[0] - 51),
        (FAR_NORTH, in_space(NORTH, 4326), lambda s: s[0]),
        (shapely.box(0, 50, 4, 52), NORTH.rename(columns=LON_LAT), lambda s: s[0]),
        (FAR_NORTH, NORTH, pz.Covariate(ramp().assign_coords(y=ramp().y + 50).rename(LON_LAT))),
    ],
)
def test_degrees_get_a_warning_however_they_show(window, points, term):
    with doubted("degrees", match="flat map") as found:
        slope_model(term, window, points, capacity=9)
    assert len(found) == 1


def test_what_is_flat_enough_gets_none():
    for window, points in [
        ({"lon": (0, 4), "lat": (0, 2)}, POINTS),
        (FAR_NORTH, NORTH.assign(lon=15, lat=45)),
        ({"lon": (0, 4), "lat": (50, 52)}, in_space(NORTH, 3857)),
    ]:
        assert not pz.doubts(slope_model(lambda s: s[0], window, points))


@pytest.mark.parametrize(
    "zone, keeps_summer_time",
    [
        ("dateutil/Europe/London", True),
        (datetime.timezone(datetime.timedelta(hours=1), "CET"), False),
        (datetime.timezone(datetime.timedelta(hours=-3), "camp time"), False),
        ("dateutil/UTC", False),
    ],
)
def test_a_result_in_any_zone_is_read_back(zone, keeps_summer_time, tmp_path):
    window = [pd.Timestamp(day, tz=zone) for day in ("2024-03-01", "2024-05-01")]
    zeros = pz.find_zeros(lambda t: t - 50, window, random_seed=0)
    zeros.to_xarray().to_netcdf(tmp_path / "zeros.nc")
    stored = xr.load_dataset(tmp_path / "zeros.nc")
    copies = [pickle.loads(pickle.dumps(zeros)), pz.Zeros.from_xarray(stored)]
    if keeps_summer_time:  # as an earlier release wrote it
        copies.append(pz.Zeros.from_xarray(stored.assign_attrs(zone=str(window[0].tz))))
    for copy in copies:
        assert copy.to_dataframe()["t"][0].isoformat() == zeros.to_dataframe()["t"][0].isoformat()
    unknown = pz.Zeros.from_xarray(stored.assign_attrs(zone="tzlocal()x"))
    assert unknown.points == zeros.points


def test_a_name_that_arviz_cannot_hold_is_refused_before_the_work(monkeypatch):
    monkeypatch.setattr(_compat, "_old_arviz", lambda: False)
    draws = xr.Dataset({"K": (("chain", "draw"), [[1.0]])}, {"chain": [0], "draw": [0]})
    with pytest.raises(ValueError, match="'t_per_year'"):
        pz.sample_bifurcations(None, (0, 1), draws, over={"t/year": (0, 1)})
    with pm.Model(), pytest.raises(ValueError, match="slash"):
        table = POINTS.assign(**{"plot/site": 1})
        pz.PoissonProcess("p", lambda s: 0.0, BOX, observed=table, by="plot/site")


@pytest.mark.parametrize("width", [2, 4, 6.4])
@pytest.mark.parametrize("west, side", [(4e5, 4e4), (-12_345.0, 900), (0, 1)])
def test_the_labels_of_a_map_do_not_overlap(width, west, side):
    ax = axes(None)
    ax.figure.set_size_inches(width, 4)
    frame(ax, as_region(shapely.box(west, 5.6e6, west + side, 5.6e6 + side)))
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 1 and not any(a.overlaps(b) for a, b in pairwise(boxes))


@pytest.mark.parametrize(
    "window, message",
    [
        ([{"t": (0, 1)}, (0, 1)], "two axes named 't'"),
        ([JANUARY, JANUARY], "Only one axis"),
        (("low", "high"), "Cannot read"),
        (shapely.LineString([(0, 0), (1, 1)]), "no area"),
    ],
)
def test_a_window_that_cannot_be_read(window, message):
    with pytest.raises(ValueError, match=message):
        pz.Window(window)


@pytest.mark.parametrize(
    "window, points, expected",
    [
        (JANUARY, "2020-01-03", [2]),
        (JANUARY, pd.DataFrame({"T": DATES, "time": DATES[0], "n": 1}), [2, 4.5, 9]),
        ({"t": JANUARY}, pd.DataFrame({"t": [2, 4.5, 9], "date": DATES}), [[2], [4.5], [9]]),
        ((0, 9), pd.DataFrame({"year": [1], "n": [2]}), [1]),
        ((0, 9), pd.DataFrame({"t": [1], "n": [2]}), [1]),
        ((0, 9), np.ma.masked_equal([1, 2], 2), [1, np.nan]),
        (BOX, POINTS[["x", "y", "x", "x"]].set_axis(list("xynn"), axis=1)[:1], [[3, 0.5]]),
        ([(0, 4), (0, 2)], in_space(POINTS)[:1], [[3, 0.5]]),
    ],
)
def test_rarer_forms_of_points(window, points, expected):
    np.testing.assert_array_equal(pz.Window(window).coordinates(points), expected)


def test_a_window_shows_its_bounds():
    assert repr(pz.Window(BOX)) == "Window({'x': (0.0, 4.0), 'y': (0.0, 2.0)})"
    assert "2020-01-11" in repr(pz.Window(JANUARY))
