"""Comparing coordinate reference systems (CRSs), which say what x and y mean on the Earth."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..checks import InputError
from ..doubts import InputWarning, warn

if TYPE_CHECKING:
    import pyproj

# GeoPandas has an object. A raster has text, or an EPSG code.
CrsLike: TypeAlias = "pyproj.CRS | str | int | UnreadCrs"

# A CRS with no short code is cut to this many characters in a message.
_SHOWN = 60
# Older files write "+init=epsg:4326" or {"init": "epsg:4326"}, about which pyproj would warn.
_INIT = re.compile(r"\W*init\W+(\w+:\w+)(?:\W|type=crs|no_defs|True)*")
# Two CRSs are one if converting moves these places, in degrees or metres, by less than this.
_PLACES = np.array([[10, 5e5, 5e5, 3e6], [50, 5e5, 5e6, 3e6]])
_UNMOVED = 0.01


@dataclass(frozen=True)
class UnreadCrs:
    """A raster names the variable that holds its CRS, but that could not be read."""

    name: str


@dataclass
class KnownCrs:
    """The CRS of a window's coordinates, and the input that gave it.

    A box has none of its own, so it takes that of the first points or covariate that have one.
    """

    crs: CrsLike | None = None
    source: str = "window"

    def require(self, crs: CrsLike | None, what: str) -> None:
        """Refuse another CRS."""
        if crs is None or self.crs is None or _same(_text(self.crs), _text(crs)):
            return
        for unread in (known for known in (crs, self.crs) if isinstance(known, UnreadCrs)):
            warn(
                "crs_not_compared",
                InputWarning,
                f"A raster's CRS is in the grid_mapping {unread.name!r}, which could not be read, "
                "so it is taken to be that of the other inputs. Pass the whole Dataset with "
                "column=, or open it with decode_coords='all'. Reading it needs pyproj.",
            )
            return
        message = (
            f"The CRS of the {self.source} is {crs_name(self.crs)}, and that of the {what} is "
            f"{crs_name(crs)}. Convert one with to_crs, or a raster with rio.reproject."
        )
        if find_spec("pyproj") is not None:
            raise InputError(message)
        warn(
            "crs_not_compared",
            InputWarning,
            f"{message} If these are two spellings of one CRS, install pyproj, which can tell.",
        )

    def adopt(self, crs: CrsLike | None, what: str) -> None:
        """Refuse another CRS, and take this one if none is known yet."""
        self.require(crs, what)
        if self.crs is None and crs is not None and not isinstance(crs, UnreadCrs):
            self.crs, self.source = crs, what


def from_cf(attrs: Mapping[Hashable, Any]) -> str | None:
    """The CRS that the attributes of a CF grid mapping state, as text or by its parameters."""
    text = attrs.get("crs_wkt") or attrs.get("spatial_ref")
    if text or "grid_mapping_name" not in attrs or find_spec("pyproj") is None:
        return text
    import pyproj

    try:
        return str(pyproj.CRS.from_cf({str(k): v for k, v in attrs.items()}).to_wkt())
    except (pyproj.exceptions.CRSError, KeyError):
        return None


def is_geographic(crs: CrsLike | None) -> bool | None:
    """Whether a CRS is in degrees. None if that cannot be told."""
    parsed = None if crs is None else _parsed(_text(crs))
    return None if parsed is None else bool(parsed.is_geographic)


def crs_name(crs: CrsLike) -> str:
    parsed = _parsed(_text(crs))
    code = None if parsed is None else parsed.to_authority()
    return ":".join(code) if code else _text(crs)[:_SHOWN]


def _text(crs: CrsLike) -> str:
    text = str(getattr(crs, "srs", crs))
    return f"EPSG:{text}" if text.isdigit() else text


@lru_cache(maxsize=64)
def _parsed(text: str) -> pyproj.CRS | None:
    """The horizontal part of a CRS. None without pyproj, or if the text is no CRS."""
    if find_spec("pyproj") is None:
        return None
    import pyproj

    try:
        return pyproj.CRS(init[1] if (init := _INIT.fullmatch(text)) else text).to_2d()
    except pyproj.exceptions.CRSError:
        return None


@lru_cache(maxsize=256)
def _same(first_text: str, second_text: str) -> bool:
    if first_text == second_text:
        return True
    first, second = _parsed(first_text), _parsed(second_text)
    if first is None or second is None:
        return False
    # GeoPandas and rasters always put east first, whatever order the CRS states.
    if first.equals(second, ignore_axis_order=True):
        return True
    code = first.to_authority()
    return (code is not None and code == second.to_authority()) or _moves_nothing(first, second)


def _moves_nothing(first: pyproj.CRS, second: pyproj.CRS) -> bool:
    """For texts that leave out the order of the axes, as a .prj file does, or the datum."""
    import pyproj

    earths: list[Any] = [first.geodetic_crs, second.geodetic_crs]
    if any(earth is None for earth in earths):
        return False
    unstated = any(e.name == "undefined" or "unknown" in e.datum.name.lower() for e in earths)
    if not (unstated or earths[0].equals(earths[1], ignore_axis_order=True)):
        return False
    convert = pyproj.Transformer.from_crs(first, second, always_xy=True)
    moved = np.hypot(*(convert.transform(*_PLACES) - _PLACES))
    return bool(np.isfinite(moved).any() and moved[np.isfinite(moved)].max() < _UNMOVED)
