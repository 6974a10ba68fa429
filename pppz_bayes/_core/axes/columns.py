"""Choosing the column of a table that holds each of a window's coordinates."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ..checks import InputError
from ..doubts import InputWarning, warn
from .crs import is_geographic
from .dates import holds_dates, is_time_of_day, read_dates
from .frame import Frame
from .names import difference, in_degrees, role_of, same_meaning, unit_of_time, words_of

# The key under which an index of dates that has no name stands among the columns.
INDEX = "the index"
# A column of this name is time only if no other can be.
_TEMPERATURE = "T"


def choose_columns(
    columns: Mapping[Hashable, Any],
    index: Mapping[Hashable, Any],
    frame: Frame,
    by_position: bool,
    what: str,
) -> list[Hashable]:
    """For each axis, a key of `columns` or of `index`, which holds the levels of the index.

    With `by_position`, columns that no name accounts for may fill the remaining axes in order.
    """
    table = {**index, **columns}
    chosen: list[Hashable | None] = [None] * frame.p
    for axis, name in enumerate(frame.names or ()):
        chosen[axis] = _named(name, [key for key in table if key not in (frame.names or ())], table)
    if frame.origin is not None:
        taken = [key for axis, key in enumerate(chosen) if axis != frame.date_axis]
        free = {key: column for key, column in table.items() if key not in taken}
        chosen[frame.date_axis] = _of_dates(free, chosen[frame.date_axis], frame, what)
        _warn_of_a_time_of_day(free, chosen[frame.date_axis], what)
    for axis, name in enumerate(frame.names or ()):
        if chosen[axis] is None and not (frame.origin is not None and axis == frame.date_axis):
            free = {key: column for key, column in table.items() if key not in chosen}
            chosen[axis] = _of_same_meaning(name, free, frame, what)
    if frame.names is None and chosen == [None] and len(columns) != 1:
        chosen = [_of_an_interval(table, what)]

    if _TEMPERATURE in chosen and _TEMPERATURE not in (frame.names or ()):
        _warn_of_a_temperature(table, what)

    left = [key for key in columns if key not in chosen]
    missing = [axis for axis, key in enumerate(chosen) if key is None]
    if missing and not (by_position and len(left) == len(missing)):
        raise _no_column(missing[0], table, frame, what)
    for axis, key in zip(missing, left):
        chosen[axis] = key
    _warn_of_a_guess(dict(zip(missing, left)), frame, what)
    return chosen


def _named(name: str, others: list[Hashable], table: Mapping[Hashable, Any]) -> Hashable | None:
    """The column of this name, or else one of the `others` that differs only in letter case."""
    if name in table:
        return name
    return next((key for key in others if str(key).lower() == name.lower()), None)


def _of_same_meaning(
    name: str, table: Mapping[Hashable, Any], frame: Frame, what: str
) -> Hashable | None:
    """The column whose name means what the axis's does, such as "lon" for "x"."""
    found = [key for key in table if same_meaning(name, key) and not holds_dates(table[key])]
    if len(found) > 1 and role_of(name) in ("x", "y"):
        # A table may hold both longitude and easting. The axis's name or the CRS says which.
        degrees = in_degrees(name) or is_geographic(frame.crs)
        if degrees is not None:
            found = [key for key in found if in_degrees(key) == degrees] or found
        found.sort(key=lambda key: not in_degrees(key))
        if len(found) > 1:
            warn(
                "ambiguous_column",
                InputWarning,
                f"The {what} have the columns {found}, any of which could be {name!r}; "
                f"{found[0]!r} is taken. Drop the others, or rename the right one to {name!r}.",
            )
        return found[0]
    return found[0] if len(found) == 1 else None


def _of_dates(
    table: Mapping[Hashable, Any], named: Hashable | None, frame: Frame, what: str
) -> Hashable | None:
    """The column for an axis of dates. `named` is the one that has the axis's name, if any."""
    dated = [key for key in table if holds_dates(table[key])]
    if named in dated:
        return named
    if not dated:
        return named if named is not None else _named("t", list(table), table)
    called_time = [key for key in dated if role_of(key) == "t"]
    candidates = called_time or dated
    in_columns = [key for key in candidates if key != INDEX]
    best = (in_columns or candidates)[0]
    if frame.names and named == frame.names[frame.date_axis] and _is_numeric(table[named]):
        if not np.allclose(table[named], frame.days(table[best]), equal_nan=True):
            warn(
                "ambiguous_column",
                InputWarning,
                f"The column {named!r} of the {what} holds numbers, which are read as days since "
                f"the window's start, though {best!r} holds other dates. Drop the wrong one.",
            )
        return named
    rivals = [key for key in candidates if not _same_values(table[key], table[best])]
    if rivals and len(in_columns) > 1:
        if (plain := _named("t", candidates, {})) is not None:
            return plain
        raise InputError(
            f"The {what} have dates in each of {candidates}. Drop all but one, or give the "
            f"window's axis that column's name, as in {{{best!r}: (start, end)}}."
        )
    if rivals:
        warn(
            "ambiguous_column",
            InputWarning,
            f"The {what} have dates both in the index and in the column {best!r}, which is "
            "taken. Drop the wrong one, or name the right one 'time'.",
        )
    if not called_time:
        _warn_of_unread_dates(table, best, named, what)
    return best


def _is_numeric(column: Any) -> bool:
    return np.asarray(column).dtype.kind in "iuf"


def _same_values(first: Any, second: Any) -> bool:
    return first is second or np.array_equal(np.asarray(first), np.asarray(second))


def _unread_dates(table: Mapping[Hashable, Any]) -> list[Hashable]:
    """Columns that are named for a date, but hold neither dates nor times of day."""
    return [
        key
        for key, column in table.items()
        if role_of(key) == "t"
        and unit_of_time(key) is None
        and key != _TEMPERATURE
        and not holds_dates(column)
        and not _holds_times_of_day(key, column)
    ]


def _first(column: Any) -> object:
    """The first value that is not missing."""
    import pandas as pd

    return next((value for value in column if not pd.isna(value)), None)


def _warn_of_unread_dates(
    table: Mapping[Hashable, Any], taken: Hashable, named: Hashable | None, what: str
) -> None:
    """A column such as "modified" must not stand in silently for one that could not be read."""
    unread = _unread_dates(table) if named in (None, _TEMPERATURE) else [named]
    if unread and taken != INDEX:
        warn(
            "unread_dates",
            InputWarning,
            f"The dates of the {what} are taken from {taken!r}, because {unread[0]!r} holds "
            f"{_first(table[unread[0]])!r}, which is not read as a date. Convert it with "
            "pd.to_datetime if it is the one that you mean, and drop it if not.",
        )


def _holds_times_of_day(name: Hashable, column: Any) -> bool:
    """As text or durations; as hours, by the column's name; or as numbers such as 1430."""
    has_time = "time" in words_of(name)
    if role_of(name) != "t" and not has_time:
        return False
    if is_time_of_day(_first(column)):
        return True
    values = np.asarray(column)
    if role_of(name) != "t" or values.dtype.kind not in "iufm":
        return False
    if values.dtype.kind == "m" or unit_of_time(name) == "hours":
        hours = values / np.timedelta64(1, "h") if values.dtype.kind == "m" else values
        return bool(0 < np.fmax.reduce(hours) <= 24)
    on_the_clock = np.isin(values % 100, range(60)) | np.isnan(values)
    return has_time and bool(on_the_clock.all() and 100 <= np.fmax.reduce(values) <= 2400)


def _warn_of_a_time_of_day(table: Mapping[Hashable, Any], date: Hashable, what: str) -> None:
    """Files often hold the day in one column and the clock's time in another."""
    clocks = [key for key in table if key != date and _holds_times_of_day(key, table[key])]
    if clocks and date is not None and holds_dates(table[date]):
        dates = read_dates(table[date]).dropna()
        if (dates == dates.normalize()).all():
            warn(
                "time_of_day",
                InputWarning,
                f"The {what} are placed at midnight, as the column {date!r} has them, though "
                f"{clocks[0]!r} holds times of day. Join the two in one column, or drop "
                f"{clocks[0]!r}.",
            )


def _of_an_interval(table: Mapping[Hashable, Any], what: str) -> Hashable | None:
    """Among several columns, the one for a window whose one axis has no name."""
    time, place = (_named(name, list(table), table) for name in ("t", "x"))
    timed = [key for key in table if role_of(key) == "t" and _is_numeric(table[key])]
    found = [key for key in dict.fromkeys([time, place]) if key is not None]
    if not found:
        return timed[0] if len(timed) == 1 else None
    if time is None:
        found += timed
    if len(found) > 1:
        warn(
            "ambiguous_column",
            InputWarning,
            f"The {what} have the columns {found}, and the window's axis has no name; "
            f"{found[0]!r} is taken. Pass that column alone, or the right one.",
        )
    return found[0]


def _warn_of_a_temperature(table: Mapping[Hashable, Any], what: str) -> None:
    others = [key for key in table if role_of(key) == "t" and key != _TEMPERATURE]
    if others and not holds_dates(table[_TEMPERATURE]):
        warn(
            "ambiguous_column",
            InputWarning,
            f"The column {_TEMPERATURE!r} of the {what} is taken as time, and not {others[0]!r}. "
            "Drop the wrong one.",
        )


def _warn_of_a_guess(guessed: Mapping[int, Hashable], frame: Frame, what: str) -> None:
    """Warn of columns that were taken in order, unless order is all that there is to go by."""
    doubtful = []
    for axis, key in guessed.items():
        if not isinstance(key, str):
            continue  # Numbered columns are those of an array.
        if frame.origin is not None and axis == frame.date_axis:
            doubt = role_of(key) != "t"
        elif frame.names is not None:
            doubt = True
        else:
            later = [role_of(other) for i, other in guessed.items() if i > axis]
            doubt = role_of(key) == "y" and "x" in later
        if doubt:
            doubtful.append(key)
    if doubtful:
        read = ", ".join(f"{key!r} as {_axis_name(axis, frame)}" for axis, key in guessed.items())
        warn(
            "columns_by_position",
            InputWarning,
            f"The columns of the {what} are taken in their order: {read}. To be sure of that, "
            "give the window as a dict, and the columns the same names as its axes.",
        )


def _axis_name(axis: int, frame: Frame) -> str:
    if frame.origin is not None and axis == frame.date_axis:
        return "days since the window's first date"
    return repr(frame.names[axis]) if frame.names else f"axis {axis}"


def _no_column(axis: int, table: Mapping[Hashable, Any], frame: Frame, what: str) -> InputError:
    have = [key for key in table if key != INDEX]
    if frame.origin is not None and axis == frame.date_axis:
        if unread := _unread_dates(table):
            return InputError(
                f"The column {unread[0]!r} of the {what} holds {_first(table[unread[0]])!r}, "
                "which is not read as a date: only text with the year first, or the month's name "
                "and the whole year, is sure to mean one day. Convert it with pd.to_datetime, "
                "giving its format= or unit=."
            )
        return InputError(
            f"The window has an axis of dates, but the {what} have no column or index of dates "
            f"among {have}. Make one with pd.to_datetime."
        )
    if frame.names is None:
        return InputError(
            f"The {what} have the columns {have}, but the window has {frame.p} coordinate(s). "
            f"Give one row per point, shape (n, {frame.p}), or name the window's axes with a dict."
        )
    name = frame.names[axis]
    for key in have:
        if role_of(key) == role_of(name) and (differ := difference(key, name)):
            return InputError(
                f"The {what} have no column {name!r}, and {key!r} cannot stand for it: {differ}. "
                "Convert that column, and rename it."
            )
    return InputError(
        f"The {what} have no column {name!r}: the window names {list(frame.names)}, "
        f"the table has {have}. Rename one of them."
    )
