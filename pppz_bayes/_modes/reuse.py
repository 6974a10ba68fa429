"""Modes that the user passes back: are they those of this model, as it is now?"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.checks import Array
from .._core.doubts import Doubt, IncompleteWarning
from .._model.flat import Layout
from .._results.doubts import doubts
from .result import Modes

STALE = "The model or its data have changed since pz.find_modes found these modes"
# This many of the highest maxima are checked.
_CHECKED = 8
# The change in nats that rounding could explain.
_ROUNDING = 1e-5


def check_modes(modes: Modes, layout: Layout, objective: str = "posterior") -> None:
    """Refuse modes that are not those of these variables and this objective."""
    if not isinstance(modes, Modes):
        raise TypeError(
            f"Expected the result of pz.find_modes, got {type(modes).__name__}. Pass other "
            "arguments by keyword."
        )
    if modes.objective != objective:
        raise ValueError(
            f"These are modes of the {modes.objective}, and this needs those of the {objective}. "
            f"Use pz.find_modes(objective={objective!r})."
        )
    if set(modes._integrated) & set(layout.names):
        raise ValueError(
            f"These modes were found with integrate={list(modes._integrated)}, and this needs "
            "modes in those variables too. Run pz.find_modes without integrating them out."
        )
    d = modes._components.centre.shape[1]
    if list(modes._free) != layout.names or d != layout.d:
        raise ValueError(
            f"These modes are of another model: they have {list(modes._free)} ({d} parameters), "
            f"and it has {layout.names} ({layout.d}). Run pz.find_modes on this one."
        )


def doubts_of_the_search(modes: Modes) -> list[Doubt]:
    """The doubts that some maximum is missing, which pass to whatever is built on these modes."""
    return [
        Doubt(doubt.code, doubt.category, f"When these modes were found: {doubt.message}")
        for doubt in doubts(modes)
        if doubt.category is IncompleteWarning
    ]


def finite_maxima(modes: Modes, layout: Layout) -> tuple[Array, Array]:
    """The `z` `(d, n)` and `logp` of the estimates, and then of the points on ridges."""
    ridges = [i for i, peak in enumerate(modes.improper) if peak.kind == "ridge"]
    logp = np.append(modes.logp, [modes.improper[i].logp for i in ridges])
    if modes._places is not None:
        return modes._places[[*range(len(modes)), *(len(modes) + i for i in ridges)]].T, logp
    points = [*modes.points, *(modes.improper[i].point for i in ridges)]
    if not points:
        return np.empty((layout.d, 0)), logp
    return layout.unconstrain(points), logp


def are_current(modes: Modes, layout: Layout, logp: Callable[[Array, bool], float]) -> bool:
    """Whether the maxima are as high as when they were found. `logp` takes `z` and `jacobian`."""
    z, then = finite_maxima(modes, layout)
    rows = np.arange(len(then))
    if modes._places is None:  # A point on a boundary does not give its `z` back exactly.
        rows = np.flatnonzero(modes.kinds == "mode")
    rows = rows[:_CHECKED]
    with np.errstate(all="ignore"):
        now = [logp(np.array(z[:, i]), modes.jacobian) for i in rows]
    return np.allclose(now, then[rows], rtol=1e-10, atol=_ROUNDING)
