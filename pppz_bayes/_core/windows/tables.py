"""Reading points from arrays, tables and GeoPandas, in a window's order and units."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..axes.columns import INDEX, choose_columns
from ..axes.dates import holds_dates
from ..axes.frame import Frame
from ..axes.labels import is_blank
from ..axes.names import role_of, unit_of_time
from ..checks import Array, InputError
from ..doubts import InputWarning, warn
from .foreign import as_pandas
from .polygons import is_geometry

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike
    from shapely import Geometry

# Points: an array `(n,)` or `(n, p)`, dates, a table with a row for each, or geometry.
PointsLike: TypeAlias = "ArrayLike | Sequence[Any] | pd.Index | pd.Series | pd.DataFrame | Geometry"

Columns = dict[Hashable, Any]


def is_table(points: object) -> bool:
    """Whether points come with names or as geometry, and not as bare numbers."""
    points = as_pandas(points)
    if isinstance(points, (list, tuple, np.ndarray)) and np.ndim(points[:1]) == 1:
        return len(points) > 0 and is_geometry(points[0])
    return hasattr(points, "columns") or is_geometry(points)


def has_dates(table: Any) -> bool:
    """Whether any column of a table, or its index, holds dates."""
    columns = [table[name] for name in getattr(table, "columns", ())]
    return any(map(holds_dates, [*columns, *_index_of(table).values()]))


def empty_rows(table: Any) -> Array:
    """The rows of a table that hold nothing, as a spreadsheet leaves them.

    In a lone column such a row cannot be told from a missing value, so there none counts.
    """
    columns = [column for _, column in table.items()] if hasattr(table, "columns") else []
    columns += _index_of(table).values()
    rows = np.arange(len(columns[0]) if len(columns) > 1 else 0)
    for column in columns:
        part = column.take(rows)
        rows = rows[part.bounds.isna().all(axis=1) if is_geometry(part) else is_blank(part)]
    return rows


def read_points(
    points: Any, frame: Frame, what: str, *, is_complex: bool = False, by_position: bool = False
) -> Array:
    """Numbers `(n,)` or `(n, p)`; the caller checks the shape.

    With `by_position`, a table's columns may be taken in order if their names do not match.
    """
    points = as_pandas(points, frame.names)
    if is_table(points):
        columns, index = _columns_of(points, frame, what), _index_of(points)
        if hasattr(points, "columns") and len(points) == 0:  # It has no values to judge them by.
            return np.empty((0, frame.p), complex if is_complex else float)
        if is_complex and frame.names is None and {"x", "y"} <= set(map(role_of, columns)):
            raise InputError(f"The window is complex, so give the {what} as x + 1j * y.")
        names = choose_columns(columns, index, frame, by_position or frame.names is None, what)
        parts = [(index | columns)[name] for name in names]
    else:
        parts = _parts_of_an_array(points, frame, what)
        names = [getattr(points, "name", None)] * len(parts)
    axis = frame.date_axis
    dated = frame.origin is not None and axis < len(parts) and holds_dates(parts[axis])
    if dated:
        parts[axis] = frame.days(parts[axis])
    arrays = [_numbers(part, name, is_complex, what) for part, name in zip(parts, names)]
    array = arrays[0] if len(arrays) == 1 else np.column_stack(arrays)
    if frame.origin is not None and not dated and array.size and array.size % frame.p == 0:
        name = names[axis] if axis < len(names) else None
        _check_days(array.reshape(-1, frame.p)[:, axis], name, frame, what)
    return array


def _parts_of_an_array(points: Any, frame: Frame, what: str) -> list[Any]:
    """The array itself, or its columns if one of them may hold dates."""
    if frame.origin is None:
        return [points]
    if isinstance(points, (list, tuple)) and np.ndim(points) == 2:
        points = np.array(points, object)
    if np.ndim(points) == 0:
        return [[points]]
    if np.ndim(points) == 2 and np.asarray(points).dtype.kind in "OMU":
        return list(np.asarray(points).T)
    dated = [level for level in _index_of(points).values() if holds_dates(level)]
    if frame.p == 1 and len(dated) == 1 and not holds_dates(points):
        warn(
            "counts_ignored",
            InputWarning,
            f"The {what} are a Series of numbers with dates in its index. Each date is taken as "
            "one point, and the numbers are ignored. Pass series.index to say so, or "
            "series.index.repeat(series) if the numbers are counts.",
        )
        return dated
    return [points]


def _check_days(numbers: Array, name: Hashable, frame: Frame, what: str) -> None:
    """Numbers on an axis of dates are days. Object if their name or their size says otherwise."""
    unit = unit_of_time(name)
    if unit not in (None, "days") and name not in (frame.names or ()):
        raise InputError(
            f"The {what} have {unit} in {name!r}, but on a window of dates a number counts days "
            f"from its start. Convert them to dates, or give the window in {unit} too."
        )
    numbers = numbers[np.isfinite(numbers)]
    first, last = frame.years
    if len(numbers) and first <= numbers.min() and numbers.max() <= last + 1:
        warn(
            "years_as_days",
            InputWarning,
            f"The {what} look like years, but on a window of dates a number counts days from its "
            "start. Convert them to dates, or give the window in years too.",
        )


def _columns_of(points: Any, frame: Frame, what: str) -> Columns:
    """The columns by name. Geometry gives the window's x and y, whatever columns there are."""
    names = list(getattr(points, "columns", ()))
    columns = {name: points[name] for name in names}
    for name in names:
        if names.count(name) > 1:
            if name in (frame.names or ()) or role_of(name) or len(names) == frame.p:
                raise InputError(f"The {what} have several columns {name!r}. Keep one.")
            columns.pop(name, None)
    if hasattr(points, "columns") and not is_geometry(points):
        return columns

    frame.require_same_crs(getattr(points, "crs", None), what)
    x, y, z = _coordinates(points, what).T
    if names:
        del columns[points.geometry.name]
    keys: list[Hashable] = ["x", "y"]
    if len(frame.space_axes) > 1:
        axes = frame.locate(("x", "y"), f"geometry of the {what}")
        if frame.names is not None:
            keys = [frame.names[axis] for axis in axes]
        if frame.p == 2:
            columns = {}
        columns = {k: v for k, v in columns.items() if role_of(k) not in ("x", "y")}
    vertical = frame.find("z")
    if vertical is not None and np.isfinite(z).any() and "z" not in map(role_of, columns):
        columns["z"] = z
    others = {name: column for name, column in columns.items() if name not in keys}
    return {keys[0]: x, keys[1]: y} | others


def _coordinates(points: Any, what: str) -> Array:
    """The x, y and z `(n, 3)` of Points, with NaN where there is none."""
    import shapely

    geometry = np.atleast_1d(np.asarray(getattr(points, "geometry", points), object))
    absent = shapely.is_missing(geometry) | shapely.is_empty(geometry)
    is_point = shapely.get_type_id(geometry) == shapely.GeometryType.POINT
    if len(wrong := np.flatnonzero(~absent & ~is_point)):
        raise InputError(
            f"The {what} must be Points, but row {wrong[0]} is a {geometry[wrong[0]].geom_type}. "
            "Use .centroid or .explode()."
        )
    xyz = np.full((len(geometry), 3), np.nan)
    xyz[~absent] = shapely.get_coordinates(geometry[~absent], include_z=True)
    return xyz


def _index_of(points: Any) -> Columns:
    """The levels of a pandas index that have a name or hold dates."""
    index: Any = getattr(points, "index", None)  # That of a list is a method, with no levels.
    levels = [index.get_level_values(i) for i in range(getattr(index, "nlevels", 0))]
    return {
        INDEX if level.name is None else level.name: level
        for level in levels
        if level.name is not None or holds_dates(level)
    }


def _numbers(points: Any, name: Hashable, is_complex: bool, what: str) -> Array:
    try:
        if isinstance(points, np.ma.MaskedArray):
            points = np.where(np.ma.getmaskarray(points), np.nan, points.data)
        array = np.asarray(points)
        if array.dtype == object and hasattr(points, "isna"):
            array = np.where(is_blank(array), np.nan, array)
        if array.dtype.kind in "mM" or (array.dtype.kind == "c" and not is_complex):
            raise TypeError(f"their type is {array.dtype}")
        return array.astype(complex if is_complex else float)
    except (TypeError, ValueError) as error:
        _refuse_text(points, name, is_complex, what)
        if "'Period'" in str(error):
            cure = "Pass their starts, from .to_timestamp(), and their length as resolution=."
            raise InputError(f"The {what} are periods, and not instants. {cure}") from None
        raise InputError(
            f"The {what} must be an array of {'complex' if is_complex else 'real'} numbers in "
            f"the window's units ({error}). Convert them first; dates need a window of two dates."
        ) from None


def _refuse_text(column: Any, name: Hashable, is_complex: bool, what: str) -> None:
    """Name the first cell of a column whose text is neither a number nor a date."""
    if getattr(column, "ndim", None) != 1 or holds_dates(column):
        return
    number = complex if is_complex else float
    for row, value in enumerate(np.asarray(column, object)):
        try:
            number(value.strip() or 0 if isinstance(value, str) else 0)
        except ValueError:
            place = f"row {row}" if name is None else f"row {row} of {name!r}"
            raise InputError(
                f"In the {what}, {place} is the text {value!r}, not a number or a date like "
                "2020-01-31. Use pd.to_numeric, read_csv(decimal=) or pd.to_datetime(format=)."
            ) from None
