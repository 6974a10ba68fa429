"""What gives draws their meaning, such as a field's basis, in a form that travels with them.

Every sampler copies a model's `pm.Data` into `constant_data`, which survives netCDF. So a record is
a `pm.Data` that holds the bytes of some JSON. Older draws have none, and a later record may have
more keys.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._compat import group_of, groups_of
from .._core.axes.frame import Frame
from .._core.padding import frame_of

_SUFFIX = "_pppz_meaning"

Meaning: TypeAlias = dict[str, Any]


def record(name: str, meaning: Meaning) -> None:
    """Add a record for the variable `name` to the model in context."""
    pm.Data(name + _SUFFIX, np.frombuffer(json.dumps(meaning).encode(), np.uint8))


def draws_of(idata: Any, group: str) -> xr.Dataset:
    """One group of ArviZ data, with the records of the model that made it among its attributes."""
    dataset = group_of(idata, group)
    whole = idata.root if hasattr(idata, "children") else idata
    if isinstance(whole, (xr.Dataset, xr.DataArray)):
        return dataset
    groups = groups_of(whole)
    records = {}
    # The data alone tell a little, which is all that older draws have.
    for name, data in groups.get("observed_data", {}).items():
        if data.ndim >= 2 and (origin := frame_of(data).origin) is not None:
            records[f"{name}{_SUFFIX}"] = json.dumps({"origin": origin.isoformat()})
    for name, data in groups.get("constant_data", {}).items():
        if str(name).endswith(_SUFFIX):
            records[name] = data.values.astype(np.uint8).tobytes().decode()
    return dataset.assign_attrs(records | dataset.attrs)


def recorded(dataset: xr.Dataset, name: str) -> Meaning:
    """The record for a variable, from the result of `draws_of`. Empty if there is none."""
    return dict(json.loads(dataset.attrs.get(name + _SUFFIX, "{}")))


def of_frame(frame: Frame) -> Meaning:
    """A window's axes, by their roles where those tell them apart; and its first date."""
    axes = [role or (frame.names or "?" * frame.p)[i] for i, role in enumerate(frame.roles)]
    if len(set(axes)) < len(axes):
        axes = list(frame.names or map(str, range(frame.p)))
    return {"axes": axes, "origin": None if frame.origin is None else frame.origin.isoformat()}


def is_reordered(then: Sequence[str], now: Sequence[str]) -> bool:
    """Whether a label that both lists have stands at another place."""
    place = {label: i for i, label in enumerate(then)}
    return any(place.get(label, i) != i for i, label in enumerate(now))


def origin_moved(then: Meaning, now: Meaning) -> bool:
    origins = [then.get("origin"), now["origin"]]
    return None not in origins and len({pd.Timestamp(origin).value for origin in origins}) > 1
