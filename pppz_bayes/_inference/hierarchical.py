"""Priors on K, Q and N that follow the units of f and of the window."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm

from .._core.symbolic import is_symbolic
from .._core.window import as_region
from .._process.capture import typical_values
from .._process.distribution import parameter, room_for
from .._process.height import Height
from .._process.observed import read_observed
from .._process.zero import ZeroProcess, kept_volume, zero_height
from .priors import adopt

# Log-normal priors, as (median, standard deviation of the log). None of them looks at the data.
_Q_PRIOR = (1.2, 0.45)
_COUNT_PRIOR = (60.0, 1.1)
_FLAT = 0.35
# The prior on the count passes this in 4 draws out of a million.
_CAPACITY = 8000


def hierarchical_model(
    f: Callable[..., Any],
    window: Any,
    observed: Any = None,
    *,
    K: Any = None,
    Q: Any = None,
    N: Any = None,
    capacity: int | None = None,
    nodes: int | None = None,
    vectorized: bool | None = None,
    model: Any = None,
) -> Any:
    """Add `K`, `Q`, `N` and a `ZeroProcess` named `pattern` to a model.

    K, Q and N are strongly correlated, so by default the sampler works on `spread` (the typical
    ``abs(f)`` at a point of the pattern), `Q` and `mean_count`; K and N are deterministics.

    Parameters
    ----------
    f, window, observed, capacity, nodes, vectorized
        As in `ZeroProcess`.
    K, Q, N : float, ``.dist()`` or model variable, optional
        Replaces the default prior.
    model : pymc.Model, optional
        By default the model in context, or else a new one.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> model = pz.hierarchical_model(np.cos, (0, 6), observed=[1.4, 1.6, 4.7], Q=1)
    >>> [rv.name for rv in model.free_RVs]
    ['spread', 'mean_count']
    """
    region = as_region(window)
    data = [] if observed is None else read_observed(observed, region)[0]
    model = model or pm.Model.get_context(error_if_none=False) or pm.Model()
    given = {k: v for k, v in zip("KQN", (K, Q, N)) if v is not None}
    given = {k: v if is_symbolic(v) else parameter(k, v) for k, v in given.items()}
    # Everything that can fail comes first, so that an error leaves the model as it was.
    added = [k for k in "KQN" if given.get(k) is None or given[k].name != model.name_for(k)]
    for name in ["pattern", *added, *["spread"] * (K is None), *["mean_count"] * (N is None)]:
        if model.name_for(name) in model.named_vars:
            raise ValueError(
                f"The model already has a variable {name!r}. Pass it as K=, Q= or N= if it is one "
                "of those, or call hierarchical_model inside a nested pm.Model('prefix')."
            )
    with model:
        height = zero_height(f, region, data, nodes, vectorized)
        ZeroProcess._build(height, region, observed=observed, K=1, Q=1, N=1, capacity=capacity)
        scale = _typical_size(height)

        Q = adopt(model, "Q", given["Q"]) if "Q" in given else _log_normal("Q", *_Q_PRIOR)
        if "K" in given:
            K = adopt(model, "K", given["K"])
        else:
            # Near an isolated zero K |f|^Q has mean d / Q, so this spread barely moves with Q.
            spread = _log_normal("spread", scale / 3, _spread_of_spread(height))
            # Once it passes the size of f the pattern is nearly flat, and K is kept from falling
            # as its Q-th power, which would make a funnel.
            ratio = scale / spread
            K = pm.Deterministic("K", region.d / Q * scale**-Q * ratio**_FLAT * (1 + ratio) ** (Q - _FLAT))
        if "N" in given:
            N = adopt(model, "N", given["N"])
        else:
            rule = [part[0] for part in height.rule(height.inputs)]
            N = pm.Deterministic("N", _log_normal("mean_count", *_COUNT_PRIOR) / kept_volume(rule, K, Q))
            capacity = capacity or max(_CAPACITY, *(room_for(2 * x.shape[1]) for x in data), 0)
        ZeroProcess("pattern", height, region, K=K, Q=Q, N=N, observed=observed, capacity=capacity)
    return model


def _log_normal(name: str, median: float, sigma: float) -> Any:
    return pm.LogNormal(name, np.log(median), sigma)


def _typical_size(height: Height) -> float:
    """The median of |f| where it is not 0, over the window and the prior of f's variables."""
    medians = []
    for values in typical_values(height)[:50]:
        h, w = height.numeric_rule(values)
        if w[h > 1e-90].sum() > 0:
            h, w = h[h > 1e-90], w[h > 1e-90]
            order = np.argsort(h)
            medians.append(np.interp(w.sum() / 2, w[order].cumsum() - w[order] / 2, h[order]))
    if not medians:
        raise ValueError("f is 0 throughout the window, so K and Q have no meaning. Check f.")
    return float(np.median(medians))


def _spread_of_spread(height: Height) -> float:
    """As wide as allows every prior pattern to be integrated and drawn: peaks shrink as spread^d."""
    sigma = max(1.5 / height.region.d, 0.6)
    return min(sigma, 1.0) if height.inputs else sigma
