"""What `find_zeros` returns, and the base that it shares with `Extrema`: plain, frozen data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from .._core.checks import Array
from .._core.windows.window import Region
from .._results import doubts, storage
from .._results.completeness import HitCounts, completeness
from .._results.result import Result

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SearchResult(Result):
    points: Array
    residuals: Array
    hits: Array
    isolated: Array
    n_evals: int
    cut_short: bool
    _region: Region = field(repr=False)  # the window's bounds and names, without its constraint
    _evidence: HitCounts = field(repr=False)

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
        """Make a table with one row for each point.

        Returns
        -------
        pandas.DataFrame
            The coordinates, then what is known of each point. If any zero is multiple, the last
            column is the `multiplicity`.

        See Also
        --------
        Zeros.to_xarray : Everything in the result, for storing.

        Examples
        --------
        >>> pz.find_zeros(np.cos, (0, 3), random_seed=0).to_dataframe().columns.tolist()
        ['x', 'residual', 'hits', 'isolated']
        """
        import pandas as pd

        coordinates = self._region.columns(self._x)
        # A coordinate keeps its name, even if that is also the name of another column.
        others = {
            label + "_" * (label in coordinates): getattr(self, name)
            for name, label in self._columns.items()
        }
        return doubts.inheriting(pd.DataFrame(coordinates | others | self._further_columns()), self)

    def to_xarray(self) -> xr.Dataset:
        """Put everything in this result in a Dataset.

        Returns
        -------
        xarray.Dataset
            Its ``to_netcdf`` writes a file that every later release opens.

        See Also
        --------
        Zeros.from_xarray : Read it back.

        Examples
        --------
        >>> pz.find_zeros(np.cos, (0, 10), random_seed=0).to_xarray().sizes["point"]
        3
        """
        region = self._region
        dataset = storage.new_dataset(
            type(self).__name__, self._evidence, self.n_evals, self.cut_short
        )
        dataset["points"] = ("point", "axis"), self._x.T
        for name in self._columns:
            dataset[name] = "point", np.array(getattr(self, name))
        dataset.update(self._stored())
        storage.write_region(dataset, region)
        doubts.write(dataset.attrs, self._doubts)
        return dataset

    @classmethod
    def from_xarray(cls, dataset: xr.Dataset) -> Self:
        """Read the result that `to_xarray` stored.

        Parameters
        ----------
        dataset : xarray.Dataset
            From `to_xarray`, or from ``xr.load_dataset`` of its file.

        Returns
        -------
        Zeros or Extrema
            The same result, without the window's constraint.

        See Also
        --------
        Zeros.to_xarray : Store a result.

        Examples
        --------
        >>> stored = pz.find_zeros(np.cos, (0, 10), random_seed=0).to_xarray()
        >>> len(pz.Zeros.from_xarray(stored))
        3
        """
        common = storage.read_dataset(dataset, cls.__name__)
        region = storage.read_region(dataset)
        points = region.shown(dataset["points"].transpose("axis", "point").values.copy())
        columns: dict[str, Any] = {name: storage.column(dataset, name) for name in cls._columns}
        return cls(points=points, _region=region, **common, **columns, **cls._read(dataset))

    def _further_columns(self) -> dict[str, Array]:
        return {}

    def _stored(self) -> dict[str, Any]:
        """The variables that a subclass adds to the Dataset."""
        raise NotImplementedError

    @classmethod
    def _read(cls, dataset: xr.Dataset) -> dict[str, Any]:
        """The fields that those variables hold. An older format may lack some."""
        raise NotImplementedError

    def _headline(self) -> str:
        text = f"{len(self):,} {self._noun[len(self) != 1]} in {self.n_evals:,} evaluations"
        if not self.isolated.all():
            return f"{text}; {np.sum(~self.isolated):,} are samples of a set that is not isolated"
        text += " (cut short)" * self.cut_short
        if self._evidence.certain:
            return f"{text}; proved complete"
        return f"{text}; {completeness(self.prob_complete)}"

    def _table(self) -> pd.DataFrame:
        table = self.to_dataframe()
        idle = {"isolated": self.isolated.all(), "hits": not self.hits.any()}
        return table.drop(columns=[name for name in idle if idle[name]])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Zeros(SearchResult):
    """The zeros that `find_zeros` found. Its length, items and array are those of `points`.

    Attributes
    ----------
    points : numpy.ndarray
        Sorted; ``(n,)`` on an interval or rectangle, ``(n, p)`` in a box.
    residuals : numpy.ndarray
        ``abs(f)`` at each point, summed over outputs.
    multiplicities : numpy.ndarray
        Each zero's order on a line or in the complex plane; 0 where that is no whole number or is
        unknown, as it is in a box.
    proved : bool
        Whether every listed zero was proved to exist and to be alone in its enclosure, and the
        window to hold no other.
    enclosures : numpy.ndarray
        The lower and upper bound on each zero: ``(n, 2)`` on an interval or rectangle,
        ``(n, p, 2)`` in a box. They are NaN for a zero that was not verified.
    undecided : numpy.ndarray
        In the same form, the boxes that the proof could not decide. There is no zero outside these
        and the enclosures. Without a proof it is the whole window.
    prob_complete : float
        The posterior probability that no zero was missed; see `count_posterior`. It is 1 if
        `proved`.
    hits : numpy.ndarray
        How many random starts reached each zero; 0 for one that only the proof found.
    isolated : numpy.ndarray
        False for a point that is a sample of a curve or patch of zeros.
    n_evals : int
        Every point that was passed to `f`.
    cut_short : bool
        Whether `max_evals` or Ctrl-C ended the search.

    See Also
    --------
    find_zeros : Make this result.
    count_posterior : The posterior of the number of zeros.
    plot_zeros : Draw it.

    Examples
    --------
    >>> zeros = pz.find_zeros(lambda x: x**2 - 2, (0, 3), random_seed=0)
    >>> low, high = zeros.enclosures[0]
    >>> zeros.proved, bool(low < 2**0.5 < high)
    (True, True)
    """

    _noun = ("zero", "zeros")
    _columns = {"residuals": "residual", "hits": "hits", "isolated": "isolated"}

    _orders: Array | None = None  # Format 1 has none.
    # Boxes `(2, d, n)` in real coordinates, if a proof was tried.
    _enclosures: Array | None = None
    _undecided: Array | None = None

    @property
    def multiplicities(self) -> Array:
        """Each zero's order, or 0 where that is no whole number or is unknown."""
        return np.zeros(len(self), int) if self._orders is None else self._orders

    @property
    def proved(self) -> bool:
        """Whether each listed zero is proved to exist, and the window to hold no other."""
        return self._evidence.certain

    @property
    def enclosures(self) -> Array:
        """The lower and upper bound on each zero, or NaN if it was not verified."""
        if self._enclosures is None:
            return self._as_bounds(np.full((2, self._region.d, len(self)), np.nan))
        return self._as_bounds(self._enclosures)

    @property
    def undecided(self) -> Array:
        """The boxes that may hold zeros which are not enclosed."""
        if self._undecided is None:
            return self._as_bounds(np.array([self._region.low, self._region.high]))
        return self._as_bounds(self._undecided)

    def _as_bounds(self, boxes: Array) -> Array:
        return np.stack([self._region.shown(corners) for corners in boxes], axis=-1)

    def _headline(self) -> str:
        if self._undecided is None or self.proved:
            return super()._headline()
        n, (low, high) = self._undecided.shape[-1], self._undecided
        text = f"{super()._headline()}; {n:,} undecided {'box' if n == 1 else 'boxes'}"
        if np.isinf(self._region.width).any():
            return text
        share = min(((high - low) / self._region.width).prod(axis=0).sum(), 1)
        amount = f"{share:.0e}" if 0 < share < 0.01 else f"{share:.0%}"
        return f"{text} ({amount} of the window)"

    def _further_columns(self) -> dict[str, Array]:
        return {"multiplicity": self.multiplicities} if (self.multiplicities > 1).any() else {}

    def _stored(self) -> dict[str, Any]:
        variables: dict[str, Any] = {"multiplicities": ("point", np.array(self.multiplicities))}
        if self._enclosures is not None and self._undecided is not None:
            # NetCDF 3 allows one dimension of length 0, so no boxes are stored as one of NaN.
            boxes = np.full((2, self._region.d, 1), np.nan) if self.proved else self._undecided
            variables["enclosures"] = ("point", "axis", "end"), np.array(self._enclosures.T)
            variables["undecided"] = ("box", "axis", "end"), np.array(boxes.T)
        return variables

    @classmethod
    def _read(cls, dataset: xr.Dataset) -> dict[str, Any]:
        stored = {}
        if "multiplicities" in dataset:
            stored["_orders"] = storage.column(dataset, "multiplicities")
        if "enclosures" in dataset:
            enclosures, undecided = (
                dataset[name].transpose("end", "axis", ...).values.copy()
                for name in ("enclosures", "undecided")
            )
            stored["_enclosures"] = enclosures
            stored["_undecided"] = undecided[..., ~np.isnan(undecided[0, 0])]
        return stored


Zeros.__module__ = "pppz_bayes"  # the name that pickles hold
