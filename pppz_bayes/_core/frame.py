"""What a window's coordinates mean: their names, their map projection, and which one is a date."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from .checks import Array

_ACTIVE: ContextVar[Frame | None] = ContextVar("frame", default=None)


@dataclass(frozen=True)
class Frame:
    names: tuple[str, ...] | None = None
    crs: Any = None
    origin: Any = None  # a pandas Timestamp: the date axis counts days from it
    date_axis: int = 0
    p: int = 0  # coordinates of a point; 0 outside any window

    def __bool__(self) -> bool:
        """Whether there is anything to know."""
        return self.names is not None or self.origin is not None or self.p > 1

    def axis(self, name: str) -> int:
        if name not in (self.names or ()):
            raise KeyError(f"A point has no coordinate {name!r}; the window names {self.names}.")
        return (self.names or ()).index(name)

    def days(self, dates: Any) -> Array:
        """Days since the origin, NaN for a missing date. NumPy's own dates are in UTC."""
        import pandas as pd

        utc = (
            isinstance(dates, np.ndarray) and dates.dtype.kind == "M" and self.origin.tz is not None
        )
        dates = pd.DatetimeIndex(pd.to_datetime(pd.Index(dates), format="ISO8601", utc=utc))
        if len(dates) and (dates.tz is None) != (self.origin.tz is None):
            raise ValueError(
                f"The window's time zone is {self.origin.tz}, and that of the dates is {dates.tz}. "
                "Give both one, with tz_localize, or neither."
            )
        return np.asarray((dates - self.origin) / pd.Timedelta(days=1) if len(dates) else [], float)

    def dates(self, days: Any) -> Any:
        """A DatetimeIndex, to the microsecond, with NaT for NaN."""
        import pandas as pd

        steps = np.round(np.ravel(days) * 86_400e6).astype("timedelta64[us]")
        return self.origin.as_unit("us") + pd.TimedeltaIndex(steps)

    def shown(self, axis: int, values: Any) -> Any:
        """Values along one axis as the user gave them: dates, or the numbers themselves."""
        return self.dates(values) if self.origin is not None and axis == self.date_axis else values

    def require_same_crs(self, crs: Any, what: str) -> None:
        if crs is not None and self.crs is not None and self.crs != crs:
            raise ValueError(
                f"The window's CRS is {self.crs.to_string()}, and that of the {what} is "
                f"{str(crs)[:60]}. Convert one with to_crs."
            )

    @contextmanager
    def active(self) -> Iterator[None]:
        """While the user's function runs, covariates can ask which window it runs on."""
        token = _ACTIVE.set(self)
        try:
            yield
        finally:
            _ACTIVE.reset(token)

    def is_point(self, value: Any) -> bool:
        """Whether this is a whole point as `named` gave it out, and not some part of one."""
        return getattr(getattr(value, "tag", value), "frame", None) is self

    def named(self, x: Any) -> Any:
        """A point, or points on a trailing axis, whose coordinates can be taken by name too."""
        if self.names is None:
            return x
        if not isinstance(x, np.ndarray):
            from .named_tensor import named_tensor

            return named_tensor(x, self)
        point = x.view(NamedArray)
        point.frame = self
        return point


def active_frame() -> Frame:
    return _ACTIVE.get() or Frame()


class NamedArray(np.ndarray):
    """Whatever is computed from it is a plain array."""

    frame = Frame()

    def __getitem__(self, index: Any) -> Any:
        return self.view(np.ndarray)[self.frame.axis(index) if isinstance(index, str) else index]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)


def is_date(value: Any) -> bool:
    """Whether one value is a date, or text that starts as ISO 8601 has it."""
    if isinstance(value, str):
        return value[:4].isdigit() and value[4:5] == "-"
    return isinstance(value, (datetime.date, np.datetime64))


def holds_dates(column: Any) -> bool:
    if getattr(getattr(column, "dtype", None), "kind", "O") not in "OUT":
        return bool(column.dtype.kind == "M")
    return any(map(is_date, np.ravel(np.asarray(column[:8], object))))
