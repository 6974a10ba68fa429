"""A height that depends on the model's variables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from ..._core.checks import Array
from ..._core.window import Region
from ..graph import structure
from ..graph.traced import Traced
from ..integral.rule import Rule, RuleMaker
from ..terms.whitening import inform
from .height import Height, where_defined

# Prior draws at which the whole height serves as a probe.
_PROBE_DRAWS = 5
# The most events from which the information on a field is estimated.
_INFORMING = 20_000


@dataclass(eq=False)
class RandomHeight(Height):
    traced: Traced
    inputs: list[Any]
    region: Region
    of_zeros: bool
    typical: list[list[Array]] = field()
    data: Array  # (d, n): the observed points of all the patterns
    nodes: int | None = None
    patterns: int = 1
    _rules: dict[Any, list[Rule]] = field(default_factory=dict, init=False)
    _siblings: dict[bytes, Height] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.covariates = self.traced.covariates

    def _own(self, h: Array, values: Sequence[Array]) -> Array:
        """The column of the pattern that `values` are for, with NaN where it is undefined."""
        h = h if h.ndim == 1 else h[:, values[-1] if self.patterns > 1 else 0]
        return np.where(np.isfinite(h), h, np.nan)

    def numeric(self, x: Array, values: Sequence[Array] = ()) -> Array:
        return self.at(x)(values)

    def at(self, x: Array) -> Callable[[Sequence[Array]], Array]:
        allowed = self.region.allows(x)
        return _AtSites(self, self.traced.sites(x[:, allowed]) if allowed.any() else None, allowed)

    def symbolic(self, x: Any, inputs: Sequence[Any]) -> Any:
        if isinstance(x, np.ndarray):
            return self.traced.sites(x.T).symbolic(inputs).T
        return self.traced.symbolic(x, inputs).T

    def on(self, region: Region) -> Height:
        return replace(self, region=region, data=self.data[:, region.contains(self.data)])

    def seeing(self, data: Sequence[Array]) -> Height:
        points = np.hstack(data)
        if np.array_equal(points, self.data):
            return self
        return self._siblings.setdefault(points.tobytes(), replace(self, data=points))

    def inform_fields(self, model: pm.Model, patterns: Sequence[Array]) -> None:
        """Tell each field how much these observed patterns say of it."""
        every = sum(x.shape[1] for x in patterns) // _INFORMING + 1
        for k, x in enumerate(patterns if self.traced.fields else ()):
            if not x.shape[1]:
                continue
            sites = self.traced.sites(x[:, ::every])
            for j, (basis, coefficients, at) in enumerate(self.traced.fields):
                slopes = [
                    np.nan_to_num(self._own(sites.slope(j, values), [np.array(k)]))
                    for values in self.typical[:_PROBE_DRAWS]
                ]
                slopes = sorted(slopes, key=lambda s: s @ s) or [np.ones(sites.n)]
                sines = [basis.sines(axis, sites.features[i]) for axis, i in enumerate(at)]
                slope = slopes[len(slopes) // 2]
                inform(model, self.inputs[coefficients], sines, slope, x.shape[1] / sites.n)

    def maker(self, traced: Traced) -> RuleMaker:
        return RuleMaker(traced, self.region, self.data, self.typical[:_PROBE_DRAWS])

    @cached_property
    def _makers(self) -> list[RuleMaker]:
        """One for each factor: terms of a log-intensity that share no axis integrate apart."""
        traced, groups = self.traced, list[tuple[set[int], list[Any]]]()
        if self.of_zeros or not traced.pointwise or self.region.has_predicate:
            return [self.maker(traced)]
        for term in structure.terms(traced.out):
            axes = set(structure.axes_used(term, traced.point))
            if self.region.polygon is not None and axes & {0, 1}:
                axes |= {0, 1}
            joined = [group for group in groups if group[0] & axes or not (group[0] and axes)]
            joined = joined if axes else joined[:1]
            groups = [group for group in groups if not any(group is other for other in joined)]
            groups.append(
                (axes.union(*(g[0] for g in joined)), [term, *(t for g in joined for t in g[1])])
            )
        if len(groups) == 1:
            return [self.maker(traced)]
        sums = [pt.add(*parts) if len(parts) > 1 else parts[0] for _, parts in groups]
        return [
            self.maker(Traced(traced.point, out.astype("float64"), traced.holes)) for out in sums
        ]

    @cached_property
    def sizes(self) -> list[int]:
        """The nodes that a finer rule multiplies: at least the default's, if the user gave
        fewer."""
        own = [rule.size for rule in self.factors()]
        return (
            own
            if self.nodes is None
            else [max(n, m.make(None).size) for n, m in zip(own, self._makers)]
        )

    def factors(self, tiles: Array | None = None, finer: int = 0) -> list[Rule]:
        key = (None if tiles is None else tuple(tiles), finer)
        if key not in self._rules:
            sizes = [finer * size for size in self.sizes] if finer else None
            self._rules[key] = [
                maker.make(sizes[i] if sizes else self.nodes, tiles, seed=finer)
                for i, maker in enumerate(self._makers)
            ]
        return self._rules[key]

    def rule(self, inputs: Sequence[Any], tiles: Array | None = None, finer: int = 0) -> Any:
        parts = []
        for rule in self.factors(tiles, finer):
            h, shape = rule.sites.symbolic(inputs).T, rule.weights.shape
            h, defined = where_defined(
                h[..., None, :] if shape[0] == 1 else h.reshape((*h.shape[:-1], *shape))
            )
            parts.append((h, rule.weights * defined))
        return parts[0] if len(parts) == 1 else self._product(parts, tiles, finer, pt)

    def numeric_rule(
        self, values: Sequence[Array], tiles: Array | None = None, finer: int = 0
    ) -> tuple[Array, Array]:
        parts = []
        for rule in self.factors(tiles, finer):
            h = self._own(rule.sites.numeric(values[: len(self.inputs)]), values)
            h = h.reshape(rule.weights.shape)
            parts.append((np.nan_to_num(h, nan=1.0), rule.weights * ~np.isnan(h)))
        with np.errstate(all="ignore"):
            return parts[0] if len(parts) == 1 else self._product(parts, tiles, finer, np)

    def _product(
        self, parts: list[Any], tiles: Array | None, finer: int, xp: Any
    ) -> tuple[Any, Array]:
        """A rule of one node a tile, at which the intensity is the product of the factors'
        means."""
        volume, total = self.factors(tiles, finer)[0].weights.sum(axis=1, keepdims=True), 0
        for h, w in parts:
            # One factor alone can overflow where the product does not.
            least = xp.min(xp.where(w > 0, h, 1e300), axis=-1, keepdims=True)
            least = least if xp is np else disconnected_grad(least)
            mass = (w * xp.exp(least - xp.where(w > 0, h, least))).sum(axis=-1, keepdims=True)
            total = total + least - xp.log(mass / np.maximum(volume, 1e-300) + 1e-300)
        return total, volume


@dataclass
class _AtSites:
    height: RandomHeight
    sites: Any
    allowed: Array

    def __call__(self, values: Sequence[Array]) -> Array:
        out, height = np.full(len(self.allowed), np.nan), self.height
        if self.sites is not None:
            out[self.allowed] = height._own(
                self.sites.numeric(values[: len(height.inputs)]), values
            )
        return out
