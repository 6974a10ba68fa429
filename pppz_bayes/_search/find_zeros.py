"""`find_zeros`."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._core.checks import Seed, one_of, positive
from .._core.function import Function
from .._core.window import as_region
from .adaptive import AdaptiveSearch, Settings
from .field import Effort, Field, Findings
from .interval.search import IntervalSearch
from .multiplicity import multiplicities
from .records import Found
from .results import Zeros
from .run import budgeted, conclude, effort_for, guarded, level_to_infinity
from .scales import look_at_every_scale, widened
from .systems.analytic import ComplexSearch
from .systems.search import SystemSearch


def find_zeros(
    f: Callable[..., Any],
    window: Any,
    *,
    args: tuple[Any, ...] = (),
    method: str = "auto",
    K: float | None = None,
    Q: float | None = None,
    N: float | None = None,
    tol: float | None = None,
    start_tol: float | None = None,
    radius: float | None = None,
    max_iter: int | None = None,
    max_evals: int = 5_000_000,
    vectorized: bool | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Zeros:
    """Find every zero of `f` in a window, and say how likely it is that none was missed.

    This is a random search, not a proof. If the budget runs out, or on Ctrl-C, it warns and
    returns what it has. It warns too if the zeros are not isolated.

    Parameters
    ----------
    f : callable
        ``f(x, *args)`` for one point: `x` is a scalar on an interval or rectangle, and
        indexable in a box. It returns a number or a sequence of numbers, NaN or inf where it is
        undefined. It is never called outside the window.
    window
        ``(low, high)``, two complex corners, two dates, a list or dict of such pairs, a `Window`
        or a polygon. A real axis may have infinite ends.
    args : tuple
        Further arguments for `f`.
    method : {"auto", "adaptive"}
        The default needs no settings. "adaptive" is the paper's algorithm, which takes a small
        ``abs(f)`` for a zero; `tune` chooses its settings.
    N : float, optional
        Proposals per unit volume in the first round. Raise it to look for very narrow features.
    K, Q : float, optional
        "adaptive" only: a point is kept with probability ``exp(-K * abs(f)**Q)``.
    tol, start_tol : float, optional
        "adaptive" only: the last (1e-10) and first (0.1) tolerance on ``abs(f)``.
    radius : float, optional
        "adaptive" only: the half-width of the first small windows, as a share of the window's
        sides (0.01). Zeros closer than this come out as one.
    max_iter : int, optional
        "adaptive" only: stop at this level of the tolerance, even if it is above `tol`.
    max_evals : int
        A hard cap on the points passed to `f`; at most 200,000,000.
    vectorized : bool, optional
        Whether `f` takes many points on a trailing axis. By default a probe finds out.
    executor : concurrent.futures.Executor, optional
        Evaluates `f` on its workers. The result does not depend on their number.
    random_seed : int or Generator, optional
    progressbar : bool
        Show a bar once the search has taken two seconds.

    Returns
    -------
    Zeros

    Examples
    --------
    >>> pz.find_zeros(np.cos, (0, 10), random_seed=0).points.round(6)
    array([1.570796, 4.712389, 7.853982])
    >>> pz.find_zeros(lambda v: [v[0]**2 - 1, v[0] - v[1]], [(-2, 2)] * 2, random_seed=0).points
    array([[-1., -1.],
           [ 1.,  1.]])
    """
    one_of("method", method, ["auto", "adaptive"])
    given = dict(K=K, Q=Q, tol=tol, start_tol=start_tol, radius=radius, max_iter=max_iter)
    unused = [name for name, value in given.items() if value is not None]
    if method == "auto" and unused:
        for name in unused:
            positive(name, given[name])
        raise ValueError(
            f"{', '.join(unused)} would have no effect: the default search sets its own scales. "
            "Leave that out, or pass method='adaptive'."
        )
    rng, region = np.random.default_rng(random_seed), as_region(window, infinite=method == "auto")

    def search(function: Function) -> Findings[Found]:
        if method == "auto":
            look_at_every_scale(function)
            return search_zeros(Field(function), widened(effort_for(region, N), function), rng)
        settings = Settings.read(function, given | {"N": N})
        function.probe()
        return AdaptiveSearch(function, settings, rng).run()

    with budgeted(region, max_evals, progressbar) as budget:
        function = Function(
            f, region, args=args, vectorized=vectorized, budget=budget, executor=executor
        )
        findings = guarded(lambda: search(function), Findings.empty(region.d, 2, 1))
        found = findings.found = findings.found[~level_to_infinity(function, findings.found)]
        found = findings.found = found[np.lexsort(found.x[::-1])]
        unknown = findings.interrupted or not len(found)
        orders = (
            np.zeros(len(found), int)
            if unknown
            else multiplicities(Field(function), found.x, found.isolated)
        )
    found, shared = conclude(function, findings, "zeros")
    return Zeros(residuals=function.size(found.y), _orders=orders, **shared)


def search_zeros(field: Field, effort: Effort, rng: np.random.Generator) -> Findings[Found]:
    """Every zero of every problem in the field's batch."""
    with np.errstate(all="ignore"):
        if field.region.d == field.m == 1:
            return IntervalSearch(field, effort, rng).run()
        if field.planar and field.budget.problems == 1:
            return ComplexSearch(field, effort, rng).run()
        return SystemSearch(field, effort, rng).run()
