"""After a fit: would a better integral, or a better basis for a field, have moved the posterior?"""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt

from .._compat import group_of
from .._core.checks import Array, warn
from .._core.quadrature import MAX_NODES
from .._model.draws import at_draws, current_model, spread_rows
from .._process.height.random_height import RandomHeight
from .._process.terms.field import check_basis
from .lookup import Process, all_processes, find_process

# In posterior standard deviations.
_TOLERATED = 0.25
_DRAWS, _QUICK = 40, 16
# How many times the nodes of a rule its check has.
_FINER = 5


def check_integral(
    idata: Any, name: str | None = None, *, group: str = "posterior", model: Any = None
) -> float:
    """Warn if a finer integration rule would move the posterior of a model's point processes.

    It warns above 0.25 standard deviations, and advises a `nodes=` that is enough. It also checks
    an ``integral=`` of your own, and the basis of a `GaussianField`. The functions that report on a
    fit run it for you.

    Parameters
    ----------
    idata
        Draws from the model. Forty of them, evenly spaced, are checked.
    name : str, optional
        One point process; by default all of them.
    group : str
    model : pymc.Model, optional

    Returns
    -------
    float
        The largest change in logp. A large one is harmless if it is alike at every draw.

    Examples
    --------
    >>> with pm.Model():
    ...     b = pm.Normal("b")
    ...     t = pz.PoissonProcess("t", lambda t: b * t, (0, 2), observed=[0.4, 1.3])
    ...     prior = pm.sample_prior_predictive(20, var_names=["b"], random_seed=0)
    ...     pz.check_integral(prior, group="prior") < 1e-9
    True
    """
    model, dataset = current_model(model), group_of(idata, group)
    processes = all_processes(model).values() if name is None else [find_process(model, name)]
    return max(_check(process, dataset, _DRAWS) for process in processes)


def check_fit(process: Process, dataset: Any) -> None:
    """The same on fewer draws, for a function that reports on a process's fit."""
    if process.data is not None:
        _check(process, dataset, _QUICK)


def _check(process: Process, dataset: Any, draws: int) -> float:
    height, rows = process.law.height, spread_rows(dataset, draws)
    for basis, _, _ in height.traced.fields if isinstance(height, RandomHeight) else ():
        check_basis(basis, process.model, dataset, rows)
    usual, finer = (_logp(process, dataset, rows, times) for times in (0, _FINER))
    if (shift := _shift(process, usual, finer)) > _TOLERATED:
        moves = f"would move the posterior by about {shift:.2g} standard deviations"
        if "integral" in process.law.parameters:
            warn(
                f"The integral= of {process.rv.name!r} disagrees with a numerical one, which "
                f"{moves}. Check its formula. If the intensity is hard to integrate, check again "
                "with more nodes=."
            )
        else:
            cure = _cure(process, dataset, rows, finer)
            warn(
                f"The integration rule of {process.rv.name!r} is too coarse: a finer one {moves}. "
                f"{cure}"
            )
    return float(np.nan_to_num(np.abs(finer - usual), nan=0, posinf=np.inf).max())


def _logp(process: Process, dataset: Any, rows: Array, finer: int) -> Array:
    value = process.rv if process.data is None else pt.constant(process.data)
    logp = process.law.logp(value, process.arguments, finer).sum()
    return np.ravel(list(at_draws(process.model, [logp], dataset, rows, interpret=True)))


def _shift(process: Process, usual: Array, finer: Array) -> float:
    """Reweighting draws by exp(change) moves any mean by at most the change's sd, to first order.

    A change that is alike at all of them still moves the intensity's level, whose sd is 1/sqrt(n).
    """
    possible = np.isfinite(usual) | np.isfinite(finer)
    change = finer[possible] - usual[possible]
    if not np.isfinite(change).all() or not len(change):
        return np.inf if len(change) else 0.0
    n = 100 if process.data is None else max(np.isfinite(process.data[..., 0]).sum(), 1)
    return float(max(change.std(), abs(change.mean()) / n**0.5))


def _cure(process: Process, dataset: Any, rows: Array, logp: Array) -> str:
    """The first size of rule that the next finer one agrees with."""
    height = process.law.height
    if not isinstance(height, RandomHeight):
        return "Widen the intensity's peaks, or shrink the window."
    size = max(height.sizes)
    times = _FINER
    while times * size <= MAX_NODES:
        if times * size * _FINER > MAX_NODES:
            return f"Pass nodes={min(2 * times * size, MAX_NODES)}, sample and check again."
        logp, coarser = _logp(process, dataset, rows, times * _FINER), logp
        if _shift(process, coarser, logp) < _TOLERATED / 3:
            return f"Pass nodes={times * size} and sample again."
        times *= _FINER
    return "More nodes are over the limit: give integral=, or shrink the window."
