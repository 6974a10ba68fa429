"""One small result of each kind. `python -m tests.stored` writes those of a new format.

The pickles in `fixtures` were written by the release of their format.
"""

from pathlib import Path

import numpy as np
import pymc as pm

import pppz_bayes as pz
from pppz_bayes._results.storage import FORMAT_VERSION

from reference.draws import as_posterior

FIXTURES = Path(__file__).parent / "fixtures"


def zeros():
    return pz.find_zeros(lambda s: s[0] ** 2 + 1, {"s": (-2 - 2j, 2 + 2j)}, random_seed=0)


def doubtful():
    return pz.find_zeros(np.sin, (0, 9000), max_evals=200, prove=False, random_seed=0)


def extrema():
    return pz.find_extrema(np.cos, (-1, 4), random_seed=0)


def two_modes():
    with pm.Model() as model:
        x = pm.NormalMixture("x", [0.3, 0.7], [-20, 20], 1)
        pm.Deterministic("twice x", 2 * x)
        pm.Dirichlet("w", [2, 3])
    return model


def modes():
    return pz.find_modes(two_modes(), random_seed=0)


def patterns():
    with pm.Model():
        pz.ZeroProcess("x", lambda s: s - 1j, (-2 - 2j, 2 + 2j), K=50, Q=2, N=50, capacity=20)
        return pm.sample_prior_predictive(3, random_seed=0)


def across_draws():
    return pz.sample_zeros(
        lambda x, a: x**2 - a, (-3, 3), as_posterior(a=np.array([1.0, 4, -1, 4])), random_seed=0
    )


def by_group():
    """Groups, levels and dates, which format 1 could not hold."""
    draws = as_posterior(a=np.array([[1.0, 2], [4, 5]]))
    return pz.sample_zeros(
        lambda days, a: days - a,
        ("2020-01-01", "2020-02-01"),
        draws,
        by="a_0",
        level=[0, 10],
        random_seed=0,
    )


if __name__ == "__main__":
    for make in (zeros, extrema, modes, patterns, across_draws, by_group, doubtful):
        path, result = FIXTURES / f"{make.__name__}_v{FORMAT_VERSION}.nc", make()
        if not path.exists():  # A released file is never rewritten.
            (result.to_xarray() if hasattr(result, "to_xarray") else result).to_netcdf(path)
