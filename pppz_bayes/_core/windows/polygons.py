"""Polygons: reading them from shapely or GeoPandas, and their exact overlap with boxes."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from ..checks import Array
from ..doubts import InputWarning, warn
from .sections import Sections

# Clipping a polygon to a few boxes at once pays when both it and their number are past this size.
_SMALL = 64
# A piece with less than this share of the whole area is a product of rounding.
_SLIVER = 1e-13


def is_geometry(value: Any) -> bool:
    return hasattr(value, "geom_type")


def read_polygon(window: Any) -> tuple[Any, Any]:
    """The union of a window's polygons, and its CRS if it has one."""
    import shapely

    parts = np.atleast_1d(np.asarray(getattr(window, "geometry", window), object))
    parts = parts[~shapely.is_missing(parts)]
    for part in parts[~shapely.is_valid(parts)]:
        reason = shapely.is_valid_reason(part)
        warn(
            "invalid_polygon",
            InputWarning,
            f"The window's polygon is not valid ({reason}). It is read as shapely.make_valid has "
            "it.",
        )
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(parts)))
    if not (areas := shapely.area(parts) > 0).any():
        kinds = ", ".join(sorted({part.geom_type for part in parts})) or "geometry"
        raise ValueError(f"The window is a {kinds} with no area. Give a polygon.")
    polygon, crs = shapely.union_all(parts[areas]), getattr(window, "crs", None)
    if crs is not None and crs.is_geographic:
        warn(
            "degrees",
            InputWarning,
            "The window is in degrees, so areas and distances are distorted. Project it and the "
            "points first, as with to_crs(window.estimate_utm_crs()).",
        )
    shapely.prepare(polygon)
    return polygon, crs


def pieces_in_boxes(
    faces: Array, low: Array, high: Array, apart: bool
) -> tuple[Array, Array, Array]:
    """How polygons that do not overlap meet boxes with the corners `(2, n)`.

    Returns which boxes lie within one polygon; the pieces of polygon in the others; and the box of
    each piece, in rising order. If `apart`, every piece is connected.
    """
    import shapely

    faces = shapely.get_parts(faces) if apart else faces
    boxes = shapely.box(*low, *high)
    shapely.prepare(faces)
    face, box = shapely.STRtree(boxes).query(faces, "intersects")
    covered = np.zeros(len(boxes), bool)
    covered[box[shapely.covers(faces[face], boxes[box])]] = True
    face, box = face[~covered[box]], box[~covered[box]]

    pieces = np.empty(len(box), object)
    intricate = (shapely.get_num_coordinates(faces) > _SMALL) & (
        np.bincount(face, minlength=len(faces)) > _SMALL
    )
    simple = ~intricate[face]
    pieces[simple] = shapely.intersection(faces[face[simple]], boxes[box[simple]])
    for i in np.flatnonzero(intricate):
        rows = face == i
        pieces[rows] = clipped(faces[i], low[:, box[rows]], high[:, box[rows]])

    parts, piece = shapely.get_parts(pieces, return_index=True)
    real = shapely.area(parts) > _SLIVER * shapely.area(faces).sum()
    parts, piece = parts[real], piece[real]
    if not apart and len(parts):
        piece, index = np.unique(piece, return_inverse=True)
        parts = shapely.multipolygons(parts, indices=index)
    order = np.argsort(box[piece], kind="stable")
    return covered, parts[order], box[piece][order]


def points_in(polygon: Any, u: Array) -> Array:
    """Points `(2, n)` of the polygon, as evenly spread as `u` is in the unit square."""
    return _sections_of(polygon)(np.zeros(u.shape[1], int), u)


@lru_cache(maxsize=4)
def _sections_of(polygon: Any) -> Sections:
    return Sections(np.array([polygon], object))


def distinct_boxes(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Each box once, for cells that differ only in time, and the index of each among them."""
    boxes, same = np.unique(np.vstack([low, high]), axis=1, return_inverse=True)
    return boxes[:2], boxes[2:], same.ravel()


def clipped(polygon: Any, low: Array, high: Array) -> Array:
    """The part of the polygon in each box."""
    import shapely

    n = low.shape[1]
    if n <= _SMALL or shapely.get_num_coordinates(polygon) <= _SMALL:
        return np.asarray(shapely.intersection(polygon, shapely.box(*low, *high)))
    pieces = np.empty(n, object)
    for rows in np.array_split(np.argsort(low[np.ptp(low, axis=1).argmax()]), 4):
        around = shapely.box(*low[:, rows].min(axis=1), *high[:, rows].max(axis=1))
        parts = shapely.get_parts(shapely.intersection(polygon, around))
        part = shapely.multipolygons(parts[shapely.area(parts) > 0]) or shapely.Polygon()
        pieces[rows] = clipped(part, low[:, rows], high[:, rows])
    return pieces


def rings(polygon: Any) -> list[Array]:
    """Each closed ring `(n, 2)`, running with the polygon on its left."""
    import shapely
    from shapely.geometry.polygon import orient

    found = shapely.get_rings(
        np.array([orient(part) for part in shapely.get_parts(polygon) if part.area], object)
    )
    return [shapely.get_coordinates(ring) for ring in found]
