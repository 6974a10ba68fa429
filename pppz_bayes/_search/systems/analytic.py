"""One complex function on a rectangle. If it proves analytic, known zeros divide out exactly."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core.checks import Array
from ..field import Effort, Field, Findings
from ..multistart.found_points import ISOLATED, SPREAD
from ..table import Table
from ..unseen import PLENTY
from .argument_principle import MOST_WORK, Contour, Remainder
from .search import RootSearch

# The share of the first parents that descends before the edge is asked whether any zero is left.
_SCOUTS = 0.15
# Children spread over the whole window, and the most zeros that it pays to divide out for them.
_SWEEP, _MOST_DIVIDED_OUT = 12, 300
# Zeros whose places are less sure than this share of the window could hide others from the edge.
_MOST_BLUR = 1e-3
# A zero whose order is this far from a whole number is a branch point.
_FRACTIONAL = 0.3
# A misfit in log |f| that Cauchy's formula cannot be blamed for.
_STRAY = 1e-4
# The longest step from a place that the edge points to, as a share of the window.
_NEAR_A_LEAD = 0.01


class ComplexSearch(RootSearch):
    def __init__(self, field: Field, effort: Effort, rng: np.random.Generator) -> None:
        super().__init__(field, effort, rng)
        self._scouting, self._complete = True, False
        self._contour: Contour | None = None
        self._pursued = -1  # zeros that were known at the last pursuit

    def _parents(self, rates: Array, planned: float, kept: float) -> None:
        """Try a sharply thinned round first. If that settles nothing, its parents do not count."""
        cost, scouting = self.cost, self._scouting
        super()._parents(rates, planned, kept)
        self._scouting = False
        if scouting and self.field.analytic:
            self.review()
            if not self._complete:
                self.parents[:], self.cost = 0, cost
                super()._parents(np.minimum(rates, 0.3 * self.budget.left / cost), planned, kept)

    def _thinning(self, rate: float, planned: float, kept: float) -> Callable[[Array], Array]:
        usual = super()._thinning(rate, planned, kept)

        def keep(distance: Array) -> Array:
            if not (self._scouting and self.field.analytic):
                return usual(distance)
            radius = np.sort(distance)[int(_SCOUTS * 2 / 3 * len(distance))]
            chance = np.fmax(np.exp(-((distance / radius) ** 2)), _SCOUTS / 3)
            return self.rng.random(len(distance)) < chance

        return keep

    def review(self) -> None:
        """Ask the edge what is left, and go after it, for as long as that finds anything."""
        super().review()
        while self.field.analytic and not self._complete and self._can_afford(1):
            known, before = self._known(), len(self.catalogue.entries)
            if len(known) == self._pursued:
                return
            rest, leads = self._remainder(known), np.empty(0, complex)
            if rest is not None and rest.misfit() <= known.order @ known.blur:
                strays = self._strays(known, rest)
                self._complete = strays is not None and not len(strays)
                leads = leads if strays is None else strays
            elif rest is not None:
                leads = rest.leads()
            if self._complete or not self._can_afford(_SWEEP):
                return
            self._pursued = len(known)
            self._pursue(known, leads, 0 if rest is None else rest.winding)
            self.catalogue.entries.by_offspring[before:] = True

    def _known(self) -> Table:
        """The zeros: each as `x` and `z`, with its `order` and the `blur` of its place."""
        e = self.catalogue.entries
        e = e[e.status == ISOLATED]
        blur = np.where(e.simple, 0, e.room)
        return Table(x=e.x, z=e.x[0] + 1j * e.x[1], order=e.order, blur=blur, problem=e.problem)

    def _can_afford(self, children: int) -> bool:
        return self.field.room() > 50 * children * self.cost

    def _remainder(self, known: Table) -> Remainder | None:
        orders = known.order.round()
        spread = (self.catalogue.entries.status == SPREAD).any()
        branching = (np.abs(known.order - orders) > _FRACTIONAL).any()
        if spread or branching or orders @ known.blur > _MOST_BLUR:
            return None
        self._contour = self._contour or Contour(self.field)
        return self._contour.remainder(known.z, orders)

    def _strays(self, known: Table, rest: Remainder) -> Array | None:
        """Random points where f is not what its edge implies, the worst first; None if too dear.

        A ring of zeros and poles, or a patch with another formula, leaves no trace on the edge.
        """
        n = self.effort.first
        if n * len(rest.nodes) > MOST_WORK or 2 * n > self.field.room():
            return None
        x = self.region.from_unit(self.rng.random((2, n)))
        z, size = x[0] + 1j * x[1], np.hypot(*self.field(x, np.zeros(n, int)))
        distance, orders = np.abs(z[:, None] - known.z), known.order.round()
        error = np.abs(np.log(size) - np.log(distance) @ orders - rest.inside(z))
        error -= self.region.width.max() / distance @ (orders * known.blur)
        worst = np.argsort(-error)[:_SWEEP]
        return z[worst[error[worst] > _STRAY]]

    def _pursue(self, known: Table, leads: Array, missing: int) -> None:
        """Descend from the leads. With known zeros divided out, anywhere leads to the rest."""
        x = self.region.clip(np.array([leads.real, leads.imag]))
        if len(leads):
            each = np.zeros(len(leads), int)
            self.explore(Table(x=x, problem=each, trust=each + _NEAR_A_LEAD), None)
        if not 0 < len(known) <= _MOST_DIVIDED_OUT:
            return
        n = int(np.clip(2 * missing, _SWEEP, _MOST_DIVIDED_OUT))
        x = np.hstack([x, self.propose(n if self._can_afford(n) else _SWEEP)])
        each = np.zeros(x.shape[1], int)
        anchor, order = known.x[..., None] + each, known.order[:, None] + each
        self.explore(Table(x=x, problem=each, trust=each + 0.25, anchor=anchor, order=order), None)

    def _findings(self, unsure: Array, interrupted: bool) -> Findings:
        """A search that believes itself finished still has to answer for the edge's count."""
        findings = super()._findings(unsure, interrupted)
        if self._contour and not (self._complete or unsure[0] or self.region.constrained):
            findings.unexplained = self._unexplained(self._known())
            findings.overlooked += findings.unexplained
        return findings

    def _unexplained(self, known: Table) -> int:
        rest = self._remainder(known)
        if rest is None or rest.winding <= 0:
            return 0
        # A lead to a multiple zero only says that its order was underrated.
        apart = np.abs(rest.leads()[:, None] - known.z[known.blur > 0]) / self.region.width.max()
        return rest.winding if (apart > _NEAR_A_LEAD).all(axis=1).any() else 0

    def _assess(self) -> tuple[Array, Array]:
        if not self._complete:
            return super()._assess()
        isolated = self.catalogue.entries.status == ISOLATED
        return PLENTY * isolated, np.zeros(len(isolated))

    def _unsure(self) -> Array:
        unsure = super()._unsure()
        return unsure & (not self._complete)

    def _offspring(self, unsure: Array) -> bool:
        scattered = super()._offspring(unsure)
        if scattered and self._pursued < len(self._known()):
            self.review()
        return scattered
