"""A function that takes 5 ms of processor time, alone and on a Dask cluster of two workers."""

import math
import time

import numpy as np
from distributed import Client

import pppz_bayes as pz

from benchmarks.harness import table, timed
from reference.draws import as_posterior


def slow(x, a=1.0):
    x, end = float(x), time.thread_time() + 0.005
    while time.thread_time() < end:
        pass
    return math.cos(a * x)


def row(name, run, executor):
    alone, shared = (timed(lambda seed, e=e: run(e), 1, warm=False)[0] for e in (None, executor))
    return {"Work": name, "Seconds alone": alone, "Two workers": shared, "Speed-up": alone / shared}


if __name__ == "__main__":
    options, idata = {"random_seed": 0, "progressbar": False}, as_posterior(a=np.linspace(1, 2, 16))
    work = {
        "find_zeros": lambda e: pz.find_zeros(slow, (-15, 15), executor=e, **options),
        "sample_zeros, 16 draws": lambda e: pz.sample_zeros(
            slow, (0, 9), idata, N=20, executor=e, **options
        ),
    }
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        client.run(lambda: pz.__version__)
        table(row(name, run, client.get_executor()) for name, run in work.items())
