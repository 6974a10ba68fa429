"""Priors on K, Q and N that follow the units of f and of the window."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..._core.calls.symbolic import is_symbolic
from ..._core.windows.window import PointsLike, WindowLike, as_region
from ..._model.draws import require_float64
from ..._model.priors import Parameter, adopt, parameter
from ..laws.zero import ZeroLaw, kept_volume
from ..observed import read_observed
from ..predictor.predictor import Predictor
from .capacity import room_for
from .distribution import build
from .zero import ZeroProcess, specify_zeros, zero_predictor

# No prior looks at the data. Q is a Beta share of a range, outside which NUTS diverges: above it
# the density has a cliff, and below it N, about exp(d / Q), overflows.
_LEAST_Q = 0.02
_LARGEST_Q = 4.0
_Q_PRIOR = (4.0, 8.0)
# Log-normal, as the mean and standard deviation of the log.
_COUNT_PRIOR = (np.log(60), 1.1)
# A pattern may be very sharp, but a long tail towards flat ones makes NUTS diverge.
_SKEW = 4.0
# The prior on the count passes this in 4 draws out of a million.
_CAPACITY = 8000
# Where f is 0 under a root, the softened graph gives up to this.
_AS_GOOD_AS_0 = 1e-90


def hierarchical_model(
    f: Callable[..., Any],
    window: WindowLike,
    observed: PointsLike | None = None,
    *,
    by: str | None = None,
    K: Parameter | None = None,
    Q: Parameter | None = None,
    N: Parameter | None = None,
    capacity: int | None = None,
    nodes: int | None = None,
    vectorized: bool | None = None,
    model: pm.Model | None = None,
) -> pm.Model:
    """Add `K`, `Q`, `N` and a `ZeroProcess` named `pattern` to a model.

    K, Q and N are strongly correlated, so by default they are deterministics. The sampler works on
    `Q_share` (about Q / 4), `mean_count` and `sharpness`: about the log of how many times smaller
    ``abs(f)`` is at the pattern's points than in the window at large.

    Parameters
    ----------
    f : callable
        The function, written for one point, as for `find_zeros`. If it uses no model variable it
        may be any Python code. Otherwise it must be PyTensor code and `Covariate` calls.
    window : window
        Where the pattern lies: ``(low, high)``, two dates, a list or dict of such pairs, a polygon,
        ``[polygon, (start, end)]`` or a `Window`.
    observed : array_like, DataFrame or GeoDataFrame, or a list of these, optional
        The points, one to a row. A list of such is several independent patterns.
    by : str, optional
        A column of the observed table. Each of its values is one pattern, and the column's name is
        their dim. Their order is that of the model's coordinates for that dim, and otherwise
        pandas's.
    K, Q, N : float, distribution or model variable, optional
        Each replaces its default prior. Give a distribution as ``pm.Gamma.dist(5, 2)``.
    capacity : int, optional
        The most points that a draw can hold; a larger draw is an error. By default it follows from
        the data and the prior. At most 10,000,000.
    nodes : int, optional
        The number of places at which the intensity is evaluated to integrate it, when the function
        uses model variables. By default it follows from the function and the data.
    vectorized : bool, optional
        Whether a function with no model variable takes many points at once. By default this is
        tried and checked.
    model : pymc.Model, optional
        By default the model in context, or else a new one.

    Returns
    -------
    pymc.Model
        The model, with the new variables.

    See Also
    --------
    ZeroProcess : The process alone, for priors of your own.

    Examples
    --------
    >>> model = pz.hierarchical_model(np.cos, (0, 6), observed=[1.4, 1.6, 4.7], Q=1)
    >>> [rv.name for rv in model.free_RVs]
    ['sharpness', 'mean_count']
    """
    region = as_region(window)
    model = model or pm.Model.get_context(error_if_none=False) or pm.Model()
    require_float64(model)
    data = read_observed(observed, region, by, coords=model.coords.get(by))
    given = {k: v for k, v in zip("KQN", (K, Q, N)) if v is not None}
    given = {k: v if is_symbolic(v) else parameter(k, v) for k, v in given.items()}
    with model:
        # Everything that can fail comes first, so that an error leaves the model as it was.
        _check_names_are_free(model, given)
        predictor = zero_predictor(f, region, data, nodes, vectorized)
        build(partial(specify_zeros, predictor, 1, 1, 1, None, None), region, data, capacity)
        scale = _typical_size(predictor)

        if "Q" in given:
            power = adopt(model, "Q", given["Q"])
        else:
            share = pm.Beta("Q_share", *_Q_PRIOR)
            power = pm.Deterministic("Q", _LEAST_Q + (_LARGEST_Q - _LEAST_Q) * share)
        if "K" in given:
            steepness = adopt(model, "K", given["K"])
        else:
            # Near an isolated zero K |f|^Q has mean d / Q, so the sharpness barely moves with Q.
            # For a flat pattern K goes to 0 in step with the ratio, not as its Q-th power, which is
            # a funnel.
            ratio = pt.exp(_skew_normal("sharpness", _usual_sharpness(predictor)))
            stretch = ratio * (1 + ratio) ** (power - 1)
            steepness = pm.Deterministic("K", region.d / power * scale**-power * stretch)
        default_capacity = 0
        if "N" in given:
            peak = adopt(model, "N", given["N"])
        else:
            volume = kept_volume(ZeroLaw(predictor).whole_rule(predictor.inputs), steepness, power)
            peak = pm.Deterministic("N", pm.LogNormal("mean_count", *_COUNT_PRIOR) / volume)
            default_capacity = max([_CAPACITY, *(room_for(2 * x.shape[1]) for x in data.patterns)])
        if data.labels is not None and model.coords.get(by) is None:
            model.add_coord(by, list(data.labels))
        ZeroProcess._register(
            "pattern",
            partial(specify_zeros, predictor, steepness, power, peak, nodes, vectorized),
            region,
            observed=observed,
            by=by,
            capacity=capacity,
            default_capacity=default_capacity,
        )
    return model


def _check_names_are_free(model: pm.Model, given: dict[str, TensorVariable]) -> None:
    names = ["pattern"]
    for name, sampled_as in {"K": "sharpness", "Q": "Q_share", "N": "mean_count"}.items():
        if name not in given:
            names += [name, sampled_as]
        elif given[name].name != model.name_for(name):
            names.append(name)
    for name in names:
        if model.name_for(name) in model.named_vars:
            raise ValueError(
                f"The model already has a variable {name!r}. Pass it as K=, Q= or N= if it is one "
                "of those, or call hierarchical_model inside a nested pm.Model('prefix')."
            )


def _skew_normal(name: str, sigma: float) -> TensorVariable:
    """pm.SkewNormal, drawn from two normals: its own draws leave numba, with a warning."""
    return pm.CustomDist(name, sigma, dist=_skew_draw, logp=_skew_logp, support_point=_skew_start)


def _skew_draw(sigma: TensorVariable, size: TensorVariable) -> TensorVariable:
    return (
        sigma
        * (_SKEW * pm.HalfNormal.dist(size=size) + pm.Normal.dist(size=size))
        / np.hypot(1, _SKEW)
    )


def _skew_logp(value: TensorVariable, sigma: TensorVariable) -> TensorVariable:
    # PyMC's own log cdf uses erfcx, which JAX lacks. Far out, erfc underflows and its tail serves.
    x = -_SKEW * value / sigma / 2**0.5
    near = pt.minimum(x, 20)
    far = pt.maximum(x, 20)
    log_erfc = pt.log(pt.erfc(near)) - (far**2 - 400) - pt.log(far / 20)
    return pm.logp(pm.Normal.dist(0, sigma), value) + log_erfc


def _skew_start(rv: TensorVariable, size: TensorVariable, sigma: TensorVariable) -> TensorVariable:
    return sigma / 2


def _typical_size(predictor: Predictor) -> float:
    """The median of |f| where it is not 0, over the window and the prior of f's variables."""
    medians = []
    for values in predictor.typical[:50]:
        eta, w = (part[0] for part in predictor.numeric_rule(predictor.for_pattern(values, 0)))
        w = w[eta > _AS_GOOD_AS_0]
        eta = eta[eta > _AS_GOOD_AS_0]
        if w.sum() > 0:
            order = np.argsort(eta)
            medians.append(np.interp(w.sum() / 2, w[order].cumsum() - w[order] / 2, eta[order]))
    if not medians:
        raise ValueError("f is 0 throughout the window, so K and Q have no meaning. Check f.")
    return float(np.median(medians))


def _usual_sharpness(predictor: Predictor) -> float:
    """Small enough that every prior pattern, with peaks of exp(-d sharpness), can be drawn."""
    usual = max(1.7 / predictor.region.d, 1.0)
    return min(usual, 1.3) if predictor.inputs else usual
