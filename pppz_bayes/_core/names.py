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
_WORDS: dict[Role, list[str]] = {
    "x": ["x", "xc", "gx", "rlon", "westeast", *_LONGITUDE, *_EASTING],
    "y": ["y", "yc", "gy", "rlat", "southnorth", *_LATITUDE, *_NORTHING],
    "z": ["z", "depth", "height", "altitude", "alt", "elevation", "elev"],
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
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)
    parts = re.findall(r"[^\W_]+", spaced.lower())
    for spelling in ("".join(parts), "_".join(parts)):
        if match := _WORD.fullmatch(spelling):
            return match[1]
    return None


def role_of(name: Hashable) -> Role | None:
    """Whether a name stands for x (east), y (north), z (up or down) or t (time)."""
    return _ROLE_OF.get(_word_of(name) or "")


def unit_of_time(name: Hashable) -> str | None:
    """The unit that a name of time implies: "years" for "year", and None for "time"."""
    return _UNIT_OF.get(_word_of(name) or "")


def in_degrees(name: Hashable) -> bool:
    """Whether a name stands for longitude or latitude."""
    return _word_of(name) in _LONGITUDE + _LATITUDE


def is_projected(name: Hashable) -> bool:
    """Whether a name stands for easting or northing, which are lengths on a map."""
    return _word_of(name) in _EASTING + _NORTHING


def same_meaning(first: Hashable, second: Hashable) -> bool:
    """Whether two names can stand for one coordinate: "lon" and "x" can, "year" and "day" not."""
    if role_of(first) is None or role_of(first) != role_of(second):
        return False
    units = {unit_of_time(first), unit_of_time(second)} - {None}
    degrees = in_degrees(first) or in_degrees(second)
    projected = is_projected(first) or is_projected(second)
    return len(units) < 2 and not (degrees and projected)
