"""Covariates that are known on a grid: rasters, series, and rasters that change in time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from ...._core.axes.crs import CrsLike
from ...._core.axes.frame import Frame
from ...._core.axes.names import in_degrees, role_of
from ...._core.checks import Array, InputError
from ...._core.doubts import InputWarning, warn
from .cells import REACH, Block, Tiles
from .sources import Source

Method: TypeAlias = Literal["linear", "nearest", "previous"]

# Months differ in length by up to this factor, so a last month may outlast all earlier ones.
_LONGEST_MONTH = 31 / 28


@dataclass
class Axis:
    """One axis of a grid, in rising order, and how values are read between its ticks."""

    name: str
    ticks: Array | pd.DatetimeIndex
    method: Method
    end: pd.Timestamp | None = None  # of the last value's period, if that is known

    def places(self, frame: Frame) -> Array:
        """The ticks in a window's units."""
        if not isinstance(self.ticks, pd.DatetimeIndex):
            return self.ticks
        if frame.origin is None:
            raise InputError(
                "The covariate's time is in dates, but it was given a number outside a window of "
                "dates. Make the window a pair of dates, or the covariate's time numbers."
            )
        return frame.days(self.ticks)

    def edges(self, frame: Frame) -> Array:
        places = self.places(frame)
        edges = (places[1:] + places[:-1]) / 2 if self.method == "nearest" else places
        return np.concatenate([edges - 360, edges, edges + 360]) if self.is_longitude else edges

    @property
    def is_longitude(self) -> bool:
        return role_of(self.name) == "x" and in_degrees(self.name)

    def index(self, x: Array, frame: Frame) -> tuple[Array, Array]:
        """Each coordinate as a position among the ticks, and whether the axis reaches that far."""
        places = self.places(frame)
        if self.method == "previous":
            self._warn_if_stale(x.max(), places, frame)
            latest = np.searchsorted(places, x, side="right") - 1
            return np.maximum(latest, 0), latest >= 0
        if self.is_longitude:
            x = _same_meridians(x, places[0], places[-1])
        cells_before = (places[0] - x) / (places[1] - places[0])
        cells_after = (x - places[-1]) / (places[-1] - places[-2])
        reached = np.maximum(cells_before, cells_after) <= REACH + 0.5
        index = np.interp(x, places, np.arange(len(places)))
        return (index if self.method == "linear" else np.floor(index + 0.5)), reached

    def _warn_if_stale(self, latest: float, places: Array, frame: Frame) -> None:
        if self.end is None:
            end = places[-1] + np.diff(places).max() * _LONGEST_MONTH
        else:
            end = frame.days([self.end])[0]
        if latest > end:
            warn(
                "covariate_ends_early",
                InputWarning,
                f"The covariate's last value, from {self.ticks[-1]}, is held for longer than any "
                "before it. If that is meant, repeat it at the window's end; if not, extend the "
                "covariate or end the window sooner.",
            )

    def describe_span(self) -> str:
        first = self.ticks[0]
        last = self.ticks[-1]
        if isinstance(self.ticks, pd.DatetimeIndex):
            return f"{first} to {last}"
        return f"{self.name} from {first:.10g} to {last:.10g}"

    def describe(self, value: float, frame: Frame) -> str:
        if isinstance(self.ticks, pd.DatetimeIndex):
            return str(frame.dates(value)[0])
        if self.name == "t" and frame.origin is not None:
            return f"t={value:.10g} (its time is in numbers, which count days from {frame.origin})"
        return f"{self.name}={value:.10g}"


def _same_meridians(longitudes: Array, west: float, east: float) -> Array:
    """Climate files count from 0 to 360, and most others from -180 to 180: -10 is also 350."""
    turns = np.round((longitudes - (west + east) / 2) / 360)
    beyond = (longitudes < west) | (longitudes > east)
    return np.where(beyond & (np.abs(longitudes) <= 360), longitudes - 360 * turns, longitudes)


class Grid(Source):
    """Cells over axes of which time, if there is any, is the last."""

    def __init__(self, axes: list[Axis], cells: Block | Tiles, crs: CrsLike | None) -> None:
        self.grid_axes = axes
        self.cells = cells
        self.crs = crs
        self.axes = tuple(axis.name for axis in axes)
        if isinstance(axes[-1].ticks, pd.DatetimeIndex):
            self.first_date = axes[-1].ticks[0]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "cells" not in state:  # Format 3
            self.cells = Block(vars(self).pop("filled"), vars(self).pop("usable"))

    def values(self, x: Array, frame: Frame) -> Array:
        index = np.empty(x.shape)
        usable = np.ones(x.shape[1], bool)
        for i, axis in enumerate(self.grid_axes):
            index[i], reached = axis.index(x[i], frame)
            usable &= reached
        values = self.cells.at(index, any(axis.method == "linear" for axis in self.grid_axes))
        usable &= ~np.isnan(values)
        if not usable.all():
            place = x[:, np.argmin(usable)]
            where = ", ".join(axis.describe(v, frame) for axis, v in zip(self.grid_axes, place))
            looks_back = self.grid_axes[-1].method == "previous"
            near = "just before it" if looks_back else f"within {REACH} cells of it"
            spans = ", ".join(axis.describe_span() for axis in self.grid_axes)
            raise InputError(
                f"The covariate has no value at {where}, nor {near}. It covers {spans}. Check its "
                "units, fill or extend it, or leave that place out of the window."
            )
        return values

    def edges(self, frame: Frame) -> list[Array]:
        return [axis.edges(frame) for axis in self.grid_axes]

    def refuse_many(self, cells: float) -> None:
        if isinstance(self.cells, Tiles):
            self.cells.refuse_many(cells)
