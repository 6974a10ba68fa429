"""The sources of covariates as pickles of format 2 hold them, and their present equivalents."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ...._core.axes.crs import CrsLike
from ...._core.axes.frame import Frame
from ...._core.checks import Array
from . import geometry, sources
from .cells import Block
from .grids import Axis, Grid, Method

if TYPE_CHECKING:
    from shapely import Geometry, STRtree


class Gridded:
    centres: list[Array]
    method: Method
    filled: Array
    usable: Array
    crs: CrsLike | None = None

    def on(self, axes: list[Axis]) -> Grid:
        return Grid(axes, Block(self.filled, self.usable), self.crs)


class Raster(Gridded):
    def upgraded(self) -> Grid:
        x, y = self.centres
        return self.on([Axis("x", x, self.method), Axis("y", y, self.method)])


class TimeSeries(Gridded):
    own: Frame  # has the date from which the centres count days, if the index held dates

    def upgraded(self) -> Grid:
        return self.on([Axis("t", self.own.shown(0, self.centres[0]), self.method)])


class Distance:
    area: Geometry
    tree: STRtree  # of the points and segments
    crs: CrsLike | None

    def upgraded(self) -> geometry.Distance:
        source = geometry.Distance([self.area, *self.tree.geometries])
        source.crs = self.crs
        return source


class PythonFunction:
    f: Callable[[Any], Any]

    def upgraded(self) -> sources.PythonFunction:
        return sources.PythonFunction(self.f)
