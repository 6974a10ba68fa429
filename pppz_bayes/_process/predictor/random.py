"""A predictor that depends on the model's variables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from ..._core.checks import Array
from ..._core.padding import is_pattern, unpad
from ..._core.windows.window import Region
from ..graph import structure
from ..graph.traced import Sites, Traced
from ..integral.domain import Domain
from ..integral.rule import Rule, RuleMaker
from ..terms.covariates.covariate import geometries_of
from ..terms.fields.whitening import inform
from .predictor import Predictor, shared_axes, where_defined

# Draws at which the whole predictor serves as a probe.
_PROBE_DRAWS = 5
# The most events from which the information on a field is estimated.
_INFORMING = 20_000
# Shares of the window by which a kernel's peak may lie beside its point, unseen by any grid.
_BESIDE = np.geomspace(1e-7, 1e-2, 11)


@dataclass(eq=False)
class RandomPredictor(Predictor):
    traced: Traced
    inputs: list[TensorVariable]
    region: Region
    of_zeros: bool
    data: Array  # (d, n): the observed points of all the patterns
    typical: list[list[Array]] = field(default_factory=list)
    nodes: int | None = None
    outputs: int = 1
    parts: Sequence[Region] = ()
    fitted: Sequence[list[Array]] = ()  # values that fit the data, if the rule had to follow them
    zones: Sequence[Region] = ()  # parts whose own integrals are wanted, in place of any `parts`
    _rules: dict[Any, list[Rule]] = field(default_factory=dict, init=False)
    _for_other_data: dict[bytes, Predictor] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.covariates = self.traced.covariates
        self.is_level = not self.traced.axes
        self.reads_a_pattern = any(is_pattern(v) for v in ancestors(self.inputs))

    @cached_property
    def domain(self) -> Domain:
        return Domain.of(self.region, self.parts or self.zones, geometries_of(self.covariates)[0])

    def anchors(self, values: Sequence[Any]) -> Array:
        """Where it may peak, `(d, k, m)`: at, then beside, each point of the patterns it reads."""
        found = [np.empty((self.region.d, 0))]
        for variable, padded in zip(self.inputs, values):
            if is_pattern(variable) and variable.ndim == 2:
                axes, shift = shared_axes(self.region, variable.owner.op.law.region)
                points = unpad(padded)
                x = self.region.centre.repeat(points.shape[1], axis=1)
                x[: len(axes)] = points[axes] - shift[:, None]
                found.append(x)
        steps = np.kron(np.diag(self.region.width[:, 0]), np.r_[0, _BESIDE, -_BESIDE])
        spots = np.hstack(found)[..., None] + steps[:, None]
        return spots.clip(self.region.low[..., None], self.region.high[..., None])

    def of_pattern(self, eta: Array, values: Sequence[Any]) -> Array:
        """The column of the pattern that `values` are for, with NaN where it is undefined."""
        if eta.ndim > 1:
            if eta.shape[1] != self.outputs:
                raise ValueError(
                    f"The function now gives {eta.shape[1]} values at a point, but the process was "
                    f"built for {self.outputs}. pm.set_data cannot change the number of patterns: "
                    "build the model again with the new groups, and pass that as model=."
                )
            eta = eta[:, values[-1] if self.outputs > 1 else 0]
        finite = np.isfinite(eta)
        return eta if finite.all() else np.where(finite, eta, np.nan)

    def numeric(self, x: Array, values: Sequence[Array] = ()) -> Array:
        return self.at(x)(values)

    def at(self, x: Array) -> Callable[[Sequence[Array]], Array]:
        return _AtSites(self, x)

    def symbolic(self, x: Array | TensorVariable, inputs: Sequence[TensorVariable]) -> Any:
        if isinstance(x, np.ndarray):
            return self.traced.sites(x.T).symbolic(inputs).T
        return self.traced.symbolic(x, inputs).T

    def on(self, region: Region, parts: Sequence[Region] = ()) -> RandomPredictor:
        return replace(
            self,
            region=region,
            parts=parts,
            zones=(),
            data=self.data[:, region.contains(self.data)],
        )

    def for_data(self, data: Array) -> Predictor:
        if np.array_equal(data, self.data):
            return self
        return self._for_other_data.setdefault(data.tobytes(), replace(self, data=data))

    def rough(self, nodes: int) -> RandomPredictor:
        if self.traced.fields:  # A field is far cheaper on its whole grid than on a sample of it.
            return self
        other = replace(self)
        other._rules[None] = [rule.sample(nodes) for rule in self.factors()]
        return other

    def inform_fields(self, model: pm.Model, patterns: Sequence[Array]) -> None:
        """Tell the model how much these observed patterns say of each field."""
        if not self.traced.fields:
            return
        every = sum(x.shape[1] for x in patterns) // _INFORMING + 1
        for pattern, x in enumerate(patterns):
            if not x.shape[1]:
                continue
            sites = self.traced.sites(x[:, ::every])
            for j, use in enumerate(self.traced.fields):
                gradients = [
                    np.nan_to_num(
                        self.of_pattern(sites.gradient(j, values), [pattern % self.outputs])
                    )
                    for values in self.typical[:_PROBE_DRAWS]
                ]
                gradients = sorted(gradients, key=np.linalg.norm) or [np.ones(sites.n)]
                sines = [
                    use.basis.sines(axis, sites.features[i]) for axis, i in enumerate(use.place)
                ]
                gradient = gradients[len(gradients) // 2]
                weight = x.shape[1] / sites.n
                inform(model, self.inputs[use.coefficients], sines, gradient, weight)

    # ------------------------------------------------------------------ the rule

    @cached_property
    def _rule_domain(self) -> Domain:
        return self.domain.with_spans_found(self.data)

    def maker(self, traced: Traced) -> RuleMaker:
        draws = (self.fitted or self.typical)[:_PROBE_DRAWS]
        return RuleMaker(traced, self._rule_domain, self.parts, self.data, draws, self.zones)

    @cached_property
    def _makers(self) -> list[RuleMaker]:
        """One for each factor: terms of a log-intensity that share no axis integrate apart."""
        traced = self.traced
        if (
            self.of_zeros
            or not traced.pointwise
            or self.region.has_predicate
            or self.parts
            or self.zones
        ):
            return [self.maker(traced)]
        sums = structure.separate_sums(traced.out, traced.point, set(self.domain.plane))
        if len(sums) == 1:
            return [self.maker(traced)]
        return [self.maker(traced.term(out)) for out in sums]

    @property
    def size(self) -> int:
        """The nodes of the largest factor's rule, before any shortening."""
        return max(rule.size for rule in self.factors())

    @property
    def most_nodes(self) -> int:
        return min(maker.mesher.largest for maker in self._makers)

    def factors(self, tiles: Array | None = None) -> list[Rule]:
        key = None if tiles is None else tuple(tiles)
        if key not in self._rules:
            self._rules[key] = [maker.make(self.nodes, tiles) for maker in self._makers]
        return self._rules[key]

    def _has_moving_gaps(self, sites: Sites) -> bool:
        """Whether the model's variables decide where the intensity is 0, as at a kernel's edge."""
        if not self.traced.moving_jump:
            return False
        return any(not np.isfinite(sites.numeric(v)).all() for v in self.typical[:_PROBE_DRAWS])

    def rule(self, inputs: Sequence[TensorVariable], tiles: Array | None = None) -> Any:
        factors = []
        for rule in self.factors(tiles):
            sites = rule.sites
            eta = (sites.symbolic_with_gaps if self._has_moving_gaps(sites) else sites.symbolic)(
                inputs
            ).T
            if rule.index is None:
                eta = eta[..., None, :]
            elif self.parts and self.outputs > 1:
                eta = eta[np.arange(self.outputs)[:, None, None], rule.index]
            else:
                eta = eta[..., rule.index]
            eta, defined = where_defined(eta)
            factors.append((eta, rule.weights * defined))
        return factors[0] if len(factors) == 1 else self._product(factors, tiles, pt)

    def numeric_rule(
        self, values: Sequence[Any], tiles: Array | None = None
    ) -> tuple[Array, Array]:
        factors = []
        for rule in self.factors(tiles):
            eta = self.of_pattern(rule.sites.numeric(values[: len(self.inputs)]), values)
            rows = values[-1] if self.parts else ...
            eta = eta[None] if rule.index is None else eta[rule.index[rows]]
            weights = rule.weights[rows]
            undefined = np.isnan(eta)
            if undefined.any():
                eta = np.where(undefined, 1.0, eta)
                weights = weights * ~undefined
            factors.append((eta, weights))
        with np.errstate(all="ignore"):
            return factors[0] if len(factors) == 1 else self._product(factors, tiles, np)

    def _product(
        self, factors: list[tuple[Any, Any]], tiles: Array | None, xp: ModuleType
    ) -> tuple[Any, Array]:
        """A rule of one node a tile, where the intensity is the product of the factors' means."""
        volume = self.factors(tiles)[0].weights.sum(axis=1, keepdims=True)
        total = 0
        for eta, w in factors:
            # One factor alone can overflow where the product does not.
            top = xp.max(xp.where(w > 0, eta, -1e300), axis=-1, keepdims=True)
            top = top if xp is np else disconnected_grad(top)
            mass = (w * xp.exp(xp.where(w > 0, eta, top) - top)).sum(axis=-1, keepdims=True)
            total = total + top + xp.log(mass / np.maximum(volume, 1e-300) + 1e-300)
        return total, volume


class _AtSites:
    """A random predictor at fixed points, whose features are computed once."""

    def __init__(self, predictor: RandomPredictor, x: Array) -> None:
        self.predictor = predictor
        self.x = x
        self.allowed = predictor.region.allows(x)
        self.sites = predictor.traced.sites(x[:, self.allowed]) if self.allowed.any() else None
        self._in_part: dict[int, Array] = {}

    def __call__(self, values: Sequence[Any]) -> Array:
        predictor = self.predictor
        out = np.full(len(self.allowed), np.nan)
        if self.sites is not None:
            eta = self.sites.numeric(values[: len(predictor.inputs)])
            out[self.allowed] = predictor.of_pattern(eta, values)
        if predictor.parts:
            pattern = int(values[-1])
            if pattern not in self._in_part:
                self._in_part[pattern] = predictor.parts[pattern].allows(self.x)
            out[~self._in_part[pattern]] = np.nan
        return out
