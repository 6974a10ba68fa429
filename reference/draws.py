"""Made-up posteriors, and a random function whose zeros can be counted exactly."""

import numpy as np
import xarray as xr

from pppz_bayes._compat import arviz_data


def as_posterior(chains=2, group="posterior", **draws):
    """ArviZ data from arrays with the draw first."""
    variables = {
        name: (
            ("chain", "draw", *(f"{name}_{i}" for i in range(v.ndim - 1))),
            v.reshape(chains, -1, *v.shape[1:]),
        )
        for name, v in draws.items()
    }
    dataset = xr.Dataset(variables)
    return arviz_data(
        {group: dataset.assign_coords(chain=dataset.chain.values, draw=dataset.draw.values)}
    )


def trigonometric_sum(x, a, b):
    return sum(a[k] * np.cos((k + 1) * x) + b[k] * np.sin((k + 1) * x) for k in range(10))


def trigonometric_counts(a, b):
    """Its zeros in one period are the roots on the unit circle of a polynomial in exp(ix)."""
    return np.array(
        [np.sum(abs(abs(np.roots(np.r_[c[::-1], 0, c.conj()])) - 1) < 1e-7) for c in a - 1j * b]
    )
