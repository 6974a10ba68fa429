"""Work on other processes gives the very same result."""

import math
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from distributed import Client

import pppz_bayes as pz

from reference.draws import as_posterior


def results(executor):
    options = {"executor": executor, "random_seed": 0}
    idata = as_posterior(a=np.linspace(0.5, 2, 120))
    with pm.Model() as model:
        pm.Deterministic("mu", pm.math.cos(pm.Normal("a") * pm.Data("x", np.zeros(3))))
    return [
        pz.find_zeros(lambda x: math.cos(x), (-15, 15), **options).to_xarray(),
        pz.find_zeros(lambda v: np.sin(v), [(1, 7)] * 2, **options).to_xarray(),
        pz.find_extrema(np.cos, (1, 7), **options).to_xarray(),
        pz.sample_zeros(lambda x, a: np.cos(a * x), (0, 9), idata, **options).posterior["zeros"],
        pz.sample_extrema("mu", (1, 9), idata, wrt="x", model=model, **options).posterior[
            "extrema"
        ],
    ]


@pytest.fixture(scope="module")
def alone():
    return results(None)


@pytest.fixture(scope="module")
def cluster():
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        yield client


def assert_same(first, second):
    for a, b in zip(first, second, strict=True):
        xr.testing.assert_identical(a, b)


@pytest.mark.long
def test_threads_and_processes(alone):
    for pool in (
        ThreadPoolExecutor(3),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
    ):
        with pool:
            assert_same(results(pool), alone)


@pytest.mark.long
def test_a_dask_cluster(cluster, alone):
    assert_same(results(cluster.get_executor()), alone)


def test_a_worker_that_dies_mid_run(cluster, alone, tmp_path):
    home, marker = os.getpid(), tmp_path / "died"

    def fatal_once(x):
        if os.getpid() != home and abs(x - 5) < 0.1 and not marker.exists():
            marker.touch()
            os._exit(1)
        return math.cos(x)

    zeros = pz.find_zeros(fatal_once, (-15, 15), executor=cluster.get_executor(), random_seed=0)
    assert marker.exists()
    xr.testing.assert_identical(zeros.to_xarray(), alone[0])


def test_an_error_on_a_worker_surfaces():
    with ThreadPoolExecutor(2) as pool, pytest.raises(ValueError, match="domain|nonnegative"):
        pz.find_zeros(lambda x: math.sqrt(x - 0.01), (0, 1), executor=pool, random_seed=0)
