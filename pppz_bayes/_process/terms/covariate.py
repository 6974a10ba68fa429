"""`Covariate`: a fixed function of place, for use inside an intensity."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import Apply

from ..._core.checks import Array, one_of
from ..._core.closures import frozen
from ..._core.frame import Frame, active_frame, holds_dates
from ..._core.polygons import is_geometry
from ..._core.symbolic import is_symbolic
from ..._core.window import Region, as_region
from ..._model.graphs import PythonOp, elementwise
from .covariate_sources import Distance, PythonFunction, Raster, Source, TimeSeries

_REPLACED: ContextVar[Mapping[Covariate, Covariate] | None] = ContextVar("replaced", default=None)
_CALLED: ContextVar[set[Covariate] | None] = ContextVar("called", default=None)


class Covariate:
    """A fixed function of place or time, called inside an intensity: ``b * elevation(s)``.

    It is evaluated when the model is built, so it needs no gradient and runs on every back end.

    Parameters
    ----------
    source
        An xarray raster with dims ``x`` and ``y``, in either order or direction; a pandas Series
        indexed by time; or any Python function of a point. A missing cell takes the value of a
        valid one within two cells. Further from one, it is an error.
    method : {"linear", "nearest"}
        How a raster or Series is read between its values. "nearest" suits categories, as in
        ``b[cover(s).astype("int64")]``.

    Examples
    --------
    >>> import xarray as xr
    >>> slope = pz.Covariate(xr.DataArray([[0, 1], [2, 3]], {"y": [0, 10], "x": [0, 10]}))
    >>> float(slope([5, 10]))
    2.5
    """

    def __init__(self, source: Any, *, method: str = "linear") -> None:
        one_of("method", method, ["linear", "nearest"])
        self._method, self._own = method, _read_source(source, method)

    @classmethod
    def distance_to(cls, geometry: Any) -> Covariate:
        """The distance to shapely or GeoPandas geometry, which is 0 inside a polygon."""
        return cls(Distance(geometry))

    @property
    def _source(self) -> Source:
        return (_REPLACED.get() or {}).get(self, self)._own

    def __call__(self, s: Any) -> Any:
        """The value at a point, at points on a trailing axis, or at the rows of a table."""
        frame, source = active_frame(), self._source
        frame.require_same_crs(source.crs, "covariate")
        if isinstance(source, TimeSeries) and not is_symbolic(s) and holds_dates(np.ravel(s)):
            frame = source.own
            s = frame.days(pd.Index(s) if np.ndim(s) else [s]).reshape(np.shape(s))
        parts = coordinates_of(s, source.axes, frame)
        if is_symbolic(parts):
            return CovariateOp(self, frame)(*parts)
        return self._at(frame, *parts)[()]

    def _at(self, frame: Frame, *coordinates: Array) -> Array:
        if (called := _CALLED.get()) is not None:
            called.add(self)
        x = np.array(np.broadcast_arrays(*coordinates), float)
        values, known = np.full(x.shape[1:], np.nan), np.isfinite(x).all(axis=0)
        if known.any():
            values[known] = self._source.values(x[:, known], frame)
        return values


def _read_source(source: Any, method: str) -> Source:
    if isinstance(source, Source):
        return source
    if isinstance(source, xr.DataArray):
        return (
            TimeSeries(source.to_series(), method) if source.ndim == 1 else Raster(source, method)
        )
    if isinstance(source, pd.Series) and not is_geometry(source):
        return TimeSeries(source, method)
    if callable(source) and not is_symbolic(source):
        return PythonFunction(frozen(source))
    raise TypeError(
        "A covariate's source is an xarray.DataArray with dims x and y, a pandas Series indexed by "
        f"time, or a function; got {type(source).__name__}. Give an array its coordinates with "
        "xr.DataArray(values, {'y': y, 'x': x}). For geometry, use Covariate.distance_to."
    )


def axes_in(frame: Frame, wanted: tuple[str, ...], p: int) -> list[int]:
    """Where a point of `p` coordinates has these: by name, or else space first and time last."""
    names = [name.lower() for name in frame.names or ()]
    if set(wanted) <= set(names):
        return [names.index(name) for name in wanted]
    if len(wanted) == 1:
        return [p - 1 if frame.origin is None else frame.date_axis]
    dated = frame.origin is not None and len(wanted) < p
    return [i for i in range(p) if not (dated and i == frame.date_axis)][: len(wanted)]


def coordinates_of(s: Any, wanted: tuple[str, ...] | None, frame: Frame) -> list[Any]:
    """The coordinates that a function of place needs, from whatever the user passed to it."""
    if hasattr(s, "columns") or is_geometry(s):
        names = wanted or ("x", "y")
        x = as_region(dict.fromkeys(names, (0, 1))).coordinates(s)
        return list(x[:, 0] if np.ndim(s) == 0 else x)
    listed, whole = isinstance(s, (list, tuple)), frame.is_point(s)
    shape = (len(s),) if listed else s.type.shape if is_symbolic(s) else np.shape(s)
    if not whole and (
        len(wanted) == 1 if wanted else not (listed or shape[:1] == (frame.p,) != (1,))
    ):
        return [s]
    p = shape[0] if shape else 1
    if wanted is None:
        return [s[i] for i in range(p)]
    if p is not None and not len(wanted) <= p <= max(frame.p, len(wanted)):
        raise ValueError(
            f"Expected a point with the coordinates {', '.join(wanted)}, got {p} number(s) on the "
            "first axis. Pass the whole point s; for an (n, p) array of points, pass its transpose."
        )
    return [s[i] for i in (axes_in(frame, wanted, frame.p) if whole else range(len(wanted)))]


@elementwise
class CovariateOp(PythonOp):
    """A covariate at symbolic coordinates."""

    __props__ = ("covariate", "frame")

    def __init__(self, covariate: Covariate, frame: Frame) -> None:
        self.covariate, self.frame = covariate, frame

    def __str__(self) -> str:
        return "Covariate"

    def make_node(self, *inputs: Any) -> Any:
        inputs = tuple(map(pt.as_tensor_variable, inputs))
        return Apply(
            self,
            list(inputs),
            [pt.tensor(dtype="float64", shape=sum(inputs[1:], inputs[0]).type.shape)],
        )

    def perform(self, node: Any, inputs: list[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.covariate._at(self.frame, *inputs)


def edges_of(covariates: Any, region: Region) -> list[Array]:
    """For each axis of a window, the places at which these covariates are not smooth."""
    edges = [np.empty(0)] * region.d
    for source in (covariate._source for covariate in covariates):
        if source.axes is not None and len(source.axes) <= region.d:
            axes = axes_in(region.frame, source.axes, region.d)
            for axis, places in zip(axes, source.edges(region.frame)):
                inside = (places > region.low[axis]) & (places < region.high[axis])
                edges[axis] = np.union1d(edges[axis], places[inside])
    return edges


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
def replacing(covariates: Mapping[Covariate, Any] | None, used: set[Covariate]) -> Iterator[None]:
    """Inside the block, each of these covariates has its new values."""
    swaps = {}
    for old, new in (covariates or {}).items():
        if old not in used:
            raise ValueError(
                "Each key of covariates= must be a pz.Covariate that this intensity uses, as in "
                f"covariates={{elevation: new_raster}}; got {old!r}."
            )
        if not isinstance(new, Covariate):
            new = (
                Covariate.distance_to(new)
                if is_geometry(new)
                else Covariate(new, method=old._method)
            )
        if new._own.axes not in (old._own.axes, None):
            raise ValueError(
                "A covariate must be replaced by one of its kind: in space, or in time."
            )
        swaps[old] = new
    token = _REPLACED.set(swaps)
    try:
        yield
    finally:
        _REPLACED.reset(token)
