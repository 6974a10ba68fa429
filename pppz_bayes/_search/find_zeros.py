"""`find_zeros`."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._core.checks import Seed, one_of, positive
from .._core.function import Function
from .._core.records import Found, FoundZeros
from .._core.windows.window import as_region
from .._results.doubts import keeps_doubts
from .adaptive import AdaptiveSearch, Settings
from .field import Findings, StartCounts, VectorField
from .float_range import without_underflow_in_a_box
from .interval.search import IntervalSearch
from .interval.sketch import is_costly, sketched, zeros_of_a_sketch
from .multiplicity import multiplicities
from .proof.zeros import ZerosAttempt
from .results import Zeros
from .run import budgeted, conclude, effort_for, guarded, level_to_infinity
from .scales import look_at_every_scale, widened
from .systems.analytic import ComplexSearch
from .systems.search import SystemSearch


@keeps_doubts
def find_zeros(
    f: Callable[..., Any],
    window: Any,
    *,
    args: tuple[Any, ...] = (),
    method: str = "auto",
    prove: bool | None = None,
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

    If `f` is a formula in NumPy, SciPy or PyTensor, interval arithmetic usually proves that the
    list is complete. Whatever that leaves open is searched from random starts. If the budget runs
    out, or on Ctrl-C, it warns and returns what it has. It warns too if the zeros are not isolated,
    or if `f` overflows in part of the window.

    Parameters
    ----------
    f : callable
        ``f(x, *args)`` for one point: `x` is a scalar on an interval or rectangle, and
        indexable in a box. It returns a number or a sequence of numbers, NaN or inf where it is
        undefined. It is never called outside the window.
    window : tuple, list, dict, Window or polygon
        ``(low, high)``, two complex corners, two dates, a list or dict of such pairs, a `Window`
        or a polygon. A real axis may have infinite ends.
    args : tuple
        Further arguments for `f`.
    method : {"auto", "adaptive"}
        The default needs no settings. "adaptive" is the paper's algorithm, which takes a small
        ``abs(f)`` for a zero; `tune` chooses its settings.
    prove : bool, optional
        By default a proof is tried for up to about a second, and the search takes over in silence
        if there is none. True lets the proof examine up to `max_evals` boxes, and raises an error
        if the code of `f` cannot be followed. False does not try.
    K, Q : float, optional
        "adaptive" only: a point is kept with probability ``exp(-K * abs(f)**Q)``.
    N : float, optional
        Proposals per unit volume in the first round. Raise it to look for very narrow features.
        Without it, a function on an interval that is no formula and takes one point at a time is
        taken to be costly, and gets under 1,000 calls if its shape is plain.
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
        Makes the search repeatable. A proof uses no random numbers.
    progressbar : bool
        Show a bar once the search has taken two seconds.

    Returns
    -------
    Zeros
        The points, and what is known of them and of any that were missed.

    See Also
    --------
    find_extrema : The same for minima, maxima and saddles.
    sample_zeros : The zeros of each posterior draw.
    count_posterior : The posterior of the number of zeros.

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
    one_of("prove", prove, [None, True, False])
    if method == "adaptive":
        if prove:
            raise ValueError("The paper's algorithm gives no proof. Leave out method='adaptive'.")
        prove = False
    rng, region = np.random.default_rng(random_seed), as_region(window, infinite=method == "auto")

    effort = effort_for(region, N) if method == "auto" else StartCounts.default(region.d)

    def search() -> Findings[FoundZeros]:
        if method == "adaptive":
            settings = Settings.read(function, given | {"N": N})
            function.probe()
            return _described(function, AdaptiveSearch(function, settings, rng).run())
        costly = N is None and not attempt.recorded and is_costly(function)
        if costly and (plain := sketched(zeros_of_a_sketch, function, rng)[0]):
            zeros = FoundZeros.unverified(plain.found)
            zeros.order[:] = 1
            return plain.listing(zeros)
        look_at_every_scale(function)
        findings = search_zeros(VectorField(function), widened(effort, function), rng)
        return _described(function, findings)

    with budgeted(region, max_evals, progressbar) as budget:
        function = Function(
            f, region, args=args, vectorized=vectorized, budget=budget, executor=executor
        )
        attempt = ZerosAttempt(function, prove, bool(vectorized), progressbar)
        empty = Findings.empty(region.d, 2, 1)
        nothing = empty.listing(FoundZeros.unverified(empty.found))
        findings = attempt.run(lambda: guarded(search, nothing))
    found, shared = conclude(function, findings, "zeros")
    return Zeros(
        residuals=function.size(found.y),
        _orders=found.order,
        _enclosures=None if attempt.undecided is None else found.enclosure,
        _undecided=attempt.undecided,
        **shared,
    )


def _described(function: Function, findings: Findings[Found]) -> Findings[FoundZeros]:
    """The search's zeros with their multiplicities."""
    found = findings.found[~level_to_infinity(function, findings.found)]
    found = found[np.lexsort(found.x[::-1])]
    zeros = FoundZeros.unverified(found)
    if len(found) and not findings.interrupted:
        zeros.order = multiplicities(VectorField(function), found.x, found.isolated)
    return findings.listing(zeros)


def search_zeros(
    field: VectorField, effort: StartCounts, rng: np.random.Generator
) -> Findings[Found]:
    """Every zero of every problem in the field's batch."""
    with np.errstate(all="ignore"):
        if field.region.d == field.m == 1:
            return IntervalSearch(field, effort, rng).run()
        analytic = field.planar and field.budget.problems == 1
        findings = (ComplexSearch if analytic else SystemSearch)(field, effort, rng).run()
        without_underflow_in_a_box(field, field.region, findings)
        return findings
