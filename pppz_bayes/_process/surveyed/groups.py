"""One surveyed part for all the patterns, or one for each group."""

from __future__ import annotations

import reprlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._core.axes.labels import is_blank, plain_text
from ..._core.windows.constraints import Nowhere
from ..._core.windows.foreign import as_pandas
from ..._core.windows.polygons import is_geometry
from ..._core.windows.tables import empty_rows
from ..._core.windows.window import Region, WindowLike
from ..observed import Observed
from .messages import FORMS
from .part import read_part
from .spans import merged

SurveyedLike: TypeAlias = (
    "WindowLike | pd.IntervalIndex | pd.Series | pd.DataFrame | Mapping[Hashable, Any]"
)

_IF_SHARED = "If they share all of it, pass list(surveyed.geometry), or a list of pairs."


@dataclass
class Surveyed:
    whole: Region  # all that was surveyed, within the window's bounds
    by_label: dict[Hashable, Region] = field(default_factory=dict)

    def parts(self, data: Observed) -> list[Region]:
        """Each pattern's own part, if they differ. Every observed point must lie in its part.

        A group with neither a part nor points was not surveyed.
        """
        parts = []
        nowhere = replace(self.whole, constraints=[Nowhere()])
        labels = data.labels if self.by_label and data.labels is not None else ()
        for label, x in zip(labels, data.patterns):
            if label not in self.by_label and x.size:
                raise ValueError(
                    f"surveyed has no part for the group {label!r}; it has "
                    f"{reprlib.repr(list(self.by_label))}. Give one for each group."
                )
            parts.append(self.by_label.get(label, nowhere))
        for i, x in enumerate(data.patterns):
            outside = np.flatnonzero(~(parts[i] if parts else self.whole).contains(x))
            if len(outside):
                group = "" if data.labels is None else f" of {data.labels[i]!r}"
                raise ValueError(
                    f"{len(outside)} of {x.shape[1]} observed points{group} lie outside the "
                    f"surveyed part (first: {data.name(i, outside[0])}, "
                    f"{self.whole.describe(x[:, outside[0]])}). Widen surveyed=, or drop them."
                )
        return parts if len(set(parts)) > 1 else []


def read_surveyed(surveyed: SurveyedLike, window: Region, by: str | None, table: Any) -> Surveyed:
    """`table` holds the observed points, and with `by` their labels."""
    surveyed = as_pandas(surveyed)
    given = None if by is None else _by_label(surveyed, window, by, _labels_in(table, by))
    if given is None:
        return Surveyed(read_part(surveyed, window, "surveyed part"))
    if not given:
        raise ValueError(f"surveyed is empty. {FORMS}")
    parts = {k: read_part(part, window, f"surveyed part of {k!r}") for k, part in given.items()}
    distinct: dict[Hashable, Region] = {}
    parts = {k: distinct.setdefault(_shape_of(part), part) for k, part in parts.items()}
    return Surveyed(union(list(distinct.values()), window), parts)


def _shape_of(part: Region) -> Hashable:
    """The same for parts that are equal, which can then be one object."""
    spans = None if part.spans is None else (part.span_axis, part.spans.tobytes())
    return part.polygon, spans, len(part.predicates)


def _labels_in(table: Any, by: str) -> set[Hashable]:
    table = as_pandas(table)
    if by in getattr(table, "columns", ()):
        return set(table[by].dropna())
    if isinstance(table, pd.DataFrame) and by in table.index.names:
        return set(table.index.get_level_values(by).dropna())
    return set()


def _by_label(
    surveyed: Any, window: Region, by: str, labels: set[Hashable]
) -> dict[Hashable, Any] | None:
    """Each label's part, or None if one part serves them all."""
    if isinstance(surveyed, Mapping):
        names_axes = all(isinstance(k, str) and k in (window.names or ()) for k in surveyed)
        return None if names_axes and labels.isdisjoint(surveyed) else dict(surveyed)
    if not isinstance(surveyed, (pd.Series, pd.DataFrame)):
        return None
    names = [*getattr(surveyed, "columns", ()), *surveyed.index.names]
    alike = [name for name in names if isinstance(name, str) and name.lower() == by.lower()]
    name = by if by in names else next(iter(alike), None)
    if name is not None and name in getattr(surveyed, "columns", ()):
        surveyed = surveyed.set_index(name)
    elif name is not None:
        surveyed = surveyed.set_axis(surveyed.index.get_level_values(name))
    elif not _indexed_by(surveyed, by, labels):
        _refuse_labels_elsewhere(surveyed, by, labels)
        return None
    blank = is_blank(surveyed.index.get_level_values(0))
    if len(unlabelled := np.setdiff1d(np.flatnonzero(blank), empty_rows(surveyed))):
        raise ValueError(
            f"{len(unlabelled)} row(s) of surveyed have no label of {by!r} (first: row "
            f"{unlabelled[0]}), so their effort belongs to no group. Label or drop them."
        )
    return dict(list(surveyed[~blank].groupby(level=0, sort=False, observed=True)))


def _indexed_by(surveyed: pd.Series | pd.DataFrame, by: str, labels: set[Hashable]) -> bool:
    """Whether an index that is not named for the groups holds them all the same."""
    index = surveyed.index
    if not is_geometry(surveyed) and surveyed.ndim == 1:
        return True
    if _as_text(labels).isdisjoint(_as_text(index)):
        return False
    if pd.api.types.is_numeric_dtype(index) and len(index) > 1:
        raise ValueError(
            f"The index of surveyed may hold the groups of {by!r}, or just number its rows. If "
            f"each group has its own part, pass surveyed.rename_axis({by!r}). {_IF_SHARED}"
        )
    return True


def _refuse_labels_elsewhere(
    surveyed: pd.Series | pd.DataFrame, by: str, labels: set[Hashable]
) -> None:
    """A table that the groups would share must not have a column that looks like their labels."""
    wanted = _as_text(labels)
    for name in getattr(surveyed, "columns", ()):
        column = surveyed[name]
        if not is_geometry(column) and wanted and wanted <= _as_text(column):
            raise ValueError(
                f"The column {name!r} of surveyed holds the groups of {by!r}. If each group has "
                f"its own part, rename that column to {by!r}. {_IF_SHARED}"
            )


def _as_text(labels: Iterable[Hashable]) -> set[str]:
    return {plain_text(label).lower() for label in labels}


def union(parts: Sequence[Region], window: Region) -> Region:
    """A region that holds all the parts."""
    polygon = window.polygon
    plane = window.plane
    spans = None
    axis = 0
    if any(len(part.predicates) > len(window.predicates) for part in parts):
        raise ValueError("A group's surveyed part cannot have where=. Give polygons or pairs.")
    if len({part.span_axis for part in parts if part.spans is not None}) > 1:
        raise ValueError("The groups' surveyed pairs are on different axes. Give them on one.")
    if all(part.polygon is not None for part in parts):
        import shapely

        polygon = shapely.union_all([part.polygon for part in parts])
        plane = parts[0].plane
    timed = [part.spans for part in parts if part.spans is not None]
    if len(timed) == len(parts):
        spans = merged(np.vstack(timed))
        axis = parts[0].span_axis
    return window.within(polygon, plane, spans, axis)
