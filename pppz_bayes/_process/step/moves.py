"""Metropolis-Hastings moves on one pattern, for fixed values of the model's other variables."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import log
from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._core.windows.window import Region
from .pattern_density import TINY, CompiledTerms

# Candidate points that are held at once.
_CANDIDATES_AT_ONCE = 2**15
# The chance of a birth, and that of a death, which must be the same. Other proposals are shifts.
_BIRTH_CHANCE = 0.4
# The best length of a shift is not known, so as a share of the window it is log-uniform over this
# many decades, downwards from 10 to this power.
_SHIFT_DECADES = 3
_LONGEST_SHIFT = -0.5


class Candidates(NamedTuple):
    """Uniform points, among which a birth is picked in proportion to the intensity."""

    x: Array  # (tries, d)
    intensities: Array  # (tries,)


class Proposal(NamedTuple):
    """A new pattern: the rows `order` of the present points followed by the `added` ones."""

    order: Array
    added: Array  # (k, d)
    intensities: Array  # (k,): at the added points
    log_ratio: float  # of the reverse proposal's density to this one's


class Sweep:
    """A pattern `x` `(n, d)`, with the `terms` of the model's density that it changes.

    `intensity` is that of the pattern's law. If that law is `poisson`, the pattern's density
    follows from its intensity, and is not among the `terms`.
    """

    def __init__(
        self,
        x: Array,
        region: Region,
        intensity: Callable[[Array], Array],
        poisson: bool,
        terms: CompiledTerms | None,
        capacity: int,
    ) -> None:
        self.x = x
        self.region = region
        self.intensity = intensity
        self.poisson = poisson
        self.terms = terms
        self.capacity = capacity
        self.intensities = intensity(x.T) + TINY  # at each point of the pattern

    def run(self, proposals: int, tries: int, rng: np.random.Generator) -> float:
        """Propose births, deaths and shifts, and return the share that was accepted.

        Each birth is picked among `tries` candidates.
        """
        uniforms = rng.random((proposals, 3))
        exponentials = rng.standard_exponential(proposals)
        candidate_sets = self._candidate_sets(proposals, tries, rng)
        accepted = 0
        for (move, u_row, u_place), exponential, candidates in zip(
            uniforms, exponentials, candidate_sets
        ):
            proposal: Proposal | None
            if move < _BIRTH_CHANCE:
                proposal = self._birth(candidates, u_row, u_place)
            elif not len(self.x):
                proposal = None
            elif move < 2 * _BIRTH_CHANCE:
                proposal = self._death(candidates, u_row)
            else:
                proposal = self._shift(u_row, u_place, rng)
            if proposal is not None and self.offer(proposal, exponential):
                accepted += 1
        return accepted / proposals

    def offer(self, proposal: Proposal, exponential: float) -> bool:
        """Adopt a proposal if it is accepted. `exponential` is minus the log of a uniform draw."""
        order, added, added_intensities, log_ratio = proposal
        n = len(self.x)
        # One point over the capacity is judged, and is an error later only if it is accepted.
        if max(len(order) - 1, n) > self.capacity or not (added_intensities > 0).all():
            return False
        is_removed = np.ones(n + len(added), bool)
        is_removed[order] = False
        is_removed = is_removed[:n]
        x = np.concatenate([self.x, added])[order]
        if self.poisson:
            log_ratio += np.log(added_intensities).sum()
            log_ratio -= np.log(self.intensities[is_removed]).sum()
        if self.terms is not None:
            log_ratio += self.terms.propose(x)
        if not log_ratio > -exponential:
            return False
        self.x = x
        self.intensities = np.concatenate([self.intensities, added_intensities])[order]
        if self.terms is not None:
            self.terms.accept()
        return True

    def _birth(self, candidates: Candidates, u_row: float, u_place: float) -> Proposal:
        """Add one of the candidates. It takes a random row, since the model may read the rows."""
        n = len(self.x)
        tries = len(candidates.x)
        cumulative = candidates.intensities.cumsum()
        pick = min(int(cumulative.searchsorted(u_place * cumulative[-1])), tries - 1)
        integral = self.region.volume * cumulative[-1] / tries
        log_ratio = np.log(integral / (n + 1) / candidates.intensities[pick])
        row = int(u_row * (n + 1))
        rows = np.arange(n + 1)
        order = np.concatenate([rows[:row], rows[n:], rows[row:n]])
        picked = slice(pick, pick + 1)
        return Proposal(order, candidates.x[picked], candidates.intensities[picked], log_ratio)

    def _death(self, candidates: Candidates, u_row: float) -> Proposal:
        """Remove a point. In the birth that would undo this, it replaces the first candidate."""
        n = len(self.x)
        tries = len(candidates.x)
        row = int(u_row * n)
        rows = np.arange(n)
        intensity = self.intensities[row]
        integral = self.region.volume * (candidates.intensities[1:].sum() + intensity) / tries
        order = np.concatenate([rows[:row], rows[row + 1 :]])
        log_ratio = log(n * intensity / integral)
        return Proposal(order, candidates.x[:0], candidates.intensities[:0], log_ratio)

    def _shift(self, u_row: float, u_length: float, rng: np.random.Generator) -> Proposal | None:
        """Move a point by a normal step, unless that leaves the window."""
        n = len(self.x)
        region = self.region
        row = int(u_row * n)
        length = region.width[:, 0] * 10 ** (_LONGEST_SHIFT - _SHIFT_DECADES * u_length)
        moved = self.x[row : row + 1] + length * rng.normal(size=region.d)
        if not region.contains(moved.T)[0]:
            return None
        order = np.arange(n)
        order[row] = n
        return Proposal(order, moved, self.intensity(moved.T), 0.0)

    def _candidate_sets(
        self, sets: int, tries: int, rng: np.random.Generator
    ) -> Iterator[Candidates]:
        sets_at_once = min(sets, _CANDIDATES_AT_ONCE // tries + 1)
        while True:
            x = self.region.uniform(rng, sets_at_once * tries)
            places = x.T.reshape(sets_at_once, tries, len(x))
            intensities = self.intensity(x).reshape(sets_at_once, tries)
            yield from map(Candidates, places, intensities)
