"""What a covariate's values stand for: numbers, categories, or nothing at all."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...._core.axes.labels import is_blank, warn_of_similar_labels
from ...._core.checks import Array
from ...._core.doubts import InputWarning, warn

# The attributes in which netCDF, GDAL and rioxarray give the number that means "missing".
_MARKERS = ("_fillvalue", "missing_value", "nodata", "nodata_value", "nodatavals")
# Numbers that customarily mean it; so does any beyond _HUGE, such as float32's largest.
_NINES = (-99, -99.9, -99.99, -999, -999.9, -9999, -9999.9, -99999, -999999, 9999, 99999)
_CUSTOMARY = (*_NINES, -32767, -32768, 32767, 65535, -666666666)
_HUGE = 1e19
# These, and 255 in bytes, are often data. They count only at four times any other value.
_SMALL = (999, 999.9)
# The relative rounding of float32, in which a marker or a bound may once have been stored.
_ROUNDING = 2e-7


def read_column(column: pd.Series, what: str) -> tuple[Array, list[Hashable] | None]:
    """Floats with NaN for missing values; and, if they are positions among labels, those."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan, copy=True), None
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    labels = pd.Categorical(column).categories
    labels = labels[~is_blank(labels)]
    is_text = np.array([isinstance(label, str) for label in labels], bool)
    numbers = np.array([_as_number(label) for label in labels], float)
    is_number = ~np.isnan(numbers) & ~(is_factor & is_text)
    position = labels.get_indexer(column.astype(object))
    if is_number.all():
        return np.append(numbers, np.nan)[position], None
    if not is_factor and (not is_text.all() or 2 * is_number.sum() > len(labels)):
        raise ValueError(
            f"{what} must hold real numbers or labels, but has {labels[is_number.argmin()]!r}. "
            "Convert it with pd.to_numeric(errors='coerce'), or with astype('category')."
        )
    warn_of_similar_labels(labels, "the covariate")
    return np.where(position < 0, np.nan, position), list(labels)


def _as_number(label: Any) -> float:
    try:
        return np.nan if np.iscomplexobj(label) else float(label)
    except (TypeError, ValueError):
        return np.nan


def valid_cells(values: Array, attrs: Mapping[Hashable, Any]) -> Array:
    """Which values are finite, and marked as missing by no attribute. It warns of doubtful ones."""
    valid = np.isfinite(values)
    for key, markers in attrs.items():
        for marker in _numbers_in(markers) if str(key).lower() in _MARKERS else ():
            # The values may once have been float32, and the marker not, or the other way round.
            with np.errstate(over="ignore"):
                valid &= (values != marker) & (values != np.float32(marker))
    if len(data := values[valid]):
        _warn_of_a_marker(data)
        _warn_if_out_of_range(data, *_numbers_in(attrs.get("valid_range", (-np.inf, np.inf))))
        _warn_if_packed(data, attrs)
    return valid


def _numbers_in(attribute: Any) -> Array:
    """Some readers leave an attribute as the text that the file holds, such as "0, 100"."""
    items = re.findall(r"[^\s,{}]+", attribute) if isinstance(attribute, str) else attribute
    return np.array([_as_number(item) for item in np.ravel(items)], float)


def with_valid_range(
    attrs: Mapping[Hashable, Any], encoding: Mapping[Hashable, Any]
) -> dict[Hashable, Any]:
    """The attributes with one `valid_range`. xarray unpacks values, but not their whole bounds."""
    given = attrs.get("valid_range")
    if given is None or len(_numbers_in(given)) != 2:
        given = [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]
    bounds = _numbers_in(given)
    if np.array_equal(bounds, bounds.round()) and {"scale_factor", "add_offset"} & set(encoding):
        bounds = (bounds + [-0.5, 0.5]) * encoding.get("scale_factor", 1)
        bounds = np.sort(bounds + encoding.get("add_offset", 0))
    return {**attrs, "valid_range": bounds}


def _warn_if_out_of_range(data: Array, low: float, high: float) -> None:
    """They are not masked, since the attribute outlives arithmetic on the values."""
    outside = (data < low - _ROUNDING * abs(low)) | (data > high + _ROUNDING * abs(high))
    if outside.any() and low < high:
        warn(
            "missing_marker",
            InputWarning,
            f"The covariate has values outside its valid_range, {low:g} to {high:g}, which are "
            "read as data. If they are flags, make them NaN, as with source.where(source <= "
            "highest). If you have rescaled the values, drop the attribute.",
        )


def _warn_if_packed(data: Array, attrs: Mapping[Hashable, Any]) -> None:
    """Files store whole numbers, with a scale and an offset that a reader may not have applied."""
    scale = attrs.get("scale_factor", 1)
    offset = attrs.get("add_offset", 0)
    is_scaled = np.any(scale != 1) or np.any(offset != 0)
    if is_scaled and np.array_equal(data, data.round()):
        warn(
            "packed_values",
            InputWarning,
            f"The covariate has scale_factor={scale} and add_offset={offset}, but its values are "
            "used as they are. Open the file with mask_and_scale=True, or drop those attributes.",
        )


def _warn_of_a_marker(data: Array) -> None:
    """Warn of a customary marker that lies further from the other values than they span, or that
    alone is negative."""
    small = (255,) if data.dtype == np.uint8 else _SMALL
    for extreme in {data.min(), data.max()}:
        marker = float(extreme)
        if abs(marker) < _HUGE and not np.isclose(marker, _CUSTOMARY + small, _ROUNDING).any():
            continue
        others = data[data != extreme]
        low, high = (float(others.min()), float(others.max())) if len(others) else (0.0, 0.0)
        if 0 < marker < 1000 and (low == high or marker < 4 * max(-low, high)):
            continue  # Two values alone are a mask, as 0 and 255 are.
        if max(low - marker, marker - high) > high - low or marker < 0 <= low:
            warn(
                "missing_marker",
                InputWarning,
                f"The covariate holds the value {marker:g}, which is read as data. If it marks "
                "missing values, make those NaN, as with source.where(source != marker).",
            )
