"""`find_branches`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from .._core.budget import Progress
from .._core.calls.calling import Call
from .._core.checks import Seed
from .._core.doubts import Doubt, IncompleteWarning, report
from .._draws.stability import STABILITIES
from .._results.doubts import keeps_doubts
from .._search.run import check_size
from .curves.junctions import KINDS
from .curves.paths import lay_out
from .result import Branches
from .survey import Closeness, Outcome, Survey
from .system.family import Family, read_problem, slot_of

# For a function that takes many points at once, and for one that must be called at each.
_VECTORISED = Closeness(guesses=512, nodes=257, boxes=8192)
_POINT_BY_POINT = Closeness(guesses=128, nodes=129, boxes=8192)
_FEWEST_GUESSES = 32
# The starts, the branches and the check.
_STAGES = 3


@keeps_doubts
def find_branches(
    f: Callable[..., Any],
    window: Any,
    *,
    over: Mapping[str, tuple[float, float]],
    args: tuple[Any, ...] = (),
    max_evals: int = 5_000_000,
    vectorized: bool | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Branches:
    """Follow every zero of `f` as a parameter changes, and find the bifurcations.

    No starting point is needed, and closed loops that touch no other branch are found too. The
    result is checked by a full search for zeros at fresh values of the parameter. If that finds a
    zero whose branch cannot be followed, there is a warning.

    Parameters
    ----------
    f : callable
        ``f(x, c, *args)`` for one state `x`, as in `find_zeros`, and one value of the parameter.
        It returns one real number for each variable of the state, of which there are at most 30.
    window : tuple, list, dict or Window
        Where the state may lie: any real window that `find_zeros` takes.
    over : dict
        The parameter's name and its range, as in ``{"c": (0, 1)}``. The name is that of an
        argument of `f`; if `f` has only one that it could be, any name will do.
    args : tuple
        Further arguments for `f`.
    max_evals : int
        The budget of each search for zeros at one value of the parameter.
    vectorized : bool, optional
        Whether `f` takes many states and values on a trailing axis. By default a probe finds out.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    progressbar : bool
        Show a bar once the work has taken two seconds.

    Returns
    -------
    Branches
        The points of each branch with their stability, and the folds, branch points and Hopf
        points.

    See Also
    --------
    sample_bifurcations : The same for every draw of a fitted model.
    plot_branches : Draws the result.

    Examples
    --------
    >>> branches = pz.find_branches(
    ...     lambda x, h: h + x - x**3, (-2, 2), over={"h": (-1, 1)}, random_seed=0
    ... )
    >>> branches.bifurcations.round(4)
       kind       h       x
    0  fold -0.3849  0.5774
    1  fold  0.3849 -0.5774
    """
    region, parameter = read_problem(window, over)
    max_evals, rng = check_size(region, max_evals), np.random.default_rng(random_seed)
    args = tuple(args) if isinstance(args, tuple | list) else (args,)
    slot = slot_of(parameter.name, f, len(args))
    with Progress("Stages", _STAGES, progressbar) as bar, np.errstate(all="ignore"):
        family = Family(Call(f, args), region, parameter, slot, vectorized, np.zeros(1, int))
        closeness, stage = _closeness(family), count(1)
        survey = Survey(family, max_evals, rng)
        outcome = survey.run(closeness, lambda: bar.update(min(next(stage), _STAGES)))
        paths = lay_out(outcome.diagram, outcome.bifurcations, np.ones(1, bool))
    report(_doubts(outcome, family, max_evals))
    return Branches(
        _region=region.outline(),
        _parameter=parameter,
        _points=paths.x,
        _branch=paths.branch,
        _stability=STABILITIES[paths.stability],
        _special=survey.equations.chart.to_user(outcome.bifurcations.x),
        _kind=KINDS[outcome.bifurcations.kind],
        _complete=not (outcome.incomplete | outcome.cut_short | outcome.not_isolated)[0],
    )


def _closeness(family: Family) -> Closeness:
    """A guess costs more with every variable, so a large system gets fewer."""
    closeness = _POINT_BY_POINT if family.function.style == "singly" else _VECTORISED
    return replace(closeness, guesses=max(closeness.guesses // family.d, _FEWEST_GUESSES))


def _doubts(outcome: Outcome, family: Family, max_evals: int) -> Iterator[Doubt]:
    if outcome.undefined[0] and not len(outcome.diagram.segments):
        raise ValueError(
            "The function is undefined (NaN or infinite) at all the points tried. Check it at one "
            "point, or narrow the window and the range to where it is defined."
        )
    if outcome.not_isolated[0]:
        yield Doubt(
            "not_isolated",
            IncompleteWarning,
            "At a fixed value of the parameter some zeros are not isolated: they fill a curve or a "
            "patch, and are on no branch. If the model conserves a total, use that to eliminate "
            "one variable. Otherwise narrow the window.",
        )
    if outcome.cut_short[0]:
        yield Doubt(
            "cut_short",
            IncompleteWarning,
            f"A search for zeros ran out of max_evals={max_evals:,} while it checked the "
            "branches, so there may be more. Raise max_evals or narrow the window.",
        )
    if outcome.incomplete[0]:
        where = ""
        if len(outcome.lost):
            x = outcome.diagram.equations.chart.to_user(outcome.lost.x[:, :1])[:, 0]
            where = f" near {family.parameter.name}={x[-1]:.10g}, {family.window.describe(x[:-1])}"
        yield Doubt(
            "branch_lost",
            IncompleteWarning,
            f"A branch was lost{where}, so the diagram and its bifurcations may be incomplete. "
            "This happens where f is noisy, singular or has a repeated factor, or where branches "
            "are too close or too many. Divide out the factor, or narrow the window and the range.",
        )
