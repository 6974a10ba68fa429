"""`find_extrema`."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.checks import Seed, one_of
from .._core.doubts import IncompleteWarning, warn
from .._core.function import Function
from .._core.windows.window import as_region
from .._results.doubts import keeps_doubts
from .._search.interval.sketch import is_costly, sketched
from .._search.run import budgeted, conclude, effort_for, guarded
from .._search.scales import look_at_every_scale, widened
from .classify import KINDS
from .proof import ExtremaAttempt
from .result import Extrema
from .search import SIGNS, ExtremaSearch, Result, no_extrema, of_the_kind
from .turns import extrema_of_a_sketch


@keeps_doubts
def find_extrema(
    g: Callable[..., Any],
    window: Any,
    *,
    kind: str | None = None,
    prove: bool | None = None,
    args: tuple[Any, ...] = (),
    N: float | None = None,
    max_evals: int = 20_000_000,
    vectorized: bool | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Extrema:
    """Find every minimum, maximum and saddle of `g`, at kinks and on the boundary too.

    If `g` is a formula in NumPy, SciPy or PyTensor, interval arithmetic usually proves that the
    list is complete. Whatever that leaves open is searched from random starts. It warns if the
    search was cut short, if the extrema are not isolated, or if `g` has a pole or overflows.

    Parameters
    ----------
    g : callable
        Like `f` in `find_zeros`, returning one real number. A proof uses exact derivatives, and
        so does a search of PyTensor code. Otherwise the search takes differences, which cannot
        separate extrema closer than about 1e-5 of the window.
    window : tuple, list, dict, Window or polygon
        Where to look, as in `find_zeros`.
    kind : {None, "minimum", "maximum"}
        Look for this kind alone, which in a box takes far fewer evaluations.
    prove : bool, optional
        By default a proof is tried for up to about a second. True lets it examine up to
        `max_evals` boxes, and raises an error if the code of `g` cannot be followed. False does
        not try.
    args : tuple
        Further arguments for `g`.
    N : float, optional
        Random starts per unit volume in the search's first round. Without it, a costly function
        gets few calls, as in `find_zeros`.
    max_evals : int
        A hard cap on the points passed to `g`; at most 200,000,000.
    vectorized : bool, optional
        Whether `g` takes many points on a trailing axis. By default a probe finds out.
    executor : concurrent.futures.Executor, optional
        Evaluates `g` on its workers. The result does not depend on their number.
    random_seed : int or Generator, optional
        Makes the search repeatable.
    progressbar : bool
        Show a bar once the work has taken two seconds.

    Returns
    -------
    Extrema
        The points, with their kinds and values.

    See Also
    --------
    find_zeros : The same for zeros.
    sample_extrema : The extrema of each posterior draw.
    find_modes : The modes of a PyMC model.

    Examples
    --------
    >>> extrema = pz.find_extrema(lambda x: x**3 - 3 * x, (-2, 3), random_seed=0)
    >>> extrema.points.round(6), extrema.kinds.tolist()
    (array([-2., -1.,  1.,  3.]), ['minimum', 'maximum', 'minimum', 'maximum'])
    >>> extrema.global_max.value
    18.0
    """
    one_of("kind", kind, [None, *SIGNS])
    one_of("prove", prove, [None, True, False])
    rng, region = np.random.default_rng(random_seed), as_region(window, infinite=True)

    with budgeted(region, max_evals, progressbar) as budget:
        function = Function(
            g, region, args=args, vectorized=vectorized, budget=budget, executor=executor
        )
        search = ExtremaSearch(function, effort_for(region, N), rng)

        def run() -> Result:
            costly = N is None and not attempt.recorded and is_costly(function)
            if costly and (plain := sketched(extrema_of_a_sketch, function, rng)[0]):
                return of_the_kind(plain, kind, boundary=True)
            look_at_every_scale(function, extrema=True)
            search.effort = widened(search.effort, function)
            return search.run(kind)

        attempt = ExtremaAttempt(function, kind, prove, bool(vectorized), progressbar)
        findings = attempt.run(lambda: guarded(run, no_extrema(region.d, 1)))
        has_pole = search.poles.any() and not (findings.certain or attempt.rules_out_poles())
    if has_pole:
        warn(
            "pole",
            IncompleteWarning,
            "The function is unbounded: it has a pole, which is not listed, so global_min and "
            "global_max are only the most extreme of the others. Leave the pole out of the window.",
        )
    found, shared = conclude(function, findings, "extrema")
    kinds, edge = KINDS[found.kind], found.on_boundary
    extrema = Extrema(
        values=found.y[0], residuals=found.slope, kinds=kinds, on_boundary=edge, **shared
    )
    return replace(extrema, proved=attempt.is_proved(extrema.prob_complete))
