"""The density and the draws of a cluster process, given its parents."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from ...._core.checks import Array
from ...._core.thinning import check_proposals
from ...._core.windows.quadrature import tile_boxes, tile_of
from ...._core.windows.window import Region
from ...graph.traced import Sites
from ...predictor.predictor import Places, where_defined
from ...predictor.random import RandomPredictor
from ..law import Arguments, Condition, Values
from ..poisson import PoissonLaw
from ..ruled import RuledIntensity
from .kernel import BOTTOMLESS, Kernel
from .masses import Shapes, shapes_of
from .ops import symbolic_log_sums, symbolic_masses
from .start import centres_of, clumps, likeliest_centres
from .sums import binned, log_sums
from .view import View, masses, total_masses

# If every pair is near, as under a heavy tail, the density takes some ten seconds at this limit.
# A corner of a polygon costs as much as this many children.
MAX_PAIRS = 2_000_000_000
_CHILDREN_PER_CORNER = 4
_TOO_MANY_PAIRS = (
    f"Children times parents is over the limit of {MAX_PAIRS:,} (each corner of a polygon counts "
    f"as {_CHILDREN_PER_CORNER} children). Give the parents a prior with fewer of them, fit a part "
    "of the window, simplify its polygon, or model the clustering with a GaussianField."
)
# The cells of the lattice, by the number of axes along which it is cut. A covariate may be rough,
# and gets this many times more.
_CELLS = {1: 2**10, 2: 2**12, 3: 2**14}
_FOR_COVARIATES = 8
_MOST_CELLS = 2**20
# Points about each parent: at least this many, and one for so many cells.
_FEWEST_POINTS = 128
_CELLS_A_POINT = 128


class OnLattice(RandomPredictor):
    """A predictor whose nodes are the cells of a lattice."""

    most_nodes = _MOST_CELLS

    @classmethod
    def like(cls, other: RandomPredictor) -> OnLattice:
        return cls(**{f.name: getattr(other, f.name) for f in fields(other) if f.init})

    @property
    def is_cut(self) -> Array:
        """For each axis, whether the predictor or the window varies along it."""
        if self.region.d > 3:
            raise ValueError(
                "With where=, detection= or children that vary, a cluster process takes one to "
                f"three axes, not {self.region.d}."
            )
        domain = self.domain
        is_cut = np.full(self.region.d, domain.sampled)
        is_cut[[*self.traced.axes, *domain.plane]] = True
        is_cut[domain.span_axis] |= domain.spans is not None
        return is_cut

    @property
    def size(self) -> int:
        is_rough = self.covariates or self.traced.fields or self.domain.sampled
        return self.nodes or _CELLS[self.is_cut.sum()] * (_FOR_COVARIATES if is_rough else 1)


class ClusterIntensity(RuledIntensity):
    """The sum of the kernels, times `children` and the exponential of the predictor."""

    law: ClusterLaw

    @cached_property
    def parents(self) -> Array:
        return self.law.parents(self.arguments[0])

    @cached_property
    def inverse(self) -> Array:
        """One over the kernel's unit of distance, along each axis."""
        return np.ones(self.law.region.d) / (self.law.kernel.unit * self.arguments[2])

    def children_at(self, places: Places) -> Array:
        """The mean number of children of a parent, were all of them to land at each place."""
        return self.arguments[1] * super().at(places)

    def children_in_cells(self, tiles: Array | None = None) -> tuple[int, Array]:
        """Its part of the law's view, and the mean of `children_at` in each cell of that."""
        view, sites = self.law.view(tiles)
        predictor = self.law.predictor
        eta = predictor.of_pattern(sites.numeric(self.values[: len(predictor.inputs)]), self.values)
        part = view.part_of[self.values[-1]] if predictor.parts else 0
        return part, self.arguments[1] * view.means(self.of(eta), part)

    def log_heights(self, x: Array) -> Array:
        """The log of the sum of the kernels, each with a peak of 1, at places `(d, n)`."""
        kernel = self.law.kernel
        bins = binned(np.array(x.T, float, order="C"))
        logs = log_sums(bins, self.parents, self.inverse, kernel.depths, kernel.usual_depth)
        return np.where(logs > -BOTTOMLESS / 2, logs, -np.inf)

    def log_at(self, places: Places) -> Array:
        peak = np.log(self.arguments[1]) + self.law.kernel.log_peak + np.log(self.inverse).sum()
        return peak + super().log_at(places) + self.log_heights(places.x)

    def at(self, places: Places) -> Array:
        return self.of(self.log_at(places))

    def integral(self, tiles: Array | None = None) -> Array:
        law = self.law
        kernel = law.kernel
        view, _ = law.view(tiles)
        part, children = self.children_in_cells(tiles)
        if tiles is None or len(children) > 1:
            arguments = self.parents, self.inverse, kernel.tails, kernel.is_separable
            in_cells = masses(view.shapes, view.lattice, *arguments)[part]
        if tiles is None:
            return np.array([in_cells @ children])
        if len(children) > 1:  # Their mean in each tile, which is even if no point falls there.
            low, size = tile_boxes(law.region, view.lattice.counts)
            tile = tile_of(law.region, tiles, low + size / 2)
            weights = in_cells + 1e-100 * view.lattice.cover[part]
            children = np.bincount(tile, weights * children) / np.bincount(tile, weights)
        shapes = law.tiles_of(view.regions[part], tiles)
        return children * total_masses(shapes, kernel, self.parents, self.inverse)

    def zoned_law(self, whole: Region, zones: Sequence[Region]) -> None:
        return None

    def log_total(self) -> float:
        return float(np.log(self.total()))

    def peak(self) -> float:
        return 0.0


class ClusterLaw(PoissonLaw):
    """The parents are padded. `shift` is added to them, if their dates count from another day.

    The predictor is the log of whatever multiplies `children` at a place. `home` is the parents'
    window, if they have one, and `one_unit` says whether all the axes have the same scale.
    """

    name = "ClusterProcess"
    core_ndims = {"parents": 2, "scale": 1}
    has_parents = True
    can_be_rounded = False
    predictor: OnLattice

    def __init__(
        self,
        predictor: RandomPredictor,
        kernel: Kernel,
        home: Region | None,
        shift: Array,
        one_unit: bool,
    ) -> None:
        super().__init__(OnLattice.like(predictor), ("parents", "children", "scale"))
        self.is_fitted_alone = False
        self.kernel = kernel
        self.home = home
        self.shift = shift
        self.one_unit = one_unit
        self._views: dict[Any, tuple[View, Sites]] = {}
        self._tiles: dict[Any, Shapes] = {}

    @property
    def holds_integral(self) -> bool:  # type: ignore[override]
        """Otherwise the integral is the kernels' exact mass."""
        return not self.predictor.is_level or self.region.has_predicate

    @property
    def states_its_integral(self) -> bool:  # type: ignore[override]
        return not self.holds_integral

    def on(self, region: Region) -> Self:
        other = super().on(region)
        other._views = {}
        other._tiles = {}
        return other

    def rough(self, nodes: int) -> Self:
        return self

    def for_value(self, value: TensorVariable) -> Self:
        return self

    def view(self, tiles: Array | None = None) -> tuple[View, Sites]:
        """With the predictor at its nodes. No cell reaches over two of the `tiles`."""
        predictor = self.predictor
        key = predictor, None if tiles is None else tuple(tiles)
        if key not in self._views:
            counts = np.ones(self.region.d, int)
            if self.holds_integral:
                tiles = counts if tiles is None else tiles
                counts = np.ceil(self._cells_along_axes() / tiles).astype(int) * tiles
            points = max(_FEWEST_POINTS, counts.prod() // _CELLS_A_POINT)
            view = View(predictor.domain, predictor.parts, counts, self.kernel, points)
            self._views[key] = view, predictor.traced.sites(view.x)
        return self._views[key]

    def _cells_along_axes(self) -> Array:
        is_cut = self.predictor.is_cut
        cells = self.predictor.size
        sides = np.where(self.one_unit, self.region.width[is_cut, 0], 1)
        side = (sides.prod() / cells) ** (1 / len(sides))
        counts = np.ones(self.region.d)
        counts[is_cut] = np.clip(sides / side, 2, max(cells / 2 ** (len(sides) - 1), 2))
        return counts.round()

    def tiles_of(self, region: Region, tiles: Array) -> Shapes:
        key = region, tuple(tiles)
        if key not in self._tiles:
            low, size = tile_boxes(region, tiles)
            self._tiles[key] = shapes_of([region], low, low + size, self.kernel.is_separable)
        return self._tiles[key]

    def parents(self, padded: Values) -> Values:
        """The rows `(k, d)` that hold a parent."""
        return padded[abs(padded[:, 0]) < np.inf] + self.shift

    def conditions(self, parameters: Sequence[Values]) -> list[Condition]:
        return super().conditions(parameters)[1:]

    def scores(
        self, x: Values, present: Values, arguments: Sequence[TensorVariable]
    ) -> tuple[TensorVariable, TensorVariable]:
        (padded, children, scale), inputs = self.split(arguments)
        kernel = self.kernel
        view, sites = self.view()
        rows = x.reshape((-1, kernel.d))
        parents = self.parents(padded)
        # The number of parents is known only when the density is evaluated.
        pairs = (rows.shape[0] + _CHILDREN_PER_CORNER * len(view.shapes.edges)) * parents.shape[0]
        parents = CheckAndRaise(ValueError, _TOO_MANY_PAIRS)(parents, pairs <= MAX_PAIRS)

        heights = symbolic_log_sums(kernel, scale, parents, rows)
        heights = heights.reshape(x.shape[:-1], ndim=x.ndim - 1)
        peak = pt.log(children) + kernel.log_peak - kernel.d * pt.log(kernel.unit * scale).mean()
        eta, defined = self.predictor_at(x, inputs)
        possible = defined & (heights > np.float64(-BOTTOMLESS / 2))
        of_points = pt.switch(possible & present, peak + eta + heights, 0).sum(axis=-1)

        weights = symbolic_masses(kernel, scale, parents, view)
        if not np.array_equal(view.cell, np.arange(view.lattice.cover.shape[1])):
            weights = weights[:, view.cell]
        weights = (weights * view.share)[view.part_of if self.parts else 0]
        eta, defined = where_defined(sites.symbolic(inputs).T)
        return of_points - children * (weights * defined * pt.exp(eta)).sum(axis=-1), possible

    def typical(self, arguments: Arguments) -> ClusterIntensity:
        return ClusterIntensity(self, arguments)

    def draw_one(self, rng: np.random.Generator, arguments: Arguments) -> Array:
        """Scatter as many children as the best place would get, and thin them."""
        intensity = self.typical(arguments)
        if self.detection is not None and (complaint := self.detection.complaint(intensity.values)):
            raise ValueError(complaint)
        if self.holds_integral:
            bound = arguments[1] * self._bound(intensity)[1].max()
        else:
            bound = intensity.children_in_cells()[1][0]
        while True:
            check_proposals(self.region, bound * len(intensity.parents))
            x = intensity.parents.repeat(rng.poisson(bound, len(intensity.parents)), axis=0)
            x = rng.permutation(x + self.kernel.draw(rng, len(x)) / intensity.inverse).T
            x = x[:, self.region.contains(x)]
            children = intensity.children_at(Places(x))
            if children.max(initial=0) <= bound * (1 + 1e-9):
                return x[:, rng.random(len(children)) * bound < children]
            bound = 2 * children.max()

    def likely_parents(self, x: Array, arguments: Arguments, most: int, keep: bool) -> Array:
        """Parents `(d, k)` of the children `(d, n)`, in the parents' own coordinates.

        They are those in `arguments` if these are to be kept, and as many more as the kernel needs.
        """
        intensity = self.typical(arguments)
        inverse = intensity.inverse
        if not keep:
            volume = self.region.volume * inverse.prod()
            centres = likeliest_centres(x.T * inverse, volume, most // 2) / inverse
            intensity.parents = centres.copy() if len(centres) else intensity.parents
        found = intensity.parents
        orphans = x.T[intensity.log_heights(x) == -np.inf] * inverse
        # No child is then farther than 0.9 of an edge from the centre of its clump.
        labels = clumps(orphans, 0.45, most - len(found)) if len(orphans) else None
        if labels is not None:
            found = np.vstack([found, centres_of(orphans, labels) / inverse])
        # A kernel may be infinite at 0, and would hold a parent that started on a child.
        jitter = np.random.default_rng(0).uniform(-0.02, 0.02, found.shape) * self.kernel.spread
        if not self.kernel.has_edge:
            found = found + jitter / inverse
        return (found - self.shift).T
