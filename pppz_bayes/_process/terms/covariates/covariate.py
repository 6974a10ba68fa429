"""`Covariate`: a fixed function of place, for use inside an intensity."""

from __future__ import annotations

import reprlib
import uuid
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import Apply

from ...._core.axes.crs import KnownCrs
from ...._core.axes.frame import Frame, active_frame
from ...._core.axes.labels import Positions
from ...._core.axes.names import role_of
from ...._core.calls.closures import frozen
from ...._core.calls.comparing import mark
from ...._core.calls.symbolic import is_symbolic
from ...._core.checks import Array, one_of
from ...._core.doubts import InputWarning, warn
from ...._core.windows.foreign import as_pandas
from ...._core.windows.polygons import is_geometry
from ...._core.windows.tables import has_dates, is_table
from ...._core.windows.window import PointsLike, Region
from ...._model.graphs import PythonOp, elementwise
from ..places import as_axes, coordinates_of, days_of, is_dated, rows_of
from .geometry import Attribute, Distance
from .grids import Method
from .rasters import read_raster, read_series, variable_of
from .sources import PythonFunction, Source

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries
    from shapely import Geometry

SourceLike: TypeAlias = (
    "xr.DataArray | xr.Dataset | pd.Series | GeoDataFrame | Callable[[Any], Any] | Source"
)

_REPLACED: ContextVar[Mapping[Covariate, Source] | None] = ContextVar("replaced", default=None)
_CALLED: ContextVar[set[Covariate] | None] = ContextVar("called", default=None)


class Covariate:
    """A fixed function of place or time, called inside an intensity: ``b * elevation(s)``.

    It is evaluated when the model is built, so it needs no gradient and runs on every back end.
    It takes the coordinates that it needs from the point by their meaning, in any order of axes.

    Parameters
    ----------
    source : xarray.DataArray, xarray.Dataset, pandas.Series, geopandas.GeoDataFrame or callable
        A raster with dims x and y, and time if it changes; a Series indexed by time; polygons,
        with `column`; or any Python function of a point. A missing cell takes the value of a
        valid one within two cells. Further from one, it is an error. Text gives `categories`.
    method : {"linear", "nearest", "previous"}, default "linear"
        How a raster or Series is read between its values. "nearest" suits codes, as in
        ``b * (cover(s) == 2)``. With "previous" each value holds until the next one in time, as a
        daily total does for its day; in space it is the same as "nearest". Text is never
        interpolated, and is read by "previous" unless you ask for "nearest".
    column : str, optional
        The column of a GeoDataFrame whose value a place takes from the polygon that it lies in,
        or the variable of a Dataset that has several.

    See Also
    --------
    Covariate.distance_to : The distance to points, lines or polygons.
    PoissonProcess : The process in whose intensity a covariate is called.

    Examples
    --------
    >>> import xarray as xr
    >>> slope = pz.Covariate(xr.DataArray([[0, 1], [2, 3]], {"y": [0, 10], "x": [0, 10]}))
    >>> float(slope([5, 10]))
    2.5
    """

    def __init__(
        self, source: SourceLike, *, method: Method = "linear", column: Hashable | None = None
    ) -> None:
        one_of("method", method, ["linear", "nearest", "previous"])
        self._method = method
        self._column = column
        self._original = _read_source(source, method, column)
        # Copies share this, so that a covariate is still known in a model that was pickled.
        self._identity = uuid.uuid4().int

    @property
    def categories(self) -> list[Hashable] | None:
        """The labels of a text or categorical source, or None if it holds numbers.

        The covariate's value is then its label's position in this list, to index with, as in
        ``level[soil(s)]``. It also compares equal to the label, as in ``soil(s) == "clay"``.

        See Also
        --------
        Covariate : The sources of a covariate.

        Examples
        --------
        >>> import pandas as pd
        >>> regime = pz.Covariate(pd.Series(["open", "closed", "open"], [0, 5, 8]))
        >>> regime.categories, int(regime(6.5))
        (['closed', 'open'], 0)
        """
        categories = self._original.categories
        return None if categories is None else list(categories)

    @classmethod
    def distance_to(cls, geometry: Geometry | GeoSeries | GeoDataFrame) -> Covariate:
        """Make the covariate that is the distance to the nearest part of some geometry.

        Parameters
        ----------
        geometry : shapely geometry, list of such, GeoSeries or GeoDataFrame
            Points, lines or polygons, in the window's CRS.

        Returns
        -------
        Covariate
            The distance in the units of the map. It is 0 inside a polygon.

        See Also
        --------
        Covariate : A covariate from a raster, a Series, polygons or a function.

        Examples
        --------
        >>> import shapely
        >>> road = pz.Covariate.distance_to(shapely.LineString([(0, 0), (10, 0)]))
        >>> float(road([4, 3]))
        3.0
        """
        return cls(Distance(geometry))

    def __call__(self, s: PointsLike | pt.TensorVariable) -> Any:
        """Give the value at a point, or at many.

        Parameters
        ----------
        s : array_like, tensor, DataFrame or GeoDataFrame
            Inside an intensity, its argument. Elsewhere a table with a row for each place, or
            coordinates in the order x, y, time, each a number or an array.

        Returns
        -------
        float, numpy.ndarray or tensor
            One value for each place. With `categories`, it is a position among them.

        See Also
        --------
        sample_intensity : The intensity at places, with covariates replaced if you wish.

        Examples
        --------
        >>> import pandas as pd
        >>> rain = pd.Series([4.0, 0.0], pd.to_datetime(["2024-05-01", "2024-05-02"]))
        >>> float(pz.Covariate(rain, method="previous")("2024-05-01 18:00"))
        4.0
        """
        frame = active_frame()
        frame.adopt_crs(self._original.crs, "covariate")
        # A graph outlives a replacement, so it is always built for the original.
        source = self._original if is_symbolic(s) else self._source
        s = as_pandas(s, frame.names)
        if is_table(s):
            coordinates, frame = _read_table(s, source, frame)
        else:
            coordinates, frame = _read_point(s, source, frame)
        if is_symbolic(coordinates):
            value = mark(CovariateOp(self, frame)(*coordinates))
            value.tag.was_float32 = source.was_float32
        else:
            value = self._at(frame, source.axes, coordinates)[()]
        return value if self.categories is None else _positions(value, self.categories)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Covariate) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        # A set in the same pickle may hash this before the rest of it has been read.
        return _blank, (type(self), self._identity), vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_own" in state:  # Format 2: see pickles.py.
            Covariate.__init__(self, state["_own"].upgraded(), method=state["_method"])
        else:
            vars(self).update(state)

    @property
    def _source(self) -> Source:
        return (_REPLACED.get() or {}).get(self, self._original)

    def _at(self, frame: Frame, axes: tuple[str, ...] | None, coordinates: list[Any]) -> Array:
        """Values at numbers for these axes, which a replacement may need only some of."""
        if (called := _CALLED.get()) is not None:
            called.add(self)
        source = self._source
        frame.require_same_crs(source.crs, "covariate")
        x = np.array(np.broadcast_arrays(*coordinates), float)
        if axes is not None and source.axes != axes:
            x, frame = _for_a_replacement(x, axes, source, frame)
        values = np.full(x.shape[1:], np.nan)
        known = np.isfinite(x).all(axis=0)
        if known.any():
            # New values are written in terms of the old, as in `lambda s: 2 * height(s)`.
            with _swapped(_REPLACED.get() if source is self._original else None):
                values[known] = source.values(x[:, known], frame)
            if source is not self._original and source.categories is not None:
                positions = pd.Index(self.categories).get_indexer(source.categories)
                values[known] = positions[values[known].astype(int)]
        return values


def _positions(value: Any, categories: list[Hashable]) -> Any:
    """Whole numbers that know their labels. A place with a missing coordinate keeps them floats."""
    if not is_symbolic(value):
        positions = np.asarray(value, float if np.isnan(value).any() else int).view(Positions)
        positions.categories = categories
        return positions
    model = pm.Model.get_context(error_if_none=False)
    for dim, labels in (model.coords if model is not None else {}).items():
        has_them = labels is not None and set(labels) >= set(categories)
        if has_them and list(labels[: len(categories)]) != categories:
            warn(
                "group_order",
                InputWarning,
                f"A covariate gives positions among {reprlib.repr(categories)}, but the model's "
                f"coordinates {dim!r} list those in another order. Make them covariate.categories.",
            )
    positions = value.astype("int64")
    positions.tag.categories = categories
    return positions


def _blank(kind: type[Covariate], identity: int) -> Covariate:
    covariate = object.__new__(kind)
    covariate._identity = identity
    return covariate


def _read_source(source: SourceLike, method: Method, column: Hashable | None) -> Source:
    if is_geometry(source) and hasattr(source, "columns"):
        return Attribute(source, column)
    if isinstance(source, xr.Dataset):
        return read_raster(variable_of(source, column), method)
    if column is not None:
        raise TypeError(
            f"column= picks an attribute of a GeoDataFrame's polygons, but the source is a "
            f"{type(source).__name__}. Leave it out, and pass source[{column!r}] if it is a table."
        )
    if isinstance(source, Source):
        return source
    if isinstance(source, xr.DataArray):
        return read_raster(source, method)
    if isinstance(source, pd.Series) and not is_geometry(source):
        return read_series(source, method)
    if callable(source) and not is_symbolic(source):
        return PythonFunction(frozen(source))
    raise TypeError(
        "A covariate's source is an xarray.DataArray with dims x and y, a pandas Series indexed by "
        f"time, a GeoDataFrame with column=, or a function; got {type(source).__name__}. Give an "
        "array its coordinates with xr.DataArray(values, {'y': y, 'x': x}). For geometry, use "
        "Covariate.distance_to."
    )


def _read_table(table: Any, source: Source, frame: Frame) -> tuple[list[Array], Frame]:
    """The source's coordinates for each row of a table, and the frame that they are in."""
    names = source.axes or ("x", "y")
    origin = frame.origin
    timed = source.first_date is not None or role_of(names[-1]) == "t"
    if timed and origin is None and has_dates(table):
        origin = source.first_date
    crs = frame.known_crs if source.crs is None else KnownCrs(source.crs, "covariate")
    columns = Frame(names, origin if timed else None, len(names) - 1, len(names), crs)
    return rows_of(table, columns), columns


def _read_point(s: Any, source: Source, frame: Frame) -> tuple[list[Any], Frame]:
    """The same for a point. Its time, which comes last, may be in dates or durations."""
    coordinates = coordinates_of(s, source.axes, frame)
    time = coordinates[-1]
    if source.first_date is not None and is_dated(time):
        frame = replace(frame, origin=source.first_date)
        coordinates[-1] = days_of(time, frame)
    elif not is_symbolic(time) and pd.api.types.infer_dtype(np.ravel(time)).startswith("timedelta"):
        days = pd.to_timedelta(np.ravel(time)) / pd.Timedelta(days=1)
        coordinates[-1] = np.reshape(days.to_numpy(), np.shape(time))
    return coordinates, frame


def _for_a_replacement(
    x: Array, axes: tuple[str, ...], source: Source, frame: Frame
) -> tuple[Array, Frame]:
    """Coordinates `(k, ...)` along `axes`, as another source takes them."""
    if source.axes is not None:
        return x[Frame(axes, p=len(axes)).likeliest(source.axes)[0]], frame
    if frame.names is None or len(axes) > frame.p:
        return x, frame
    # A function gets them in the window's order, and under the window's names.
    in_window = frame.likeliest(axes)[0]
    names = tuple(frame.names[axis] for axis in sorted(in_window))
    dated = frame.origin is not None and frame.date_axis in in_window
    date_axis = sorted(in_window).index(frame.date_axis) if dated else 0
    part = Frame(names, frame.origin if dated else None, date_axis, len(names), frame.known_crs)
    return x[np.argsort(in_window)], part


@elementwise
class CovariateOp(PythonOp):
    """A covariate at symbolic coordinates."""

    __props__ = ("covariate", "frame")

    def __init__(self, covariate: Covariate, frame: Frame) -> None:
        self.covariate = covariate
        self.frame = frame

    def __str__(self) -> str:
        return "Covariate"

    @property
    def is_dated(self) -> bool:
        return self.covariate._original.first_date is not None

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        shape = sum(tensors[1:], tensors[0]).type.shape
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.covariate._at(self.frame, self.covariate._original.axes, inputs)


def edges_of(covariates: Iterable[Covariate], region: Region) -> list[Array]:
    """For each axis of a window, the places at which these covariates are not smooth.

    It refuses a raster of which the window covers too much.
    """
    edges = [np.empty(0)] * region.d
    for source in (covariate._source for covariate in covariates):
        if source.axes is None or len(source.axes) > region.p:
            continue
        axes, settled = region.frame.likeliest(as_axes(source.axes, region.frame))
        along = list(zip(axes, source.edges(region.frame)))
        if not settled and len(along) == 1:  # It may be called with any one coordinate.
            along = [(axis, along[0][1]) for axis in range(region.p)]
        cells = []
        for axis, places in along:
            inside = (places > region.low[axis]) & (places < region.high[axis])
            edges[axis] = np.union1d(edges[axis], places[inside])
            cells.append(inside.sum() + 1.0)
        source.refuse_many(np.prod(cells[: len(source.axes)]))
    return edges


def geometries_of(covariates: Iterable[Covariate]) -> tuple[list[Array], list[Array]]:
    """For each covariate of that kind, the polygons on each of which it is constant; and for each
    distance, the single points, lines and polygons to which it is taken."""
    sources = [covariate._source for covariate in covariates]
    constant_on = [source.polygons for source in sources if isinstance(source, Attribute)]
    distance_to = [source.parts for source in sources if isinstance(source, Distance)]
    return constant_on, distance_to


@contextmanager
def recording() -> Iterator[set[Covariate]]:
    """Collects the covariates that are evaluated inside the block."""
    called: set[Covariate] = set()
    token = _CALLED.set(called)
    try:
        yield called
    finally:
        _CALLED.reset(token)


@contextmanager
def replacing(
    covariates: Mapping[Covariate, Any] | None, used: Collection[Covariate]
) -> Iterator[None]:
    """Inside the block, each of these covariates has its new values."""
    swaps = {}
    for old, new in (covariates or {}).items():
        if old not in used:
            raise ValueError(
                "Each key of covariates= must be a pz.Covariate that this intensity uses, as in "
                f"covariates={{elevation: new_raster}}; got {old!r}."
            )
        swaps[old] = _replacement(old, new)
    with _swapped(swaps):
        yield


@contextmanager
def _swapped(swaps: Mapping[Covariate, Source] | None) -> Iterator[None]:
    token = _REPLACED.set(swaps)
    try:
        yield
    finally:
        _REPLACED.reset(token)


def _replacement(old: Covariate, new: Any) -> Source:
    """New values, read with the old covariate's options unless they are a covariate already."""
    if isinstance(new, Covariate):
        source = new._original
    elif isinstance(new, xr.Dataset) or (is_geometry(new) and old._column is not None):
        source = _read_source(new, old._method, old._column)
    elif is_geometry(new):
        source = Distance(new)
    else:
        source = _read_source(new, old._method, None)
    if unknown := [k for k in source.categories or () if k not in (old.categories or ())]:
        raise ValueError(
            f"The new values have the category {unknown[0]!r}, of which the model knows nothing: "
            f"the old covariate has {reprlib.repr(old.categories or 'numbers')}."
        )
    if source.axes is None:
        return source
    known = {role_of(name) or "t" for name in old._original.axes or ()}
    if not {role_of(name) or "t" for name in source.axes} <= known:
        raise ValueError(
            "A covariate must be replaced by one of its kind: in space, or in time. The new one "
            f"needs {list(source.axes)}, and the old one reads {list(old._original.axes or ())}."
        )
    return source
