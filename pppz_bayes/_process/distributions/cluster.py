"""The Neyman-Scott process: given its parents, a Poisson process with a kernel about each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._core.padding import is_padded, is_pattern
from ..._core.windows.window import PointsLike, Region, WindowLike, as_region
from ..._model.priors import Parameter, parameter
from ..._results.doubts import keeps_doubts
from ..graph.traced import Traced
from ..laws.cluster.kernel import Kernel, KernelLike
from ..laws.cluster.law import ClusterLaw, OnLattice
from ..laws.law import Law
from ..observed import Observed
from ..predictor.capture import all_points, read_nodes
from ..predictor.detection import Detection, capture_thinned
from ..predictor.random import RandomPredictor
from ..surveyed.groups import Surveyed, SurveyedLike, read_surveyed
from .distribution import Dims, PointProcess, Shape, either


@dataclass
class _Arguments:
    """Those of `ClusterProcess` that make its law."""

    parents: TensorVariable
    children: Parameter | Callable[..., Any]
    scale: Parameter
    kernel: KernelLike
    surveyed: Surveyed | None
    detection: Callable[..., Any] | None
    nodes: int | None

    def specify(self, window: Region, data: Observed) -> tuple[Law, list[TensorVariable]]:
        parents = self.parents
        if not (is_pattern(parents) or is_padded(getattr(parents, "data", None))):
            raise TypeError(f"parents must be a point-process variable, got {parents!r}.")
        if parents.ndim != 2:
            raise ValueError("parents must be one pattern, not a batch. Make a process for each.")
        if (d := parents.type.shape[-1]) != window.d:
            raise ValueError(
                f"The parents have {d} real coordinate(s), and the window has {window.d}. Give "
                "them windows of one dimension."
            )
        children = parameter("children", 1.0 if callable(self.children) else self.children)
        scale = parameter("scale", self.scale)
        if children.ndim or scale.type.shape not in ((), (None,), (1,), (d,)):
            raise ValueError(
                f"children must be one value or a function of place, and scale one value or one "
                f"for each of {d} axes."
            )
        one_unit = scale.type.shape in ((), (1,))
        scale = pt.specify_shape(scale * np.ones(1 if one_unit else d), 1 if one_unit else d)
        home = parents.owner.op.law.region if is_pattern(parents) else None
        shift = np.zeros(d) if home is None else _shift(home, window)
        kernel = Kernel(self.kernel, d)

        region = window if self.surveyed is None else self.surveyed.whole
        parts = [] if self.surveyed is None else self.surveyed.parts(data)
        recorded, population, detection = self._predictors(window, region, data)
        recorded = recorded.on(region, parts) if parts else recorded
        law = ClusterLaw(recorded, kernel, home, shift, one_unit)
        if self.surveyed is not None or self.detection is not None:
            law.population = OnLattice.like(population)
            law.detection = detection
        return law, [parents, children, scale]

    def _predictors(
        self, window: Region, region: Region, data: Observed
    ) -> tuple[RandomPredictor, RandomPredictor, Detection | None]:
        """The log of what multiplies the kernels: for what is recorded, and for the population."""
        if not callable(self.children) and self.detection is None:
            nothing = Traced(pt.tensor(dtype="float64", shape=(window.d,)), pt.log(_one(None)), [])
            points = all_points(data, window)
            level = RandomPredictor(
                nothing, [], window, False, points, [[]], read_nodes(self.nodes)
            )
            return level.on(region), level, None
        children = self.children if callable(self.children) else _one
        detection = _one if self.detection is None else self.detection
        found = capture_thinned(
            children, detection, window, region, data, self.nodes, None, "children"
        )
        return found.recorded, found.population, found.detection


def _one(point: Any) -> TensorVariable:
    return pt.constant(1.0, dtype="float64")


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
    """A Neyman-Scott process: each parent has a Poisson number of children, scattered about it.

    The pattern is the children that fall in the window. Parents outside it have children inside,
    so give them a wider window: by three times `scale` for the normal kernel, and by far more for
    Cauchy's. Children times parents may be at most 2,000,000,000.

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
    children : float, tensor or callable
        The mean number of children of one parent, inside the window or not. Or a function of place,
        written like a `log_intensity` but giving the number itself, which may use covariates and
        model variables. The intensity is then ``children(s)`` times the sum of the kernels.
    scale : float or tensor
        The kernel's unit of distance: one value, or one for each axis.
    kernel : {"normal", "matern", "cauchy"} or callable, default "normal"
        How a child scatters about its parent: normally, with the standard deviation `scale`;
        uniformly in a ball of that radius; or by the multivariate t with one degree of freedom. Or
        a NumPy function of the distance in units of `scale`, in proportion to the density. It may
        be infinite at 0. All but the normal take one to three axes.
    observed : array_like, DataFrame or GeoDataFrame, or a list of these, optional
        The points, one to a row. A list of such is several independent patterns.
    by : str, optional
        A column of the observed table. Each of its values is one pattern, and the column's name is
        their dim. Their order is that of the model's coordinates for that dim, and otherwise
        pandas's.
    surveyed : geometry, pairs or mapping, optional
        The part of the window in which children could be recorded, as for `PoissonProcess`.
    detection : callable, optional
        The chance, from 0 to 1, that a child at this place is recorded, as for `PoissonProcess`.
    nodes : int, optional
        The number of places at which `children` and `detection` are evaluated to integrate them.
        `check_integral` says if the default is too few.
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
        children: Parameter | Callable[..., Any],
        scale: Parameter,
        kernel: KernelLike = "normal",
        observed: PointsLike | None = None,
        by: str | None = None,
        surveyed: SurveyedLike | None = None,
        detection: Callable[..., Any] | None = None,
        nodes: int | None = None,
        capacity: int | None = None,
        shape: Shape = None,
        size: Shape = None,
        dims: Dims = None,
        initval: PointsLike | None = None,
        f: TensorVariable | None = None,
    ) -> TensorVariable:
        region = as_region(window)
        part = None if surveyed is None else read_surveyed(surveyed, region, by, observed)
        parents = either(parents=parents, f=f)
        return cls._register(
            name,
            _Arguments(parents, children, scale, kernel, part, detection, nodes).specify,
            region,
            observed=observed,
            by=by,
            capacity=capacity,
            shape=either(shape=shape, size=size),
            dims=dims,
            initval=initval,
            more_labels=() if part is None else list(part.by_label),
        )

    @classmethod
    @keeps_doubts
    def dist(
        cls,
        parents: TensorVariable | None = None,
        window: WindowLike | None = None,
        *,
        children: Parameter | Callable[..., Any],
        scale: Parameter,
        kernel: KernelLike = "normal",
        by: None = None,
        surveyed: SurveyedLike | None = None,
        detection: Callable[..., Any] | None = None,
        nodes: int | None = None,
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
        children : float, tensor or callable
            The mean number of children of one parent, inside the window or not. Or a function of
            place, written like a `log_intensity` but giving the number itself, which may use
            covariates and model variables. The intensity is then ``children(s)`` times the sum of
            the kernels.
        scale : float or tensor
            The kernel's unit of distance: one value, or one for each axis.
        kernel : {"normal", "matern", "cauchy"} or callable, default "normal"
            How a child scatters about its parent: normally, with the standard deviation `scale`;
            uniformly in a ball of that radius; or by the multivariate t with one degree of freedom.
            Or a NumPy function of the distance in units of `scale`, in proportion to the density.
            It may be infinite at 0. All but the normal take one to three axes.
        by : None
            There is no observed table to split.
        surveyed : geometry, pairs or mapping, optional
            The part of the window in which children could be recorded, as for `PoissonProcess`.
        detection : callable, optional
            The chance, from 0 to 1, that a child at this place is recorded, as for
            `PoissonProcess`.
        nodes : int, optional
            The number of places at which `children` and `detection` are evaluated to integrate
            them. `check_integral` says if the default is too few.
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
        region = as_region(window)
        part = None if surveyed is None else read_surveyed(surveyed, region, None, None)
        parents = either(parents=parents, f=f)
        given = _Arguments(parents, children, scale, kernel, part, detection, nodes)
        return cls._standalone(given.specify, region, by, capacity, either(shape=shape, size=size))
