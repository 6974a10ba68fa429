"""Many moves on the parents of a cluster process, in turn with the variables that govern them.

A compiled chain runs on a simpler density, and where it ends is proposed to the model's own. That
is Liu's surrogate transition, which is exact however rough the simpler density is. In the usual
models the two are the same, and the whole run is accepted.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from pymc.step_methods.state import DataClassState, WithSamplingState, dataclass_state

from ..._core.checks import Array
from ..._core.padding import pad, unpad
from ..integral.domain import Domain
from ..laws.cluster.law import ClusterIntensity, ClusterLaw
from ..laws.cluster.sums import Bins, binned, log_sums
from ..laws.cluster.view import View, points_of
from ..laws.law import Intensity, Law
from ..predictor.predictor import Places
from .parent_chain import Surface, Target, moved
from .pattern_density import TINY
from .rescaling import rescaled

# At the model's present values: the parents' intensity, and that of each pattern of children.
Read: TypeAlias = Callable[[], tuple[Intensity, Sequence[ClusterIntensity]]]

# Parents are tightly tied to their rate, and to the number and scale of their children. So a step
# goes back and forth between the parents and those governing variables this many times.
_CYCLES = 8
# Steps of the compiled chain in a cycle: for each expected parent, the fewest and the most. The
# fewest take about as long as the walks of a cycle, of which a kernel with an edge has more.
_STEPS_EACH = 6
_FEWEST_STEPS = 500
_FEWEST_WITH_AN_EDGE = 3000
_MOST_STEPS = 5000
# A cycle's steps are cut into shorter runs until this share of them is accepted. If that makes
# more than so many runs, the rest are left out.
_RUNS_ACCEPTED = 0.6
_MOST_RUNS = 4
# The best share for a random walk on one number (Gelman, Roberts and Gilks, 1996).
_WALKS_ACCEPTED = 0.44
# The scale of a kernel with an edge takes short steps, and so gets this many in a cycle.
_RESCALINGS = 6
# Before the parents first move, the governing variables settle to them by walks of these lengths.
_SETTLING = np.geomspace(1, 0.02, 40)
# By dimension, cells along each axis of the lattice from which the parents' intensity is read.
_SIDE = {1: 1024, 2: 48, 3: 16}
# This share of the mean intensity is the least that a cell has, so that the chain can enter one
# whose centre happens to have none.
_FLOOR = 0.02
# The chain reads a trend in the children at this many points about a parent.
_POINTS = 32


@dataclass_state
class _Tuning(DataClassState):
    tune: bool
    cycles_tuned: int
    log_run: float
    log_walks: Array


class ParentMoves(WithSamplingState):
    """Moves on parents with the law `own`, whose children have the law `law`.

    `governing` says of each governing number whether the children's scale depends on it.
    `is_capped` is whether other terms of the model may keep the parents within their capacity.
    """

    _state_class = _Tuning

    def __init__(
        self, own: Law, law: ClusterLaw, governing: Sequence[bool], is_capped: bool
    ) -> None:
        self.is_capped = is_capped
        self.own = own
        self.law = law
        self.rescales = [sets_scale and law.kernel.has_edge for sets_scale in governing]
        region = own.region
        is_level = own.predictor is not None and own.predictor.is_level
        side = 1 if is_level and not region.has_predicate else _SIDE.get(region.d, 1)
        self.home = View(Domain.of(region), (), np.full(region.d, side), law.kernel, 1)
        self.places = Places(self.home.x)
        self.view = law.view()[0]
        self.lattice = self.view.lattice
        if law.holds_integral:
            self.lattice = self.lattice._replace(points=points_of(law.kernel, _POINTS))
        self.home_shapes = self.home.shapes.shifted(law.shift)
        self.reset_tuning()

    def reset_tuning(self) -> None:
        self.tune = True
        self.cycles_tuned = 0
        self.log_run = 0.0  # the log of a run's share of a cycle's steps
        self.log_walks = np.full(len(self.rescales), np.log(0.1))

    def is_level(self, own: Intensity) -> bool:
        """Whether the parents' intensity is the same wherever the chain looks."""
        return self.own.is_poisson and np.ptp(own.at(self.places)) == 0

    def run(
        self,
        padded: Array,
        governing: Sequence[Array],
        children: Array,
        read: Read,
        logp: Callable[[], float],
        rng: np.random.Generator,
    ) -> float:
        """Update the parents and the governing numbers in place, where `read` and `logp` see them.

        `children` are `(n, d)`. Returns the share of the chain's steps that were accepted.
        """
        state = _State(self, padded, binned(children), read, logp, rng)
        if self.tune and not self.cycles_tuned:
            for length in _SETTLING:
                for number, rescales in zip(governing, self.rescales):
                    state.walk(number, length, rescales)
        accepted = []
        for _ in range(_CYCLES if governing else 2):
            gain = (1 + self.cycles_tuned / 10) ** -0.6 if self.tune else 0.0
            self.cycles_tuned += self.tune
            target, expected = self._target(state.bins, *read())
            # The number of steps must not depend on the parents that they change.
            fewest = _FEWEST_WITH_AN_EDGE if self.law.kernel.has_edge else _FEWEST_STEPS
            steps = min(max(_STEPS_EACH * expected, fewest), _MOST_STEPS)
            share = math.exp(self.log_run)
            for _ in range(min(round(1 / share), _MOST_RUNS)):
                was_accepted, moves = state.run(target, math.ceil(share * steps))
                self.log_run += gain * (was_accepted - _RUNS_ACCEPTED)
                self.log_run = min(max(self.log_run, -math.log(_MOST_STEPS)), 0.0)
                accepted.append(was_accepted * moves)
            for i, (number, rescales) in enumerate(zip(governing, self.rescales)):
                for _ in range(_RESCALINGS if rescales else 1):
                    was_accepted = state.walk(number, math.exp(self.log_walks[i]), rescales)
                    self.log_walks[i] += gain * (was_accepted - _WALKS_ACCEPTED)
        return float(np.mean(accepted))

    def _target(
        self, bins: Bins, own: Intensity, patterns: Sequence[ClusterIntensity]
    ) -> tuple[Target, float]:
        """Also the expected number of parents."""
        kernel = self.law.kernel
        rate = self.home.means(own.at(self.places))
        mean = rate @ self.home.lattice.cover[0] / len(rate)
        rate = np.maximum(rate, _FLOOR * mean + TINY)
        offspring = np.zeros(self.lattice.cover.shape)
        for intensity in patterns:
            part, children = intensity.children_in_cells()
            offspring[part] += children
        target = Target(
            children=bins,
            inverse=patterns[0].inverse,
            depths=kernel.depths,
            tails=kernel.tails,
            separable=kernel.is_separable,
            spread=kernel.spread,
            family=float(offspring.mean(axis=1).sum()),
            offspring=Surface(self.view.shapes, self.lattice, offspring),
            rate=Surface(self.home_shapes, self.home.lattice, rate[None]),
        )
        return target, mean * self.own.region.volume


class _State:
    """The parents during one step, with the model's log density of them as a set."""

    def __init__(
        self,
        moves: ParentMoves,
        padded: Array,
        bins: Bins,
        read: Read,
        logp: Callable[[], float],
        rng: np.random.Generator,
    ) -> None:
        self.own = moves.own
        self.is_capped = moves.is_capped
        self.kernel = moves.law.kernel
        self.shift = moves.law.shift
        self.padded = padded
        self.bins = bins
        self.read = read
        self.logp = logp
        self.rng = rng
        self.parents = np.ascontiguousarray(unpad(padded).T + self.shift)
        self.value = logp() + math.lgamma(len(self.parents) + 1)

    def _write(self, parents: Array, rows_before: int) -> None:
        self.padded[: len(parents)] = parents - self.shift
        self.padded[len(parents) : rows_before] = np.nan

    def _offer(self, parents: Array, log_ratio: float) -> bool:
        """Adopt these parents, with whatever else has changed, if the model accepts them."""
        self._write(parents, len(self.parents))
        value = self.logp() + math.lgamma(len(parents) + 1)
        if value - self.value + log_ratio > -self.rng.standard_exponential():
            self.parents = parents
            self.value = value
            return True
        self._write(self.parents, len(parents))
        return False

    def _log_heights(self, parents: Array, inverse: Array) -> Array:
        return log_sums(self.bins, parents, inverse, self.kernel.depths, self.kernel.usual_depth)

    def run(self, target: Target, steps: int) -> tuple[bool, float]:
        """Whether a run of the chain is accepted, and the share of its steps that were."""
        heights = self._log_heights(self.parents, target.inverse)
        parents, change, accepted = moved(target, self.parents, heights, steps, self.rng)
        if len(parents) > self.own.capacity:
            if not self.is_capped:
                pad(parents.T, self.own.region, self.own.capacity)  # It says what to do.
            return False, 0.0
        return self._offer(parents, -change), accepted / steps

    def walk(self, number: Array, length: float, rescales: bool) -> bool:
        """A Metropolis step on one governing number, in place."""
        old = number.copy()
        parents = self.parents
        log_ratio = 0.0
        if rescales:
            before = self.read()[1][0].inverse
        number += length * self.rng.standard_normal()
        if rescales:
            after = self.read()[1][0].inverse
            heights = self._log_heights(parents, before)
            parents, log_ratio = rescaled(
                self.bins, parents, heights, self.kernel.depths, before, after, self.rng
            )
            # With these terms it is the ratio of the chances of each child's own parent.
            log_ratio += heights.sum() - self._log_heights(parents, after).sum()
        if self._offer(parents, log_ratio):
            return True
        number[...] = old
        return False
