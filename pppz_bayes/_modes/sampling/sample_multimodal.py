"""`sample_multimodal`."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ..._compat import arviz_data, groups_of
from ..._core.doubts import InputWarning, report, warn
from ..._model.bambi_terms import as_fitted, names_to_sample
from ..._numerics.mixture import Mixture
from ..._results.doubts import doubts, keep, keeps_doubts
from ..caveats import about_the_masses
from ..finder import DEFAULT_EVALS, Finder
from ..result import Modes
from ..reuse import STALE, are_current, check_modes, doubts_of_the_search
from ..target.problem import Problem
from .jump import ModeJump
from .local_nuts import LocalNUTS

# A mode this many nats lighter than the heaviest holds under a thousandth of the draws.
_DEPTH = 7.0


@keeps_doubts
def sample_multimodal(modes: Modes | None = None, **sample_kwargs: Any) -> Any:
    """Run ``pm.sample`` with NUTS and `ModeJump`, so that every chain visits every mode.

    Parameters
    ----------
    modes : Modes, optional
        By default they are searched for, until those heavy enough to matter seem complete. With
        nothing to jump between, this warns and is plain ``pm.sample``. Modes from before the
        model's data changed are searched for again, with a warning.
    **sample_kwargs
        For ``pm.sample``: `draws`, `chains`, `random_seed`, `target_accept`, `model` and so on.

    Returns
    -------
    xarray.DataTree or arviz.InferenceData
        What ``pm.sample`` returns; for a Bambi model, what ``model.fit`` does.
        ``sample_stats["mode"]`` is each draw's nearest mode, as an index into ``modes.points``.

    See Also
    --------
    find_modes : The modes, with their weights.
    ModeJump : The jump alone, to combine with other steps.

    Examples
    --------
    >>> with pm.Model():
    ...     x = pm.NormalMixture("x", [0.3, 0.7], [-20, 20], 1)
    ...     idata = pz.sample_multimodal(chains=1, random_seed=0, progressbar=False)
    >>> round(float((idata.posterior["x"] > 0).mean()), 1)
    0.7
    """
    problem = Problem(sample_kwargs.pop("model", None), "posterior")
    model = problem.model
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
    if problem.bambi is not None:
        if not sample_kwargs.get("return_inferencedata", True):
            raise ValueError(
                "A Bambi model's draws are ArviZ data. Leave out return_inferencedata."
            )
        sample_kwargs.setdefault("var_names", names_to_sample(problem.bambi))
    if modes is not None:
        check_modes(modes, problem.layout)
        if not are_current(modes, problem.layout, problem.logp):
            warn(
                "stale_modes",
                InputWarning,
                f"{STALE}, so they are searched for again. sample_stats['mode'] counts those.",
            )
            modes = None
        else:
            report(doubts_of_the_search(modes))
    if modes is None:
        modes = _heavy_modes(problem, sample_kwargs)
    sample = _with_jumps if len(modes._components.mode) > 1 else _without_jumps
    idata = sample(problem, modes, sample_kwargs)
    if problem.bambi is None:
        keep(idata, doubts(problem.model))
        return idata
    groups = groups_of(idata)
    for name in groups.keys() & {"posterior", "warmup_posterior"}:
        groups[name] = as_fitted(problem.bambi, groups[name])
    return arviz_data(groups)


def _heavy_modes(problem: Problem, options: dict[str, Any]) -> Modes:
    rng = np.random.default_rng(deepcopy(options.get("random_seed")))
    finder = Finder(problem, True, {}, rng)
    finder.search(DEFAULT_EVALS, bool(options.get("progressbar", True)), _DEPTH)
    masses = finder.weigh(evidence=False)
    report(about_the_masses(masses))
    return finder.result(masses, evidence=None)


def _without_jumps(problem: Problem, modes: Modes, options: dict[str, Any]) -> Any:
    found = "one mode" if len(modes) else "no proper mode"
    warn(
        "no_jumps",
        InputWarning,
        f"The search found {found}, so there is nothing to jump between: this is plain pm.sample.",
    )
    idata = pm.sample(model=problem.model, **options)
    if hasattr(idata, "sample_stats"):
        shape = idata.sample_stats.sizes["chain"], idata.sample_stats.sizes["draw"]
        mode = np.full(shape, 0 if len(modes) else -1)
        idata.sample_stats["mode"] = xr.DataArray(mode, dims=("chain", "draw"))
    return idata


def _with_jumps(problem: Problem, modes: Modes, options: dict[str, Any]) -> Any:
    layout = problem.layout
    components = modes._components
    if options.pop("nuts_sampler", None) not in (None, "pymc"):
        raise ValueError(
            "Only PyMC's own NUTS can alternate with ModeJump. Leave out nuts_sampler."
        )
    for_nuts = dict(options.pop("nuts", {}))
    for_nuts |= {k: options.pop(k) for k in ("target_accept", "max_treedepth") if k in options}
    compiling = options.get("compile_kwargs")
    if options.get("initvals") is None:
        # Any start will do, for the first jump leaves it; but it must be within a mode.
        start = layout.free(components.centre[components.log_mass.argmax()])
        options["initvals"] = dict(zip(layout.names, start))
    with problem.model:
        mixture = Mixture(components, layout.wrap)
        nuts = LocalNUTS(layout.values, mixture=mixture, compile_kwargs=compiling, **for_nuts)
        return pm.sample(step=[nuts, ModeJump(modes, compile_kwargs=compiling)], **options)
