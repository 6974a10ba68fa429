"""Predicting at the cells of a raster, and giving the result that raster's form."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from .._core.axes.names import role_of
from .._core.windows.window import Region
from .._process.terms.covariates.rasters import crs_of

Result = TypeVar("Result", xr.DataArray, xr.Dataset)


class Raster:
    """A DataArray or Dataset with a coordinate for each axis of a window. Its values are unread."""

    def __init__(self, source: xr.DataArray | xr.Dataset, axes: list[Hashable]) -> None:
        self._source = source
        self._axes = axes
        order = source if isinstance(source, xr.DataArray) else next(iter(source.values()), source)
        spanned = {dim for axis in axes for dim in source[axis].dims}
        dims = dict.fromkeys([*order.dims, *source.dims])
        self.sizes: dict[Any, int] = {dim: source.sizes[dim] for dim in dims if dim in spanned}
        self._attrs = source.attrs | order.attrs
        self.crs = crs_of(order) if isinstance(order, xr.DataArray) else None
        self._mapping = order.encoding.get("grid_mapping") or self._attrs.get("grid_mapping")

    @staticmethod
    def of(at: Any, region: Region) -> Raster | None:
        """None for anything else, such as a table of places, which has at most one such dim."""
        if not isinstance(at, (xr.DataArray, xr.Dataset)) or region.p < 2:
            return None
        found: dict[int | None, Hashable] = {}
        for name in sorted(at.coords, key=lambda name: name in at.dims):  # A dim's own wins.
            found[region.frame.find(str(name))] = name
        found.pop(None, None)
        if sum(dim in found.values() or role_of(dim) is not None for dim in at.dims) < 2:
            return None
        if missing := [label for i, label in enumerate(region.labels) if i not in found]:
            raise ValueError(
                f"The raster in `at` has the coordinates {list(at.coords)}, and none for the "
                f"window's {', '.join(missing)}. Add them with assign_coords or expand_dims."
            )
        return Raster(at, [found[i] for i in range(region.p)])

    def cells(self, region: Region) -> pd.DataFrame:
        """A row for the centre of each cell."""
        region.frame.require_same_crs(self.crs, "raster in `at`")
        columns = {}
        for label, axis in zip(region.labels, self._axes):
            coordinate = self._source[axis]
            positions = xr.Variable(
                coordinate.dims, np.arange(coordinate.size).reshape(coordinate.shape)
            )
            values = coordinate.to_index() if coordinate.ndim == 1 else coordinate.values.ravel()
            columns[axis if region.names else label] = values[
                positions.set_dims(self.sizes).values.ravel()
            ]
        return pd.DataFrame(columns)

    def shaped(self, result: Result) -> Result:
        """With the raster's dims, coordinates and CRS in place of the last dim, `point`."""
        if isinstance(result, xr.Dataset):
            shaped = {name: self.shaped(array) for name, array in result.items()}
            return xr.Dataset(shaped, attrs=result.attrs)
        coords = {k: v for k, v in self._source.coords.items() if set(v.dims) <= set(self.sizes)}
        own = {k: v.variable for k, v in result.coords.items() if "point" not in v.dims}
        array = xr.DataArray(
            result.values.reshape(result.shape[:-1] + tuple(self.sizes.values())),
            {k: v.variable for k, v in coords.items() if k not in result.dims} | own,
            list(result.dims)[:-1] + list(self.sizes),
            result.name,
            result.attrs | {k: v for k, v in self._attrs.items() if k == "crs"},
        )
        if self._mapping in coords:
            array.encoding["grid_mapping"] = self._mapping
        return array
