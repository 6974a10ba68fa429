"""What all stored results share: the format's version, and the evidence of the search."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.axes.frame import Frame
from .._core.checks import Array
from .._core.windows.window import Region
from . import doubts
from .completeness import HitCounts

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# Raise this when the layout changes, and teach `read_dataset` to bring older ones up to date.
# Version 2 only adds to version 1: a date axis, multiplicities, the kinds and the evidence of
# modes, and groups, levels and directions across draws. Version 3 only adds to version 2: the
# enclosures and undecided boxes of a proof, whether it is `certain` or `proved`; and for modes
# their `places`, and what was integrated out. Version 4 only adds to version 3: doubts, as an
# attribute.
FORMAT_VERSION = 4


def new_dataset(kind: str, evidence: HitCounts, n_evals: int, cut_short: bool) -> xr.Dataset:
    import xarray as xr

    variables: dict[str, Any] = {
        "n_evals": float(n_evals),  # NetCDF 3 has no 64-bit integers.
        "cut_short": cut_short,
        "evidence_hits": ("evidence", np.array(evidence.hits)),
        "parents": float(evidence.n_starts),
        "overlooked_mean": evidence.overlooked_mean,
        "overlooked_variance": evidence.overlooked_variance,
    }
    if evidence.certain:
        variables["certain"] = True
    return stamped(xr.Dataset(variables), kind)


def stamped(dataset: xr.Dataset, kind: str) -> xr.Dataset:
    return dataset.assign_attrs(pppz_bayes_result=kind, format_version=FORMAT_VERSION)


def check_stamp(dataset: xr.Dataset, kind: str) -> None:
    """Refuse a dataset that does not hold a result of this kind, in a format that we know."""
    stored = getattr(dataset, "attrs", {}).get("pppz_bayes_result")
    if stored is None:
        raise ValueError(
            f"This is not a stored {kind}. Pass what to_xarray() or xr.load_dataset(path) returns."
        )
    if dataset.attrs["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"This result has format version {dataset.attrs['format_version']}, newer than the "
            f"version {FORMAT_VERSION} that this pppz-bayes reads. Upgrade pppz-bayes."
        )
    if stored != kind:
        raise ValueError(f"This dataset holds {stored}, not {kind}. Use pz.{stored}.from_xarray.")


def read_dataset(dataset: xr.Dataset, kind: str) -> dict[str, Any]:
    """The fields that `new_dataset` wrote."""
    check_stamp(dataset, kind)
    parents, mean, variance = (
        float(dataset[name]) for name in ("parents", "overlooked_mean", "overlooked_variance")
    )
    return {
        "n_evals": int(dataset["n_evals"]),
        "cut_short": bool(dataset["cut_short"]),
        "_doubts": doubts.read(dataset.attrs),
        "_evidence": HitCounts(
            column(dataset, "evidence_hits"), parents, mean, variance, "certain" in dataset
        ),
    }


def write_region(dataset: xr.Dataset, region: Region) -> None:
    """Add the window's bounds and names. A constraint is code, and is not stored."""
    dataset["bounds"] = ("axis", "end"), np.hstack([region.low, region.high])
    dataset.coords.update({"axis": region.axis_labels, "coordinate": region.labels})
    dataset.attrs |= {
        "complex": int(region.complex),
        "box": int(not region.scalar),
        "named": int(bool(region.names)),
    }
    if (origin := region.frame.origin) is not None:
        zone = _named_zone(origin, str(origin.tz))
        dataset.attrs |= {
            "origin": origin.isoformat(),
            "zone": zone,
            "date_axis": region.frame.date_axis,
        }


def read_region(dataset: xr.Dataset) -> Region:
    bounds = dataset["bounds"].transpose("axis", "end").values
    bounds = bounds[0::2] + 1j * bounds[1::2] if dataset.attrs["complex"] else bounds
    names = tuple(map(str, dataset["coordinate"].values)) if dataset.attrs["named"] else None
    frame = Frame()
    if "origin" in dataset.attrs:
        import pandas as pd

        origin = pd.Timestamp(dataset.attrs["origin"])
        zone = _named_zone(origin, dataset.attrs["zone"])
        origin = origin.tz_convert(zone) if zone else origin
        frame = Frame(origin=origin, date_axis=int(dataset.attrs["date_axis"]))
    return Region(bounds if dataset.attrs["box"] else bounds[0], names, frame=frame)


def _named_zone(origin: pd.Timestamp, text: str) -> str:
    """The zone's name in the tz database, or "" if the origin's own offset must serve.

    dateutil shows a zone as its file's path. A fixed offset may be called anything, even "CET".
    """
    name = re.sub(r"^tzfile\('(.*zoneinfo/)?(.*)'\)$", r"\2", text)
    if origin.tz is None or (origin.tz.utcoffset(None) is not None and str(origin.tz) == text):
        return ""
    try:
        return name if origin.tz_convert(name).utcoffset() == origin.utcoffset() else ""
    except (KeyError, ValueError, IndexError, OSError):
        return ""


def column(dataset: xr.Dataset, name: str) -> Array:
    """A variable's values, with the types that a netCDF file may have narrowed restored."""
    values = dataset[name].values
    if values.dtype.kind in "OUST":
        return np.array(values.tolist(), dtype=str).reshape(values.shape)
    return values.astype(int) if values.dtype.kind == "i" else values.copy()
