"""Running one search under its budget, and turning its findings into warnings and a result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._core import trace
from .._core.budget import Budget, OutOfBudget, Progress
from .._core.checks import Array, positive, whole
from .._core.doubts import Doubt, IncompleteWarning, report
from .._core.function import Function
from .._core.limits import refuse_past
from .._core.thinning import check_axes
from .._core.trace import Status
from .._core.windows.window import Region
from .field import F, Findings, StartCounts

# On an interval every evaluated point is kept, at up to 100 bytes each while they are sorted.
MAX_EVALS = 200_000_000
# A search that stops below this share of its budget says what it spent.
_ALL_SPENT = 0.9


def effort_for(region: Region, N: float | None) -> StartCounts:
    if N is None:
        return StartCounts.default(region.d)
    if np.isinf(region.volume):
        raise ValueError("N is a rate per unit volume, and the window is infinite. Leave N out.")
    n = int(np.clip(positive("N", N) * region.volume, 16, MAX_EVALS))
    return StartCounts(n, n)


def check_size(region: Region, max_evals: int) -> int:
    """Refuse a search that is too large. Returns `max_evals` as an int."""
    max_evals = whole("max_evals", max_evals)
    refuse_past(MAX_EVALS, max_evals, "evaluations in max_evals", "Search the window in parts.")
    check_axes(region)
    return int(max_evals)


@contextmanager
def budgeted(region: Region, max_evals: int, progressbar: bool) -> Iterator[Budget]:
    """The budget of a search of one function, with its progress bar."""
    max_evals = check_size(region, max_evals)
    with Progress("Evaluations", max_evals, progressbar) as bar, np.errstate(all="ignore"):
        yield Budget(max_evals, 1, bar)


def guarded(search: Callable[[], Findings[F]], nothing: Findings[F]) -> Findings[F]:
    """What `search` finds, or `nothing` if it is stopped before it can keep anything."""
    try:
        return search()
    except (OutOfBudget, KeyboardInterrupt) as stop:
        nothing.interrupted = isinstance(stop, KeyboardInterrupt)
        return nothing


def level_to_infinity(function: Function, found: F) -> Array:
    """Points that only say that f fades away, or levels off, towards an infinite end."""
    region, window, fading = function.region, function.window, np.zeros(len(found), bool)
    for ends, infinite, side in ((region.low, window.low, -1), (region.high, window.high, 1)):
        for axis in np.flatnonzero(np.isinf(infinite[:, 0])):
            fading |= found.x[axis] == ends[axis]
            last = np.full(function.budget.problems, -np.inf)
            inner = found.isolated & ~fading
            np.maximum.at(last, found.problem[inner], side * found.x[axis, inner])
            beyond = ~found.isolated & (side * found.x[axis] > np.maximum(last[found.problem], 0))
            far = np.abs(region.unstretched(found.x)[axis]) > 1e3 if region.d == 1 else True
            fading |= (
                beyond
                & (function.budget.per_problem(found.problem, beyond & far) > 0)[found.problem]
            )
    return fading


def _doubts(findings: Findings[F], function: Function, noun: str) -> Iterator[Doubt]:
    """Whatever weakens the list."""
    found = findings.found
    budget, (low, high) = function.budget, function.overflow.T
    if findings.interrupted:
        yield Doubt(
            "interrupted",
            IncompleteWarning,
            f"The search was interrupted. It returns the {len(findings.found):,} {noun} found so "
            "far.",
        )
    elif findings.cut_short[0]:
        spans = zip(function.window.axis_labels, low, high)
        where = " and ".join(f"{a:.4g} <= {name} <= {b:.4g}" for name, a, b in spans)
        overflow = ""
        if low[0] <= high[0]:
            overflow = f" f overflowed within {where}: leave that out, or rescale f."
        unspent = ""
        if budget.total < _ALL_SPENT * budget.cap:
            unspent = f" It spent {budget.total:,}, and the rest was too little to settle that."
        trace.log.debug("%s: the search stopped while still unsure", Status.OUT_OF_BUDGET)
        yield Doubt(
            "cut_short",
            IncompleteWarning,
            f"The search ran out of max_evals={budget.cap:,.0f} with {len(findings.found):,} "
            f"{noun} found, and there may be more.{unspent} Raise max_evals or narrow the window; "
            "pz.count_posterior(result) estimates how many there are." + overflow,
        )
    if findings.unexplained:
        yield Doubt(
            "zeros_unexplained",
            IncompleteWarning,
            f"The phase of f around the window's edge counts more zeros than were found, by "
            f"{findings.unexplained:,}. Unless f has a branch cut inside, some were missed: "
            "divide f by any steep factor that has no zeros, or search the window in parts.",
        )
    if len(findings.underflow) and not findings.certain:
        yield Doubt(
            "lost_in_rounding",
            IncompleteWarning,
            "The function underflows to 0.0 in all or part of the window, and seems to have "
            f"{noun} there. They are not listed. Take its logarithm, as a sum of logs if it is a "
            "product, or divide out the factor that fades.",
        )
    if not found.isolated.all():
        yield Doubt(
            "not_isolated",
            IncompleteWarning,
            f"Some {noun} are not isolated: they fill a curve or a patch. "
            f"{np.sum(~found.isolated):,} of the points are samples of it; "
            "result.isolated marks the others. Narrow the window or add an equation to avoid it.",
        )


def conclude(function: Function, findings: Findings[F], noun: str) -> tuple[F, dict[str, Any]]:
    """Report the list's doubts. Returns it sorted, and a result's fields."""
    region, found = function.region, findings.found
    if not findings.interrupted and findings.n_starts[0] >= 100:
        function.require_defined()
    report(_doubts(findings, function, noun))
    found = found[np.lexsort(found.x[::-1])]
    trace.report(Status.ACCEPTED, f"listed among the {noun}", region.unstretched(found.x))
    return found, {
        "points": region.shown(found.x),
        "hits": found.hits,
        "isolated": found.isolated,
        "n_evals": function.budget.total,
        "cut_short": bool(findings.cut_short[0]),
        "_region": function.window.outline(),
        "_evidence": findings.hit_counts(),
    }
