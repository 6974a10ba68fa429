"""How a pattern of random size is held in an array of fixed shape.

A pattern is `(capacity + 1, d)` floats: its points in real coordinates, then rows of NaN, then
one row of infinities whose signs say how to read the points. That last row lets stored draws be
read without their model, and it is the format's version: a later layout must use other marks.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from .axes.dates import as_numpy
from .axes.frame import Frame
from .calls.symbolic import is_symbolic
from .checks import Array, TooManyPoints
from .windows.window import Region

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from pytensor.tensor import TensorVariable

# In the label of a date axis, this stands between its name and its first date.
_SINCE = ": days since "


def _mark(region: Region) -> Array:
    """+inf: real. -inf: complex. A last entry of the other sign: a box with one coordinate."""
    mark = np.full(region.d, -np.inf if region.complex else np.inf)
    if region.p == 1 and not region.scalar:
        mark[-1] *= -1
    return mark


def _read_mark(mark: Array) -> tuple[bool, bool]:
    """Whether the points are complex, and whether each is one number and not a row."""
    is_complex = len(mark) > 1 and bool(mark[0] < 0)
    one_coordinate = len(mark) == (2 if is_complex else 1)
    is_box = bool(mark[-1] < 0) != is_complex
    return is_complex, one_coordinate and not is_box


def pad(x: Array, region: Region, capacity: int) -> Array:
    """The padded form of coordinates `(d, n)`."""
    if x.shape[1] > capacity:
        raise TooManyPoints(
            f"A pattern has {x.shape[1]:,} points, over its capacity of {capacity:,}. Pass a "
            f"larger capacity= (say {2 * x.shape[1]}), or tighten the prior on the intensity."
        )
    padded = np.full((capacity + 1, region.d), np.nan)
    padded[: x.shape[1]], padded[-1] = x.T, _mark(region)
    return padded


def unpad(padded: Array) -> Array:
    """The coordinates `(d, n)` in one padded pattern."""
    return padded[np.isfinite(padded[:, 0])].T


def is_padded(array: Any) -> bool:
    """Whether any value is one or more padded patterns."""
    if getattr(array, "ndim", 0) < 2 or hasattr(array, "columns") or array.size == 0:
        return False
    return array.dtype.kind == "f" and bool(np.isinf(array[..., -1, :]).all())


def is_pattern(variable: object) -> bool:
    """Whether this is the variable of a point process."""
    return hasattr(getattr(getattr(variable, "owner", None), "op", None), "law")


def _stored(draws: object) -> Array:
    array = np.asarray(draws) if not is_symbolic(draws) and not hasattr(draws, "keys") else None
    if array is None or not is_padded(array):
        raise ValueError(
            "These are not draws of a point process, or they were written by a newer pppz-bayes. "
            "Pass one variable with its last two axes whole, such as "
            "idata.posterior_predictive['pattern'] or the result of pm.draw."
        )
    return array


def axis_labels(region: Region) -> list[str]:
    """Coordinates for a pattern's last axis. That of a date axis says where its days start."""
    labels, frame = region.axis_labels, region.frame
    if frame.origin is not None:
        labels[frame.date_axis] += _SINCE + frame.origin.isoformat()
    return labels


def _has_dims(draws: object) -> TypeGuard[xr.DataArray]:
    return hasattr(draws, "dims")


def frame_of(draws: Array | xr.DataArray) -> Frame:
    """The reverse of `axis_labels`, for draws that have such coordinates."""
    labels = draws[draws.dims[-1]].values if _has_dims(draws) else ()
    parts = [str(label).partition(_SINCE) for label in labels]
    for axis, (_, since, origin) in enumerate(parts):
        if since:
            import pandas as pd

            return Frame(tuple(part[0] for part in parts), pd.Timestamp(origin), axis)
    return Frame()


def _dated(points: Array, frame: Frame) -> Array | pd.DataFrame:
    import pandas as pd

    if points.ndim == 1:
        return as_numpy(frame.dates(points))
    return pd.DataFrame({k: frame.shown(i, points[:, i]) for i, k in enumerate(frame.names or ())})


def patterns(draws: Array | xr.DataArray) -> list[Array]:
    """Turn stored draws of a point process into a flat list of point arrays.

    Parameters
    ----------
    draws : array_like or xarray.DataArray
        The result of ``pm.draw``, or one variable of ArviZ data. The model is not needed.

    Returns
    -------
    list of numpy.ndarray
        One array for each chain, draw and replicate, in that order: ``(n,)`` on an interval or
        rectangle, ``(n, p)`` in a box. From ArviZ data, an interval of dates gives dates, and
        space by dates gives a DataFrame. ``pm.draw`` has no coordinates, and gives days.

    See Also
    --------
    count : The number of points in each draw.
    plot_pattern : Draw a pattern.

    Examples
    --------
    >>> process = pz.ZeroProcess.dist(np.cos, (-15, 15), K=10, Q=0.5, N=100)
    >>> len(pz.patterns(pm.draw(process, 3, random_seed=0)))
    3
    """
    array = _stored(draws)
    d = array.shape[-1]
    is_complex, scalar = _read_mark(array[..., -1, :].reshape(-1, d)[0])
    found, frame = [], frame_of(draws)
    for padded in array.reshape(-1, *array.shape[-2:]):
        points = np.ascontiguousarray(unpad(padded).T, dtype=float)
        points = points.view(complex) if is_complex else points
        points = points[:, 0] if scalar else points
        found.append(points if frame.origin is None else _dated(points, frame))
    return found


def count(pattern: TensorVariable | Array | xr.DataArray) -> Any:
    """Count the points in a pattern.

    This is not a number of zeros: many points may gather about one zero.

    Parameters
    ----------
    pattern : TensorVariable, numpy.ndarray or xarray.DataArray
        A point-process variable, or stored draws of one.

    Returns
    -------
    TensorVariable, numpy.ndarray or xarray.DataArray
        For a variable, a symbolic count that can be used in a model. For draws, one count for
        each, in an array of the same kind.

    See Also
    --------
    patterns : The points of each draw.

    Examples
    --------
    >>> process = pz.PoissonProcess.dist(lambda x: x, (0, 2))
    >>> pz.count(pm.draw(process, 5, random_seed=0)).shape
    (5,)
    """
    if is_symbolic(pattern):
        first_coordinate: TensorVariable = pattern[..., 0]
        return (abs(first_coordinate) < np.inf).sum(axis=-1)
    sizes = np.isfinite(_stored(pattern)[..., 0]).sum(axis=-1)
    if _has_dims(pattern):
        return pattern.isel(dict.fromkeys(pattern.dims[-2:], 0), drop=True).copy(data=sizes)
    return sizes
