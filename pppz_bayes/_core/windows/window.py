"""Windows: where to look, or where a pattern was observed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..checks import EPS, Array
from .bounds import read_bounds
from .constraints import InPolygon, Predicate
from .region import Region, kronecker
from .tables import PointsLike

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries
    from shapely import Geometry

__all__ = ["PointsLike", "Region", "Window", "WindowLike", "as_region", "kronecker"]

# Pickles of formats 1 and 2 name these classes so.
_Constraint, _InPolygon = Predicate, InPolygon

# Any of the forms that `Window` describes.
WindowLike: TypeAlias = (
    "Window | Region | Sequence[Any] | Mapping[str, Any] | Array | Geometry | GeoSeries"
    " | GeoDataFrame"
)
# A side must span this many floating-point numbers for slopes on it to mean anything.
_FEWEST_FLOATS = 1000


class Window:
    """A closed set of real or complex points, with an optional constraint.

    Wherever a window is asked for, plain `bounds` will do. This class adds the constraint.

    Parameters
    ----------
    bounds : tuple, list, dict or polygon
        ``(low, high)`` or two dates for an interval; two complex corners for a rectangle; a list
        of such pairs for a box; a dict of pairs for a box with named coordinates; a shapely or
        GeoPandas polygon; or ``[polygon, (start, end)]`` for space by time.
    where : callable, optional
        ``where(x)`` is true inside the window. It is written for one point, like `f`.

    See Also
    --------
    find_zeros : Search a window.
    PoissonProcess : Model the points that were observed in a window.

    Examples
    --------
    >>> disc = pz.Window({"x": (-1, 1), "y": (-1, 1)}, where=lambda v: v[0]**2 + v[1]**2 <= 1)
    >>> disc.contains([[0, 0], [0.9, 0.9]]).tolist()
    [True, False]
    """

    _region: Region

    def __init__(self, bounds: WindowLike, *, where: Callable[[Any], Any] | None = None) -> None:
        if where is not None and not callable(where):
            raise TypeError(f"The window's `where` must be a function of a point, got {where!r}.")
        self._region = as_region(bounds, where, infinite=True)

    def contains(self, points: PointsLike) -> Array:
        """Tell which points lie in the window.

        Parameters
        ----------
        points : array_like, DataFrame or GeoDataFrame
            One row for each point, as for `observed`: shape ``(n,)`` or ``(n, p)``.

        Returns
        -------
        numpy.ndarray
            One boolean for each point. The window's edge is inside it.

        See Also
        --------
        Window.coordinates : The numbers that these points are read as.

        Examples
        --------
        >>> pz.Window(("2024-01-01", "2024-02-01")).contains(["2024-02-01", "2024-02-02"]).tolist()
        [True, False]
        """
        return self._region.contains(self._region.coordinates(points))

    def coordinates(self, points: PointsLike) -> Array:
        """Give the very numbers that a function on this window gets for these points.

        Use it when the function compares its argument with the data, as a self-exciting intensity
        does. Days that you compute yourself may differ from these in the last digit.

        Parameters
        ----------
        points : array_like, DataFrame or GeoDataFrame
            One row for each point, as for `observed`. They need not lie in the window.

        Returns
        -------
        numpy.ndarray
            Shape ``(n,)`` on an interval or rectangle, and ``(n, p)`` in a box, with the columns
            in the window's order. Dates become days since the window's start.

        See Also
        --------
        Window.contains : Tell which points lie in the window.

        Examples
        --------
        >>> pz.Window(("2024-01-01", "2024-02-01")).coordinates(["2024-01-03 12:00"]).tolist()
        [2.5]
        """
        return self._region.points(self._region.coordinates(points))

    def __repr__(self) -> str:
        region = self._region
        pairs = [tuple(pair) for pair in region.bounds.reshape(-1, 2).tolist()]
        if region.frame.origin is not None:
            axis = region.frame.date_axis
            pairs[axis] = tuple(map(str, region.frame.dates(pairs[axis])))
        bounds = dict(zip(region.names, pairs)) if region.names else pairs
        constraint = ", where=..." if region.constrained else ""
        return f"Window({pairs[0] if region.scalar else bounds}{constraint})"


def as_region(
    window: WindowLike, where: Callable[[Any], Any] | None = None, infinite: bool = False
) -> Region:
    """Read any of the forms of a window. A search allows `infinite` ends on a real axis."""
    if isinstance(window, Window):
        window = window._region
    region = window if isinstance(window, Region) else _read_window(window)
    _check_sides(region, infinite and not region.complex)
    frame = region.frame.copy()  # One window may serve several models, each in its own CRS.
    extra = [] if where is None else [Predicate(where, frame.copy())]
    return replace(region, constraints=region.constraints + extra, frame=frame)


def _read_window(window: object) -> Region:
    bounds, polygon, frame = read_bounds(window)
    return Region(bounds, frame.names, frame=frame).within(polygon)


def _check_sides(region: Region, infinite: bool) -> None:
    low, high, width = region.low[:, 0], region.high[:, 0], region.width[:, 0]
    if (width > _FEWEST_FLOATS * EPS * np.maximum(-low, high)).all() and width.max() < np.inf:
        return
    for label, a, b, span in zip(region.axis_labels, low, high, width):
        side = f"{label} runs from {a} to {b}"
        if infinite and a < b and np.isinf([a, b]).any():
            continue
        if not np.isfinite(span) and not a > b:
            raise ValueError(f"The window must be finite here, but {side}. Choose finite bounds.")
        if a > b:
            raise ValueError(f"The window is reversed: {side}. Put the lower bound first.")
        if a == b:
            raise ValueError(
                f"The window is empty: {side}. Give each axis its own (low, high), with low < high."
            )
        if span <= _FEWEST_FLOATS * EPS * max(-a, b):
            raise ValueError(
                f"The window is too narrow for floating point: {side}. Widen it, or shift x "
                "so that the window lies near the origin."
            )
