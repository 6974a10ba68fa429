"""A parameter of a Bambi model as a function of one column, read off the model's `predict`."""

from __future__ import annotations

from collections.abc import Mapping
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._compat import arviz_data, group_of
from ..._core.checks import Array
from ..._core.windows.window import Region
from ..._model.bambi_terms import grouping_columns, predictors
from ..._model.draws import built
from ..._model.graphs import rows_are_independent
from .bambi_mean import response_mean
from .curves import Bound, Curve, position
from .table import Table

if TYPE_CHECKING:
    import bambi

_ROWS = "__obs__"
# Rows of the data on which the formula is tried, whole and in parts.
_TRIED = 23


class BambiCurve(Curve):
    """A name in `by` or `fixed` is a column, or a dim of the parameter."""

    style = "together"

    def __init__(
        self, model: bambi.Model, name: str, dataset: xr.Dataset, region: Region, wrt: list[Any],
        by: list[str], fixed: Mapping[str, Any], derivative: int,
    ) -> None:  # fmt: skip
        self._model, self._region, self._fixed = built(model), region, fixed
        self._dataset, self.derivative = dataset.drop_dims(_ROWS, errors="ignore"), derivative
        data, used = model.data, predictors(model)
        if len(wrt) > 1 or wrt[0] not in used or data[wrt[0]].dtype.kind not in "iufM":
            raise ValueError(f"wrt must be one numeric column of the formula: {used}; got {wrt}.")
        if region.d > 1 or np.isinf(region.bounds).any():
            raise ValueError("A Bambi model needs a finite interval as its window: (low, high).")
        if loose := [v for v in used if v not in [*wrt, *by, *fixed]]:
            raise ValueError(
                f"The curve also depends on {loose}. Hold each at one value with fixed=, or go "
                "through its values with by=. fixed={group: None} leaves out the group effects."
            )
        self._wrt = wrt[0]
        rows = data.dropna(subset=used)
        rows = rows.iloc[np.unique(np.linspace(0, len(rows) - 1, _TRIED).astype(int))]
        one_draw = self._dataset.isel(chain=[0], draw=[-1])
        known = self._predict(rows, one_draw, True)
        curves = [v for v in known.data_vars if _ROWS in known[v].dims]
        read = itemgetter(name) if name in curves else response_mean(model, name)
        if read is None:
            raise ValueError(f"The model's curves are {curves}, and {name!r} is not among them.")
        self._read = read
        self._require_independent_rows(name, rows, one_draw)
        curve = read(known)
        dims = [str(d) for d in curve.dims if d not in ("chain", "draw", _ROWS)]
        self._dims: dict[str, Any] = {d: curve[d].values for d in dims}
        if strange := [v for v in [*by, *fixed] if v not in [*used, *self._dims]]:
            raise ValueError(f"by and fixed take {[*used, *self._dims]}, not {strange}.")
        if loose := [d for d in self._dims if d not in [*by, *fixed]]:
            raise ValueError(f"{name!r} has a curve for each of {loose}. Name that in by=.")
        self.groups = {v: self._dims[v] if v in self._dims else _levels(data[v]) for v in by}

    def _require_independent_rows(self, name: str, rows: pd.DataFrame, draw: xr.Dataset) -> None:
        def values(index: Array) -> Array:
            curve = self._read(self._predict(rows.iloc[index[0]], draw, True))
            return curve.transpose(..., _ROWS).values.reshape(-1, index.shape[1])

        if not rows_are_independent(values, np.arange(len(rows))[None]):
            raise ValueError(
                f"Each row of {name!r} depends on other rows of the data (through a mean, a "
                "maximum or a cumulative sum in the formula, say), so it is not a function of one "
                "point. Use center() or scale(), which remember the data, or add such a term to "
                "the data as a column."
            )

    def at(self, group: Mapping[str, Any]) -> Bound:
        chosen, row = {**self._fixed, **group}, self._model.data.iloc[:1].copy()
        picks = {d: position(chosen.pop(d), labels, d) for d, labels in self._dims.items()}
        grouping = [v for v in chosen if v in grouping_columns(self._model)]
        left_out = [v for v in chosen if chosen[v] is None]
        if left_out and left_out != grouping:
            raise ValueError(f"None leaves out all group effects: give it to {grouping} alone.")
        for name in chosen.keys() - left_out:
            column = self._model.data[name]
            if column.dtype.kind in "iuf" and name not in grouping:
                row[name] = chosen[name]
            else:
                position(chosen[name], _levels(column), name)
                row[name] = pd.Series(chosen[name], row.index, column.dtype)
        n = self._dataset.sizes["chain"] * self._dataset.sizes["draw"]
        dates = self._model.data[self._wrt].dtype.kind == "M"

        def values(x: Array) -> Array:
            data = row.iloc[np.zeros(len(x), int)].reset_index(drop=True)
            data[self._wrt] = self._region.frame.shown(0, x) if dates else x
            curve = self._read(self._predict(data, self._dataset, not left_out)).isel(picks)
            return curve.transpose(_ROWS, "chain", "draw").values.reshape(len(x), n)

        low, high = self._region.bounds.ravel()
        table = Table(values, low, high, n, self.derivative)
        return lambda x, row: table(x.ravel(), row), {"row": np.arange(n)}

    def _predict(self, data: pd.DataFrame, dataset: xr.Dataset, groups: bool) -> xr.Dataset:
        idata = arviz_data({"posterior": dataset.copy()})
        with np.errstate(all="ignore"):
            data = data.reset_index(drop=True)
            self._model.predict(idata, data=data, include_group_specific=groups)
        return group_of(idata, "posterior")


def _levels(column: pd.Series) -> list[Any]:
    return list(column.dropna().drop_duplicates().sort_values())
