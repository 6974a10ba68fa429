"""`find_zeros`, and what it shares with `find_extrema`."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._core.budget import Budget, OutOfBudget, Progress
from .._core.checks import Seed, one_of, positive, warn, whole
from .._core.function import Function
from .._core.window import Region, as_region
from .adaptive import AdaptiveSearch, Settings
from .field import Effort, Field, Findings
from .interval.search import LineSearch
from .results import Zeros
from .systems.analytic import ComplexSearch
from .systems.search import RootSearch
from .table import Table
from .unseen import Evidence

# On an interval every evaluated point is kept, at up to 100 bytes each while they are sorted.
MAX_EVALS = 200_000_000
# Jacobians and Hessians grow as the square of this, and a random search is hopeless long before.
MAX_DIMENSION = 100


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
        ``(low, high)``, two complex corners, a list or dict of such pairs, a `Window` or a
        shapely polygon.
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
    given = {
        "K": K,
        "Q": Q,
        "tol": tol,
        "start_tol": start_tol,
        "radius": radius,
        "max_iter": max_iter,
    }
    unused = [name for name, value in given.items() if value is not None]
    if method == "auto" and unused:
        for name in unused:
            positive(name, given[name])
        raise ValueError(
            f"{', '.join(unused)} would have no effect: the default search sets its own scales. "
            "Leave that out, or pass method='adaptive'."
        )
    rng, region = np.random.default_rng(random_seed), as_region(window)

    def search(function: Function) -> Findings:
        if method == "auto":
            return search_zeros(Field(function), effort_for(region, N), rng)
        settings = Settings.read(function, given | {"N": N})
        function.probe()
        return AdaptiveSearch(function, settings, rng).run()

    function, findings = run_search(
        search, f, region, args, max_evals, vectorized, executor, progressbar
    )
    found, shared = conclude(function, findings, "zeros")
    return Zeros(residuals=function.size(found.y), **shared)


def search_zeros(field: Field, effort: Effort, rng: np.random.Generator) -> Findings:
    """Every zero of every problem in the field's batch."""
    with np.errstate(all="ignore"):
        if field.region.d == field.m == 1:
            return LineSearch(field, effort, rng).run()
        if field.planar and field.budget.problems == 1:
            return ComplexSearch(field, effort, rng).run()
        return RootSearch(field, effort, rng).run()


def effort_for(region: Region, N: float | None) -> Effort:
    if N is None:
        return Effort.default(region.d)
    n = int(np.clip(positive("N", N) * region.volume, 16, MAX_EVALS))
    return Effort(n, n)


def check_size(region: Region, max_evals: int) -> int:
    """Refuse a search that is too large. Returns `max_evals` as an int."""
    if whole("max_evals", max_evals) > MAX_EVALS:
        raise ValueError(
            f"max_evals is over the limit of {MAX_EVALS:,}. Search the window in parts."
        )
    if region.d > MAX_DIMENSION:
        raise ValueError(
            f"The window has {region.d} real axes, over the limit of {MAX_DIMENSION}. Fix some of "
            "the variables."
        )
    return int(max_evals)


def run_search(
    search: Callable[[Function], Findings], f: Callable[..., Any], region: Region, args: Any,
    max_evals: int, vectorized: bool | None, executor: Executor | None, progressbar: bool,
) -> tuple[Function, Findings]:  # fmt: skip
    """Run a search of one function under its budget, whatever stops it."""
    max_evals = check_size(region, max_evals)
    with Progress("Evaluations", max_evals, progressbar) as bar:
        function = Function(
            f,
            region,
            args=args,
            vectorized=vectorized,
            budget=Budget(max_evals, 1, bar),
            executor=executor,
        )
        try:
            return function, search(function)
        except (OutOfBudget, KeyboardInterrupt) as stop:
            findings = Findings.empty(region.d, 2, 1)
            findings.interrupted = isinstance(stop, KeyboardInterrupt)
            return function, findings


def evidence_of(findings: Findings) -> Evidence:
    """The evidence of a search of one problem."""
    hits = findings.found.evidence
    return Evidence(
        hits[hits > 0], float(findings.parents[0]), *map(float, findings.overlooked[:, 0])
    )


def warn_if_cut_short(findings: Findings, budget: Budget, noun: str) -> None:
    if findings.interrupted:
        warn(
            f"The search was interrupted. It returns the {len(findings.found):,} {noun} found so "
            "far."
        )
    elif findings.cut_short[0]:
        warn(
            f"The search ran out of max_evals={budget.cap:,.0f} with {len(findings.found):,} "
            f"{noun} found, and there may be more. Raise max_evals or narrow the window; "
            "pz.count_posterior(result) estimates how many there are."
        )


def conclude(function: Function, findings: Findings, noun: str) -> tuple[Table, dict[str, Any]]:
    """Warn of whatever weakens the list. Returns it sorted, and a result's fields."""
    region, found = function.region, findings.found
    if not findings.interrupted and findings.parents[0] >= 100:
        function.require_defined()
    warn_if_cut_short(findings, function.budget, noun)
    if findings.unexplained:
        warn(
            f"The phase of f around the window's edge counts more zeros than were found, by "
            f"{findings.unexplained:,}. Unless f has a branch cut inside, some were missed: "
            "divide f by any steep factor that has no zeros, or search the window in parts."
        )
    if not found.isolated.all():
        warn(
            f"Some {noun} are not isolated: they fill a curve or a patch (underflow to 0.0 makes "
            f"one too). {np.sum(~found.isolated):,} of the points are samples of it; "
            "result.isolated marks the others. Narrow the window or add an equation to avoid it."
        )
    found = found[np.lexsort(found.x[::-1])]
    return found, {
        "points": region.points(found.x),
        "hits": found.hits,
        "isolated": found.isolated,
        "n_evals": function.budget.total,
        "cut_short": bool(findings.cut_short[0]),
        "_region": Region(region.bounds, region.names),
        "_evidence": evidence_of(findings),
    }
