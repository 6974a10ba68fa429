"""The same data, held in any other way, give the same log density and no warning."""

from dataclasses import dataclass

import cloudpickle
import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
import xarray as xr
from scipy import integrate, special

import pppz_bayes as pz

from tests.process.cases import logp

# The truth, in kilometres and days. The window spans the start of summer time in London.
START, SIDES, N, B = pd.Timestamp("2023-03-21", tz="UTC"), np.array([4.0, 3.0, 10.0]), 30, 0.4
PLACES = np.random.default_rng(0).integers(1, 240, (N, 3)) / 240 * SIDES
PLACES[0, 2] = SIDES[2]
DAILY = np.random.default_rng(1).normal(size=11)
MAP_NAMES = [
    ("x", "y"),
    ("X", "Y"),
    ("Easting", "Northing"),
    ("x_km", "y_km"),
    ("UTM_E", "UTM_N"),
    ("projection_x_coordinate", "projection_y_coordinate"),
]
TIME_NAMES = ["t", "time", "Date", "eventDate", "valid_time"]


def along_x(x):
    """The raster's part in x, the distance to a road at x = -1, and the districts' attribute."""
    return 0.5 * x + 0.2 * (x + 1) + np.where(x < 1.505, 1.0, -1.0)


def exact_terms():
    """The sum of the log intensities less log n!, and the integral."""
    x, y, t = PLACES.T
    at_points = B * (along_x(x) - 0.7 * y + DAILY[t.astype(int)]).sum() - special.gammaln(N + 1)
    in_x = integrate.quad(lambda x: np.exp(B * along_x(x)), 0, 4, points=[1.505])[0]
    in_y = np.expm1(-0.7 * B * 3) / (-0.7 * B)
    return at_points, in_x * in_y * np.exp(B * DAILY[:10]).sum()


@dataclass
class Disguise:
    """One random way to hold the data."""

    rng: np.random.Generator

    def __post_init__(self):
        self.unit = self.pick([1.0, 1000.0, 0.01])
        self.corner = self.pick([np.zeros(2), np.array([500.0, 5000.0])])
        self.start = START + pd.Timedelta(days=self.pick([0, -3653]))
        self.crs = self.pick([None, 32633])

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def shuffled(self, items):
        return [items[i] for i in self.rng.permutation(len(items))]

    def x(self, km):
        return (self.corner[0] + np.asarray(km)) * self.unit

    def y(self, km):
        return (self.corner[1] + np.asarray(km)) * self.unit

    def dates(self, days):
        dates = self.start + pd.to_timedelta(np.round(np.asarray(days) * 24), "h")
        zone = self.pick(["UTC", "Europe/London", "Asia/Kolkata"])
        return dates.tz_convert(zone).as_unit(self.pick(["s", "ms", "us", "ns"]))

    def box(self, west, east):
        return shapely.box(self.x(west), self.y(0), self.x(east), self.y(3))

    def window(self):
        time = tuple(self.dates([0, 10]))
        if self.pick([True, False, False]):
            return [gpd.GeoSeries([self.box(0, 4)], crs=self.crs), time]
        names = [*self.pick(MAP_NAMES), self.pick(TIME_NAMES)]
        return dict(self.shuffled(list(zip(names, [self.x([0, 4]), self.y([0, 3]), time]))))

    def table(self):
        x, y = self.pick(MAP_NAMES)
        dates, time = self.dates(PLACES[:, 2]), self.pick(TIME_NAMES)
        table = pd.DataFrame({x: self.x(PLACES[:, 0]), y: self.y(PLACES[:, 1])})
        table[time] = self.pick([dates, dates.astype(str), list(dates.to_pydatetime())])
        for extra in self.shuffled(["mag", "x_error", "year", "id"])[: self.rng.integers(4)]:
            table[extra] = self.rng.random(N)
        table = table[self.shuffled(list(table))].iloc[self.rng.permutation(N)]
        if self.pick([True, False]):
            table = table.set_index(time).rename_axis(self.pick([time, None]))
        if self.pick([True, False]):
            points = gpd.points_from_xy(table.pop(x), table.pop(y))
            table = gpd.GeoDataFrame(table, geometry=points, crs=self.crs)
        return table

    def raster(self, values, coords):
        raster = xr.DataArray(values, coords, list(coords))
        flips = {dim: slice(None, None, self.pick([1, -1])) for dim in coords}
        return raster.isel(flips).transpose(*self.shuffled(list(coords)))

    def covariates(self):
        x, y = self.pick(MAP_NAMES)
        east, north = np.linspace(0, 4, 5), np.linspace(0, 3, 3)
        coords = {x: self.x(east), y: self.y(north)}
        slope = self.raster(0.5 * east[:, None] - 0.7 * north, coords)
        if self.pick([True, False]):
            weather = pd.Series(DAILY, self.dates(range(11))).iloc[self.rng.permutation(11)]
        else:
            maps = np.broadcast_to(DAILY, (5, 3, 11))
            weather = self.raster(maps, coords | {self.pick(TIME_NAMES): self.dates(range(11))})
        road = shapely.LineString(zip(self.x([-1, -1]), self.y([-9, 9])))
        districts = gpd.GeoDataFrame(
            {"income": [1, -1]}, geometry=[self.box(0, 1.505), self.box(1.505, 4)], crs=self.crs
        )
        return (
            pz.Covariate(slope),
            pz.Covariate(weather, method="previous"),
            pz.Covariate.distance_to(gpd.GeoSeries([road], crs=self.crs)),
            pz.Covariate(districts.iloc[self.rng.permutation(2)], column="income"),
        )

    def model(self, **options):
        slope, weather, road, income = self.covariates()
        unit = self.unit
        with pm.Model() as model:
            b = pm.Flat("b")

            def log_intensity(s):
                per_square_km = b * (slope(s) + weather(s) + 0.2 * road(s) / unit + income(s))
                return per_square_km - 2 * np.log(unit)

            pz.PoissonProcess("p", log_intensity, self.window(), observed=self.table(), **options)
        return model


@pytest.mark.parametrize("seed", range(60))
def test_points_are_read_as_the_same_places(seed):
    disguise = Disguise(np.random.default_rng(seed))
    window, table = pz.Window(disguise.window()), disguise.table()
    assert window.contains(table).all()
    found = window.coordinates(table)
    truth = [disguise.x(PLACES[:, 0]), disguise.y(PLACES[:, 1]), PLACES[:, 2]]
    for role, column in zip(window._region.frame.roles, found.T):
        assert np.sort(column) == pytest.approx(np.sort(truth["xyt".index(role)]), rel=1e-12)
    slope, weather, road, income = (covariate(table) for covariate in disguise.covariates())
    total = (slope + weather + 0.2 * road / disguise.unit + income).sum()
    assert B * total - special.gammaln(N + 1) == pytest.approx(exact_terms()[0], abs=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_the_log_density_is_the_same(seed):
    disguise = Disguise(np.random.default_rng(100 + seed))
    model = disguise.model(integral=1.0)
    if seed % 2:
        model = cloudpickle.loads(cloudpickle.dumps(model))
    jacobian = 2 * N * np.log(disguise.unit)
    assert logp(model, b=B) + jacobian == pytest.approx(exact_terms()[0] - 1, abs=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(10))
def test_the_integral_is_the_same(seed):
    disguise = Disguise(np.random.default_rng(200 + seed))
    at_points, integral = exact_terms()
    found = at_points - logp(disguise.model(), b=B) - 2 * N * np.log(disguise.unit)
    assert found == pytest.approx(integral, rel=5e-3)
