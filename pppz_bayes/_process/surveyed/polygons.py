"""Surveyed ground."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.windows.polygons import is_geometry
from ..._core.windows.window import Region
from .messages import outside_the_window, warn_of_repeats


def is_geometries(part: Any) -> bool:
    if isinstance(part, (list, tuple, np.ndarray)):
        return len(part) > 0 and all(map(is_geometry, part))
    return is_geometry(part)


def with_polygon(window: Region, geometry: Any, what: str) -> Region:
    import shapely

    if window.frame.origin is not None and hasattr(geometry, "columns"):
        dated = [k for k in geometry.columns if pd.api.types.is_datetime64_any_dtype(geometry[k])]
        if dated:
            raise ValueError(
                f"The {what} has dates in {dated}, but polygons alone stand for all times. Pass "
                "its .geometry if that is so. Otherwise give each visit a label with by=, and "
                "surveyed={label: [polygon, (start, end)]}."
            )
    shapes: list[Any] = []
    for piece in [geometry] if is_geometry(geometry) else geometry:
        window.frame.adopt_crs(getattr(piece, "crs", None), what)
        shapes.extend(np.atleast_1d(np.asarray(getattr(piece, "geometry", piece), object)))
    shapes = [shape for shape in shapes if shape is not None and not shape.is_empty]
    if flat := [shape.geom_type for shape in shapes if shapely.get_dimensions(shape) < 2]:
        raise ValueError(
            f"The {what} holds a {flat[0]}, which has no area. Give the ground that was searched, "
            "as in lines.buffer(half_width, cap_style='flat')."
        )
    if not shapes:
        raise outside_the_window(what)
    warn_of_repeats(len(shapes) - len(set(shapely.to_wkb(shapes))), what)
    polygon = shapely.union_all(shapely.make_valid(shapes))
    x, y = window.plane if window.polygon is not None else window.frame.locate("xy", what)
    whole = window.polygon or shapely.box(*window.low[[x, y], 0], *window.high[[x, y], 0])
    return window.within(common_area(polygon, whole, what), (x, y))


def common_area(first: Any, second: Any, what: str) -> Any:
    import shapely

    pieces = shapely.get_parts(shapely.get_parts(shapely.intersection(first, second)))
    pieces = pieces[shapely.area(pieces) > 0]
    if not len(pieces):
        raise outside_the_window(what)
    return shapely.multipolygons(pieces)
