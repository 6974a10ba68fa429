"""What all stored results share: the format's version, and the evidence of the search."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.checks import Array
from .unseen import Evidence

if TYPE_CHECKING:
    import xarray as xr

# Raise this when the layout changes, and teach `read_dataset` to bring older ones up to date.
FORMAT_VERSION = 1


def new_dataset(kind: str, evidence: Evidence, n_evals: int, cut_short: bool) -> xr.Dataset:
    import xarray as xr

    variables: dict[str, Any] = {
        "n_evals": float(n_evals),  # NetCDF 3 has no 64-bit integers.
        "cut_short": cut_short,
        "evidence_hits": ("evidence", np.array(evidence.hits)),
        "parents": float(evidence.parents),
        "overlooked_mean": evidence.overlooked_mean,
        "overlooked_variance": evidence.overlooked_variance,
    }
    return xr.Dataset(variables, attrs={"pppz_bayes_result": kind, "format_version": FORMAT_VERSION})


def read_dataset(dataset: xr.Dataset, kind: str) -> dict[str, Any]:
    """Check that a dataset holds a result of this kind, and read the shared fields."""
    stored = getattr(dataset, "attrs", {}).get("pppz_bayes_result")
    if stored is None:
        raise ValueError(f"This is not a stored {kind}. Pass what to_xarray() or xr.load_dataset(path) returns.")
    if dataset.attrs["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"This result has format version {dataset.attrs['format_version']}, newer than the "
            f"version {FORMAT_VERSION} that this pppz-bayes reads. Upgrade pppz-bayes."
        )
    if stored != kind:
        raise ValueError(f"This dataset holds {stored}, not {kind}. Use pz.{stored}.from_xarray.")
    numbers = (float(dataset[name]) for name in ("parents", "overlooked_mean", "overlooked_variance"))
    return {
        "n_evals": int(dataset["n_evals"]),
        "cut_short": bool(dataset["cut_short"]),
        "_evidence": Evidence(column(dataset, "evidence_hits"), *numbers),
    }


def column(dataset: xr.Dataset, name: str) -> Array:
    """A variable's values, with the types that a netCDF file may have narrowed restored."""
    values = dataset[name].values
    if values.dtype.kind in "OUST":
        return np.array(values.tolist(), dtype=str)
    return values.astype(int) if values.dtype.kind == "i" else values.copy()
