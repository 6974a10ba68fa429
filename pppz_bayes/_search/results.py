"""What `find_zeros` returns, and the base that it shares with `Extrema`: plain, frozen data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from .._core.checks import Array
from .._core.window import Region
from . import storage
from .unseen import Evidence, completeness

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_ROWS_SHOWN = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SearchResult(storage.Stored):
    points: Array
    residuals: Array
    hits: Array
    isolated: Array
    n_evals: int
    cut_short: bool
    _region: Region = field(repr=False)  # the window's bounds and names, without its constraint
    _evidence: Evidence = field(repr=False)

    _noun: ClassVar[tuple[str, str]]
    _columns: ClassVar[dict[str, str]]  # attribute: its name in tables

    def __post_init__(self) -> None:
        for entry in fields(self):
            if isinstance(value := getattr(self, entry.name), np.ndarray):
                value.setflags(write=False)

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.points)

    def __getitem__(self, index: Any) -> Any:
        return self.points[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.points, dtype=dtype, copy=copy)

    @property
    def _x(self) -> Array:
        """The real coordinates `(d, n)`."""
        return self._region.coordinates(self.points)

    @cached_property
    def prob_complete(self) -> float:
        """The posterior probability that nothing was missed; 0 if the points are not isolated."""
        return self._evidence.prob_complete() if self.isolated.all() else 0.0

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each point: its coordinates, then what is known of it."""
        import pandas as pd

        coordinates = self._region.columns(self._x)
        # A coordinate keeps its name, even if that is also the name of another column.
        others = {
            label + "_" * (label in coordinates): getattr(self, name)
            for name, label in self._columns.items()
        }
        return pd.DataFrame(coordinates | others)

    def to_xarray(self) -> xr.Dataset:
        """Everything in this result, as a Dataset that ``to_netcdf`` can write."""
        region = self._region
        dataset = storage.new_dataset(
            type(self).__name__, self._evidence, self.n_evals, self.cut_short
        )
        dataset["points"] = ("point", "axis"), self._x.T
        for name in self._columns:
            dataset[name] = "point", np.array(getattr(self, name))
        storage.write_region(dataset, region)
        return dataset

    @classmethod
    def from_xarray(cls, dataset: xr.Dataset) -> Self:
        """The result that `to_xarray` stored."""
        common = storage.read_dataset(dataset, cls.__name__)
        region = storage.read_region(dataset)
        points = region.shown(dataset["points"].transpose("axis", "point").values.copy())
        columns: dict[str, Any] = {name: storage.column(dataset, name) for name in cls._columns}
        return cls(points=points, _region=region, **common, **columns)

    def _headline(self) -> str:
        text = f"{len(self):,} {self._noun[len(self) != 1]} in {self.n_evals:,} evaluations"
        if not self.isolated.all():
            return f"{text}; {np.sum(~self.isolated):,} are samples of a set that is not isolated"
        text += " (cut short)" * self.cut_short
        return f"{text}; {completeness(self.prob_complete)}"

    def _table(self) -> pd.DataFrame:
        return self.to_dataframe().drop(columns=["isolated"] * bool(self.isolated.all()))

    def __repr__(self) -> str:
        table = self._table().to_string(max_rows=_ROWS_SHOWN, float_format="{:.10g}".format)
        return f"{self._headline()}\n{table}" if len(self) else self._headline()

    def _repr_html_(self) -> str:
        table = self._table().to_html(max_rows=_ROWS_SHOWN, float_format="{:.10g}".format)
        return f"<p>{self._headline()}</p>{table}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Zeros(SearchResult):
    """The zeros that `find_zeros` found. Its length, items and array are those of `points`.

    Attributes
    ----------
    points : numpy.ndarray
        Sorted; ``(n,)`` on an interval or rectangle, ``(n, p)`` in a box.
    residuals : numpy.ndarray
        ``abs(f)`` at each point, summed over outputs.
    hits : numpy.ndarray
        How many parents reached each zero.
    isolated : numpy.ndarray
        False for a point that is a sample of a curve or patch of zeros.
    n_evals : int
        Every point that was passed to `f`.
    cut_short : bool
        Whether `max_evals` or Ctrl-C ended the search.
    multiplicities : numpy.ndarray
        Each zero's order on a line or in the complex plane; 0 where that is no whole number or is
        unknown, as it is in a box.
    prob_complete : float
        The posterior probability that no zero was missed; see `count_posterior`.
    """

    _noun = ("zero", "zeros")
    _columns = {"residuals": "residual", "hits": "hits", "isolated": "isolated"}

    _orders: Array | None = None  # Format 1 has none.

    @property
    def multiplicities(self) -> Array:
        return np.zeros(len(self), int) if self._orders is None else self._orders

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each zero. If any is multiple, the last column is the `multiplicity`."""
        table = super().to_dataframe()
        return (
            table.assign(multiplicity=self.multiplicities)
            if (self.multiplicities > 1).any()
            else table
        )

    def to_xarray(self) -> xr.Dataset:
        return super().to_xarray().assign(multiplicities=("point", np.array(self.multiplicities)))

    @classmethod
    def from_xarray(cls, dataset: xr.Dataset) -> Self:
        zeros = super().from_xarray(dataset)
        return (
            replace(zeros, _orders=storage.column(dataset, "multiplicities"))
            if "multiplicities" in dataset
            else zeros
        )


Zeros.__module__ = "pppz_bayes"  # the name that pickles hold
