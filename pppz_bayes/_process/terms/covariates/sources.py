"""What a `Covariate` can be made of. Each source maps coordinates `(k, n)` to values `(n,)`."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from ...._core.axes.crs import CrsLike
from ...._core.axes.frame import Frame
from ...._core.calls.batching import Batching
from ...._core.calls.calling import Call
from ...._core.checks import Array

# A batched call of a function is confirmed by single calls at this many of each extreme.
_CHECKS = 2


class Source:
    """The values behind a covariate."""

    axes: tuple[str, ...] | None = None  # names of the coordinates that it reads; None for all
    crs: CrsLike | None = None
    first_date: pd.Timestamp | None = None  # if its time is given in dates, on its last axis
    categories: list[Hashable] | None = None  # if its values are positions among labels
    was_float32 = False  # in the user's data

    def values(self, x: Array, frame: Frame) -> Array:
        raise NotImplementedError

    def edges(self, frame: Frame) -> list[Array]:
        """For each of its axes, the places between which it is smooth. Empty if it has none."""
        return []

    def refuse_many(self, cells: float) -> None:
        """Refuse a window that covers more of its cells than can be held."""


class PythonFunction(Source):
    """Any code, written for one point. It gets many at once if that gives the same values."""

    def __init__(self, f: Callable[[Any], Any]) -> None:
        self.f = f

    def values(self, x: Array, frame: Frame) -> Array:
        if not frame.p == len(x) > 1:  # These are not the window's points, so have no names.
            frame = Frame(origin=frame.origin, known_crs=frame.known_crs)
        points = x[0] if len(x) == 1 else x
        problem = np.zeros(x.shape[1], int)
        values = Batching(checks=_CHECKS)(Call(self.f, frame=frame), points, problem)
        if len(values) != 1:
            raise ValueError(
                f"A covariate must return one number for a point, not {len(values)}. Make a "
                "Covariate of each."
            )
        return values[0].astype(float)
