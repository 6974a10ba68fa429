"""The density and the draws of a cluster process, given its parents."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import TypeVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from scipy import special

from ..._core.checks import Array
from ..._core.limits import blocks
from ..._core.thinning import check_proposals
from ..._core.windows.polygons import rings
from ..._core.windows.quadrature import tile_boxes
from ..._core.windows.window import Region
from ..._model.graphs import PythonOp
from ..integral import normal_mass
from ..predictor.predictor import Predictor
from .poisson import PoissonLaw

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


@dataclass(eq=False)
class ClusterPredictor(Predictor):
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
        parents = self.parents(values[0])
        children, scale = values[1:3]
        if not len(parents):
            return np.full(x.shape[1], np.nan)
        log = np.empty(x.shape[1])
        for rows in blocks(x.shape[1], len(parents)):
            log[rows] = special.logsumexp(log_kernel(x.T[rows], parents, scale), axis=1)
        return np.where(self.region.allows(x), np.log(children) + log, np.nan)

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
        # With no parent at all, the predictor is infinite, which is to say undefined.
        log = pt.concatenate([log, pt.full((x.shape[0], 1), _NO_PARENT)], axis=1)
        total = pt.logsumexp(log, axis=1)
        return pt.switch(total > _NO_PARENT / 2, pt.log(children) + total, -np.inf)

    def rule(
        self, inputs: Sequence[TensorVariable], tiles: Array | None = None
    ) -> tuple[Array, TensorVariable]:
        """Exact, with one node a tile: an `eta` of 0, weighted by the expected count."""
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
        parents = self.parents(values[0])
        children, scale = values[1:3]
        per_parent = self._corners + (1 if tiles is None else tiles.prod())
        parts = [parents[rows] for rows in blocks(len(parents), per_parent)]
        mass = children * sum(shape.masses(part, scale).sum(axis=0) for part in parts)
        return np.zeros((len(mass), 1)), mass[:, None]

    def on(self, region: Region, parts: Sequence[Region] = ()) -> Predictor:
        return replace(self, region=region)


class ClusterLaw(PoissonLaw):
    name = "ClusterProcess"
    predictor: ClusterPredictor

    def draw_one(self, rng: np.random.Generator, arguments: Sequence[Array]) -> Array:
        parents = self.predictor.parents(arguments[0])
        children, scale = arguments[1:]
        if not (children > 0 and (scale > 0).all()):
            raise ValueError("children and scale must be positive. Give them positive priors.")
        check_proposals(self.region, float(children) * len(parents))
        x = parents.repeat(rng.poisson(children, len(parents)), axis=0)
        x = rng.permutation(x + scale * rng.standard_normal(x.shape)).T
        return x[:, self.region.contains(x)]

    def logp(self, value: TensorVariable, arguments: Sequence[TensorVariable]) -> TensorVariable:
        logp = super().logp(value, arguments)
        return check_parameters(logp, arguments[1] > 0, arguments[2] > 0, msg="children, scale > 0")
