"""What the name of an axis, a column or a dim says about its meaning."""

from __future__ import annotations

import re
from collections.abc import Hashable
from functools import lru_cache
from typing import Literal

Role = Literal["x", "y", "z", "t"]

_LONGITUDE = ["lon", "long", "lng", "longitude"]
_LATITUDE = ["lat", "latitude"]
_EASTING = ["easting", "eastings", "east", "utme"]
_NORTHING = ["northing", "northings", "north", "utmn"]
# Names of time that imply no unit, and then those that do.
_TIME = ["t", "time", "times", "date", "dates", "datetime", "timestamp", "when"]
_UNITS_OF_TIME = {
    "years": "year years yr decyear",
    "months": "month months",
    "weeks": "week weeks",
    "days": "day days",
    "days of the year": "doy yday jday dayofyear julianday",
    "hours": "hour hours hr",
    "minutes": "minute minutes",
    "seconds": "second seconds sec",
}
_UNIT_OF = {word: unit for unit, words in _UNITS_OF_TIME.items() for word in words.split()}
# Units that may end a name, as in "x_km" and "time_s".
_UNITS_OF_LENGTH = {unit: unit for unit in ("km", "m", "cm", "mm", "um", "ft")}
_UNITS_OF_LENGTH |= {"metres": "m", "meters": "m"}
_ENDINGS_OF_TIME = _UNIT_OF | {"s": "seconds", "min": "minutes", "h": "hours", "d": "days"}
_ENDINGS_OF_TIME |= {"secs": "seconds", "mins": "minutes", "hrs": "hours"}
_UPWARDS = ["height", "altitude", "alt", "elevation", "elev"]
_WORDS: dict[Role, list[str]] = {
    "x": ["x", "xc", "gx", "rlon", "westeast", *_LONGITUDE, *_EASTING],
    "y": ["y", "yc", "gy", "rlat", "southnorth", *_LATITUDE, *_NORTHING],
    "z": ["z", "depth", *_UPWARDS],
    "t": [*_TIME, *_UNIT_OF],
}
_ROLE_OF = {word: role for role, words in _WORDS.items() for word in words}

# Words that may stand before or after one of those without changing its meaning, as in
# "decimalLongitude", "location-lat", "x_km" and "eventDate". "x_error" is not x.
_BEFORE = (
    "decimal|dec|utm|point|coord|coords|location|loc|position|pos|projection|proj|grid|nav|gps|"
    "geo|event|observation|observed|obs|valid|acq|origin|occurrence|detection"
)
_AFTER = (
    "coordinate|coord|coords|position|pos|utm|proj|wgs84|dd|deg|degrees|decimal|m|km|cm|mm|um|ft|"
    "metres|meters|utc|gmt|local|observed|s|h|d|sec|seconds|min|minutes|hours|days|years"
)
_WORD = re.compile(
    rf"(?:(?:{_BEFORE})_?)*?({'|'.join(sorted(_ROLE_OF, key=len, reverse=True))})"
    rf"(?:_(?:{_AFTER})|coord|coordinate|pos)*"
)


@lru_cache(maxsize=4096)
def _word_of(name: Hashable) -> str | None:
    """The known word that a name comes to, whatever its case and punctuation."""
    if not isinstance(name, str):
        return None
    parts = words_of(name)
    for spelling in ("".join(parts), "_".join(parts)):
        if match := _WORD.fullmatch(spelling):
            return match[1]
    return None


def words_of(name: Hashable) -> list[str]:
    """The words of a name, in lower case: "eventDate" and "event date" have the same two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(name))
    return re.findall(r"[^\W_]+", spaced.lower())


def role_of(name: Hashable) -> Role | None:
    """Whether a name stands for x (east), y (north), z (up or down) or t (time)."""
    return _ROLE_OF.get(_word_of(name) or "")


def unit_of_time(name: Hashable) -> str | None:
    """The unit that a name of time implies: "years" for "year", and None for "time"."""
    if role_of(name) != "t":
        return None
    return _UNIT_OF.get(_word_of(name) or "") or _ENDINGS_OF_TIME.get(words_of(name)[-1])


def unit_of_duration(name: Hashable) -> str | None:
    """The unit of time that any name ends in: "minutes" for "duration (min)"."""
    return next(map(_ENDINGS_OF_TIME.get, words_of(name)[-1:]), None)


def _unit_of(name: Hashable) -> str | None:
    if role_of(name) in (None, "t"):
        return unit_of_time(name)
    return "degrees" if in_degrees(name) else _UNITS_OF_LENGTH.get(words_of(name)[-1])


def in_degrees(name: Hashable) -> bool:
    """Whether a name stands for longitude or latitude."""
    return _word_of(name) in _LONGITUDE + _LATITUDE


def difference(first: Hashable, second: Hashable) -> str | None:
    """In words, how two names for one direction differ in their unit or sign, if they say so."""
    unit, other_unit = _unit_of(first), _unit_of(second)
    if unit and other_unit and unit != other_unit:
        return f"{first!r} is in {unit} and {second!r} in {other_unit}"
    for one, other in ((first, second), (second, first)):
        if in_degrees(one) and _word_of(other) in _EASTING + _NORTHING:
            return f"{one!r} is in degrees and {other!r} is a length"
        if _word_of(one) == "depth" and _word_of(other) in _UPWARDS:
            return f"{one!r} counts down and {other!r} up"
    return None


def same_meaning(first: Hashable, second: Hashable) -> bool:
    """Whether two names can stand for one coordinate: "lon" and "x" can, "year" and "day" not."""
    role = role_of(first)
    return role is not None and role == role_of(second) and difference(first, second) is None
