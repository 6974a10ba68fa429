"""The Neyman-Scott process: given its parents, a Poisson process with a normal bump at each."""

from __future__ import annotations

from functools import partial

import numpy as np
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._core.padding import is_padded, is_pattern
from ..._core.windows.window import PointsLike, Region, WindowLike
from ..._model.priors import Parameter, parameter
from ..._results.doubts import keeps_doubts
from ..laws.cluster import ClusterLaw
from ..laws.law import Law
from ..observed import Observed
from .distribution import Dims, PointProcess, Shape, either


def _specify(
    parents: TensorVariable, children: Parameter, scale: Parameter, region: Region, data: Observed
) -> tuple[Law, list[TensorVariable]]:
    if not (is_pattern(parents) or is_padded(getattr(parents, "data", None))):
        raise TypeError(f"parents must be a point-process variable, got {parents!r}.")
    if parents.ndim != 2:
        raise ValueError("parents must be one pattern, not a batch. Make a process for each.")
    if (d := parents.type.shape[-1]) != region.d:
        raise ValueError(
            f"The parents have {d} real coordinate(s), and the window has {region.d}. Give "
            "them windows of one dimension."
        )
    if region.has_predicate:
        raise ValueError(
            "The share of a cluster inside a `where=` constraint has no closed form. Give the "
            "window as a polygon."
        )
    children = parameter("children", children)
    scale = parameter("scale", scale)
    if children.ndim or scale.ndim > 1 or scale.type.shape not in ((), (None,), (1,), (d,)):
        raise ValueError(f"children must be one value, and scale one or one for each of {d} axes.")
    shift = _shift(parents.owner.op.law.region, region) if is_pattern(parents) else np.zeros(d)
    return ClusterLaw(region, shift), [parents, children, scale * np.ones(d)]


def _shift(parents: Region, children: Region) -> Array:
    """What turns the parents' coordinates into those of the children."""
    children.frame.require_same_crs(parents.frame.crs, "parents")
    date_axes = [
        None if frame.origin is None else frame.date_axis
        for frame in (parents.frame, children.frame)
    ]
    names = parents.names if parents.names and children.names else ()
    reordered = any(children.frame.find(name) not in (None, i) for i, name in enumerate(names))
    if reordered or date_axes[0] != date_axes[1]:
        raise ValueError(
            "The windows of the parents and of their children must have their axes in one order, "
            "with dates in both or in neither."
        )
    shift = np.zeros(children.d)
    if parents.frame.origin is not None:
        shift[children.frame.date_axis] = children.frame.days([parents.frame.origin])[0]
    return shift


class ClusterProcess(PointProcess):
    """A Neyman-Scott process: each parent has a Poisson number of children, scattered normally.

    The pattern is the children that fall in the window. Parents outside it have children inside,
    so give them a window that is wider by about three times `scale`. Children times parents may be
    at most 25,000,000.

    Parameters
    ----------
    name : str
        The variable's name in the model.
    parents : TensorVariable
        Any point-process variable with one pattern. If it is not observed, ``pm.sample`` fits it by
        `BirthDeath`, and ``pz.count(parents)`` is the number of clusters. Several patterns of
        children share their parents.
    window : window
        Where the children are seen: an interval, a box or a polygon, with or without time.
    children : float or tensor
        The mean number of children of one parent, inside the window or not.
    scale : float or tensor
        The standard deviation of a child about its parent: one value, or one for each axis.
    observed : array_like, DataFrame or GeoDataFrame, or a list of these, optional
        The points, one to a row. A list of such is several independent patterns.
    by : str, optional
        A column of the observed table. Each of its values is one pattern, and the column's name is
        their dim. Their order is that of the model's coordinates for that dim, and otherwise
        pandas's.
    capacity : int, optional
        The most points that a draw can hold; a larger draw is an error. By default it follows from
        the data and the prior. At most 10,000,000.
    shape : int or tuple of int, optional
        The shape of a batch of independent patterns. It counts patterns, not points.
    size : int or tuple of int, optional
        Another name for `shape`.
    dims : str or tuple of str, optional
        The dims of such a batch.
    initval : array_like, optional
        The points from which chains start, if the pattern is not observed.
    f : TensorVariable, optional
        Another name for `parents`.

    See Also
    --------
    BirthDeath : The step method that fits the parents.
    GaussianField : Smooth clustering, without parents.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     parents = pz.PoissonProcess("parents", lambda t: 0.0, (-1, 11))
    ...     t = pz.ClusterProcess("t", parents, (0, 10), children=5, scale=0.1, observed=[2.0, 2.1])
    >>> model.free_RVs
    [parents]
    """

    @keeps_doubts
    def __new__(
        cls,
        name: str,
        parents: TensorVariable | None = None,
        window: WindowLike | None = None,
        *,
        children: Parameter,
        scale: Parameter,
        observed: PointsLike | None = None,
        by: str | None = None,
        capacity: int | None = None,
        shape: Shape = None,
        size: Shape = None,
        dims: Dims = None,
        initval: PointsLike | None = None,
        f: TensorVariable | None = None,
    ) -> TensorVariable:
        specify = partial(_specify, either(parents=parents, f=f), children, scale)
        return cls._register(
            name,
            specify,
            window,
            observed=observed,
            by=by,
            capacity=capacity,
            shape=either(shape=shape, size=size),
            dims=dims,
            initval=initval,
        )

    @classmethod
    @keeps_doubts
    def dist(
        cls,
        parents: TensorVariable | None = None,
        window: WindowLike | None = None,
        *,
        children: Parameter,
        scale: Parameter,
        by: None = None,
        capacity: int | None = None,
        shape: Shape = None,
        size: Shape = None,
        f: TensorVariable | None = None,
    ) -> TensorVariable:
        """Make the process as a variable outside any model.

        Parameters
        ----------
        parents : TensorVariable
            Any point-process variable with one pattern. If it is not observed, ``pm.sample`` fits
            it by `BirthDeath`, and ``pz.count(parents)`` is the number of clusters. Several
            patterns of children share their parents.
        window : window
            Where the children are seen: an interval, a box or a polygon, with or without time.
        children : float or tensor
            The mean number of children of one parent, inside the window or not.
        scale : float or tensor
            The standard deviation of a child about its parent: one value, or one for each axis.
        by : None
            There is no observed table to split.
        capacity : int, optional
            The most points that a draw can hold; a larger draw is an error. By default it follows
            from the data and the prior. At most 10,000,000.
        shape : int or tuple of int, optional
            The shape of a batch of independent patterns. It counts patterns, not points.
        size : int or tuple of int, optional
            Another name for `shape`.
        f : TensorVariable, optional
            Another name for `parents`.

        Returns
        -------
        TensorVariable
            For ``pm.draw`` and ``pm.logp``.

        See Also
        --------
        patterns : The points in its draws.

        Examples
        --------
        >>> process = pz.ClusterProcess.dist(
        ...     pz.PoissonProcess.dist(lambda t: 0.0, (-1, 11)), (0, 10), children=5, scale=0.1
        ... )
        >>> pz.count(pm.draw(process, 3, random_seed=0)).shape
        (3,)
        """
        specify = partial(_specify, either(parents=parents, f=f), children, scale)
        return cls._standalone(specify, window, by, capacity, either(shape=shape, size=size))
