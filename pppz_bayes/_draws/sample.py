"""`sample_zeros` and `sample_extrema`: the search, run for every draw of a fitted model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._compat import group_of
from .._core.budget import Budget, Progress
from .._core.checks import Array, Seed, one_of, warn
from .._core.function import Function
from .._core.window import Region, as_region
from .._extrema.search import SIGNS
from .._model.draws import current_model
from .._process.field import GaussianField
from .._search.run import check_size, effort_for
from .batch import ChunkResult, Task, search_draws
from .curves import FieldCurve, ModelCurve, columns, parameters_of
from .pilot import PILOT_DRAWS, least_effort, pilot_draws
from .result import assemble

MAX_DRAWS = 1_000_000


def sample_zeros(
    f: Callable[..., Any] | str,
    window: Any,
    idata: Any,
    *,
    wrt: Any = None,
    fixed: Mapping[str, Any] | None = None,
    level: Any = 0,
    group: str = "posterior",
    model: Any = None,
    N: float | None = None,
    max_evals: int = 1_000_000,
    vectorized: bool | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Any:
    """Find the zeros of a function at every draw of its parameters.

    A draw that is NaN, whose zeros are not isolated or whose search was cut short is kept,
    flagged in `sample_stats`, and counted in a warning. The first two have a count of NaN.

    Parameters
    ----------
    f : callable or str
        ``f(x, a, b)``, written for one point and one draw, takes variables of `idata` by name.
        Or the name of a model variable, with `wrt`.
    window
        As in `find_zeros`.
    idata : ArviZ data
        At most 1,000,000 draws.
    wrt : str or list of str, optional
        The ``pm.Data`` of which the named variable is a function. Its columns are the window's
        axes.
    fixed : dict, optional
        One value for each other ``pm.Data`` that has a row for each point.
    level : float or sequence of float
        Find where `f` equals this.
    group : str
        The group of `idata` to read, and the name of the result's group.
    model : pymc.Model, optional
        For a named variable; by default the model in context.
    N : float, optional
        Proposals per unit volume for each draw. By default a pilot on some draws chooses it.
    max_evals : int
        The budget of the search, for each draw.
    executor : concurrent.futures.Executor, optional
        Searches chunks of draws on its workers. The result does not depend on their number.
    vectorized, random_seed, progressbar
        As in `find_zeros`. Vectorised, the draws share the points' trailing axis.

    Returns
    -------
    ArviZ data
        `n_zeros` (chain, draw), and `zeros` (chain, draw, zero[, coord]), sorted and padded with
        NaN. A square real system also has `stability`: "stable", "unstable", "saddle" or
        "marginal", as an equilibrium of dx/dt = f.

    Examples
    --------
    >>> with pm.Model():
    ...     a = pm.Uniform("a", 1, 4)
    ...     idata = pm.sample_prior_predictive(50, random_seed=0)
    >>> result = pz.sample_zeros(lambda x, a: x**2 - a, (-3, 3), idata, group="prior")
    >>> float(result.prior["n_zeros"].mean())
    2.0
    """
    region, dataset = as_region(window), group_of(idata, group)
    task = Task(False, None, check_size(region, max_evals))
    function, usable = _bind(f, region, dataset, wrt, fixed, model, vectorized, executor)
    function.shift(level)
    return _run(function, task, usable, dataset, group, N, executor, random_seed, progressbar)


def sample_extrema(
    g: Callable[..., Any] | str,
    window: Any,
    idata: Any,
    *,
    kind: str | None = None,
    wrt: Any = None,
    fixed: Mapping[str, Any] | None = None,
    group: str = "posterior",
    model: Any = None,
    N: float | None = None,
    max_evals: int = 1_000_000,
    vectorized: bool | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Any:
    """Find the interior extrema of a function at every draw of its parameters.

    Parameters
    ----------
    g : callable or str
        Like `f` in `sample_zeros`, with one real output.
    kind : {None, "minimum", "maximum"}
        Keep this kind alone.
    window, idata, wrt, fixed, group, model, N, max_evals, vectorized, executor, random_seed,
    progressbar
        As in `sample_zeros`.

    Returns
    -------
    ArviZ data
        `n_extrema` (chain, draw); `extrema` (chain, draw, extremum[, coord]), sorted and padded
        with NaN; and the `value` and `kind` of each.

    Examples
    --------
    >>> with pm.Model():
    ...     a = pm.Uniform("a", 1, 4)
    ...     idata = pm.sample_prior_predictive(50, random_seed=0)
    >>> result = pz.sample_extrema(lambda x, a: x**3 - a * x, (-3, 3), idata, group="prior")
    >>> result.prior["kind"].values[0, 0].tolist()
    ['maximum', 'minimum']
    """
    one_of("kind", kind, [None, *SIGNS])
    region, dataset = as_region(window), group_of(idata, group)
    task = Task(True, kind, check_size(region, max_evals))
    function, usable = _bind(g, region, dataset, wrt, fixed, model, vectorized, executor)
    return _run(function, task, usable, dataset, group, N, executor, random_seed, progressbar)


def _bind(
    f: Any, region: Region, dataset: Any, wrt: Any, fixed: Mapping[str, Any] | None, model: Any,
    vectorized: bool | None, executor: Executor | None,
) -> tuple[Function, Array]:  # fmt: skip
    """The function with its draws, probed, and the draws that hold no NaN."""
    n = dataset.sizes["chain"] * dataset.sizes["draw"]
    if not 0 < n <= MAX_DRAWS:
        raise ValueError(
            f"There are {n:,} draws; the limit is from 1 to {MAX_DRAWS:,}. Select some with "
            "isel(draw=...)."
        )
    if isinstance(f, GaussianField):
        f = FieldCurve(f, region)
    if hasattr(f, "owner") and f.name:
        f = f.name
    if isinstance(f, str):
        f = ModelCurve(current_model(model), f, wrt, fixed or {}, region)
    elif wrt is not None or fixed is not None:
        raise ValueError(
            "wrt and fixed go with the name of a model variable. Leave them out for a function."
        )
    draws = columns(
        dataset,
        f.parameters if isinstance(f, (ModelCurve, FieldCurve)) else parameters_of(f, dataset),
    )
    usable = np.arange(n)
    for values in draws.values():
        usable = usable[~np.isnan(values).reshape(-1, n).any(axis=0)[usable]]
    if not len(usable):
        raise ValueError(f"Every draw of {', '.join(draws)} holds a NaN. Check the fit.")
    # Neighbouring draws are often equal, which would hide a function that mixes them up.
    some = usable[np.linspace(0, len(usable) - 1, 3).astype(int)]
    function = Function(
        f, region, draws=draws, vectorized=vectorized, budget=Budget(problems=n), executor=executor
    )
    if isinstance(f, ModelCurve):
        f.check_rows(region, draws, some)
    if isinstance(f, (ModelCurve, FieldCurve)):
        function.take_by_draw()
    function.probe_at(some)
    return function, usable


def _run(
    function: Function, task: Task, usable: Array, dataset: Any, group: str, N: float | None,
    executor: Executor | None, random_seed: Seed, progressbar: bool,
) -> Any:  # fmt: skip
    rng, effort = np.random.default_rng(random_seed), effort_for(function.region, N)
    if N is None and len(usable) > 2 * PILOT_DRAWS:
        pilot = function.at_draws(pilot_draws(dict(function.call.draws), usable), executor=executor)
        effort = least_effort(pilot, task, rng)
    chunks: list[ChunkResult] = []
    with Progress("Draws", len(usable), progressbar) as bar:
        try:
            for chunk in search_draws(function, task, usable, effort, rng, executor):
                chunks.append(chunk)
                bar.update(sum(len(h.draws) for h in chunks))
        except KeyboardInterrupt:
            if not chunks:
                raise
            warn("The search was interrupted. The draws that it did not reach have a count of NaN.")
    return assemble(function, task, chunks, usable, dataset, group, executor)
