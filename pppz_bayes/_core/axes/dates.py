"""Recognising dates in their many forms, and counting the days between them."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..checks import Array
from ..doubts import InputWarning, warn

if TYPE_CHECKING:
    import pandas as pd

# Several dates, each a pandas, NumPy or Python date, or text.
DatesLike: TypeAlias = "Sequence[object] | Array | pd.Index | pd.Series"

_NANOSECONDS_A_DAY = 86_400 * 10**9
# The year and then the month. With slashes the day must follow, since 2011/12 may be a season.
_MONTH = "(0?[1-9]|1[0-2])"
_YEAR_FIRST = re.compile(rf"\d{{4}}(-{_MONTH}(?!\d)|/{_MONTH}/\d|\d{{4}}T\d)")
# In English. The `calendar` module's names follow the locale.
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBER = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, len(name))
}
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME = rf"(?P<month>{'|'.join(_MONTH_NUMBER)})"
_YEAR = r"(?P<year>\d{4})"
# A month's name and a whole year leave no doubt about the order. A weekday may come first.
_WRITTEN_OUT = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+)?{form}(?!\d)(?:[ ,:T]|at)*", re.I)
    for form in (
        rf"{_DAY}\W*(?:of )?{_NAME}\W*{_YEAR}",
        rf"{_NAME}\W*{_DAY}\W+{_YEAR}",
        rf"{_YEAR}\W*{_NAME}\W*{_DAY}",
    )
]
_TWELVE_HOURS = re.compile(r"(?<![^ T])(0?[1-9]|1[0-2])(:[\d:.]+)?\s*([ap])\.?m\b\.?", re.I)
# A time of day, followed by an offset from UTC.
_ISO_OFFSET = re.compile(r"[T ]\d[\d:.]*\s*(Z|[+-]\d\d?(:?\d\d)?)\s*$")
# A column's type is judged by this many of its first values that are not missing.
_JUDGED = 8


def is_date(value: object) -> bool:
    """Whether one value is a date, or text that starts with the year or names the month."""
    if isinstance(value, str):
        return _YEAR_FIRST.match(as_iso(value)) is not None
    return isinstance(value, (datetime.date, np.datetime64))


def is_time_of_day(value: object) -> bool:
    """Whether one value is a time on the clock, such as "14:30", with no date."""
    if isinstance(value, str):
        return re.match(r"\d\d?:\d\d", as_iso(value)) is not None
    return isinstance(value, datetime.time)


def holds_dates(column: object) -> bool:
    """Whether an array, a list or a column of a table holds dates."""
    kind = getattr(getattr(column, "dtype", None), "kind", "O")
    if kind not in "OUT":
        return bool(kind == "M")
    import pandas as pd

    values = np.ravel(np.asarray(column, object))
    return any(map(is_date, values[pd.notna(values)][:_JUDGED]))


def read_dates(values: DatesLike) -> pd.DatetimeIndex:
    """Dates of any form. Those with offsets, which daylight saving may change, come in UTC."""
    import pandas as pd

    index = pd.Index(values)
    if isinstance(index, pd.DatetimeIndex):
        return index
    index = pd.Index([as_iso(v) if isinstance(v, str) else v for v in index], dtype=object)
    zoned = {_has_zone(value) for value in index.dropna()}
    if len(zoned) > 1:
        raise ValueError(
            "Some of the dates have a time zone or an offset, and others have none. Give all of "
            "them one, or none."
        )
    dates = pd.to_datetime(index, format="ISO8601", utc=True in zoned, errors="coerce")
    unread = np.flatnonzero(dates.isna() & index.notna() & (index != ""))
    if len(unread):
        raise ValueError(
            f"Cannot read {index[unread[0]]!r} (row {unread[0]}) as a date. Write dates as in "
            "2020-01-31 14:30, or convert them with pd.to_datetime."
        )
    known = index[dates.notna()]
    partial = [v for v in known if isinstance(v, str) and len(v) <= len("2024-07")]
    if partial and (len(partial) < len(known) or len({v.isdigit() for v in partial}) > 1):
        warn(
            "partial_dates",
            InputWarning,
            f"Some dates, such as {min(partial, key=len)!r}, say less than the others, and are "
            "read as the first day of their year or month. Complete them, or drop them.",
        )
    return pd.DatetimeIndex(dates)


def as_iso(text: str) -> str:
    """Text without spaces about it, and with ISO 8601's forms for months, AM, PM and UTC."""
    text = text.strip()
    if not text.strip("0123456789-+:./ TZ"):
        return text
    for form in _WRITTEN_OUT:
        if date := form.match(text):
            month = _MONTH_NUMBER[date["month"].lower()]
            text = f"{date['year']}-{month:02}-{date['day']:0>2} {text[date.end() :]}".strip()
    text = _TWELVE_HOURS.sub(_in_24_hours, text)
    return text[:-3].rstrip() + "Z" if text.endswith(("UTC", "GMT")) else text


def _in_24_hours(time: re.Match[str]) -> str:
    hour = int(time[1]) % 12 + (12 if time[3] in "pP" else 0)
    return f"{hour:02}{time[2] or ':00'}"


def _has_zone(value: object) -> bool:
    if isinstance(value, str):
        return _ISO_OFFSET.search(value) is not None
    return getattr(value, "tzinfo", None) is not None


def as_numpy(dates: pd.DatetimeIndex) -> Array:
    """NumPy's dates have no time zone, so those that have one come in UTC."""
    return (dates if dates.tz is None else dates.tz_convert(None)).to_numpy()


def days_between(origin: pd.Timestamp, dates: pd.DatetimeIndex) -> Array:
    """Days of 24 hours since `origin`, with NaN for a missing date.

    The sums are in whole numbers, so one instant gives one float at every resolution.
    """
    day, nanoseconds = _day_and_time(as_numpy(dates))
    first_day, first_nanoseconds = _day_and_time(np.array([origin.to_datetime64()]))
    carried, rest = np.divmod(nanoseconds - first_nanoseconds, _NANOSECONDS_A_DAY)
    days = (day - first_day + carried) + rest / _NANOSECONDS_A_DAY
    return np.where(dates.isna(), np.nan, days)


def _day_and_time(instants: Array) -> tuple[Array, Array]:
    """Whole days since 1970, and nanoseconds since midnight."""
    midnight = instants.astype("datetime64[D]")
    time = (instants - midnight).astype("timedelta64[ns]")
    return midnight.astype(np.int64), time.astype(np.int64)
