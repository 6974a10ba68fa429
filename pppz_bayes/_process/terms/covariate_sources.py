"""What a `Covariate` can be made of. Each source maps coordinates `(k, n)` to values `(n,)`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core.calling import Call, agree
from ..._core.checks import Array
from ..._core.frame import Frame, holds_dates
from ..._core.names import role_of

# A missing cell takes the value of a valid one this many cells away, at most.
_REACH = 2


class Source:
    axes: tuple[str, ...] | None = None  # the coordinates that it reads; None for the whole point
    crs: Any = None

    def values(self, x: Array, frame: Frame) -> Array:
        raise NotImplementedError

    def edges(self, frame: Frame) -> list[Array]:
        """For each of its axes, the places between which it is smooth. Empty if it has none."""
        return []


class Gridded(Source):
    """Values on a grid over any number of axes."""

    def __init__(self, centres: list[Array], values: Array, method: str) -> None:
        from scipy.ndimage import distance_transform_cdt

        for axis, places in enumerate(centres):
            order = np.argsort(places)
            centres[axis], values = places[order], values.take(order, axis)
            if len(places) < 2 or not (np.diff(centres[axis]) > 0).all():
                raise ValueError(
                    "A covariate needs two or more distinct coordinates on each axis, with none "
                    "repeated or missing. Average the repeats."
                )
        if not (valid := np.isfinite(values)).any():
            raise ValueError("Every value of the covariate is missing. Check its source.")
        away, nearest = distance_transform_cdt(~valid, return_indices=True)
        self.centres, self.method = centres, method
        self.filled, self.usable = values[tuple(nearest)], away <= _REACH

    def places(self, frame: Frame) -> list[Array]:
        return self.centres

    def values(self, x: Array, frame: Frame) -> Array:
        from scipy.ndimage import map_coordinates

        index, usable = np.empty(x.shape), np.ones(x.shape[1], bool)
        for axis, c in enumerate(self.places(frame)):
            index[axis] = np.interp(x[axis], c, np.arange(len(c)))
            beyond = np.maximum(
                (c[0] - x[axis]) / (c[1] - c[0]), (x[axis] - c[-1]) / (c[-1] - c[-2])
            )
            usable &= beyond <= _REACH + 0.5
        cell = tuple(np.floor(np.nan_to_num(index) + 0.5).astype(int))
        if not (usable := usable & self.usable[cell]).all():
            place = x[:, np.argmin(usable)]
            raise ValueError(
                f"The covariate has no value at {self.describe(place, frame)}, nor within "
                f"{_REACH} cells of it. Fill or extend it, or leave that place out of the window."
            )
        if self.method == "nearest":
            return self.filled[cell]
        return map_coordinates(self.filled, index, order=1, mode="nearest")

    def describe(self, place: Array, frame: Frame) -> str:
        return ", ".join(f"{name}={value:.10g}" for name, value in zip(self.axes or (), place))

    def edges(self, frame: Frame) -> list[Array]:
        return [c if self.method == "linear" else (c[1:] + c[:-1]) / 2 for c in self.places(frame)]


class Raster(Gridded):
    axes = ("x", "y")

    def __init__(self, array: Any, method: str) -> None:
        array = array.squeeze(drop=True)
        dims = [next((d for d in array.dims if role_of(d) == name), None) for name in self.axes]
        if array.ndim != 2 or not all(dim in array.coords for dim in dims):
            raise ValueError(
                f"A raster needs the two dims x and y, each with coordinates; it has {array.dims} "
                f"and coordinates {list(array.coords)}. Use rename, sel or assign_coords."
            )
        values = array.transpose(*dims).values.astype(float)
        for marker in ("_FillValue", "nodata"):
            values[values == array.attrs.get(marker)] = np.nan
        # rioxarray, which reads GeoTIFF files, keeps the projection here.
        about = array.coords["spatial_ref"].attrs if "spatial_ref" in array.coords else {}
        self.crs = about.get("crs_wkt", array.attrs.get("crs"))
        super().__init__([array[dim].values.astype(float) for dim in dims], values, method)


class TimeSeries(Gridded):
    axes = ("t",)

    def __init__(self, series: Any, method: str) -> None:
        import pandas as pd

        index, self.own = series.index, Frame()
        if isinstance(index, pd.PeriodIndex):  # A period's value stands at its middle.
            index = index.start_time + ((index + 1).start_time - index.start_time) / 2
        if holds_dates(index):
            self.own = Frame(origin=pd.Timestamp(index[0]))
            index = self.own.days(index)
        super().__init__([np.array(index, float)], series.to_numpy(float, na_value=np.nan), method)

    def places(self, frame: Frame) -> list[Array]:
        if self.own.origin is None:
            return self.centres
        if frame.origin is None:
            raise ValueError(
                "The covariate's index holds dates, but it was given a number outside a window of "
                "dates. Make the window a pair of dates, or the index numbers."
            )
        return [self.centres[0] + frame.days([self.own.origin])[0]]

    def describe(self, place: Array, frame: Frame) -> str:
        return (
            str(frame.dates(place)[0])
            if frame.origin is not None
            else super().describe(place, frame)
        )


class Distance(Source):
    axes = ("x", "y")

    def __init__(self, geometry: Any) -> None:
        import shapely

        self.crs = getattr(geometry, "crs", None)
        parts = np.atleast_1d(np.asarray(getattr(geometry, "geometry", geometry), object))
        if not shapely.is_valid_input(parts).all():
            raise TypeError(f"Expected shapely or GeoPandas geometry, got {geometry!r}.")
        parts = shapely.get_parts(shapely.get_parts(parts))
        if not len(parts := parts[~shapely.is_empty(parts)]):
            raise ValueError("The geometry is empty, so no place has a distance to it.")
        kind = shapely.get_dimensions(parts)
        self.area = shapely.union_all(shapely.make_valid(parts[kind == 2]))
        lines = np.r_[parts[kind == 1], shapely.get_rings(parts[kind == 2])]
        xy, line = shapely.get_coordinates(lines, return_index=True)
        # A tree of single segments is far faster than one of whole lines.
        segments = np.stack([xy[:-1], xy[1:]], axis=1)[np.diff(line) == 0]
        self.tree = shapely.STRtree(np.r_[parts[kind == 0], shapely.linestrings(segments)])

    def values(self, x: Array, frame: Frame) -> Array:
        import shapely

        found = self.tree.query_nearest(shapely.points(*x), return_distance=True, all_matches=False)
        shapely.prepare(self.area)
        return np.where(shapely.intersects_xy(self.area, *x), 0.0, found[1])


class PythonFunction(Source):
    """Any code, written for one point. It gets many at once if that gives the same values."""

    def __init__(self, f: Callable[[Any], Any]) -> None:
        self.f = f

    def values(self, x: Array, frame: Frame) -> Array:
        whole = frame.names is not None and len(frame.names) == len(x) > 1
        call = Call(self.f, frame=frame if whole else Frame(origin=frame.origin))
        points, problem = x[0] if len(x) == 1 else x, np.zeros(x.shape[1], int)
        try:
            values = call("together", points, problem)
            some = np.r_[np.nan_to_num(values[0]).argsort()[[0, -1]], len(problem) // 2]
            if not agree(values[:, some], call("singly", points[..., some], problem[some])):
                raise ValueError
        except Exception:  # A fault of the function itself is raised again by the single calls.
            values = call("singly", points, problem)
        if len(values) != 1:
            raise ValueError(
                f"A covariate must return one number for a point, not {len(values)}. Make a "
                "Covariate of each."
            )
        return values[0].astype(float)
