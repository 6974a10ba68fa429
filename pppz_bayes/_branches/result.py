"""What `find_branches` returns: plain, frozen data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from .._core.checks import Array
from .._core.windows.region import Region
from .._results import doubts, storage
from .._results.result import Result
from .system.family import Parameter

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Branches(Result):
    """The curves of zeros that `find_branches` found, and their bifurcations.

    Its length is the number of branches. It prints as the table of bifurcations.

    See Also
    --------
    find_branches : Makes this result.
    plot_branches : Draws it.

    Examples
    --------
    >>> branches = pz.find_branches(lambda x, c: c - x**2, (-2, 2), over={"c": (-1, 1)})
    >>> len(branches), branches.bifurcations["kind"].tolist()
    (1, ['fold'])
    """

    _region: Region  # the window's bounds and names
    _parameter: Parameter
    _points: Array  # (d + 1, n), with the parameter last
    _branch: Array
    _stability: Array
    _special: Array  # the bifurcations, in the same form as the points
    _kind: Array
    _complete: bool  # whether the check was passed

    def __len__(self) -> int:
        return int(self._branch.max(initial=-1)) + 1

    @property
    def bifurcations(self) -> pd.DataFrame:
        """A table of the bifurcations, sorted by the parameter.

        Its columns are `kind` ("fold", "branch point" or "hopf"), the parameter and the state.

        See Also
        --------
        Branches.to_dataframe : The points of the branches.

        Examples
        --------
        >>> branches = pz.find_branches(lambda x, c: c - x**2, (-2, 2), over={"c": (-1, 1)})
        >>> list(branches.bifurcations.columns)
        ['kind', 'c', 'x']
        """
        import pandas as pd

        columns = {"kind": self._kind, **self._columns(self._special)}
        return doubts.inheriting(pd.DataFrame(columns, copy=True), self)

    def to_dataframe(self) -> pd.DataFrame:
        """List the points of each branch, in order along it.

        Returns
        -------
        pandas.DataFrame
            The columns are `branch`, the parameter, the state and `stability`. That is "stable",
            "unstable", "saddle" or "marginal", for an equilibrium of dx/dt = f. Each bifurcation
            is among the points, as a marginal one. A closed loop ends with its first point.

        See Also
        --------
        Branches.bifurcations : The bifurcations alone.

        Examples
        --------
        >>> branches = pz.find_branches(lambda x, c: c - x**2, (-2, 2), over={"c": (-1, 1)})
        >>> list(branches.to_dataframe().columns)
        ['branch', 'c', 'x', 'stability']
        """
        import pandas as pd

        columns = {"branch": self._branch, **self._columns(self._points)}
        columns["stability"] = self._stability
        return doubts.inheriting(pd.DataFrame(columns, copy=True), self)

    def to_xarray(self) -> xr.Dataset:
        """Put everything in this result into a Dataset.

        Returns
        -------
        xarray.Dataset
            Its ``to_netcdf`` writes a file that every later release can read.

        See Also
        --------
        Branches.from_xarray : The reverse.

        Examples
        --------
        >>> branches = pz.find_branches(lambda x, c: c - x**2, (-2, 2), over={"c": (-1, 1)})
        >>> branches.to_xarray().attrs["parameter"]
        'c'
        """
        import xarray as xr

        dataset = xr.Dataset(
            {
                "state": (("point", "axis"), self._points[:-1].T),
                "value": ("point", self._points[-1]),
                "branch": ("point", self._branch),
                "stability": ("point", self._stability),
                "bifurcation_state": (("bifurcation", "axis"), self._special[:-1].T),
                "bifurcation_value": ("bifurcation", self._special[-1]),
                "kind": ("bifurcation", self._kind),
                "complete": self._complete,
            }
        ).copy(deep=True)
        storage.write_region(dataset, self._region)
        write_parameter(dataset, self._parameter)
        doubts.write(dataset.attrs, self._doubts)
        return storage.stamped(dataset, "Branches")

    @classmethod
    def from_xarray(cls, dataset: xr.Dataset) -> Self:
        """Restore a result from its Dataset.

        Parameters
        ----------
        dataset : xarray.Dataset
            From `to_xarray`, or from ``xarray.load_dataset`` on a file that was written from one.

        Returns
        -------
        Branches
            The result that was stored.

        See Also
        --------
        Branches.to_xarray : The reverse.

        Examples
        --------
        >>> branches = pz.find_branches(lambda x, c: c - x**2, (-2, 2), over={"c": (-1, 1)})
        >>> len(pz.Branches.from_xarray(branches.to_xarray()))
        1
        """
        storage.check_stamp(dataset, "Branches")
        points, special = (
            np.vstack([dataset[f"{p}state"].transpose("axis", ...), dataset[f"{p}value"]])
            for p in ("", "bifurcation_")
        )
        return cls(
            _region=storage.read_region(dataset),
            _parameter=read_parameter(dataset),
            _points=points,
            _branch=storage.column(dataset, "branch"),
            _stability=storage.column(dataset, "stability").astype(str),
            _special=special,
            _kind=storage.column(dataset, "kind").astype(str),
            _complete=bool(dataset["complete"]),
            _doubts=doubts.read(dataset.attrs),
        )

    def _columns(self, points: Array) -> dict[str, Array]:
        return {self._parameter.name: points[-1], **self._region.columns(points[:-1])}

    def _headline(self) -> str:
        n, k, over = len(self), len(self._kind), self._parameter
        return (
            f"{n:,} branch{'es' * (n != 1)} with {k:,} bifurcation{'s' * (k != 1)}, for "
            f"{over.name} from {over.low:.10g} to {over.high:.10g}"
            + ("" if self._complete else " (incomplete)")
        )

    def _table(self) -> pd.DataFrame:
        """The bifurcations, or if there are none, the two ends of each branch."""
        if len(self._kind):
            return self.bifurcations
        table = self.to_dataframe()
        inner = table["branch"].duplicated() & table["branch"].duplicated(keep="last")
        return table[~inner]


Branches.__module__ = "pppz_bayes"  # the name that pickles hold


def write_parameter(dataset: xr.Dataset, parameter: Parameter) -> None:
    dataset["range"] = "end", [parameter.low, parameter.high]
    dataset.attrs["parameter"] = parameter.name


def read_parameter(dataset: xr.Dataset) -> Parameter:
    return Parameter(str(dataset.attrs["parameter"]), *dataset["range"].values.tolist())
