"""A short use of every dependency, for an environment that has nothing else. It writes files."""

import warnings

import geopandas as gpd
import matplotlib
import numpy as np
import pandas as pd
import pymc as pm
import pyproj
import shapely
import xarray as xr

import pppz_bayes as pz

matplotlib.use("Agg")
warnings.simplefilter("error", pz.PppzWarning)
assert all(getattr(pz, name) for name in pz.__all__)

days = ("1 May 2024 00:00 UTC", "2024-05-11T00:00Z")
zeros = pz.find_zeros(np.cos, days, random_seed=0)
zeros.to_xarray().to_netcdf("zeros.nc", engine="h5netcdf")
stored = pz.Zeros.from_xarray(xr.load_dataset("zeros.nc", engine="h5netcdf"))
assert len(stored) == 3 and stored.to_dataframe().equals(zeros.to_dataframe())

plots = gpd.GeoSeries([shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)], crs=3035)
soil = pz.Covariate(gpd.GeoDataFrame({"soil": ["sand", "clay"]}, geometry=plots), column="soil")
prj = pyproj.CRS(3035).to_wkt("WKT1_ESRI")
effort = pz.Covariate(xr.DataArray(np.ones((2, 2)), {"y": [1, 0], "x": [0, 2]}, attrs={"crs": prj}))
rng = np.random.default_rng(0)
places = gpd.points_from_xy(rng.random(400) + (np.arange(400) >= 100), rng.random(400))
dates = pd.Timestamp(days[0]) + pd.to_timedelta(rng.uniform(0, 10, 400), "D")
points = gpd.GeoDataFrame({"date": dates.astype(str)}, geometry=places, crs=3035)

with pm.Model(coords={"soil": soil.categories}):
    level = pm.Normal("level", 0, 10, dims="soil")
    pz.PoissonProcess(
        "p", lambda s: level[soil(s)] + pm.math.log(effort(s)), [plots, days], observed=points
    )
    fit = pz.sample_laplace(200, random_seed=0, progressbar=False)
    pz.plot_intensity(fit).figure.savefig("intensity.png")
fit.to_netcdf("fit.nc")
assert np.allclose(np.exp(fit.posterior["level"].mean(["chain", "draw"])), [30, 10], rtol=0.05)
