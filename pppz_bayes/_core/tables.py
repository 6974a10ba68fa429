"""Reading points from arrays, tables and GeoPandas, in a window's order and units."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .checks import Array
from .frame import holds_dates
from .polygons import is_geometry

if TYPE_CHECKING:
    from .window import Region

# On a polygon, whose axes the user did not name, a table may use these for x and y.
SYNONYMS = {"x": ("lon", "long", "longitude", "easting"), "y": ("lat", "latitude", "northing")}


def read_points(points: Any, region: Region, what: str) -> Array:
    """Numbers `(n,)` or `(n, p)`; the caller checks the shape."""
    frame = region.frame
    if is_geometry(points) or _lists_geometry(points):
        points = _with_coordinates(points, region, what)
    if hasattr(points, "columns"):
        columns = _columns(points, region, what)
    elif frame.origin is not None and np.ndim(points) == 2 and np.asarray(points).dtype == object:
        columns = [list(column) for column in np.asarray(points).T]
    else:
        columns = [points if frame.origin is None or np.ndim(points) else [points]]
    if frame.origin is not None:
        axis = frame.date_axis
        if axis < len(columns) and holds_dates(columns[axis]):
            columns[axis] = frame.days(columns[axis])
    arrays = [_numbers(column, region, what) for column in columns]
    return arrays[0] if len(arrays) == 1 else np.column_stack(arrays)


def _lists_geometry(points: Any) -> bool:
    return isinstance(points, (list, tuple)) and bool(points) and is_geometry(points[0])


def _with_coordinates(points: Any, region: Region, what: str) -> Any:
    """A plain table, whose geometry has become the window's two spatial columns."""
    import pandas as pd
    import shapely

    region.frame.require_same_crs(getattr(points, "crs", None), what)
    geometry = np.atleast_1d(np.asarray(getattr(points, "geometry", points), object))
    absent = shapely.is_missing(geometry) | shapely.is_empty(geometry)
    if len(wrong := np.flatnonzero(~absent & (shapely.get_type_id(geometry) != 0))):
        raise ValueError(
            f"The {what} must be Points, but row {wrong[0]} is a {geometry[wrong[0]].geom_type}. "
            "Use .centroid or .explode()."
        )
    xy = np.full((len(geometry), 2), np.nan)
    xy[~absent] = shapely.get_coordinates(geometry[~absent])
    names = region.names or ("x", "y")
    lower = [name.lower() for name in names]
    spatial = [names[lower.index(k)] for k in "xy"] if {"x", "y"} <= set(lower) else names[:2]
    table = pd.DataFrame(xy, columns=list(spatial))
    for name in getattr(points, "columns", ()) if region.p > 2 else ():
        if str(name).lower() not in (*(k.lower() for k in spatial), points.geometry.name):
            table[name] = points[name].array
    return table


def _columns(table: Any, region: Region, what: str) -> list[Any]:
    """The table's column for each axis: by name if the window has names, and else by position."""
    have, frame = list(table.columns), region.frame
    chosen = [_match(name, have, region) for name in region.names or [""] * region.p]
    if frame.origin is not None and chosen[frame.date_axis] is None:
        dated = [name for name in have if holds_dates(table[name])]
        chosen[frame.date_axis] = dated[0] if len(dated) == 1 else _match("t", have, region)
    if region.scalar and chosen[0] is None and len(have) > 1:
        chosen[0] = _match("t", have, region) or _match("x", have, region)
    rest, missing = [name for name in have if name not in chosen], chosen.count(None)
    if missing == len(rest) and (region.names is None or region.polygon is not None):
        chosen = [rest.pop(0) if name is None else name for name in chosen]
    elif missing and region.names is None:
        raise ValueError(
            f"The {what} have the columns {have}, but the window has {region.p} coordinate(s). "
            f"Give one row per point, shape (n, {region.p}), or name the window's axes with a dict."
        )
    elif missing:
        raise ValueError(
            f"The {what} have no column {region.labels[chosen.index(None)]!r}: the window names "
            f"{region.labels}, the table has {have}. Rename one of them."
        )
    return [table[name] for name in chosen]


def _match(name: str, have: list[Any], region: Region) -> Any:
    if name and name in have:
        return name
    others = SYNONYMS.get(name, ()) if region.polygon is not None else ()
    for wanted in (name.lower(), *others) if name else ():
        if found := [column for column in have if str(column).lower() == wanted]:
            return found[0]
    return None


def _numbers(points: Any, region: Region, what: str) -> Array:
    try:
        if isinstance(points, np.ma.MaskedArray):
            points = np.where(np.ma.getmaskarray(points), np.nan, points.data)
        array = np.asarray(points)
        if array.dtype == object and hasattr(points, "isna"):
            array = np.where(np.asarray(points.isna()), np.nan, array)
        if array.dtype.kind in "mM" or (array.dtype.kind == "c" and not region.complex):
            raise TypeError(f"their type is {array.dtype}")
        return array.astype(region.bounds.dtype)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The {what} must be an array of {'complex' if region.complex else 'real'} numbers in "
            f"the window's units ({error}). Convert them first; dates need a window of two dates."
        ) from None
