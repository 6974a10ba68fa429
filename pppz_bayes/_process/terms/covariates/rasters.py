"""Reading a grid from xarray or pandas: its axes, its markers of missing values, and its CRS."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from ...._core.axes.crs import CrsLike, UnreadCrs, from_cf
from ...._core.axes.dates import holds_dates, read_dates
from ...._core.axes.names import role_of
from ...._core.checks import Array
from ...._core.doubts import InputWarning, warn
from ...._core.limits import AT_ONCE
from .cells import Block, Tiles, read_cells
from .grids import Axis, Grid, Method
from .values import read_column, valid_cells, with_valid_range

_ORDER = ("x", "y", "z", "t")


def read_series(series: pd.Series, method: Method) -> Grid:
    """A Series, whose index is time unless it is named for another axis."""
    if series.index.nlevels > 1:
        raise ValueError(
            "A covariate's Series must have a plain index. For a raster, use series.to_xarray()."
        )
    name = series.index.name if isinstance(series.index.name, str) else "t"
    values, categories = read_column(series, "A covariate")
    array = xr.DataArray(series.to_numpy() if series.dtype == "float32" else values, dims=[name])
    return _grid(array, {name: (name, series.index)}, method, categories, None)


def variable_of(dataset: xr.Dataset, column: Hashable | None) -> xr.DataArray:
    """The one that `column` names, or the only one. It takes the CRS along."""
    dataset = dataset.set_coords([name for name, v in dataset.data_vars.items() if v.ndim == 0])
    names = list(dataset.data_vars)
    if column is None and len(names) == 1:
        return dataset[names[0]]
    if column not in names:
        raise ValueError(f"column= must name one of the Dataset's variables, {names}.")
    return dataset[column]


def read_raster(array: xr.DataArray, method: Method) -> Grid:
    """A DataArray over x and y, time, or both. Dims of length 1, such as a band, are dropped."""
    crs = crs_of(array)
    if array.ndim > 1:
        array = array.squeeze(drop=True)
    names = {dim: _name_of(array, dim) for dim in array.dims}
    ordered = list(array.dims)
    if array.ndim != 1:
        dims = {role_of(name): dim for dim, name in names.items() if dim in array.coords}
        if array.ndim == 0 or None in dims or len(dims) < array.ndim:
            raise ValueError(
                f"A raster needs the dims x and y, and time if it changes, each with coordinates; "
                f"it has {array.dims} and coordinates {list(array.coords)}. Use rename, sel or "
                "assign_coords."
            )
        ordered = [dims[role] for role in _ORDER if role in dims]
    categories = None
    if array.dtype.kind not in "biuf":
        values, categories = read_column(pd.Series(array.to_numpy().ravel()), "A covariate")
        array = array.copy(data=values.reshape(array.shape))
    indexes = {dim: (names[dim], array.get_index(dim)) for dim in ordered}
    return _grid(array, indexes, method, categories, crs if array.ndim > 1 else None)


def _grid(
    array: xr.DataArray,
    indexes: dict[Hashable, tuple[str, pd.Index]],
    method: Method,
    categories: list[Hashable] | None,
    crs: CrsLike | None,
) -> Grid:
    """`indexes` has the name and the coordinates of each dim, with time last."""
    if categories is not None and method == "linear":  # Nothing lies between two labels.
        method = "previous"
    axes = []
    orders = {}
    for dim, (name, index) in indexes.items():
        in_space = role_of(name) in ("x", "y", "z")
        along: Method = "nearest" if in_space and method == "previous" else method
        axis, orders[dim] = _read_axis(index, name, along)
        axes.append(axis)
    in_time = None if in_space else axes[-1].method
    attrs = with_valid_range(array.attrs, array.encoding)
    if array.size > AT_ONCE:
        grid = Grid(axes, Tiles(array.variable, orders, attrs, in_time), crs)
    else:
        values = read_cells(array.variable, orders)
        valid = valid_cells(values, attrs)
        if not valid.any():
            raise ValueError("Every value of the covariate is missing. Check its source.")
        grid = Grid(axes, Block.of(values, valid, in_time), crs)
    grid.categories = categories
    grid.was_float32 = array.dtype == np.float32
    return grid


def _name_of(array: xr.DataArray, dim: Hashable) -> str:
    """A dim's own name, unless only its type or its CF attributes say what it is."""
    index = array.get_index(dim)
    attrs = array[dim].attrs
    if isinstance(index, (pd.PeriodIndex, pd.TimedeltaIndex)) or holds_dates(index):
        return "t"
    for name in (dim, attrs.get("standard_name"), attrs.get("axis"), attrs.get("long_name")):
        if role_of(name):
            return str(name)
    return str(dim)


def _read_axis(index: pd.Index, name: str, method: Method) -> tuple[Axis, Array]:
    """The axis, and the order that sorts values along it."""
    end = None
    if isinstance(index, pd.PeriodIndex):
        starts = index.start_time
        ends = (index + 1).start_time
        if method == "linear":  # A period's value stands at its middle.
            index = starts + (ends - starts) / 2
        else:  # Every instant of a period takes that period's value.
            index = starts
            end = ends.max()
            method = "previous"
    elif holds_dates(index) and method == "nearest":
        _warn_of_calendar_days(index)
    elif holds_dates(index) and method == "previous":
        _warn_of_period_ends(index)
    ticks = _ticks(index)
    order = np.asarray(ticks.argsort())
    ticks = ticks[order]
    if len(ticks) < 2 or pd.isna(ticks).any() or not (ticks[1:] > ticks[:-1]).all():
        raise ValueError(
            "A covariate needs two or more distinct coordinates on each axis, with none "
            "repeated or missing. Average the repeats."
        )
    return Axis("t" if isinstance(ticks, pd.DatetimeIndex) else name, ticks, method, end), order


def _ticks(index: pd.Index) -> Array | pd.DatetimeIndex:
    if holds_dates(index):
        return read_dates(index)
    if index.dtype.kind == "m":
        warn(
            "time_units",
            InputWarning,
            "The covariate's time is in durations, which are read as days, counted from the start "
            "of a window of dates. To say what is meant, add a date to them, or divide them by "
            "the window's unit, as in index / pd.Timedelta(hours=1).",
        )
        return np.asarray(index / pd.Timedelta(days=1), float)
    try:
        return np.array(index, float)
    except (TypeError, ValueError):
        raise ValueError(
            f"A covariate's coordinates must be numbers or dates, not {index[0]!r}. Convert them, "
            "as with pd.to_datetime, or to_datetimeindex for a cftime calendar."
        ) from None


def _warn_of_calendar_days(index: pd.Index) -> None:
    """Dates at midnight mostly label the day or the month that starts then."""
    dates = read_dates(index)
    if (dates == dates.normalize()).all():
        warn(
            "period_alignment",
            InputWarning,
            "The covariate's dates are all at midnight, so with method='nearest' each value takes "
            "over halfway from the date before: an afternoon gets the next day's. If a value is "
            "for the day or month that starts at its date, use method='previous'.",
        )


def _warn_of_period_ends(index: pd.Index) -> None:
    """pandas and xarray label a week, month, quarter or year by its last day when they resample."""
    dates = read_dates(index)
    name = str(index.name).lower()
    step = dates.freqstr or dates.inferred_freq or ""
    # Dates from a file do not show that they were resampled, but few weeks start at a weekend.
    weekly = "W-" in step and (dates.freq or re.search("SAT|SUN", step) or "end" in name)
    if (dates.is_month_end.all() or weekly) and not re.search("start|begin", name):
        warn(
            "period_alignment",
            InputWarning,
            "The covariate's dates may be the first or the last days of their weeks or months. If "
            "the first, as from resample(label='left'), the result is right: say so with "
            "series.rename_axis('start'). If the last, as resample makes them by default, each "
            "value comes a period late: then, and only then, use series.to_period().",
        )


def crs_of(array: xr.DataArray) -> CrsLike | None:
    """CF files and rioxarray keep it in a scalar *grid mapping*, and others in an attribute."""
    for coordinate in array.coords.values():
        if coordinate.ndim == 0 and (crs := from_cf(coordinate.attrs)):
            return crs
    mapping = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")
    if "crs" in array.attrs or not mapping:
        return array.attrs.get("crs")
    # Taking a variable from its Dataset leaves the grid mapping behind, but the file has it.
    name = str(mapping).partition(":")[0].strip()
    if os.path.isfile(path := array.encoding.get("source", "")):
        with suppress(OSError, KeyError, ValueError), xr.open_dataset(path, decode_cf=False) as nc:
            return from_cf(nc[name].attrs) or UnreadCrs(name)
    return UnreadCrs(name)
