"""`sample_laplace`."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from .._compat import arviz_data, groups_of
from .._core.budget import Progress
from .._core.checks import Array, Seed, whole
from .._core.doubts import report
from .._core.limits import refuse_past
from .._model.draws import current_model
from .._model.priors import prior_mass, size_of
from .._prediction.check import check_fit
from .._prediction.lookup import processes_in
from .._results.doubts import doubts, keep, keeps_doubts
from .._results.meaning import draws_of
from .joint import Joint
from .nested.nested import Nested
from .nested.other_modes import misses_a_mode
from .nested.roles import choose_latent
from .nested.starts import hyperparameter_starts, move_into_support
from .variables import check_continuous, check_size

# The most numbers that the draws may hold. They take 2 GB.
MAX_NUMBERS = 250_000_000
# Each piece of work takes the progress bar this share of the way to the end of its stage.
_ADVANCE = 0.1
_UNMEASURED = (
    "the posterior is too far from Laplace's normal for its mass to be measured. Use "
    "pz.find_modes or pm.sample_smc."
)


@keeps_doubts
def sample_laplace(
    draws: int = 1000,
    *,
    model: pm.Model | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Any:
    """Fit a model with a `GaussianField` in seconds, by a nested Laplace approximation.

    Use it in place of ``pm.sample``. The fields, and the coefficients that are added to them, are
    integrated out by Laplace's method, as in INLA. That leaves a few hyperparameters, such as
    sigma and the length scale, which are integrated numerically. The result is checked against the
    model's exact density, and a warning says if it is poor or misses a mode. The checks of
    `check_integral` run too. A model without a field, such as a Poisson process to compare with,
    is fitted in the same way.

    Parameters
    ----------
    draws : int, default 1000
        The number of draws. They are nearly independent, and form one chain.
    model : pymc.Model, optional
        By default the model in context. Its free variables must be continuous.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    progressbar : bool, default True
        Whether to show progress, once the fit has taken two seconds.

    Returns
    -------
    xarray.DataTree or arviz.InferenceData
        The posterior, with the variables that ``pm.sample`` gives, and the model's data.
        ``posterior.attrs["log_evidence"]`` is the log marginal likelihood. It is NaN if a prior is
        improper or a mass cannot be measured, and ``posterior.attrs["log_evidence_caveat"]`` then
        says why. ``posterior.attrs["hyperparameters"]`` names the variables taken as such.

    Raises
    ------
    ValueError
        If the model has a discrete variable or an unobserved pattern, more than 12,000 latent
        values or 20 hyperparameters, or no smooth peak.

    See Also
    --------
    GaussianField : The random function that makes a Poisson process a Cox process.
    find_modes : With ``integrate=``, maximum likelihood with latent variables integrated out.

    Examples
    --------
    >>> events = np.random.default_rng(0).normal(5, 1.5, 100)
    >>> with pm.Model():
    ...     level, field = pm.Normal("level", 2, 1), pz.GaussianField("field", (0, 10), m=30)
    ...     t = pz.PoissonProcess("t", lambda t: level + field(t), (0, 10), observed=events)
    ...     idata = pz.sample_laplace(500, random_seed=0, progressbar=False)
    ...     abundance = pz.sample_abundance(idata)
    >>> round(float(abundance.mean()), -1)
    100.0
    """
    began = time.perf_counter()
    draws = whole("draws", draws)
    model = current_model(model)
    rng = np.random.default_rng(random_seed)
    variables = [*model.free_RVs, *model.deterministics]
    check_continuous(model)
    latent = choose_latent(model)
    check_size(model, latent, for_draws=True)
    _check_room(draws, variables)

    with Progress("Laplace, %", 100, progressbar) as bar, np.errstate(all="ignore"):
        joint = Joint(model, latent)
        move_into_support(joint)
        stages = _Stages(bar)
        fit = Nested(joint, rng, stages.tick)
        stages.begin(40)
        starts, scale = hyperparameter_starts(joint)
        fit.find_mode(starts, scale)
        stages.begin(50)
        fit.test_normal()
        stages.begin(75)
        x = fit.draw_hyperparameters(draws)
        stages.begin(100)
        u, z = fit.draw_latent(x)
        fit.diagnostics.misses_a_mode = misses_a_mode(joint, u, z, scale, rng)
        fit.diagnostics.shoulders = fit.find_shoulders()
        groups = _as_groups(joint, variables, u, z)

    prior = prior_mass(model, rng)
    measured = np.isfinite(fit.log_evidence)
    if reason := prior.reason or ("" if measured else _UNMEASURED):
        # Not a warning: the draws are judged apart, and most users never read the evidence.
        groups["posterior"].attrs["log_evidence_caveat"] = f"There is no log evidence: {reason}"
    groups["posterior"].attrs.update(
        log_evidence=float(fit.log_evidence - prior.log_mass) if measured else np.nan,
        hyperparameters=", ".join(rv.name for rv in joint.kept),
        sampling_time=time.perf_counter() - began,
    )
    report(fit.diagnostics.doubts(joint))
    for process in processes_in(model).values():
        check_fit(process, groups["posterior"])
    idata = arviz_data(groups)
    keep(idata, doubts(model))
    return idata


class _Stages:
    """Moves a progress bar through stages of work whose lengths are not known beforehand."""

    def __init__(self, bar: Progress) -> None:
        self._bar = bar
        self._done = 0.0
        self._end = 0.0

    def begin(self, end: float) -> None:
        self._done = self._end
        self._end = end

    def tick(self) -> None:
        self._done += _ADVANCE * (self._end - self._done)
        self._bar.update(int(self._done))


def _check_room(draws: int, variables: Sequence[TensorVariable]) -> None:
    each = sum(map(size_of, variables))
    cure = f"Ask for at most {MAX_NUMBERS // max(each, 1):,} draws, or drop a large Deterministic."
    refuse_past(MAX_NUMBERS, float(draws) * each, "numbers in the draws", cure)


def _as_groups(
    joint: Joint, variables: Sequence[TensorVariable], u: Array, z: Array
) -> dict[str, Any]:
    """The posterior and the model's data, as Datasets with the model's dims and coordinates."""
    natural = joint.natural(variables)
    columns = [np.empty((1, len(u), *v.shape), v.dtype) for v in natural(u[0], z[0])]
    for row in range(len(u)):
        for column, value in zip(columns, natural(u[row], z[row])):
            column[0, row] = value
    values = {variable.name: column for variable, column in zip(variables, columns)}
    # PyMC labels a dict of arrays only as a predictive group.
    groups = groups_of(pm.to_inference_data(posterior_predictive=values, model=joint.model))
    groups = {"posterior": groups.pop("posterior_predictive"), **groups}
    return groups | {"posterior": draws_of(arviz_data(groups), "posterior")}
