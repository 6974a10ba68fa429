"""Reading a grid from xarray or pandas: its axes, its markers of missing values, and its CRS."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...._core.axes.crs import CrsLike
from ...._core.axes.dates import holds_dates, read_dates
from ...._core.axes.names import role_of
from ...._core.checks import Array
from ...._core.doubts import InputWarning, warn
from .grids import Axis, Grid, Method

# The attributes in which netCDF, GDAL and rioxarray give the number that means "missing".
_MARKERS = ("_fillvalue", "missing_value", "nodata", "nodata_value", "nodatavals")
# Numbers that customarily mean it; so does any beyond _HUGE, such as float32's largest.
_CUSTOMARY = (-999, -9999, -99999, -32767, -32768)
_HUGE = 1e19
_ORDER = ("x", "y", "z", "t")


def read_series(series: pd.Series, method: Method) -> Grid:
    """A Series, whose index is time unless it is named for another axis."""
    if series.index.nlevels > 1:
        raise ValueError(
            "A covariate's Series must have a plain index. For a raster, use series.to_xarray()."
        )
    name = series.index.name
    return _line(series.index, name if isinstance(name, str) else "t", _floats(series), method)


def read_raster(array: xr.DataArray, method: Method) -> Grid:
    """A DataArray over x and y, time, or both. Dims of length 1, such as a band, are dropped."""
    crs = _crs_of(array)
    if array.ndim > 1:
        array = array.squeeze(drop=True)
    if array.ndim == 1:
        (dim,) = array.dims
        return _line(array.get_index(dim), _name_of(array, dim), _values_of(array), method)
    names = {dim: _name_of(array, dim) for dim in array.dims}
    dims = {role_of(name): dim for dim, name in names.items() if dim in array.coords}
    if array.ndim == 0 or None in dims or len(dims) < array.ndim:
        raise ValueError(
            f"A raster needs the dims x and y, and time if it changes, each with coordinates; it "
            f"has {array.dims} and coordinates {list(array.coords)}. Use rename, sel or "
            "assign_coords."
        )
    ordered = [dims[role] for role in _ORDER if role in dims]
    values = _values_of(array.transpose(*ordered))
    axes = []
    for i, dim in enumerate(ordered):
        in_space = role_of(names[dim]) != "t"
        along: Method = "nearest" if in_space and method == "previous" else method
        axis, order = _read_axis(array.get_index(dim), names[dim], along)
        axes.append(axis)
        if (np.diff(order) != 1).any():
            values = values.take(order, i)
    return Grid(axes, values, "t" in dims, crs)


def _line(index: pd.Index, name: str, values: Array, method: Method) -> Grid:
    in_space = role_of(name) in ("x", "y", "z")
    axis, order = _read_axis(
        index, name, "nearest" if in_space and method == "previous" else method
    )
    return Grid([axis], values[order], not in_space, None)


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
    if dates.is_month_end.all() or dates.freqstr == "W-SUN":
        warn(
            "period_alignment",
            InputWarning,
            "The covariate's dates are all the last day of a week or month, so with "
            "method='previous' each value holds for the period after it. If a value is for the "
            "period that ends then, use series.to_period(), or resample with 'MS' or "
            "label='left'. If not, move each date on by a day.",
        )


def _floats(series: pd.Series) -> Array:
    try:
        if series.dtype.kind in "mMc":
            raise TypeError
        values = series.to_numpy(float, na_value=np.nan, copy=True)
    except (TypeError, ValueError):
        raise ValueError(
            f"A covariate's values must be real numbers, not {series.dtype}. For categories, pass "
            "their codes, as in series.astype('category').cat.codes."
        ) from None
    _warn_of_an_unmarked_gap(values)
    return values


def _values_of(array: xr.DataArray) -> Array:
    """A copy of the values as floats, with NaN wherever an attribute marks one as missing."""
    if array.dtype.kind not in "biufO":
        raise ValueError(f"A covariate's values must be real numbers, not {array.dtype}.")
    values = array.to_numpy().astype(np.float32 if array.dtype == np.float32 else float)
    for key, markers in array.attrs.items():
        if str(key).lower() not in _MARKERS:
            continue
        for marker in pd.to_numeric(np.ravel(markers), errors="coerce").astype(float):
            # The values may once have been float32, and the marker not, or the other way round.
            with np.errstate(over="ignore"):
                rounded = np.float32(marker)
            values[(values == marker) | (values == rounded)] = np.nan
    _warn_of_an_unmarked_gap(values)
    _warn_if_packed(array.attrs, values)
    return values


def _warn_if_packed(attrs: Mapping[Hashable, Any], values: Array) -> None:
    """Files store whole numbers, with a scale and an offset that a reader may not have applied."""
    scale = attrs.get("scale_factor", 1)
    offset = attrs.get("add_offset", 0)
    is_scaled = np.any(scale != 1) or np.any(offset != 0)
    if is_scaled and np.array_equal(values, values.round(), equal_nan=True):
        warn(
            "packed_values",
            InputWarning,
            f"The covariate has scale_factor={scale} and add_offset={offset}, but its values are "
            "used as they are. Open the file with mask_and_scale=True, or drop those attributes.",
        )


def _warn_of_an_unmarked_gap(values: Array) -> None:
    """Warn of a customary marker that lies further from the other values than they span."""
    finite = values[np.isfinite(values)]
    for extreme in (float(finite.min()), float(finite.max())) if len(finite) else ():
        if extreme not in _CUSTOMARY and abs(extreme) < _HUGE:
            continue
        others = finite[finite != extreme].astype(float)
        if len(others) and np.abs(others - extreme).min() > np.ptp(others):
            warn(
                "missing_marker",
                InputWarning,
                f"The covariate holds the value {extreme:g}, which is read as data. If it marks "
                "missing values, make those NaN, as with source.where(source != marker).",
            )


def _crs_of(array: xr.DataArray) -> CrsLike | None:
    """CF files and rioxarray keep it on a scalar coordinate, and others in an attribute."""
    for coordinate in array.coords.values():
        for key in ("crs_wkt", "spatial_ref"):
            if coordinate.ndim == 0 and key in coordinate.attrs:
                return coordinate.attrs[key]
    return array.attrs.get("crs")
