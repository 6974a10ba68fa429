"""What limits a window within its bounds: a polygon, spans of one axis, or the user's `where`.

Each takes points as the user's function does, `(n,)` or `(p, n)`, and says which it allows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..axes.frame import Frame
from ..calls.batching import Batching
from ..calls.calling import Call, Style
from ..checks import Array

if TYPE_CHECKING:
    from shapely import Geometry

# A batched call of a predicate is confirmed by this many single calls inside, and as many outside.
_CHECKS = 8


@dataclass(frozen=True)
class InPolygon:
    polygon: Geometry
    plane: tuple[int, int] = (0, 1)  # the axes of its x and y
    style: Style = "together"

    def __call__(self, points: Array) -> Array:
        import shapely

        shapely.prepare(self.polygon)  # Pickling undoes this.
        return shapely.intersects_xy(self.polygon, points[self.plane[0]], points[self.plane[1]])


@dataclass(frozen=True, eq=False)
class InSpans:
    spans: Array  # (k, 2): closed intervals, sorted and disjoint
    axis: int = 0
    style: Style = "together"

    def __call__(self, points: Array) -> Array:
        values = np.atleast_2d(points)[self.axis]
        latest = np.searchsorted(self.spans[:, 0], values, side="right") - 1
        return (latest >= 0) & (values <= self.spans[latest, 1])


class Nowhere:
    """The surveyed part of a group that was not surveyed."""

    style: Style = "together"

    def __call__(self, points: Array) -> Array:
        return np.zeros(points.shape[-1], bool)


class Predicate:
    """The user's `where`, called on many points at once if that gives the same answers."""

    def __init__(self, where: Callable[[Any], Any], frame: Frame) -> None:
        self.call = Call(where, frame=frame)
        self.batching = Batching(checks=_CHECKS)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 2 has no batching.
        vars(self).update({"batching": Batching(checks=_CHECKS), "call": state["call"]} | state)

    @property
    def style(self) -> Style:
        return self.batching.style

    def __call__(self, points: Array) -> Array:
        problem = np.zeros(points.shape[-1], int)
        return self.batching(self.call, points, problem).all(axis=0)


@dataclass(frozen=True, eq=False)
class OnOtherAxes:
    """The predicate of another window, whose axes are some of this one's, in any order."""

    predicate: Predicate | OnOtherAxes
    axes: list[int]  # for each of its axes, the same axis here
    shift: Array  # where each of its axes has its 0, as when its dates start later
    scalar: bool  # whether it takes a point as one number

    @property
    def style(self) -> Style:
        return self.predicate.style

    def __call__(self, points: Array) -> Array:
        moved = np.atleast_2d(points)[self.axes] - self.shift[:, None]
        return self.predicate(moved[0] if self.scalar else moved)


Constraint: TypeAlias = InPolygon | InSpans | Nowhere | Predicate | OnOtherAxes
