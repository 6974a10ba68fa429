"""A profile likelihood as the highest of the branches through all the local maxima."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..._core.budget import Progress
from ..._core.checks import Array
from ..._core.doubts import IncompleteWarning, warn
from ..._numerics.polish import polish_with
from ..peaks.classify import is_noisy
from ..peaks.walls import MOST_FOR_A_SIMPLEX, against_a_wall, touching_distance, walled_axes
from ..target.space import SearchSpace
from .path import Arm, Node, Path
from .quantity import Quantity

Branch: TypeAlias = list[Node]

# The curve goes on this many nats below the cut-off.
BEYOND = 2.5
# At an end of the set the rest is maximised again, in case another branch is higher: from this
# many of the maxima, and from two draws of the prior.
_RESTARTS = 6
# Beside a lone maximum in more parameters than this, restarts cost much and seldom find anything.
_MOST_FOR_RESTARTS = 30
# Two branches are one if they differ by less than this many nats.
_SAME_BRANCH = 0.05
# The most branches that restarts may add.
_MOST_ADDED = 10
# A limit that is within this many nats of the best maximum is as high.
_LEVEL = 1e-4


class Profiler:
    """The set holds the values within `drop` nats of the best. `held` entries of `z` stay put."""

    def __init__(
        self,
        space: SearchSpace,
        quantity: Quantity,
        maxima: list[Node],
        drop: float,
        held: Array,
        rng: np.random.Generator,
    ) -> None:
        self.space = space
        self.quantity = quantity
        self.held = held
        self.rng = rng
        self.maxima = sorted(maxima, key=lambda node: -node.logp)
        self.best = self.maxima[0]
        self.drop = drop
        self.estimate = self.best.value
        self.branches: list[Branch] = []
        self.ends: list[Node] = []  # at which the branches leave the set
        self._on_an_oblique_wall = False
        self._todo = [node for node in self.maxima if node.logp > self.cutoff - BEYOND]

    @property
    def cutoff(self) -> float:
        return self.best.logp - self.drop

    def run(self, progressbar: bool) -> Array:
        """The confidence set, as intervals `(k, 2)`."""
        parts = []
        with Progress("Maxima", len(self._todo), progressbar) as bar:
            for done, top in enumerate(self._todo):  # It grows when an end shows a higher branch.
                parts += self._follow(top)
                bar.update(done + 1)
        higher = max(node.logp for branch in self.branches for node in branch) - self.best.logp
        if higher > 1e-3:
            warn(
                "profile_above_best",
                IncompleteWarning,
                f"The profile rises {higher:.2g} above the best maximum, so the set is too wide. "
                "Search with more max_evals.",
            )
        if self._on_an_oblique_wall and self.space.layout.d > MOST_FOR_A_SIMPLEX:
            warn(
                "support_edge",
                IncompleteWarning,
                "The maximum lies on an edge of the data's support that moves with several "
                f"parameters. In a model with more than {MOST_FOR_A_SIMPLEX} the profile cannot "
                "follow such an edge, so the set may be wider. Use pm.sample.",
            )
        return merged(parts)

    def _follow(self, top: Node) -> list[list[float]]:
        """Add the branch through a maximum. Returns its part of the set, if it has one."""
        path, step = self._path(top)
        start = path.brought_in(top)
        if start is not top:
            if self._covered(start):
                return []
            path, step = self._path(start)
        down = path.follow(start, -step, self.cutoff - BEYOND)
        up = path.follow(start, step, self.cutoff - BEYOND)
        self.branches.append(down.nodes[:0:-1] + up.nodes)
        if top is self.best and start is not top:
            outwards = up if top.value > start.value else down
            if outwards.infinity is not None:
                self._note_infinity(outwards.nodes)
        elif top is self.best:
            # A climb stops where the likelihood has levelled off, which may be far short of that.
            level = [arm for arm in (down, up) if arm.nodes[-1].logp > top.logp - _LEVEL]
            if len(level) == 1 and level[0].infinity is not None:
                self.estimate = level[0].infinity
        parts = []
        if start.logp > self.cutoff:
            parts.append([self._end(path, down), self._end(path, up)])
        for arm in (down, up):
            if arm.infinity is not None:
                self._todo += self._past_a_pole(arm.nodes)
        return parts

    def _covered(self, node: Node) -> bool:
        logps = [_logp_on(branch, np.array(node.value)) for branch in self.branches]
        return any(abs(node.logp - logp) < _SAME_BRANCH for logp in logps)

    def _note_infinity(self, nodes: Branch) -> None:
        """If the best maximum only stands for a limit, the nodes have that with less rounding."""
        top = self.best
        sign = np.sign(self.best.value - nodes[0].value)
        highest = max(*nodes, self._settled(nodes), key=lambda node: node.logp)
        further_out = (top.value - nodes[-1].value) * sign > 0
        if nodes[-1].logp > top.logp - _LEVEL or (further_out and highest.logp > top.logp - 0.1):
            self.best = highest
            self.estimate = sign * np.inf

    def _settled(self, nodes: Branch) -> Node:
        """The last node, with the entries that have not run off maximised again.

        So far out, rounding in the gradient of the one that has stops the path short in the rest.
        """
        space = self.space
        last = nodes[-1]
        run_off = np.arange(len(last.z)) == np.abs((last.z - nodes[0].z) / space.scale).argmax()
        best = polish_with(space.density, last.z, space.scale, run_off | self.held)
        if not best.logp > last.logp or is_noisy(space, best.z[:, None])[0]:
            return last
        return Node(self.quantity(best.z)[0], best.logp, best.z)

    def _past_a_pole(self, nodes: Branch) -> list[Node]:
        """A ratio that goes to infinity comes back from the other side. A start there, if so."""
        first = nodes[0]
        last = nodes[-1]
        z = last.z + 0.02 * (last.z - first.z)
        value = self.quantity(z)[0]
        seen = any(np.isfinite(_logp_on(branch, np.array(value))) for branch in self.branches)
        if seen or not (value - first.value) * (last.value - first.value) < 0:
            return []
        node = self._path(Node(value, np.nan, z))[0].solve(value, abs(value) / 10, z)
        return [node] if node.logp > self.cutoff else []

    def _path(self, start: Node) -> tuple[Path, float]:
        """A path in the scales about this maximum, and a first step of half a standard error."""
        space = self.space
        best = polish_with(space.density, start.z, space.scale, self.held)
        walled = walled_axes(space.density, start.z, touching_distance(start.z, space.scale))
        walled &= ~self.held
        if walled.any():
            best = against_a_wall(space.density, best, space.scale, walled | self.held)
            if np.count_nonzero(walled) > 1:
                self._on_an_oblique_wall = True
        cov_factor = np.where(self.held[:, None], 0, best.cov_factor)
        # Along a boundary or a ridge the curvature vanishes, and the prior's scale must serve.
        cov_factor = cov_factor / np.maximum(
            (np.abs(cov_factor) / space.scale[:, None]).max(axis=0), 1
        )
        # At a boundary the quantity has no gradient either, so one from further in serves as well.
        reach = np.where(space.layout.transformed, 1 + space.scale, np.inf)
        further_in = np.clip(start.z, space.centre - reach, space.centre + reach)
        here = np.linalg.norm(self.quantity(start.z)[1] @ cov_factor)
        inside = np.linalg.norm(self.quantity(further_in)[1] @ cov_factor)
        step = float(max(here / 2, 1e-3 * inside))
        if step == 0:
            step = 1e-3
        return Path(space, self.quantity, cov_factor), step

    def _end(self, path: Path, arm: Arm) -> float:
        """Where the nodes first fall below the cut-off; or else the bound at which they stop."""
        nodes = arm.nodes
        below = next((i for i, node in enumerate(nodes) if node.logp < self.cutoff), None)
        if below is None:
            self.ends.append(nodes[-1])
            if arm.infinity is not None:
                return arm.infinity
            span = abs(nodes[-1].value - nodes[0].value) + 1e-3
            return float(np.round(nodes[-1].value, int(6 - np.log10(span))))
        near = nodes[max(below - 2, 0) : below + 2]
        inner = nodes[below - 1]
        step = abs(nodes[below].value - inner.value)
        node = inner
        for attempt in range(12):
            end = self._crossing(near, inner.value)
            # A stiffer penalty than this would stop the optimiser short, and so narrow the set.
            node = path.solve(end, step / 8 ** min(attempt, 2), node.z)
            repeated = any(abs(node.value - other.value) < 1e-8 * step for other in near)
            if repeated or abs(node.logp - self.cutoff) < 1e-7:
                break
            near.append(node)
        self._look_for_a_higher_branch(path, end, step)
        self.ends.append(node)
        return end

    def _look_for_a_higher_branch(self, path: Path, end: float, step: float) -> None:
        lone = len(self.maxima) == 1 and self.space.layout.d >= _MOST_FOR_RESTARTS
        if lone or self.held.any() or len(self._todo) >= len(self.maxima) + _MOST_ADDED:
            return
        pool = self.space.pool
        draws = pool[:, self.rng.integers(pool.shape[1], size=2)]
        for z in [*(node.z for node in self.maxima[:_RESTARTS]), *draws.T]:
            other = path.solve(end, step, z)
            higher = abs(other.value - end) < step / 5 and other.logp > self.cutoff + _SAME_BRANCH
            if higher and not self._covered(other):
                self._todo.append(other)
                return

    def _crossing(self, nodes: Branch, start: float) -> float:
        """Where a curve through the nodes meets the cut-off, nearest to `start`."""
        x, logp = _sorted(nodes)
        curve = PchipInterpolator((x - x[0]) / np.ptp(x), logp - self.cutoff)
        crossings = x[0] + curve.roots(extrapolate=False) * np.ptp(x)
        if not len(crossings):  # It is at a node, but for rounding.
            return float(x[np.abs(logp - self.cutoff).argmin()])
        return float(crossings[np.nanargmin(np.abs(crossings - start))])

    def curve(self) -> tuple[Array, Array]:
        """The highest of the branches, at the nodes of all of them."""
        values = np.unique([node.value for branch in self.branches for node in branch])
        return values, np.max([_logp_on(branch, values) for branch in self.branches], axis=0)


def merged(parts: list[list[float]]) -> Array:
    """Intervals `(k, 2)`, sorted, with those that meet made one."""
    joined: list[list[float]] = []
    for low, high in sorted(parts):
        if joined and low <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], high)
        else:
            joined.append([low, high])
    return np.array(joined)


def _sorted(nodes: Branch) -> tuple[Array, Array]:
    values, first = np.unique([node.value for node in nodes], return_index=True)
    return values, np.array([node.logp for node in nodes])[first]


def _logp_on(branch: Branch, values: Array) -> Array:
    """A branch's log-likelihood at these values; minus infinity beyond its ends."""
    x, logp = _sorted(branch)
    if len(x) == 1:
        return np.where(values == x[0], logp[0], -np.inf)
    logps = PchipInterpolator(x, logp, extrapolate=False)(values)
    return np.where(np.isnan(logps), -np.inf, logps)
