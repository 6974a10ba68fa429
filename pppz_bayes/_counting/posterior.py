"""The posterior of the number of zeros, from a search's hit counts: on a grid, and in PyMC."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from .._compat import arviz_data
from .._core.checks import Seed, whole
from .._core.limits import refuse_past
from .._results.completeness import HitCounts

MAX_DRAWS = 1_000_000
_CHAINS = 4


def read_result(result: Any) -> tuple[str, int, HitCounts]:
    """The name of a result's count, how many were found, and the hits that tell of the rest."""
    if not isinstance(getattr(result, "_evidence", None), HitCounts):
        raise TypeError(
            "Expected what pz.find_zeros, pz.find_extrema or pz.find_modes returns, got "
            f"{type(result).__name__}. A result of pz.sample_zeros holds its count already."
        )
    noun = result._noun[1]
    if not np.all(getattr(result, "isolated", True)):
        raise ValueError(
            f"These {noun} are not isolated, so they cannot be counted. Narrow the window to "
            "leave out the curve or patch, or add an equation."
        )
    return f"n_{noun}", len(result), result._evidence


def count_posterior(result: Any, *, draws: int = 1000, random_seed: Seed = None) -> Any:
    """The posterior of the number of zeros (or extrema, or modes): those found plus those unseen.

    The draws are exact and independent, and take milliseconds. For other priors see `count_model`.

    Parameters
    ----------
    result : Zeros, Extrema or Modes
        What a search found. If it is proved complete, every draw is its length.
    draws : int
        For each of four chains; at most 1,000,000.
    random_seed : int or Generator, optional
        Makes the draws repeatable.

    Returns
    -------
    ArviZ data
        `posterior` holds `n_zeros` (or `n_extrema`, `n_modes`) and `n_unseen`.

    See Also
    --------
    count_model : The same model in PyMC.
    expected_count : An independent estimate.
    plot_count : Draw this posterior.

    Examples
    --------
    >>> zeros = pz.find_zeros(np.cos, (-15, 15), random_seed=0)
    >>> int(pz.count_posterior(zeros, random_seed=0).posterior["n_zeros"].median())
    10
    """
    name, found, hit_counts = read_result(result)
    draws = whole("draws", draws)
    refuse_past(MAX_DRAWS, draws, "draws", "Ask for fewer.")
    unseen = hit_counts.draw_unseen(np.random.default_rng(random_seed), (_CHAINS, draws))
    dims = ("chain", "draw")
    posterior = xr.Dataset(
        {name: (dims, found + unseen), "n_unseen": (dims, unseen)},
        coords={"chain": np.arange(_CHAINS), "draw": np.arange(draws)},
    )
    return arviz_data({"posterior": posterior})
