"""Starting an unobserved pattern where the observed points that depend on it are possible."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from ..._compat import interpreted
from ..._core.checks import Array
from ..._core.padding import is_pattern, unpad
from ..._core.windows.window import Region
from ..predictor.predictor import Places, shared_axes

# Places that are tried for one new point: at the observed point, and then ever farther from it,
# starting at this share of the window.
_TRIES = 120
_NEAREST = 1e-4


def reach_every_point(model: pm.Model, rv: TensorVariable, observed: Sequence[Array]) -> None:
    """Add points to the start of each unobserved pattern that `rv` reads, until its data can be.

    A kernel with a hard edge needs this. If it fails, `BirthDeath` says what to do. The parents of
    a cluster process start at the clumps in its data.
    """
    reached = set(ancestors(rv.owner.inputs, model.basic_RVs))
    for pattern in model.free_RVs:
        is_open = is_pattern(pattern) and model.rvs_to_initial_values[pattern] is None
        if pattern in reached and is_open and pattern.ndim == 2:
            with np.errstate(all="ignore"):
                _Search(model, rv, observed, pattern).run()


class _Search:
    def __init__(
        self,
        model: pm.Model,
        rv: TensorVariable,
        observed: Sequence[Array],
        pattern: TensorVariable,
    ) -> None:
        self.model = model
        self.pattern = pattern
        self.law = rv.owner.op.law
        self.latent = pattern.owner.op.law
        self.is_parents = self.law.has_parents and rv.owner.inputs[2] is pattern
        self.name = model.rvs_to_values[pattern].name
        self.point = model.initial_point(0)
        self.places = [Places(x) for x in observed]
        self._arguments = self._compiled(model.replace_rvs_by_values(rv.owner.inputs[1:]))

    def _compiled(self, outputs: Any) -> Any:
        inputs = self.model.value_vars
        return self.model.compile_fn(
            outputs, inputs=inputs, on_unused_input="ignore", mode=interpreted()
        )

    @cached_property
    def _prior(self) -> Any:
        return self._compiled(self.model.logp([self.pattern]))

    def _at(self, x: Array) -> dict[str, Array]:
        return self.point | {self.name: self.latent.stack([x], ())}

    def _impossible(self, x: Array) -> Array:
        """Which of the observed points are, if the pattern is `x` `(d, n)`."""
        batch, *arguments = self._arguments(self._at(x))
        intensities = map(self.law.typical, self.law.each(batch.shape, arguments))
        logs = [intensity.log_at(places) for intensity, places in zip(intensities, self.places)]
        return ~(np.concatenate(logs) > -np.inf)

    def _at_clumps(self, x: Array, observed: Array) -> Array:
        """Parents for the children `observed`, or `x` if their own law cannot have those."""
        latent = self.latent
        batch, *arguments = self._arguments(self._at(x))
        given = self.law.of_pattern(batch.shape, arguments, 0)
        found = self.law.likely_parents(observed, given, latent.capacity, latent.first is not None)
        found = latent.region.clip(found)
        found = found[:, latent.region.contains(found)]
        if not np.isfinite(self._prior(self._at(found))):
            return x
        latent.first = found
        return found

    def run(self) -> None:
        rng = np.random.default_rng(0)
        observed = np.hstack([places.x for places in self.places])
        x = unpad(self.point[self.name])
        if self.is_parents and observed.size:
            x = self._at_clumps(x, observed)
        impossible = self._impossible(x)
        while impossible.any() and x.shape[1] < self.latent.capacity:
            target = observed[:, impossible.argmax()]
            for added in _near(target, self.law.region, self.latent.region, rng):
                left = self._impossible(more := np.hstack([x, added]))
                if left.sum() < impossible.sum() and np.isfinite(self._prior(self._at(more))):
                    break
            else:
                return
            x = self.latent.first = more
            impossible = left


def _near(
    target: Array, region: Region, latent: Region, rng: np.random.Generator
) -> Iterator[Array]:
    """Points `(d, 1)` of `latent` about a point of `region`. Other axes, as marks, are uniform."""
    axes, shift = shared_axes(region, latent)
    centre = target[: len(axes)] + shift
    for spread in [0, *np.geomspace(_NEAREST, 1, _TRIES)]:
        x = latent.uniform(rng, 1)
        x[axes, 0] = centre + spread * latent.width[axes, 0] * rng.standard_normal(len(axes))
        if latent.contains(x)[0]:
            yield x
