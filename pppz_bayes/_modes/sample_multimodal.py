"""`sample_multimodal`."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.step_methods.hmc.quadpotential import QuadPotentialFull
from scipy.special import softmax

from .._core.checks import Array
from .._model.draws import current_model
from .density import flat_view
from .find_modes import DEFAULT_EVALS, search_model
from .jump import ModeJump, check_modes
from .result import Components, Modes

# A mode with less of the mass than this has no say in NUTS's metric.
_SLIGHT = 1e-3
# A mode this many nats lighter than the heaviest holds under a thousandth of the draws.
_DEPTH = 7.0


def sample_multimodal(modes: Modes | None = None, **sample_kwargs: Any) -> Any:
    """``pm.sample`` with NUTS and `ModeJump`, so that every chain visits every mode.

    Parameters
    ----------
    modes : Modes, optional
        By default they are searched for, until those heavy enough to matter seem complete. With
        a single mode this is plain ``pm.sample``.
    **sample_kwargs
        For ``pm.sample``: `draws`, `chains`, `random_seed`, `target_accept`, `model` and so on.

    Returns
    -------
    ArviZ data
        ``sample_stats["mode"]`` is each draw's nearest mode, as an index into ``modes.points``.

    Examples
    --------
    >>> with pm.Model():
    ...     x = pm.NormalMixture("x", [0.3, 0.7], [-20, 20], 1)
    ...     idata = pz.sample_multimodal(chains=1, random_seed=0, progressbar=False)
    >>> round(float((idata.posterior["x"] > 0).mean()), 1)
    0.7
    """
    model, seed = current_model(sample_kwargs.pop("model", None)), sample_kwargs.get("random_seed")
    if "step" in sample_kwargs:
        raise ValueError(
            "sample_multimodal chooses the steps. For your own, call pm.sample(step=[..., "
            "pz.ModeJump(modes)])."
        )
    if len(set(model.observed_RVs)) < len(model.observed_RVs):
        raise ValueError(
            "The model lists an observed variable twice, as PyMC 5.28 leaves it after "
            "sample_posterior_predictive, and PyMC cannot sample it. Build the model again."
        )
    layout = flat_view(model)
    if modes is None:
        rng, show = (
            np.random.default_rng(deepcopy(seed)),
            bool(sample_kwargs.get("progressbar", True)),
        )
        modes = search_model(layout, "posterior", {}, DEFAULT_EVALS, rng, show, _DEPTH)
    check_modes(modes, layout)
    components = modes._components
    if len(components.mode) <= 1:
        idata = pm.sample(model=model, **sample_kwargs)
        if hasattr(idata, "sample_stats"):
            shape = idata.sample_stats.sizes["chain"], idata.sample_stats.sizes["draw"]
            mode = np.full(shape, 0 if len(modes) else -1)
            idata.sample_stats["mode"] = xr.DataArray(mode, dims=("chain", "draw"))
        return idata
    if sample_kwargs.pop("nuts_sampler", None) not in (None, "pymc"):
        raise ValueError(
            "Only PyMC's own NUTS can alternate with ModeJump. Leave out nuts_sampler."
        )
    options = dict(sample_kwargs.pop("nuts", {}))
    options |= {
        k: sample_kwargs.pop(k) for k in ("target_accept", "max_treedepth") if k in sample_kwargs
    }
    compiling = {"compile_kwargs": sample_kwargs.get("compile_kwargs")}
    weights = softmax(components.log_mass)
    if sample_kwargs.get("initvals") is None:
        # Any start will do, for the first jump leaves it; but it must be within a mode.
        start = layout.natural(layout.rvs)(components.centre[weights.argmax()])
        sample_kwargs["initvals"] = {rv.name: value for rv, value in zip(layout.rvs, start)}
    with model:
        nuts = pm.NUTS(
            layout.values,
            potential=QuadPotentialFull(_metric(components, weights)),
            **options,
            **compiling,
        )
        return pm.sample(step=[nuts, ModeJump(modes, **compiling)], **sample_kwargs)


def _metric(components: Components, weights: Array) -> Array:
    """The inverse of the modes' mean precision. Adaptation would learn their distances instead."""
    whiten = np.linalg.inv(components.root[weights >= min(_SLIGHT, weights.max())])
    root = np.linalg.inv(np.linalg.qr(np.concatenate(whiten), mode="r"))
    return len(whiten) * root @ root.T
