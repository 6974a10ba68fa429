"""One complex function on a rectangle. If it proves analytic, known zeros divide out exactly."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core.checks import Array
from ..._core.records import Found, Offspring, Rows, Starts
from ..._results.completeness import PLENTY
from ..field import Findings, StartCounts, VectorField
from ..multistart.found_points import CONTINUUM, ISOLATED
from . import rational
from .argument_principle import MOST_WORK, Contour, Remainder
from .search import SystemSearch

# The share of the first starts that descends before the edge is asked whether any zero is left.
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
_RISK_BESIDE_POLES = 0.5


class _Zeros(Rows):
    z: Array
    order: Array
    blur: Array  # how unsure its place is, as a share of the window


class ComplexSearch(SystemSearch):
    def __init__(self, field: VectorField, effort: StartCounts, rng: np.random.Generator) -> None:
        super().__init__(field, effort, rng)
        self._scouting, self._complete = True, False
        self._contour: Contour | None = None
        self._asked_for_poles = self._poles_unpaid = False
        self._pursued = -1  # zeros that were known at the last pursuit

    def _start_round(self, rates: Array, planned: float, kept: float) -> None:
        """Try a sharply thinned round first. If that settles nothing, its starts do not count."""
        cost, scouting = self.cost, self._scouting
        super()._start_round(rates, planned, kept)
        self._scouting = False
        if scouting and self.field.analytic:
            self.review()
            if not self._complete:
                self.n_starts[:], self.cost = 0, cost
                super()._start_round(
                    np.minimum(rates, 0.3 * self.budget.left / cost), planned, kept
                )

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
            zeros, before = self._known(), len(self.known.entries)
            if len(zeros) == self._pursued:
                break
            rest, leads = self._remainder(zeros), np.empty(0, complex)
            if rest is not None and rest.misfit() <= zeros.order @ zeros.blur:
                strays = self._strays(zeros, rest)
                self._complete = strays is not None and not len(strays)
                leads = leads if strays is None else strays
            elif rest is not None:
                leads = rest.leads()
            if self._complete or not self._can_afford(_SWEEP):
                break
            self._pursued = len(zeros)
            self._pursue(zeros, leads, 0 if rest is None else rest.winding)
            self.known.entries.by_offspring[before:] = True
        # An f that is level but for a pole does not seem analytic: rounding hides its slope.
        if not (self._complete if self.field.analytic else len(self.known.entries)):
            self._beside_poles()

    def _beside_poles(self) -> None:
        """Once, when there may be something that no descent reaches."""
        self._poles_unpaid = not self._asked_for_poles and self.field.affordable() < rational.COST
        if self._asked_for_poles or self._poles_unpaid:
            return
        self._asked_for_poles, before = True, len(self.known.entries)
        z, gaps = rational.zeros_beside_poles(self.field)
        # A descent is judged by its steps, so it needs room for some.
        z = z + gaps * (0.01 + 0.01j)
        x, trust = (
            np.array([z.real, z.imag]),
            np.minimum(gaps / self.region.width.max() / 4, _NEAR_A_LEAD),
        )
        if (inside := self.region.contains(x) & (gaps > 0)).any():
            self.explore(Starts(x, np.zeros(len(z), int), trust)[inside], None)
            self.known.entries.by_offspring[before:] = True

    def _known(self) -> _Zeros:
        e = self.known.entries
        e = e[e.status == ISOLATED]
        return _Zeros(e.x[0] + 1j * e.x[1], e.order, np.where(e.simple, 0, e.clearance))

    def _can_afford(self, children: int) -> bool:
        return self.field.affordable() > 50 * children * self.cost

    def _remainder(self, zeros: _Zeros) -> Remainder | None:
        orders = zeros.order.round()
        spread = (self.known.entries.status == CONTINUUM).any()
        branching = (np.abs(zeros.order - orders) > _FRACTIONAL).any()
        if spread or branching or orders @ zeros.blur > _MOST_BLUR:
            return None
        self._contour = self._contour or Contour(self.field)
        return self._contour.remainder(zeros.z, orders)

    def _strays(self, zeros: _Zeros, rest: Remainder) -> Array | None:
        """Random points where f is not what its edge implies, the worst first; None if too costly.

        A ring of zeros and poles, or a patch with another formula, leaves no trace on the edge.
        """
        n = self.effort.first
        if n * len(rest.nodes) > MOST_WORK or 2 * n > self.field.affordable():
            return None
        x = self.region.from_unit(self.rng.random((2, n)))
        z, size = x[0] + 1j * x[1], np.hypot(*self.field(x, np.zeros(n, int)))
        distance, orders = np.abs(z[:, None] - zeros.z), zeros.order.round()
        error = np.abs(np.log(size) - np.log(distance) @ orders - rest.inside(z))
        error -= self.region.width.max() / distance @ (orders * zeros.blur)
        worst = np.argsort(-error)[:_SWEEP]
        return z[worst[error[worst] > _STRAY]]

    def _pursue(self, zeros: _Zeros, leads: Array, missing: int) -> None:
        """Descend from the leads. With known zeros divided out, anywhere leads to the rest."""
        x = self.region.clip(np.array([leads.real, leads.imag]))
        if len(leads):
            each = np.zeros(len(leads), int)
            self.explore(Starts(x, each, each + _NEAR_A_LEAD), None)
        if not 0 < len(zeros) <= _MOST_DIVIDED_OUT:
            return
        n = int(np.clip(2 * missing, _SWEEP, _MOST_DIVIDED_OUT))
        x = np.hstack([x, self.propose(n if self._can_afford(n) else _SWEEP)])
        each = np.zeros(x.shape[1], int)
        anchor = np.array([zeros.z.real, zeros.z.imag])[..., None] + each
        self.explore(Offspring(x, each, each + 0.25, anchor, zeros.order[:, None] + each), None)

    def _findings(self, unsure: Array, interrupted: bool) -> Findings[Found]:
        """A search that believes itself finished still has to answer for the edge's count."""
        findings = super()._findings(unsure, interrupted)
        if self.field.analytic and self._poles_unpaid and not (self._complete or unsure[0]):
            # The edge did not vouch for the list, and the budget left no look beside the poles.
            findings.overlooked += _RISK_BESIDE_POLES
            findings.cut_short = ~unsure
        if self._contour and not (self._complete or unsure[0] or self.region.constrained):
            findings.unexplained = self._unexplained(self._known())
            findings.overlooked += findings.unexplained
        return findings

    def _unexplained(self, zeros: _Zeros) -> int:
        rest = self._remainder(zeros)
        if rest is None or rest.winding <= 0:
            return 0
        # A lead to a multiple zero only says that its order was underrated.
        apart = np.abs(rest.leads()[:, None] - zeros.z[zeros.blur > 0]) / self.region.width.max()
        return rest.winding if (apart > _NEAR_A_LEAD).all(axis=1).any() else 0

    def _assess(self) -> tuple[Array, Array]:
        if not self._complete:
            return super()._assess()
        isolated = self.known.entries.status == ISOLATED
        return PLENTY * isolated, np.zeros(len(isolated))

    def _unsure(self) -> Array:
        unsure = super()._unsure()
        return unsure & (not self._complete)

    def _offspring(self, unsure: Array) -> bool:
        scattered = super()._offspring(unsure)
        if scattered and self._pursued < len(self._known()):
            self.review()
        return scattered
