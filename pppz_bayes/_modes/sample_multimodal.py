"""`sample_multimodal`."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from scipy.special import softmax

from .._core.checks import warn
from .._model.draws import current_model
from .caveats import about_the_masses
from .density import flat_view
from .find_modes import DEFAULT_EVALS, Finder
from .jump import ModeJump, check_modes
from .local_nuts import LocalNUTS
from .mixture import Mixture
from .result import Modes

# A mode this many nats lighter than the heaviest holds under a thousandth of the draws.
_DEPTH = 7.0


def sample_multimodal(modes: Modes | None = None, **sample_kwargs: Any) -> Any:
    """``pm.sample`` with NUTS and `ModeJump`, so that every chain visits every mode.

    Parameters
    ----------
    modes : Modes, optional
        By default they are searched for, until those heavy enough to matter seem complete. With
        nothing to jump between, this warns and is plain ``pm.sample``.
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
        finder = Finder(layout, "posterior", True, {}, np.random.default_rng(deepcopy(seed)))
        finder.search(DEFAULT_EVALS, bool(sample_kwargs.get("progressbar", True)), _DEPTH)
        masses = finder.weigh(evidence=False)
        about_the_masses(masses)
        modes = finder.result(masses, covariances=False)
    check_modes(modes, layout)
    components = modes._components
    if len(components.mode) <= 1:
        found = "one mode" if len(modes) else "no proper mode"
        warn(
            f"The search found {found}, so there is nothing to jump between: this is plain "
            "pm.sample."
        )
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
        start = layout.free(components.centre[weights.argmax()])
        sample_kwargs["initvals"] = {rv.name: value for rv, value in zip(layout.rvs, start)}
    with model:
        nuts = LocalNUTS(
            layout.values, mixture=Mixture(components, layout.wrap), **options, **compiling
        )
        return pm.sample(step=[nuts, ModeJump(modes, **compiling)], **sample_kwargs)
