import pickle
import re

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pppz_bayes as pz

from reference.draws import as_posterior
from reference.zeros import PLANE, SQUARE
from tests import stored


def improper_alone():
    with pm.Model():
        pm.Normal("y", pm.Flat("a") + pm.Flat("b"), observed=1.0)
        return pz.find_modes(random_seed=0)


def on_a_boundary():
    with pm.Model():
        pm.HalfNormal("s")
        return pz.find_modes(random_seed=0)


RESULTS = {
    "named complex": stored.zeros,
    "extrema": stored.extrema,
    "modes": stored.modes,
    "no proper mode": improper_alone,
    "a boundary": on_a_boundary,
    "no zeros": lambda: pz.find_zeros(np.exp, (0, 1), random_seed=0),
    "no extrema": lambda: pz.find_extrema(np.exp, (0, 1), max_evals=1),
    "starved": lambda: pz.find_zeros(np.sin, [(1, 40)] * 2, max_evals=5000, random_seed=0),
    "a curve": lambda: pz.find_zeros(lambda v: v[0] - v[1], SQUARE, random_seed=0),
}


@pytest.mark.filterwarnings("ignore::pppz_bayes.PppzWarning")
@pytest.mark.parametrize("name", RESULTS)
def test_results_survive_netcdf_and_pickle(name, tmp_path):
    result = RESULTS[name]()
    result.to_xarray().to_netcdf(tmp_path / "result.nc")
    copies = [
        type(result).from_xarray(xr.load_dataset(tmp_path / "result.nc")),
        pickle.loads(pickle.dumps(result)),
    ]
    for copy in copies:
        assert copy.to_dataframe().equals(result.to_dataframe()) and repr(copy) == repr(result)
        assert copy.prob_complete == result.prob_complete
        assert pz.doubts(copy) == pz.doubts(result)
        xr.testing.assert_identical(copy.to_xarray(), result.to_xarray())


def test_a_newer_or_foreign_file_is_refused():
    dataset = stored.zeros().to_xarray()
    with pytest.raises(ValueError, match="version 99.*Upgrade"):
        pz.Zeros.from_xarray(dataset.assign_attrs(format_version=99))
    with pytest.raises(ValueError, match="holds Zeros"):
        pz.Modes.from_xarray(dataset)
    with pytest.raises(ValueError, match="not a stored"):
        pz.Zeros.from_xarray(xr.Dataset())


def test_patterns_are_read_back_without_the_model(tmp_path):
    idata = stored.patterns()
    idata.to_netcdf(tmp_path / "draws.nc")
    before, after = (
        pz.patterns(d.prior["x"]) for d in (idata, az.from_netcdf(tmp_path / "draws.nc"))
    )
    assert len(after) == 3 and all(
        np.array_equal(a, b) and a.dtype == complex for a, b in zip(after, before)
    )


@pytest.mark.parametrize("window", [(-3, 3), PLANE])
def test_zeros_across_draws_are_read_back(window, tmp_path):
    result = pz.sample_zeros(
        lambda x, a: x**2 - a, window, as_posterior(a=np.linspace(1, 2, 8)), random_seed=0
    )
    result.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    assert pz.summarize_zeros(az.from_netcdf(tmp_path / "draws.nc", engine="h5netcdf")).equals(
        pz.summarize_zeros(result)
    )


@pytest.mark.parametrize("version", range(1, stored.FORMAT_VERSION + 1))
def test_the_files_of_every_format_open(version):
    def load(name):
        return xr.load_dataset(stored.FIXTURES / f"{name}_v{version}.nc")

    zeros, extrema, modes = (
        pz.Zeros.from_xarray(load("zeros")),
        pz.Extrema.from_xarray(load("extrema")),
        pz.Modes.from_xarray(load("modes")),
    )
    assert (
        np.sort(zeros.to_dataframe()["s"].to_numpy().imag) == pytest.approx([-1, 1])
        and zeros.prob_complete > 0.99
    )
    assert extrema.kinds.tolist() == [
        "minimum",
        "maximum",
    ] * 2 and extrema.global_min.point == pytest.approx(np.pi)
    assert modes.weights == pytest.approx([0.7, 0.3]) and modes.points[0][
        "twice x"
    ] == pytest.approx(40)
    assert pz.ModeJump(modes, model=stored.two_modes()).vars
    points = np.concatenate(
        pz.patterns(az.from_netcdf(stored.FIXTURES / f"patterns_v{version}.nc").prior["x"])
    )
    assert len(points) and abs(points - 1j).max() < 0.5
    table = pz.summarize_zeros(az.from_netcdf(stored.FIXTURES / f"across_draws_v{version}.nc"))
    assert table["probability"].tolist() == [0.75, 0.75] and table[
        "mean"
    ].tolist() == pytest.approx([-5 / 3, 5 / 3])


@pytest.mark.parametrize("version", range(2, stored.FORMAT_VERSION + 1))
def test_groups_and_dates_open(version):
    table = pz.summarize_zeros(az.from_netcdf(stored.FIXTURES / f"by_group_v{version}.nc"))
    assert table["level"].tolist() == [0, 10] * 2
    hours = table["mean"].dt.round("h").dt.strftime("%d %H")
    assert hours.tolist() == ["03 12", "13 12", "04 12", "14 12"]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_pickles_of_older_formats_open(version):
    old = pickle.loads((stored.FIXTURES / f"results_v{version}.pickle").read_bytes())
    assert np.sort(old["zeros"].points.imag.ravel()) == pytest.approx([-1, 1])
    assert old["extrema"].global_min == old["lowest"] == (pytest.approx(np.pi), -1)
    assert old["modes"].weights == pytest.approx([0.7, 0.3]) and round(old["kac"].value) == 2
    assert old["window"].contains([0.5, 2]).tolist() == [True, False]
    for name in ("zeros", "extrema", "modes"):
        assert repr(pickle.loads(pickle.dumps(old[name]))) == repr(old[name])


def test_every_result_that_format_3_pickled_opens():
    old = pickle.loads((stored.FIXTURES / "results_v3.pickle").read_bytes())
    assert old["profile"].intervals.ravel() == pytest.approx([-0.96, 2.96], abs=1e-3)
    assert old["branches"].bifurcations["kind"].tolist() == ["fold"]
    assert old["tuning"].settings == {"K": 2.0}
    assert old["ridge"][0].kind == "ridge"


def test_a_new_pickle_names_no_module_that_may_move():
    old = pickle.loads((stored.FIXTURES / "results_v1.pickle").read_bytes())
    payload = pickle.dumps([old[name] for name in ("zeros", "extrema", "modes", "kac", "lowest")])
    assert set(re.findall(rb"pppz_bayes\.\w+", payload)) == {b"pppz_bayes._pickles"}
