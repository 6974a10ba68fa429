"""Metropolis-Hastings moves on one pattern, for fixed values of the model's other variables."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from math import log

import numpy as np

from ..._core.checks import Array
from ..._core.window import Region
from .pattern_density import Change

# Candidate points that are held at once.
_AT_ONCE = 2**15


class Sweep:
    """A pattern `x` `(n, d)`, and the terms of the model's density that `changes` follow.

    `intensity` is that of the pattern's own law. If `poisson`, the pattern's own density follows
    from it, and `changes` leave that out.
    """

    def __init__(
        self,
        x: Array,
        region: Region,
        intensity: Callable[[Array], Array],
        poisson: bool,
        changes: Sequence[Change],
        capacity: int,
    ) -> None:
        self.x, self.region, self.intensity, self.poisson = x, region, intensity, poisson
        self.changes, self.capacity, self.own = changes, capacity, intensity(x.T) + 1e-300

    def offer(self, order: Array, added: Array, weight: Array, margin: float) -> bool:
        """Adopt rows `order` of the present points followed by `added`, if the move is accepted.

        `weight` is the intensity at `added`, and `margin` is the log of the reverse proposal's
        density over this one's, plus a unit exponential.
        """
        gone = np.ones(len(self.x) + len(added), bool)
        gone[order] = False
        gone = gone[: len(self.x)]
        if not (weight > 0).all() or max(len(order) - 1, len(self.x)) > self.capacity:
            return False
        x = np.concatenate([self.x, added])[order]
        if self.poisson:
            margin += np.log(weight).sum() - np.log(self.own[gone]).sum()
        if not margin + sum(change.propose(x, self.x[gone], added) for change in self.changes) > 0:
            return False
        self.x, self.own = x, np.concatenate([self.own, weight])[order]
        for change in self.changes:
            change.accept()
        return True

    def run(self, proposals: int, tries: int, rng: np.random.Generator) -> float:
        """Propose births, deaths and shifts, and return the share that was accepted.

        A birth is picked among `tries` uniform candidates, in proportion to the intensity.
        """
        region, accepted, candidates = self.region, 0, self._candidates(proposals, tries, rng)
        for (kind, u, v), margin in zip(
            rng.random((proposals, 3)), rng.standard_exponential(proposals)
        ):
            (new, weight), n = next(candidates), len(self.x)
            order, i = np.arange(n + 1), int(u * n)
            if kind < 0.4:
                total = weight.cumsum()
                j = min(int(total.searchsorted(v * total[-1])), tries - 1)
                new, weight = new[j : j + 1], weight[j : j + 1]
                margin += np.log(region.volume * total[-1] / tries / (n + 1) / weight[0])
                i = int(u * (n + 1))  # A new point takes a random place: the model may read them.
                order = np.concatenate([order[:i], order[n:], order[i:n]])
            elif n == 0:
                continue
            elif kind < 0.8:
                margin += log(
                    n * self.own[i] * tries / region.volume / (weight[1:].sum() + self.own[i])
                )
                order, new, weight = (
                    np.concatenate([order[:i], order[i + 1 : n]]),
                    new[:0],
                    weight[:0],
                )
            else:
                step = region.width[:, 0] * 10 ** (-3 * v - 0.5) * rng.normal(size=region.d)
                if not region.contains((new := self.x[i : i + 1] + step).T)[0]:
                    continue
                order[i], weight, order = n, self.intensity(new.T), order[:n]
            accepted += self.offer(order, new, weight, margin)
        return accepted / proposals

    def _candidates(
        self, sets: int, tries: int, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        while True:
            x = self.region.uniform(rng, min(sets, _AT_ONCE // tries + 1) * tries)
            yield from zip(x.T.reshape(-1, tries, len(x)), self.intensity(x).reshape(-1, tries))
