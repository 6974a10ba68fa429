"""`sample_zeros` and `sample_extrema`: the search, run for every draw of a fitted model."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from itertools import chain
from typing import Any

import numpy as np

from .._core.budget import Progress
from .._core.checks import Array, Seed, one_of
from .._core.doubts import IncompleteWarning, warn
from .._core.function import Function
from .._core.windows.window import as_region
from .._extrema.search import SIGNS
from .._results.doubts import inheriting, keeps_doubts
from .._results.meaning import draws_of
from .._search.interval.sketch import is_costly
from .._search.run import check_size, effort_for
from .._search.scales import look_at_every_scale, widened
from .batch import ChunkResult, Task, in_order, search_draws, sketch_draw
from .cases import Case, Question
from .layout import ResultLayout
from .pilot import PILOT_DRAWS, least_effort, pilot_draws


@keeps_doubts
def sample_zeros(
    f: Callable[..., Any] | str,
    window: Any,
    idata: Any,
    *,
    wrt: Any = None,
    by: str | Sequence[str] | None = None,
    fixed: Mapping[str, Any] | None = None,
    level: Any = 0,
    derivative: int = 0,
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
        A function ``f(x, a, b)`` of one point and one draw, which takes variables of `idata` by
        name. ``f(x, **draw)`` gets them all, whatever their names. Or the name of a model variable,
        with `wrt`; an observed variable stands for its mean.
    window : tuple, list, dict or Window
        Where to search, as in `find_zeros`.
    idata : InferenceData or DataTree
        The draws, as ``pm.sample`` returns them. There may be at most 1,000,000.
    wrt : str or list of str, optional
        The ``pm.Data`` that is the input of the named variable. Its columns are the window's
        axes. For a Bambi model, one column of its data.
    by : str, list of str or dict, optional
        Search once for each label of this dim, or each value of this ``pm.Data`` or Bambi column.
        A function gets one label's part of each variable. ``{"c": values}`` searches once for
        each of these values of an argument or input.
    fixed : dict, optional
        One label or value for each other such dim, argument, ``pm.Data`` or column.
    level : float or sequence of float
        Find where `f` equals this: one for each output, or several to search one output for.
    derivative : {0, 1, 2}
        Search this derivative, on an interval. It is exact for PyTensor code.
    group : str
        The group of `idata` to read, and the name of the result's group.
    model : pymc.Model or bambi.Model, optional
        The model of a named variable. By default, the one in context.
    N : float, optional
        Starting points per unit volume for each draw. By default it is chosen from some draws.
    max_evals : int
        The budget of the search, for each draw.
    vectorized : bool, optional
        Whether the function takes many points, and their draws, on a trailing axis. By default a
        probe finds out.
    executor : concurrent.futures.Executor, optional
        Searches chunks of draws on its workers. The result does not depend on their number.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    progressbar : bool
        Show a bar once the work has taken two seconds.

    Returns
    -------
    InferenceData or DataTree
        It has `n_zeros` (chain, draw), and `zeros` (chain, draw, zero[, coord]), sorted and padded
        with NaN. Groups and levels are further dims, after `draw`. On an interval each zero has a
        `direction`: "rising", "falling" or "touching". A square real system has `stability`:
        "stable", "unstable", "saddle" or "marginal", which means something only if f is dx/dt.

    See Also
    --------
    summarize_zeros : A table of the result.
    plot_zeros : Draws it.
    sample_extrema : The same for peaks and troughs.
    sample_bifurcations : Where the number of zeros changes along a parameter.

    Examples
    --------
    >>> with pm.Model():
    ...     a = pm.Uniform("a", 1, 4)
    ...     idata = pm.sample_prior_predictive(50, random_seed=0)
    >>> result = pz.sample_zeros(lambda x, a: x**2 - a, (-3, 3), idata, group="prior")
    >>> float(result.prior["n_zeros"].mean())
    2.0
    """
    region, dataset = as_region(window, infinite=True), draws_of(idata, group)
    task = Task(False, None, check_size(region, max_evals))
    question = Question(
        f, region, dataset, wrt, by, fixed, model, vectorized, executor, level, derivative
    )
    return inheriting(_answer(question, task, group, N, random_seed, progressbar), dataset)


@keeps_doubts
def sample_extrema(
    g: Callable[..., Any] | str,
    window: Any,
    idata: Any,
    *,
    kind: str | None = None,
    wrt: Any = None,
    by: str | Sequence[str] | None = None,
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

    Extrema on the window's edge are not listed. Troubled draws are flagged as in `sample_zeros`.

    Parameters
    ----------
    g : callable or str
        Like `f` in `sample_zeros`, with one real output.
    window : tuple, list, dict or Window
        Where to search, as in `find_zeros`.
    idata : InferenceData or DataTree
        The draws, as ``pm.sample`` returns them. There may be at most 1,000,000.
    kind : {None, "minimum", "maximum"}
        Keep this kind alone.
    wrt : str or list of str, optional
        The ``pm.Data`` that is the input of the named variable. Its columns are the window's
        axes. For a Bambi model, one column of its data.
    by : str, list of str or dict, optional
        Search once for each label of this dim, or each value of this ``pm.Data`` or Bambi column.
        A function gets one label's part of each variable. ``{"c": values}`` searches once for
        each of these values of an argument or input.
    fixed : dict, optional
        One label or value for each other such dim, argument, ``pm.Data`` or column.
    group : str
        The group of `idata` to read, and the name of the result's group.
    model : pymc.Model or bambi.Model, optional
        The model of a named variable. By default, the one in context.
    N : float, optional
        Starting points per unit volume for each draw. By default it is chosen from some draws.
    max_evals : int
        The budget of the search, for each draw.
    vectorized : bool, optional
        Whether the function takes many points, and their draws, on a trailing axis. By default a
        probe finds out.
    executor : concurrent.futures.Executor, optional
        Searches chunks of draws on its workers. The result does not depend on their number.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    progressbar : bool
        Show a bar once the work has taken two seconds.

    Returns
    -------
    InferenceData or DataTree
        It has `n_extrema` (chain, draw); `extrema` (chain, draw, extremum[, coord]), sorted and
        padded with NaN; and the `value` and `kind` of each.

    See Also
    --------
    summarize_zeros : A table of the result.
    plot_extrema : Draws it.
    sample_zeros : The same for zeros and crossings of a level.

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
    region, dataset = as_region(window, infinite=True), draws_of(idata, group)
    task = Task(True, kind, check_size(region, max_evals))
    question = Question(g, region, dataset, wrt, by, fixed, model, vectorized, executor)
    return inheriting(_answer(question, task, group, N, random_seed, progressbar), dataset)


def _answer(
    question: Question, task: Task, group: str, N: float | None, seed: Seed, progressbar: bool
) -> Any:
    rng, layout = np.random.default_rng(seed), ResultLayout(question, task)
    with Progress("Draws", len(question) * question.draws, progressbar) as bar:
        done, interrupted = 0, False
        for case in question:
            chunks: list[ChunkResult] = []
            try:
                for chunk in () if interrupted else _search(case, task, N, rng, question.executor):
                    layout.require_room(chunk)
                    chunks.append(chunk)
                    bar.update(done := done + len(chunk.draws))
            except KeyboardInterrupt:
                if not done:
                    raise
                interrupted = True
                warn(
                    "interrupted",
                    IncompleteWarning,
                    "The search was interrupted. The draws that it did not reach have a count of "
                    "NaN.",
                )
            layout.add(case, chunks)
    return layout.finish(group)


def _search(
    case: Case, task: Task, N: float | None, rng: np.random.Generator, executor: Executor | None
) -> Iterator[ChunkResult]:
    function, usable = case.function, case.usable
    effort = effort_for(function.window, N)
    if N is None and is_costly(function):
        usable = yield from _sketches(function, task, usable, rng, executor)
        if not len(usable):
            return
    rows = pilot_draws(dict(function.call.draws), usable)
    pilot = function.at_draws(rows[:: len(rows) // 8 + 1], task.max_evals, executor)
    with np.errstate(all="ignore"):
        look_at_every_scale(pilot, task.extrema)
    function.region = pilot.region
    if function.region.stretches:
        effort = widened(effort, function)
    elif N is None and len(usable) > 2 * PILOT_DRAWS:
        effort = least_effort(function.at_draws(rows, executor=executor), task, rng)
    yield from search_draws(function, task, usable, effort, rng, executor)


def _sketches(
    function: Function,
    task: Task,
    draws: Array,
    rng: np.random.Generator,
    executor: Executor | None,
) -> Generator[ChunkResult, None, Array]:
    """Sketch the draws of a costly function. Returns those that are left for the full search.

    With many draws and no noise, a pilot makes that search the cheaper one.
    """
    seeds, done = np.random.SeedSequence(rng.integers(2**63)).spawn(len(draws)), []
    jobs = (
        (function.at_draws(np.array([draw]), task.max_evals), task, draw, seed)
        for draw, seed in zip(draws, seeds)
    )
    first, noisy = sketch_draw(*next(jobs))
    worthwhile = len(first.draws) and (noisy or len(draws) <= 2 * PILOT_DRAWS)
    rest = in_order(sketch_draw, jobs if worthwhile else (), executor)
    for chunk, _ in chain([(first, noisy)], rest):
        done += list(chunk.draws)
        yield chunk
    return np.setdiff1d(draws, done)
