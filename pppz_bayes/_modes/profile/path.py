"""Following a profile likelihood outwards from one local maximum.

The likelihood is maximised with a stiff penalty on the quantity's distance from a target. Wherever
that ends, it is exactly a point of the profile, at the quantity's value there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.checks import Array
from ..._core.doubts import IncompleteWarning, warn
from ..peaks.walls import maximise_within_walls
from ..target.space import SearchSpace
from .quantity import Quantity

# The penalty for missing the target by one step, in nats.
_STIFF = 200.0
# The nats that a step should lose.
_LOSS = 0.3
# After this many steps in one direction, the profile counts as lost.
_MOST_STEPS = 150
# A quantity that has gone this many first steps without loss is taken to go on for ever.
_FOR_EVER = 1e10
# So is one that is level, or stalls short of any bound, this many prior scales out. Further on, a
# likelihood tends to be rounding error.
_FAR = 1e6
# A maximum this many prior scales out may be one at infinity.
_REMOTE = 1e3
# A profile that changes by fewer nats than this is level.
_LEVEL = 1e-3
# The shortest step, as a share of the first.
_LEAST = 1e-9


@dataclass
class Node:
    value: float  # of the quantity
    logp: float
    z: Array


@dataclass
class Arm:
    """The profile in one direction from a maximum, which is the first of its `nodes`."""

    nodes: list[Node]
    infinity: float | None = None  # the signed infinity to which it goes on, if it has no end


class Path:
    """`quantity` gives its value and gradient at `z`. `cov_factor` sets the scales of the rest."""

    def __init__(self, space: SearchSpace, quantity: Quantity, cov_factor: Array) -> None:
        self.space = space
        self.quantity = quantity
        self.cov_factor = cov_factor

    def solve(self, target: float, step: float, z: Array) -> Node:
        """The point of the profile within a small part of `step` of the target, from `z`."""
        space = self.space
        cov_factor = self.cov_factor
        # A variable at its limit has no gradient with which to leave it.
        reach = np.where(
            space.layout.transformed & cov_factor.any(axis=1), 4 + 3 * space.scale, np.inf
        )
        z = self._towards(target, np.clip(z, space.centre - reach, space.centre + reach))

        def penalised(points: Array) -> tuple[Array, Array]:
            logp, gradient = space.density(points)
            values, quantity_gradients = zip(*map(self.quantity, points.T))
            miss = (np.array(values) - target) / step
            gradient = gradient - 2 * _STIFF * miss / step * np.transpose(quantity_gradients)
            return np.where(
                np.isfinite(gradient).all(axis=0), logp - _STIFF * miss**2, np.nan
            ), gradient

        best = maximise_within_walls(penalised, z, cov_factor)
        return Node(self.quantity(best)[0], space.logp(best), best)

    def _towards(self, target: float, z: Array) -> Array:
        """Newton's method for the quantity alone, in the direction that costs least."""
        for _ in range(30):
            value, gradient = self.quantity(z)
            direction = self.cov_factor @ (self.cov_factor.T @ gradient)
            move = direction * (target - value) / (direction @ gradient)
            longest = np.abs(move[self.space.layout.transformed]).max(initial=0)
            trial = z + move / max(longest, 1)
            if not abs(self.quantity(trial)[0] - target) < 0.999 * abs(value - target):
                break
            if not np.isfinite(self.space.logp(trial)):
                break
            z = trial
        return z

    def follow(self, start: Node, step: float, floor: float) -> Arm:
        """The profile in the direction of `step`, down to `floor`."""
        nodes = [start]
        infinity = float(np.copysign(np.inf, step))
        first = abs(step)
        for _ in range(_MOST_STEPS):
            last = nodes[-1]
            node = self.solve(last.value + step, abs(step), last.z)
            moved = (node.value - last.value) / step
            change = abs(node.logp - last.logp)
            # Past a pole the quantity has moved against its gradient, and skipped some values.
            skipped = self.quantity(last.z)[1] @ (node.z - last.z) * step < 0 and moved > 0.5
            if (skipped or change > 4 * _LOSS) and abs(step) > _LEAST * first:
                step /= 3
                continue
            went = moved > 1e-6 and np.isfinite(node.logp)
            if went:
                last = node
                nodes.append(node)
            if last.logp < floor:
                return Arm(nodes)
            level = change < 1e-2 and moved * abs(step) > abs(last.value) / 2
            very_far = abs(last.value - start.value) > _FOR_EVER * first
            if very_far or (level and self._is_far(last, step)):
                return Arm(nodes, infinity)
            if went and moved > 0.01:
                step *= np.clip(_LOSS / (change + 1e-12), 0.5, 3)
                continue
            # It has stalled. How far can the quantity go if the rest need not follow?
            z = self._towards(last.value + step, last.z)
            room = self.quantity(z)[0] - last.value
            loss = last.logp - self.space.logp(z)
            if room / step > 0.5 and (self._is_far(last, step) or self._has_levelled(nodes, step)):
                return Arm(nodes, infinity)
            if (room / step < 0.5 and abs(loss) < 0.01) or abs(room) <= _LEAST * first:
                return Arm(nodes)  # at a bound, or on the brink of a cliff
            step = room / 2
        warn(
            "profile_lost",
            IncompleteWarning,
            f"The profile could not be followed beyond {nodes[-1].value:.6g}, so the set may be "
            "wider. Reparametrise the model, or profile the quantity's logarithm.",
        )
        return Arm(nodes)

    def _is_far(self, node: Node, step: float) -> bool:
        return self.remoteness(node) * np.sign(step) > _FAR

    def _has_levelled(self, nodes: list[Node], step: float) -> bool:
        """Whether the nodes are remote, and have been level for nine tenths of their way."""
        start = nodes[0]
        last = nodes[-1]
        early = [
            n for n in nodes if abs(n.value - start.value) < abs(last.value - start.value) / 10
        ]
        remote = self.remoteness(last) * np.sign(step) > _REMOTE
        return remote and bool(early) and abs(early[-1].logp - last.logp) < _LEVEL

    def remoteness(self, node: Node) -> float:
        """How many of the prior's scales the quantity lies above the prior's centre."""
        usual, gradient = self.quantity(self.space.centre)
        return float((node.value - usual) / (np.abs(gradient) @ self.space.scale))

    def brought_in(self, node: Node) -> Node:
        """A point nearly as high but nearer the prior, if `node` lies far out on level ground.

        Steps that suit a maximum at infinity would leap over the set's other end.
        """
        space = self.space
        if not abs(self.remoteness(node)) > _REMOTE:
            return node
        offset = np.where(space.layout.transformed, node.z - space.centre, 0)
        for reach in np.arange(2, np.abs(offset).max() - 2, 2):
            z = node.z - offset + np.clip(offset, -reach, reach)
            value, gradient = self.quantity(z)
            path = Path(space, self.quantity, np.diag(np.minimum(space.scale, 1) / 10))
            inner = path.solve(value, np.linalg.norm(gradient @ path.cov_factor), z)
            if inner.logp > node.logp - _LOSS:
                return inner
        return node
