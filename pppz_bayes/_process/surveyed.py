"""Reading `surveyed=`: the part of a window in which points could be recorded."""

from __future__ import annotations

import reprlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._core.checks import Array, warn
from .._core.dates import holds_dates
from .._core.polygons import is_geometry
from .._core.window import Region, Window, WindowLike, as_region
from .observed import Observed

SurveyedLike: TypeAlias = (
    "WindowLike | pd.IntervalIndex | pd.Series | pd.DataFrame | Mapping[Hashable, Any]"
)
_FORMS = (
    "Give polygons, a pair (start, end), a list of pairs, an IntervalIndex, [polygons, pairs], or "
    "a dict from the window's axes to pairs. With by=, it may be a dict or Series from each label "
    "to one of these."
)


@dataclass
class Surveyed:
    whole: Region  # all that was surveyed, within the window's bounds
    by_label: dict[Hashable, Region] = field(default_factory=dict)

    def parts(self, data: Observed) -> list[Region]:
        """Each pattern's own part, if they differ. Every observed point must lie in its part."""
        parts = []
        for label in data.labels if self.by_label and data.labels is not None else ():
            if label not in self.by_label:
                raise ValueError(
                    f"surveyed has no part for the group {label!r}; it has "
                    f"{reprlib.repr(list(self.by_label))}. Give one for each group."
                )
            parts.append(self.by_label[label])
        for i, x in enumerate(data.patterns):
            outside = np.flatnonzero(~(parts[i] if parts else self.whole).contains(x))
            if len(outside):
                group = "" if data.labels is None else f" of {data.labels[i]!r}"
                raise ValueError(
                    f"{len(outside)} of {x.shape[1]} observed points{group} lie outside the "
                    f"surveyed part (first: {data.name(i, outside[0])}, "
                    f"{self.whole.describe(x[:, outside[0]])}). Widen surveyed=, or drop them."
                )
        return parts if len(parts) > 1 else []


def read_surveyed(surveyed: SurveyedLike, window: Region, by: str | None, table: Any) -> Surveyed:
    """`table` holds the observed points, and with `by` their labels."""
    given = None if by is None else _by_label(surveyed, window, by, _labels_in(table, by))
    if given is None:
        return Surveyed(_read_part(surveyed, window, "surveyed part"))
    if not given:
        raise ValueError(f"surveyed is empty. {_FORMS}")
    parts = {k: _read_part(part, window, f"surveyed part of {k!r}") for k, part in given.items()}
    return Surveyed(_union(list(parts.values()), window), parts)


# ---------------------------------------------------------------------- a part for each label


def _labels_in(table: Any, by: str) -> set[Hashable]:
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
    if by in getattr(surveyed, "columns", ()):
        surveyed = surveyed.set_index(by)
    elif by in surveyed.index.names:
        surveyed = surveyed.set_axis(surveyed.index.get_level_values(by))
    elif not _indexed_by(surveyed, by, labels):
        return None
    return dict(list(surveyed.groupby(level=0, sort=False, observed=True)))


def _indexed_by(surveyed: pd.Series | pd.DataFrame, by: str, labels: set[Hashable]) -> bool:
    """Whether an index that is not named for the groups holds them all the same."""
    index = surveyed.index
    if not is_geometry(surveyed) and surveyed.ndim == 1:
        return True
    if labels.isdisjoint(index):
        return False
    if pd.api.types.is_numeric_dtype(index) and len(index) > 1:
        raise ValueError(
            f"The index of surveyed may hold the groups of {by!r}, or just number its rows. If "
            f"each group has its own part, pass surveyed.rename_axis({by!r}). If they share all "
            "of it, pass list(surveyed.geometry), or a list of pairs."
        )
    return True


def _union(parts: Sequence[Region], window: Region) -> Region:
    """A region that holds all the parts."""
    polygon, plane, spans, axis = window.polygon, window.plane, None, 0
    if any(len(part.predicates) > len(window.predicates) for part in parts):
        raise ValueError("A group's surveyed part cannot have where=. Give polygons or pairs.")
    if len({part.span_axis for part in parts if part.spans is not None}) > 1:
        raise ValueError("The groups' surveyed pairs are on different axes. Give them on one.")
    if all(part.polygon is not None for part in parts):
        import shapely

        polygon, plane = shapely.union_all([part.polygon for part in parts]), parts[0].plane
    timed = [part.spans for part in parts if part.spans is not None]
    if len(timed) == len(parts):
        spans, axis = _merged(np.vstack(timed)), parts[0].span_axis
    return window.within(polygon, plane, spans, axis)


# ---------------------------------------------------------------------- one part


def _read_part(part: Any, window: Region, what: str) -> Region:
    if window.complex:
        raise ValueError("surveyed= needs real axes. Give the window as a box of x and y.")
    if isinstance(part, Window):
        return _as_constraints(window.part(as_region(part), what), window, what)
    if isinstance(part, Mapping):
        return _read_named(part, window, what)
    if isinstance(part, pd.Series) and not is_geometry(part):
        part = list(part)
    if isinstance(part, (list, tuple)) and len(part) == 1 and not np.isscalar(part[0]):
        return _read_part(part[0], window, what)
    if _is_geometries(part):
        return _with_polygon(window, part, what)
    if isinstance(part, (list, tuple)) and len(part) == 2 and _is_geometries(part[0]):
        in_space = _with_polygon(window, part[0], what)
        return _with_spans(in_space, part[1], window.frame.locate("t", what)[0], what)

    starts, _ = _starts_and_ends(part, what)
    time = window.frame.time_axis
    if window.p == 1:
        return _with_spans(window, part, 0, what)
    if time is not None and (len(starts) != window.p or holds_dates(starts)):
        return _with_spans(window, part, time, what)
    if time is None and len(starts) == window.p:
        return _as_constraints(window.part(as_region(part), what), window, what)
    raise ValueError(
        f"The {what} has {len(starts)} pair(s), and the window the axes {window.labels}, so it is "
        "not clear which they limit. Name the axis, as in "
        f"surveyed={{{window.labels[-1]!r}: pairs}}."
    )


def _read_named(part: Mapping[str, Any], window: Region, what: str) -> Region:
    """One pair for each of some axes, or several pairs for one."""
    labels = window.labels
    axes = [labels.index(k) if k in labels else window.frame.find(str(k)) for k in part]
    if None in axes or not axes:
        raise ValueError(
            f"The keys of the {what}, {reprlib.repr(list(part))}, are not among the window's axes "
            f"{labels}. If they are groups, pass by= with their column."
        )
    bounds, several = window.bounds.reshape(-1, 2).copy(), []
    for axis, pairs in zip(axes, part.values()):
        assert axis is not None
        spans = _read_spans(pairs, window, axis, what)
        bounds[axis] = spans[0, 0], spans[-1, 1]
        if len(spans) > 1:
            several.append((axis, spans))
    if len(several) > 1:
        raise ValueError(f"Only one axis of the {what} can have several pairs. Give polygons.")
    box = replace(window, bounds=bounds.reshape(window.bounds.shape))
    for axis, spans in several:
        box = box.within(box.polygon, box.plane, spans, axis)
    return _as_constraints(box, window, what)


def _as_constraints(part: Region, window: Region, what: str) -> Region:
    """The same set within the window's own bounds: narrower ones become a polygon and spans."""
    low, high = np.maximum(part.low, window.low)[:, 0], np.minimum(part.high, window.high)[:, 0]
    if (low >= high).any():
        raise _outside(what)
    axes = set(np.flatnonzero((low > window.low[:, 0]) | (high < window.high[:, 0])).tolist())
    polygon, plane, spans, axis = part.polygon, part.plane, part.spans, part.span_axis
    if spans is not None:
        axes.discard(axis)
    if polygon is None and len(axes) > (spans is None):
        plane = window.frame.map_axes or (0, 1)
    if polygon is not None or len(axes) > (spans is None):
        import shapely

        box = shapely.box(*low[list(plane)], *high[list(plane)])
        polygon = _common_area(box if polygon is None else polygon, box, what)
        axes -= set(plane)
    if axes and spans is None:
        axis = axes.pop()
        spans = np.array([[low[axis], high[axis]]])
    if axes or (polygon is not None and spans is not None and axis in plane):
        raise ValueError(f"The {what} may limit x, y and one more axis. Leave the others whole.")
    return replace(part, bounds=window.bounds).within(polygon, plane, spans, axis)


def _outside(what: str) -> ValueError:
    return ValueError(f"None of the {what} lies within the window. Check its units, and its CRS.")


# ---------------------------------------------------------------------- polygons


def _is_geometries(part: Any) -> bool:
    if isinstance(part, (list, tuple, np.ndarray)):
        return len(part) > 0 and all(map(is_geometry, part))
    return is_geometry(part)


def _with_polygon(window: Region, geometry: Any, what: str) -> Region:
    import shapely

    if window.frame.origin is not None and hasattr(geometry, "columns"):
        dated = [k for k in geometry.columns if pd.api.types.is_datetime64_any_dtype(geometry[k])]
        if dated:
            raise ValueError(
                f"The {what} has dates in {dated}, but polygons alone stand for all times. Pass "
                "its .geometry if that is so. Otherwise give each visit a label with by=, and "
                "surveyed={label: [polygon, (start, end)]}."
            )
    shapes = []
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
        raise _outside(what)
    _warn_of_repeats(len(shapes) - len(set(shapely.to_wkb(shapes))), what)
    polygon = shapely.union_all(shapely.make_valid(shapes))
    x, y = window.plane if window.polygon is not None else window.frame.locate("xy", what)
    whole = window.polygon or shapely.box(*window.low[[x, y], 0], *window.high[[x, y], 0])
    return window.within(_common_area(polygon, whole, what), (x, y))


def _common_area(first: Any, second: Any, what: str) -> Any:
    import shapely

    pieces = shapely.get_parts(shapely.get_parts(shapely.intersection(first, second)))
    pieces = pieces[shapely.area(pieces) > 0]
    if not len(pieces):
        raise _outside(what)
    return shapely.multipolygons(pieces)


def _warn_of_repeats(repeats: int, what: str) -> None:
    if repeats:
        warn(
            f"The {what} repeats {repeats} of its pieces, and each counts once. If they are "
            "separate visits, give each visit a label with by=. Otherwise drop the repeats."
        )


# ---------------------------------------------------------------------- spans of one axis


def _with_spans(window: Region, pairs: Any, axis: int, what: str) -> Region:
    if window.polygon is not None and axis in window.plane:
        raise ValueError(f"On a polygon's own axes the {what} must be a polygon too.")
    return window.within(window.polygon, window.plane, _read_spans(pairs, window, axis, what), axis)


def _starts_and_ends(pairs: Any, what: str) -> tuple[pd.Index, pd.Index]:
    if isinstance(pairs, pd.DataFrame) and pairs.shape[1] == 2:
        return pd.Index(pairs.iloc[:, 0]), pd.Index(pairs.iloc[:, 1])
    if isinstance(pairs, (pd.IntervalIndex, pd.arrays.IntervalArray)):
        return pd.Index(pairs.left), pd.Index(pairs.right)
    try:
        items = [pairs] if isinstance(pairs, pd.Interval) else list(pairs)
        items = [(v.left, v.right) if isinstance(v, pd.Interval) else v for v in items]
        if isinstance(pairs, (str, pd.DataFrame)):
            raise TypeError
        starts, ends = zip(*([items] if np.ndim(items[0]) == 0 else items), strict=True)
    except (TypeError, ValueError, IndexError):
        raise ValueError(f"Cannot read the {what}, {reprlib.repr(pairs)}. {_FORMS}") from None
    return pd.Index(starts), pd.Index(ends)


def _read_spans(pairs: Any, window: Region, axis: int, what: str) -> Array:
    """Sorted, disjoint intervals `(k, 2)` within the window."""
    frame = window.frame
    on_dates = frame.origin is not None and axis == frame.date_axis
    columns = []
    for ends in _starts_and_ends(pairs, what):
        if holds_dates(ends) != on_dates or ends.dtype.kind == "m":
            kind = "dates" if on_dates else "numbers"
            raise ValueError(
                f"The window's {window.labels[axis]} is in {kind}. Give the {what} so."
            )
        columns.append(frame.days(ends) if on_dates else ends.to_numpy(float))
    spans = np.column_stack(columns)
    if len(bad := np.flatnonzero(~(spans[:, 0] <= spans[:, 1]))):
        raise ValueError(
            f"Pair {bad[0]} of the {what} is reversed or has a missing end. Give (start, end)."
        )
    _warn_of_repeats(len(spans) - len(np.unique(spans, axis=0)), what)
    spans = spans.clip(window.low[axis, 0], window.high[axis, 0])
    spans = spans[spans[:, 0] < spans[:, 1]]
    if not len(spans):
        raise _outside(what)
    return _merged(spans)


def _merged(spans: Array) -> Array:
    """The same set, as sorted intervals that neither overlap nor touch."""
    starts, ends = spans[np.argsort(spans[:, 0])].T
    ends = np.maximum.accumulate(ends)
    gap = starts[1:] > ends[:-1]
    return np.column_stack([starts[np.append(True, gap)], ends[np.append(gap, True)]])
