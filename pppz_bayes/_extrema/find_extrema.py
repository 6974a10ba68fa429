"""`find_extrema`."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._core.checks import Seed, one_of, warn
from .._core.function import Function
from .._core.window import as_region
from .._search.run import budgeted, conclude, effort_for, guarded
from .._search.scales import look_at_every_scale, widened
from .classify import KINDS
from .result import Extrema
from .search import SIGNS, ExtremaSearch, Result, no_extrema


def find_extrema(
    g: Callable[..., Any],
    window: Any,
    *,
    kind: str | None = None,
    args: tuple[Any, ...] = (),
    N: float | None = None,
    max_evals: int = 20_000_000,
    vectorized: bool | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Extrema:
    """Find every minimum, maximum and saddle of `g`, at kinks and on the boundary too.

    This is a random search, not a proof. It warns if it was cut short, if the extrema are not
    isolated, or if `g` has a pole.

    Parameters
    ----------
    g : callable
        Like `f` in `find_zeros`, returning one real number. The gradient is exact for PyTensor
        code. Otherwise it is taken by differences, which cannot separate extrema closer than
        about 1e-5 of the window.
    kind : {None, "minimum", "maximum"}
        Search for this kind alone, which in a box takes far fewer evaluations.
    window, args, N, max_evals, vectorized, executor, random_seed, progressbar
        As in `find_zeros`.

    Returns
    -------
    Extrema

    Examples
    --------
    >>> extrema = pz.find_extrema(lambda x: x**3 - 3 * x, (-2, 3), random_seed=0)
    >>> extrema.points.round(6), extrema.kinds.tolist()
    (array([-2., -1.,  1.,  3.]), ['minimum', 'maximum', 'minimum', 'maximum'])
    >>> extrema.global_max.value
    18.0
    """
    one_of("kind", kind, [None, *SIGNS])
    rng, region = np.random.default_rng(random_seed), as_region(window, infinite=True)

    with budgeted(region, max_evals, progressbar) as budget:
        function = Function(
            g, region, args=args, vectorized=vectorized, budget=budget, executor=executor
        )
        search = ExtremaSearch(function, effort_for(region, N), rng)

        def run() -> Result:
            look_at_every_scale(function, extrema=True)
            search.effort = widened(search.effort, function)
            return search.run(kind)

        findings = guarded(run, no_extrema(region.d, 1))
    if search.poles.any():
        warn(
            "The function is unbounded: it has a pole, which is not listed, so global_min and "
            "global_max are only the most extreme of the others. Leave the pole out of the window."
        )
    found, shared = conclude(function, findings, "extrema")
    kinds, edge = KINDS[found.kind], found.on_boundary
    return Extrema(
        values=found.y[0], residuals=found.slope, kinds=kinds, on_boundary=edge, **shared
    )
