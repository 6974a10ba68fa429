"""The density and the draws of a cluster process, given its parents."""

from __future__ import annotations

from collections.abc import Sequence
from types import ModuleType
from typing import TypeVar

import numpy as np
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from scipy import special

from ..._core.checks import Array
from ..._core.limits import blocks
from ..._core.thinning import check_proposals
from ..._core.windows.polygons import rings
from ..._core.windows.quadrature import tile_boxes
from ..._core.windows.window import Region
from ..integral import normal_mass
from ..predictor.predictor import Places
from .law import Arguments, Condition, Intensity, Law

# The density holds several arrays with a value for each child and each parent, 200 MB each at this
# limit. A corner of a polygon costs as much as this many children.
MAX_PAIRS = 25_000_000
_CHILDREN_PER_CORNER = 4
_TOO_MANY_PAIRS = (
    f"Children times parents is over the limit of {MAX_PAIRS:,} (each corner of a polygon counts "
    f"as {_CHILDREN_PER_CORNER} children). Give the parents a prior with fewer of them, fit a part "
    "of the window, simplify its polygon, or model the clustering with a GaussianField."
)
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


class ClusterIntensity(Intensity):
    def log_at(self, places: Places) -> Array:
        padded, children, scale = self.arguments
        parents = self.law.parents(padded)
        log = np.full(places.n, np.nan)
        for rows in blocks(places.n, len(parents)) if len(parents) else ():
            log[rows] = special.logsumexp(log_kernel(places.x.T[rows], parents, scale), axis=1)
        return np.where(self.law.region.allows(places.x), np.log(children) + log, np.nan)

    def integral(self, tiles: Array | None = None) -> Array:
        padded, children, scale = self.arguments
        parents = self.law.parents(padded)
        shape = self.law.shape(tiles)
        per_parent = self.law.corners + (1 if tiles is None else tiles.prod())
        parts = [parents[rows] for rows in blocks(len(parents), per_parent)]
        return children * sum(shape.masses(part, scale).sum(axis=0) for part in parts)


class ClusterLaw(Law):
    """The parents are padded. `shift` is added to them, if their dates count from another day."""

    name = "ClusterProcess"
    parameters = ("parents", "children", "scale")
    core_ndims = {"parents": 2, "scale": 1}
    has_parents = True
    holds_integral = False

    def __init__(self, region: Region, shift: Array) -> None:
        super().__init__(region)
        self.shift = shift
        self._shapes: dict[tuple[Region, tuple[int, ...]], normal_mass.Shape] = {}

    @property
    def corners(self) -> int:
        polygon = self.region.polygon
        return 0 if polygon is None else sum(len(ring) - 1 for ring in rings(polygon))

    def shape(self, tiles: Array | None = None) -> normal_mass.Shape:
        tiles = np.ones(self.region.d, int) if tiles is None else tiles
        key = self.region, tuple(tiles)
        if key not in self._shapes:
            self._shapes[key] = normal_mass.Shape(self.region, *tile_boxes(self.region, tiles))
        return self._shapes[key]

    def parents(self, padded: Values) -> Values:
        """The rows `(k, d)` that hold a parent."""
        return padded[abs(padded[:, 0]) < np.inf] + self.shift

    def conditions(self, parameters: Sequence[Values]) -> list[Condition]:
        return super().conditions(parameters)[1:]

    def scores(
        self, x: Values, present: Values, arguments: Sequence[TensorVariable]
    ) -> tuple[TensorVariable, TensorVariable]:
        padded, children, scale = arguments
        rows = pt.specify_shape(pt.as_tensor(x).reshape((-1, self.region.d)), (None, self.region.d))
        parents = self.parents(padded)
        # The number of parents is known only when the density is evaluated.
        pairs = (rows.shape[0] + _CHILDREN_PER_CORNER * self.corners) * parents.shape[0]
        parents = CheckAndRaise(ValueError, _TOO_MANY_PAIRS)(parents, pairs <= MAX_PAIRS)
        log = log_kernel(rows, parents, scale, pt)
        log = pt.concatenate([log, pt.full((rows.shape[0], 1), _NO_PARENT)], axis=1)
        total = pt.logsumexp(log, axis=1).reshape(x.shape[:-1], ndim=x.ndim - 1)
        possible = total > _NO_PARENT / 2
        of_points = pt.switch(possible & present, pt.log(children) + total, 0).sum(axis=-1)
        return of_points - children * self.shape().masses(parents, scale, pt).sum(), possible

    def typical(self, arguments: Arguments) -> Intensity:
        return ClusterIntensity(self, arguments)

    def draw_one(self, rng: np.random.Generator, arguments: Arguments) -> Array:
        padded, children, scale = arguments
        parents = self.parents(padded)
        check_proposals(self.region, float(children) * len(parents))
        x = parents.repeat(rng.poisson(children, len(parents)), axis=0)
        x = rng.permutation(x + scale * rng.standard_normal(x.shape)).T
        return x[:, self.region.contains(x)]
