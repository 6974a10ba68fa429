"""What a window's axes mean: which is x, y or time, and in which CRS and from which date.

This is the one place that decides it. Tables, covariates, fields, summaries and plots all ask.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks import Array, InputError
from ..doubts import InputWarning, warn
from .crs import CrsLike, KnownCrs
from .dates import DatesLike, days_between, holds_dates, is_date, read_dates
from .names import Role, difference, in_degrees, role_of, unit_of_time

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

__all__ = ["Frame", "InputError", "active_frame", "holds_dates", "is_date"]

_ACTIVE: ContextVar[Frame | None] = ContextVar("frame", default=None)
_ARGUMENT: ContextVar[object] = ContextVar("argument", default=None)
_SPACE: tuple[Role, ...] = ("x", "y", "z")


@dataclass(frozen=True)
class Frame:
    """The meaning of a window's `p` axes, which are numbered in the window's order."""

    names: tuple[str, ...] | None = None
    origin: pd.Timestamp | None = None  # the date axis counts days from it
    date_axis: int = 0
    p: int = 0  # 0 outside any window
    known_crs: KnownCrs = field(default_factory=KnownCrs, compare=False)
    years: tuple[float, float] = (np.inf, -np.inf)  # of the window's first and last dates

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 2 holds the CRS itself.
        state = dict(state)
        state.setdefault("known_crs", KnownCrs(state.pop("crs", None)))
        vars(self).update(state)

    def __bool__(self) -> bool:
        """Whether there is anything to know."""
        return self.names is not None or self.origin is not None or self.p > 1

    # ------------------------------------------------------------------ which axis is which

    @cached_property
    def roles(self) -> tuple[Role | None, ...]:
        """For each axis "x", "y", "z", "t" or None. Unnamed axes are x, y and z, in that order."""
        dated = None if self.origin is None else self.date_axis
        if self.names is not None:
            return tuple("t" if i == dated else role_of(name) for i, name in enumerate(self.names))
        space = iter(_SPACE)
        return tuple("t" if i == dated else next(space, None) for i in range(self.p))

    @property
    def time_axis(self) -> int | None:
        """The axis of dates, or else the one that is named for time."""
        if self.origin is not None:
            return self.date_axis
        timed = [i for i, role in enumerate(self.roles) if role == "t"]
        if len(timed) > 1:  # as in "time" and "hour", where the second is a cycle
            timed = [i for i in timed if self.names and unit_of_time(self.names[i]) is None]
        return timed[0] if len(timed) == 1 else None

    @property
    def map_axes(self) -> tuple[int, int] | None:
        """The axes of x (east) and y (north), if the window has both."""
        x, y = self.find("x"), self.find("y")
        return None if x is None or y is None else (x, y)

    @property
    def space_axes(self) -> list[int]:
        """Every axis that is not time."""
        return [i for i, role in enumerate(self.roles) if role != "t"]

    def distance_axes(self) -> list[int]:
        """The axes over which a distance is taken. It warns of one that may not be a length."""
        axes, on_map = self.space_axes, self.map_axes
        if not axes:
            return list(range(self.p))
        if self.names is None or on_map is None:
            return axes
        lengths = set(on_map)
        if not in_degrees(self.names[on_map[0]]):
            lengths |= {i for i in axes if self.roles[i] == "z"}
        if others := [self.names[i] for i in axes if i not in lengths]:
            warn(
                "axes_left_out",
                InputWarning,
                f"Distances leave out the axes {others}, which may not be in the units of the map. "
                "Name such an axis 'z' if it is a length in those units, or 't' if it is time.",
            )
        return sorted(lengths)

    def axis(self, name: str) -> int:
        """The axis of exactly this name."""
        if self.names is None or name not in self.names:
            raise KeyError(f"A point has no coordinate {name!r}; the window names {self.names}.")
        return self.names.index(name)

    def find(self, name: str) -> int | None:
        """The axis that has this name, or else its meaning: "lon" finds "x". None if in doubt."""
        if name == "t" and self.origin is not None:
            return self.date_axis
        if self.names is not None and name in self.names:
            return self.names.index(name)
        alike = [i for i, known in enumerate(self.names or ()) if known.lower() == name.lower()]
        role = role_of(name)
        if not alike and role == "t":
            return self.time_axis
        if not alike and role is not None:
            alike = [i for i, known in enumerate(self.roles) if known == role]
        return alike[0] if len(alike) == 1 else None

    def likeliest(self, wanted: Sequence[str]) -> tuple[list[int], bool]:
        """An axis for each of at most `p` names, and whether the window settles that choice.

        Where it does not, time is the last of the axes that are left, and space the first.
        """
        axes: list[int | None] = []
        for name in wanted:
            axis = self.find(name)
            axes.append(None if axis in axes else axis)
        left = [i for i in range(self.p) if i not in axes]
        left.sort(key=lambda i: self.roles[i] == "t")
        settled, chosen = True, []
        for name, axis in zip(wanted, axes):
            if axis is None and role_of(name) == "t":
                unknown = [i for i in left if self.roles[i] is None]
                axis = (unknown or left)[-1]
                # Beside x and y, one axis of unknown name can only be the time that is wanted.
                settled &= len(unknown) == 1 and self.map_axes is not None
                left.remove(axis)
            elif axis is None:
                axis, settled = left.pop(0), False
            chosen.append(axis)
        return chosen, settled or self.p == 1

    def locate(self, wanted: Sequence[str], what: str) -> list[int]:
        """The axis for each of these names, with a warning if the window leaves it in doubt."""
        labels = list(self.names or range(self.p))
        if len(wanted) > self.p:
            raise InputError(
                f"The {what} needs the coordinates {list(wanted)}, but the window has only "
                f"{self.p}. Add the missing axis to the window, or take it out of the {what}."
            )
        axes, settled = self.likeliest(wanted)
        if not settled:
            warn(
                "axes_by_position",
                InputWarning,
                f"The window's axes {labels} do not say which is {' and '.join(wanted)} for the "
                f"{what}, so {[labels[i] for i in axes]} is taken. Name them in the window, as in "
                "{'x': ..., 'y': ..., 't': ...}.",
            )
        for name, axis in zip(wanted, axes):
            self._warn_of_another_unit(name, axis, what)
        return axes

    def _warn_of_another_unit(self, name: str, axis: int, what: str) -> None:
        if self.origin is not None and axis == self.date_axis:
            if unit_of_time(name) not in (None, "days"):
                warn(
                    "time_units",
                    InputWarning,
                    f"The {what} runs over {unit_of_time(name)} ({name!r}), but is read at days "
                    "since the window's start. Give it dates. For a cycle, repeat its values over "
                    "the window's dates, as in cycle.sel(month=dates.dt.month).",
                )
        elif self.names and (differ := difference(name, self.names[axis])):
            warn(
                "units_differ",
                InputWarning,
                f"The {what} is read at the window's numbers, but {differ}. Convert one of them.",
            )

    def axes_of(self, other: Frame, what: str) -> list[int]:
        """For each axis of another window, the same axis here. Unnamed axes go by their order."""
        dated = None if other.origin is None else other.date_axis
        if other.names is not None:
            return self.locate(
                [("t" if i == dated else k) for i, k in enumerate(other.names)], what
            )
        if other.p == self.p and (dated is None or self.time_axis is None):
            return list(range(self.p))
        if other.p == self.p:
            assert dated is not None and self.time_axis is not None
            axes = [i for i in range(self.p) if i != self.time_axis]
            axes.insert(dated, self.time_axis)
            return axes
        if other.p == 1:  # An interval may be of time or of space. Only the dates can tell.
            return self.locate(["t" if dated == 0 else "the one axis"], what)
        return self.locate([role or f"axis {i}" for i, role in enumerate(other.roles)], what)

    # ------------------------------------------------------------------ dates

    def days(self, dates: DatesLike) -> Array:
        """Days since the origin, NaN for a missing date. NumPy's own dates are in UTC."""
        assert self.origin is not None
        index = read_dates(dates)
        in_utc = isinstance(dates, np.ndarray) and dates.dtype.kind == "M"
        if not in_utc and index.notna().any() and (index.tz is None) != (self.origin.tz is None):
            raise InputError(
                f"The window's time zone is {self.origin.tz}, and that of the dates is {index.tz}. "
                "Give both one, with tz_localize, or neither."
            )
        return days_between(self.origin, index)

    def shift_from(self, other: Frame, what: str) -> Array:
        """What to add to each coordinate of another window, whose dates may start elsewhere."""
        shift = np.zeros(other.p)
        if other.origin is not None:
            if self.origin is None:
                raise InputError(f"The {what} has dates, and the window has none. Give it numbers.")
            shift[other.date_axis] = self.days([other.origin])[0]
        return shift

    def dates(self, days: ArrayLike) -> pd.DatetimeIndex:
        """The reverse of `days`, to the microsecond, with NaT for NaN."""
        import pandas as pd

        assert self.origin is not None
        steps = np.round(np.ravel(days) * 86_400e6).astype("timedelta64[us]")
        return self.origin.as_unit("us") + pd.TimedeltaIndex(steps)

    def shown(self, axis: int, values: Any) -> Any:
        """Values along one axis as the user gave them: dates, or the numbers themselves."""
        return self.dates(values) if self.origin is not None and axis == self.date_axis else values

    # ------------------------------------------------------------------ the CRS

    @property
    def crs(self) -> CrsLike | None:
        """That of the window, or else of the first points or covariate that had one."""
        return self.known_crs.crs

    def require_same_crs(self, crs: CrsLike | None, what: str) -> None:
        """Refuse an input in another CRS."""
        self.known_crs.require(crs, what)

    def adopt_crs(self, crs: CrsLike | None, what: str) -> None:
        """The same for an input that becomes part of the model, and so sets the CRS of a box."""
        self.known_crs.adopt(crs, what)

    def copy(self) -> Frame:
        """The same frame, which can adopt a CRS without changing this one."""
        return replace(self, known_crs=replace(self.known_crs))

    # ------------------------------------------------------------------ calling the user's function

    @contextmanager
    def active(self, argument: object = None) -> Iterator[None]:
        """While the user's function runs, covariates can ask on which window, and at what."""
        token, argument_token = _ACTIVE.set(self), _ARGUMENT.set(argument)
        try:
            yield
        finally:
            _ACTIVE.reset(token)
            _ARGUMENT.reset(argument_token)

    def is_time_itself(self, value: object) -> bool:
        """Whether this is the argument on an interval of dates, and not a number made from it."""
        return self.origin is not None and self.p == 1 and value is _ARGUMENT.get()

    def is_point(self, value: object) -> bool:
        """Whether this is a whole point as `named` gave it out, and not some part of one."""
        return getattr(getattr(value, "tag", value), "frame", None) is self

    def named(self, x: Any) -> Any:
        """A point, or points on a trailing axis, whose coordinates can be taken by name too."""
        if self.names is None and (self.origin is None or self.p < 2):
            return x
        if not isinstance(x, np.ndarray):
            from .named_tensor import named_tensor

            return named_tensor(x, self)
        point = x.view(NamedArray)
        point.frame = self
        return point


def active_frame() -> Frame:
    """The frame of the window on which the user's function is running, or an empty one."""
    return _ACTIVE.get() or Frame()


class NamedArray(np.ndarray):
    """A point with named coordinates. Whatever is computed from it is a plain array."""

    frame = Frame()

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, str):
            index = self.frame.axis(index)
        return self.view(np.ndarray)[index]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)
