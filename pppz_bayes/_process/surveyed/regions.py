"""A table or list of regions, each of which is to have its own integral."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..._core.axes.names import role_of
from ..._core.limits import refuse_past
from ..._core.windows.window import Region, Window, WindowLike, as_region
from .groups import union
from .messages import warn_of_last_days
from .part import read_part

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

RegionsLike: TypeAlias = (
    "GeoDataFrame | pd.Series | pd.IntervalIndex | Sequence[WindowLike] | Mapping[Any, WindowLike]"
)

# Each is tested against every node of the rule, which takes about a minute for this many.
MAX_REGIONS = 10_000


class Regions(NamedTuple):
    labels: pd.Index
    rows: list[Region]  # each in its own bounds

    def bounds(self) -> Region:
        """A box that holds them all. Its days count from the earliest date."""
        first = min(self.rows, key=lambda row: getattr(row.frame.origin, "value", 0))
        if any(row.p != first.p or row.complex for row in self.rows):
            raise ValueError("The regions must all have the same real axes. Give each in one form.")
        box = replace(first, constraints=[], polygon=None)
        ends = np.array([box.part(row).bounds for row in self.rows])
        low = ends[..., 0].min(axis=0)
        return replace(box, bounds=np.stack([low, ends[..., 1].max(axis=0)], axis=-1))

    def zones(self, window: Region) -> tuple[Region, list[Region]]:
        """Their union, and each of them, as limits within the window's own bounds."""
        zones = [read_part(Window(row), window, "region") for row in self.rows]
        return union(zones, window), zones

    @property
    def has_predicate(self) -> bool:
        return any(row.has_predicate for row in self.rows)


def read_regions(regions: RegionsLike) -> Regions:
    given: Any = getattr(regions, "geometry", regions)
    crs = getattr(given, "crs", None)
    is_named_box = isinstance(given, Mapping) and {"x", "y"} <= set(map(role_of, given))
    if is_named_box or not hasattr(given, "__len__") or np.ndim(getattr(given, "columns", 0)):
        raise TypeError(
            "regions must have a window for each row: a GeoDataFrame or GeoSeries of polygons, an "
            f"IntervalIndex, or a list or dict of windows. Got one {type(regions).__name__}."
        )
    if not len(given):
        raise ValueError("regions is empty. Give at least one.")
    refuse_past(MAX_REGIONS, len(given), "regions", "Merge some, or take them in parts.")
    if crs is not None:
        as_region(given[~(given.is_empty | given.isna())].envelope)  # It warns of degrees.
    labels = pd.RangeIndex(len(given))
    if isinstance(given, (Mapping, pd.Series)):
        labels = pd.Index(given.keys(), tupleize_cols=False).to_flat_index()
        given = [row for _, row in given.items()]
    rows = []
    for label, row in zip(labels, given):
        try:
            rows.append(as_region((row.left, row.right) if isinstance(row, pd.Interval) else row))
        except (ValueError, TypeError) as error:
            raise ValueError(f"The region {label!r} cannot be used. {error}") from None
        rows[-1].frame.adopt_crs(crs, "regions")
    dated = [(row.frame, row.bounds.reshape(-1, 2)) for row in rows if row.frame.origin is not None]
    warn_of_last_days([f.dates(ends[f.date_axis]) for f, ends in dated], given, "regions")
    return Regions(labels, rows)
