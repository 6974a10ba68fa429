"""After a fit: would a better integral, or a better basis for a field, have moved the posterior?"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._core.doubts import AccuracyWarning, warn
from .._model.draws import current_model, spread_rows
from .._process.audit.audit import Audit, Effort, backgrounds, some_patterns, totals
from .._process.audit.clusters import check_margin
from .._process.audit.first_check import TOLERATED, too_coarse, wrong_integral
from .._process.distributions.rebuilt import check_meaning
from .._process.laws.law import Law
from .._process.predictor.random import RandomPredictor
from .._process.terms.fields.field import check_basis
from .._results.doubts import keeps_doubts
from .._results.meaning import draws_of
from .lookup import Process, all_processes, find_process

# Draws and effort, for `check_integral` and for the functions that report on a fit.
_FULL = 40, Effort(points=2**16, work=2e9)
_QUICK = 16, Effort(points=2**14, work=2e8)
# Each rule that is tried for a cure has this many times the nodes of the last.
_FINER = 5
# A process with no data is judged as if it had this many points.
_USUAL_EVENTS = 100


@keeps_doubts
def check_integral(
    idata: Any, name: str | None = None, *, group: str = "posterior", model: pm.Model | None = None
) -> float:
    """Warn if errors in the integral of the intensity have moved the posterior.

    The model's integral is compared with an estimate from random points, which gets more points
    until its own error is small enough to tell. It warns above 0.25 posterior standard deviations,
    and advises a `nodes=` that is enough. It also checks an ``integral=`` of your own, the basis of
    a `GaussianField`, and the parents' window of a `ClusterProcess`. The functions that report on a
    fit run a quicker form for you.

    Parameters
    ----------
    idata : DataTree or InferenceData
        Draws from the model. Forty of them, evenly spaced, are checked.
    name : str, optional
        One point process; by default all of them.
    group : str, default "posterior"
        The group of `idata` that holds the draws.
    model : pymc.Model, optional
        By default the model in context.

    Returns
    -------
    float
        The largest error in the log density, or 0 if none stands out from that of the random
        points. A large one is harmless if it is alike at every draw, and small beside the root of
        the number of points.

    See Also
    --------
    PoissonProcess : Its `nodes` and `integral` arguments set how the integral is taken.

    Examples
    --------
    >>> with pm.Model():
    ...     b = pm.Normal("b")
    ...     t = pz.PoissonProcess("t", lambda t: b * t, (0, 2), observed=[0.4, 1.3])
    ...     prior = pm.sample_prior_predictive(20, var_names=["b"], random_seed=0)
    ...     pz.check_integral(prior, group="prior") < 1e-9
    True
    """
    model = current_model(model)
    dataset = draws_of(idata, group)
    processes = all_processes(model).values() if name is None else [find_process(model, name)]
    check_meaning(model, [process.rv for process in processes], dataset)
    return max(_check(process, dataset, group == "posterior", *_FULL) for process in processes)


def check_fit(process: Process, dataset: xr.Dataset) -> None:
    """The same with less effort, for a function that reports on a process's fit."""
    if process.data is not None or process.is_counted:
        _check(process, dataset, True, *_QUICK)


def _check(
    process: Process, dataset: xr.Dataset, posterior: bool, n_draws: int, effort: Effort
) -> float:
    law = process.law
    rows = spread_rows(dataset, n_draws)
    name = process.rv.name
    has_unseen_parents = law.has_parents and process.rv.owner.inputs[2] in process.model.free_RVs
    if has_unseen_parents and posterior and process.data is not None:
        fitted = process.intensities(dataset, rows, True, np.random.default_rng(0))
        check_margin(name, fitted, np.hstack(law.unstack(process.data)), TOLERATED)
    if not law.holds_integral:
        return 0.0
    if isinstance(law.predictor, RandomPredictor):
        for basis in {use.basis: None for use in law.predictor.traced.fields}:
            check_basis(basis, process.model, dataset, rows)

    draws = backgrounds(process.intensities(dataset, rows, posterior, np.random.default_rng(0)))
    observed = [] if process.data is None else law.unstack(process.data)
    sizes = np.array([x.shape[1] for x in observed] or [_USUAL_EVENTS] * len(draws[0]))
    if process.is_counted:
        sizes = np.median(totals(draws), axis=0)
    chosen = some_patterns(sizes)
    events = sizes[chosen].sum()
    # Errors in the patterns that are left out are taken to be of the same sign.
    weight = max(sizes.sum() / max(events, 1), 1) ** 0.5
    draws = [[batch[j] for j in chosen] for batch in draws]
    data = np.hstack([np.empty((law.region.d, 0)), *observed])
    audit = Audit(law, draws, data, events, effort, weight)
    verdict = audit.judge(law, TOLERATED)
    if verdict.shift > TOLERATED and law.states_its_integral:
        warn("wrong_integral", AccuracyWarning, wrong_integral(name, verdict.shift))
    elif verdict.shift > TOLERATED:
        warn("coarse_rule", AccuracyWarning, too_coarse(name, verdict.shift, _cure(law, audit)))
    return verdict.largest_change


def _cure(law: Law, audit: Audit) -> str:
    """The first size of rule that the random points agree with."""
    predictor = law.predictor
    if not isinstance(predictor, RandomPredictor):
        return "Widen the intensity's peaks, or shrink the window."
    nodes = max(predictor.size, predictor.nodes or 0)
    while nodes < predictor.most_nodes:
        nodes = min(_FINER * nodes, predictor.most_nodes)
        finer = law.with_predictor(replace(predictor, nodes=nodes, fitted=()))
        if audit.judge(finer, TOLERATED / 3).shift < TOLERATED / 3:
            return f"Pass nodes={nodes} and sample again."
    return "More nodes are over the limit: give integral=, or shrink the window."
