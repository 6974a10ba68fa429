"""The Neyman-Scott process: given its parents, a Poisson process with a normal bump at each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import TypeVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from scipy import special

from ..._core.checks import Array
from ..._core.padding import is_padded
from ..._core.polygons import rings
from ..._core.quadrature import tile_boxes
from ..._core.thinning import check_proposals
from ..._core.window import PointsLike, Region, WindowLike
from ..._model.graphs import PythonOp
from ..._model.priors import Parameter, parameter
from ..height.height import Height
from ..integral import normal_mass
from ..observed import Observed
from .distribution import Dims, PointProcess, Shape
from .law import Law
from .poisson import PoissonLaw
from .variable import is_pattern

# The density holds several arrays with a value for each child and each parent, 200 MB each at this
# limit. A corner of a polygon costs as much as this many children.
MAX_PAIRS, _CHILDREN_PER_CORNER = 25_000_000, 4
_TOO_MANY_PAIRS = (
    f"Children times parents is over the limit of {MAX_PAIRS:,} (each corner of a polygon counts "
    f"as {_CHILDREN_PER_CORNER} children). Give the parents a prior with fewer of them, fit a part "
    "of the window, simplify its polygon, or model the clustering with a GaussianField."
)
# Such values that are held at once outside the density.
_AT_ONCE = 2**20
# The log density about a parent that does not exist. It is finite, so that gradients are too.
_NO_PARENT = np.float64(-1e300)


Values = TypeVar("Values", Array, TensorVariable)


def log_kernel(x: Values, parents: Values, scale: Values, xp: ModuleType = np) -> Values:
    """The log density `(n, k)` of points `(n, d)` about each of the parents `(k, d)`.

    `xp` is NumPy for arrays, and `pytensor.tensor` for tensors.
    """
    d = x.shape[1] if isinstance(x, np.ndarray) else x.type.shape[1]
    squares = sum(((x[:, i, None] - parents[:, i]) / scale[i]) ** 2 for i in range(d))
    return -squares / 2 - xp.log(scale * (2 * np.pi) ** 0.5).sum()


@dataclass(eq=False)
class ClusterHeight(Height):
    """Its inputs are the padded parents, the mean number of children, and the scale `(d,)`."""

    region: Region
    inputs: list[TensorVariable]
    shift: Array  # added to the parents' coordinates, if their dates count from another day
    of_zeros: bool = False

    def __post_init__(self) -> None:
        self.shape = normal_mass.Shape(self.region, self.region.low, self.region.width)
        self._tiles: dict[tuple[int, ...], normal_mass.Shape] = {}
        polygon = self.region.polygon
        self._corners = 0 if polygon is None else sum(len(ring) - 1 for ring in rings(polygon))

    def parents(self, padded: Values) -> Values:
        """The rows `(k, d)` that hold a parent."""
        return padded[abs(padded[:, 0]) < np.inf] + self.shift

    def numeric(self, x: Array, values: Sequence[Array] = ()) -> Array:
        parents, (children, scale) = self.parents(values[0]), values[1:3]
        if not len(parents):
            return np.full(x.shape[1], np.nan)
        blocks = np.array_split(x.T, x.shape[1] * len(parents) // _AT_ONCE + 1)
        log = np.concatenate(
            [special.logsumexp(log_kernel(b, parents, scale), axis=1) for b in blocks]
        )
        return np.where(self.region.allows(x), -np.log(children) - log, np.nan)

    def _parents_within_limit(
        self, padded: TensorVariable, children: TensorVariable | int
    ) -> TensorVariable:
        """`parents`, behind a check. Their number is known only when the density is evaluated."""
        parents = self.parents(padded)
        pairs = (children + _CHILDREN_PER_CORNER * self._corners) * parents.shape[0]
        return CheckAndRaise(ValueError, _TOO_MANY_PAIRS)(parents, pairs <= MAX_PAIRS)

    def symbolic(self, x: TensorVariable, inputs: Sequence[TensorVariable]) -> TensorVariable:
        padded, children, scale = inputs[:3]
        x = pt.specify_shape(x, (None, self.region.d))
        log = log_kernel(x, self._parents_within_limit(padded, x.shape[0]), scale, pt)
        # With no parent at all, the height is infinite, which is to say undefined.
        log = pt.concatenate([log, pt.full((x.shape[0], 1), _NO_PARENT)], axis=1)
        total = pt.logsumexp(log, axis=1)
        return pt.switch(total > _NO_PARENT / 2, -pt.log(children) - total, np.inf)

    def rule(
        self, inputs: Sequence[TensorVariable], tiles: Array | None = None
    ) -> tuple[Array, TensorVariable]:
        """Exact, with one node a tile: a height of 0, weighted by the expected number of points."""
        if tiles is None:
            padded, children, scale = inputs[:3]
            parents = self._parents_within_limit(padded, 0)
            mass = children * self.shape.masses(parents, scale, pt).sum()
            return np.zeros((1, 1)), mass[None, None]
        weights = PythonOp(
            lambda *values: self.numeric_rule(values, tiles)[1], "float64", (int(tiles.prod()), 1)
        )
        return np.zeros((tiles.prod(), 1)), weights(*inputs)

    def numeric_rule(
        self, values: Sequence[Array], tiles: Array | None = None
    ) -> tuple[Array, Array]:
        shape = self.shape
        if tiles is not None:
            if tuple(tiles) not in self._tiles:
                self._tiles[tuple(tiles)] = normal_mass.Shape(
                    self.region, *tile_boxes(self.region, tiles)
                )
            shape = self._tiles[tuple(tiles)]
        parents, (children, scale) = self.parents(values[0]), values[1:3]
        per_parent = self._corners + (1 if tiles is None else tiles.prod())
        blocks = np.array_split(parents, len(parents) * per_parent // _AT_ONCE + 1)
        mass = children * sum(shape.masses(block, scale).sum(axis=0) for block in blocks)
        return np.zeros((len(mass), 1)), mass[:, None]

    def on(self, region: Region, parts: Sequence[Region] = ()) -> Height:
        return replace(self, region=region)


class ClusterLaw(PoissonLaw):
    name = "ClusterProcess"
    height: ClusterHeight

    def draw_one(self, rng: np.random.Generator, arguments: Sequence[Array]) -> Array:
        parents, (children, scale) = self.height.parents(arguments[0]), arguments[1:]
        if not (children > 0 and (scale > 0).all()):
            raise ValueError("children and scale must be positive. Give them positive priors.")
        check_proposals(self.region, float(children) * len(parents))
        x = parents.repeat(rng.poisson(children, len(parents)), axis=0)
        x = rng.permutation(x + scale * rng.standard_normal(x.shape)).T
        return x[:, self.region.contains(x)]

    def logp(self, value: TensorVariable, arguments: Sequence[TensorVariable]) -> TensorVariable:
        logp = super().logp(value, arguments)
        return check_parameters(logp, arguments[1] > 0, arguments[2] > 0, msg="children, scale > 0")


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
    children, scale = parameter("children", children), parameter("scale", scale)
    if children.ndim or scale.ndim > 1 or scale.type.shape not in ((), (None,), (1,), (d,)):
        raise ValueError(f"children must be one value, and scale one or one for each of {d} axes.")
    shift = _shift(parents.owner.op.law.region, region) if is_pattern(parents) else np.zeros(d)
    return ClusterLaw(ClusterHeight(region, [parents, children, scale * np.ones(d)], shift)), []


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
        specify = partial(_specify, parents if f is None else f, children, scale)
        return cls._register(
            name,
            specify,
            window,
            observed=observed,
            by=by,
            capacity=capacity,
            shape=shape if size is None else size,
            dims=dims,
            initval=initval,
        )

    @classmethod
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
        specify = partial(_specify, parents if f is None else f, children, scale)
        return cls._standalone(specify, window, by, capacity, shape if size is None else size)
