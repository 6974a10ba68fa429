"""A parameter of a Bambi model as a function of one column, read off the model's `predict`."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._compat import arviz_data, group_of
from .._core.checks import Array
from .._core.window import Region
from .._model.draws import built
from .curves import Bound, Curve, position
from .table import Table

_ROWS = "__obs__"


class BambiCurve(Curve):
    """A name in `by` or `fixed` is a column, or a dim of the parameter."""

    style = "together"

    def __init__(
        self, model: Any, name: str, dataset: Any, region: Region, wrt: list[Any], by: list[str],
        fixed: Mapping[str, Any], derivative: int,
    ) -> None:  # fmt: skip
        self._model, self._region, self._fixed = built(model), region, fixed
        self._dataset, self.derivative = dataset.drop_dims(_ROWS, errors="ignore"), derivative
        data, used = model.data, _predictors(model)
        if len(wrt) > 1 or wrt[0] not in used or data[wrt[0]].dtype.kind not in "iufM":
            raise ValueError(f"wrt must be one numeric column of the formula: {used}; got {wrt}.")
        if region.d > 1 or np.isinf(region.bounds).any():
            raise ValueError("A Bambi model needs a finite interval as its window: (low, high).")
        if loose := [v for v in used if v not in [*wrt, *by, *fixed]]:
            raise ValueError(
                f"The curve also depends on {loose}. Hold each at one value with fixed=, or go "
                "through its values with by=. fixed={group: None} leaves out the group effects."
            )
        self._wrt, self._name = wrt[0], name
        known = self._predict(data.iloc[:2], self._dataset.isel(chain=[0], draw=[0]), True)
        if name not in known and name in re.findall(r"\w+", model.formula.main.split("~")[0]):
            self._name = model.family.likelihood.parent
        curves = [v for v in known.data_vars if _ROWS in known[v].dims]
        if self._name not in curves:
            raise ValueError(f"The model's curves are {curves}, and {name!r} is not among them.")
        own = known[self._name]
        self._dims = {d: own[d].values for d in own.dims if d not in ("chain", "draw", _ROWS)}
        if strange := [v for v in [*by, *fixed] if v not in [*used, *self._dims]]:
            raise ValueError(f"by and fixed take {[*used, *self._dims]}, not {strange}.")
        if loose := [d for d in self._dims if d not in [*by, *fixed]]:
            raise ValueError(f"{name!r} has a curve for each of {loose}. Name that in by=.")
        self.groups = {v: self._dims[v] if v in self._dims else _levels(data[v]) for v in by}

    def at(self, group: Mapping[str, Any]) -> Bound:
        chosen, row = {**self._fixed, **group}, self._model.data.iloc[:1].copy()
        picks = {d: position(chosen.pop(d), labels, d) for d, labels in self._dims.items()}
        grouping = [v for v in chosen if _is_grouping(self._model, v)]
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
            curve = self._predict(data, self._dataset, not left_out)[self._name].isel(picks)
            return curve.transpose(_ROWS, "chain", "draw").values.reshape(len(x), n)

        low, high = self._region.bounds.ravel()
        table = Table(values, low, high, n, self.derivative)
        return lambda x, row: table(x.ravel(), row), {"row": np.arange(n)}

    def _predict(self, data: Any, dataset: Any, groups: bool) -> Any:
        idata = arviz_data({"posterior": dataset.copy()})
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", FutureWarning)  # between Bambi and ArviZ
            self._model.predict(idata, data=data, include_group_specific=groups)
        return group_of(idata, "posterior")


def _terms(model: Any) -> str:
    return " + ".join(f.split("~", 1)[-1] for f in model.formula.get_all_formulas())


def _mentions(text: str, column: Any) -> bool:
    """As a variable: not as a function, a keyword, or a part of a longer name."""
    return bool(re.search(rf"(?<![\w.]){re.escape(str(column))}(?![\w.(]|\s*=[^=])", text))


def _predictors(model: Any) -> list[str]:
    return [v for v in model.data.columns if _mentions(_terms(model), v)]


def _is_grouping(model: Any, column: str) -> bool:
    return any(_mentions(factor, column) for factor in re.findall(r"\|([^)]*)", _terms(model)))


def _levels(column: Any) -> list[Any]:
    return list(column.dropna().drop_duplicates().sort_values())
