"""Comparing coordinate reference systems (CRSs), which say what x and y mean on the Earth."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, TypeAlias

from ..checks import InputError
from ..doubts import InputWarning, warn

if TYPE_CHECKING:
    import pyproj

# GeoPandas has an object. A raster has text, or an EPSG code.
CrsLike: TypeAlias = "pyproj.CRS | str | int"

# A CRS with no short code is cut to this many characters in a message.
_SHOWN = 60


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
        if self.crs is None and crs is not None:
            self.crs, self.source = crs, what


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
        # Older rasters write "+init=epsg:4326", about which pyproj would warn.
        return pyproj.CRS(text.removeprefix("+init=")).to_2d()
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
    return code is not None and code == second.to_authority()
