"""Following a profile likelihood outwards from one local maximum.

The likelihood is maximised with a stiff penalty on the quantity's distance from a target. Wherever
that ends, it is exactly a point of the profile, at the quantity's value there.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from .._core.checks import Array
from .objective import SearchSpace

# The penalty for missing the target by one step, in nats; and what a step should lose.
_STIFF, _LOSS = 200.0, 0.3
_MOST_STEPS = 150
# A quantity that has gone this many first steps without loss is taken to go on for ever.
_FOR_EVER = 1e10


@dataclass
class Node:
    value: float  # of the quantity
    logp: float
    z: Array


class Path:
    """`quantity` gives its value and gradient at `z`. `root` sets the scales of the rest."""

    def __init__(
        self, space: SearchSpace, quantity: Callable[[Array], tuple[float, Array]], root: Array
    ) -> None:
        self.space, self.quantity, self.root = space, quantity, root

    def solve(self, target: float, step: float, z: Array) -> Node:
        """The point of the profile within a small part of `step` of the target, from a start
        `z`."""
        space, root = self.space, self.root
        # A variable at its limit has no slope with which to leave it.
        reach = np.where(space.layout.transformed, 4 + 3 * space.scale, np.inf)
        z = self._towards(target, np.clip(z, space.centre - reach, space.centre + reach))

        def cost(u: Array) -> tuple[float, Array]:
            at = z + root @ u
            (logp,), slope = space.density(at[:, None])
            value, gradient = self.quantity(at)
            miss = (value - target) / step
            total, pull = _STIFF * miss**2 - logp, 2 * _STIFF * miss / step * gradient - slope[:, 0]
            return (total, root.T @ pull) if np.isfinite(total + pull.sum()) else (1e300, 0 * u)

        method, options = (
            ("BFGS", {"gtol": 1e-6})
            if len(z) <= 60
            else ("L-BFGS-B", {"ftol": 1e-14, "gtol": 1e-6})
        )
        best = z + root @ minimize(cost, 0 * z, jac=True, method=method, options=options).x
        logp = space.density(best[:, None])[0][0]
        return Node(self.quantity(best)[0], float(np.nan_to_num(logp, nan=-np.inf)), best)

    def _towards(self, target: float, z: Array) -> Array:
        """Newton's method for the quantity alone, along the way that costs least."""
        for _ in range(30):
            value, gradient = self.quantity(z)
            way = self.root @ (self.root.T @ gradient)
            move = way * (target - value) / (way @ gradient)
            longest = np.abs(move[self.space.layout.transformed]).max(initial=0)
            trial = z + move / max(longest, 1)
            if not abs(self.quantity(trial)[0] - target) < 0.999 * abs(value - target):
                break
            if not np.isfinite(self.space.density(trial[:, None])[0][0]):
                break
            z = trial
        return z

    def follow(self, start: Node, step: float, floor: float) -> tuple[list[Node], bool]:
        """Nodes in the direction of `step`, down to `floor`; and whether they go on for ever."""
        nodes, first = [start], abs(step)
        for _ in range(_MOST_STEPS):
            last = nodes[-1]
            node = self.solve(last.value + step, abs(step), last.z)
            moved, change = (node.value - last.value) / step, abs(node.logp - last.logp)
            # Past a pole the quantity has moved against its slope, and skipped what lies between.
            skipped = self.quantity(last.z)[1] @ (node.z - last.z) * step < 0 and moved > 0.5
            if (skipped or change > 4 * _LOSS) and abs(step) > 1e-9 * first:
                step /= 3
                continue
            if not (moved > 1e-6 and np.isfinite(node.logp)):
                break
            nodes.append(node)
            if node.logp < floor or moved < 0.01:  # It cannot move further: that is a bound.
                break
            if abs(node.value - start.value) > _FOR_EVER * first:
                return nodes, True
            step *= np.clip(_LOSS / (change + 1e-12), 0.5, 3)
        return nodes, False
