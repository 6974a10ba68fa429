"""Bringing the tables of other libraries to pandas, so that one reader serves them all."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..axes.names import role_of
from ..checks import InputError


def as_pandas(table: Any, names: Sequence[str] | None = None) -> Any:
    """A table of Polars, Arrow, xarray or NumPy as one of pandas; anything else as it is.

    `names` are those of a window's axes.
    """
    kind = type(table)
    is_polars = kind.__module__.startswith("polars.")
    has_fields = isinstance(table, np.ndarray) and table.dtype.names is not None
    if not (has_fields or is_polars or hasattr(kind, "to_pandas")):
        return table
    import pandas as pd

    if has_fields:
        return pd.DataFrame(np.atleast_1d(table))
    if hasattr(kind, "dims"):
        return _from_xarray(table, names or ())
    if is_polars and hasattr(kind, "collect"):
        table = table.collect()
    if is_polars and find_spec("pyarrow") is None:  # which its own conversion needs
        if not hasattr(table, "columns"):
            return pd.Series(table.to_list(), name=table.name)
        return pd.DataFrame(table.to_dict(as_series=False))
    return table.to_pandas()


def _from_xarray(data: Any, names: Sequence[str]) -> Any:
    """A Dataset along one dim, or a DataArray of which one dim is labelled by coordinates."""
    if not hasattr(type(data), "data_vars"):
        shares = {
            dim: np.mean([label in names or role_of(label) is not None for label in index])
            for dim, index in (data.indexes if data.ndim == 2 else {}).items()
            if dim in data.dims and index.inferred_type == "string" and len(index)
        }
        if not any(shares.values()):
            return data
        data = data.to_dataset(max(shares, key=shares.__getitem__))
    if len(data.sizes) != 1:
        raise InputError(
            f"A Dataset of points has one dim, with an entry for each point, but this has "
            f"{list(data.sizes)}. Select its variables along that dim, or use to_dataframe()."
        )
    # A dim with no coordinate would number the rows under its own name, which may be "time".
    table = data.to_dataframe()
    return table if data.indexes else table.reset_index(drop=True)
